"""β q_j (U ∗ Σ_k q_k |ψ_k|²) ψ_j, summed over the kernels U, each with its own β and charges q."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cache
from math import hypot, pi
from typing import Any

import numpy as np

from ..arrays import Array
from ..box import Box
from ..errors import InputError
from ..formulas.dimensions import TermUnits
from ..hashing import norm_and_sums
from ..numerics.convolution import boundary_for
from ..numerics.convolution.footprint import bytes_per_point
from ..numerics.kernels import Dipolar, Kernel, RadialKernel
from ..numerics.kernels.base import MixtureKernel
from ..operators import Space
from ..operators.components import Components
from ..operators.inputs import Coefficient, Footprint, Vector
from ..operators.nonlocal_potential import Channel, NonlocalPotential
from ..operators.space import KernelSource
from .base import LINEAR, Equation, Term, Traits, is_zero

# The symbol's range is sought among so many wavelengths, and for a symbol that may depend on it so many directions.
SHORTEST_WAVE = 1e3  # its wavenumber, times the mesh
WAVELENGTHS = 24
DIRECTIONS = 400
# This number stands for a symbol that may have any size.
UNBOUNDED = 1e100
# A user's kernel is identified by its values at so many distances.
KERNEL_RADII = 2000
IDENTIFYING_WIDTH = 5.0


@dataclass(frozen=True)
class Nonlocal:
    """This is one kernel of the interaction.

    With β = 0 a state still has its potential, and its method still sets the boundary.
    """

    beta: Any
    source: KernelSource
    charges: tuple[float, ...]

    @property
    def kernel(self) -> Kernel:
        return self.source.kernel


class Interaction(Term):
    """This term's value is a list of kernels. Its strength is a number for one, and a vector for several."""

    key = "beta"
    is_galilean = True
    density_power = 1
    is_always_reported = True
    value: list[Nonlocal]

    def __init__(self, value: Sequence[Nonlocal], components: Components) -> None:
        super().__init__(value[0].beta, components)
        self.value = list(value)
        self.is_zero = all(is_zero(each.beta) for each in value)
        self.potentials_in_a_state = len(value)
        if len(value) > 1:
            self.strength = Vector(self.key, [each.beta for each in value], [""] * len(value))

    @classmethod
    def energy_name(cls) -> str:
        return "interaction_energy"

    @classmethod
    def units(cls) -> TermUnits:
        return super().units()._replace(has_kernel=True)

    @property
    def varies(self) -> bool:
        return self.strength.varies or any(each.kernel.varies for each in self.value)

    @property
    def dipoles(self) -> list[Nonlocal]:
        return [each for each in self.value if isinstance(each.kernel, Dipolar)]

    def definition(self, box: Box) -> dict[str, Any]:
        first, *others = self.value
        if box.choice:  # its first grid may differ by rounding, and between the calls that share a folder
            box = replace(box, half_width=(IDENTIFYING_WIDTH,) * box.dimension)
        values: dict[str, Any] = {"kernel": _definition(first.source, box)}
        for number, each in enumerate(others, 2):
            values[f"kernel_{number}"] = _definition(each.source, box) | {"charges": each.charges}
        if others:
            values["charges"] = first.charges
        return values

    def footprint(self, box: Box) -> Footprint:
        sources = (each.source for each in self.value)
        return {source: bytes_per_point(box, source.kernel, source.method, source.tolerance) for source in sources}

    @property
    def is_stiff(self) -> bool:
        return bool(self.dipoles)

    def stiffness(self, equation: Equation, box: Box, density: float, time: float) -> float:
        total = 0.0
        for each, beta in zip(self.value, np.atleast_1d(self.strength(time)), strict=True):
            if isinstance(each.kernel, Dipolar):
                largest = each.kernel.largest_symbol(self.components.dimension)
                total += largest * max(np.square(each.charges)) * abs(beta)
        return float(total * density)

    @property
    def can_blow_up(self) -> bool:
        return any(each.kernel.can_collapse for each in self.value)

    def traits(self, box: Box) -> Traits:
        """Each kernel's range counts in full, which is cautious where they partly cancel."""
        traits = replace(LINEAR, may_collapse=self.can_blow_up)
        lowest: list[Array] = []
        highest: list[Array] = []
        lowest_of_short_waves: list[Array] = []
        longest = 0.1 / max(box.half_width)
        middle = pi / 2 / max(box.spacing)
        for each, beta in zip(self.value, np.atleast_1d(self.strength(0.0)), strict=True):
            if not beta:
                continue
            kernel = each.kernel.at(0.0)
            charges = np.outer(each.charges, each.charges)
            low, high = sorted(beta * value for value in _range_of_symbol(kernel, box, longest))
            short_low, _ = sorted(beta * value for value in _range_of_symbol(kernel, box, middle))
            lowest.append(low * charges)
            highest.append(high * charges)
            lowest_of_short_waves.append(short_low * charges)
            traits = replace(
                traits,
                pair=(sum(lowest), sum(highest)),  # type: ignore[arg-type]
                short_pair=np.sum(lowest_of_short_waves, axis=0),
                sets_a_wavelength=traits.sets_a_wavelength or beta > 0 or kernel.can_collapse,
                alignment=kernel.direction if isinstance(kernel, Dipolar) else traits.alignment,
            )
        return traits

    def on_a_gaussian(self, widths: Array, masses: Array) -> tuple[float, Array]:
        nodes, weights = _gaussian_rule(widths.size)
        energy = 0.0
        forces = np.zeros(widths.size)
        for each, beta in zip(self.value, np.atleast_1d(self.strength(0.0)), strict=True):
            kernel = each.kernel.at(0.0)
            strength = beta * (masses @ each.charges) ** 2 / 2
            if isinstance(kernel, RadialKernel):  # the distance between two particles is a Gaussian too
                radii = np.linalg.norm(nodes * widths[:, None], axis=0)
                values = np.nan_to_num(kernel.function(radii)) * (radii < (kernel.cutoff or np.inf))
                values = values / (2 * pi) ** (widths.size / 2)
                slopes = nodes**2 - 1
            else:
                assert isinstance(kernel, MixtureKernel)
                values = kernel.periodic_symbol(list(nodes / widths[:, None])) / np.prod(2 * pi * widths)
                slopes = -(nodes**2)
            energy = energy + strength * weights @ values
            forces = forces + strength * slopes @ (weights * values)
        return float(energy), forces

    def boundary(self, boundary: Sequence[str]) -> Sequence[str]:
        methods = {boundary_for(boundary, each.source.method): each.source.method for each in self.value}
        if len(methods) > 1:
            first, second, *_ = methods.values()
            raise InputError(f"the methods '{first}' and '{second}' have different boundaries: give all kernels one")
        return next(iter(methods))

    def operator(self, space: Space, equation: Equation) -> NonlocalPotential:
        channels = [
            Channel(space.convolution(each.source), each.charges, each.source.given_tolerance is None)
            for each in self.value
        ]
        operator = NonlocalPotential(space.grid, self.components, self.strength, channels)
        turning = (each.kernel for each in self.dipoles if each.kernel.varies)
        operator.coefficients = {f"direction_{index}": _Direction(kernel) for index, kernel in enumerate(turning, 1)}
        return operator


