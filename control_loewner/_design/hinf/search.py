"""The global part of tuning: local descents of `minimax` from several stabilising starts.

The problem is not convex, so the starts matter. They come from the user, from the optimum of a simpler structure, and
from `guesses`; if none of them stabilises, the nearest are made to. The best are followed for a few rounds, the
better half of those for a few more, and so on until one is left.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from ..._host.progress import Progress
from ..._numerics.hinf.poles import Margin
from ..._numerics.linalg.arrays import Array
from ..._numerics.lti.domain import to_s_plane
from ..._numerics.lti.realization import Realization
from ..loop import Loop
from ..plant import MeasuredPlant, Plant
from .feedback import STABLE, Feedback, Guide
from .goals import Goal
from .minimax import MIN_PROGRESS, PENALTY, Design, Minimax, stabilise
from .structures import FixedOrder, Guess, Start

# All the constants are empirical.
#: Rounds for each start that is followed, and for the last that is left.
FIRST_ROUNDS, ROUNDS = 2, 25
#: The last rounds of a simpler structure, and the guessed starts that are followed beside its optimum.
SIMPLER_ROUNDS, BESIDE_SIMPLER = 8, 2
#: Two descents whose merits are this close have found the same optimum.
SAME_MERIT = 1e-3
#: For each start that is wanted, so many stable ones may get an open verdict before those have to do.
TRIES = 3
#: Starts are made to stabilise until there are so many, in no more than so many tries.
STABILISED, STABILISED_TRIES = 4, 12
#: The search has not converged if its last round lowered the logarithm of the cost by more than this.
STILL_FALLING = 0.02


class NoStartError(ValueError):
    """No start stabilises with a finite cost."""


class NotStabilisedError(NoStartError):
    """No start stabilises."""


@dataclass(frozen=True, eq=False)
class Search:
    """For the parameters that meet the `goals` best. `breadth` guessed starts are followed."""

    feedback: Feedback
    goals: list[Goal]
    guesses: list[Guess]
    #: The `Margin.weight`.
    margin_weight: float
    breadth: int
    #: If a good controller is known, its approximation by one of at most a given order.
    known: Callable[[int], Realization] | None = None
    #: For the last descent.
    rounds: int = ROUNDS

    def run(self, given: Sequence[Start], progress: Progress, *, rough: bool = False) -> tuple[Minimax, Design]:
        """The problem as it was solved, and the best design found, which may break limits that cannot be met.

        A `rough` search follows the `given` starts and one other, for a few rounds.
        """
        structure = self.feedback.structure
        extended = [] if rough else [*self._from_simpler(progress), *self._from_known()]
        minimax, guessed = self._guessed(
            1 if rough else min(self.breadth, BESIDE_SIMPLER) if extended else self.breadth
        )
        designs = [design for start in (*given, *extended) if (design := self._stabilised(minimax, start))] + guessed
        if not designs:
            raise NotStabilisedError(f"found no stabilising controller of this structure ({structure.name})")
        designs = [design for design in designs if np.isfinite(design.cost)]
        if not designs:
            raise NoStartError(
                "a weight has an integrator or an undamped pole that neither the plant nor this structure answers, "
                'so gamma is infinite; choose one with integral action, such as "pi", or move the weight\'s pole off '
                "the axis"
            )
        rounds = FIRST_ROUNDS
        while True:
            for k, design in enumerate(designs):
                progress.update(k / len(designs), f"{structure.size} parameters, start {k + 1} of {len(designs)}")
                designs[k] = minimax.descend(design, rounds)
            designs = _leaders(minimax, designs)
            rounds += 1
            if rough:
                return minimax, designs[0]
            if len(designs) == 1:
                break
        progress.update(0.9, f"{structure.size} parameters, last descent")
        # The margin goes by the crossover, which is known only now.
        best = designs[0]
        minimax = self._minimax(self.nearest_guess(best.loops[0]).crossover)
        best = minimax.descend(minimax.evaluate(best.start, best.peaks) or best, self.rounds)
        return minimax, self._within_limits(minimax, self._with_faster_filter(minimax, best))

    def nearest_guess(self, loop: Loop) -> Guess:
        """The first at whose crossover the gain of this loop has fallen below 1."""
        high = loop.gains(np.array([guess.crossover for guess in self.guesses]))[:, 0] > 1
        falls = np.flatnonzero(high[:-1] & ~high[1:]) + 1
        # A loop whose gain is low throughout has the time scale of the plant, and one that is high a faster one.
        return self.guesses[falls[0] if len(falls) else -1 if high[-1] else len(high) // 3]

    def _minimax(self, crossover: float) -> Minimax:
        plants = [envelope.plant for envelope in self.feedback.envelopes]
        margins = [Margin(self.margin_weight, crossover, _known_poles(plant)) for plant in plants]
        return Minimax(self.feedback, self.goals, margins)

    def _guessed(self, count: int) -> tuple[Minimax, list[Design]]:
        """The problem with a first margin, and the guessed starts of least merit, from all the crossovers."""
        structure = self.feedback.structure
        starts = {}
        for guess in self.guesses:
            for x, scale in structure.starts(guess):
                x = np.clip(x, *structure.bounds)
                starts[x.tobytes()] = Start(x, scale), guess.crossover
        candidates = self._stabilising(list(starts.values()), count)
        minimax = self._minimax(self.guesses[0].crossover)
        if not candidates:
            return minimax, []
        merits = self._merits(minimax, [start for start, _ in candidates])
        ranked = _varied([candidates[k] for k in np.argsort(merits, kind="stable")], count)
        minimax = self._minimax(ranked[0][1])
        designs: list[Design] = []
        for design in islice(filter(None, (minimax.evaluate(start) for start, _ in ranked)), TRIES * count):
            designs.append(design)
            if sum(found.doubt == STABLE for found in designs) == count:
                break
        return minimax, sorted(designs, key=lambda design: design.doubt)[:count]

    def _stabilising(self, starts: list[tuple[Start, float]], count: int) -> list[tuple[Start, float]]:
        """The starts, each with its crossover, whose poles are stable. If too few are, the nearest are made so."""
        instability = np.array([self._instability(start) / crossover for start, crossover in starts])
        stable = [starts[k] for k in np.flatnonzero(instability < 0)]
        unstable = [starts[k] for k in np.argsort(instability, kind="stable")[len(stable) :]]
        for start, crossover in _varied(unstable, STABILISED_TRIES)[:STABILISED_TRIES]:
            if len(stable) >= min(count, STABILISED):
                break
            start = stabilise(self.feedback, start, crossover)
            if self._instability(start) < 0:
                stable.append((start, crossover))
        return stable

    def _instability(self, start: Start) -> float:
        """The largest real part of a closed-loop pole."""
        loops = self.feedback.loops(start.x)
        if loops is None or self.feedback.is_out_of_reach(loops):
            return np.inf
        try:
            return float(np.concatenate(Guide(loops).poles(loops[0].controller.model)).real.max(initial=-np.inf))
        except np.linalg.LinAlgError:
            return np.inf

    def _merits(self, minimax: Minimax, starts: list[Start]) -> list[float]:
        """Of stabilising starts, roughly: all on the sweep of the middle one, and round the best fit of any data."""
        loops = self.feedback.loops(starts[len(starts) // 2].x) or []
        grids = []
        for goal in self.goals:
            loop = loops[minimax.plant_of(goal)]
            rows = goal.rows(loop, goal.sweep(loop))
            grids.append(replace(rows, H=rows.H[:1]))
        structure = self.feedback.structure
        with np.errstate(all="ignore"):
            levels = [[rows.gains(structure.response(x, rows.points)).max() for rows in grids] for x, _ in starts]
        return [minimax.merit(*minimax.split(np.array(own)), 0.0) for own in levels]

    def _stabilised(self, minimax: Minimax, start: Start) -> Design | None:
        """The design at a start, or near it if that does not stabilise."""
        start = Start(np.clip(start.x, *self.feedback.structure.bounds), start.scale)
        rate = self.guesses[len(self.guesses) // 2].crossover
        return minimax.evaluate(start) or minimax.evaluate(stabilise(self.feedback, start, rate))

    def _from_simpler(self, progress: Progress) -> Iterator[Start]:
        structure = self.feedback.structure
        if (simpler := structure.simpler()) is None:
            return
        try:
            _, design = replace(self, feedback=replace(self.feedback, structure=simpler), rounds=SIMPLER_ROUNDS).run(
                [], progress
            )
        except NoStartError:
            # It may be too poor to stabilise, or to keep gamma finite.
            return
        yield from structure.extended(simpler, design.start, self.nearest_guess(design.loops[0]))

    def _from_known(self) -> Iterator[Start]:
        structure = self.feedback.structure
        if self.known is None or not isinstance(structure, FixedOrder) or not structure.order:
            return
        try:
            with np.errstate(all="ignore"):
                controller = self.known(structure.order)
        except np.linalg.LinAlgError:
            return
        if all(np.isfinite(matrix).all() for matrix in controller):
            yield from structure.starts_at(controller, self.guesses[len(self.guesses) // 2])

    def _with_faster_filter(self, minimax: Minimax, design: Design) -> Design:
        """The cost hardly depends on a filter far above the crossover, so the descent stalls. So try a faster one."""
        structure = self.feedback.structure
        if (x := structure.faster(design.x)) is None:
            return design
        trial = minimax.evaluate(Start(np.clip(x, *structure.bounds), design.scale))
        if trial is None or trial.doubt > design.doubt or trial.excess > max(design.excess, 0):
            return design
        trial = minimax.descend(trial, 1)
        if minimax.rank(trial)[1] < minimax.rank(design)[1] - MIN_PROGRESS:
            return minimax.descend(trial, ROUNDS)
        return design

    def _within_limits(self, minimax: Minimax, design: Design) -> Design:
        """A design that still breaks a limit may do so for too low a penalty, so that is raised."""
        if design.excess <= 0:
            return design
        return replace(minimax, penalty=PENALTY**2).descend(replace(design, radius=1.0), ROUNDS)


def _varied(ranked: list[tuple[Start, float]], count: int) -> list[tuple[Start, float]]:
    """The starts, so reordered that half of the first `count` are each the best in a range of crossovers."""
    if not ranked:
        return ranked
    crossovers = np.log([crossover for _, crossover in ranked])
    ranges = count // 2 + 1
    which = np.digitize(crossovers, np.linspace(crossovers.min(), crossovers.max(), ranges + 1)[1:-1])
    firsts = np.sort(np.unique(which, return_index=True)[1])
    return [ranked[k] for k in dict.fromkeys([*firsts, *range(len(ranked))])]


def _leaders(minimax: Minimax, designs: list[Design]) -> list[Design]:
    """The better half, without those that have come to the same merit as a better one, or are in more doubt."""
    designs = sorted(designs, key=minimax.rank)
    kept = designs[:1]
    for design in designs[1:]:
        if design.doubt == kept[0].doubt and minimax.rank(design)[1] > minimax.rank(kept[-1])[1] + SAME_MERIT:
            kept.append(design)
    return kept[: max(len(designs) // 2, 1)]


def unfinished(design: Design) -> Iterator[str]:
    """The warning for a search that ran out of rounds."""
    if design.progress > STILL_FALLING:
        yield (
            "gamma was still falling when the search ended; pass report.parameters as initial to go on or, if the gain "
            "grows without end, give it a cost or bounds"
        )


def _known_poles(plant: Plant) -> Array:
    """In the ``s`` plane. Those of data count only in its band, and if they are stable in all its draws."""
    poles = to_s_plane(plant.poles, plant.period)
    if not isinstance(plant, MeasuredPlant):
        return poles
    poles = poles[np.abs(poles) > plant.band[0]]
    for draw in plant.draws:
        drawn = to_s_plane(draw.poles(), plant.period)
        poles = poles[drawn[np.abs(poles[:, None] - drawn).argmin(axis=1)].real < 0] if len(drawn) else poles
    return poles
