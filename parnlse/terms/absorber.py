"""−i absorber_j ψ_j."""

from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..formulas.constants import RATE
from ..numerics import loops
from ..operators import Dissipation, Space, Wave
from ..operators.inputs import Fields
from ..operators.pointwise import LocalAction, dither_of
from .base import Equation, Takes, Term


class Absorber(Term):
    key = "absorber"
    takes = Takes.FIELD_FOR_EACH
    dimension = RATE
    noun = "an absorber"
    is_conservative = False
    is_stiff = False
    can_blow_up = False

    def operator(self, space: Space, equation: Equation) -> Dissipation:
        operator = _Absorption(space.grid, self.components, self.strength)
        operator.fields = space.fields(self.key, self.value)
        return operator


class _Absorption(Dissipation):
    shields_the_edge = True
    is_linear = True
    couples = False
    fields: Fields

    def check(self, time: float) -> None:
        super().check(time)
        if self.has_a_wrong_sign(time):
            raise InputError("the absorber must not be negative")

    def local_action(self, rows: slice, time: float) -> LocalAction:
        rates = np.reshape(self.fields(rows, time), (self.components.count, -1))
        return lambda piece, psi: -1j * rates[:, piece] * psi

    def flow_on(self, state: Wave, duration: float, components: Sequence[int], rows: slice) -> None:
        parts = self.grid.split(state.psi)
        rates = self.fields(rows, state.time)
        for j in components:
            loops.absorb(parts[j][rows].ravel(), rates[j].ravel(), duration, dither_of(state.psi, state.time))

    def has_a_wrong_sign(self, time: float) -> bool:
        """Go by the values at the points, since the means may dip below zero beside a jump."""
        slabs = self.grid.layout.slabs
        lowest = [field.at_the_points(rows, time).min(initial=0) for rows in slabs for field in self.fields.distinct]
        return self.grid.minimum(np.min(lowest, initial=0)) < 0

    def largest_rate(self, time: float) -> float:
        slabs = self.grid.layout.slabs
        highest = [rate.max(initial=0) for rows in slabs for rate in self.fields(rows, time)]
        return self.grid.maximum(np.max(highest, initial=0))
