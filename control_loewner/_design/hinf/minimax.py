"""The minimax problem of fixed-structure tuning, by an exchange method.

Minimising the peak of a cost over the parameters ``x`` is nonsmooth, since the optimum has several equal peaks
(Apkarian and Noll 2006, "Nonsmooth H-infinity synthesis"). Written as

    minimise t + penalty v + price(x)   subject to   log cost(x, omega) <= t,   log limit(x, omega) <= v,   v >= 0

for all omega, it is a smooth semi-infinite programme. The penalty is exact: if it exceeds the multipliers of the
limits, ``v`` is 0 wherever they can be met. The price keeps the closed-loop poles off the boundary. An exchange method
solves the programme on a finite set of frequencies, adds those of the true peaks to the set, and repeats (Hettich and
Kortanek 1993, "Semi-infinite programming: theory, methods, and applications"). Each finite problem goes to SLSQP,
inside a trust region. Its answer is taken only if the verdict on the loop is no worse for it.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._numerics.hinf.finite_minimax import Region, minimise
from ..._numerics.hinf.poles import Margin
from ..._numerics.hinf.rows import Rows
from ..._numerics.linalg.arrays import TINY, Array, local_maxima
from ..loop import Loop
from .feedback import REFUSED, Feedback, Guide
from .goals import Goal
from .structures import Start

# All the constants are empirical.
#: The first penalty: to pass a limit by 1 % weighs as much as a cost that is e times larger.
PENALTY = 100.0
#: The finite problem keeps this share below the limits, so that they hold between its frequencies too.
RESERVE = 2e-4
#: A round has converged if the merit falls by less than `MIN_PROGRESS`, and is within `GRID_ERROR` of that on the grid.
MIN_PROGRESS, GRID_ERROR = 1e-5, 1e-4
#: The largest radius of the trust region, in units of the parameters' sizes, and the least.
MAX_RADIUS, MIN_RADIUS = 3.0, 1e-4
#: How many peak frequencies of earlier rounds stay in the set, and how many local maxima of the grid.
OLD_PEAKS, GRID_PEAKS = 30, 10
#: Frequencies kept for each unit of change in the logarithm of a gain: within `NEAR_PEAK` of its bound, and elsewhere.
NEAR_PEAK, DENSE, SPARSE = 1.5, 20, 2
#: The fraction of the frequencies that is kept where the gain is flat.
FLAT = 0.2
#: At each frequency, so many of the plants that the data allows are kept.
VARIANTS = 3
#: The search for a stabilising controller has so many rounds, and asks for no `_instability` below `WELL_DAMPED`.
STABILISING_ROUNDS, WELL_DAMPED = 8, -0.05


@dataclass(frozen=True, eq=False)
class Design:
    """Parameters `x` with the size of a large change in each, and what they achieve."""

    x: Array
    scale: Array
    loops: list[Loop]
    #: The `Feedback.doubt` about their stability.
    doubt: int
    #: For each goal, the height of its peak and the frequencies at which it has peaked so far.
    heights: Array
    peaks: list[Array]
    #: The logarithms of the largest cost and of the largest limit, and the price of the poles.
    cost: float
    excess: float
    price: float
    #: By how much the last round lowered the merit.
    progress: float = 0.0

    @property
    def start(self) -> Start:
        """To go on from."""
        return Start(self.x, self.scale)


@dataclass(frozen=True, eq=False)
class Minimax:
    """The `goals` on the plants of one `feedback`, with a `Margin` for each plant."""

    feedback: Feedback
    goals: list[Goal]
    margins: list[Margin]
    penalty: float = PENALTY

    def merit(self, cost: float, excess: float, price: float) -> float:
        """What is minimised."""
        return cost + self.penalty * max(excess, 0.0) + price

    def rank(self, design: Design) -> tuple[int, float]:
        """A key that sorts designs from the best to the worst."""
        return design.doubt, self.merit(design.cost, design.excess, design.price)

    def evaluate(self, start: Start, earlier: list[Array] | None = None) -> Design | None:
        """The true peaks, whose frequencies join the `earlier` ones; None if the loop is refused."""
        loops = self.feedback.loops(start.x)
        if loops is None or (doubt := self.feedback.doubt(loops)) >= REFUSED:
            return None
        found = [goal.peaks(self.loop_of(goal, loops)) for goal in self.goals]
        peaks = [omega for omega, _ in found]
        if earlier is not None:
            peaks = [np.r_[old[-OLD_PEAKS:], new] for old, new in zip(earlier, peaks, strict=True)]
        heights = np.array([height for _, height in found])
        cost, excess = self.split(np.log(heights + TINY))
        poles = Guide(loops).poles(loops[0].controller.model)
        return Design(*start, loops, doubt, heights, peaks, cost, excess, self._price(poles))

    def descend(self, design: Design, rounds: int) -> Design:
        """A local optimum near the `design`."""
        radius = 1.0
        converged_rounds = 0
        for _ in range(rounds):
            merit = self.rank(design)[1]
            expected, x = self._solve_on_grid(design, radius)
            trial = design if x is design.x else self.evaluate(Start(x, design.scale), design.peaks)
            reached = np.inf if trial is None or trial.doubt > design.doubt else self.rank(trial)[1]
            progress = max(merit - reached, 0.0)
            if trial is not None:
                design = replace(trial if progress else design, peaks=trial.peaks)
            design = replace(design, progress=progress)
            if progress < MIN_PROGRESS and reached < expected + GRID_ERROR:
                # SLSQP may have stopped for too long a step, so convergence is confirmed in a smaller region.
                converged_rounds += 1
                radius /= 5
            else:
                converged_rounds = 0
                radius = min(2 * radius, MAX_RADIUS) if progress else radius / 3
            if converged_rounds == 2 or radius < MIN_RADIUS:
                break
        return design

    def loop_of(self, goal: Goal, loops: list[Loop]) -> Loop:
        """The one round this goal's plant."""
        return loops[self.feedback.envelopes.index(goal.envelope)]

    def split(self, levels: Array) -> tuple[float, float]:
        """The largest of these values, one for each goal, among the costs and among the limits."""
        is_limit = np.array([goal.limit is not None for goal in self.goals])
        return float(levels[~is_limit].max()), float(levels[is_limit].max(initial=-np.inf))

    def _price(self, poles: list[Array]) -> float:
        return sum(margin.price(own) for margin, own in zip(self.margins, poles, strict=True))

    def _rows(self, goal: Goal, design: Design, peaks: Array) -> Rows:
        """The goal on its sweep and its `peaks`, thinned out where the gain is flat or far below its bound."""
        loop = self.loop_of(goal, design.loops)
        omega = np.union1d(goal.sweep(loop), peaks)
        rows = goal.rows(loop, omega)
        K = loop.controller.response(omega)
        gains = rows.gains(K)
        bound = design.cost if goal.limit is None else max(design.excess, 0.0)
        density = np.where(gains > bound - NEAR_PEAK, DENSE, SPARSE)
        # One frequency is kept for each unit of this weighted arc length.
        length = np.cumsum(np.abs(np.diff(gains, prepend=gains[0])) * density + FLAT)
        spaced = np.unique(length.astype(int), return_index=True)[1]
        tops = local_maxima(gains - gains.min())[:GRID_PEAKS]
        keep = np.r_[spaced, tops - 1, tops, tops + 1, np.searchsorted(omega, peaks), len(omega) - 1]
        keep = np.unique(np.clip(keep, 0, len(omega) - 1))
        return rows.take(keep).narrowed(K[keep], VARIANTS)

    def _solve_on_grid(self, design: Design, radius: float) -> tuple[float, Array]:
        """The least merit on the grid within the `radius`, and stabilising parameters that reach it."""
        structure = self.feedback.structure
        guide = Guide(design.loops)
        grids = [self._rows(goal, design, peaks) for goal, peaks in zip(self.goals, design.peaks, strict=True)]
        points = np.concatenate([rows.points for rows in grids])
        counts = [len(rows.points) for rows in grids]
        ends = np.cumsum(counts)[:-1]
        is_limit = np.repeat([goal.limit is not None for goal in self.goals], counts)
        region = Region.around(*design.start, radius, structure.bounds)

        def values(x: Array) -> tuple[Array, float] | None:
            controller = self.feedback.controller(x)
            if controller is None or (poles := guide.stable_poles(controller)) is None:
                return None
            with np.errstate(all="ignore"):
                parts = np.split(structure.response(x, points), ends)
            gains = np.concatenate([rows.gains(K) for rows, K in zip(grids, parts, strict=True)])
            return gains + RESERVE * is_limit, self._price(poles)

        def slopes(x: Array, price: float) -> tuple[Array, Array]:
            with np.errstate(all="ignore"):
                parts = np.split(structure.response(x, points), ends)
                G = np.concatenate([rows.slopes(K) for rows, K in zip(grids, parts, strict=True)])
                of_gains = structure.gradient(x, region.scale, points, G)
            of_price = np.zeros(len(x))
            if price:
                found = guide.slopes(structure.model(x), structure.changes(x, region.scale))
                for margin, (poles, changes) in zip(self.margins, found, strict=True):
                    of_price += (margin.slopes(poles) @ changes).real
            return of_gains, of_price

        x, cost, excess, price = minimise(values, slopes, region, is_limit, self.penalty)
        return self.merit(cost, excess - RESERVE, price), x


