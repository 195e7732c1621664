"""What keeps a run from a larger grid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...box import Box
from .grid_state import Shape
from .prediction import LEAST_GROWTH, stretched, wavenumbers_of

# A comoving grid has several tables of each kernel, and a copy of ψ to show. It counts as so many times its points.
COMOVING_MEMORY = 3
NOT_SMOOTH = (
    "a potential or the start has a jump, a kink or a spike, at which the error falls only slowly. Smooth it, or allow "
    "more points with grid.max_points"
)


def fixed_axes(box: Box) -> list[bool]:
    """Tell for each axis of a chosen grid whether the user has given its half-width."""
    assert box.choice
    return [width is not None for width in box.choice.half_width]


@dataclass(frozen=True)
class Limits:
    box: Box
    has_room: Callable[[Box], bool]  # in the memory

    @property
    def is_fixed(self) -> Sequence[bool]:
        return fixed_axes(self.box)

    @property
    def max_points(self) -> float | None:
        assert self.box.choice
        return self.box.choice.max_points

    def has_room_for(self, shape: Shape) -> bool:
        first, *others = shape.points
        points = (COMOVING_MEMORY * first if shape.comoving else first, *others)
        return self.has_room(replace(self.box, half_width=shape.half_width, points=points))

    def reason(self, shape: Shape, sensible_points: float = np.inf) -> str:
        """Return what keeps the run from that grid, if anything does. The user's limit overrules what is sensible."""
        if self.max_points and shape.count > self.max_points:
            return f"more than grid.max_points = {self.max_points:g} would be needed"
        if not self.max_points and shape.count > sensible_points:
            return NOT_SMOOTH
        if not self.has_room_for(shape):
            return (
                f"the memory does not hold {' × '.join(map(str, shape.points))} points: use more nodes, or outside a "
                "batch job give grid.max_points to use more than half of it"
            )
        return ""

    def nearest(self, old: Shape, wanted: Shape, sensible_points: float = np.inf) -> tuple[Shape, str]:
        """Return the wanted grid, or else the nearest on the way to it that the run can have, with the reason."""
        reason = self.reason(wanted, max(sensible_points, old.count))
        if not reason:
            return wanted, ""
        old = replace(old, sampling=wanted.sampling)
        factors = np.array([np.divide(wanted.half_width, old.half_width), wavenumbers_of(wanted) / wavenumbers_of(old)])
        for power in np.arange(0.9, 0, -0.1):
            nearer = stretched(old, self.is_fixed, *np.minimum(factors, factors**power))
            if not self.reason(nearer, sensible_points):
                return (nearer if nearer.count > LEAST_GROWTH * old.count else old), reason
        return old, reason
