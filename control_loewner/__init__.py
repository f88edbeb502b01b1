"""Frequency responses and time records to models and controllers, by the Loewner framework."""

from . import plants
from ._design.ideal import ideal_controller
from ._design.lddc import lddc
from ._host.doubts import LoewnerWarning
from ._identify.delay import estimate_delay, remove_delay
from ._identify.fit import fit, register
from ._identify.methods import fit_methods, register_method
from ._identify.pencil import LoewnerPencil
from ._identify.poles import modes, stabilize
from ._systems.descriptor import DescriptorSystem

__all__ = [
    "DescriptorSystem",
    "LoewnerPencil",
    "LoewnerWarning",
    "estimate_delay",
    "fit",
    "fit_methods",
    "ideal_controller",
    "lddc",
    "modes",
    "plants",
    "register",
    "register_method",
    "remove_delay",
    "stabilize",
]
