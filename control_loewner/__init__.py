"""Frequency responses and time records to models and controllers, by the Loewner framework."""

from . import _released, plants
from ._design.compare import compare
from ._design.direct.lddc import lddc
from ._design.direct.reference import achievable_reference
from ._design.hinf.hinfstruct import hinfstruct
from ._design.hinf.mixed_sensitivity import mixed_sensitivity
from ._design.hinf.synthesis import hinfsyn
from ._design.hinf.tune import tune
from ._design.ideal import ideal_controller
from ._design.stability import check_stability
from ._files.archive.store import load, save
from ._files.read_frd import read_frd
from ._files.read_time import read_time
from ._host.harold import from_harold
from ._host.systems import to_harold
from ._host.warnings import LoewnerWarning
from ._identify.bilinear.fit import fit_bilinear
from ._identify.d2c import d2c
from ._identify.delay import estimate_delay, remove_delay
from ._identify.discretize import discretize
from ._identify.fit import fit, register
from ._identify.methods import fit_methods, register_method
from ._identify.modes import modes
from ._identify.parametric.fit import fit_parametric
from ._identify.pencil import LoewnerPencil
from ._identify.process import fit_process
from ._identify.sampling.adaptive import fit_adaptive
from ._identify.sampling.sampler import sample
from ._identify.stabilize import stabilize
from ._identify.time.impulse import fit_impulse, markov_parameters
from ._identify.time.records import fit_time
from ._identify.time.spectra import estimate_frd
from ._identify.validation import validate
from ._systems.bilinear import BilinearSystem
from ._systems.carleman import carleman
from ._systems.delay import DelaySystem
from ._systems.descriptor import DescriptorSystem
from ._systems.parametric import ParametricSystem

__all__ = [
    "BilinearSystem",
    "DelaySystem",
    "DescriptorSystem",
    "LoewnerPencil",
    "LoewnerWarning",
    "ParametricSystem",
    "achievable_reference",
    "carleman",
    "check_stability",
    "compare",
    "d2c",
    "discretize",
    "estimate_delay",
    "estimate_frd",
    "fit",
    "fit_adaptive",
    "fit_bilinear",
    "fit_impulse",
    "fit_methods",
    "fit_parametric",
    "fit_process",
    "fit_time",
    "from_harold",
    "hinfstruct",
    "hinfsyn",
    "ideal_controller",
    "lddc",
    "load",
    "markov_parameters",
    "mixed_sensitivity",
    "modes",
    "plants",
    "read_frd",
    "read_time",
    "register",
    "register_method",
    "remove_delay",
    "sample",
    "save",
    "stabilize",
    "to_harold",
    "tune",
    "validate",
]

_released.install(globals())
