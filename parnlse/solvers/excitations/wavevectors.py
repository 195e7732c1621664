"""The wavevectors of bands: how they are given, and their order."""

from collections.abc import Sequence
from math import pi
from numbers import Integral, Real
from typing import Any

import numpy as np

from ...arrays import AXES, Array
from ...box import Box
from ...errors import InputError

MOST_WAVEVECTORS = 10_000
# A wavevector that is nearer to one of the reciprocal lattice than this share of its own length is that one.
ROUNDING = 1e-14
# They are given as a count, or as a list.
Wavevectors = int | tuple[tuple[float, ...], ...]


def checked_wavevectors(given: Any) -> Wavevectors:
    """Check what does not depend on the grid. An entry of a list may be a plain number, for one axis."""
    if isinstance(given, np.ndarray | range):
        given = np.asarray(given).tolist()
    is_a_count = isinstance(given, Integral) and not isinstance(given, bool)
    if not (is_a_count or isinstance(given, list | tuple)):
        raise InputError(f"wavevectors must be a list, or a whole number that says how many, not {given!r}")
    count = int(given) if is_a_count else len(given)
    least = 2 if is_a_count else 1
    if not least <= count <= MOST_WAVEVECTORS:
        raise InputError(f"there must be from {least} to {MOST_WAVEVECTORS:,} wavevectors, not {count:,}")
    if is_a_count:
        return count
    vectors = [tuple(each) if isinstance(each, list | tuple | np.ndarray) else (each,) for each in given]
    for vector in vectors:
        if not all(isinstance(entry, Real) and abs(float(entry)) < 1e50 for entry in vector):
            raise InputError(f"each of the wavevectors must be a list of finite numbers, not {list(vector)!r}")
    return tuple(tuple(map(float, vector)) for vector in vectors)


def wavevectors_in(box: Box, given: Wavevectors) -> Array:
    """Return the wavevectors, indexed [wavevector, axis]. Refuse those that the box cannot have."""
    periodic = [axis for axis, kind in enumerate(box.boundary) if kind == "periodic"]
    if not periodic:
        raise InputError('wavevectors need an axis along which grid.boundary is "periodic"')
    if isinstance(given, int):
        if len(periodic) > 1:
            raise InputError(
                f"wavevectors = {given} needs exactly one periodic axis, and the grid has {len(periodic)}: list them"
            )
        edge = pi / 2 / box.half_width[periodic[0]]
        return np.outer(np.linspace(0, edge, given), np.eye(box.dimension)[periodic[0]])
    for vector in given:
        if len(vector) != box.dimension:
            raise InputError(
                f"each of the wavevectors needs one entry for each of the grid's {box.dimension} axes, but one has "
                f"{len(vector)}"
            )
        for name, entry, kind in zip(AXES, vector, box.boundary, strict=False):
            if entry and kind != "periodic":
                raise InputError(f"wavevectors must be 0 along {name}, where the boundary is '{kind}' and not periodic")
    return np.array(given)


def in_the_first_zone(wavevectors: Array, half_width: Sequence[float]) -> Array:
    period = pi / np.array(half_width)
    shifts = wavevectors - period * np.round(wavevectors / period * (1 - ROUNDING))
    return np.where(np.abs(shifts) > ROUNDING * np.abs(wavevectors), shifts, 0.0)


def by_neighbours(shifts: Array) -> list[int]:
    """Return an order that begins nearest to the centre, and always goes on to the nearest that is left."""
    order: list[int] = []
    left = np.arange(len(shifts))
    while left.size:
        distances = np.linalg.norm(shifts[left] - (shifts[order[-1]] if order else 0), axis=1)
        order.append(int(left[distances.argmin()]))
        left = left[left != order[-1]]
    return order
