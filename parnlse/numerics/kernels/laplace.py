"""Define the Green's function of −Δ, with the potentials of a Gaussian from section 2.2 of the paper."""

from dataclasses import dataclass

import numpy as np
import scipy

from ...arrays import Array
from .base import GaussianSum, GrowingGaussianSum, MixtureKernel
from .coulomb import InverseSquare


class Logarithm(InverseSquare, GrowingGaussianSum):
    """The symbol is 1/k² in 2D."""

    def gaussian_potential(self, r: Array, t: float) -> Array:
        z = r**2 / (4 * t)
        # E₁(z) + ln z cancels near 0, where its series takes over.
        safe = np.maximum(z, 1e-3)
        series = -np.euler_gamma + z * (1 - z / 4 + z**2 / 18 - z**3 / 96 + z**4 / 600)
        return -(np.where(z < 1e-3, series, scipy.special.exp1(safe) + np.log(safe)) + np.log(4 * t)) / (4 * np.pi)

    def gaussian_slope(self, r: Array, t: float) -> Array:
        return -scipy.special.exprel(-(r**2) / (4 * t)) / (8 * np.pi * t)


class Distance(InverseSquare, GrowingGaussianSum):
    """The symbol is 1/k² in 1D."""

    def gaussian_potential(self, r: Array, t: float) -> Array:
        return -np.sqrt(t / np.pi) * np.exp(-(r**2) / (4 * t)) - r / 2 * scipy.special.erf(r / np.sqrt(4 * t))

    def gaussian_slope(self, r: Array, t: float) -> Array:
        safe = np.maximum(r, 1e-10 * np.sqrt(t))
        return -scipy.special.erf(safe / np.sqrt(4 * t)) / (2 * safe)


@dataclass(frozen=True)
class Laplace(MixtureKernel):
    """The Laplace kernel is U = 1/(4πr) in 3D, −ln(r)/(2π) in 2D and −|x|/2 in 1D."""

    takes_walls = True

    def mixture(self, dimension: int) -> GaussianSum:
        return {1: Distance, 2: Logarithm, 3: InverseSquare}[dimension]()

    def grows_with_distance(self, dimension: int) -> bool:
        return dimension < 3
