"""β q_j (U ∗ Σ_k q_k |ψ_k|²) ψ_j."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from math import hypot, pi, sqrt
from typing import Any

import numpy as np

from ..convolution import boundary_for
from ..convolution.footprint import bytes_per_point
from ..formulas.dimensions import TermUnits
from ..grid import Box
from ..kernels import Dipolar, RadialKernel
from ..kernels.base import MixtureKernel
from ..mixing import norm_and_sums
from ..operators import Space
from ..operators.components import Components
from ..operators.inputs import Footprint
from ..operators.potentials import NonlocalPotential
from ..operators.space import KernelSource
from .base import LINEAR, Equation, Term, Traits

# The symbol's range is sought among so many wavelengths, and for a symbol that may depend on it so many directions.
WAVELENGTHS, DIRECTIONS = 24, 400
# It stands for a symbol that may have any size.
UNBOUNDED = 1e100
# A user's kernel is identified by its values at so many distances.
KERNEL_RADII = 2000


@dataclass(frozen=True)
class Nonlocal:
    """The term's value. With β = 0 a state still has the kernel's potential, and the method still sets the boundary."""

    beta: Any
    source: KernelSource


class Interaction(Term):
    key = "beta"
    density_power = 1
    is_always_reported = True

    def __init__(self, value: Nonlocal, components: Components) -> None:
        super().__init__(value.beta, components)
        self.value, self.kernel = value, value.source.kernel

    @classmethod
    def energy_name(cls) -> str:
        return "interaction_energy"

    @classmethod
    def units(cls) -> TermUnits:
        return super().units()._replace(has_kernel=True)

    def definition(self, box: Box) -> dict[str, Any]:
        source, kernel = self.value.source, self.kernel
        values = {"name": type(kernel).__name__, "method": source.method, "tolerance": source.tolerance}
        values |= {field.name: getattr(kernel, field.name) for field in fields(kernel)}  # type: ignore[arg-type]
        if isinstance(kernel, RadialKernel):
            reach = min(kernel.cutoff or np.inf, 2 * hypot(*box.half_width))
            radii = reach * (np.arange(KERNEL_RADII) + 0.5) / KERNEL_RADII
            values["function"] = norm_and_sums(kernel.function(radii) * radii ** (box.dimension - 1))
        return {"kernel": values}

    def footprint(self, box: Box) -> Footprint:
        source = self.value.source
        return {source: bytes_per_point(box, source.kernel, source.method, source.tolerance)}

    @property
    def is_stiff(self) -> bool:
        return isinstance(self.kernel, Dipolar)

    def stiffness(self, equation: Equation, density: float, time: float) -> float:
        assert isinstance(self.kernel, Dipolar)
        symbol = 2 if self.kernel.epsilon is None else 2 / (sqrt(2 * pi) * self.kernel.epsilon)
        return symbol * max(np.square(self.components.charges)) * super().stiffness(equation, density, time)

    @property
    def can_blow_up(self) -> bool:
        return self.kernel.can_collapse

    def traits(self, box: Box) -> Traits:
        beta, kernel = self.strength(0.0), self.kernel
        traits = replace(LINEAR, may_collapse=kernel.can_collapse)
        if not beta:
            return traits
        charges = np.outer(self.components.charges, self.components.charges)
        least, largest = sorted(beta * value for value in self._range_of_symbol(box))
        return replace(
            traits,
            pair=(least * charges, largest * charges),
            sets_a_wavelength=beta > 0 or kernel.can_collapse,
            alignment=kernel.direction if isinstance(kernel, Dipolar) else None,
        )

    def _range_of_symbol(self, box: Box) -> tuple[float, float]:
        """Over the waves that fit the grid. A user's kernel may have any sign."""
        if not isinstance(self.kernel, MixtureKernel):
            return -UNBOUNDED, UNBOUNDED
        shape = box.dimension, 1, DIRECTIONS if self.kernel.can_collapse else 1
        directions = np.random.default_rng(0).normal(size=shape)
        lengths = np.geomspace(0.1 / max(box.half_width), 2 * pi / min(box.spacing), WAVELENGTHS)[:, None]
        symbol = self.kernel.periodic_symbol(list(lengths * directions / np.linalg.norm(directions, axis=0)))
        return symbol.min(), symbol.max()

    def boundary(self, boundary: Sequence[str]) -> Sequence[str]:
        return boundary_for(boundary, self.value.source.method)

    def operator(self, space: Space, equation: Equation) -> NonlocalPotential:
        operator = NonlocalPotential(space.grid, self.components, self.strength, space.convolution(self.value.source))
        operator.may_be_loosened = self.value.source.given_tolerance is None
        return operator
