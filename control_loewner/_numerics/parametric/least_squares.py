"""Weighted least squares for ``H = N D^-1`` of one structure, on any rows and frequencies.

About a denominator with the inverse ``W``, both stages solve a linear problem in a change ``dD`` and in ``N``:

    minimise |weights (G dD - N) W + residual|^2 + mu |dD W|^2.

With the data for ``G`` this is the reweighting of Sanathanan and Koerner (1963, "Transfer function synthesis as a ratio
of two complex polynomials"), which leads near the optimum from afar. With the model for ``G`` it is a step of
Levenberg and Marquardt, which removes the bias. ``N`` is projected out, one output at a time.

The second term is the relative change of ``D``. It rules out ``D = 0``, at all rows or at a few, and whatever the data
leaves open stays as in the start, which is stable and does not depend on the parameters. One SVD serves every ``mu``.

Each response is first compressed to a small triangle by QR. The terms in the parameters only scale its columns.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product

import numpy as np
import scipy.linalg

from ..linalg.arrays import EPS, TINY, Array, abs2
from ..linalg.rank import svd
from .barycentric import Barycentric, basis_states, frequency_basis, inverse, polynomial_weights
from .family import Family
from .structure import Structure

#: Clean data counts as matched at this error (empirical).
MATCHED = 1e-11
#: Reweighting, and the descent on clean data, end at a step that leaves more than this share of the cost (empirical).
STALL = 0.7
#: A model that misses the data is only compared with others, so its misfit is needed to this share (empirical).
MISFIT_SHARE = 0.02
MAX_REWEIGHTINGS = 8
MAX_DESCENT_STEPS = 30
#: Values of ``mu`` that a reweighting compares, spread over the squared singular values (empirical).
SHIFTS = 5
#: A rejected step multiplies ``mu`` by this, so many times at most, and an accepted one divides it (empirical).
DAMPING_FACTOR = 8.0
MAX_REJECTIONS = 6
#: A weighted relative error at which rounding sets the residual: some fifty times eps.
ROUNDING = 1e-14


def choose_nodes(family: Family, poles: Array, degree: int) -> Array:
    """The nodes of a frequency basis that is well conditioned beside a denominator with roots like these `poles`.

    They are weighted Leja points of the band: each maximises ``prod |x - node| / |D(x)|``. They are then moved into the
    stable region, half as far as their neighbours are away.
    """
    domain = family.domain
    band = family.band[family.band.imag > 0]
    middle = np.abs(band[len(band) // 2])
    real = np.expm1(-middle) if domain.period else -middle
    poles = np.r_[poles, real]
    spacing = np.abs(np.gradient(band))
    score = -(degree + 1) * np.log(np.abs(band[:, None] - poles) + spacing[:, None]).mean(axis=1)
    # An even degree takes an odd number of nodes, so one is real.
    reals = [] if degree % 2 else [real]
    for node in reals:
        score += np.log(np.abs(band - node))
    upper = np.zeros((degree + 1) // 2, complex)
    for k in range(len(upper)):
        upper[k] = band[np.argmax(score)]
        score += np.log(np.abs((band - upper[k]) * (band - upper[k].conj())) + TINY)
    gaps = np.abs(upper[:, None] - np.r_[upper, upper.conj(), 0])
    np.fill_diagonal(gaps, np.inf)
    margins = gaps.min(axis=1) / 2
    return np.r_[domain.with_margin(upper, np.minimum(margins, 0.5) if domain.period else margins), reals]


@dataclass(frozen=True, eq=False)
class _Space:
    """The polynomials of which a row of ``N`` or of ``D`` is made.

    Function ``f`` of frequency belongs to the column ``columns[f]``, and is the frequency basis times ``mixes[:, f]``.
    `functions` (rows, samples, f) are their values, and `terms` (rows, t) those of the parameters' polynomials with
    these `exponents`. Coefficients are (matrix rows, t, f).
    """

    mixes: Array
    columns: Array
    exponents: Array
    functions: Array
    terms: Array

    @classmethod
    def of(cls, family: Family, nodes: Array, basis: Array, degrees: Sequence[int], exponents: Array) -> "_Space":
        """With these `degrees` of the columns in frequency. `basis` is that of the `nodes` at the family's points."""
        parts = [_of_lower_degree(nodes, degree) for degree in degrees]
        mixes = np.hstack(parts)
        columns = np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])
        return cls(mixes, columns, exponents, basis @ mixes, family.scales.polynomials(family.variables, exponents))

    def values(self, coefficients: Array, inputs: int) -> Array:
        """As (rows, samples, matrix rows, inputs)."""
        frozen = np.tensordot(self.terms, coefficients, (1, 1)).transpose(0, 2, 1)
        return np.stack([self.functions[..., own] @ frozen[:, own] for own in self._owners(inputs)], axis=3)

    def design(self, W: Array) -> Array:
        """What each function adds to a row of the matrix times `W`, as (rows, samples, inputs, f)."""
        return self.functions[:, :, None] * W[:, :, self.columns].transpose(0, 1, 3, 2)

    def expanded(self, blocks: Array) -> Array:
        """Blocks (rows, equations, matrix rows and f) in the coefficients of frozen models, in those of the family."""
        rows, equations, _ = blocks.shape
        blocks = blocks.reshape(rows, equations, -1, 1, len(self.columns))
        return (blocks * self.terms[:, None, None, :, None]).reshape(rows * equations, -1)

    def barycentric(self, coefficients: Array, at_knots: Array, inputs: int) -> Array:
        """As (frequency, knot, matrix rows, inputs), given the weighted values (knots, t) of the terms at the knots."""
        frozen = np.tensordot(at_knots, coefficients, (1, 1))
        parts = [np.tensordot(self.mixes[:, own], frozen[..., own], (1, 2)) for own in self._owners(inputs)]
        return np.stack(parts, axis=3)

    def _owners(self, inputs: int) -> list[slice]:
        edges = np.searchsorted(self.columns, np.arange(inputs + 1))
        return [slice(edges[k], edges[k + 1]) for k in range(inputs)]


