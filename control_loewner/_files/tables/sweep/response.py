"""The frequency response in the tables of a file."""

import re
from dataclasses import replace
from itertools import chain, repeat
from typing import Any

import numpy as np

from ...._host.warnings import warn
from ...._numerics.linalg.arrays import Array, relative_error
from .. import choice, units
from ..strings import Strings
from ..table import Table
from . import advice, frequencies
from .columns import Column, identify, level_unit, roles
from .frequencies import MIN_POINTS, Curve
from .traces import Trace, channel_of, responses

#: Two forms of one trace differ by no more than this, once rounded for the file. Empirical.
SAME_TRACE = 5e-3
#: Under one name, they may have been rounded by hand, to two digits or whole degrees.
SAME_NAME = 5e-2
#: A larger gain would overflow when squared.
MAX_DECIBELS = 3000
#: The amplitude of a sine for each way of stating its level.
AMPLITUDES = {r"pp|(?:p|pk|peak)[ -](?:to[ -])?(?:p|pk|peak)": 0.5, "p|pk|peak": 1.0, "rms|eff": np.sqrt(2)}


def read(
    name: str, tables: list[Table], columns: Any, omega: Array | None, sheet: str | int | None
) -> tuple[Array, Array, list[str] | None]:
    """The frequencies in rad/s, unless `omega` gives them; the values (outputs, inputs, rows); the output names."""
    if sheet is None:
        tables = _side_by_side(_end_to_end(tables), columns)
    table = choice.choose(name, tables, lambda table: _is_sweep(table, columns), sheet)
    found = identify(table, columns)
    if omega is None and not any(column.kind == "frequency" for column in found):
        frequencies.axes(table, found, [])
    made = responses(table, found, set(roles(table, columns)))
    traces = _without_spare_forms(made.traces)
    used = [column for trace in (*traces, made.divisor) for column in trace]
    for column in made.divisor:
        table = table.held(column.index)
    axes = {} if omega is not None else frequencies.axes(table, found, used)
    advice.check_units(table, [*dict.fromkeys(axes.values()), *used], made.divisor, found)
    if omega is None:
        _check_one_sweep(table, traces, axes, found)
        omega, values = frequencies.on_one_grid(table, _curves(table, axes, found))
    else:
        values = {column: _values(table, column, found) for column in used}
    channels = [(trace, _complex(table, trace, values)) for trace in traces]
    if made.divisor:
        below = _complex(table, made.divisor, values)
        channels = [(trace, _ratio(table, trace, made.divisor, above, below)) for trace, above in channels]
    warn(*made.notes)
    return omega, *_stacked(table, _each_once(table, channels), found)


def _kinds(table: Table, columns: Any) -> set[str]:
    try:
        return {column.kind for column in identify(table, columns)}
    except ValueError:
        return set()


def _is_sweep(table: Table, columns: Any) -> bool:
    kinds = _kinds(table, columns)
    return "frequency" in kinds and ("complex" in kinds or {"real", "imag"} <= kinds or {"magnitude", "phase"} <= kinds)


def _end_to_end(tables: list[Table]) -> list[Table]:
    """A sweep that is run again, under the same header and no title of its own, is more of the same measurement."""
    groups: list[list[Table]] = []
    for table in tables:
        first = groups[-1][0] if groups else None
        is_alike = first and first.headings == table.headings and first.sheet == table.sheet
        if first and is_alike and any(table.headings) and table.title in ("", first.title) and not table.fault:
            groups[-1].append(table)
        else:
            groups.append([table])
    return [group[0] if len(group) == 1 else _concatenated(group) for group in groups]


def _concatenated(tables: list[Table]) -> Table:
    cells = [Strings(chain(*own)) for own in zip(*(table.cells for table in tables), strict=True)]
    notes = tuple(note for table in tables for note in table.notes)
    return replace(tables[0], cells=cells, lines=np.concatenate([table.lines for table in tables]), notes=notes)


