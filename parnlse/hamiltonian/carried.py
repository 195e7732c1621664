"""What the carrier of a comoving grid adds to the observables of the envelope. Everything here is collective."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..operators.transform import Spectra
from .hamiltonian import Hamiltonian


class Carried(NamedTuple):
    centre: Array  # of the grid
    # The others have an entry for each component.
    kinetic_energies: Array
    momenta: Array  # indexed [component, axis]
    angular_momenta: Array


def carried(hamiltonian: Hamiltonian, parts: Sequence[Array], spectra: Sequence[Spectra], time: float) -> Carried:
    """Return what must be added. The Hamiltonian's grid must have the lengths of that time."""
    grid = hamiltonian.grid
    count = len(parts)
    sums = Carried(np.zeros(grid.dimension), np.zeros(count), np.zeros((count, grid.dimension)), np.zeros(count))
    carrier = hamiltonian.carrier(time)
    if not carrier:
        return sums
    sums.centre[:] = carrier.centre
    places = [centre + y for centre, y in zip(carrier.centre, grid.coordinates, strict=True)]
    flows = [carrier.flow(axis, x) for axis, x in enumerate(places)]
    has_a_plane = grid.dimension > 1 and "walls" not in hamiltonian.boundary[:2]
    for j, (psi, mass) in enumerate(zip(parts, carrier.particle_mass, strict=True)):
        density = psi.real**2 + psi.imag**2
        for axis, flow in enumerate(flows):
            if carrier.velocity[axis] or carrier.expansion_rate[axis]:
                current = (psi.conj() * hamiltonian.transform.momentum(psi, axis)).real
                sums.kinetic_energies[j] += grid.integrate(flow * (current + mass / 2 * flow * density))
                sums.momenta[j, axis] = mass * grid.integrate(flow * density)
        if has_a_plane:
            bases = hamiltonian.transform.bases
            along_x, along_y = (bases[axis].derivative @ spectra[j].masses[axis] for axis in (0, 1))
            sums.angular_momenta[j] = mass * grid.integrate(density * (places[0] * flows[1] - places[1] * flows[0]))
            sums.angular_momenta[j] += carrier.centre[0] * along_y - carrier.centre[1] * along_x
    return sums
