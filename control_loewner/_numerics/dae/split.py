"""The split of a descriptor model into a state space and a polynomial, checked against the model itself.

Whether a small entry is a rounding error or a small unit cannot be read from the matrices. The staircase of
`lti.descriptor` takes it for the former, as suits a projected model. The method of `elimination` takes it for the
latter, as suits an assembled one. So the likelier of the two is tried first, and stands if its parts add up to the
values that plain solves give, from below its slowest pole to far above its fastest.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..linalg.arrays import EPS, Array, power_of_two
from ..linalg.lu import dense, transfer
from ..linalg.rank import NEGLIGIBLE
from ..lti.descriptor import RANK_TOL, Parts, equilibrated, split_descriptor
from ..lti.realization import Realization
from ..lti.time_scales import ENTRY_ERROR
from .elimination import split_by_elimination
from .probes import Descriptor, probe

#: A split stands if it errs by no more than this, relatively: the digits that a plot or a design can show (empirical).
SPLIT_TOL = 1e-6
#: The check reaches this factor above the fastest pole. A pole that was taken for infinite errs there by `SPLIT_TOL`
#: unless it is 1e14 times faster, where it cannot be told from the rounding of ``E``.
REACH_ABOVE = 1e8
#: It reaches this factor below the slowest, for a slow pole that has been moved to the origin (empirical).
REACH_BELOW = 1e3
#: The check has a point in every decade, and one beside each of this many of the least damped poles (empirical).
RESONANCES = 6
#: The points lie this far to the right of the axis, relatively, so that none is a pole.
OFFSET = 1e-3
#: Where a response is below this fraction of its peak up to that frequency or the slowest pole, errors are relative to
#: that fraction. With `SPLIT_TOL` it allows the rounding of a dense state space, `RANK_TOL` of the peak.
FLOOR = RANK_TOL / SPLIT_TOL
#: The eliminations tried in turn: the multiple of the model's rate at which pivots are compared, and the tolerance of
#: cancellation. The tight one is last, since a false pole far out is harder to see than a missing term (empirical).
ELIMINATIONS = ((1.0, RANK_TOL), (1e6, RANK_TOL), (1.0, NEGLIGIBLE))
#: Past this size elimination, which works entry by entry, is slow beside the staircase, and is only the last resort.
MAX_QUICK_STATES = 1000


class Split(NamedTuple):
    """The `parts`, and their largest relative `error`, which is at `point`.

    `orthogonal` says that they come from the staircase.
    """

    parts: Parts
    error: float = 0.0
    point: complex = 0.0
    orthogonal: bool = False


def checked_split(model: Descriptor, *, discrete: bool = False) -> Split:
    """The first split that meets `SPLIT_TOL`, or else the best. A singular pencil raises `LinAlgError`."""
    E, A, B, C, D = map(dense, model)
    masses = np.diag(E)[:, None]
    if np.count_nonzero(E) == len(E) and np.all(np.abs(masses) > ENTRY_ERROR * np.abs(masses).max(initial=0.0)):
        # There is no rank to decide, and one division for each entry is all the rounding.
        return Split(Parts(Realization(A / masses, B / masses, C, D), ()))
    large = len(E) > MAX_QUICK_STATES
    methods: list[tuple[Callable[[], Parts], bool]] = [
        (partial(split_by_elimination, E, Realization(A, B, C, D), factor * model.rate, tol), False)
        for factor, tol in (ELIMINATIONS[:1] if large else ELIMINATIONS)
    ]
    staircase = (partial(_split_by_staircase, E, Realization(A, B, C, D)), True)
    methods.insert(0 if large or _may_hold_rounding(E, A, B, C) else len(methods), staircase)
    found = []
    for method, orthogonal in methods:
        try:
            parts = method()
        except np.linalg.LinAlgError:
            continue
        found.append(Split(parts, *_largest_error(model, parts, discrete), orthogonal))
        if found[-1].error <= SPLIT_TOL:
            break
    if not found:
        raise np.linalg.LinAlgError("the pencil is singular")
    return min(found, key=lambda split: split.error)


def _split_by_staircase(E: Array, model: Realization) -> Parts:
    """With a balanced state space, since python-control evaluates that as it is."""
    A, B, C, D = model
    proper, polynomial = split_descriptor(*equilibrated(E, A, B, C), D)
    return Parts(proper.balanced(), polynomial)


def _may_hold_rounding(E: Array, *others: Array) -> bool:
    """Whether `E` is full, as after a projection, or a matrix has an entry as small as the rounding of its largest."""
    sizes = [np.abs(matrix[matrix != 0]) for matrix in (E, *others) if matrix.any()]
    return bool(E.all()) or any(size.min() < NEGLIGIBLE * size.max() for size in sizes)


def _largest_error(model: Descriptor, parts: Parts, discrete: bool) -> tuple[float, complex]:
    """The largest relative error of any entry, beyond what rounding the model allows, and the point where it is."""
    dc = 1.0 if discrete else 0.0
    poles = parts.proper.poles() - dc
    # The rate of the model is included, since the poles that are left may all be rounded integrators.
    fastest = np.abs(poles).max(initial=max(dc, model.rate))
    poles = poles[np.abs(poles) > EPS * fastest]
    slowest = np.abs(poles).min(initial=fastest)
    points = _points(poles, slowest / REACH_BELOW, fastest * REACH_ABOVE)
    true, allowed, found = np.array([_compared(model, parts, dc + point) for point in points]).swapaxes(0, 1)
    # A value that is all rounding says nothing. Past the poles that only gets worse, though the bound may not show it.
    known = np.isfinite(true) & (allowed.real <= np.abs(true))
    past = np.abs(points) > fastest
    known[past] = np.logical_and.accumulate(known[past])
    sizes = np.where(known, np.abs(true), 0)
    peaks = np.maximum(np.maximum.accumulate(sizes), sizes[np.abs(points) <= 2 * slowest].max(axis=0))
    with np.errstate(invalid="ignore"):
        misses = np.where(known, np.abs(found - true) - allowed.real, 0)
    errors = np.nan_to_num(misses / np.maximum(sizes, FLOOR * _port_sizes(peaks)), nan=np.inf).max(axis=(1, 2))
    return max(float(errors.max()), 0.0), dc + points[errors.argmax()]


def _points(poles: Array, low: float, high: float) -> Array:
    """Points of rising modulus: one in each decade from `low` to `high`, and one beside each of the sharpest poles."""
    sweep = (OFFSET + 1j) * np.geomspace(low, high, 1 + int(np.log10(high / low)))
    upper = poles[poles.imag > 0]
    sharp = upper[np.argsort(np.abs(upper.real) / np.abs(upper))[:RESONANCES]]
    points = np.r_[sweep, sharp + OFFSET * np.abs(sharp)]
    return points[np.argsort(np.abs(points))]


def _compared(model: Descriptor, parts: Parts, point: complex) -> tuple[Array, Array, Array]:
    """The value of the model, its allowed error, and the value of the parts; NaN at a pole."""
    A, B, C, D = parts.proper
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            polynomial = sum(term * point ** (k + 1) for k, term in enumerate(parts.polynomial))
            return *probe(model, point), transfer(point * np.eye(len(A)) - A, B, C) + D + polynomial
    except np.linalg.LinAlgError:
        unknown = np.full(D.shape, np.nan)
        return unknown, unknown, unknown


def _port_sizes(sizes: Array) -> Array:
    """For each entry of (points, outputs, inputs) `sizes`, the size of its output times that of its input."""
    outputs = power_of_two(sizes.max(axis=2, keepdims=True))
    return outputs * power_of_two((sizes / outputs).max(axis=1, keepdims=True))
