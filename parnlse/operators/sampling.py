"""How a chosen grid takes its inputs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from math import inf
from typing import Any

import numpy as np

from ..arrays import Array
from ..grid import Grid
from .cell_means import CellMeans
from .inputs import Field


@dataclass(frozen=True)
class Sampling:
    """By default a grid takes the values of its inputs at its points.

    With `takes_means` it takes weighted means around them, which place a jump where it is. A potential is cut off at
    `height` above `level`. In 2D and 3D, the means of an input that varies are for the `times` between two. `seams` are
    added to a potential on the face of each axis.
    """

    takes_means: bool = False
    level: float = 0.0
    height: float = inf
    times: tuple[float, float] = (0.0, 0.0)
    seams: tuple[float, ...] = ()

    @property
    def ceiling(self) -> float:
        return self.level + self.height


class SampledField(Field):
    """This field is taken as a `Sampling` asks. Where a mean has no finite value, the point's own stands.

    No mean is below the `floor`.
    """

    def __init__(self, grid: Grid, name: str, value: Any, sampling: Sampling, floor: float = -inf) -> None:
        super().__init__(grid, name, value)
        self._sampling = sampling
        self._floor = floor
        if not self.varies:
            for rows in self._slabs:
                self._values[rows] = self._sampled(rows, 0.0, self._values[rows])
            vars(self).pop("_corrections", None)  # a constant field needs the means no more

    def __call__(self, rows: slice, time: float) -> Array:
        values = super().__call__(rows, time)
        return self._sampled(rows, time, values) if self.varies else values

    def at_the_points(self, rows: slice, time: float) -> Array:
        return np.asarray(self.anywhere.bind(self._grid.slab_coordinates(rows))(time).real)

    def _sampled(self, rows: slice, time: float, values: Array) -> Array:
        values = np.minimum(values, self._sampling.ceiling)
        if self._sampling.takes_means and values.size and not self.anywhere.is_plain:
            values = np.maximum(values + self._correction(rows, time), self._floor)
        coordinates = self._grid.slab_coordinates(rows)
        for seam, x, axis in zip(self._sampling.seams, coordinates, self._grid.axes, strict=False):
            values += seam * (x == axis[0])
        return values

    def _correction(self, rows: slice, time: float) -> Array:
        """Return what the means add to the values of a slab."""
        if not self.varies or self._grid.dimension == 1:
            return self._corrections(time)[rows]
        early, late = (self._corrections(moment)[rows] for moment in self._sampling.times)
        return np.asarray(early + (late - early) * np.interp(time, self._sampling.times, (0, 1)))

    @cached_property
    def _corrections(self) -> Callable[[float], Array]:
        """Return what the means add to this rank's block, as a function of time."""
        grid = self._grid
        means = CellMeans(grid, grid.local_slices, self.anywhere, self._sampling.ceiling)
        at_the_points = self.anywhere.bind(grid.coordinates)
        return lru_cache(2)(partial(_means_minus_values, means, at_the_points, self._sampling.ceiling))


def _means_minus_values(means: CellMeans, values: Callable[[float], Array], ceiling: float, time: float) -> Array:
    with np.errstate(all="ignore"):
        return np.asarray(np.nan_to_num(means(time) - np.minimum(values(time).real, ceiling), posinf=0, neginf=0))
