"""Σ_k contact_jk |ψ_k|² ψ_j."""

from dataclasses import replace

from ..box import Box
from ..operators import Space
from ..operators.potentials import SquarePotential
from .base import LINEAR, Equation, Takes, Term, Traits


class Contact(Term):
    key = "contact"
    is_galilean = True
    takes = Takes.SYMMETRIC_MATRIX
    density_power = 1

    def traits(self, box: Box) -> Traits:
        matrix = self.strength(0.0)
        return replace(LINEAR, pair=(matrix, matrix), may_collapse=bool(matrix.min() < 0))

    def operator(self, space: Space, equation: Equation) -> SquarePotential:
        return SquarePotential(space.grid, self.components, self.strength)
