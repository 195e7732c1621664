"""Starts that change one of the best minima so far (Wales and Doye, 1997). Everything here is collective."""

from collections.abc import Sequence
from math import pi, sqrt

import numpy as np
from numpy.random import Generator

from ....arrays import Array
from ....initial.vortices import Vortex, imprint
from .envelope import Envelope


def with_another_vortex(envelope: Envelope, best: Sequence[Array], rng: Generator, turn: int) -> Array:
    """Add a vortex, remove one or move one. An antivortex soon meets a vortex, and both go."""
    sign = int(np.sign(envelope.angular_velocity))
    psi = best[min(rng.geometric(0.5), len(best)) - 1].copy()
    vortices = []
    for charge in ((sign,), (-sign,), (sign, -sign))[turn % 3]:
        radius = 1.7 * sqrt(rng.random())
        angle = rng.uniform(0, 2 * pi)
        place = envelope.middle[:2] + radius * envelope.sizes[:2] * np.array([np.cos(angle), np.sin(angle)])
        vortices.append(Vortex(place, charge))
    parts = envelope.grid.split(psi)
    imprint(envelope.grid, parts[rng.integers(len(parts))], vortices, 0.3 / sqrt(abs(envelope.angular_velocity)))
    return psi
