"""Low-order models from clean data on a grid that is too coarse to stand for its band.

There a narrow mode counts for much or little by the luck of where the samples fall, and nothing holds the model between
them. A pencil of high order knows more, so it supplies values in between, if the data settles them.
"""

from dataclasses import replace

import numpy as np

from .arrays import Array, power
from .plane import spread
from .projection import Problem, Solution
from .refinement import refine
from .search import Search, start
from .selection import Sketch
from .weights import Weights

SUBDIVISION = 3
#: The values in between are used if their doubt is below this fraction of the model's error.
TRUSTED = 0.5
#: A grid with more samples than this is left as it is.
MOST_SAMPLES = 2000


def between_samples(solution: Solution, search: Search) -> Solution:
    """The solution moved to fit the whole band. Its residual is still that of the samples."""
    problem, count = solution.problem, len(solution.problem.points)
    if count > MOST_SAMPLES or not problem.weights.local.all():
        return solution
    place = np.linspace(0, count - 1, SUBDIVISION * (count - 1) + 1)
    points, weights = problem.plane.between(problem.points, place), problem.weights.take(place.round().astype(int))
    values, doubt = _interpolate(problem, points, weights, solution.modes.order)
    if doubt.mean() * count > TRUSTED**2 * solution.cost:
        return solution
    values[..., ::SUBDIVISION] = problem.values
    stable = problem.stable or bool(np.all(problem.plane.margin(solution.modes.poles) > 0))
    fine = replace(problem, points=points, values=values, weights=weights, stable=stable)
    found = refine(search.improve(start(fine, solution.modes)), iterations=20)
    residual = np.ascontiguousarray(found.residual[..., ::SUBDIVISION])
    cost = float(power(problem.weights.local * residual).sum())
    return replace(problem.solve(found.modes), gains=found.gains, residual=residual, cost=cost)


def _interpolate(problem: Problem, points: Array, weights: Weights, order: int) -> tuple[Array, Array]:
    """Values at `points` and their squared doubt: the mean of two pencils with sides exchanged, and half their gap."""
    size = min(len(problem.points) * problem.values.shape[1], 12 * order, 800)
    sketches = [Sketch.of(problem, spread(problem.points, size), size, flipped=flipped) for flipped in (False, True)]
    highest, found = min(sketches[0].above_noise(1e-9), sketches[0].size // 2), []
    for states in np.unique(np.geomspace(min(order, highest), highest, 4).round().astype(int)):
        one, other = (sketch.model(states).response(points) for sketch in sketches)
        doubt = power(weights.full() * (one - other) / 2).sum(axis=(0, 1))
        misfit = power(problem.weights.full() * ((one + other)[..., ::SUBDIVISION] / 2 - problem.values)).sum(
            axis=(0, 1)
        )
        found.append(
            ((one + other) / 2, doubt + np.interp(np.arange(len(points)), np.arange(len(misfit)) * SUBDIVISION, misfit))
        )
    return min(found, key=lambda candidate: candidate[1].sum())
