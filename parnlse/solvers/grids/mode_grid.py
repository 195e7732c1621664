"""The grid of the modes, which reach further than their state. Everything here is collective."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import inf, prod, sqrt

import numpy as np

from ...arrays import Array
from ...errors import InputError, NumericsError
from ...hamiltonian import Hamiltonian
from ...hamiltonian.observables import tails_of_fields
from ...hamiltonian.tails import Tails
from ..excitations.iteration import Iteration
from ..excitations.linearised import DOUBTFUL_STATE, Hessian
from ..excitations.modes import WaveWithModes, excitations_of
from ..ground.constraint import MassConstraint, masses_of_a_state
from ..ground.descent import DEFAULT_TOLERANCE, Descent
from ..ground.minimiser import evaluate
from ..ground.settings import Settings
from ..stage import Saved
from .choice import Choice
from .companion_grid import GAIN, companion_shape, gain_of_frequencies
from .far_wells import with_other_wells
from .given import NewModes
from .grid_state import Shape
from .growing_waves import SOFT, UniformGas, waves_of_the_valleys
from .misfits import Misfits
from .moving import moved, on, shape_of
from .prediction import LEAST_GROWTH, at_least, lost_shares, predicted_error, share_for, stretched
from .rough_solution import FIRST_AIM, ITERATIONS, sampled
from .soft_shifts import hidden_curvatures, with_less_noise
from .stationary_check import Measure, after_a_miss

# A grid has at least so many points for each mode.
POINTS_OF_A_MODE = 8
# Modes reach a little further than their state. On fewer points than this, room for that costs less than a second try.
DEAR_POINTS = 2**16


def _settings(hamiltonian: Hamiltonian, psi: Array) -> Settings:
    return Settings(masses_of_a_state(hamiltonian, psi), "newton")


def stationary_on(choice: Choice, old: Hamiltonian, psi: Array, new: Hamiltonian) -> Array:
    """Find the state on the new grid by Newton's method, which keeps a saddle too.

    A state that the method moves far was not stationary.
    """
    start = moved(psi, old, new)
    descent = Descent(new, start.copy(), _settings(old, psi))
    descent.keep_the_symmetry(roughly=True)
    limit = max(10 * GAIN * max(choice.accuracy, choice.state.estimated_error or 0.0), FIRST_AIM)
    while not (descent.converged or descent.minimiser.residual < DEFAULT_TOLERANCE * descent.unit):
        if descent.minimiser.is_stuck and descent.minimiser.residual < DOUBTFUL_STATE * descent.unit / 100:
            break  # Only a very soft motion is left, such as that of stripes.
        descent.step()
        change = descent.minimiser.psi - start
        if new.grid.inner(change, change) > limit**2 * old.grid.inner(psi, psi):
            raise InputError("the state is not stationary, so it has no modes: use a ground state of this model")
    return descent.minimiser.psi.astype(complex)


def first_grid(choice: Choice, hamiltonian: Hamiltonian, psi: Array, count: int) -> tuple[Hamiltonian, Array]:
    """Return the modes' first grid, with the state on it."""
    old = shape_of(hamiltonian)
    finer = max(1, POINTS_OF_A_MODE * count / prod(old.points)) ** (1 / len(old.points))
    room = LEAST_GROWTH if old.count < DEAR_POINTS else 1.0
    shape = choice.limits.nearest(old, stretched(old, choice.is_fixed, room, room * finer))[0]
    is_rough = Misfits(hamiltonian, [0.0]).are_rough(psi, share_for(choice.aim, choice.is_fixed))
    new = choice.enter(hamiltonian, sampled(choice, shape, hamiltonian, psi, is_rough))
    return new, stationary_on(choice, hamiltonian, psi, new)


def tails_of_modes(hamiltonian: Hamiltonian, found: WaveWithModes) -> Tails:
    split = hamiltonian.grid.split
    return tails_of_fields(hamiltonian, [[*split(u), *split(v)] for u, v in zip(found.u, found.v, strict=True)])


