"""Controller structures: the map from a vector of parameters to a controller, its derivative, and starts."""

from .base import Guess, NoControllerError, Start, Structure
from .choice import as_structure
from .classical import Classical

__all__ = ["Classical", "Guess", "NoControllerError", "Start", "Structure", "as_structure"]
