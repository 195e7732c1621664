"""Starts that change one of the best minima so far (Wales and Doye, 1997). Everything here is collective."""

from collections.abc import Sequence
from math import pi, sqrt

import numpy as np
from numpy.random import Generator

from ....arrays import Array
from ....hamiltonian import Hamiltonian
from ....initial.shapes import spectral_multiple
from ....initial.vortices import Vortex, imprint
from .envelope import Envelope

# These are the changes of the windings of the waves that go forward and backward along an axis.
WINDING_CHANGES = ((-1, 1), (1, -1), (-1, 0), (0, 1), (1, 0), (0, -1))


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


def axes_with_windings(hamiltonian: Hamiltonian) -> list[int]:
    """Return the periodic axes round which a state may wind. No descent changes its number of turns."""
    wavevectors = [valley.wavevector for _, valleys in hamiltonian.dispersion.valleys for valley in valleys]
    if not wavevectors:
        return []
    turns = np.abs(wavevectors).max(axis=0) * hamiltonian.grid.half_width / pi
    return [axis for axis, kind in enumerate(hamiltonian.boundary) if kind == "periodic" and turns[axis] > 0.1]


def with_another_winding(hamiltonian: Hamiltonian, psi: Array, turn: int) -> Array:
    """Give the waves along one of those axes a turn more or less. Interactions move them out of their valleys."""
    grid = hamiltonian.grid
    axes = axes_with_windings(hamiltonian)
    axis = axes[turn // len(WINDING_CHANGES) % len(axes)]
    changes = WINDING_CHANGES[turn % len(WINDING_CHANGES)]
    angle = pi * grid.coordinates[axis] / grid.half_width[axis]
    forward = spectral_multiple(grid, psi.astype(complex), axis, lambda k: k >= 0)
    return np.asarray(forward * np.exp(1j * changes[0] * angle) + (psi - forward) * np.exp(1j * changes[1] * angle))
