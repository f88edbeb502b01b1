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
from ._identify.discretize import discretize
from ._design.compare import compare
from ._design.tune import tune
from ._design.synthesis import mixed_sensitivity
from ._design.stability import check_stability
from ._design.reference import achievable_reference

__all__ = [
    "DescriptorSystem",
    "LoewnerPencil",
    "LoewnerWarning",
    "achievable_reference",
    "check_stability",
    "compare",
    "discretize",
    "estimate_delay",
    "fit",
    "fit_methods",
    "ideal_controller",
    "lddc",
    "mixed_sensitivity",
    "modes",
    "plants",
    "register",
    "register_method",
    "remove_delay",
    "stabilize",
    "tune",
]
