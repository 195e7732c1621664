"""The stage that steps in time."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, isclose, isnan, prod
from typing import Any

from ..errors import InputError
from ..hamiltonian import Hamiltonian
from ..hamiltonian.health import (
    drift_warnings,
    grid_warnings,
    potential_warnings,
    refuse_blow_up,
    roughness_of,
    size_of_energies,
)
from ..hamiltonian.observables import Measurement, UsersObservables, measure, measure_users
from ..hamiltonian.roughness import Roughness
from ..operators import Wave
from .adaptive import DEFAULT_TOLERANCE, AdaptiveStep, StepControl
from .clock import SLACK, Clock, Steps
from .splitting import Splitting, instability
from .stage import Files, Record, Saved, Stage
from .step_error import probed_step

# Checks that cost as much as a few steps come after this many.
SELDOM = 100
FEWEST_ROWS = 100
# On a larger grid, a given step is probed more often than that only where the energy cannot tell its error.
SMALL_GRID = 2**16
# For the sum of the steps' errors, which is an upper estimate of that of ψ.
LARGEST_ERROR = 3e-3


@dataclass(frozen=True)
class Stepping:
    """Without `dt`, the step follows the tolerance, and lands on the multiples of `intervals` and perhaps of `rows`."""

    t_end: float
    dt: float | None
    scheme: str
    tolerance: float | None = None
    intervals: Sequence[float] = ()
    rows: float | None = None

    def __post_init__(self) -> None:
        check_step(self.dt, self.tolerance)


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
    files = Files("step", "diagnostics", "final_state", checkpoint_at_start=True)
    has_time = True

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        stepping: Stepping,
        state: Wave,
        record: Record,
        observables: UsersObservables,
        saved: dict[str, Any],
    ) -> None:
        self.hamiltonian, self.record, self.resumed = hamiltonian, record, bool(saved)
        self._stepping, self._state, self._observables = stepping, state, observables
        self._first: dict[str, float] = saved.get("first_observables", {})
        self._first_tail: float = saved.get("first_tail", 0.0)
        # The largest sum of the sizes of the energy's parts so far.
        self._energy_scale: float = saved.get("energy_scale", 0.0)
        # The sum and the count of the estimates of a given step's error in a unit of time.
        self._step_errors: list[float] = saved.get("step_errors", [0.0, 0])
        # The user's observables, in the stored state and in the last one that was measured.
        self._observed_before: dict[str, float] | None = saved.get("users_observables")
        self._observed = self._observed_before

        clock = self._clock(saved)
        self._origin_step, self._origin_time = clock.origin_step, clock.origin_time
        self._splitting, self._adaptive = Splitting(hamiltonian, state, clock, stepping.scheme), None
        if stepping.dt is None:
            control = StepControl.restored(saved["step_control"]) if saved else StepControl(state.time, state.step)
            tolerance = stepping.tolerance or DEFAULT_TOLERANCE
            self._adaptive = AdaptiveStep(
                self._splitting, control, stepping.t_end, tolerance, stepping.intervals, stepping.rows
            )
        self._measured: tuple[int, Measurement] | None = None
        self._roughness: Roughness | None = None
        self._last_seen: dict[str, float] = {}  # of the last state that was measured, as in the summary
        if not self.resumed:
            start = measure(hamiltonian, state)
            record.stage = self.name
            self._first, self._first_tail = dict(start.observables), max(start.tail)
            self._take(start)

    def _clock(self, saved: dict[str, Any]) -> Clock:
        """The stored one, unless a short last step has left the state off it."""
        state, dt = self._state, self._stepping.dt
        if saved:
            clock = Clock(dt or 1.0, saved["origin_step"], saved["origin_time"])
            if dt is None or clock.time(state.step) == state.time:
                return clock
        return Clock.through(dt, state.step, state.time) if dt else Clock(1.0, state.step, state.time)

    def save(self) -> Saved:
        numbers = {
            "origin_step": self._origin_step,
            "origin_time": self._origin_time,
            "first_observables": self._first,
            "first_tail": self._first_tail,
            "energy_scale": self._energy_scale,
            "step_errors": self._step_errors,
            "users_observables": self._observed,
            "step_control": self._adaptive.control.saved() if self._adaptive else None,
        }
        return Saved(numbers)

    def summary(self) -> dict[str, dict[str, float]]:
        return {self.name: self._last_seen}

    @property
    def count(self) -> int:
        return self._state.step

    @property
    def last_regular_step(self) -> float:
        if self._adaptive:
            return self.count if self.is_finished else inf
        return self._splitting.clock.last_whole_step(self._stepping.t_end)

    @property
    def is_finished(self) -> bool:
        if self._adaptive:
            return self._stepping.t_end - self._state.time <= SLACK * self._adaptive.control.dt
        return not self._splitting.clock.falls_short(self.count, self._stepping.t_end)

    def advance(self) -> None:
        if self._adaptive:
            self._adaptive.step()
            return
        start, end = self._state.time, None if self.count < self.last_regular_step else self._stepping.t_end
        if self._probe_is_due():
            error, (total, count) = probed_step(self._splitting, end), self._step_errors
            self._step_errors = [total + error / (self._state.time - start), count + 1]
        else:
            self._splitting.step(end)

    def _probe_is_due(self) -> bool:
        done, planned = self.count - self._origin_step, int(self.last_regular_step) - self._origin_step
        is_often = prod(self.hamiltonian.grid.points) <= SMALL_GRID or not self.hamiltonian.conserves_energy
        return done % SELDOM == SELDOM - 1 or (is_often and done in (planned // 4, 2 * planned // 3))

    def look(self) -> Wave:
        self._measure()
        self._state.warnings = list(self.record.warnings.values())
        return self._state

    def _measure(self) -> Measurement:
        if self._measured is None or self._measured[0] != self.count:
            now = self._take(measure(self.hamiltonian, self._splitting.state()))
            refuse_blow_up(self.hamiltonian, now, self._state.time, self._first["mass"], self._first_tail)
            return now
        return self._measured[1]

    def _take(self, now: Measurement) -> Measurement:
        if self.hamiltonian.dissipations:
            self._state.observables["absorbed_mass"] = self._first["mass"] - now.observables["mass"]
        measure_users(self.hamiltonian.grid, self._state, self._observables)
        self._measured, values = (self.count, now), self._state.observables
        self._observed = {name: value for name, value in values.items() if name not in now.observables}
        self._last_seen = {"time": self._state.time, "step": self.count, **self._state.observables}
        if self._adaptive:
            self._last_seen["dt"] = self._adaptive.control.dt
        return now

    def redefined_observables(self) -> list[str]:
        before, now = self._observed_before, self.look().observables
        if before is None:  # the file has no record of them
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
        self.hamiltonian.clear_walls(self._state.psi)
        self.hamiltonian.update_potential(self._state)
        now = measure(self.hamiltonian, self._state)
        for name in ("mass", "energy"):
            self._first[name] += now.observables[name] - before[name]
        self._take(now)

    def is_due(self, interval: float | None) -> bool:
        if isinstance(interval, Steps):
            # A step that follows a tolerance may be long, and a table should still have rows enough for a curve.
            span = self._stepping.t_end - self._origin_time
            return self.count % interval == 0 or self.is_due(span / FEWEST_ROWS)
        return self._splitting.clock.is_due(self.count, self._state.time, interval)

    def health(self) -> dict[str, str]:
        now, stepping = self._measure(), self._stepping
        found = self._step_warnings(now) | grid_warnings(self.hamiltonian, now) | self._potential_warnings()
        start = self._first
        scale = self._energy_scale = max(self._energy_scale, *map(size_of_energies, (start, now.observables)))
        found |= drift_warnings(self.hamiltonian, now, start, scale, stepping.dt, stepping.tolerance or 0.0)
        total, count = self._step_errors
        if (error := total / max(count, 1) * (stepping.t_end - self._origin_time)) > LARGEST_ERROR:
            found["energy"] = found.get("energy") or (
                f"the step is so long that ψ may have an error of {min(error, 1):.0e} by t_end: reduce "
                "dynamics.dt, or give dynamics.tolerance in its place"
            )
        return {check: f"at t = {self._state.time:g}, {message}" for check, message in found.items()}

    def _step_warnings(self, now: Measurement) -> dict[str, str]:
        """An instability needs some ten turns of the nonlinear phase to grow out of the rounding."""
        values, dt = now.observables, self._stepping.dt
        turns = (self._stepping.t_end - self._origin_time) * 2 * abs(now.nonlinear_energy) / values["mass"]
        message = (
            instability(dt, self.hamiltonian.kinetic.largest) if dt and turns > 10 and self.hamiltonian.is_stiff else ""
        )
        return {"stability": message} if message else {}

    def _potential_warnings(self) -> dict[str, str]:
        varies = any(fields.varies for fields in self.hamiltonian.external_fields)
        if varies and self.count % SELDOM and not self.is_finished:
            return {}
        if varies or not self._roughness:
            self._roughness = roughness_of(self.hamiltonian, self._state)
        return potential_warnings(self.hamiltonian, self._roughness, self._state)

    def progress(self) -> tuple[str, float]:
        first, now, end = self._origin_time, self._state.time, self._stepping.t_end
        step = f", dt = {self._adaptive.control.dt:.3g}" if self._adaptive else ""
        return f"t = {now:.6g} of {end:g}{step}", (now - first) / (end - first)

    def row(self) -> dict[str, float]:
        self._measure()
        return {"step": self.count, **self._last_seen}

    def outcome(self) -> str:
        state = self.look()
        energy, mass = state.observables["energy"], state.observables["mass"]
        return (
            f"dynamics: t = {state.time:.12g} after {state.step} steps, energy {energy:.12g} "
            f"(changed by {energy - self._first['energy']:.1e}), mass {mass:.12g}"
        )

    def detach_arrays(self) -> None:
        copy = self._splitting.copy()
        self._state.psi, self._state.nonlocal_potential = copy.psi, copy.nonlocal_potential
