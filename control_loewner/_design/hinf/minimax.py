"""The minimax problem of fixed-structure tuning, by an exchange method.

Minimising the peak of a cost over the parameters ``x`` is nonsmooth, since the optimum has several equal peaks
(Apkarian and Noll 2006, "Nonsmooth H-infinity synthesis"). Written as

    minimise t + penalty v + price(x)   subject to   log cost(x, omega) <= t,   log limit(x, omega) <= v,   v >= 0

for all omega, it is a smooth semi-infinite programme. The penalty is exact: if it exceeds the multipliers of the
limits, ``v`` is 0 wherever they can be met. The price keeps the closed-loop poles off the boundary. An exchange method
solves the programme on a finite set of frequencies, adds those of the true peaks to the set, and repeats (Hettich and
Kortanek 1993, "Semi-infinite programming: theory, methods, and applications"). Each finite problem goes to SLSQP,
inside a trust region. A descent stands only if the verdict on the loop is no worse for it.
"""

from collections.abc import Callable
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
#: A step that promises less than this is not taken.
LEAST_STEP = 1e-7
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
#: A goal that peaks at a pole of less than this damping ratio gets `MOVING_ROWS`, for its highest resonances. One for
#: which there is no pole lies `ABSENT` below the bound.
LIGHT_DAMPING, MOVING_ROWS, ABSENT = 0.05, 8, 10.0
#: The step of a difference along the frequency, relative to the half-width of the resonance.
ALONG_STEP = 1e-4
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
    #: The radius of the trust region for the next round; 0 once the descent has converged.
    radius: float = MAX_RADIUS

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
        return self._measured(start, loops, doubt, earlier)

    def _measured(self, start: Start, loops: list[Loop], doubt: int, earlier: list[Array] | None) -> Design:
        found = [goal.peaks(loops[self.plant_of(goal)]) for goal in self.goals]
        peaks = [omega for omega, _ in found]
        if earlier is not None:
            peaks = [np.r_[old[-OLD_PEAKS:], new] for old, new in zip(earlier, peaks, strict=True)]
        heights = np.array([height for _, height in found])
        cost, excess = self.split(np.log(heights + TINY))
        poles = Guide(loops).poles(loops[0].controller.model)
        return Design(*start, loops, doubt, heights, peaks, cost, excess, self.price(poles))

    def descend(self, design: Design, rounds: int) -> Design:
        """A local optimum near the `design`, in no more doubt than that.

        A verdict on data takes longer than a round. So only the end gets one, and each step only if that fails.
        """
        end = self._rounds(design, rounds, self._on_trust)
        if end.x is design.x:
            return end
        if (doubt := self.feedback.doubt(end.loops)) <= design.doubt:
            return replace(end, doubt=doubt)
        return self._rounds(design, rounds, lambda start, last: self.evaluate(start, last.peaks))

    def _on_trust(self, start: Start, last: Design) -> Design | None:
        """The design at a step from the `last`, taken to be in the same doubt if its poles are stable."""
        loops = self.feedback.loops(start.x)
        if loops is None or self.feedback.is_out_of_reach(loops):
            return None
        if Guide(loops).stable_poles(loops[0].controller.model) is None:
            return None
        return self._measured(start, loops, last.doubt, last.peaks)

    def _rounds(self, design: Design, rounds: int, evaluate: Callable[[Start, Design], Design | None]) -> Design:
        radius = design.radius
        converged_rounds = 0
        for _ in range(rounds):
            if radius < MIN_RADIUS:
                break
            merit = self.rank(design)[1]
            expected, x = _Round(self, design, radius).solve()
            is_idle = design.excess <= 0 and expected > merit - LEAST_STEP
            trial = design if is_idle else evaluate(Start(x, design.scale), design)
            reached = np.inf if trial is None or trial.doubt > design.doubt else self.rank(trial)[1]
            progress = max(merit - reached, 0.0)
            if trial is not None:
                design = replace(trial if progress else design, peaks=trial.peaks)
            design = replace(design, progress=progress)
            if progress < MIN_PROGRESS and reached < expected + GRID_ERROR:
                # SLSQP may have stopped for too long a step, so convergence is confirmed in a smaller region.
                converged_rounds += 1
                radius = radius / 5 if converged_rounds < 2 else 0.0
            else:
                converged_rounds = 0
                radius = min(2 * radius, MAX_RADIUS) if progress else radius / 3
        return replace(design, radius=radius)

    def plant_of(self, goal: Goal) -> int:
        """The index of the goal's plant."""
        return self.feedback.envelopes.index(goal.envelope)

    def split(self, levels: Array) -> tuple[float, float]:
        """The largest of these values, one for each goal, among the costs and among the limits."""
        is_limit = np.array([goal.limit is not None for goal in self.goals])
        return float(levels[~is_limit].max()), float(levels[is_limit].max(initial=-np.inf))

    def price(self, poles: list[Array]) -> float:
        """Of each plant's closed-loop poles."""
        return sum(margin.price(own) for margin, own in zip(self.margins, poles, strict=True))


