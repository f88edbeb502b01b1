"""Sums, products, inverses and loops of descriptor models. Nothing is inverted, so improper ones are no exception.

A signal that would have to be solved for becomes a state without a derivative. The inverse of ``y = C x + D u`` keeps
``u`` as such a state, with the equation ``0 = C x + D u - y``.
A product of sparse models keeps its inner signal in that way, since ``B1 C2`` could be full.
"""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from ..linalg.arrays import Array
from ..linalg.lu import dense
from ..linalg.scaling import scaled_inverse, spectral_radius
from ..lti.descriptor import Parts
from ..lti.time_scales import OFF_AXIS
from .probes import Descriptor, probe

#: A model is singular if it is so at these multiples of its rate. At any one, a response may be lost in rounding.
SINGULARITY_RATES = (1e-3, 1.0, 1e-6, 1e3, 1e-9, 1e6, 1e-12)


def static(gain: Array) -> Descriptor:
    """A model without states."""
    outputs, inputs = gain.shape
    return Descriptor(np.zeros((0, 0)), np.zeros((0, 0)), np.zeros((0, inputs)), np.zeros((outputs, 0)), gain)


def from_parts(parts: Parts) -> Descriptor:
    """A state space plus a polynomial. The latter acts on the states ``u, s u, s^2 u, ...``."""
    A, B, C, D = parts.proper
    proper = Descriptor(np.eye(len(A)), A, B, C, D)
    if not parts.polynomial:
        return proper
    inputs = D.shape[1]
    size = inputs * (len(parts.polynomial) + 1)
    coefficients = np.hstack([0 * D, *parts.polynomial])
    return plus(proper, Descriptor(np.eye(size, k=-inputs), np.eye(size), -np.eye(size, inputs), coefficients, 0 * D))


def plus(first: Descriptor, second: Descriptor) -> Descriptor:
    """The parallel connection."""
    both = side_by_side([first, second])
    outputs, inputs = (np.tile(np.eye(size), 2) for size in first.D.shape)
    return _between(outputs, both, inputs.T)


def times(first: Descriptor, second: Descriptor) -> Descriptor:
    """The series connection ``first second``."""
    outputs, inner = first.D.shape
    inputs = second.D.shape[1]
    if not first.A.shape[0]:
        return _between(first.D, second, np.eye(inputs))
    if not second.A.shape[0]:
        return _between(np.eye(outputs), first, second.D)
    E, A, _, _, _ = side_by_side([first, second])
    B = _blocks([[first.B @ second.D], [second.B]])
    C = _blocks([[first.C, first.D @ second.C]])
    drive = _blocks([[first.B], [np.zeros((second.A.shape[0], inner))]])
    signal = _blocks([[np.zeros((inner, first.A.shape[0])), second.C]])
    if not scipy.sparse.issparse(A):
        return Descriptor(E, A + dense(drive) @ dense(signal), B, C, first.D @ second.D)
    return Descriptor(
        _diagonal([E, np.zeros((inner, inner))]),
        _blocks([[A, drive], [signal, -np.eye(inner)]]),
        _blocks([[B], [np.zeros((inner, inputs))]]),
        _blocks([[C, np.zeros((outputs, inner))]]),
        first.D @ second.D,
    )


def inverse(model: Descriptor) -> Descriptor:
    """The inverse of a square model. One that is singular at every point raises `LinAlgError`."""
    if not _is_invertible(model):
        raise np.linalg.LinAlgError("the transfer function is singular")
    E, A, B, C, D = model
    if not A.shape[0]:
        return static(scaled_inverse(D))
    last = np.eye(len(D), A.shape[0] + len(D), A.shape[0])
    return Descriptor(_diagonal([E, 0 * D]), _blocks([[A, B], [C, D]]), -last.T, last, 0 * D)


def feedback(forward: Descriptor, back: Descriptor, sign: float) -> Descriptor:
    """From ``r`` to ``y = forward u``, with ``u = r + sign back y``. A loop with no solution raises `LinAlgError`.

    ``[u; y]`` solves ``[[I, -sign back], [-forward, I]] [u; y] = [r; 0]``, in which each model is there once.
    """
    outputs, inputs = forward.D.shape
    identity = np.eye(inputs + outputs)
    u, y = np.hsplit(identity, [inputs])
    crossed = _between(np.hstack([-y, -sign * u]), side_by_side([forward, back]), identity)
    return _between(y.T, inverse(crossed._replace(D=identity + crossed.D)), u)


def side_by_side(models: list[Descriptor]) -> Descriptor:
    """The block diagonal model."""
    return Descriptor(*(_diagonal(list(matrices)) for matrices in zip(*models, strict=True)))


def _between(left: Array, model: Descriptor, right: Array) -> Descriptor:
    """``left model right``, for two gains."""
    E, A, B, C, D = model
    B = B @ (scipy.sparse.csc_array(right) if scipy.sparse.issparse(B) else right)
    C = (scipy.sparse.csc_array(left) if scipy.sparse.issparse(C) else left) @ C
    return Descriptor(E, A, B, C, left @ D @ right)


def _is_invertible(model: Descriptor) -> bool:
    """Whether at some point no error that rounding allows makes the value singular: ``rho(|H^-1| error) < 1``."""
    for factor in SINGULARITY_RATES:
        try:
            value, error = probe(model, OFF_AXIS * factor * model.rate)
            with np.errstate(over="ignore", invalid="ignore"):
                if np.isfinite(value).all() and spectral_radius(np.abs(scaled_inverse(value)) @ error) < 1:
                    return True
        except np.linalg.LinAlgError:
            continue
    return False


def _blocks(rows: list[list[Any]]) -> Any:
    """A block matrix, sparse if any block is."""
    if any(scipy.sparse.issparse(block) for row in rows for block in row):
        return scipy.sparse.block_array([list(map(scipy.sparse.coo_array, row)) for row in rows], format="csc")
    return np.block(rows)


def _diagonal(blocks: list[Any]) -> Any:
    """A block diagonal matrix, sparse if any block is."""
    if any(map(scipy.sparse.issparse, blocks)):
        return scipy.sparse.csc_array(scipy.sparse.block_diag(list(map(scipy.sparse.coo_array, blocks))))
    return scipy.linalg.block_diag(*blocks)
