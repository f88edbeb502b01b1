"""Where the search starts: gains that invert the plant at each of several crossover frequencies."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..._numerics.linalg.arrays import TINY, Array
from ..._numerics.lti.domain import to_s_plane
from ..._numerics.lti.feedback import spectral_norms
from ..._numerics.lti.grid import OVERHANG, SHARP, frequency_grid
from ..plant import MeasuredPlant, Plant
from .structures import Guess

# All the constants are empirical.
#: The least and the greatest number of crossovers guessed at, and their number in a decade.
FEWEST, MOST, DENSITY = 14, 40, 3
#: The guesses are spaced from the plant's poles, and one could fall on an undamped pole, where the plant is infinite.
#: They are moved by this factor; any that is near 1 and not a round number would do.
OFF_POLES = 1.0123
#: A guess does not invert the directions in which the plant's gain is below this fraction of its largest.
WEAK_DIRECTION = 1e-6
#: No pole of the controller is faster than this many times the top of the `band`.
FASTEST = 100.0


def band(plants: Sequence[Plant], corners: Array) -> tuple[float, float]:
    """Where a crossover may lie: in the band of data, or within a decade of the plants' poles and of the `corners`."""
    if bands := [plant.band for plant in plants if isinstance(plant, MeasuredPlant)]:
        return 2 * min(low for low, _ in bands), min(high for _, high in bands)
    period = plants[0].period
    corners = np.exp(-corners * period) if period else -corners
    omega = frequency_grid(np.concatenate([corners, *(plant.poles for plant in plants)]), period)
    trim = 10 ** (OVERHANG - 1)
    return omega[0] * trim, omega[-1] if period else omega[-1] / trim


def crossovers(low: float, high: float) -> Array:
    """Those to guess at in this `band`."""
    count = int(np.clip(DENSITY * np.log10(high / low), FEWEST, MOST))
    return np.geomspace(low, high / 2, count) * OFF_POLES


def guesses(plant: Plant, omega: Array, values: Array | None = None) -> Iterator[Guess]:
    """At each crossover, the real gains of either sign that invert the plant there and, if MIMO, at the first one.

    Other stacked `values` may stand for the plant's.
    """
    values = plant.response(omega) if values is None else values
    modes = resonances(plant)
    for crossover, value in zip(omega, values, strict=True):
        if not (np.isfinite(value).all() and value.any()):
            continue
        outputs, inputs = _units(value)
        units = np.outer(outputs, inputs)
        sizes = 1 / units.T
        for inverted in [value] if value.size == 1 else [value, np.nan_to_num(values[0])]:
            inverted = inverted / units
            # Turned so that its largest entry is real, the matrix loses least when its imaginary part is dropped.
            largest = inverted.flat[np.argmax(np.abs(inverted))]
            gain = np.linalg.pinv((inverted / np.exp(1j * np.angle(largest))).real, WEAK_DIRECTION)
            gain = gain / (np.linalg.norm(value / units @ gain, 2) or 1.0)
            for sign in (1, -1) if gain.any() else ():
                own = modes[np.abs(modes) > crossover]
                yield Guess(sign * gain * sizes, crossover, np.abs(gain).max() * sizes, value, own)


def scattered(guessed: Sequence[Guess]) -> Iterator[Guess]:
    """Each guess and, if MIMO, one with a random gain of its size: the inverse says little of a generalised plant."""
    rng = np.random.default_rng(0)
    for guess in guessed:
        yield guess
        if guess.gain.size > 1:
            yield replace(guess, gain=guess.sizes * rng.normal(size=guess.sizes.shape))


def _units(value: Array) -> tuple[Array, Array]:
    """Sizes of the outputs and of the inputs, in which each row and each column of `value` has a largest entry of 1."""
    sizes = np.abs(value)
    outputs = sizes.max(axis=1)
    outputs[outputs < TINY] = outputs.max()
    inputs = (sizes / outputs[:, None]).max(axis=0)
    inputs[inputs < TINY] = 1.0
    return outputs, inputs


def resonances(plant: Plant) -> Array:
    """The lightly damped poles in the ``s`` plane, those at which the gain is highest first."""
    poles = to_s_plane(plant.poles, plant.period)
    poles = poles[poles.imag > SHARP / 2 * np.abs(poles.real)]
    if isinstance(plant, MeasuredPlant):
        poles = poles[poles.imag < plant.band[1]]
    return poles[np.argsort(-spectral_norms(plant.response(poles.imag)), kind="stable")]
