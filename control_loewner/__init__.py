"""Frequency responses and time records to models and controllers, by the Loewner framework."""

from . import plants
from ._design.compare import compare
from ._design.ideal import ideal_controller
from ._design.lddc import lddc
from ._design.reference import achievable_reference
from ._design.stability import check_stability
from ._design.synthesis import mixed_sensitivity
from ._design.tune import tune
from ._host.doubts import LoewnerWarning
from ._identify.continuous import d2c
from ._identify.delay import estimate_delay, remove_delay
from ._identify.discretize import discretize
from ._identify.fit import fit, register
from ._identify.impulse import fit_impulse, markov_parameters
from ._identify.methods import fit_methods, register_method
from ._identify.pencil import LoewnerPencil
from ._identify.poles import modes, stabilize
from ._identify.spectra import estimate_frd
from ._identify.time import fit_time
from ._systems.descriptor import DescriptorSystem

__all__ = [
    "DescriptorSystem",
    "LoewnerPencil",
    "LoewnerWarning",
    "achievable_reference",
    "check_stability",
    "compare",
    "d2c",
    "discretize",
    "estimate_delay",
    "estimate_frd",
    "fit",
    "fit_impulse",
    "fit_methods",
    "fit_time",
    "ideal_controller",
    "lddc",
    "markov_parameters",
    "mixed_sensitivity",
    "modes",
    "plants",
    "register",
    "register_method",
    "remove_delay",
    "stabilize",
    "tune",
]
