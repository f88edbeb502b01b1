"""From time records to a model: poles from the projected Hankel pencil, then least squares on the simulation error."""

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
#: This share at the end of each record is held out for the validation.
HELD_OUT = 0.2


@dataclass(frozen=True, eq=False)
class Identified:
    """The model is `core` behind `delays` samples on each input; `simulated` are its outputs, one array a record.

    `validated` are those of a refit that saw each record only up to its entry of `splits`.
    """

    core: Realization
    delays: Array
    ground: Ground
    singular_values: Array
    simulated: list[Array]
    validated: list[Array] | None
    splits: list[int]
    rejected: bool

    @property
    def model(self) -> Realization:
        """With the delays as states."""
        lines = [
            Realization(np.eye(d, k=-1), np.eye(d, 1), np.eye(1, d, d - 1), np.eye(1) * (d == 0)) for d in self.delays
        ]
        return self.core.times(Realization(*(scipy.linalg.block_diag(*parts) for parts in zip(*lines, strict=True))))


def identify(records: list[Record], goal: Goal, rest: int = 0) -> Identified:
    """Fit the records. The first `rest` samples of each are zeros, put there to say that it starts at rest."""
    y, u = (np.hstack(part) for part in zip(*records, strict=True))
    middle, spread = u.mean(axis=1, keepdims=True), np.maximum(u.std(axis=1, keepdims=True), TINY)
    level = y.mean(axis=1, keepdims=True)
    unit = Weights.common_units((y - level)[:, None]).outputs[:, None]
    unit /= np.std(unit * (y - level)) or 1.0
    # No gain is left in a direction that the inputs never take, where it would be arbitrary.
    together = np.atleast_2d(np.corrcoef(u))
    taken = together @ np.linalg.pinv(together, 1e-10)
    del y, u
    records = [Record(unit * (record.outputs - level), (record.inputs - middle) / spread) for record in records]
    first = [Record(record.outputs[:, :FIRST_SAMPLES], record.inputs[:, :FIRST_SAMPLES]) for record in records]
    delays = _delays(first, goal)
    if goal.order is not None:
        goal = replace(goal, order=goal.order - int(delays.sum()))
    problem = Driven.of(_delayed(records, delays))
    starts, values = _starts(problem, _delayed(first, delays), goal)
    result = _regress(problem, goal, starts)
    solution = result.solution

    splits = [record.outputs.shape[1] - int(HELD_OUT * (record.outputs.shape[1] - rest)) for record in records]
    validated = None
    if goal.validate and sum(splits) * len(level) > 4 * solution.modes.order * sum(problem.ports):
        shorter = Driven.of(
            _delayed(
                [Record(y[:, :split], u[:, :split]) for (y, u), split in zip(records, splits, strict=True)], delays
            )
        )
        shorter = replace(shorter.take(shorter.representative(10 * SEARCH_SAMPLES)), stable=solution.problem.stable)
        validated = _simulate(
            refine(_moved_to(shorter, solution.modes), iterations=8, tol=1e-3), records, delays, splits
        )
    simulated = _simulate(solution, records, delays, [record.outputs.shape[1] for record in records])
    A, B, C, D = problem.plane.restore(solution.realization())
    core = Realization(A, B[:, : len(spread)] @ taken, C, D[:, : len(spread)] @ taken).scaled(
        1 / unit[:, 0], 1 / spread[:, 0]
    )
    simulated, validated = (
        None if found is None else [y / unit + level for y in found] for found in (simulated, validated)
    )
    return Identified(core, delays, result.ground, values, simulated or [], validated, splits, result.other is not None)


def _delayed(records: list[Record], delays: Array) -> list[Record]:
    """The inputs shifted by their delays, without the first samples, whose inputs are not known."""
    most = int(delays.max())
    return [
        Record(y[:, most:], np.array([row[most - d : len(row) - d] for row, d in zip(u, delays, strict=True)]))
        for y, u in records
    ]


