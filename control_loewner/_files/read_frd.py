"""`read_frd`: what an instrument, a simulator or a spreadsheet wrote, as a frequency response."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import control as ct
import numpy as np

from .._host import checks
from .._host.checks import Timebase
from .._host.samples import as_samples, check_band, safe_labels
from .._host.warnings import warn
from .._host.weighting import SAME_GRID
from .._numerics.linalg.arrays import Array, relative_error
from .archive.store import is_archive, load
from .formats import networks
from .formats.dispatch import read_table
from .tables import units
from .tables.columns import Column, cure, identify, stated_unit
from .tables.table import Table
from .tables.text import checked_path

#: A response, with the first of the columns that it is made of.
Channel = tuple[Column, Array]
#: Two forms of one trace differ by no more than this, once rounded for the file.
SAME_TRACE = 5e-3
#: A larger gain would overflow when squared.
MAX_DECIBELS = 3000


class _OmittedZero(int):
    """The default 0 of `dt`, which unlike a 0 that was passed gives way to the time base of a saved file."""


CONTINUOUS = _OmittedZero(0)


def read_frd(
    path: Any,
    *,
    columns: Any = None,
    omega: Any = None,
    dt: Timebase = CONTINUOUS,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    parameters: str | None = None,
) -> ct.FrequencyResponseData:
    """Read a frequency response from a file. No unit is ever guessed.

    Delimited text and .xlsx may have any preamble. The header says what each column is: frequency, magnitude and
    phase, or real and imaginary part. Other columns are skipped. LTspice AC exports, Touchstone, UFF58, and plain
    arrays in .npz and .mat are read too.

    Parameters
    ----------
    path : str or path
        Up to 500 MB.
    columns : list or dict, optional
        What the columns are, where the header does not say: "Hz" with any prefix, "rad/s", "dB", "abs", "deg", "rad",
        "real", "imag", "complex", or None to skip. A list covers all; a dict, by name or position, only some.
        A minus, as in "-deg" for a phase lag or "-dB" for a loss, turns the sign.
    omega : array_like, optional
        The frequencies in rad/s, for a file without them. They take the place of any in a table, and
        must agree with those of any other file.
    dt : float or bool, optional
        The time base of the result. A file from `save` has its own, which this must not contradict.
    sheet : str or int, optional
        The sheet of a workbook, the run of a stepped LTspice analysis, or the group of UFF58 functions on one axis.
    decimal : {".", ","}, optional
        Needed only if the file leaves it open, as "1,000" does.
    encoding : str, optional
        Needed only for letters outside Western European ones in a legacy code page.
    parameters : {"S", "Z", "Y", "H", "G"}, optional
        The network parameters wanted of a Touchstone file, in ohms and siemens, whichever it holds. By default S.

    Returns
    -------
    FrequencyResponseData
        Sorted, in rad/s, with one output for each channel.

    Notes
    -----
    python-control's arithmetic drops `dt`: ``2 * data`` is continuous even if `data` is discrete, and so is its `fit`.
    Put it back with ``ct.frd(scaled.frdata, scaled.omega, dt=data.dt)``.

    Examples
    --------
    >>> with open("sweep.csv", "w") as file:
    ...     print("Frequency [kHz];Gain [dB];Phase [deg]", "1;0;0", "2,5;-20;-90", sep="\\n", file=file)
    >>> data = cl.read_frd("sweep.csv")
    >>> (data.omega / 2 / np.pi).round().tolist(), data.magnitude.round(6).tolist()
    ([1000.0, 2500.0], [1.0, 0.1])
    """
    path = checked_path(path)
    stated_dt = None if isinstance(dt, _OmittedZero) else checks.timebase(dt)
    sweep = networks.read_sweep(path, parameters=parameters, sheet=sheet, encoding=encoding, decimal=decimal)
    if is_archive(path):
        return _saved(path, columns, omega, stated_dt)
    if sweep:
        own, values, outputs, inputs = sweep
        _check_against_file(path, own, columns, omega)
        omega = own
    else:
        table = read_table(path, encoding=encoding, decimal=decimal, sheet=sheet)
        found = identify(table, columns)
        omega = _frequencies(table, found) if omega is None else checks.vector("omega", omega)
        values, outputs = _stacked(table, _channels(table, found))
        inputs = None
    if len(omega) != values.shape[2]:
        raise ValueError(f"omega has {len(omega)} frequencies, but {path.name} has {values.shape[2]} rows")
    samples = as_samples(values, omega, dt, name=path.name, least=1)
    samples = replace(
        samples, outputs=safe_labels(outputs, samples.outputs), inputs=safe_labels(inputs, samples.inputs)
    )
    return replace(samples, name=path.stem.replace(".", "_")).to_frd()


def _saved(path: Path, columns: Any, omega: Any, dt: Timebase) -> ct.FrequencyResponseData:
    """The response in a file from `save`. `dt` settles its time base only if the file leaves that open."""
    data = load(path)
    if not isinstance(data, ct.FrequencyResponseData):
        raise ValueError(f"{path.name} holds a model, not a frequency response; use load")
    _check_against_file(path, data.omega, columns, omega)
    if dt is None:
        return data
    if data.dt is None:
        check_band(data.omega, dt)
        data.dt = dt
    elif not np.isclose(checks.period(dt), checks.period(data.dt), rtol=checks.SAME_PERIOD, atol=0):
        raise ValueError(
            f"dt={dt} contradicts the time base saved in {path.name}, dt={data.dt}; leave dt out and, if the saved "
            f"one is wrong, make a new response with ct.frd(data.frdata, data.omega, dt={dt})"
        )
    return data


def _check_against_file(path: Path, own: Array, columns: Any, omega: Any) -> None:
    """Refuse arguments that could have no effect on a file that is not a table, and has its `own` frequencies."""
    if columns is not None:
        raise ValueError(f"{path.name} is not a table, and states its own units; leave columns out")
    if omega is None:
        return
    omega = checks.vector("omega", omega)
    if len(omega) != len(own) or not np.allclose(np.sort(omega), np.sort(own), rtol=SAME_GRID, atol=0):
        raise ValueError(f"omega contradicts the frequencies stored in {path.name}; leave omega out")


def _frequencies(table: Table, found: list[Column]) -> Array:
    candidates = [column for column in found if column.kind == "frequency"]
    if not candidates:
        raise ValueError(
            f"found no frequency column with a unit. {table.describe()}; {cure(0, 'Hz')}. "
            "If the file has no frequencies, pass omega"
        )
    stated = [column for column in candidates if column.unit and column.priority] or candidates
    strongest = max(column.priority for column in stated)
    stated = [column for column in stated if column.priority == strongest]
    first, *others = (
        (units.frequency_unit(stated_unit(table, column)) or np.nan) * table.values(column.index).real
        for column in stated
    )
    if any(not np.allclose(other, first, rtol=1e-2) for other in others):
        raise ValueError(
            f"the frequency columns disagree. {table.describe()}; skip those of the other sweeps with columns, "
            f"as in columns={{{stated[-1].index}: None}}"
        )
    return first


def _pairs(found: list[Column], first: str, second: str) -> list[tuple[Column, Column]]:
    """Columns of two kinds, paired by the rest of their names, or else in order, or else with the next."""
    left, right = ([column for column in found if column.kind == kind] for kind in (first, second))
    pairs = []
    for column in sorted(left, key=lambda column: (-column.priority, column.unit is None)):
        if namesakes := [other for other in right if other.stem.lower() == column.stem.lower()]:
            partner = min(namesakes, key=lambda other: (other.unit is None, other.index))
            pairs.append((column, partner))
            left.remove(column)
            right.remove(partner)
    if len(left) == len(right):
        return pairs + list(zip(left, right, strict=True))
    return pairs + [(column, other) for column in left for other in right if other.index == column.index + 1]


def _cartesian(table: Table, real: Column, imag: Column) -> Array:
    shorter, longer = sorted((units.bracketed(table.heading(part.index)) or "" for part in (real, imag)), key=len)
    if shorter and longer[1:] == shorter and longer[0] in units.PREFIXES:
        raise ValueError(
            f"the real and imaginary parts are in different units, {shorter} and {longer}. {table.describe()}; "
            "export both in one unit"
        )
    return real.sign * table.values(real.index) + 1j * imag.sign * table.values(imag.index)


def _polar(table: Table, magnitude: Column, phase: Column) -> Array:
    size, angle = (column.sign * table.values(column.index).real for column in (magnitude, phase))
    key = table.headings[magnitude.index] or magnitude.index
    if stated_unit(table, magnitude) == "db":
        if size.max() > MAX_DECIBELS:
            raise ValueError(f"column {key!r} is too large to be in dB; {cure(key, 'abs')}")
        size = 10 ** (size / 20)
    elif size.min() < 0:
        raise ValueError(f"column {key!r} cannot be a linear magnitude, being negative; {cure(key, 'dB')}")
    return size * np.exp(1j * (np.radians(angle) if stated_unit(table, phase) == "deg" else angle))


def _channels(table: Table, found: list[Column]) -> list[Channel]:
    """Each response once, in the order of the file."""
    cartesian = _pairs(found, "real", "imag")
    polar = _pairs(found, "magnitude", "phase")
    channels = [(column, column.sign * table.values(column.index)) for column in found if column.kind == "complex"]
    channels += [(real, _cartesian(table, real, imag)) for real, imag in cartesian]
    # Instruments write one trace in several forms; the polar ones are then not needed, and neither are their units.
    spare = len(polar) <= len(channels)
    channels += [(a, _polar(table, a, b)) for a, b in polar if not spare or (a.unit and b.unit)]
    if not channels:
        raise ValueError(
            "found no magnitude with a phase, and no real with an imaginary part; a response needs both. "
            f"{table.describe()}; {cure(1, 'dB')}"
        )
    if len({column.unit for column, _ in channels}) > 1:
        channels = [channel for k, channel in enumerate(channels) if not _repeats(channel, channels[:k])]
    paired = {column.index for pair in cartesian + polar for column in pair}
    stems = {column.stem for column, _ in channels}
    parts = [column for column in found if column.kind not in ("frequency", "complex") and column.index not in paired]
    # A "Phase" without a unit may be anything, such as the stage of a test.
    lone = [column for column in parts if column.stem not in stems and (column.kind != "phase" or column.unit)]
    if lone:
        names = ", ".join(repr(table.headings[column.index]) for column in lone)
        warn(f"{table.name}: skipped the column {names}, which has no partner to make a complex response with")
    return sorted(channels, key=lambda channel: channel[0].index)


def _repeats(channel: Channel, earlier: list[Channel]) -> bool:
    """Whether the channel is an earlier one in another form."""
    _, values = channel
    return any(other.shape == values.shape and relative_error(values, other) <= SAME_TRACE for _, other in earlier)


def _stacked(table: Table, channels: list[Channel]) -> tuple[Array, list[str] | None]:
    """The responses as (outputs, inputs, rows), and their names."""
    if all(values.ndim == 1 for _, values in channels):
        return np.array([values for _, values in channels])[:, None], [column.stem for column, _ in channels]
    column, values = channels[-1]
    if len(channels) > 1:
        raise ValueError(
            f"there are several responses. {table.describe()}; skip all but one with columns, "
            f"as in columns={{{column.index}: None}}"
        )
    if values.ndim > 3:
        raise ValueError(f"{table.headings[column.index]!r} in {table.name} must be (outputs, inputs, frequency)")
    return np.moveaxis(values.reshape(*values.shape[:2], -1), 0, 2), None
