"""The changes of a stationary state that a symmetry may make free. Everything here is collective."""

from itertools import combinations, product
from math import sqrt

import numpy as np

from ...arrays import Array
from ...hamiltonian import Hamiltonian
from ...initial.shapes import offsets, spectral_multiple
from ..ground.constraint import NEARLY_SHARP, MassConstraint, add_multiple
from ..ground.zero_modes import free_axes, spin_times

# A motion that changes the state by less than this over the whole box, or in a radian, is none.
VISIBLE_CHANGE = 1e-5


class Motions:
    """Two lists of orthonormal changes of a state.

    The `free` ones are phases and shifts with no trap, which a symmetry of the equation makes free.
    The `rigid` ones are other shifts and turns about the `centre`, which a symmetry may make free.
    """

    def __init__(self, hamiltonian: Hamiltonian, psi: Array, constraint: MassConstraint, centre: list[float]) -> None:
        grid = hamiltonian.grid
        column = hamiltonian.components.column
        self._grid = grid
        self._is_real = not np.iscomplexobj(psi)
        self._least_visible_size = VISIBLE_CHANGE**2 * constraint.mass
        self.free: list[Array] = []
        self.rigid: list[Array] = []

        members = range(hamiltonian.components.count)
        masks = [column([j in group for j in members]) for group in constraint.groups]
        for mask in masks:
            own = mask * psi
            self.free.append(1j * own / sqrt(grid.inner(own, own)))
        for charge in hamiltonian.first_charges.spreads(hamiltonian.masses(psi), NEARLY_SHARP)[0]:
            self.free.append(1j * column(charge) * psi)

        slopes = [spectral_multiple(grid, psi, axis, lambda k: 1j * k) for axis in range(grid.dimension)]
        untrapped = free_axes(hamiltonian)
        for axis in sorted(range(grid.dimension), key=lambda axis: axis not in untrapped):
            self._add(self.free if axis in untrapped else self.rigid, slopes[axis] * grid.half_width[axis])
        for mask in masks[1:]:  # groups that hardly feel each other can each move alone
            for slope, width in zip(slopes, grid.half_width, strict=True):
                self._add(self.rigid, mask * slope * width)
        arms = offsets(grid, centre)
        for mask, (a, b) in product([1, *masks[1:]], combinations(range(grid.dimension), 2)):
            turn = arms[a] * slopes[b] - arms[b] * slopes[a]
            spins = hamiltonian.dispersion.spins(a, b)
            if spins is not None:
                turn = turn + 1j * spin_times(spins, psi)
            self._add(self.rigid, mask * turn)

    def _add(self, motions: list[Array], change: Array) -> None:
        """Add what the change does beside the earlier ones, if that is visible."""
        change = change.astype(complex)
        for other in (*self.free, *(1j * each for each in self.free), *self.rigid):
            other = other.astype(complex, copy=False)
            add_multiple(change, -self._grid.inner(other, change), other)
        size = self._grid.inner(change, change)
        if size > self._least_visible_size:
            motions.append((change.real if self._is_real else change) / sqrt(size))
