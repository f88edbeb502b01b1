"""`read_time`: a logged record, on an even time grid."""

from typing import Any

import control as ct
import numpy as np

from .._host import checks
from .._host.samples import safe_labels
from .._host.warnings import warn
from .formats.dispatch import read_table
from .tables import clocks, units
from .tables.grid import on_even_grid
from .tables.table import Table
from .tables.text import checked_path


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
    """Read recorded inputs and outputs from delimited text, .xlsx, UFF58, or plain arrays in .npz or .mat.

    Clock jitter and a repeated stamp are mended, and empty cells of an output become NaN, each with a warning. A gap
    in time is refused.

    Parameters
    ----------
    path : str or path
        Up to 500 MB.
    inputs : str, int or list of them
        The columns of the inputs, by name or by position from 0. A name needs neither its case nor its unit.
    outputs : str, int or list of them, optional
        By default all other columns of numbers, except an index.
    time : str or int, optional
        The time column, if its heading does not say so. It holds numbers, or times of day with or without a date.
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
    >>> with open("log.csv", "w") as file:
    ...     print("Time (ms),Valve,Level", "0,1,0", "50,1,0.4", "100,0,0.7", sep="\\n", file=file)
    >>> record = cl.read_time("log.csv", inputs="valve")
    >>> record.time, record.output_labels
    (array([0.  , 0.05, 0.1 ]), ['Level'])
    """
    dt = None if dt is None else checks.positive("dt", dt)
    table = read_table(checked_path(path), encoding=encoding, decimal=decimal, sheet=sheet)
    if inputs is None:
        raise ValueError(f"a file does not say which columns are the inputs; name them with inputs. {table.describe()}")
    if len(table.lines) < 2:
        raise ValueError(f"{table.name} has a single row of data; a record needs more")
    driving = _chosen(table, "inputs", inputs)
    measured = _chosen(table, "outputs", outputs)
    free = [k for k in range(len(table.cells)) if k not in driving + measured]
    timelike = [k for k in free if clocks.is_clock(table, k)]
    if time is not None:
        clock: int | None = table.find(time, "time")
    else:
        clock = clocks.best(table, timelike, optional=dt is not None and time_unit is None)
    if outputs is None:
        measured = _signals(table, [k for k in free if k not in (*timelike, clock)])
    used = [*driving, *measured, clock]
    if not measured or not driving or len(set(used)) < len(used):
        raise ValueError(
            "inputs, outputs and time must be different columns, with at least one input and one output. "
            + table.describe()
        )
    columns = [table.values(k, gaps=k in measured) for k in driving + measured]
    if any(np.iscomplexobj(column) or column.ndim > 1 for column in columns):
        raise ValueError(f"the signals must be real columns. {table.describe()}")
    for k, column in zip(driving + measured, columns, strict=True):
        if len(empty := np.flatnonzero(np.isnan(column))):
            more = f" and {len(empty) - 1} more" if len(empty) > 1 else ""
            warn(f"{table.place(empty[0], k)}{more}: an empty output is read as NaN, which fit_time takes as missing")
    timepts = (dt or 1.0) * np.arange(len(table.lines))
    signals = np.array(columns)
    if clock is not None:
        timepts, signals = on_even_grid(table, clocks.seconds(table, clock, time_unit), signals, len(driving))
    step = timepts[1] - timepts[0]
    if dt is not None and not np.isclose(dt, step, rtol=0.02, atol=0):
        raise ValueError(f"dt={dt} contradicts the time column of {table.name}, of step {step:.6g} s; leave dt out")
    return ct.TimeResponseData(
        timepts,
        signals[len(driving) :],
        None,
        signals[: len(driving)],
        issiso=len(signals) == 2,
        input_labels=_names(table, driving, "u"),
        output_labels=_names(table, measured, "y"),
    )


def _chosen(table: Table, name: str, keys: Any) -> list[int]:
    if keys is None:
        return []
    return [table.find(key, name) for key in ([keys] if isinstance(keys, str) or not np.iterable(keys) else keys)]


def _signals(table: Table, candidates: list[int]) -> list[int]:
    """The columns of numbers, less an index."""
    shares = {k: table.numeric_share(k) for k in candidates}
    if patchy := [repr(table.headings[k] or k) for k, share in shares.items() if 0 < share <= 0.5]:
        warn(f"{table.name}: skipped the column {', '.join(patchy)}, which is mostly not numbers; choose with outputs")
    return [k for k, share in shares.items() if share > 0.5 and not _is_index(table, k)]


def _is_index(table: Table, k: int) -> bool:
    if table.headings[k] and not units.names(table.headings[k], "index"):
        return False
    steps = np.diff(table.values(k, gaps=True))
    return bool(np.all(steps == 1) or np.all(steps == -1))


def _names(table: Table, columns: list[int], letter: str) -> list[str]:
    default = tuple(f"{letter}[{j}]" for j in range(len(columns)))
    return list(safe_labels([units.without_unit(table.headings[k]) for k in columns], default))
