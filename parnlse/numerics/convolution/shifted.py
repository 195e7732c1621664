"""Convolve a density that is exp(i q·x) times a periodic field. The kernel's symbol is then taken at k + q.

Every Gaussian of a mixture decays with exp(−t q²) or faster, so the near part alone is exact if it reaches that far in
t. Its panels are those of the cell's own kernel, and a smaller q only adds a few. Nodes that moved with q would make
the error of the shortest waves jitter, by more than the stiffness of a long phonon.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from math import ceil, log

import numpy as np

from ...arrays import Array, squared_norm
from ..kernels import RadialKernel
from ..kernels.base import MixtureKernel
from ..parallel.bases import shifted_bases
from ..parallel.complex_filter import ComplexFilter
from ..parallel.filter import Modes
from .methods import Convolution, boundary_for
from .partly_free import LAST_EXPONENT, near_cut, partly_free_symbol
from .split import gaussian_sum
from .table import doubled_bases
from .truncated import RadialSymbol, padded_bases, radial_symbol, reach_of


class ShiftedConvolutions:
    """These are the filters of one convolution at t = 0, for any wavevector in the first zone. Collective."""

    def __init__(self, convolution: Convolution) -> None:
        self._grid = convolution.grid
        self._kernel = convolution.kernel.at(0.0)
        self._boundary = boundary_for(self._grid.boundary, convolution.method)

    def at(self, shift: Sequence[float]) -> ComplexFilter:
        """Return the filter from the density's periodic part to the potential's.

        A shift whose square is zero to rounding gives the kernel of the cell itself, on the waves of that shift.
        """
        grid = self._grid
        kernel = self._kernel
        if isinstance(kernel, RadialKernel):
            bases = shifted_bases(padded_bases(grid.points, grid.spacing, grid.boundary, self._reach), shift)
            of_length = self._radial_symbol
            return ComplexFilter(grid.layout, bases, lambda modes: of_length(np.sqrt(squared_norm(modes.wavenumbers))))
        assert isinstance(kernel, MixtureKernel)
        own_bases = doubled_bases(grid.points, grid.spacing, self._boundary)
        bases = shifted_bases(own_bases, shift)
        is_free = [kind == "free" for kind in self._boundary]

        def evenly(function: Callable[[Sequence[Array]], Array | float], modes: Modes) -> Array:
            """Average over the two signs of the shortest wave, which the mesh cannot tell apart."""
            pairs = zip(modes.wavenumbers, grid.spacing, strict=True)
            flipped = [np.where(np.abs(np.abs(k) * h - np.pi) < 1e-12, -k, k) for k, h in pairs]
            return np.asarray(function(modes.wavenumbers) + function(flipped)) / 2

        if not any(is_free):
            return ComplexFilter(grid.layout, bases, lambda modes: evenly(kernel.periodic_symbol, modes))
        mixture = kernel.mixture(grid.dimension)
        square = sum(entry**2 for entry in shift)
        if square:
            cut = near_cut(own_bases, is_free)
            added_panels = max(ceil(log(LAST_EXPONENT / square / cut, 4)), 0)
            radial = gaussian_sum(mixture, cut * 4.0**added_panels, bases, truncated=is_free)
        else:
            radial = partly_free_symbol(mixture, bases, is_free)

        def symbol(modes: Modes) -> Array:
            return np.asarray(evenly(kernel.factor, modes) * radial(modes) + kernel.constant(grid.dimension))

        return ComplexFilter(grid.layout, bases, symbol)

    @property
    def _reach(self) -> float:
        assert isinstance(self._kernel, RadialKernel)
        return reach_of(self._grid.half_width, self._grid.boundary, self._kernel.cutoff)

    @cached_property
    def _radial_symbol(self) -> RadialSymbol:
        assert isinstance(self._kernel, RadialKernel)
        return radial_symbol(self._grid, self._kernel, self._reach)
