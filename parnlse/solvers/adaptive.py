"""Choosing the step and the scheme from a tolerance. Everything here is collective.

It is error control per unit step, by step doubling (E. Hairer, S. P. Nørsett and G. Wanner, Solving Ordinary
Differential Equations I, section II.4). A step is also taken in two parts, and the difference tells its error. Each
unit of time has an equal share of the tolerance. Unlike in the book, only some steps are probed in this way, and the
step changes only when it is far off, since a fixed step is what conserves the energy. The run lands on every break of
its terms, so it never steps across anything sudden.
"""

from dataclasses import dataclass, field
from math import ceil, floor, inf, log, pi, sqrt, ulp
from typing import Any

import numpy as np

from ..errors import NumericsError
from ..hamiltonian import Hamiltonian
from ..hamiltonian.observables import Measurement
from ..operators import Wave
from .breaks import Breaks, Piece
from .clock import Clock
from .potential_accuracy import POTENTIAL_SHARE, STRONGER, loosest_tolerance, strength_of
from .schemes import GENERAL_SCHEME, SCHEMES, Scheme
from .splitting import Splitting, obstacle
from .stability import MARGIN, crowding_of
from .step_error import StepError, error_of, step_in_parts
from .step_limits import StepLimits
from .stepping import DEFAULT_TOLERANCE, Stepping, StepRule

# The steps' errors partly cancel, so their sizes may add up to this multiple of the tolerance.
ALLOWANCE = 1.4
# The step shrinks where its error is above this multiple of its share. A sum above the next multiple gets a warning.
TOO_LARGE, PROMISE = 2.0, 3.0
# A step that is too long is not taken again if its error is less than this much of the tolerance.
NEGLIGIBLE = 0.01
# One probe changes the step by these factors at most, and lengthens it by no less than the last.
MOST_SHRINKING, MOST_GROWTH, LEAST_GROWTH = 0.2, 5.0, 1.3
# Once a step is settled, each probe moves its level this far towards a longer one, on a scale of logarithms.
RISE = 0.25
# A step may be this much longer than wanted, so that it fits between two landings.
STRETCH = 1.1
SHORTEST_PAUSE, LONGEST_PAUSE = 4, 32  # in steps between two probes
# Probes are no more radians of the state's own phase apart than this, unless the run then had more than the most.
TURN_BETWEEN_PROBES, FEWEST_PROBES, MOST_PROBES = 3.0, 4, 200
# The same for a piece of time, and for one that is less than half as long as the one before, as where a pulse sets in.
PROBES_IN_A_PIECE, PROBES_AT_AN_ONSET = 2, 8
# A probe comes early once the state is this much more crowded than any with which the step has passed one.
MORE_CROWDED = 1.08
# The schemes that are tried in place of each.
RIVALS = {"strang": [GENERAL_SCHEME], GENERAL_SCHEME: ["strang", "blanes-moan6"], "blanes-moan6": [GENERAL_SCHEME]}
# A rival must be this much cheaper. Its trial may cost this share of the stages that are left, and is repeated once
# the step has changed by this factor.
LEAST_GAIN, TRIAL_SHARE, RETRIAL = 1.25, 0.04, 1.5
# Once a step turns even the shortest wave so little, a rotation's error may come from the mesh, and not fall with it.
FINEST_TURN = 0.03
# Times that differ by less than this share of an interval of the output are the same.
SAME_TIME = 1e-9


@dataclass
class StepControl:
    """Where the choice of the step stands. A checkpoint holds it under these names, so they never change."""

    start_time: float
    end_time: float = -inf
    scheme: str = GENERAL_SCHEME
    wanted_step: float = 0.0
    step_limit: float = inf
    level: float = inf  # what the recent probes allow; infinite while a new step is sought
    checked_step: float = 0.0  # the longest that may go without a probe
    checked_crowding: float = 0.0
    last_step: float = 0.0  # the wanted one, fitted to the time of the next landing
    landing: list[Any] = field(default_factory=lambda: [-inf, 0])  # its time and its count of steps
    piece: list[Any] = field(default_factory=lambda: [0.0, -inf, False])
    probes_in_piece: int = PROBES_IN_A_PIECE
    steps_to_probe: int = 0
    steps_between_probes: int = SHORTEST_PAUSE
    probe_time: float = 0.0
    probe_rate: float = 0.0  # the last probe's error in a unit of time
    probe_allowed: float = 0.0  # and the step that it allowed
    error_so_far: float = 0.0
    potential_tolerance: float | None = None
    potential_strength: float = 0.0  # when that was chosen
    rivals_tried_at: dict[str, float] = field(default_factory=dict)  # by scheme, the step that the run had then


