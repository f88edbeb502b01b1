"""The frequencies of each column of a sweep, and one grid for all."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from ...._host.formatting import counted
from ...._host.warnings import warn
from ...._numerics.linalg.arrays import Array
from .. import units
from ..table import MISSING, Table
from . import advice
from .columns import Column

#: Two columns of frequencies in one unit are the same if they agree to five digits. In different units, where each
#: may have been rounded by hand, two digits do.
SAME_UNIT = 1e-5
OTHER_UNIT = 1e-2
#: A cubic needs this many points.
MIN_POINTS = 4


@dataclass(frozen=True, eq=False)
class Curve:
    """The `values` of a column at the frequencies `omega`: linear for a magnitude, and in radians for a phase."""

    column: Column
    omega: Array
    values: Array


def axes(table: Table, found: list[Column], used: list[Column]) -> dict[Column, Column]:
    """The frequency column of each column in use: the nearest on its left, unless all stand on the right."""
    candidates = [column for column in found if column.kind == "frequency"]
    if not candidates:
        raise ValueError(
            f"found no frequency column with a unit. {table.describe()}; {advice.name_them()}. "
            "If the file has no frequencies, pass omega"
        )
    candidates = [column for column in candidates if not column.is_weak] or candidates
    varying = [column for column in candidates if column.is_told or len(set(table.parsed(column.index))) > 1]
    # Neighbours are one frequency in several units. The key counts the columns in use that stand before them.
    groups: dict[int, list[Column]] = {}
    for column in varying or candidates:
        groups.setdefault(sum(other.index < column.index for other in used), []).append(column)
    chosen = [_clearest(table, group, found) for group in groups.values()]
    on_the_right = 0 not in groups and len(used) in groups

    def nearest(column: Column) -> Column:
        own_side = [axis for axis in chosen if (axis.index > column.index) == on_the_right]
        return min(own_side or chosen, key=lambda axis: abs(axis.index - column.index))

    own = {column: nearest(column) for column in used}
    if spare := [axis for axis in chosen if axis.is_told and axis not in own.values()]:
        return dict.fromkeys(used, spare[0])
    chosen.sort(key=lambda axis: axis.unit is None)
    return {column: next(other for other in chosen if _are_same(table, axis, other)) for column, axis in own.items()}


def omega_of(table: Table, axis: Column, values: Array) -> Array:
    """The numbers of a frequency column in rad/s."""
    with np.errstate(over="ignore"):
        return (units.frequency_unit(axis.unit or "") or np.nan) * unscaled(table, axis, values.real)


def unscaled(table: Table, column: Column, values: Array) -> Array:
    """The numbers of a column in its unit."""
    if column.scale:
        with np.errstate(over="ignore", invalid="ignore"):
            base = 10.0 if column.scale == "log10" else np.e
            undone = np.sqrt(values) if column.scale == "squared" else base**values
        if np.any(np.isfinite(values) & ~np.isfinite(undone)):
            raise ValueError(
                f'column {table.key(column.index)!r} of {table.name} is out of range for "{column.scale}"; '
                "leave that word out of columns"
            )
        values = undone
    return column.factor * values


def _clearest(table: Table, group: list[Column], found: list[Column]) -> Column:
    first = max(group, key=lambda column: (column.is_told, column.unit is not None))
    rivals = [other for other in group if other.unit and other.is_told == first.is_told]
    if rivals := [other for other in rivals if not _are_same(table, first, other, OTHER_UNIT)]:
        skip = advice.argument(table, dict.fromkeys(other.index for other in rivals), found)
        raise ValueError(
            f"the frequency columns disagree. {table.describe()}; to go by {table.key(first.index)!r}, pass {skip}"
        )
    return first


def _are_same(table: Table, one: Column, other: Column, tolerance: float = SAME_UNIT) -> bool:
    if one == other:
        return True
    first, second = table.parsed(one.index), table.parsed(other.index)
    if one.unit and other.unit:
        first, second = omega_of(table, one, first), omega_of(table, other, second)
        tolerance = tolerance if one.unit == other.unit else OTHER_UNIT
    return np.allclose(first, second, rtol=tolerance, atol=0, equal_nan=True)


def measured_rows(table: Table, axis: Column, columns: list[Column]) -> Table:
    """Without the rows that were logged at rest, which have no frequency or one of zero, and those left empty."""
    frequency = table.parsed(axis.index).real
    is_blank = ~np.any([table.filled(column.index) for column in (axis, *columns)], axis=0)
    if len(table.cells) > 1 + len(columns) and table.is_text(axis.index):
        # A log of other quantities goes on, and says NaN for these.
        cells = zip(*(table.cells[column.index] for column in (axis, *columns)), strict=True)
        is_blank |= [all(MISSING.fullmatch(cell.strip()) for cell in row) for row in cells]
    outputs = [table.filled(column.index) for column in columns if column.side != "in"]
    is_unmeasured = np.isfinite(frequency) & ~is_blank & ~np.any(outputs, axis=0)
    if outputs and 0 < is_unmeasured.sum() < np.sum(~is_blank):
        warn(
            f"{table.place(int(np.argmax(is_unmeasured)), axis.index)}: skipped "
            f"{counted(int(is_unmeasured.sum()), 'row')} with a frequency and no reading"
        )
        is_blank |= is_unmeasured
    at_zero = (frequency == 0) & (axis.scale is None)
    if is_blank.all() or at_zero.all() or not at_zero.any():
        return table if is_blank.all() else table.rows(~is_blank)
    is_void = not any(np.nan_to_num(table.parsed(column.index)[at_zero]).any() for column in columns)
    # A sample at DC comes no more often than the others do.
    is_rest = at_zero.sum() > np.unique(frequency[~at_zero], return_counts=True)[1].max()
    if not is_rest and not (is_void and _is_level_at_low_end(table, frequency, columns)):
        return table.rows(~is_blank)
    if not (is_rest and is_void):
        warn(
            f"{table.place(int(np.argmax(at_zero)), axis.index)}: skipped {counted(int(at_zero.sum()), 'row')} at "
            "frequency 0, as logged at rest and not as the response at DC"
        )
    return table.rows(~is_blank & ~at_zero)


def _is_level_at_low_end(table: Table, frequency: Array, columns: list[Column]) -> bool:
    """Whether a response of 0 at DC is out of line. One with a zero there grows at least as the frequency does."""
    linear = [column for column in columns if column.kind != "phase" and column.unit != "db"]
    rising = np.flatnonzero(frequency > 0)
    if not linear or len(rising) < MIN_POINTS:
        return False
    ends = rising[np.argsort(frequency[rising])][[0, MIN_POINTS - 1]]
    parts = np.hstack([table.parsed(column.index)[ends].reshape(2, -1) for column in linear])
    low, high = np.sum(np.abs(parts) ** 2, axis=1)
    # The squared magnitude is held to half that slope, to leave room for noise.
    return bool(high < low * frequency[ends[1]] / frequency[ends[0]])


def on_one_grid(table: Table, curves: list[Curve]) -> tuple[Array, dict[Column, Array]]:
    """The frequencies of the sparsest curve within the band of all, and the values of each curve there.

    The others are interpolated as on a Bode plot, by a cubic that keeps their shape (PCHIP).
    """
    if all(np.array_equal(curve.omega, curves[0].omega) for curve in curves):
        return curves[0].omega, {curve.column: curve.values for curve in curves}
    low = max(curve.omega.min() for curve in curves)
    high = min(curve.omega.max() for curve in curves)
    inside = [(curve.omega >= low) & (curve.omega <= high) for curve in curves]
    base, keep = min(zip(curves, inside, strict=True), key=lambda pair: pair[1].sum())
    names = " and ".join(repr(table.key(curve.column.index)) for curve in curves)
    if keep.sum() < 2 or low == high or any(curve.values.ndim > 1 for curve in curves):
        raise ValueError(
            f"{names} in {table.name} have frequencies of their own, and share no band; check the units of those"
        )
    omega = base.omega[keep]
    is_subset = all(np.isin(omega, curve.omega).all() for curve in curves)
    how = "the rows that lack one were skipped" if is_subset else "the rest was interpolated there"
    warn(
        f"{table.name}: {names} are not given at the same frequencies. {len(omega)} of those of "
        f"{table.key(base.column.index)!r} are kept, from {omega.min():.4g} to {omega.max():.4g} rad/s, and {how}"
    )
    return omega, {curve.column: curve.values[keep] if curve is base else _at(curve, omega) for curve in curves}


def _at(curve: Curve, omega: Array) -> Array:
    order = np.argsort(curve.omega, kind="stable")
    values = curve.values[order]
    is_logarithmic = curve.column.kind == "magnitude" and values.min() > 0
    if curve.column.kind == "phase":
        values = np.unwrap(values)
    own, starts, counts = np.unique(curve.omega[order], return_index=True, return_counts=True)
    means = np.add.reduceat(np.log(values) if is_logarithmic else values, starts) / counts
    axis = np.log if own[0] > 0 else np.asarray
    cubic = PchipInterpolator(axis(own), np.c_[means.real, means.imag])(axis(omega))
    found = cubic @ [1, 1j] if np.iscomplexobj(values) else cubic[:, 0]
    return np.exp(found) if is_logarithmic else found
