"""The state matrix as diagonal blocks, one for each time scale and one for the integrators.

Orthogonal transformations err by ``eps |A|``, which swamps poles far slower than the fastest. The entries of a
companion, triangular or cascade form fix those poles much better, and elimination keeps that. With the fast states
first, ``L`` and ``H`` from::

    A11 L + A12 = L (A22 + A21 L),      H (A11 - L A21) - (A22 + A21 L) H = A21

decouple the fast block ``A11 - L A21`` from the slow block ``A22 + A21 L`` (Chang 1972, "Singular perturbations of a
general boundary value problem"; Kokotovic, Khalil and O'Reilly 1986, "Singular Perturbation Methods in Control"). Both
are found by iterations that converge as the ratio of the slow poles to the fast ones.

If the entries of ``A`` err by ``E``, those of a block ``Y A X`` err by ``|Y| E |X|``, to first order. Every later
decision on a block is measured against that bound. It is of the block's own size where the structure of ``A`` keeps the
time scales apart, and is ``eps |A|`` where a dense ``A`` mixes them.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..linalg.arrays import EPS, TINY, Array
from ..linalg.deflation import deflate_zeros, spectral_bases
from ..linalg.scaling import irreducible_blocks, similarity_scaling, spectral_radius

#: The relative error of an entry of ``A``, from the few operations that formed it (empirical).
ENTRY_ERROR = 16 * EPS
#: Poles within this factor share a block, where orthogonal methods cost the slowest four digits at most.
SPREAD = 1e4
#: Up to this order, one cubic factorisation for every point, or narrow band of poles or zeros, is quick (empirical).
MAX_NARROW_STATES = 200
#: The least ratio of moduli across which blocks are parted. `MAX_ITERATIONS` then gain 32 digits.
MIN_GAP = 1.2
MAX_ITERATIONS = 400
#: Blocks are parted only if that magnifies errors by less than this times the ratio across the gap (empirical).
MAX_CONDITION = 1e3
#: Gaps tried, of each kind. The widest can lie among slow poles that are not accurate yet (empirical).
MAX_TRIES = 3
#: Couplings are not scaled down below this multiple of the error, which would make them part of it (empirical).
COUPLING_MARGIN = 30
#: The bound on ``|A^-1| E`` that rules out integrators: 1, with a margin for errors above their estimate.
REGULAR = 0.1
#: A limit that no singular value is below.
NO_ZEROS = -1.0
#: A diagonal entry that is a rounding error is at most sqrt(eps) of the poles that such errors scatter; with a margin.
ROUNDED_DIAGONAL = 1e-6
#: Entries that are all this far below the norm are too small to be its rounding errors (empirical).
SMALLEST_FILL = 1e-4 * EPS
#: The relative error of a coefficient of a computed characteristic polynomial (empirical).
COEFFICIENT_ERROR = 1e3 * EPS
#: A ring of scattered integrators lies this far below the next pole at least (empirical).
RING_GAP = 100
#: The eigenvalue that a dense matrix gives for one integrator is within this fraction of the fastest (empirical).
ROUNDED_POLE = 128 * EPS
#: Times the size of a pole, this is a point of that time scale on which no pole or zero is likely to lie.
OFF_AXIS = 0.7 + 0.9j
#: A pole as small as the rounding of a faster one may be true or a rounded integrator, and only the unit of time tells
#: the two models apart. Below this, in rad/s, it is taken for the latter, and acts as one in most loops (empirical).
NEGLIGIBLE_RATE = 1e-3
#: The same for poles as small as the rounding of a coupling, whose size the units of the states set too (empirical).
ROUNDED_RATE = 1e-12


class Block(NamedTuple):
    """``A = left A0 right`` on an invariant subspace of the given ``A0``, and a bound on the `error` of each entry.

    `left` is (size, states) and `right` is (states, size). If the block is `nilpotent`, its poles are exactly 0.
    `source_error` is the bound for ``A0``.
    """

    A: Array
    left: Array
    right: Array
    error: Array
    source_error: Array
    nilpotent: bool = False


def entry_errors(A: Array, *, shifted: bool = False) -> Array:
    """The rounding error of each entry. A `shifted` matrix is ``Az - I``, and carries the rounding of ``Az``."""
    errors = ENTRY_ERROR * np.abs(A)
    return errors + ENTRY_ERROR * np.eye(len(A)) if shifted else errors


def split_by_time_scale(A: Array, *, shifted: bool = False, spread: float = SPREAD) -> list[Block]:
    """The blocks of `A`, fastest first. Only the last can be nilpotent. For `shifted`, see `entry_errors`."""
    if not len(A):
        return []
    A = with_open_chains(A.astype(np.result_type(A, float)))
    blocks = _split(A, entry_errors(A, shifted=shifted), spread)
    poles = _eigenvalues(blocks)
    rounded = rounded_integrators(poles)
    # If the poles themselves show rounded integrators, the fill may be as large as the error of a polynomial.
    levels = [ENTRY_ERROR, COEFFICIENT_ERROR] if rounded > count_integrators(blocks) else [ENTRY_ERROR]
    for level in levels:
        cleaned = without_fill(A, shifted=shifted, level=level)
        if np.array_equal(A, cleaned):
            continue
        tidier = _split(cleaned, entry_errors(cleaned, shifted=shifted), spread)
        count = count_integrators(tidier)
        if count <= count_integrators(blocks):
            continue
        if count == rounded or (level == ENTRY_ERROR and _is_fill(np.diag(A - cleaned), poles, count)):
            return tidier
    return blocks


def _is_fill(diagonal: Array, poles: Array, count: int) -> bool:
    """Whether these `diagonal` entries are rounding errors, which have moved the `count` slowest `poles` from 0.

    They are if the fastest pole or that ring dwarfs them. Unlike the norm, neither depends on the units of the states.
    """
    sizes = np.sort(np.abs(poles))
    return bool(np.abs(diagonal).max() <= max(COEFFICIENT_ERROR * sizes[-1], ROUNDED_DIAGONAL * sizes[count - 1]))


def graded_eigenvalues(A: Array, *, shifted: bool = False) -> Array:
    """The eigenvalues of `A`, each from the block of its own time scale. Those of the nilpotent block are exactly 0."""
    return _eigenvalues(split_by_time_scale(A, shifted=shifted))


def _eigenvalues(blocks: list[Block]) -> Array:
    return np.concatenate([np.zeros(0, complex), *(np.linalg.eigvals(block.A) for block in blocks)])


def count_integrators(blocks: list[Block]) -> int:
    """The size of the nilpotent block."""
    return sum(len(block.A) for block in blocks if block.nilpotent)


def rounded_integrators(poles: Array) -> int:
    """How many of the slowest `poles` are integrators that the rounding of their polynomial has moved.

    A multiple one becomes a ring whose coefficients are all rounding errors of the fastest pole. So is its sum, but
    that is not 0, as it is for a true undamped pair; nor is it of the ring's own size, as it is for other true poles.
    A single one is itself such an error, and has no other pole near it.
    """
    poles = poles[np.argsort(np.abs(poles))]
    for count in range(len(poles) - 1, 1, -1):
        ring = poles[:count] / (abs(poles[-1]) or 1.0)
        radius = abs(ring[-1])
        if (
            RING_GAP * abs(poles[count - 1]) <= abs(poles[count])
            and np.abs(np.poly(ring)[1:]).max() <= COEFFICIENT_ERROR
            and COEFFICIENT_ERROR * radius < abs(ring.sum()) <= ROUNDED_DIAGONAL * radius
        ):
            return count
    if len(poles) < 2:
        return 0
    sizes = np.abs(poles)
    return 1 if sizes[0] < min(ROUNDED_POLE * sizes[-1], np.sqrt(EPS) * sizes[1], NEGLIGIBLE_RATE) else 0


def with_open_chains(A: Array) -> Array:
    """`A` without the rounding errors that close a chain of integrators into loops, as in ``[[0, 1e-32], [1, 1e-16]]``.

    There is no faster pole to measure them by, and balancing would shrink the true couplings to their size. So they are
    measured by the couplings, in the whole matrix and in each irreducible block. Poles above the rounding of the
    couplings stay: ``[[0, -1e-16], [1, 0]]`` may as well be a slow oscillator.
    """
    sizes = np.abs(A)
    if not np.any((sizes > 0) & (sizes <= ENTRY_ERROR * sizes.max(initial=0.0))):
        return A
    opened = A.copy()
    for states in [np.arange(len(A)), *irreducible_blocks(A)]:
        block = np.ix_(states, states)
        rounding = ENTRY_ERROR * sizes[block].max()
        couplings = sizes[block] > rounding
        if _is_chain(couplings) and spectral_radius(sizes[block]) <= min(rounding, ROUNDED_RATE):
            opened[block] *= couplings
    return opened


def _is_chain(A: Array) -> bool:
    """Whether some order of the states makes `A` strictly triangular."""
    return not np.diag(A).any() and len(irreducible_blocks(A)) == len(A)


def without_fill(A: Array, *, shifted: bool = False, level: float = ENTRY_ERROR) -> Array:
    """`A` without the errors, up to `level` of the norm, that an orthogonal reduction has left in the place of zeros.

    Such errors also reach the diagonal, which no scaling changes. That tells them from the small entries of a badly
    scaled companion or second-order form, where half of the diagonal or more is exactly zero.
    """
    cleaned = A.copy()
    for states in irreducible_blocks(A):
        block = A[np.ix_(states, states)]
        sizes = np.abs(block)
        norm = np.linalg.norm(block)
        fill = sizes <= level * norm
        if sizes[fill].max(initial=0.0) <= SMALLEST_FILL * norm:
            continue
        stored = np.diag(block) + 1 if shifted else np.diag(block)
        rounded = np.diag(fill) & (stored != 0) & (np.diag(sizes) <= ROUNDED_DIAGONAL * spectral_radius(sizes))
        if rounded.any() and np.sum(stored == 0) < len(states) / 2:
            cleaned[np.ix_(states, states)] = np.where(fill, 0, block)
    return cleaned


def _split(A: Array, errors: Array, spread: float) -> list[Block]:
    # In block triangular order, pivoting stays within the irreducible blocks, and the zeros below them stay exact.
    order = np.concatenate(irreducible_blocks(A))
    left = np.eye(len(A))[order]
    rest = Block(A[np.ix_(order, order)], left, left.T, errors[np.ix_(order, order)], errors)
    blocks: list[Block] = []
    faster = 0.0
    while True:
        significant = np.where(np.abs(rest.A) > rest.error, rest.A, 0)
        if _is_chain(significant):
            return [*blocks, rest._replace(A=significant, nilpotent=True)]
        rest = _scaled(rest)
        sizes = np.sort(np.abs(np.linalg.eigvals(rest.A)))[::-1]
        limit = _rank_limit(rest, sizes[0], faster)
        T, Q, zeros = deflate_zeros(rest.A, limit)
        if zeros == len(T):
            return [*blocks, _transformed(rest, T, Q.conj().T, Q)._replace(nilpotent=True)]
        parts = _split_at_gap(rest, sizes, zeros, spread)
        if parts is None:
            return [*blocks, *_split_off_zeros(rest, limit)]
        fast, rest = parts
        blocks.append(_scaled(fast))
        faster = sizes[0]


def _rank_limit(block: Block, fastest: float, faster: float) -> float:
    """The singular values of a block that count as zero, given its `fastest` pole and that of the block before it."""
    norm = float(np.linalg.norm(block.error))
    # Modal and Schur forms hold an integrator as the rounding error of the next time scale.
    floor = min(ENTRY_ERROR * faster, NEGLIGIBLE_RATE)
    if fastest <= floor:
        return max(norm, floor)
    try:
        # No matrix within E of A is singular if |A^-1| E has a spectral radius below 1 (Beeck 1975), graded or not.
        with np.errstate(over="ignore", invalid="ignore"):
            regular = spectral_radius(np.abs(np.linalg.inv(block.A)) @ block.error) < REGULAR
    except np.linalg.LinAlgError:
        return norm
    return NO_ZEROS if regular else norm


def _scaled(block: Block) -> Block:
    scale = similarity_scaling(np.abs(block.A) + block.error, COUPLING_MARGIN * spectral_radius(block.error))
    ratios = scale / scale[:, None]
    return block._replace(
        A=block.A * ratios, left=block.left / scale[:, None], right=block.right * scale, error=block.error * ratios
    )


def _transformed(parent: Block, A: Array, left: Array, right: Array) -> Block:
    """The block ``A = left parent.A right``."""
    left = left @ parent.left
    right = parent.right @ right
    return Block(A, left, right, np.abs(left) @ parent.source_error @ np.abs(right), parent.source_error)


def _split_at_gap(block: Block, sizes: Array, zeros: int, spread: float) -> tuple[Block, Block] | None:
    """The fast and the slow part, unless the poles, whose falling moduli are `sizes`, are of one time scale."""
    if not zeros and sizes[0] <= spread * sizes[-1]:
        return None
    # The scattered ring of the zeros is never cut.
    counts = np.arange(1, len(sizes) - max(zeros, 1) + 1)
    gaps = sizes[counts - 1] / np.maximum(sizes[counts], EPS**2 * sizes[0] + TINY)
    counts, gaps = counts[gaps >= MIN_GAP], gaps[gaps >= MIN_GAP]
    # Wide gaps come first, and among them those that leave the fast part within the spread.
    too_wide = sizes[0] > spread * sizes[counts - 1]
    choices = np.r_[np.lexsort((-gaps, too_wide))[:MAX_TRIES], np.argsort(-gaps)[:MAX_TRIES]]
    for choice in dict.fromkeys(choices):
        count, gap = counts[choice], gaps[choice]
        radius = sizes[count - 1] / np.sqrt(min(gap, SPREAD))
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                fast, slow, condition = _decouple(block, _fast_states(block.A, count, radius))
        except (np.linalg.LinAlgError, FloatingPointError):
            continue
        if condition <= MAX_CONDITION * gap:
            return fast, slow
    return None


def _fast_states(A: Array, count: int, radius: float) -> Array:
    """A mask of the `count` states that take the most part in the poles beyond `radius`.

    The diagonal of the spectral projector holds the participation factors, which no scaling of the states changes.
    """
    T, Q, found = scipy.linalg.schur(A.astype(complex), output="complex", sort=lambda pole: abs(pole) > radius)
    if found != count:
        raise np.linalg.LinAlgError("rounding hides the gap")
    coupling = scipy.linalg.solve_sylvester(T[:count, :count], -T[count:, count:], T[:count, count:])
    projector = Q[:, :count] @ np.hstack([np.eye(count), coupling]) @ Q.conj().T
    chosen = np.zeros(len(A), bool)
    for _ in range(count):
        state = np.argmax(np.abs(np.diag(projector)))
        chosen[state] = True
        projector = projector - np.outer(projector[:, state], projector[state] / projector[state, state])
    return chosen


def _decouple(block: Block, fast: Array) -> tuple[Block, Block, float]:
    """Chang's transformation for this mask of `fast` states: the two blocks, and their projector's least norm."""
    slow = ~fast
    A11, A12 = block.A[np.ix_(fast, fast)], block.A[np.ix_(fast, slow)]
    A21, A22 = block.A[np.ix_(slow, fast)], block.A[np.ix_(slow, slow)]
    # Written as corrections by the residual, both iterations make each entry accurate, however small it is.
    L = np.zeros_like(A12)
    for _ in range(MAX_ITERATIONS):
        inverse = np.linalg.inv(A11 - L @ A21)
        residual = A11 @ L + A12 - L @ (A22 + A21 @ L)
        terms = np.abs(A11) @ np.abs(L) + np.abs(A12) + np.abs(L) @ (np.abs(A22) + np.abs(A21) @ np.abs(L))
        if _is_rounding(residual, terms):
            break
        L = L - inverse @ residual
    _require_convergence(residual, terms)
    A_fast = A11 - L @ A21
    A_slow = A22 + A21 @ L
    H = np.zeros_like(A21)
    for _ in range(MAX_ITERATIONS):
        residual = H @ A_fast - A_slow @ H - A21
        terms = np.abs(H) @ np.abs(A_fast) + np.abs(A_slow) @ np.abs(H) + np.abs(A21)
        if _is_rounding(residual, terms):
            break
        H = H - residual @ inverse
    _require_convergence(residual, terms)
    identity = np.eye(len(fast))
    fast_left = identity[fast] - L @ identity[slow]
    slow_right = identity[:, slow] + identity[:, fast] @ L
    fast_right = identity[:, fast] + slow_right @ H
    slow_left = identity[slow] - H @ fast_left
    return (
        _transformed(block, A_fast, fast_left, fast_right),
        _transformed(block, A_slow, slow_left, slow_right),
        spectral_radius(np.abs(fast_right @ fast_left)),
    )


def _is_rounding(residual: Array, terms: Array) -> bool:
    return bool(np.all(np.abs(residual) <= 2 * EPS * terms))


def _require_convergence(residual: Array, terms: Array) -> None:
    if np.linalg.norm(residual) > ENTRY_ERROR * np.linalg.norm(terms):
        raise np.linalg.LinAlgError("the time scales do not decouple")


def _split_off_zeros(block: Block, limit: float) -> list[Block]:
    """The regular and the nilpotent part of a block that has no gap to be parted at."""
    form = deflate_zeros(block.A, limit, block.error)
    if not form.zeros:
        return [block]
    left, right = spectral_bases(form)
    regular, nilpotent = (
        _transformed(block, form.T[states, states], left[states], right[:, states])
        for states in (slice(form.zeros, None), slice(form.zeros))
    )
    return [regular, nilpotent._replace(nilpotent=True)]
