"""`read_frd`: what an instrument, a simulator or a spreadsheet wrote, as a frequency response."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import control as ct
import numpy as np

from .._host import checks
from .._host.checks import Timebase
from .._host.doubts import warn
from .._host.samples import as_samples
from .._numerics.arrays import Array, relative_error
from . import networks, units
from .archive import is_archive, load
from .formats import read_table
from .table import Table
from .text import checked_path

KINDS = {
    "db": "magnitude",
    "abs": "magnitude",
    "deg": "phase",
    "rad": "phase",
    "real": "real",
    "imag": "imag",
    "complex": "complex",
}
CURE = 'say what each is with columns, as in columns=["Hz", "dB", "deg"] or columns={%r: "%s"}; the choices are Hz with any prefix, rad/s, dB, abs, deg, rad, real, imag, complex, and None to skip'


@dataclass(frozen=True)
class Column:
    """A column's `kind` of quantity and its `unit`, which is None where the file does not say."""

    index: int
    kind: str
    unit: str | None
    stem: str = ""
    sign: int = 1


def read_frd(
    path: Any,
    *,
    columns: Any = None,
    omega: Any = None,
    dt: Timebase = 0,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> ct.FrequencyResponseData:
    """Read a frequency response from a file. No unit is ever guessed.

    Delimited text and .xlsx may have any preamble. The header says what each column is: frequency, magnitude and phase,
    or real and imaginary part. Other columns are skipped. LTspice AC exports, Touchstone, UFF58, and plain arrays in
    .npz and .mat are read too. Workbooks, Touchstone and UFF58 need the extra ``files``.

    Parameters
    ----------
    path : str or path
        Up to 500 MB.
    columns : list or dict, optional
        What the columns are, where the header does not say: "Hz" with any prefix, "rad/s", "dB", "abs", "deg", "rad",
        "real", "imag", "complex", or None to skip. A list covers all; a dict, by name or position, only some.
    omega : array_like, optional
        The frequencies in rad/s, for a file without them.
    dt : float or bool, optional
        The time base of the result.
    sheet : str or int, optional
        The sheet of a workbook, or the run of a stepped LTspice analysis.
    decimal : {".", ","}, optional
        Needed only if the file leaves it open, as "1,000" does.
    encoding : str, optional
        Needed only for letters outside Western European ones in a legacy code page.

    Returns
    -------
    FrequencyResponseData
        Sorted, in rad/s, with one output for each channel.

    Examples
    --------
    >>> _ = open("sweep.csv", "w").write("Frequency [kHz];Gain [dB];Phase [deg]\\n1;0;0\\n2,5;-20;-90\\n")
    >>> data = cl.read_frd("sweep.csv")
    >>> (data.omega / 2 / np.pi).round().tolist(), data.magnitude.round(6).tolist()
    ([1000.0, 2500.0], [1.0, 0.1])
    """
    path, dt, inputs = checked_path(path), checks.timebase(dt), None
    if is_archive(path):
        if not isinstance(data := load(path), ct.FrequencyResponseData):
            raise ValueError(f"{path.name} holds a model, not a frequency response; use load")
        return data
    if reader := networks.reader_for(path):
        omega, values, outputs, inputs = reader(path, encoding)
    else:
        table = read_table(path, encoding=encoding, decimal=decimal, sheet=sheet)
        found = _columns(table, columns)
        omega = _frequencies(table, found) if omega is None else checks.vector("omega", omega)
        values, outputs = _channels(table, found)
    if len(omega) != values.shape[2]:
        raise ValueError(f"omega has {len(omega)} frequencies, but {path.name} has {values.shape[2]} rows")
    samples = as_samples(values, omega, dt, name=path.name, least=1)
    outputs, inputs = (
        labels(found, default) for found, default in ((outputs, samples.outputs), (inputs, samples.inputs))
    )
    return replace(samples, outputs=outputs, inputs=inputs, name=path.stem.replace(".", "_")).to_frd()


def labels(found: list[str] | None, default: tuple[str, ...]) -> tuple[str, ...]:
    """Names that python-control accepts: without dots, and all different."""
    names = [name.replace(".", "_").strip() or own for name, own in zip(found or default, default, strict=True)]
    return tuple(name if names.count(name) == 1 else f"{name}_{k}" for k, name in enumerate(names))


def _columns(table: Table, given: Any) -> list[Column]:
    if isinstance(given, str) or (
        given is not None and not isinstance(given, Mapping) and len(given) != len(table.cells)
    ):
        raise ValueError(f"columns must be a dict, or a list with one entry for each column: {table.describe()}")
    told = (
        {table.find(key, "columns"): role for key, role in given.items()}
        if isinstance(given, Mapping)
        else dict(enumerate(given or ()))
    )
    found = []
    for k in range(len(table.cells)):
        own = _understood(table, k) if table.is_numeric(k) else None
        if k in told:
            own = None if told[k] is None or told[k] == "skip" else _told(k, told[k], own)
        found += [own] if own else []
    return found


def _told(k: int, role: Any, own: Column | None) -> Column:
    if isinstance(role, str) and np.isfinite(units.frequency_unit(role) or np.nan):
        return Column(k, "frequency", role)
    unit = {"linear": "abs", "degrees": "deg", "radians": "rad"}.get(str(role).lower(), str(role).lower())
    if unit not in KINDS:
        raise ValueError(f"columns has the unknown entry {role!r}; " + CURE % (k, "Hz"))
    return replace(own, unit=unit) if own and own.kind == KINDS[unit] else Column(k, KINDS[unit], unit)


def _understood(table: Table, k: int) -> Column | None:
    """What the heading says that a column is; None if it is no part of a frequency response."""
    heading, first = table.heading(k), table.cells[k][0]
    words, unit = units.words(heading), (units.bracketed(heading) or "").lower()
    lower = {word.lower() for word in words}
    stem = re.sub(
        r"(?i)(?<![^\W_])(?:freq\w*|mag(?:nitude)?|gain|amp(?:litude)?|phase|angle|real|imag(?:inary)?|re|im|part|db\w?|deg(?:rees?)?|rad)(?![^\W_])|\[[^\]]*\]|°",
        "",
        table.headings[k],
    )
    stem, sign = (
        " ".join(re.sub(r"\(\s*\)", "", stem).split()).strip(" :_-,/"),
        -1 if heading.lstrip().startswith("-") else 1,
    )
    if np.iscomplexobj(first) or (isinstance(first, str) and re.search(r"\d[ij]\)?\s*$", first)):
        return Column(k, "complex", "complex", stem)
    if units.names(heading, "other"):
        return None
    if rates := [word for word in words if units.frequency_unit(word)]:
        if not (units.names(heading, "magnitude") or "db" in lower):
            return Column(
                k,
                "frequency",
                rates[-1] if np.isfinite(units.frequency_unit(rates[-1]) or 0) else None,
                "named" * units.names(heading, "frequency"),
            )
    if any(re.fullmatch(r"db\w{0,2}|decibels?", word) for word in lower):
        return Column(k, "magnitude", "db", stem)
    if lower & units.DEGREES or lower & units.RADIANS:
        return Column(k, "phase", "deg" if lower & units.DEGREES else "rad", stem, sign)
    for kind, primes in (("imag", r"[a-z](''|\")"), ("real", r"[a-z]'")):
        if units.names(heading, kind) or re.search(primes, heading.lower()):
            return Column(k, kind, kind, stem.replace("'", "").replace('"', ""), sign)
    if units.names(heading, "phase"):
        return Column(k, "phase", None, stem, sign)
    if units.names(heading, "magnitude") or heading.count("|") == 2:
        linear = unit in units.LINEAR or "/" in unit or lower & {"abs", "lin", "linear"} or heading.count("|") == 2
        return Column(k, "magnitude", "abs" if linear else None, stem)
    if units.names(heading, "frequency") and (len(words) == 1 or len(words[0]) > 1):
        # Among arrays, python-control's own word for it is taken at its meaning.
        return Column(
            k, "frequency", "rad/s" if heading == "omega" and isinstance(table.cells[k], np.ndarray) else None, "named"
        )
    return None


def _need_unit(table: Table, column: Column) -> str:
    if column.unit is None:
        question, example = {
            "frequency": ("Hz, with which prefix, or rad/s", "Hz"),
            "magnitude": ("dB or linear", "dB"),
            "phase": ("degrees or radians", "deg"),
        }[column.kind]
        raise ValueError(
            f"the unit of column {table.headings[column.index]!r} is not clear ({question}). {table.describe()}; "
            + CURE % (table.headings[column.index], example)
        )
    return column.unit


def _frequencies(table: Table, found: list[Column]) -> Array:
    candidates = [column for column in found if column.kind == "frequency"]
    if not candidates:
        raise ValueError(
            f"found no frequency column with a unit. {table.describe()}; "
            + CURE % (0, "Hz")
            + ". If the file has no frequencies, pass omega"
        )
    stated = [column for column in candidates if column.unit] or candidates
    # One that `columns` describes has no stem, and neither has one that only its unit marks.
    stated = [
        column
        for column in stated
        if column.stem
        or not table.heading(column.index)
        or not units.frequency_unit(units.bracketed(table.heading(column.index)) or "")
    ] or stated
    first, *others = (
        table.values(column.index).real * (units.frequency_unit(_need_unit(table, column)) or np.nan)
        for column in stated
    )
    if any(not np.allclose(other, first, rtol=1e-2) for other in others):
        raise ValueError(
            f"the frequency columns disagree. {table.describe()}; skip those of the other sweeps with columns, as in columns={{{stated[-1].index}: None}}"
        )
    return first


def _pairs(found: list[Column], first: str, second: str) -> list[tuple[Column, Column]]:
    """Columns of two kinds, paired by the rest of their names, or else in order, or else with the nearest."""
    left, right, pairs = (
        [column for column in found if column.kind == first],
        [column for column in found if column.kind == second],
        [],
    )
    for column in sorted(left, key=lambda column: column.unit is None):
        namesakes = [other for other in right if other.stem.lower() == column.stem.lower()]
        if namesakes:
            pairs.append((column, min(namesakes, key=lambda other: (other.unit is None, other.index))))
            left.remove(column)
            right.remove(pairs[-1][1])
    if len(left) == len(right):
        return pairs + list(zip(left, right, strict=True))
    return pairs + [(column, other) for column in left for other in right if other.index == column.index + 1]


def _channels(table: Table, found: list[Column]) -> tuple[Array, list[str] | None]:
    """The responses as (outputs, inputs, rows), and their names."""
    channels = [(column, table.values(column.index)) for column in found if column.kind == "complex"]
    cartesian, polar = _pairs(found, "real", "imag"), _pairs(found, "magnitude", "phase")
    channels += [(a, a.sign * table.values(a.index) + 1j * b.sign * table.values(b.index)) for a, b in cartesian]
    for a, b in polar:
        if channels and len(polar) <= len(channels) and None in (a.unit, b.unit):
            continue
        (size, angle), decibels = (table.values(column.index).real for column in (a, b)), _need_unit(table, a) == "db"
        if (size < 0).any() and not decibels or decibels and size.max() > 3000:
            raise ValueError(
                f"column {table.headings[a.index] or a.index!r} cannot be {'in dB' if decibels else 'a linear magnitude, being negative'}; "
                + CURE % (a.index, "abs" if decibels else "dB")
            )
        channels.append(
            (
                a,
                (10 ** (size / 20) if decibels else size)
                * np.exp(1j * b.sign * (np.radians(angle) if _need_unit(table, b) == "deg" else angle)),
            )
        )
    if not channels:
        raise ValueError(
            f"found no magnitude with a phase, and no real with an imaginary part; a response needs both. {table.describe()}; "
            + CURE % (1, "dB")
        )
    if len({column.kind for column, _ in channels}) > 1:
        # Instruments write one trace in several forms.
        channels = [
            (column, values)
            for k, (column, values) in enumerate(channels)
            if all(other.shape != values.shape or relative_error(values, other) > 5e-3 for _, other in channels[:k])
        ]
    paired = {column.index for pair in cartesian + polar for column in pair}
    stems = {column.stem for column, _ in channels}
    if lone := [
        table.headings[column.index]
        for column in found
        if column.kind not in ("frequency", "complex")
        and column.index not in paired
        and column.stem not in stems
        and (column.kind != "phase" or column.unit)
    ]:
        warn(
            f"{table.name}: skipped the column {', '.join(map(repr, lone))}, which has no partner to make a complex response with"
        )
    channels.sort(key=lambda channel: channel[0].index)
    if len(channels) == 1 and channels[0][1].ndim > 1:
        values = channels[0][1]
        return np.moveaxis(values.reshape(*values.shape[:2], -1), 0, 2), None
    if any(values.ndim > 1 for _, values in channels):
        raise ValueError(
            f"there are several responses. {table.describe()}; skip all but one with columns, as in columns={{{channels[-1][0].index}: None}}"
        )
    return np.array([values for _, values in channels])[:, None], [column.stem for column, _ in channels]
