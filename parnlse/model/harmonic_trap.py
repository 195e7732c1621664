"""The harmonic trap of one component of atoms."""

from collections.abc import Callable, Sequence
from functools import partial
from math import pi
from typing import Any

import numpy as np

from ..arrays import Array
from ..box import Box
from ..formulas.bounds import Bounds, Interval, plus, square
from ..grid import Grid
from ..operators.inputs import (
    Coefficient,
    Field,
    Footprint,
    Recipe,
    bind,
    bounds_of_input,
    depends_on_time,
    is_plain_input,
)


class HarmonicTrap(Recipe):
    """A harmonic trap, plus another potential."""

    def __init__(self, frequencies: Sequence[Coefficient], mass: float, other: Any) -> None:
        self._frequencies = frequencies
        self._mass = mass
        self._other = other
        self.varies = depends_on_time(other) or any(each.varies for each in frequencies)

    def on(self, grid: Grid) -> Any:
        other = Field(grid, "potential", self._other)
        function = other.anywhere.on_the_grid
        trap = _TrapOnGrid(
            self._frequencies, self._mass, other.at if isinstance(function, np.ndarray) else partial(bind, function)
        )
        return trap if self.varies else lambda *x: trap.bind(x)(0.0)

    def bounds(self, sides: Sequence[Interval], time: float) -> Bounds:
        total, imag = bounds_of_input(self._other, sides, time)
        for frequency, side in zip(self._frequencies, sides, strict=True):
            factor = self._mass * (2 * pi * frequency(time)) ** 2 / 2
            low, high = square(side)
            total = plus(total, Interval(factor * low, factor * high))
        return Bounds(total, imag)

    @property
    def is_plain(self) -> bool:
        return is_plain_input(self._other)

    def footprint(self, box: Box) -> Footprint:
        kept: Footprint = {}
        if self.varies and not depends_on_time(self._other):
            kept[self] = 8
        if isinstance(self._other, Recipe):
            kept |= self._other.footprint(box)
        return kept


class _TrapOnGrid:
    def __init__(
        self, frequencies: Sequence[Coefficient], mass: float, other: Callable[[Sequence[Array]], Any]
    ) -> None:
        self._frequencies = frequencies
        self._mass = mass
        self._other = other

    def bind(self, coordinates: Sequence[Array]) -> Callable[[float], Any]:
        other = self._other(coordinates)
        axes = list(zip(self._frequencies, coordinates, strict=True))
        return lambda time: self._mass * sum((2 * pi * f(time) * x) ** 2 / 2 for f, x in axes) + other(time)
