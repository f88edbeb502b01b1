"""Controllers of low order from one of full order, as starts for tuning.

The controller's states are balanced with its blocks of the closed loop's Gramians, which exist also if it is unstable
by itself. The weakest states are then held at their steady state. That keeps the gain at DC, and turns the very fast
pole of a nearly optimal controller into a direct term.
"""

import numpy as np
import scipy.linalg

from ..linalg.arrays import EPS, TINY, Array
from ..lti.realization import Realization
from .partition import Partition


def reduced(plant: Partition, controller: Realization, order: int, *, discrete: bool) -> Realization:
    """The stabilising `controller` with no more than `order` states. It may not stabilise, or raise `LinAlgError`."""
    A, B, C, _ = plant.closed(controller)
    own = slice(len(plant.A), None)
    reach = _gramian_root(A, B, own, discrete)
    seen = _gramian_root(A.T, C.T, own, discrete)
    U, values, Vh = np.linalg.svd(seen.T @ reach)
    left = (U / np.sqrt(values)).T @ seen.T
    right = reach @ Vh.T / np.sqrt(values)
    A, B, C, D = left @ controller.A @ right, left @ controller.B, controller.C @ right, controller.D
    kept, held = slice(order), slice(order, None)
    steady = np.linalg.inv(float(discrete) * np.eye(len(A))[held, held] - A[held, held])
    return Realization(
        A[kept, kept] + A[kept, held] @ steady @ A[held, kept],
        B[kept] + A[kept, held] @ steady @ B[held],
        C[:, kept] + C[:, held] @ steady @ A[held, kept],
        D + C[:, held] @ steady @ B[held],
    )


def _gramian_root(A: Array, B: Array, block: slice, discrete: bool) -> Array:
    """A regular square root of one diagonal `block` of the Gramian."""
    if discrete:
        # The Tustin map keeps the Gramian, up to a factor.
        inverse = np.linalg.inv(A + np.eye(len(A)))
        A, B = np.eye(len(A)) - 2 * inverse, inverse @ B
    gramian = scipy.linalg.solve_sylvester(A, A.T, -B @ B.T)[block, block]
    values, vectors = np.linalg.eigh(gramian)
    return vectors * np.sqrt(np.maximum(values, EPS * np.abs(values).max(initial=0.0) + np.sqrt(TINY)))
