"""The responses of a family as arrays, each with the weights of its own errors.

A noisy response is first fitted by itself (`frequency.fit`). That gives the level of its error, its outliers and its
gain faults, so the family is fitted on the same model of the errors as a single sweep. It also gives values without
noise to start from, an order, and a verdict on stability.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..data.frequency_data import spread_indices
from ..data.rounding import written_variance
from ..data.tails import OUTLIER, tail_weights
from ..data.variance import CHANNEL_RANGE, MIN_SAMPLES, noise_variance
from ..data.weights import Weights
from ..frequency.fit import fit_frequency_data
from ..frequency.interpolation import FEW_SAMPLES, MATCHED, match
from ..frequency.options import FitOptions
from ..frequency.result import FitResult
from ..frequency.stability_choice import GOOD_ENOUGH
from ..linalg.arrays import EPS, TINY, Array, abs2, relative_error
from ..linalg.rank import rank_at_tolerance
from ..loewner.subsampled import is_rough
from ..lti.domain import Domain
from ..varpro.linear import VarproProblem
from .scales import Scales
from .structure import Structure

#: The most frequencies of one response that the search for a structure uses.
MAX_POINTS = 500
#: A response needs this many samples to show its errors by itself: `MIN_SAMPLES` beside those that its model takes.
SELF_CONTAINED = 2 * MIN_SAMPLES
#: The relative error that is assumed of shorter ones until the family's residual shows it (empirical).
ASSUMED_ERROR = 0.01
#: Clean responses serve only for their order and poles, so this many will do (empirical).
CLEAN_FITS = 3
#: Terms in the parameters are dependent on the rows if a relative singular value is below this (empirical).
DEPENDENT = 1e-9


class Response(NamedTuple):
    """`values` (outputs, inputs, frequency) at the sorted `omega`, and their `weights` if those were measured."""

    omega: Array
    values: Array
    weights: Weights | None = None


@dataclass(frozen=True, eq=False)
class Family:
    """Responses at the parameter `rows`, padded to one length with samples of no weight.

    `points`, `used` and `outliers` are (rows, samples). `values`, their `weights` and the `smooth` values that a fit
    starts from are (rows, samples, outputs, inputs).
    """

    domain: Domain
    scales: Scales
    rows: Array
    points: Array
    used: Array
    outliers: Array
    values: Array
    weights: Array
    smooth: Array
    noisy: bool

    @cached_property
    def variables(self) -> Array:
        """The `rows` on their `scales`."""
        return self.scales.variables(self.rows)

    @cached_property
    def count(self) -> int:
        """The number of real equations."""
        return 2 * int(np.count_nonzero(self.weights))

    @cached_property
    def energy(self) -> float:
        """The weighted sum of squares of the values."""
        return float(abs2(self.weights * self.values).sum()) + TINY

    @cached_property
    def band(self) -> Array:
        """Points that cover those of all the responses, by rising frequency."""
        points = np.unique(self.points[self.used])
        points = points[np.argsort(np.abs(points))]
        return points[spread_indices(points, MAX_POINTS)]

    @property
    def ports(self) -> tuple[int, int]:
        """The outputs and inputs."""
        return self.values.shape[2], self.values.shape[3]

    @property
    def short(self) -> Array:
        """Which responses are too short to show their own errors."""
        return self.used.sum(axis=1) < SELF_CONTAINED

    @property
    def is_grid(self) -> bool:
        """Whether every combination of the parameters' values is there, all at the same frequencies."""
        full = math.prod(len(np.unique(column)) for column in self.rows.T) == len(self.rows)
        return full and bool(self.used.all() and np.all(self.points == self.points[0]))

    def take(self, keep: Array) -> "Family":
        """Some of the responses."""
        names = ("rows", "points", "used", "outliers", "values", "weights", "smooth")
        return replace(self, **{name: getattr(self, name)[keep] for name in names})

    def subsampled(self) -> "Family":
        """With at most `MAX_POINTS` samples of each response."""
        if self.points.shape[1] <= MAX_POINTS:
            return self
        # A shorter response keeps its first places, with the padding.
        lengths = np.maximum(self.used.sum(axis=1), MAX_POINTS)
        keep = np.array(
            [spread_indices(row[:length], MAX_POINTS) for row, length in zip(self.points, lengths, strict=True)]
        )
        rows = np.arange(len(keep))[:, None]
        names = ("points", "used", "outliers", "values", "weights", "smooth")
        return replace(self, **{name: getattr(self, name)[rows, keep] for name in names})

    def determines(self, structure: Structure) -> bool:
        """Whether the responses fix the coefficients of this structure.

        Each row leaves the scale of ``N`` and ``D`` open. So if both depend on a parameter, it takes one more value
        than a polynomial would.
        """
        degree = max(structure.columns)
        if structure.relative_degree > degree or structure.unknowns(self.ports[0]) >= self.count - 1:
            return False
        if degree + 1 >= len(self.band):
            return False
        for column, above, below in zip(self.rows.T, structure.numerator, structure.denominator, strict=True):
            if len(np.unique(column)) < max(above, below) + (2 if above and below else 1):
                return False
        N, D = structure.exponents()
        if min(len(N), len(D)) >= max(len(self.rows), 2):
            return False
        return self.is_grid or (self.separates(N) and self.separates(D))

    def separates(self, exponents: Array) -> bool:
        """Whether the terms with these exponents are independent on the rows."""
        terms = self.scales.polynomials(self.variables, exponents)
        # Powers of a variable that spans decades are graded, in rows and in columns.
        for axis in (1, 0):
            terms = terms / (np.linalg.norm(terms, axis=axis, keepdims=True) + EPS)
        return rank_at_tolerance(np.linalg.svd(terms, compute_uv=False), DEPENDENT) == len(exponents)

    def hidden_products(self) -> list[tuple[int, int]]:
        """The pairs of parameters whose product the rows cannot tell from a plane, as if only one changes at a time."""
        unit = np.eye(self.rows.shape[1], dtype=int)
        plane = np.vstack([0 * unit[0], unit])
        pairs = combinations(range(len(unit)), 2)
        return [(i, j) for i, j in pairs if not self.separates(np.vstack([plane, unit[i] + unit[j]]))]

    def error(self, fitted: Array) -> float:
        """Of `fitted` values: relative and unweighted, without the outliers."""
        good = self.used & ~self.outliers
        return relative_error(fitted[good], self.values[good])

    def row_errors(self, fitted: Array) -> Array:
        """The weighted relative error of `fitted` values, for each response."""
        squares = abs2(self.weights * (self.values - fitted)).sum(axis=(1, 2, 3))
        energies = abs2(self.weights * self.values).sum(axis=(1, 2, 3))
        return np.sqrt(squares / np.where(energies > TINY, energies, energies.max()))

    def reweighted(self, fitted: Array) -> "Family":
        """With what the residual of these `fitted` values shows, and a response by itself did not.

        That is one law of variance for all the `short` responses, and further outliers in the others.
        """
        residual = self.values - fitted
        weights = self.weights.copy()
        pooled = self.used & self.short[:, None]
        if pooled.any():
            squares = abs2(residual) + MATCHED**2 * abs2(self.values)
            squares, response = (part[pooled].transpose(1, 2, 0) for part in (squares, fitted))
            weights[pooled] = noise_variance(squares, response).transpose(2, 0, 1) ** -0.5
        tails = np.ones(self.used.shape)
        for row, used in enumerate(self.used):
            tails[row, used] = tail_weights((weights * residual)[row, used].transpose(1, 2, 0), np.ones(1))
        outliers = tails < OUTLIER
        if not pooled.any() and not outliers.any():
            return self
        return replace(
            self,
            weights=weights * np.where(outliers, tails, 1)[:, :, None, None],
            outliers=self.outliers | outliers,
            smooth=np.where(outliers.any(axis=1, keepdims=True).reshape(-1, 1, 1, 1), fitted, self.smooth),
        )


