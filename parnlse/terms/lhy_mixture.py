"""lhy_mixture m^(3/2) times the derivative by |ψ_j|² of the energy in `lhy_table`, times ψ_j."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import pi

import numpy as np

from ..arrays import Array
from ..box import Box
from ..errors import InputError
from ..formulas.constants import NUMBER
from ..grid import Grid
from ..numerics import loops
from ..operators import Potential, Response, Space, Wave
from ..operators.inputs import Coefficient
from .base import LINEAR, Equation, Term, Traits
from .contact import Contact
from .interaction import Interaction
from .lhy_table import potential_table, slopes


class AveragedStrength(float):
    """The strength for atoms, which may be frozen along some axes. Their contact holds the `overlap` along those."""

    overlap: float

    def __new__(cls, value: float, overlap: float = 1.0) -> "AveragedStrength":
        strength = super().__new__(cls, value)
        strength.overlap = overlap
        return strength


class MixtureLeeHuangYang(Term):
    key = "lhy_mixture"
    is_galilean = True
    dimension = NUMBER

    def traits(self, box: Box) -> Traits:
        return replace(LINEAR, is_convex=not self.strength(0.0), steepness=self.strength(0.0))

    def stiffness(self, equation: Equation, box: Box, density: float, time: float) -> float:
        """Return the stiffness of one component with the strongest coupling g.

        Its potential is 4 m^(3/2) g^(5/2) n^(3/2)/3π².
        """
        pairs = (term for term in equation.terms if isinstance(term, Contact | Interaction) and term.is_stiff)
        coupling = sum(term.stiffness(equation, box, 1.0, time) for term in pairs)
        mass = self.components.particle_masses[0]
        return float(2 / pi**2 * abs(self.strength(time)) * coupling**2.5 * (mass * density) ** 1.5)

    def operator(self, space: Space, equation: Equation) -> Potential:
        masses = self.components.particle_masses
        overlap = self.value.overlap if isinstance(self.value, AveragedStrength) else None
        if (space.grid.dimension != 3 and not overlap) or len(masses) != 2 or masses[0] != masses[1]:
            raise InputError("lhy_mixture needs a 3D grid, and two components of equal particle mass")
        contact = equation.find(Contact.key)
        interaction = equation.find(Interaction.key)
        if contact is None:
            raise InputError("lhy_mixture is computed from the contact matrix, which is not given")
        dipoles = interaction.dipoles if isinstance(interaction, Interaction) else []
        if len(dipoles) > 1:
            raise InputError("lhy_mixture can take only one dipolar kernel")
        beta = dipoles[0].beta if dipoles else 0.0
        charges = dipoles[0].charges if dipoles else (0.0, 0.0)
        charges = tuple(charge * (overlap or 1.0) ** 0.5 for charge in charges)
        return _TabulatedPotential(space.grid, self, contact.strength, Coefficient("beta", beta), charges)


class _TabulatedPotential(Potential):
    degree = 2.5
    reads_psi = True
    couples = True

    def __init__(
        self, grid: Grid, term: Term, contact: Coefficient, beta: Coefficient, charges: Sequence[float]
    ) -> None:
        super().__init__(grid, term.components, term.strength)
        self._contact = contact
        self._beta = beta
        self._charges = charges
        self._table: tuple[object, Array] = (None, np.empty(0))

    def weight_matrix(self, time: float) -> Array:
        return np.asarray(super().weight_matrix(time) * self.components.particle_masses[0] ** 1.5)

    def _table_at(self, time: float) -> Array:
        contact = self._contact(time)
        beta = self._beta(time)
        charges = self._charges
        key = (contact.tobytes(), beta)
        if self._table[0] != key:
            self._table = key, potential_table(contact, beta * np.outer(charges, charges))
        return self._table[1]

    def profiles(self, state: Wave, rows: slice) -> Sequence[Array]:
        first, second = self.densities(state, rows)
        loops.look_up_pair(first.ravel(), second.ravel(), self._table_at(state.time))
        return [first, second]

    def response(self, state: Wave) -> Response:
        strength = self.weight_matrix(state.time)[0, 0]
        return partial(self.mixed, strength * slopes(self._table_at(state.time), np.abs(state.psi)))
