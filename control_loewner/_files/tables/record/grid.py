"""Logged stamps as an even grid.

Stamps may be even, or only rounded in print; a logger's, with jitter, repeats and gaps; or a solver's, of variable
step. A gap and a variable step are refused unless the caller gives the step.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from ...._host import clock
from ...._host.formatting import counted
from ...._host.warnings import warn
from ...._numerics.linalg.arrays import Array
from .clocks import SAME_STEP

#: Rows worked on at a time, to keep the temporary arrays small.
BLOCK = 4096
#: The most numbers in a resampled record: 800 MB.
MAX_SAMPLES = 100_000_000
#: The step is variable if more than this share of the steps is far from the usual one. Empirical.
UNEVEN = 0.1
#: Coarse stamps give the step if they span this many of their own units, and so fix it to about a per cent.
MIN_SPAN = 20
#: The cubic is in doubt if it leaves the straight line by this share of the signal's range. Empirical.
DOUBT = 0.05


@dataclass(frozen=True, eq=False)
class Record:
    """The `signals` of the file `name`, of which the first are the `inputs`, at the `stamps` on its `lines`."""

    name: str
    stamps: Array
    signals: Array
    inputs: int
    lines: Array

    def take(self, rows: slice | Array) -> "Record":
        """Some of the rows."""
        return Record(self.name, self.stamps[rows], self.signals[:, rows], self.inputs, self.lines[rows])


def on_even_grid(record: Record, dt: float | None) -> tuple[float, float, Array]:
    """The start and the step of an even grid, and the signals on it. `dt` is the step that the caller gave."""
    if record.stamps[-1] < record.stamps[0] and np.all(record.stamps[1:] <= record.stamps[:-1]):
        record = record.take(slice(None, None, -1))
    if len(backwards := np.flatnonzero(record.stamps[1:] < record.stamps[:-1])):
        raise ValueError(
            f"{record.name}, line {record.lines[backwards[0] + 1]}: the time runs backwards; split the file there, "
            "or sort it"
        )
    if step := _printed_step(record, dt):
        return record.stamps[0], step, record.signals
    steps = np.diff(record.stamps)
    if np.sum(steps == 0) > max(len(steps) / 4, 1) or not steps.any():
        return record.stamps[0], _coarse_step(record, dt), record.signals
    usual = clock.usual_step(steps)
    is_variable = _is_variable(steps, usual)
    del steps
    if is_variable:
        return _variable(record, dt, usual)
    return _logged(_with_row_before_step(record, usual), dt)


def _printed_step(record: Record, dt: float | None) -> float | None:
    """The step, if the stamps are even but for their rounding, be it to some decimals or to some digits."""
    stamps = record.stamps
    places = np.unique(np.linspace(0, len(stamps) - 1, BLOCK).astype(int))
    if stamps[0] == stamps[-1]:
        return None
    own = clock.fit_clock(stamps[places], places).step
    if _is_within(stamps, own, lambda block: np.full(len(block), clock.EXACT * own / 2)):
        return _agreed(record, own, dt)
    digits = _digits(stamps[places])
    decimals = _decimals(stamps[places])

    def half_unit(block: Array) -> Array:
        return np.maximum(10.0 ** (_exponent(block) + 1 - digits), 10.0**-decimals) / 2

    step = dt or own
    unit = 2 * half_unit(stamps[places])
    # Without the caller's word, stamps as coarse as the step may as well have repeats and gaps.
    is_known = dt is not None or unit.min() < clock.COARSE * step
    if is_known and not np.isclose(unit.max(), step) and _is_within(stamps, step, half_unit):
        return step
    return None


def _is_within(stamps: Array, step: float, allowed: Callable[[Array], Array]) -> bool:
    """Whether some grid of this step passes each stamp within the distance that `allowed` gives for it."""
    low = -np.inf
    high = np.inf
    for first in range(0, len(stamps), BLOCK):
        block = stamps[first : first + BLOCK]
        offsets = block - stamps[0] - step * np.arange(first, first + len(block))
        low = max(low, np.max(offsets - allowed(block)))
        high = min(high, np.min(offsets + allowed(block)))
    return bool(low <= high + clock.EXACT * step)


def _exponent(values: Array) -> Array:
    return np.floor(np.log10(np.maximum(np.abs(values), np.finfo(float).tiny ** 0.5)))


def _is_whole(values: Array) -> bool:
    return bool(np.abs(values - np.rint(values)).max() < clock.EXACT)


def _digits(stamps: Array) -> int:
    """The most significant digits that any stamp has."""
    mantissas = stamps / 10.0 ** _exponent(stamps)
    return next((digits for digits in range(1, clock.DIGITS) if _is_whole(mantissas * 10.0 ** (digits - 1))), 16)


def _decimals(stamps: Array) -> int:
    """The most decimals that any stamp has."""
    first = -int(_exponent(stamps).max())
    return next((first + k for k in range(clock.DIGITS) if _is_whole(stamps * 10.0 ** (first + k))), first + 16)


def _agreed(record: Record, step: float, dt: float | None) -> float:
    if dt is not None and abs(dt - step) > SAME_STEP * step:
        raise ValueError(f"dt={dt} contradicts the time column of {record.name}, of step {step:.6g} s; leave dt out")
    return step


def _coarse_step(record: Record, dt: float | None) -> float:
    """The step of rows that come faster than their stamps change, as when a spreadsheet has dropped the seconds."""
    changes = np.flatnonzero(record.stamps[1:] != record.stamps[:-1]) + 1
    ticks = record.stamps[changes]
    if len(changes) < 2 and dt is not None:
        return dt
    if len(changes) < (2 if dt else MIN_SPAN):
        raise ValueError(f"the time stamps of {record.name} are too coarse: many repeat. Give the step as dt")
    # A stamp is right at the row where it changes, to within one step.
    fitted = clock.fit_clock(ticks, changes)
    unit = np.median(np.diff(ticks))
    strays = np.abs(np.diff(ticks) - fitted.step * np.diff(changes))
    if strays.max() > unit:
        raise ValueError(
            f"{record.name}, line {record.lines[changes[np.argmax(strays) + 1]]}: many time stamps repeat, and the "
            "rows do not come at an even rate here; split the file there"
        )
    if dt is None:
        warn(
            f"{record.name}: the time stamps are coarser than the rows, which are taken as even, at a step of "
            f"{fitted.step:.6g} s; pass dt if you know it"
        )
        return fitted.step
    if abs(dt - fitted.step) * (changes[-1] - changes[0]) > fitted.step:
        _agreed(record, fitted.step, dt)
    return dt


def _is_variable(steps: Array, usual: float) -> bool:
    """A logger's odd steps are few; a solver's are many, or else very short or long several times in a row."""
    is_odd = (np.abs(steps - usual) > clock.GAP * usual) & (steps > 0)
    is_tiny = (steps < clock.SLIGHT * usual) & (steps > 0)
    is_long = steps > 3 * usual
    in_a_row = np.any(is_tiny[1:] & is_tiny[:-1]) or np.any(is_long[2:] & is_long[1:-1] & is_long[:-2])
    return bool(is_odd.sum() > max(UNEVEN * len(steps), 2) or in_a_row)


def _variable(record: Record, dt: float | None, usual: float) -> tuple[float, float, Array]:
    if dt is None:
        steps = np.diff(record.stamps)
        raise ValueError(
            f"the step of {record.name} varies, from {steps[steps > 0].min():.3g} to {steps.max():.3g} s; pass the "
            f"step to resample it on, as in dt={usual:.2g}"
        )
    return _resampled(_with_row_before_step(record, dt), dt)


def _with_row_before_step(record: Record, step: float) -> Record:
    """If the inputs change at the very first stamp, the row from before the change is moved one step back."""
    last = np.searchsorted(record.stamps, record.stamps[0], side="right") - 1
    if np.array_equal(record.signals[: record.inputs, 0], record.signals[: record.inputs, last]):
        return record
    record.stamps[0] -= step
    return record


def _logged(record: Record, dt: float | None) -> tuple[float, float, Array]:
    """Jitter and repeats are mended. Missing rows are filled in if the caller gave the step."""
    notes = []
    steps = np.diff(record.stamps)
    usual = clock.usual_step(steps)
    repeated = np.flatnonzero(steps == 0)
    # Beside a long step, a repeat is only a stamp that came late or early.
    around = np.maximum(steps[np.maximum(repeated - 1, 0)], steps[np.minimum(repeated + 1, len(steps) - 1)])
    surplus = repeated[around < (1 + clock.GAP) * usual]
    del steps
    if len(repeated):
        more = f" and {len(repeated) - 1} more" if len(repeated) > 1 else ""
        dropped = f", so {counted(len(surplus), 'earlier row')} gave way to the later" if len(surplus) else ""
        notes.append(f"the time stamp repeats at line {record.lines[repeated[0] + 1]}{more}{dropped}")
    if len(surplus):
        record = record.take(np.isin(np.arange(len(record.stamps)), surplus, invert=True))
    stamps = record.stamps
    signals = record.signals
    gaps = clock.find_gaps(stamps)
    if len(gaps):
        _check_gaps(record, gaps, usual, dt)
    grid = clock.fit_clock(stamps, clock.sample_numbers(stamps) if len(gaps) else None)
    step = grid.step
    if grid.usual_jitter > clock.DRIFT or (len(gaps) and dt and abs(dt - step) > SAME_STEP * step):
        if dt is not None:
            warn(*_gap_notes(record, gaps))
            return _resampled(record, dt)
        even, step = np.linspace(stamps[0], stamps[-1], len(stamps), retstep=True)
        held = signals[: record.inputs, np.searchsorted(stamps, even + step / 2, side="right") - 1]
        signals = np.vstack([held, [np.interp(even, stamps, signal) for signal in signals[record.inputs :]]])
        notes.append(f"the clock drifts by up to {grid.jitter.max():.2g} steps, so the signals were interpolated")
    elif dt is not None and abs(dt - step) > SAME_STEP * step and not grid.is_even:
        return _resampled(record, dt)
    elif grid.jitter.max() > clock.EXACT:
        notes.append(f"the stamps jitter by up to {grid.jitter.max():.2g} of a step")
    _agreed(record, step, dt)
    if len(gaps):
        signals = _with_missing_rows(record, grid.places)
        notes.append(
            f"filled in {counted(signals.shape[1] - len(stamps), 'row')}, the first before line "
            f"{record.lines[gaps[0] + 1]}; there the inputs are held, and the outputs are NaN"
        )
    if notes:
        warn(f"{record.name}: {'; '.join(notes)}. The record is put on an even step of {step:.6g} s")
    return stamps[0], step, signals


def _check_gaps(record: Record, gaps: Array, usual: float, dt: float | None) -> None:
    """Refuse gaps, unless the caller gave the step and they are the lesser part of the record."""
    lengths = record.stamps[gaps + 1] - record.stamps[gaps]
    can_fill = lengths.sum() < (record.stamps[-1] - record.stamps[0]) / 2
    if dt is None or not can_fill:
        fill = f"; or, if the inputs did not change meanwhile, pass dt={usual:.3g} to fill it in" if can_fill else ""
        k = np.argmax(lengths)
        more = f" (the longest of {len(gaps)})" if len(gaps) > 1 else ""
        raise ValueError(
            f"{record.name}, line {record.lines[gaps[k] + 1]}: there is a gap of {lengths[k]:.6g} s{more}, where the "
            f"usual step is {usual:.6g} s; split the file there, and pass the parts to fit_time as a list{fill}"
        )


def _gap_notes(record: Record, gaps: Array) -> list[str]:
    if not len(gaps):
        return []
    return [f"{record.name}: interpolated over {counted(len(gaps), 'gap')}, from line {record.lines[gaps[0]]} on"]


def _with_missing_rows(record: Record, places: Array) -> Array:
    latest = np.searchsorted(places, np.arange(places[-1] + 1), side="right") - 1
    signals = record.signals[:, latest]
    signals[record.inputs :, 1:][:, latest[1:] == latest[:-1]] = np.nan
    return signals


def _resampled(record: Record, dt: float) -> tuple[float, float, Array]:
    """The signals at the step `dt`, from the first stamp on."""
    stamps = record.stamps
    count = (stamps[-1] - stamps[0]) / dt + clock.EXACT
    if not 1 <= count <= MAX_SAMPLES / len(record.signals):
        raise ValueError(
            f"dt={dt} gives {count + 1:.3g} samples in the {stamps[-1] - stamps[0]:.6g} s of {record.name}; it must "
            f"give from 2 to the limit of {MAX_SAMPLES // len(record.signals):,}"
        )
    signals = np.empty((len(record.signals), int(count) + 1))
    doubt = 0.0
    for k, signal in enumerate(record.signals):
        held = k < record.inputs and is_stepped(signal)
        largest = 0.0
        for first in range(0, signals.shape[1], BLOCK):
            times = stamps[0] + dt * np.arange(first, min(first + BLOCK, signals.shape[1]))
            signals[k, first : first + BLOCK], bend = interpolated(stamps, signal, times, held=held)
            largest = max(largest, bend)
        doubt = max(doubt, largest / (np.fmax.reduce(signal) - np.fmin.reduce(signal) or 1))
    if doubt > DOUBT:
        warn(
            f"{record.name}: the steps are long for these signals, so the resampled ones may be off by some "
            f"{100 * doubt:.0f} % of their range; record with a smaller maximum step"
        )
    return stamps[0], dt, signals


def is_stepped(signal: Array) -> bool:
    """Whether a signal mostly stays as it is from row to row."""
    return bool(2 * np.sum(signal[1:] == signal[:-1]) >= len(signal))


def interpolated(stamps: Array, signal: Array, times: Array, *, held: bool) -> tuple[Array, float]:
    """The signal at rising `times`, `held` or by a cubic without overshoot (PCHIP); and how far that is from linear.

    Two rows with one stamp are a jump. Next to a NaN, the result is NaN.
    """
    # Rounding must not put a time just before the jump that it is at.
    slack = 4 * np.spacing(np.abs(stamps[[0, -1]]).max())
    latest = np.clip(np.searchsorted(stamps, times + slack, side="right") - 1, 0, len(stamps) - 1)
    if held:
        return signal[latest], 0.0
    near = np.unique(np.clip(latest[:, None] + np.arange(-1, 3), 0, len(stamps) - 1))
    knots = stamps[near]
    knots[:-1][knots[:-1] == knots[1:]] -= 2 * slack
    linear = np.interp(times, knots, signal[near])
    usable = np.isfinite(signal[near]) & np.r_[True, np.diff(knots) > 0]
    if usable.sum() < 2:
        return linear, 0.0
    with np.errstate(over="ignore"):
        cubic = PchipInterpolator(knots[usable], signal[near][usable])(np.clip(times, knots[0], knots[-1]))
    cubic[np.isnan(linear)] = np.nan
    return cubic, float(np.fmax.reduce(np.abs(cubic - linear), initial=0))
