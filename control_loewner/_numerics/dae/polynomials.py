"""The channels of a real descriptor model as ratios of polynomials, checked against the model itself.

The parts of its split, put over one denominator, give a ratio without common factors. Beside a far pole those parts are
far larger than their sum, whose digits are then lost. The zeros and poles of the model itself still have them.
"""

import numpy as np

from ..linalg.arrays import TINY, Array
from ..linalg.lu import dense, transfer
from ..lti.descriptor import Parts
from ..lti.realization import Realization
from ..lti.time_scales import graded_eigenvalues
from ..lti.zeros import invariant_zeros
from .probes import Descriptor
from .split import SPLIT_TOL, Split
from .zeros import finite_zeros

#: The error is measured beside at most this many poles, at the relative distance `PROBE_OFFSET` from the boundary
#: point of each (empirical).
MAX_PROBES = 50
PROBE_OFFSET = 0.01
#: Common factors are left in only if that divides the error by this (empirical).
GAIN = 10

Ratio = tuple[Array, Array]


def ratios(model: Descriptor, split: Split, *, discrete: bool = False) -> tuple[dict[tuple[int, int], Ratio], float]:
    """The numerator and denominator of each (output, input), and the largest error, relative to the peak so far.

    Coefficients that overflow are not finite.
    """
    E, A, B, C, D = model
    # Relative to the point of zero frequency, so that integrators come out exact.
    dc = 1.0 if discrete else 0.0
    proper = split.parts.proper
    poles = dc + graded_eigenvalues(proper.A - dc * np.eye(proper.order), shifted=discrete)
    points = _points(poles, discrete)
    values = np.reshape([transfer(point * E - A, B, C) + D for point in points], (-1, *D.shape))
    peaks = np.maximum.accumulate(np.abs(values).max(axis=(1, 2), initial=TINY))

    def error(ratio: Ratio, true: Array) -> float:
        misses = np.abs(_value(ratio, points) - true) / peaks
        return float(np.nan_to_num(misses, nan=np.inf).max(initial=0.0))

    found = {}
    with np.errstate(all="ignore"):
        for i, j in np.ndindex(D.shape):
            true = values[:, i, j]
            parts = _channel(split.parts, i, j)
            ratio = _from_parts(parts, discrete)
            if error(ratio, true) > SPLIT_TOL and np.isfinite(ratio[1]).all():
                channel = Descriptor(E, A, dense(B)[:, [j]], dense(C)[[i]], D[np.ix_([i], [j])])
                zeros = finite_zeros(channel, split._replace(parts=parts), discrete=discrete)
                monic = _monic(zeros), _monic(poles)
                best = np.abs(true).argmax()
                other = (true[best] / _value(monic, points[best])).real * monic[0], monic[1]
                if GAIN * error(other, true) < error(ratio, true):
                    ratio = other
            found[i, j] = ratio
        return found, max(error(ratio, values[:, i, j]) for (i, j), ratio in found.items())


def _points(poles: Array, discrete: bool) -> Array:
    """Points of rising frequency near those of the `poles`, where polynomials lose the most."""
    if discrete:
        angles = np.abs(np.log(poles[poles != 0].astype(complex)))
        # Integrators and delays have no frequency of their own, and are seen at the small angle that is added.
        angles = np.r_[angles[angles > 0].clip(max=np.pi), PROBE_OFFSET]
        return np.exp((PROBE_OFFSET + 1j) * np.unique(angles)[:MAX_PROBES])
    return (PROBE_OFFSET + 1j) * np.unique(np.abs(poles[poles != 0]))[:MAX_PROBES]


def _channel(parts: Parts, output: int, input_: int) -> Parts:
    A, B, C, D = parts.proper
    entry = np.ix_([output], [input_])
    proper = Realization(A, B[:, [input_]], C[[output]], D[entry])
    return Parts(proper, tuple(term[entry] for term in parts.polynomial))


def _from_parts(parts: Parts, discrete: bool) -> Ratio:
    """The sum of the parts of one channel."""
    A, B, C, D = parts.proper.minimal(discrete=discrete).balanced()
    denominator = _monic(np.linalg.eigvals(A))
    numerator = np.polymul([*(term.item() for term in parts.polynomial[::-1]), D.item()], denominator)
    if len(A):
        # From the zeros, since the difference of two characteristic polynomials leaves rounding in the leading terms.
        roots = invariant_zeros(np.eye(len(A)), A, B, C, 0 * D)
        gain = (C @ np.linalg.matrix_power(A, max(len(A) - 1 - len(roots), 0)) @ B).item()
        numerator = np.polyadd(numerator, gain * _monic(roots))
    return numerator, denominator


def _monic(roots: Array) -> Array:
    return np.atleast_1d(np.poly(roots)).real


def _value(ratio: Ratio, points: Array) -> Array:
    return np.polyval(ratio[0], points) / np.polyval(ratio[1], points)
