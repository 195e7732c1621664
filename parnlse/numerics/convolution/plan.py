"""Choose between the doubled grid and two levels, by counting operations.

The choice depends on the grid and the tolerance alone, so every rank count does the same arithmetic.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import ceil, log2, pi, prod

from ..parallel.bases import Basis, Fourier, fast_length
from .split import Split
from .table import FREE, doubled_bases

# The constants of the cost are fitted to the times of up to six choices on each of 28 grids, from 64² to 160³.
# A point of the coarse level costs more, for its short lines and its copies, and its calls have a fixed cost.
_COARSE_WEIGHT = 1.6
_COARSE_OVERHEAD = 1e6
# Both parts are cut where their Gaussians reach this multiple of the tolerance. In 3D the kernel's own decay
# supplies the rest. In 2D some kernels do not decay, and the coarse level is cheap anyway.
_SLACK = {2: 1, 3: 70}


@dataclass(frozen=True)
class Levels:
    """These are the sizes of a two-level convolution. Both levels have the same period."""

    split: Split
    fine: list[Fourier]
    coarse: list[Fourier]
    window_shape: float
    tolerance: float


def choose_levels(
    points: Sequence[int], spacing: Sequence[float], tolerance: float, boundary: Sequence[str] = FREE
) -> Levels | None:
    """Return the cheapest two levels, or None where the doubled grid is cheaper."""
    return levels_and_cost(points, spacing, tolerance, boundary)[0]


def levels_and_cost(
    points: Sequence[int], spacing: Sequence[float], tolerance: float, boundary: Sequence[str]
) -> tuple[Levels | None, float]:
    """Return the choice of `choose_levels` together with its cost."""
    best = None
    least = _cost(points, doubled_bases(points, spacing, boundary))
    for levels in candidates(points, spacing, tolerance, boundary):
        small = [basis.length for basis in levels.coarse]
        coarse = _cost([points[0], *small[1:]], [levels.fine[0], *levels.coarse[1:]])
        coarse += _cost(small, doubled_bases(small, spacing, boundary))
        cost = _cost(points, levels.fine) + _COARSE_WEIGHT * coarse + _COARSE_OVERHEAD
        if cost < least:
            best = levels
            least = cost
    return best, least


def candidates(
    points: Sequence[int], spacing: Sequence[float], tolerance: float, boundary: Sequence[str]
) -> Iterator[Levels]:
    """Yield one choice for each padding that makes the length of some free axis a fast one."""
    if len(points) == 1 or "walls" in boundary:
        return
    axes = [(n, h, kind == "free") for n, h, kind in zip(points, spacing, boundary, strict=False)]
    reaches = set()
    for n, h, is_free in axes:
        if not is_free:
            continue
        length = fast_length(n + 1)
        while length < 2 * n:
            reaches.add((length - n) * h)
            length = fast_length(length + 1)
    # A kernel's decay helps only where there is room for it along all three axes.
    free_axes = sum(is_free for _, _, is_free in axes)
    slack = _SLACK[max(free_axes, 2)]
    for reach in sorted(reaches):
        split = Split(reach, min(slack * tolerance, 0.01))
        shape = split.exponent + 2
        fine = []
        for n, h, is_free in axes:
            length = fast_length(n + ceil(reach / h - 1e-9)) if is_free else n
            fine.append(Fourier(length, h))
        coarse = []
        for n, basis in zip(points, fine, strict=True):
            period = basis.length * basis.spacing
            gap = (basis.length - n) * basis.spacing
            bandwidth = split.bandwidth
            if gap:
                bandwidth = max(bandwidth, 2 * shape / gap)
            length = fast_length(max(ceil(bandwidth * period / pi), 2))
            coarse.append(Fourier(length, period / length))
        if all(small.length <= large.length for small, large in zip(coarse, fine, strict=True)):
            yield Levels(split, fine, coarse, shape, tolerance)


def _cost(points: Sequence[int], bases: Sequence[Basis]) -> float:
    """Sum n (log n + 10) over the pruned passes. The 10 is for moving the data, which the last axis does twice."""
    lengths = [basis.length for basis in bases]
    costs = [prod(points[:axis]) * prod(lengths[axis:]) * (log2(n) + 10) for axis, n in enumerate(lengths)]
    return sum(costs) + costs[-1]
