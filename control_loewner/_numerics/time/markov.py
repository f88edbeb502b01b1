"""Markov parameters from records that start at rest.

Then ``y_k = sum h_j u_(k-j)``, which is a lower triangular Toeplitz system in ``h``. With as many experiments as inputs
it is solved exactly by forward substitution. Otherwise, or where that overflows, a finite impulse response is fitted by
least squares. Both come with the deviation that the noise gives them, against which a model can be judged.
"""

from typing import NamedTuple

import numpy as np

from ..linalg.arrays import TINY, Array
from ..linalg.cholesky import solve_definite, whitener
from .hankel import lagged_products
from .record import Record

#: Substitution fails if it magnifies noise more than this and leaves a relative error above `CLEAN` (empirical).
HARMLESS = 100.0
CLEAN = 1e-4
#: It stops at this magnification, where rounding alone exceeds `CLEAN`.
MAX_MAGNIFICATION = 1e12
#: A first input sample below this fraction of the peak, about the root of eps, is no pivot.
LEAST_PIVOT = 1e-8
#: Its work grows with the square of the count, and that of least squares with the cube of the unknowns.
MAX_TERMS = 30_000
MAX_UNKNOWNS = 3000
#: The samples, and the most lags, of the autoregression that bounds the noise.
NOISE_SAMPLES = 4000
NOISE_LAGS = 64
#: A model's squared error is its squared distance from the parameters less their variance. So it is the better of the
#: two up to twice that variance; the rest is an empirical margin for the error in the variance.
AGREES = 3.0


class Markov(NamedTuple):
    """The `values` (outputs, inputs, count), and the RMS `deviation` (outputs, inputs) of their errors."""

    values: Array
    deviation: Array

    @property
    def is_clean(self) -> bool:
        """Whether the noise is of no account beside the largest response of each output."""
        size = np.sqrt(np.mean(self.values**2, axis=2)).max(axis=1)
        return bool(np.all(self.deviation.max(axis=1) <= CLEAN * size))

    def agrees_with(self, smooth: Array) -> bool:
        """Whether the parameters of a model differ from these by no more than the noise explains."""
        distances = np.mean((smooth - self.values[..., : smooth.shape[2]]) ** 2, axis=2)
        floor = CLEAN**2 * np.mean(self.values**2, axis=2) + TINY**0.5
        return bool(np.mean(distances / (self.deviation**2 + floor)) <= AGREES)


def deconvolve(records: list[Record], count: int) -> Markov | None:
    """The parameters by forward substitution; None where it cannot be trusted.

    It divides by the input as a power series, and for most inputs that inverse grows exponentially.
    """
    if len(records) != len(records[0].inputs) or min(record.inputs.shape[1] for record in records) < count:
        return None
    # Both are (signals, time, experiments).
    Y, U = (np.array([signal[:, :count] for signal in part]).transpose(1, 2, 0) for part in zip(*records, strict=True))
    outputs, _, inputs = Y.shape
    size = np.abs(U).max()
    if np.linalg.svd(U[:, 0], compute_uv=False)[-1] <= LEAST_PIVOT * size:
        return None
    pivot_inverse = np.linalg.inv(U[:, 0])
    if not U[:, 1:].any():
        # After an impulse the parameters are the record itself, and no noise is magnified.
        return Markov((Y @ pivot_inverse).transpose(0, 2, 1), np.zeros((outputs, inputs)))
    noise = np.max([noise_bound(record.outputs) for record in records], axis=0)
    if not np.diff(U, axis=1).any():
        markov = (np.diff(Y, axis=1, prepend=0) @ pivot_inverse).transpose(0, 2, 1)
        return Markov(markov, np.sqrt(2) * np.outer(noise, np.linalg.norm(pivot_inverse, axis=0)))
    if count > MAX_TERMS:
        return None

    # Further rows, whose outputs are an impulse, become the inverse of the input; its norm bounds the magnification.
    terms = np.concatenate([Y, np.zeros((inputs, count, inputs))])
    terms[outputs:, 0] = size * np.eye(inputs)
    flipped = U[:, ::-1].transpose(1, 0, 2).reshape(-1, inputs)
    for k in range(count):
        earlier = terms[:, :k].reshape(len(terms), -1) @ flipped[(count - 1 - k) * inputs : -inputs]
        terms[:, k] = (terms[:, k] - earlier) @ pivot_inverse
        if np.abs(terms[outputs:, k]).max() > MAX_MAGNIFICATION:
            return None
    # Term k of the inverse carries noise into all but the first k parameters.
    gains = np.sqrt(np.einsum("ikj,k->j", terms[outputs:] ** 2, 1 - np.arange(count) / count))
    found = Markov(terms[:outputs].transpose(0, 2, 1), np.outer(noise, gains / size))
    return found if gains.max() <= HARMLESS or found.is_clean else None


def noise_bound(signals: Array) -> Array:
    """For each signal, the RMS error of predicting it from its own past, which white noise cannot exceed.

    Noise lasts, and a response with too many modes to predict dies out; so the last third may give a tighter bound.
    """
    tails = signals[:, -min(max(signals.shape[1] // 3, 1), NOISE_SAMPLES) :]
    bounds = [_prediction_error(signal) for signal in signals[:, :NOISE_SAMPLES]]
    if tails.shape[1] < NOISE_LAGS:
        return np.array(bounds)
    return np.minimum(bounds, [_prediction_error(tail) for tail in tails])


def _prediction_error(signal: Array) -> float:
    width = min(NOISE_LAGS, max(len(signal) // 3, 1))
    windows = np.lib.stride_tricks.sliding_window_view(signal, width)
    triangle = np.asarray(np.linalg.qr(windows, mode="r"))
    return float(abs(triangle[-1, -1]) / np.sqrt(len(windows) - width + 1))


def regressed(records: list[Record], count: int) -> tuple[Markov, float]:
    """The finite impulse response of this length that fits best, and the variance that it leaves for each sample."""
    outputs = len(records[0].outputs)
    inputs = len(records[0].inputs)
    padded = [np.pad(record.inputs, ((0, 0), (count - 1, 0))) for record in records]
    gram, total = lagged_products(padded, count, centred=False)
    correlation = np.zeros((count, inputs, outputs))
    for u, (y, _) in zip(padded, records, strict=True):
        correlation += np.array([u[:, lag : lag + y.shape[1]] @ y.T for lag in range(count)])
    right = correlation.reshape(count * inputs, outputs)
    gram = gram.reshape(len(right), -1)
    terms = np.array([solve_definite(gram, column) for column in right.T])
    energy = np.sum([np.sum(record.outputs**2, axis=1) for record in records], axis=0)
    variance = np.maximum(energy - np.sum(terms * right.T, axis=1), TINY) / max(total - len(right), 1)
    spread = np.sum(whitener(gram) ** 2, axis=0).reshape(count, inputs).mean(axis=0)
    values = terms.reshape(outputs, count, inputs).transpose(0, 2, 1)[..., ::-1]
    return Markov(values, np.sqrt(np.outer(variance, spread))), float(variance.sum())
