"""The central H-infinity controller of a regular problem in continuous time, for a given gamma.

With ``z`` scaled so that gamma is 1, one Riccati equation gives ``X``, the worst disturbance ``w = F1 x`` and the best
control ``u = F2 x``. Its dual gives ``Y`` and the gains ``L1`` and ``L2``. The controller is the observer ::

    x' = A x + B1 F1 x + B2 F2 x + (I - Y X)^-1 ((B2 + L1 D12) Dk - L2) v
    u  = F2 x + Dk v,        v = y - (C2 + D21 F1) x

(Glover and Doyle 1988, "State-space formulae for all stabilizing controllers that satisfy an H-infinity-norm bound").
Regular means that ``D12`` and ``D21'`` have full column rank, and that ``P12`` and ``P21`` have no zero on the axis.

Gamma can be reached if and only if ``X, Y >= 0`` and ``rho(X Y) < 1``. In floating point each of those needs a
tolerance, so they are not tested: the caller closes the loop and sees whether the controller does what it should.
"""

import numpy as np
import scipy.linalg

from ..linalg.arrays import EPS, Array, power_of_two
from ..lti.realization import Realization
from .partition import Partition

#: An eigenvalue of ``I + Dk D22`` below this gives the controller a pole so fast that it has lost half its digits.
MIN_RETURN_DIFFERENCE = EPS**0.5


def central_controller(plant: Partition, gamma: float) -> Realization:
    """The controller for ``u = K y``. Where the formulae break down, `LinAlgError` is raised."""
    # In these units of u and y, D12 has orthonormal columns and D21 orthonormal rows.
    controls = np.linalg.inv(np.linalg.qr(plant.D12 / gamma, mode="r"))
    measurements = np.linalg.inv(np.linalg.qr(plant.D21.T, mode="r")).T
    P = plant._replace(C1=plant.C1 / gamma, D11=plant.D11 / gamma, D12=plant.D12 / gamma)
    P = P.in_units(controls, measurements)

    X, F1, F2 = _full_information(P)
    Y, L1, L2 = (matrix.T for matrix in _full_information(P.transpose()))
    D = _feedthrough(P)
    # Where the controls can cancel all of the direct term, that may take an infinite gain: the problem is singular.
    if np.abs(1 + np.linalg.eigvals(D @ P.D22)).min() < MIN_RETURN_DIFFERENCE:
        raise np.linalg.LinAlgError("the central controller is improper")
    predicted = P.C2 + P.D21 @ F1
    B = np.linalg.solve(np.eye(len(X)) - Y @ X, (P.B2 + L1 @ P.D12) @ D - L2)
    A = P.A + P.B1 @ F1 + P.B2 @ F2 - B @ predicted
    C = F2 - D @ predicted
    controller = Realization(A, B @ measurements, controls @ C, controls @ D @ measurements)
    return behind_feedthrough(controller, plant.D22)


def behind_feedthrough(controller: Realization, D22: Array) -> Realization:
    """``K (I + D22 K)^-1``, which does to a plant what `controller` would do to it without its ``D22``."""
    A, B, C, D = controller
    M = np.linalg.inv(np.eye(len(D)) + D @ D22)
    return Realization(A - B @ D22 @ M @ C, B - B @ D22 @ M @ D, M @ C, M @ D)


def _feedthrough(P: Partition) -> Array:
    """The central ``Dk`` among those with ``|D11 + D12 Dk D21| < 1``, by Parrott's theorem."""
    unreached = np.eye(len(P.D12)) - P.D12 @ P.D12.T
    unseen = np.eye(P.D21.shape[1]) - P.D21.T @ P.D21
    fixed = unreached @ P.D11 @ unseen
    coupled = P.D11 @ fixed.T @ np.linalg.solve(np.eye(len(fixed)) - fixed @ fixed.T, P.D11)
    return -P.D12.T @ (P.D11 + coupled) @ P.D21.T


def _full_information(P: Partition) -> tuple[Array, Array, Array]:
    """The value ``x' X x`` of the game with the cost ``|z|^2 - |w|^2``, and its saddle point ``F1``, ``F2``."""
    B = np.hstack([P.B1, P.B2])
    D = np.hstack([P.D11, P.D12])
    disturbances = P.B1.shape[1]
    R = D.T @ D - np.diag(np.arange(B.shape[1]) < disturbances)
    direct = np.linalg.solve(R, D.T @ P.C1)
    indirect = np.linalg.solve(R, B.T)
    # As a difference of squares, Q is the square of a rounding error where the controls can cancel all of z.
    left = P.C1 - D @ direct
    Q = left.T @ left - direct[:disturbances].T @ direct[:disturbances]
    X = _riccati(P.A - B @ direct, B @ indirect, Q)
    F1, F2 = np.vsplit(-direct - indirect @ X, [disturbances])
    return X, F1, F2


def _riccati(A: Array, G: Array, Q: Array) -> Array:
    """The stabilising solution of ``A' X + X A - X G X + Q = 0``, by the Schur method of Laub (1979)."""
    order = len(A)
    if not order:
        return A
    H = np.block([[A, -G], [-Q, -A.T]])
    if not np.isfinite(H).all():
        raise np.linalg.LinAlgError("the Hamiltonian overflows")
    # A scaling of the states that balances H and keeps it Hamiltonian.
    both = scipy.linalg.lapack.dgebal(np.abs(H), scale=1, permute=0)[3]
    scale = power_of_two(np.sqrt(both[:order] / both[order:]))
    both = np.r_[scale, 1 / scale]
    _, U, stable = scipy.linalg.schur(H * both / both[:, None], sort="lhp")
    if stable != order:
        raise np.linalg.LinAlgError("the Hamiltonian has eigenvalues on the axis")
    X = np.linalg.solve(U[:order, :order].T, U[order:, :order].T)
    return (X + X.T) / 2 / scale / scale[:, None]