class _Round:
    """The finite problem near one design. Its rows are each goal on a grid, then some that move with the poles.

    A resonance of the closed loop slips between fixed frequencies at the least step, so it gets a row at its pole.
    """

    def __init__(self, minimax: Minimax, design: Design, radius: float) -> None:
        self._minimax = minimax
        self._design = design
        self._structure = minimax.feedback.structure
        self._guide = Guide(design.loops)
        self._region = Region.around(*design.start, radius, self._structure.bounds)
        self._grids = [self._thinned(goal, peaks) for goal, peaks in zip(minimax.goals, design.peaks, strict=True)]
        self._points = np.concatenate([rows.points for rows in self._grids])
        self._ends = np.cumsum([len(rows.points) for rows in self._grids])[:-1]
        poles = self._guide.poles(design.loops[0].controller.model)
        self._moving = [goal for goal in minimax.goals if self._resonates(goal, poles[minimax.plant_of(goal)])]
        counts = [len(rows.points) for rows in self._grids] + [MOVING_ROWS] * len(self._moving)
        self._is_limit = np.repeat([goal.limit is not None for goal in (*minimax.goals, *self._moving)], counts)

    def solve(self) -> tuple[float, Array]:
        """The least merit, and stabilising parameters that reach it."""
        x, cost, excess, price = minimise(
            self._values, self._slopes, self._region, self._is_limit, self._minimax.penalty
        )
        return self._minimax.merit(cost, excess - RESERVE, price), x

    def _loop(self, goal: Goal) -> Loop:
        return self._design.loops[self._minimax.plant_of(goal)]

    def _bound(self, goal: Goal) -> float:
        """The level to which the rows of this goal reach."""
        return self._design.cost if goal.limit is None else max(self._design.excess, 0.0)

    def _thinned(self, goal: Goal, peaks: Array) -> Rows:
        """The goal on its sweep and its `peaks`, thinned out where the gain is flat or far below its bound."""
        loop = self._loop(goal)
        omega = np.union1d(goal.sweep(loop), peaks)
        rows = goal.rows(loop, omega)
        K = loop.controller.response(omega)
        gains = rows.gains(K)
        density = np.where(gains > self._bound(goal) - NEAR_PEAK, DENSE, SPARSE)
        # One frequency is kept for each unit of this weighted arc length.
        length = np.cumsum(np.abs(np.diff(gains, prepend=gains[0])) * density + FLAT)
        spaced = np.unique(length.astype(int), return_index=True)[1]
        tops = local_maxima(gains - gains.min())[:GRID_PEAKS]
        keep = np.r_[spaced, tops - 1, tops, tops + 1, np.searchsorted(omega, peaks), len(omega) - 1]
        keep = np.unique(np.clip(keep, 0, len(omega) - 1))
        return rows.take(keep).narrowed(K[keep], VARIANTS)

    def _resonates(self, goal: Goal, poles: Array) -> bool:
        """Whether the goal comes near its bound at a lightly damped pole."""
        omega = poles.imag[poles.imag * LIGHT_DAMPING > -poles.real]
        if not (goal.has_resonances and len(omega)):
            return False
        return bool(goal.gains(self._loop(goal), omega).max() > np.exp(self._bound(goal) - NEAR_PEAK))

    def _at(self, goal: Goal, x: Array, omega: Array) -> tuple[Rows, Array, Array]:
        """The goal's rows at these frequencies, the controller there, and the values of the rows."""
        rows = goal.rows(self._loop(goal), omega)
        K = self._structure.response(x, rows.points)
        return rows, K, rows.gains(K)

    def _values(self, x: Array) -> tuple[Array, float] | None:
        controller = self._minimax.feedback.controller(x)
        if controller is None or (poles := self._guide.stable_poles(controller)) is None:
            return None
        with np.errstate(all="ignore"):
            parts = np.split(self._structure.response(x, self._points), self._ends)
            gains = [rows.gains(K) for rows, K in zip(self._grids, parts, strict=True)]
            for goal in self._moving:
                own = poles[self._minimax.plant_of(goal)]
                omega = own.imag[_is_resonant(own)]
                highest = np.sort(self._at(goal, x, omega)[2])[::-1] if len(omega) else np.zeros(0)
                gains.append(np.r_[highest, np.full(MOVING_ROWS, self._bound(goal) - ABSENT)][:MOVING_ROWS])
        return np.concatenate(gains) + RESERVE * self._is_limit, self._minimax.price(poles)

    def _slopes(self, x: Array, price: float) -> tuple[Array, Array]:
        scale = self._region.scale
        of_price = np.zeros(len(x))
        with np.errstate(all="ignore"):
            parts = np.split(self._structure.response(x, self._points), self._ends)
            G = np.concatenate([rows.slopes(K) for rows, K in zip(self._grids, parts, strict=True)])
            of_rows = [self._structure.gradient(x, scale, self._points, G)]
            if price or self._moving:
                found = self._guide.slopes(self._structure.model(x), self._structure.changes(x, scale))
                of_rows += [self._moving_slopes(goal, x, *found[self._minimax.plant_of(goal)]) for goal in self._moving]
                for margin, (poles, changes) in zip(self._minimax.margins, found, strict=True):
                    of_price += (margin.slopes(poles) @ changes).real
        return np.vstack(of_rows), of_price

    def _moving_slopes(self, goal: Goal, x: Array, poles: Array, changes: Array) -> Array:
        """The derivatives of the rows at the `poles`: that at a fixed frequency, plus that along the frequency."""
        slopes = np.zeros((MOVING_ROWS, len(x)))
        resonant = np.flatnonzero(_is_resonant(poles))
        if not len(resonant):
            return slopes
        omega = poles.imag[resonant]
        steps = ALONG_STEP * poles.real[resonant]
        rows, K, gains = self._at(goal, x, np.r_[omega, omega + steps])
        gains, beside = np.split(gains, 2)
        highest = np.argsort(-gains)[:MOVING_ROWS]
        rows = rows.take(highest)
        fixed = self._structure.gradient(x, self._region.scale, rows.points, rows.slopes(K[highest]))
        slopes[: len(highest)] = fixed + ((beside - gains) / steps)[highest, None] * changes[resonant[highest]].imag
        return slopes


def _is_resonant(poles: Array) -> Array:
    """Which poles lie in the upper half plane and give a peak."""
    return poles.imag > -poles.real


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
