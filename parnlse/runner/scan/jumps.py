"""Tell a jump from a smooth change, by the observables of a scan's ground states. Nothing here is collective.

A smooth change shrinks when its interval is halved, and a jump does not.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import sqrt
from typing import Any, Self

from ...arrays import AXES

# A smaller change of a state is no jump. The error of a coarse grid can be a tenth of this.
LEAST_JUMP = 0.01
# An interval is in doubt if its state changes so many times more than that of an interval nearby.
UNEVEN = 2.0
# An interval holds a jump if its state changes so many times more than on either side.
# A bifurcation gives at most 1/(√2 − 1).
ABRUPT = 10.0
# Between two given values, a change of this size is always in doubt, since each interval may hold a jump of its own.
LARGE_CHANGE = 0.2
# Relative errors of a converged energy are below this.
ENERGY_NOISE = 1e-10


@dataclass(frozen=True)
class Outline:
    """An outline holds the numbers by which two ground states are compared. The lists' entries are per particle."""

    energy: float
    energies: Sequence[float]  # the kinetic one, and μ − E/N, which measures the interactions
    angular_momentum: float
    shares: Sequence[float]  # of the components in the mass
    lengths: Sequence[float]  # the centres and the widths of the gas and of its components
    momenta: Sequence[float]
    size: float

    @classmethod
    def of(cls, observables: Mapping[str, Any]) -> Self:
        mass = observables["mass"]
        axes = [axis for axis in AXES if f"centre_{axis}" in observables]
        names = [key.removeprefix("mass") for key in observables if key.startswith("mass")]
        suffixes = [name for name in names if f"rms_x{name}" in observables]

        def width(axis: str, suffix: str = "") -> float:
            return sqrt(max(observables[f"rms_{axis}{suffix}"] ** 2 - observables[f"centre_{axis}{suffix}"] ** 2, 0))

        shares = [observables[f"mass{suffix}"] / mass for suffix in suffixes]
        lengths = []
        for suffix, share in zip(suffixes, shares, strict=True):
            lengths += [share * observables[f"centre_{axis}{suffix}"] for axis in axes]
            lengths += [share * width(axis, suffix) for axis in axes]
        interaction = observables["chemical_potential"] - observables["energy"] / mass
        return cls(
            energy=observables["energy"],
            energies=[observables["kinetic_energy"] / mass, interaction],
            angular_momentum=observables.get("angular_momentum_z", 0.0) / mass,
            shares=shares,
            lengths=lengths,
            momenta=[observables[f"momentum_{axis}"] / mass for axis in axes],
            size=sqrt(sum(width(axis) ** 2 for axis in axes)),
        )


def _largest_difference(first: Sequence[float], second: Sequence[float]) -> float:
    return max(abs(a - b) for a, b in zip(first, second, strict=True))


def change_of_shape(first: Outline, second: Outline) -> float:
    """Return the relative change in what no shift, turn or reflection of a state alters."""
    # The last term is the least kinetic energy of a gas of that size, so that a uniform gas has a scale too.
    scale = max(sum(map(abs, each.energies)) + 1 / (8 * each.size**2) for each in (first, second))
    first_rotation = abs(first.angular_momentum)
    second_rotation = abs(second.angular_momentum)
    energy_change = _largest_difference(first.energies, second.energies) / scale
    angular_change = abs(first_rotation - second_rotation) / max(first_rotation, second_rotation, 1)
    return max(energy_change, angular_change)


def whole_change(first: Outline, second: Outline) -> float:
    """Return the relative change in the shape, the place or the motion of a state."""
    size = max(first.size, second.size)
    return max(
        change_of_shape(first, second),
        _largest_difference(first.shares, second.shares),
        _largest_difference(first.lengths, second.lengths) / size,
        _largest_difference(first.momenta, second.momenta) * size,
    )


