"""The phase of a gas that flies or expands as a whole. It may be far finer than the mesh that holds the rest."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, along


@dataclass(frozen=True)
class Carrier:
    """ψ is a smooth envelope times exp(i m Σ (velocity y + expansion_rate y²/2)), where y = x − centre on each axis.

    m is the particle mass of the component. Methods take and return places in the laboratory.
    """

    centre: tuple[float, ...]
    velocity: tuple[float, ...]
    expansion_rate: tuple[float, ...]
    particle_mass: tuple[float, ...]

    def flow(self, axis: int, x: Array) -> Array:
        """Return the velocity along an axis at these places on it."""
        return self.velocity[axis] + self.expansion_rate[axis] * (x - self.centre[axis])

    def wave(self, axis: int, x: Array) -> Array:
        """Return one axis's factor of the carrier, indexed [component, place]."""
        y = x - self.centre[axis]
        angles = np.outer(self.particle_mass, (self.velocity[axis] + self.expansion_rate[axis] * y / 2) * y)
        return np.exp(1j * angles)

    def times(self, envelope: Array, lines: Sequence[Array]) -> Array:
        """Return ψ as a new array. `lines` are the envelope's places along each axis."""
        return _product(envelope, [self.wave(axis, x.ravel()) for axis, x in enumerate(lines)])

    def envelope_of(self, psi: Array, lines: Sequence[Array]) -> Array:
        return _product(psi, [self.wave(axis, x.ravel()).conj() for axis, x in enumerate(lines)])

    def largest_wavenumbers(self, half_width: Sequence[float]) -> Array:
        """Return the carrier's own largest wavenumber along each axis, in a box of this size around its centre."""
        speeds = np.abs(self.velocity) + np.abs(self.expansion_rate) * half_width
        return np.asarray(max(self.particle_mass) * speeds)


def _product(field: Array, waves: Sequence[Array]) -> Array:
    result = np.array(field, complex, order="C")
    parts = result.reshape(len(waves[0]), *result.shape[-len(waves) :])
    for axis, wave in enumerate(waves):
        for part, factors in zip(parts, wave, strict=True):
            part *= along(factors, axis, len(waves))
    return result
