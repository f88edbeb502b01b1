"""Loewner data-driven control."""

from typing import Any

import control as ct

from .._identify.fit import fit
from .ideal import ideal_controller


def lddc(plant: Any, reference: Any, *, order: int | None = None) -> ct.StateSpace:
    """Fit the ideal controller."""
    return fit(ideal_controller(plant, reference), order=order, stable=False)
