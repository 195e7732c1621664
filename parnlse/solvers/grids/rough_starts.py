"""Telling the short waves of a start's jump or kink from those of its smooth part. Everything here is collective.

The first fall only as a power of the wavenumber, and no sensible mesh holds them. The others must all be held: a
chirp, a sideband or a thin notch.
"""

import numpy as np

from ...arrays import Array
from ...hamiltonian import Hamiltonian
from ...hamiltonian.tails import Tail, Tails
from ...operators.between_points import DENSE_POINTS
from .choice import Choice
from .companion_grid import GAIN
from .moving import on, shape_of
from .prediction import ROOM, stretched, wavenumbers_of
from .rough_solution import Make

# The power is read at these shares of the largest wavenumber.
OCTAVES = (1 / 8, 1 / 4, 1 / 2)
# A start that seems rough is sampled again, in so many times the usual places.
FAR_DENSER = 16


def _is_a_power(tail: Tail) -> bool:
    inner, middle, outer = map(tail.beyond, OCTAVES)
    return 1.5 < inner / middle < 300 and 1.5 < middle / outer < 3 * inner / middle


def falls_as_a_power(tails: Tails) -> bool:
    """Return whether the spectrum along some axis ends as that of a jump or a kink.

    A box that cuts a start off makes one.
    """
    return any(map(_is_a_power, tails.in_waves))


def reach_of_the_smooth_part(choice: Choice, dense: Hamiltonian, make: Make) -> Array:
    """Return for each axis the wavenumber up to which the spectrum lies well above the power with which it ends."""
    shape = shape_of(dense)
    dimension = len(shape.points)
    factor = (FAR_DENSER * DENSE_POINTS[dimension] / shape.count) ** (1 / dimension)
    finest = stretched(shape, choice.is_fixed, 1.0, factor)
    if factor > ROOM and choice.limits.has_room_for(finest):
        dense = on(dense, finest)
    tails = choice.tails(dense, make(dense))
    return np.asarray(wavenumbers_of(shape_of(dense)) * [_above_its_power(tail) for tail in tails.in_waves])


def _above_its_power(tail: Tail) -> float:
    if not _is_a_power(tail):
        return 1.0
    start = OCTAVES[0]
    power = np.log2(tail.beyond(start) / tail.beyond(OCTAVES[1]))
    place = start
    while True:
        law = GAIN**3 * tail.beyond(start) * (start / place) ** power
        if not (law < 1 and tail.beyond(place) < law):
            break
        place /= ROOM
    return ROOM * place
