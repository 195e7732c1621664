"""The grid that should do for a state: the least one whose companion still holds it. It is arithmetic alone."""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil, isclose, log, sqrt

import numpy as np

from ...arrays import Array
from ...hamiltonian.tails import Tails, fast_points
from .companion_grid import GAIN, SMALLER, companion_extents, companion_points
from .grid_state import Shape

# Half-widths change by whole powers of this, so that no rounding and no rank count shows in them.
WIDTH_STEP = 2 ** (1 / 32)
# A box or a mesh grows by at least this factor. The old grid is then the new one's companion.
LEAST_GROWTH = 1 / SMALLER
# What goes on changing, or is known only roughly, gets this much room.
ROOM = LEAST_GROWTH**2


def share_for(aim: float, is_fixed: Sequence[bool]) -> float:
    """Return the share of the mass that each tail may have beyond the companion's grid.

    That mass is lost, and comes back.
    """
    return (GAIN * aim) ** 2 / (4 * (len(is_fixed) + list(is_fixed).count(False)))


def lost_shares(shape: Shape, is_fixed: Sequence[bool], tails: Tails) -> Array:
    """Return the share of the mass that the companion's grid lacks, indexed [space or waves, axis]."""
    return tails.beyond(companion_extents(shape, is_fixed))


def predicted_error(shape: Shape, is_fixed: Sequence[bool], tails: Tails) -> float:
    """Return the error that the check is likely to find, but for that of a given box."""
    lost = lost_shares(shape, is_fixed, tails)
    lost[0][list(is_fixed)] = 0
    return sqrt(2 * lost.sum()) / GAIN


def wanted_extents(shape: Shape, is_fixed: Sequence[bool], tails: Tails, share: float) -> Array:
    """Return what a companion must hold, in shares of this grid's box and largest wavenumber.

    A box that is too small fills the spectrum, and a coarse mesh the box. A tail that may be only that stays as it is.
    """
    lost = lost_shares(shape, is_fixed, tails)
    wanted = tails.reaches(share)
    is_stirred_up = (lost < lost[::-1] / GAIN) & tails.are_slow
    return np.where(is_stirred_up, np.minimum(wanted, companion_extents(shape, is_fixed)), wanted)


def holding(shape: Shape, is_fixed: Sequence[bool], extents: Array) -> Shape:
    """Return the least grid whose companion has these shares of this grid's box and largest wavenumber."""
    own = companion_extents(shape, is_fixed)
    widths = list(shape.half_width)
    counts = list(shape.points)
    for axis, (wider, finer) in enumerate(extents.T):
        if is_fixed[axis]:
            wider = 1.0
        if isclose(wider, own[0, axis]) and isclose(finer, own[1, axis]):
            continue
        wanted = wider * finer * shape.points[axis] * (1 - 1e-6)
        counts[axis] = fast_points(wanted)
        held = companion_points(counts[axis], is_fixed[axis], shape.sampling.takes_means)
        while held < wanted:
            counts[axis] = fast_points(1.001 * counts[axis])
            held = companion_points(counts[axis], is_fixed[axis], shape.sampling.takes_means)
        if not is_fixed[axis]:
            box = companion_extents(replace(shape, points=tuple(counts)), is_fixed)[0, axis]
            widths[axis] *= WIDTH_STEP ** round(log(wider * sqrt(held / wanted) / box, WIDTH_STEP))
    return replace(shape, half_width=tuple(widths), points=tuple(counts))


def stretched(shape: Shape, is_fixed: Sequence[bool], wider: Array | float, finer: Array | float) -> Shape:
    """Return the grid with a box and a largest wavenumber that are at least these multiples of its own."""
    factors = np.where(is_fixed, 1.0, wider)
    factors = WIDTH_STEP ** np.array([ceil(log(each, WIDTH_STEP) - 1e-6) for each in factors])
    wanted = factors * finer * shape.points
    points = tuple(n if count == n else fast_points(count) for n, count in zip(shape.points, wanted, strict=True))
    return replace(shape, half_width=tuple((factors * shape.half_width).tolist()), points=points)


def with_more_cells(shape: Shape, factors: Array) -> Shape:
    """Return the same mesh in a box that is at least so many times as wide."""
    points = tuple(n if each == 1 else fast_points(each * n) for each, n in zip(factors, shape.points, strict=True))
    half_width = np.divide(points, shape.points) * shape.half_width
    return replace(shape, half_width=tuple(half_width.tolist()), points=points)


def wavenumbers_of(shape: Shape) -> Array:
    """Return the largest wavenumber along each axis."""
    return np.pi / 2 * np.divide(shape.points, shape.half_width)


def at_least(shape: Shape, is_fixed: Sequence[bool], half_width: Array | float, wavenumbers: Array | float) -> Shape:
    """Return the grid, made as wide and as fine as that where it is not."""
    wider = np.maximum(half_width / np.array(shape.half_width), 1)
    return stretched(shape, is_fixed, wider, np.maximum(wavenumbers / wavenumbers_of(shape), 1))
