"""Starts for the eigensolver, from the modes on a coarser grid. Everything here is collective.

That costs as much as a dozen iterations on the user's grid at most, so it has no checkpoints of its own.
"""

from math import sqrt

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...hamiltonian.observables import edge_and_tail
from ...numerics.parallel.regridding import regrid
from ..ground import levels
from ..ground.coarse_start import descend_if_resolved
from ..ground.search.plan import ROUGH
from ..ground.settings import Settings
from ..stage import Saved
from .iteration import Iteration
from .linearised import Hessian

MOST_ITERATIONS = 100
# The state on the coarse grid may differ from the user's by this much, and a mode may have this share in its tail.
# Else a mode that the coarse grid cannot hold might be passed over.
LARGEST_CHANGE = 0.05
LARGEST_TAIL = 1e-3
# Values that are below zero by less than this share of the peak are no node.
RINGING = 1e-4


def coarse_modes(hessian: Hessian, count: int) -> list[list[Array]] | None:
    """Return fields for each sector, or None where a coarse grid would not help. The state must have no nodes."""
    grid = hessian.grid
    psi = hessian.psi
    half = levels.halved(grid)
    if not (half and hessian.is_real and hessian.hamiltonian.has_only_potentials):
        return None
    if grid.lowest(psi) < -RINGING * grid.largest(psi):
        return None
    two_thirds = levels.at_least([2 * n / 3 for n in grid.points], grid)
    return _modes_on(half, hessian, count) or _modes_on(two_thirds, hessian, count)


def _modes_on(points: list[int], hessian: Hessian, count: int) -> list[list[Array]] | None:
    grid = hessian.grid
    psi = hessian.psi
    hamiltonian = hessian.hamiltonian
    if tuple(points) == grid.points:
        return None
    level = hamiltonian.coarsened(points, ROUGH)
    restricted = regrid(psi, grid.layout, points)
    masses = [grid.inner(part, part) for part in grid.split(psi)]
    settings = Settings(masses if hamiltonian.components.names else masses[0])
    relaxed = descend_if_resolved(level, restricted.copy(), settings, aimed_at=0.0)
    if relaxed is None:
        return None
    restricted -= relaxed
    change = sqrt(level.grid.inner(restricted, restricted) / sum(masses))
    if change > LARGEST_CHANGE:
        return None
    try:
        coarse = Hessian(level, relaxed)
    except InputError:  # it has not become stationary
        return None
    iteration = Iteration(coarse, count, max(change / 3, 10 * ROUGH) * coarse.scale, Saved())
    iteration.step(coarse_modes(coarse, count))
    for _ in range(MOST_ITERATIONS):
        if iteration.error <= iteration.tolerance:
            break
        iteration.step()
    if iteration.error > iteration.tolerance:
        return None
    found = [[sector.field(row) for row in sector.vectors[: sector.leading]] for sector in iteration.sectors]
    tails = [edge_and_tail(level, list(level.grid.split(field.astype(complex))))[1] for field in found[0]]
    if np.max(tails) > LARGEST_TAIL:
        return None
    return [
        [hamiltonian.clear_walls(regrid(field, level.grid.layout, grid.points)) for field in fields] for fields in found
    ]