def stabilise(feedback: Feedback, start: Start, rate: float) -> Start:
    """Minimise the largest `_instability` of a closed-loop pole, until the loop is stable or nothing is gained."""
    structure = feedback.structure
    worst = np.inf
    for _ in range(STABILISING_ROUNDS):
        if (loops := feedback.loops(start.x)) is None:
            break
        x, reached = _stabilising_round(feedback, loops, Region.around(*start, MAX_RADIUS, structure.bounds), rate)
        start = Start(x, start.scale)
        if reached < 0 or reached > worst - MIN_PROGRESS:
            break
        worst = reached
    return start


def _stabilising_round(feedback: Feedback, loops: list[Loop], region: Region, rate: float) -> tuple[Array, float]:
    """Parameters in the `region`, and their instability. The rows are the poles, from the least stable on."""
    structure = feedback.structure
    guide = Guide(loops)
    count = max(sum(loop.plant.model.order + loop.controller.order for loop in loops), 1)

    def values(x: Array) -> tuple[Array, float] | None:
        if (controller := feedback.controller(x)) is None:
            return None
        try:
            poles = np.concatenate(guide.poles(controller))
        except np.linalg.LinAlgError:
            return None
        levels = np.r_[np.sort(_instability(poles, rate)[0])[::-1], np.full(count, WELL_DAMPED)][:count]
        return np.r_[levels, WELL_DAMPED], 0.0

    def slopes(x: Array, price: float) -> tuple[Array, Array]:
        found = guide.slopes(structure.model(x), structure.changes(x, region.scale))
        levels, factors = _instability(np.concatenate([poles for poles, _ in found]), rate)
        rows = (factors[:, None] * np.vstack([changes for _, changes in found])).real[np.argsort(-levels)][:count]
        return np.vstack([rows, np.zeros((count + 1 - len(rows), len(x)))]), np.zeros(len(x))

    x, reached, _, _ = minimise(values, slopes, region, np.zeros(count + 1, bool), 0.0)
    return x, reached


def _instability(poles: Array, rate: float) -> tuple[Array, Array]:
    """``asinh(Re pole / rate)``, which does not level off for a fast pole, and its derivative."""
    return np.arcsinh(poles.real / rate), 1 / np.hypot(poles.real, rate)
