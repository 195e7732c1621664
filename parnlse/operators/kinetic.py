"""The kinetic operator −Δ/2m."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from ..arrays import Array, squared_norm
from ..grid import Grid
from ..numerics.parallel.bases import Operation
from ..numerics.parallel.filter import Filter
from .components import Components
from .inputs import Coefficient
from .symbols import Symbol
from .transform import Spectra
from .wave import Wave
from .wave_matrix import WaveMatrix


class FreeKinetic(WaveMatrix):
    """−Δ/2m is even and a sum over the axes, so it needs neither a table nor a complex transform of a real field."""

    is_real = True
    has_known_phases = True
    is_classical = True
    couples = False

    def __init__(self, grid: Grid, components: Components, boundary: Sequence[str]) -> None:
        super().__init__(grid, components, Coefficient("kinetic", 1.0), boundary)
        self._masses = components.particle_masses
        self._bases = self.transform.bases

    def symbol(self, wavenumbers: Sequence[Array], time: float) -> Symbol:
        squares = squared_norm(wavenumbers)
        if len(set(self._masses)) == 1:
            return Symbol(squares / (2 * self._masses[0]), {})
        return Symbol(0.0, {(j, j): squares / (2 * mass) for j, mass in enumerate(self._masses)})

    def exchanges(self, *, ever: bool) -> Array:
        return np.zeros((0, self.components.count))

    @cached_property
    def _filter(self) -> Filter:
        return Filter(self.grid.layout, self._bases, lambda modes: squared_norm(modes.wavenumbers) / 2)

    def add_to(self, state: Wave, out: Array) -> None:
        part = np.empty_like(out)
        self.apply(state.psi, part)
        out += part

    def apply(self, psi: Array, out: Array, function: Callable[[Array], Array] | None = None) -> None:
        """Write −Δ/2m ψ, or that function of the operator applied to ψ. With a function, `out` may be `psi`."""
        for part, target, mass in zip(self.grid.split(psi), self.grid.split(out), self._masses, strict=False):
            if function is None and np.iscomplexobj(psi):  # one pass along each axis is then less work
                self._apply_by_axes(part, target, mass)
                continue
            of_symbol = function if mass == 1 else partial(_for_mass, function, mass)
            self._filter(part.real, target.real, of_symbol=of_symbol)
            if np.iscomplexobj(psi):
                self._filter(part.imag, target.imag, of_symbol=of_symbol)

    @cached_property
    def _multipliers_by_mass(self) -> dict[float, list[Operation]]:
        return {
            mass: [basis.multiplier(basis.wavenumbers**2 / 2 / mass) for basis in self._bases]
            for mass in set(self._masses)
        }

    def _apply_by_axes(self, psi: Array, out: Array, mass: float) -> None:
        layout = self.grid.layout
        part = np.empty_like(out)
        for axis, (basis, multiply) in enumerate(zip(self._bases, self._multipliers_by_mass[mass], strict=True)):
            for lines in layout.lines(psi, axis, basis, into=(part if axis else out, layout)):
                multiply(lines)
            if axis:
                out += part

    def expectations(self, state: Wave, spectra: Sequence[Spectra] = ()) -> Array:
        if not spectra:
            return super().expectations(state)
        sums = []
        for each in spectra:
            pairs = zip(self._bases, each.masses, strict=True)
            sums.append(sum((basis.wavenumbers**2 * masses).sum() for basis, masses in pairs))
        return np.array(sums) / 2 / self._masses


def _for_mass(function: Callable[[Array], Array] | None, mass: float, symbol: Array) -> Array:
    return function(symbol / mass) if function else symbol / mass
