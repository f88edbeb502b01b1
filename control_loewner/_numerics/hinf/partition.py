"""A generalised plant as matrices, and the loop ``u = K y`` round it.

The inputs are the disturbances ``w`` and the controls ``u``, the outputs the errors ``z`` and the measurements ``y``::

    x' = A x  + B1 w  + B2 u
    z  = C1 x + D11 w + D12 u
    y  = C2 x + D21 w + D22 u

The closed loop from ``w`` to ``z`` is ``P11 + P12 K (I - P22 K)^-1 P21`` (Zhou, Doyle and Glover 1996, "Robust and
Optimal Control"). A controller with states is a static gain on a plant that has those states as further inputs and
outputs, so one formula serves for all.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..linalg.arrays import Array
from ..linalg.scaling import scaled_inverse, spectral_radius
from ..lti.feedback import ILL_POSED
from ..lti.realization import Realization


class Partition(NamedTuple):
    """The nine matrices of a generalised plant."""

    A: Array
    B1: Array
    B2: Array
    C1: Array
    C2: Array
    D11: Array
    D12: Array
    D21: Array
    D22: Array

    @classmethod
    def of(cls, model: Realization, nmeas: int, ncon: int) -> "Partition":
        """The last `nmeas` outputs are the measurements, and the last `ncon` inputs the controls."""
        A, B, C, D = model
        w, u = slice(-ncon), slice(-ncon, None)
        z, y = slice(-nmeas), slice(-nmeas, None)
        return cls(A, B[:, w], B[:, u], C[z], C[y], D[z, w], D[z, u], D[y, w], D[y, u])

    def joined(self) -> Realization:
        """The model from ``(w, u)`` to ``(z, y)``."""
        A, B1, B2, C1, C2, D11, D12, D21, D22 = self
        return Realization(A, np.hstack([B1, B2]), np.vstack([C1, C2]), np.block([[D11, D12], [D21, D22]]))

    def transpose(self) -> "Partition":
        """The dual plant, whose controllers are the transposes of this one's."""
        A, B1, B2, C1, C2, D11, D12, D21, D22 = self
        return Partition(A.T, C1.T, C2.T, B1.T, B2.T, D11.T, D21.T, D12.T, D22.T)

    def in_units(self, controls: Array, measurements: Array) -> "Partition":
        """The plant from ``v`` to ``measurements y``, where ``u = controls v``."""
        return self._replace(
            B2=self.B2 @ controls,
            C2=measurements @ self.C2,
            D12=self.D12 @ controls,
            D21=measurements @ self.D21,
            D22=measurements @ self.D22 @ controls,
        )

    def augmented(self, order: int) -> "Partition":
        """The plant on which a controller of this `order` acts as the static gain ``[[A, B], [C, D]]``."""
        A, B1, B2, C1, C2, D11, D12, D21, D22 = self
        zero = np.zeros((order, order))
        identity = np.eye(order)
        return Partition(
            A=block_diag(A, zero),
            B1=np.pad(B1, ((0, order), (0, 0))),
            B2=np.block([[np.zeros((len(A), order)), B2], [identity, np.zeros((order, B2.shape[1]))]]),
            C1=np.pad(C1, ((0, 0), (0, order))),
            C2=np.block([[np.zeros((order, len(A))), identity], [C2, np.zeros((len(C2), order))]]),
            D11=D11,
            D12=np.pad(D12, ((0, 0), (order, 0))),
            D21=np.pad(D21, ((order, 0), (0, 0))),
            D22=np.pad(D22, ((order, 0), (order, 0))),
        )

    def closed(self, controller: Realization) -> Realization:
        """From ``w`` to ``z``, the plant's states first. A loop without a solution raises `LinAlgError`."""
        A, B1, B2, C1, C2, D11, D12, D21, D22 = self.augmented(controller.order)
        K = np.block([[controller.A, controller.B], [controller.C, controller.D]])
        if D22.any():
            K = K @ _return_difference_inverse(D22, K)
        return Realization(A + B2 @ K @ C2, B1 + B2 @ K @ D21, C1 + D12 @ K @ C2, D11 + D12 @ K @ D21)


def _return_difference_inverse(D22: Array, K: Array) -> Array:
    """``(I - D22 K)^-1``. It is singular if the rounding of its terms could make it so, whatever their units."""
    identity = np.eye(len(D22))
    inverse = scaled_inverse(identity - D22 @ K)
    if not ILL_POSED * spectral_radius(np.abs(inverse) @ (identity + np.abs(D22) @ np.abs(K))) < 1:
        raise np.linalg.LinAlgError("the loop is not well posed")
    return inverse
