"""What a term can be on a grid: a real potential, a matrix between components, a frame's motion, or a dissipation."""

from .base import Dissipation, Mixing, Operator, Shear, Translation
from .potentials import Potential, Response
from .space import Space
from .wave import Wave

__all__ = ["Dissipation", "Mixing", "Operator", "Potential", "Response", "Shear", "Space", "Translation", "Wave"]
