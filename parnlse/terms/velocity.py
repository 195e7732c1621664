"""−velocity·p ψ_j: the equation in a frame that moves."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import AXES
from ..box import Box
from ..errors import InputError
from ..formulas.dimensions import SPEED
from ..operators import Space, Translation
from ..operators.components import Components
from .base import LINEAR, Equation, Takes, Term, Traits, is_zero


class Velocity(Term):
    key = "velocity"
    takes = Takes.NUMBER_FOR_EACH_AXIS
    dimension = SPEED
    has_a_reserved_name = False
    is_stiff = False
    can_blow_up = False

    def __init__(self, value: Any, components: Components) -> None:
        super().__init__(value, components)
        entries = [value] * components.dimension if callable(value) else np.ravel(np.array(value, object))
        self._axes = [axis for axis, entry in enumerate(entries) if not is_zero(entry)]
        self.is_zero = not self._axes

    def traits(self, box: Box) -> Traits:
        return replace(LINEAR, is_convex=not self.strength(0.0).any(), is_real=self.is_zero)

    def operator(self, space: Space, equation: Equation) -> Translation:
        for axis in self._axes:
            if equation.boundary(space.grid.boundary)[axis] == "walls":
                raise InputError(f"velocity must be 0 along {AXES[axis]}, since ψ has walls there")
        return Translation(space.grid, self.components, self.strength, equation.boundary(space.grid.boundary))
