"""Ground states: a search on coarse grids chooses a start, and a relaxation on the user's grid ends it."""

from .constraint import MassConstraint
from .descent import Descent, GroundWave
from .guess import guess
from .settings import Settings
from .task import GroundStateTask

__all__ = ["Descent", "GroundStateTask", "GroundWave", "MassConstraint", "Settings", "guess"]
