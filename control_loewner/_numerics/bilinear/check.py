"""How far a bilinear model is from its source, at each depth of the Volterra series.

A path ``(j1, j2, ...)`` names the inputs that act in turn. Along a chain of points (a, b, ...) it gives the values
``C P(a) b_j1``, ``C P(b) N_j2 P(a) b_j1``, ..., each from one more solve. Arrays of these are (depth, chain, output,
path), with NaN where the source has no value.

An input ``g u`` multiplies the values of depth k by ``g^k``. The sizes of different depths are compared at the
`input_unit`, the ``g`` at which a higher term first grows as large as the lowest one.
"""

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..linalg.arrays import TINY, Array
from ..linalg.lu import LUFactors
from .pencil import Chain

#: A transfer function below this fraction of the largest counts as zero, and its error is relative to that one
#: (empirical).
VANISHING = 1e-6
#: Deep errors are judged at this fraction of the input unit, near which the series itself may diverge (empirical).
AMPLITUDE = 0.5
#: Every order of the inputs is followed to this depth, while that makes no more than `MAX_PATHS` (empirical).
FULL_DEPTH = 3
MAX_PATHS = 100


class Check(NamedTuple):
    """The `values` of a source along these `chains` and `paths`. The first `diagonal` chains repeat one point."""

    chains: list[Chain]
    diagonal: int
    paths: Array
    values: Array

    @property
    def input_unit(self) -> float:
        """The least size of the input at which a term of the series is as large as the first that is not zero."""
        sizes = _sizes(self.values)
        depths = np.flatnonzero(sizes)
        if len(depths) < 2:
            return 1.0
        logs = np.log(sizes[depths])
        return float(np.exp(np.min((logs[0] - logs[1:]) / (depths[1:] - depths[0]))))

    def errors(self, fitted: Array, relative: int) -> Array:
        """The error at each depth, for the worst output or input, so that the unit of one hides no other.

        Up to the depth `relative` it is relative to the function itself. Beyond, it is relative to the largest term of
        the series for an input of the size `AMPLITUDE`.
        """
        depths = np.arange(len(self.values))
        gains = (AMPLITUDE * self.input_unit) ** depths[:, None, None, None].astype(float)
        values = gains * self.values
        misses = gains * (fitted - self.values)
        parts: list[Any] = [np.s_[:, :, [output]] for output in range(values.shape[2])]
        parts += [np.s_[..., self.paths[k] == j] for k in (0, 1) for j in range(self.paths.max() + 1)]
        errors = np.zeros(len(values))
        for part in parts:
            sizes = _sizes(values[part])
            largest = sizes.max() if sizes.any() else _sizes(values).max()
            own = (depths < relative) & (sizes > VANISHING * largest)
            errors = np.maximum(errors, _sizes(misses[part]) / np.where(own, sizes, max(largest, TINY)))
        return errors


def input_paths(inputs: int, depth: int) -> Array:
    """The paths to check, as (depth, path): every beginning, continued at random, and each input alone."""
    if inputs == 1:
        return np.zeros((depth, 1), int)
    full = FULL_DEPTH if inputs**FULL_DEPTH <= MAX_PATHS else 2
    beginnings = np.array(list(product(range(inputs), repeat=full))).T
    paths = np.vstack([beginnings, np.random.default_rng(0).integers(inputs, size=(depth, inputs**full))])
    return np.hstack([paths[:depth], np.tile(np.arange(inputs), (depth, 1))])


def chains_between(sizes: Array, depth: int) -> tuple[list[Chain], int]:
    """Chains that repeat one of these frequencies, their number, and then chains that alternate between two.

    A model made from tuples of the first kind might hold on those alone. In the second kind, each frequency meets the
    one that is half the list away.
    """
    points = (1j * sizes).tolist()
    half = len(points) // 2
    pairs = [pair for a, b in zip(points, points[half:], strict=False) for pair in ((a, b), (b, a))][: 2 * half]
    return [(point,) * depth for point in points] + [(pair * depth)[:depth] for pair in pairs], len(points)


def along_chains(
    factor: Callable[[complex], LUFactors], matrices: tuple[Any, ...], chains: list[Chain], paths: Array
) -> Array:
    """The values of a system with these ``N, B, C``. `factor` gives the LU of ``s E - A``."""
    couplings, B, C = matrices
    values = np.full((len(paths), len(chains), len(C), paths.shape[1]), np.nan, complex)
    # Factors are large, so the chains that share two points are done together, and nothing else is kept.
    waiting = sorted(range(len(chains)), key=lambda k: -len(set(chains[k])))
    while waiting:
        factors = {point: factor(point) for point in set(chains[waiting[0]])}
        for k in [k for k in waiting if factors.keys() >= set(chains[k])]:
            waiting.remove(k)
            drive = B[:, paths[0]]
            for level, point in enumerate(chains[k]):
                states = factors[point].solve(drive.astype(complex))
                values[level, k] = C @ states
                if level + 1 < len(paths):
                    drive = sum(N @ (states * (paths[level + 1] == j)) for j, N in enumerate(couplings))
    return values


def _sizes(values: Array) -> Array:
    """The norm at each depth, of the values that are known. It is scaled, since they span many decades."""
    magnitudes = np.nan_to_num(np.abs(values).reshape(len(values), -1), posinf=0.0)
    largest = np.maximum(magnitudes.max(axis=1), TINY)
    return largest * np.linalg.norm(magnitudes / largest[:, None], axis=1)
