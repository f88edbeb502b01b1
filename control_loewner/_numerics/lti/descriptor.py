"""A descriptor model ``C (x E - A)^-1 B + D`` as a state space, a feedthrough and a polynomial.

Unitary transformations bring the infinite eigenvalues of the pencil to the front (Van Dooren 1979, "The computation of
Kronecker's canonical form of a singular pencil"). There ``N = A^-1 E`` is nilpotent, so ``(x N - I)^-1`` is the finite
sum ``-(I + x N + x^2 N^2 + ...)``, which gives the polynomial. A Sylvester equation decouples the finite part.
"""

from typing import NamedTuple

import numpy as np

from ..linalg.arrays import EPS, TINY, Array, power_of_two
from ..linalg.deflation import null_space
from ..linalg.rank import svd
from .decompose import deflate_integrators
from .realization import Realization
from .time_scales import ENTRY_ERROR
from .zeros import RANK_TOL as RANK_TOL
from .zeros import invariant_zeros as invariant_zeros

#: A polynomial coefficient this far below the terms that formed it is their rounding error (empirical).
CANCELLATION = 1e-9
#: Rounds of row and column scaling; each halves the logarithm of the imbalance (empirical).
EQUILIBRATION_SWEEPS = 8
#: The relative error of a shift matrix from Hankel factors that are cut at `CANCELLATION`: about eps over that.
SHIFT_ERROR = 1e-7


class Parts(NamedTuple):
    """``proper(x) + x polynomial[0] + x^2 polynomial[1] + ...``"""

    proper: Realization
    polynomial: tuple[Array, ...]

    @property
    def degree(self) -> int:
        """The number of poles, those at infinity included."""
        return self.proper.order + _hankel_factors(self.polynomial)[0].shape[1]


class Staircase(NamedTuple):
    """``Q^H (x E - A) Z``, block upper triangular, its first `infinite` eigenvalues infinite."""

    E: Array
    A: Array
    Q: Array
    Z: Array
    infinite: int
    index: int  # type: ignore[assignment]


def staircase(E: Array, A: Array, tol: float, *, regular: bool = False) -> Staircase:
    """Deflate the infinite eigenvalues by rank decisions on `E`, to the relative `tol`.

    QZ would scatter a Jordan block of size k at infinity to ``eps^(-1/k)``, among the finite eigenvalues.
    A singular pencil raises `LinAlgError`, unless it is known to be `regular`.
    """
    size = len(E)
    kind = np.result_type(E, A)
    E, A = E.astype(kind), A.astype(kind)
    Q, Z = np.eye(size, dtype=kind), np.eye(size, dtype=kind)
    limit = tol * np.linalg.norm(E, 2) if size else 0.0
    smallest = size * EPS * np.linalg.norm(A)
    done = index = 0
    while done < size:
        turn, null, norm = null_space(E[done:, done:], limit)
        if not null:
            break
        for matrix in (E, A, Z):
            matrix[:, done:] = matrix[:, done:] @ turn
        turn, triangle = np.linalg.qr(A[done:, done : done + null], mode="complete")
        pivot = np.linalg.svd(triangle[:null], compute_uv=False)[-1]
        if pivot <= smallest and not regular:
            raise np.linalg.LinAlgError("the pencil is singular")
        for matrix in (E, A):
            matrix[done:] = turn.conj().T @ matrix[done:]
        Q[:, done:] = Q[:, done:] @ turn
        E[done:, done : done + null] = A[done + null :, done : done + null] = 0
        done += null
        index += 1
        # An error in the null vectors reaches the next block magnified by |A| / pivot; half the digits are always kept.
        magnified = limit * np.linalg.norm(A) / max(pivot, smallest, TINY)
        limit = max(limit, min(magnified, np.sqrt(tol) * norm))
    return Staircase(E, A, Q, Z, done, index)


def equilibrated(E: Array, A: Array, B: Array, C: Array) -> tuple[Array, Array, Array, Array]:
    """The model with the pencil's rows and columns evened out by powers of two, so that units do not decide ranks."""
    rows = _exact_row_scales(E)
    E, A, B = rows * E, rows * A, rows * B
    weight = np.add(*(np.abs(matrix) / max(np.abs(matrix).max(initial=0.0), TINY) for matrix in (E, A)))
    rows, columns = np.ones(len(E)), np.ones(len(E))
    for _ in range(EQUILIBRATION_SWEEPS):
        rows = np.sqrt(rows / power_of_two(weight @ columns))
        columns = np.sqrt(columns / power_of_two(rows @ weight))
    rows, columns = power_of_two(rows)[:, None], power_of_two(columns)
    return rows * E * columns, rows * A * columns, rows * B, C * columns


def _exact_row_scales(E: Array) -> Array:
    """Row factors that bring the entries of a diagonal `E` to one size: they are time constants, not rounding."""
    entries = np.abs(np.diag(E))[:, None]
    if np.count_nonzero(E) > np.count_nonzero(entries):
        return np.ones_like(entries)
    largest = entries.max(initial=0.0)
    return np.where(entries > ENTRY_ERROR * largest, power_of_two(largest) / power_of_two(entries), 1.0)


