"""The error from a potential that the mesh does not resolve, such as one with a jump. Everything here is collective.

ψ is smoother than V by two derivatives, so its own spectrum shows such an error far too late.
"""

from functools import partial
from math import comb

import numpy as np

from ..arrays import Array
from ..numerics import loops
from ..operators import Wave
from .hamiltonian import Hamiltonian

ORDER = 16
# This difference of high order keeps the shortest wave as it is and is zero for polynomials.
_STENCIL = np.array([(-1) ** k * comb(ORDER, k) / 2**ORDER for k in range(ORDER + 1)])


class Roughness:
    """Roughness is the size of V's shortest waves at each point.

    No field is kept along an axis where that size is below `least`.
    """

    def __init__(self, hamiltonian: Hamiltonian, state: Wave, least: float) -> None:
        self._grid = hamiltonian.grid
        self._largest = hamiltonian.dispersion.largest
        self._fields: list[tuple[int, list[int], Array]] = []
        grid = hamiltonian.grid
        layout = hamiltonian.grid.layout
        for values, owners in hamiltonian.felt_fields(state):
            for axis, n in enumerate(grid.points):
                blocks = (
                    self._shortest_waves(lines.join(n), axis) for lines in layout.lines(values, axis, write=False)
                )
                if grid.maximum(max([block.max(initial=0) for block in blocks], default=0)) > least:
                    rough = layout.mapped(values, axis, n, partial(self._shortest_waves, axis=axis))[0]
                    self._fields.append((axis, owners, rough))

    def _shortest_waves(self, lines: Array, axis: int) -> Array:
        wrapped = lines.take(np.arange(-ORDER // 2, lines.shape[1] + ORDER // 2), axis=1, mode="wrap")
        result = np.empty(lines.shape)
        outer, _, columns = lines.shape
        if result.size:
            loops.correlate(wrapped.reshape(outer, -1), _STENCIL, columns, result.reshape(outer, -1))
        np.minimum(np.abs(result, out=result), self._largest, out=result)
        if self._grid.boundary[axis] != "periodic":
            result[:, : ORDER // 2] = 0
            result[:, -ORDER // 2 :] = 0
        return result

    def errors(self, state: Wave) -> Array:
        """Estimate the error of the energy, by axis."""
        errors = np.zeros(self._grid.dimension)
        parts = self._grid.split(state.psi)
        for axis, owners, rough in self._fields:
            errors[axis] += sum(loops.weighted_mass(rough.ravel(), parts[j].ravel()) for j in owners)
        return np.asarray(self._grid.total(errors) * self._grid.cell_volume)
