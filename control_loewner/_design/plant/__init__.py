"""The two kinds of plant: a model, which holds at every frequency, and data, which holds in its band."""

from .measured import DRAWS, SPREAD, WHOLE_CIRCLE, MeasuredPlant, retimed
from .model import (
    LEVEL,
    DelayPlant,
    ModelPlant,
    dc_point,
    delayed,
    log_slopes,
    sampled_with_delays,
    time_scale_parts,
    zeros_of,
)
from .reading import Plant, as_model_plant, as_plant, as_plants, is_data, is_function

__all__ = [
    "DRAWS",
    "LEVEL",
    "SPREAD",
    "WHOLE_CIRCLE",
    "DelayPlant",
    "MeasuredPlant",
    "ModelPlant",
    "Plant",
    "as_model_plant",
    "as_plant",
    "as_plants",
    "dc_point",
    "delayed",
    "is_data",
    "is_function",
    "log_slopes",
    "retimed",
    "sampled_with_delays",
    "time_scale_parts",
    "zeros_of",
]
