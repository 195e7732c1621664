"""A user's own kernel."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from ...arrays import Array
from ...errors import InputError
from .base import Kernel, require_positive

RADII = 2048


@dataclass(frozen=True, init=False)
class RadialKernel(Kernel):
    """U = function(r), and zero beyond `cutoff` if one is given.

    The function maps an array of positive distances to real values. It must be smooth for 0 < r < cutoff on
    the scale of a few cells, and at r = 0 no more singular than r^(½ − d) in d dimensions.
    """

    function: Callable[[Array], Array]
    cutoff: float | None = None
    can_collapse = True

    def __init__(
        self,
        function: Callable[[Array], Array] | None = None,
        cutoff: float | None = None,
        *,
        profile: Callable[[Array], Array] | None = None,
    ) -> None:
        """`profile` is the function's name in a case file."""
        function, other = (profile, None) if function is None else (function, profile)
        if not callable(function) or other is not None:
            raise InputError("a RadialKernel takes a function of the distance")
        if cutoff is not None:
            require_positive("cutoff", cutoff)
        vars(self).update(function=function, cutoff=cutoff)

    def rough_symbol(self, wavenumbers: Array, dimension: int, reach: float) -> Array:
        """The transform of U up to that distance, by the midpoint rule. It is 0 for waves too short for that."""
        roots = (np.arange(RADII) + 0.5) / RADII
        radii = reach * roots**2
        shells = (2, 2 * np.pi, 4 * np.pi)[dimension - 1] * radii ** (dimension - 1) * 2 * reach * roots / RADII
        lengths, places = np.unique(np.float32(wavenumbers), return_inverse=True)
        lengths = lengths[lengths * reach < RADII / 2].astype(float)
        phases = np.outer(lengths, radii)
        waves = (
            np.cos(phases)
            if dimension == 1
            else scipy.special.j0(phases)
            if dimension == 2
            else np.sinc(phases / np.pi)
        )
        symbol = np.append(waves @ (shells * self.function(radii)), 0.0)
        return np.asarray(symbol[np.minimum(places, lengths.size)].reshape(wavenumbers.shape))