class _Direction(Coefficient):
    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel
        super().__init__("direction", kernel.direction)

    def _evaluate(self, time: float) -> Array:
        return np.array(self._kernel.at(time).direction)


@cache
def _gaussian_rule(dimension: int) -> tuple[Array, Array]:
    """Return nodes [axis, node] and weights for ∫ f exp(−u²/2) du, where f may be singular at 0 and anisotropic."""
    radii = np.geomspace(1e-3, 6, 30)
    count = (1, 12, 48)[dimension - 1]
    heights = (np.arange(count) + 0.5) / count
    if dimension == 1:
        directions = [np.ones(count)]
    elif dimension == 2:
        directions = [np.cos(pi * heights), np.sin(pi * heights)]
    else:
        angles = np.arange(count) * pi * (3 - 5**0.5)
        across = np.sqrt(1 - heights**2)
        directions = [across * np.cos(angles), across * np.sin(angles), heights]
    sphere_area = (2, 2 * pi, 4 * pi)[dimension - 1]
    weights = sphere_area / count * radii**dimension * np.exp(-(radii**2) / 2) * np.log(radii[1] / radii[0])
    nodes = np.multiply.outer(np.array(directions), radii).reshape(dimension, -1)
    return nodes, np.tile(weights, count)


def _definition(source: KernelSource, box: Box) -> dict[str, Any]:
    kernel: Any = source.kernel
    values = {"name": type(kernel).__name__, "method": source.method, "tolerance": source.tolerance}
    values |= {field.name: getattr(kernel, field.name) for field in fields(kernel)}
    if kernel.varies:
        values["direction"] = "a function of time"
    if isinstance(kernel, RadialKernel):
        reach = min(kernel.cutoff or np.inf, 2 * hypot(*box.half_width))
        radii = reach * (np.arange(KERNEL_RADII) + 0.5) / KERNEL_RADII
        values["function"] = norm_and_sums(kernel.function(radii) * radii ** (box.dimension - 1))
    return values


def _range_of_symbol(kernel: Kernel, box: Box, least: float) -> tuple[float, float]:
    """Return the symbol's range from the least wavenumber on.

    It includes waves far too short for the mesh, since a uniform state has few points.
    A user's kernel may have any sign.
    """
    if not isinstance(kernel, MixtureKernel):
        return -UNBOUNDED, UNBOUNDED
    count = DIRECTIONS if kernel.can_collapse else 1
    directions = np.random.default_rng(0).normal(size=(box.dimension, 1, count))
    lengths = np.geomspace(least, SHORTEST_WAVE / min(box.spacing), WAVELENGTHS)[:, None]
    symbol = kernel.periodic_symbol(list(lengths * directions / np.linalg.norm(directions, axis=0)))
    return symbol.min(), symbol.max()
