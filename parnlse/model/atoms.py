"""A condensate of one species in 3D, as the laboratory describes it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import isfinite, pi
from numbers import Real
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..formulas import Units
from ..formulas.bounds import Bounds, Interval, plus, square
from ..formulas.constants import FERMIONS, dipolar_length
from ..grid import AutoGrid, Box, Grid
from ..numerics.kernels import Dipolar
from ..operators.inputs import (
    Coefficient,
    Field,
    Footprint,
    Recipe,
    bind,
    bounds_of_input,
    depends_on_time,
    is_plain_input,
)
from .atoms_lhy import LhyOfAtoms
from .model import Model


@dataclass(frozen=True)
class Atoms:
    """The atoms of a condensate of one species.

    Lengths and the trap's ordinary frequencies are quantities, or numbers in the solver's units.
    `scattering_length` and the entries of `trap` and `direction` may be formulas or functions of t. By default
    `dipolar_length` is the species', and there is a Lee–Huang–Yang term where there are dipoles.
    """

    number: float
    scattering_length: Any
    trap: Any = None
    dipolar_length: Any = None
    direction: Any = (0.0, 0.0, 1.0)
    lhy: bool | None = None

    def model(self, grid: Grid | AutoGrid, **others: Any) -> Model:
        """Return the model, with ψ normalised to 1. `others` replace fields, or are keywords of Model. Collective.

        A `potential` is added to the trap's, and lists of `interaction` and `beta` to the dipoles. A coefficient with
        units goes with the density of atoms.
        """
        changed_fields = {key: others.pop(key) for key in list(others) if key in vars(self)}
        atoms = replace(self, **changed_fields)
        if grid.units is None or grid.dimension != 3:
            raise InputError("atoms need a 3D grid with units")
        kernels = []
        betas = []
        if all(isinstance(others.get(key), list | tuple) for key in ("interaction", "beta")):
            kernels = list(others.pop("interaction"))
            betas = list(others.pop("beta"))
        clash = others.keys() & {"contact", "beta", "interaction", "components"}
        if clash:
            raise InputError(f"atoms cannot go with {clash.pop()}, since they are one species with its own strengths")
        units = grid.units.given(number=atoms.number)
        keywords = atoms.keywords(units, others.pop("potential", 0.0))
        if "beta" in keywords:
            kernels = [Dipolar(units(atoms.direction, "direction")), *kernels]
            betas = [keywords["beta"], *betas]
        if kernels:
            keywords |= {"interaction": kernels, "beta": betas}
        return Model(grid.with_units(units), **keywords, **others)

    def keywords(self, units: Units, potential: Any) -> dict[str, Any]:
        """Return the keywords of Model, except for the kernel."""
        if units.species in FERMIONS:
            raise InputError(
                f"{units.species} is a fermion, so its atoms form no condensate: choose a bosonic isotope, or for "
                "molecules give their mass as the particle"
            )
        frequencies = self.frequencies(units)
        if any(each.varies or each(0.0) for each in frequencies):
            potential = _Trapped(frequencies, potential)
        return {"potential": potential, **self.strengths(units)}

    def frequencies(self, units: Units) -> list[Coefficient]:
        given = units(0.0 if self.trap is None else self.trap, "trap")
        values = given if np.ndim(given) else [given] * 3
        if len(values) != 3:
            raise InputError(f"trap needs a frequency for each of the 3 axes, but has {len(values)}")
        return [Coefficient("trap", value) for value in values]

    def strengths(self, units: Units) -> dict[str, Any]:
        if not (isinstance(self.number, Real) and isfinite(self.number) and self.number > 0):
            raise InputError(f"number must be positive, not {self.number!r}")
        length = Coefficient("scattering_length", units(self.scattering_length, "scattering_length"))
        of_species = dipolar_length(units.species) / units.length if units.species else 0.0
        dipolar = of_species if self.dipolar_length is None else units(self.dipolar_length, "dipolar_length")
        if not (isinstance(dipolar, Real) and isfinite(dipolar)):
            raise InputError(f"dipolar_length must be a constant length, not {self.dipolar_length!r}")
        if self.lhy not in (None, True, False):
            raise InputError(f"lhy must be True or False, not {self.lhy!r}: its strength follows from the lengths")
        number = float(self.number)

        def contact(time: float) -> float:
            return float(4 * pi * number * length(time))

        values: dict[str, Any] = {"contact": contact if length.varies else contact(0.0)}
        if dipolar:
            values["beta"] = 4 * pi * number * float(dipolar)
        if self.lhy or (self.lhy is None and dipolar):
            values["lhy"] = LhyOfAtoms(number, length)
        return values


class _Trapped(Recipe):
    """A harmonic trap, plus another potential."""

    def __init__(self, frequencies: Sequence[Coefficient], other: Any) -> None:
        self._frequencies = frequencies
        self._other = other
        self.varies = depends_on_time(other) or any(each.varies for each in frequencies)

    def on(self, grid: Grid) -> Any:
        other = Field(grid, "potential", self._other)
        function = other.anywhere.on_the_grid
        trap = _TrapOnGrid(self._frequencies, other.at if isinstance(function, np.ndarray) else partial(bind, function))
        return trap if self.varies else lambda *x: trap.bind(x)(0.0)

    def bounds(self, sides: Sequence[Interval], time: float) -> Bounds:
        total, imag = bounds_of_input(self._other, sides, time)
        for frequency, side in zip(self._frequencies, sides, strict=True):
            factor = (2 * pi * frequency(time)) ** 2 / 2
            low, high = square(side)
            total = plus(total, Interval(factor * low, factor * high))
        return Bounds(total, imag)

    @property
    def is_plain(self) -> bool:
        return is_plain_input(self._other)

    def footprint(self, box: Box) -> Footprint:
        kept: Footprint = {}
        if self.varies and not depends_on_time(self._other):
            kept[self] = 8
        if isinstance(self._other, Recipe):
            kept |= self._other.footprint(box)
        return kept


class _TrapOnGrid:
    def __init__(self, frequencies: Sequence[Coefficient], other: Callable[[Sequence[Array]], Any]) -> None:
        self._frequencies = frequencies
        self._other = other

    def bind(self, coordinates: Sequence[Array]) -> Callable[[float], Any]:
        other = self._other(coordinates)
        axes = list(zip(self._frequencies, coordinates, strict=True))
        return lambda time: sum((2 * pi * f(time) * x) ** 2 / 2 for f, x in axes) + other(time)