def _of_lower_degree(nodes: Array, degree: int) -> Array:
    """Combinations of the frequency basis whose numerators have this degree at most.

    The basis is ``sum F^k G / x^(k + 1)`` for large ``x``. The first few of those terms are cancelled by the functions
    of the fastest nodes, which leaves the slow ones their scale.
    """
    F, G = basis_states(nodes)
    lost = len(F) - 1 - degree
    mixes = np.eye(len(F))
    if not lost:
        return mixes
    speeds = np.linalg.norm(F, axis=1)
    leading = np.hstack([np.linalg.matrix_power(F / speeds.max(), k) @ G for k in range(lost)]).T
    fast, slow = np.split(scipy.linalg.qr(leading * speeds, mode="r", pivoting=True)[1], [lost])
    mixes[np.ix_(fast, slow)] = -np.linalg.solve(leading[:, fast], leading[:, slow])
    return mixes[:, slow]


@dataclass(frozen=True, eq=False)
class Solution:
    """The coefficients `N` and `D`, the inverse `W` of ``D`` and the `fitted` values at the samples, and the `cost`."""

    problem: "Problem"
    N: Array
    D: Array
    W: Array
    fitted: Array
    cost: float

    @cached_property
    def error(self) -> float:
        """Relative and unweighted."""
        return self.problem.family.error(self.fitted)

    def form(self, degrees: tuple[int, ...] | None = None) -> Barycentric:
        """The same function in barycentric form, with these `degrees` in the parameters, which may be higher."""
        problem = self.problem
        scales = problem.family.scales
        knots = tuple(scales.knots(axis, degree) for axis, degree in enumerate(degrees or problem.structure.degrees))
        grid = np.array(list(product(*knots)))
        weights = reduce(np.kron, map(polynomial_weights, knots))[:, None]
        N, D = (
            space.barycentric(part, weights * scales.polynomials(grid, space.exponents), len(self.D))
            for space, part in zip(problem.spaces, (self.N, self.D), strict=True)
        )
        return Barycentric(problem.nodes, knots, N, D)