def _side_by_side(tables: list[Table], columns: Any) -> list[Table]:
    """Tables under each other as one, if they have different parts of a response, or channels on the same grid."""
    long = [table for table in tables if len(table) >= MIN_POINTS and not table.fault] if len(tables) > 1 else []
    found = {table: identify(table, None) for table in long}
    axes = {table: [column.index for column in own if column.kind == "frequency"] for table, own in found.items()}
    parts = [table for table in long if 0 < len(axes[table]) < len(found[table])]
    names = [table.headings[own.index] for table in parts for own in found[table] if own.kind != "frequency"]
    if len(parts) < 2 or len(set(names)) < len(names):
        return tables
    grids = [table.parsed(axes[table][0]) for table in parts]
    is_same_grid = all(np.array_equal(grid, grids[0]) for grid in grids) and parts[0].sheet == parts[-1].sheet
    if any(_is_sweep(table, None) for table in parts) and not is_same_grid:
        return tables
    length = max(map(len, parts))
    cells = [Strings(chain(own, repeat("", length - len(table)))) for table in parts for own in table.cells]
    lines = [np.resize(table.lines, length) for table in parts for _ in table.cells]
    headings = [heading for table in parts for heading in table.headings]
    notes = tuple(note for table in parts for note in table.notes)
    joined = replace(parts[0], headings=headings, cells=cells, lines=np.transpose(lines), notes=notes)
    # A list of columns may have been written for one of the tables.
    return [joined, *(table for table in tables if table not in parts)] if _kinds(joined, columns) else tables


def _without_spare_forms(traces: list[Trace]) -> list[Trace]:
    """Instruments write one trace in several forms; the polar ones are then not needed, and neither are their units."""
    polar = [trace for trace in traces if trace[0].kind == "magnitude"]
    if 2 * len(polar) > len(traces):
        return traces
    return [trace for trace in traces if trace not in polar or all(column.unit for column in trace)]


def _check_one_sweep(table: Table, traces: list[Trace], axes: dict[Column, Column], found: list[Column]) -> None:
    """Refuse responses on different grids, of which the interpolation would lose much."""
    first = {axes[column] for column in traces[0]}
    others = [column for trace in traces if {axes[column] for column in trace} != first for column in trace]
    if others:
        skip = advice.argument(table, dict.fromkeys(column.index for column in others), found)
        raise ValueError(
            f"there are several sweeps, whose frequency columns disagree. {table.describe()}; read one at a time by "
            f"skipping the others: the first with {skip}"
        )


def _curves(table: Table, axes: dict[Column, Column], found: list[Column]) -> list[Curve]:
    """Each column at its frequencies. A magnitude may be left blank where a phase is given, and the other way round."""
    curves = []
    for axis in dict.fromkeys(axes.values()):
        columns = [column for column in axes if axes[column] == axis]
        rows = frequencies.measured_rows(table, axis, columns)
        omega = frequencies.omega_of(rows, axis, rows.values(axis.index))
        is_single_plot = sorted(column.kind for column in columns) == ["magnitude", "phase"]
        has_any = np.any([rows.filled(column.index) for column in columns], axis=0)
        for column in columns:
            keep = rows.filled(column.index) | ~has_any
            if not is_single_plot or keep.sum() < MIN_POINTS:
                keep[:] = True
            curves.append(Curve(column, omega[keep], _values(rows.rows(keep), column, found)))
    return curves


def _values(table: Table, column: Column, found: list[Column]) -> Array:
    """A magnitude as a linear one, and a phase in radians."""
    values = table.values(column.index)
    values = frequencies.unscaled(table, column, values.real if column.kind in ("magnitude", "phase") else values)
    side = "in " if column.side == "in" else ""
    if column.unit == "db" and values.max() > MAX_DECIBELS:
        cure = advice.argument(table, {column.index: side + "abs"}, found)
        raise ValueError(f"column {table.key(column.index)!r} is too large to be in dB; if it is linear, pass {cure}")
    if column.unit == "abs" and values.min() < 0:
        cure = advice.argument(table, {column.index: side + "dB"}, found)
        raise ValueError(
            f"column {table.key(column.index)!r} cannot be a linear magnitude, being negative; if in dB, pass {cure}"
        )
    return 10 ** (values / 20) if column.unit == "db" else np.radians(values) if column.unit == "deg" else values


