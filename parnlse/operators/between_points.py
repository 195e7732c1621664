"""Measure what a mesh misses of an input between its points.

The input is sampled on a shifted mesh, and interpolated back by local polynomials. So each rank needs only the input
itself, a little beyond its own points.
"""

from collections.abc import Callable, Sequence
from math import ceil

import numpy as np

from ..arrays import Array, along
from ..grid import Grid

# The polynomials reach so many cells to each side.
HALO = 6
# This share of a cell is far from any simple fraction, so that no wave looks the same after a shift by it.
GOLDEN = 0.382
# A misfit below this share of the values beside it is only their rounding.
ROUNDING = 1e-13
# By dimension, an input is looked at in about so many places. A narrower feature would need more points than that.
DENSE_POINTS = {1: 2**14, 2: 2**17, 3: 2**18}


def lagrange_weights(cells: Array, shifts: Array) -> Array:
    """Return the weights, indexed [cell, shift], that interpolate from the places cell + shift to the place 0."""
    weights = np.ones((cells.size, shifts.size))
    for index, cell in enumerate(cells):
        for other in np.delete(cells, index):
            weights[index] *= (other + shifts) / (other - cell)
    return weights


FROM_THE_SHIFTED_MESH = lagrange_weights(np.arange(-HALO, HALO + 1), np.array([GOLDEN]))[:, 0]


def coordinates_at(grid: Grid, axis: int, cells: Array, shifts: Array | float) -> Array:
    """Return the places so many cells from the axis's first point. A wall mirrors them, and a period repeats them."""
    side = grid.half_width[axis]
    x = (cells - grid.points[axis] / 2 + shifts) * grid.spacing[axis]
    if grid.boundary[axis] == "periodic":
        x = np.where(np.abs(x) > side, (x + side) % (2 * side) - side, x)
    if grid.boundary[axis] == "walls":
        x = np.where(np.abs(x) > side, np.copysign(2 * side, x) - x, x)
    return np.asarray(x + grid.centre[axis])


def _places(grid: Grid, axis: int, part: slice, shifts: Array, halo: int = 0) -> Array:
    cells = np.arange(part.start - halo, part.stop + halo)
    return along(coordinates_at(grid, axis, cells[:, None], shifts).ravel(), axis, grid.dimension)


def misfit(
    grid: Grid, block: Sequence[slice], values: Callable[[list[Array]], Array], axis: int, samples: int, stride: int
) -> Array:
    """Return, for each cell of a block, the mean square of what local polynomials along an axis miss of some values.

    A cell is tried at `samples` places along each axis. The polynomials' points lie `stride` such places apart.
    """
    offsets = (np.arange(samples) + GOLDEN**2) / samples - 0.5
    places = [_places(grid, each, part, offsets) for each, part in enumerate(block)]
    error = np.moveaxis(values(places), axis, 0).copy()
    halo = ceil(HALO * stride / samples)
    places[axis] = _places(grid, axis, block[axis], offsets + GOLDEN * stride / samples, halo)
    shifted = np.moveaxis(values(places), axis, 0)
    with np.errstate(all="ignore"):
        for index, weight in enumerate(FROM_THE_SHIFTED_MESH):
            start = halo * samples + (index - HALO) * stride
            error -= weight * shifted[start : start + len(error)]
        ends = (halo * samples + side * stride for side in (-1, 1))
        error[np.abs(error) < ROUNDING * sum(np.abs(shifted[end : end + len(error)]) for end in ends)] = 0
        power = np.moveaxis(np.nan_to_num(error**2, posinf=0), 0, axis)
    cells = power.reshape([n for part in block for n in (part.stop - part.start, samples)])
    return np.asarray(cells.mean(axis=tuple(range(1, 2 * grid.dimension, 2))))
