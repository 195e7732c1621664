"""Smooth first guesses that fit a problem. Everything here is collective."""

from collections.abc import Sequence
from math import inf, isnan, log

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
Levels = tuple[int, ...]


def guess(hamiltonian: Hamiltonian, constraint: MassConstraint) -> Array:
    """The one with the symmetry of the trap."""
    if not attracts(hamiltonian):
        return cloud(hamiltonian, constraint)
    return gaussian(hamiltonian, bottom_of_trap(hamiltonian), best_widths(hamiltonian, constraint)[0], constraint)


def _trial_energy(hamiltonian: Hamiltonian, psi: Array, constraint: MassConstraint) -> float:
    try:
        return evaluate(hamiltonian, psi, constraint).energy
    except DensityOutOfRange:
        return inf


def cloud(hamiltonian: Hamiltonian, constraint: MassConstraint, *, with_vortices: bool = False) -> Array:
    """It fills every well up to the level that gives the least energy, and is nowhere zero."""
    grid = hamiltonian.grid
    centrifugal = hamiltonian.frame.centrifugal_potential() if with_vortices else 0.0
    height = hamiltonian.external_potential() - centrifugal
    for part in grid.split(height):
        part -= grid.lowest(part)

    def filled(level: float) -> tuple[float, Array]:
        psi = constraint.dressed(hamiltonian.clear_walls((1 + np.minimum(height / level, 1e10) ** 2) ** -2.0))
        gain = grid.integrate(centrifugal * np.abs(psi) ** 2) if with_vortices else 0.0
        return _trial_energy(hamiltonian, psi, constraint) - gain, psi

    # Above the mesh's largest kinetic energy, a potential is as good as a wall.
    level = min(grid.highest(height), 100 * hamiltonian.dispersion.largest) or 1.0
    energy, psi = filled(level)
    while True:
        level /= LEVEL_STEP
        lower, narrower = filled(level)
        if not lower < energy - 1e-9 * abs(energy):
            return psi
        energy = lower
        psi = narrower


def bottom_of_trap(hamiltonian: Hamiltonian) -> list[float]:
    """The mean position of the lowest points of V."""
    potential = mean_trap(hamiltonian)
    lowest = hamiltonian.grid.lowest(potential)
    return mean_position(hamiltonian.grid, potential <= lowest + 1e-9 * abs(lowest))


def gaussian(
    hamiltonian: Hamiltonian, centre: Sequence[float], widths: Sequence[float], constraint: MassConstraint
) -> Array:
    psi = np.ones(())
    for x, width in zip(offsets(hamiltonian.grid, centre), widths, strict=True):
        # The floor keeps subnormal numbers, which are slow, out of the transforms.
        psi = psi * np.exp(-np.minimum((x / width) ** 2 / 2, 100))
    return constraint.dressed(hamiltonian.clear_walls(psi))


def best_widths(hamiltonian: Hamiltonian, constraint: MassConstraint) -> tuple[list[float], list[float] | None]:
    """Of the Gaussian that suits an attractive problem, and of a compact one that may lead to another minimum.

    Such a problem may be unbounded below. Its wanted state is then the first minimum on the way down from a wide
    Gaussian. With a steep repulsion it is bounded, but a self-bound droplet lies behind a barrier.
    """
    grid = hamiltonian.grid
    gaussians = _Gaussians(hamiltonian, constraint)
    if steepness(hamiltonian) <= 0:
        return gaussians.widths(gaussians.downhill((0,) * grid.dimension)), None
    depths = [range(0, int(log(max(n / 6, 1), WIDTH_STEP)) + 1, 2) for n in grid.points]
    scan = [(*[across] * (grid.dimension - 1), last) for across in depths[0] for last in depths[-1]]
    best = gaussians.downhill(min(scan, key=gaussians.energy))
    compact = min((levels for levels in scan if min(levels)), key=gaussians.pressure, default=best)
    droplet = gaussians.downhill(compact)
    if gaussians.spreads(best):  # a metastable droplet is wanted, even one that no Gaussian can hold
        if gaussians.spreads(droplet):
            return gaussians.widths(compact), gaussians.widths(compact)
        return gaussians.widths(droplet), None
    is_a_rival = sum(droplet) > sum(best) + grid.dimension
    return gaussians.widths(best), gaussians.widths(droplet) if is_a_rival else None


class _Gaussians:
    """At the bottom of the trap. Level 0 of an axis is the widest that fits the box, and higher ones are narrower."""

    def __init__(self, hamiltonian: Hamiltonian, constraint: MassConstraint) -> None:
        self._hamiltonian = hamiltonian
        self._constraint = constraint
        self._centre = bottom_of_trap(hamiltonian)
        self._trap = hamiltonian.external_potential()
        self._known = dict[Levels, tuple[float, float]]()

    def widths(self, levels: Levels) -> list[float]:
        sides = self._hamiltonian.grid.half_width
        return [side / 3 / WIDTH_STEP**level for side, level in zip(sides, levels, strict=True)]

    def _energies(self, levels: Levels) -> tuple[float, float]:
        """With the trap's, and without."""
        if levels not in self._known:
            psi = gaussian(self._hamiltonian, self._centre, self.widths(levels), self._constraint)
            energy = _trial_energy(self._hamiltonian, psi, self._constraint)
            self._known[levels] = energy, energy - self._hamiltonian.grid.inner(psi, self._trap * psi)
        return self._known[levels]

    def energy(self, levels: Levels) -> float:
        return self._energies(levels)[0]

    def pressure(self, levels: Levels) -> float:
        """The work that compressed it to this size with no trap, in proportion to that against the kinetic energy."""
        work = self._energies(levels)[1] - self._energies(tuple(level - 2 for level in levels))[1]
        return inf if isnan(work) else work / sum(width**-2 for width in self.widths(levels))

    def spreads(self, levels: Levels) -> bool:
        """Whether it would gain by filling the box along a free axis."""
        kinds = self._hamiltonian.boundary
        wider = tuple(level or -5 * (kind == "free") for level, kind in zip(levels, kinds, strict=True))
        return self.energy(wider) < self.energy(levels)

    def downhill(self, levels: Levels) -> Levels:
        """The local minimum that small steps lead to."""
        grid = self._hamiltonian.grid
        before = None
        while levels != before:
            before = levels
            for move in _moves(grid):
                while True:
                    trial = tuple(level + change for level, change in zip(levels, move, strict=True))
                    fits = min(trial) >= 0 and all(
                        np.greater_equal(self.widths(trial), grid.spacing) | np.equal(move, 0)
                    )
                    if not (fits and self.energy(trial) < self.energy(levels) - 1e-9 * abs(self.energy(levels))):
                        break
                    levels = trial
        return levels


def _moves(grid: Grid) -> list[tuple[int, ...]]:
    """Narrow all axes, or x and y together, before single ones: that keeps the symmetries of the trap."""
    axes = range(grid.dimension)
    sets = [set(axes), {0, 1}, *({axis} for axis in reversed(axes))]
    return [tuple(sign * (axis in chosen) for axis in axes) for chosen in sets for sign in (1, -1)]
