"""Dynamics on a grid that grows with the state. Methods are collective.

A step that takes the state too near to the edge of the box or of the spectrum is taken again, on a larger grid.
"""

from dataclasses import asdict, dataclass, field
from functools import partial
from math import inf, log
from typing import Any

import numpy as np

from ...arrays import Array, in_double
from ...errors import Collapsed, InputError, NotConverged, NumericsError
from ...formulas.display import time_text
from ...hamiltonian import Hamiltonian
from ...hamiltonian.health import grid_warnings, warning_of_images
from ...hamiltonian.observables import Measurement, UsersObservables, measure, tails_of
from ...initial.shapes import normalise
from ...operators import Wave
from ..dynamics.motion import Motion
from ..dynamics.stepping import Stepping
from ..ground.convexity import steepness
from ..stage import Saved
from .choice import Choice
from .companion_grid import GAIN
from .far_wells import gain_without_a_bound
from .framing import Framing
from .grid_state import Shape
from .growth import Aim, Growth
from .laboratory_view import in_the_laboratory, measure_in_the_laboratory
from .moving import dilation, moved_at, shape_of
from .prediction import ROOM
from .survey import MotionSurvey, TimeStretch

# The state's tails are looked at after so many stages. While none of them grows, the pause doubles up to the longest.
SHORTEST_PAUSE = 6
LONGEST_PAUSE = 96
# By dimension, the peak density of an attracting gas grows by this factor before it counts as collapsing.
COLLAPSE = {1: inf, 2: 100.0, 3: 30.0}
# From this growth on the gas is likely to collapse, so no limit of the grid is to blame.
BEGINNING_COLLAPSE = 4.0
# A gain without a bound has made the box run away if that has grown by this factor, and the rounding to the accuracy.
RUNAWAY = 8


@dataclass
class Looks:
    """A checkpoint holds these fields under their names, so those never change."""

    first_peak: float
    last: float  # the time of the last look at the tails
    stages: int = 0  # since then
    pause: int = 0  # the stages until the next
    lost: list[float] = field(default_factory=list)  # what each tail had beyond the companion's grid
    first_width: float = inf  # the largest half-width at the start
    framed_at: float | None = None  # the last time at which a frame was tried for a grid at rest
    trimmed_at: float | None = None  # the last time at which the grid lost points

    def note(self, time: float, lost: Array) -> None:
        is_calm = bool(self.lost) and (lost.ravel() <= ROOM * np.array(self.lost)).all()
        self.pause = min(2 * self.stages, LONGEST_PAUSE) if is_calm else SHORTEST_PAUSE
        self.last = time
        self.stages = 0
        self.lost = lost.ravel().tolist()


