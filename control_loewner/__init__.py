"""Frequency responses and time records to models and controllers, by the Loewner framework."""

from . import plants
from ._design.ideal import ideal_controller
from ._design.lddc import lddc
from ._host.doubts import LoewnerWarning
from ._identify.fit import fit, register
from ._identify.methods import fit_methods, register_method
from ._identify.pencil import LoewnerPencil
from ._systems.descriptor import DescriptorSystem

__all__ = [
    "DescriptorSystem",
    "LoewnerPencil",
    "LoewnerWarning",
    "fit",
    "fit_methods",
    "ideal_controller",
    "lddc",
    "plants",
    "register",
    "register_method",
]
