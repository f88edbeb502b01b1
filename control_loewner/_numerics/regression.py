"""The least-squares fit of data that the pencil alone does not match: starts, weights and stability, decided in turn."""

from dataclasses import dataclass, field, replace

import numpy as np

from . import noise
from .arrays import Array, power, relative_error, running_mean
from .coarse import between_samples
from .goal import Goal, Ground
from .modal import Modes
from .outliers import first_suspects, narrow_modes, screen
from .projection import Problem, Solution
from .realization import Realization
from .refinement import refine
from .search import FLOOR, MOST_EFFORT, SWAP_EFFORT, Search, criterion, is_featureless, parameters, start
from .selection import Sketch
from .sides import CLEARLY_WORSE, GOOD_ENOUGH, is_unstable, needs_unstable, on_boundary
from .weights import Weights

#: The search runs on at most this many samples; the last steps use them all.
SEARCH_SAMPLES = 6000
#: Channels get weights of their own if that lowers the variance by this fraction and one step takes less work than this.
WORTH_SEPARATING, AFFORDABLE = 0.15, 1e9
#: Every so many samples, one is held out for the error on samples that were not fitted.
HOLD_OUT = 5


@dataclass(frozen=True, eq=False)
class Regression:
    """The solution, the best across the stability boundary if that had to be decided, and the spectrum that it began from."""

    solution: Solution
    ground: Ground
    other: Solution | None = None
    singular_values: Array = field(default_factory=lambda: np.zeros(0))


def first_weights(problem: Problem, goal: Goal) -> Weights:
    """The weights given or, before there is a model, those that the scatter of the data suggests."""
    if goal.weights is not None:
        return goal.weights
    if not problem.noisy or len(problem.points) < noise.FEWEST:
        return Weights.common_units(problem.values)
    size = np.sqrt(running_mean(power(problem.values), 3))
    return Weights.separable(noise.variance(noise.scatter(problem.points, problem.values), size))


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


def regress(problem: Problem, goal: Goal, known: Realization | None = None) -> Regression:
    """Fit by least squares, from the pencil. `known` is a model that matches the data but not the goal."""
    weights = problem.weights
    if problem.noisy and goal.screen:
        problem = replace(problem, weights=weights.masked(~first_suspects(problem)))
    sketch = sketch_for(problem, goal)
    starts = _starts(problem.take(problem.representative(SEARCH_SAMPLES)), goal, sketch, known)
    return replace(regress_from(problem, goal, starts, weights), singular_values=sketch.values)


def regress_from(problem: Problem, goal: Goal, starts: list[Modes], weights: Weights) -> Regression:
    """Fit by least squares from these `starts`. `weights` are the problem's own, before any sample was left out."""
    problem = replace(problem, stable=goal.stable is True, farthest=goal.farthest or problem.farthest)

    def tick(solution: Solution) -> None:
        goal.tick(solution.modes.order, solution.error, problem.effort.spent / MOST_EFFORT)

    def excess(solution: Solution) -> float:
        assert goal.tol is not None
        return measure(solution.problem, goal, solution.problem.values - solution.misfit()) / goal.tol

    search = Search(
        goal.order,
        goal.limit,
        None if goal.tol is None or goal.order is not None else excess,
        tick,
        _floor(problem, goal),
        goal.patient,
    )
    few = problem.take(problem.representative(SEARCH_SAMPLES))

    def complete(first: Solution) -> Solution:
        whole = replace(problem, stable=first.problem.stable)
        if len(first.problem.points) < len(whole.points):
            first = start(whole, _reweighted(first, goal, search, few.weights).modes)
        return _finish(_evened(_reweighted(first, goal, search, weights), goal, search), goal, search)

    solution, other = _best_start(few, search, starts), None
    if goal.stable is not None:
        solution = complete(solution)
    else:
        # The full search runs on the likelier side, and the other gets a short one.
        mirrored = replace(few, stable=True)
        stable = start(mirrored, solution.modes) if is_unstable(solution) else replace(solution, problem=mirrored)
        likelier = (stable.cost < CLEARLY_WORSE * solution.cost or stable.error < GOOD_ENOUGH) and not on_boundary(
            solution
        ).any()
        suspect = is_unstable(solution) and len(problem.points) <= SEARCH_SAMPLES
        solution = complete(stable if likelier else solution)
        other = _other_side(solution, goal, search, starts, suspect)
        if other is not None:
            stable, free = (solution, other) if solution.problem.stable else (other, solution)
            if not needs_unstable(stable, free, search):
                solution, other = stable, free
            elif other is free:
                solution, other = complete(free), stable
    if (
        goal.order is not None
        and goal.patient
        and not problem.noisy
        and goal.source is None
        and narrow_modes(solution)[1].any()
    ):
        solution = between_samples(solution, search)
    if (marginal := on_boundary(solution)).any():
        poles = np.where(
            marginal, problem.plane.with_margin(solution.modes.poles, 0.0 * marginal), solution.modes.poles
        )
        exact = solution.problem.solve(replace(solution.modes, poles=poles))
        solution = exact if exact.error < 10 * solution.error + FLOOR else solution
    return Regression(solution, _ground(solution, goal, search), other)


