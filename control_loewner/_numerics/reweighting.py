"""The weights of a least-squares fit, which improve along with its model."""

from dataclasses import replace

import numpy as np

from . import noise
from .arrays import Array, power, running_mean
from .goal import Goal
from .outliers import screen
from .projection import Problem, Solution
from .search import Search, start
from .weights import Weights

#: Channels get weights of their own if that lowers the variance by this fraction, and one step takes less work.
WORTH_SEPARATING, AFFORDABLE = 0.15, 1e9


def first_weights(problem: Problem, goal: Goal) -> Weights:
    """The weights given or, before there is a model, those that the scatter of the data suggests."""
    if goal.weights is not None:
        return goal.weights
    if not problem.noisy or len(problem.points) < noise.FEWEST:
        return Weights.common_units(problem.values)
    size = np.sqrt(running_mean(power(problem.values), 3))
    return Weights.separable(noise.variance(noise.scatter(problem.points, problem.values), size))


def reweighted(solution: Solution, goal: Goal, search: Search, weights: Weights) -> Solution:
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


def evened(solution: Solution, goal: Goal, search: Search) -> Solution:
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