def _starts(problem: Driven, records: list[Record], goal: Goal) -> tuple[list[Modes], Array]:
    """Modes from the pencil, at a long and a short horizon, and the singular values at the long one."""
    outputs, (inputs, length) = (
        problem.ports[0],
        max((record.inputs.shape for record in records), key=lambda shape: shape[1]),
    )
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
            away = running_mean(
                np.linalg.norm(y[:, begin:end] - y[:, max(begin - 10, 0) : begin].mean(axis=1, keepdims=True), axis=0),
                3,
            )
            early, late = (np.argmax(away > share * away.max()) for share in (0.15, 0.45))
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

    def problem_with(delays: Array) -> Driven:
        # Every trial is scored on the same samples.
        skip = most - int(delays.max())
        whole = Driven.of([Record(y[:, skip:], u[:, skip:]) for y, u in _delayed(records, delays)])
        return whole.take(whole.representative(SEARCH_SAMPLES // 3))

    def fitted(delays: Array, modes: Modes | None = None) -> Solution:
        problem, order = problem_with(delays), None if goal.order is None else goal.order - int(delays.sum())
        search = Search(order, min(goal.limit, 20), floor=1e-4, patient=False)
        modes = modes or _starts(problem, _delayed(records, delays), replace(goal, order=order))[0][-1]
        found = search.settle(refine(_moved_to(problem, replace(modes, feedthrough=False)), iterations=12, tol=3e-3))
        return search.improve(found) if order is None else found

    # A response that sets in gently hides its first samples in the noise, so the guess is only a start. A
    # sample of delay that merely saves a fast pole gets only part of the credit.
    best = fitted(delays)
    for j in np.flatnonzero(delays):
        for step in (-(delays[j] // 8) - 1, delays[j] // 8 + 1, -1, 1):
            while 0 <= (moved := delays + step * (np.arange(inputs) == j))[j] <= most and moved.sum() < goal.limit:
                trial = fitted(moved, best.modes)
                if criterion(best) - criterion(trial) < 1 + 0.6 * price(best.problem, 1) * (
                    best.modes.order - trial.modes.order
                ):
                    break
                best, delays = trial, moved
    return delays if criterion(best) + 1.5 * price(best.problem, 1) < criterion(fitted(none)) else none


def _simulate(solution: Solution, records: list[Record], delays: Array, known: list[int]) -> list[Array]:
    """The outputs for each record, from the initial state and offset that best fit its first `known` samples.

    An unstable mode runs backwards from its final state, and then the whole record has to be used.
    """
    poles, count, inputs = 1 + solution.modes.poles, len(solution.modes.poles), len(delays)
    gains, D, found = 2 * solution.gains[:, :count], solution.realization().D[:, :inputs], []
    backwards = np.abs(poles) ** min(max(known), 10_000) > 1e3
    for (y, u), split in zip(records, known, strict=True):
        u = np.array([np.r_[np.full(d, row[0]), row[: len(row) - d]] for row, d in zip(u, delays, strict=True)])
        forced, length = D @ u, y.shape[1]
        for pole, gain, direction, back in zip(poles, gains.T, solution.directions[:, :inputs], backwards, strict=True):
            drive = direction @ u
            state = (
                scipy.signal.lfilter([-1 / pole], [1, -1 / pole], drive[::-1])[::-1]
                if back
                else scipy.signal.lfilter([0, 1], [1, -pole], drive)
            )
            forced += np.outer(gain, state).real

        def free(times: Array, length: int = length) -> Array:
            """The outputs from each real coordinate of the state and from each offset, as (unknowns, outputs, times)."""
            with np.errstate(under="ignore"):
                decay = np.where(backwards, 1 / (poles + TINY), poles)[:, None] ** np.where(
                    backwards[:, None], length - 1 - times, times
                )
            shapes = gains.T[:, :, None] * decay[:, None]
            # An integrator turns an offset of the input into a ramp, which takes the place of its unused coordinate.
            shapes = shapes * np.where(np.abs(poles - 1)[:, None] < 1e-9, 1 + 1j * times, 1)[:, None]
            return np.concatenate([shapes.real, shapes.imag, np.eye(len(gains))[:, :, None] + 0 * times])

        end, room = length if backwards.any() else split, max(2_000_000 // (len(gains) * (2 * count + len(gains))), 50)
        early = (
            int(delays.max())
            + np.r_[np.arange(room // 2), np.linspace(0, end - 1 - delays.max(), room // 2).astype(int)]
        )
        times = np.unique(early[early < end])
        design = free(times).reshape(2 * count + len(gains), -1).T
        size = np.linalg.norm(design, axis=0) + TINY
        state = np.linalg.lstsq(design / size, (y - forced)[:, times].ravel(), rcond=1e-13)[0] / size
        for begin in range(0, length, room):
            times = np.arange(begin, min(begin + room, length))
            alive = backwards.any() or np.abs(poles).max(initial=0.0) ** begin > 1e-17
            forced[:, times] += np.tensordot(state, free(times), 1) if alive else state[2 * count :, None]
        # The first outputs answer inputs from before the record, which are as free as the initial state.
        forced[:, : delays.max()] = y[:, : delays.max()]
        found.append(forced)
    return found
