"""Define a user's own kernel by a function of the distance."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from ...arrays import Array
from ...errors import InputError
from .base import Kernel, require_positive

# The midpoint rule of the rough symbol has this many radii.
RADII = 2048


def radial_wave(phases: Array, dimension: int) -> Array:
    """Return the mean of a plane wave over all directions, where `phases` holds k r."""
    if dimension == 1:
        return np.cos(phases)
    if dimension == 2:
        return scipy.special.j0(phases)
    return np.sinc(phases / np.pi)


@dataclass(frozen=True, init=False)
class RadialKernel(Kernel):
    """A radial kernel is U = function(r), and zero beyond `cutoff` if one is given.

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
        """Take either `function` or `profile`, which is the function's name in a case file."""
        has_both = function is not None and profile is not None
        if function is None:
            function = profile
        if has_both or not callable(function):
            raise InputError("a RadialKernel takes a function of the distance")
        if cutoff is not None:
            require_positive("cutoff", cutoff)
        vars(self).update(function=function, cutoff=cutoff)

    def rough_symbol(self, wavenumbers: Array, dimension: int, reach: float) -> Array:
        """Return the transform of U up to `reach`, by the midpoint rule. It is 0 for waves too short for that rule."""
        roots = (np.arange(RADII) + 0.5) / RADII
        radii = reach * roots**2
        shells = (2, 2 * np.pi, 4 * np.pi)[dimension - 1] * radii ** (dimension - 1) * 2 * reach * roots / RADII
        lengths, places = np.unique(np.float32(wavenumbers), return_inverse=True)
        lengths = lengths[lengths * reach < RADII / 2].astype(float)
        phases = np.outer(lengths, radii)
        waves = radial_wave(phases, dimension)
        symbol = np.append(waves @ (shells * self.function(radii)), 0.0)
        return np.asarray(symbol[np.minimum(places, lengths.size)].reshape(wavenumbers.shape))
