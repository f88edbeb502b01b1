"""How far the poles of a loop have to stay from the stability boundary, and how the controller moves them.

A controller that cancels a pole or a zero of the plant leaves it as a pole of the closed loop, where no reference shows
it. That is harmless if the root is surely stable. Every other closed-loop pole needs a least damping.

A simple eigenvalue with the right and left eigenvectors ``v`` and ``w``, scaled to ``w v = 1``, moves by ``w dA v``.
The closed loop's ``dA`` is linear in the change of the controller's matrix ``[[A, B], [C, D]]``.
"""

from dataclasses import dataclass

import numpy as np

from ..._numerics.linalg.arrays import EPS, Array
from ..._numerics.lti.domain import Domain
from ..._numerics.lti.feedback import closed_loop
from ..._numerics.lti.realization import Realization

#: The damping ratio asked of a closed-loop pole; below the bandwidth, its margin over the bandwidth (empirical).
MIN_DAMPING = 0.01
#: Away from a root that may be cancelled, the margin asked for grows by this share of the distance (empirical).
GROWTH = 0.1


@dataclass(frozen=True, eq=False)
class PoleMargins:
    """The loop round `plant`, whose `cancellable` roots may stay. All is in the variable of `domain`."""

    plant: Realization
    cancellable: Array
    bandwidth: float
    domain: Domain

    def shortfalls(self, controller: Realization) -> Array:
        """For each closed-loop pole, the share of the margin asked for that it lacks. Above 1 it is unstable."""
        return self._shortfalls(closed_loop(self.plant, controller).poles())[0]

    def linearised(self, controller: Realization) -> tuple[Array, Array]:
        """The positive `shortfalls`, and their gradients with respect to the controller's ``[[A, B], [C, D]]``."""
        poles, right = np.linalg.eig(closed_loop(self.plant, controller).A)
        shortfalls, asked = self._shortfalls(poles)
        short = shortfalls > 0
        left = np.linalg.inv(right)[short]
        if np.abs(left).max(initial=0.0) > 1 / EPS:
            raise np.linalg.LinAlgError("a defective pole has no gradient")
        right = right.T[short]
        _, B, C, D = self.plant
        own = np.s_[:, self.plant.order :]
        of_plant = np.s_[:, : self.plant.order]
        # The control error in each mode, and how much a disturbance of the control signal excites that mode.
        error = -(right[of_plant] @ C.T + right[own] @ (D @ controller.C).T)
        error = error @ np.linalg.inv(np.eye(len(D)) + D @ controller.D).T
        drive = (left[of_plant] @ B - left[own] @ controller.B @ D) @ np.linalg.inv(np.eye(len(D)) + controller.D @ D)
        moves = np.hstack([left[own], drive])[:, :, None] * np.hstack([right[own], error])[:, None, :]
        outward = self.domain.outward(poles[short]).conj() / asked[short]
        return shortfalls[short], (outward[:, None, None] * moves).real

    def _shortfalls(self, poles: Array) -> tuple[Array, Array]:
        """The shortfalls, and the margins that they are shares of."""
        # A root may lose half its margin.
        near_roots = self.domain.margin(self.cancellable) / 2 + GROWTH * np.abs(poles[:, None] - self.cancellable)
        damped = MIN_DAMPING * np.maximum(np.abs(poles), self.bandwidth)
        asked = np.minimum(damped, near_roots.min(axis=1, initial=np.inf))
        return 1 - self.domain.margin(poles) / asked, asked