def _starts_on(iteration: Iteration, new: Hamiltonian) -> list[list[Array]]:
    old = iteration.hessian.hamiltonian
    starts = []
    for sector in iteration.sectors:
        starts.append([moved(sector.field(row), old, new) for row in sector.vectors[: sector.leading]])
    return starts


def _residual_for(choice: Choice, iteration: Iteration) -> float:
    """Return the residual at which modes show their grid."""
    return max(iteration.tolerance, min(choice.aim, FIRST_AIM / 10) * iteration.hessian.scale)


def _frequencies(iteration: Iteration, count: int) -> Array:
    """Return the frequencies, with the zero modes first, since another grid may count a very soft mode among them."""
    return np.array([0j] * len(iteration.zeros) + [mode.frequency for mode in iteration.wanted[:count]])


def _look_for_soft_modes(choice: Choice, iteration: Iteration, companion: Iteration) -> None:
    """Note a supposed zero mode that has its frequency on another mesh too. Sliding stripes have such a mode."""
    others = np.array([mode.frequency for mode in (*companion.zeros, *companion.wanted)])
    for mode in iteration.zeros:
        is_the_same = np.abs(others - mode.frequency).min() < abs(mode.frequency) / GAIN
        doubt = iteration.hessian.noise + mode.residual**2 / iteration.hessian.scale
        if is_the_same and mode.stiffness > GAIN * doubt:
            choice.state.mesh_noise = min(choice.state.mesh_noise or inf, mode.stiffness / 2)


def _may_have_dropped_a_shift(iteration: Iteration) -> bool:
    hessian = iteration.hessian
    if not any(mode.is_rigid for mode in iteration.zeros):
        return False
    return bool(hidden_curvatures(hessian.hamiltonian, hessian.psi, hessian.scale, hessian.mesh_noise))


def _measured_error(choice: Choice, iteration: Iteration, count: int, keeps_box: Sequence[bool]) -> float:
    """Find the modes again on the companion's grid, and return their error relative to the highest frequency."""
    hamiltonian = iteration.hessian.hamiltonian
    smaller = on(hamiltonian, companion_shape(shape_of(hamiltonian), keeps_box), 0.0)
    with suppress(InputError, NumericsError):
        hessian = Hessian(smaller, stationary_on(choice, hamiltonian, iteration.hessian.psi, smaller))
        tolerance = max(sqrt(choice.aim) / 100 * hessian.scale, _residual_for(choice, iteration))
        companion = Iteration(hessian, count, tolerance, Saved())
        has_same_sectors = len(companion.sectors) == len(iteration.sectors)
        companion.step(_starts_on(iteration, smaller) if has_same_sectors else None)
        for _ in range(ITERATIONS):
            if companion.error <= companion.tolerance:
                break
            companion.step()
            choice.attend_to("checking the modes", smaller)
        own = _frequencies(iteration, count)
        other = _frequencies(companion, count)
        if len(companion.wanted) >= count:
            _look_for_soft_modes(choice, iteration, companion)
            gain = gain_of_frequencies(shape_of(hamiltonian))
            common = min(own.size, other.size)
            changes = np.abs(np.subtract.outer(own[:common], other[:common]))
            change = max(changes.min(axis=0).max(), changes.min(axis=1).max())
            return float(change / max(np.abs(own).max(), choice.aim * hessian.scale) / gain)
    return inf


