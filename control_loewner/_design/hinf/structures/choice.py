"""The user's `structure` argument, checked."""

from typing import Any

import numpy as np

from ...._host import checks, systems
from ...._host.checks import Timebase
from .base import Structure
from .classical import GAINS, NOTCH, Classical, Decentralised, Notched
from .custom import Custom
from .fixed_order import FixedOrder

DECENTRALISED = {"decentralised-pi": "pi", "decentralised-pid": "pid"}
NAMES = (*GAINS, *DECENTRALISED, "pid-notch")
#: The parameters of the named structures that set a pole, and so must stay above 0.
POSITIVE = ("tf", "a", *NOTCH[:2])
#: SLSQP is dense, and its work grows as the cube of the number of parameters.
MAX_PARAMETERS = 400


def as_structure(
    structure: Any, shape: tuple[int, int], dt: Timebase, top: float, *, integrators: int, initial: Any, bounds: Any
) -> tuple[Structure, Any]:
    """The structure, and the user's start as a vector or None. An order has up to so many exact `integrators`."""
    found: Structure
    if isinstance(structure, str):
        found = _named(checks.choice("structure", structure, NAMES), shape, dt, top, bounds)
    elif callable(structure) and not systems.is_system(structure):
        found = Custom.of(shape, dt, top, structure, initial, bounds)
        initial = found.first
    elif isinstance(structure, bool) or not isinstance(structure, int | np.integer):
        raise TypeError(
            f"structure must be one of {', '.join(map(repr, NAMES))}, an order or a function, not "
            f"{type(structure).__name__}"
        )
    else:
        order = checks.integer("structure", structure)
        found = FixedOrder(shape, dt, top, order, int(np.clip(integrators, 0, order)), given_bounds=bounds)
    if found.size > MAX_PARAMETERS:
        raise ValueError(
            f"the structure has {found.size} parameters, past the limit of {MAX_PARAMETERS}; "
            "lower its order, or use mixed_sensitivity or hinfsyn"
        )
    low, high = found.bounds
    return found, None if initial is None else np.clip(found.pack(initial), low, high)


def _named(name: str, shape: tuple[int, int], dt: Timebase, top: float, bounds: Any) -> Structure:
    found: Structure
    if name in GAINS:
        found = Classical(shape, dt, top, name, given_bounds=bounds)
    elif name not in DECENTRALISED:
        found = Notched(shape, dt, top, given_bounds=bounds)
    elif shape[0] == shape[1]:
        found = Decentralised(shape, dt, top, DECENTRALISED[name], given_bounds=bounds)
    else:
        raise ValueError(
            f"{name!r} pairs each measurement with one control, but there are {shape[1]} and {shape[0]}; "
            "choose the signals to pair, or give the structure as a function"
        )
    for parameter, least in found.unpack(found.bounds[0]).items():
        if parameter in POSITIVE and np.any(least <= 0):
            raise ValueError(f"bounds[{parameter!r}] allows no value above 0, which a stable, proper filter needs")
    return found
