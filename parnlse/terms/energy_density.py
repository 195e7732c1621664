"""(∂e/∂density_j) ψ_j, for the user's formula e of the densities, space and time."""

from collections.abc import Mapping, Sequence
from functools import partial
from math import inf
from typing import Any

import numpy as np

from ..arrays import Array
from ..box import Box
from ..errors import DensityOutOfRange, InputError
from ..formulas import Formula
from ..formulas.dimensions import TermUnits
from ..formulas.display import time_text
from ..numerics import loops
from ..operators import Potential, Response, Space, Wave
from ..operators.components import Components
from ..operators.inputs import Fields, FieldSource
from .base import Equation, Takes, Term, Traits
from .compiled_formula import CompiledSlopes, can_compile
from .energy_survey import FLOOR, Survey
from .of_densities import DensityFormula, FormulaOnAGrid, SplitFormula

# Below this share of its peak, a density is zero but for rounding.
EMPTY = 1e-20


class TooDense(DensityOutOfRange):
    """The formula has a value at low densities, and the state has passed the end of that range."""


class EnergyDensity(Term):
    key = "energy_density"
    is_galilean = True
    takes = Takes.FORMULA_OF_DENSITIES
    has_a_reserved_name = False

    def __init__(self, value: DensityFormula, components: Components) -> None:
        super().__init__(value, components)
        self.formula = SplitFormula(self.key, value, components)
        self.function = self.formula.function

    @classmethod
    def energy_name(cls) -> str:
        return "own_energy"

    @classmethod
    def units(cls) -> TermUnits:
        return super().units()._replace(is_of_densities=True)

    @property
    def formulas(self) -> list[Formula]:
        return [self.value.formula]

    @property
    def sources(self) -> list[FieldSource]:
        return list(self.formula.of_space.values())

    @property
    def varies(self) -> bool:
        return "t" in self.value.formula.variables

    def traits(self, box: Box) -> Traits:
        return Survey(self.function, box, 0.0).traits()

    def stiffness(self, equation: Equation, box: Box, density: float, time: float) -> float:
        return Survey(self.function, box, time).stiffness(density)

    def definition(self, box: Box) -> dict[str, Any]:
        return {f"{self.key}_term": self.value.definition()}

    def operator(self, space: Space, equation: Equation) -> Potential:
        return _FormulaPotential(space, self)


def _are_finite(values: Sequence[Any]) -> bool:
    return bool(np.isfinite(sum(np.sum(each) for each in values)))


