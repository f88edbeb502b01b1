"""Controller structures: the map from a vector of parameters to a controller, its derivative, and starts."""

from .base import Guess, NoControllerError, Start, Structure
from .choice import as_structure
from .fixed_order import FixedOrder

__all__ = ["FixedOrder", "Guess", "NoControllerError", "Start", "Structure", "as_structure"]
