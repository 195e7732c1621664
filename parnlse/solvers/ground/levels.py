"""The points of the coarse grids that a search goes through. They are even, and fast to transform."""

from collections.abc import Sequence
from math import ceil, prod

from ...grid import Grid
from ...numerics.parallel.bases import fast_length

# On fewer points, the calls take longer than the arithmetic.
FEWEST_POINTS = 2**11
FEWEST_ON_AN_AXIS = 16
# With this share of the mass in the tail of the spectrum, by dimension, minima still come in about the right order.
SURVEY_TAIL = {1: 1e-5, 2: 1e-5, 3: 1e-4}


def at_least(points: Sequence[float], finest: Grid) -> list[int]:
    """Round the points up to even, fast lengths. An axis that would save little has all its points."""
    wanted = (2 * fast_length(ceil(n / 2)) for n in points)
    return [n if n < 0.8 * most else most for n, most in zip(wanted, finest.points, strict=True)]


def coarsest(finest: Grid, halvings: int | None = None) -> list[int]:
    points = list(map(float, finest.points))
    for _ in range(halvings or max(finest.points).bit_length()):
        if prod(points) >= 2 * FEWEST_POINTS:
            points = [n / 2 if n >= 2 * FEWEST_ON_AN_AXIS else n for n in points]
    return at_least(points, finest)


def halved(finest: Grid) -> list[int] | None:
    """Return the points of the finest grid after one halving, or None where that would save little."""
    points = coarsest(finest, 1)
    total = prod(finest.points)
    if 3 * prod(points) > total or total < 8 * FEWEST_POINTS:
        return None
    return points


def resolving(points: Sequence[int], tails: Sequence[float], finest: Grid) -> list[int]:
    """Return more points along the axes whose spectra are too full for a survey."""
    limit = SURVEY_TAIL[finest.dimension]
    wanted: list[float] = []
    for n, tail in zip(points, tails, strict=True):
        if tail < limit:
            wanted.append(n)
        elif tail < 50 * limit:
            wanted.append(n * 1.2)
        else:
            wanted.append(n * 1.5)
    return at_least(wanted, finest)


def doubled(points: Sequence[int], finest: Grid) -> list[int]:
    """Return the next grid that is a halving of the finest. Its points are then the finest's own, where V is known."""
    wanted = []
    for n, most in zip(points, finest.points, strict=True):
        halvings = [most / 2**power for power in range(40)]
        least = min(1.4 * n, most)
        wanted.append(min(m for m in halvings if m >= least))
    return at_least(wanted, finest)
