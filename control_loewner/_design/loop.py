"""The loop ``u = K (r - y)`` round a plant, with the loop gain ``L = H K`` and the sensitivity ``S = (I + L)^-1``.

Stability depends on ``det(I + H K) = det(I + K H)``, in which plant and controller have the same role. So the
controller is held as a `Plant` too, and a loop is a `MeasuredLoop` as soon as either of the two is data. Otherwise
it is a `ModelLoop`, and a `DelayLoop` if either has delays.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from .._numerics.delay.approximant import SHORT_LAG, approximant, critical_frequencies, ripple_grid
from .._numerics.delay.lft import Delayed
from .._numerics.linalg.arrays import Array
from .._numerics.lti.feedback import closed_loop, eigenvalue_moduli, sensitivity, stacked
from .._numerics.lti.grid import frequency_grid
from .._numerics.lti.realization import Realization
from .plant import DelayPlant, MeasuredPlant, ModelPlant, Plant, delayed

#: Loop gains that are safely below and safely above 1 (empirical).
LOW_GAIN, HIGH_GAIN = 0.9, 1.5
#: Frequencies this close, relatively, are one (empirical).
SAME_FREQUENCY = 1e-9


@dataclass(frozen=True, eq=False)
class _Loop:
    """What both kinds of loop have. Plant and controller are in one time base."""

    plant: Plant
    controller: Plant

    @property
    def period(self) -> float:
        """The sampling period; 0 in continuous time."""
        return self.plant.period

    @property
    def delay(self) -> float:
        """The delay round the loop that the two models leave out."""
        return self.plant.delay + self.controller.delay

    @property
    def max_frequency(self) -> float:
        """The frequency up to which the phase of the loop gain matters."""
        return np.inf

    def is_known_at(self, omega: Array) -> Array:
        """Which of these frequencies lie up to the Nyquist frequency, and between the samples of any data."""
        known = omega * self.period <= np.pi * (1 + SAME_FREQUENCY)
        for part in (self.plant, self.controller):
            if isinstance(part, MeasuredPlant):
                first, last = part.samples.omega[[0, -1]]
                known &= (omega >= first * (1 - SAME_FREQUENCY)) & (omega <= last * (1 + SAME_FREQUENCY))
        return known

    def response(self, omega: Array) -> Array:
        """``L``, as (frequency, outputs, outputs)."""
        with np.errstate(invalid="ignore"):
            return self.plant.response(omega) @ self.controller.response(omega)

    def gains(self, omega: Array) -> Array:
        """The moduli of the eigenvalues of ``L``, as (frequency, outputs), largest first."""
        return eigenvalue_moduli(self.response(omega))

    def sensitivity(self, omega: Array) -> Array:
        """``S``, as (frequency, outputs, outputs)."""
        with np.errstate(invalid="ignore"):
            return sensitivity(self.plant.response(omega), self.controller.response(omega))

    def closed(self, top: float = 0.0) -> Realization:
        """``I - S`` with every state, its delay exact up to `max_frequency` and `top`; `LinAlgError` if ill posed."""
        plant = delayed(self.plant.model, self.delay, max(self.max_frequency, top))
        return closed_loop(plant, self.controller.model)

    @cached_property
    def poles(self) -> Array:
        """Of the closed loop; none if it is ill posed."""
        try:
            return self.closed().balanced().poles()
        except np.linalg.LinAlgError:
            return np.zeros(0, complex)


@dataclass(frozen=True, eq=False)
class ModelLoop(_Loop):
    """A loop of two models."""

    def frequencies(self, *others: Array) -> Array:
        """A grid that resolves the plant, the closed loop, and responses with these `others` poles."""
        return frequency_grid(np.concatenate([self.poles, self.plant.poles, *others]), self.period)


@dataclass(frozen=True, eq=False)
class DelayLoop(ModelLoop):
    """A loop of two models, one or both with delays. Its responses are exact, and its `poles` an approximant's."""

    @cached_property
    def exact(self) -> Delayed:
        """``I - S``, the plant's delays first; `LinAlgError` if ill posed."""
        plant, controller = (
            part.exact if isinstance(part, DelayPlant) else Delayed.rational(part.model)
            for part in (self.plant, self.controller)
        )
        return plant.times(controller).closed(-np.eye(self.plant.shape[0]))

    @cached_property
    def lags(self) -> Array:
        """For each delay, the radians up to which its phase matters for stability."""
        return critical_frequencies(self.exact) * self.exact.delays

    def rational(self, most: float) -> ModelLoop:
        """The loop of approximants that follow the `lags`, up to `most` radians."""
        tops = np.minimum(self.lags, most) / self.exact.delays
        in_plant = len(self.plant.exact.delays) if isinstance(self.plant, DelayPlant) else 0
        return ModelLoop(_rational(self.plant, tops[:in_plant]), _rational(self.controller, tops[in_plant:]))

    def closed(self, top: float = 0.0) -> Realization:
        """``I - S`` with the delays exact up to `top`, and over their `lags` if those are short."""
        return approximant(self.exact, np.maximum(np.minimum(self.lags, SHORT_LAG) / self.exact.delays, top))

    def frequencies(self, *others: Array) -> Array:
        """A grid that also follows the phase of the delays."""
        delays = [part.exact.delays for part in (self.plant, self.controller) if isinstance(part, DelayPlant)]
        return np.union1d(super().frequencies(*others), ripple_grid(np.concatenate(delays)))


