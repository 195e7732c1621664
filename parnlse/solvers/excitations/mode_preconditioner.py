"""An approximate inverse of the Hessian, for the eigensolver. Everything here is collective."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...arrays import Array
from ...hamiltonian import Hamiltonian
from ..ground.constraint import MassConstraint
from ..ground.minimiser import Point
from ..preconditioner import Preconditioner
from .bulk_preconditioner import BulkPreconditioner

# Phonons are preconditioned where the density is above about this share of its peak.
BULK = 0.05


class ModePreconditioner:
    """The preconditioner for each sector of the Hessian.

    `sizes` are the rms sizes of the state. `bulk` has its phase, and a modulus that is 1 inside it.
    """

    def __init__(
        self, hamiltonian: Hamiltonian, point: Point, constraint: MassConstraint, sizes: Sequence[float]
    ) -> None:
        grid = hamiltonian.grid
        psi = point.state.psi
        self._dispersion = hamiltonian.free_dispersion
        self._is_real = not np.iscomplexobj(psi)
        inverse = partial(Preconditioner, hamiltonian, point.state, point.levels, point.scale, constraint.groups)
        self._inverse = inverse(of_density=False)
        usual = inverse(of_density=True) if self._is_real else self._inverse
        has_a_bulk = self._is_real and BulkPreconditioner.suits(hamiltonian)
        self._inverse_for_density = BulkPreconditioner(hamiltonian, point.state, usual) if has_a_bulk else usual

        # A strong coupling leaves a group only its common phase to bend.
        mixing = hamiltonian.uniform_matrix(0.0)
        is_coupled_otherwise = bool(hamiltonian.spin_interactions) or not hamiltonian.dispersion.is_free
        self._locked = []
        for group in constraint.groups:
            if len(group) < 2:
                continue
            lowest, second, *_ = np.linalg.eigvalsh(mixing[np.ix_(group, group)])
            if is_coupled_otherwise or second - lowest > self._inverse.alpha:
                self._locked.append(group)
        densities = self._summed_in_locked_groups(np.abs(psi) ** 2)
        floors = hamiltonian.components.column([BULK * grid.largest(part) or 1.0 for part in grid.split(densities)])
        self.bulk = psi / np.sqrt(densities + floors)
        # A phase bends as a free particle's does, with the mass that the dispersion gives to the state's own waves.
        squared_size = sum(size**2 for size in sizes)
        wavenumber = squared_size**-0.5
        self._lightness = hamiltonian.free_dispersion.heaviest(wavenumber) / hamiltonian.dispersion.heaviest(wavenumber)
        self._slowest = min(self._lightness / squared_size, self._inverse.alpha)

    def _summed_in_locked_groups(self, field: Array) -> Array:
        """Give each component of a locked group the group's sum, in place."""
        for group in self._locked:
            field[group] = field[group].sum(axis=0)
        return field

    def _softness_of_a_phase(self, free_energy: Array) -> Array:
        energy = self._lightness * free_energy
        return np.asarray(1 / (self._slowest + energy) - 1 / (self._inverse.alpha + energy))

    def __call__(self, sector: int, change: Array) -> None:
        """Work in place. A slow change of the phase meets no interaction, so it is far softer than any other."""
        if self._is_real and sector == 0:
            self._inverse_for_density(change)
            return
        phase = self.bulk * change if self._is_real else (self.bulk.conj() * change).imag.copy()
        phase = self._summed_in_locked_groups(phase)
        self._dispersion.apply_function(phase, phase, self._softness_of_a_phase)
        self._inverse(change)
        change += self.bulk * (phase if self._is_real else 1j * phase)
