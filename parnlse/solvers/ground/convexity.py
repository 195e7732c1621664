"""What an equation tells about its minima before any is found."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from math import pi

import numpy as np

from ...arrays import Array
from ...hamiltonian import Hamiltonian
from ...terms import Traits
from .constraint import Coupling


def _interactions(hamiltonian: Hamiltonian) -> list[Array]:
    """The matrices between the densities for the two most unlike waves."""
    pairs = [traits.pair for traits in hamiltonian.traits if traits.pair]
    zero = np.zeros((hamiltonian.components.count,) * 2)
    return [sum((pair[index] for pair in pairs), zero) for index in range(2)]


def is_repulsive(traits: Sequence[Traits]) -> bool:
    """Whether each term is convex on its own. Unlike the functions below, it needs no grid."""
    matrices = [matrix for each in traits for matrix in each.pair or ()]
    are_positive = all(np.linalg.eigvalsh(matrix)[0] >= -1e-13 * np.abs(matrix).max() for matrix in matrices)
    return are_positive and all(each.is_convex and each.steepness >= 0 for each in traits)


def _is_unstable(hamiltonian: Hamiltonian) -> bool:
    """Whether some wave in the densities lowers the interactions' energy."""
    return any(np.linalg.eigvalsh(matrix)[0] < -1e-13 * np.abs(matrix).max() for matrix in _interactions(hamiltonian))


def steepness(hamiltonian: Hamiltonian) -> float:
    """The strength of the local repulsions that outgrow every pair interaction."""
    return sum(traits.steepness for traits in hamiltonian.traits)


def attracts(hamiltonian: Hamiltonian) -> bool:
    if steepness(hamiltonian) < 0 or any(traits.may_attract for traits in hamiltonian.traits):
        return True
    return _is_unstable(hamiltonian) and np.min(_interactions(hamiltonian)) < 0


def separates(hamiltonian: Hamiltonian) -> bool:
    """Whether the components may form domains."""
    repel = any(np.triu(matrix, 1).max() > 0 for matrix in _interactions(hamiltonian))
    is_unknown = hamiltonian.components.count > 1 and any(traits.may_attract for traits in hamiltonian.traits)
    return is_unknown or (repel and _is_unstable(hamiltonian)) or Coupling.of(hamiltonian).is_frustrated


def has_one_minimum(hamiltonian: Hamiltonian) -> bool:
    """Whether the energy is known to be convex in the densities."""
    return all(traits.is_convex for traits in hamiltonian.traits) and not (
        attracts(hamiltonian) or separates(hamiltonian)
    )


def forms_patterns(hamiltonian: Hamiltonian) -> bool:
    """Whether attraction competes with a repulsion of longer range, so that a state may break into droplets."""
    return any(traits.sets_a_wavelength for traits in hamiltonian.traits) and attracts(hamiltonian)


def may_collapse(hamiltonian: Hamiltonian) -> bool:
    """Whether the energy may have no lower bound."""
    if hamiltonian.grid.dimension == 1:
        return False
    return steepness(hamiltonian) < 0 or (
        steepness(hamiltonian) == 0 and any(traits.may_collapse for traits in hamiltonian.traits)
    )


def mean_trap(hamiltonian: Hamiltonian) -> Array:
    """The mean of the components' V at t = 0, as a new array. Where that is flat, an interaction may act as a trap."""
    grid, potential = hamiltonian.grid, hamiltonian.external_potential()
    if hamiltonian.other_fields and all(grid.minimum(v.min()) == grid.maximum(v.max()) for v in grid.split(potential)):
        for landscape in hamiltonian.landscapes():
            potential += landscape
    return np.asarray(potential.mean(axis=0)) if hamiltonian.components.names else potential


@dataclass(frozen=True)
class Well:
    position: list[float]
    widths: list[float]  # of its harmonic oscillator


def wells(hamiltonian: Hamiltonian, most: int) -> list[Well]:
    """The most promising local minima of the mean V and each component's, or none if there is one. Collective."""
    each, lists = (
        hamiltonian.grid.split(hamiltonian.external_potential()),
        [_wells_of(hamiltonian, mean_trap(hamiltonian), most)],
    )
    if any(hamiltonian.grid.largest(part - each[0]) for part in each[1:]):
        lists += [_wells_of(hamiltonian, part, most) for part in each]
    lists += [_wells_of(hamiltonian, landscape, most) for landscape in hamiltonian.landscapes()]
    found = {tuple(well.position): well for rank in zip_longest(*lists) for well in rank if well}
    return list(found.values())[:most] if len(found) > 1 else []


def _wells_of(hamiltonian: Hamiltonian, potential: Array, most: int) -> list[Well]:
    """It destroys the potential."""
    grid = hamiltonian.grid
    lowest = grid.minimum(potential.min())
    if grid.maximum(potential.max()) == lowest:
        return []
    # A trace of a blurred V gives a flat bottom one lowest point, in its middle.
    blurred, top = potential - lowest, hamiltonian.kinetic.largest
    box = (pi / max(grid.half_width)) ** 2 / 2
    np.minimum(blurred, top, out=blurred)
    hamiltonian.kinetic.apply(
        blurred, blurred, lambda kinetic: np.exp(-30 * grid.dimension * kinetic / top) / (1 + kinetic / box)
    )
    potential -= lowest
    potential += 1e-9 * blurred
    del blurred
    is_minimum = np.ones(potential.shape, bool)
    for axis, n in enumerate(grid.points):
        is_minimum &= grid.layout.mapped(potential, axis, n, _rise)[0] > 0
    places = np.nonzero(is_minimum)
    rises = [grid.layout.mapped(potential, axis, n, _rise)[0][places] for axis, n in enumerate(grid.points)]
    frequencies = np.sqrt(rises) / np.reshape(grid.spacing, (-1, 1))
    positions = np.array([x.ravel()[index] for x, index in zip(grid.coordinates, places, strict=True)])
    # A state in a well has a zero-point energy, of which attraction takes some away. Equal wells go by position.
    levels = [float(f"{level:.6g}") for level in potential[places] + frequencies.sum(axis=0) / 4]
    mine = sorted(zip(levels, positions.T.tolist(), frequencies.T.tolist(), strict=True))[:most]
    mass = max(hamiltonian.components.particle_masses)
    found = sorted(well for some in grid.comm.allgather(mine) for well in some)[:most]
    return [Well(position, [w**-0.5 * mass**-0.25 for w in omegas]) for _, position, omegas in found]


def _rise(lines: Array) -> Array:
    """The second difference at each local minimum of the lines, and else zero. A level line has one, mid-way."""
    before, after = np.roll(lines, 1, axis=1) - lines, np.roll(lines, -1, axis=1) - lines
    is_level = np.ptp(lines, axis=1) <= 1e-12 * lines.max(axis=1)
    rise = np.where((before > 0) & (after >= 0) & ~is_level[:, None], before + after, 0)
    rise[:, lines.shape[1] // 2] += 1e-200 * is_level
    return rise