def _rational(part: Plant, top: Array | float) -> Plant:
    return part.rational(top) if isinstance(part, DelayPlant) else part


@dataclass(frozen=True, eq=False)
class MeasuredLoop(_Loop):
    """A loop in which the plant, the controller or both are data."""

    @cached_property
    def measured(self) -> tuple[MeasuredPlant, ...]:
        """Those of plant and controller that are data."""
        return tuple(part for part in (self.plant, self.controller) if isinstance(part, MeasuredPlant))

    @cached_property
    def band(self) -> tuple[float, float]:
        """The frequencies between which both parts are known."""
        return max(part.band[0] for part in self.measured), min(part.band[1] for part in self.measured)

    @property
    def covers_circle(self) -> bool:
        """Whether discrete data leaves nothing above the band."""
        return all(part.covers_circle for part in self.measured)

    @cached_property
    def max_frequency(self) -> float:
        """The top of the band or, to keep the approximant of a delay small, where the loop gain has become low."""
        if not self.delay:
            return self.band[1]
        if isinstance(self.plant, MeasuredPlant) and isinstance(self.controller, ModelPlant):
            omega = self.plant.samples.omega
            with np.errstate(invalid="ignore"):
                gains = eigenvalue_moduli(self.plant.at_samples @ self.controller.response(omega))
        else:
            # One part may have a resonance between the samples of the other.
            omega = frequency_grid(np.r_[self.plant.poles, self.controller.poles], self.period, self.band)
            gains = self.gains(omega)
        last_high = np.flatnonzero(gains[:, 0] > LOW_GAIN / 2).max(initial=0)
        return float(omega[min(last_high + 1, len(omega) - 1)])

    def measured_response(self, part: MeasuredPlant) -> Array:
        """``L`` at the frequencies of this `part`, with its samples in the place of its fit."""
        values = stacked(part.samples.values)
        with np.errstate(invalid="ignore"):
            if part is self.plant:
                return values @ self.controller.response(part.samples.omega)
            return self.plant.response(part.samples.omega) @ values

    def frequencies(self, *others: Array) -> Array:
        """A grid in the band that resolves the plant, the closed loop, and responses with these `others` poles."""
        return frequency_grid(np.concatenate([self.poles, self.plant.poles, *others]), self.period, self.band)


Loop: TypeAlias = ModelLoop | MeasuredLoop


def close_loop(plant: Plant, controller: Plant | Realization) -> Loop:
    """The loop of the right kind. A controller given as matrices is in the plant's time base."""
    if isinstance(controller, Realization):
        controller = ModelPlant(controller, plant.dt, plant.outputs, plant.inputs)
    parts = plant, controller
    if tops := [part.band[1] for part in parts if isinstance(part, MeasuredPlant)]:
        return MeasuredLoop(_rational(plant, tops[0]), _rational(controller, tops[0]))
    return DelayLoop(*parts) if any(isinstance(part, DelayPlant) for part in parts) else ModelLoop(*parts)
