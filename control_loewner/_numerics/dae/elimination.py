"""The split of a descriptor model by Gaussian elimination, whose rank decisions no choice of units can change.

Row operations on ``E`` leave equations without a derivative, ``0 = a x + b(s) u``. Each is solved for one state, which
it removes from ``A`` and ``C``; its derivative removes that state from ``E``. This is repeated until ``E`` is regular
(the shuffle algorithm of Luenberger 1978, "Time-invariant descriptor systems", with the constraints substituted).
Derivatives of the input then drive the states, and ``s (s I - A)^-1 = I + A (s I - A)^-1`` moves them to the output.

Each entry carries the size of the largest term that formed it, and counts as zero if it is that term's rounding error.
So a femtofarad beside a farad is kept, and the zeros of an assembled model stay exact, as under rotations they do not.
"""

import numpy as np

from ..linalg.arrays import Array
from ..linalg.scaling import assignment_scaling
from ..lti.descriptor import Parts, without_zero_tail
from ..lti.realization import Realization

#: A variable that has no derivative is the pivot of a constraint, if its entry is this fraction of the largest: the
#: input is then not differentiated. It is the usual threshold of sparse elimination (empirical).
PIVOT_THRESHOLD = 0.1


def split_by_elimination(E: Array, model: Realization, rate: float, tol: float) -> Parts:
    """Separate ``C (x E - A)^-1 B + D`` into its finite and infinite parts.

    Pivots are compared in the units that even out the pencil at ``|x| = rate``. An entry below `tol` times its terms
    is zero. A singular pencil raises `LinAlgError`.
    """
    A, B, C, D = model
    rows, columns = assignment_scaling(np.abs(A) + rate * np.abs(E))
    rows = rows[:, None]
    tableau = Tableau(rows * E * columns, Realization(rows * A * columns, rows * B, C * columns, D), tol)
    while constraints := tableau.diagonalise():
        tableau.substitute(constraints)
    return tableau.parts()


class Tableau:
    """The equations ``[[A - s E, B0 + s B1 + ...], [C, D0 + s D1 + ...]]``, stored as ``[-E, A, B0, B1, ...]``.

    `terms` is the size of the largest term in each of the `entries`. `equations` and `states` list the rows and the
    columns that are left; once ``E`` is diagonalised, in the order of its pivots.
    """

    def __init__(self, E: Array, model: Realization, tol: float) -> None:
        A, B, C, D = model
        self.tol = tol
        self.size = len(A)
        self.inputs = B.shape[1]
        self.entries = np.block([[-E, A, B], [np.zeros(C.shape), C, D]])
        self.terms = np.abs(self.entries)
        self.equations = list(range(self.size))
        self.states = list(range(self.size))

    def diagonalise(self) -> list[int]:
        """Gauss-Jordan elimination on ``E``, with complete pivoting. It returns the rows that are left without one."""
        sizes = np.abs(self.entries[: self.size, : self.size])
        largest = sizes.max(axis=1, initial=0.0)
        waiting = np.zeros(len(self.entries), bool)
        waiting[self.equations] = True
        pivots = {}
        while largest.any():
            row = int(largest.argmax())
            state = int(np.abs(self.entries[row, : self.size]).argmax())
            pivots[row] = state
            waiting[row] = False
            largest[row] = 0
            changed = self._clear(state, self.entries[row], self.terms[row], keep=row)
            changed = changed[waiting[changed]]
            largest[changed] = np.abs(self.entries[changed, : self.size]).max(axis=1)
        self.equations = list(pivots)
        self.states = list(pivots.values())
        return np.flatnonzero(waiting).tolist()

    def substitute(self, constraints: list[int]) -> None:
        """Solve each of these equations for one state, and remove both."""
        size = self.size
        self.entries, self.terms = (np.pad(part, ((0, 0), (0, self.inputs))) for part in (self.entries, self.terms))
        while constraints:
            sizes = np.abs(self.entries[constraints, size : 2 * size])
            if not sizes.any(axis=1).all():
                raise np.linalg.LinAlgError("the pencil is singular")
            sizes[:, self.entries[:size, :size].any(axis=0)] *= PIVOT_THRESHOLD
            place, state = np.unravel_index(sizes.argmax(), sizes.shape)
            row = constraints.pop(place)
            constraint = self.entries[row].copy()
            terms = self.terms[row].copy()
            self.entries[row] = 0
            self._clear(size + int(state), constraint, terms)
            self._clear(int(state), self._derivative(constraint), self._derivative(terms))

    def parts(self) -> Parts:
        """The model, once ``E`` is diagonal and regular."""
        order = len(self.states)
        rows = [*self.equations, *range(self.size, len(self.entries))]
        divisors = np.ones((len(rows), 1), self.entries.dtype)
        divisors[:order, 0] = -self.entries[self.equations, self.states]
        entries = self.entries[rows, self.size :] / divisors
        terms = self.terms[rows, self.size :] / np.abs(divisors)
        # [A; C], and [Bk; Dk] for each power of s.
        AC = entries[:, self.states]
        AC_terms = terms[:, self.states]
        count = (entries.shape[1] - self.size) // self.inputs
        powers = np.hsplit(entries[:, self.size :], count)
        power_terms = np.hsplit(terms[:, self.size :], count)
        for k in range(count - 1, 0, -1):
            B = powers[k][:order]
            added = np.maximum(AC_terms @ np.abs(B), np.abs(AC) @ power_terms[k][:order])
            powers[k - 1], power_terms[k - 1] = self._significant(
                powers[k - 1] + AC @ B, np.maximum(power_terms[k - 1], added)
            )
        proper = Realization(AC[:order], powers[0][:order], AC[order:], powers[0][order:])
        return Parts(proper.balanced(), without_zero_tail([power[order:] for power in powers[1:]]))

    def _clear(self, column: int, pivot: Array, pivot_terms: Array, keep: int = -1) -> Array:
        """Make `column` zero in all rows but `keep`, by multiples of the row `pivot`. It returns the rows changed."""
        rows = np.flatnonzero(self.entries[:, column])
        rows = rows[rows != keep]
        columns = np.flatnonzero(pivot)
        factors = self.entries[rows, column] / pivot[column]
        factor_terms = np.maximum(self.terms[rows, column], np.abs(factors) * pivot_terms[column]) / abs(pivot[column])
        block = np.ix_(rows, columns)
        added = np.maximum(np.outer(np.abs(factors), pivot_terms[columns]), np.outer(factor_terms, abs(pivot[columns])))
        self.entries[block], self.terms[block] = self._significant(
            self.entries[block] - np.outer(factors, pivot[columns]), np.maximum(self.terms[block], added)
        )
        return rows

    def _derivative(self, constraint: Array) -> Array:
        """``s`` times a row that has no entry in ``E``."""
        _, a, b = np.split(constraint, [self.size, 2 * self.size])
        return np.r_[a, np.zeros(self.size + self.inputs), b[: -self.inputs]]

    def _significant(self, entries: Array, terms: Array) -> tuple[Array, Array]:
        """The entries and their terms, with exact zeros where the terms have cancelled."""
        kept = np.abs(entries) > self.tol * terms
        return entries * kept, terms * kept
