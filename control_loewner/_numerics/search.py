"""The choice of order, and the way out of local minima.

Modes are added where the residual peaks, refined together with the rest, and the least useful ones removed again.
A change is kept if it lowers an information criterion or, when the order is given, the cost.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .arrays import TINY
from .modal import Modes
from .moves import breadth, eliminate, propose, removal_costs, thinned, windows
from .projection import Problem, Solution
from .refinement import admissible, refine
from .selection import Sketch

#: Nothing is added below this relative error, where the normal equations have no digits left to judge by.
FLOOR = 1e-9
#: Operations after which a search stops trying swaps, and after which it stops altogether: seconds, and about a minute.
SWAP_EFFORT, MOST_EFFORT = 2e10, 3e11
ROUNDS = 60
#: With more samples than this the modes are those that a part of them showed.
MOST_SAMPLES = 60_000
#: From this size, equations times states squared, a glance at the residual may stand in for trying new modes.
LARGE = 2e6
#: Changes in the criterion smaller than this are not worth another round.
WORTHWHILE = 2.0


def parameters(problem: Problem, order: int, feedthrough: bool) -> int:
    """The number of free real parameters of a model."""
    outputs, inputs = problem.ports
    return order * (outputs + inputs) + feedthrough * outputs * inputs


def price(problem: Problem, order: int, feedthrough: bool = False) -> float:
    """What the criterion charges for a model, in units of the noise variance.

    For one channel this is Schwarz's ``log(count)`` a parameter, which covers the luck of searching every frequency for
    a pole. The further entries of a direction involve no such search, and cost a little more than noise would gain.
    The last factor is the usual correction for few samples.
    """
    count, free = problem.count, parameters(problem, order, feedthrough)
    searched = 2 * order + feedthrough
    if free >= count - 1:
        return np.inf
    return float(searched * np.log(count) + 2.5 * (free - searched) + 2 * free * (free + 1) / (count - free - 1))


def criterion(solution: Solution) -> float:
    """Misfit plus price: lower is better."""
    problem, modes = solution.problem, solution.modes
    return problem.count * np.log(max(solution.risk / problem.energy, FLOOR**2)) + price(
        problem, modes.order, modes.feedthrough
    )


def start(problem: Problem, modes: Modes, *, iterations: int = 12) -> Solution:
    """Solve and roughly refine."""
    return refine(problem.solve(admissible(problem, modes)), iterations=iterations, tol=3e-3)


@dataclass(frozen=True)
class Search:
    """Looks for the best model of `order` states or, without one, for the best order up to `limit`.

    With `excess`, the error in units of the tolerance, for the lowest order at which that is at most 1.
    `tick` is told of each round. The order stops growing at the relative error `floor`.
    A search that is not `patient` gives up at its first failure.
    """

    order: int | None
    limit: int
    excess: Callable[[Solution], float] | None = None
    tick: Callable[[Solution], None] = lambda solution: None
    floor: float = FLOOR
    patient: bool = True

    def enough(self, solution: Solution) -> bool:
        """Whether there is a tolerance and the solution meets it."""
        return self.excess is not None and self.excess(solution) <= 1

    def settle(self, solution: Solution) -> Solution:
        """Remove what is over the order or not worth its price, and fill up to the order."""
        for _ in range(ROUNDS):
            modes = thinned(solution)
            modes = self.worthwhile(solution) if modes is solution.modes else modes
            if len(modes.poles) == len(solution.modes.poles):
                break
            solution = start(solution.problem, modes)
        while self.order is not None and (missing := self.order - solution.modes.order) > 0:
            new = propose(solution, max(missing // 2, 1), real=missing == 1)[0]
            if not len(new.poles):
                new = propose(solution, missing, real=True)[0]
            solution = start(solution.problem, solution.modes.joined(new))
        return solution

    def improve(self, solution: Solution) -> Solution:
        """The best model that adding and removing modes leads to."""
        if len(solution.problem.points) > MOST_SAMPLES:
            return solution
        if self.order is not None:
            return self._swap(solution)
        solution = self._grow(solution)
        if self.enough(solution):
            return self._descend(solution)
        shrunk = self._shrink(solution)
        return shrunk if shrunk is solution or not self.patient else self._shrink(self._grow(shrunk))

    def worthwhile(self, solution: Solution) -> Modes:
        """The modes that are worth their price or, with an order, those to keep on the way down to it."""
        problem, feedthrough = solution.problem, solution.modes.feedthrough
        if self.order is not None:
            # A large excess goes in stages, so that the remaining poles can close the gaps.
            excess = solution.modes.order - self.order
            floor = self.order + (excess // 3 if excess > 6 else 0)
            return eliminate(solution, lambda rise, cost, size, order: order > floor)

        def goes(rise: float, cost: float, size: int, order: int) -> bool:
            now = price(problem, order, feedthrough)
            if order > self.limit or now == np.inf:
                return True
            cost = max(cost, FLOOR**2 * problem.energy)
            return bool(problem.count * np.log1p(rise / cost) < now - price(problem, order - size, feedthrough))

        return eliminate(solution, goes, breadth(solution) if problem.noisy else 1.0)

    def _grow(self, best: Solution) -> Solution:
        problem, failures = best.problem, 0
        for _ in range(ROUNDS):
            self.tick(best)
            order, room = best.modes.order, self.limit - best.modes.order
            if room <= 0 or best.error < self.floor or problem.effort.spent > MOST_EFFORT:
                break
            if self.enough(best):
                break
            if problem.count * order**2 > LARGE and is_featureless(best):
                break
            kind = True if room == 1 else (None, True, False)[failures]
            new, falls = propose(best, max(1, min(2 + order // 4, room // 2)), real=kind)
            gains, cost = (
                -problem.count * np.log(np.maximum(1 - falls / best.cost, 1e-16)),
                price(problem, order + 2) - price(problem, order),
            )
            if not failures and gains.max(initial=0) < 0.7 * cost and is_white(best):
                break
            new = new.take(np.arange(len(gains)) < max(int(np.sum(gains > 0.5 * cost)), 1 + failures // 2))
            trial = self.settle(start(problem, best.modes.joined(new)))
            gain = criterion(best) - criterion(trial)
            best = trial if gain > 0 else best
            failures = 0 if gain > WORTHWHILE + 2e-3 * problem.count else failures + 1
            if failures >= (3 if self.patient and problem.effort.spent < SWAP_EFFORT else 1):
                break
        return best

    def _shrink(self, best: Solution) -> Solution:
        problem = best.problem
        for _ in range(ROUNDS):
            self.tick(best)
            modes = best.modes
            if len(modes.poles) == modes.pinned or problem.effort.spent > MOST_EFFORT:
                break
            rises, inflation = removal_costs(best)
            # A mode that stands apart cannot be made up for by moving the others.
            if np.all(problem.count * rises / inflation**3 > 10 * price(problem, 2) * best.cost):
                break
            trials = (self.settle(trial) for trial in smaller(best, far=True))
            better = next((trial for trial in trials if criterion(trial) < criterion(best)), None)
            if better is None:
                break
            best = better
        return best

    def _descend(self, best: Solution) -> Solution:
        """The lowest order that is still `enough`: by halving steps, then one state at a time with swaps."""
        assert self.excess is not None
        step, pinned = max(best.modes.order // 4, 1), best.modes.pinned
        while best.modes.order > pinned and best.problem.effort.spent < MOST_EFFORT:
            self.tick(best)
            for drop in (step,) if step > 1 else (1, 2):
                lower = replace(self, order=max(best.modes.order - drop, pinned))
                trial = lower.settle(best)
                if step == 1 and not self.enough(trial):
                    trial = min([trial, *map(lower.settle, smaller(best))], key=lambda found: found.cost)
                    # Swaps seldom gain more than this.
                    trial = lower.improve(trial) if self.excess(trial) < 1.3 else trial
                if self.enough(trial):
                    best = trial
                    break
            else:
                if step == 1:
                    break
                step //= 2
        return best

    def _swap(self, best: Solution) -> Solution:
        problem, failures, rng = best.problem, 0, np.random.default_rng(0)
        for attempt in range(ROUNDS):
            self.tick(best)
            if best.error < FLOOR or not best.modes.order or self.enough(best):
                break
            spent = problem.effort.spent / SWAP_EFFORT
            if failures >= (1 if spent > 1 or not self.patient else 4 if spent > 0.3 else 8) or spent > 5:
                break
            count = max(1, len(best.modes.poles) // (3, 6, 2, 12)[attempt % 4])
            new, falls = propose(best, count, rng=rng if failures else None)
            if problem.count * falls.max(initial=0) < price(problem, 2) * best.cost and is_white(best):
                failures += 3
            trial = self.settle(start(problem, best.modes.joined(new), iterations=6))
            failures = 0 if trial.risk < (1 - max(5e-3, WORTHWHILE / problem.count)) * best.risk else failures + 1
            best = trial if trial.risk < best.risk else best
        return best


def smaller(solution: Solution, *, far: bool = False) -> Iterator[Solution]:
    """Refined models with fewer states: by truncating the model's own pencil, then without the weakest mode.

    Truncation merges modes that share the work of one, which removing either would not. It takes off one state or, if
    it may go `far`, as many as the criterion allows before refinement.
    """
    problem, modes = solution.problem, solution.modes
    free = np.arange(len(modes.poles)) >= modes.pinned
    part = solution.part(free)
    if part.order > 1:
        sketch = Sketch.spread(problem.sampling(part), 3 * modes.order + 20)

        def truncated(drop: int) -> Modes:
            return admissible(problem, modes.take(~free).joined(Modes.of(sketch.model(part.order - drop))))

        def promise(drop: int) -> float:
            # Refinement wins back most of what an unrefined truncation loses.
            trial = problem.solve(truncated(drop))
            return criterion(trial) - 0.7 * problem.count * np.log(max(trial.risk / solution.risk, 1))

        if part.order <= sketch.size:
            drop, best = 1, criterion(solution)
            while far and (further := drop + 1 + drop // 2) < part.order and (score := promise(further)) < best + 20:
                drop, best = further, score
            for states in dict.fromkeys((drop, 1)):
                yield start(problem, truncated(states))
    yield start(problem, eliminate(solution, lambda rise, cost, size, order: order == modes.order))


def is_featureless(solution: Solution) -> bool:
    """Whether the residual is white, and no stretch of it adds up to more than noise does somewhere."""
    problem, channels = solution.problem, np.prod(solution.problem.ports)
    highest = max(score.max() for _, _, score in windows(solution)) * problem.count / 2 / solution.cost
    chance = np.log(problem.count) + 3
    return is_white(solution) and highest < channels - 1 + np.sqrt(2 * (channels - 1) * chance) + chance


def is_white(solution: Solution) -> bool:
    """Whether neighbouring residuals are as unrelated as those of noise."""
    evidence, weight = solution.problem.evidence(solution.residual)
    weighted = evidence / np.sqrt(weight + TINY)
    lagged = np.vdot(weighted[..., 1:], weighted[..., :-1]).real
    return bool(lagged < 1.5 * np.vdot(weighted, weighted).real / np.sqrt(solution.problem.count))
