"""The size of a problem before anything is solved. It follows the unit of length, and needs one rank only.

For an equation it is that of a Gaussian on which the forces balance, and for a given start its own.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property
from math import exp, inf, isclose, isfinite, log, prod

import numpy as np

from ...arrays import Array
from ...box import Box, GridChoice
from ...errors import InputError, NumericsError
from ...grid import Grid
from ...hamiltonian import Hamiltonian
from ...hamiltonian.tails import MOST_CHANGE, fast_points
from ...initial.shapes import mean_position, total_density
from ...numerics.parallel.world import ALONE
from ...operators import Wave
from ...operators.between_points import GOLDEN
from ...operators.space import LazySpace
from ...terms import Equation
from ..ground.constraint import MassConstraint, Masses
from ..ground.gaussians import FEW, Balance, Equilibrium, Gaussians
from .far_wells import around_the_wells
from .misfits import fields_of
from .prediction import LEAST_GROWTH, ROOM
from .size_limits import fixed_axes

# The logarithms of the widths that are tried.
LADDER = np.arange(-22, 22.1, 1.0)
# A Gaussian's box, in its widths, and the points of an axis on which it is tried. None lies on a spike at 0.
REACH = 4.0
TRIAL_POINTS = 11
# A derivative is taken from this relative change of a width or of the mass.
CHANGE = 1e-4
# This is the arcsinh of a force that is nowhere near to holding a Gaussian.
FAR_FROM_BALANCE = 5.0
# A force is jagged if it bends so much between close widths, as a share of its change between far ones.
JAGGED = 0.01
# A mesh folds a term if another changes the energy by this share.
FOLDED = 0.1
# The first grid has so many points in a width of the Gaussian, and no more than the most in all.
POINTS_IN_A_WIDTH = 2.0
MOST_POINTS = 2**18
# By dimension, the points of an axis on which a start is sought. It has ended where it is below this share of its peak.
START_POINTS = {1: 2048, 2: 128, 3: 36}
FAINT = 1e-5
# A Gaussian needs up to this much more mass than the true state to be held at the same width.
HEAVIER = 1.4
# The mass for a chemical potential is sought within so many powers of ten from 1.
MOST_DECADES = 10


class _Trials(Gaussians):
    """Gaussians of any size in the middle of the box, each on a few points of its own."""

    ladder = LADDER
    precision = 1e-9

    def __init__(self, box: Box, equation: Equation, mass: Masses) -> None:
        assert box.choice
        super().__init__(equation.traits(box), box.dimension)
        self._mass = mass
        self._grid = Grid(box.half_width, [TRIAL_POINTS] * box.dimension, ALONE, boundary=box.boundary)
        self._equation = equation
        self._masses: Array | None = None  # of the components, once a trial has shown them
        self.dispersion = Hamiltonian(equation.of_a_free_particle(), LazySpace(self._grid, 0.0)).dispersion
        self._largest = np.array([inf if width is None else width for width in box.choice.half_width]) / 2

    def limited(self, widths: Array) -> Array:
        return np.asarray(np.minimum(widths, self._largest))

    def equilibria(self, shapes: Sequence[Array]) -> list[Equilibrium]:
        return [each for each in super().equilibria(shapes) if not self._is_rounding(each.widths)]

    def _is_rounding(self, widths: Array) -> bool:
        """Tell whether the force is jagged there, as at a density so low that the terms of log1p(n) − n cancel."""
        axes = np.ones(widths.size, bool)
        forces = np.array([self.force(widths * exp(level), axes) for level in (0, -1e-3, 1e-3, -0.1, 0.1)])
        if not np.isfinite(forces).all():
            return False
        near, far = np.reshape(forces[1:] - forces[0], (2, 2))
        return bool(abs(near.sum()) > JAGGED * np.abs(far).sum())

    @cached_property
    def _may_be_folded(self) -> bool:
        with suppress(InputError):  # the run itself names a term that has no values
            return any(fields_of(Hamiltonian(self._equation, LazySpace(self._grid, 0.0))))
        return True

    def is_folded(self, widths: Array) -> bool:
        """Tell whether the energy depends on where the points lie, as in a lattice far finer than the Gaussian.

        The Gaussian is tried beside the origin, since an odd term cancels there on any mesh.
        """
        if not self._may_be_folded:
            return False
        axes = np.ones(widths.size, bool)
        own, other = (self.energy_and_force(widths, axes, reach, GOLDEN)[0] for reach in (REACH, REACH + GOLDEN))
        return isfinite(own + other) and not isclose(own, other, rel_tol=FOLDED)

    def energy_and_force(
        self, widths: Array, axes: Array, reach: float = REACH, shift: float = 0.0
    ) -> tuple[float, float]:
        """`reach` is the half-width of the box, and `shift` moves the centre, both in the Gaussian's widths."""
        axes = axes & (widths < self._largest)
        widths = self.limited(widths)
        grid = self._grid.resized(self._grid.points, np.minimum(reach * widths, 2 * self._largest).tolist())
        try:
            with np.errstate(all="ignore"):
                hamiltonian = Hamiltonian(self._equation, LazySpace(grid, 0.0))
                narrow, masses = self._local(hamiltonian, widths * exp(-CHANGE) ** axes, shift)
                wide, _ = self._local(hamiltonian, widths * exp(CHANGE) ** axes, shift)
        except (InputError, NumericsError):
            return inf, inf
        per_width = self._kinetic_energies(masses, widths)
        force = (wide - narrow) / 2 / CHANGE if abs(wide - narrow) > 1e-13 * abs(wide) else 0.0
        energy = per_width.sum() + wide
        for term in self._equation.terms:
            own, forces = term.on_a_gaussian(widths, masses)
            energy = energy + own
            force = force + forces[axes].sum()
        with np.errstate(over="ignore"):
            force = force / 2 / per_width[axes].sum() - 1 if axes.any() else inf
        return (energy, force) if isfinite(force) else (inf, inf)

    def _kinetic_energies(self, masses: Array, widths: Array) -> Array:
        """Return the energy of each axis. A dispersion counts as a parabola through the Gaussian's own wavenumber."""
        if self.dispersion.is_free:
            return np.asarray(np.sum(masses / self._equation.components.particle_masses) / 4 / widths**2)
        # Far longer waves than these have an energy that rounding may hide.
        wavenumbers = np.maximum(1 / np.sqrt(2) / widths, self.dispersion.longest_known_wavenumber)
        return np.asarray(masses.sum() * self.dispersion.least_energies(wavenumbers) / 2 / (wavenumbers * widths) ** 2)

    def _local(self, hamiltonian: Hamiltonian, widths: Array, shift: float) -> tuple[float, Array]:
        """Return the energy of the traps and the local interactions, and the components' masses."""
        grid = hamiltonian.grid
        profile = np.exp(-sum((x / width - shift) ** 2 for x, width in zip(grid.coordinates, widths, strict=True)) / 2)
        if self._masses is None:
            self._masses = hamiltonian.masses(MassConstraint(hamiltonian, self._mass).dressed(profile))
        amplitudes = np.sqrt(self._masses / grid.inner(profile, profile))
        psi = profile * hamiltonian.components.column(amplitudes)
        state = Wave(psi.astype(complex) if hamiltonian.spin_interactions else psi, profile)
        local = (*hamiltonian.traps, *hamiltonian.local_interactions)
        return sum(each.energy(state, float(each.expectations(state).sum())) for each in local), self._masses


