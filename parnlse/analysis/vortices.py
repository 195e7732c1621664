"""The vortices of a plane, from the winding of the phase round each cell.

The phase's step along an edge of a cell is certain only if ψ stays clear of zero there. Cells that share an uncertain
edge form one region, and only the winding round a whole region has a meaning. A region with a winding is a vortex if
it lies within the cloud. One that follows a wall or a nodal line does not.

Arrays are indexed by points. Edge [i, j] leads from that point to the next along an axis, and cell [i, j] has it as
its first corner. The last edges and cells lead back to the first points, whether the axis is periodic or not.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array

# A place is empty below this share of the least density that counts as the cloud's.
EMPTY = 0.02
# Below this share of its peak, ψ is taken for zero. It covers single precision and a solver's residual.
NOISE = 1e-6
# A straight line between two points misses ψ by up to 1/8 of its second difference. The rest is a margin.
INTERPOLATION_ERROR = 1 / 6
# A vortex lies at the zero of the polynomial through these points around its cell, along each axis.
STENCIL = np.arange(-4, 6)


class Vortices(NamedTuple):
    positions: Array  # [vortex, axis]
    charges: Array


def find_vortices(psi: Array, axes: Sequence[Array], periodic: Sequence[bool], threshold: float) -> Vortices:
    from scipy import ndimage

    blurred, filled = _densities_without_cores(psi, periodic)
    holes = _holes(psi, blurred, periodic, EMPTY * threshold)
    x_edges = _may_vanish(psi, 0, periodic[0]) | holes | _next(holes, 0)
    y_edges = _may_vanish(psi, 1, periodic[1]) | holes | _next(holes, 1)
    # A cell and the next along x share an edge along y.
    regions, is_bounded = _regions(_next(y_edges, 0), _next(x_edges, 1))
    turns = _turns(psi)
    charges = np.bincount(regions.ravel(), turns.ravel()).astype(int)

    is_vortex = (charges != 0) & is_bounded
    is_thin = np.minimum(blurred, filled) <= threshold * blurred.max()
    is_vortex[regions[_outside(is_thin, periodic)]] = False
    cells_of = ndimage.value_indices(np.where(is_vortex[regions], regions, -1), ignore_value=-1)
    places = np.reshape([_vortex_position(psi, turns, cells) for cells in cells_of.values()], (-1, 2))
    positions = [x[0] for x in axes] + places * [x[1] - x[0] for x in axes]
    order = np.lexsort((positions[:, 1], positions[:, 0]))
    return Vortices(positions[order], charges[list(cells_of)][order])


def _next(values: Array, axis: int) -> Array:
    return np.roll(values, -1, axis)


def _turns(psi: Array) -> Array:
    """Return the winding round each cell.

    Two cells count their common edge with opposite signs, so it drops out of a sum.
    """
    phase = np.angle(psi)
    along_x = (_next(phase, 0) - phase + np.pi) % (2 * np.pi) - np.pi
    along_y = (_next(phase, 1) - phase + np.pi) % (2 * np.pi) - np.pi
    return np.asarray(np.rint((along_x + _next(along_y, 0) - _next(along_x, 1) - along_y) / (2 * np.pi)), int)


def _may_vanish(psi: Array, axis: int, is_periodic: bool) -> Array:
    """Mark the edges along `axis` on which the linear interpolation of ψ comes closer to zero than its own error."""
    step = _next(psi, axis) - psi
    bend = np.abs(step - np.roll(step, 1, axis))
    if not is_periodic:
        np.moveaxis(bend, axis, 0)[[0, -1]] = 0
    error = INTERPOLATION_ERROR * np.maximum(bend, _next(bend, axis)) + NOISE * np.abs(psi).max()
    length = np.abs(step) ** 2
    nearest = np.divide(-(psi * step.conj()).real, length, out=np.zeros(psi.shape), where=length > 0).clip(0, 1)
    return np.asarray(np.abs(psi + nearest * step) <= error)


def _densities_without_cores(psi: Array, periodic: Sequence[bool]) -> tuple[Array, Array]:
    """Return the density smoothed over a tenth of the cloud's radius, and with its dips of that size filled.

    Smoothing spreads the cloud into a steep wall. Filling, which is a morphological closing, leaves its edge in place.
    """
    from scipy import ndimage

    density = np.abs(psi) ** 2
    radius = np.sqrt(np.count_nonzero(density > 0.1 * density.max()) / np.pi)
    modes = ["wrap" if is_periodic else "nearest" for is_periodic in periodic]
    width = max(1.5, 0.1 * radius)
    window = 2 * round(width) + 1
    blurred = ndimage.gaussian_filter(density, width, mode=modes)
    filled = ndimage.minimum_filter(ndimage.maximum_filter(density, window, mode=modes), window, mode=modes)
    return blurred, filled


def _holes(psi: Array, blurred: Array, periodic: Sequence[bool], share: float) -> Array:
    """Mark the points in the hole of a ring or of a multiple vortex: an enclosed empty patch that is flat or wide.

    The patch between two close vortices is empty too. But it is a narrow valley with steep sides.
    """
    density = np.abs(psi) ** 2
    steepness = np.abs(np.gradient(psi, axis=0)) ** 2 + np.abs(np.gradient(psi, axis=1)) ** 2
    is_flat = steepness < share * steepness.max()
    is_wide = blurred < share * blurred.max()
    patches, is_enclosed = _patches(density < share * density.max(), periodic)
    return is_enclosed & np.isin(patches, patches[is_enclosed & (is_flat | is_wide)])


def _outside(is_thin: Array, periodic: Sequence[bool]) -> Array:
    """Mark the cells outside the cloud or the box. A thin place that the cloud encloses is inside."""
    _, is_enclosed = _patches(is_thin, periodic)
    outside = is_thin & ~is_enclosed
    for axis in (0, 1):
        if not periodic[axis]:
            np.moveaxis(outside, axis, 0)[-1] = True
    return np.asarray(outside)


def _patches(chosen: Array, periodic: Sequence[bool]) -> tuple[Array, Array]:
    """Return the number of each chosen point's patch.

    Also mark the points whose patch neither touches the box nor goes round it.
    """
    joined = chosen.copy()
    for axis in (0, 1):
        if not periodic[axis]:  # a patch that touches an end is then joined to a whole line
            np.moveaxis(joined, axis, 0)[[0, -1]] = True
    patches, is_bounded = _regions(joined & _next(joined, 0), joined & _next(joined, 1))
    return patches, chosen & is_bounded[patches]


def _regions(joined_along_x: Array, joined_along_y: Array) -> tuple[Array, Array]:
    """Return the number of each entry's region, given which entries are joined to the next along each axis.

    Also return whether each region is bounded, which means that it misses some row and some column.
    """
    from scipy.sparse import coo_matrix, csgraph

    entries = np.arange(joined_along_x.size, dtype=np.int32).reshape(joined_along_x.shape)
    starts = np.concatenate([entries[joined_along_x], entries[joined_along_y]])
    ends = np.concatenate([_next(entries, 0)[joined_along_x], _next(entries, 1)[joined_along_y]])
    links = coo_matrix((np.ones(starts.size, bool), (starts, ends)), (entries.size, entries.size))
    count, regions = csgraph.connected_components(links, directed=False)
    regions = regions.reshape(entries.shape)

    is_bounded = np.ones(count, bool)
    for lines in (regions, regions.T):
        lines_met = np.zeros(count, int)
        for line in lines:
            lines_met[line] += 1  # once for each region, however often it occurs in the line
        is_bounded &= lines_met < len(lines)
    return regions, is_bounded


def _vortex_position(psi: Array, turns: Array, cells: tuple[Array, ...]) -> Array:
    """Return where a region's vortex lies, in cells: at the zero of ψ if it has only one, or else at its centre."""
    winding = turns[cells]
    if np.abs(winding).sum() == 1:
        i, j = (indices[winding != 0][0] for indices in cells)
        around = psi[np.ix_((i + STENCIL) % psi.shape[0], (j + STENCIL) % psi.shape[1])]
        return np.asarray((np.array([i, j]) + _zero_in_the_middle(around)) % psi.shape)
    centre = []
    for indices, count in zip(cells, psi.shape, strict=True):
        # The region may lie across the seam of a periodic axis, so count from a line that it misses.
        gap = np.setdiff1d(np.arange(count), indices)[0]
        centre.append((gap + np.mean((indices - gap) % count) + 0.5) % count)
    return np.array(centre)


def _zero_in_the_middle(values: Array) -> Array:
    """Find where in the middle cell the polynomial through the STENCIL's values vanishes, by Newton's method."""
    inverse = np.linalg.inv(np.vander(STENCIL - 0.5, increasing=True))
    coefficients = inverse @ values @ inverse.T
    degrees = np.arange(STENCIL.size)
    place = np.zeros(2)
    for _ in range(8):
        along_x, along_y = powers = place[:, None] ** degrees
        by_x, by_y = degrees * np.roll(powers, 1, axis=1)
        value = along_x @ coefficients @ along_y
        slopes = np.array([by_x @ coefficients @ along_y, along_x @ coefficients @ by_y])
        step = np.linalg.lstsq(np.array([slopes.real, slopes.imag]), np.array([value.real, value.imag]), rcond=None)[0]
        place = np.clip(place - step, -1, 1)
    return place + 0.5
