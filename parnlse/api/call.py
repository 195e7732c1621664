"""The steps from a run's description to its state, for pn.ground_state, pn.excitations and pn.evolve. Collective."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from ..arrays import Array, as_list
from ..case.request import PathLike
from ..case.scope import Scope
from ..case.sections import OutputSection
from ..case.start_sections import ChangesSection
from ..case.validation import validate_keywords
from ..case.values import wall_seconds
from ..errors import STOPPED_EARLY, InputError
from ..files.results.folder import Folder
from ..files.states.frames import Frame
from ..files.states.state_file import read_state
from ..formulas.display import shown_in
from ..grid import Grid
from ..hamiltonian import Hamiltonian
from ..hamiltonian.observables import UsersObservables, check_users, measure
from ..initial.changes import Changes
from ..initial.vortices import refuse_net_charge
from ..model import Model, State, public
from ..model.keywords import mass_of_psi, with_masses_of_copies
from ..numerics.parallel.limits import block_points
from ..runner import Console, Description, Options, Output, Run, RunJob, watchers
from ..runner.first_state import Start
from ..runner.origins import Origin
from ..runner.record import read_record
from ..runner.resources import kept_bytes, require_memory
from ..runner.scan import Visit
from ..runner.state_origins import wave_of
from ..solvers import Calculation, DynamicsTask, ModesTask, Saved, Task
from ..solvers.excitations.mode_bands import ModeBands
from ..solvers.excitations.modes import WaveWithModes
from ..solvers.grids.chosen import between_the_points
from ..solvers.problem import of_public_states
from ..stop_requests import catching_stop_signals
from .initial_states import Initial, source_of


class Stopped(SystemExit):
    """A call with `out` stopped early, with a checkpoint written. Unless it is caught, the script exits with 75."""

    def __init__(self) -> None:
        super().__init__(STOPPED_EARLY)


@dataclass(frozen=True)
class Destination:
    folder: Folder
    wall_time: float | None
    overwrite: bool

    @classmethod
    def of(
        cls, out: PathLike | None, wall_time: str | float | None, overwrite: bool, output: Output, initial: object
    ) -> "Destination | None":
        if out is None:
            if wall_time is not None or output.file_intervals or output.checkpoint_every:
                raise InputError("wall_time, snapshots, views and checkpoints need a folder: give out")
            return None
        if overwrite:
            refuse_to_discard(initial, out)
        return cls(Folder(Path(out)), wall_seconds(wall_time), overwrite)


def refuse_to_discard(initial: object, out: PathLike) -> None:
    """Refuse an overwrite of the folder that holds the start, or the start of a component."""
    for each in as_list(initial):
        if isinstance(each, Frame) and each.path.resolve().is_relative_to(Path(out).resolve()):
            raise InputError(f"overwrite would discard {each.path}, which the run starts from: choose a new out")


class InScan(NamedTuple):
    """pn.scan gives this to each call that solves a stage of one of its points."""

    visit: Visit
    origin_of: Callable[[str], Origin]  # a point's ground state, by its name


class Call:
    def __init__(self, model: Model, scan: InScan | None) -> None:
        self._scan = scan
        self._given_model = model
        self._comm = model.grid.comm
        self._names = model.equation.components.names
        self._model = model  # where the grid is chosen, it moves to the run's first one
        self._masses: dict[str, Any] = {}
        self._console = self._scan.visit.console if self._scan else Console(model.grid.comm, in_a_program=True)

    @property
    def hamiltonian(self) -> Hamiltonian:
        return self._model.hamiltonian

    @property
    def grid(self) -> Grid:
        return self.hamiltonian.grid

    # These methods read the call's arguments.

    def source(self, initial: Initial) -> Origin:
        return source_of(initial, self._given_model.grid, has_components=bool(self._names))

    def mass(self, mass: Any) -> Any:
        """Convert a mass to that of ψ. A plain number is noted, since with atoms it may be a slip."""
        units = self._model.units
        given = units(mass, "mass") if units else mass
        try:
            converted = mass_of_psi(given, self._model.equation.components, units)
        except InputError as error:
            raise InputError(f"mass: {error}") from None
        if mass is not None and converted is given:
            self._masses["mass"] = given
        return converted

    def output(self, keys: Mapping[str, Any]) -> Output:
        output: Output = validate_keywords(keys, self._scope, OutputSection)[0].build()
        return output

    def changes_and_output(self, keys: Mapping[str, Any], kind: type[ChangesSection]) -> tuple[Changes | None, Output]:
        section, output = validate_keywords(keys, self._scope, kind, OutputSection)
        refuse_net_charge(section.build().vortices, self._model.grid.boundary, self._names)
        if not section.model_dump(exclude_none=True):
            return None, output.build()
        changes = with_masses_of_copies(section.build(), self._model.equation.components, self._model.units)
        return replace(changes, mass=self.mass(section.mass)), output.build()

    @property
    def _scope(self) -> Scope:
        return Scope({}, self._model.grid.dimension, (), self._names, self._model.units)

    # These methods describe and solve the call's run.

    def describe(self, start: Start, task: Task, output: Output, observables: UsersObservables | None = None) -> Run:
        """Describe the run, and refuse all faults but those of the start, as a case's run does."""
        box = replace(self._given_model.grid.box, units=self._model.units)
        observables = of_public_states(check_users(observables, self._names), public)
        run = Run(box, start, [task], output, observables, self._masses)
        with shown_in(box.units):
            run = self._move_to_grid_of(run.sized(self._comm))
            require_memory(run, self._comm, self._held_bytes(run))
            run.on(self.hamiltonian.space)
        return run

    def _held_bytes(self, run: Run) -> float:
        """Return what the model holds already of all that the terms keep."""
        space = self.hamiltonian.space
        return self.grid.minimum(kept_bytes(run, self._comm.size, lambda holder: not space.awaits_tables(holder)))

    def _move_to_grid_of(self, run: Run) -> Run:
        if run.box.choice:
            self._model = self._given_model.on(Grid.of(run.box, self._comm))
        return run

    def _continue_scan(self, run: Run) -> Run:
        if not self._scan:
            return run
        return self._move_to_grid_of(self._scan.visit.followed(run, self._scan.origin_of))

    def load(self, run: Run) -> Array:
        """Return ψ before the start's changes.

        Only now is it certain whether ψ is complex, and needs more memory.
        """
        grid = self.grid
        task = run.tasks[0]
        source = run.start.source
        psi = replace(run.start, changes=None).psi(self.hamiltonian, for_dynamics=task.has_time)
        if source and not (task.has_time or run.start.is_complex) and grid.largest(psi.imag):
            source.is_complex = True
            loaded = 16 * self.hamiltonian.components.count * block_points(grid.points, grid.process_grid)
            require_memory(run, grid.comm, self._held_bytes(run) + loaded)
        return psi

    def solve(self, run: Run) -> State:
        """Solve the run without a folder."""
        run = self._continue_scan(run)
        for warning in run.warnings().values():
            self._console.warn(warning)
        calculation = run.on(self.hamiltonian.space)
        calculation.position.grids.attend = self._console.working
        return self._finish(run, calculation)

    def _finish(self, run: Run, calculation: Calculation) -> State:
        with shown_in(run.box.units):
            return public(calculation.solve(lambda stage: watchers(stage, run.output, self._console)))

    def perform(self, run: Run, description: Description, destination: Destination) -> State:
        run = self._continue_scan(run)
        grid = self.grid
        folder = destination.folder
        stop_signals = nullcontext(self._scan.visit.options.stop) if self._scan else catching_stop_signals()
        with stop_signals as stop:
            if self._scan:
                options = self._scan.visit.options
            else:
                options = Options(stop, destination.wall_time, destination.overwrite)
            job = RunJob(run, description, folder, grid.comm, lambda: self.hamiltonian.space, options, self._console)
            job.perform()
            state = self._earlier_result(run, job.earlier_result) if job.earlier_result else job.state
        # A signal that came too late to stop this call must still stop the program.
        if state is None or grid.maximum(stop.signal_number):
            raise Stopped
        return self._model.public_state(state)

    def _earlier_result(self, run: Run, path: Path) -> State:
        """Take up a result as a stage that has nothing left to do, and write nothing."""
        stored = read_state(path, self.grid)
        task = run.tasks[0]
        stored_box = replace(run.box, half_width=stored.header.half_width, points=stored.header.points)
        self._move_to_grid_of(replace(run, box=stored_box))
        state = wave_of(stored, self.grid)
        record, numbers = read_record(stored.header, path)
        for warning in record.warnings.values():
            self._console.warn(warning)
        if isinstance(task, ModesTask):
            values: dict[str, Any] = vars(state) | stored.modes | {"warnings": list(record.warnings.values())}
            modes = WaveWithModes(**values, bands=ModeBands.of(record.excitations))
            measure(self.hamiltonian, modes)
            if run.box.choice:
                modes.observables |= between_the_points(self.hamiltonian, modes)
            return self._model.public_state(modes)
        if isinstance(task, DynamicsTask):  # a last step that was a short one leaves the state off its clock
            task = replace(task, stepping=replace(task.stepping, t_end=state.time))
        calculation = replace(run, tasks=[task]).on(self.hamiltonian.space)
        calculation.position.record = record
        calculation.go_on_from(state, Saved(numbers))
        del state, stored
        return self._finish(run, calculation)
