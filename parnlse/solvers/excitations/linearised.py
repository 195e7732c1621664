"""The equation for a small change w of a stationary state, i ∂_t w = A w. Everything here is collective.

A is the energy's Hessian. A mode is w = u exp(−iωt) + conj(v exp(−iωt)).
"""

from dataclasses import replace
from functools import partial
from itertools import combinations, product
from math import sqrt

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...hamiltonian import Hamiltonian
from ...hamiltonian.observables import measure
from ...initial.shapes import mean_position, offsets, spectral_multiple, total_density
from ..ground.constraint import MassConstraint, add_multiple
from ..ground.hessian import Noise, SecondVariation, white_noise
from ..ground.minimiser import Point, evaluate
from ..ground.zero_modes import free_axes
from ..preconditioner import Preconditioner
from .bulk_preconditioner import BulkPreconditioner

# The largest entry of Hψ − μψ, in units of the state's scale of energy times its largest amplitude.
STATIONARY = 1e-4
# A motion that changes the state by less than this over the whole box, or in a radian, is none.
VISIBLE_CHANGE = 1e-5
# Phonons are preconditioned where the density is above about this share of its peak.
BULK = 0.05


def require_stationary(hamiltonian: Hamiltonian, psi: Array) -> tuple[Point, MassConstraint, float]:
    """The state's evaluation, and its relative residual. The state in it is real if the problem is."""
    grid = hamiltonian.grid
    masses = [grid.inner(part, part) for part in grid.split(psi)]
    if not sum(masses) > 0:
        raise InputError("the wave function is zero, so it has no modes")
    constraint = MassConstraint(hamiltonian, masses if hamiltonian.components.names else masses[0])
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
    """For a real state, A keeps real and imaginary changes apart. They are two sectors, each held as real fields.

    A mode keeps each group's mass, so it has no part in an empty one.
    """

    def __init__(self, hamiltonian: Hamiltonian, psi: Array) -> None:
        point, constraint, self.residual = require_stationary(hamiltonian, psi)
        self.hamiltonian = hamiltonian
        self.grid = hamiltonian.grid
        self.state = point.state
        self.scale = point.scale
        self.psi, self.is_real = point.state.psi, not np.iscomplexobj(point.state.psi)
        self._empty = constraint.empty
        self._variation = SecondVariation(hamiltonian, point)
        inverse = partial(Preconditioner, hamiltonian, self.state, point.levels, point.scale, constraint.groups)
        self._inverse = inverse(of_density=False)
        usual = inverse(of_density=True) if self.is_real else self._inverse
        has_a_bulk = self.is_real and BulkPreconditioner.suits(hamiltonian)
        self._inverse_for_density = BulkPreconditioner(hamiltonian, self.state, usual) if has_a_bulk else usual

        density = total_density(self.grid, self.psi)
        grid = self.grid
        self.centre = mean_position(grid, density)
        arms = offsets(grid, self.centre)
        self.sizes = [sqrt(grid.integrate(density * x**2) / constraint.mass) for x in arms]
        # A strong Rabi matrix leaves a group only its common phase to bend.
        mixing = hamiltonian.mixing_matrix(0.0)
        groups = [group for group in constraint.groups if len(group) > 1]
        gaps = [np.diff(np.linalg.eigvalsh(mixing[np.ix_(group, group)]))[0] for group in groups]
        self._locked = [group for group, gap in zip(groups, gaps, strict=True) if gap > self._inverse.alpha]
        densities = self._shared(np.abs(self.psi) ** 2)
        floors = hamiltonian.components.column([BULK * grid.largest(part) or 1.0 for part in grid.split(densities)])
        self._bulk = self.psi / np.sqrt(densities + floors)
        self._slowest = min(1 / sum(size**2 for size in self.sizes), self._inverse.alpha)

        # Orthonormal changes of the state. A symmetry of the equation makes the first kind free, and may the second.
        self.free: list[Array] = []
        self.rigid: list[Array] = []
        members = range(hamiltonian.components.count)
        masks = [hamiltonian.components.column([j in group for j in members]) for group in constraint.groups]
        for own in (mask * self.psi for mask in masks):
            self.free.append(1j * own / sqrt(grid.inner(own, own)))
        slopes = [spectral_multiple(grid, self.psi, axis, lambda k: 1j * k) for axis in range(grid.dimension)]
        untrapped = free_axes(hamiltonian)
        for axis in sorted(range(grid.dimension), key=lambda axis: axis not in untrapped):
            self._add(
                self.free if axis in untrapped else self.rigid, slopes[axis] * grid.half_width[axis], constraint.mass
            )
        for mask in masks[1:]:  # groups that hardly feel each other can each move alone
            for slope, width in zip(slopes, grid.half_width, strict=True):
                self._add(self.rigid, mask * slope * width, constraint.mass)
        for mask, (a, b) in product([1, *masks[1:]], combinations(range(grid.dimension), 2)):
            self._add(self.rigid, mask * (arms[a] * slopes[b] - arms[b] * slopes[a]), constraint.mass)

        now = measure(hamiltonian, replace(self.state, psi=self.psi.astype(complex)))
        self.observables = now.observables
        self.rounding, self.noise, self.mesh_noise = Noise.of(hamiltonian, now, self.scale, self.residual)

    def _add(self, motions: list[Array], change: Array, mass: float) -> None:
        change = change.astype(complex)
        for other in (*self.free, *(1j * each for each in self.free), *self.rigid):
            other = other.astype(complex, copy=False)
            add_multiple(change, -self.grid.inner(other, change), other)
        size = self.grid.inner(change, change)
        if size > VISIBLE_CHANGE**2 * mass:
            motions.append((change.real if self.is_real else change) / sqrt(size))

    def _shared(self, field: Array) -> Array:
        """Each component of a locked group gets the group's sum. In place."""
        for group in self._locked:
            field[group] = field[group].sum(axis=0)
        return field

    def excluded(self) -> list[Array]:
        """Orthonormal fields that a sector leaves out: each free motion, and the change of what it conserves."""
        if self.is_real:
            return [np.ascontiguousarray(z.imag) if np.iscomplexobj(z) else z for z in self.free]
        return [factor * z for z in self.free for factor in (1, 1j)]

    def apply(self, sector: int, change: Array, out: Array) -> None:
        self._variation.apply(change, out, of_phase=sector == 1)

    def precondition(self, sector: int, change: Array) -> None:
        """In place. A slow change of the phase meets no interaction, so it is far softer than any other."""
        if self.is_real and sector == 0:
            self._inverse_for_density(change)
            return
        phase = self._shared(self._bulk * change if self.is_real else (self._bulk.conj() * change).imag.copy())
        self.hamiltonian.kinetic.apply(phase, phase, lambda t: 1 / (self._slowest + t) - 1 / (self._inverse.alpha + t))
        self._inverse(change)
        change += self._bulk * (phase if self.is_real else 1j * phase)

    def random_change(self, sector: int, number: int) -> Array:
        """It is smooth, has no symmetry, and does not depend on the rank count."""
        change = white_noise(self.grid, self.psi, number, self._empty)
        change *= self.hamiltonian.clear_walls(np.abs(self._bulk) + 0.02)
        for _ in range(2):
            self.precondition(sector, change)
        return change
