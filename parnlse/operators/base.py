"""The operators that are no potentials, and what all operators share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..arrays import Array, aligned_empty
from ..grid import Grid
from ..numerics import loops
from ..numerics.parallel.bases import Fourier
from .components import Components
from .inputs import Coefficient, Fields, Matrix
from .kinetic import Spectra
from .wave import Wave


class Operator:
    """A term on a grid. Its inputs are a `strength`, and perhaps real `fields` and further `coefficients`."""

    couples = False  # whether a component feels the others' present values at the same point
    fields: Fields | None = None
    coefficients: Mapping[str, Coefficient] = {}  # each depends on time

    def __init__(self, grid: Grid, components: Components, strength: Coefficient) -> None:
        self.grid = grid
        self.components = components
        self.strength = strength

    @property
    def varies(self) -> bool:
        """Whether it depends on time."""
        return self.strength.varies or bool(self.coefficients or (self.fields and self.fields.varies))

    def check(self, time: float) -> None:
        """Refuse inputs that have no valid value at the time at which a stage begins. Collective."""
        for coefficient in (self.strength, *self.coefficients.values()):
            coefficient.checked(time)
        for field in self.fields.distinct if self.fields else ():
            field.check(time)

    def refuse_faults(self) -> None:
        """Raise on all ranks what a rank has met in its own slabs. Collective."""

    def field_strengths(self, densities: Array, time: float) -> list[float]:
        """For each distinct field, the energy that a unit of it gives a particle among these densities. Collective."""
        return [1.0] * len(self.fields.distinct) if self.fields else []

    def weight_matrix(self, time: float) -> Any:
        """The numbers through which its strength acts."""
        return self.strength(time)


class Conservative(Operator, ABC):
    """A part of H."""

    degree: float = 1  # that of its energy in the densities, if that is homogeneous

    @abstractmethod
    def add_to(self, state: Wave, out: Array) -> None:
        """Add its part of Hψ to `out`. Collective."""

    @abstractmethod
    def expectations(self, state: Wave, spectra: Sequence[Spectra]) -> Array:
        """Re ⟨ψ_j, (Hψ)_j⟩ of its part, for each component j. Collective."""

    def energy(self, state: Wave, expectation: float) -> float:
        """`expectation` is the sum of its expectations. Collective."""
        return expectation / self.degree


class Shear(Conservative):
    """−strength L_z, with L_z = −i (x ∂_y − y ∂_x). Its flow is a rotation, which is three shears."""

    def __init__(self, grid: Grid, components: Components, strength: Coefficient) -> None:
        super().__init__(grid, components, strength)
        self.bases = [Fourier(n, h) for n, h in zip(grid.points[:2], grid.spacing, strict=False)]
        self._momenta = [basis.multiplier(basis.derivative) for basis in self.bases]

    def add_to(self, state: Wave, out: Array) -> None:
        layout = self.grid.layout
        part = aligned_empty(self.grid.local_shape, complex)
        x, y = self.grid.coordinates[:2]
        for psi, target in zip(self.grid.split(state.psi), self.grid.split(out), strict=True):
            for axis, (basis, arm) in enumerate(zip(self.bases, (-y, x), strict=True)):
                for lines in layout.lines(psi, axis, basis, into=(part, layout)):
                    self._momenta[axis](lines)
                part *= -self.strength(state.time) * arm
                target += part

    def expectations(self, state: Wave, spectra: Sequence[Spectra]) -> Array:
        return np.array([-self.strength(state.time) * each.angular_momentum for each in spectra])


class Translation(Conservative):
    """−strength·p, with a strength for each axis. Its flow shifts ψ, along with that of the kinetic term."""

    def add_to(self, state: Wave, out: Array) -> None:
        grid = self.grid
        part = aligned_empty(self.grid.local_shape, complex)
        speeds = self.strength(state.time)
        for axis in np.flatnonzero(speeds).tolist():
            basis = Fourier(grid.points[axis], grid.spacing[axis])
            multiply = basis.multiplier(-speeds[axis] * basis.derivative)
            for psi, target in zip(grid.split(state.psi), grid.split(out), strict=True):
                for lines in grid.layout.lines(psi, axis, basis, into=(part, grid.layout)):
                    multiply(lines)
                target += part

    def expectations(self, state: Wave, spectra: Sequence[Spectra]) -> Array:
        waves = [Fourier(n, h).derivative for n, h in zip(self.grid.points, self.grid.spacing, strict=True)]
        momenta = [[(k * masses).sum() for k, masses in zip(waves, each.masses, strict=True)] for each in spectra]
        return np.asarray(-(np.array(momenta) * self.strength(state.time)).sum(axis=1))


class Mixing(Conservative):
    """Σ_k strength_jk ψ_k, for a Hermitian matrix that is the same at every point."""

    couples = True
    strength: Matrix

    def joins(self) -> Array:
        """Which pairs of components it joins, now or at some time."""
        return np.asarray(self.strength.couples)

    def links(self) -> Array:
        """A matrix at t = 0 that joins the same components, with the phases that a state is likely to feel."""
        return np.asarray(self.strength(0.0))

    def lowest_level(self) -> float:
        """No eigenvalue at t = 0 is lower."""
        return float(np.linalg.eigvalsh(self.strength(0.0))[0])

    def add_to(self, state: Wave, out: Array) -> None:
        matrix = self.strength(state.time)
        matrix = matrix if np.iscomplexobj(out) else matrix.real.copy()
        psi, target = (field.reshape(len(matrix), -1) for field in (state.psi, out))
        loops.add_mixture(target, matrix, psi, 0, psi.shape[1])

    def expectations(self, state: Wave, spectra: Sequence[Spectra]) -> Array:
        matrix = self.strength(state.time)
        parts = self.grid.split(state.psi)
        totals = np.zeros(self.components.count)
        for rows in self.grid.layout.slabs:
            for j, k in np.argwhere(matrix):
                totals[j] += (matrix[j, k] * (parts[j][rows].conj() * parts[k][rows]).sum()).real
        return np.asarray(self.grid.total(totals) * self.grid.cell_volume)


class Dissipation(Operator, ABC):
    """It takes mass away at each point, and leaves the phase alone."""

    # Whether it is meant to keep waves from the edge of the box.
    shields_the_edge = False

    @abstractmethod
    def damp(self, state: Wave, duration: float, components: Sequence[int], rows: slice) -> None:
        """Apply its exact flow, with its inputs at the state's time, to one slab of these components."""

    @abstractmethod
    def has_gain(self, time: float) -> bool:
        """Whether it adds mass somewhere. Collective."""

    def largest_rate(self, time: float) -> float:
        """Of its part that is linear in ψ. Collective."""
        return 0.0