def with_room_for_other_modes(choice: Choice, hamiltonian: Hamiltonian, found: WaveWithModes) -> Shape:
    """Return a grid that also holds the modes which leave no trace.

    Those are the modes of an empty well, and short waves along an axis on which the state is uniform.
    """
    highest = float(np.abs(found.frequencies).max())
    constraint = MassConstraint(hamiltonian, _settings(hamiltonian, found.psi).mass)
    levels = np.array(evaluate(hamiltonian, found.psi.copy(), constraint).levels) + highest
    everything = np.abs(found.psi) + np.abs(found.u).max(axis=0)
    shape = with_other_wells(hamiltonian, choice.is_fixed, everything, levels.tolist())
    waves = SOFT * UniformGas(hamiltonian, found).reach(highest) * np.not_equal(hamiltonian.grid.boundary, "free")
    waves = np.maximum(waves, waves_of_the_valleys(hamiltonian, found, highest))
    return at_least(shape, choice.is_fixed, 0.0, waves)


def _fill_any_box(choice: Choice, hamiltonian: Hamiltonian, found: WaveWithModes, error: float) -> bool:
    """Return whether wider boxes have not drawn the modes in, or show one that gains energy by leaving the trap."""
    earlier = choice.state.earlier_errors

    def share_outside(modes: WaveWithModes) -> float:
        return float(lost_shares(shape_of(hamiltonian), choice.is_fixed, tails_of_modes(hamiltonian, modes))[0].max())

    is_negative = found.frequencies < 0
    negative = replace(found, u=found.u[is_negative], v=found.v[is_negative])
    if earlier and is_negative.any() and share_outside(negative) > FIRST_AIM:
        return True
    return len(earlier) > 1 and 2 * error > earlier[-2] and share_outside(found) > choice.aim


def after_the_check(
    choice: Choice, hamiltonian: Hamiltonian, found: WaveWithModes, tails: Tails, measured: float, measure_with: Measure
) -> Shape:
    """Return the grid on which modes with this error go on, which is their own if they have passed."""
    old = shape_of(hamiltonian)
    shape = old
    if measured > choice.aim:
        error = max(measured, predicted_error(old, choice.is_fixed, tails))
        shape = after_a_miss(choice, hamiltonian, found.psi, tails, error, measure_with)
    if shape != old and _fill_any_box(choice, hamiltonian, found, measured):
        choice.state.limit = "a mode is not bound, or only barely: ask for fewer modes, or give grid.half_width"
        shape = old
    choice.state.earlier_errors.append(min(measured, 1.0))
    return shape


def better_grid(choice: Choice, iteration: Iteration, count: int) -> NewModes | None:
    if iteration.error > _residual_for(choice, iteration) or not iteration.is_complete:
        return None
    hamiltonian = iteration.hessian.hamiltonian
    state = choice.state
    old = shape_of(hamiltonian)
    found = excitations_of(iteration, count)
    tails = tails_of_modes(hamiltonian, found)
    error = predicted_error(old, choice.is_fixed, tails)
    shape = with_less_noise(choice, hamiltonian) if _may_have_dropped_a_shift(iteration) else old
    if shape == old:
        shape = choice.limits.nearest(old, with_room_for_other_modes(choice, hamiltonian, found))[0]
    has_new_room = shape != old
    if not has_new_room:
        measure_with = partial(_measured_error, choice, iteration, count)
        # The error of a frequency goes with the square of its mode's.
        is_near = error < max(GAIN * choice.aim, sqrt(choice.aim) / GAIN * (old.count >= DEAR_POINTS))
        measured = measure_with(choice.is_fixed) if is_near else error
        if iteration.hessian.mesh_noise > (state.mesh_noise or inf):
            return hamiltonian, iteration.hessian.psi.astype(complex), _starts_on(iteration, hamiltonian)
        shape = after_the_check(choice, hamiltonian, found, tails, measured, measure_with)
    if shape == old:
        state.is_settled = True
        state.estimated_error = max(state.estimated_error or 0.0, state.earlier_errors[-1])
        return None
    new = choice.enter(hamiltonian, shape)
    psi = stationary_on(choice, hamiltonian, iteration.hessian.psi, new)
    starts = [] if has_new_room else _starts_on(iteration, new)
    return new, psi, starts
