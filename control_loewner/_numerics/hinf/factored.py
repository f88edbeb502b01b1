"""The response of a model that is asked for many times, at a few points each.

`Realization.response` factors the state matrix at every call. Here the partial fractions are kept, where they are as
accurate: if the eigenvectors are well conditioned, and the rounding of the fastest pole does not reach the slowest.
"""

from collections.abc import Callable

import numpy as np

from ..linalg.arrays import EPS, Array
from ..lti.feedback import stacked
from ..lti.realization import ACCURATE, MODAL_CONDITION, Realization


def factored(model: Realization) -> Callable[[Array], Array]:
    """The stacked response as a function of the points in ``s`` or ``z``."""
    if not model.order:
        return lambda points: np.tile(model.D.astype(complex), (len(points), 1, 1))
    A, B, C, D = model.balanced()
    poles, vectors = np.linalg.eig(A)
    is_stiff = EPS * np.abs(poles).max() > ACCURATE * np.abs(poles).min()
    if is_stiff or not np.linalg.cond(vectors) < MODAL_CONDITION:
        return lambda points: stacked(model.response(points))
    residues = ((C @ vectors).T[:, :, None] * np.linalg.solve(vectors, B)[:, None, :]).reshape(len(poles), -1)

    def response(points: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return D + (1 / (points[:, None] - poles) @ residues).reshape(len(points), *D.shape)

    return response