def is_noisy(responses: Sequence[Response], domain: Domain) -> bool:
    """Whether a response is rough or written with few digits; or too short to tell, and not matched by its pencil."""
    responses = [response for response in responses if response.values.any()]
    roughness = [is_rough(domain.points(omega), values) for omega, values, _ in responses]
    if any(roughness) or written_variance(responses[len(responses) // 2].values).mean() > GOOD_ENOUGH**2:
        return True
    unknown = [response for response, rough in zip(responses, roughness, strict=True) if rough is None]
    for place in _a_few(len(unknown)):
        omega, values, _ = unknown[place]
        problem = VarproProblem(domain, domain.points(omega), values, Weights.uniform(values.shape))
        if len(omega) <= FEW_SAMPLES or match(problem, FitOptions()) is None:
            return True
    return False


def smooth_fault(
    responses: Sequence[Response], pencils: dict[int, FitResult], period: float, options: FitOptions
) -> float:
    """The relative size of an error of measurement in responses without noise, such as a drifting gain; or zero.

    It is not causal. So the `pencils` follow it with unstable poles, and a full fit prefers to miss the data.
    """
    suspects = [place for place, fit in pencils.items() if fit.stop_reason != "rank" and len(fit.unstable)]
    if not suspects:
        return 0.0
    place = max(suspects, key=lambda place: len(pencils[place].unstable))
    omega, values, weights = responses[place]
    full = fit_frequency_data(omega, values, period, replace(options, weights=weights))
    return full.error if full.error > max(options.tol or 0, pencils[place].error) else 0.0


def _a_few(count: int) -> list[int]:
    """`CLEAN_FITS` evenly spread places among so many."""
    return sorted({round(place) for place in np.linspace(0, count - 1, min(CLEAN_FITS, count)).tolist()})


def separate_fits(
    responses: Sequence[Response],
    period: float,
    options: FitOptions,
    callback: Callable[[float, str], None],
    *,
    noisy: bool,
) -> dict[int, FitResult]:
    """The fit of each noisy response by itself, or the pencil's model of a few clean ones, by their places."""
    places = range(len(responses)) if noisy else _a_few(len(responses))
    if not noisy:
        options = replace(options, refine=False, stable=False, measured=False)
    fits = {}
    for place in places:
        callback(place / len(responses), f"response {place + 1} of {len(responses)}")
        omega, values, weights = responses[place]
        fits[place] = fit_frequency_data(omega, values, period, replace(options, weights=weights))
    return fits


def gather(
    responses: Sequence[Response], rows: Array, scales: Scales, domain: Domain, fits: dict[int, FitResult] | None
) -> Family:
    """The family of these responses: noisy, with the errors that their own `fits` found, or else clean."""
    lengths = np.array([len(response.omega) for response in responses])
    used = np.arange(lengths.max()) < lengths[:, None]

    def padded(parts: Sequence[Array]) -> Array:
        """Arrays whose last axis is the frequency, as (rows, samples, ...). The last sample is repeated."""
        return np.array([np.moveaxis(part, -1, 0).take(np.arange(lengths.max()), 0, mode="clip") for part in parts])

    points = padded([domain.points(response.omega) for response in responses])
    outliers = np.zeros(used.shape, bool)
    if fits is None:
        values = smooth = padded([response.values for response in responses])
        weights = np.ones(values.shape) / _sizes(values)
    else:
        parts = [_with_errors(response.values, fits[place]) for place, response in enumerate(responses)]
        values, weights, smooth = map(padded, zip(*parts, strict=True))
        # One simulated response among measured ones must not take all the weight.
        precision = _sizes(weights * _sizes(values))
        weights = weights * np.minimum(np.sqrt(CHANNEL_RANGE) * np.median(precision) / precision, 1)
        for place in np.flatnonzero(lengths >= SELF_CONTAINED):
            outliers[place, fits[int(place)].outliers] = True
    weights = weights * used[:, :, None, None]
    return Family(domain, scales, rows, points, used, outliers, values, weights, smooth, noisy=fits is not None)


def _sizes(values: Array) -> Array:
    """The root mean square of each response, kept above zero at the level of rounding."""
    sizes = np.sqrt(abs2(values).mean(axis=(1, 2, 3), keepdims=True))
    return np.where(sizes > EPS * sizes.max(), sizes, sizes.max())


def _with_errors(values: Array, fit: FitResult) -> tuple[Array, Array, Array]:
    """The values without their gain fault, one over their standard deviation, and the values without noise."""
    outputs, inputs, count = values.shape
    size = np.sqrt(abs2(values).mean()) or 1.0
    if count < SELF_CONTAINED or not values.any():
        # Halfway between additive and proportional noise.
        return values, 1 / (ASSUMED_ERROR * np.sqrt(size * (np.abs(values) + ASSUMED_ERROR * size))), values
    if fit.gain_fault is not None:
        values = values / (1 + fit.gain_fault)
    weights = fit.weights.full()
    squares = np.delete(abs2(weights * (values - fit.fitted)), fit.outliers, axis=2)
    # The fit took one degree of freedom for each of its parameters.
    freedom = max(squares.size - fit.model.order * (outputs + inputs) / 2, 1)
    variance = max(squares.sum() / freedom, MATCHED**2 * abs2(weights * values).mean())
    return values, weights / np.sqrt(variance), fit.fitted
