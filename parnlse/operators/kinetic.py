"""The kinetic operator −Δ/2m, and what else is diagonal in wavenumber."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..arrays import Array, Scratch, squared_norm
from ..grid import Grid
from ..numerics import loops
from ..numerics.parallel.bases import Basis, Fourier, Operation
from ..numerics.parallel.filter import Filter
from ..numerics.parallel.lines import Lines


@dataclass(frozen=True)
class Spectra:
    """The mass in each mode of each axis, and ⟨L_z⟩."""

    masses: list[Array]
    angular_momentum: float


class Kinetic:
    """All methods are collective."""

    def __init__(self, grid: Grid, bases: Sequence[Basis], particle_masses: Sequence[float]) -> None:
        self.grid = grid
        self.bases = tuple(bases)
        self.particle_masses = particle_masses
        self._modes = Scratch()

    @property
    def largest(self) -> float:
        """Its largest eigenvalue."""
        return sum((np.pi / h) ** 2 for h in self.grid.spacing) / 2 / min(self.particle_masses)

    @cached_property
    def _filter(self) -> Filter:
        return Filter(self.grid.layout, self.bases, lambda modes: squared_norm(modes.wavenumbers) / 2)

    def apply(self, psi: Array, out: Array, function: Callable[[Array], Array] | None = None) -> None:
        """out = −Δ/2m psi, or that function of the operator applied to psi. With one, `out` may be `psi`."""
        for part, target, mass in zip(self.grid.split(psi), self.grid.split(out), self.particle_masses, strict=False):
            if function is None and np.iscomplexobj(psi):  # one pass along each axis is then less work
                self._apply_by_axes(part, target, mass)
                continue
            of_symbol = function if mass == 1 else partial(_for_mass, function, mass)
            self._filter(part.real, target.real, of_symbol=of_symbol)
            if np.iscomplexobj(psi):
                self._filter(part.imag, target.imag, of_symbol=of_symbol)

    @cached_property
    def _along_axes(self) -> dict[float, list[Operation]]:
        return {m: [b.multiplier(b.wavenumbers**2 / 2 / m) for b in self.bases] for m in set(self.particle_masses)}

    def _apply_by_axes(self, psi: Array, out: Array, mass: float) -> None:
        layout = self.grid.layout
        part = np.empty_like(out)
        for axis, (basis, multiply) in enumerate(zip(self.bases, self._along_axes[mass], strict=True)):
            for lines in layout.lines(psi, axis, basis, into=(part if axis else out, layout)):
                multiply(lines)
            if axis:
                out += part

    def spectra(self, psi: Array) -> Spectra:
        """One transform along each axis of one complex component, which needs no full-size temporary."""
        grid = self.grid
        masses = []
        angular_momentum = 0.0
        for axis, basis in enumerate(self.bases):
            power = np.zeros(basis.length)
            derivative = basis.derivative
            scale = grid.cell_volume / basis.gain
            for lines in grid.layout.lines(psi, axis, write=False):
                outer, _, columns = lines.first.shape
                modes = self._modes.array((outer, basis.length, columns), complex)
                momenta = np.zeros((outer, columns))
                basis.forward(lines._replace(targets=[modes]))
                loops.add_power(modes, derivative, power, momenta)
                if axis < 2 <= grid.dimension and all(isinstance(each, Fourier) for each in self.bases[:2]):
                    angular_momentum += scale * (lever(grid, axis, lines) * momenta).sum()
            masses.append(grid.total(power) * scale)
        return Spectra(masses, float(grid.total(angular_momentum)))

    def expectations(self, spectra: Sequence[Spectra]) -> Array:
        """The kinetic energy of each component."""
        sums = [
            sum((b.wavenumbers**2 * masses).sum() for b, masses in zip(self.bases, each.masses, strict=True))
            for each in spectra
        ]
        return np.array(sums) / 2 / self.particle_masses


def _for_mass(function: Callable[[Array], Array] | None, mass: float, symbol: Array) -> Array:
    return function(symbol / mass) if function else symbol / mass


def lever(grid: Grid, axis: int, lines: Lines) -> Array:
    """For each line along x or y, indexed [outer, column], the factor of its momentum in L_z = x p_y − y p_x."""
    outer, _, columns = lines.first.shape
    result = np.empty((outer, columns))
    if axis == 1:
        result[...] = grid.coordinates[0].reshape(-1, 1)[lines.outer]
    else:
        depth = grid.points[2] if grid.dimension == 3 else 1
        result[...] = -grid.coordinates[1].ravel()[np.arange(lines.columns.start, lines.columns.stop) // depth]
    return result
