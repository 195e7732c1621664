"""The first Gaussian: the widths at which the forces on it balance.

The same search gives a chosen grid its first size, and a descent on any grid its start.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from enum import IntEnum
from functools import cache
from itertools import pairwise
from math import exp, inf, isfinite
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...terms import Traits

# Forces are in units of the kinetic pressure, so that a free Gaussian has −1. One that holds it has at least this.
HOLDING = 0.5
# With this share of its mass, a gas is ideal.
FEW = 1e-12
# Droplets are tried with these lengths, in units of their widths.
ASPECTS = (1.0, 4.0, 12.0)
# A formula may attract only in a narrow range of densities. Its rungs are this close, wherever the arcsinh of the force
# changes by the second number and is below the third.
FINE_STEP = 0.2
CHANGING = 0.1
OVERWHELMING = 15.0
# A single axis is widened or narrowed by this factor at a time, and so often at most.
AXIS_STEP = 2**0.5
MOST_AXIS_STEPS = 12


class Balance(IntEnum):
    """The kinds of Gaussian that may lead to a state, the best first."""

    HELD = 0
    NEAREST = 1  # The forces come nearest to a balance.
    BARRIER = 2


class Equilibrium(NamedTuple):
    kind: Balance
    score: float  # Among equilibria of one kind, the least score is the best.
    widths: Array


class Gaussians(ABC):
    """A subclass measures the Gaussians exp(−x²/2 widths²). `ladder` has the logarithms of the sizes that are tried."""

    ladder: Array
    precision: float  # of the logarithm of a size

    def __init__(self, traits: Sequence[Traits], dimension: int) -> None:
        self.is_steep = sum(each.steepness for each in traits) > 0
        self.alignment = next((each.alignment for each in traits if each.alignment), None)
        self._needs_fine_rungs = self.is_steep and any(each.may_attract for each in traits)
        self._dimension = dimension

    @abstractmethod
    def energy_and_force(self, widths: Array, axes: Array) -> tuple[float, float]:
        """Return the energy, and the force that compresses the axes that are true. Without a value both are inf."""

    def force(self, widths: Array, axes: Array) -> float:
        return self.energy_and_force(widths, axes)[1]

    def shapes(self) -> list[Array]:
        """Return the ratios of the widths that are worth trying. Dipoles bind only a droplet that is long."""
        if not (self.is_steep and self.alignment):
            return [np.ones(self._dimension)]
        direction = np.array(self.alignment[: self._dimension])
        return [np.hypot(1, np.sqrt(aspect**2 - 1) * direction) for aspect in ASPECTS]

    def equilibria(self, shapes: Sequence[Array]) -> list[Equilibrium]:
        """Return the Gaussians of these shapes that may hold a state, the best first."""
        found = [each for shape in shapes for each in self._of_one_shape(shape)]
        return sorted(found, key=lambda each: (each.kind, each.score))

    def _of_one_shape(self, shape: Array) -> Iterator[Equilibrium]:
        axes = np.ones(shape.size, bool)

        @cache
        def force(level: float) -> float:
            return float(np.arcsinh(self.force(exp(level) * shape, axes) - HOLDING))

        ladder = self._rungs(force)
        forces = list(map(force, ladder))
        for (low, high), (below, above) in zip(pairwise(ladder), pairwise(forces), strict=True):
            if below <= 0 < above:
                widths = exp(self._root(force, low, high)) * shape
                # Without a steep repulsion, whatever is narrower than the widest is on its way to a collapse.
                score = self.energy_and_force(widths, axes)[0] if self.is_steep else -low
                yield Equilibrium(Balance.HELD, score, widths)
            elif below > 0 >= above and isfinite(below):
                yield Equilibrium(Balance.BARRIER, -low, exp(self._root(lambda x: -force(x), low, high)) * shape)
            elif isfinite(above) and above > 0 and not isfinite(below):  # it is drawn to the end of a formula's range
                yield Equilibrium(Balance.NEAREST, inf, exp(high) * shape)
        for place in range(1, len(ladder) - 1):
            before, now, after = forces[place - 1 : place + 2]
            sign = 1 if now < 0 else -1  # a balance may be near from either side
            if sign * now > max(sign * before, sign * after) + 1e-6 and isfinite(before + after):
                level = self._extremum(force, sign, ladder[place - 1], ladder[place + 1])
                yield Equilibrium(Balance.NEAREST, abs(now), exp(level) * shape)

    def _rungs(self, force: Callable[[float], float]) -> list[float]:
        rungs = [self.ladder[0]]
        for low, high in pairwise(self.ladder):
            ends = (force(low), force(high))
            may_hide = abs(ends[0] - ends[1]) > CHANGING and min(map(abs, ends)) < OVERWHELMING
            count = round((high - low) / FINE_STEP) if self._needs_fine_rungs and may_hide else 1
            rungs.extend(np.linspace(low, high, count + 1)[1:])
        return rungs

    def _extremum(self, force: Callable[[float], float], sign: int, low: float, high: float) -> float:
        step = (high - low) / 10
        level = self._root(lambda x: sign * (force(x - step) - force(x + step)), low, high)
        return float(np.clip(level, low, high))

    def _root(self, function: Callable[[float], float], low: float, high: float) -> float:
        """Return the root of a function that rises through 0, by the Illinois method. It also ends at a jump."""
        below = function(low)
        above = function(high)
        last_side = 0
        for _ in range(40):
            can_interpolate = isfinite(above - below) and above != below
            middle = (low * above - high * below) / (above - below) if can_interpolate else (low + high) / 2
            if high - low < self.precision:
                break
            value = function(middle)
            if abs(value) < self.precision:
                break
            if value > 0:
                high = middle
                above = value
                below /= 2 if last_side > 0 else 1
            else:
                low = middle
                below = value
                above /= 2 if last_side < 0 else 1
            last_side = 1 if value > 0 else -1
        return middle

    def balanced(self, widths: Array) -> Array:
        """Return the widths with each axis balanced by itself. Axes that are alike stay so, as the trap has them."""
        if self._dimension == 1:
            return widths
        each_axis = np.eye(self._dimension, dtype=bool)
        forces = np.array([self.force(widths, axes) for axes in each_axis])
        are_alike = np.isclose(widths[:, None], widths) & np.isclose(forces[:, None], forces, rtol=1e-2, atol=1e-2)
        groups = np.unique(are_alike, axis=0)[::-1]
        for axes in [*groups, *groups]:
            widths = self._balanced_along(widths, axes)
        return widths

    def _balanced_along(self, widths: Array, axes: Array) -> Array:
        """Return the widths, balanced along these axes. They stay as they are if no width there holds the Gaussian."""
        is_held = self.force(widths, axes) > 0
        for count in range(1, MOST_AXIS_STEPS):
            other = widths * AXIS_STEP ** (count * axes * (-1 if is_held else 1))
            if (self.force(other, axes) > 0) != is_held:
                return other * AXIS_STEP**axes if is_held else other
        return widths
