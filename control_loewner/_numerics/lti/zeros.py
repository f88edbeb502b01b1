"""Invariant zeros: the finite points at which ``[[A - x E, B], [C, D]]`` falls below its normal rank.

While ``D`` is singular, some combination of the outputs is ``c x``. Holding that at 0 removes one state, and its
derivative takes its place as an output. The zeros stay, and when ``D`` is regular there are as many of them as states
(Silverman 1969, "Inversion of multivariable linear systems"; Emami-Naeini and Van Dooren 1982, "Computation of zeros of
linear multivariable systems").

The steps are eliminations and not rotations, which would mix time scales. Each entry carries the size of the terms that
formed it, and counts as zero if it is their rounding error. The zeros are then found by QZ, with the pencil scaled anew
for each order of magnitude (as in Gaubert and Sharify 2009, "Tropical scaling of polynomial matrices").
"""

import numpy as np
import scipy.linalg

from ..linalg.arrays import EPS, TINY, Array, power_of_two
from ..linalg.rank import svd
from ..linalg.scaling import assignment_scaling, scaled_inverse, spectral_radius
from .realization import Realization
from .time_scales import MAX_NARROW_STATES, OFF_AXIS, with_open_chains, without_fill

#: An entry this far below the terms that formed it is zero. Projected pencils carry more than one rounding (empirical).
RANK_TOL = 1e4 * EPS
#: Relative singular values of a response that do not count towards its normal rank (empirical).
NORMAL_RANK_TOL = 1e-10
#: Frequencies within this factor count as one time scale (empirical).
WINDOW = 1e3
#: One scaling of the pencil serves the zeros within this factor below it. Past `MAX_NARROW_STATES` so many runs of QZ
#: are too slow, and the factor is `WINDOW`.
NARROW_WINDOW = 10
#: Windows, or passes, that cover the 32 decades below which nothing can be told from 0.
MAX_WINDOWS = 32
#: Two squared-down systems share a zero if they agree to this, relatively: a double zero has half the digits.
SAME_ZERO = 1e-6
#: The same near the origin, as a fraction of the slowest pole (empirical).
SAME_ZERO_AT_ORIGIN = 1e-9


def invariant_zeros(E: Array, A: Array, B: Array, C: Array, D: Array) -> Array:
    """The finite zeros of ``C (x E - A)^-1 B + D``, with those that cancel poles.

    A system that is not square, or not of full rank, is squared down at random. That adds zeros, which are told from
    the true ones by squaring down twice.
    """
    model, terms = _standard_form(E, A, B, C, D)
    if not model.order:
        return np.zeros(0, complex)
    model = model._replace(A=with_open_chains(model.A))
    if not np.array_equal(without_fill(model.A), model.A):
        # An orthogonal reduction has rounded `A`, and so `B` and `C` too, by their norms.
        terms = terms._replace(B=terms.B + terms.B.max(axis=0), C=terms.C + terms.C.max(axis=1, keepdims=True))
    rates = _rates(model)
    rank, outputs, inputs = _normal_rank(model, terms, rates)
    model, terms = model.scaled(outputs, inputs), terms.scaled(outputs, inputs)
    if model.D.shape == (rank, rank):
        return _square_zeros(model, terms)
    rng = np.random.default_rng(0)
    found = []
    for _ in range(2):
        left, right = (np.eye(rank) if size == rank else rng.normal(size=(rank, size)) for size in model.D.shape)
        found.append(_square_zeros(_mixed(model, left, right.T), _mixed(terms, np.abs(left), np.abs(right.T))))
    first, second = found
    distance = np.abs(first[:, None] - second).min(axis=1, initial=np.inf)
    return first[distance <= SAME_ZERO * np.abs(first) + SAME_ZERO_AT_ORIGIN * rates[-1]]


def _mixed(model: Realization, left: Array, right: Array) -> Realization:
    return Realization(model.A, model.B @ right, left @ model.C, left @ model.D @ right)


def _partitioned(system: Array, order: int) -> Realization:
    return Realization(system[:order, :order], system[:order, order:], system[order:, :order], system[order:, order:])


