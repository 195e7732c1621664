"""The smaller grid on which a result is computed a second time, and the error that their distance shows.

It has another box, another mesh and other places, so no error of the run's own grid comes back in it unchanged.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import floor, sqrt

import numpy as np

from ...arrays import Array
from ...numerics.parallel.bases import fast_length
from .grid_state import Shape

# The companion's box and its largest wavenumber are at most this share of the run's.
SMALLER = 0.917
# At a jump the error falls only as a power of the mesh, so there the companion's mesh is coarser by this too.
COARSER_AT_A_JUMP = 0.77
# So the companion's error is several times the run's. The run's error is taken to be their distance over this.
GAIN = 3.0
# A hard wall that is cut off lets the state in. The run's is so much higher, so that their distance shows that depth.
HIGHER_WALLS = 8.0
# On a comoving grid, the tolerance of the companion's kernels is so many times the run's.
ROUGHER_KERNELS = 10.0


def companion_points(points: int, is_fixed: bool, has_jumps: bool) -> int:
    """Return the companion's points along one axis. On a short one any even count is fast enough."""
    ratio = SMALLER if is_fixed else SMALLER**2
    if has_jumps:
        ratio *= COARSER_AT_A_JUMP
    half = floor(ratio * points / 2)
    while half > 16 and fast_length(half) != half:
        half -= 1
    return 2 * max(half, 1)


def companion_extents(shape: Shape, is_fixed: Sequence[bool]) -> Array:
    """Return the companion's box and largest wavenumber as shares of the run's, indexed [space or waves, axis]."""
    extents = np.ones((2, len(is_fixed)))
    has_jumps = shape.sampling.takes_means
    for axis, points in enumerate(shape.points):
        ratio = companion_points(points, is_fixed[axis], has_jumps) / points
        if not is_fixed[axis]:
            extents[0, axis] = sqrt(companion_points(points, False, False) / points)
        extents[1, axis] = ratio / extents[0, axis]
    return extents


def gain_of_frequencies(shape: Shape) -> float:
    """Return the distance of a frequency from the companion's, over its error. At a jump that falls as the mesh."""
    return 1 / (SMALLER * COARSER_AT_A_JUMP) - 1 if shape.sampling.takes_means else GAIN


def companion_shape(shape: Shape, is_fixed: Sequence[bool]) -> Shape:
    box, mesh = companion_extents(shape, is_fixed)
    sampling = shape.sampling
    height = sampling.height / HIGHER_WALLS if sampling.takes_means else sampling.height * SMALLER**2
    comoving = shape.comoving
    if comoving:
        comoving = replace(comoving, kernel_tolerance=ROUGHER_KERNELS * comoving.kernel_tolerance)
    return Shape(
        tuple((box * shape.half_width).tolist()),
        tuple(round(n) for n in box * mesh * shape.points),
        replace(sampling, height=height),
        comoving,
    )
