"""The generalised Loewner pencil of a bilinear system (Antoulas, Gosea and Ionita 2016).

A chain of points (a, b, c) stands for the nested tuples (a), (a, b), (a, b, c) on the left, and for (a), (b, a),
(c, b, a) on the right. Each tuple is a row or a column.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .arrays import TINY, Array
from .pencil import Pencil, real_matrix, real_rows
from .resolvent import Factored

Chain = tuple[complex, ...]


class Generalised(NamedTuple):
    """The real `pencil`, and the matrix ``T`` that becomes ``N``."""

    pencil: Pencil
    T: Array

    def balanced(self, left: list[Chain], right: list[Chain], unit: float) -> "Generalised":
        """In the frequency `unit`, and with every depth of like size, so that no unit of time or input decides the rank."""
        (L, Ls, V, W), scales = (self.pencil.L * unit, self.pencil.Ls, self.pencil.V, self.pencil.W), []
        for chains, matrix in ((left, L), (right, L.T)):
            depths = np.array(
                [k for chain in chains for k in range(len(chain)) for _ in range(1 + any(np.imag(chain[: k + 1])))]
            )
            sizes = np.array([np.abs(matrix[depths == k]).max() for k in range(depths.max() + 1)])
            scales.append(np.where(sizes > 1e-13 * sizes[0], sizes[0] / (sizes + TINY), 1)[depths])
        rows, columns = scales[0][:, None], scales[1]
        return Generalised(
            Pencil(rows * L * columns, rows * Ls * columns, rows * V, W * columns), rows * self.T * columns
        )

    def truncated(self, order: int) -> tuple[Array, Array, Array, Array]:
        """``A, N, B, C`` of the projected model, with ``E`` divided out."""
        (Y, X), (E, A, B, C) = self.pencil.bases(order), self.pencil.descriptor(order)
        A, N, B = (np.linalg.solve(E, matrix) for matrix in (A, Y @ self.T @ X, B))
        return A, N, B, C


def tuples_of(chains: list[Chain]) -> list[Chain]:
    """Every beginning of every chain."""
    return [chain[: k + 1] for chain in chains for k in range(len(chain))]


def from_values(transfer: Callable[[Chain], complex], left: list[Chain], right: list[Chain]) -> Generalised:
    """From generalised transfer functions alone: divided differences in the one point where two tuples meet."""
    rows, columns = tuples_of(left), [chain[::-1] for chain in tuples_of(right)]

    def block(columns: list[Chain]) -> Array:
        found = np.empty((3, len(rows), len(columns)), complex)
        for j, mu in enumerate(rows):
            for i, lam in enumerate(columns):
                at_left, at_right, gap = transfer(mu + lam[1:]), transfer(mu[:-1] + lam), mu[-1] - lam[0]
                found[:, j, i] = (
                    (at_left - at_right) / gap,
                    (mu[-1] * at_left - lam[0] * at_right) / gap,
                    transfer(mu + lam),
                )
        return found

    direct, crossed = block(columns), block([tuple(point.conjugate() for point in lam) for lam in columns])
    paired = _paired(rows), _paired(columns)
    L, Ls, T = (real_matrix(a, b, *paired) for a, b in zip(direct, crossed, strict=True))
    V, W = (
        real_rows(np.array([[transfer(points)] for points in side]), own)
        for side, own in zip((rows, columns), paired, strict=True)
    )
    return Generalised(Pencil(L, Ls, V, W.T), T)


def from_matrices(
    factor: Callable[[complex], Factored], matrices: tuple[Any, ...], left: list[Chain], right: list[Chain]
) -> Generalised:
    """The same pencil from ``E, A, N, B, C``, as products of the observability and reachability matrices."""
    (E, A, N, B, C), sides = matrices, []
    for chains, first, coupling, transposed in ((left, C.T, N.T, True), (right, B, N, False)):
        vectors = []
        for chain in chains:
            factors, vector = {point: factor(point) for point in set(chain)}, first
            for point in chain:
                vectors.append(factors[point].solve(vector, transposed=transposed))
                vector = coupling @ vectors[-1]
        sides.append(real_rows(np.hstack(vectors).T, _paired(tuples_of(chains))))
    observe, reach = sides[0], sides[1].T
    return Generalised(
        Pencil(-observe @ (E @ reach), -observe @ (A @ reach), observe @ B, C @ reach), observe @ (N @ reach)
    )


def _paired(tuples: list[Chain]) -> Array:
    return np.array([any(point.imag for point in points) for points in tuples])
