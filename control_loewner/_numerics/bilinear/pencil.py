"""The generalised Loewner pencil of a bilinear system ``E x' = A x + sum N_j x u_j + B u``, ``y = C x``.

With ``P(s) = (s E - A)^-1``, the generalised transfer functions are ``H(a, b, ...) = C P(a) N P(b) ... B``. Let ``O``
have the rows ``C P(a) N P(b) ...`` and ``R`` the columns ``... P(b) N P(a) B``. Then ``L = -O E R``, ``Ls = -O A R``,
``T = O N R``, ``V = O B`` and ``W = C R`` follow from values of ``H`` alone, and are a model that interpolates them
(Antoulas, Gosea and Ionita 2016, "Model reduction of bilinear systems in the Loewner framework").

A chain of points (a, b, c) stands for the nested tuples (a), (a, b), (a, b, c) on the left, and for (a), (b, a),
(c, b, a) on the right. The length of a tuple is its depth. With one input and one output, each tuple is a row or a
column. With more it is a block, since every ``N`` stands for each ``N_j`` in turn, and there is one ``T`` for each.

The model is projected on the singular vectors of one matrix, ``x L - Ls``. Those of ``[L, Ls]`` and ``[L; Ls]`` need
not pair up: for an odd nonlinearity the pencil falls into blocks, and at many orders the two would keep different ones.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..linalg.arrays import Array, evened
from ..linalg.lu import LUFactors
from ..linalg.rank import normalised, rank_at_rounding, rank_at_tolerance, svd
from ..loewner.pencil import Pencil, real_matrix, real_rows
from ..lti.time_scales import OFF_AXIS

Chain = tuple[complex, ...]

#: A row or column this far below the largest is rounding, and is not scaled up: some five hundred times eps.
ROUNDING = 1e-13
#: Relative singular values at which ``E`` counts as singular, and below which no state is taken: 50 and 5 times eps.
SINGULAR = 1e-14
LEAST_SINGULAR_VALUE = 1e-15
#: That ``x``, in the unit of frequency: real, in the middle of the band, and unlikely to be a pole.
SHIFT = abs(OFF_AXIS)


class Side(NamedTuple):
    """The `chains` of one side. A block of depth k has ``ports inputs^(k - 1)`` lines, or `widest` if that is fewer."""

    chains: list[Chain]
    ports: int
    inputs: int
    widest: float = np.inf

    @property
    def tuples(self) -> list[Chain]:
        """Every beginning of every chain."""
        return [chain[: k + 1] for chain in self.chains for k in range(len(chain))]

    @property
    def widths(self) -> list[int]:
        """The lines of each tuple."""
        return [int(min(self.ports * self.inputs ** (len(points) - 1), self.widest)) for points in self.tuples]

    @property
    def size(self) -> int:
        """The number of lines."""
        return sum(self.widths)

    @property
    def paired(self) -> Array:
        """Which lines differ from their conjugates, and so give two real ones."""
        return np.repeat([any(point.imag for point in points) for points in self.tuples], self.widths)

    @property
    def kinds(self) -> Array:
        """For each real line, its depth and its place in its block. Lines of one kind have one unit."""
        lines = [(len(points), k) for points, width in zip(self.tuples, self.widths, strict=True) for k in range(width)]
        return np.repeat(lines, np.where(self.paired, 2, 1), axis=0)


@dataclass(frozen=True, eq=False)
class BilinearPencil:
    """The real `pencil` of the sides `left` and `right`, and the matrices ``T`` that become the ``N_j``."""

    pencil: Pencil
    T: Array
    left: Side
    right: Side

    def balanced(self, frequency_unit: float, input_unit: float) -> "BilinearPencil":
        """In these units, and with lines of every kind of like size, so that no unit decides the rank."""
        pencil = self.pencil
        rows, columns = self.left.kinds, self.right.kinds
        in_units = replace(self, pencil=Pencil(pencil.L * frequency_unit, pencil.Ls, pencil.V, pencil.W))
        in_units = in_units._scaled(input_unit ** (rows[:, 0] - 1), input_unit ** (columns[:, 0] - 1))
        sizes = np.abs(in_units.pencil.L)
        row_scales = _kind_scales(sizes, rows)
        return in_units._scaled(row_scales, _kind_scales(sizes.T * row_scales, columns))

    def levelled(self) -> "BilinearPencil":
        """With every row and column of like size, but for those that are mere rounding."""
        sizes = np.abs(self.pencil.L) + np.abs(self.pencil.Ls)
        rows = _above_rounding(sizes.max(axis=1))
        columns = _above_rounding((sizes / rows[:, None]).max(axis=0))
        return self._scaled(1 / rows, 1 / columns)

    def _scaled(self, rows: Array, columns: Array) -> "BilinearPencil":
        pencil = self.pencil
        both = np.outer(rows, columns)
        scaled = Pencil(both * pencil.L, both * pencil.Ls, rows[:, None] * pencil.V, pencil.W * columns)
        return replace(self, pencil=scaled, T=both * self.T)

    @cached_property
    def _svd(self) -> tuple[Array, Array, Array]:
        return svd(SHIFT * self.pencil.L - self.pencil.Ls)

    @property
    def singular_values(self) -> Array:
        """Of ``x L - Ls``, the first being 1."""
        return normalised(self._svd[1])

    def rank(self) -> tuple[int, bool]:
        """The number of states that the pencil shows, and whether a gap marks it."""
        rank, gap = rank_at_rounding(self.singular_values)
        return min(rank, rank_at_tolerance(self.singular_values, LEAST_SINGULAR_VALUE)), gap

    def is_singular(self, order: int) -> bool:
        """Whether ``E`` of the projected model is singular but for rounding."""
        U, _, Vh = self._svd
        values = np.linalg.svd(U[:, :order].T @ self.pencil.L @ Vh[:order].T, compute_uv=False)
        return bool(values[-1] < SINGULAR * values[0])

    def truncated(self, order: int) -> tuple[Array, Array, Array, Array]:
        """``A, N, B, C`` of the projected model, with ``E`` divided out. ``N`` is (inputs, order, order).

        The projected ``E`` is graded as the singular values are. Each side takes the root of that, as in a balanced
        realisation, so that no state is far larger than another.
        """
        U, values, Vh = self._svd
        roots = np.sqrt(values[:order])
        Y = U[:, :order].T / roots[:, None]
        X = Vh[:order].T / roots
        factors = LUFactors(-Y @ self.pencil.L @ X)
        B, C = evened(factors.solve(Y @ self.pencil.V), self.pencil.W @ X)
        return factors.solve(-Y @ self.pencil.Ls @ X), np.array([factors.solve(Y @ T @ X) for T in self.T]), B, C


def from_values(transfer: Callable[[Chain], Array], left: Side, right: Side) -> BilinearPencil:
    """From generalised transfer functions alone: divided differences in the one point where two tuples meet.

    `transfer` gives (outputs, inputs ** depth), with the input of the leftmost ``N`` changing slowest.
    """
    rows = left.tuples
    columns = [points[::-1] for points in right.tuples]
    conjugates = [tuple(point.conjugate() for point in points) for points in columns]
    direct = _divided_differences(transfer, rows, columns, left, right)
    crossed = _divided_differences(transfer, rows, conjugates, left, right)
    L, Ls, *T = (real_matrix(a, b, left.paired, right.paired) for a, b in zip(direct, crossed, strict=True))
    V = real_rows(np.vstack([transfer(points).reshape(-1, left.inputs) for points in rows]), left.paired)
    W = real_rows(np.hstack([transfer(points) for points in columns]).T, right.paired).T
    return BilinearPencil(Pencil(L, Ls, V, W), np.array(T), left, right)


def _divided_differences(
    transfer: Callable[[Chain], Array], rows: list[Chain], columns: list[Chain], left: Side, right: Side
) -> Array:
    """The complex ``L``, ``Ls`` and each ``T``, as (2 + inputs, rows, columns)."""
    matrices = np.empty((2 + left.inputs, left.size, right.size), complex)
    column_spans = list(pairwise(np.cumsum([0, *right.widths])))
    for mu, (top, bottom) in zip(rows, pairwise(np.cumsum([0, *left.widths])), strict=True):
        for lam, (first, last) in zip(columns, column_spans, strict=True):
            block = matrices[:, top:bottom, first:last]
            at_left = transfer(mu + lam[1:]).reshape(bottom - top, -1)
            at_right = transfer(mu[:-1] + lam).reshape(bottom - top, -1)
            gap = mu[-1] - lam[0]
            block[0] = (at_left - at_right) / gap
            block[1] = (mu[-1] * at_left - lam[0] * at_right) / gap
            block[2:] = transfer(mu + lam).reshape(bottom - top, left.inputs, -1).swapaxes(0, 1)
    return matrices


def from_matrices(
    factor: Callable[[complex], LUFactors], matrices: tuple[Any, ...], left: Side, right: Side
) -> BilinearPencil:
    """The same pencil from ``E, A, N, B, C``, by forming ``O`` and ``R``. `factor` gives the LU of ``s E - A``."""
    E, A, couplings, B, C = matrices
    observe = _krylov_rows(factor, left, C.T, [N.T for N in couplings], transposed=True)
    reach = _krylov_rows(factor, right, B, couplings, transposed=False).T
    pencil = Pencil(-observe @ (E @ reach), -observe @ (A @ reach), observe @ B, C @ reach)
    return BilinearPencil(pencil, np.array([observe @ (N @ reach) for N in couplings]), left, right)


def _krylov_rows(
    factor: Callable[[complex], LUFactors], side: Side, start: Array, couplings: list[Any], *, transposed: bool
) -> Array:
    """The blocks ``P(a) start``, ``P(b) [N_1 P(a) start, N_2 P(a) start, ...]``, ... of each chain, as real rows."""
    blocks = []
    factors = {}
    uses = Counter(point for chain in side.chains for point in chain)
    rng = np.random.default_rng(int(transposed))
    for chain in side.chains:
        drive = start
        for point in chain:
            if point not in factors:
                factors[point] = factor(point)
            blocks.append(factors[point].solve(_compressed(drive, side.widest, rng), transposed=transposed))
            drive = np.hstack([N @ blocks[-1] for N in couplings])
            # Factors are large, so each is kept only until its last use.
            uses[point] -= 1
            if not uses[point]:
                del factors[point]
    return real_rows(np.hstack(blocks).T, side.paired)


def _compressed(block: Array, widest: float, rng: np.random.Generator) -> Array:
    """No more than `widest` columns: tangential directions that differ from block to block, and ignore units."""
    if block.shape[1] <= widest:
        return block
    sizes = np.abs(block).max(axis=0)
    directions = np.linalg.qr(rng.normal(size=(len(sizes), int(widest)))).Q
    return block * (sizes.max() / _above_rounding(sizes)) @ directions if sizes.any() else block @ directions


def _kind_scales(sizes: Array, kinds: Array) -> Array:
    """For each row of `sizes`, the factor that brings the largest entry of its kind to 1."""
    labels = np.unique(kinds, axis=0, return_inverse=True)[1].ravel()
    largest = np.zeros(labels.max() + 1)
    np.maximum.at(largest, labels, sizes.max(axis=1))
    return 1 / _above_rounding(largest)[labels]


def _above_rounding(sizes: Array) -> Array:
    """The `sizes`, with the largest in place of those that are rounding."""
    return np.where(sizes > ROUNDING * sizes.max(), sizes, sizes.max())
