"""Lowering the density of a state, while it keeps its mass, its place and its symmetry."""

from functools import partial
from math import sqrt

import numpy as np

from ...arrays import Array
from ...hamiltonian import Hamiltonian
from .constraint import MassConstraint, peak


def spread(hamiltonian: Hamiltonian, psi: Array, constraint: MassConstraint) -> None:
    """Let psi diffuse in place, until its peak density has halved or it has crossed the box. Collective."""
    grid = hamiltonian.grid
    wanted_peak = peak(grid, psi) / sqrt(2)
    duration = 1 / hamiltonian.free_dispersion.largest
    crossing_time = max(hamiltonian.components.particle_masses) * max(grid.half_width) ** 2
    while peak(grid, psi) > wanted_peak and duration < crossing_time:
        hamiltonian.free_dispersion.apply_function(psi, psi, partial(_decay, duration))
        constraint.rescale(hamiltonian.clear_walls(psi))
        duration *= 2


def _decay(duration: float, kinetic_energy: Array) -> Array:
    return np.asarray(np.exp(-duration * kinetic_energy))
