"""What a run knows about its chosen grid. Every state file holds it."""

from dataclasses import asdict, dataclass, field, fields, replace
from math import prod
from typing import Any

from ...operators.comoving import Comoving
from ...operators.sampling import Sampling


@dataclass(frozen=True)
class Shape:
    """A shape is one grid, with the way in which it takes its inputs."""

    half_width: tuple[float, ...]
    points: tuple[int, ...]
    sampling: Sampling = field(default_factory=Sampling)
    comoving: Comoving | None = None  # With this, the half-widths are those of its start.

    @property
    def count(self) -> int:
        return prod(self.points)

    def at(self, time: float) -> "Shape":
        """Return the grid with the lengths of that time."""
        if not self.comoving:
            return self
        half_width = tuple((self.comoving.scales(time) * self.half_width).tolist())
        return replace(self, half_width=half_width, comoving=self.comoving.at(time))


@dataclass
class GridState:
    """A file holds the fields under these names, so they never change."""

    shape: Shape
    estimated_error: float | None = None  # the relative error of ψ, once it has been measured
    swelling: float = 0.0  # of a stationary state on its companion's grid, which dynamics may magnify
    limit: str = ""  # why the accuracy is out of reach, if it is
    max_points: float | None = None  # the user's limit, when the grid was accepted
    misses: int = 0  # the grids of the present stage that have failed their check
    searches: int = 0  # the grids on which the search has run
    modes: int = 0  # how many the grid is meant to hold
    is_settled: bool = False  # whether it has passed the check of those modes
    earlier_errors: list[float] = field(default_factory=list)  # of the modes, on the grids before
    # A mode with a larger curvature is none of the mesh's making, as a check has shown.
    mesh_noise: float | None = None

    def to_json(self) -> dict[str, Any]:
        values = asdict(self)
        return dict(values.pop("shape")) | values

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "GridState | None":
        """Return the stored state, or None for a given grid, which has stored nothing."""
        if not stored:
            return None
        sampling = Sampling(**_with_tuples(stored.get("sampling", {})))
        comoving = Comoving(**_with_tuples(stored["comoving"])) if stored.get("comoving") else None
        shape = Shape(tuple(stored["half_width"]), tuple(stored["points"]), sampling, comoving)
        return cls(shape, **{each.name: stored[each.name] for each in fields(cls) if each.name in stored})


def _with_tuples(stored: dict[str, Any]) -> dict[str, Any]:
    return {name: tuple(value) if isinstance(value, list) else value for name, value in stored.items()}
