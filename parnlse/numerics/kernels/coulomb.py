"""Define the Coulomb kernel and its averages over a Gaussian confinement."""

from dataclasses import dataclass
from math import inf

import numpy as np
import scipy

from ...arrays import Array
from .base import GaussianSum, MixtureKernel, require_positive


class InverseSquare(GaussianSum):
    """The symbol is 1/k²."""

    def weight(self, t: Array) -> Array:
        return np.ones_like(t)

    def tail(self, k: Array, start: float) -> Array:
        return 1 / k**2

    @property
    def asymptote(self) -> tuple[float, float]:
        return 1.0, 0.0


@dataclass(frozen=True)
class Sheet(GaussianSum):
    """The symbol is erfcx(εk/√2)/k, for charges in a sheet of thickness ε."""

    epsilon: float

    def weight(self, t: Array) -> Array:
        return 1 / np.sqrt(np.pi * (t + self.epsilon**2 / 2))

    def tail(self, k: Array, start: float) -> Array:
        return scipy.special.erfcx(k * np.sqrt(start + self.epsilon**2 / 2)) / k

    @property
    def asymptote(self) -> tuple[float, float]:
        return np.pi**-0.5, -0.5

    @property
    def scale(self) -> float:
        return self.epsilon if self.epsilon else inf


@dataclass(frozen=True)
class Wire(GaussianSum):
    """The symbol is ½ exp(z) E₁(z) with z = ε²k²/2, for charges in a wire of thickness ε."""

    epsilon: float

    def weight(self, t: Array) -> Array:
        return 1 / (2 * t + self.epsilon**2)

    def tail(self, k: Array, start: float) -> Array:
        z = k**2 * (start + self.epsilon**2 / 2)
        small = np.minimum(z, 100)
        # exp(z) overflows for large z, where exp(z) E₁(z) = ∫ exp(−s)/(z + s) ds needs few nodes.
        large = sum(w / (z + s) for s, w in zip(*scipy.special.roots_laguerre(8), strict=True))
        return np.where(z < 100, np.exp(small) * scipy.special.exp1(small), large) / 2

    @property
    def asymptote(self) -> tuple[float, float]:
        return 0.5, -1.0

    @property
    def scale(self) -> float:
        return self.epsilon


@dataclass(frozen=True)
class Coulomb(MixtureKernel):
    """The Coulomb kernel is U = 1/(4πr) in 3D and 1/(2πr) in 2D."""

    dimensions = (2, 3)
    takes_walls = True

    def mixture(self, dimension: int) -> GaussianSum:
        return InverseSquare() if dimension == 3 else Sheet(0.0)


@dataclass(frozen=True)
class Confined(MixtureKernel):
    """This is the 3D Coulomb kernel, reduced to 2D or 1D by a Gaussian confinement of width `epsilon`."""

    epsilon: float
    dimensions = (1, 2)

    def __post_init__(self) -> None:
        require_positive("epsilon", self.epsilon)

    def mixture(self, dimension: int) -> GaussianSum:
        return Sheet(self.epsilon) if dimension == 2 else Wire(self.epsilon)
