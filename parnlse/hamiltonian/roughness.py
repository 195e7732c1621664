"""The error from a potential that the mesh does not resolve, such as one with a jump. Everything here is collective.

ψ is smoother than V by two derivatives, so its own spectrum shows such an error far too late.
"""

import numpy as np
from scipy.special import comb

from .. import loops
from ..arrays import Array
from ..operators import Wave
from .hamiltonian import Hamiltonian

ORDER = 16
# A difference of high order, which keeps the shortest wave as it is and is zero for polynomials.
_STENCIL = (-1.0) ** np.arange(ORDER + 1) * comb(ORDER, np.arange(ORDER + 1)) / 2**ORDER


class Roughness:
    """The size of V's shortest waves at each point. It keeps no field along an axis where that is below `least`."""

    def __init__(self, hamiltonian: Hamiltonian, time: float, least: float) -> None:
        self._grid, self._largest = hamiltonian.grid, hamiltonian.kinetic.largest
        self._fields: list[tuple[int, list[int], Array]] = []
        grid, layout = hamiltonian.grid, hamiltonian.grid.layout
        for fields, field in [(each, field) for each in hamiltonian.external_fields for field in each.distinct]:
            values, owners = field.whole(time), fields.owners(field)
            for axis, n in enumerate(grid.points):
                blocks = (self._along(lines.join(n), axis) for lines in layout.lines(values, axis, write=False))
                if grid.maximum(max([block.max(initial=0) for block in blocks], default=0)) > least:
                    rough = layout.mapped(values, axis, n, lambda lines, axis=axis: self._along(lines, axis))[0]  # type: ignore[misc]
                    self._fields.append((axis, owners, rough))

    def _along(self, lines: Array, axis: int) -> Array:
        from scipy.ndimage import correlate1d

        result = np.minimum(np.abs(correlate1d(lines, _STENCIL, axis=1, mode="wrap")), self._largest)
        if self._grid.boundary[axis] != "periodic":
            result[:, : ORDER // 2] = result[:, -ORDER // 2 :] = 0
        return np.asarray(result)

    def errors(self, state: Wave) -> Array:
        """An estimate of the error of the energy, by axis."""
        errors, parts = np.zeros(self._grid.dimension), self._grid.split(state.psi)
        for axis, owners, rough in self._fields:
            errors[axis] += sum(loops.weighted_mass(rough.ravel(), parts[j].ravel()) for j in owners)
        return np.asarray(self._grid.total(errors) * self._grid.cell_volume)
