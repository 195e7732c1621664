"""lhy |ψ|³ ψ: the Lee–Huang–Yang term of one component."""

from dataclasses import replace

from ..box import Box
from ..errors import InputError
from ..operators import Space
from ..operators.potentials import CubePotential
from .base import LINEAR, Equation, Term, Traits


class LeeHuangYang(Term):
    key = "lhy"
    is_galilean = True
    density_power = 1.5

    def traits(self, box: Box) -> Traits:
        return replace(LINEAR, steepness=self.strength(0.0))

    def operator(self, space: Space, equation: Equation) -> CubePotential:
        if self.components.count > 1:
            raise InputError("lhy is the term of a single component: for two, use lhy_mixture")
        return CubePotential(space.grid, self.components, self.strength)
