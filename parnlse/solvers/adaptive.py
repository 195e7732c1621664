"""Choosing the step from a tolerance. Everything here is collective.

Now and then a step is taken again in two halves, which tells its error. The tolerance is shared evenly over the run's
time. The step changes only when it is far off, since a fixed step is what conserves the energy. Between two such
probes, a few cheap sums tell whether something new is happening, such as a collision or a pulse.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product
from math import ceil, floor, inf, isfinite, log, sqrt
from typing import Any

import numpy as np

from .. import loops
from ..arrays import Scratch
from ..errors import NumericsError
from ..operators import Potential, Wave
from .breakpoints import Breakpoints
from .clock import SLACK, Clock, time_slack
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
EARLY_PROBE = (1.7, 1.15)
LONGEST_PAUSE, FEWEST_PROBES = 32, 8  # steps between two probes, and probes in a run
# Once a step turns even the shortest wave so little, what error is left comes from the mesh, and falls too slowly.
FINEST_TURN = 0.03
# One step across a jump in time has an error that no shorter step brings down to its share. It may be this much of
# the tolerance.
JUMP_SHARE = 0.01


@dataclass
class StepControl:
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
    allowed_steps: list[float] = field(default_factory=list)  # the steps that the last probes would have allowed
    history: list[list[float]] = field(default_factory=list)  # the time and the signs, after the last two steps
    # The largest activity and crowding at which the present step has passed a probe.
    levels: list[float] = field(default_factory=lambda: [0.0, 0.0])

    def saved(self) -> dict[str, Any]:
        return {stored: getattr(self, name) for name, stored in _STORED_NAMES.items()}

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> "StepControl":
        return cls(**{name: saved[stored] for name, stored in _STORED_NAMES.items()})


_STORED_NAMES = {
    "start": "start_time",
    "first_step": "start_step",
    "end": "end_time",
    "wanted": "wanted_step",
    "dt": "last_step",
    "limit": "step_limit",
    "is_settled": "is_settled",
    "wait": "steps_to_probe",
    "pause": "steps_between_probes",
    "last": "last_probe",
    "longest": "longest_step",
    "has_grown": "has_grown",
    "patience": "patience",
    "allowed_steps": "allowed_steps",
    "history": "history",
    "levels": "passed_levels",
}


class AdaptiveStep:
    """It lands on each multiple of the `intervals`, and of `rows` if that costs little."""

    def __init__(
        self,
        splitting: Splitting,
        control: StepControl,
        end: float,
        tolerance: float,
        intervals: Sequence[float],
        rows: float | None,
    ) -> None:
        self._splitting, self._hamiltonian, self.control = splitting, splitting.hamiltonian, control
        self._intervals, self._rows, self._tolerance = intervals, rows, tolerance
        self._order, self._span = splitting.scheme.order, (end - control.start) or 1.0
        self._allowed = ALLOWANCE * tolerance / self._span  # error per unit of time
        self._jump_error = max(JUMP_SHARE * tolerance, 10 * ROUNDING)
        self._breakpoints = Breakpoints(self._hamiltonian, splitting.scheme)
        self._before: Wave | None = None
        self._scratch = Scratch()
        if control.end != end:
            control.end, control.is_settled, control.wait = end, False, 0

    def step(self) -> None:
        control, splitting = self.control, self._splitting
        state = splitting.state()
        self._before = before = splitting.copy(self._before)
        if not control.wanted:
            control.history, speed = [[state.time, *self._signs(state)]], self._set_limit(state)
            control.wanted = min(self._first_guess(speed), control.limit)
        while control.wanted > time_slack(0.0, abs(state.time) + self._span / 1000):
            self._breakpoints.watch(state.time, end := self._fit(state))
            splitting.step(end)
            if not self._terms_are_smooth(state):
                splitting.go_back_to(before)
                continue
            signs = [end, *self._signs(state)]
            levels = [self._activity(signs), self._crowding(state)]
            if state.step == control.first_step + 2:  # only now is there a second derivative
                control.levels[0] = levels[0]
            is_new = not all(
                now <= factor * known for now, factor, known in zip(levels, EARLY_PROBE, control.levels, strict=True)
            )
            if (control.wait > 0 and not is_new) or self._probe(before, levels):
                control.wait, control.history = control.wait - 1, [control.history[-1], signs]
                return
            splitting.go_back_to(before)
        raise NumericsError(
            f"no step meets dynamics.tolerance at t = {state.time:g}: the state is not finite or smooth, or a term "
            "jumps there too strongly. Increase the tolerance, or give dynamics.dt."
        )

    def _terms_are_smooth(self, state: Wave) -> bool:
        """If not, shorten the step. So it closes in on a jump, crosses it, and then grows again."""
        control = self.control
        excess = self._breakpoints.error(state) / max(self._jump_error, TOO_LARGE * self._allowed * control.dt)
        if excess > 1:
            control.has_grown, control.wait = False, 0
            self._change_to(control.dt * min(max(excess**-0.25, 0.2), 0.7))
        return not excess > 1

    def _probe(self, before: Wave, levels: list[float]) -> bool:
        """Judge the last step, and choose the next. Returns whether the state can stay."""
        control, splitting, order = self.control, self._splitting, self._order
        state = splitting.state()
        halves = splitting.in_halves(splitting.copy(of=before), state.time)
        error = error_of(splitting, state, halves)
        excess = error / control.dt / self._allowed
        if self._hamiltonian.conserves_energy and control.dt * self._hamiltonian.kinetic.largest < FINEST_TURN:
            excess = min(excess, 1)
        allows = control.dt * min(max((excess or 1e-99) ** (-1 / order), 0.2), MOST_GROWTH)
        if excess > TOO_LARGE and error > self._jump_error:
            if not excess / 2**order <= TOO_LARGE:
                self._change_to(allows)
                control.wait = 0
                return False
            splitting.go_back_to(halves)
        self._set_limit(state)
        control.allowed_steps = [*control.allowed_steps, allows][-max(GROWTH) * control.patience :]
        if excess > TOO_LARGE or control.wanted > 1.1 * control.limit:
            wanted = min(allows if excess > TOO_LARGE else control.wanted, control.limit)
        else:
            wanted = self._grown()
        if wanted != control.wanted:
            self._change_to(wanted)
            control.levels = levels
            control.is_settled, control.pause = control.is_settled or excess > 0.02, 4 if excess > 0.02 else 1
        else:
            control.is_settled, control.levels = True, list(map(max, control.levels, levels))
            control.pause = min(max(2 * control.pause, 4), LONGEST_PAUSE)
        control.wait = self._wait(before.time, allows)
        return True

    def _wait(self, time: float, allows: float) -> int:
        """The steps until the next probe. While the error rises, that must come before it is too large."""
        control, steps = self.control, min(self.control.pause, max(4, self._span / self.control.wanted / FEWEST_PROBES))
        if control.last and allows < min(control.last[1], 0.99 * MOST_GROWTH * control.dt):
            slope = log(control.last[1] / allows) / (time - control.last[0])
            steps = min(
                steps, log(allows / control.wanted * (1.5 * TOO_LARGE) ** (1 / self._order)) / slope / control.wanted
            )
        control.last = [time, allows]
        return max(round(steps), 1)

    def _change_to(self, wanted: float) -> None:
        control = self.control
        control.longest = max(control.longest, control.wanted * control.is_settled)
        if control.has_grown and control.longest / 8 < wanted < control.wanted:
            control.patience = min(4 * control.patience, MOST_PATIENCE)
        control.has_grown, control.wanted, control.allowed_steps = (
            control.is_settled and wanted > control.wanted,
            wanted,
            [],
        )

    def _grown(self) -> float:
        """The longer step that the last probes agree on, or else the present one."""
        control = self.control
        for count, gain in GROWTH.items() if control.is_settled else [(1, 1.1)]:
            count *= (
                control.patience if control.wanted > control.longest / 8 else 1
            )  # far below it, a jump has been crossed
            if (
                len(control.allowed_steps) >= count
                and (longer := min(*control.allowed_steps[-count:], control.limit)) > gain * control.wanted
            ):
                return longer
        return control.wanted

    def _fit(self, state: Wave) -> float:
        """Set the clock to a step that divides the time to the next landing, and return where that step ends."""
        control, now = self.control, state.time
        intervals = list(self._intervals)
        if (rows := self._rows) and rows > 3 * control.wanted and all(_is_whole(each / rows) for each in intervals):
            intervals.append(rows)
        slack = time_slack(min([control.wanted, *intervals]), now)
        landing = min([control.end, *((floor((now + slack) / each) + 1) * each for each in intervals)])
        landing = control.end if landing > control.end - slack else landing
        count = max(ceil((landing - now) / control.wanted - 0.25), ceil((landing - now) / (1.1 * control.limit)), 1)
        if abs((landing - now) / count - control.dt) > 1e-9 * control.dt and not (
            control.dt
            and _is_whole((landing - now) / control.dt)
            and abs(round((landing - now) / control.dt) - count) <= count / 10
        ):
            control.dt = (landing - now) / count
        self._splitting.clock = Clock(control.dt, state.step, now)
        return landing if landing - now < 1.5 * control.dt else now + control.dt

    def _first_guess(self, speed: float) -> float:
        if not speed:
            return inf
        return float({2: 1.0, 4: 4.0, 6: 4.0}[self._order] * (self._allowed / speed) ** (1 / self._order) / speed)

    def _set_limit(self, state: Wave) -> float:
        """No step may be unstable, or let a wave packet or a pulse go by unseen. Returns a rate of the state."""
        hamiltonian, mass = self._hamiltonian, self._hamiltonian.grid.inner(state.psi, state.psi)
        kinetic = hamiltonian.kinetic.expectations(
            [hamiltonian.kinetic.spectra(part) for part in hamiltonian.grid.split(state.psi)]
        ).sum()
        pressure = sum(abs(each.expectations(state, ()).sum()) for each in hamiltonian.potentials if each.reads_psi)
        limits = [
            self._span,
            0.85 * stability_limit(hamiltonian, 2 * pressure / mass),
            0.9 * largest_damped_step(hamiltonian, self._splitting.scheme, state.time),
        ]
        if not hamiltonian.conserves_energy:
            limits.append(self._span / 12)
        if hamiltonian.potentials or any(operator.fields for operator in hamiltonian.dissipations):
            limits.append(4 * mass / kinetic if kinetic else inf)
        if not isfinite(kinetic + pressure):
            raise NumericsError(f"the wave function or its energy is not finite at t = {state.time:g}")
        self.control.limit = float(min(limits))
        return float(2 * (kinetic + pressure) / mass)

    def _signs(self, state: Wave) -> list[float]:
        """Energies per unit mass that need no transform, and the strengths of what else depends on time."""
        grid, signs = self._hamiltonian.grid, []
        mass = grid.inner(state.psi, state.psi) or 1.0
        for operator in self._hamiltonian.conservative_operators.values():
            if not isinstance(operator, Potential):
                signs += [np.abs(operator.strength(state.time)).sum()] if operator.varies else []
                continue
            signs += list(operator.expectations(state, ()) / mass)
            if operator.fields and operator.varies:  # a force on a symmetric state does not show above
                total = 0.0
                for rows in grid.layout.slabs:
                    for values, psi in zip(operator.profiles(state, rows), grid.split(state.psi), strict=True):
                        total += loops.weighted_mass(values.ravel() ** 2, psi[rows].ravel())
                signs.append(sqrt(grid.total(total) * grid.cell_volume / mass))
        return list(map(float, signs))

    def _activity(self, signs: list[float]) -> float:
        """The size of the signs' second derivative, or the least that can matter."""
        points = np.array([*self.control.history, signs])
        with np.errstate(all="ignore"):
            slopes = np.diff(points[:, 1:], axis=0) / np.diff(points[:, :1], axis=0)
            bend = np.abs(np.diff(slopes, axis=0)).sum() * 2 / (points[-1, 0] - points[0, 0])
        return float(np.maximum(bend, self._allowed / self.control.dt**2))

    def _crowding(self, state: Wave) -> float:
        """∫ density², which grows as a state focuses or two collide."""
        grid, total = self._hamiltonian.grid, 0.0
        for psi, rows in product(grid.split(state.psi), grid.layout.slabs):
            density = self._scratch.array((1, psi[rows].size), float)
            loops.density(psi[rows].reshape(1, -1), density)
            total += loops.dot(density[0], density[0])
        return float(grid.total(total))


def _is_whole(number: float) -> bool:
    return number > 0.5 and abs(number - round(number)) < SLACK
