"""What tuning can be asked for. Each goal is the peak over frequency of one gain of the loop round one plant.

A goal is either a cost, of which the largest is to be made least, or a hard limit, which is scaled so that its peak
must not exceed 1. This is the form of Apkarian, Gahinet and Buhr 2014, "Multi-model, multi-objective tuning of
fixed-structure controllers".
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np
import scipy.optimize

from ..._host import systems
from ..._numerics.hinf.factored import factored
from ..._numerics.hinf.partition import Partition
from ..._numerics.hinf.rows import GeneralisedRows, LoadRows, LoopGainRows, MixedRows, Rows
from ..._numerics.linalg.arrays import TINY, Array
from ..._numerics.lti.grid import find_peaks
from ..loop import Loop
from .envelope import Envelope
from .generalised import GeneralisedPlant
from .guesses import resonances
from .weights import Weight

#: A gain that grows by this factor over two decades towards DC is unbounded. A pole there gives 100, a limit gives 1.
UNBOUNDED = 10
#: Growth is rounding while the gain stays below this fraction of its peak (empirical).
NEGLIGIBLE = 1e-3
#: The response to a load may peak this far above its value at DC before the peak counts (empirical). The zeros of a PID
#: then have a damping ratio of 0.36.
RINGING = 1.5
#: The crossover lies within this share of the bandwidth asked for.
CROSSOVER_TOL = 1e-3
#: So that it crosses 1 and does not just touch it, the loop gain falls there at least as ``omega^-LEAST_SLOPE``, over
#: this factor of frequency on either side (both empirical).
LEAST_SLOPE, CROSSOVER_SPAN = 0.2, 1.05


@dataclass(frozen=True, eq=False)
class Goal:
    """On the plants of an `envelope`. A hard `limit` has the name of the user's argument, and a cost has None."""

    envelope: Envelope
    limit: str | None = field(default=None, kw_only=True)
    #: Whether it holds at all frequencies, and so peaks at the lightly damped poles of the closed loop.
    has_resonances: ClassVar[bool] = True

    def sweep(self, loop: Loop) -> Array:
        """The frequencies at which the goal applies, fine enough to show every peak in this loop."""
        return self.envelope.sweep(loop)

    def rows(self, loop: Loop, omega: Array) -> Rows:
        """The gain at these frequencies, for controllers near that of the `loop`."""
        raise NotImplementedError

    def gains(self, loop: Loop, omega: Array) -> Array:
        """The gain in this loop."""
        return np.exp(self.rows(loop, omega).gains(loop.controller.response(omega)))

    def peaks(self, loop: Loop) -> tuple[Array, float]:
        """The frequencies of the highest peaks, and the height of the highest."""
        omega, heights = find_peaks(lambda omega: self.gains(loop, omega), self.sweep(loop))
        return omega, float(heights.max())


class _WeightedGoal(Goal):
    """A goal whose weight may have integrators."""

    def peaks(self, loop: Loop) -> tuple[Array, float]:
        """The height is infinite if the loop has no zero that cancels an integrator of the weight."""
        omega, highest = super().peaks(loop)
        edge, below = self.gains(loop, self.sweep(loop)[0] * np.array([1, 0.01]))
        if below > UNBOUNDED * edge and below > NEGLIGIBLE * highest:
            return omega, np.inf
        return omega, max(highest, float(below))


@dataclass(frozen=True, eq=False)
class Mixed(_WeightedGoal):
    """The mixed sensitivity of `MixedRows`. With one constant weight it is a limit on ``S`` or on ``K S``."""

    weights: dict[str, Weight]

    def sweep(self, loop: Loop) -> Array:
        """Frequencies that resolve the loop and the weights."""
        return self.envelope.sweep(loop, list(self.weights.values()))

    def rows(self, loop: Loop, omega: Array) -> MixedRows:
        """The gain at these frequencies."""
        weights = {name: weight.at(omega) for name, weight in self.weights.items()}
        return MixedRows(weights=weights, **self.envelope.at(omega))


@dataclass(frozen=True, eq=False)
class Load(_WeightedGoal):
    """``S H / s``, the error after a step at the plant's input; ``S H`` for a controller that is not `integrating`."""

    integrating: bool

    def rows(self, loop: Loop, omega: Array) -> Rows:
        """The gain at these frequencies."""
        weight = 1 / omega if self.integrating else np.ones(len(omega))
        return LoadRows(weights={"w": weight[:, None, None]}, **self.envelope.at(omega))


