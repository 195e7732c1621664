"""A wave function at one moment."""

from dataclasses import dataclass, field

from ..arrays import Array
from ..grid import Grid


@dataclass(eq=False)
class State:
    """This rank's blocks of ψ and of U ∗ |ψ|² (without β), with the observables once they are measured."""

    psi: Array = field(repr=False)
    nonlocal_potential: Array = field(repr=False)
    time: float = 0.0
    step: int = 0
    observables: dict[str, float] = field(default_factory=dict)
    grid: Grid | None = field(default=None, repr=False)
