"""The exact flow of the kinetic term, with the shears and the mixings, which commute with it."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from math import prod, sin, sqrt, tan

import numpy as np

from ...arrays import Array, Scratch
from ...hamiltonian import Hamiltonian
from ...numerics import loops
from ...numerics.parallel.bases import Basis, Fourier, Operation
from ...numerics.parallel.lines import Lines
from ...operators.kinetic import lever
from .schemes import Scheme

# A propagator holds two complex numbers for each point of each axis.
PROPAGATOR_BYTES = 32
# Those of several steps are kept, as long as they take less than this.
SPARE_BYTES = 2**22
# It gets the indices of some components, and a slab.
Prepare = Callable[[Sequence[int], slice], None]
# How far the frame moves along each axis.
Shift = tuple[float, ...]


def _nothing(rows: slice) -> None:
    pass


def _mixing_change(matrix: Callable[[float], Array], time: float, duration: float) -> Array:
    """The propagator less 1, from the Magnus series to sixth order (Blanes, Casas and Ros, 2000)."""
    early, middle, late = (-1j * duration * matrix(time + duration * (0.5 + x * sqrt(0.15))) for x in (-1, 0, 1))
    slope = sqrt(15) / 3 * (late - early)
    bend = 10 / 3 * (late - 2 * middle + early)

    def commutator(a: Array, b: Array) -> Array:
        return np.asarray(a @ b - b @ a)

    first = commutator(middle, slope)
    second = -commutator(middle, 2 * bend + first) / 60
    exponent = middle + bend / 12 + commutator(first - 20 * middle - bend, slope + second) / 240
    angles, vectors = np.linalg.eigh(1j * exponent)
    return np.asarray((vectors * np.expm1(-1j * angles)) @ vectors.conj().T)


def _propagators(bases: Sequence[Basis], scratch: Scratch | None, duration: float, shift: Shift) -> list[Operation]:
    def propagator(basis: Basis, distance: float) -> Operation:
        exponent = -0.5j * duration * basis.wavenumbers**2 + 1j * distance * basis.derivative
        if scratch and isinstance(basis, Fourier):
            return basis.multiplier(np.expm1(exponent), scratch)
        return basis.multiplier(np.exp(exponent))

    return list(map(propagator, bases, shift))


def kept_propagators(scheme: Scheme, points: Sequence[int], particle_masses: Sequence[float]) -> int:
    of_a_step = len(set(scheme.drifts)) * len(set(particle_masses))
    return max(of_a_step, min(8 * of_a_step, SPARE_BYTES // (PROPAGATOR_BYTES * sum(points))))


class KineticPropagator:
    """The kinetic propagator is a product of 1D factors, so it goes axis by axis and in place.

    A moving frame adds a phase to each factor. A rotation commutes with it, and is three shears (Paeth, 1986), each a
    shift of whole lines. So does the uniform part of a Rabi matrix, which joins equal particle masses only.

    A transform's rounding has a bias of about 1e-16, which adds up over thousands of stages. Above second order,
    where that can show, a drift transforms only the small change of ψ.
    """

    def __init__(self, hamiltonian: Hamiltonian, scheme: Scheme) -> None:
        self._hamiltonian = hamiltonian
        self._layout = hamiltonian.grid.layout
        kept = kept_propagators(scheme, hamiltonian.grid.points, hamiltonian.components.particle_masses)
        increment = Scratch() if scheme.order > 2 else None
        self._propagators = lru_cache(kept)(partial(_propagators, hamiltonian.kinetic.bases, increment))
        self._are_coupled = hamiltonian.couples_components
        bases = hamiltonian.shears[0].bases if hamiltonian.shears else []
        self._phases = [np.stack([basis.derivative, -(basis.wavenumbers**2) / 2], axis=1) for basis in bases]

    def __call__(self, psi: Array, time: float, duration: float, prepare: Prepare) -> None:
        """Advance psi from `time`. Each slab first goes through `prepare`, while it is in cache. Collective."""
        masses = self._hamiltonian.components.particle_masses
        change = _mixing_change(self._hamiltonian.mixing_matrix, time, duration) if self._hamiltonian.mixings else None
        everyone = range(len(masses))
        shift = tuple(self._hamiltonian.shift(time, duration)) if self._hamiltonian.translations else (0.0,) * 3

        def prepare_all(rows: slice) -> None:
            prepare(everyone, rows)
            if change is not None:
                flat = psi.reshape(len(masses), -1)
                plane = prod(psi.shape[2:])
                loops.add_mixture(flat, change, flat, rows.start * plane, rows.stop * plane)

        for index, part in enumerate(self._layout.split(psi)):
            # Where the components feel each other, all go through it before the first has moved.
            together = prepare_all if index == 0 else _nothing
            before = together if self._are_coupled else partial(prepare, [index])
            self._advance(part, time, duration, masses[index], shift, before)

    def _advance(
        self, psi: Array, time: float, duration: float, mass: float, shift: Shift, prepare: Callable[[slice], None]
    ) -> None:
        layout = self._layout
        propagators = self._propagators(duration / mass, shift)

        def prepare_and_go_along_z(rows: slice) -> None:
            prepare(rows)
            if psi.ndim == 3:
                pieces = [psi[rows].reshape(-1, psi.shape[2], 1)]
                propagators[2](Lines(pieces, pieces, layout.groups[2].scratch))

        if psi.ndim == 1:
            for rows in layout.slabs:
                prepare(rows)
        else:
            for lines in layout.slab_lines(psi, prepare_and_go_along_z):
                propagators[1](lines)
        if not self._hamiltonian.shears:
            for lines in layout.lines(psi, 0, self._hamiltonian.kinetic.bases[0]):
                propagators[0](lines)
            return
        angle = self._hamiltonian.angle(time, duration)
        self._shear(psi, 0, tan(angle / 2), duration / mass, shift[0])
        self._shear(psi, 1, sin(angle))
        self._shear(psi, 0, tan(angle / 2))

    def _shear(self, psi: Array, axis: int, slope: float, duration: float = 0.0, distance: float = 0.0) -> None:
        """Shift each line by slope × its lever, and apply this axis's kinetic factor and shift in the same pass."""
        basis = self._hamiltonian.shears[0].bases[axis]
        phases = self._phases[axis] * (slope, duration)
        phases[:, 1] += distance * self._phases[axis][:, 0]
        for lines in self._layout.lines(psi, axis, basis):
            basis.shear(lines, phases, lever(self._hamiltonian.grid, axis, lines))
