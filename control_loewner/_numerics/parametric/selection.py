"""The choice of a structure: grow it while that gains, then take away what the data does not need.

Noisy fits are compared as those of one sweep are (`varpro.criterion`): by an information criterion under the
correlation of each response's residual, and a larger model has to stand out from the systematic error. With a
tolerance, the smaller of two models that meet it wins. A family adds two things:

- A sweep can be off as a whole, in its gain or its parameter values, by far more than its noise. Higher degrees would
  follow that from row to row. So where the misfit is no more than an ordinary fault, a larger model also has to
  predict rows that it did not see better than the smaller one does.
- A model that is erratic between the rows (`between`) wins only if the others cannot explain the data.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import cycle

import numpy as np

from ..data.correlation import ErrorSpectrum
from ..data.information import information_criterion, parameter_penalty
from ..linalg.arrays import Array, abs2
from ..varpro.criterion import DWARFS, STANDS_OUT, Score
from ..varpro.gain_faults import ORDINARY_FAULT
from .between import has_near_root, has_sharp_resonance, parameter_pole
from .family import Family
from .interpolation import LEAST_GAIN, MAX_ENTRIES, MAX_STALLS, MAX_STEPS
from .least_squares import MATCHED, Problem, Solution, choose_nodes
from .structure import Structure
from .validation import cross_validated

#: A cost within this factor of what the noise alone would leave shows no missing terms (empirical).
AT_NOISE = 1.1
#: Leaving out a row doubles a gap, which costs a high degree more. So one that leaves only noise may predict this much
#: worse (empirical).
BENEFIT = 2.0
#: With this many rows to spare, errors of whole sweeps do not vanish into the noise by chance (empirical).
SPARE_ROWS = 2
#: The growth ends once its linear problems have taken about this many operations, counting one for each structure.
#: The steps down may take as many again.
MAX_WORK = 1e10


@dataclass(frozen=True, eq=False)
class Candidate:
    """A least-squares `solution`, and what is needed to compare it with another. `sharpest` is as in `Search`."""

    solution: Solution
    sharpest: float | None = None

    @property
    def structure(self) -> Structure:
        """That of the solution."""
        return self.solution.problem.structure

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self.structure.unknowns(self.solution.problem.family.ports[0])

    @cached_property
    def is_erratic(self) -> bool:
        """Whether, somewhere between the rows, ``D`` nearly vanishes or a resonance is sharper than the plant's."""
        form = self.solution.form()
        family = self.solution.problem.family
        return has_near_root(form, family) or (
            self.sharpest is not None and has_sharp_resonance(form, family, self.sharpest)
        )

    @cached_property
    def has_pole(self) -> bool:
        """Whether the response is infinite at some value of a parameter."""
        return self.is_erratic and parameter_pole(self.solution.form(), self.solution.problem.family) is not None

    @cached_property
    def predicted_cost(self) -> float:
        """The cost of rows that are left out."""
        return cross_validated(self.solution)

    @cached_property
    def white_criterion(self) -> float:
        """The information criterion if the errors are white; lower is better."""
        family = self.solution.problem.family
        penalty = parameter_penalty(family.count, self.size)
        return information_criterion(family.count, self.solution.cost / family.energy, penalty, floor=MATCHED)

    @cached_property
    def score(self) -> Score:
        """With the responses end to end, each under the spectrum of its own residual."""
        family = self.solution.problem.family
        response = family.weights * self.solution.fitted
        residual = family.weights * family.values - response
        spectra = [
            ErrorSpectrum.of(residual[row].transpose(1, 2, 0), response[row].transpose(1, 2, 0), used)
            for row, used in enumerate(family.used)
        ]
        variances = np.array([spectrum.random_variance(residual[0, 0].size) for spectrum in spectra])
        random = np.repeat(variances, family.used.sum(axis=1))
        systematic = abs2(residual).sum(axis=(1, 2, 3)) - variances * family.used.sum(axis=1)
        ordinary = bool(np.all(systematic <= (ORDINARY_FAULT / 2) ** 2 * abs2(response).sum(axis=(1, 2, 3))))
        criterion = self.white_criterion - sum(spectrum.gain for spectrum in spectra)
        return Score(
            self.size, criterion, self.white_criterion, residual[family.used].transpose(1, 2, 0), random, ordinary
        )


