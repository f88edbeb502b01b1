"""The module paths that released pickles name, so that those load wherever the code has moved since.

A pickle holds the module and name of each class and function. When one that users can hold moves, add its old place
here; tests/released fails until then.
"""

import sys
from collections.abc import Mapping
from types import ModuleType
from typing import Any

from ._numerics.loewner.pencil import Pencil, Side
from ._numerics.lti.descriptor import Parts
from ._numerics.lti.realization import Realization
from ._numerics.parametric.barycentric import Barycentric

#: For each former module, the private classes that it held inside public objects.
CLASSES: dict[str, dict[str, Any]] = {
    "_numerics.barycentric": {"Barycentric": Barycentric},
    "_numerics.descriptor": {"Parts": Parts},
    "_numerics.pencil": {"Pencil": Pencil, "Side": Side},
    "_numerics.realization": {"Realization": Realization},
}
#: For each former module, its public functions.
FUNCTIONS = {
    "_design.lddc": ["lddc"],
    "_design.reference": ["achievable_reference"],
    "_design.synthesis": ["mixed_sensitivity"],
    "_design.tune": ["tune"],
    "_files.archive": ["load", "save"],
    "_files.records": ["read_time"],
    "_files.sweeps": ["read_frd"],
    "_identify.adaptive": ["fit_adaptive"],
    "_identify.bilinear": ["fit_bilinear"],
    "_identify.continuous": ["d2c"],
    "_identify.impulse": ["fit_impulse", "markov_parameters"],
    "_identify.parametric": ["fit_parametric"],
    "_identify.poles": ["modes", "stabilize"],
    "_identify.sampling": ["sample"],
    "_identify.spectra": ["estimate_frd"],
    "_identify.time": ["fit_time"],
}


def install(public: Mapping[str, Any]) -> None:
    """Make the former modules importable. `public` is the package's namespace."""
    functions = {module: {name: public[name] for name in names} for module, names in FUNCTIONS.items()}
    for module, members in (CLASSES | functions).items():
        path = f"{__package__}.{module}"
        vars(sys.modules.setdefault(path, ModuleType(path))).update(members)
