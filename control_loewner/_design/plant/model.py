"""A plant that is a model, and so holds at every frequency; and what it shares with one that is measured.

A model with delays has its exact response, and a Pade approximant wherever poles are needed.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import ClassVar

import numpy as np

from ..._host import checks, systems
from ..._host.checks import Timebase
from ..._numerics.delay.approximant import approximant, short_approximant
from ..._numerics.delay.lft import Delayed
from ..._numerics.delay.sampling import zoh_with_delays
from ..._numerics.linalg.arrays import TINY, Array
from ..._numerics.lti import descriptor
from ..._numerics.lti.decompose import block_part, time_scale_blocks
from ..._numerics.lti.domain import Domain
from ..._numerics.lti.feedback import stacked
from ..._numerics.lti.grid import frequency_grid
from ..._numerics.lti.hold import pade, pade_order, zoh
from ..._numerics.lti.realization import Realization
from ..._systems.delay import DelaySystem, delayed_model

#: Behind a hold, delays get up to this many states, one a sample. Past that an approximant is smaller; it is exact up
#: to `ALIASES` times the Nyquist frequency (both empirical).
MAX_DELAY_SAMPLES, ALIASES = 300, 20
#: A gain whose logarithmic slope is smaller than this has levelled off (empirical).
LEVEL = 0.2
#: A slope towards DC that falls short of a whole number by no more than this counts as that number (empirical).
SLOPE_SHORTFALL = 0.25


@dataclass(frozen=True, eq=False)
class Block:
    """What both kinds of plant have."""

    model: Realization
    dt: Timebase
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]

    @property
    def period(self) -> float:
        """The sampling period; 0 in continuous time."""
        return checks.period(self.dt)

    @property
    def shape(self) -> tuple[int, int]:
        """Outputs and inputs."""
        return len(self.outputs), len(self.inputs)

    @property
    def order(self) -> int:
        """The number of states, delays not counted."""
        return self.model.order

    @cached_property
    def poles(self) -> Array:
        """Of the model."""
        return self.model.poles()

    def at(self, points: Array) -> Array:
        """The model's values at complex `points`, as (points, outputs, inputs)."""
        return stacked(self.model.response(points))

    def response(self, omega: Array) -> Array:
        """The model's values, as (frequency, outputs, inputs)."""
        return self.at(systems.points_of(omega, self.dt))

    @property
    def low_frequency(self) -> float:
        """A frequency at which the response shows how it behaves towards DC."""
        raise NotImplementedError

    @cached_property
    def low_slopes(self) -> Array:
        """How each singular value grows towards DC: 1 for an integrator, -1 for a zero at DC."""
        return log_slopes(self.response(self.low_frequency * np.array([0.9, 1.1])), 1.1 / 0.9)

    @cached_property
    def integrators(self) -> Array:
        """The number of integrators in the direction of each singular value."""
        return np.floor(self.low_slopes + SLOPE_SHORTFALL).clip(0).astype(int)

    @property
    def has_dc_zero(self) -> bool:
        """Whether some singular value falls towards DC more nearly as ``omega`` than as a constant."""
        return bool(np.any(self.low_slopes <= -0.5))


@dataclass(frozen=True, eq=False)
class ModelPlant(Block):
    """A rational plant, known exactly."""

    delay: ClassVar[float] = 0.0

    @property
    def low_frequency(self) -> float:
        """Far below the slowest pole that is not an integrator."""
        return float(frequency_grid(self.poles, self.period)[0])

    def continued(self, omega: Array, *, may_rise: bool = False) -> Array:
        """The response, which for a model holds everywhere."""
        return self.response(omega)

    def in_timebase(self, dt: Timebase) -> "ModelPlant":
        """The same plant in a compatible time base, which may be more specific than its own."""
        return replace(self, dt=dt)

    def behind_hold(self, dt: float) -> "ModelPlant":
        """The continuous plant as a digital controller sees it."""
        return replace(self, model=zoh(self.model, dt), dt=dt)


@dataclass(frozen=True, eq=False)
class _Approximant(ModelPlant):
    """A rational model in the place of one with delays, which has `undelayed_order` states."""

    undelayed_order: int

    @property
    def order(self) -> int:
        """The number of states, delays not counted."""
        return self.undelayed_order


@dataclass(frozen=True, eq=False)
class DelayPlant(ModelPlant):
    """A continuous plant with delays, known `exact`. Its `model` is an approximant with the same unstable poles."""

    exact: Delayed

    @classmethod
    def of(cls, sys: DelaySystem) -> "DelayPlant":
        """From the user's system."""
        exact = delayed_model(sys)
        return cls(short_approximant(exact), 0, tuple(sys.input_labels), tuple(sys.output_labels), exact)

    @property
    def order(self) -> int:
        """The number of states, delays not counted."""
        return self.exact.core.order

    def at(self, points: Array) -> Array:
        """The exact values at complex `points`, as (points, outputs, inputs)."""
        return stacked(self.exact.response(points))

    def rational(self, top: Array | float) -> ModelPlant:
        """The approximant that is exact up to the frequency `top`, or to one for each delay."""
        return _Approximant(approximant(self.exact, top), self.dt, self.inputs, self.outputs, self.order)

    def behind_hold(self, dt: float) -> ModelPlant:
        """The plant as a digital controller sees it."""
        return ModelPlant(sampled_with_delays(self.exact, dt), dt, self.inputs, self.outputs)


def zeros_of(model: Realization) -> Array:
    """The finite zeros."""
    model = model.balanced()
    return descriptor.invariant_zeros(np.eye(model.order), *model) if model.order else np.zeros(0, complex)


def dc_point(period: float) -> float:
    """The value of ``s`` or ``z`` at DC."""
    return 1.0 if period else 0.0


def time_scale_parts(model: Realization, domain: Domain) -> list[Realization]:
    """The model without its feedthrough, as one term for each time scale, in ``s`` or ``z - 1``."""
    model = domain.adopt(model).balanced()
    return [block_part(model, block) for block in time_scale_blocks(model, domain)]


def delayed(model: Realization, delay: float, top: float) -> Realization:
    """`model` behind the Pade approximant of `delay`, which is exact to about 1e-6 up to the frequency `top`."""
    if not delay:
        return model
    return model.times(_all_pass(delay, pade_order(top * delay), model.D.shape[1]))


def sampled_with_delays(model: Delayed, period: float) -> Realization:
    """The model behind a hold: exactly if that takes few enough states, or by an approximant."""
    sampled = zoh_with_delays(model, period, model.core.order + MAX_DELAY_SAMPLES)
    return zoh(approximant(model, ALIASES * np.pi / period), period) if sampled is None else sampled


@lru_cache(maxsize=16)
def _all_pass(delay: float, order: int, channels: int) -> Realization:
    return pade(delay, order).repeated(channels)


def log_slopes(pair: Array, ratio: float) -> Array:
    """The power with which each singular value falls between two stacked matrices, at frequencies in this `ratio`."""
    first, second = np.linalg.svd(pair, compute_uv=False) + TINY
    return np.log(first / second) / np.log(ratio)
