"""The check of a stationary state on a chosen grid, and what follows a miss. Everything here is collective."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import inf

import numpy as np

from ...arrays import Array
from ...errors import NotConverged, NumericsError
from ...hamiltonian import Hamiltonian
from ...hamiltonian.observables import Measurement, measure, tails_of
from ...hamiltonian.tails import MOST_CHANGE, Tails
from ..ground.constraint import MassConstraint
from ..ground.convexity import has_one_minimum
from ..ground.descent import Descent
from ..ground.descent_memory import Memory
from ..ground.fixed_potential import by_newtons_method
from ..ground.hessian import Noise
from ..ground.saddles import SmallerGrid, noise_of, way_down
from ..ground.settings import Settings
from .choice import Choice
from .companion_grid import GAIN, companion_shape
from .companion_start import swelling_between
from .far_images import with_room_for_images
from .given import Examination
from .grid_state import Shape
from .lattices import room_for_sites
from .moving import distance, in_phase_with, moved, shape_of
from .prediction import LEAST_GROWTH, lost_shares, stretched, wavenumbers_of, with_more_cells
from .rough_solution import (
    CHANCES,
    FIRST_AIM,
    MOST_ROUNDS,
    RESIDUAL,
    predicted,
    rough_method,
    roughly_on,
    sampled,
    sensible_points,
    settle,
)
from .soft_shifts import hidden_curvatures, with_less_noise
from .stationary_grid import with_room_for_patterns

# A state with many minima has modes that are about so much softer than its scale of energy, and a mesh pins them.
SOFTNESS = 0.03
# On so few points, a second companion costs next to nothing.
CHEAP_POINTS = 2**14

# A measure gives the error by a companion that keeps the box along the axes that are true.
Measure = Callable[[Sequence[bool]], float]


def _descent_on(descent: Descent, hamiltonian: Hamiltonian, settings: Settings, memory: Memory) -> Descent:
    """Return a descent that goes on, on another grid and with the same symmetry.

    A state with a given chemical potential keeps that, and not its mass, which may change far more than its shape.
    """
    psi = moved(descent.minimiser.psi, descent.minimiser.hamiltonian, hamiltonian)
    goal = descent.settings.goal
    if goal is not None:
        with suppress(NotConverged):
            psi = by_newtons_method(hamiltonian, psi, goal)
            settings = replace(settings, mass=hamiltonian.grid.inner(psi, psi))
    MassConstraint(hamiltonian, settings.mass).rescale(psi)
    other = Descent(hamiltonian, psi, settings, memory)
    if descent.memory.mirrors:
        other.keep_the_symmetry(roughly=True)
    return other


def _settled_on(choice: Choice, descent: Descent, shape: Shape, softness: float) -> Descent | None:
    """Let the state go on descending on another grid. Return None if that fails."""
    aim = softness * choice.aim
    other = roughly_on(descent.minimiser.hamiltonian, shape, aim)
    settings = Settings(descent.settings.mass, rough_method(descent.settings), goal=descent.settings.goal)
    with suppress(NumericsError):
        companion = _descent_on(descent, other, settings, Memory())
        settle(choice, companion, RESIDUAL * aim, "checking the grid")
        companion.minimiser.forget()
        return companion
    return None


def _companion_of(choice: Choice, descent: Descent, keeps_box: Sequence[bool]) -> Descent | None:
    hamiltonian = descent.minimiser.hamiltonian
    softness = 1.0 if has_one_minimum(hamiltonian) and not descent.memory.defects else SOFTNESS
    return _settled_on(choice, descent, companion_shape(shape_of(hamiltonian), keeps_box), softness)


def _side_by_side(larger: Descent, smaller: Descent) -> tuple[Hamiltonian, Array, Array]:
    """Return the larger grid, with both states on it."""
    hamiltonian = larger.minimiser.hamiltonian
    psi = larger.minimiser.psi
    other = moved(smaller.minimiser.psi, smaller.minimiser.hamiltonian, hamiltonian).astype(psi.dtype)
    return hamiltonian, psi, in_phase_with(hamiltonian, psi, other)


def _distance_between(larger: Descent | None, smaller: Descent | None) -> float:
    if larger is None or smaller is None:
        return inf
    return distance(*_side_by_side(larger, smaller))


def _error_by_the_order_of_the_mesh(choice: Choice, descent: Descent) -> float:
    """Return the error at a jump or a spike, where it falls as an unknown power of the mesh.

    Two coarser meshes measure that power.
    """
    same_box = [True] * len(choice.is_fixed)
    coarser = _companion_of(choice, descent, same_box)
    first = _distance_between(descent, coarser)
    if coarser is None or not first:
        return first
    ratio = _distance_between(coarser, _companion_of(choice, coarser, same_box)) / first
    return first / max(ratio - 1, 1 / GAIN)  # the sum of the distances to ever finer meshes


def _with_the_sites_that_count(choice: Choice, descent: Descent) -> Shape:
    """Let a state in a lattice go on descending in a wider box too. Return that grid if it has moved there."""
    hamiltonian = descent.minimiser.hamiltonian
    old = shape_of(hamiltonian)
    room = room_for_sites(hamiltonian, choice.is_fixed, descent.minimiser.point.state)
    if room.max() == 1 or choice.state.misses >= MOST_ROUNDS:
        return old
    shape = with_more_cells(old, room)
    if choice.limits.reason(shape):
        return old
    shape = sampled(choice, shape, hamiltonian, descent.minimiser.psi, old.sampling.takes_means)
    wider = _settled_on(choice, descent, shape, SOFTNESS**2)  # the sites' energies may be very close
    if wider is None:
        return old
    error = max(choice.state.estimated_error or 0.0, _distance_between(wider, descent))
    choice.state.estimated_error = error
    if error > choice.aim:
        choice.state.misses += 1
        return shape
    return old


def _may_sit_on_a_hill(descent: Descent, now: Measurement) -> bool:
    minimiser = descent.minimiser
    hamiltonian = minimiser.hamiltonian
    if has_one_minimum(hamiltonian):
        return False
    scale = minimiser.point.scale
    noise = Noise.of(hamiltonian, now, scale, 0.0).of_grid
    return any(each < 0 for each in hidden_curvatures(hamiltonian, minimiser.psi, scale, noise))


def _as_a_smaller_grid(companion: Descent, larger: Hamiltonian) -> SmallerGrid:
    minimiser = companion.minimiser
    smaller = minimiser.hamiltonian
    noise = noise_of(minimiser, measure(smaller, companion.current()))
    there = partial(moved, old=larger, new=smaller)
    back = partial(moved, old=smaller, new=larger)
    return SmallerGrid(smaller, minimiser.point, minimiser.constraint, there, back, noise)


def _to_blame(choice: Choice, old: Shape, tails: Tails, error: float, measure_with: Measure) -> Array:
    """Return what is to blame for the error, indexed [box or mesh, axis].

    Where the tails show no cause, a companion with the run's own box tells.
    """
    is_free = np.logical_not(choice.is_fixed)
    lost = np.sqrt(lost_shares(old, choice.is_fixed, tails))
    is_to_blame = lost > min(error, FIRST_AIM) / GAIN
    is_to_blame[0] &= is_free & (lost[0] > lost[1] / GAIN)
    if is_to_blame.any() and choice.state.misses <= CHANCES:
        return np.asarray(is_to_blame)
    is_the_box = is_free.any() and measure_with([True] * is_free.size) < error / GAIN
    if not is_the_box and is_free.any() and choice.state.misses > CHANCES:
        # A box that cuts the state off makes any mesh look too coarse, so both grow.
        return np.array([is_free, np.ones_like(is_free)])
    return np.asarray(is_to_blame | [is_free & is_the_box, [not is_the_box] * is_free.size])


def after_a_miss(
    choice: Choice, hamiltonian: Hamiltonian, psi: Array, tails: Tails, error: float, measure_with: Measure
) -> Shape:
    """Return a grid for what has failed its check. It is larger than this one, whatever the tails say."""
    old = shape_of(hamiltonian)
    wanted = predicted(choice, hamiltonian, psi, tails, choice.aim)
    # Each miss doubles the growth.
    factor = min(LEAST_GROWTH ** min(2**choice.state.misses, MOST_ROUNDS), MOST_CHANGE)
    wider, finer = np.where(_to_blame(choice, old, tails, error, measure_with), factor, 1.0)
    wider = np.maximum(wider, np.divide(wanted.half_width, old.half_width))
    finer = np.maximum(finer, wavenumbers_of(wanted) / wavenumbers_of(old))
    shape = replace(stretched(old, choice.is_fixed, wider, finer), sampling=wanted.sampling)
    shape, choice.state.limit = choice.limits.nearest(old, shape, sensible_points(shape))
    choice.state.misses += 1
    if choice.state.misses >= MOST_ROUNDS:
        choice.state.limit = "the error does not fall on larger grids"
    if shape.points == old.points or choice.state.misses >= MOST_ROUNDS:
        return old
    return sampled(choice, shape, hamiltonian, psi, wanted.sampling.takes_means)


def _continue_on(choice: Choice, descent: Descent, shape: Shape) -> Examination:
    old = descent.memory
    memory = Memory(old.iteration, defects=old.defects, escapes=old.escapes, inspections=old.inspections)
    hamiltonian = choice.enter(descent.minimiser.hamiltonian, shape)
    return Examination(better=_descent_on(descent, hamiltonian, descent.settings, memory))


def examine(choice: Choice, descent: Descent, now: Measurement) -> Examination:
    """Check that the state lies near its companion, and that both are minima or both saddles."""
    hamiltonian = descent.minimiser.hamiltonian
    psi = descent.minimiser.psi
    old = shape_of(hamiltonian)
    shape = with_room_for_patterns(choice, old, hamiltonian, psi, for_a_search=False)
    shape = with_room_for_images(choice, shape, hamiltonian, now)
    if shape != old:
        return _continue_on(choice, descent, shape)

    def measure_with(keeps_box: Sequence[bool]) -> float:
        return _distance_between(descent, _companion_of(choice, descent, keeps_box)) / GAIN

    companion = _companion_of(choice, descent, choice.is_fixed)
    error = _distance_between(descent, companion) / GAIN
    choice.state.swelling = swelling_between(*_side_by_side(descent, companion)) if companion else 0.0
    if old.count <= CHEAP_POINTS and not (has_one_minimum(hamiltonian) or all(choice.is_fixed)):
        # Two meshes may by chance pin a soliton at the same wrong place, but hardly three.
        error = max(error, measure_with([True] * len(choice.is_fixed)))
    tails = tails_of(hamiltonian, now)
    # Where a tail falls slowly, as in a thin dark soliton, the run is little better than its companion.
    error = min(max(error, tails.beyond_the_mesh), GAIN * error)
    if old.sampling.takes_means:
        error = max(error, _error_by_the_order_of_the_mesh(choice, descent))
    error = min(error, 1.0)
    choice.state.estimated_error = error
    choice.state.max_points = choice.limits.max_points
    if error > choice.aim:
        companion = None  # its memory is needed
        shape = after_a_miss(choice, hamiltonian, psi, tails, error, measure_with)
    elif _may_sit_on_a_hill(descent, now):
        shape = with_less_noise(choice, hamiltonian)
    else:
        shape = _with_the_sites_that_count(choice, descent)
    if shape != old:
        return _continue_on(choice, descent, shape)

    second = _as_a_smaller_grid(companion, hamiltonian) if companion else None
    change = way_down(descent.minimiser, now, second)
    is_disputed = second is not None and second.is_saddle == (change is None)
    if is_disputed and choice.state.misses <= CHANCES:
        choice.state.misses += 1
        shape = choice.limits.nearest(old, stretched(old, choice.is_fixed, LEAST_GROWTH, LEAST_GROWTH))[0]
    if shape != old:
        return _continue_on(choice, descent, shape)
    return Examination(way_down=change)
