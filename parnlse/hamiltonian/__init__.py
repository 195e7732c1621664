"""An equation on a grid, and what is measured on a state."""

from .hamiltonian import Hamiltonian

__all__ = ["Hamiltonian"]
