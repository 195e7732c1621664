"""Looks outside the box, for wells and packets that lie far from its middle. Everything here is collective."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from math import prod

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...hamiltonian import Hamiltonian
from ...operators.space import WiderSpace
from .fitter import Fitter

# A look in all directions has about so many points, and goes this many times as far as the box.
LOOK_POINTS, DISTANCES = 2**17, (2, 6, 18)
# The same for a look along one axis. Most wells and packets lie on one.
LINE_POINTS, LINE_DISTANCES = 2**14, (100, 2000)


def reach_of(fitter: Fitter, hamiltonian: Hamiltonian, places_in: Callable[[Hamiltonian], Array]) -> Array:
    """The half-widths that hold the box, and all the places that the function marks in wider ones."""
    grid = hamiltonian.grid
    widths = np.array(grid.half_width)
    for factors, points in _wider_boxes(fitter, np.array(grid.points)):
        wide = grid.resized(points.tolist(), (factors * grid.half_width).tolist())
        is_outside = np.zeros(wide.local_shape, bool)
        for x, side in zip(wide.coordinates, grid.half_width, strict=True):
            is_outside |= np.abs(x) > (1 + 1e-9) * side  # a point on the face is inside, however it is rounded
        with suppress(InputError):  # a term or the start has no values there
            places = is_outside & places_in(Hamiltonian(hamiltonian.equation, WiderSpace(wide, 0.0)))
            found = [
                wide.highest(places * (np.abs(x) + h)) for x, h in zip(wide.coordinates, wide.spacing, strict=True)
            ]
            widths = np.maximum(widths, np.where(factors > 1, found, 0))
    return widths


def _wider_boxes(fitter: Fitter, points: Array) -> Iterator[tuple[Array, Array]]:
    """The factors of their half-widths, and their points."""
    free_axes = np.flatnonzero(np.logical_not(fitter.is_fixed))
    for distance in DISTANCES if free_axes.size else ():
        factors = np.where(fitter.is_fixed, 1, distance)
        thinning = min(1, (LOOK_POINTS / prod(factors * points)) ** (1 / points.size))
        yield factors, 2 * np.ceil(factors * points * thinning / 2).astype(int)
    for axis in free_axes:
        is_along = np.arange(points.size) == axis
        for distance in LINE_DISTANCES:
            yield np.where(is_along, distance, 1), np.where(is_along, min(distance * points[axis], LINE_POINTS), 2)