def _complex(table: Table, trace: Trace, values: dict[Column, Array]) -> Array:
    if len(trace) == 1:
        return values[trace[0]]
    first, second = trace
    if first.kind == "magnitude":
        return values[first] * np.exp(1j * values[second])
    shorter, longer = sorted((units.bracketed(table.heading(part.index)) or "" for part in trace), key=len)
    if shorter and longer[1:] == shorter and longer[0] in units.PREFIXES and abs(first.factor) == abs(second.factor):
        prefixed = next(part for part in trace if units.bracketed(table.heading(part.index)) == longer)
        cure = advice.argument(table, {prefixed.index: f"{units.PREFIXES[longer[0]]:g} {prefixed.kind}"}, [])
        raise ValueError(
            f"the real and imaginary parts are in different units, {shorter} and {longer}. {table.describe()}; "
            f"for a response in {shorter}, pass {cure}"
        )
    return values[first] + 1j * values[second]


def _ratio(table: Table, output: Trace, divisor: Trace, above: Array, below: Array) -> Array:
    """The output over the input, with millivolts or RMS values on either side converted."""
    if not below.all():
        raise ValueError(
            f"{table.name}: the input {table.key(divisor[0].index)!r} is zero in a row; mend or delete that row"
        )
    ends = (output[0], divisor[0])
    stated = [level_unit(table.heading(column.index)) if abs(column.factor) == 1 else None for column in ends]
    prefixes = [units.PREFIXES.get(unit[1].lower(), 1.0) if unit else 1.0 for unit in stated]
    measures = [_amplitude(table.heading(column.index)) for column in ends]
    factor = prefixes[0] / prefixes[1]
    if measures[0] and measures[1]:
        factor *= measures[0] / measures[1]
    decibels = [{word.lower() for word in units.words(table.heading(end.index)) if word[:2] == "dB"} for end in ends]
    if decibels[0] != decibels[1] or (measures[0] is None) != (measures[1] is None):
        names = " and ".join(repr(table.key(column.index)) for column in ends)
        warn(f"{table.name}: {names} are divided as if they were measured alike, which their units do not say")
    return factor * above / below.reshape(below.shape + (1,) * (above.ndim - below.ndim))


def _amplitude(heading: str) -> float | None:
    """That of a sine whose level is 1 as this heading measures it."""
    word = r"(?i)(?<![^\W_])(?:m?[va])?(?:{})(?![^\W_])"
    return next((size for measure, size in AMPLITUDES.items() if re.search(word.format(measure), heading)), None)


def _each_once(table: Table, channels: list[tuple[Trace, Array]]) -> list[tuple[Trace, Array]]:
    """Without the channels that are an earlier one in another form. The Cartesian form goes first."""
    kept: list[tuple[Trace, Array]] = []
    has_forms = len({trace[0].unit for trace, _ in channels}) > 1
    for trace, values in sorted(channels, key=lambda channel: channel[0][0].kind == "magnitude"):
        is_repeat = False
        for other, earlier in kept if has_forms else ():
            if earlier.shape == values.shape:
                is_namesake = other[0].unit != trace[0].unit and channel_of(other[0]) == channel_of(trace[0])
                is_repeat |= relative_error(values, earlier) <= (SAME_NAME if is_namesake else SAME_TRACE)
                if (
                    is_namesake
                    and not is_repeat
                    and other[-1].kind == "imag"
                    and relative_error(values.conj(), earlier) <= SAME_NAME
                ):
                    names = [table.key(own[-1].index) for own in (other, trace)]
                    cure = advice.argument(table, {other[-1].index: "-imag"}, [])
                    warn(f"{table.name}: {names} disagree in sign. The first is read; if it is negated, pass {cure}")
                    is_repeat = True
        if not is_repeat:
            kept.append((trace, values))
    return sorted(kept, key=lambda channel: channel[0][0].index)


def _stacked(table: Table, channels: list[tuple[Trace, Array]], found: list[Column]) -> tuple[Array, list[str] | None]:
    """The responses as (outputs, inputs, rows), and their names."""
    if all(values.ndim == 1 for _, values in channels):
        return np.array([values for _, values in channels])[:, None], [trace[0].stem for trace, _ in channels]
    (first, values), *others = channels
    if others:
        skip = advice.argument(table, {column.index: None for trace, _ in others for column in trace}, found)
        raise ValueError(f"there are several responses. {table.describe()}; to read the first, pass {skip}")
    if values.ndim > 3:
        raise ValueError(f"{table.headings[first[0].index]!r} in {table.name} must be (outputs, inputs, frequency)")
    return np.moveaxis(values.reshape(*values.shape[:2], -1), 0, 2), None
