"""What a controller has to do for a plant: follow the reference, within limits that the samples alone do not set.

The closed-loop error is ``max |T - M| / max |M|`` at the samples, on the plant's fit so that the noise does not count.
It hardly depends on the controller where the plant's gain is low, and not at all above the band. So there are limits:

* ``|K S|`` stays below `max_gain`, or below a multiple of the effort ``|H^-1 M|`` that the reference takes;
* past the bandwidth ``|dH K S|`` stays well below 1, where ``dH`` is the misfit of the data and, above the band, the
  whole plant. By the small-gain theorem no such error can then make the loop unstable;
* the closed-loop poles keep the margins of `pole_margins`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._numerics.linalg.arrays import TINY, Array, abs2, local_maxima, running_mean
from ..._numerics.lti.domain import Domain, to_s_plane
from ..._numerics.lti.feedback import sensitivity, spectral_norms, stacked
from ..._numerics.lti.grid import OVERHANG, frequency_grid
from ..._numerics.lti.realization import Realization
from ..achievability import cancellable_roots, within_reach
from ..ideal import Ideal
from ..plant import DelayPlant, MeasuredPlant, Plant, delayed
from .pole_margins import PoleMargins
from .refinement import GainLimit, Target

# All the constants are empirical.
#: By default ``|K S|`` may be this many times the largest effort within the bandwidth ...
GAIN_RATIO = 30.0
#: ... but no more than this many times the largest at any sample, and no less than twice the effort wherever
HEADROOM = 4.0
#: the reference has this share of its peak.
SIGNIFICANT = 0.2
#: The limit on ``|dH K S|``. It holds where the reference is below it. With ``|T|`` that low, ``|H K|`` is below 0.9.
SMALL_GAIN = 0.45
#: The refinement takes about this many samples, evenly and logarithmically spaced, and so many peaks of the error.
REFINED_SAMPLES, PEAKS = 120, 30
#: A delay is followed this many times past the bandwidth. Further up the loop gain is low, and any all-pass will do.
PAST_BANDWIDTH = 3.0


def bandwidth_of(omega: Array, gain: Array) -> float:
    """The last frequency at which a closed loop has half the power of 1, or of its peak if that is less."""
    level = min(gain.max(), 1.0) / np.sqrt(2)
    return float(max(omega[gain >= level][-1], omega[omega > 0][0]))


@dataclass(frozen=True, eq=False)
class Goal:
    """The `plant` that the controller drives, and its `ideal` controller. Arrays are stacked by frequency."""

    plant: Plant
    ideal: Ideal
    max_gain: float | None

    @property
    def omega(self) -> Array:
        """The frequencies of the samples."""
        return self.ideal.controller.omega

    @cached_property
    def domain(self) -> Domain:
        """The variable in which controllers are refined: ``s`` or ``z - 1``."""
        return Domain(self.plant.period)

    @cached_property
    def H(self) -> Array:
        """The plant's fit."""
        return self.plant.response(self.omega)

    @cached_property
    def M(self) -> Array:
        """The reference."""
        return stacked(self.ideal.reference)

    @cached_property
    def reference_gain(self) -> Array:
        """``|M|``."""
        return spectral_norms(self.M)

    @cached_property
    def bandwidth(self) -> float:
        """That of the reference."""
        return bandwidth_of(self.omega, self.reference_gain)

    def states_needed(self, error: float) -> float:
        """A rough least order for this closed-loop error.

        The ideal controller holds ``(I - M)^-1``, which has a pair of poles for each turn of the phase of ``det M``.
        Without them the loop errs by about ``|M|^2``.
        """
        phase = np.unwrap(np.angle(np.linalg.det(self.M[self.reference_gain**2 > error])))
        return float(np.abs(np.diff(phase)).sum() / np.pi)

    def values(self, controller: Realization, omega: Array) -> Array:
        """Those of a controller in ``s`` or ``z``."""
        return stacked(self.domain.adopt(controller).response(self.domain.points(omega)))

    def closed_loop(self, controller: Realization) -> Array:
        """``T``."""
        return np.eye(self.M.shape[1]) - sensitivity(self.H, self.values(controller, self.omega))

    def errors(self, controller: Realization) -> Array:
        """The closed-loop error at each sample."""
        return spectral_norms(self.closed_loop(controller) - self.M) / self.reference_gain.max()

    def effect_of(self, plant_error: Array) -> Array:
        """The size of ``S dH K S``, by which an error in the plant moves the closed loop."""
        S = np.eye(self.M.shape[1]) - self.M
        return spectral_norms(S @ plant_error @ stacked(self.ideal.controller.values) @ S)

    @cached_property
    def noise(self) -> float:
        """The 95th percentile of the closed-loop error that the noise in the data amounts to."""
        effects = self.effect_of(stacked(self.ideal.plant.values) - self.H)
        return float(np.quantile(effects, 0.95, method="lower") / self.reference_gain.max())

    def target(self, controller: Realization) -> Target:
        """The samples on which to refine this controller."""
        count = len(self.omega)
        places = np.r_[np.linspace(1, count, REFINED_SAMPLES), np.geomspace(1, count, REFINED_SAMPLES // 2)]
        keep = np.union1d(places.round().astype(int) - 1, local_maxima(self.errors(controller))[:PEAKS])
        return Target(self.domain.points(self.omega[keep]), self.H[keep], self.M[keep])

    @cached_property
    def efforts(self) -> Array:
        """``H^-1 M``, which is ``K S`` for the ideal controller."""
        return np.linalg.pinv(self.H, rcond=0) @ self.M

    @cached_property
    def input_sizes(self) -> Array:
        """The largest effort of each of the plant's inputs within the bandwidth."""
        return np.linalg.norm(self.efforts[self.omega <= self.bandwidth], axis=2).max(axis=0) + TINY

    @cached_property
    def _output_sizes(self) -> Array:
        """How far those efforts move each of the plant's outputs at the bandwidth."""
        H = self.H[np.searchsorted(self.omega, self.bandwidth)]
        return np.linalg.norm(H * self.input_sizes, axis=1) + TINY

    @cached_property
    def _gain_weight(self) -> Array:
        """``W`` in ``|W K S| <= 1``. By default each input counts in its own unit."""
        if self.max_gain is not None:
            return np.eye(len(self.input_sizes)) / self.max_gain
        weight = np.diag(1 / self.input_sizes)
        gains = spectral_norms(weight @ self.efforts)
        significant = self.reference_gain >= SIGNIFICANT * self.reference_gain.max()
        return weight / max(min(GAIN_RATIO, HEADROOM * gains.max()), 2 * gains[significant].max())

    def gain_limit(self, controller: Realization, poles: Array) -> GainLimit:
        """The limits on ``K S``, on a grid that resolves it for this controller and these closed-loop `poles`.

        The first weight is that of the gain itself, and the second that of the plant's error. The small-gain theorem
        holds in any units, so for the second each output counts in its own.
        """
        period = self.plant.period
        rates = np.abs(to_s_plane(controller.poles(), period))
        top = np.pi / period if period else max(self.omega[-1], rates.max(initial=0.0)) * 10 ** (OVERHANG - 1)
        # A slow pole that the loop brings can hide a rise of the gain below the band.
        low = self.omega[self.omega > 0][0]
        slowest = np.abs(to_s_plane(poles, period)).min(initial=np.inf)
        omega = frequency_grid(poles, period, (np.clip(slowest / 10, low / 10**OVERHANG, low), top))
        H = self.plant.continued(omega)
        weights = np.array([np.broadcast_to(self._gain_weight, H.shape), self._plant_error(omega, H) / SMALL_GAIN])
        scalings = np.array([np.eye(H.shape[1]), np.diag(self._output_sizes)])
        return GainLimit(self.domain.points(omega), H, weights, scalings)

    def _plant_error(self, omega: Array, H: Array) -> Array:
        """``dH`` over the `_output_sizes` where the reference is small enough to allow its limit, and 0 elsewhere."""
        if not isinstance(self.plant, MeasuredPlant):
            return np.zeros_like(H)
        sizes = self._output_sizes[:, None]
        residual = (stacked(self.ideal.plant.values) - self.H) / sizes
        # The size of the misfit in each input's column. The verdict looks at as many neighbours together.
        misfit = np.sqrt(running_mean(abs2(residual).sum(axis=1).T, 3))
        error = np.array([np.interp(omega, self.omega, column) for column in misfit]).T[:, None] * np.eye(len(misfit))
        if not self.plant.covers_circle:
            error = np.where((omega >= self.plant.band[1])[:, None, None], H / sizes, error)
        return error * (np.interp(omega, self.omega, self.reference_gain) < SMALL_GAIN)[:, None, None]

    @cached_property
    def margins(self) -> PoleMargins:
        """What is asked of the closed-loop poles."""
        plant = self.plant
        top = min(PAST_BANDWIDTH * self.bandwidth, self.omega[-1])
        if isinstance(plant, MeasuredPlant):
            model = delayed(within_reach(plant), plant.delay, top)
        else:
            model = plant.rational(top).model if isinstance(plant, DelayPlant) else plant.model
        roots = cancellable_roots(plant) - (1 if plant.period else 0)
        return PoleMargins(self.domain.adopt(model), roots, self.bandwidth * (plant.period or 1.0), self.domain)
