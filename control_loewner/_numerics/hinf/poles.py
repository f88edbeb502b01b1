"""The poles of the loop ``u = -K y`` as functions of the controller, and a price on those near the boundary.

A controller with states is the static gain ``Theta = [[A, B], [C, D]]`` on an augmented plant, so the closed loop's
state matrix changes by ``B dTheta C``. A simple eigenvalue with the left and right vectors ``w`` and ``v``, scaled so
that ``w v = 1``, then changes by ``w B dTheta C v``.

A norm does not see a pole that a zero cancels, so its minimum often has one on the very boundary: an integral gain
that tends to 0, an undamped mode that is cancelled, a spare state. `Margin` is a logarithmic barrier against that.
Unlike a constraint it can always be met, also by a plant with a slow pole that no controller moves.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..linalg.arrays import EPS, TINY, Array
from ..lti.domain import to_s_plane
from ..lti.realization import Realization
from .partition import Partition

#: A closed-loop pole is clear of the boundary if it has this damping ratio, and decays at this share of the loop's
#: crossover frequency besides (both empirical).
CLEAR_DAMPING, CLEAR_DECAY = 0.02, 0.01
#: Near a stable root of the plant it is enough to decay at `KEPT` times its rate, plus `AWAY` times the distance from
#: it (both empirical).
KEPT, AWAY = 0.5, 0.1
#: The step of a forward difference, relative to the size of the variable: near the root of eps.
DIFFERENCE_STEP = 1e-7


def gain_matrix(controller: Realization) -> Array:
    """``Theta``."""
    A, B, C, D = controller
    return np.vstack([np.hstack([A, B]), np.hstack([C, D])])


def decay_near_roots(poles: Array, roots: Array, decays: Array) -> Array:
    """The decay that is enough for each of the `poles`, given stable `roots` of the plant that may stay in the loop."""
    return np.min(KEPT * decays + AWAY * np.abs(poles[:, None] - roots), axis=1, initial=np.inf)


class LoopPoles:
    """The closed-loop poles round one rational plant, in the ``s`` plane. An ill-posed loop raises `LinAlgError`."""

    def __init__(self, plant: Realization, period: float) -> None:
        A, B, C, D = plant.balanced()
        self._plant = Partition(A, B[:, :0], B, C[:0], -C, D[:0, :0], D[:0], D[:, :0], -D)
        self._period = period
        self._augmented: dict[int, Partition] = {}

    def poles(self, controller: Realization) -> Array:
        """With this controller."""
        return to_s_plane(np.linalg.eigvals(self._closed(controller)[0]).astype(complex), self._period)

    def gradients(self, controller: Realization) -> tuple[Array, Array]:
        """The eigenvalues of the loop, in the plant's own variable, and for each its gradient by ``Theta``."""
        A, B, C = self._closed(controller)
        poles, right = np.linalg.eig(A)
        try:
            left = np.linalg.inv(right)
        except np.linalg.LinAlgError:
            left = np.linalg.pinv(right)
        return poles, (left @ B)[:, :, None] * (C @ right).T[:, None, :]

    def slopes(self, controller: Realization, changes: Array) -> tuple[Array, Array]:
        """The poles, and as (poles, changes) their derivatives along these `changes` of ``Theta``."""
        poles, gradients = self.gradients(controller)
        slopes = gradients.reshape(len(poles), changes[0].size) @ changes.reshape(len(changes), -1).T
        if self._period:
            slopes = slopes / (self._period * np.where(poles == 0, EPS, poles))[:, None]
        return to_s_plane(poles.astype(complex), self._period), np.where(np.isfinite(slopes), slopes, 0)

    def _closed(self, controller: Realization) -> tuple[Array, Array, Array]:
        """The closed loop's state matrix, and the factors ``B`` and ``C`` of its change."""
        if controller.order not in self._augmented:
            self._augmented[controller.order] = self._plant.augmented(controller.order)
        P = self._augmented[controller.order]
        theta = gain_matrix(controller)
        if not P.D22.any():
            return P.A + P.B2 @ theta @ P.C2, P.B2, P.C2
        inverse = np.linalg.inv(np.eye(len(P.D22)) - P.D22 @ theta)
        C = inverse @ P.C2
        return P.A + P.B2 @ theta @ C, P.B2 + P.B2 @ theta @ inverse @ P.D22, C


@dataclass(frozen=True, eq=False)
class Margin:
    """The price ``weight sum log(wanted / decay)^2`` over the closed-loop poles that decay more slowly than wanted."""

    weight: float
    crossover: float
    #: The poles that the plant is known to have, in the ``s`` plane.
    plant_poles: Array

    def price(self, poles: Array) -> float:
        """Of stable poles."""
        return float(self._prices(poles).sum())

    def slopes(self, poles: Array) -> Array:
        """For each pole the factor ``g`` with which the price changes by ``Re(g dpole)``."""
        steps = DIFFERENCE_STEP * np.abs(poles.real) + TINY
        prices = self._prices(poles)
        return (prices - self._prices(poles - steps) + 1j * (prices - self._prices(poles + 1j * steps))) / steps

    @cached_property
    def _stable(self) -> Array:
        """The plant's poles that are stable by more than their rounding."""
        poles = self.plant_poles
        rounding = np.sqrt(EPS) * np.maximum(np.abs(poles), self.crossover)
        return poles[-poles.real > rounding]

    def _prices(self, poles: Array) -> Array:
        wanted = CLEAR_DECAY * self.crossover + CLEAR_DAMPING * np.abs(poles)
        wanted = np.minimum(wanted, decay_near_roots(poles, self._stable, -self._stable.real))
        decay = np.clip(-poles.real, EPS * wanted, wanted)
        return self.weight * np.log(wanted / decay) ** 2
