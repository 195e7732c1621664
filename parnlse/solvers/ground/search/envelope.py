"""The smooth cloud that the patterns of a search multiply. Methods are collective."""

from collections.abc import Sequence
from functools import cached_property
from math import pi, sqrt

import numpy as np
from numpy.random import Generator

from ....arrays import Array
from ....hamiltonian import Hamiltonian
from ....hamiltonian.observables import measure
from ....initial.shapes import mean_position, total_density
from ..constraint import MassConstraint
from ..guess import best_widths, bottom_of_trap, cloud, gaussian


class Envelope:
    """`widths` are those of the best Gaussian, if they are known."""

    def __init__(self, hamiltonian: Hamiltonian, constraint: MassConstraint, widths: Sequence[float] | None) -> None:
        self.hamiltonian = hamiltonian
        self.grid = hamiltonian.grid
        self.constraint = constraint
        self.angular_velocity = hamiltonian.frame.angular_velocity(0.0)
        self._known_widths = widths

    @cached_property
    def widths(self) -> Sequence[float]:
        return self._known_widths or best_widths(self.hamiltonian, self.constraint)[0]

    @cached_property
    def plain(self) -> Array:
        """The start that has the symmetry of the trap."""
        return gaussian(self.hamiltonian, bottom_of_trap(self.hamiltonian), self.widths, self.constraint)

    @cached_property
    def cloud(self) -> Array:
        """The state that fills the trap. Where the trap does not hold that in the box, the plain start serves."""
        hamiltonian = self.hamiltonian
        psi = cloud(hamiltonian, self.constraint, with_vortices=True)
        edges = measure(hamiltonian, hamiltonian.state(psi.astype(complex))).edge
        if self.angular_velocity:
            edge = max(edges[:2])
        else:
            pairs = zip(edges, hamiltonian.boundary, strict=True)
            edge = min((each for each, kind in pairs if kind == "free"), default=0)
        if edge >= 1e-2:
            psi = self.plain
        if hamiltonian.dispersion.is_free:
            return psi
        # A pattern chooses the valleys of the dispersion itself.
        count = hamiltonian.components.count
        return hamiltonian.components.stacked([np.sqrt(total_density(self.grid, psi) / count) + 0j] * count)

    def mean(self, values: Array) -> float:
        """Return the mean over the cloud."""
        return float(self.grid.integrate(np.abs(self.cloud) ** 2 * values)) / self.constraint.mass

    @cached_property
    def middle(self) -> list[float]:
        return mean_position(self.grid, total_density(self.grid, self.cloud))

    @cached_property
    def arms(self) -> list[Array]:
        """The coordinates from the cloud's middle."""
        return [x - centre for x, centre in zip(self.grid.coordinates, self.middle, strict=True)]

    @cached_property
    def sizes(self) -> Array:
        """The rms size of the cloud along each axis."""
        return np.maximum([sqrt(self.mean(x**2)) for x in self.arms], self.grid.spacing)

    @cached_property
    def room_for_droplets(self) -> tuple[Array, Array]:
        """The cloud's sizes across the direction of droplets, which stand side by side, and its axes by those."""
        sizes = self.sizes
        for traits in self.hamiltonian.traits:
            if traits.alignment:
                sizes = sizes * np.sqrt(1.001 - np.square(traits.alignment[: self.grid.dimension]))
        return sizes, np.argsort(-np.round(sizes / sizes.max(), 6), kind="stable")

    def wave(self, wavevector: Array, phase: float) -> Array:
        """Return the nearest plane wave that is periodic in the box."""
        steps = pi / np.array(self.grid.half_width)
        wave = np.exp(1j * phase)
        for k, x in zip(np.round(wavevector / steps) * steps, self.arms, strict=True):
            wave = wave * np.exp(1j * k * x)
        return np.asarray(wave)

    def ripple(self, rng: Generator) -> Array:
        """Return a smooth field of size 1, with no symmetry."""
        longest = np.maximum(0.7 / self.sizes, pi / np.array(self.grid.half_width))
        shortest = np.maximum(longest, 1 / np.array(self.grid.spacing))
        sizes = (longest * (shortest / longest) ** share for share in (0, 0, 0, 0.25, 0.5, 0.75))
        total = sum(self.wave(size * rng.normal(size=size.size), rng.uniform(0, 2 * pi)) for size in sizes)
        return np.asarray(total if self.constraint.is_complex else np.real(total)) / 2

    def shaken(self, psi: Array, size: float, rng: Generator) -> Array:
        ripples = self.hamiltonian.components.stacked([self.ripple(rng) for _ in self.grid.split(psi)])
        return np.asarray(psi * np.exp(size * ripples))