def split_descriptor(E: Array, A: Array, B: Array, C: Array, D: Array, tol: float = RANK_TOL) -> Parts:
    """Separate ``C (x E - A)^-1 B + D`` into its finite and infinite parts."""
    form = staircase(E, A, tol)
    B, C = form.Q.conj().T @ B, C @ form.Z
    infinite, finite = slice(form.infinite), slice(form.infinite, None)
    A2 = np.linalg.solve(form.E[finite, finite], form.A[finite, finite])
    B2 = np.linalg.solve(form.E[finite, finite], B[finite])
    if not form.infinite:
        return Parts(Realization(A2, B2, C, D), ())
    A11 = form.A[infinite, infinite]
    N = np.linalg.solve(A11, form.E[infinite, infinite])
    E12 = np.linalg.solve(A11, form.E[infinite, finite])
    A12 = np.linalg.solve(A11, form.A[infinite, finite])
    B1 = np.linalg.solve(A11, B[infinite])
    C1, C2 = C[:, infinite], C[:, finite]
    # x1 = X x2 + (what the input drives directly), where X = N X A2 + E12 A2 - A12; N is nilpotent, so this ends.
    X = np.zeros_like(A12)
    for _ in range(form.index):
        X = (N @ X + E12) @ A2 - A12
    through_finite = (N @ X + E12) @ B2
    drive = through_finite - B1
    # The rounding error of the coefficients, entry by entry, so that the units of one port do not hide another.
    # An input that misses the infinite part still leaves the rounding of `B` there.
    from_rounding = RANK_TOL * np.linalg.norm(B, axis=0) / np.linalg.svd(A11, compute_uv=False)[-1]
    term_sizes = np.linalg.norm(B1, axis=0) + np.linalg.norm(through_finite, axis=0)
    error = np.outer(np.linalg.norm(C, axis=1), CANCELLATION * term_sizes + from_rounding)
    proper = Realization(A2, B2, C2 + C1 @ X, D + C1 @ drive)
    return Parts(proper, _polynomial(C1, N, drive, error, form.index - 1))


def _polynomial(C: Array, N: Array, drive: Array, error: Array, degree: int) -> tuple[Array, ...]:
    """``C N^k drive`` for k from 1, without the entries below ``error |N|^k``."""
    terms = []
    for _ in range(degree):
        drive = N @ drive
        error = error * np.linalg.norm(N, 2)
        term = C @ drive
        terms.append(np.where(np.abs(term) > error, term, 0))
    return without_zero_tail(terms)


def without_zero_tail(terms: list[Array]) -> tuple[Array, ...]:
    """The coefficients of a polynomial, up to the last that is not zero."""
    degree = max((k + 1 for k, term in enumerate(terms) if term.any()), default=0)
    return tuple(terms[:degree])


def make_proper(parts: Parts, top: float) -> Realization:
    """A proper model that equals `parts` up to the frequency `top`, its infinite poles brought in to a far one.

    ``x`` becomes ``x / (1 + x / far)``. That errs by ``top / far``, while rounding errs by ``eps (far / top)^degree``;
    `far` balances the two.
    """
    if not parts.polynomial:
        return parts.proper
    far = top * (100 * EPS) ** (-1 / (len(parts.polynomial) + 1))
    outputs, inputs = parts.proper.D.shape
    # In y = top / x the polynomial is strictly proper, with its coefficients as Markov parameters.
    observe, control = _hankel_factors(tuple(term * top ** (k + 1) for k, term in enumerate(parts.polynomial)))
    shift = np.linalg.pinv(observe) @ np.vstack([observe[outputs:], np.zeros_like(observe[:outputs])])
    # Exactly triangular, the far poles stay exactly repeated; scattered, they would spoil the cancellation in band.
    markov = Realization(shift, control[:, :inputs], observe[:outputs], parts.proper.D)
    (shift, B, C, _), _ = deflate_integrators(markov, SHIFT_ERROR * np.linalg.norm(shift))
    inverse = np.linalg.inv(shift - top / far * np.eye(len(shift)))
    return parts.proper.plus(Realization(top * inverse, top * inverse @ B, -C @ inverse, -C @ inverse @ B))


def _hankel_factors(terms: tuple[Array, ...]) -> tuple[Array, Array]:
    """Full-rank factors of the block Hankel matrix of `terms`: (terms outputs, rank) and (rank, terms inputs)."""
    if not terms:
        return np.zeros((0, 0)), np.zeros((0, 0))
    # Ports are evened out too, since their units would decide the rank as well.
    outputs = power_of_two(np.abs(terms).max(axis=(0, 2)))[:, None]
    inputs = power_of_two(np.abs(terms / outputs).max(axis=(0, 1)))
    terms = tuple(term / outputs / inputs for term in terms)
    # Geometric scaling keeps the rank and stops the unit of frequency from deciding it.
    sizes = [np.linalg.norm(term) for term in terms]
    unit = max([(size / sizes[-1]) ** (1 / (len(terms) - 1 - k)) for k, size in enumerate(sizes[:-1])], default=0) or 1
    padded = [term * unit**k for k, term in enumerate(terms)] + [np.zeros_like(terms[0])] * len(terms)
    U, values, Vh = svd(np.block([[padded[i + j] for j in range(len(terms))] for i in range(len(terms))]))
    rank = int(np.sum(values > CANCELLATION * values[0]))
    rows, columns = (np.kron(float(unit) ** -np.arange(len(terms)), ports.ravel()) for ports in (outputs, inputs))
    root = np.sqrt(values[:rank])
    return rows[:, None] * U[:, :rank] * root, root[:, None] * Vh[:rank] * columns
