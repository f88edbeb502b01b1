"""``C M^-1 B`` and other solves with one LU factorisation: LAPACK's for a dense ``M``, SuperLU's for a sparse one."""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

from .arrays import Array

#: Below this size the dense blocks of the factors are too small to pay for their bookkeeping (empirical).
MIN_SUPERNODAL_SIZE = 20_000
#: A diagonal entry serves as the pivot if it is at least this fraction of the largest in its column (empirical).
PIVOT_THRESHOLD = 0.1
#: A pattern is nearly symmetric if adding its transpose multiplies its entries by no more than this (empirical).
NEARLY_SYMMETRIC = 1.05


class LUFactors:
    """One LU factorisation, for any number of solves from either side. A singular matrix raises `LinAlgError`."""

    def __init__(self, matrix: Any) -> None:
        self._sparse = scipy.sparse.issparse(matrix)
        self._real = not np.iscomplexobj(matrix)
        if self._sparse:
            matrix = scipy.sparse.csc_array(matrix)
            try:
                self._lu = scipy.sparse.linalg.splu(matrix, **_ordering(matrix))
            except RuntimeError as error:
                raise np.linalg.LinAlgError(str(error)) from None
            return
        # `lu_factor` would warn of a zero pivot, and the filters that could silence it are shared by all threads.
        (getrf,) = scipy.linalg.get_lapack_funcs(("getrf",), (matrix,))
        *self._lu, zero_pivot = getrf(matrix) if len(matrix) else (matrix, np.zeros(0, np.int32), 0)
        if zero_pivot:
            raise np.linalg.LinAlgError("the matrix is exactly singular")

    def solve(self, right: Array, *, transposed: bool = False) -> Array:
        """``M^-1 right``, or ``M^-T right``."""
        if self._real and np.iscomplexobj(right):
            return self.solve(right.real, transposed=transposed) + 1j * self.solve(right.imag, transposed=transposed)
        if self._sparse:
            right = np.asarray(right, float if self._real else complex)
            return self._lu.solve(right, "T" if transposed else "N")
        return scipy.linalg.lu_solve(self._lu, right, trans=1 if transposed else 0, check_finite=False)


def transfer(matrix: Any, B: Any, C: Any) -> Array:
    """``C matrix^-1 B``, solved from the side with fewer ports."""
    if not matrix.shape[0]:
        return np.zeros((C.shape[0], B.shape[1]))
    factored = LUFactors(matrix)
    if B.shape[1] <= C.shape[0]:
        return C @ factored.solve(dense(B))
    return (B.T @ factored.solve(dense(C.T), transposed=True)).T


def dense(matrix: Any) -> Array:
    """A dense array of a matrix that may be sparse."""
    return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix


def _ordering(matrix: Any) -> dict[str, Any]:
    """Options for SuperLU that halve the fill for a mesh: a nearly symmetric pattern with a strong diagonal."""
    size = abs(matrix)
    if not size.diagonal().all() or (size + size.T).nnz > NEARLY_SYMMETRIC * size.nnz:
        return {}
    if np.any(size.diagonal() < PIVOT_THRESHOLD * np.maximum.reduceat(size.data, size.indptr[:-1])):
        return {}
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": PIVOT_THRESHOLD, "options": {"SymmetricMode": True}}
    if matrix.shape[0] < MIN_SUPERNODAL_SIZE:
        return {**options, "panel_size": 1, "relax": 1}
    return options
