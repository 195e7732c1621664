"""The plane waves on which a state rests: those of a moving frame, or of the valleys of a dispersion."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...hamiltonian import Hamiltonian
from ...operators.bands import Valley

# Each component of a valley's wave has at least this amplitude, since another term may need it.
LEAST_AMPLITUDE = 0.03


def plane_wave(hamiltonian: Hamiltonian, wavevector: Sequence[float] | Array) -> Array:
    """Return exp(i k·x). An axis that is not free takes its nearest periodic wave."""
    grid = hamiltonian.grid
    angle = np.zeros(())
    for k, x, width, kind in zip(wavevector, grid.coordinates, grid.half_width, hamiltonian.boundary, strict=True):
        own = k if kind == "free" else np.round(k * width / np.pi) * np.pi / width
        angle = angle + own * x
    return np.asarray(np.exp(1j * angle))


def waves_in_valleys(hamiltonian: Hamiltonian, chosen: Sequence[Sequence[tuple[complex, Valley]]]) -> Array:
    """Return a field in the shape of ψ. Each group of the dispersion has a sum of its valleys with these weights."""
    fields = np.zeros((hamiltonian.components.count, *hamiltonian.grid.local_shape), complex)
    for (group, _), own in zip(hamiltonian.dispersion.valleys, chosen, strict=True):
        for weight, valley in own:
            spinor = valley.spinor * np.exp(-1j * np.angle(valley.spinor[np.argmax(np.abs(valley.spinor) > 0.3)]))
            spinor = np.where(np.abs(spinor) < LEAST_AMPLITUDE, LEAST_AMPLITUDE, spinor) * np.sqrt(len(group))
            fields[group] += np.multiply.outer(weight * spinor, plane_wave(hamiltonian, valley.wavevector))
    return fields.reshape(hamiltonian.shape)


def resting_phase(hamiltonian: Hamiltonian) -> Array | float:
    """Return the factor that lets a real profile rest: exp(i m v·x) in a moving frame, or the lowest valley's wave."""
    if not hamiltonian.dispersion.is_free:
        return waves_in_valleys(hamiltonian, [[(1, valleys[0])] for _, valleys in hamiltonian.dispersion.valleys])
    if not hamiltonian.frame.moves_along:
        return 1.0
    speeds = hamiltonian.frame.speeds(0.0)
    masses = hamiltonian.components.particle_masses
    return hamiltonian.components.stacked([plane_wave(hamiltonian, mass * speeds) for mass in masses])
