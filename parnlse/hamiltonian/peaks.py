"""The peak of the density between the points of the mesh. Everything here is collective."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import chebyshev

from ..arrays import Array
from .hamiltonian import Hamiltonian

# The series of ψ is summed at these distances from a point, in cells. A polynomial through them stands for it there.
_NODES = chebyshev.chebpts1(11)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _NODES.size - 1))
# The highest sample need not be beside the highest peak, so up to so many are tried.
CANDIDATES = 8


def peak_density(hamiltonian: Hamiltonian, parts: Sequence[Array]) -> float:
    """Return the largest total density of these components, by their Fourier or sine series."""
    grid = hamiltonian.grid
    density = np.asarray(sum(part.real**2 + part.imag**2 for part in parts))
    peak = 0.0
    least = 0.0
    for _ in range(CANDIDATES):
        height, point = _highest_point(hamiltonian, density)
        if height <= least:
            break
        own_peak, beside_it = _peak_near(hamiltonian, parts, point)
        if own_peak > peak:
            peak = own_peak
            least = beside_it
        # Clear the point and its neighbours, so that the next candidate lies elsewhere.
        local_point = [i - part.start for i, part in zip(point, grid.local_slices, strict=True)]
        density[tuple(slice(max(i - 1, 0), max(i + 2, 0)) for i in local_point)] = 0
    return peak


def _highest_point(hamiltonian: Hamiltonian, density: Array) -> tuple[float, list[int]]:
    grid = hamiltonian.grid
    mine = (-1.0, [0] * grid.dimension)
    if density.size:
        index = np.unravel_index(np.argmax(density), density.shape)
        mine = (float(density[index]), [int(i) + part.start for i, part in zip(index, grid.local_slices, strict=True)])
    height, point = max(grid.comm.allgather(mine))
    return height, point


def _peak_near(hamiltonian: Hamiltonian, parts: Sequence[Array], point: Sequence[int]) -> tuple[float, float]:
    """Return the peak, and about the least density that the nearest point to such a peak can have."""
    grid = hamiltonian.grid
    series = np.stack(parts) if len(parts) > 1 else parts[0][None]
    for index, count, kind, own in zip(point, grid.points, hamiltonian.boundary, grid.local_slices, strict=True):
        weights = _weights(index + _NODES, np.arange(own.start, own.stop), count, is_odd=kind == "walls")
        series = np.tensordot(series, _TO_COEFFICIENTS @ weights, axes=(1, 1))
    series = grid.total(series)
    centre = np.zeros(grid.dimension)
    for reach in (1, 1 / 8, 1 / 64):
        places = np.clip(centre[:, None] + reach * np.linspace(-1, 1, 17), -1, 1)
        density = _density_at(series, places)
        centre = places[np.arange(grid.dimension), np.unravel_index(np.argmax(density), density.shape)]
    corners = np.clip(centre[:, None] + [-0.6, 0.6], -1, 1)
    return float(density.max()), float(_density_at(series, corners).min())


def _density_at(series: Array, places: Array) -> Array:
    """Return the density on the mesh of these places, which are indexed [axis, place]."""
    for polynomials in np.cos(np.multiply.outer(np.arccos(places), np.arange(_NODES.size))):
        series = np.moveaxis(series, 1, -1) @ polynomials.T
    return np.asarray((series.real**2 + series.imag**2).sum(axis=0))


def _weights(places: Array, points: Array, count: int, *, is_odd: bool) -> Array:
    """Return the weight of each point in the series at each place, both in cells."""

    def cardinal(distance: Array, period: int) -> Array:
        distance = (distance + period / 2) % period - period / 2
        even_part = np.cos(np.pi * distance / period) if period % 2 == 0 else 1.0
        return np.asarray(even_part * np.sinc(distance) / np.sinc(distance / period))

    if is_odd:
        direct = cardinal(np.subtract.outer(places, points), 2 * count)
        mirrored = cardinal(np.add.outer(places, points), 2 * count)
        return direct - mirrored
    return cardinal(np.subtract.outer(places, points), count)
