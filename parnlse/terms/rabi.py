"""Σ_k rabi_jk ψ_k."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..grid import Box
from ..operators import Mixing, Space
from ..operators.components import Components
from ..operators.inputs import Matrix
from .base import LINEAR, Equation, Takes, Term, Traits


class Rabi(Term):
    key = "rabi"
    takes = Takes.HERMITIAN_MATRIX
    noun = "a Rabi coupling"
    is_stiff = can_blow_up = False
    strength: Matrix

    def __init__(self, value: Any, components: Components) -> None:
        names, masses = components.names, components.particle_masses
        if not names:
            raise InputError("rabi couples components, and the model has none")
        super().__init__(value, components)
        for j, k in np.argwhere(self.strength.couples & np.not_equal.outer(masses, masses)):
            raise InputError(f"rabi cannot couple {names[j]} and {names[k]}, because their particle masses differ")

    def traits(self, box: Box) -> Traits:
        return replace(LINEAR, is_real=not self.strength(0.0).imag.any())

    def operator(self, space: Space, equation: Equation) -> Mixing:
        return Mixing(space.grid, self.components, self.strength)
