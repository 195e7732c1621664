"""The Hamiltonian, its terms, and what is measured on a state."""

from .model import Model
from .state import State

__all__ = ["Model", "State"]
