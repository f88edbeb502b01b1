"""State-space matrices, their connections, and their transfer function ``C (x I - A)^-1 B + D``.

One reduction of ``A`` serves all the points of a response (as in Laub 1981, "Efficient multivariable frequency response
computations"): to diagonal form where the eigenvectors are well conditioned, and otherwise to Schur form.

That reduction errs by ``eps |A|``, which can swamp the slow poles of a stiff companion or cascade form. Elimination at
each point, with one step of refinement, errs only as the rounding of the entries does (Skeel 1980, "Iterative
refinement implies numerical stability"). It is slower, and is used only where a few points show the need.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..linalg.arrays import EPS, Array
from .minimal import COUPLING_TOL, Triple, minimal_realization
from .time_scales import MAX_NARROW_STATES, SPREAD, with_open_chains

#: Modal evaluation loses the digits of the eigenvectors' condition number; past this, the Schur form is used
#: (empirical).
MODAL_CONDITION = 1e4
#: Entries in one block of intermediate results, so that it stays in cache and memory stays flat (empirical).
CACHE_ENTRIES = 2**16
#: The fewest points in such a block, which keeps the loops in numpy (empirical).
MIN_BLOCK_POINTS = 64
#: The response of a stiff model is checked at this many points, and stands if it errs by no more than `ACCURATE`,
#: relatively, plus `ROUNDINGS` times what one rounding of each entry would do (all empirical).
PROBES = 6
ACCURATE = 1e-9
ROUNDINGS = 1e3


class Realization(NamedTuple):
    """The transfer function ``C (x I - A)^-1 B + D``."""

    A: Array
    B: Array
    C: Array
    D: Array

    @classmethod
    def static(cls, gain: Array) -> "Realization":
        """A model without states."""
        outputs, inputs = gain.shape
        return cls(np.zeros((0, 0)), np.zeros((0, inputs)), np.zeros((outputs, 0)), gain)

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.A)

    def poles(self) -> Array:
        """The eigenvalues of `A`."""
        return np.linalg.eigvals(self.A).astype(complex)

    def transpose(self) -> "Realization":
        """The dual model, with inputs and outputs exchanged."""
        return Realization(self.A.T, self.C.T, self.B.T, self.D.T)

    def scaled(self, outputs: Array, inputs: Array) -> "Realization":
        """``diag(outputs) H diag(inputs)``."""
        return Realization(self.A, self.B * inputs, outputs[:, None] * self.C, outputs[:, None] * self.D * inputs)

    def balanced(self, speed: float = 0.0) -> "Realization":
        """The same model, its states scaled by powers of two so that rows and columns have like norms.

        This is the balancing of Parlett and Reinsch (1969), applied to `A` bordered by the sizes of `B` and `C`.
        Poles slower than `speed` are taken to be at the origin.
        """
        if not self.order:
            return self
        scale = self.state_scales(speed)
        return Realization(self.A * scale / scale[:, None], self.B / scale[:, None], self.C * scale, self.D)

    def state_scales(self, speed: float = 0.0) -> Array:
        """The factors that take the states of the `balanced` model to those of this one."""
        # With `A` alone, a rounding error below a Jordan block would be scaled up to the size of the block.
        border = [np.linalg.norm(self.B, axis=1), np.linalg.norm(self.C, axis=0)]
        sizes = np.abs(with_open_chains(self.A))
        unit = np.abs(scipy.linalg.lapack.dgebal(sizes, scale=1, permute=0)[0]).max(initial=speed) or 1.0
        column, row = (edge * unit / (edge.max() or 1.0) for edge in border)
        bordered = np.block([[sizes, column[:, None]], [row, 0.0]])
        return scipy.linalg.lapack.dgebal(bordered, scale=1, permute=0)[3][:-1]

    def minimal(self, tol: float = COUPLING_TOL, *, discrete: bool = False) -> "Realization":
        """Without the states that the input does not reach or the output does not see; see `minimal_realization`."""
        reduced, _ = minimal_realization(Triple(self.A, self.B, self.C), tol, discrete=discrete)
        return Realization(*reduced, self.D)

    def plus(self, other: "Realization") -> "Realization":
        """The parallel connection."""
        A = scipy.linalg.block_diag(self.A, other.A)
        return Realization(A, np.vstack([self.B, other.B]), np.hstack([self.C, other.C]), self.D + other.D)

    def times(self, other: "Realization") -> "Realization":
        """The series connection ``self other``."""
        A = np.block([[self.A, self.B @ other.C], [np.zeros((other.order, self.order)), other.A]])
        return Realization(
            A, np.vstack([self.B @ other.D, other.B]), np.hstack([self.C, self.D @ other.C]), self.D @ other.D
        )

    def repeated(self, count: int) -> "Realization":
        """`count` copies side by side."""
        return Realization(*(np.kron(np.eye(count), matrix) for matrix in self))

    def response(self, points: Array) -> Array:
        """Values at complex `points`, as (outputs, inputs, points); not finite at a pole."""
        outputs, inputs = self.D.shape
        if inputs > outputs:
            return self.transpose().response(points).transpose(1, 0, 2)
        values = np.empty((outputs, inputs, len(points)), complex)
        values[...] = self.D[:, :, None]
        if not self.order or not len(points):
            return values
        model = self.balanced(float(np.median(np.abs(points))))
        poles, vectors = np.linalg.eig(model.A)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            if not _add_modal(model, poles, vectors, points, values):
                _add_triangular(model, points, values)
            if _is_stiff(model, poles, points) and not _is_accurate(model, points, values):
                return _by_elimination(model, points)
        return values


def _is_stiff(model: Realization, poles: Array, points: Array) -> bool:
    """Whether the rounding of the fastest pole could show near DC, at 0 or 1, and elimination is still affordable."""
    if not 1 < model.order <= MAX_NARROW_STATES:
        return False
    near = np.abs(poles).max() / SPREAD
    if not any(np.abs(poles - dc).min() < near and np.abs(points - dc).min() < near for dc in (0, 1)):
        return False
    # A modal form, in which a state is coupled to one other at most, mixes no time scales.
    coupled = (model.A != 0) | (model.A.T != 0) | np.eye(model.order, dtype=bool)
    return bool(coupled.sum(axis=1).max() > 2)


def _is_accurate(model: Realization, points: Array, values: Array) -> bool:
    """Whether `values` agree with elimination, at a few points from the smallest to the largest."""
    A, B, C, D = model
    probes = np.argsort(np.abs(points))[np.unique(np.linspace(0, len(points) - 1, PROBES).astype(int))]
    states = _solve_shifted(A, B, points[probes])
    costates = _solve_shifted(A.T, C.T, points[probes]).transpose(0, 2, 1)
    direct = C @ states + D
    terms = np.abs(D) + (np.abs(C) + np.abs(costates) @ np.abs(A)) @ np.abs(states)
    error = np.abs(values[:, :, probes].transpose(2, 0, 1) - direct)
    return bool(np.all((error <= ACCURATE * np.abs(direct) + ROUNDINGS * EPS * terms) | ~np.isfinite(direct)))


def _by_elimination(model: Realization, points: Array) -> Array:
    """The response, as (outputs, inputs, points), from one linear system for each point."""
    step = max(CACHE_ENTRIES // model.order**2, 1)
    blocks = [
        model.C @ _solve_shifted(model.A, model.B, points[start : start + step]) + model.D
        for start in range(0, len(points), step)
    ]
    return np.concatenate(blocks).transpose(1, 2, 0)


def _solve_shifted(A: Array, B: Array, points: Array) -> Array:
    """``(x I - A)^-1 B`` with one step of refinement, as (points, states, inputs); NaN at a pole."""
    shifted = points[:, None, None].astype(complex) * np.eye(len(A)) - A
    try:
        states = np.linalg.solve(shifted, B[None])
    except np.linalg.LinAlgError:
        if len(points) == 1:
            return np.full((1, *B.shape), np.nan, complex)
        return np.concatenate([_solve_shifted(A, B, point) for point in points[:, None]])
    return states + np.linalg.solve(shifted, B - shifted @ states)


def _add_modal(model: Realization, poles: Array, vectors: Array, points: Array, values: Array) -> bool:
    """Add the sum of partial fractions to `values`, unless the eigenvectors are ill conditioned; say if it was done."""
    try:
        inverse = np.linalg.inv(vectors)
    except np.linalg.LinAlgError:
        return False
    if not np.linalg.norm(inverse, axis=1).max() < MODAL_CONDITION:
        return False
    residues = (model.C @ vectors)[:, None, :] * (inverse @ model.B).T
    step = max(CACHE_ENTRIES // model.order, MIN_BLOCK_POINTS)
    for start in range(0, len(points), step):
        block = slice(start, start + step)
        values[:, :, block] += np.tensordot(residues, np.reciprocal(points[block] - poles[:, None]), 1)
    return True


def _add_triangular(model: Realization, points: Array, values: Array) -> None:
    """Add the strictly proper part to `values`, by back substitution in the Schur form for many points at once."""
    T, Q = scipy.linalg.schur(model.A, output="complex")
    B, C = Q.conj().T @ model.B, model.C @ Q
    order, inputs = B.shape
    step = max(CACHE_ENTRIES // (order * inputs), MIN_BLOCK_POINTS)
    for start in range(0, len(points), step):
        block = points[start : start + step]
        states = np.empty((order, inputs * len(block)), complex)
        for k in range(order - 1, -1, -1):
            drive = (T[k, k + 1 :] @ states[k + 1 :]).reshape(inputs, -1) + B[k, :, None]
            states[k] = (drive / (block - T[k, k])).ravel()
        values[:, :, start : start + step] += (C @ states).reshape(len(C), inputs, -1)
