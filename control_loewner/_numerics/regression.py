"""The least-squares fit of data that the pencil does not match, on either side of the stability boundary."""

from dataclasses import dataclass, field, replace

import numpy as np

from .arrays import Array
from .coarse import between_samples
from .goal import Goal, Ground
from .modal import Modes
from .outliers import first_suspects, narrow_modes
from .projection import Problem, Solution
from .realization import Realization
from .refinement import refine
from .reweighting import evened, reweighted
from .search import FLOOR, MOST_EFFORT, SWAP_EFFORT, Search, criterion, is_featureless, parameters, start
from .sides import CLEARLY_WORSE, GOOD_ENOUGH, is_unstable, needs_unstable, on_boundary
from .starts import error_floor, first_modes, measure, sketch_for
from .weights import Weights

#: The search runs on at most this many samples; the last steps use them all.
SEARCH_SAMPLES = 6000
#: Every so many samples, one is held out for the error on samples that were not fitted.
HOLD_OUT = 5


@dataclass(frozen=True, eq=False)
class Regression:
    """A fit. `other` is the best across the stability boundary, if that had to be decided."""

    solution: Solution
    ground: Ground
    other: Solution | None = None
    singular_values: Array = field(default_factory=lambda: np.zeros(0))


def regress(problem: Problem, goal: Goal, known: Realization | None = None) -> Regression:
    """Fit by least squares, from the pencil. `known` is a model that matches the data but not the goal."""
    weights = problem.weights
    if problem.noisy and goal.screen:
        problem = replace(problem, weights=weights.masked(~first_suspects(problem)))
    sketch = sketch_for(problem, goal)
    starts = first_modes(problem.take(problem.representative(SEARCH_SAMPLES)), goal, sketch, known)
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
        error_floor(problem, goal),
        goal.patient,
    )
    few = problem.take(problem.representative(SEARCH_SAMPLES))

    def complete(first: Solution) -> Solution:
        whole = replace(problem, stable=first.problem.stable)
        if len(first.problem.points) < len(whole.points):
            first = start(whole, reweighted(first, goal, search, few.weights).modes)
        return _finish(evened(reweighted(first, goal, search, weights), goal, search), goal, search)

    solution, other = _best_start(few, search, starts), None
    if goal.stable is not None:
        solution = complete(solution)
    else:
        # The full search runs on the likelier side, and the other gets a short one.
        suspect = is_unstable(solution) and len(problem.points) <= SEARCH_SAMPLES
        solution = complete(_likelier_side(solution, few))
        other = _other_side(solution, goal, search, starts, suspect)
        if other is not None:
            stable, free = (solution, other) if solution.problem.stable else (other, solution)
            if not needs_unstable(stable, free, search):
                solution, other = stable, free
            elif other is free:
                solution, other = complete(free), stable
    smooth = not problem.noisy and goal.source is None
    if smooth and goal.order is not None and goal.patient and narrow_modes(solution)[1].any():
        solution = between_samples(solution, search)
    solution = _snapped(solution)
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


def _best_start(problem: Problem, search: Search, starts: list[Modes]) -> Solution:
    # What is plainly noise goes before any time is spent on refining it.
    solutions = [search.settle(start(problem, modes, iterations=12 if search.order else 3)) for modes in starts]
    return min(solutions, key=criterion if search.order is None else lambda found: found.risk)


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


def _likelier_side(free: Solution, problem: Problem) -> Solution:
    """The mirror image of a first fit in the stable region, unless that is clearly worse."""
    mirrored = replace(problem, stable=True)
    stable = start(mirrored, free.modes) if is_unstable(free) else replace(free, problem=mirrored)
    as_good = stable.cost < CLEARLY_WORSE * free.cost or stable.error < GOOD_ENOUGH
    return stable if as_good and not on_boundary(free).any() else free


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


def _snapped(solution: Solution) -> Solution:
    """Put poles that only rounding keeps off the stability boundary onto it."""
    marginal, problem, modes = on_boundary(solution), solution.problem, solution.modes
    if not marginal.any():
        return solution
    poles = np.where(marginal, problem.plane.with_margin(modes.poles, 0.0 * marginal), modes.poles)
    exact = problem.solve(replace(modes, poles=poles))
    return exact if exact.error < 10 * solution.error + FLOOR else solution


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
