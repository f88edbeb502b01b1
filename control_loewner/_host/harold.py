"""harold's State and Transfer, known by their module, so that harold need not be imported."""

from typing import Any

import control as ct
import numpy as np


def is_harold(value: Any) -> bool:
    """Whether `value` is a harold system."""
    return any(
        kind.__module__.split(".")[0] == "harold" and kind.__name__ in ("State", "Transfer")
        for kind in type(value).__mro__
    )


def from_harold(sys: Any) -> ct.StateSpace | ct.TransferFunction:
    """A harold system as python-control's. Every function of this package that takes a system does this itself.

    Parameters
    ----------
    sys : harold.State or harold.Transfer

    Returns
    -------
    StateSpace or TransferFunction
    """
    if not is_harold(sys):
        raise TypeError(f"sys must be a harold State or Transfer, not {type(sys).__name__}")
    dt = sys.SamplingPeriod or 0
    if hasattr(sys, "num"):
        parts = ([[part]] if sys.shape == (1, 1) else part for part in (sys.num, sys.den))
        return ct.tf(*([[np.ravel(entry).astype(float) for entry in row] for row in part] for part in parts), dt)
    if not np.size(sys.a):
        return ct.ss([], [], [], np.array(sys.d, float), dt)
    return ct.ss(*(np.array(matrix, float) for matrix in (sys.a, sys.b, sys.c, sys.d)), dt)
