"""The interaction of aligned dipoles."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import hypot, isfinite, pi, sqrt

import numpy as np

from ..arrays import Array, squared_norm
from ..errors import InputError
from .base import GaussianSum, MixtureKernel, require_positive
from .coulomb import InverseSquare, Sheet


@dataclass(frozen=True)
class Dipolar(MixtureKernel):
    """Û = 3 (n·k)²/k² − 1 in 3D, with n the unit vector along `direction`.

    In 2D it is ∫ Û(k, q) exp(−ε²q²/2) dq/2π: the average over ψ ∝ exp(−z²/2ε²), with ε = `epsilon`.
    """

    direction: Sequence[float] = (0.0, 0.0, 1.0)
    epsilon: float | None = None
    dimensions = (2, 3)
    can_collapse = True

    def __post_init__(self) -> None:
        length = hypot(*self.direction) if np.shape(self.direction) == (3,) else 0
        if not (isfinite(length) and length > 0):
            raise InputError(f"direction must be three numbers, not all zero, but is {self.direction!r}")
        object.__setattr__(self, "direction", tuple(n / length for n in self.direction))
        if self.epsilon is not None:
            require_positive("epsilon", self.epsilon)

    def check(self, dimension: int) -> None:
        super().check(dimension)
        if dimension == 2 and self.epsilon is None:
            raise InputError("the dipolar kernel in 2D needs epsilon, the width of the cloud in z")
        if dimension == 3 and self.epsilon is not None:
            raise InputError("the dipolar kernel takes epsilon only in 2D")

    def mixture(self, dimension: int) -> GaussianSum:
        return InverseSquare() if self.epsilon is None else Sheet(self.epsilon)

    def factor(self, k: Sequence[Array]) -> Array:
        projection = np.asarray(sum(n * component for n, component in zip(self.direction, k, strict=False)))
        if self.epsilon is None:
            return 3 * projection**2
        return 1.5 * (projection**2 - self.direction[2] ** 2 * squared_norm(k))

    def constant(self, dimension: int) -> float:
        if self.epsilon is None:
            return -1.0
        return (3 * self.direction[2] ** 2 - 1) / (sqrt(2 * pi) * self.epsilon)

    def is_even_in_x(self) -> bool:
        x, y, z = self.direction
        return x == 0 or y == z == 0

    def periodic_symbol(self, k: Sequence[Array]) -> Array:
        symbol = super().periodic_symbol(k)
        # In 3D the limit at k = 0 depends on the direction, and averages to zero.
        return np.where(squared_norm(k) == 0, 0, symbol) if self.epsilon is None else symbol
