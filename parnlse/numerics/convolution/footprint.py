"""Estimate the memory that a convolution takes, without allocating anything."""

from collections.abc import Sequence
from math import prod

from ...box import Box
from ..kernels import Kernel, RadialKernel
from ..kernels.base import MixtureKernel
from ..parallel.bases import Basis
from .methods import boundary_for
from .plan import choose_levels
from .table import doubled_bases
from .truncated import padded_bases, reach_of

# These are the bytes for each point that the targets of the NUFFT take.
DIRECT_BYTES = 24
# These are the bytes for each point of a line, where the quadratures of the set-up exceed what stays.
LINE_BYTES = 150
DIRECT_LINE_BYTES = 360


def bytes_per_point(box: Box, kernel: Kernel, method: str, tolerance: float) -> float:
    points = box.points
    spacing = box.spacing
    boundary = boundary_for(box.boundary, method)
    if box.dimension == 1 and "free" in boundary:
        return DIRECT_LINE_BYTES if method == "nufft-direct" else LINE_BYTES
    symbol_share = 1.0 if isinstance(kernel, MixtureKernel) and not kernel.is_even_in_x() else 0.5

    def filter_bytes(first: int, bases: Sequence[Basis]) -> float:
        return prod(basis.length for basis in bases[1:]) * (8 * first + 4 * symbol_share * bases[0].length)

    levels = None
    if method == "nufft" and not isinstance(kernel, RadialKernel):
        levels = choose_levels(points, spacing, tolerance, boundary)
    if isinstance(kernel, RadialKernel):
        reach = reach_of(box.half_width, boundary, kernel.cutoff)
        total = filter_bytes(points[0], padded_bases(points, spacing, boundary, reach))
    elif levels:
        small = [basis.length for basis in levels.coarse]
        total = filter_bytes(points[0], levels.fine) + filter_bytes(small[0], doubled_bases(small, spacing, boundary))
        total += 8 * prod(small[1:]) * (points[0] + 2 * small[0])
    else:
        total = filter_bytes(points[0], doubled_bases(points, spacing, boundary))
    return total / prod(points) + (DIRECT_BYTES if method == "nufft-direct" else 0)
