"""The waves that could grow on a state, of which it shows nothing yet. Everything here is collective.

They are those of a uniform gas that has the state's peak densities, by Bogoliubov's spectrum.
"""

from collections.abc import Sequence
from itertools import product
from math import sqrt

import numpy as np

from ...arrays import Array, squared_norm
from ...formulas import Formula
from ...hamiltonian import Hamiltonian
from ...initial.shapes import total_density
from ...operators import Wave
from ..dynamics.time_signals import signals_of
from .misfits import peak_densities

# A wave counts as soft if it would grow under interactions that are this much stronger.
SOFT = 1.25
# A wave that has grown has a harmonic.
HARMONIC = 2.0
# The spectrum is tried at so many wavenumbers, and a drive at so many times.
WAVENUMBERS = 200
TIMES = 2**13


class UniformGas:
    def __init__(self, hamiltonian: Hamiltonian, state: Wave) -> None:
        self._hamiltonian = hamiltonian
        self._time = state.time
        self._masses = np.array(hamiltonian.components.particle_masses)
        self._roots = np.sqrt(peak_densities(hamiltonian, state.psi))
        self._local = _local_couplings(hamiltonian, state)

    def _couplings(self, k: Sequence[Array]) -> Array:
        """√n_i g_ij(k) √n_j, indexed [..., i, j]."""
        matrix = self._local + np.zeros((*k[0].shape, 1, 1))
        operator = self._hamiltonian.nonlocal_operator
        if operator and self._hamiltonian.feels_nonlocal_potential:
            matrix += operator.couplings(k, self._time)
        return np.asarray(matrix * np.outer(self._roots, self._roots))

    def stiffness(self, wavenumber: float) -> float:
        """The size of the interactions' energy for that wave along x. For a contact term it is contact × density."""
        k = np.eye(self._hamiltonian.grid.dimension)[:, :1] * wavenumber
        return float(np.abs(np.linalg.eigvalsh(self._couplings(list(k)))).max())

    def reach(self, frequency: float = 0.0) -> Array:
        """Along each axis, the largest wavenumber of a wave that is soft, or slower than this frequency."""
        grid = self._hamiltonian.grid
        directions = np.array(list(product((0, 1), repeat=grid.dimension))[1:])
        directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        lengths = np.geomspace(np.pi / 2 / max(grid.half_width), 1e3 * np.pi / min(grid.spacing), WAVENUMBERS)
        k = np.multiply.outer(directions.T, lengths)
        roots = np.sqrt(squared_norm(k)[..., None] / 2 / self._masses)
        matrix = 2 * SOFT * self._couplings(list(k)) + roots[..., None] ** 2 * np.eye(self._masses.size)
        squares = np.linalg.eigvalsh(np.nan_to_num(roots[..., None] * matrix * roots[..., None, :]))[..., 0]
        return np.asarray(np.where(squares < frequency**2, k, 0).max(axis=(1, 2)))


def _local_couplings(hamiltonian: Hamiltonian, state: Wave) -> Array:
    """How each component's local potential follows each density, around the peak."""
    grid = hamiltonian.grid
    matrix = np.zeros((hamiltonian.components.count,) * 2)
    responses = [operator.response(state) for operator in hamiltonian.potentials if operator.reads_psi]
    if not responses:
        return matrix
    density = total_density(grid, state.psi)
    weights = (density / grid.highest(density)) ** 8
    weights /= grid.integrate(weights)
    for column in range(len(matrix)):
        change = np.zeros(hamiltonian.shape)
        grid.split(change)[column][...] = weights
        for response in filter(None, responses):
            matrix[:, column] += [grid.integrate(part) for part in grid.split(response(change))]
    return (matrix + matrix.T) / 2


def drive_frequency(hamiltonian: Hamiltonian, formulas: Sequence[Formula], start: float, end: float) -> float:
    """The highest frequency at which a term swings between these times, or 0. A ramp or a pulse has none."""
    times = np.linspace(start, end, TIMES, endpoint=False)
    highest = 0
    for signal in signals_of(hamiltonian, formulas, start):
        count = min(signal.samples * 4, times.size)
        slopes = np.diff(signal.values(times[:: times.size // count]), axis=0, append=0)[:-1]
        power = np.abs(np.fft.rfft(slopes * np.hanning(count - 1)[:, None], axis=0)) ** 2
        for own in power.T:
            line = int(np.argmax(own))
            if line >= 4 and own[line] > 10 * own[line // 4 : line // 2 + 1].mean():
                highest = max(highest, line)
    return 2 * np.pi * highest / (end - start) if highest else 0.0


def interacts(hamiltonian: Hamiltonian) -> bool:
    return any(operator.depends_on_psi for operator in hamiltonian.potentials)


def growing_waves(hamiltonian: Hamiltonian, state: Wave, drive: float = 0.0) -> Array:
    """The wavenumber that a mesh needs along each axis. A drive feeds the waves of half its frequency.

    It reaches them through the interactions. So one that leaves those alone counts only as far as the gas can follow.
    """
    if not interacts(hamiltonian):
        return np.zeros(hamiltonian.grid.dimension)
    gas = UniformGas(hamiltonian, state)
    if drive and not any(each.varies for each in hamiltonian.potentials if each.depends_on_psi):
        is_too_fast = drive > 8 * gas.stiffness(sqrt(drive * max(hamiltonian.components.particle_masses)))
        drive = 0.0 if is_too_fast else drive
    return HARMONIC * gas.reach(drive / 2)


def healing_wavenumber(hamiltonian: Hamiltonian, state: Wave) -> float:
    """The inverse of the healing length, or of the state's own length where that is shorter. No mesh shows in it."""
    grid = hamiltonian.grid
    heaviest = max(hamiltonian.components.particle_masses)
    spectra = [hamiltonian.kinetic.spectra(part.astype(complex)) for part in grid.split(state.psi)]
    variance = 0.0
    for axis, basis in enumerate(hamiltonian.kinetic.bases):
        masses = np.sum([each.masses[axis] for each in spectra], axis=0)
        variance += np.average(basis.wavenumbers**2, weights=masses) - np.average(basis.derivative, weights=masses) ** 2
    closed = [side for side, kind in zip(grid.half_width, grid.boundary, strict=True) if kind != "free"]
    own = max(sqrt(max(variance, 0)), np.pi / max(closed, default=np.inf))
    return max(own, sqrt(heaviest * UniformGas(hamiltonian, state).stiffness(own)))