class GrowingMotion(Motion):
    """This motion moves to larger grids, but nothing measures its error."""

    keeps_its_grid = False

    def __init__(self, choice: Choice, hamiltonian: Hamiltonian, state: Wave, stepping: Stepping, saved: Saved) -> None:
        self._choice = choice
        self.accuracy = choice.accuracy
        self.stepping = stepping
        numbers = saved.numbers
        if "aim" in numbers:
            self._aim = Aim(**numbers["aim"])
            self._stretch = TimeStretch(**numbers["stretch"])
            self._looks = Looks(**numbers["looks"])
        else:
            floor = 0.0
            if choice.state.limit:
                floor = choice.state.estimated_error or 0.0
            self._aim = Aim(choice.aim, choice.margin, floor)
            self._stretch = TimeStretch()
            peak = hamiltonian.grid.largest(state.psi) ** 2
            self._looks = Looks(peak, state.time, first_width=max(hamiltonian.grid.half_width))
        if not choice.verifies:
            choice.state.estimated_error = None
        self._begin(hamiltonian, state, numbers)
        # The start has a mesh for its own shape, on which the energy of a potential may be far off.
        while not numbers and (self._move_if_the_terms_need() or self._move_if_different(self._wanted_shape())):
            pass

    def _begin(self, hamiltonian: Hamiltonian, state: Wave, saved: dict[str, Any]) -> None:
        super()._begin(hamiltonian, state, saved)
        self._survey = MotionSurvey(hamiltonian, self.stepping, self._stretch)
        self._growth = Growth(self._choice, hamiltonian, self.stepping, self._aim, self._survey)

    def _wanted_shape(self) -> Shape:
        return self._growth.for_the_state(self.rule.splitting.state(), self.rule)

    def advance(self) -> None:
        while not self._try_a_step():
            pass

    def _try_a_step(self) -> bool:
        """Take a step and return True, or else move the state to another grid and return False."""
        if self._move_if_the_terms_need():
            return False
        rule = self.rule
        looks = self._looks
        time = self.state.time
        comoving = self.hamiltonian.comoving
        rule.longest = min(self._aim.longest_step, comoving.longest_step if comoving else inf)
        looks.stages += rule.splitting.scheme.stages
        # Only one step can be taken back, so the state must not come near a face in those before it.
        is_late = time + rule.longest_next_step - looks.last > rule.longest / GAIN
        if not (looks.stages >= looks.pause or is_late or self.hamiltonian.varies or comoving):
            rule.advance()
            return True
        psi = rule.splitting.state().psi.copy()
        step = self.state.step
        saved = rule.save()
        rule.advance()
        shape = self._wanted_shape()
        if shape == shape_of(self.hamiltonian):
            looks.note(self.state.time, self._growth.lost)
            return True
        rule.splitting.go_back_to(psi, time, step)
        del psi, rule
        self._move_if_different(shape, saved)
        return False

    def _move_if_the_terms_need(self) -> bool:
        time = self.state.time
        comoving = self.hamiltonian.comoving
        is_due = self._survey.is_due(time) or (comoving and time >= comoving.renewal)
        if not is_due or (self._stretch.times and self.rule.is_finished):
            return False
        if not (comoving and self._stretch.times):
            self._survey.begin_a_stretch(self.rule, self._choice.is_fixed)
        # A step that is taken back may ask for the finer mesh again, which must then stay.
        may_trim = time not in (self.rule.start, self._looks.trimmed_at)
        shape = self._growth.for_a_new_stretch(self.rule.splitting.state(), may_trim=may_trim)
        return self._move_if_different(shape)

    def _in_the_best_frame(self, shape: Shape) -> Shape:
        """Return the grid that the run is to have, in place of this one in its present frame."""
        time = self.state.time
        comoving = self.hamiltonian.comoving
        is_the_same = shape == shape_of(self.hamiltonian)
        if comoving:
            may_change = not (is_the_same and (time < comoving.renewal or self.rule.is_finished))
        else:
            may_change = time != self._looks.framed_at and (time == self.rule.start or not is_the_same)
        if not may_change:
            return shape
        best = Framing(self._growth, self.rule, self.stepping, self._choice.is_fixed).in_place_of(shape)
        self._looks.framed_at = time
        return best

    def _move_if_different(self, shape: Shape, saved: dict[str, Any] | None = None) -> bool:
        """Go on from what the rule had saved, as a resume on that grid would. Return False for the present grid."""
        shape = self._in_the_best_frame(shape)
        if shape == shape_of(self.hamiltonian):
            return False
        saved = saved or self.rule.save()
        try:
            self._require_can_move_to(shape)
        except NumericsError:
            self._begin(self.hamiltonian, self.state, saved)
            self.can_go_on_later = True
            raise
        self._choice.attend_to("changing the grid", self.hamiltonian)
        if shape.half_width != self.hamiltonian.grid.half_width or shape.comoving or self.hamiltonian.comoving:
            self._stretch.times = []
        if shape.count < shape_of(self.hamiltonian).count:
            self._looks.trimmed_at = self.state.time
        self._looks.pause = 0
        self._looks.lost = []
        self._move(shape, saved)
        return True

    def _move(self, shape: Shape, saved: dict[str, Any]) -> None:
        old = self.hamiltonian
        psi = self.rule.splitting.state().psi
        del self.rule, self._growth, self._survey  # their copies go before the new arrays come
        new = self._choice.enter(old, shape)
        time = self.state.time
        mass = old.grid.inner(psi, psi) * dilation(old, time)
        self._go_on_from(new, normalise(new.grid, moved_at(time, psi, old, new), mass), saved)

    def _go_on_from(self, hamiltonian: Hamiltonian, psi: Array, saved: dict[str, Any]) -> None:
        """Go on with this ψ in place of the present one."""
        state = hamiltonian.unevaluated(psi, self.state.time, self.state.step)
        state.noise_history = self.state.noise_history
        self._begin(hamiltonian, state, saved)
        hamiltonian.update_potential(state, self.rule.splitting.workspace.potential_tolerance)
        self.rule.take_changes()

    def _collapse_factor(self) -> float:
        """Return the factor by which the peak density has grown if attraction has the upper hand, and else 0."""
        hamiltonian = self.hamiltonian
        if not hamiltonian.can_blow_up or hamiltonian.dissipations or steepness(hamiltonian) > 0:
            return 0.0
        now = measure(hamiltonian, self.rule.splitting.state())
        is_pulled_in = now.nonlinear_energy < -1.96 / hamiltonian.grid.dimension * now.kinetic_scale
        return now.observables["peak_density"] / self._looks.first_peak if is_pulled_in else 0.0

    def _runs_away_to(self, shape: Shape) -> bool:
        hamiltonian = self.hamiltonian
        if max(shape.half_width) <= max(*hamiltonian.grid.half_width, RUNAWAY * self._looks.first_width):
            return False
        gain = gain_without_a_bound(hamiltonian, self._choice.is_fixed, self.state.psi, self.state.time)
        return gain * (self.state.time - self.rule.start) > log(self._choice.accuracy / np.finfo(float).eps)

    def _require_can_move_to(self, shape: Shape) -> None:
        """Raise if the run cannot or should not go on to that grid."""
        limit = self._choice.limits.reason(shape)
        error = self._choice.state.estimated_error
        moment = f"t = {time_text(self.state.time)}"
        if error is not None:
            moment += f", where ψ has an error of about {error:.0e}"
        if self._runs_away_to(shape):
            raise NumericsError(
                f"the state fills every box at {moment}, since the gain has no bound and magnifies the rounding far "
                "away: let the gain level off"
            )
        growth = self._collapse_factor()
        if growth > (BEGINNING_COLLAPSE if limit else COLLAPSE[len(shape.points)]):
            raise Collapsed(
                f"the state is collapsing at {moment}, and its peak density has grown {growth:.0f} times. To follow it "
                "further, restart from the last checkpoint with grid.points, or with a loss."
            )
        if limit:
            raise NotConverged(
                f"the state outgrows its grid at {moment}: {limit}. Allow more, or raise grid.accuracy, and the same "
                "command goes on from the checkpoint."
            )

    def shown(self) -> Wave:
        return in_the_laboratory(self.hamiltonian, self.state)

    def measure_users(self, observables: UsersObservables) -> None:
        if observables:
            measure_in_the_laboratory(self.shown(), observables, self._choice.limits)

    def take_psi(self, shown: Wave) -> None:
        if shown.carrier:
            self.state.psi[...] = shown.envelope

    def expect_changes(self) -> None:
        self._unchanged = self.rule.splitting.state().psi.copy()

    def take_changes(self) -> None:
        """Accept a change that is the same at all points, and refuse any other.

        Only such a change is known between the points. A kick might be folded unseen.
        """
        grid = self.hamiltonian.grid
        old = grid.split(in_double(self._unchanged))
        new = grid.split(in_double(self.state.psi))
        overlaps = grid.total(np.array([[np.vdot(a, b) for b in (*old, *new)] for a in old]))
        matrix = np.linalg.lstsq(overlaps[:, : len(old)], overlaps[:, len(old) :], rcond=None)[0].T
        rest = np.stack(new) - np.tensordot(matrix, np.stack(old), 1)
        if grid.largest(rest) > max(1e-9, 10 * np.finfo(self.state.psi.dtype).eps) * grid.largest(self.state.psi):
            raise InputError(
                "on an AutoGrid a callback may only scale or mix the components, since the mesh could fold any other "
                "change of ψ unseen: use a Grid, or kick the state with copies in a further call"
            )
        super().take_changes()
        self._mix(matrix)

    def _mix(self, matrix: Array) -> None:
        """Take note that an observer has applied this matrix to the components."""

    def save(self) -> Saved:
        own = {"aim": asdict(self._aim), "stretch": asdict(self._stretch), "looks": asdict(self._looks)}
        return Saved(self.rule.save() | own, {"envelope": self.state.psi} if self.hamiltonian.comoving else {})

    def gross_error(self, limit: float) -> str:
        floor = self._aim.floor
        return f"ψ has an error of about {floor:.0%}, since {self._choice.state.limit}" if floor > limit else ""

    def warnings(self, now: Measurement) -> dict[str, str]:
        hamiltonian = self.hamiltonian
        found = self._choice.warnings(hamiltonian, partial(tails_of, hamiltonian, now), self._aim.floor)
        found = warning_of_images(hamiltonian, now, GAIN * self.accuracy) | found
        if hamiltonian.has_an_absorber:
            found |= {check: text for check, text in grid_warnings(hamiltonian, now).items() if check == "edge"}
        return found
