"""What a run knows about its chosen grid. Every state file holds it."""

from dataclasses import asdict, dataclass, field, fields
from math import prod
from typing import Any

from ...operators.sampling import Sampling


@dataclass(frozen=True)
class Shape:
    """A shape is one grid, with the way in which it takes its inputs."""

    half_width: tuple[float, ...]
    points: tuple[int, ...]
    sampling: Sampling = field(default_factory=Sampling)

    @property
    def count(self) -> int:
        return prod(self.points)


@dataclass
class GridState:
    """A file holds the fields under these names, so they never change."""

    shape: Shape
    estimated_error: float | None = None  # the relative error of ψ, once it has been measured
    limit: str = ""  # why the accuracy is out of reach, if it is
    max_points: float | None = None  # the user's limit, when the grid was accepted
    misses: int = 0  # the grids of the present stage that have failed their check
    searches: int = 0  # the grids on which the search has run
    modes: int = 0  # how many the grid is meant to hold
    is_settled: bool = False  # whether it has passed the check of those modes
    earlier_errors: list[float] = field(default_factory=list)  # of the modes, on the grids before

    def to_json(self) -> dict[str, Any]:
        values = asdict(self)
        return dict(values.pop("shape")) | values

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "GridState | None":
        """Return the stored state, or None for a given grid, which has stored nothing."""
        if not stored:
            return None
        sampling: dict[str, Any] = dict(stored.get("sampling", {}))
        for name, value in sampling.items():
            if isinstance(value, list):
                sampling[name] = tuple(value)
        shape = Shape(tuple(stored["half_width"]), tuple(stored["points"]), Sampling(**sampling))
        return cls(shape, **{each.name: stored[each.name] for each in fields(cls) if each.name in stored})