def _standard_form(E: Array, A: Array, B: Array, C: Array, D: Array) -> tuple[Realization, Realization]:
    """A model with ``E = I`` and the same zeros, and the size of the terms of its entries.

    The null spaces of `E` become further ports (Misra, Van Dooren and Varga 1994, "Computation of structural invariants
    of generalized state-space systems").
    """
    system = np.block([[A, B], [C, D]]).astype(np.result_type(E, A, B, C, D, float))
    if np.array_equal(E, np.eye(len(E))):
        return _partitioned(system, len(E)), _partitioned(np.abs(system), len(E))
    U, values, Vh = svd(E)
    order = int(np.sum(values > RANK_TOL * values[0]))
    divisors = np.r_[values[:order], np.ones(len(E) - order)]
    left = scipy.linalg.block_diag(U.conj().T / divisors[:, None], np.eye(len(C)))
    right = scipy.linalg.block_diag(Vh.conj().T, np.eye(B.shape[1]))
    return _partitioned(left @ system @ right, order), _partitioned(
        np.abs(left) @ np.abs(system) @ np.abs(right), order
    )


def _rates(model: Realization) -> Array:
    """Falling frequencies, a `WINDOW` apart at most, from the fastest pole to the slowest that is not at the origin."""
    sizes = np.abs(model.poles())
    sizes = sizes[sizes > EPS * sizes.max()]
    if not len(sizes):
        return np.array([np.abs(model.A).max() or 1.0])
    count = 2 + int(np.log(sizes.max() / sizes.min()) / np.log(WINDOW))
    return np.geomspace(sizes.max(), sizes.min(), count)


def _normal_rank(model: Realization, terms: Realization, rates: Array) -> tuple[int, Array, Array]:
    """The largest rank of the response near the `rates`, and factors for the outputs and inputs that even it out."""
    A, B, C, D = model
    best = (-1, np.ones(len(C)), np.ones(B.shape[1]))
    # Two directions off the axes, so that no zero lies on both; the second also reaches past scattered integrators.
    for point in np.r_[OFF_AXIS * rates, OFF_AXIS**2 * np.abs(A).max(initial=rates[0])]:
        try:
            resolvent = scaled_inverse(point * np.eye(len(A)) - A)
        except np.linalg.LinAlgError:
            continue
        states, costates = np.abs(resolvent @ B), np.abs(C @ resolvent)
        value = C @ resolvent @ B + D
        error = RANK_TOL * (terms.D + terms.C @ states + costates @ terms.B + costates @ terms.A @ states)
        sizes = np.abs(value) + error + TINY / EPS
        outputs = 1 / power_of_two(sizes.max(axis=1))
        inputs = 1 / power_of_two((outputs[:, None] * sizes).max(axis=0))
        limit = max(NORMAL_RANK_TOL, float(np.linalg.norm(outputs[:, None] * error * inputs)))
        rank = int(np.linalg.matrix_rank(outputs[:, None] * value * inputs, limit))
        if rank > best[0]:
            best = (rank, outputs / outputs.min(), inputs)
        if rank == min(D.shape):
            break
    return best


def _square_zeros(model: Realization, terms: Realization) -> Array:
    """The zeros of a square model of full normal rank.

    A Markov parameter also counts as zero if it changes the response only by rounding up to the frequency `top`, that
    of the fastest pole or zero. The zeros are not known at first, so `top` is raised until none lies beyond it.
    """
    top = max(spectral_radius(model.A), float(np.abs(model.balanced().A).max()) / WINDOW) or 1.0
    zeros = np.zeros(0, complex)
    for _ in range(MAX_WINDOWS):
        # Past a far zero the states of a long delay line underflow. That window then finds no further zero.
        with np.errstate(over="ignore", invalid="ignore"):
            reduced = _deflate_infinite_zeros(model, terms, top)
        if reduced.order <= len(zeros):
            break
        zeros = _regular_zeros(reduced)
        if reduced.order == model.order or np.abs(zeros).max() <= top:
            break
        top = float(np.abs(zeros).max())
    return zeros


def _deflate_infinite_zeros(model: Realization, model_terms: Realization, top: float) -> Realization:
    """A model with the same finite zeros and a regular ``D``."""
    order = model.order
    system = np.block([[model.A, model.B], [model.C, model.D]])
    terms = np.block([[model_terms.A, model_terms.B], [model_terms.C, model_terms.D]])
    # The response of each state to each input, just past the frequency `top`.
    states = np.abs(scaled_inverse(OFF_AXIS * top * np.eye(order) - model.A) @ model.B)
    while order:
        terms[order:, order:] = np.maximum(terms[order:, order:], np.abs(system[order:, :order]) @ states)
        row = _output_without_feedthrough(system, terms, order)
        if row is None:
            break
        output = np.where(np.abs(system[row, :order]) > RANK_TOL * terms[row, :order], system[row, :order], 0)
        if not output.any():
            # To rounding the system is singular, and no further zero can be told.
            return Realization.static(model.D)
        shares = np.abs(output) * states.sum(axis=1)
        state = int(np.argmax(shares if shares.any() else np.abs(output)))
        system, terms = _differentiate_output(system, terms, row, output, state)
        states = np.delete(states, state, axis=0)
        order -= 1
    return _partitioned(system, order)


