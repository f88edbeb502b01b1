"""The peak gain of a model over all frequencies, which is its H-infinity norm if it is stable.

A grid built from the poles finds the peaks, and a level set proves that none is missed: ``gamma`` is a singular value
of ``H(j omega)`` if and only if ``j omega`` is an eigenvalue of a Hamiltonian pencil (Boyd, Balakrishnan and Kabamba
1989, "A bisection method for computing the H-infinity norm of a transfer matrix and related problems"). So the gain can
exceed ``gamma`` only between two such frequencies. Every eigenvalue is taken for one, which needs no threshold on its
real part. A discrete model goes through the Tustin map, which keeps the gains.
"""

from functools import partial

import numpy as np
import scipy.linalg

from ..linalg.arrays import Array, evened
from ..lti.domain import Domain, tustin_map
from ..lti.feedback import spectral_norms, stacked
from ..lti.grid import find_peaks, frequency_grid
from ..lti.realization import Realization

#: The relative accuracy of the norm.
NORM_TOL = 1e-8
#: The most level sets. They converge quadratically, and after the grid the first is nearly always the last.
MAX_LEVELS = 8


def response_at(model: Realization, omega: Array, period: float) -> Array:
    """The response as (frequency, outputs, inputs). In continuous time `omega` may be infinite."""
    values = np.empty((len(omega), *model.D.shape), complex)
    finite = np.isfinite(omega)
    values[~finite] = model.D
    domain = Domain(period)
    values[finite] = stacked(domain.adopt(model).response(domain.points(omega[finite])))
    return values


def gains_at(model: Realization, omega: Array, period: float) -> Array:
    """The largest singular value at each frequency."""
    return spectral_norms(response_at(model, omega, period))


def peak_gains(model: Realization, period: float, most: int = 6) -> tuple[Array, Array]:
    """The frequencies and heights of the `most` highest peaks, highest first. A frequency may be 0 or infinite.

    The model must have no pole on the stability boundary.
    """
    gain = partial(gains_at, model, period=period)
    grid = np.r_[0.0, frequency_grid(model.poles(), period)]
    for _ in range(MAX_LEVELS):
        omega, heights = find_peaks(gain, grid, most)
        if not period:
            omega = np.r_[omega, np.inf]
            heights = np.r_[heights, np.linalg.norm(model.D, 2)]
        level = (1 + NORM_TOL) * heights.max()
        if not model.order or not 0 < level < np.inf:
            break
        crossings = np.union1d(0.0, _crossings(model, period, level))
        between = (crossings[1:] + crossings[:-1]) / 2
        above = gain(between) > level
        if not above.any():
            break
        grid = np.unique(np.r_[grid, crossings[:-1][above], between[above], crossings[1:][above]])
    highest = np.argsort(-heights, kind="stable")[:most]
    return omega[highest], heights[highest]


def _crossings(model: Realization, period: float, level: float) -> Array:
    """Frequencies among which are all those at which a singular value equals `level`."""
    if period:
        model = tustin_map(Domain(period).adopt(model))
    A, B, C, D = model.balanced()
    B, C = evened(B, C / level)
    D = D / level
    outputs, inputs = D.shape
    # The inputs are not eliminated: that would invert I - D' D, which is singular if the peak is at infinity.
    pencil = np.block(
        [
            [scipy.linalg.block_diag(A, -A.T), scipy.linalg.block_diag(B, -C.T)],
            [scipy.linalg.block_diag(C, B.T), np.block([[D, -np.eye(outputs)], [-np.eye(inputs), D.T]])],
        ]
    )
    dynamic = np.diag(np.r_[np.ones(2 * len(A)), np.zeros(outputs + inputs)])
    eigenvalues = scipy.linalg.eigvals(pencil, dynamic)
    omega = np.abs(eigenvalues[np.isfinite(eigenvalues)].imag)
    return 2 * np.arctan(omega) / period if period else omega
