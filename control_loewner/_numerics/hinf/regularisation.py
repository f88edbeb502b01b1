"""A continuous generalised plant in the form that the Riccati formulae need: evenly scaled, and regular.

A singular one gets small further terms:

    effort        u joins the errors z             if D12 lacks rank or P12 has a zero on the axis
    noise         is added to y                    the same for D21 and P21
    output        y joins the errors z             if z may not see a pole on the axis
    disturbance   is added to u                    if w may not excite one

The plant is stabilisable from ``u`` and detectable from ``y``, so those terms reach every pole that matters, in any
realisation. The closed loop as posed is a block of the regularised one, so its norm is no larger.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..linalg.arrays import Array, evened, power_of_two
from ..lti.decompose import split_by_stability
from ..lti.domain import Domain
from ..lti.feedback import spectral_norms, stacked
from ..lti.realization import Realization
from ..lti.zeros import invariant_zeros
from .partition import Partition

# All the constants are empirical.
#: The point at which gains are measured, in the frequency unit. It is off the axis, and so off any undamped pole.
PROBE = np.array([0.3 + 1j])
#: A feedthrough below this fraction of the gain at the `PROBE` counts as none.
MIN_FEEDTHROUGH = 1e-6
#: Corners are sought at these multiples of the middle of the poles.
CORNER_SEARCH = np.logspace(-12, 12, 49)
#: A zero lies on the axis if it is this close to it, relative to its size or to the slowest pole.
ON_AXIS = 1e-6


class Terms(NamedTuple):
    """The size of each regularising term, relative to the plant's own gains."""

    effort: float = 0.0
    noise: float = 0.0
    output: float = 0.0
    disturbance: float = 0.0

    def times(self, factor: float) -> "Terms":
        """Every term multiplied."""
        return Terms(*(factor * size for size in self))


@dataclass(frozen=True, eq=False)
class Problem:
    """A continuous `plant` in the frequency unit of `domain`, whose ``P12`` and ``P21`` have unit gain at the `PROBE`.

    Its ``u`` and ``y`` are in the units `controls` and `measurements`. `level` is the gamma of a loop gain of 1, and
    `needed` has a 1 for each term that makes the problem regular.
    """

    plant: Partition
    domain: Domain
    controls: Array
    measurements: Array
    level: float
    needed: Terms

    @classmethod
    def of(cls, plant: Partition, unit: float | None = None) -> "Problem":
        """From a continuous plant. The frequency `unit` is by default its `typical_frequency`."""
        nmeas, ncon = plant.D22.shape
        model = plant.joined().balanced()
        domain = Domain.around(np.array([unit or typical_frequency(plant)]), 0.0)
        model = domain.adopt(model)
        gains = Partition.of(Realization.static(np.abs(model.response(PROBE)[..., 0])), nmeas, ncon)
        controls = 1 / power_of_two(np.linalg.norm(gains.D12, axis=0))
        measurements = 1 / power_of_two(np.linalg.norm(gains.D21, axis=1))
        loop_gain = np.linalg.norm(measurements[:, None] * gains.D22 * controls)
        level = float(1 / loop_gain if loop_gain else np.linalg.norm(gains.D11) or 1.0)
        scaled = Partition.of(model, nmeas, ncon).in_units(np.diag(controls), np.diag(measurements))
        model = scaled.joined().balanced(speed=1.0)
        plant = Partition.of(Realization(model.A, *evened(model.B, model.C), model.D), nmeas, ncon)

        effort, output = _needed_errors(plant)
        noise, disturbance = _needed_errors(plant.transpose())
        needed = Terms(effort, noise, output, disturbance)
        return cls(plant, domain, controls, measurements, level, needed)

    def regularised(self, terms: Terms) -> Partition:
        """The plant with these terms."""
        plant = _with_errors(self.plant, terms.effort, terms.output * self.level)
        return _with_errors(plant.transpose(), terms.noise, terms.disturbance * self.level).transpose()

    def restored(self, controller: Realization) -> Realization:
        """The controller for the plant in its own units."""
        return self.domain.restore(controller.scaled(self.controls, self.measurements))


def typical_frequency(plant: Partition) -> float:
    """Where the closed loop is likely to have its poles.

    That is where ``P11`` levels off to its feedthrough, as a weight on the sensitivity does at the crossover. Failing
    that it is where ``P12`` and ``P21`` do, past which control does not pay, and else in the middle of the poles.
    """
    A, B1, B2, C1, C2, D11, D12, D21, _ = plant
    middle = Domain.around(_rates(plant), 0.0).scale
    omega = middle * CORNER_SEARCH

    def corner(B: Array, C: Array, D: Array) -> list[float]:
        if not D.any():
            return []
        gains = spectral_norms(stacked(Realization(A, B, C, 0 * D).response(PROBE * omega)))
        return list(omega[gains > np.linalg.norm(D, 2)][-1:])

    corners = corner(B1, C1, D11) or corner(B2, C1, D12) + corner(B1, C2, D21) or [middle]
    return Domain.around(np.array(corners), 0.0).scale


def _rates(P: Partition) -> Array:
    """The moduli of the poles, those of integrators exactly 0."""
    split = split_by_stability(P.joined().balanced(), Domain())
    return np.abs(np.concatenate([part.poles() for part in split]))


def _needed_errors(P: Partition) -> tuple[float, float]:
    """A 1 for the effort if ``P12`` loses rank on the axis or at infinity, and for the output if it may hide a pole."""
    rates = _rates(P)
    slowest = rates[rates > 0].min(initial=1.0)

    def zeros_on_axis(model: Realization) -> int:
        zeros = invariant_zeros(np.eye(model.order), *model)
        return int(np.sum(np.abs(zeros.real) <= ON_AXIS * np.maximum(np.abs(zeros), slowest)))

    # An error that no control reaches has no say in the zeros, and no scale in which to find them.
    reached = Realization(P.A, P.B2, P.C1, P.D12).response(PROBE).any(axis=(1, 2))
    P12 = Realization(P.A, P.B2, P.C1[reached], P.D12[reached])
    undamped = split_by_stability(P.joined(), Domain()).marginal.order > 0
    if np.linalg.matrix_rank(P.D12, MIN_FEEDTHROUGH) < P.D12.shape[1]:
        return 1.0, float(undamped)
    # The poles that z does not see are zeros of this realisation, but not of a minimal one.
    count = zeros_on_axis(P12)
    return float(count and zeros_on_axis(P12.minimal()) > 0), float(count and undamped)


def _with_errors(P: Partition, effort: float, output: float) -> Partition:
    """The plant with ``effort u`` and ``output C2 x`` as further errors."""
    nmeas, ncon = P.D22.shape
    return P._replace(
        C1=np.vstack([P.C1, np.zeros((ncon, len(P.A))), output * P.C2]),
        D11=np.pad(P.D11, ((0, ncon + nmeas), (0, 0))),
        D12=np.vstack([P.D12, effort * np.eye(ncon), np.zeros((nmeas, ncon))]),
    )