class AdaptiveStep(StepRule):
    def __init__(self, hamiltonian: Hamiltonian, state: Wave, stepping: Stepping, saved: dict[str, Any]) -> None:
        self._hamiltonian, self._state, self._stepping = hamiltonian, state, stepping
        control = StepControl(**saved["step_control"]) if saved else StepControl(state.time, probe_time=state.time)
        control.scheme = stepping.scheme or control.scheme
        self._control, self.start, self._end = control, control.start_time, stepping.t_end
        self._span, self._tolerance = (self._end - self.start) or 1.0, stepping.tolerance or DEFAULT_TOLERANCE
        self._share = ALLOWANCE * self._tolerance / self._span  # of a unit of time
        self._breaks = Breaks(hamiltonian, self.start, self._end, self._tolerance, stepping.formulas, stepping.breaks)
        self.splitting = Splitting(hamiltonian, state, Clock(1.0), control.scheme)
        self._time_before, self._copies = state.time, np.empty(0, complex)
        if control.end_time != self._end:  # the steps so far had the share of a shorter run, and are judged by that
            control.error_so_far *= min(1.0, max(0.0, (control.end_time - self.start) / self._span))
            control.end_time, control.piece, control.potential_strength = self._end, [0.0, -inf, False], 0.0
        operator = hamiltonian.nonlocal_operator
        self._chooses_the_potential = bool(
            operator and operator.may_be_loosened and hamiltonian.feels_nonlocal_potential
        )
        self.splitting.potential_tolerance = control.potential_tolerance if self._chooses_the_potential else None

    def save(self) -> dict[str, Any]:
        return {"step_control": dict(vars(self._control))}

    def columns(self) -> dict[str, float]:
        return {"dt": self._control.last_step}

    @property
    def is_finished(self) -> bool:
        return self._state.time >= self._end - self._breaks.blur(self._end)

    @property
    def last_regular_step(self) -> float:
        return self._state.step if self.is_finished else inf

    def is_due(self, interval: float) -> bool:
        return self._multiples(self._state.time, interval) > self._multiples(self._time_before, interval)

    def _multiples(self, time: float, interval: float) -> int:
        return floor((time + max(SAME_TIME * interval, 4 * ulp(time))) / interval)

    @property
    def error(self) -> float:
        return min(self._control.error_so_far, self._tolerance)

    def take_changes(self) -> None:
        self._control.steps_to_probe = 0

    def warnings(self, now: Measurement) -> dict[str, str]:
        if (error := self._control.error_so_far) <= PROMISE * self._tolerance:
            return {}
        return {
            "tolerance of the step": f"the steps' errors add up to {error:.1e}, so ψ may miss dynamics.tolerance: the "
            "state has changed faster than the step could follow, or the mesh or rounding keeps the error from falling"
        }

    def advance(self) -> None:
        control, self._time_before = self._control, self._state.time
        if self._breaks.have_changed():
            control.steps_to_probe = 0
        if self._state.time >= control.piece[1] - self._breaks.blur(self._state.time):
            piece = self._breaks.piece_from(self._state.time)
            is_an_onset = piece.length < Piece(*control.piece).length / 2 and piece.end < self._end
            control.piece, control.probes_in_piece = (
                list(piece),
                PROBES_AT_AN_ONSET if is_an_onset else PROBES_IN_A_PIECE,
            )
            control.steps_to_probe, control.level = 0, inf
        self.splitting.confine(self._breaks.window(Piece(*control.piece)))
        if control.steps_to_probe:
            self._fit()
        if control.steps_to_probe and control.last_step <= control.checked_step and not self._is_more_crowded():
            self.splitting.step()
            control.steps_to_probe -= 1
        else:
            self._probe()

    def _is_more_crowded(self) -> bool:
        """It is looked at every few stages. The kick that the state may still be owed does not change it."""
        if self.splitting.scheme.stages == 1 and self._state.step % SHORTEST_PAUSE:
            return False
        return crowding_of(self._hamiltonian.grid, self._state.psi) > MORE_CROWDED * self._control.checked_crowding

    # Landing.

    def _intervals(self) -> list[float]:
        """Rows that are closer than a step, and than half a period of the shortest wave, come after each step."""
        intervals, rows = list(self._stepping.intervals), self._stepping.rows
        if rows and rows >= min(self._control.wanted_step, pi / self._hamiltonian.kinetic.largest):
            intervals.append(rows)
        return intervals

    def _fit(self) -> None:
        """Set the clock to a step that divides the time to the next landing, and choose its scheme."""
        control, now, step = self._control, self._state.time, self._state.step
        piece = Piece(*control.piece)
        landing = piece.end
        for interval in self._intervals():
            multiple = (self._multiples(now, interval) + 1) * interval
            if multiple < landing - SAME_TIME * interval:
                landing = multiple
        longest = min(STRETCH * control.wanted_step, control.step_limit)
        count = max(ceil((landing - now) / longest), round((landing - now) / control.wanted_step))
        if control.landing[0] != landing or control.landing[1] <= step:
            if abs(count * control.last_step - (landing - now)) > 2 * ulp(landing):  # else its propagators serve again
                control.last_step = (landing - now) / count
            control.landing = [landing, step + count]
        self.splitting.clock = Clock(control.last_step, control.landing[1], landing)
        self.splitting.scheme = SCHEMES[control.scheme]
        touches_a_break = min(now - piece.start, piece.end - now - control.last_step) < control.last_step / 2
        if touches_a_break and self._hamiltonian.varies and not self.splitting.scheme.stays_inside:
            self.splitting.scheme = SCHEMES[GENERAL_SCHEME]

    def _change_to(self, step: float) -> None:
        control = self._control
        control.wanted_step, control.landing = min(step, control.step_limit), [-inf, 0]
        control.steps_between_probes, control.checked_crowding = SHORTEST_PAUSE, 0.0

    # Probing.

    def _probe(self) -> None:
        """Take a step whose error is small enough, and choose the next."""
        control, state = self._control, self.splitting.state()
        # A script may follow a long run in short legs, and an instability grows through all of them.
        limits = StepLimits(self._hamiltonian, state, self._tolerance, max(self._span, self._end))
        if self._chooses_the_potential:
            self._choose_the_potential()
        if not self._copies.size:
            self._copies = np.empty((2, *state.psi.shape), complex)
        self._copies[0], time, step = state.psi, state.time, state.step
        error = self._try_rivals(limits)
        control.step_limit = min(limits.longest(SCHEMES[control.scheme]), self._span)
        if not control.wanted_step or min(control.wanted_step, control.last_step) > control.step_limit / MARGIN**0.5:
            self._change_to(control.wanted_step or self._first_step(limits.rate))
        error = error or self._attempt()
        self._count_the_unprobed(time, error)
        while self._excess(error) > TOO_LARGE and error.relative > NEGLIGIBLE * self._tolerance:
            self.splitting.go_back_to(self._copies[0], time, step)
            self._shorten(error)
            error = self._attempt()
        self._choose_next(error, limits.rate)

    def _choose_the_potential(self) -> None:
        control, state = self._control, self._state
        strength = strength_of(self._hamiltonian, state, state.nonlocal_potential)
        if strength > STRONGER * control.potential_strength:
            self._copies = np.empty(0, complex)  # their memory is needed
            tolerance = loosest_tolerance(
                self._hamiltonian, state, strength, POTENTIAL_SHARE * self._tolerance / self._span
            )
            control.potential_strength = strength
            control.potential_tolerance = self.splitting.potential_tolerance = tolerance
            self._hamiltonian.update_potential(state, tolerance)

    def _count_the_unprobed(self, until: float, error: StepError) -> None:
        """Add the errors of the steps since the last probe. A like step on the same piece tells how they have risen."""
        control, rate = self._control, self._control.probe_rate
        if control.last_step <= control.checked_step and control.piece[0] < until:
            rate = max(rate, sqrt(rate * min(error.relative, 1.0) / control.last_step))
        control.error_so_far += (until - control.probe_time) * rate

    def _first_step(self, rate: float) -> float:
        """A guess: each order gains a factor of rate × step."""
        order = SCHEMES[self._control.scheme].order
        return float((1 if order == 2 else 4) * (self._share / rate) ** (1 / order) / rate) if rate else inf

    def _attempt(self) -> StepError:
        """Take a step from the state that the first copy holds too."""
        self._fit()
        splitting, time, step = self.splitting, self._state.time, self._state.step
        end = splitting.clock.time(step + 1)
        step_in_parts(splitting, end)
        self._copies[1] = splitting.state().psi
        splitting.go_back_to(self._copies[0], time, step)
        splitting.step(end)
        return error_of(splitting, self._copies[1])

    def _excess(self, error: StepError) -> float:
        """A step's error over its share."""
        control, hamiltonian = self._control, self._hamiltonian
        excess = error.over(self._share * control.last_step)
        is_fine = hamiltonian.shears and control.last_step * hamiltonian.kinetic.largest < FINEST_TURN
        has_stalled = is_fine and inf > error.relative / control.last_step > control.probe_rate / 2 > 0
        return min(excess, 1.0) if has_stalled else excess

    def _allowed_step(self, error: StepError) -> float:
        factor = max(self._excess(error), 1e-99) ** (-1 / self.splitting.scheme.order)
        return float(self._control.last_step * min(max(factor, MOST_SHRINKING), MOST_GROWTH))

    def _shorten(self, error: StepError) -> None:
        control = self._control
        control.level = self._allowed_step(error)
        self._change_to(control.level)
        if control.wanted_step < self._breaks.blur(max(abs(self._state.time), self._span)):
            raise NumericsError(
                f"no step meets dynamics.tolerance at t = {self._state.time:g}: the state or a term is not finite or "
                "not smooth there. Increase the tolerance, or give dynamics.dt."
            )

    def _choose_next(self, error: StepError, rate: float) -> None:
        control, dt, excess, allowed = (
            self._control,
            self._control.last_step,
            self._excess(error),
            self._allowed_step(error),
        )
        # Neither another scheme nor a step that a landing has cut short says much about the wanted step.
        control.checked_step = STRETCH * dt if self.splitting.scheme is SCHEMES[control.scheme] else 0.0
        if excess > TOO_LARGE:
            self._shorten(error)
            control.checked_step = STRETCH * control.wanted_step if allowed > dt / 2 else 0.0
        elif control.checked_step and (allowed > control.wanted_step or dt > control.wanted_step / 2):
            control.level = min(allowed, control.level ** (1 - RISE) * allowed**RISE)
            if min(control.level, control.step_limit) > LEAST_GROWTH * control.wanted_step:
                self._change_to(control.level)
                control.level = control.level if allowed < MOST_GROWTH * dt else inf
        control.checked_crowding = max(control.checked_crowding, crowding_of(self._hamiltonian.grid, self._state.psi))
        control.steps_to_probe = self._pause(allowed, rate)
        control.steps_between_probes = min(2 * control.steps_between_probes, LONGEST_PAUSE)
        control.error_so_far += error.relative
        control.probe_time, control.probe_rate, control.probe_allowed = self._state.time, error.relative / dt, allowed

    def _pause(self, allowed: float, rate: float) -> int:
        """The steps until the next probe. While the error rises, that must come before it is too large."""
        control, order = self._control, self.splitting.scheme.order
        times = [self._span / FEWEST_PROBES, Piece(*control.piece).length / control.probes_in_piece]
        times.append(self._state.time - self.start)  # the start tells nothing of how fast the state will change
        if rate:
            times.append(max(TURN_BETWEEN_PROBES / rate, self._span / MOST_PROBES))
        if allowed < min(control.probe_allowed, MOST_GROWTH * control.last_step):
            slope = log(control.probe_allowed / allowed) / (self._state.time - control.probe_time)
            times.append((log(allowed / control.wanted_step) + log(PROMISE) / order) / slope)
        return max(min(control.steps_between_probes, floor(min(times) / control.wanted_step)), 0)

    # The scheme.

    def _try_rivals(self, limits: StepLimits) -> StepError | None:
        """If another scheme passes with a step that makes it cheaper, keep it and that step, and return the error."""
        control, time, step = self._control, self._state.time, self._state.step
        if self._stepping.scheme or not control.checked_step or control.level == inf:
            return None
        own, wanted, limit = control.scheme, control.wanted_step, control.step_limit
        present = min([wanted, *self._intervals()])
        for name in RIVALS[own]:
            trial = LEAST_GAIN * present * SCHEMES[name].stages / SCHEMES[own].stages
            if not self._is_worth_a_trial(SCHEMES[name], control.rivals_tried_at.get(name), present, trial, limits):
                continue
            control.rivals_tried_at[name], control.scheme, control.step_limit = present, name, inf
            self._change_to(trial)
            if self._excess(error := self._attempt()) <= 1 and control.last_step > trial / LEAST_GAIN:
                control.level, control.rivals_tried_at = inf, {own: trial}
                control.checked_step = control.probe_allowed = 0.0
                return error
            self.splitting.go_back_to(self._copies[0], time, step)
            control.scheme, control.step_limit = own, limit
            self._change_to(wanted)
        return None

    def _is_worth_a_trial(
        self, rival: Scheme, tried_at: float | None, present: float, trial: float, limits: StepLimits
    ) -> bool:
        if obstacle(self._hamiltonian, rival) or (tried_at and 1 / RETRIAL < present / tried_at < RETRIAL):
            return False
        stages_left = (self._end - self._state.time) / present * SCHEMES[self._control.scheme].stages
        room = min(limits.longest(rival), self._control.piece[1] - self._state.time, *self._intervals())
        return trial <= room and 3 * rival.stages <= TRIAL_SHARE * stages_left
