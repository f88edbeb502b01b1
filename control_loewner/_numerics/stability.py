"""The split into stable, marginal and unstable parts, and the nearest stable model."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .arrays import EPS, Array
from .pencil import svd
from .plane import Plane
from .realization import Realization

#: A pole whose damping ratio is below this lies on the boundary, as far as rounding lets one tell.
BOUNDARY = 1e-9
#: Poles this close, relatively, are one repeated pole.
CLUSTER = 1e-6
#: How far above the least error the H-infinity projection aims; at the optimum its pencil is singular.
NEHARI_SLACK = 1e-6


class Split(NamedTuple):
    """Three models that add up to the given one. The feedthrough is with the stable part."""

    stable: Realization
    marginal: Realization
    unstable: Realization


def deflate_integrators(model: Realization, limit: float) -> tuple[Realization, int]:
    """Make the poles near 0 exactly 0 and move them first, changing `A` by no more than `limit` a step.

    Rounding moves a k-fold integrator by ``eps^(1/k)``, so they are found by rank, not by eigenvalue.
    """
    A, B, C = model.A.copy(), model.B.copy(), model.C.copy()
    done = 0
    while done < len(A):
        _, values, Vh = svd(A[done:, done:])
        null = int(np.sum(values <= limit))
        if not null:
            break
        turn = Vh[::-1].T
        A[:, done:], C[:, done:] = A[:, done:] @ turn, C[:, done:] @ turn
        A[done:], B[done:] = turn.T @ A[done:], turn.T @ B[done:]
        A[done:, done : done + null] = 0
        done += null
    return Realization(A, B, C, model.D), done


def split(model: Realization, plane: Plane) -> Split:
    """Separate a model in the plane's variable by where its poles lie."""
    model = model.balanced()
    rounding = 10 * model.order * EPS * (np.linalg.norm(model.A) + bool(plane.period))
    integrators, rest = _decouple(*deflate_integrators(model, rounding))
    poles = rest.poles()

    def side(pole: complex) -> float:
        # Rounding parts a repeated pole by far more than it moves their mean.
        cluster = poles[np.abs(poles - pole) <= CLUSTER * abs(pole)]
        margin = float(plane.margin(np.asarray(cluster.mean() if len(cluster) else pole)))
        return 0.0 if abs(margin) <= BOUNDARY * abs(pole) + rounding else margin

    unstable, rest = separate(rest, lambda pole: side(pole) < 0)
    undamped, stable = separate(rest, lambda pole: side(pole) == 0)
    return Split(stable, integrators.plus(undamped), unstable)


def unstable_poles(model: Realization, plane: Plane) -> Array:
    """The poles that lie beyond the boundary by more than rounding."""
    if np.all(plane.margin(model.poles()) >= 0):
        return np.zeros(0, complex)
    return split(model, plane).unstable.poles()


def separate(model: Realization, chosen: Callable[[complex], bool]) -> tuple[Realization, Realization]:
    """The part with the `chosen` poles and the rest, by an ordered Schur form. The rest keeps the feedthrough."""
    if not any(chosen(pole) for pole in model.poles()):
        return _decouple(model, 0)
    T, Q = scipy.linalg.schur(model.A)
    # Chosen once, before the reordering, whose rounding could carry a pole across the line.
    poles = np.diag(T).astype(complex)
    for k in np.flatnonzero(np.diag(T, -1)):
        poles[k : k + 2] += 1j * np.sqrt(abs(T[k, k + 1] * T[k + 1, k]))
    T, Q, _, _, count, *_ = scipy.linalg.lapack.dtrsen([chosen(pole) for pole in poles], T, Q, job="N")
    return _decouple(Realization(T, Q.T @ model.B, model.C @ Q, model.D), count)


def _decouple(model: Realization, count: int) -> tuple[Realization, Realization]:
    A, B, C, D = model
    head, tail = slice(count), slice(count, None)
    X = np.zeros_like(A[head, tail])
    if X.size:
        X = scipy.linalg.solve_sylvester(A[head, head], -A[tail, tail], -A[head, tail])
    return (
        Realization(A[head, head], B[head] - X @ B[tail], C[:, head], np.zeros_like(D)),
        Realization(A[tail, tail], B[tail], C[:, head] @ X + C[:, tail], D),
    )