@dataclass(frozen=True, eq=False)
class Problem:
    """The fit of one `structure` to a `family`, in the frequency basis of these `nodes`."""

    family: Family
    structure: Structure
    nodes: Array

    @cached_property
    def basis(self) -> Array:
        """The frequency basis, as (rows, samples, functions)."""
        points = self.family.points
        return frequency_basis(self.nodes, points.ravel()).reshape(*points.shape, -1)

    @cached_property
    def spaces(self) -> tuple[_Space, _Space]:
        """Those of ``N`` and of ``D``."""
        columns = (self.structure.numerator_columns, self.structure.columns)
        N, D = (
            _Space.of(self.family, self.nodes, self.basis, degrees, exponents)
            for degrees, exponents in zip(columns, self.structure.exponents(), strict=True)
        )
        return N, D

    def neutral_start(self) -> Array:
        """``W`` of a stable denominator that does not depend on the parameters: the sum of ``1 / (x - node)``.

        Its roots lie in the convex hull of the nodes, by the theorem of Gauss and Lucas.
        """
        _, G = basis_states(self.nodes)
        degrees = np.array(self.structure.columns)
        fastest = self.nodes[np.argmax(np.abs(self.nodes))]
        # A column of lower degree lacks roots, which are taken to be fast.
        root = np.expm1(-abs(fastest)) if self.family.domain.period else -abs(fastest)
        lacking = (1 - self.family.points[..., None] / root) ** (degrees.max() - degrees)
        return (lacking / (self.basis @ G))[..., None] * np.eye(len(degrees))

    def solve(self, *, goal: float = 0.0) -> Solution:
        """Both stages, from the neutral start."""
        return self.descend(self.reweight(self.neutral_start(), goal=goal), goal=goal)

    def reweight(self, W: Array, *, goal: float = 0.0) -> Solution:
        """The best iterate of Sanathanan and Koerner from this inverse denominator. It ends at the error `goal`."""
        best = self._reweighted(W)
        for _ in range(MAX_REWEIGHTINGS):
            if self._is_done(best, goal):
                break
            trial = self._reweighted(best.W)
            stalled = trial.cost > STALL * best.cost
            best = min(best, trial, key=lambda solution: solution.cost)
            if stalled:
                break
        return best

    def _reweighted(self, W: Array) -> Solution:
        linear = _Linearisation.of(self, W, self.family.smooth)
        singular = linear.singular + EPS**2 * linear.singular[0] + TINY**0.25
        trials = []
        # Only the least shift is exact on clean data. Under noise it may single out a D that is small at most rows.
        for shift in np.geomspace(singular[0], singular[-1], SHIFTS):
            D = linear.coefficients(linear.identity / (1 + (singular / shift) ** 2))
            D /= np.abs(D).max() + TINY
            trials.append(self._solution(linear.numerator(D), D))
        return min(trials, key=lambda solution: solution.cost)

    def descend(self, start: Solution, *, goal: float = 0.0) -> Solution:
        """Levenberg-Marquardt, until a step gains too little or the error `goal` is met."""
        family = self.family
        if self._is_done(start, goal):
            return start
        best = min(start, self.with_denominator(start.D), key=lambda solution: solution.cost)
        # At this damping, a change of D by its own size at every sample costs as much as the whole residual.
        damping = best.cost / family.used.sum()
        for _ in range(MAX_DESCENT_STEPS):
            if self._is_done(best, goal):
                break
            linear = _Linearisation.of(self, best.W, best.fitted, family.values - best.fitted)
            for _ in range(MAX_REJECTIONS):
                step = -linear.singular * linear.residual / (linear.singular**2 + damping)
                trial = self.with_denominator(best.D + linear.coefficients(step))
                if trial.cost < best.cost:
                    break
                damping *= DAMPING_FACTOR
            else:
                break
            converged = trial.cost > best.cost - self._least_gain(best.cost)
            best = trial
            damping /= DAMPING_FACTOR
            if converged:
                break
        return best

    def _least_gain(self, cost: float) -> float:
        """Under noise one variance, and a share of the misfit beyond it. A weighted sample has a variance near 1."""
        if not self.family.noisy:
            return (1 - STALL) * cost
        count = self.family.count
        return cost / count + MISFIT_SHARE * max(cost - count / 2, 0)

    def _is_done(self, solution: Solution, goal: float) -> bool:
        exact = solution.cost < ROUNDING**2 * self.family.energy
        return exact or solution.error <= goal or not np.isfinite(solution.cost)

    def with_denominator(self, D: Array) -> Solution:
        """The best model with these coefficients of ``D``."""
        family = self.family
        above, below = self.spaces
        design = above.design(inverse(below.values(D, len(D))))
        N = []
        for output in range(family.ports[0]):
            columns = np.concatenate([design, family.values[:, :, output, :, None]], axis=3)
            blocks = _compressed(family.weights[:, :, output, :, None] * columns)
            N.append(_solve(above.expanded(blocks[..., :-1]), blocks[..., -1].ravel()))
        return self._solution(np.array(N), D)

    def _solution(self, N: Array, D: Array) -> Solution:
        family = self.family
        above, below = self.spaces
        N = N.reshape(len(N), len(above.exponents), -1)
        W = inverse(below.values(D, len(D)))
        with np.errstate(over="ignore", invalid="ignore"):
            fitted = above.values(N, len(D)) @ W
            cost = float(abs2(family.weights * (family.values - fitted)).sum())
        return Solution(self, N, D, W, fitted, cost if np.isfinite(cost) else np.inf)


