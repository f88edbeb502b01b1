"""Between the two forms of a model with delays: the channels of `lft`, and a sum of terms.

In the second form the system matrix ``[[A, B], [C, D]]`` is ``M + sum_k M_k exp(-delay_k s)``. A term of rank r is r
channels, ``M_k = L R`` with ``z = R (x, u)``. Conversely a channel is a term of rank one, unless it feeds another
channel directly; its ``z`` is then kept as a state without a derivative.
"""

from collections.abc import Iterator
from functools import reduce

import numpy as np
import scipy.linalg

from ..dae.probes import Descriptor
from ..dae.split import checked_split
from ..linalg.arrays import Array
from ..lti.realization import Realization
from .lft import SAME_DELAY, Delayed, ImproperError

#: An entry that elimination reduces to this fraction of its terms is their rounding error (empirical).
CANCELLED = 1e-12


def with_channels(model: Realization, terms: dict[float, Array]) -> Delayed:
    """The `model` plus the delayed system matrices `terms`, whose ``D`` is zero."""
    states = model.order
    found = []
    for delay, term in terms.items():
        # With both B and C, elimination would fill D with entries that cancel only to rounding.
        both = term[:states, states:].any() and term[states:].any()
        is_state = np.arange(len(term))[:, None] < states
        for part in (term * is_state, term * ~is_state) if both else (term,):
            found += [(delay, column, row) for column, row in _rank_one_terms(part)]
    if not found:
        return Delayed.rational(model)
    delays, columns, rows = map(np.array, zip(*found, strict=True))
    A, B, C, D = model
    M = np.block([[np.block([[A, B], [C, D]]), columns.T], [rows, np.zeros((len(rows), len(rows)))]])
    return Delayed(split_matrix(M, states), delays)


def _rank_one_terms(matrix: Array) -> Iterator[tuple[Array, Array]]:
    """Columns and rows whose products add up to `matrix`, by elimination with complete pivoting.

    Unlike singular vectors they keep its zeros, and their number does not depend on the units of its rows and columns.
    """
    sizes = np.abs(matrix)
    while matrix.any():
        i, j = np.unravel_index(np.argmax(np.abs(matrix)), matrix.shape)
        column = matrix[:, j]
        row = matrix[i] / matrix[i, j]
        yield column, row
        sizes = sizes + np.abs(np.outer(column, row))
        matrix = matrix - np.outer(column, row)
        matrix[np.abs(matrix) <= CANCELLED * sizes] = 0


def split_matrix(M: Array, states: int) -> Realization:
    """The four blocks of a system matrix."""
    return Realization(M[:states, :states], M[:states, states:], M[states:, :states], M[states:, states:])


def explicit(E: Array, model: Realization) -> Realization:
    """The model with ``E x'`` on its left side, solved for ``x'``.

    It raises `LinAlgError` if the pencil is singular, and `ImproperError` if the model differentiates an input.
    """
    A, B, C, D = model
    algebraic = np.diag(E) == 0
    constraints = A[np.ix_(algebraic, algebraic)]
    if _is_diagonal(E) and _is_diagonal(constraints) and np.diag(constraints).all():
        # Each algebraic equation gives one state, and substituting those keeps the pattern.
        M = np.block([[A, B], [C, D]])
        gone = np.flatnonzero(algebraic)
        M = M - M[:, gone] @ (M[gone] / np.diag(constraints)[:, None])
        M[: len(E)] /= np.where(algebraic, 1.0, np.diag(E))[:, None]
        return split_matrix(np.delete(np.delete(M, gone, axis=0), gone, axis=1), len(E) - len(gone))
    parts = checked_split(Descriptor(E, A, B, C, D)).parts
    if parts.polynomial:
        raise ImproperError
    return parts.proper


def _is_diagonal(matrix: Array) -> bool:
    return bool(np.count_nonzero(matrix) == np.count_nonzero(np.diag(matrix)))


def as_terms(model: Delayed) -> tuple[Realization, dict[float, Array]]:
    """The undelayed part and the delayed system matrices, of a model in which no channel feeds another directly."""
    outputs, inputs = model.shape
    A, B, C, D = model.core
    M = np.block([[A, B], [C, D]])
    rows, columns = len(A) + outputs, len(A) + inputs
    terms = {}
    for delay in np.unique(model.delays):
        same = np.flatnonzero(model.delays == delay)
        terms[float(delay)] = M[:rows, columns + same] @ M[rows + same, :columns]
    return split_matrix(M[:rows, :columns], len(A)), terms


def as_descriptor(model: Delayed) -> tuple[Array, Realization, dict[float, Array]]:
    """``E``, the undelayed part, and delayed system matrices whose ``D`` is zero."""
    outputs, inputs = model.shape
    A, B, C, D = model.core
    states, channels = len(A), len(model.delays)
    linked = D != 0
    in_series = linked[outputs:, inputs:].any(axis=0) | linked[outputs:, inputs:].any(axis=1)
    kept = in_series | (linked[:outputs, inputs:].any(axis=0) & linked[outputs:, :inputs].any(axis=1))
    # For each channel that is kept, a state with the equation 0 = z - state takes the place of z.
    z = outputs + np.flatnonzero(kept)
    A = np.block([[A, np.zeros((states, len(z)))], [C[z], -np.eye(len(z))]])
    B = np.vstack([B, D[z]])
    others = np.r_[np.ones(outputs), ~kept][:, None]
    C = np.hstack([others * C, np.eye(outputs + channels)[:, z]])
    E = scipy.linalg.block_diag(np.eye(states), np.zeros((len(z), len(z))))
    return E, *as_terms(Delayed(Realization(A, B, C, others * D), model.delays))


def with_dead_times(model: Realization, delays: Array) -> Delayed:
    """Each entry of the `model` behind its own delay, with as few copies of its states as rows or columns allow."""
    by_rows = _by_rows(model, delays)
    by_columns = _by_rows(model.transpose(), delays.T).transpose()
    return min(by_rows, by_columns, key=lambda found: (found.core.order, len(found.delays)))


def _by_rows(model: Realization, delays: Array) -> Delayed:
    """Rows whose delays differ by a constant share their states and the delays at the inputs."""
    A, B, C, D = model
    common = delays.min(axis=1) - delays.min()
    at_inputs = delays - common[:, None]
    alike = np.all(np.abs(at_inputs[:, None] - at_inputs) <= SAME_DELAY * delays.max(), axis=2)
    leaders = np.argmax(alike, axis=1)
    groups = []
    for leader in np.unique(leaders):
        rows = np.flatnonzero(leaders == leader)
        part = model if len(rows) == len(D) else Realization(A, B, C[rows], D[rows]).minimal()
        # A single row takes all of its delay at the inputs.
        after, before = (np.zeros(1), delays[leader]) if len(rows) == 1 else (common[rows], at_inputs[leader])
        group = Delayed.diagonal(after).times(Delayed.rational(part)).times(Delayed.diagonal(before))
        groups.append(group.placed(rows, np.arange(D.shape[1]), D.shape))
    return reduce(Delayed.plus, groups).pruned()