@dataclass(frozen=True, eq=False)
class IntegralGain(Goal):
    """``1 / ki``, the integral of the error after a unit step at the plant's input, and the limit of `Load` at DC.

    It is read from the controller at a `frequency` far below all its dynamics. For a matrix it is the geometric mean of
    the singular values, whose optimum does not depend on the units of the channels.

    Errors of opposite sign cancel in the integral, so it alone would favour a PID whose lightly damped zeros make the
    loop ring. Where the loop gain is high, `Load` is ``1 / (s K)``. So the peak of that, over `RINGING`, counts too.
    """

    frequency: float
    has_resonances = False

    def sweep(self, loop: Loop) -> Array:
        """The `frequency`, and those above it."""
        omega = self.envelope.sweep(loop)
        return np.r_[self.frequency, omega[omega > 2 * self.frequency]]

    def rows(self, loop: Loop, omega: Array) -> Rows:
        """The gain at these frequencies."""
        size = loop.plant.shape[0]
        identity = np.broadcast_to(np.eye(size), (1, len(omega), size, size))
        points = systems.points_of(omega, loop.plant.dt)
        weight = omega * np.where(omega > 2 * self.frequency, RINGING, 1.0)
        return LoopGainRows(points, identity, {"w": weight[:, None, None]}, (-1 / size,) * size)


@dataclass(frozen=True, eq=False)
class Crossover(Goal):
    """The least singular value of ``H K`` is above 1 up to a `frequency` or, on the `upper` side, below 1 past it.

    A resonance of the plant may lift the gain past 1 again, so the upper side reaches only half way to the first.
    For data it is that of the best fit: no one frequency could be the crossover of all the plants allowed.
    """

    frequency: float
    upper: bool
    has_resonances = False

    def sweep(self, loop: Loop) -> Array:
        """The frequencies on this side."""
        steps = np.geomspace(1 + CROSSOVER_TOL, CROSSOVER_SPAN, 3)
        omega = self.envelope.sweep(loop)
        if self.upper:
            modes = resonances(self.envelope.plant).imag
            reach = min(modes[modes > self.frequency].min(initial=np.inf) / 2, self.envelope.top)
            return np.r_[self.frequency * steps, omega[(omega > self.frequency * CROSSOVER_SPAN) & (omega < reach)]]
        return np.union1d(omega[omega < self.frequency / CROSSOVER_SPAN], self.frequency / steps)

    def rows(self, loop: Loop, omega: Array) -> Rows:
        """The gain at these frequencies."""
        plant = self.envelope.at(omega)
        weight = np.clip(omega / self.frequency, 1 / CROSSOVER_SPAN, CROSSOVER_SPAN) ** LEAST_SLOPE
        powers = (0.0,) * (min(loop.plant.shape) - 1) + (1.0 if self.upper else -1.0,)
        return LoopGainRows(plant["points"], plant["H"][:1], {"w": weight[:, None, None]}, powers)


def crossover(envelope: Envelope, loop: Loop) -> float:
    """The first frequency at which the least singular value of ``H K`` falls through 1; NaN if there is none."""

    def gains(omega: Array) -> Array:
        with np.errstate(invalid="ignore"):
            L = np.nan_to_num(envelope.at(omega)["H"][0] @ loop.controller.response(omega))
        return np.log(np.linalg.svd(L, compute_uv=False)[:, min(loop.plant.shape) - 1] + TINY)

    omega = envelope.sweep(loop)
    high = gains(omega) > 0
    falls = np.flatnonzero(high[:-1] & ~high[1:])
    if not len(falls):
        return np.nan
    low, top = omega[falls[0] : falls[0] + 2]
    return float(scipy.optimize.brentq(lambda at: gains(np.array([at]))[0], low, top, xtol=1e-6 * low))


@dataclass(frozen=True, eq=False)
class Norm(Goal):
    """From ``w`` to ``z`` of a `generalised` plant. The envelope is that of ``-P22``, since ``u = K y``."""

    generalised: GeneralisedPlant
    #: The responses of the latest loop and of its controller, which a round asks for at every step.
    _latest: dict[Loop, tuple[Callable[[Array], Array], ...]] = field(default_factory=dict, init=False)

    @cached_property
    def _tapped(self) -> Partition:
        """The plant with one more disturbance, which adds to ``u``, and with ``y`` as one more error."""
        A, _, B2, _, C2, _, D12, D21, D22 = self.generalised.matrices
        _, B, C, D = self.generalised.matrices.joined()
        return Partition(A, B, B2, C, C2, D, np.vstack([D12, D22]), np.hstack([D21, D22]), D22)

    def rows(self, loop: Loop, omega: Array) -> Rows:
        """The gain at these frequencies, for controllers near that of the `loop`."""
        if loop not in self._latest:
            self._latest.clear()
            self._latest[loop] = factored(self._tapped.closed(loop.controller.model)), factored(loop.controller.model)
        points = systems.points_of(omega, loop.plant.dt)
        P, K0 = (response(points) for response in self._latest[loop])
        z, w = self.generalised.matrices.D11.shape
        weights = {"P11": P[:, :z, :w], "P12": P[:, :z, w:], "P21": P[:, z:, :w], "K0": K0}
        return GeneralisedRows(points, -P[None, :, z:, w:], weights)

    def peaks(self, loop: Loop) -> tuple[Array, float]:
        """Those of the exact norm. The ends of the sweep stand for DC and infinity."""
        omega, heights = self.generalised.peaks(loop.controller.model)
        return np.clip(omega, *self.sweep(loop)[[0, -1]]), float(heights[0])
