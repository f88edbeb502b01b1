"""Whether time stamps are even, and on which step. File readers and records in memory are judged alike.

The grid is the least-squares line through the stamps against their sample numbers. What is left over is either the
rounding of printed stamps, which is harmless, or jitter.
"""

from dataclasses import dataclass

import numpy as np

from .._numerics.linalg.arrays import Array
from .checks import SAME_PERIOD

# These four are fractions of a step, and empirical.
#: Stamps that stray from the grid by less than this are exact.
EXACT = 1e-3
#: Jitter is slight if nine stamps in ten stray by less than this.
SLIGHT = 0.1
#: A stamp that strays further than this is nearer to the place of another sample.
DRIFT = 0.5
#: A step that is longer than the usual one by this is a gap, unless a neighbour makes up for it.
GAP = 0.5
#: Rounding moves a stamp by half a unit of its last digit; the rest allows for the error of the line (empirical).
ROUNDING = 0.6
#: With a last digit above this share of a step, rounding cannot be told from missing rows (empirical).
COARSE = 2 / 3
#: A step is given no more digits than this, so that a period of 0.02 comes back as that.
DIGITS = 12


@dataclass(frozen=True, eq=False)
class Clock:
    """An even grid: the sample number of each stamp, and the `step`, which is known to within `tolerance`.

    `jitter` is the distance of each stamp from the grid, in steps; it is zero if rounding explains them all.
    """

    step: float
    tolerance: float
    places: Array
    jitter: Array

    @property
    def usual_jitter(self) -> float:
        """What nine stamps in ten keep within."""
        return float(np.quantile(self.jitter, 0.9))

    @property
    def is_even(self) -> bool:
        """Whether the samples can be taken as they are to lie on the grid."""
        return self.usual_jitter <= SLIGHT and self.jitter.max() <= DRIFT

    def allows(self, step: float, tolerance: float = 0.0) -> bool:
        """Whether the stamps could be those of this other step."""
        return abs(step - self.step) <= self.tolerance + tolerance + SAME_PERIOD * self.step


def fit_clock(stamps: Array, places: Array | None = None) -> Clock:
    """The grid of rising stamps at the sample numbers `places`, by default consecutive."""
    places = np.arange(len(stamps)) if places is None else places
    elapsed = stamps - stamps[0]
    centred = places - places.mean()
    step = centred @ elapsed / (centred @ centred)
    offsets = np.abs(elapsed - elapsed.mean() - step * centred)
    standard_error = np.sqrt(np.mean(offsets**2) / (centred @ centred))
    # Errors of at most e in the stamps tilt the line by at most 3 e over its span.
    tolerance = 3 * offsets.max() / places[-1]
    furthest = offsets.max()
    del centred, offsets  # a record may have millions of rows
    digit = _last_digit(stamps, step)
    is_rounded = digit < COARSE * step and furthest <= ROUNDING * digit
    step = _roundest(step, min(4 * standard_error, tolerance))
    # Measured from the median, so that one stray stamp does not count against the others.
    lateness = elapsed / step - places
    del elapsed
    jitter = np.zeros(len(stamps)) if is_rounded else np.abs(lateness - np.median(lateness))
    return Clock(step, float(tolerance), places, jitter)


def usual_step(steps: Array) -> float:
    """The mean of the steps that are neither gaps nor repeats."""
    middle = np.quantile(steps[steps > 0], 0.5, method="lower")
    return float(np.mean(steps[np.abs(steps / middle - 1) < GAP]))


def excess_of_neighbours(steps: Array) -> Array:
    """By which fraction the step before and the step after each are longer than usual, as two rows."""
    excess = steps / usual_step(steps) - 1
    return np.array([np.r_[0, excess[:-1]], np.r_[excess[1:], 0]])


def find_gaps(stamps: Array) -> Array:
    """The indices of the stamps after which rows are missing."""
    if fit_clock(stamps).jitter.max() < EXACT:
        return np.zeros(0, int)
    steps = np.diff(stamps)
    # A stamp that is late or early leaves a long step beside a short one, and no row is missing.
    made_up = np.minimum(excess_of_neighbours(steps).min(axis=0), 0)
    return np.flatnonzero(steps / usual_step(steps) - 1 + made_up > GAP)


def sample_numbers(stamps: Array) -> Array:
    """The place of each stamp on the grid, counting the rows that are missing."""
    steps = np.diff(stamps)
    gaps = find_gaps(stamps)
    counts = np.ones(len(steps), int)
    counts[gaps] = np.rint(steps[gaps] / np.delete(steps, gaps).mean())
    return np.r_[0, np.cumsum(counts)]


def _last_digit(stamps: Array, step: float) -> float:
    """The unit of the last decimal of the stamps; 0 if that is too fine to matter."""
    for exponent in range(int(np.ceil(np.log10(step))), int(np.floor(np.log10(EXACT * step))) - 1, -1):
        units = (stamps - stamps[0]) / 10.0**exponent
        if np.abs(units - np.rint(units)).max() < EXACT:
            return 10.0**exponent
    return 0.0


def _roundest(step: float, tolerance: float) -> float:
    """The period within `tolerance` of `step` that has the fewest digits, itself or as a rate."""
    for digits in range(1, DIGITS):
        for candidate in (float(f"{step:.{digits}g}"), 1 / float(f"{1 / step:.{digits}g}")):
            if abs(candidate - step) <= tolerance + 10.0**-DIGITS * step:
                return candidate
    return float(f"{step:.{DIGITS}g}")
