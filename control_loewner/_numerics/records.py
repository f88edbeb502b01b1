"""From time records to a model: poles from the projected Hankel pencil, then least squares on the simulation error."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
import scipy.signal

from .arrays import TINY, Array, power, running_mean
from .driven import Driven
from .goal import Goal, Ground
from .hankel import Record, dead_times, projected_pencil
from .modal import Modes
from .pencil import normalised
from .projection import Solution
from .realization import Realization
from .refinement import admissible, refine
from .regression import SEARCH_SAMPLES, Regression, regress_from
from .search import FLOOR, Search, criterion, price, start
from .weights import Weights

#: The start and the dead time come from this many samples of each record.
FIRST_SAMPLES = 50_000
#: Rows of the stacked Hankel matrix, lags searched for a dead time, and the dead time up to which poles can model it.
MOST_ROWS, MOST_LAGS, SHORT = 900, 600, 2
#: How many fast modes a dead time is offered in exchange for.
MOST_DROPPED = 3
#: This share at the end of each record is held out for the validation.
HELD_OUT = 0.2


@dataclass(frozen=True, eq=False)
class Identified:
    """The model is `core` behind `delays` samples on each input; `simulated` are its outputs, one array a record.

    `validated` are those of a refit that saw each record only up to its entry of `splits`. If the order was given,
    `supported` is how many of the core's states stand above the noise.
    """

    core: Realization
    delays: Array
    ground: Ground
    singular_values: Array
    simulated: list[Array]
    validated: list[Array] | None
    splits: list[int]
    rejected: bool
    supported: int | None

    @property
    def model(self) -> Realization:
        """With the delays as states."""
        lines = [
            Realization(np.eye(d, k=-1), np.eye(d, 1), np.eye(1, d, d - 1), np.eye(1) * (d == 0)) for d in self.delays
        ]
        return self.core.times(Realization(*(scipy.linalg.block_diag(*parts) for parts in zip(*lines, strict=True))))


@dataclass(frozen=True, eq=False)
class _Units:
    """The means and sizes of the signals, as columns, and the projector on the directions that the inputs take."""

    level: Array
    size: Array
    middle: Array
    spread: Array
    taken: Array

    @classmethod
    def of(cls, records: list[Record]) -> "_Units":
        y, u = (np.hstack(part) for part in zip(*records, strict=True))
        level, middle = y.mean(axis=1, keepdims=True), u.mean(axis=1, keepdims=True)
        # An output that never moves must not have the rounding of its mean magnified into a signal.
        level = np.where(np.ptp(y, axis=1, keepdims=True) > 0, level, y[:, :1])
        y, u = y - level, u - middle
        # Peaks come first, since squares of the raw values may underflow.
        peak, peaks = np.abs(y).max() or 1.0, np.abs(u).max(axis=1, keepdims=True)
        y, u = y / peak, u / peaks
        factors = Weights.common_units(y[:, None]).outputs[:, None]
        size = peak * (np.std(factors * y) or 1.0) / factors
        together = np.atleast_2d(np.corrcoef(u))
        taken = together @ np.linalg.pinv(together, 1e-10)
        return cls(level, size, middle, peaks * u.std(axis=1, keepdims=True), taken)

    def standardised(self, record: Record) -> Record:
        return Record((record.outputs - self.level) / self.size, (record.inputs - self.middle) / self.spread)

    def outputs(self, standardised: list[Array]) -> list[Array]:
        return [y * self.size + self.level for y in standardised]

    def model(self, standardised: Realization) -> Realization:
        """Without the pulses, and with no gain in a direction that the inputs never take, where it is arbitrary."""
        (A, B, C, D), inputs = standardised, len(self.spread)
        driven = Realization(A, B[:, :inputs] @ self.taken, C, D[:, :inputs] @ self.taken)
        return driven.scaled(self.size[:, 0], 1 / self.spread[:, 0])


def identify(records: list[Record], goal: Goal, rest: int = 0) -> Identified:
    """Fit the records. The first `rest` samples of each are zeros, put there to say that it starts at rest."""
    units = _Units.of(records)
    records = [units.standardised(record) for record in records]
    first = [Record(record.outputs[:, :FIRST_SAMPLES], record.inputs[:, :FIRST_SAMPLES]) for record in records]
    delays = _delays(first, goal)
    if goal.order is not None:
        goal = replace(goal, order=goal.order - int(delays.sum()))
    problem = Driven.of(_delayed(records, delays))
    starts, values = _starts(problem, _delayed(first, delays), goal)
    result = _regress(problem, goal, starts)
    solution = result.solution

    lengths = [record.outputs.shape[1] for record in records]
    splits = [length - int(HELD_OUT * (length - rest)) for length in lengths]
    can_validate = goal.validate and sum(splits) * problem.ports[0] > 4 * solution.modes.order * sum(problem.ports)
    return Identified(
        core=units.model(problem.plane.restore(solution.realization())),
        delays=delays,
        ground=result.ground,
        singular_values=values,
        simulated=units.outputs(_simulate(solution, records, delays, lengths)),
        validated=units.outputs(_validate(solution, records, delays, splits)) if can_validate else None,
        splits=splits,
        rejected=result.other is not None,
        supported=None if goal.order is None else _supported(solution),
    )


def _validate(solution: Solution, records: list[Record], delays: Array, splits: list[int]) -> list[Array]:
    """The outputs of a refit to each record up to its split."""
    early = [Record(y[:, :split], u[:, :split]) for (y, u), split in zip(records, splits, strict=True)]
    problem = Driven.of(_delayed(early, delays))
    problem = replace(problem.take(problem.representative(10 * SEARCH_SAMPLES)), stable=solution.problem.stable)
    refit = refine(_moved_to(problem, solution.modes), iterations=8, tol=1e-3)
    return _simulate(refit, records, delays, splits)


def _supported(solution: Solution) -> int:
    """How many states are worth their price."""
    problem = solution.problem
    few = problem.take(problem.representative(10 * SEARCH_SAMPLES))
    return Search(None, solution.modes.order).worthwhile(few.solve(solution.modes)).order


def _delayed(records: list[Record], delays: Array) -> list[Record]:
    """The inputs shifted by their delays, without the first samples, whose inputs are not known."""
    most = int(delays.max())
    return [
        Record(y[:, most:], np.array([row[most - d : len(row) - d] for row, d in zip(u, delays, strict=True)]))
        for y, u in records
    ]


def _held(u: Array, delays: Array) -> Array:
    """The inputs shifted by their delays, with their first values held before."""
    return np.array([np.r_[np.full(d, row[0]), row[: len(row) - d]] for row, d in zip(u, delays, strict=True)])


def _starts(problem: Driven, records: list[Record], goal: Goal) -> tuple[list[Modes], Array]:
    """Modes from the pencil, at a long and a short horizon, and the singular values at the long one."""
    outputs, inputs = problem.ports[0], problem.inputs
    length = max(record.inputs.shape[1] for record in records)
    total = sum(record.inputs.shape[1] for record in records)
    longest = max(
        min(
            MOST_ROWS // (outputs + inputs),
            total // (3 * inputs + min(outputs, 3) + 2),
            length // 3,
            max(120, 3 * (goal.order or 0)),
        ),
        1,
    )
    few, starts, values = problem.take(problem.representative(SEARCH_SAMPLES // 2)), [], np.zeros(1)
    for depth in (max(longest // 4, 1), longest)[goal.order is None :]:
        pencil = projected_pencil(records, depth)
        values = normalised(pencil.loewner_values)
        above = int(np.sum(values > max(3 * np.median(values), 1e-6)))
        order = (
            min(above, 60 if outputs > 1 else 30, goal.max_order)
            if goal.order is None
            else goal.order + goal.order // 4 + 1
        )
        poles = np.linalg.eigvals(pencil.state_space(min(order, len(values)), feedthrough=False).A) - 1
        starts.append(
            _aimed(
                replace(few, stable=goal.stable is True),
                poles[poles.imag >= 0].astype(complex),
                goal.feedthrough is not False,
            )
        )
    return starts, values


def _aimed(problem: Driven, poles: Array, feedthrough: bool) -> Modes:
    """The poles with the input directions of their best residues of any rank."""
    ports = problem.ports[1]
    free = Modes(np.repeat(poles, ports), np.tile(np.eye(ports, dtype=complex), (len(poles), 1)), feedthrough)
    free = admissible(problem, free)
    residues = problem.solve(free).gains[:, : len(free.poles)].T.reshape(len(poles), ports, problem.ports[0])
    directions = (
        np.linalg.svd(residues, full_matrices=False)[0][:, :, 0] if len(poles) else np.zeros((0, ports), complex)
    )
    return replace(
        free, poles=free.poles[::ports], directions=np.where(poles.imag[:, None] != 0, directions, directions.real)
    )


def _moved_to(problem: Driven, modes: Modes) -> Solution:
    """The modes on another cut of the records, whose ends leave other transients."""
    aimed = _aimed(problem.take(problem.representative(SEARCH_SAMPLES // 2)), modes.poles, modes.feedthrough)
    return min(problem.solve(modes), problem.solve(aimed), key=lambda found: found.cost)


def _onsets(records: list[Record]) -> Array | None:
    """Dead times read off the first step of each input, by the tangent; None unless the inputs are a few steps."""
    found = np.zeros(len(records[0].inputs), int)
    for y, u in records:
        changes = np.flatnonzero(np.diff(u).any(axis=0)) + 1
        if not 0 < len(changes) <= 10:
            return None
        for j in np.flatnonzero(np.diff(u).any(axis=1)):
            begin = int(np.argmax(u[j] != u[j, 0]))
            end = np.r_[changes[changes > begin + 1], y.shape[1]][0]
            before = y[:, max(begin - 50, 0) : begin].mean(axis=1, keepdims=True)
            away = running_mean(np.linalg.norm(y[:, begin:end] - before, axis=0), 3)
            late = int(np.argmax(away > 0.45 * away.max()))
            # The last crossing before the rise, since noise makes earlier ones.
            early = np.flatnonzero(np.r_[True, away[:late] <= 0.15 * away.max()])[-1]
            found[j] = max(early - (late - early) // 2, 0)
    return found


def _regress(problem: Driven, goal: Goal, starts: list[Modes]) -> Regression:
    """The order is chosen with the noise whitened, since coloured noise would pass for dynamics."""
    plain = replace(goal, weights=problem.weights, screen=False)
    if goal.order is not None:
        return regress_from(problem, plain, starts, problem.weights)
    few = problem.take(problem.representative(SEARCH_SAMPLES))
    first = Search(None, goal.limit).settle(start(few, starts[0]))
    if first.error < 1e3 * FLOOR:
        return regress_from(problem, plain, [first.modes], problem.weights)
    first = Search(None, first.modes.order + 6, patient=False).improve(
        start(replace(few, weights=_whitening(first, few)), first.modes)
    )
    whitened = replace(problem, weights=_whitening(first, problem))
    chosen = regress_from(whitened, replace(plain, weights=whitened.weights), [first.modes], whitened.weights)
    if whitened.weights.inefficiency(problem.weights.full()) < 0.1:
        return chosen
    final = replace(problem, stable=chosen.solution.problem.stable).solve(chosen.solution.modes)
    return replace(chosen, solution=refine(final, iterations=30))


def _whitening(solution: Solution, problem: Driven) -> Weights:
    """One over the smoothed spectrum of the residual, on the lines of `problem`. Windows widen with frequency."""
    spectrum = power(solution.residual).sum(axis=(0, 1))
    count = len(spectrum)
    reach = np.clip(np.arange(count) // 3, 6, max(count // 16, 6))
    sums = np.r_[0, np.cumsum(np.log(spectrum + 1e-12 * spectrum.mean() + TINY))]
    low, high = np.maximum(np.arange(count) - reach, 0), np.minimum(np.arange(count) + reach + 1, count)
    level = running_mean((sums[high] - sums[low]) / (high - low), 9)
    level = np.interp(np.abs(problem.points), np.abs(solution.problem.points), level - level.min())
    return replace(problem.weights, local=np.exp(-level / 2)[None, None])


def _delays(records: list[Record], goal: Goal) -> Array:
    """Dead times in samples. Short ones are left to the poles; long ones would need a pole of high multiplicity."""
    inputs, shortest = len(records[0].inputs), min(record.inputs.shape[1] for record in records)
    depth = min(
        MOST_LAGS // inputs, sum(record.inputs.shape[1] for record in records) // (2 * inputs + 2), shortest // 2
    )
    none = np.zeros(inputs, int)
    if depth < 8:
        return none
    onsets = _onsets(records)
    delays = np.minimum(np.maximum((dead_times(records, depth) if onsets is None else onsets) - 1, 0), shortest // 2)
    if delays.max() <= SHORT or delays.sum() >= goal.limit:
        return none
    most = min(int(1.5 * delays.max()) + 3, 2 * shortest // 3)
    search = _DelaySearch(records, goal, most, stepped=onsets is not None)
    # A response that sets in gently hides its first samples in the noise, so the guess is only a start.
    best = search.fitted(delays)
    for j in np.flatnonzero(delays).tolist():
        if search.stepped and goal.order is None:
            best, delays = search.simplest(best, delays, j)
        best, delays = search.nearby(best, delays, j)
    return delays if criterion(best) + 1.5 * price(best.problem, 1) < criterion(search.fitted(none)) else none


@dataclass(frozen=True, eq=False)
class _DelaySearch:
    """Trials of dead times up to `most`, all scored on the same samples. `stepped` inputs are a few steps."""

    records: list[Record]
    goal: Goal
    most: int
    stepped: bool

    def problem(self, delays: Array) -> Driven:
        if self.stepped:
            # Before a step the input is known, so no sample need be left out.
            whole = Driven.of([Record(y, _held(u, delays)) for y, u in self.records])
        else:
            skip = self.most - int(delays.max())
            whole = Driven.of([Record(y[:, skip:], u[:, skip:]) for y, u in _delayed(self.records, delays)])
        return whole.take(whole.representative(SEARCH_SAMPLES // 3))

    def moves(self, delays: Array, j: int, step: int) -> Iterator[Array]:
        """Ever further steps of the delay of input `j`, while they are allowed."""
        while True:
            delays = delays + step * (np.arange(len(delays)) == j)
            if not 0 <= delays[j] <= self.most or delays.sum() >= self.goal.limit:
                return
            yield delays

    def refined(self, delays: Array, modes: Modes) -> Solution:
        return refine(_moved_to(self.problem(delays), replace(modes, feedthrough=False)), iterations=12, tol=3e-3)

    def fitted(self, delays: Array, modes: Modes | None = None) -> Solution:
        """The best model behind these delays, of any order that is allowed."""
        order = None if self.goal.order is None else self.goal.order - int(delays.sum())
        if modes is None:
            starts, _ = _starts(self.problem(delays), _delayed(self.records, delays), replace(self.goal, order=order))
            modes = starts[-1]
        search = Search(order, min(self.goal.limit, 20), floor=1e-4, patient=False)
        found = search.settle(self.refined(delays, modes))
        return search.improve(found) if order is None else found

    def nearby(self, best: Solution, delays: Array, j: int) -> tuple[Solution, Array]:
        """Move the delay while that pays. A sample that merely saves a fast pole gets only part of the credit."""
        stride = delays[j] // 8 + 1
        for step in (-1, 1) if self.stepped and self.goal.order is None else (-stride, stride, -1, 1):
            for moved in self.moves(delays, j, step):
                trial = self.fitted(moved, best.modes)
                saved = best.modes.order - trial.modes.order
                # A step says too little of fast poles for a new one to be let in at a discount.
                saved = max(saved, 0) if self.stepped else saved
                if criterion(best) - criterion(trial) < 1 + 0.6 * price(best.problem, 1) * saved:
                    break
                best, delays = trial, moved
        return best, delays

    def simplest(self, best: Solution, delays: Array, j: int) -> tuple[Solution, Array]:
        """The best delay for these modes, and then for ever fewer of them.

        Fast poles make up for a wrong delay, and while they are there no small move of it gains anything.
        """
        modes, here, stride = best.modes, delays, delays[j] // 8 + 1
        for _ in range(min(len(modes.poles), MOST_DROPPED + 1)):
            found = self.refined(here, modes)
            for step in (stride, -stride, 1, -1):
                for moved in self.moves(here, j, step):
                    if (trial := self.refined(moved, found.modes)).cost >= found.cost:
                        break
                    found, here = trial, moved
            if criterion(found) < criterion(best):
                best, delays = found, here
            modes = found.modes.take(np.argsort(np.abs(found.modes.poles))[:-1])
        return best, delays


def _simulate(solution: Solution, records: list[Record], delays: Array, known: list[int]) -> list[Array]:
    """The outputs for each record, from the initial state and offset that best fit its first `known` samples.

    An unstable mode runs backwards from its final state, and then the whole record has to be used.
    """
    poles, inputs, skip = 1 + solution.modes.poles, len(delays), int(delays.max())
    simulator = _Simulator(
        poles,
        gains=2 * solution.gains[:, : len(poles)],
        directions=solution.directions[:, :inputs],
        D=solution.realization().D[:, :inputs],
        backwards=np.abs(poles) > 1e3 ** (1 / min(max(known), 10_000)),
    )
    found = []
    for (y, u), split in zip(records, known, strict=True):
        outputs = simulator.forced(_held(u, delays))
        simulator.add_free(outputs, y, skip, y.shape[1] if simulator.backwards.any() else split)
        # The first outputs answer inputs from before the record, which are as free as the initial state.
        outputs[:, :skip] = y[:, :skip]
        found.append(outputs)
    return found


@dataclass(frozen=True, eq=False)
class _Simulator:
    """A model in modal form, with one of each pair of `poles`; those marked `backwards` run from the end."""

    poles: Array
    gains: Array
    directions: Array
    D: Array
    backwards: Array

    def forced(self, u: Array) -> Array:
        """The outputs from a state of zero."""
        outputs = self.D @ u
        for pole, gain, direction, back in zip(self.poles, self.gains.T, self.directions, self.backwards, strict=True):
            if back:
                state = scipy.signal.lfilter([-1 / pole], [1, -1 / pole], (direction @ u)[::-1])[::-1]
            else:
                state = scipy.signal.lfilter([0, 1], [1, -pole], direction @ u)
            outputs += np.outer(gain, state).real
        return outputs

    def free(self, times: Array, length: int) -> Array:
        """The outputs from each real coordinate of the state and from each offset, as (unknowns, outputs, times)."""
        rates = np.where(self.backwards, 1 / (self.poles + TINY), self.poles)
        with np.errstate(under="ignore"):
            decay = rates[:, None] ** np.where(self.backwards[:, None], length - 1 - times, times)
        # An integrator turns an offset of the input into a ramp, which takes the place of its unused coordinate.
        decay = decay * np.where(np.abs(self.poles - 1)[:, None] < 1e-9, 1 + 1j * times, 1)
        shapes = self.gains.T[:, :, None] * decay[:, None]
        return np.concatenate([shapes.real, shapes.imag, np.eye(len(self.gains))[:, :, None] + 0 * times])

    def add_free(self, outputs: Array, measured: Array, begin: int, end: int) -> None:
        """Add to `outputs` the free response and offsets that best match `measured` from `begin` to `end`."""
        (ports, length), states = outputs.shape, 2 * len(self.poles)
        room = max(2_000_000 // (ports * (states + ports)), 50)
        # Fast modes show only in the first samples, and slow ones only over the whole span.
        times = np.unique(np.r_[begin + np.arange(room // 2), np.linspace(begin, end - 1, room // 2).astype(int)])
        times = times[times < end]
        design = self.free(times, length).reshape(states + ports, -1).T
        size = np.linalg.norm(design, axis=0) + TINY
        state = np.linalg.lstsq(design / size, (measured - outputs)[:, times].ravel(), rcond=1e-13)[0] / size
        for first in range(0, length, room):
            times = np.arange(first, min(first + room, length))
            alive = self.backwards.any() or np.abs(self.poles).max(initial=0.0) ** first > 1e-17
            outputs[:, times] += np.tensordot(state, self.free(times, length), 1) if alive else state[states:, None]
