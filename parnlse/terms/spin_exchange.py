"""spin_exchange F·f ψ, where f are the matrices of spin 1 and F = ψ† f ψ. The components are m = +1, 0 and −1."""

from collections.abc import Sequence
from math import sqrt
from typing import Any

import numpy as np

from ..arrays import Array
from ..box import Box
from ..errors import InputError
from ..numerics import loops
from ..operators import Space, Wave
from ..operators.base import Linearisation
from ..operators.components import Components
from .base import Equation, Traits
from .pointwise import PointwiseTerm, TermAtEachPoint

# A spin density: F_z, and F_x + i F_y.
Spin = tuple[Array, Array]


def spin_between(bra: Array, ket: Array) -> Spin:
    """Return bra† f ket."""
    along_z = bra[0].conj() * ket[0] - bra[2].conj() * ket[2]
    raising = sqrt(2) * (bra[0].conj() * ket[1] + bra[1].conj() * ket[2])
    return along_z, raising


def along_the_spin(spin: Spin, psi: Array) -> Array:
    """Return F·f ψ."""
    along_z = spin[0].real
    raising = spin[1] / sqrt(2)
    lowering = raising.conj()
    return np.array(
        [
            along_z * psi[0] + lowering * psi[1],
            raising * psi[0] + lowering * psi[2],
            raising * psi[1] - along_z * psi[2],
        ]
    )


class SpinExchange(PointwiseTerm):
    key = "spin_exchange"
    density_power = 1
    noun = "a spin exchange"
    has_a_reserved_name = False

    def __init__(self, value: Any, components: Components) -> None:
        if components.count != 3 or len(set(components.particle_masses)) > 1:
            raise InputError("spin_exchange needs three components of one particle mass, in the order m = +1, 0, −1")
        super().__init__(value, components)

    def energy_density(self, psi: Array) -> Array:
        along_z, raising = spin_between(psi, psi)
        return np.asarray((along_z.real**2 + raising.real**2 + raising.imag**2) / 2)

    def action(self, psi: Array) -> Array:
        return along_the_spin(spin_between(psi, psi), psi)

    def traits(self, box: Box) -> Traits:
        """The term adds to the contact of a ferromagnetic state, and nothing to that of a polar one."""
        strength = self.strength(0.0)
        pair = (np.full((3, 3), min(strength, 0.0)), np.full((3, 3), max(strength, 0.0)))
        return Traits(may_attract=False, pair=pair, may_collapse=strength < 0)

    def operator(self, space: Space, equation: Equation) -> TermAtEachPoint:
        return _SpinRotation(space.grid, self)


class _SpinRotation(TermAtEachPoint):
    def flow_on(self, state: Wave, duration: float, components: Sequence[int], rows: slice) -> None:
        """The term conserves F at each point, so its flow is a rotation about F."""
        up, zero, down = (part[rows].ravel() for part in state.psi)
        loops.rotate_spin_one(up, zero, down, duration * self.strength(state.time))

    def energy(self, state: Wave, expectation: float) -> float:
        return expectation / 2

    def linearised(self, state: Wave) -> Linearisation:
        strength = self.strength(state.time)

        def add(change: Array, out: Array) -> None:
            for rows in self.grid.layout.slabs:
                pieces = (self.pieces(field, rows) for field in (state.psi, change, out))
                for (_, psi), (_, own), (_, target) in zip(*pieces, strict=True):
                    forward = spin_between(psi, own)
                    backward = spin_between(own, psi)
                    spin_change = (forward[0] + backward[0], forward[1] + backward[1])
                    target += strength * (
                        along_the_spin(spin_between(psi, psi), own) + along_the_spin(spin_change, psi)
                    )

        return add
