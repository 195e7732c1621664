"""The equation for a small change w of a stationary state, i ∂_t w = A w. Everything here is collective.

A is the energy's Hessian. A mode is w = u exp(−iωt) + conj(v exp(−iωt)).
"""

from dataclasses import replace
from math import sqrt

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...hamiltonian import Hamiltonian
from ...hamiltonian.observables import measure
from ...initial.shapes import mean_position, offsets, spectral_multiple, total_density
from ..ground.constraint import MassConstraint, add_multiple, masses_of_a_state
from ..ground.hessian import Noise, second_variation, white_noise
from ..ground.minimiser import Point, evaluate
from ..ground.zero_modes import free_axes
from .mode_preconditioner import ModePreconditioner
from .motions import VISIBLE_CHANGE, Motions

# A state is stationary if the largest entry of Hψ − μψ is below this, in units of its scale of energy times its
# largest amplitude.
STATIONARY = 1e-4
# A state whose own relative residual is larger spoils the frequencies' sixth digit.
DOUBTFUL_STATE = 2e-6


def require_stationary(hamiltonian: Hamiltonian, psi: Array) -> tuple[Point, MassConstraint, float]:
    """Return the state's evaluation, constraint and relative residual. The state is made real if the problem is."""
    grid = hamiltonian.grid
    if not grid.inner(psi, psi) > 0:
        raise InputError("the wave function is zero, so it has no modes")
    constraint = MassConstraint(hamiltonian, masses_of_a_state(hamiltonian, psi))
    amplitude = grid.largest(psi)
    if hamiltonian.is_real and grid.largest(psi.imag) <= 1e-15 * amplitude:
        psi = np.ascontiguousarray(psi.real)
    point = evaluate(hamiltonian, psi, constraint)
    for axis in free_axes(hamiltonian):  # the box and the mesh push on a state that no trap holds, which does no harm
        slope = spectral_multiple(grid, psi, axis, lambda k: 1j * k)
        size = grid.inner(slope, slope)
        if size * grid.half_width[axis] ** 2 > VISIBLE_CHANGE**2 * constraint.mass:
            add_multiple(point.gradient, -grid.inner(slope, point.gradient) / size, slope)
    residual = grid.largest(point.gradient)
    if residual > STATIONARY * point.scale * amplitude:
        raise InputError(
            f"the state is not stationary, so it has no modes: the largest entry of Hψ − μψ is {residual:.1e}, and "
            f"must be below {STATIONARY * point.scale * amplitude:.1e}. Use a ground state of this model on this grid, "
            "with a smaller ground_state.tolerance if you gave one."
        )
    return point, constraint, residual / (point.scale * amplitude)


class Hessian:
    """The Hessian A at a stationary state, with its preconditioner and the state's free motions.

    For a real state, A keeps real and imaginary changes apart. They are two sectors, each held as real fields.

    A mode keeps each group's mass, so it has no part in an empty one.
    """

    def __init__(self, hamiltonian: Hamiltonian, psi: Array) -> None:
        point, constraint, self.residual = require_stationary(hamiltonian, psi)
        self.hamiltonian = hamiltonian
        self.grid = hamiltonian.grid
        self.state = point.state
        self.scale = point.scale
        self.psi = point.state.psi
        self.template = self.psi
        self.levels = hamiltonian.components.column(point.levels)
        self.is_real = not np.iscomplexobj(self.psi)
        self._empty = [j for j in constraint.empty if not any(j in group for group in constraint.groups)]
        self._variation = second_variation(hamiltonian, point)

        grid = self.grid
        density = total_density(grid, self.psi)
        self.centre = mean_position(grid, density)
        self.sizes = [sqrt(grid.integrate(density * x**2) / constraint.mass) for x in offsets(grid, self.centre)]
        del density
        self._preconditioner = ModePreconditioner(hamiltonian, point, constraint, self.sizes)
        motions = Motions(hamiltonian, self.psi, constraint, self.centre)
        self.free = motions.free
        self.rigid = motions.rigid

        now = measure(hamiltonian, replace(self.state, psi=self.psi.astype(complex)))
        self.observables = now.observables
        self.rounding, self.noise, self.mesh_noise = Noise.of(hamiltonian, now, self.scale, self.residual)

    def excluded(self) -> list[Array]:
        """Return orthonormal fields that a sector leaves out: each free motion, and the change of what it conserves."""
        if self.is_real:
            return [np.ascontiguousarray(z.imag) if np.iscomplexobj(z) else z for z in self.free]
        return [factor * z for z in self.free for factor in (1, 1j)]

    def apply(self, sector: int, change: Array, out: Array) -> None:
        self._variation.apply(change, out, of_phase=sector == 1)

    def precondition(self, sector: int, change: Array) -> None:
        self._preconditioner(sector, change)

    def rough_change(self, number: int) -> Array:
        """Return a random change that has all waves and no symmetry, and does not depend on the rank count."""
        change = white_noise(self.grid, self.psi, number, self._empty)
        change *= self.hamiltonian.clear_walls(np.abs(self._preconditioner.bulk) + 0.02)
        return change

    def random_change(self, sector: int, number: int) -> Array:
        """Return a random change that is smooth."""
        change = self.rough_change(number)
        for _ in range(2):
            self.precondition(sector, change)
        return change
