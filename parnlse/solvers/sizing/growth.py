"""Widening and refining the grid of dynamics. Everything here is collective.

A step that takes the state too near to the edge of the box or of the spectrum is taken again, on a larger grid.
Padding with zeros is exact, so the state that it starts from loses nothing.
"""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from math import inf, pi, sqrt
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import Collapsed, NotConverged
from ...hamiltonian import Hamiltonian
from ...hamiltonian.observables import measure, tails_of_fields
from ...hamiltonian.tails import Tail, Tails, fast_points
from ...operators import Wave
from .aliasing import (
    OWN_ALIASING,
    aliasing_of_fields,
    aliasing_of_interactions,
    axes_with_gaps,
    on_points_of,
    refined,
    uneven_axes,
)
from .fitter import NOT_SMOOTH, WARNED, Fitter, Shape, shape_of

# Each tail may reach this share of the accuracy, since its errors add up in time.
SHARE = 0.5
# An axis grows by these factors at least and at most. A box and a mesh that are this near to the limit grow with it.
LEAST_GROWTH, MOST_GROWTH, NEAR = 1.25, 1.6, (0.01, 0.5)
# It is looked at after so many stages at most, and before its fastest part can cross this share of the half-width.
STAGES_BETWEEN_LOOKS, CROSSING = 6, 0.4
# The pause between looks doubles while the squared error grows by less than this factor in one.
CALM = 4.0
# A potential that depends on time is looked at so often in a run, and in each piece of it.
LOOKS_AHEAD = 16
# Aliasing is looked at again once the mass in some planes or modes has grown by this power of ten.
NEW_OUTLINE = 1.0
# By dimension: a potential is smooth if a mesh so much finer lowers its squared error by this power of that. One that
# is not gets so many finer meshes.
PROBE, SMOOTH_POWER, FUTILE_REFINEMENTS = {1: 16, 2: 8, 3: 4}, 5, {1: 4, 2: 2, 3: 1}
# By dimension, the peak density of an attracting gas grows by this before it counts as collapsing.
COLLAPSE = {2: 100.0, 3: 30.0}


@dataclass
class GrowthMemory:
    """A checkpoint holds it under these names, so they never change."""

    accuracy: float  # that of the run, or the worse one of its start
    spent: float  # the squared error on earlier grids
    present: float = 0.0  # the largest on this grid
    longest_step: float = inf
    stages: int = 0  # since the last look
    pause: int = 0  # the stages after which the next is due
    last_error: float = 0.0
    last_look: float = -inf
    terms_seen_until: float = -inf
    refinements: int = 0  # for a potential that is not smooth
    uneven_axes: list[int] = field(default_factory=list)  # of the terms, until then
    outline: list[float] = field(default_factory=list)  # of the state, when its aliasing was last looked at


