"""Noise in a state: how much a healthy run has, and what a cutoff asks of the mesh. Everything here is collective."""

from collections.abc import Sequence
from dataclasses import replace
from math import pi, prod

import numpy as np

from ..arrays import AXES, Array
from ..operators import Wave
from ..operators.low_waves import LowWaves
from .dispersion import reach_of_a_cutoff
from .hamiltonian import Hamiltonian
from .health import ABSORBED_EDGE_DENSITY
from .observables import Measurement
from .tails import fast_points

# The largest of many random densities is below this multiple of their mean.
FLUCTUATION = 30.0


def particles_in(hamiltonian: Hamiltonian) -> float:
    """Return the number of particles in a mass of 1."""
    return hamiltonian.grid.units.particles if hamiltonian.grid.units else 1.0


def time_scale_of(hamiltonian: Hamiltonian) -> float:
    """Estimate the time in which the longest wave along the first axis turns."""
    return hamiltonian.components.particle_masses[0] * hamiltonian.grid.half_width[0] ** 2


def thermal_mass(hamiltonian: Hamiltonian, state: Wave, waves: Sequence[LowWaves]) -> float:
    """Return the mass of a component, if the whole box were as full as the reservoir makes its lowest free face."""
    grid = hamiltonian.grid
    reservoir = hamiltonian.reservoir
    assert reservoir
    is_face = np.zeros(grid.local_shape, bool)
    for x, axis, kind in zip(grid.coordinates, grid.axes, grid.boundary, strict=True):
        is_face |= ((x == axis[0]) | (x == axis[-1])) & (kind == "free")
    lowest = grid.lowest(np.where(is_face, hamiltonian.external_potential(state.time), np.inf))
    gap = lowest - reservoir("chemical_potential", state.time)
    if gap <= 0:  # the condensate itself reaches it
        return 0.0
    particles = max(grid.total((1 / (each.energies - each.least_energy + gap)).sum()) for each in waves)
    return float(reservoir("temperature", state.time) * particles / particles_in(hamiltonian))


def without_noise(hamiltonian: Hamiltonian, now: Measurement, noise: float) -> Measurement:
    """Return the measurement without the edges and tails that a cutoff, or this mass of noise, explains.

    The mass is that in one component.
    """
    names = hamiltonian.components.names
    values = now.observables

    def of_each_component(key: str) -> Array:
        keys = [f"{key}_{name}" for name in names] if names else [key]
        return np.array([values[each] for each in keys])[:, None]

    peaks = of_each_component("peak_density")
    masses = of_each_component("mass")
    is_noise = now.edges * peaks < FLUCTUATION * noise / prod(2 * side for side in hamiltonian.grid.half_width)
    if hamiltonian.reservoir and hamiltonian.reservoir.cutoff:  # a sharp cutoff rings all through the box
        is_noise |= now.edges < ABSORBED_EDGE_DENSITY
        return replace(now, edges=np.where(is_noise, 0, now.edges), tails=0 * now.tails)
    tails: Array = np.where(now.tails * masses < noise, 0, now.tails)
    return replace(now, edges=np.where(is_noise, 0, now.edges), tails=tails)


def coarse_mesh(hamiltonian: Hamiltonian, key: str, energy: float, *, is_exact: bool) -> str:
    """Return the warning if the mesh lacks waves up to this energy, or if `is_exact` and their products are aliased."""
    grid = hamiltonian.grid
    factor = 2 if is_exact and hamiltonian.interactions else 1
    needed = factor * reach_of_a_cutoff(hamiltonian.kinetic, energy) * 2 * np.array(grid.half_width) / pi
    axes = [name for name, n, least in zip(AXES, grid.points, needed, strict=False) if n < least * (1 - 1e-9)]
    if not axes:
        return ""
    points = [max(n, fast_points(1.04 * least)) for n, least in zip(grid.points, needed, strict=True)]
    reach = "twice its wavenumber, or the interactions are aliased" if factor == 2 else "its wavenumber"
    return (
        f"the mesh is too coarse along {' and '.join(axes)} for {key} = {energy:g}: it must reach {reach}. Increase "
        f"grid.points to {points}, or lower that energy"
    )