def hankel_norm(unstable: Realization, plane: Plane) -> float:
    """The distance, in peak gain, from an antistable model to the nearest stable one."""
    values = _balance(bilinear(unstable) if plane.period else unstable)[1]
    return float(values.max(initial=0.0))


def nearest_stable(unstable: Realization, plane: Plane, method: str) -> tuple[Realization, float]:
    """The stable model nearest to an antistable one, and its distance in the norm "h2" or "hinf"."""
    if not unstable.order:
        return unstable, 0.0
    if method == "h2":
        return _h2_projection(unstable, plane)
    if not plane.period:
        return _nehari(unstable)
    model, distance = _nehari(bilinear(unstable))
    return bilinear(model, inverse=True), distance


def _h2_projection(unstable: Realization, plane: Plane) -> tuple[Realization, float]:
    A, B, C, D = unstable
    if plane.period:
        # On the circle an antistable part has a mean, its value at z = 0, and that is causal.
        A = np.linalg.inv(A + np.eye(len(A)))
        D, B, C = D - C @ A @ B, A @ B, C @ A
        gramian = scipy.linalg.solve_discrete_lyapunov(A, B @ B.T)
    else:
        gramian = scipy.linalg.solve_continuous_lyapunov(A, B @ B.T)
    return Realization.static(D), float(np.sqrt(abs(np.trace(C @ gramian @ C.T))))


def _balance(unstable: Realization) -> tuple[Realization, Array]:
    A, B, C, D = unstable
    if not len(A):
        return unstable, np.zeros(0)
    factors = []
    for matrix, drive in ((A, B), (A.T, C.T)):
        values, vectors = np.linalg.eigh(scipy.linalg.solve_continuous_lyapunov(matrix, drive @ drive.T))
        factors.append(vectors * np.sqrt(np.maximum(values, 0)))
    U, values, Vh = svd(factors[1].T @ factors[0])
    keep = values > np.sqrt(EPS) * values[0]
    root = np.sqrt(values[keep])
    Y, X = (factors[1] @ U[:, keep] / root).T, factors[0] @ Vh[keep].T / root
    return Realization(Y @ A @ X, Y @ B, C @ X, D), values[keep]


def _nehari(unstable: Realization) -> tuple[Realization, float]:
    """Glover's all-pass completion (1984), in balanced form, where both Gramians are ``-diag(values)``."""
    (A, B, C, D), values = _balance(unstable)
    if not len(values):
        return Realization.static(D), 0.0
    # The states of the largest value become algebraic at the optimum, and leave a constant in their place.
    top = values > (1 - NEHARI_SLACK) * values[0]
    gamma, rest = values[0], ~top
    U = np.linalg.pinv(C[:, top].T, rcond=np.sqrt(EPS)) @ B[top]
    A, B, C, values = A[np.ix_(rest, rest)], B[rest], C[:, rest], values[rest]
    E = (values**2 - gamma**2)[:, None]
    A = (gamma**2 * A.T + values[:, None] * A * values - gamma * C.T @ U @ B.T) / E
    return Realization(
        A, (gamma * C.T @ U - values[:, None] * B) / E, gamma * U @ B.T - C * values, D - gamma * U
    ), gamma


def bilinear(model: Realization, *, inverse: bool = False) -> Realization:
    """From ``x = z - 1`` to ``w = x / (x + 2)``, which maps the circle to the axis, or back."""
    A, B, C, D = model
    identity = np.eye(len(A))
    if inverse:
        M = np.linalg.inv(identity - A)
        return Realization(2 * M @ A, 2 * M @ B, C @ M, D + C @ M @ B)
    M = np.linalg.inv(2 * identity + A)
    return Realization(M @ A, 2 * M @ B, C @ M, D - C @ M @ B)
