"""Whether the terms that depend on time are smooth over a step.

Halving a step cannot be trusted to show a jump or a kink, and most steps are never halved. But a step evaluates the
terms at several times, and the highest divided difference of those values is tiny unless something sudden lies
among them.
"""

from collections.abc import Callable
from functools import partial
from math import sqrt
from typing import Any

import numpy as np

from .. import loops
from ..arrays import Array
from ..hamiltonian import Hamiltonian
from ..operators import Wave
from ..operators.inputs import Field
from .schemes import Scheme

# More times than this would magnify the rounding.
MOST_TIMES = 9
# A jump gives a step an error of about this share of its size times the step.
MISPLACED = 0.1


class Breakpoints:
    """Call `watch` before a step and `error` after it. The fields' values are the step's own, so they cost little."""

    def __init__(self, hamiltonian: Hamiltonian, scheme: Scheme) -> None:
        self._hamiltonian = hamiltonian
        operators = hamiltonian.operators.values()
        # Each field that varies, with the components that feel it, and the difference of its values.
        self._fields = [
            (field, fields.owners(field), np.empty(hamiltonian.grid.local_shape))
            for fields in filter(None, (operator.fields for operator in operators))
            for field in fields.distinct
            if field.varies
        ]
        self._operators = [operator for operator in operators if operator.strength.varies]
        self.varies = bool(self._fields or self._operators)
        fractions = np.unique(np.round([0, 0.5, *np.cumsum(scheme.drifts)], 12))
        self._fractions = fractions[np.unique(np.linspace(0, fractions.size - 1, MOST_TIMES).round().astype(int))]
        gaps = np.subtract.outer(self._fractions, self._fractions) + np.eye(self._fractions.size)
        self._weights = 1 / gaps.prod(axis=1)
        self._weights /= np.abs(np.cumsum(self._weights)[:-1]).min()  # so that a jump shows in full, wherever it is
        self._times, self._added = self._fractions, set[tuple[Field, int, int]]()

    def watch(self, start: float, end: float) -> None:
        self._times = np.where(self._fractions == 1, end, start + (end - start) * self._fractions)
        self._dt = end - start
        self._added.clear()
        for field, _, difference in self._fields:
            difference[...] = 0
            field.listener = partial(self._add, field, difference)

    def _add(self, field: Field, difference: Array, rows: slice, time: float, values: Array) -> None:
        index = int(np.abs(self._times - time).argmin())
        if abs(self._times[index] - time) <= 1e-9 * self._dt + 2 * np.spacing(abs(time)):
            if (field, rows.start, index) not in self._added:
                loops.add_multiple(difference[rows].ravel(), self._weights[index], values.ravel())
            self._added.add((field, rows.start, index))

    def error(self, state: Wave) -> float:
        """The relative error of ψ that sudden changes may have caused in the step. Collective."""
        if not self.varies:
            return 0.0
        grid, parts, total = self._hamiltonian.grid, self._hamiltonian.grid.split(state.psi), 0.0
        for field, components, difference in self._fields:
            field.listener = None
            for rows in grid.layout.slabs:
                for index, (time, weight) in enumerate(zip(self._times, self._weights, strict=True)):
                    if (field, rows.start, index) not in self._added:
                        loops.add_multiple(difference[rows].ravel(), weight, field(rows, time).ravel())
                squares = difference[rows].ravel() ** 2
                total += sum(loops.weighted_mass(squares, parts[j][rows].ravel()) for j in components)
        rate = sqrt(grid.total(total) * grid.cell_volume / (grid.inner(state.psi, state.psi) or 1.0))
        for operator in self._operators:
            rate += self._difference(operator.weight_matrix) * operator.sensitivity(state)
        return MISPLACED * rate * self._dt

    def _difference(self, function: Callable[[float], Any]) -> float:
        return float(np.abs(np.tensordot(self._weights, [function(float(time)) for time in self._times], 1)).max())
