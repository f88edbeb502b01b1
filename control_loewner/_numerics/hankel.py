"""Hankel matrices of time records, used through their structure and never formed."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from .arrays import EPS, TINY, Array
from .matching import numerical_rank
from .pencil import Pencil, normalised, svd
from .realization import Realization

#: Rows and columns of the Hankel matrix of Markov parameters. Later parameters only enter the error.
MOST_ROWS, MOST_COLUMNS = 20_000, 100_000
#: Directions beyond the order in the partial SVD, and passes that sharpen it (Halko, Martinsson and Tropp 2011).
OVERSAMPLING, PASSES = 16, 1
#: Noise gives a Hankel matrix no singular value beyond about this many times their root mean square.
NOISE_PEAK = 3.5
#: Fewer singular values than this show no noise floor.
FEWEST_VALUES = 4
#: The excitation is judged on this many samples of each record.
RICHNESS_SAMPLES = 200_000


class Record(NamedTuple):
    """One experiment, as (signals, time)."""

    outputs: Array
    inputs: Array


class BlockHankel:
    """The matrix with ``markov[..., i + j]`` in block (i, j); products go through the FFT."""

    def __init__(self, markov: Array, rows: int, columns: int) -> None:
        self.rows, self.columns = rows, columns
        self.outputs, self.inputs = markov.shape[:2]
        self._length = scipy.fft.next_fast_len(rows + columns - 1, real=True)
        self._spectrum = scipy.fft.rfft(markov[..., : rows + columns - 1], self._length)
        diagonals = np.arange(1, rows + columns)
        counts = np.minimum(np.minimum(diagonals, diagonals[::-1]), min(rows, columns))
        self.energy = float(np.sum(markov[..., : rows + columns - 1] ** 2 * counts))

    def times(self, vectors: Array, *, transposed: bool = False) -> Array:
        """The product with each row of `vectors`, as rows. Entries run port by port."""
        spectrum, count = (
            (self._spectrum.transpose(1, 0, 2), self.columns) if transposed else (self._spectrum, self.rows)
        )
        found = np.empty((len(vectors), len(spectrum), count))
        step = max(2**19 // spectrum[:, 0].size // spectrum.shape[1], 1)
        for start in range(0, len(vectors), step):
            block = vectors[start : start + step]
            transformed = scipy.fft.rfft(block.reshape(len(block), spectrum.shape[1], -1), self._length).conj()
            found[start : start + step] = scipy.fft.irfft(
                np.einsum("ijf,kjf->kif", spectrum, transformed), self._length
            )[..., :count]
        return found.reshape(len(vectors), -1)

    def leading(self, count: int) -> tuple[Array, Array, Array]:
        """The leading `count` singular triplets, the vectors as rows."""
        right = np.random.default_rng(0).normal(size=(count, self.inputs * self.columns))
        left = _orthonormal(self.times(right))
        for _ in range(PASSES):
            left = _orthonormal(self.times(_orthonormal(self.times(left, transposed=True))))
        right, triangle = np.linalg.qr(self.times(left, transposed=True).T)
        U, values, Vh = svd(triangle.T)
        return U.T @ left, values, Vh @ right.T


def _orthonormal(rows: Array) -> Array:
    return np.ascontiguousarray(np.linalg.qr(rows.T)[0].T)


def hankel_shape(shape: tuple[int, ...]) -> tuple[int, int]:
    """Block rows and columns that make the matrix about square, from parameters h1 ... and their shift."""
    outputs, inputs, count = shape
    rows = int(
        np.clip(round((count - 1) * inputs / (outputs + inputs)), 1, max(min(count - 2, MOST_ROWS // outputs), 1))
    )
    return rows, min(count - 1 - rows, max(MOST_COLUMNS // inputs, 1))


class Truncation(NamedTuple):
    """`exact` says that a gap in the singular values marks the order; `supported` of them stand above the noise."""

    model: Realization
    singular_values: Array
    exact: bool
    supported: int


def realise(markov: Array, order: int | None, limit: int) -> Truncation:
    """The truncated Hankel realisation of h0, h1, ..."""
    rows, columns = hankel_shape(markov.shape)
    hankel, shifted = BlockHankel(markov[..., 1:], rows, columns), BlockHankel(markov[..., 2:], rows, columns)
    size = min(rows * hankel.outputs, columns * hankel.inputs)
    count = min((32 if order is None else order) + OVERSAMPLING, size)
    while True:
        left, values, right = hankel.leading(count)
        rank, gap = numerical_rank(normalised(values)) if values[0] else (0, True)
        # Where the sum has digits left, the energy not yet found is that of the noise.
        rest = hankel.energy - np.sum(values**2)
        noise = (
            np.sqrt(rest / (size - count))
            if count < size and rest > 1e3 * EPS * hankel.energy
            else np.median(values[count // 2 :])
        )
        found = rank if gap or size < FEWEST_VALUES else min(rank, int(np.sum(values > NOISE_PEAK * noise)))
        if order is not None or found < count - OVERSAMPLING / 2 or count >= min(size, limit + OVERSAMPLING):
            break
        count = min(2 * count, size, limit + OVERSAMPLING)
    order = min(found, limit) if order is None else min(order, rank if gap else len(values))
    B = left @ markov[..., 1 : rows + 1].transpose(0, 2, 1).reshape(-1, hankel.inputs)
    C = markov[..., 1 : columns + 1].reshape(hankel.outputs, -1) @ right.T
    pencil = Pencil(-np.diag(values), -left @ shifted.times(right).T, B, C)
    model = pencil.state_space(order, feedthrough=False)._replace(D=markov[..., 0])
    # Where all the values are in hand, the floor is a guess from the lower half, and no ground for doubting an order.
    return Truncation(model, normalised(values), gap and order == rank, found if count < size else order)


def markov_of(model: Realization, count: int) -> Array:
    """h0 ... of a discrete model, in about ``2 sqrt(count)`` matrix products."""
    A, B, C, D = model
    width = int(np.sqrt(count)) + 1
    columns, rows = [B], [C]
    with np.errstate(over="ignore", invalid="ignore"):
        jump = np.linalg.matrix_power(A, width)
        for _ in range(width - 1):
            columns.append(A @ columns[-1])
            rows.append(rows[-1] @ jump)
        terms = np.einsum("ain,bnj->ijab", np.array(rows), np.array(columns), optimize=True).reshape(*D.shape, -1)
    return np.concatenate([D[..., None], terms[..., : count - 1]], axis=2)


def lagged_products(signals: list[Array], depth: int, *, centred: bool = True) -> tuple[Array, int]:
    """``H H'`` for the Hankel matrix of `depth` block rows, as (depth, channels, depth, channels), and its columns.

    Only the first block row takes a pass over the data; each later one differs from it by the two ends. If `centred`,
    a constant row is projected out, which removes offsets.
    """
    channels = len(signals[0])
    gram, sums, total = np.zeros((depth, channels, depth, channels)), np.zeros((depth, channels)), 0
    for signal in (signal for signal in signals if signal.shape[1] >= depth):
        width = signal.shape[1] - depth + 1
        row = np.array([signal[:, :width] @ signal[:, lag : lag + width].T for lag in range(depth)]).transpose(1, 0, 2)
        head, tail = signal[:, : depth - 1].T, signal[:, width:].T
        for k in range(depth):
            gram[k, :, k:] += row
            if k < depth - 1:
                row = row[:, :-1] + tail[k, :, None, None] * tail[k:] - head[k, :, None, None] * head[k:]
        sums += signal[:, :width].sum(axis=1) + np.cumsum(np.vstack([np.zeros(channels), tail - head]), axis=0)
        total += width
    flat = np.triu(gram.reshape(depth * channels, -1))
    flat += np.triu(flat, 1).T - centred * np.outer(sums, sums) / max(total, 1)
    return flat.reshape(gram.shape), total


def projected_pencil(records: list[Record], depth: int) -> Pencil:
    """The pencil ``z Q0 - Q1`` of the outputs' Hankel matrix with the inputs' projected out (Ionita and Antoulas 2012).

    The inputs of both shifts are projected out; with those of ``U0`` alone the poles are wrong. The long side is
    replaced by a square root of its Gram matrix, which leaves the poles as they are.
    """
    outputs, inputs = len(records[0].outputs), len(records[0].inputs)
    gram, _ = lagged_products([np.vstack(record) for record in records], depth + 1)
    y, u = slice(outputs), slice(outputs, None)
    own, mixed, driving = gram[:, y, :, y], gram[:, y, :, u], gram[:, u, :, u]
    size = (depth + 1) * outputs
    values, vectors = np.linalg.eigh(driving.reshape((depth + 1) * inputs, -1))
    keep = values > 1e-12 * values[-1] + TINY
    explained = mixed.reshape(size, -1) @ (vectors[:, keep] / np.sqrt(values[keep]))
    values, vectors = np.linalg.eigh(own.reshape(size, size) - explained @ explained.T)
    root = (vectors * np.sqrt(np.maximum(values, 0))).T
    return Pencil(-root[:, :-outputs], -root[:, outputs:], root[:, :outputs], np.zeros((0, size - outputs)))


def richness(records: list[Record], depth: int) -> int:
    """The order of persistent excitation, up to `depth`: the rank of the inputs' Hankel matrix for each input."""
    # Neither the units of an input nor its offset may hide its variation.
    signals = [record.inputs[:, :RICHNESS_SAMPLES] for record in records]
    low, high = np.hstack(signals).min(axis=1, keepdims=True), np.hstack(signals).max(axis=1, keepdims=True)
    gram, _ = lagged_products([(u - low) / np.where(high > low, high - low, 1) for u in signals], depth)
    values = np.linalg.eigvalsh(gram.reshape(depth * gram.shape[1], -1))
    return int(np.sum(values > 1e-10 * values[-1] + TINY)) // gram.shape[1]


