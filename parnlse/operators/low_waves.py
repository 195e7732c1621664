"""The waves whose kinetic energy is at most a cutoff: their projector, and random amplitudes for them."""

from math import prod, sqrt

import numpy as np

from ..arrays import Array, along
from ..hashing import GOLDEN, mix
from ..numerics import loops
from ..numerics.parallel.bases import Fourier
from .noise_history import key_of
from .wave_matrix import WaveMatrix

# A wave at the cutoff is kept, whatever the rounding.
SLACK = 1 + 1e-12


class LowWaves:
    """These are the low waves of one component.

    The spectrum of a block lies in that block's place. Methods are collective.
    """

    def __init__(self, kinetic: WaveMatrix, cutoff: float, component: int) -> None:
        grid = kinetic.grid
        self._grid = grid
        self._transform = kinetic.transform
        self._bases = kinetic.transform.bases
        self._component = component
        numbers = []
        is_wave = np.ones((), bool)
        for axis, (basis, part) in enumerate(zip(self._bases, grid.local_slices, strict=True)):
            index = np.arange(basis.length)[part]
            if isinstance(basis, Fourier):
                index = np.where(2 * index < basis.length, index, index - basis.length)
            else:
                is_wave = is_wave & along(index > 0, axis, grid.dimension)
            numbers.append(index)
        symbol = kinetic.on_waves(0.0)
        energies = np.broadcast_to(symbol.common + symbol.entries.get((component, component), 0.0), grid.local_shape)
        self.places = np.flatnonzero(is_wave & (energies <= SLACK * cutoff))  # in the flattened block
        self.energies: Array = energies.ravel()[self.places]
        self.least_energy = min(grid.lowest(self.energies), 0.0)
        self.count = int(grid.total(self.places.size))

        # A wave's random numbers follow its numbers along the axes, so that a finer mesh has the same noise.
        self._noise_keys = np.zeros(self.places.size, np.uint64)
        for index, place in zip(numbers, np.unravel_index(self.places, grid.local_shape), strict=True):
            self._noise_keys = mix(self._noise_keys + GOLDEN * (index[place] + 2**40).astype(np.uint64))
        # This is the amplitude in the spectrum of a wave that holds one particle.
        particles = grid.units.particles if grid.units else 1.0
        self._one_particle = sqrt(prod(basis.gain for basis in self._bases) / grid.cell_volume / particles)

    def to_waves(self, psi: Array) -> Array:
        """Transform in place, and return the flattened block."""
        self._transform.to_waves(psi)
        return psi.ravel()

    def to_points(self, psi: Array) -> None:
        self._transform.to_points(psi)

    def project(self, psi: Array) -> float:
        """Remove the waves above the cutoff in place, and return the mass that they had."""
        spectrum = self.to_waves(psi)
        kept = spectrum[self.places]
        removed = self._grid.inner(spectrum, spectrum) - self._grid.inner(kept, kept)
        spectrum[...] = 0
        spectrum[self.places] = kept
        self.to_points(psi)
        return removed / prod(basis.gain for basis in self._bases)

    def noise(self, particles: Array | float, seed: int, draw: int) -> Array:
        """Return complex Gaussian amplitudes with so many particles on average.

        Each `draw` gives others. Not collective.
        """
        uniform = np.empty((self.places.size, 2))
        loops.uniform(uniform, self._noise_keys, np.uint64(key_of(seed, draw, self._component)))
        amplitudes = np.sqrt(np.log(uniform[:, 0]) * -np.asarray(particles)).astype(complex) * self._one_particle
        turns = np.ascontiguousarray(uniform[:, 1])
        loops.rotate(amplitudes, 2 * np.pi, turns, 0.0, turns, False, 0.0, 0.0)
        return np.asarray(amplitudes)


def low_waves(kinetic: WaveMatrix, cutoff: float) -> list[LowWaves]:
    """Return the low waves of each component."""
    return [LowWaves(kinetic, cutoff, component) for component in range(kinetic.components.count)]
