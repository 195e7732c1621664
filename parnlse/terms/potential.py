"""V_j ψ_j."""

from ..box import Box
from ..operators import Space
from ..operators.potentials import FieldPotential
from .base import LINEAR, Equation, Takes, Term, Traits


class ExternalPotential(Term):
    key = "potential"
    is_galilean = True
    takes = Takes.FIELD_FOR_EACH
    is_always_reported = True
    is_stiff = False
    can_blow_up = False

    def traits(self, box: Box) -> Traits:
        return LINEAR

    def operator(self, space: Space, equation: Equation) -> FieldPotential:
        return FieldPotential(space.grid, self.components, space.fields(self.key, self.value))
