"""How far the poles of a loop have to stay from the stability boundary, and how the controller moves them.

A controller that cancels a pole or a zero of the plant leaves it as a pole of the closed loop, where no reference shows
it. That is harmless if the root is surely stable. Every other closed-loop pole needs a least damping.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._numerics.hinf.poles import LoopPoles, decay_near_roots
from ..._numerics.linalg.arrays import EPS, Array
from ..._numerics.lti.domain import Domain
from ..._numerics.lti.realization import Realization

#: The damping ratio asked of a closed-loop pole; below the bandwidth, its margin over the bandwidth (empirical).
MIN_DAMPING = 0.01


@dataclass(frozen=True, eq=False)
class PoleMargins:
    """The loop round `plant`, whose `cancellable` roots may stay. All is in the variable of `domain`."""

    plant: Realization
    cancellable: Array
    bandwidth: float
    domain: Domain

    @cached_property
    def _loop(self) -> LoopPoles:
        # With no period, its poles stay in the variable of the domain.
        return LoopPoles(self.plant, 0.0)

    def shortfalls(self, controller: Realization) -> Array:
        """For each closed-loop pole, the share of the margin asked for that it lacks. Above 1 it is unstable."""
        return self._shortfalls(self._loop.poles(controller))[0]

    def linearised(self, controller: Realization) -> tuple[Array, Array]:
        """The positive `shortfalls`, and their gradients with respect to the controller's ``[[A, B], [C, D]]``."""
        poles, gradients = self._loop.gradients(controller)
        shortfalls, asked = self._shortfalls(poles)
        short = shortfalls > 0
        if not np.all(np.abs(gradients[short]) < 1 / EPS**2):
            raise np.linalg.LinAlgError("a defective pole has no gradient")
        outward = self.domain.outward(poles[short]).conj() / asked[short]
        return shortfalls[short], (outward[:, None, None] * gradients[short]).real

    def _shortfalls(self, poles: Array) -> tuple[Array, Array]:
        """The shortfalls, and the margins that they are shares of."""
        damped = MIN_DAMPING * np.maximum(np.abs(poles), self.bandwidth)
        asked = np.minimum(damped, decay_near_roots(poles, self.cancellable, self.domain.margin(self.cancellable)))
        return 1 - self.domain.margin(poles) / asked, asked
