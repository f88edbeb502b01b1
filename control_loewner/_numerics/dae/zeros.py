"""The finite zeros of a descriptor model, without a second opinion on the rank of ``E``.

Those of an invertible model are the poles of its inverse, whose split is checked like any other. Otherwise they are
those of its parts: removing the infinite part is unimodular, and moves no finite zero.
"""

from contextlib import suppress

import numpy as np

from ..linalg.arrays import Array
from ..linalg.lu import dense
from ..lti.descriptor import equilibrated
from ..lti.time_scales import graded_eigenvalues
from ..lti.zeros import invariant_zeros
from .connections import from_parts, inverse
from .probes import Descriptor
from .split import SPLIT_TOL, Split, checked_split


def finite_zeros(model: Descriptor, split: Split, *, discrete: bool = False) -> Array:
    """The points at which the system matrix loses rank. `split` is that of the `model`."""
    E, A, B, C, D = map(dense, model)
    if not E.any():
        # The system matrix is constant.
        return np.zeros(0, complex)
    if split.orthogonal:
        # Rotations leave rounding where the parts should have zeros, and that would pass for far zeros.
        return invariant_zeros(*equilibrated(E, A, B, C), D)
    if split.parts.proper.order < len(E) and D.shape[0] == D.shape[1]:
        with suppress(np.linalg.LinAlgError):
            inverted = checked_split(inverse(model), discrete=discrete)
            if inverted.error <= SPLIT_TOL:
                return graded_eigenvalues(inverted.parts.proper.A)
    return invariant_zeros(*from_parts(split.parts))