class Growth:
    def __init__(self, fitter: Fitter, span: float, saved: dict[str, Any] | None) -> None:
        """For dynamics of this length in time."""
        self._span = span or 1.0
        self.fitter, error = fitter, fitter.notes.get("estimated_error", 0.0)
        is_limited = bool(fitter.notes.get("limit"))
        first = GrowthMemory(max(fitter.accuracy, 2 * error if is_limited else 0.0), error**2)
        self.memory = GrowthMemory(**saved) if saved else first

    def save(self) -> dict[str, Any]:
        return asdict(self.memory)

    @property
    def _share(self) -> float:
        return self.fitter.share(SHARE * self.memory.accuracy)

    def is_due(self, hamiltonian: Hamiltonian, time: float, stages: int) -> bool:
        """Whether to look after the next step, which has so many stages and ends by this time."""
        memory = self.memory
        memory.stages += stages
        is_late = time - memory.last_look > memory.longest_step / 8
        return memory.stages >= memory.pause or is_late or hamiltonian.varies

    def for_the_terms(self, hamiltonian: Hamiltonian, state: Wave, until: float) -> Shape | None:
        """A finer grid, if this one does not resolve the potentials from now `until` then."""
        memory, time = self.memory, state.time
        until, varies = min(until, time + self._span / LOOKS_AHEAD), hamiltonian.felt_fields_vary
        times = [time + share * (until - time) for share in ((0.1, 0.45, 0.9) if varies else [0.1])]
        if varies or memory.terms_seen_until == -inf:
            memory.uneven_axes = uneven_axes(self.fitter, hamiltonian, times)
        if shape := self._for_the_fields(hamiltonian, state, times):
            return shape
        memory.terms_seen_until, memory.outline = until, []
        return None

    def _for_the_fields(self, hamiltonian: Hamiltonian, state: Wave, times: Sequence[float]) -> Shape | None:
        if not (axes := self.memory.uneven_axes):
            return None
        rate, (errors, drifts) = self._rate(hamiltonian, state), np.zeros((2, hamiltonian.grid.dimension))

        def aliasing(level: Hamiltonian, axis: int) -> tuple[float, float]:
            psi = on_points_of(state.psi, hamiltonian, level)
            return aliasing_of_fields(self.fitter, level, psi, times, rate, axis, self._span)

        for axis in axes:
            errors[axis], drifts[axis] = aliasing(hamiltonian, axis)
        errors[errors < OWN_ALIASING * _tails(hamiltonian, state).errors.sum(axis=0)] = 0
        worst = np.maximum(errors, drifts)
        if not self.fitter.notes.get("is_rough"):
            if worst.max() <= self._share:
                return None
            shape = _finer(hamiltonian, worst > self._share)
            if not (reason := self.fitter.limit(shape) or self._futility(hamiltonian, worst, aliasing)):
                return shape
            self.fitter.notes.update({"limit": reason, "is_rough": True})
        self._bear(errors.sum(), drifts.sum())
        return None

    def _for_aliasing(self, hamiltonian: Hamiltonian, state: Wave, tails: Tails) -> Shape | None:
        """For a state whose tails are good. Only one that has reached new places or waves can have any."""
        memory, grid, share = self.memory, hamiltonian.grid, self._share
        axes = axes_with_gaps(hamiltonian, tails, share)
        if not (axes or memory.uneven_axes):
            return None
        outline = tails.outline(share)
        if len(outline) == len(memory.outline) and np.subtract(outline, memory.outline).max() < NEW_OUTLINE + 0.005:
            return None
        memory.outline, errors = outline, np.zeros(grid.dimension)
        if axes:
            rate = self._rate(hamiltonian, state)
            errors[axes] = [aliasing_of_interactions(self.fitter, hamiltonian, state, rate, axis) for axis in axes]
        if (is_coarse := errors > np.maximum(OWN_ALIASING * tails.errors.sum(axis=0), share)).any():
            return _finer(hamiltonian, is_coarse)
        return self._for_the_fields(hamiltonian, state, [state.time])

    def _futility(
        self, hamiltonian: Hamiltonian, errors: Array, aliasing: Callable[[Hamiltonian, int], tuple[float, float]]
    ) -> str:
        """At a jump, a finer mesh costs far more steps than it is worth. Without max_points, that has a limit."""
        axis, memory, grid = int(errors.argmax()), self.memory, hamiltonian.grid
        probe = refined(self.fitter, hamiltonian, axis, PROBE[grid.dimension])
        if self.fitter.choice.max_points or self.fitter.limit(shape_of(probe)):
            return ""
        if max(aliasing(probe, axis)) < errors[axis] / PROBE[grid.dimension] ** SMOOTH_POWER:
            return ""
        memory.refinements += 1
        return NOT_SMOOTH if memory.refinements > FUTILE_REFINEMENTS[grid.dimension] else ""

    def _bear(self, error: float, drift: float) -> None:
        """Squared errors that no grid will mend. The run need be no better than `error`; `drift` may be far less."""
        memory = self.memory
        memory.spent, memory.accuracy = max(memory.spent, error, drift), max(memory.accuracy, 2 * sqrt(error))

    def _rate(self, hamiltonian: Hamiltonian, state: Wave) -> float:
        """The kinetic energy of a particle, or the inverse of the run's length if that is more."""
        spectra = list(map(hamiltonian.kinetic.spectra, hamiltonian.grid.split(state.psi)))
        kinetic = float(hamiltonian.kinetic.expectations(spectra).sum()) / hamiltonian.grid.inner(state.psi, state.psi)
        return max(kinetic, 1 / self._span)

    def for_the_state(self, hamiltonian: Hamiltonian, state: Wave, dt: float | None, step_error: float) -> Shape | None:
        """A larger grid, if the state is too near to an edge of this one. `dt` is a step that the user has given."""
        fitter, memory, grid, share = self.fitter, self.memory, hamiltonian.grid, self._share
        tails = _tails(hamiltonian, state)

        def error_of(tail: Tail) -> float:
            """A flat tail is the steps' error or that of an earlier grid, and goes on in any larger one."""
            is_noise = tail.is_flat and tail.last_band < max(memory.spent, step_error**2, share)
            return 0.0 if is_noise else tail.error

        errors = np.array([[max(map(error_of, axis), default=0.0) for axis in kind] for kind in tails.both])
        movable = np.where([fitter.is_fixed, [False] * grid.dimension], 0.0, errors)
        # A given box that cuts the state off stirs up short waves, which no mesh would hold.
        is_shielded = any(operator.shields_the_edge for operator in hamiltonian.dissipations)
        share = max(share, (errors - movable).sum() / 10)
        crossings = (
            CROSSING * np.array(grid.half_width) / self._speeds(hamiltonian, tails.reaches(share)[1], state.time)
        )
        crossings[fitter.is_fixed] = inf
        is_near = movable > share * np.array(NEAR)[:, None]
        factors = np.where(is_near, np.clip(tails.reaches(share * 1e-4), LEAST_GROWTH, MOST_GROWTH), 1)
        if dt and dt > crossings.min():
            factors[0] = np.maximum(factors[0], np.where(dt > crossings, LEAST_GROWTH, 1))
        elif movable.max() <= share:
            if shape := self._for_aliasing(hamiltonian, state, tails):
                return shape
            memory.present = max(memory.present, (movable if is_shielded else errors).sum())
            is_calm = movable.sum() < CALM * memory.last_error
            memory.pause = min(2 * memory.stages, STAGES_BETWEEN_LOOKS) if is_calm else 0
            memory.last_error = max(movable.sum(), share * 1e-8)
            memory.longest_step, memory.stages, memory.last_look = crossings.min(), 0, state.time
            fitter.notes["estimated_error"] = min(sqrt(memory.spent + memory.present), 1.0)
            return None
        return _grown(hamiltonian, factors)

    def _speeds(self, hamiltonian: Hamiltonian, reaches: Array, time: float) -> Array:
        """Of the state's fastest part along each axis."""
        grid, lightest = hamiltonian.grid, min(hamiltonian.components.particle_masses)
        speeds = np.minimum(reaches, 1) * pi / np.array(grid.spacing) / lightest + np.abs(hamiltonian.speeds(time))
        if hamiltonian.shears:
            speeds[:2] += abs(hamiltonian.angular_velocity(time)) * np.array(grid.half_width[1::-1])
        return np.asarray(speeds)

    def require(self, hamiltonian: Hamiltonian, state: Wave, shape: Shape, first_peak: float) -> None:
        """Raise if the run cannot or should not go on to that grid."""
        grid, limit = hamiltonian.grid, self.fitter.limit(shape)
        if (
            hamiltonian.can_blow_up
            and not hamiltonian.dissipations
            and sum(t.steepness for t in hamiltonian.traits) <= 0
        ):
            now = measure(hamiltonian, state)
            growth, kinetic = now.observables["peak_density"] / first_peak, now.observables["kinetic_energy"]
            is_far = growth > (4 if limit else COLLAPSE[grid.dimension])
            if is_far and now.nonlinear_energy < -1.96 / grid.dimension * kinetic:
                raise Collapsed(
                    f"the state is collapsing at t = {state.time:g}, where its peak density has grown {growth:.0f} "
                    f"times, and ψ has an error of about {self.fitter.notes['estimated_error']:.0e}. To follow it "
                    "further, restart from the last checkpoint with grid.points, or with a loss."
                )
        if limit:
            raise NotConverged(
                f"the state outgrows its grid at t = {state.time:g}, where ψ has an error of about "
                f"{self.fitter.notes['estimated_error']:.0e}: {limit}. Allow more, or raise grid.accuracy, and the "
                "same command goes on from the checkpoint."
            )

    def has_moved(self) -> None:
        memory = self.memory
        memory.spent, memory.present, memory.pause = memory.spent + memory.present, 0.0, 0
        memory.terms_seen_until = -inf

    def note_the_error_of(self, hamiltonian: Hamiltonian, state: Wave) -> None:
        """Of a state that no look has passed, and that the run must go on from."""
        memory, errors = self.memory, _tails(hamiltonian, state).errors
        errors[0][self.fitter.is_fixed] = 0
        memory.present = max(memory.present, errors.sum())
        self.fitter.notes["estimated_error"] = min(sqrt(memory.spent + memory.present), 1.0)
        if errors.sum() > (WARNED * memory.accuracy) ** 2:
            self.fitter.notes["limit"] = (
                "the state has changed too suddenly for the grid: reduce the step or its tolerance"
            )


def _tails(hamiltonian: Hamiltonian, state: Wave) -> Tails:
    return tails_of_fields(hamiltonian, [[part] for part in hamiltonian.grid.split(state.psi)], of_ripples=True)


def _finer(hamiltonian: Hamiltonian, is_coarse: Array) -> Shape:
    return _grown(hamiltonian, np.array([np.ones(is_coarse.size), np.where(is_coarse, MOST_GROWTH, 1)]))


def _grown(hamiltonian: Hamiltonian, factors: Array) -> Shape:
    """An axis that only widens keeps its points."""
    widths, points = shape_of(hamiltonian)
    for axis, (wider, finer) in enumerate(factors.T):
        if wider * finer > 1:
            old, points[axis] = points[axis], fast_points(points[axis] * wider * finer)
            widths[axis] *= points[axis] / old if finer == 1 else LEAST_GROWTH if wider > 1 else 1
    return widths, points
