"""The public front of the physics: a model is an equation on a grid, and a state can be analysed, drawn and saved."""

from .atoms import Atoms
from .model import Model
from .state import Excitations, GroundState, State, public

__all__ = ["Atoms", "Excitations", "GroundState", "Model", "State", "public"]
