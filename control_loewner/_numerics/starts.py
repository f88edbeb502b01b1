"""Where a least-squares fit begins: truncations of a pencil that is sized to the goal."""

import numpy as np

from . import noise
from .arrays import Array, relative_error
from .goal import Goal
from .modal import Modes
from .projection import Problem
from .realization import Realization
from .search import FLOOR
from .selection import Sketch
from .sides import GOOD_ENOUGH


def sketch_for(problem: Problem, goal: Goal) -> Sketch:
    """A pencil with room to spare for the order asked, or for all that stands above the noise."""
    inputs = problem.values.shape[1]
    if goal.order is not None:
        return Sketch.spread(problem, min(4 * goal.order + 64, 2 * goal.order + 400) + 2 * inputs)
    size, variance = 128 + 2 * inputs, noise.scatter(problem.points, problem.values)
    while True:
        sketch = Sketch.spread(problem, size).with_noise(problem, variance)
        if sketch.whole or sketch.above_noise() < 0.45 * sketch.size or size > 2 * goal.max_order:
            return sketch
        size = min(size * (3 if sketch.above_noise() > 0.7 * sketch.size else 2), 2 * goal.max_order + 1)


def measure(problem: Problem, goal: Goal, fitted: Array) -> float:
    """The error that `tol` refers to: weighted only if the weights were given, and without the wild samples."""
    weights = problem.weights.full() if goal.weights is not None else problem.weights.used
    return relative_error(fitted, problem.values, weights)


def error_floor(problem: Problem, goal: Goal) -> float:
    """The error at which no more states are added. Smooth data has no noise to stop at."""
    return FLOOR if problem.noisy or goal.tol is not None or goal.order is not None else GOOD_ENOUGH


def truncation(problem: Problem, goal: Goal, sketch: Sketch, order: int) -> Realization:
    """The unrefined model of at most this order."""
    if goal.source is not None:
        return goal.source(problem, order, goal.feedthrough is not False)
    return sketch.model(min(order, sketch.size), feedthrough=goal.feedthrough is not False)


def lowest_truncation(problem: Problem, goal: Goal, sketch: Sketch, highest: int) -> int:
    """About the lowest order whose truncation meets `tol`, by bisection; `highest` if none does."""
    assert goal.tol is not None
    low, high = -1, highest
    while high - low > 1:
        middle = (low + high) // 2
        fitted = truncation(problem, goal, sketch, middle).response(problem.points)
        low, high = (low, middle) if measure(problem, goal, fitted) <= goal.tol else (middle, high)
    return high


def first_modes(problem: Problem, goal: Goal, sketch: Sketch, known: Realization | None) -> list[Modes]:
    """The modes of one or two truncations of the pencil, or those of a model that is `known` to match."""
    if goal.order is not None:
        orders = {goal.order + goal.order // 2 + 2, goal.order} if goal.order <= 80 else {goal.order + goal.order // 4}
    else:
        orders = {min(sketch.above_noise(error_floor(problem, goal) / 10), goal.max_order)}
        if goal.tol is not None:
            orders = {lowest_truncation(problem, goal, sketch, *orders)}
    # No start has more parameters than there are equations.
    outputs, inputs, _ = problem.values.shape
    most = max((problem.count - outputs * inputs) // (outputs + inputs), 0)
    models = [truncation(problem, goal, sketch, order) for order in sorted({min(order, most) for order in orders})]
    if known is not None and goal.tol is None and known.order <= goal.limit:
        models = [known]
    return [_pinned(Modes.of(model, feedthrough=goal.feedthrough is not False), goal.integrators) for model in models]


def _pinned(modes: Modes, count: int) -> Modes:
    """The modes with `count` integrators in place of the slowest poles."""
    if not count:
        return modes
    inputs = modes.directions.shape[1]
    fixed = Modes(np.zeros(count, complex), np.eye(count, inputs, dtype=complex), modes.feedthrough, count)
    slowest = np.argsort(np.abs(modes.poles))
    return fixed.joined(modes.take(slowest[np.cumsum(modes.sizes[slowest]) > count]))
