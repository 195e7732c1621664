"""Choosing the step from a tolerance. Everything here is collective.

Now and then a step is taken again in two halves, which tells its error. The tolerance is shared evenly over the run's
time. The step changes only when it is far off, since a fixed step is what conserves the energy. Between two such
probes, a few cheap sums tell whether something new is happening, such as a collision or a pulse.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product
from math import ceil, floor, inf, isfinite, log, sqrt

import numpy as np

from .. import loops
from ..arrays import Scratch
from ..errors import NumericsError
from ..model import State
from ..model.terms import ExternalPotential, LocalTerm
from .clock import SLACK, Clock, time_slack
from .drive import Drive
from .splitting import Splitting, largest_damped_step, stability_limit
from .step_error import ROUNDING, error_of

DEFAULT_TOLERANCE = 1e-6
# The steps' errors partly cancel, so their sizes may add up to this multiple of the tolerance.
ALLOWANCE = 1.9
# The step shrinks where its error is above this multiple of its share.
TOO_LARGE = 2.0
# It grows once so many probes in a row allow so large a factor.
GROWTH = {1: 3.5, 2: 1.8, 4: 1.35}
MOST_GROWTH, MOST_PATIENCE = 4.0, 16
# A probe comes early if the activity, or the crowding, has grown by these factors.
NEWS = (1.7, 1.15)
LONGEST_PAUSE, FEWEST_PROBES = 32, 8  # steps between two probes, and probes in a run
# Once a step turns even the shortest wave so little, what error is left comes from the mesh, and falls too slowly.
FINEST_TURN = 0.03
# One step across a jump in time has an error that no shorter step brings down to its share. It may be this much of
# the tolerance.
JUMP_SHARE = 0.01


@dataclass
class Pace:
    """Where the choice of the step stands. It is all numbers, which a checkpoint holds."""

    start: float
    first_step: int
    end: float = -inf
    wanted: float = 0.0  # the step, before it is fitted to the times at which the run must land
    dt: float = 0.0
    limit: float = 0.0
    is_settled: bool = False
    wait: int = 0  # steps until the next probe
    pause: int = 1
    last: list[float] = field(default_factory=list)  # the time of the last probe, and the step that it allowed
    longest: float = 0.0
    has_grown: bool = False
    patience: int = 1  # it grows whenever a growth has to be taken back
    calm: list[float] = field(default_factory=list)  # the steps that the last probes would have allowed
    seen: list[list[float]] = field(default_factory=list)  # the time and the signs, after the last two steps
    # The largest activity and crowding at which the present step has passed a probe.
    alarms: list[float] = field(default_factory=lambda: [0.0, 0.0])


class Stepper:
    """It lands on each multiple of the `intervals`, and of `rows` if that costs little."""

    def __init__(
        self,
        splitting: Splitting,
        pace: Pace,
        end: float,
        tolerance: float,
        intervals: Sequence[float],
        rows: float | None,
    ) -> None:
        self._splitting, self._model, self.pace = splitting, splitting.model, pace
        self._intervals, self._rows, self._tolerance = intervals, rows, tolerance
        self._order, self._span = splitting.scheme.order, (end - pace.start) or 1.0
        self._allowed = ALLOWANCE * tolerance / self._span  # error per unit of time
        self._jump_error = max(JUMP_SHARE * tolerance, 10 * ROUNDING)
        self._drive = Drive(self._model, splitting.scheme)
        self._before: State | None = None
        self._scratch = Scratch()
        if pace.end != end:
            pace.end, pace.is_settled, pace.wait = end, False, 0

    def step(self) -> None:
        pace, splitting = self.pace, self._splitting
        state = splitting.state()
        self._before = before = splitting.copy(self._before)
        if not pace.wanted:
            pace.seen, speed = [[state.time, *self._signs(state)]], self._set_limit(state)
            pace.wanted = min(self._first_guess(speed), pace.limit)
        while pace.wanted > time_slack(0.0, abs(state.time) + self._span / 1000):
            self._drive.watch(state.time, end := self._fit(state))
            splitting.step(end)
            if not self._drive_is_smooth(state):
                splitting.go_back_to(before)
                continue
            signs = [end, *self._signs(state)]
            alarms = [self._activity(signs), self._crowding(state)]
            if state.step == pace.first_step + 2:  # only now is there a second derivative
                pace.alarms[0] = alarms[0]
            is_new = not all(
                now <= factor * known for now, factor, known in zip(alarms, NEWS, pace.alarms, strict=True)
            )
            if (pace.wait > 0 and not is_new) or self._probe(before, alarms):
                pace.wait, pace.seen = pace.wait - 1, [pace.seen[-1], signs]
                return
            splitting.go_back_to(before)
        raise NumericsError(
            f"no step meets dynamics.tolerance at t = {state.time:g}: the state is not finite or smooth, or a term "
            "jumps there too strongly. Increase the tolerance, or give dynamics.dt."
        )

    def _drive_is_smooth(self, state: State) -> bool:
        """If not, shorten the step. So it closes in on a jump, crosses it, and then grows again."""
        pace = self.pace
        excess = self._drive.error(state) / max(self._jump_error, TOO_LARGE * self._allowed * pace.dt)
        if excess > 1:
            pace.has_grown, pace.wait = False, 0
            self._change_to(pace.dt * min(max(excess**-0.25, 0.2), 0.7))
        return not excess > 1

    def _probe(self, before: State, alarms: list[float]) -> bool:
        """Judge the last step, and choose the next. Returns whether the state can stay."""
        pace, splitting, order = self.pace, self._splitting, self._order
        state = splitting.state()
        halves = splitting.in_halves(splitting.copy(of=before), state.time)
        error = error_of(splitting, state, halves)
        excess = error / pace.dt / self._allowed
        if self._model.conserves_energy and pace.dt * self._model.kinetic.largest < FINEST_TURN:
            excess = min(excess, 1)
        allows = pace.dt * min(max((excess or 1e-99) ** (-1 / order), 0.2), MOST_GROWTH)
        if excess > TOO_LARGE and error > self._jump_error:
            if not excess / 2**order <= TOO_LARGE:
                self._change_to(allows)
                pace.wait = 0
                return False
            splitting.go_back_to(halves)
        self._set_limit(state)
        pace.calm = [*pace.calm, allows][-max(GROWTH) * pace.patience :]
        if excess > TOO_LARGE or pace.wanted > 1.1 * pace.limit:
            wanted = min(allows if excess > TOO_LARGE else pace.wanted, pace.limit)
        else:
            wanted = self._grown()
        if wanted != pace.wanted:
            self._change_to(wanted)
            pace.alarms = alarms
            pace.is_settled, pace.pause = pace.is_settled or excess > 0.02, 4 if excess > 0.02 else 1
        else:
            pace.is_settled, pace.alarms = True, list(map(max, pace.alarms, alarms))
            pace.pause = min(max(2 * pace.pause, 4), LONGEST_PAUSE)
        pace.wait = self._wait(before.time, allows)
        return True

    def _wait(self, time: float, allows: float) -> int:
        """The steps until the next probe. While the error rises, that must come before it is too large."""
        pace, steps = self.pace, min(self.pace.pause, max(4, self._span / self.pace.wanted / FEWEST_PROBES))
        if pace.last and allows < min(pace.last[1], 0.99 * MOST_GROWTH * pace.dt):
            slope = log(pace.last[1] / allows) / (time - pace.last[0])
            steps = min(steps, log(allows / pace.wanted * (1.5 * TOO_LARGE) ** (1 / self._order)) / slope / pace.wanted)
        pace.last = [time, allows]
        return max(round(steps), 1)

    def _change_to(self, wanted: float) -> None:
        pace = self.pace
        pace.longest = max(pace.longest, pace.wanted * pace.is_settled)
        if pace.has_grown and pace.longest / 8 < wanted < pace.wanted:
            pace.patience = min(4 * pace.patience, MOST_PATIENCE)
        pace.has_grown, pace.wanted, pace.calm = pace.is_settled and wanted > pace.wanted, wanted, []

    def _grown(self) -> float:
        """The longer step that the last probes agree on, or else the present one."""
        pace = self.pace
        for count, gain in GROWTH.items() if pace.is_settled else [(1, 1.1)]:
            count *= pace.patience if pace.wanted > pace.longest / 8 else 1  # far below it, a jump has been crossed
            if len(pace.calm) >= count and (longer := min(*pace.calm[-count:], pace.limit)) > gain * pace.wanted:
                return longer
        return pace.wanted

    def _fit(self, state: State) -> float:
        """Set the clock to a step that divides the time to the next landing, and return where that step ends."""
        pace, now = self.pace, state.time
        intervals = list(self._intervals)
        if (rows := self._rows) and rows > 3 * pace.wanted and all(_is_whole(each / rows) for each in intervals):
            intervals.append(rows)
        slack = time_slack(min([pace.wanted, *intervals]), now)
        landing = min([pace.end, *((floor((now + slack) / each) + 1) * each for each in intervals)])
        landing = pace.end if landing > pace.end - slack else landing
        count = max(ceil((landing - now) / pace.wanted - 0.25), ceil((landing - now) / (1.1 * pace.limit)), 1)
        if abs((landing - now) / count - pace.dt) > 1e-9 * pace.dt and not (
            pace.dt
            and _is_whole((landing - now) / pace.dt)
            and abs(round((landing - now) / pace.dt) - count) <= count / 10
        ):
            pace.dt = (landing - now) / count
        self._splitting.clock = Clock(pace.dt, state.step, now)
        return landing if landing - now < 1.5 * pace.dt else now + pace.dt

    def _first_guess(self, speed: float) -> float:
        if not speed:
            return inf
        return float({2: 1.0, 4: 4.0, 6: 4.0}[self._order] * (self._allowed / speed) ** (1 / self._order) / speed)

    def _set_limit(self, state: State) -> float:
        """No step may be unstable, or let a wave packet or a pulse go by unseen. Returns a rate of the state."""
        model, mass = self._model, self._model.grid.inner(state.psi, state.psi)
        kinetic = model.kinetic.expectations(
            [model.kinetic.spectra(part) for part in model.grid.split(state.psi)]
        ).sum()
        pressure = sum(abs(term.expectations(state, ()).sum()) for term in model.local_terms if term.reads_psi)
        limits = [
            self._span,
            0.85 * stability_limit(model, 2 * pressure / mass),
            0.9 * largest_damped_step(model, self._splitting.scheme, state.time),
        ]
        if not model.conserves_energy:
            limits.append(self._span / 12)
        if model.local_terms or model.absorber:
            limits.append(4 * mass / kinetic if kinetic else inf)
        if not isfinite(kinetic + pressure):
            raise NumericsError(f"the wave function or its energy is not finite at t = {state.time:g}")
        self.pace.limit = float(min(limits))
        return float(2 * (kinetic + pressure) / mass)

    def _signs(self, state: State) -> list[float]:
        """Energies per unit mass that need no transform, and the strengths of what else depends on time."""
        grid, signs = self._model.grid, []
        mass = grid.inner(state.psi, state.psi) or 1.0
        for term in self._model.terms.values():
            if isinstance(term, LocalTerm):
                signs += list(term.expectations(state, ()) / mass)
            elif term.varies:
                signs.append(np.abs(term.strength(state.time)).sum())
            if isinstance(term, ExternalPotential) and term.varies:  # a force on a symmetric state does not show above
                total = 0.0
                for rows in grid.layout.slabs:
                    for values, psi in zip(term.profiles(state, rows), grid.split(state.psi), strict=True):
                        total += loops.weighted_mass(values.ravel() ** 2, psi[rows].ravel())
                signs.append(sqrt(grid.total(total) * grid.cell_volume / mass))
        return list(map(float, signs))

    def _activity(self, signs: list[float]) -> float:
        """The size of the signs' second derivative, or the least that can matter."""
        points = np.array([*self.pace.seen, signs])
        with np.errstate(all="ignore"):
            slopes = np.diff(points[:, 1:], axis=0) / np.diff(points[:, :1], axis=0)
            bend = np.abs(np.diff(slopes, axis=0)).sum() * 2 / (points[-1, 0] - points[0, 0])
        return float(np.maximum(bend, self._allowed / self.pace.dt**2))

    def _crowding(self, state: State) -> float:
        """∫ density², which grows as a state focuses or two collide."""
        grid, total = self._model.grid, 0.0
        for psi, rows in product(grid.split(state.psi), grid.layout.slabs):
            density = self._scratch.array((1, psi[rows].size), float)
            loops.density(psi[rows].reshape(1, -1), density)
            total += loops.dot(density[0], density[0])
        return float(grid.total(total))


def _is_whole(number: float) -> bool:
    return number > 0.5 and abs(number - round(number)) < SLACK
