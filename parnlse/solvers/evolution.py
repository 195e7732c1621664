"""The stage that steps in time."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from math import inf, isclose, isfinite, isnan, prod

from ..arrays import Array
from ..errors import InputError
from ..initial.changes import Changes, changed
from ..model import Model, State
from ..model.health import (
    drift_warnings,
    grid_warnings,
    potential_warnings,
    refuse_blow_up,
    roughness_of,
    size_of_energies,
)
from ..model.observables import Measurement, UsersObservables, measure, measure_users
from ..model.roughness import Roughness
from .clock import SLACK, Clock, Steps
from .pace import DEFAULT_TOLERANCE, Pace, Stepper
from .splitting import Splitting, check_scheme, has_short_range, instability
from .stage import Record, Stage
from .step_error import probed_step

# Checks that cost as much as a few steps come after this many.
SELDOM = 100
FEWEST_ROWS = 100
# On a larger grid, a given step is probed more often than that only where the energy cannot tell its error.
SMALL_GRID = 2**16
# For the sum of the steps' errors, which is an upper estimate of that of ψ.
LARGEST_ERROR = 3e-3
# More files than this would exhaust a cluster's quota, and are far more likely a slip than a wish.
MOST_SNAPSHOTS = 10**6


@dataclass(frozen=True)
class Dynamics:
    """Without `dt`, the step follows the tolerance, and lands on the multiples of `intervals` and perhaps of `rows`."""

    model: Model
    t_end: float
    dt: float | None
    scheme: str
    start: Changes | None = None  # what is done to the state before the first step
    tolerance: float | None = None
    intervals: Sequence[float] = ()
    rows: float | None = None
    snapshot_every: float | None = None

    def __post_init__(self) -> None:
        check_step(self.dt, self.tolerance)

    def check(self, time: float) -> None:
        """Refuse what is wrong with it, for a start at this time. Collective."""
        self.model.check(time)
        check_scheme(self.model, self.scheme, self.dt, time)
        count = (self.t_end - time) / max(self.snapshot_every or inf, self.dt or 0)
        if count > MOST_SNAPSHOTS:
            raise InputError(
                f"snapshot_every asks for {count:.2g} files up to t_end, and the limit is {MOST_SNAPSHOTS:,}: "
                "choose a longer interval"
            )

    def changed(self, psi: Array, time: float, step: int) -> State:
        """The state after the changes of `start`, but for `excite`. Collective."""
        assert self.start
        return self.model.state(changed(self.model, psi, self.start, time), time, step)

    def ends_before(self, time: float, step: int) -> bool:
        if self.dt is None:
            return not (isfinite(self.t_end) and self.t_end >= time - 1e-12 * abs(time))
        return not isfinite(self.t_end) or Clock.through(self.dt, step, time).last_whole_step(self.t_end) < step


def check_step(dt: float | None, tolerance: float | None) -> None:
    if dt is not None and tolerance is not None:
        raise InputError(
            "give dt or tolerance, and not both (--set dynamics.dt= or --set dynamics.tolerance= removes one)"
        )
    if tolerance is not None and not 1e-14 <= tolerance <= 0.1:
        raise InputError(f"tolerance must be from 1e-14 to 0.1, not {tolerance}")


class Evolution(Stage):
    """It advances `state` itself. A given dt ends with a shorter step, if whole ones fall short of t_end."""

    name = "dynamics"
    takes_changes = True

    def __init__(self, dynamics: Dynamics, state: State, record: Record, observables: UsersObservables) -> None:
        self.model, self.record, self.resumed = dynamics.model, record, record.stage == "dynamics"
        self._dynamics, self._state, self._observables = dynamics, state, observables
        clock = Clock(dynamics.dt or 1.0, record.origin_step, record.origin_time)
        if not self.resumed or (dynamics.dt and clock.time(state.step) != state.time):
            clock = (
                Clock.through(clock.dt, state.step, state.time) if dynamics.dt else Clock(1.0, state.step, state.time)
            )
        record.origin_step, record.origin_time = clock.origin_step, clock.origin_time
        self._splitting, self._stepper = Splitting(self.model, state, clock, dynamics.scheme), None
        if dynamics.dt is None:
            pace = Pace(**record.pace) if self.resumed else Pace(state.time, state.step)
            tolerance = dynamics.tolerance or DEFAULT_TOLERANCE
            self._stepper = Stepper(self._splitting, pace, dynamics.t_end, tolerance, dynamics.intervals, dynamics.rows)
        self._measured: tuple[int, Measurement] | None = None
        self._roughness: Roughness | None = None
        self.last_seen: dict[str, float] = {}  # of the last state that was measured, as in the summary
        self._observed_before = record.observed
        if not self.resumed:
            start = measure(self.model, state)
            record.stage, record.solver = "dynamics", {}
            record.start, record.start_tail = dict(start.observables), max(start.tail)
            self._take(start)

    @property
    def count(self) -> int:
        return self._state.step

    @property
    def last_whole_step(self) -> float:
        if self._stepper:
            return self.count if self.is_finished else inf
        return self._splitting.clock.last_whole_step(self._dynamics.t_end)

    @property
    def is_finished(self) -> bool:
        if self._stepper:
            return self._dynamics.t_end - self._state.time <= SLACK * self._stepper.pace.dt
        return not self._splitting.clock.falls_short(self.count, self._dynamics.t_end)

    def advance(self) -> None:
        if self._stepper:
            self._stepper.step()
            return
        start, end = self._state.time, None if self.count < self.last_whole_step else self._dynamics.t_end
        if self._probe_is_due():
            error, (total, count) = probed_step(self._splitting, end), self.record.step_errors
            self.record.step_errors = [total + error / (self._state.time - start), count + 1]
        else:
            self._splitting.step(end)

    def _probe_is_due(self) -> bool:
        done, planned = self.count - self.record.origin_step, int(self.last_whole_step) - self.record.origin_step
        is_often = prod(self.model.grid.points) <= SMALL_GRID or not self.model.conserves_energy
        return done % SELDOM == SELDOM - 1 or (is_often and done in (planned // 4, 2 * planned // 3))

    def look(self) -> State:
        self._measure()
        self._state.warnings = list(self.record.warnings.values())
        return self._state

    def _measure(self) -> Measurement:
        if self._measured is None or self._measured[0] != self.count:
            now = self._take(measure(self.model, self._splitting.state()))
            refuse_blow_up(self.model, now, self._state.time, self.record.start["mass"], self.record.start_tail)
            return now
        return self._measured[1]

    def _take(self, now: Measurement) -> Measurement:
        if self.model.is_damped:
            self._state.observables["absorbed_mass"] = self.record.start["mass"] - now.observables["mass"]
        measure_users(self.model.grid, self._state, self._observables)
        self._measured, values = (self.count, now), self._state.observables
        self.record.observed = {name: value for name, value in values.items() if name not in now.observables}
        self.last_seen = {"time": self._state.time, "step": self.count, **self._state.observables}
        if self._stepper:
            self.last_seen["dt"], self.record.pace = self._stepper.pace.dt, asdict(self._stepper.pace)
        return now

    def redefined_observables(self) -> list[str]:
        """Those of the user that have another value for the state that it resumes from, or had none."""
        before, now = self._observed_before, self.look().observables
        if before is None:  # parnlse 0.1.0 kept no record
            return []

        def agrees(name: str) -> bool:
            if name not in before or name not in now:
                return name not in before and name not in now
            is_close = isclose(before[name], now[name], rel_tol=1e-6, abs_tol=1e-10 * now["mass"])
            return is_close or (isnan(before[name]) and isnan(now[name]))

        return [name for name in self._observables if not (agrees(name) and agrees(f"{name}_imag"))]

    def take_changes(self) -> None:
        """What the change did to the mass and the energy is no drift."""
        before = self._measure().observables
        self.model.clear_walls(self._state.psi)
        self.model.update_potential(self._state)
        now = measure(self.model, self._state)
        for name in ("mass", "energy"):
            self.record.start[name] += now.observables[name] - before[name]
        self._take(now)

    def is_due(self, interval: float | None) -> bool:
        if isinstance(interval, Steps):
            # A step that follows a tolerance may be long, and a table should still have rows enough for a curve.
            span = self._dynamics.t_end - self.record.origin_time
            return self.count % interval == 0 or self.is_due(span / FEWEST_ROWS)
        return self._splitting.clock.is_due(self.count, self._state.time, interval)

    def health(self) -> dict[str, str]:
        now, dynamics = self._measure(), self._dynamics
        found = self._step_warnings(now) | grid_warnings(self.model, now) | self._potential_warnings()
        start = self.record.start
        scale = self.record.energy_scale = max(
            self.record.energy_scale, *map(size_of_energies, (start, now.observables))
        )
        found |= drift_warnings(self.model, now, start, scale, dynamics.dt, dynamics.tolerance or 0.0)
        total, count = self.record.step_errors
        if (error := total / max(count, 1) * (dynamics.t_end - self.record.origin_time)) > LARGEST_ERROR:
            found["energy"] = found.get("energy") or (
                f"the step is so long that ψ may have an error of {min(error, 1):.0e} by t_end: reduce "
                "dynamics.dt, or give dynamics.tolerance in its place"
            )
        return {check: f"at t = {self._state.time:g}, {message}" for check, message in found.items()}

    def _step_warnings(self, now: Measurement) -> dict[str, str]:
        """An instability needs some ten turns of the nonlinear phase to grow out of the rounding."""
        values, dt = now.observables, self._dynamics.dt
        turns = (self._dynamics.t_end - self.record.origin_time) * 2 * abs(now.nonlinear_energy) / values["mass"]
        message = (
            instability(dt, self.model.kinetic.largest) if dt and turns > 10 and has_short_range(self.model) else ""
        )
        return {"stability": message} if message else {}

    def _potential_warnings(self) -> dict[str, str]:
        varies = "potential" in self.model.terms and self.model.terms["potential"].varies
        if varies and self.count % SELDOM and not self.is_finished:
            return {}
        if varies or not self._roughness:
            self._roughness = roughness_of(self.model, self._state)
        return potential_warnings(self._roughness, self._state)

    def progress(self) -> tuple[str, float]:
        first, now, end = self.record.origin_time, self._state.time, self._dynamics.t_end
        step = f", dt = {self._stepper.pace.dt:.3g}" if self._stepper else ""
        return f"t = {now:.6g} of {end:g}{step}", (now - first) / (end - first)

    def row(self) -> dict[str, float]:
        self._measure()
        return {"step": self.count, **self.last_seen}

    def outcome(self) -> str:
        state = self.look()
        energy, mass = state.observables["energy"], state.observables["mass"]
        return (
            f"dynamics: t = {state.time:.12g} after {state.step} steps, energy {energy:.12g} "
            f"(changed by {energy - self.record.start['energy']:.1e}), mass {mass:.12g}"
        )

    def let_go(self) -> None:
        copy = self._splitting.copy()
        self._state.psi, self._state.nonlocal_potential = copy.psi, copy.nonlocal_potential