class _FormulaPotential(Potential):
    """Each rank notes the first density at which the formula fails, and all ranks raise that later."""

    reads_psi = True

    def __init__(self, space: Space, term: EnergyDensity) -> None:
        super().__init__(space.grid, term.components, term.strength)
        self._function = term.function
        self.couples = term.components.count > 1
        self._formula = FormulaOnAGrid(term.formula, space)
        self.coefficients = self._formula.of_time
        if self._formula.fields:
            self.fields = Fields(list(self._formula.fields.values()))
        else:
            self.fields = None
        self._fault: DensityOutOfRange | None = None
        self._is_singular = False
        self._compiled = CompiledSlopes(self._formula) if can_compile(self._formula) else None
        if not (self.couples or self.fields):
            powers = self._function.monomials(dict.fromkeys(self.coefficients, 1.0))
            self.is_polynomial = powers is not None and all(2 * power in range(loops.POWERS) for power in powers)

    def polynomial(self, time: float) -> Array:
        terms = np.zeros(loops.POWERS)
        numbers = {name: each(time) for name, each in self.coefficients.items()}
        for power, factor in (self._function.monomials(numbers) or {}).items():
            terms[round(2 * power)] = factor
        if not np.isfinite(terms).all():
            self._fault = DensityOutOfRange(f"energy_density is not finite at any density at t = {time_text(time)}")
        return terms

    def check(self, time: float) -> None:
        super().check(time)
        survey = Survey(self._function, self.grid.box, time)
        self._is_singular = survey.is_singular()
        density = survey.jump()
        if density is not None:
            raise InputError(f"energy_density jumps at the density {density:.3g}, where it has no derivative")

    def _record_fault(self, values: Sequence[Any], leaves: Mapping[str, Any], time: float, what: str) -> None:
        """Record a fault if the values are not finite at finite densities, unless one is recorded already."""
        if self._fault or _are_finite(values):
            return
        densities = np.array([leaves[name] for name in self._function.densities])
        is_bad = ~np.isfinite(sum(values, np.zeros(densities.shape[1]))) & np.isfinite(densities).all(axis=0)
        if is_bad.any():
            first = densities[:, np.argmax(np.where(is_bad, densities.sum(axis=0), -inf))] - FLOOR
            met = ", ".join(f"{name} = {n:.6g}" for name, n in zip(self._function.densities, first, strict=True))
            vacuum = dict.fromkeys(self._function.densities, np.full(is_bad.size, FLOOR))
            kind = TooDense if _are_finite(self._function.value({**leaves, **vacuum})) else DensityOutOfRange
            self._fault = kind(f"{what} is not finite at {met}, which the run meets at t = {time_text(time)}")

    def refuse_faults(self) -> None:
        fault = self._fault
        self._fault = None
        if self.grid.maximum(bool(fault)):
            raise next(filter(None, self.grid.comm.allgather(fault)))

    def _fill_with_derivatives(
        self, out: Array, densities: Array, rows: slice, time: float, *, second: bool = False
    ) -> None:
        """Fill `out` with the first or the second derivatives. `out` may be `densities`."""
        evaluate = self._function.curvatures if second else self._function.slopes
        what = f"the {'second ' if second else ''}derivative of energy_density"
        for piece, leaves in self._formula.pieces(densities, rows, time):
            values = evaluate(leaves)
            if not (self._fault or _are_finite(values)):
                self._record_fault(self._function.value(leaves), leaves, time, "energy_density")
                self._record_fault(values, leaves, time, what)
            for target, each in zip(out, values, strict=True):
                target.ravel()[piece] = each

    def profiles(self, state: Wave, rows: slice) -> Sequence[Array]:
        if self._compiled and state.psi.flags.c_contiguous:
            shape = (self.components.count, rows.stop - rows.start, *self.grid.local_shape[1:])
            out = self._scratch.array(shape, float)
            if self._compiled.fill(out, state.psi, rows, state.time):
                return list(out)
        # This way also finds the density at which the formula has no value.
        densities = self.densities(state, rows)
        self._fill_with_derivatives(densities, densities, rows, state.time)
        return list(densities)

    def energy(self, state: Wave, expectation: float) -> float:
        grid = self.grid
        total = 0.0
        least = inf
        peak = 0.0
        for rows in grid.layout.slabs:
            densities = self.densities(state, rows)
            if self._is_singular:
                least = densities.min(initial=least)
                peak = densities.max(initial=peak)
            for piece, leaves in self._formula.pieces(densities, rows, state.time):
                results = self._function.value(leaves)
                self._record_fault(results, leaves, state.time, "energy_density")
                (values,) = results
                total += np.broadcast_to(values, piece.stop - piece.start).sum()
        if self._is_singular:
            least = grid.minimum(least)
            if least <= EMPTY * grid.maximum(peak):
                raise InputError(
                    f"energy_density is not finite at density = 0, and the run meets {least:.3g} at t = "
                    f"{time_text(state.time)}"
                )
        self.refuse_faults()
        return float(grid.total(total) * grid.cell_volume)

    def response(self, state: Wave) -> Response:
        count = self.components.count
        shape = self.grid.local_shape
        slopes = np.empty((count * count, *shape))
        for rows in self.grid.layout.slabs:
            self._fill_with_derivatives(slopes[:, rows], self.densities(state, rows), rows, state.time, second=True)
        self.refuse_faults()
        return partial(self.mixed, slopes.reshape(count, count, *shape))

    def field_strengths(self, densities: Array, time: float) -> list[float | None]:
        return list(self._formula.slopes_by_the_fields(self._function.slopes, densities, time))

    def landscape(self) -> Array | None:
        """Return the energy of a particle in a cloud that has the mass 1, and a quarter of the box's width."""
        if not self.fields:
            return None
        density = 1 / np.prod(np.divide(self.grid.half_width, 2))
        out = np.empty(self.grid.local_shape)
        for rows in self.grid.layout.slabs:
            densities = np.full((self.components.count, out[rows].size), density)
            for piece, leaves in self._formula.pieces(densities, rows, 0.0):
                out[rows].ravel()[piece] = self._function.value(leaves)[0] / density
        return np.asarray(np.nan_to_num(out, posinf=0, neginf=0))