@dataclass(frozen=True, eq=False)
class _Linearisation:
    """The linear problem without ``N``, in coordinates ``y`` of ``dD`` that make it diagonal.

    Its cost is ``|singular y + residual|^2 + mu |y|^2``. `directions` (y, rows, t, f) are the coefficients of each
    coordinate, and `identity` is the ``y`` whose ``dD W`` is nearest the identity. `eliminated` holds for each output
    the matrix that gives ``N`` from ``D``.
    """

    singular: Array
    residual: Array
    identity: Array
    directions: Array
    eliminated: list[Array]

    @classmethod
    def of(cls, problem: Problem, W: Array, response: Array, residual: Array | None = None) -> "_Linearisation":
        """About the denominator with the inverse `W`, with `response` for ``G``."""
        family = problem.family
        outputs, inputs = family.ports
        above, below = problem.spaces
        of_N, of_D = above.design(W), below.design(W)
        residual = np.zeros_like(response) if residual is None else residual
        split = len(above.columns)
        size = split * len(above.exponents)
        reduced = []
        eliminated = []
        for output in range(outputs):
            products = [response[:, :, output, row, None, None] * of_D for row in range(inputs)]
            columns = np.concatenate([of_N, *products, residual[:, :, output, :, None]], axis=3)
            blocks = _compressed(family.weights[:, :, output, :, None] * columns)
            parts = [above.expanded(blocks[..., :split]), below.expanded(blocks[..., split:-1])]
            triangle = _triangle(np.column_stack([*parts, blocks[..., -1].ravel()]))
            reduced.append(triangle[size:, size:])
            eliminated.append(np.linalg.solve(triangle[:size, :size], triangle[:size, size:-1]))
        triangle = _triangle(np.vstack(reduced))

        # The metric |dD W| is the same for each row of D.
        units = np.broadcast_to(np.eye(inputs), W.shape)
        blocks = _compressed(family.used[:, :, None, None] * np.concatenate([of_D, units], axis=3))
        metric = _triangle(
            np.hstack([below.expanded(blocks[..., :-inputs]), blocks[..., -inputs:].reshape(-1, inputs)])
        )
        root = metric[:-inputs, :-inputs]
        by_row = triangle[:, :-1].reshape(-1, len(root))
        U, singular, Vh = svd(np.linalg.solve(root.T, by_row.T).T.reshape(len(triangle), -1))
        directions = np.linalg.solve(root, Vh.reshape(-1, len(root)).T).T
        return cls(
            singular,
            U.T @ triangle[:, -1],
            Vh @ metric[:-inputs, -inputs:].T.ravel(),
            directions.reshape(len(Vh), inputs, len(below.exponents), -1),
            eliminated,
        )

    def coefficients(self, y: Array) -> Array:
        """Those of ``dD``."""
        return np.tensordot(y, self.directions, 1)

    def numerator(self, D: Array) -> Array:
        """The coefficients of the best ``N`` for this ``D``, if there is no residual."""
        return np.array([matrix @ D.ravel() for matrix in self.eliminated])


def _compressed(columns: Array) -> Array:
    """The real triangular factor of each response's complex equations (rows, samples, inputs, columns)."""
    columns = columns.reshape(len(columns), -1, columns.shape[3])
    return np.asarray(np.linalg.qr(np.concatenate([columns.real, columns.imag], axis=1), mode="r"))


def _triangle(matrix: Array) -> Array:
    """The square triangular factor, with a ridge at the level of rounding that keeps it invertible."""
    sizes = np.linalg.norm(matrix, axis=0)
    triangle = np.zeros((len(sizes), len(sizes)))
    triangle[: len(matrix)] = np.linalg.qr(matrix, mode="r")
    diagonal = np.diag(triangle)
    least = EPS * sizes + TINY**0.25
    np.fill_diagonal(triangle, np.where(np.abs(diagonal) > least, diagonal, least))
    return triangle


def _solve(matrix: Array, right: Array) -> Array:
    """Least squares by QR, which needs no scaling of the columns."""
    count = matrix.shape[1]
    triangle = _triangle(np.column_stack([matrix, right]))
    return np.linalg.solve(triangle[:count, :count], triangle[:count, count:]).reshape(count, *right.shape[1:])
