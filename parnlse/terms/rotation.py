"""−rotation L_z ψ_j: the equation in a frame that turns about z."""

from dataclasses import replace

from ..box import Box
from ..errors import InputError
from ..formulas.constants import RATE
from ..operators import Shear, Space
from .base import LINEAR, Equation, Term, Traits


class Rotation(Term):
    key = "rotation"
    dimension = RATE
    turns_the_frame = True
    is_stiff = False
    can_blow_up = False

    def traits(self, box: Box) -> Traits:
        return replace(LINEAR, is_convex=not self.strength(0.0), is_real=False)

    def operator(self, space: Space, equation: Equation) -> Shear:
        grid = space.grid
        if grid.dimension == 1:
            raise InputError("rotation about z needs a 2D or 3D grid")
        if set(grid.boundary[:2]) != {"free"}:
            raise InputError("rotation about z has a meaning only where grid.boundary is free along x and y")
        if "walls" in equation.boundary(grid.boundary)[:2]:
            raise InputError("the method 'dst' cannot take rotation: L_z does not keep a sine series one")
        return Shear(grid, self.components, self.strength)
