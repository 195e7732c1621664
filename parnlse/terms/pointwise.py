"""A term whose energy density is any function of the components' values at the same point."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..box import Box
from ..grid import Grid
from ..hashing import norm_and_sums
from ..operators import Pointwise, Space, Wave
from ..operators.pointwise import LocalAction
from .base import Equation, Term


class PointwiseTerm(Term):
    """This term's energy is its value times ∫ energy_density. Each method gets `psi`, indexed [component, point]."""

    counts_when_zero = True
    is_galilean = True
    mixes = True

    @abstractmethod
    def energy_density(self, psi: Array) -> Array:
        """Return a real number for each point. A phase that all components share must not change it."""

    @abstractmethod
    def action(self, psi: Array) -> Array:
        """Return the derivative of the energy density by the conjugate of each component, in the shape of `psi`."""

    def _random_spinors(self, count: int) -> Array:
        rng = np.random.RandomState(0)  # its numbers never change
        return np.asarray(rng.normal(size=(self.components.count, count, 2)) @ [1, 1j])

    @cached_property
    def exchanges(self) -> Array:
        """The rates at which it changes the components' densities at some random points, as rows."""
        psi = self._random_spinors(4 * self.components.count)
        products = psi.conj() * self.action(psi)
        return np.asarray(products.imag.T / (np.abs(products).max() or 1.0))

    def stiffness(self, equation: Equation, box: Box, density: float, time: float) -> float:
        psi = self._random_spinors(50)
        psi *= np.sqrt(density) / np.linalg.norm(psi, axis=0)
        rates = np.linalg.norm(self.action(psi), axis=0) / np.sqrt(density)
        return float(abs(self.strength(time)) * max(self.density_power, 1) * rates.max())

    def definition(self, box: Box) -> dict[str, Any]:
        """Return its values at spinors of many sizes. The logarithm keeps the large from hiding the small."""
        with np.errstate(all="ignore"):
            values = self.energy_density(self._random_spinors(200) * np.geomspace(1e-4, 1e2, 200))
        return {f"{self.key}_term": {"function": norm_and_sums(np.arcsinh(np.real(values)))}}

    def operator(self, space: Space, equation: Equation) -> Pointwise:
        return TermAtEachPoint(space.grid, self)


class TermAtEachPoint(Pointwise):
    def __init__(self, grid: Grid, term: PointwiseTerm) -> None:
        super().__init__(grid, term.components, term.strength)
        self._term = term

    def local_action(self, rows: slice, time: float) -> LocalAction:
        strength = self.strength(time)
        return lambda piece, psi: strength * self._term.action(psi)

    def energy(self, state: Wave, expectation: float) -> float:
        total = 0.0
        for rows in self.grid.layout.slabs:
            for _, psi in self.pieces(state.psi, rows):
                total += np.real(self._term.energy_density(psi)).sum()
        return float(self.strength(state.time) * self.grid.total(total) * self.grid.cell_volume)

    def exchanges(self, *, ever: bool) -> Array:
        return self._term.exchanges
