"""The points of the coarse grids that a search goes through. They are even, and fast to transform."""

from collections.abc import Sequence
from math import ceil, prod

from ...grid import Grid
from ...numerics.parallel.bases import fast_length

# On fewer points, the calls take longer than the arithmetic.
FEWEST_POINTS = 2**11
FEWEST_ON_AN_AXIS = 16
# By dimension, the share of the mass in the tail of the spectrum with which minima still come in about the right order.
SURVEY_TAIL = {1: 1e-5, 2: 1e-5, 3: 1e-4}


def at_least(points: Sequence[float], finest: Grid) -> list[int]:
    """An axis that would save little has all its points."""
    wanted = (2 * fast_length(ceil(n / 2)) for n in points)
    return [n if n < 0.8 * most else most for n, most in zip(wanted, finest.points, strict=True)]


def coarsest(finest: Grid, halvings: int | None = None) -> list[int]:
    points = list(map(float, finest.points))
    for _ in range(halvings or max(finest.points).bit_length()):
        if prod(points) >= 2 * FEWEST_POINTS:
            points = [n / 2 if n >= 2 * FEWEST_ON_AN_AXIS else n for n in points]
    return at_least(points, finest)


def halved(finest: Grid) -> list[int] | None:
    """None where that would save little."""
    points = coarsest(finest, 1)
    return points if 3 * prod(points) <= prod(finest.points) and prod(finest.points) >= 8 * FEWEST_POINTS else None


def resolving(points: Sequence[int], tails: Sequence[float], finest: Grid) -> list[int]:
    """More points along the axes whose spectra are too full for a survey."""
    limit = SURVEY_TAIL[finest.dimension]
    factors = (1 if tail < limit else 1.2 if tail < 50 * limit else 1.5 for tail in tails)
    return at_least([n * factor for n, factor in zip(points, factors, strict=True)], finest)


def doubled(points: Sequence[int], finest: Grid) -> list[int]:
    """The next that is a halving of the finest. Its points are then the finest's own, where V is known."""
    halvings = [[most / 2**power for power in range(40)] for most in finest.points]
    return at_least(
        [min(m for m in axis if m >= min(1.4 * n, axis[0])) for n, axis in zip(points, halvings, strict=True)], finest
    )
