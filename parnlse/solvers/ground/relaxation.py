"""The stage that takes a start down to a ground state, on the user's grid."""

from collections.abc import Sequence
from math import log

from ...errors import NotConverged
from ...hamiltonian.health import grid_warnings, potential_warnings, roughness_of
from ...hamiltonian.observables import Measurement, measure, measure_users, tails_of
from ..sizing import Estimate, Fitter
from ..sizing.aliasing import estimate_of_state
from ..stage import MILESTONES, Files, Saved, Stage
from ..task import Position
from .binding import refuse_unbound
from .convexity import forms_patterns
from .defects import count_defects
from .descent import Descent, GroundWave
from .minimiser import Minimiser
from .saddles import way_down
from .sizing import FOR_A_VERDICT, RESIDUAL, carried_over, resolving, with_soft_modes

# A box that is too small often shows as a search that is nearly done and does not end. It is checked this often.
SLOW_SEARCH = 100


class Relaxation(Stage):
    name = "ground_state"
    files = Files("ground_state", "convergence", "ground_state", checkpoint_on_failure=True)

    def __init__(self, descent: Descent, position: Position, *, must_be_bound: bool) -> None:
        record, observables = position.record, position.observables
        self._descent, self._observables, self._must_be_bound = descent, observables, must_be_bound
        self._fitter = position.fitter
        self.hamiltonian, self.record = descent.minimiser.hamiltonian, record
        self.resumed = descent.minimiser.iteration > 0
        self._first_residual = descent.minimiser.residual
        # A result's file has no held directions, and an older one had another default tolerance.
        given, residual = descent.settings.tolerance, descent.minimiser.residual
        self._was_finished = record.stage == "ground_state" and (
            given is None or given == descent.memory.met_tolerance or residual <= given
        )
        if (
            self._fitter
            and record.grid.get("limit")
            and record.grid.get("max_points") != self._fitter.choice.max_points
        ):
            self._was_finished, record.stage, record.grid["is_settled"] = False, MILESTONES[0], False
            record.warnings.pop("resolution", None)
        self._result: tuple[GroundWave, Measurement] | None = None
        self._measurement: Measurement | None = None  # of the state that has been judged
        if self._was_finished:
            descent.memory.escapes = 0
        else:
            record.kind = ""
        if observables:  # a fault in one of them must show now, and not after the search
            self.look()

    @property
    def _minimiser(self) -> Minimiser:
        return self._descent.minimiser

    @property
    def count(self) -> int:
        return self._minimiser.iteration

    @property
    def is_finished(self) -> bool:
        return bool(self.record.kind)

    def advance(self) -> None:
        """An iteration. Once the descent has converged, the state is judged, and may have to leave a saddle."""
        if not (self._was_finished or self._descent.converged):
            self._step()
        if self._fitter and not self._was_finished and self._moves_to_a_better_grid(self._fitter):
            self._step()
        elif self._was_finished or self._descent.converged:
            self._judge()

    def _moves_to_a_better_grid(self, fitter: Fitter) -> bool:
        """The grid is judged once the state is exact enough for that, and again at the end."""
        descent, notes, hamiltonian = self._descent, fitter.notes, self.hamiltonian
        is_near = self._minimiser.error < RESIDUAL * fitter.accuracy * descent.unit and not notes.get("is_settled")
        if not (is_near or descent.converged):
            return False
        psi, floor = self._minimiser.psi, None
        if forms_patterns(hamiltonian):
            floor = resolving(hamiltonian, psi, FOR_A_VERDICT)
        notes["has_shrunk"] = bool(notes.get("has_shrunk") or notes.get("is_settled"))
        shape = fitter.better(hamiltonian, self._estimate(fitter, descent.result()[1]), floor=floor)
        notes["is_settled"], notes["max_points"] = shape is None, fitter.choice.max_points
        if shape:
            self.hamiltonian = fitter.enter(hamiltonian, shape)
            self._descent = carried_over(descent, self.hamiltonian)
        return shape is not None

    def _estimate(self, fitter: Fitter, now: Measurement) -> Estimate:
        minimiser = self._minimiser
        estimate = estimate_of_state(fitter, self.hamiltonian, minimiser.psi, now, minimiser.point.scale)
        return with_soft_modes(fitter, minimiser, estimate) if self._descent.converged else estimate

    def _step(self) -> None:
        try:
            self._descent.step()
        except NotConverged as error:
            self._refuse_unbound(now := self._descent.result()[1])
            faults = list(grid_warnings(self.hamiltonian, now).values())
            if faults and self._fitter:
                faults = ["the grid may be the cause: lower grid.accuracy"]
            raise NotConverged(". Also, ".join([str(error), *faults])) from None

    def _judge(self) -> None:
        self._minimiser.forget()
        measurement = self._descent.result()[1]
        change = way_down(self._minimiser, measurement)
        if change is not None and self._descent.memory.escapes:
            self._descent = self._descent.escaped(change)
            self._step()
            return
        if not self._was_finished:
            self._refuse_unbound(measurement)
        self.record.kind, self._measurement = "minimum" if change is None else "saddle", measurement

    def _refuse_unbound(self, measurement: Measurement) -> None:
        if self._must_be_bound:
            refuse_unbound(self.hamiltonian, self._minimiser.psi, measurement, self._descent.settings)

    def conclude(self) -> None:
        self._descent.memory.met_tolerance = self._descent.tolerance
        state = self._descent.current()
        measurement = self._measurement or measure(self.hamiltonian, state)
        state.observables, state.kind = dict(measurement.observables), self.record.kind
        self._result = state, measurement
        still = self.record.warnings if self._fitter else grid_warnings(self.hamiltonian, self._result[1])
        for check in {"edge", "resolution"} - still.keys():  # an iterate may have failed them
            self.record.warnings.pop(check, None)
        for lowest in self.record.minima[:1]:
            lowest["energy"] = self._result[0].observables["energy"]
        self._note(self._result[0])
        self.record.stage = "ground_state"

    def look(self) -> GroundWave:
        """An iterate is a copy, which is not kept, since memory is at its tightest here."""
        if self._result:
            return self._result[0]
        state = self._descent.current()
        measure(self.hamiltonian, state)
        self._note(state)
        return state

    def _note(self, state: GroundWave) -> None:
        measure_users(self.hamiltonian.grid, state, self._observables)
        state.minima = [minimum["energy"] for minimum in self.record.minima] if self._result else []
        state.warnings = list(self.record.warnings.values())
        self.record.ground_state = {"iterations": state.iterations, "residual": state.residual, **state.observables}

    def needs_a_check(self, intervals: Sequence[float | None]) -> bool:
        return self.count % SLOW_SEARCH == 0 and self.progress()[1] > 0.4 and not self._fitter

    def health(self) -> dict[str, str]:
        now = (self._result or self._descent.result())[1]
        if fitter := self._fitter:
            estimate = Estimate(tails_of(self.hamiltonian, now))
            found = fitter.warnings(self.hamiltonian, estimate, fitter.notes["estimated_error"])
        else:
            found = grid_warnings(self.hamiltonian, now)
        if self._result and not fitter:
            found |= potential_warnings(
                self.hamiltonian, roughness_of(self.hamiltonian, self._result[0]), self._result[0]
            )
        is_new = self._result and not self._was_finished
        found |= self._descent.tolerance_warnings() if is_new else {}
        found = {check: f"in the ground state, {message}" for check, message in found.items()}
        return found | (self._warnings_of_its_kind() if is_new else {})

    def _warnings_of_its_kind(self) -> dict[str, str]:
        asked, is_newtons = self._descent.memory.defects, self._descent.settings.method == "newton"
        is_saddle = self.record.kind == "saddle"
        if is_saddle and not asked:
            remedy = "the method 'cg' and no guess" if is_newtons else "no guess, or add noise to the guess"
            return {"saddle": f"the state is a saddle of the energy, and not a minimum. For a minimum, give {remedy}"}
        if (
            asked
            and not (is_newtons and is_saddle)
            and count_defects(self._minimiser.grid, self._minimiser.psi) < asked
        ):
            remedy = "give a closer guess" if is_newtons else 'set ground_state.method = "newton"'
            return {"guess": f"the state has lost nodes or vortices that the guess had. To keep them, {remedy}"}
        return {}

    def progress(self) -> tuple[str, float]:
        first, error, tolerance = self._first_residual, self._minimiser.error, self._descent.tolerance
        is_measurable = first > max(tolerance, error)
        done = log(first / max(error, tolerance)) / log(first / tolerance) if is_measurable else 0.0
        return f"ground state: iteration {self.count}, residual {error:.1e}", done

    def row(self) -> dict[str, float]:
        point = self._minimiser.point
        values = {"energy": point.energy, "chemical_potential": point.chemical_potential}
        return {"iteration": self.count, **values, "residual": self._minimiser.residual}

    def outcome(self) -> str:
        values = self.record.ground_state
        others = ", ".join(f"{minimum['energy']:.9g}" for minimum in self.record.minima[1:])
        name = "saddle" if self.record.kind == "saddle" else "ground state"
        return (
            f"{name}: energy {values['energy']:.12g}, chemical potential {values['chemical_potential']:.12g}, "
            f"residual {values['residual']:.1e} after {self.count} iterations"
        ) + (f"\nother minima have the energies {others}" if others else "")

    def save(self) -> Saved:
        return self._descent.memory.saved()
