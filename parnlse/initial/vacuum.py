"""The noise of a truncated Wigner start."""

from ..arrays import Array
from ..hamiltonian import Hamiltonian
from ..operators.low_waves import low_waves

# No step of the dynamics has this number, so their noise is independent of it.
DRAW = -1


def add_vacuum(hamiltonian: Hamiltonian, psi: Array, energy: float, seed: int) -> None:
    """Add half a particle on average to each wave with k²/2m up to the energy, in each component. Collective."""
    for part, waves in zip(hamiltonian.grid.split(psi), low_waves(hamiltonian.kinetic, energy), strict=True):
        waves.to_waves(part)[waves.places] += waves.noise(0.5, seed, DRAW)
        waves.to_points(part)
