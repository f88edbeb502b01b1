"""Whether the outputs of a record are merely the effect of its inputs. No model of the plant is needed for this.

In an open loop, future inputs add nothing to a prediction of the outputs from the past and the present input (Sims
1972, "Money, income, and causality"). They do if the inputs answer the outputs' disturbance, which is feedback, or if
the outputs were logged early, which is a skew. An input that was plainly designed rules out the former.

The present input may be cause or effect. A controller with no excitation, ``u = -K y``, leaves the same record as the
plant ``-1 / K`` under coloured noise. Jumps of the reference tell the two apart, since the outputs do not follow them
at once. The thresholds are empirical.
"""

from functools import cached_property

import numpy as np
import scipy.special

from ..data.information import parameter_penalty
from ..linalg.arrays import TINY, Array, abs2, running_mean
from .excitation import moves
from .hankel import lagged_products, residual_variances
from .record import Record

#: Only so many samples of each record, and so many outputs, are examined.
SAMPLES = 50_000
OUTPUTS = 4
#: The most past samples in a prediction, and the most future ones. Each unknown has `EQUATIONS` samples.
PAST = 16
MAX_LEAD = 64
EQUATIONS = 6
#: Future inputs matter if they lower the log of the prediction's variance by this much.
MATTERS = 0.02
#: The lead is the least that brings this share of their gain.
MOST_OF_GAIN = 0.9
#: An input has few levels if a tenth of its range, in `LEVELS` pieces, holds all but `BETWEEN_LEVELS` of it.
LEVELS = 10
BETWEEN_LEVELS = 0.1
#: A spectrum is flat if the power in so many `BANDS` differs no more than by chance.
BANDS = 16
#: An innovation is a jump beyond so many deviations.
JUMP = 4.0
#: Innovations below this share of a signal's deviation are what is left of a deterministic one.
DETERMINISTIC = 0.03
#: A prediction that leaves less than this share of the variance is exact, for a Gram matrix.
EXACT = 1e-8


class Causality:
    """The symptoms that `records` show. Two regressions serve them all, and each is run when first needed."""

    def __init__(self, records: list[Record]) -> None:
        self.records = _examined(records)
        self.outputs, self.inputs = map(len, records[0])
        self.is_designed = _is_designed(records)
        self._is_too_short = not _past(self.records)

    @cached_property
    def _gains(self) -> tuple[Array, int]:
        return _prediction_gains(self.records)

    @cached_property
    def _innovations(self) -> tuple[Array, Array]:
        return _innovations(self.records)

    def feeds_back(self) -> bool:
        """Whether the inputs answer the disturbance of the outputs."""
        return self.has_reference_jumps or (not self.is_designed and self.anticipation() > 0)

    @cached_property
    def has_reference_jumps(self) -> bool:
        """Whether the inputs move with the outputs at once, except at a few samples where the inputs alone move."""
        return not self._is_too_short and _part_at_jumps(*self._innovations)

    def could_be_regulation(self, *, least_gain: float = 2 * MATTERS) -> bool:
        """Whether the inputs are neither designed nor predictable, and the outputs explain them at once.

        The present input has to lower the log of the prediction's variance by `least_gain`. Noise of the logger keeps
        that low.
        """
        if self.outputs != self.inputs or self._is_too_short or self.is_designed:
            return False
        _, unpredicted = self._innovations
        if np.abs(unpredicted).max(axis=1).min() < DETERMINISTIC:
            return False
        gains, _ = self._gains
        return bool(gains[:2].sum() > least_gain)

    def anticipation(self, *, searched: int = 1) -> int:
        """How many future samples of the inputs help to predict the outputs; 0 if none do.

        That errs in about one open loop of fifty. It is stricter if more of their coefficients count as `searched`.
        """
        if self._is_too_short:
            return 0
        gains, count = self._gains
        total = np.cumsum(gains) - gains[0]
        penalties = [parameter_penalty(count, min(lead, searched), lead * self.inputs) for lead in range(len(total))]
        net = count * total - penalties
        best = np.argmax(net)
        return int(np.argmax(net >= MOST_OF_GAIN * net[best])) if total[best] > MATTERS else 0


