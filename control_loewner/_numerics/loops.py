"""Feedback loops ``u = K (r - y)``, as matrices and as frequency responses."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.linalg

from .arrays import EPS, Array, local_maxima
from .realization import Realization
from .stability import separate

#: Points a decade in a sweep, and decades that it reaches past the slowest and fastest pole.
DENSITY, OVERHANG = 30, 3
#: Poles this close, relatively, have modal terms large enough to cost a closed loop half its digits.
REPEATED = 1e-4


def closed_loop(plant: Realization, controller: Realization) -> Realization:
    """From reference to output, with every state of both. A loop without a solution raises `LinAlgError`."""
    A, B, C, D = plant.times(controller)
    gap = np.eye(len(D)) + D
    if np.linalg.svd(gap, compute_uv=False)[-1] < 100 * EPS:
        raise np.linalg.LinAlgError("the loop is not well posed")
    S = np.linalg.inv(gap)
    return Realization(A - B @ S @ C, B @ S, S @ C, S @ D)


def chained(model: Realization, period: float, slowest: float) -> Realization:
    """The same model, with nearly repeated poles in a chain. Poles far below the frequency `slowest` count as repeated.

    In modal form their terms are huge and cancel. Feedback squares such terms, and rounding would then decide the
    closed-loop poles. In the orthogonal basis that the input reaches step by step, they cancel once and for all.
    """
    done, rest, places = Realization.static(0 * model.D), model, model.poles()
    near = REPEATED * np.maximum(np.abs(places - bool(period)), slowest * (period or 1.0))
    repeated = np.sum(np.abs(places[:, None] - places) < near[:, None], axis=1) > 1
    for place, radius in zip(places[repeated], near[repeated], strict=True):
        (A, B, C, D), rest = separate(rest, partial(_is_near, place, radius))
        if len(A):
            first = np.linalg.svd(B)[0][:, :1]
            Q = scipy.linalg.hessenberg(np.block([[np.zeros((1, len(A) + 1))], [first, A]]), calc_q=True)[1][1:, 1:]
            # The shift keeps the small differences between the poles from being rounded away.
            centre = np.trace(A) / len(A) * np.eye(len(A))
            done = done.plus(Realization(Q.T @ (A - centre) @ Q + centre, Q.T @ B, C @ Q, D).balanced())
    return done.plus(rest) if done.order else model


def _is_near(place: complex, radius: float, pole: complex) -> bool:
    return min(abs(pole - place), abs(pole.conjugate() - place)) < 2 * radius


def margins(poles: Array, period: float) -> Array:
    """Distance of poles in ``s`` or ``z`` from the stability boundary, positive on the stable side."""
    return 1 - np.abs(poles) if period else -poles.real


def rates(poles: Array, period: float) -> Array:
    """Poles in ``z`` as the poles in ``s`` of which they are samples."""
    return np.log(np.where(poles == 0, EPS, poles).astype(complex)) / period if period else poles


def held(plant: Realization, period: float) -> Realization:
    """A continuous model as a computer sees it, through a hold and a sampler."""
    A, B, C, D = plant.balanced()
    step = scipy.linalg.expm(period * np.block([[A, B], [np.zeros((B.shape[1], sum(B.shape)))]]))
    return Realization(step[: len(A), : len(A)], step[: len(A), len(A) :], C, D)


def hold_response(omega: Array, period: float) -> Array:
    """``(1 - exp(-s h)) / (s h)`` on the axis."""
    return np.exp(-0.5j * omega * period) * np.sinc(omega * period / (2 * np.pi))


def pade(delay: float, order: int) -> Realization:
    """The all-pass Pade approximant of a delay, as its continued fraction: tridiagonal, and always well scaled."""
    steps = 1 / np.sqrt(4 * np.arange(1, order) ** 2 - 1)
    first = np.eye(order, 1)
    # tanh(x) = e1' (I / x + J)^-1 e1 with J skew, so exp(-2 x) = 1 - 2 x e1' (I + x (J + e1 e1'))^-1 e1.
    A = -np.linalg.inv(np.diag(steps, 1) - np.diag(steps, -1) + first @ first.T) * 2 / delay
    return Realization(A, A @ first, delay * first.T @ A, 1 + delay * first.T @ A @ first)


def sweep(poles: Array, period: float, band: tuple[float, float] | None = None) -> Array:
    """Frequencies that resolve a response with these poles: a logarithmic grid, and points across each resonance."""
    poles = rates(poles, period)
    sizes = np.abs(poles)
    sizes = sizes[sizes > 1e-11 * max(sizes.max(initial=0.0), 1 / period if period else 0.0)]
    sizes = np.r_[sizes, np.pi / period] if period else sizes if len(sizes) else np.ones(1)
    low, high = band or (sizes.min() / 10**OVERHANG, np.pi / period if period else sizes.max() * 10**OVERHANG)
    grid = np.geomspace(low, high, 2 + int(DENSITY * np.log10(high / low)))
    sharp = poles[poles.imag > 4 * np.abs(poles.real)]
    across = sharp.imag[:, None] + np.maximum(np.abs(sharp.real), 1e-7 * sharp.imag)[:, None] * [
        -3,
        -1.4,
        -0.6,
        0.01,
        0.6,
        1.4,
        3,
    ]
    grid = np.unique(np.r_[grid, across.ravel(), np.linspace(0, high, 40) if period else []])
    grid = grid[(grid >= low) & (grid <= high)]
    return grid[np.r_[True, np.diff(grid) > 1e-9 * grid[1:]]]


def peaks(gain: Callable[[Array], Array], omega: Array, most: int = 6) -> tuple[Array, Array]:
    """The frequencies and heights of the highest local maxima of `gain`, narrowed down from the grid `omega`."""
    found = local_maxima(gain(omega))[:most]
    if not len(found):
        return omega[:1], np.zeros(1)
    low, high, rows = (
        omega[np.maximum(found - 1, 0)],
        omega[np.minimum(found + 1, len(omega) - 1)],
        np.arange(len(found)),
    )
    for _ in range(3):
        fine = np.linspace(low, high, 17, axis=1)
        heights = gain(fine.ravel()).reshape(fine.shape)
        best = heights.argmax(axis=1)
        low, high = fine[rows, np.maximum(best - 1, 0)], fine[rows, np.minimum(best + 1, 16)]
    return fine[rows, best], heights[rows, best]


def stacked(values: Array) -> Array:
    """(outputs, inputs, frequency) as one matrix for each frequency."""
    return values.transpose(2, 0, 1)


def sensitivity(plant: Array, controller: Array) -> Array:
    """``(I + H K)^-1`` of stacked responses; huge, and not an error, where that is singular."""
    gap = np.eye(plant.shape[1]) + plant @ controller
    gap = np.where(np.isfinite(gap), gap, 1e100 * np.eye(plant.shape[1]))
    if plant.shape[1] == 1:
        return 1 / np.where(gap == 0, EPS**2, gap)
    return np.linalg.inv(
        gap + (np.linalg.det(gap) == 0)[:, None, None] * EPS * (1 + np.abs(gap)) * np.eye(plant.shape[1])
    )


def eigengains(matrices: Array) -> Array:
    """The sizes of the eigenvalues of each stacked matrix, largest first; huge where it is not finite."""
    matrices = np.where(np.isfinite(matrices), matrices, 1e100)
    return np.abs(matrices[:, 0]) if matrices.shape[1] == 1 else -np.sort(-np.abs(np.linalg.eigvals(matrices)), axis=1)


def gains(matrices: Array) -> Array:
    """The largest singular value of each stacked matrix; infinite where it is not finite."""
    finite = np.asarray(np.isfinite(matrices).all(axis=(1, 2)))
    matrices = np.where(finite[:, None, None], matrices, 0)
    sizes = np.linalg.norm(matrices, axis=(1, 2), ord="fro" if 1 in matrices.shape[1:] else 2)
    return np.where(finite, sizes, np.inf)
