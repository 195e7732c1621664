"""A wave function at one moment, as the solvers see it."""

from copy import deepcopy
from dataclasses import dataclass, field
from typing import Self

from ..arrays import Array
from ..grid import Grid
from .carrier import Carrier
from .noise_history import NoiseHistory


@dataclass(eq=False)
class Wave:
    """A wave holds this rank's blocks of ψ and of U ∗ |ψ|² (without β), and the observables once they are measured.

    With `components`, ψ has a leading axis for them, and the potential is that of Σ charge × |ψ|².
    """

    psi: Array = field(repr=False)
    nonlocal_potential: Array = field(repr=False)
    time: float = 0.0
    step: int = 0
    observables: dict[str, float] = field(default_factory=dict)
    grid: Grid | None = field(default=None, repr=False)
    warnings: list[str] = field(default_factory=list, kw_only=True)  # the health checks' messages
    components: tuple[str, ...] = field(default=(), kw_only=True)
    noise_history: NoiseHistory = field(default=NoiseHistory(), kw_only=True, repr=False)
    # A state from a grid that has gone with the gas has this phase, which its mesh need not resolve.
    carrier: Carrier | None = field(default=None, kw_only=True, repr=False)

    @property
    def envelope(self) -> Array:
        """Return ψ without its carrier. The mesh resolves that."""
        if self.carrier is None:
            return self.psi
        assert self.grid
        return self.carrier.envelope_of(self.psi, self.grid.coordinates)

    def copy(self) -> Self:
        """Return a state with arrays of its own, on the same grid."""
        return deepcopy(self)

    def extras(self) -> dict[str, Array]:
        """Return what its file holds beside a state's own fields."""
        return {}