def gaussian_box(box: Box, equation: Equation, mass: Masses) -> Box:
    """Return the first grid for a ground state. Of `box`, only what the user has given counts."""
    trials = _Trials(box, equation, mass)
    shapes = trials.shapes()
    if trials.alignment and not trials.is_steep:  # only the trap's shape keeps dipoles from a collapse
        ideal = _Trials(box, equation, np.multiply(mass or 1.0, FEW).tolist())
        widths = _best_widths(ideal, shapes)
        shapes = [widths / widths.min()]
    widths = _best_widths(trials, shapes)
    spacing = trials.limited(widths) / POINTS_IN_A_WIDTH
    carrier = trials.dispersion.reach_of_valleys(float(trials.dispersion.least_energies(1 / widths).sum()))
    spacing = spacing / (1 + ROOM * carrier * spacing / np.pi)
    return _with_the_wells(_around(box, REACH * widths, spacing), equation)


def likely_mass(box: Box, equation: Equation, chemical_potential: float) -> float:
    """Return the mass at which a Gaussian that is held has this chemical potential, or comes nearest to it.

    A state that may collapse does so at less mass than a Gaussian, so it begins with less.
    """
    may_collapse = box.dimension > 1 and any(each.may_collapse for each in equation.traits(box))
    return _mass_of_a_gaussian(box, equation, chemical_potential) / (HEAVIER if may_collapse else 1.0)


