"""A condensate of one species in 3D, as the laboratory describes it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import isfinite, pi, sqrt
from numbers import Real
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..formulas import Units
from ..formulas.constants import dipolar_length
from ..formulas.units import has_length
from ..grid import Grid
from ..kernels import Dipolar
from .inputs import Coefficient, Field
from .mixture_lhy import quadrature
from .model import Model


@dataclass(frozen=True)
class Atoms:
    """Lengths and the trap's ordinary frequencies are quantities, or numbers in the solver's units.

    `scattering_length` and the entries of `trap` may be formulas or functions of t. By default `dipolar_length` is the
    species', and there is a Lee–Huang–Yang term where there are dipoles.
    """

    number: float
    scattering_length: Any
    trap: Any = None
    dipolar_length: Any = None
    direction: Sequence[float] = (0.0, 0.0, 1.0)
    lhy: bool | None = None

    def model(self, grid: Grid, **others: Any) -> Model:
        """With ψ normalised to 1. `others` replace its fields, or are keywords of Model. Collective.

        A `potential` is added to the trap's. A `loss` with units goes with the density of atoms.
        """
        atoms = replace(self, **{key: others.pop(key) for key in list(others) if key in vars(self)})
        if grid.units is None or grid.dimension != 3:
            raise InputError("atoms need a 3D grid with units")
        if clash := others.keys() & {"contact", "beta", "interaction", "components"}:
            raise InputError(f"atoms cannot go with {clash.pop()}, since they are one species with its own strengths")
        if has_length(loss := grid.units(others.get("loss"), "loss", 3)):
            loss = atoms.loss_of_psi(loss)
        others["loss"] = loss
        grid = grid.with_units(grid.units.given(number=atoms.number))
        arguments = atoms.arguments(grid, others.pop("potential", 0.0))
        return Model(grid, interaction=Dipolar(atoms.direction) if "beta" in arguments else None, **arguments, **others)

    def arguments(self, grid: Grid, potential: Any) -> dict[str, Any]:
        """Those of Model, but for the kernel. Collective."""
        assert grid.units
        frequencies = self.frequencies(grid.units)
        if any(each.varies or each(0.0) for each in frequencies):
            trapped = _Trapped(frequencies, Field(grid, "potential", potential))
            potential = trapped if trapped.varies else lambda *x: trapped.bind(x)(0.0)
        return {"potential": potential, **self.strengths(grid.units)}

    def loss_of_psi(self, loss: Any) -> Any:
        """From one that goes with the density of atoms."""
        return (lambda time: self.number**2 * loss(time)) if callable(loss) else self.number**2 * loss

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
        own = dipolar_length(units.species) / units.length if units.species else 0.0
        dipolar = own if self.dipolar_length is None else units(self.dipolar_length, "dipolar_length")
        if not (isinstance(dipolar, Real) and isfinite(dipolar)):
            raise InputError(f"dipolar_length must be a constant length, not {self.dipolar_length!r}")
        if self.lhy not in (None, True, False):
            raise InputError(f"lhy must be True or False, not {self.lhy!r}: its strength follows from the lengths")
        number, a_dd = float(self.number), float(dipolar)

        def following(function: Callable[[float], float]) -> Any:
            return (lambda time: function(length(time))) if length.varies else function(length(0.0))

        values = {"contact": following(lambda a: 4 * pi * number * a)} | (
            {"beta": 4 * pi * number * a_dd} if a_dd else {}
        )
        if self.lhy or (self.lhy is None and a_dd):
            values["lhy"] = following(lambda a: 128 / 3 * sqrt(pi) * number**1.5 * _mean_power(a, a_dd))
        return values


def _mean_power(a: float, a_dd: float) -> float:
    """a^(5/2) Q₅(a_dd/a) = Re ∫₀¹ (a + a_dd (3u² − 1))^(5/2) du."""
    u, weights = quadrature([(a, a_dd)])
    return float(weights @ np.maximum(a + a_dd * (3 * u**2 - 1), 0) ** 2.5)


class _Trapped:
    """A harmonic trap, plus another potential."""

    def __init__(self, frequencies: Sequence[Coefficient], other: Field) -> None:
        self._frequencies, self._other = frequencies, other
        self.varies = other.varies or any(each.varies for each in frequencies)

    def bind(self, coordinates: Sequence[Array]) -> Callable[[float], Any]:
        other, axes = self._other.at(coordinates), list(zip(self._frequencies, coordinates, strict=True))
        return lambda time: sum((2 * pi * f(time) * x) ** 2 / 2 for f, x in axes) + other(time)
