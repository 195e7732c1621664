"""Ground states, their modes and dynamics, called from Python."""

from .call import Stopped
from .functions import evolve, excitations, ground_state
from .scanning import scan

__all__ = ["Stopped", "evolve", "excitations", "ground_state", "scan"]
