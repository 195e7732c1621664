"""An approximate inverse of the Hessian for changes of the density, where the nonlocal interaction is stiff.

Dipoles make a wave along their direction far stiffer than one across it, which no potential can express. So where the
density is high, this takes the inverse for a uniform gas, and elsewhere the usual preconditioner.
"""

import numpy as np

from ...arrays import Array, squared_norm
from ...hamiltonian import Hamiltonian
from ...numerics.parallel.filter import Filter, Modes
from ...operators import Wave
from ..preconditioner import Preconditioner

# The bulk begins at the first share of the peak density, and the uniform gas has the second.
EDGE = 0.03
TYPICAL = 0.3
# No wave counts as softer than this share of the local repulsion, whose response is this multiple of its potential.
SOFTEST = 0.12
RESPONSE = 1.15


class BulkPreconditioner:
    """A blend of the inverse for a uniform gas and the `usual` preconditioner. Collective."""

    def __init__(self, hamiltonian: Hamiltonian, state: Wave, usual: Preconditioner) -> None:
        grid = hamiltonian.grid
        operator = hamiltonian.nonlocal_operator
        self._usual = usual
        self._grid = grid
        assert operator
        peak = grid.largest(state.psi) ** 2
        repulsion = max(grid.highest(hamiltonian.local_potential(state)), 0.0)

        def symbol(modes: Modes) -> Array:
            kinetic = squared_norm(modes.wavenumbers) / 2 / hamiltonian.components.particle_masses[0]
            stiffness = RESPONSE * repulsion + peak * operator.symbol(modes.wavenumbers)
            return np.asarray(1 / (usual.alpha + kinetic + 2 * TYPICAL * np.maximum(stiffness, SOFTEST * repulsion)))

        self._filter = Filter(grid.layout, hamiltonian.transform.bases, symbol, even=False)
        share = state.psi**2 / (state.psi**2 + EDGE * peak)
        self._inside = np.sqrt(share)
        self._outside = np.sqrt(1 - share)

    @staticmethod
    def suits(hamiltonian: Hamiltonian) -> bool:
        operator = hamiltonian.nonlocal_operator
        if not (operator and hamiltonian.feels_nonlocal_potential):
            return False
        is_stiff = bool(hamiltonian.term_of(operator).is_stiff)
        return is_stiff and hamiltonian.components.count == 1 and hamiltonian.has_only_potentials

    def __call__(self, change: Array) -> None:
        """Precondition a real change, in place."""
        bulk = self._inside * change
        (part,) = self._grid.split(bulk)
        self._filter(part, part)
        bulk *= self._inside
        change *= self._outside
        self._usual(change)
        change *= self._outside
        change += bulk