class Stretch:
    """A stretch holds states of one kind, at values in a row. Interval i lies between the values i and i + 1.

    Where a symmetry gives several states the same energy, a search finds any of them. So if the states do not follow
    each other, a change of place counts only where the energy has a kink or a step.

    A value that lies on a jump can have a mixture of the states on its two sides. The jump is then shared by two
    intervals, and neither stands out against the other. So they are also judged as one, without that value.
    """

    def __init__(self, values: Sequence[float], outlines: Sequence[Outline], *, is_chained: bool) -> None:
        self._values = values
        self._outlines = outlines
        self._energies = [outline.energy for outline in outlines]
        self._is_chained = is_chained
        self._intervals = range(len(values) - 1)
        self._shape_changes = [change_of_shape(*outlines[i : i + 2]) for i in self._intervals]
        self._whole_changes = [whole_change(*outlines[i : i + 2]) for i in self._intervals]

    def is_large(self, interval: int) -> bool:
        return self._whole_changes[interval] > LARGE_CHANGE

    def is_in_doubt(self, interval: int) -> bool:
        """Return whether halving the interval may show a jump."""
        if self._stands_out(interval):
            return True
        if len(self._neighbours(interval)) != 1 or self._whole_changes[interval] < LEAST_JUMP / 2:
            return False
        # At an end of the stretch, its only neighbour may hold the rest of the jump.
        joined, place = self._joined(min(interval, *self._neighbours(interval)))
        return joined._stands_out(place)

    def intervals_of_jump(self, interval: int) -> int:
        """Return how many intervals, from this one on, share a jump: 0, 1 or 2."""
        if self._holds_a_jump(interval):
            return 1
        if self._shares_a_jump(interval) and not self._shares_a_jump(interval - 1):
            return 2
        return 0

    def _shares_a_jump(self, interval: int) -> bool:
        """Return whether this interval and the next hold a jump that neither holds alone."""
        if interval not in self._intervals[:-1] or sum(self._whole_changes[interval : interval + 2]) < LEAST_JUMP:
            return False
        joined, place = self._joined(interval)
        return joined._holds_a_jump(place) and not self._holds_a_jump(interval) and not self._holds_a_jump(interval + 1)

    def _joined(self, interval: int) -> tuple["Stretch", int]:
        """Return the stretch nearby in which this interval and the next are one, and the number of that one."""
        first = max(interval - 2, 0)
        kept = [place for place in range(len(self._values))[first : interval + 5] if place != interval + 1]
        values = [self._values[place] for place in kept]
        outlines = [self._outlines[place] for place in kept]
        return Stretch(values, outlines, is_chained=self._is_chained), interval - first

    def _stands_out(self, interval: int) -> bool:
        if self._is_uneven(self._shape_changes, interval):
            return True
        if not self._is_uneven(self._whole_changes, interval):
            return False
        return self._is_chained or self._energy_bends(interval, UNEVEN)

    def _holds_a_jump(self, interval: int) -> bool:
        if self._is_abrupt(self._shape_changes, interval):
            return True
        if not self._is_abrupt(self._whole_changes, interval):
            return False
        return self._is_chained or self._energy_bends(interval, ABRUPT)

    def _width(self, interval: int) -> float:
        return abs(self._values[interval + 1] - self._values[interval])

    def _neighbours(self, interval: int) -> list[int]:
        return [other for other in (interval - 1, interval + 1) if other in self._intervals]

    def _is_uneven(self, changes: Sequence[float], interval: int) -> bool:
        width = self._width(interval)
        expected = [changes[other] * max(width / self._width(other), 1) for other in self._neighbours(interval)]
        return changes[interval] > max(LEAST_JUMP, UNEVEN * min(expected, default=0))

    def _is_abrupt(self, changes: Sequence[float], interval: int) -> bool:
        """Return whether the interval's change is too large to be continuous.

        The steepest continuous change is that at a bifurcation, which grows as the root of the width.
        """
        ratios = {other: self._width(interval) / self._width(other) for other in self._neighbours(interval)}
        expected = [changes[other] * max(ratio, sqrt(ratio)) for other, ratio in ratios.items()]
        return bool(expected) and changes[interval] > max(LEAST_JUMP, ABRUPT * max(expected))

    def _energy_bends(self, interval: int, factor: float) -> bool:
        """Return whether the energy curves `factor` times more at the interval's ends than at the next values."""
        inner = range(1, len(self._values) - 1)
        at_ends = [self._curvature(place) for place in (interval, interval + 1) if place in inner]
        farther = [self._curvature(place) for place in (interval - 1, interval + 2) if place in inner]
        if not farther:  # only more values can tell
            return factor < ABRUPT
        return max(at_ends) > factor * max(farther)

    def _curvature(self, place: int) -> float:
        """Return the size of the energy's second derivative, or of what its errors would pass for."""
        a, b, c = self._values[place - 1 : place + 2]
        before, here, after = self._energies[place - 1 : place + 2]
        curvature = 2 * ((after - here) / (c - b) - (here - before) / (b - a)) / (c - a)
        return max(abs(curvature), ENERGY_NOISE * abs(here) / ((c - b) * (b - a)))