@dataclass(eq=False)
class Search:
    """Among the structures that are `allowed` and that the `family` determines, down to the relative error `goal`.

    `poles` are typical of the responses, and `own_order` is the highest that one has by itself. If the plant is taken
    to be stable at every row, `sharpest` is the least of their `resonance_widths`. `cut_short` is set if the growth
    ends for its size or its work.
    """

    family: Family
    poles: Array
    own_order: int
    sharpest: float | None
    goal: float
    allowed: Callable[[Structure], bool]
    callback: Callable[[float, str], None]
    cut_short: bool = False
    work: float = 0.0
    nodes: dict[int, Array] = field(default_factory=dict)

    def problem(self, structure: Structure) -> Problem:
        """Structures of one degree in frequency share their nodes, so that one can start from another."""
        degree = max(structure.columns)
        if degree not in self.nodes:
            self.nodes[degree] = choose_nodes(self.family, self.poles, degree)
        return Problem(self.family, structure, self.nodes[degree])

    def fit(self, structure: Structure, near: Candidate | None = None) -> Candidate:
        """From the neutral start, or from the denominator of a `near` candidate if that leads to a lower cost."""
        problem = self.problem(structure)
        goal = 0.0 if self.family.noisy else self.goal
        starts = [problem.neutral_start()]
        if near is not None and near.structure.columns == structure.columns:
            starts = [*starts, near.solution.W] if self.family.noisy else [near.solution.W]
        start = min((problem.reweight(W, goal=goal) for W in starts), key=lambda solution: solution.cost)
        solution = problem.descend(start, goal=goal)
        self.work += self._work(structure)
        self.callback(
            np.sqrt(self.work / MAX_WORK),
            f"order {structure.order}, degrees {structure.degrees}, error {solution.error:.2g}",
        )
        return Candidate(solution, self.sharpest)

    def fits_in_memory(self, structure: Structure) -> bool:
        """Whether neither the equations of the responses nor those of the family have too many entries."""
        return max(rows * columns for rows, columns in self._shapes(structure)) <= MAX_ENTRIES

    def _shapes(self, structure: Structure) -> list[tuple[int, int]]:
        """Of the two matrices that are factored for each output."""
        inputs = self.family.ports[1]
        frozen = (structure.order + inputs) * (1 + inputs)
        return [
            (2 * self.family.points.size * inputs, frozen),
            (len(self.family.rows) * frozen, structure.unknowns(1)),
        ]

    def _work(self, structure: Structure) -> float:
        return 2.0 * self.family.ports[0] * sum(rows * columns**2 for rows, columns in self._shapes(structure))

    def _possible(self, structures: list[Structure]) -> list[Structure]:
        return [structure for structure in structures if self.allowed(structure) and self.family.determines(structure)]

    def meets_goal(self, candidate: Candidate) -> bool:
        """Whether its error is small enough."""
        return candidate.solution.error <= self.goal

    def is_at_noise(self, candidate: Candidate) -> bool:
        """Whether it leaves about what the fits of the single responses do: a variance of 1 in each weighted sample."""
        calibrated = self.family.noisy and not self.family.short.any()
        return calibrated and candidate.solution.cost < AT_NOISE * self.family.count / 2

    def prefers(self, new: Candidate, old: Candidate) -> bool:
        """Whether the `new` candidate is the better one."""
        if not np.isfinite(new.solution.cost) or not np.isfinite(old.solution.cost):
            return new.solution.cost < old.solution.cost
        if self.meets_goal(new) != self.meets_goal(old):
            return self.meets_goal(new)
        if self.meets_goal(new):
            return (new.is_erratic, new.size) < (old.is_erratic, old.size)
        if self.family.noisy and new.has_pole != old.has_pole and (old if new.has_pole else new).score.ordinary:
            return old.has_pole
        if new.size < old.size:
            return not self._is_worth(old, new)
        return self._is_worth(new, old)

    def _is_worth(self, larger: Candidate, smaller: Candidate) -> bool:
        """Whether the `larger` of two candidates, or one of the same size, is the better."""
        if self.family.noisy:
            gains = larger.score.beats(smaller.score)
        else:
            gains = larger.solution.cost < LEAST_GAIN**2 * smaller.solution.cost
        if larger.solution.cost < smaller.solution.cost and smaller.is_erratic and not larger.is_erratic:
            return True
        if not gains:
            return False
        if not self.family.noisy:
            return smaller.is_erratic or not larger.is_erratic or DWARFS * larger.solution.cost < smaller.solution.cost
        if not smaller.score.ordinary:
            return True
        if larger.is_erratic and not smaller.is_erratic:
            return STANDS_OUT * larger.predicted_cost < smaller.predicted_cost
        if not self._may_follow_rows(larger.structure, smaller.structure):
            return True
        if not self.is_at_noise(larger):
            return larger.predicted_cost < smaller.predicted_cost
        # A gain that is the ratio of N and D has one coefficient fewer than they have terms.
        spare = len(self.family.rows) - (larger.structure.terms - 1)
        return spare >= SPARE_ROWS or larger.predicted_cost < BENEFIT * smaller.predicted_cost

    def _may_follow_rows(self, larger: Structure, smaller: Structure) -> bool:
        """Whether it has more terms in the parameters, or states that no response shows by itself."""
        return larger.terms > smaller.terms or larger.order > max(smaller.order, self.own_order)

    def grow(self, first: Candidate) -> Candidate:
        """In the parameters and in the order by turns, since states can make up for a degree that is too low.

        The weights of a noisy `family` are renewed on the way.
        """
        best = self._climb(first, Structure.higher_degrees)
        if self.family.noisy and (family := self.family.reweighted(best.solution.fitted)) is not self.family:
            self.family = family
            # What was grown under the first weights may have served an outlier, so the climb begins again.
            best = self._climb(self.fit(first.structure), Structure.higher_degrees)
        for moves in cycle([Structure.higher_orders, Structure.higher_degrees]):
            start = best
            best = self._climb(start, moves)
            if best is start and len(best.structure.columns) > 1 and not self.is_at_noise(best):
                best = self._climb(start, Structure.other_columns)
            if best is start:
                break
        return best

    def _climb(self, best: Candidate, moves: Callable[[Structure], list[Structure]]) -> Candidate:
        """Take the step that gains most, and go on past a few that gain too little unless the residual is noise."""
        current = best
        stalls = 0
        for _ in range(MAX_STEPS):
            at_noise = self.is_at_noise(best)
            if self.meets_goal(best) or stalls >= (1 if at_noise else MAX_STALLS):
                break
            steps = self._possible(moves(current.structure))
            if self.work > MAX_WORK or not all(map(self.fits_in_memory, steps)):
                self.cut_short = not at_noise
                break
            trials = sorted((self.fit(step, current) for step in steps), key=lambda trial: trial.white_criterion)
            if not trials:
                break
            current = trials[0]
            if current.white_criterion < best.white_criterion and not self.prefers(current, best):
                # Terms to spare make a model erratic and a poor predictor, so it is tried without them.
                far_better = DWARFS * current.solution.cost < best.solution.cost
                if far_better or (self.is_at_noise(current) and not at_noise):
                    trials.append(self.trim(current))
                elif current.is_erratic:
                    halves = self._possible(current.structure.one_sided(best.structure))
                    trials += [self.fit(half, best) for half in halves]
            stalls += 1
            for trial in trials:
                if self.prefers(trial, best):
                    best = trial
                    stalls = 0
        return best

    def trim(self, best: Candidate, *, finely: bool = True) -> Candidate:
        """Take steps down for as long as one is preferred. A kind of step that failed is not tried again."""
        failed = set()
        while self.work < 2 * MAX_WORK:
            for step in self._possible(best.structure.smaller(finely=finely)):
                kind = _change(best.structure, step)
                if kind in failed:
                    continue
                trial = self.fit(step, best)
                if self.prefers(trial, best):
                    best = trial
                    break
                failed.add(kind)
            else:
                break
        return best


def _change(old: Structure, new: Structure) -> tuple[int, ...]:
    """By how much each limit differs. The total degree counts only if it alone does."""
    before, after = (np.r_[one.columns, one.relative_degree, one.numerator, one.denominator] for one in (old, new))
    return tuple(after - before)
