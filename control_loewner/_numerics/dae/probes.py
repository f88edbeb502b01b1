"""The value of a descriptor model at a point, with the error that the rounding of its entries allows.

With ``X = (x E - A)^-1 B`` and ``Y = C (x E - A)^-1``, relative errors ``e`` in the entries move ``C X + D`` by at most
``e (|Y| (|x| |E| + |A|) |X| + |Y| |B| + |C| |X| + |D|)``, to first order (as in Skeel 1979, "Scaling for numerical
stability in Gaussian elimination"). The residual ``R`` of the solve moves it by ``Y R``. Neither depends on the units
of the states, and neither needs a rank decision.
"""

from typing import Any, NamedTuple

import numpy as np

from ..linalg.arrays import Array
from ..linalg.lu import LUFactors, dense
from ..lti.descriptor import RANK_TOL


class Descriptor(NamedTuple):
    """The transfer function ``C (x E - A)^-1 B + D``. All matrices but `D` may be sparse."""

    E: Any
    A: Any
    B: Any
    C: Any
    D: Array

    @property
    def rate(self) -> float:
        """A frequency at which ``x E`` and ``A`` are of like size."""
        sizes = [float(abs(matrix).sum()) for matrix in (self.A, self.E)]
        return sizes[0] / sizes[1] if all(sizes) else 1.0


def probe(model: Descriptor, point: complex) -> tuple[Array, Array]:
    """The value at `point`, and the error of each entry if the model's are known to `RANK_TOL`.

    At a pole it raises `LinAlgError`.
    """
    E, A, _, _, D = model
    if not A.shape[0]:
        return D, RANK_TOL * np.abs(D)
    B = dense(model.B)
    C = dense(model.C)
    pencil = point * E - A
    factors = LUFactors(pencil)
    with np.errstate(over="ignore", invalid="ignore"):
        X = factors.solve(B)
        X = X + factors.solve(B - pencil @ X)
        Y = np.abs(factors.solve(C.T, transposed=True).T)
        state_terms = (abs(point) * abs(E) + abs(A)) @ np.abs(X) + np.abs(B)
        terms = Y @ state_terms + np.abs(C) @ np.abs(X) + np.abs(D)
        return C @ X + D, RANK_TOL * terms + Y @ np.abs(B - pencil @ X)
