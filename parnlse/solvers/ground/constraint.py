"""The constraint of a ground state: a fixed mass for each group of components that the Rabi matrix joins."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isfinite, sqrt
from numbers import Real

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...grid import Grid
from ...hamiltonian import Hamiltonian
from ...numerics import loops
from ...operators.components import one_each

Masses = float | Sequence[float] | None


def add_multiple(target: Array, factor: float, source: Array) -> None:
    """target += factor × source, for two contiguous blocks of one type."""
    loops.add_multiple(target.ravel().view(float), factor, source.ravel().view(float))


def peak(grid: Grid, values: Array) -> float:
    """The largest modulus in a finite, contiguous field. Collective."""
    return grid.maximum(loops.peak(values.ravel()))


@dataclass(frozen=True)
class Coupling:
    """What the Rabi matrix does to a ground state."""

    groups: list[list[int]]
    phases: Array  # of the components, with which each coupling lowers the energy most; a group's first is 1
    is_frustrated: bool  # whether no phases do that for all couplings at once

    @classmethod
    def of(cls, hamiltonian: Hamiltonian) -> "Coupling":
        """Collective."""
        mixing = np.zeros((hamiltonian.components.count,) * 2)
        groups = list[list[int]]()
        for operator in hamiltonian.mixings:
            mixing = mixing + operator.links()
        links = mixing - np.diag(mixing.diagonal())
        phases = np.zeros(len(mixing), complex)
        for first in range(len(mixing)):
            if not phases[first]:
                groups.append([first])
                phases[first] = 1
                for j in groups[-1]:
                    for k in np.flatnonzero((links[j] != 0) & (phases == 0)):
                        phases[k] = -phases[j] * np.conj(links[j, k]) / abs(links[j, k])
                        groups[-1].append(int(k))
        is_content = np.allclose(phases.conj()[:, None] * links * phases, -np.abs(links), rtol=1e-12, atol=0)
        is_content = is_content and not hamiltonian.local_mixings  # whose phases may differ from place to place
        return cls(groups, phases if phases.imag.any() or not is_content else phases.real, not is_content)


class MassConstraint:
    """The states with the wanted masses. The minimisers know the constraint through this class alone.

    `mass` has one entry for each component, or is the total where all are joined. By default each group has mass 1.
    A group with the mass 0 stays empty. Methods are collective.
    """

    def __init__(self, hamiltonian: Hamiltonian, mass: Masses) -> None:
        self.grid = hamiltonian.grid
        self._components = hamiltonian.components
        self.coupling = Coupling.of(hamiltonian)
        groups = self.coupling.groups
        names = hamiltonian.components.names
        if isinstance(mass, Real) and len(groups) > 1:
            apart = " and ".join(names[group[0]] for group in groups[:2])
            raise InputError(f"mass needs one entry for each component, since no Rabi coupling joins {apart}")
        if mass is None or isinstance(mass, Real):
            masses = [1.0 if mass is None else float(mass)] * len(groups)
        else:
            each = one_each("mass", mass, names)
            is_valid = all(isinstance(value, Real) and float(value) >= 0 for value in each)
            masses = [float(sum(each[j] for j in group)) if is_valid else 0.0 for group in groups]
        self.mass = sum(masses)
        if not (isfinite(self.mass) and self.mass > 0):
            raise InputError(f"mass must be positive, not {mass}")
        # Those that are not empty, and their masses.
        self.groups = [group for group, value in zip(groups, masses, strict=True) if value]
        self.masses = [value for value in masses if value]
        self.empty = [j for group in groups if group not in self.groups for j in group]
        self.is_complex = hamiltonian.has_a_moving_frame or np.iscomplexobj(self.coupling.phases)
        self._resting_phase = hamiltonian.resting_phase

    def on(self, hamiltonian: Hamiltonian) -> "MassConstraint":
        """The same masses, on the grid of another Hamiltonian of the same equation."""
        return MassConstraint(hamiltonian, self.times(1.0))

    def times(self, factor: float) -> Masses:
        """Its masses as a user gives them, multiplied by a factor."""
        each = [0.0] * self._components.count
        for group, mass in zip(self.groups, self.masses, strict=True):
            each[group[0]] = factor * mass
        return each if self._components.names else each[0]

    def rescale(self, psi: Array) -> None:
        """Move psi onto the sphere."""
        parts = self.grid.split(psi)
        for j in self.empty:
            parts[j][...] = 0
        for group, wanted in zip(self.groups, self.masses, strict=True):
            mass = sum(self.grid.inner(parts[j], parts[j]) for j in group)
            if not (isfinite(mass) and mass > 0):
                whose = self._components.label(group[0])
                raise InputError(f"the initial wave function{whose} is zero on the whole grid, or its mass overflows")
            for j in group:
                parts[j] *= sqrt(wanted / mass)

    def project(self, psi: Array, vector: Array) -> list[float]:
        """Make `vector` tangent at psi, and return the multiple of each component that it lost."""
        parts = self.grid.split(psi)
        others = self.grid.split(vector)
        multiples = [0.0] * self._components.count
        for group, mass in zip(self.groups, self.masses, strict=True):
            multiple = sum(self.grid.inner(parts[j], others[j]) for j in group) / mass
            for j in group:
                add_multiple(others[j], -multiple, parts[j])
                multiples[j] = multiple
        return multiples

    def total(self, values: Sequence[float]) -> float:
        """The sum over the groups of their masses times the value that their components share."""
        return sum(mass * values[group[0]] for group, mass in zip(self.groups, self.masses, strict=True))

    def peaks(self, field: Array) -> list[float]:
        """The largest modulus in each group."""
        parts = self.grid.split(field)
        return [max(peak(self.grid, parts[j]) for j in group) for group in self.groups]

    def dressed(self, moduli: Array) -> Array:
        """A state on the sphere, from a real profile for all components or for each."""
        psi = moduli * self._components.column(self.coupling.phases.astype(complex if self.is_complex else float))
        psi *= self._resting_phase()
        self.rescale(psi)
        return np.asarray(psi)
