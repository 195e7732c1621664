"""What a lattice asks of a free box. Everything here is collective.

A state tunnels only into whole sites. So in a box that cuts the next site off, its tail ends early, and it does so in
any smaller box too.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...arrays import Array
from ...hamiltonian import Hamiltonian
from ...hamiltonian.tails import MOST_CHANGE
from ...operators import Wave
from .ceiling import energy_level
from .misfits import fields_of
from .moving import shape_of
from .prediction import wavenumbers_of

# A state can reach a dip that lies so high, and feels one so deep, in units of the mesh's largest kinetic energy.
HIGHEST_DIP = 1 / 8
SHALLOWEST_DIP = 1e-3


def room_for_sites(hamiltonian: Hamiltonian, is_fixed: Sequence[bool], state: Wave) -> Array:
    """Return for each axis the factor by which the box must grow to hold the next whole site on each side, or 1."""
    grid = hamiltonian.grid
    fields = [field for operator, _, field in fields_of(hamiltonian) if operator.is_trap]
    room = np.ones(grid.dimension)
    if all(is_fixed) or not fields:
        return room
    energies = hamiltonian.dispersion.largest_energies(wavenumbers_of(shape_of(hamiltonian)))
    highest = energy_level(hamiltonian, state) + HIGHEST_DIP * energies.sum()
    for axis in np.flatnonzero(np.logical_not(is_fixed)).tolist():
        places = list(grid.coordinates)
        places[axis] = MOST_CHANGE * places[axis]
        count = partial(_sites_in_an_outer_quarter, highest, SHALLOWEST_DIP * energies[axis])
        for field in fields:
            potential = np.nan_to_num(field.anywhere.bind(places)(state.time).real.astype(float), nan=np.inf)
            sites = grid.highest(grid.layout.mapped(potential, axis, 1, count)[0])
            if sites:
                room[axis] = max(room[axis], min(1 + 2 / sites, MOST_CHANGE))
    return room


def _sites_in_an_outer_quarter(highest: float, least_depth: float, lines: Array) -> Array:
    """Count the low minima of each line that have a rim on both sides, and take the end that has more."""
    rims = np.minimum(np.maximum.accumulate(lines, axis=1), np.maximum.accumulate(lines[:, ::-1], axis=1)[:, ::-1])
    is_a_minimum = (lines < np.roll(lines, 1, axis=1)) & (lines <= np.roll(lines, -1, axis=1))
    is_a_site = is_a_minimum & (lines < np.minimum(highest, rims - least_depth))
    left, _, _, right = (part.sum(axis=1, keepdims=True) for part in np.array_split(is_a_site, 4, axis=1))
    return np.asarray(np.maximum(left, right), float)


def seams(hamiltonian: Hamiltonian, is_fixed: Sequence[bool], state: Wave, wavenumbers: Array) -> tuple[float, ...]:
    """Return the height of a barrier on the faces of each axis, or () if none needs one.

    Where a lattice meets itself across the faces of a free box, it may form a deeper well than any of its own.
    A stationary state would fall into that. So those faces get a barrier, as high as that mesh's shortest wave.
    """
    if not any(operator.is_trap for operator, _, _ in fields_of(hamiltonian)):
        return ()
    grid = hamiltonian.grid
    potential = hamiltonian.external_potential()
    energies = hamiltonian.dispersion.largest_energies(wavenumbers)
    is_low = potential < energy_level(hamiltonian, state) + HIGHEST_DIP * energies.sum()
    heights = []
    for axis, x in enumerate(grid.coordinates):
        dips = grid.layout.mapped(potential, axis, grid.points[axis], _dips)[0]
        depth = grid.highest(dips * is_low * (np.abs(x) > grid.half_width[axis] / 2))
        needs_a_barrier = depth > SHALLOWEST_DIP * energies[axis] and not is_fixed[axis]
        heights.append(float(energies[axis]) if needs_a_barrier else 0.0)
    return tuple(heights) if any(heights) else ()


def _dips(lines: Array) -> Array:
    """Return how far each point lies below the highest one between it and the middle of its line."""
    middle = lines.shape[1] // 2
    left = np.maximum.accumulate(lines[:, middle::-1], axis=1)[:, :0:-1]
    return np.asarray(np.hstack([left, np.maximum.accumulate(lines[:, middle:], axis=1)]) - lines)