def _mass_of_a_gaussian(box: Box, equation: Equation, chemical_potential: float) -> float:
    widths = box.choice.half_width if box.choice else box.half_width
    box = replace(box, choice=GridChoice(tuple(widths)))

    @cache
    def excess(level: float) -> float:
        trials = _Trials(box, equation, exp(level))
        balances = trials.equilibria(trials.shapes())
        held = [each.widths for each in balances if each.kind is Balance.HELD and not trials.is_folded(each.widths)]
        if not held:
            return np.nan
        axes = np.ones(box.dimension, bool)
        best = trials.balanced(held[0])
        heavier = _Trials(box, equation, exp(level) * (1 + CHANGE))
        gain = heavier.energy_and_force(best, axes)[0] - trials.energy_and_force(best, axes)[0]
        return gain / (CHANGE * exp(level)) - chemical_potential

    tried = [0.0]
    for step in range(1, MOST_DECADES):
        for sign in (1, -1):
            near = sign * (step - 1) * log(10)
            far = sign * step * log(10)
            tried.append(far)
            if excess(near) * excess(far) <= 0:
                for _ in range(4):
                    middle = (near + far) / 2
                    if excess(middle) * excess(near) > 0:
                        near = middle
                    else:
                        far = middle
                return exp((near + far) / 2)
    # Where μ levels off short of its goal, the mass must begin below that. Beyond, only the grid moves μ.
    misses = {level: abs(excess(level)) for level in tried if isfinite(excess(level))}
    flat = sorted(level for level, miss in misses.items() if miss <= 2 * min(misses.values()))
    if flat and flat[0] > min(misses):
        return exp(flat[0]) / 10
    return exp(min(flat, key=abs, default=0.0))


def narrowest_minimum(box: Box, equation: Equation, mass: Masses) -> float | None:
    """Return the least width at which a round Gaussian has a minimum of the energy, below that of the box's mesh."""
    trials = _Trials(box, equation, np.multiply(mass or 1.0, HEAVIER).tolist())
    axes = np.ones(box.dimension, bool)
    widths = POINTS_IN_A_WIDTH * max(box.spacing) * np.exp(np.arange(-10, 0, 0.25))
    energies = np.array([trials.energy_and_force(width * axes, axes)[0] for width in widths])
    neighbours = np.minimum(energies[:-2], energies[2:])
    is_a_minimum = (energies[1:-1] < neighbours) & np.isfinite(energies[:-2] + energies[2:])
    return next(iter(widths[1:-1][is_a_minimum].tolist()), None)


def _with_the_wells(box: Box, equation: Equation) -> Box:
    """A Gaussian at the origin knows nothing of a ring, or of a well elsewhere."""
    with suppress(InputError):  # the run itself names a term that has no values
        grid = Grid(box.half_width, box.points, ALONE, boundary=box.boundary)
        shape = around_the_wells(Hamiltonian(equation, LazySpace(grid, 0.0)), fixed_axes(box))
        return _around(box, np.array(shape.half_width), 2 * np.divide(shape.half_width, shape.points))
    return box


