"""A user's own kernel."""

from collections.abc import Callable
from dataclasses import dataclass

from ..arrays import Array
from ..errors import InputError
from .base import Kernel, require_positive


@dataclass(frozen=True)
class RadialKernel(Kernel):
    """U = function(r), and zero beyond `cutoff` if one is given.

    The function maps an array of positive distances to real values. It must be smooth for 0 < r < cutoff on
    the scale of a few cells, and at r = 0 no more singular than r^(½ − d) in d dimensions.
    """

    function: Callable[[Array], Array]
    cutoff: float | None = None
    can_collapse = True

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError("a RadialKernel takes a function of the distance")
        if self.cutoff is not None:
            require_positive("cutoff", self.cutoff)
