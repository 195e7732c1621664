"""What the user asks of the modes."""

from dataclasses import dataclass
from math import inf, prod
from numbers import Integral, Real

from ...box import Box
from ...errors import InputError
from .wavevectors import Wavevectors, checked_wavevectors, wavevectors_in

DEFAULT_MODES = 8
MOST_MODES = 500
DEFAULT_MAX_ITERATIONS = 3000


@dataclass(frozen=True)
class ModeSettings:
    modes: int = DEFAULT_MODES
    tolerance: float | None = None  # absolute
    max_iterations: int = DEFAULT_MAX_ITERATIONS
    wavevectors: Wavevectors | None = None

    def __post_init__(self) -> None:
        for name in ("modes", "max_iterations"):
            value = getattr(self, name)
            if not (isinstance(value, Integral) and int(value) > 0):
                raise InputError(f"{name} must be a positive whole number, not {value!r}")
        if not (self.tolerance is None or (isinstance(self.tolerance, Real) and 0 < self.tolerance < inf)):
            raise InputError(f"tolerance must be positive, not {self.tolerance!r}")
        if self.wavevectors is not None:
            object.__setattr__(self, "wavevectors", checked_wavevectors(self.wavevectors))

    def require_room(self, box: Box, components: int) -> None:
        most = MOST_MODES
        if not box.choice:
            most = min(prod(box.points) * components // 2, MOST_MODES)
        if self.modes > most:
            raise InputError(f"modes can be at most {most} on this grid, not {self.modes}")
        if self.wavevectors:
            wavevectors_in(box, self.wavevectors)
