"""The frame that goes with a state, from its centre, its size and their derivatives. Everything here is collective."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...hamiltonian import Hamiltonian
from ...hamiltonian.observables import EMPTY_SHARE
from ...hamiltonian.tails import Tail
from ...operators import Wave
from ...operators.carrier import Carrier
from ...operators.comoving import Comoving

# A frame changes in steps of this share of what the mesh holds, so that no rounding and no rank count shows in it.
QUANTUM = 2.0**-20
# A frame is not tried if its carrier differs from the present one by more than this many times what the mesh holds.
MOST_REFINEMENT = 8


def present_carrier(hamiltonian: Hamiltonian, time: float) -> Carrier:
    zeros = (0.0,) * hamiltonian.grid.dimension
    return hamiltonian.carrier(time) or Carrier(zeros, zeros, zeros, tuple(hamiltonian.components.particle_masses))


def frame_of(hamiltonian: Hamiltonian, state: Wave, is_fixed: Sequence[bool], potential: Array) -> Comoving:
    """Return the frame whose c is the centre of mass, and whose λ grows as the rms size, for one moment.

    Their second derivatives follow from Ehrenfest's theorem and the virial theorem, in the total `potential`.
    """
    grid = hamiltonian.grid
    column = hamiltonian.components.column
    old = present_carrier(hamiltonian, state.time)
    masses = column(old.particle_mass)
    density = state.psi.real**2 + state.psi.imag**2
    total = grid.integrate(masses * density)
    potential = potential - grid.integrate(masses * density * potential) / total
    values = np.zeros((5, grid.dimension))
    for axis in np.flatnonzero(np.logical_not(is_fixed)).tolist():
        spacing = grid.spacing[axis]
        mean = grid.integrate(masses * density * grid.coordinates[axis]) / total
        arm = grid.coordinates[axis] - mean
        variance = grid.integrate(masses * density * arm**2) / total + (QUANTUM * spacing) ** 2
        momentum = hamiltonian.transform.momentum(state.psi, axis)
        product = state.psi.conj() * momentum
        slope = -2 * product.imag  # of the density
        mean_flow = grid.integrate(product.real) / total
        rate = grid.integrate(product.real * arm) / total / variance
        disorder = grid.integrate(np.abs(momentum) ** 2 / masses) / total - mean_flow**2 - rate**2 * variance
        virial = grid.integrate(potential * (density + arm * slope)) / total

        side = grid.half_width[axis]
        speed = np.pi / spacing / max(old.particle_mass)
        shift = spacing * round(mean / spacing)
        centre = old.centre[axis] + shift
        spread = (disorder + virial) / variance
        acceleration = grid.integrate(potential * slope) / total + spread * (shift - mean)
        values[:, axis] = (
            centre,
            old.flow(axis, centre) + _rounded(mean_flow + rate * (shift - mean), speed),
            _rounded(acceleration, speed**2 / side),
            old.expansion_rate[axis] + _rounded(rate, speed / side),
            _rounded(spread, (speed / side) ** 2),
        )
    return Comoving(state.time, state.time, state.time, *map(tuple, values.tolist()))  # type: ignore[arg-type]


def _rounded(value: float, scale: float) -> float:
    return float(QUANTUM * scale * np.round(value / scale / QUANTUM))


def reaches_in(hamiltonian: Hamiltonian, state: Wave, new: Carrier, axis: int, share: float) -> Array | None:
    """Return how far from its centre, and in wavenumber, all but this share of another carrier's envelope lies.

    Its spectrum is taken on a mesh that is fine enough for both carriers. None means that they are too far apart.
    """
    grid = hamiltonian.grid
    old = present_carrier(hamiltonian, state.time)
    count = grid.points[axis]
    spacing = grid.spacing[axis]
    ends = old.centre[axis] + grid.half_width[axis] * np.array([-1, 1])
    slip = max(old.particle_mass) * np.abs(new.flow(axis, ends) - old.flow(axis, ends)).max()
    factor = 1 + int(np.ceil(slip * spacing / np.pi))
    if factor > MOST_REFINEMENT:
        return None
    x = np.linspace(ends[0], ends[1], factor * count, endpoint=False)
    turns = old.wave(axis, x) * new.wave(axis, x).conj()
    waves = np.fft.fftfreq(count, 1 / count).round().astype(int)
    planes = np.zeros((len(turns), count))
    modes = np.zeros((len(turns), x.size))
    for j, part in enumerate(grid.split(state.psi)):
        for lines in grid.layout.lines(part, axis, write=False):
            values = lines.join(count)
            planes[j] += _power(values)
            finer = np.zeros((len(values), x.size, values.shape[2]), complex)
            finer[:, waves] = np.fft.fft(values, axis=1, norm="ortho")
            modes[j] += _power(np.fft.fft(np.fft.ifft(finer, axis=1) * turns[j, :, None], axis=1))
    planes = grid.total(planes)
    masses = np.maximum(planes.sum(axis=1, keepdims=True), EMPTY_SHARE * planes.sum())
    cells = round((new.centre[axis] - old.centre[axis]) / spacing)
    extent = count / 2 + abs(cells)
    in_space = Tail(planes / masses, np.abs(np.arange(count) - count / 2 - cells), extent)
    in_waves = Tail(grid.total(modes) / masses, np.minimum(np.arange(x.size), x.size - np.arange(x.size)), x.size / 2)
    return np.array([in_space.reach(share) * extent * spacing, in_waves.reach(share) * factor * np.pi / spacing])


def _power(lines: Array) -> Array:
    return np.asarray((lines.real**2 + lines.imag**2).sum(axis=(0, 2)))
