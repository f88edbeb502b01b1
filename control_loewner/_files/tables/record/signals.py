"""The inputs, the outputs and the time of a record, among the columns of a table."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...._host import clock
from ...._host.warnings import warn
from ...._numerics.linalg.arrays import Array
from .. import units
from ..table import Table
from . import clocks, grid, preamble


@dataclass(frozen=True)
class Request:
    """The arguments of `read_time` that say what the columns are."""

    inputs: Any
    outputs: Any
    time: str | int | None
    time_unit: str | None
    dt: float | None

    def fits(self, table: Table) -> bool:
        """Whether the table has the columns that are asked for, and a time."""
        try:
            found = [k for keys in (self.inputs, self.outputs, self.time) for k in _chosen(table, "", keys)]
        except ValueError:
            return False
        has_time = self.dt or self.time is not None or any(clocks.is_clock(table, k) for k in range(len(table.cells)))
        return bool(has_time) and len(table) > 1 and all(table.numeric_share(k) > 0 for k in found)


def record_of(table: Table, request: Request) -> tuple[grid.Record, list[str]]:
    """The signals at their stamps, and their headings."""
    if request.inputs is None:
        raise ValueError(f"a file does not say which columns are the inputs; name them with inputs. {table.describe()}")
    if len(table) < 2:
        raise ValueError(f"{table.name} has a single row of data; a record needs more")
    inputs = _chosen(table, "inputs", request.inputs)
    outputs = _chosen(table, "outputs", request.outputs)
    free = [k for k in range(len(table.cells)) if k not in inputs + outputs]
    timelike = [k for k in free if clocks.is_clock(table, k)]
    time = clocks.best(table, timelike) if request.time is None else table.find(request.time, "time")
    step = _step(table, request, time)
    twins = [k for k in free if time is not None and table.headings[k] == table.headings[time] != ""]
    table = _without_idle_end(table, [k for k in range(len(table.cells)) if k != time and k not in timelike])
    whole = table
    own_clocks = [] if time is None else _channel_clocks(table, time, [*timelike, *twins])
    if time is not None and own_clocks:
        table = table.rows(table.filled(time))
    stamps = None if time is None else clocks.seconds(table, time, request.time_unit, step)
    if stamps is None:
        stamps = (step or 1.0) * np.arange(len(table))
    if request.outputs is None:
        outputs = _outputs(table, [k for k in free if k != time and k not in twins], timelike, stamps)
        if time is None and len(outputs) > 1 and outputs[0] == 0:
            _check_for_unnamed_clock(table)
    used = [*inputs, *outputs, time]
    if not outputs or not inputs or len(set(used)) < len(used):
        raise ValueError(
            "inputs, outputs and time must be different columns, with at least one input and one output. "
            + table.describe()
        )
    signals = np.empty((len(inputs) + len(outputs), len(table)))
    for j, k in enumerate(inputs + outputs):
        own = max((other for other in own_clocks if other < k), default=None)
        if own is None or own == time:
            signals[j] = _signal(table, k, is_output=k in outputs)
        else:
            signals[j] = _on_clock(whole, k, own, stamps, request, step, is_output=k in outputs)
    if time is not None and clocks.is_dated(table, time):
        # Seconds since 2000 keep six decimals.
        stamps = np.round(stamps - stamps[0], 6)
    lines = np.arange(1, len(table) + 1) if isinstance(table.lines, range) else np.asarray(table.lines)
    record = grid.Record(table.name, stamps, signals, len(inputs), lines)
    return record, [table.headings[k] for k in inputs + outputs]


def _chosen(table: Table, name: str, keys: Any) -> list[int]:
    if keys is None:
        return []
    return [table.find(key, name) for key in ([keys] if isinstance(keys, str) or not np.iterable(keys) else keys)]


def _without_idle_end(table: Table, signals: list[int]) -> Table:
    """Without the last rows that have only a time, as where that column was filled down too far."""
    end = len(table)
    while end > 2 and signals and not any(str(table.cells[k][end - 1]).strip() for k in signals):
        end -= 1
    return table if end == len(table) else table.rows(np.arange(len(table)) < end)


def _step(table: Table, request: Request, time: int | None) -> float | None:
    """The step that the caller gives, or else the preamble. Without a time column there has to be one."""
    stated, setting = preamble.stated_step(table)
    if time is None and (not (request.dt or stated) or request.time_unit is not None):
        hint = f" (the file says {setting!r}, whose unit or digits are not clear)" if setting and not stated else ""
        instead = "" if request.time_unit is None else " in place of time_unit"
        raise ValueError(
            f"found no time column. {table.describe()}; name it with time, or give the step between rows as dt, in "
            f"seconds{instead}{hint}"
        )
    if time is None and request.dt and stated and abs(request.dt / stated - 1) > clocks.SAME_STEP:
        warn(f"{table.name} says {setting!r}, but is read with dt={request.dt}; leave dt out to go by the file")
    return request.dt or stated


def _channel_clocks(table: Table, time: int, timelike: list[int]) -> list[int]:
    """The time columns, if each channel has one like the chosen one just before it; otherwise none."""

    def kind(k: int) -> tuple[bool, bool]:
        return clocks.is_dated(table, k), units.names_axis(table.heading(k))

    alike = {k for k in timelike if kind(k) == kind(time)}
    leading = sorted(k for k in alike if k + 1 < len(table.cells) and k + 1 not in timelike)
    if len(leading) < 2 or time not in leading or not all(clocks.runs_on(table, k) for k in leading):
        return []
    # A channel may have a column for its status too.
    return leading if set(np.diff(leading)) in ({2}, {3}) else []


def _outputs(table: Table, candidates: list[int], timelike: list[int], stamps: Array) -> list[int]:
    """The columns of numbers, less counters and other clocks. One that may have been a signal is named."""
    outputs = []
    skipped = {}
    for k in candidates:
        share = table.numeric_share(k)
        heading = table.heading(k)
        if k in timelike:
            if not clocks.is_dated(table, k) and not clocks.runs_on(table, k) and len(set(table.parsed(k))) > 1:
                skipped[k] = "is headed as a time"
        elif share == 0 or _is_step(heading) or (share <= 0.5 and table.is_note(k)):
            continue
        elif share <= 0.5 and k - 1 not in timelike[1:]:
            skipped[k] = "is mostly not numbers"
        elif not _counts_time(table, k, stamps):
            outputs.append(k)
        elif heading and not units.names(heading, "index") and units.without_unit(heading).lower() != "x":
            skipped[k] = "only counts the time"
    # A ramp is a signal after all if there is no other, as the output of an integrator is.
    if not outputs and (ramps := [k for k, reason in skipped.items() if "counts" in reason]):
        outputs = [ramps[-1]]
        del skipped[ramps[-1]]
    for k, reason in skipped.items():
        warn(f"{table.name}: skipped the column {table.key(k)!r}, which {reason}; choose with outputs")
    return outputs


def _check_for_unnamed_clock(table: Table) -> None:
    if len(table) > grid.MIN_SPAN and np.all(np.diff(table.parsed(0).real, axis=0) > 0):
        warn(
            f"{table.name}: column {table.key(0)!r} rises as a time of uneven step would, but is read as an output; if "
            "it is the time, pass time=0 and time_unit, and if not, name it in outputs"
        )


def _is_step(heading: str) -> bool:
    """Whether the column has the time from each row to the next."""
    is_named = re.fullmatch(preamble.STEP, units.without_unit(heading), re.IGNORECASE)
    return bool(is_named and units.time_unit(units.bracketed(heading) or ""))


def _counts_time(table: Table, k: int, stamps: Array) -> bool:
    """Whether the column is a count of the rows, or the stamps in another unit and from another start."""
    values = table.parsed(k)
    if values.ndim > 1 or np.iscomplexobj(values) or not np.isfinite(values).all() or values[0] == values[-1]:
        return False
    is_named = not table.headings[k] or units.names(table.headings[k], "index")
    if (is_named or len(values) > grid.MIN_SPAN) and np.all(np.abs(np.diff(values)) == 1) and clocks.runs_on(table, k):
        return True
    if len(values) <= grid.MIN_SPAN or stamps[0] == stamps[-1]:
        return False
    slope = (values[-1] - values[0]) / (stamps[-1] - stamps[0])
    step = abs(values[-1] - values[0]) / len(values)
    every = 1 + len(values) // grid.BLOCK
    return bool(np.abs(values[::every] - values[0] - slope * (stamps[::every] - stamps[0])).max() < clock.DRIFT * step)


def _signal(table: Table, k: int, *, is_output: bool) -> Array:
    values = table.values(k, gaps=True) if is_output else table.held(k).values(k)
    if np.iscomplexobj(values) or values.ndim > 1:
        raise ValueError(f"the signals must be real columns. {table.describe()}")
    if len(empty := np.flatnonzero(np.isnan(values))):
        more = f" and {len(empty) - 1} more" if len(empty) > 1 else ""
        warn(f"{table.place(empty[0], k)}{more}: an output with no reading is NaN, which fit_time takes as missing")
    return values


def _on_clock(
    table: Table, k: int, own: int, stamps: Array, request: Request, step: float | None, *, is_output: bool
) -> Array:
    """A signal that has the time column `own`, at the `stamps` of another."""
    table = table.rows(table.filled(own))
    signal = _signal(table, k, is_output=is_output)
    times = clocks.seconds(table, own, request.time_unit, step)
    usual = abs(stamps[-1] - stamps[0]) / len(stamps)
    if len(signal) == len(stamps) and (times is None or np.abs(times - stamps).max() <= clock.SLIGHT * usual):
        return signal
    names = f"{table.key(k)!r} in {table.name} has a time column of its own, {table.key(own)!r}"
    if times is None or np.any(np.diff(times) < 0) or times[0] > stamps.max() or times[-1] < stamps.min():
        raise ValueError(f"{names}, which does not rise over the same span; export all channels on one clock")
    warn(f"{names}, whose stamps differ; it was interpolated on those of the record")
    values, _ = grid.interpolated(times, signal, stamps, held=not is_output and grid.is_stepped(signal))
    if is_output:
        values[(stamps < times[0] - usual) | (stamps > times[-1] + usual)] = np.nan
    return values
