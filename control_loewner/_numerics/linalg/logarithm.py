"""The principal logarithm of a matrix, by inverse scaling and squaring of its Schur form ``T``.

``log(T) = 2^k log(T^(1 / 2^k))``, and once the root is ``I + X`` with a small ``X``, Gauss's rule for
``log(I + X) = integral of (I + t X)^-1 X over t from 0 to 1`` is its Pade approximant (Al-Mohy and Higham 2012,
"Improved inverse scaling and squaring algorithms for the matrix logarithm").

`scipy.linalg.logm` does the same, but prints or warns of errors that are harmless here. Only a change to the warning
filters, which all threads share, could silence it.
"""

import numpy as np
import scipy.linalg

from .arrays import Array

#: The rule has this many points. While ``||X|| <= RADIUS`` it errs by about ``(RADIUS / 4)^(2 POINTS)``, below eps.
POINTS = 8
RADIUS = 0.25
#: Each root about halves ``X``, so these bring any finite matrix within the radius.
MAX_ROOTS = 1100


def logarithm(A: Array) -> Array:
    """The real logarithm of a real matrix with no eigenvalue on the closed negative axis.

    Raises `ValueError` if it is singular, or if its roots overflow.
    """
    if not len(A):
        return A
    T, Q = scipy.linalg.rsf2csf(*scipy.linalg.schur(A))
    if not np.diag(T).all():
        raise ValueError("a singular matrix has no logarithm")
    diagonal = np.log(np.diag(T))
    for roots in range(MAX_ROOTS):
        X = T.copy()
        # Subtracting 1 from a root would cancel its digits.
        np.fill_diagonal(X, np.expm1(diagonal * 0.5**roots))
        if np.linalg.norm(X, 1) <= RADIUS:
            break
        T = _triangular_root(T)
    points, weights = np.polynomial.legendre.leggauss(POINTS)
    integral = sum(
        weight / 2 * scipy.linalg.solve_triangular(np.eye(len(A)) + (point + 1) / 2 * X, X)
        for point, weight in zip(points, weights, strict=True)
    )
    result = np.exp2(roots) * integral
    np.fill_diagonal(result, diagonal)
    return (Q @ result @ Q.conj().T).real


def _triangular_root(T: Array) -> Array:
    """The upper triangular ``R`` with ``R R = T``, column by column."""
    R = np.diag(np.sqrt(np.diag(T)))
    for j in range(1, len(T)):
        R[:j, j] = scipy.linalg.solve_triangular(R[:j, :j] + R[j, j] * np.eye(j), T[:j, j])
    return R
