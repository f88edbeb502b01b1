"""A discrete generalised plant as a continuous one with the same gains.

The Tustin map ``w = (z - 1) / (z + 1)`` takes the unit disk to the left half plane, so it keeps stability and the norm.
It sends a pole at ``z = -1`` to infinity. Such a pole is first moved by a static gain, ``u = K0 y + v``, which is then
added to the controller.
"""

from dataclasses import dataclass

import numpy as np

from ..linalg.arrays import Array, power_of_two
from ..lti.domain import Domain, tustin_map
from ..lti.realization import Realization
from .central import behind_feedthrough
from .partition import Partition

#: A pole this close to -1 is moved (empirical).
NEAR_NYQUIST = 1e-4
#: The gain that moves it makes the loop gain about 1 at this point (empirical).
PROBE = np.array([-1.1 + 0.3j])


@dataclass(frozen=True, eq=False)
class Tustin:
    """The continuous `plant`, and what was taken out of the discrete one: its `D22`, and the static `gain`."""

    plant: Partition
    D22: Array
    gain: Array

    @classmethod
    def of(cls, discrete: Partition) -> "Tustin":
        """From a plant in ``z``."""
        A, B1, B2, C1, C2, D11, D12, D21, D22 = discrete
        K = _moving_gain(discrete) if np.any(np.abs(np.linalg.eigvals(A) + 1) < NEAR_NYQUIST) else 0 * D22.T
        moved = Partition(
            A + B2 @ K @ C2, B1 + B2 @ K @ D21, B2, C1 + D12 @ K @ C2, C2, D11 + D12 @ K @ D21, D12, D21, 0 * D22
        )
        model = tustin_map(Domain(1.0).adopt(moved.joined()).balanced())
        return cls(Partition.of(model, *D22.shape), D22, K)

    def restored(self, controller: Realization) -> Realization:
        """The controller in ``z``. One that would not be causal raises `LinAlgError`."""
        discrete = Domain(1.0).restore(tustin_map(controller.balanced(), inverse=True))
        return behind_feedthrough(discrete._replace(D=discrete.D + self.gain), self.D22)


def _moving_gain(P: Partition) -> Array:
    """A random gain, which moves every pole that any gain can move."""
    sizes = np.abs(Realization(P.A, P.B2, P.C2, 0 * P.D22).response(PROBE)[..., 0])
    rows = power_of_two(sizes.max(axis=1))
    columns = power_of_two((sizes / rows[:, None]).max(axis=0))
    return np.random.default_rng(0).uniform(0.5, 1, sizes.T.shape) / columns[:, None] / rows
