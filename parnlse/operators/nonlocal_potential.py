"""The operator of the nonlocal interactions. A state keeps their convolutions, as its `nonlocal_potential`."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, is_single, squared_norm
from ..grid import Grid
from ..numerics.convolution import Convolution
from ..numerics.convolution.truncated import reach_of
from ..numerics.kernels.base import MixtureKernel
from .components import Components
from .inputs import Coefficient
from .potentials import Potential, Response
from .wave import Wave

# The kernels' stiffness is known at so many wavenumbers along each axis.
TRIAL_WAVES = 16


class Channel(NamedTuple):
    """A channel is one kernel, with the charges that feel it."""

    convolution: Convolution
    charges: tuple[float, ...]
    may_be_loosened: bool  # whether a run with a tolerance may choose the convolution's tolerance

    def gains_from(self, tolerance: float) -> bool:
        return self.may_be_loosened and self.convolution.is_faster_at(tolerance)


class NonlocalPotential(Potential):
    """This potential is the sum over the channels of strength × q_j U ∗ Σ_k q_k |ψ_k|².

    Methods that take a state are collective.
    """

    degree = 2

    def __init__(self, grid: Grid, components: Components, strength: Coefficient, channels: Sequence[Channel]) -> None:
        super().__init__(grid, components, strength)
        self.channels = channels
        # This is the shape of the potential that a state keeps.
        self.shape = grid.local_shape if len(channels) == 1 else (len(channels), *grid.local_shape)
        self.turns = any(channel.convolution.kernel.varies for channel in channels)

    def _channel_potentials(self, state: Wave) -> Iterable[Array]:
        return (state.nonlocal_potential,) if len(self.channels) == 1 else state.nonlocal_potential

    def update(self, state: Wave, tolerance: float | None = None) -> None:
        """Compute the state's nonlocal potential, by default to each convolution's own tolerance."""
        for channel, out in zip(self.channels, self._channel_potentials(state), strict=True):
            is_loosened = bool(tolerance and channel.gains_from(tolerance))
            convolution = channel.convolution.at(tolerance if is_loosened else None, is_single=is_single(out))
            convolution.of_wave_function(state.psi, out, channel.charges, state.time)

    def symbol(self, wavenumbers: Sequence[Array]) -> Array:
        """Return the built-in kernels' transform at t = 0, with their strengths, for the first component."""
        total = np.zeros(())
        for channel, beta in zip(self.channels, np.atleast_1d(self.strength(0.0)), strict=True):
            kernel = channel.convolution.kernel.at(0.0)
            if isinstance(kernel, MixtureKernel):
                total = total + beta * channel.charges[0] ** 2 * kernel.periodic_symbol(wavenumbers)
        return total

    def couplings(self, wavenumbers: Sequence[Array], time: float) -> Array:
        """Return the matrix between the components' densities for each wave, in a gas with no boundary."""
        total = np.zeros((*wavenumbers[0].shape, 1, 1))
        for channel, beta in zip(self.channels, np.atleast_1d(self.strength(time)), strict=True):
            kernel: Any = channel.convolution.kernel.at(time)
            if isinstance(kernel, MixtureKernel):
                symbol = kernel.periodic_symbol(wavenumbers)
            else:
                reach = reach_of(self.grid.half_width, self.grid.boundary, kernel.cutoff)
                symbol = kernel.rough_symbol(np.sqrt(squared_norm(wavenumbers)), self.grid.dimension, reach)
            total = total + beta * np.multiply.outer(symbol, np.outer(channel.charges, channel.charges))
        return total

    def scale(self, density: float) -> float:
        """Return the highest kinetic energy of a wave that the kernels outweigh, in a gas of this density.

        That is about the energy of a particle, as for a contact term, and no constant in a kernel moves it.
        """
        energies, couplings = self._trial_waves
        return float(np.minimum(energies, density * couplings / 2).max())

    @cached_property
    def _trial_waves(self) -> tuple[Array, Array]:
        """Return the kinetic energies of some of the grid's waves, and the size of the couplings for each."""
        grid = self.grid
        lengths = np.geomspace(np.pi / max(grid.half_width), np.pi / min(grid.spacing), TRIAL_WAVES)
        couplings = self.couplings(list(np.multiply.outer(np.eye(grid.dimension), lengths)), 0.0)
        return lengths**2 / 2 / max(self.components.particle_masses), np.abs(couplings).max(axis=(0, 2, 3))

    def weight_matrix(self, time: float) -> Array:
        return np.asarray(self.strength(time) * np.transpose([channel.charges for channel in self.channels]))

    def profiles(self, state: Wave, rows: slice) -> Sequence[Array]:
        return [potential[rows] for potential in self._channel_potentials(state)]

    def response(self, state: Wave) -> Response:
        def of_channel(channel: Channel, weights: Array, densities: Array) -> Array:
            parts = zip(channel.charges, self.grid.split(densities), strict=True)
            field = np.asarray(sum(charge * part for charge, part in parts))
            channel.convolution.in_place(field, state.time)
            return np.asarray(self.components.column(weights) * field)

        def respond(densities: Array) -> Array:
            pairs = zip(self.channels, self.weight_matrix(state.time).T, strict=True)
            first, *others = (of_channel(channel, weights, densities) for channel, weights in pairs)
            return sum(others, first)

        return respond