def predict_each_other(signals: Array) -> bool:
    """Whether the past of the other `signals` (signals, time) helps to predict any one, beside its own."""
    record = _examined([Record(signals, signals[:0])])[0]
    gram, count = lagged_products([record.outputs], min(PAST, signals.shape[1] // (EQUATIONS * len(signals))) + 1)
    places = np.arange(gram[..., 0, 0].size).reshape(gram.shape[:2])
    for i, target in enumerate(places[-1]):
        others = np.delete(places[:-1], i, axis=1).ravel()
        variances = residual_variances(gram, np.r_[places[:-1, i], others], target)
        if count * (np.log(variances[len(places) - 1] / variances[-1]) - MATTERS) > parameter_penalty(
            count, 0, len(others)
        ):
            return True
    return False


def _is_designed(records: list[Record]) -> bool:
    """Whether every input has few levels, or a flat spectrum. Feedback would spoil those."""
    longest = max(records, key=lambda record: record.inputs.shape[1])
    return all(has_few_levels(u) or _is_flat(u) for u in longest.inputs[:, :SAMPLES])


def has_few_levels(u: Array) -> bool:
    """Whether a signal jumps between a few levels. A controller under changes of load reaches its own gradually."""
    counts, _ = np.histogram(u, 10 * LEVELS)
    changes = np.abs(np.diff(u, prepend=u[0], append=u[-1]))
    jumps = np.flatnonzero(moves(u[None]))
    is_abrupt = len(jumps) and np.median(changes[jumps + 1] / changes[jumps]) < BETWEEN_LEVELS
    return bool(is_abrupt and np.sort(counts)[:-LEVELS].sum() < BETWEEN_LEVELS * len(u))


def _is_flat(u: Array) -> bool:
    """Up to the edge of an anti-aliasing filter, by the chi-squared test of equal power in `BANDS`."""
    lines = abs2(np.fft.rfft(u)[1:])
    level = running_mean(lines, len(lines) // (4 * BANDS) + 1)
    lines = lines[: np.flatnonzero(level >= 0.5 * level.mean())[-1] + 1]
    if len(lines) < max(len(level) / 2, BANDS):
        return False
    power = np.array([band.mean() for band in np.array_split(lines, BANDS)]) / (lines.mean() + TINY)
    return bool(len(lines) * np.var(power) < scipy.special.chdtri(BANDS - 1, 0.01))


def _part_at_jumps(outputs: Array, inputs: Array) -> bool:
    """Whether these innovations move together, except at a few samples where the inputs alone move.

    Those are jumps of a controller's reference. Under a feedthrough, the odd samples would be the outputs' spikes.
    """
    if outputs.var() < EXACT:
        return False
    odd = _outliers(inputs)
    for _ in range(3):
        if odd.mean() > 0.25:
            return False
        apart = outputs - np.linalg.lstsq(inputs[:, ~odd].T, outputs[:, ~odd].T, rcond=None)[0].T @ inputs
        odd = _outliers(apart)
    move_together = np.sum(apart[:, ~odd] ** 2) < 0.8 * np.sum(outputs[:, ~odd] ** 2)
    jumps = np.sum(apart[:, odd] ** 2)
    # The outputs' share of the jumps is a regression coefficient, which has this deviation.
    deviation = outputs.std() / np.sqrt(jumps + TINY)
    return bool(move_together and abs(np.sum(apart[:, odd] * outputs[:, odd])) / (jumps + TINY) + 2 * deviation < 0.75)


def _outliers(signals: Array) -> Array:
    """The samples beyond `JUMP` deviations, which the median gives."""
    return np.any(np.abs(signals) > JUMP * np.median(np.abs(signals), axis=1, keepdims=True) / 0.674, axis=0)


def _examined(records: list[Record]) -> list[Record]:
    """The part that is examined, each signal with mean 0 and deviation 1."""
    outputs = min(len(records[0].outputs), OUTPUTS)
    signals = [np.vstack([y[:outputs], u])[:, :SAMPLES] for y, u in records]
    joined = np.hstack(signals)
    mean = joined.mean(axis=1, keepdims=True)
    span = np.ptp(joined, axis=1, keepdims=True) + TINY
    size = span * np.std((joined - mean) / span, axis=1, keepdims=True) + TINY
    return [Record(*np.split((part - mean) / size, [outputs])) for part in signals]


def _unknowns(records: list[Record]) -> int:
    """The most coefficients in a prediction."""
    lengths = [y.shape[1] for y, _ in records]
    return min(sum(lengths) // EQUATIONS, max(lengths) // 2)


def _past(records: list[Record]) -> int:
    """The past samples in a prediction; 0 if the records are too short to tell anything."""
    past = min(PAST, _unknowns(records) // (2 * sum(map(len, records[0]))))
    return past if past > 1 and len(records[0].inputs) else 0


def _prediction_gains(records: list[Record]) -> tuple[Array, int]:
    """What the present input, and then each later one, takes off the log of the variance; and the sample count."""
    outputs, inputs = map(len, records[0])
    past = _past(records)
    leads = min(MAX_LEAD, _unknowns(records) // (2 * inputs))
    gram, count = lagged_products([np.vstack(record) for record in records], past + 1 + leads)
    places = np.arange(gram[..., 0, 0].size).reshape(gram.shape[:2])
    known = np.r_[places[:past, :outputs].ravel(), places[:, outputs:].ravel()]
    variances = np.array([residual_variances(gram, known, place) for place in places[past, :outputs]])
    by_lead = variances[:, -1 - (leads + 1) * inputs :: inputs]
    return -np.diff(np.log(by_lead + EXACT * count).mean(axis=0)), count


def _innovations(records: list[Record]) -> tuple[Array, Array]:
    """What the past of all signals does not predict of the outputs, and of the inputs."""
    past = _past(records)
    signals = [np.vstack(record) for record in records if record.inputs.shape[1] > past]
    channels = len(signals[0])
    gram = lagged_products(signals, past + 1)[0].reshape((past + 1) * channels, -1)
    coefficients = np.linalg.lstsq(gram[:-channels, :-channels], gram[:-channels, -channels:], rcond=1e-12)[0]
    taps = np.vstack([-coefficients, np.eye(channels)]).reshape(past + 1, channels, channels)
    errors = np.hstack(
        [sum(tap.T @ signal[:, k : signal.shape[1] - past + k] for k, tap in enumerate(taps)) for signal in signals]
    )
    errors -= np.median(errors, axis=1, keepdims=True)
    return errors[: len(records[0].outputs)], errors[len(records[0].outputs) :]
