"""The structured singular value for a complex gain in each channel, by its upper bound ``min |D M D^-1|``.

The minimum is over positive diagonal ``D``. It is convex in ``log D``, and equals mu for up to three channels (Packard
and Doyle 1993, "The complex structured singular value"). Osborne's balancing, which minimises the Frobenius norm, gives
a start that is optimal for two channels. With the largest singular vectors ``u`` and ``v``, the gradient of the
logarithm of the norm is ``|u|^2 - |v|^2``.
"""

import numpy as np

from ..linalg.arrays import EPS, Array, abs2

#: Sweeps of the balancing, and steps of the descent. They bring the bound within 1e-3 of its least (empirical).
SWEEPS, STEPS = 10, 40
#: The length of a step doubles after a success, up to this, and shrinks after a failure (empirical).
LONGEST = 100.0


def peak_mu(matrices: Array) -> float:
    """The largest bound among finite matrices, stacked as (frequency, channels, channels)."""
    if matrices.shape[1] == 1:
        return float(np.abs(matrices).max())
    # The spectral radius is a lower bound, so a matrix whose norm is below the largest has no say.
    lower = np.abs(np.linalg.eigvals(matrices)).max()
    M = _balanced(matrices)
    steps = np.ones(len(M))
    norms = np.linalg.norm(M, 2, axis=(1, 2))
    for _ in range(STEPS):
        kept = norms > lower
        if not kept.any():
            break
        M, steps = M[kept], steps[kept]
        U, values, Vh = np.linalg.svd(M)
        scales = np.exp(-steps[:, None] * (abs2(U[:, :, 0]) - abs2(Vh[:, 0])))
        trial = M * scales[:, :, None] / scales[:, None, :]
        norms = np.minimum(np.linalg.norm(trial, 2, axis=(1, 2)), values[:, 0])
        better = norms < values[:, 0]
        M[better] = trial[better]
        steps = np.where(better, np.minimum(2 * steps, LONGEST), steps / 3)
    return float(max(norms.max(), lower))


def _balanced(matrices: Array) -> Array:
    """``D M D^-1`` in which, off the diagonal, each row has the norm of its column."""
    M = matrices.astype(complex)
    size = M.shape[1]
    # Without it, the scaling of a triangular matrix would have no end.
    floor = EPS * np.abs(np.diagonal(M, axis1=1, axis2=2)).max(axis=1) + EPS**2
    for k in np.tile(np.arange(size), SWEEPS):
        others = np.arange(size) != k
        row = np.linalg.norm(M[:, k, others], axis=1) + floor
        column = np.linalg.norm(M[:, others, k], axis=1) + floor
        scale = np.sqrt(column / row)[:, None]
        M[:, k, others] *= scale
        M[:, others, k] /= scale
    return M
