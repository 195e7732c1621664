"""Smooth first guesses that fit a problem. Everything here is collective."""

from collections.abc import Sequence
from math import inf, log

import numpy as np

from ...arrays import Array
from ...errors import DensityOutOfRange
from ...grid import Grid
from ...hamiltonian import Hamiltonian
from ...initial.shapes import mean_position, offsets
from .constraint import MassConstraint
from .convexity import attracts, mean_trap, steepness
from .minimiser import evaluate

WIDTH_STEP = 1.25
LEVEL_STEP = 2.0


def guess(hamiltonian: Hamiltonian, constraint: MassConstraint) -> Array:
    """The one with the symmetry of the trap."""
    if not attracts(hamiltonian):
        return cloud(hamiltonian, constraint)
    centre = bottom_of_trap(hamiltonian)
    return gaussian(hamiltonian, centre, best_widths(hamiltonian, centre, constraint), constraint)


def _trial_energy(hamiltonian: Hamiltonian, psi: Array, constraint: MassConstraint) -> float:
    try:
        return evaluate(hamiltonian, psi, constraint).energy
    except DensityOutOfRange:
        return inf


def cloud(hamiltonian: Hamiltonian, constraint: MassConstraint, *, with_vortices: bool = False) -> Array:
    """It fills every well up to the level that gives the least energy, and is nowhere zero."""
    grid = hamiltonian.grid
    centrifugal = hamiltonian.centrifugal_potential() if with_vortices else 0.0
    height = hamiltonian.external_potential() - centrifugal
    for part in grid.split(height):
        part -= grid.minimum(part.min())

    def filled(level: float) -> tuple[float, Array]:
        psi = constraint.dressed(hamiltonian.clear_walls((1 + np.minimum(height / level, 1e10) ** 2) ** -2.0))
        gain = grid.integrate(centrifugal * np.abs(psi) ** 2) if with_vortices else 0.0
        return _trial_energy(hamiltonian, psi, constraint) - gain, psi

    # Above the mesh's largest kinetic energy, a potential is as good as a wall.
    level = min(grid.maximum(height.max()), 100 * hamiltonian.kinetic.largest) or 1.0
    energy, psi = filled(level)
    while True:
        level /= LEVEL_STEP
        lower, narrower = filled(level)
        if not lower < energy - 1e-9 * abs(energy):
            return psi
        energy, psi = lower, narrower


def bottom_of_trap(hamiltonian: Hamiltonian) -> list[float]:
    """The mean position of the lowest points of V."""
    potential = mean_trap(hamiltonian)
    lowest = hamiltonian.grid.minimum(potential.min())
    return mean_position(hamiltonian.grid, potential <= lowest + 1e-9 * abs(lowest))


def gaussian(
    hamiltonian: Hamiltonian, centre: Sequence[float], widths: Sequence[float], constraint: MassConstraint
) -> Array:
    psi = np.ones(())
    for x, width in zip(offsets(hamiltonian.grid, centre), widths, strict=True):
        # The floor keeps subnormal numbers, which are slow, out of the transforms.
        psi = psi * np.exp(-np.minimum((x / width) ** 2 / 2, 100))
    return constraint.dressed(hamiltonian.clear_walls(psi))


def best_widths(hamiltonian: Hamiltonian, centre: Sequence[float], constraint: MassConstraint) -> list[float]:
    """Walk downhill in small steps from a wide Gaussian.

    An attractive problem may be unbounded below. Its wanted state is then the first minimum on this way.
    With a repulsive Lee–Huang–Yang term it is bounded, but a self-bound droplet lies behind a barrier, so the
    walk starts from the best of a coarse scan.
    """
    grid = hamiltonian.grid
    energies: dict[tuple[int, ...], float] = {}

    def widths(levels: Sequence[int]) -> list[float]:
        return [side / 3 / WIDTH_STEP**level for side, level in zip(grid.half_width, levels, strict=True)]

    def energy(levels: tuple[int, ...]) -> float:
        if levels not in energies:
            psi = gaussian(hamiltonian, centre, widths(levels), constraint)
            energies[levels] = _trial_energy(hamiltonian, psi, constraint)
        return energies[levels]

    levels = (0,) * grid.dimension
    if steepness(hamiltonian) > 0:
        depths = [range(0, int(log(max(n / 6, 1), WIDTH_STEP)) + 1, 2) for n in grid.points]
        scan = [(*[across] * (grid.dimension - 1), last) for across in depths[0] for last in depths[-1]]
        levels = min(scan, key=energy)
    while True:
        before = levels
        for move in _moves(grid):
            while True:
                trial = tuple(level + change for level, change in zip(levels, move, strict=True))
                fits = min(trial) >= 0 and all(np.greater_equal(widths(trial), grid.spacing) | np.equal(move, 0))
                if not (fits and energy(trial) < energy(levels) - 1e-9 * abs(energy(levels))):
                    break
                levels = trial
        if levels == before:
            return widths(levels)


def _moves(grid: Grid) -> list[tuple[int, ...]]:
    """Narrow all axes, or x and y together, before single ones: that keeps the symmetries of the trap."""
    axes = range(grid.dimension)
    sets = [set(axes), {0, 1}, *({axis} for axis in reversed(axes))]
    return [tuple(sign * (axis in chosen) for axis in axes) for chosen in sets for sign in (1, -1)]
