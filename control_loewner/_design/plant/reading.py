"""What the user passed, as one checked plant or a list of them."""

from collections.abc import Callable
from typing import Any, TypeAlias

import control as ct

from ..._host import checks, systems
from ..._host.samples import as_samples, labels_of
from ..._systems.delay import DelaySystem, has_explicit_form
from .measured import MeasuredPlant
from .model import DelayPlant, ModelPlant

Plant: TypeAlias = ModelPlant | MeasuredPlant


def is_data(value: Any) -> bool:
    """Whether the user gave a frequency response."""
    return isinstance(value, ct.FrequencyResponseData | ct.FrequencyResponseList)


def is_function(value: Any) -> bool:
    """Whether the user gave something that can only be evaluated: a function, or a huge or improper delay system."""
    if isinstance(value, DelaySystem):
        return not has_explicit_form(value)
    return callable(value) and not (is_data(value) or systems.is_system(value) or hasattr(value, "to_ss"))


def as_plant(plant: Any, name: str = "plant") -> Plant:
    """A checked FRD or system."""
    if is_data(plant):
        return MeasuredPlant.fitted(as_samples(plant, name=name))
    return as_model_plant(plant, name)


def as_plants(plant: Any, read: Callable[[Any, str], Plant] = as_plant) -> list[Plant]:
    """One plant or a list of them, each checked by `read`, of one shape and in one time base.

    A `FrequencyResponseList` is a list like any other.
    """
    if not isinstance(plant, list | tuple):
        return [read(plant, "plant")]
    if not plant:
        raise ValueError("the list of plants is empty")
    plants = {f"plant[{k}]": read(entry, f"plant[{k}]") for k, entry in enumerate(plant)}
    shape = plants["plant[0]"].shape
    for name, other in plants.items():
        if other.shape != shape:
            raise ValueError(
                f"{name} has shape {other.shape} and plant[0] has {shape}; one controller needs them alike"
            )
    dt = checks.common_timebase(**{name: other.dt for name, other in plants.items()})
    return [other.in_timebase(dt) for other in plants.values()]


def as_model_plant(plant: Any, name: str = "plant") -> ModelPlant:
    """A checked system."""
    if isinstance(plant, DelaySystem):
        return DelayPlant.of(plant)
    if is_function(plant):
        raise TypeError(
            f"{name} must be a system or a FrequencyResponseData; "
            f"sample a function first, as ct.frd({name}(1j * omega), omega)"
        )
    sys = systems.as_system(name, plant)
    model = systems.matrices(name, sys)
    return ModelPlant(model, sys.dt, *labels_of(sys, model.D.shape))
