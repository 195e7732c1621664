"""These base classes state what the convolution needs to know about a kernel."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from math import inf, isfinite
from numbers import Real
from typing import ClassVar, Self

import numpy as np

from ...arrays import Array, squared_norm
from ...errors import InputError


class GaussianSum(ABC):
    """This is a radial symbol written as a mixture of Gaussians, ∫₀^∞ g(t) exp(−t k²) dt."""

    @abstractmethod
    def weight(self, t: Array) -> Array:
        """Return g(t)."""

    @abstractmethod
    def tail(self, k: Array, start: float) -> Array:
        """Return ∫ g(t) exp(−(t − start) k²) dt over t > start. From 0, that is the symbol itself."""

    @property
    def asymptote(self) -> tuple[float, float]:
        """Return the factor and the power of t to which g tends. The factor is 0 if g falls faster than any power."""
        return 0.0, 0.0

    @property
    def scale(self) -> float:
        """Return the mixture's own length, to which quadratures are refined, or infinity if it has none."""
        return inf


class GrowingGaussianSum(GaussianSum):
    """The symbol of such a mixture cannot be integrated at k = 0, because its potential grows with distance."""

    @abstractmethod
    def gaussian_potential(self, r: Array, t: float) -> Array:
        """Return the potential of the unit mass whose transform is exp(−t k²)."""

    @abstractmethod
    def gaussian_slope(self, r: Array, t: float) -> Array:
        """Return the derivative of `gaussian_potential`, divided by r."""


class Kernel:
    """This is an interaction kernel U. The grid gives its dimension."""

    dimensions: ClassVar[tuple[int, ...]] = (1, 2, 3)
    # This is true if the kernel's attraction can grow as fast as the kinetic energy when a state shrinks.
    can_collapse: ClassVar[bool] = False
    # This is true if the potential solves a differential equation, which can take the condition that it vanishes on a
    # wall.
    takes_walls: ClassVar[bool] = False

    @property
    def varies(self) -> bool:
        """Return whether the kernel depends on time. Then only the result of `at` has a factor and a constant."""
        return False

    def at(self, time: float) -> Self:
        return self

    def check(self, dimension: int) -> None:
        if dimension not in self.dimensions:
            allowed = " and ".join(f"{d}D" for d in self.dimensions)
            raise InputError(
                f"the {type(self).__name__.lower()} kernel exists in {allowed}, but the grid is {dimension}D"
            )

    def grows_with_distance(self, dimension: int) -> bool:
        """Return whether the potential is known to grow with distance.

        No potential that vanishes on the box then approximates the one in free space.
        """
        return False


class MixtureKernel(Kernel, ABC):
    """Such a kernel has the symbol factor(k) × mixture(|k|) + constant, where the factor is an even polynomial."""

    @abstractmethod
    def mixture(self, dimension: int) -> GaussianSum: ...

    def factor(self, k: Sequence[Array]) -> Array | float:
        return 1.0

    def factor_matrix(self, dimension: int) -> Array:
        """Return the matrix whose quadratic form is the factor. A kernel that depends on time must have one."""
        raise NotImplementedError

    def constant(self, dimension: int) -> float:
        return 0.0

    def is_even_in_x(self) -> bool:
        return True

    def periodic_symbol(self, k: Sequence[Array]) -> Array:
        """Return Û(k), with zero for a singularity at k = 0: a uniform background cancels the mean density."""
        return self.factor(k) * self.periodic_radial_part(k) + self.constant(len(k))

    def periodic_radial_part(self, k: Sequence[Array]) -> Array:
        with np.errstate(all="ignore"):
            radial = self.mixture(len(k)).tail(np.sqrt(squared_norm(k)), 0.0)
        return np.where(np.isfinite(radial), radial, 0)


def require_positive(name: str, value: object) -> None:
    if not (isinstance(value, Real) and isfinite(value) and 1e-50 < float(value) < 1e50):
        raise InputError(f"{name} must be a positive number, between 1e-50 and 1e50, not {value!r}")