def held_out(solution: Solution, goal: Goal) -> float | None:
    """The error on samples that a refit of the same model never saw; None if too few would remain."""
    problem, modes = solution.problem, solution.modes
    out = np.arange(len(problem.points)) % HOLD_OUT == HOLD_OUT // 2
    rest, test = problem.take(~out), problem.take(out)
    if not test.count or rest.count < parameters(problem, modes.order, modes.feedthrough):
        return None
    refit = refine(replace(rest, noisy=True).solve(modes), iterations=5, tol=1e-2)
    return measure(test, goal, refit.realization().response(test.points))


def _floor(problem: Problem, goal: Goal) -> float:
    """The error at which no more states are added. Smooth data has no noise to stop at."""
    return FLOOR if problem.noisy or goal.tol is not None or goal.order is not None else GOOD_ENOUGH


def _starts(problem: Problem, goal: Goal, sketch: Sketch, known: Realization | None) -> list[Modes]:
    if goal.order is not None:
        orders = {goal.order + goal.order // 2 + 2, goal.order} if goal.order <= 80 else {goal.order + goal.order // 4}
    else:
        orders = {min(sketch.above_noise(_floor(problem, goal) / 10), goal.max_order)}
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


def _best_start(problem: Problem, search: Search, starts: list[Modes]) -> Solution:
    # What is plainly noise goes before any time is spent on refining it.
    solutions = [search.settle(start(problem, modes, iterations=12 if search.order else 3)) for modes in starts]
    return min(solutions, key=criterion if search.order is None else lambda found: found.risk)


def _reweighted(solution: Solution, goal: Goal, search: Search, weights: Weights) -> Solution:
    """Alternate the search with new estimates of the noise and of the wild samples, until those settle."""
    for attempt in range(5):
        problem = solution.problem
        screened, wild = screen(solution, weights) if goal.screen else (solution, np.zeros(len(problem.points), bool))
        changed, solution = screened is not solution, screened
        if goal.weights is None and len(wild) >= noise.FEWEST:
            before, weights = weights, _estimated_weights(solution, ~wild)
            changed |= before.inefficiency(weights.full()) > 0.5
        if weights.masked(~wild).inefficiency(solution.problem.weights.full()) > 0.01:
            solution = start(replace(problem, weights=weights.masked(~wild)), solution.modes)
        if attempt and not changed:
            break
        before_search = solution
        solution = search.improve(search.settle(solution))
        if solution is before_search and not changed:
            break
    return solution


def _evened(solution: Solution, goal: Goal, search: Search) -> Solution:
    """With given weights that leave the noise uneven, drop the states that only fit it where it is loudest."""
    problem = solution.problem
    chosen = goal.order is None and goal.tol is None
    if goal.weights is None or not (chosen and goal.screen and problem.noisy) or len(problem.points) < 4 * noise.FEWEST:
        return solution
    even = _estimated_weights(solution, problem.weights.used).masked(problem.weights.used)
    if problem.weights.inefficiency(even.full()) < 1:
        return solution
    search = replace(search, limit=solution.modes.order, patient=False)
    simpler = search.improve(search.settle(start(replace(problem, weights=even), solution.modes)))
    return start(problem, simpler.modes) if simpler.modes.order < solution.modes.order else solution


def _estimated_weights(solution: Solution, good: Array) -> Weights:
    problem, misfit = solution.problem, solution.misfit()
    fitted = problem.values - misfit
    # A wild sample takes the residual of the good one before it.
    stand_in = np.maximum.accumulate(np.where(good, np.arange(len(good)), np.argmax(good)))
    squares = np.empty(misfit.shape)
    squares[..., good] = noise.scatter(problem.points[good], misfit[..., good], 2)
    variance = noise.variance(squares[..., stand_in], fitted)
    variance = noise.with_misfit(variance, power(misfit[..., stand_in]), Weights.common_units(fitted).channels)
    outputs, inputs, samples = misfit.shape
    work = outputs * inputs * solution.modes.order**2 * (8 * samples + 300 * inputs**2) + 1e7 * outputs * inputs
    return Weights.of(variance**-0.5, loss=WORTH_SEPARATING if work < AFFORDABLE else np.inf)


def _finish(solution: Solution, goal: Goal, search: Search) -> Solution:
    """Converge, and drop the feedthrough unless the data shows one."""
    iterations = 60 if solution.problem.effort.spent < MOST_EFFORT / 10 else 12
    if goal.feedthrough is not None:
        return refine(solution, iterations=iterations)
    problem = solution.problem
    strict = problem.solve(replace(solution.modes, feedthrough=False))
    if criterion(strict) >= criterion(solution):
        solution = refine(solution, iterations=iterations)
        # In a small model the poles may be able to move and make up for it.
        strict = start(problem, replace(solution.modes, feedthrough=False)) if solution.modes.order <= 30 else strict
    if criterion(strict) >= criterion(solution) or search.enough(solution) > search.enough(strict):
        return solution
    return refine(strict, iterations=iterations)


def _other_side(solution: Solution, goal: Goal, search: Search, starts: list[Modes], suspect: bool) -> Solution | None:
    """The best model that a short search finds across the stability boundary; None if there is no call for one."""
    stable, order = solution.problem.stable, solution.modes.order
    if (
        (solution.error < GOOD_ENOUGH or search.enough(solution) or (is_featureless(solution) and not suspect))
        if stable
        else not is_unstable(solution)
    ):
        return None
    problem = replace(solution.problem, stable=not stable)
    search = replace(search, limit=min(search.limit, order + (4 if stable else max(2, order // 4))), patient=False)
    own = replace(solution.modes, feedthrough=goal.feedthrough is not False)
    other = _best_start(problem, search, [own, *(starts if order <= 40 else [])])
    hopeful = other.error < 30 * solution.error + GOOD_ENOUGH or solution.error < GOOD_ENOUGH
    if problem.effort.spent < 2 * SWAP_EFFORT if stable else hopeful:
        other = search.improve(other)
    return _finish(other, goal, search) if not stable or is_unstable(other) else None


def _ground(solution: Solution, goal: Goal, search: Search) -> Ground:
    if goal.order is not None:
        return "given"
    if search.enough(solution):
        return "tol"
    if solution.error < search.floor:
        return "rounding" if solution.error < FLOOR else "accurate"
    if solution.modes.order >= goal.max_order - 1:
        return "limit"
    return "effort" if solution.problem.effort.spent > MOST_EFFORT else "noise"
