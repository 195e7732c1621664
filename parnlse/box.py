"""The description of a grid, which needs no MPI and allocates nothing."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from .arrays import AXES, Array, along
from .errors import InputError, require_choice
from .numerics.parallel.process_grid import choose

if TYPE_CHECKING:
    from .formulas import Units

BOUNDARIES = ("free", "periodic", "walls")
DEFAULT_ACCURACY = 1e-4


def checked_sizes(half_width: Any, points: Any) -> tuple[tuple[float, ...], tuple[int, ...]]:
    """Check the half-widths and point counts. One number stands for all axes."""
    widths = [half_width] if np.ndim(half_width) == 0 else list(half_width)
    counts = [points] if np.ndim(points) == 0 else list(points)
    if np.ndim(half_width) == 0:
        widths *= len(counts)
    elif np.ndim(points) == 0:
        counts *= len(widths)
    if len(widths) != len(counts) or not 1 <= len(counts) <= 3:
        raise InputError(
            f"half_width and points need one entry for each of 1, 2 or 3 axes, not {len(widths)} and {len(counts)}"
        )
    if not all(isinstance(width, Real) and 1e-50 < float(width) < 1e50 for width in widths):
        raise InputError(f"half_width must be positive, between 1e-50 and 1e50, not {widths}")
    if not all(isinstance(n, Real) and float(n).is_integer() and 2 <= float(n) <= 1e9 for n in counts):
        raise InputError(f"points must be whole numbers from 2 to 10⁹, not {counts}")
    return tuple(map(float, widths)), tuple(map(int, counts))


def boundaries(boundary: Any, dimension: int) -> tuple[str, ...]:
    kinds = tuple(boundary) if isinstance(boundary, list | tuple) else (boundary,) * dimension
    if len(kinds) != dimension:
        raise InputError(f"boundary needs one entry for each of the {dimension} axes, but has {len(kinds)}")
    for kind in kinds:
        require_choice("boundary", kind, BOUNDARIES)
    return kinds


def mesh(half_width: Sequence[float], points: Sequence[int]) -> tuple[float, ...]:
    return tuple(2 * width / n for width, n in zip(half_width, points, strict=True))


@dataclass(frozen=True)
class GridChoice:
    """The user's settings for a grid that parnlse chooses. A half-width of None is chosen too."""

    half_width: tuple[float | None, ...]
    accuracy: float = DEFAULT_ACCURACY
    max_points: float | None = None
    verify: bool = True  # whether a companion measures the error of dynamics

    def check(self, boundary: Sequence[str]) -> None:
        if not (isinstance(self.accuracy, Real) and 1e-12 <= self.accuracy <= 0.1):
            raise InputError(f"accuracy must be from 1e-12 to 0.1, not {self.accuracy!r}")
        if not isinstance(self.verify, bool):
            raise InputError(f"verify must be true or false, not {self.verify!r}")
        least = 16 ** len(boundary)
        if not (self.max_points is None or (isinstance(self.max_points, Real) and self.max_points >= least)):
            raise InputError(f"max_points must be at least {least}, not {self.max_points!r}")
        checked_sizes([1.0 if width is None else width for width in self.half_width], [2] * len(boundary))
        for name, width, kind in zip(AXES, self.half_width, boundary, strict=False):
            if width is None and kind != "free":
                raise InputError(f"half_width is needed along {name}, where the boundary is '{kind}'")

    def box(self, boundary: Sequence[str], process_grid: Sequence[int] | None, units: "Units | None") -> "Box":
        """Return a box that stands for the grid until the problem's size is known."""
        widths = tuple(1.0 if width is None else width for width in self.half_width)
        return Box(widths, (16,) * len(widths), tuple(boundary), process_grid, units, self)


@dataclass(frozen=True)
class Box:
    """A box has the half-widths, the points and the boundary of each axis."""

    half_width: tuple[float, ...]
    points: tuple[int, ...]
    boundary: tuple[str, ...]
    process_grid: Sequence[int] | None = None
    units: "Units | None" = None
    choice: GridChoice | None = None  # with a choice, this is only the first of the run's grids

    def split_among(self, ranks: int) -> tuple[int, ...]:
        """Return the process grid. That of a chosen grid must suit any size, so it may leave ranks with no points."""
        points = [2**20] * self.dimension if self.choice else self.points
        return choose(points, ranks, self.process_grid)

    @property
    def dimension(self) -> int:
        return len(self.points)

    @property
    def centre(self) -> tuple[float, ...]:
        return (0.0,) * self.dimension

    def lattice(self, count: int) -> list[Array]:
        """Return the coordinates of about `count` points along each axis, with both faces and the middle."""
        indices = (np.union1d(np.linspace(0, n - 1, count).round(), [n // 2]) for n in self.points)
        lines = map(axis_points, self.half_width, self.points, indices)
        return [along(line, axis, self.dimension) for axis, line in enumerate(lines)]

    @property
    def spacing(self) -> tuple[float, ...]:
        return mesh(self.half_width, self.points)

    @property
    def axes(self) -> list[Array]:
        return [axis_points(width, n, np.arange(n)) for width, n in zip(self.half_width, self.points, strict=True)]


def axis_points(half_width: float, count: int, indices: Array) -> Array:
    """Return −L + j·2L/N, computed so that the points are exactly symmetric about 0."""
    return (indices - count / 2) * (2 * half_width / count)
