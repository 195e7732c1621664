"""What the user can say about a search for a ground state."""

from dataclasses import dataclass
from math import isfinite
from numbers import Integral

from ...errors import InputError, require_choice
from .constraint import Masses

DEFAULT_MAX_ITERATIONS = {"cg": 10_000, "gradient-flow": 200_000, "newton": 200}
DEFAULT_FLOW_DT = 0.01  # the paper's


@dataclass(frozen=True)
class Settings:
    mass: Masses
    method: str = "cg"
    tolerance: float | None = None  # absolute
    max_iterations: int | None = None
    dt: float | None = None
    starts: int | None = None

    def __post_init__(self) -> None:
        require_choice("ground-state method", self.method, DEFAULT_MAX_ITERATIONS)
        for name in ("tolerance", "max_iterations", "dt"):
            value = getattr(self, name)
            if value is not None and not (isfinite(value) and value > 0):
                raise InputError(f"{name} must be positive, not {value}")
        if self.starts is not None and not (isinstance(self.starts, Integral) and self.starts > 0):
            raise InputError(f"starts must be a positive whole number, not {self.starts!r}")
        if self.dt is not None and self.method != "gradient-flow":
            raise InputError("a ground state takes dt only with the method 'gradient-flow'")

    @property
    def iteration_limit(self) -> int:
        return self.max_iterations or DEFAULT_MAX_ITERATIONS[self.method]
