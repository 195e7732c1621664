"""The centre and the rms size along periodic axes, between the points too. Everything here is collective.

There x jumps across the faces, so a sum over the points is right only to about a cell.
"""

import numpy as np

from ..arrays import AXES, Array, along
from .hamiltonian import Hamiltonian


def _series_of_powers(half_width: float, points: int) -> tuple[Array, Array]:
    """Return the values of x and x² on a ring, without the waves that its mesh does not hold."""
    k = np.pi / half_width * np.arange(1, points // 2 + 1)
    first = np.fft.irfft(np.append(0, 1j / k), points, norm="forward")
    second = np.fft.irfft(np.append(half_width**2 / 3, 2 / k**2), points, norm="forward")
    return first, second


def ring_moments(hamiltonian: Hamiltonian, psi: Array) -> dict[str, float]:
    """Return those observables, of all components together and of each."""
    grid = hamiltonian.grid
    axes = [axis for axis, kind in enumerate(hamiltonian.boundary) if kind == "periodic"]
    if not axes:
        return {}
    densities = [part.real**2 + part.imag**2 for part in grid.split(psi)]
    masses = np.array([grid.integrate(density) for density in densities])
    owners = {"": list(range(len(densities)))}
    owners |= {f"_{name}": [j] for j, name in enumerate(hamiltonian.components.names)}
    values = {}
    for axis in axes:
        series = _series_of_powers(grid.half_width[axis], grid.points[axis])
        weights = [along(each[grid.local_slices[axis]], axis, grid.dimension) for each in series]
        integrals = np.array([[grid.integrate(each * density) for each in weights] for density in densities])
        for suffix, own in owners.items():
            centre, square = integrals[own].sum(axis=0) / max(masses[own].sum(), 1e-300)
            values[f"centre_{AXES[axis]}{suffix}"] = float(centre)
            values[f"rms_{AXES[axis]}{suffix}"] = float(np.sqrt(max(square, 0)))
    return values
