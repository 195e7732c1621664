"""A term whose energy density is any function of the densities at the same point."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ..arrays import Array
from ..box import Box
from ..grid import Grid
from ..hashing import norm_and_sums
from ..operators import Potential, Response, Space, Wave
from .base import LINEAR, Equation, Term, Traits


class DensityTerm(Term):
    """This term's energy is its value times ∫ energy_density.

    Each method gets `n`, the densities, indexed [component, …].
    """

    is_galilean = True
    # Set this if `energy_density` is convex. With a value that is not negative, the term then adds no minimum.
    is_convex: ClassVar[bool] = False

    @abstractmethod
    def energy_density(self, n: Array) -> Array:
        """Return the energy density, without the axis of components."""

    @abstractmethod
    def potential(self, n: Array) -> Array:
        """Return the derivative of the energy density by each density, indexed [component, …]."""

    @abstractmethod
    def response(self, n: Array) -> Array:
        """Return the second derivatives of the energy density, indexed [component, component, …].

        With one component, the shape of `n` will do.
        """

    def traits(self, box: Box) -> Traits:
        return LINEAR if self.is_convex and self.strength(0.0) >= 0 else Traits(is_real=True)

    def stiffness(self, equation: Equation, box: Box, density: float, time: float) -> float:
        densities = np.full((self.components.count, 1), density / self.components.count)
        return float(abs(self.strength(time)) * density * np.abs(self.response(densities)).max())

    def definition(self, box: Box) -> dict[str, Any]:
        """Identify the term by its values at densities of many sizes and ratios.

        The logarithm keeps the large from hiding the small.
        """
        steps = np.outer(np.sqrt(2 + np.arange(self.components.count)), np.arange(1, 200))
        with np.errstate(all="ignore"):
            values = np.asarray(self.potential(10 ** (12 * (steps % 1) - 8)))
        return {f"{self.key}_term": {"function": norm_and_sums(np.arcsinh(values.ravel()))}}

    def operator(self, space: Space, equation: Equation) -> Potential:
        return _DensityPotential(space.grid, self)


class _DensityPotential(Potential):
    reads_psi = True

    def __init__(self, grid: Grid, term: DensityTerm) -> None:
        super().__init__(grid, term.components, term.strength)
        self._term = term
        self.couples = term.components.count > 1

    def profiles(self, state: Wave, rows: slice) -> Sequence[Array]:
        densities = self.densities(state, rows)
        densities[...] = self._term.potential(densities)
        return list(densities)

    def energy(self, state: Wave, expectation: float) -> float:
        total = sum(self._term.energy_density(self.densities(state, rows)).sum() for rows in self.grid.layout.slabs)
        return float(self.strength(state.time) * self.grid.total(total) * self.grid.cell_volume)

    def response(self, state: Wave) -> Response:
        densities = np.abs(self.grid.split(state.psi)) ** 2
        slopes = np.broadcast_to(self._term.response(densities), (len(densities), *densities.shape))
        return partial(self.mixed, self.strength(state.time) * slopes)
