"""Define the screened Coulomb kernel."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from .base import GaussianSum, MixtureKernel, require_positive


@dataclass(frozen=True)
class Screened(GaussianSum):
    """The symbol is 1/(k² + κ²)."""

    kappa: float

    def weight(self, t: Array) -> Array:
        return np.exp(-(self.kappa**2) * t)

    def tail(self, k: Array, start: float) -> Array:
        return np.exp(-(self.kappa**2) * start) / (k**2 + self.kappa**2)

    @property
    def scale(self) -> float:
        return 1 / self.kappa


@dataclass(frozen=True)
class Yukawa(MixtureKernel):
    """The Yukawa kernel is Û = 1/(k² + screening²), which in 3D is U = exp(−screening r)/(4πr)."""

    screening: float
    takes_walls = True

    def __post_init__(self) -> None:
        require_positive("screening", self.screening)

    def mixture(self, dimension: int) -> GaussianSum:
        return Screened(self.screening)
