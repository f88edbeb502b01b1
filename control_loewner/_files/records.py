"""`read_time`: a logged record, on an even time grid."""

import re
from datetime import UTC, datetime
from typing import Any

import control as ct
import numpy as np

from .._host import checks
from .._host.doubts import counted, warn
from .._host.records import EVEN
from .._numerics.arrays import Array
from . import numbers, units
from .formats import read_table
from .sweeps import labels
from .table import Table, without_unit
from .text import checked_path

#: A step this many times the usual one is a gap, unless its neighbours make up for it.
GAP = 1.5
#: Stamps that stray further than this fraction of a step from an even grid mean that the signals have to be interpolated.
DRIFT = 0.5


def read_time(
    path: Any,
    *,
    inputs: Any = None,
    outputs: Any = None,
    time: str | int | None = None,
    time_unit: str | None = None,
    dt: float | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> ct.TimeResponseData:
    """Read recorded inputs and outputs from delimited text, .xlsx, or plain arrays in .npz or .mat.

    Clock jitter and a repeated stamp are mended, with a warning. A gap is refused.

    Parameters
    ----------
    path : str or path
        Up to 500 MB.
    inputs : str, int or list of them
        The columns of the inputs, by name or by position from 0. A name needs neither its case nor its unit.
    outputs : str, int or list of them, optional
        By default all other columns of numbers, except an index.
    time : str or int, optional
        The time column, if its heading does not say so. It holds numbers, or times of day with or without an ISO date.
    time_unit : str, optional
        "s", "ms", "us", "min", "h", ..., if the heading does not say.
    dt : float, optional
        The time between rows in seconds, for a file without a time column.
    sheet, decimal, encoding : optional
        As for `read_frd`.

    Returns
    -------
    TimeResponseData
        Ready for `fit_time` and `estimate_frd`.

    Examples
    --------
    >>> _ = open("log.csv", "w").write("Time (ms),Valve,Level\\n0,1,0\\n50,1,0.4\\n100,0,0.7\\n")
    >>> record = cl.read_time("log.csv", inputs="valve")
    >>> record.time, record.output_labels
    (array([0.  , 0.05, 0.1 ]), ['Level'])
    """
    table = read_table(checked_path(path), encoding=encoding, decimal=decimal, sheet=sheet)
    if inputs is None:
        raise ValueError(f"a file does not say which columns are the inputs; name them with inputs. {table.describe()}")
    if len(table.lines) < 2:
        raise ValueError(f"{table.name} has a single row of data; a record needs more")
    driving, measured = (_chosen(table, name, keys) for name, keys in (("inputs", inputs), ("outputs", outputs)))
    clocks = [k for k in range(len(table.cells)) if k not in driving + measured and _is_clock(table, k)]
    clock = table.find(time, "time") if time is not None else _clock(table, clocks, dt)
    if outputs is None:
        rest = [k for k in range(len(table.cells)) if k not in (*driving, *clocks, clock) and table.is_numeric(k)]
        measured = [k for k in rest if not _is_index(table, k)]
    if not measured or not driving or len({*driving, *measured, clock}) <= len(driving) + len(measured):
        raise ValueError(
            f"inputs, outputs and time must be different columns, with at least one input and one output. {table.describe()}"
        )
    columns = [table.values(k) for k in driving + measured]
    if any(np.iscomplexobj(column) or column.ndim > 1 for column in columns):
        raise ValueError(f"the signals must be real columns. {table.describe()}")
    timepts, signals = checks.positive("dt", dt or 1) * np.arange(len(table.lines)), np.array(columns)
    if clock is not None:
        timepts, signals = _evened(table, _seconds(table, clock, time_unit), signals, len(driving))
        if dt is not None and not np.isclose(dt, timepts[1] - timepts[0], rtol=0.02):
            raise ValueError(
                f"dt={dt} contradicts the time column of {table.name}, whose step is {timepts[1] - timepts[0]:.6g} s; leave dt out"
            )
    names = [
        labels([without_unit(table.headings[k]) for k in side], tuple(f"{letter}[{j}]" for j in range(len(side))))
        for side, letter in ((driving, "u"), (measured, "y"))
    ]
    u, y = signals[: len(driving)], signals[len(driving) :]
    return ct.TimeResponseData(
        timepts, y, None, u, issiso=len(signals) == 2, input_labels=list(names[0]), output_labels=list(names[1])
    )


def _chosen(table: Table, name: str, keys: Any) -> list[int]:
    return (
        []
        if keys is None
        else [table.find(key, name) for key in ([keys] if isinstance(keys, str) or not np.iterable(keys) else keys)]
    )


def _of_day(table: Table, k: int) -> bool:
    return isinstance(table.cells[k][0], str) and bool(numbers.CLOCK.fullmatch(table.cells[k][0].strip()))


def _unit(table: Table, k: int) -> float | None:
    return next(filter(None, map(units.time_unit, units.words(table.heading(k))[::-1])), None)


def _is_clock(table: Table, k: int) -> bool:
    """Named as a time; or, as "T" may be a temperature, with no other unit than one of time."""
    heading, words = table.heading(k), units.words(table.heading(k))
    if _of_day(table, k):
        return True
    named = units.names(heading, "time") and (len(words[0]) > 1 or len(words) == 1 or _unit(table, k) is not None)
    return (
        table.is_numeric(k)
        and (named or (len(words) == 1 and len(words[0]) > 1 and _unit(table, k) is not None))
        and not (heading == "T" and k)
    )


def _clock(table: Table, clocks: list[int], dt: float | None) -> int | None:
    """The best of the time columns: numbers with a unit, then times of day. With `dt`, one without a unit is passed over."""
    usable = [k for k in clocks if not _of_day(table, k) and _unit(table, k)] + [k for k in clocks if _of_day(table, k)]
    if not clocks and dt is None:
        raise ValueError(
            f"found no time column. {table.describe()}; name it with time, or give the step between rows as dt"
        )
    return usable[0] if usable else clocks[0] if dt is None else None


def _is_index(table: Table, k: int) -> bool:
    if table.headings[k] and not units.names(table.headings[k], "index"):
        return False
    return bool(np.all(np.abs(np.diff(table.values(k))) == 1))


def _seconds(table: Table, k: int, given: str | None) -> Array:
    if _of_day(table, k):
        return _elapsed(table, k)
    factor = _unit(table, k) if given is None else units.time_unit(str(given))
    if factor is None:
        cause = (
            f"time_unit={given!r} is unknown"
            if given
            else f"the unit of the time column {table.headings[k] or k!r} is not stated"
        )
        raise ValueError(f'{cause}; pass time_unit="s", "ms", "us", "min" or "h". {table.describe()}')
    return factor * table.values(k).real


def _elapsed(table: Table, k: int) -> Array:
    """Seconds since the first time of day. Dates that are not ISO are ambiguous, so midnight is told by the clock alone."""
    seconds = []
    for row, cell in enumerate(cell.strip().replace(",", ".") for cell in table.cells[k]):
        found = re.search(r"(\d+):(\d\d):([\d.]+) ?([AP]M)?", cell.upper())
        if found is None:
            raise ValueError(
                f"{table.place(row, k)} holds {cell!r}, which is not a time like the rest; mend or delete that row"
            )
        if re.match(r"\d{4}-\d\d-\d\d", cell) and not found[4]:
            moment = datetime.fromisoformat(cell)
            seconds.append((moment - datetime(2000, 1, 1, tzinfo=moment.tzinfo and UTC)).total_seconds())
        else:
            hours = int(found[1]) % 12 + 12 * (found[4] == "PM") if found[4] else int(found[1])
            seconds.append(3600 * hours + 60 * int(found[2]) + float(found[3]))
    elapsed = np.array(seconds) - seconds[0]
    return np.round(elapsed + 86400 * np.r_[0, np.cumsum(np.diff(elapsed) < -43200)], 6)


def _evened(table: Table, stamps: Array, signals: Array, inputs: int) -> tuple[Array, Array]:
    """An even grid, and the signals on it."""
    lines = np.array(table.lines)
    if stamps[-1] < stamps[0] and np.all(np.diff(stamps) <= 0):
        stamps, signals, lines = stamps[::-1], signals[:, ::-1], lines[::-1]
    steps = np.diff(stamps)
    for k in np.flatnonzero(steps < 0)[:1]:
        raise ValueError(
            f"{table.name}, line {lines[k + 1]}: the time runs backwards; split the file there, or sort it"
        )
    if np.mean(steps == 0) > 0.25:
        raise ValueError(
            f"the time stamps of {table.name} are too coarse: many repeat. Delete that column or its unit, and give the step as dt"
        )
    usual = float(np.median(steps[steps > 0]))
    usual = float(np.mean(steps[np.abs(steps / usual - 1) < GAP - 1])) if len(steps) > 2 else usual
    # A stamp that is late or early leaves a long step beside a short one, and no row is missing.
    excess = np.r_[0, steps / usual - 1, 0]
    beside = np.minimum(excess[:-2], excess[2:])
    for k in np.flatnonzero((excess[1:-1] > GAP - 1) & (excess[1:-1] + np.minimum(beside, 0) > GAP - 1))[:1]:
        raise ValueError(
            f"{table.name}, line {lines[k + 1]}: there is a gap of {steps[k]:.6g} s, where the usual step is {usual:.6g} s; split the file there, and pass the parts to fit_time as a list"
        )
    repeated, notes = np.flatnonzero(steps == 0), []
    extra = repeated[np.maximum(excess[:-2], excess[2:])[repeated] < GAP - 1]
    if len(repeated):
        notes.append(
            f"the time stamp repeats at line {lines[repeated[0] + 1]}"
            + (f" and {len(repeated) - 1} more" if len(repeated) > 1 else "")
            + (f", so {counted(len(extra), 'earlier row')} gave way to the later" if len(extra) else "")
        )
    stamps, signals = np.delete(stamps, extra), np.delete(signals, extra, axis=1)
    step = (stamps[-1] - stamps[0]) / (len(stamps) - 1)
    even = stamps[0] + step * np.arange(len(stamps))
    offsets = np.abs(stamps - even) / step
    if np.quantile(offsets, 0.9) > DRIFT:
        held = signals[:inputs, np.searchsorted(stamps, even + step / 2, side="right") - 1]
        signals = np.vstack([held, [np.interp(even, stamps, signal) for signal in signals[inputs:]]])
        notes.append(f"the clock drifts by up to {offsets.max():.2g} steps, so the signals were interpolated")
    elif offsets.max() > EVEN:
        notes.append(f"the stamps jitter by up to {offsets.max():.2g} of a step")
    if notes:
        warn(f"{table.name}: {'; '.join(notes)}. The record is put on an even step of {step:.6g} s")
    # A large start, as of Unix time, would leave the grid too few digits to be even.
    return (stamps[0] if abs(stamps[0]) < 1e6 * step else 0.0) + step * np.arange(len(stamps)), signals
