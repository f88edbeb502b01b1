"""What kind of input a record has, and how much it excites.

An input is persistently exciting of order n if its Hankel matrix with n block rows has full row rank. It then
determines n Markov parameters (Ljung 1999, "System identification: theory for the user"). A few steps pass that test on
the strength of a few samples, so they are told apart by counting the changes.
"""

import numpy as np

from ..linalg.arrays import TINY, Array, abs2
from ..linalg.rank import rank_at_tolerance
from .hankel import lagged_products
from .record import Record

#: The excitation is judged on this many samples of each record.
EXCITATION_SAMPLES = 200_000
#: Relative eigenvalue of the Gram matrix that counts as excitation: an amplitude of 1e-5 (empirical).
EXCITATION_TOL = 1e-10
#: The most samples at which a stepped input moves, and the share of its range that is a move (both empirical).
MAX_MOVING = 30
MOVED = 0.15
#: Inputs are examined for persistent excitation up to this order (empirical).
EXCITATION_ORDER = 12
#: The band of an input holds all but this share of its power (empirical).
OUT_OF_BAND = 0.02


def is_stepped(u: Array) -> bool:
    """Whether the inputs move in a few steps or pulses. Noise on them, or a valve's travel, does not matter.

    With the changes ``d``, the ratio ``(sum d^2)^2 / sum d^4`` counts how many samples share their energy.
    """
    squares = np.sum((np.diff(u) / (np.ptp(u, axis=1, keepdims=True) + TINY)) ** 2, axis=0)
    return bool(squares.sum() ** 2 <= np.clip(u.shape[1] / 10, 2, MAX_MOVING) * np.sum(squares**2))


def moves(u: Array) -> Array:
    """At which samples an input steps."""
    return np.any(np.abs(np.diff(u, prepend=u[:, :1])) > MOVED * np.ptp(u, axis=1, keepdims=True), axis=0)


def first_move(u: Array) -> int:
    """The first sample at which an input has left its first value; 0 if none does."""
    return int(np.argmax(np.any(np.abs(u - u[:, :1]) > MOVED * np.ptp(u, axis=1, keepdims=True), axis=0)))


def excitation_order(records: list[Record], depth: int) -> int:
    """The order of persistent excitation, up to `depth`: the rank of the inputs' Hankel matrix for each input."""
    # Neither the units of an input nor its offset may hide its variation.
    signals = [record.inputs[:, :EXCITATION_SAMPLES] for record in records]
    joined = np.hstack(signals)
    low = joined.min(axis=1, keepdims=True)
    span = np.ptp(joined, axis=1, keepdims=True)
    gram, _ = lagged_products([(u - low) / np.where(span > 0, span, 1) for u in signals], depth)
    values = np.linalg.eigvalsh(gram.reshape(depth * len(joined), -1))[::-1]
    return rank_at_tolerance(np.maximum(values, 0), EXCITATION_TOL) // len(joined)


def excited_lines(records: list[Record], most: int) -> int | None:
    """How many frequencies the inputs excite, if those are fewer than `most`; None for a richer input.

    An oversampled input is smooth, and has a low order of excitation however rich its band. So it is thinned first.
    """
    u = max((record.inputs for record in records), key=np.size)[:, :EXCITATION_SAMPLES]
    u = (u - u.mean(axis=1, keepdims=True)) / (np.ptp(u, axis=1, keepdims=True) + TINY)
    inputs, length = u.shape
    power = np.cumsum(abs2(np.fft.rfft(u * np.hanning(length))).sum(axis=0))
    top = np.searchsorted(power, (1 - OUT_OF_BAND) * power[-1]) + 1
    depth = min(4 * most, length // (2 * inputs + 2))
    stride = max(min(len(power) // top, length // (max(depth, 1) * (2 * inputs + 2))), 1)
    order = excitation_order([Record(y, signals[:, ::stride]) for y, signals in records], max(depth, 1))
    return order // 2 if order < depth // 2 else None