def _output_without_feedthrough(system: Array, terms: Array, order: int) -> int | None:
    """Combine the outputs in place, by Gaussian elimination on ``D``; return a row in which that vanishes, if any."""
    rows = list(range(order, len(system)))
    D, D_terms = system[:, order:], terms[:, order:]
    while rows:
        D[rows] = np.where(np.abs(D[rows]) > RANK_TOL * D_terms[rows], D[rows], 0)
        empty = ~D[rows].any(axis=1)
        if empty.any():
            return rows[np.argmax(empty)]
        relative = np.abs(D[rows]) / D_terms[rows].max(axis=1, keepdims=True)
        place, column = np.unravel_index(np.argmax(relative), relative.shape)
        pivot = rows.pop(place)
        factors = D[rows, column] / D[pivot, column]
        factor_terms = np.where(factors != 0, D_terms[rows, column], 0) / abs(D[pivot, column])
        system[rows] -= np.outer(factors, system[pivot])
        terms[rows] = np.maximum(terms[rows], _product_terms(factors, factor_terms, system[pivot], terms[pivot]))
        D[rows, column] = 0
    return None


def _differentiate_output(system: Array, terms: Array, row: int, output: Array, state: int) -> tuple[Array, Array]:
    """Remove `state` by ``output x = 0``, and put the derivative of that output in its `row`."""
    order = len(output)
    factors = output / output[state]
    factor_terms = np.where(output != 0, terms[row, :order], 0) / abs(output[state])
    system, terms = system.copy(), terms.copy()
    system[row] = factors @ system[:order]
    terms[row] = np.maximum(
        (np.abs(factors)[:, None] * terms[:order]).max(axis=0),
        (factor_terms[:, None] * np.abs(system[:order])).max(axis=0),
    )
    column = system[:, state].copy()
    system[:, :order] -= np.outer(column, factors)
    terms[:, :order] = np.maximum(terms[:, :order], _product_terms(column, terms[:, state], factors, factor_terms))
    keep = np.arange(len(system)) != state
    return system[np.ix_(keep, keep)], terms[np.ix_(keep, keep)]


def _product_terms(left: Array, left_terms: Array, right: Array, right_terms: Array) -> Array:
    """The size of the terms in an outer product, to first order in the errors of its factors."""
    return np.maximum(np.outer(np.abs(left), right_terms), np.outer(left_terms, np.abs(right)))


def _regular_zeros(model: Realization) -> Array:
    """The zeros of a model with a regular ``D``. They are the eigenvalues of ``A - B D^-1 C``, whose terms cancel."""
    A, B, C, D = model
    system = np.block([[A, B], [C, D]])
    E = scipy.linalg.block_diag(np.eye(len(A)), np.zeros(D.shape))
    zeros = _by_size(np.linalg.eigvals(A - B @ np.linalg.solve(D, C)).astype(complex))
    count = len(zeros)
    rate = abs(zeros[-1])
    lowest = EPS**2 * rate
    window = NARROW_WINDOW if count <= MAX_NARROW_STATES else WINDOW
    for _ in range(MAX_WINDOWS):
        if not count or rate <= lowest:
            break
        rows, columns = assignment_scaling(np.abs(system) + rate * E)
        alpha, beta = scipy.linalg.eigvals(
            rows[:, None] * system * columns, rate * rows[:, None] * E * columns, homogeneous_eigvals=True
        )
        smallest = np.argsort(np.abs(alpha) / np.maximum(np.abs(beta), EPS * np.abs(alpha) + TINY))[:count]
        if beta[smallest].all():
            zeros[:count] = rate * alpha[smallest] / beta[smallest]
        count = int(np.sum(np.abs(zeros[:count]) < rate / window))
        rate = max(np.abs(zeros[:count]).max(initial=0.0), EPS * rate)
    return zeros if np.iscomplexobj(system) else _conjugate_closed(zeros)


def _by_size(values: Array) -> Array:
    return values[np.argsort(np.abs(values))]


def _conjugate_closed(zeros: Array) -> Array:
    """The zeros with exactly conjugate pairs; QZ rounds the two of a pair apart."""
    upper = zeros[zeros.imag > 0]
    if len(upper) != np.sum(zeros.imag < 0):
        return zeros
    return _by_size(np.r_[zeros[zeros.imag == 0], upper, upper.conj()])