def dead_times(records: list[Record], depth: int) -> Array:
    """For each input, how many of its latest values add nothing to a prediction of the outputs from the past."""
    outputs, inputs = len(records[0].outputs), len(records[0].inputs)
    memory, found = min(10, depth // 2), np.full(inputs, depth // 2)
    for i in range(min(outputs, 8)):
        gram, count = lagged_products([np.vstack([record.outputs[i], record.inputs]) for record in records], depth)
        gram, places = gram.reshape(depth * (inputs + 1), -1), np.arange(depth * (inputs + 1)).reshape(depth, -1)
        for j in range(inputs):
            # Ordered so that a Cholesky factor gives what each later value of this input adds to all before it.
            order = np.r_[
                places[-1 - memory : -1, 0],
                np.delete(places[:, 1:], j, axis=1).ravel(),
                places[:, 1 + j],
                places[-1, 0],
            ]
            matrix = gram[np.ix_(order, order)]
            last = np.linalg.cholesky(matrix + np.diag(1e-11 * np.diag(matrix) + 1e-13 * matrix.max() + TINY))[-1] ** 2
            gains = np.cumsum(last[-2 : -2 - depth : -1]) * max(count - len(order), 1) / last[-1]
            lags = np.arange(1, depth + 1)
            found[j] = min(found[j], np.argmax(np.r_[gains > lags + 4 * np.sqrt(2 * lags) + 8, True]))
    return np.where(found < depth // 2, found, 0)