def _best_widths(trials: _Trials, shapes: Sequence[Array]) -> Array:
    for kind, score, widths in trials.equilibria(shapes):
        if kind is Balance.NEAREST and FAR_FROM_BALANCE < score < inf:  # Rounding makes such bumps in the force.
            continue
        if not any(trials.is_folded(factor * widths) for factor in (0.5, 1, 2)):
            return trials.balanced(widths) if kind is Balance.HELD else widths
    return _widest_unfolded(trials, shapes[0])


def _widest_unfolded(trials: _Trials, shape: Array) -> Array:
    """Where no forces balance, only the terms' own length is left, or else the unit."""
    folded = (level for level in LADDER if trials.is_folded(exp(level) * shape))
    return exp(next(folded, 1) - 1) * shape


def _around(box: Box, reach: Array, spacing: Array) -> Box:
    assert box.choice
    widths = [float(own if given is None else given) for own, given in zip(reach, box.choice.half_width, strict=True)]
    points = 2 * np.array(widths) / spacing * (1 - 1e-6)
    points *= min(1, min(MOST_POINTS, box.choice.max_points or inf) / ROOM**2 / prod(points)) ** (1 / box.dimension)
    return replace(box, half_width=tuple(widths), points=tuple(fast_points(max(n, 12)) for n in points))


def box_of_start(box: Box, equation: Equation, make: Callable[[Hamiltonian], Array]) -> Box:
    """Return the first grid for a start that can be sampled anywhere."""
    assert box.choice
    points = [START_POINTS[box.dimension]] * box.dimension
    is_given = fixed_axes(box)
    grid = Grid(box.half_width, points, ALONE, boundary=box.boundary)
    bare = Equation(equation.components, ())

    def density_in(widths: Sequence[float]) -> tuple[Grid, Array]:
        own = grid.resized(points, np.where(is_given, box.half_width, widths).tolist())
        return own, total_density(own, make(Hamiltonian(bare, LazySpace(own, 0.0))))

    # A start may also level off below the accuracy, as a measured profile does.
    for faint in (FAINT, box.choice.accuracy):
        first = _box_down_to(faint, box, density_in)
        if first:
            return first
    raise InputError("the start does not fall off in any box: give grid.half_width, and perhaps grid.boundary")


def _box_down_to(faint: float, box: Box, density_in: Callable[[Sequence[float]], tuple[Grid, Array]]) -> Box | None:
    """Return the box in which the start falls to this share of its peak, or None if it stays above that."""
    is_given = fixed_axes(box)
    own, density = _first_finite_sample(density_in, box.dimension)
    for _ in range(LADDER.size):
        is_seen = density > faint**2 * density.max()
        extents = np.array([(is_seen * np.abs(x)).max() + h for x, h in zip(own.coordinates, own.spacing, strict=True)])
        shares = np.where(is_given, 1 / ROOM, extents / own.half_width)
        is_inside = shares < 1 / LEAST_GROWTH
        if (is_inside & (shares > 1 / ROOM**2)).all():
            density = density / own.integrate(density)
            centre = mean_position(own, density)
            sizes = np.sqrt(
                [own.integrate(density * (x - c) ** 2) for x, c in zip(own.coordinates, centre, strict=True)]
            )
            sizes = np.maximum(sizes, np.array(own.spacing) / 2)
            return _around(box, np.abs(centre) + ROOM**2 * REACH * sizes, sizes / POINTS_IN_A_WIDTH)
        own, density = density_in(own.half_width * np.where(is_inside, ROOM * shares, ROOM * MOST_CHANGE))
    return None


def _first_finite_sample(
    density_in: Callable[[Sequence[float]], tuple[Grid, Array]], dimension: int
) -> tuple[Grid, Array]:
    """Return a grid on which the start is finite and not all zero, with its density. Else raise the first fault."""
    for level in sorted(LADDER[::2], key=abs):
        with suppress(InputError):
            grid, density = density_in([exp(level)] * dimension)
            if 0 < density.max() < inf:
                return grid, density
    density_in([1.0] * dimension)
    raise InputError("the initial wave function is zero wherever it was tried: give grid.half_width")
