"""The linear half of the fit: given poles and input directions, the best output directions and feedthrough."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .arrays import EPS, TINY, Array, power
from .factors import lower_inverse, ridged_qr, whitener
from .modal import Modes, basis, congruence, unit_directions
from .plane import Plane
from .realization import Realization
from .weights import Weights

#: Values of basis functions in one block of a Gram product.
BLOCK = 2**13
#: No pole goes further than this many times the top of the band: there it only imitates a constant.
FARTHEST = 1e5
#: Under noise, least squares is right until the leave-one-out cost is this many times the cost.
OPTIMISM = 2.0
#: Past this condition number the normal equations give way to QR, unless that would take more than `QR_WORK`.
ILL_CONDITIONED, QR_WORK = 3e3, 5e7

#: Basis functions (k, 2, samples) on a slice of the samples.
Functions = Callable[[slice], Array]


class Group(NamedTuple):
    """Outputs that share their weights, which are listed for each set of inputs."""

    outputs: slice
    weights: list[tuple[slice, Array]]


@dataclass
class Effort:
    """Arithmetic spent so far, in operations. Searches stop on this, not on the clock, so that results repeat."""

    spent: float = 0.0


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise ``|weights (model(points) - values)|`` over models that are `stable`, if that is asked.

    `noisy` is false when the data is known to be smooth, so that any residual is the model's doing.
    """

    plane: Plane
    points: Array
    values: Array
    weights: Weights
    stable: bool = False
    noisy: bool = True
    farthest: float = FARTHEST
    effort: Effort = field(default_factory=Effort)

    @cached_property
    def target(self) -> Array:
        """The values with the channel weights applied. Solutions work in these units."""
        return np.ascontiguousarray(self.weights.channels * self.values)

    @cached_property
    def energy(self) -> float:
        """The cost of the zero model."""
        return max(float(power(self.weights.local * self.target).sum()), TINY)

    @cached_property
    def count(self) -> int:
        """The number of real equations."""
        return 2 * int(np.count_nonzero(np.broadcast_to(self.weights.local, self.values.shape)))

    @cached_property
    def groups(self) -> list[Group]:
        """All outputs together if the weights are shared, otherwise each alone."""
        local = np.repeat(self.weights.local, 2, axis=2)
        if self.weights.shared:
            return [Group(slice(None), [(slice(None), local[0, 0])])]
        return [
            Group(slice(i, i + 1), [(slice(j, j + 1), channel) for j, channel in enumerate(row)])
            for i, row in enumerate(local)
        ]

    def take(self, samples: Array | slice) -> "Problem":
        """The problem on some of the samples."""
        return replace(
            self, points=self.points[samples], values=self.values[..., samples], weights=self.weights.take(samples)
        )

    def products(self, functions: Functions, values: Array) -> tuple[list[list[Array]], Array]:
        """The Gram matrix (k, 2, k, 2) of the `functions` under each weight of each group, and their `correlation`.

        They are made and used a block of samples at a time, which keeps them in cache and the memory flat.
        """
        count, weighted = len(functions(slice(1))), self.weights.local**2 * values
        grams = [[np.zeros((2 * count, 2 * count)) for _ in group.weights] for group in self.groups]
        right, step = np.zeros((count, *values.shape[:2]), complex), max(BLOCK // count, 256)
        for start in range(0, len(self.points), step):
            block = np.ascontiguousarray(functions(slice(start, start + step)))
            right += _inner(block, weighted[..., start : start + step])
            for group, own in zip(self.groups, grams, strict=True):
                for (_, weights), gram in zip(group.weights, own, strict=True):
                    rows = block.reshape(2 * count, -1).view(float) * weights[2 * start : 2 * (start + step)]
                    gram += rows @ rows.T
        self.effort.spent += sum(map(len, grams)) * (4 * count * len(self.points) * (2 * count + 100) + 2e6)
        return [[gram.reshape(count, 2, count, 2) for gram in own] for own in grams], right

    def correlation(self, functions: Array, values: Array) -> Array:
        """Weighted inner products of the basis `functions` with each channel, as complex (k, outputs, inputs)."""
        return _inner(functions, self.weights.local**2 * values)

    def columns(self, modes: Modes) -> tuple[Array, Array]:
        """For each linear unknown, its basis function and its input direction. The feedthrough comes last."""
        index, directions = np.arange(len(modes.poles)), unit_directions(modes.directions * self.weights.inputs)
        if not modes.feedthrough:
            return index, directions
        identity = np.eye(directions.shape[1])
        return np.r_[index, np.full(len(identity), len(index))], np.vstack([directions, identity])

    def design(self, group: Group, functions: Array, index: Array, directions: Array) -> Array:
        """The weighted design matrix of a group, transposed: one row for each real unknown."""
        parts = []
        for inputs, weights in group.weights:
            first, second = (functions[index, k].view(float)[:, None] * weights for k in (0, 1))
            real, imag = directions.real[:, inputs, None], directions.imag[:, inputs, None]
            parts.append(np.stack([real * first + imag * second, real * second - imag * first], axis=1))
        rows = np.concatenate(parts, axis=2).reshape(2 * len(index), -1)
        self.effort.spent += 8 * rows.size * (len(rows) + 50)
        return rows

    def flat(self, group: Group, values: Array) -> Array:
        """The weighted `values` of a group, one row for each output, to go with its `design`."""
        weighted = (self.weights.local * values)[group.outputs]
        return weighted.reshape(len(weighted), -1).view(float)

    def solve(self, modes: Modes) -> "Solution":
        """The best model with these modes: by the normal equations or, where they lose too much, by QR."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            functions = basis(modes.poles, self.points)
        # Only a pole on a sample overflows. That sample is then left to the other modes.
        if not np.isfinite(functions[:, 0].sum()):
            functions[~np.isfinite(functions)] = 0
        index, directions = self.columns(modes)
        normal: Array = np.zeros((len(self.groups), len(index), 2, len(index), 2))
        grams, correlation = self.products(lambda part: functions[..., part], self.target)
        for matrix, group, own in zip(normal, self.groups, grams, strict=True):
            for (inputs, _), gram in zip(group.weights, own, strict=True):
                matrix += congruence(pick(gram, index, index), directions[:, inputs], directions[:, inputs])
        normal = normal.reshape(len(normal), 2 * len(index), 2 * len(index))
        sizes = np.sqrt(np.einsum("gkk->gk", normal))
        whiteners = np.array([whitener(matrix) for matrix in normal])
        condition = np.abs(whiteners * sizes[:, None]).max(initial=0.0)
        work = len(self.groups) * len(self.points) * (len(index) * directions.shape[1]) ** 2

        gains, residual, bases = np.zeros((len(self.target), len(index)), complex), self.target, None
        if condition > ILL_CONDITIONED and work < QR_WORK:
            bases = []
            for k, group in enumerate(self.groups):
                Q, R = ridged_qr(self.design(group, functions, index, directions))
                whiteners[k] = lower_inverse(R.T)
                gains[group.outputs].view(float)[...] = np.linalg.solve(R, Q.T @ self.flat(group, residual).T).T
                bases.append(Q)
        for _ in range(3):
            if bases is None:
                right = np.einsum("kij,kj->ik", correlation[index], directions.conj(), order="C")
                step = by_group(right, len(whiteners)) @ whiteners.transpose(0, 2, 1) @ whiteners
                gains = gains + step.view(complex).reshape(gains.shape)
            residual = self.target - combine(functions, index, directions, gains)
            cost = float(power(self.weights.local * residual).sum())
            # The normal equations err by eps condition^2; below that level the residual asks for a correction.
            if bases is not None or cost > (1e4 * EPS * condition**2) ** 2 * self.energy:
                break
            correlation = self.correlation(functions, residual)
        return Solution(self, modes, functions, index, directions, sizes, whiteners, bases, gains, residual, cost)


class Projected(NamedTuple):
    """Further unknowns, once the linear ones have followed them, for one group.

    `gram` is (k, 2, k, 2), `right` their correlation with the residual (outputs, k), `rounding` the error in `gram`.
    """

    gram: Array
    right: Array
    rounding: Array


@dataclass(frozen=True, eq=False)
class Solution:
    """The best model for `modes`, with the intermediate results that the next step reuses.

    For each group: `sizes` are the norms of the design columns, `whiteners` is ``F`` such that ``F' F`` is the inverse
    normal matrix, and `bases`, where QR was used, is an orthonormal basis of the columns.
    """

    problem: Problem
    modes: Modes
    functions: Array
    index: Array
    directions: Array
    sizes: Array
    whiteners: Array
    bases: list[Array] | None
    gains: Array
    residual: Array
    cost: float

    def project(self, functions: Functions, index: Array, directions: Array) -> Iterator[Projected]:
        """What the unknowns with this `index` and these `directions` add. `functions` begin with the solution's own."""
        problem, size = self.problem, len(index)
        if self.bases is not None:
            whole = functions(slice(None))
            for group, Q in zip(problem.groups, self.bases, strict=True):
                rows = problem.design(group, whole, index, directions)
                rounding = EPS**2 * np.sum(rows.reshape(size, -1) ** 2, axis=1)
                rows -= (rows @ Q) @ Q.T
                gram = (rows @ rows.T).reshape(size, 2, size, 2)
                right = (problem.flat(group, self.residual) @ rows.T).view(complex)
                yield Projected(gram, right, rounding + EPS * np.einsum("kaka->k", gram))
            return
        grams, correlation = problem.products(functions, self.residual)
        right = np.einsum("kij,kj->ik", correlation[index], directions.conj(), order="C")
        gram, cross = right[:0], right[:0]
        for group, factor, weighted in zip(problem.groups, self.whiteners, grams, strict=True):
            for k, ((inputs, _), products) in enumerate(zip(group.weights, weighted, strict=True)):
                own = directions[:, inputs]
                terms = (
                    congruence(pick(products, index, index), own, own),
                    congruence(pick(products, self.index, index), self.directions[:, inputs], own),
                )
                gram, cross = (gram + terms[0], cross + terms[1]) if k else terms
            known = factor @ cross.reshape(len(factor), 2 * size)
            rounding = EPS * np.einsum("kaka->k", gram)
            gram -= (known.T @ known).reshape(gram.shape)
            problem.effort.spent += gram.size * (len(known) + 300 * len(group.weights))
            yield Projected(gram, right[group.outputs], rounding)

    @property
    def error(self) -> float:
        """The weighted relative error."""
        return float(np.sqrt(self.cost / self.problem.energy))

    def leverage(self, local: Array, samples: Array) -> Array:
        """How much of their own error the model takes up at these `samples`, under the weights `local`.

        For each group and sample, the block of the hat matrix of the linear unknowns: (groups, samples, 2 m, 2 m).
        """
        part = replace(self.problem, weights=replace(self.problem.weights, local=local)).take(samples)
        blocks = []
        for group, factor in zip(part.groups, self.whiteners, strict=True):
            rows = factor @ part.design(group, self.functions[..., samples].copy(), self.index, self.directions)
            rows = (
                rows.reshape(len(rows), -1, len(samples), 2).transpose(2, 1, 3, 0).reshape(len(samples), -1, len(rows))
            )
            blocks.append(rows @ rows.transpose(0, 2, 1))
        return np.array(blocks)

    @cached_property
    def risk(self) -> float:
        """The cost, unless the model predicts each sample from the others worse than it fits them.

        That marks modes that serve single samples and are wild between them. Searches lower this, not the cost alone.
        """
        return max(self.cost, self._prediction() / (OPTIMISM if self.problem.noisy else 1))

    def _prediction(self) -> float:
        """The leave-one-out cost, with the poles held."""
        problem, (_, inputs, count) = self.problem, self.residual.shape
        # Only round a mode that spans few samples does any of them have leverage to speak of.
        place = np.searchsorted(np.abs(problem.points), np.abs(self.modes.poles))
        spacing = np.abs(np.gradient(problem.points)).take(place, mode="clip")
        place = place[np.abs(problem.plane.margin(self.modes.poles)) < spacing]
        if not len(place) or count < 24:
            return self.cost
        samples = np.unique(np.clip(place[:, None] + np.arange(-2, 2), 0, count - 1))
        hat = self.leverage(problem.weights.local, samples)
        if hat.max() > 1 + 1e-6:
            return problem.energy + self.cost
        weighted = np.ascontiguousarray((problem.weights.local * self.residual)[..., samples]).view(float)
        right = (
            weighted.reshape(len(hat), -1, inputs, len(samples), 2).transpose(0, 3, 2, 4, 1).reshape(*hat.shape[:3], -1)
        )
        return self.cost + float(np.sum(np.linalg.solve((1 + 1e-9) * np.eye(2 * inputs) - hat, right) ** 2 - right**2))

    def misfit(self) -> Array:
        """Data less model, in the units of the data."""
        return self.residual / self.problem.weights.channels

    def realization(self) -> Realization:
        """The model, in the units of the data."""
        count, weights = len(self.modes.poles), self.problem.weights
        D = self.gains[:, count:].real if self.modes.feedthrough else np.zeros(self.residual.shape[:2])
        model = replace(self.modes, directions=self.directions[:count]).realization(self.gains[:, :count], D)
        return model.scaled(1 / weights.outputs, 1 / weights.inputs)


def combine(functions: Array, index: Array, directions: Array, gains: Array) -> Array:
    """The response (outputs, inputs, points) of the linear unknowns `gains`."""
    residues = np.zeros((len(functions), len(gains), directions.shape[1]), complex)
    np.add.at(residues, index, gains.T[:, :, None] * directions[:, None, :])
    coordinates = np.ascontiguousarray(residues.reshape(len(functions), -1).T).view(float)
    values = coordinates @ functions.reshape(2 * len(functions), -1).view(float)
    return values.view(complex).reshape(*residues.shape[1:], -1)


def _inner(functions: Array, values: Array) -> Array:
    rows = np.ascontiguousarray(values).reshape(-1, values.shape[2]).view(float)
    products = rows @ functions.reshape(2 * len(functions), values.shape[2]).view(float).T
    return products.view(complex).T.reshape(len(functions), *values.shape[:2])


def pick(gram: Array, rows: Array, columns: Array) -> Array:
    """The blocks of a (k, 2, k, 2) Gram matrix for these basis functions."""
    return gram.take(rows, axis=0).take(columns, axis=2)


def by_group(values: Array, groups: int) -> Array:
    """Complex (outputs, k) as real (groups, outputs of a group, 2 k)."""
    return values.view(float).reshape(groups, len(values) // groups, 2 * values.shape[1])
