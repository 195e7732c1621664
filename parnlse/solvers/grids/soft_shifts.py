"""Shifts that a weak potential resists less than the grid does. Everything here is collective.

A trap's mode would then pass for a zero mode, and the top of a hill for a minimum.
"""

from ...arrays import Array
from ...hamiltonian import Hamiltonian
from ...initial.shapes import spectral_multiple
from ..ground.zero_modes import VISIBLE_CHANGE, free_axes
from .choice import Choice
from .companion_grid import GAIN
from .grid_state import Shape
from .moving import shape_of
from .prediction import ROOM, stretched

# A shift with less curvature than this share of the state's scale of energy is free.
FLATTEST = 1e-9
# No grid grows for a shift after so many misses.
MOST_MISSES = 5


def hidden_curvatures(hamiltonian: Hamiltonian, psi: Array, scale: float, noise: float) -> list[float]:
    """Return the curvatures that the potential gives to shifts of the state, as far as this noise hides them.

    They come from the potential alone, so the grid adds nothing to them.
    """
    grid = hamiltonian.grid
    potential = hamiltonian.external_potential()
    curvatures = []
    for axis in sorted(set(range(grid.dimension)).difference(free_axes(hamiltonian))):
        slope = spectral_multiple(grid, psi, axis, lambda k: 1j * k)
        size = grid.inner(slope, slope)
        if size * grid.spacing[axis] ** 2 > VISIBLE_CHANGE**2 * grid.inner(psi, psi):
            bend = spectral_multiple(grid, psi, axis, lambda k: -(k**2))
            curvatures.append((grid.inner(slope, potential * slope) + grid.inner(psi, potential * bend)) / size)
    return [each for each in curvatures if FLATTEST * scale < abs(each) < GAIN * noise]


def with_less_noise(choice: Choice, hamiltonian: Hamiltonian) -> Shape:
    """Return a wider and finer grid, unless too many have been tried."""
    old = shape_of(hamiltonian)
    if choice.state.misses >= MOST_MISSES:
        return old
    choice.state.misses += 1
    return choice.limits.nearest(old, stretched(old, choice.is_fixed, ROOM, ROOM))[0]
