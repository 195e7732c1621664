"""The waves whose kinetic energy is at most a cutoff: their projector, and random amplitudes for them."""

from collections.abc import Sequence
from math import prod, sqrt

import numpy as np

from ..arrays import Array, along
from ..hashing import GOLDEN, mix
from ..numerics import loops
from ..numerics.parallel.bases import Fourier, Operation
from ..numerics.parallel.lines import Lines
from .kinetic import Kinetic
from .noise_history import key_of

# A wave at the cutoff is kept, whatever the rounding.
SLACK = 1 + 1e-12


class LowWaves:
    """Of one component. The spectrum of a block lies in that block's place. Methods are collective."""

    def __init__(self, kinetic: Kinetic, cutoff: float, component: int) -> None:
        self._grid = kinetic.grid
        self._bases = kinetic.bases
        self._component = component
        grid = kinetic.grid
        dimension = kinetic.grid.dimension
        energies = np.zeros(())
        numbers = []
        is_wave = np.ones((), bool)
        for axis, (basis, part) in enumerate(zip(self._bases, grid.local_slices, strict=True)):
            index = np.arange(basis.length)[part]
            energies = energies + along(basis.wavenumbers[part] ** 2, axis, dimension)
            if isinstance(basis, Fourier):
                index = np.where(2 * index < basis.length, index, index - basis.length)
            else:
                is_wave = is_wave & along(index > 0, axis, dimension)
            numbers.append(index)
        energies /= 2 * kinetic.particle_masses[component]
        self.places = np.flatnonzero(is_wave & (energies <= SLACK * cutoff))  # in the flattened block
        self.energies: Array = energies.ravel()[self.places]
        self.count = int(grid.total(self.places.size))

        # A wave's random numbers follow its numbers along the axes, so that a finer mesh has the same noise.
        self._names = np.zeros(self.places.size, np.uint64)
        for index, place in zip(numbers, np.unravel_index(self.places, grid.local_shape), strict=True):
            self._names = mix(self._names + GOLDEN * (index[place] + 2**40).astype(np.uint64))
        # The amplitude in the spectrum of a wave that holds one particle.
        particles = grid.units.particles if grid.units else 1.0
        self._one_particle = sqrt(prod(basis.gain for basis in self._bases) / grid.cell_volume / particles)

    def to_waves(self, psi: Array) -> Array:
        """In place. It returns the flattened block."""
        self._along_all_axes(psi, [basis.forward for basis in self._bases])
        return psi.ravel()

    def to_points(self, psi: Array) -> None:
        self._along_all_axes(psi, [basis.backward for basis in self._bases])

    def _along_all_axes(self, psi: Array, operations: Sequence[Operation]) -> None:
        """A slab goes along z and y while it is in cache."""
        layout = self._grid.layout

        def along_z(rows: slice) -> None:
            if psi.ndim == 3:
                pieces = [psi[rows].reshape(-1, psi.shape[2], 1)]
                operations[2](Lines(pieces, pieces, layout.groups[2].scratch))

        for lines in layout.slab_lines(psi, along_z) if psi.ndim > 1 else ():
            operations[1](lines)
        for lines in layout.lines(psi, 0, self._bases[0]):
            operations[0](lines)

    def project(self, psi: Array) -> float:
        """It returns the mass that it has removed."""
        spectrum = self.to_waves(psi)
        kept = spectrum[self.places]
        removed = self._grid.inner(spectrum, spectrum) - self._grid.inner(kept, kept)
        spectrum[...] = 0
        spectrum[self.places] = kept
        self.to_points(psi)
        return removed / prod(basis.gain for basis in self._bases)

    def noise(self, particles: Array | float, seed: int, draw: int) -> Array:
        """Complex Gaussian amplitudes with so many particles on average. Each `draw` gives others. Not collective."""
        uniform = np.empty((self.places.size, 2))
        loops.uniform(uniform, self._names, np.uint64(key_of(seed, draw, self._component)))
        amplitudes = np.sqrt(np.log(uniform[:, 0]) * -np.asarray(particles)).astype(complex) * self._one_particle
        turns = np.ascontiguousarray(uniform[:, 1])
        loops.rotate(amplitudes, 2 * np.pi, turns, 0.0, turns, False, 0.0, 0.0)
        return np.asarray(amplitudes)


def low_waves(kinetic: Kinetic, cutoff: float) -> list[LowWaves]:
    """Of each component."""
    return [LowWaves(kinetic, cutoff, component) for component in range(len(kinetic.particle_masses))]
