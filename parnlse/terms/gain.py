"""i gain_j ψ_j, for the user's formula of the densities, space and time. A negative gain is a loss."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..arrays import Array, in_double
from ..box import Box
from ..formulas import Formula
from ..formulas.constants import RATE
from ..operators import Dissipation, Space, Wave
from ..operators.components import Components, one_each
from ..operators.inputs import Fields, FieldSource
from ..operators.pointwise import LocalAction, store_flown
from .base import Equation, Takes, Term
from .of_densities import FormulaOnAGrid, SplitFormula

# Rates take a piece of a flattened slab and the densities there, and return each component's gain in their shape.
Rates = Callable[[slice, Array], Array]


class Gain(Term):
    key = "gain"
    takes = Takes.FORMULA_OF_DENSITIES_FOR_EACH
    dimension = RATE
    is_conservative = False
    is_stiff = False
    can_blow_up = False

    def __init__(self, value: Any, components: Components) -> None:
        super().__init__(value, components)
        values = one_each(self.key, value, components.names)
        # Each distinct formula, with the components that it acts on.
        self.parts: list[tuple[SplitFormula, list[int]]] = []
        for each in {id(each): each for each in values if each}.values():
            owners = [j for j, other in enumerate(values) if other is each]
            self.parts.append((SplitFormula(self.key, each, components), owners))
        self.is_zero = not self.parts

    @property
    def formulas(self) -> list[Formula]:
        return [part.value.formula for part, _ in self.parts]

    @property
    def sources(self) -> list[FieldSource]:
        return [source for part, _ in self.parts for source in part.of_space.values()]

    @property
    def varies(self) -> bool:
        return any("t" in formula.variables for formula in self.formulas)

    def definition(self, box: Box) -> dict[str, Any]:
        return {f"{self.key}_term": {str(j): part.value.definition() for part, owners in self.parts for j in owners}}

    def operator(self, space: Space, equation: Equation) -> Dissipation:
        return _Amplification(space, self)


class _Amplification(Dissipation):
    may_add_mass = True

    def __init__(self, space: Space, term: Gain) -> None:
        super().__init__(space.grid, term.components, term.strength)
        self._parts = [(FormulaOnAGrid(part, space), part.value.particles, owners) for part, owners in term.parts]
        fields = [field for formula, _, _ in self._parts for field in formula.fields.values()]
        self.fields = Fields(fields) if fields else None
        self.coefficients = {
            f"{name} of formula {index}": coefficient
            for index, (formula, _, _) in enumerate(self._parts)
            for name, coefficient in formula.of_time.items()
        }

    def _rates(self, rows: slice, time: float) -> Rates:
        leaves = [formula.on_a_slab(rows, time) for formula, _, _ in self._parts]

        def rates(piece: slice, densities: Array) -> Array:
            out = np.zeros(densities.shape)
            for (formula, particles, owners), own in zip(self._parts, leaves, strict=True):
                out[owners] = particles * formula.function.value(own(piece, densities))[0]
            return out

        return rates

    def local_action(self, rows: slice, time: float) -> LocalAction:
        rates = self._rates(rows, time)
        return lambda piece, psi: 1j * rates(piece, psi.real**2 + psi.imag**2) * psi

    def flow_on(self, state: Wave, duration: float, components: Sequence[int], rows: slice) -> None:
        """Take one classical Runge–Kutta step for log |ψ|. That is exact for a gain without a density.

        No scheme of more than fourth order takes this term, and the probes of the step measure this error too.
        """
        rates = self._rates(rows, state.time)
        with np.errstate(all="ignore"):
            for piece, own in self.pieces(state.psi, rows):
                psi = in_double(own)
                densities = psi.real**2 + psi.imag**2
                first = rates(piece, densities)
                second = rates(piece, densities * np.exp(duration * first))
                third = rates(piece, densities * np.exp(duration * second))
                fourth = rates(piece, densities * np.exp(2 * duration * third))
                flown = psi * np.exp(duration / 6 * (first + 2 * (second + third) + fourth))
                for part, values in zip(own, flown, strict=True):
                    store_flown(part, values, state.time)

    def field_strengths(self, densities: Array, time: float) -> list[float | None]:
        """A gain counts as a well, since the state gathers where it is high."""
        strengths: list[float | None] = []
        for formula, particles, _ in self._parts:
            slopes = formula.slopes_by_the_fields(formula.function.value, densities, time)
            strengths += [-particles * slope for slope in slopes]
        return strengths

    def largest_rate(self, time: float) -> float:
        """Only differences between places count, since a uniform rate commutes with the drift."""
        if not self.fields:
            return 0.0
        count = self.components.count
        highest = np.full(count, -np.inf)
        lowest = np.full(count, np.inf)
        for rows in self.grid.layout.slabs:
            size = (rows.stop - rows.start) * int(np.prod(self.grid.local_shape[1:]))
            with np.errstate(all="ignore"):
                rates = self._rates(rows, time)(slice(None), np.zeros((count, size)))
            rates = np.where(np.abs(rates) < 1e30, rates, np.nan)  # it may have no limit at zero density
            highest = np.fmax(highest, np.fmax.reduce(rates, axis=1, initial=-np.inf))
            lowest = np.fmin(lowest, np.fmin.reduce(rates, axis=1, initial=np.inf))
        spreads = [self.grid.maximum(high) - self.grid.minimum(low) for high, low in zip(highest, lowest, strict=True)]
        return max(0.0, *spreads)
