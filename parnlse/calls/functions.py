"""pn.ground_state, pn.excitations and pn.evolve. They build and run the same problem as a case does."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..case.reading import validate_keywords
from ..case.request import PathLike
from ..case.schema import ChangesSection, OutputSection, StartSection
from ..case.values import Scope, wall_seconds
from ..errors import STOPPED_EARLY, InputError
from ..grid import Grid
from ..initial.changes import Changes, Excite, changed
from ..initial.resample import resample
from ..initial.shapes import fitted, mass_of
from ..initial.vortices import refuse_net_charge
from ..model import Model, State
from ..model.observables import UsersObservables, check_users, measure
from ..parallel.world import on_root
from ..runner import Console, Options, Output, damaged_results, execute, finished_summary, repair, watchers
from ..runner.resuming import record_of, state_of
from ..signals import catching_stop_signals
from ..solvers import Dynamics, Excitations, GroundState, Problem, solve
from ..solvers.clock import Steps
from ..solvers.excitations import ModeSettings
from ..solvers.ground import Settings, Sphere, guess
from ..solvers.schemes import SCHEMES, default_scheme
from ..storage.folder import Folder
from ..storage.frames import Frame, ModesFrame
from ..storage.header import Header
from ..storage.state_file import read_state
from .fingerprints import plain_sums
from .identity import CallDescription, describe_dynamics, describe_excitations, describe_search
from .starts import Start, moment_of, on_grid, read_frame

# With no table to fill, the health checks come after this many stages. They then cost a few percent at most.
_STAGES_BETWEEN_CHECKS = 60


class Stopped(SystemExit):
    """A call with `out` stopped early, with a checkpoint written. Unless it is caught, the script exits with 75."""

    def __init__(self) -> None:
        super().__init__(STOPPED_EARLY)


def ground_state(
    model: Model,
    initial: Start | None = None,
    *,
    mass: float | Sequence[float] | None = None,
    method: str = "cg",
    tolerance: float | None = None,
    max_iterations: int | None = None,
    dt: float | None = None,
    starts: int | None = None,
    callback: Callable[[GroundState], object] | None = None,
    out: PathLike | None = None,
    observables: UsersObservables | None = None,
    wall_time: str | float | None = None,
    overwrite: bool = False,
    **keys: Any,
) -> GroundState:
    """Minimise the energy at a fixed mass, from `initial` or else by a search from several `starts`. Collective.

    `method` is "cg", or "gradient-flow" with the step `dt`. A `tolerance` is absolute, and the default one follows the
    units. `callback` gets every iterate on the model's grid, on all ranks. With `out` it writes a run's folder, and
    the same call resumes it. `keys` are those of a case's [output], and the changes `copies`, `vortices`, `noise` and
    `seed` to the guess. It raises NumericsError if the search does not converge or the state collapses, and Stopped
    if it is stopped early.

    `mass` is 1 by default. With components it has an entry for each, and where a Rabi matrix joins some, only their
    total is fixed.
    """
    mass = model.grid.number(mass, "mass")
    model.check(0.0)
    sphere = Sphere(model, mass)
    settings = Settings(mass, method, tolerance, max_iterations, dt, starts)
    _refuse_damping(model)
    changes, output = _read_keys(keys, model, ChangesSection)
    psi = None if initial is None else on_grid(initial, model)
    start = partial(_guess, model, psi, sphere, changes) if psi is not None or (changes and changes.shape) else None
    problem = Problem(
        start, (model, settings), None, check_users(observables, model.components.names), changes.key if changes else 0
    )
    destination = _Destination.of(out, wall_time, overwrite, output, initial)
    description = describe_search(model, settings, psi, changes) if destination else None
    del psi, start  # the problem frees them when it can
    result = _run(model.grid, problem, replace(output, callback=callback), destination, description)
    assert isinstance(result, GroundState)
    return result


def excitations(
    model: Model,
    state: Start,
    modes: int = ModeSettings.modes,
    *,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    out: PathLike | None = None,
    wall_time: str | float | None = None,
    overwrite: bool = False,
    **keys: Any,
) -> Excitations:
    """The lowest Bogoliubov modes of a stationary state of the model at t = 0, without the zero modes. Collective.

    With `out` it writes a run's folder, and the same call resumes it. `keys` are those of a case's [output]. It raises
    InputError if the state is not stationary, NumericsError if the modes do not converge, and Stopped if it is stopped
    early.
    """
    settings = ModeSettings(modes, tolerance, ModeSettings.max_iterations if max_iterations is None else max_iterations)
    settings.require_room(model.grid.points, model.components.count)
    model.check(0.0)
    _refuse_damping(model)
    output = validate_keywords(keys, _scope(model), OutputSection)[0].build()
    psi = on_grid(state, model)
    problem = Problem(partial(model.state, psi), excitations=(model, settings))
    destination = _Destination.of(out, wall_time, overwrite, output, state)
    description = describe_excitations(model, settings, psi) if destination else None
    result = _run(model.grid, problem, output, destination, description)
    assert isinstance(result, Excitations)
    return result


def evolve(
    model: Model,
    initial: Start,
    t_end: float,
    dt: float | None = None,
    *,
    tolerance: float | None = None,
    scheme: str | None = None,
    callback: Callable[[State], object] | None = None,
    every: float | None = None,
    t_start: float | None = None,
    out: PathLike | None = None,
    observables: UsersObservables | None = None,
    wall_time: str | float | None = None,
    overwrite: bool = False,
    **keys: Any,
) -> State:
    """Advance to `t_end` from `t_start`, which is by default the time of a state or a frame, or else 0. Collective.

    Without `dt`, the step follows `tolerance`, the relative error of ψ at the end, which is 1e-6 by default.
    `initial` is left as it is. `callback` gets the measured state on all ranks: at the start, after `every` units of
    time (by default after each step), and at the end. With `out` it writes a run's folder, and the same call resumes
    or extends it. `keys` are those of a case's [output] and [dynamics.start]. It raises Stopped if it is stopped
    early.
    """
    number = model.grid.number
    t_end, dt, every = (
        float(number(t_end, "t_end")),
        None if dt is None else float(number(dt, "dt")),
        number(every, "every"),
    )
    time, step = moment_of(initial, number(t_start, "t_start"), model.grid)
    if every is not None and not every > 0:
        raise InputError(f"every must be positive, not {every}")
    changes, output = _read_keys(keys, model, StartSection)
    intervals = list(filter(None, (output.snapshot_every, every if callback else None)))
    scheme = scheme or default_scheme(model.is_damped)
    landings = intervals, output.diagnostics_every, output.snapshot_every
    dynamics = Dynamics(model, t_end, dt, scheme, changes, tolerance, *landings)
    if dynamics.ends_before(time, step):
        raise InputError(f"t_end = {t_end} is not after the start, t = {time}")
    dynamics.check(time)
    psi, unexcited = on_grid(initial, model), None
    mass_of(model.grid, psi)
    excite = changes.excite if changes else None
    start = cache(partial(_excited, model, initial, psi, excite))
    if changes and excite:
        dynamics = replace(dynamics, start=replace(changes, excite=None))
        if not isinstance(initial, Excitations | ModesFrame):
            unexcited = {"sums": plain_sums(model.grid, psi), **asdict(excite)}
    problem = Problem(
        partial(_state, model, start, time, step), None, dynamics, check_users(observables, model.components.names)
    )
    destination, description = _Destination.of(out, wall_time, overwrite, output, initial), None
    if destination:
        description = describe_dynamics(dynamics, start, time, initial, destination.folder, overwrite, unexcited)
    del psi, start  # the problem frees them when it can
    steps = 10 if destination else max(10, _STAGES_BETWEEN_CHECKS // len(SCHEMES[dynamics.scheme].drifts))
    checks = output.diagnostics_every or (float(f"{steps * dt:.15g}") if dt else Steps(steps))
    output = replace(output, diagnostics_every=checks, callback=callback, callback_every=every or dt or Steps(1))
    return _run(model.grid, problem, output, destination, description)


def _refuse_damping(model: Model) -> None:
    if model.is_damped:
        what, key = ("an absorber", "absorber") if model.absorber else ("loss", "loss")
        raise InputError(f"a model with {what} has no ground state: use model.replace({key}=None)")


def _state(model: Model, psi: Callable[[], Array], time: float, step: int) -> State:
    return model.state(psi(), time, step)


def _excited(model: Model, initial: Start, psi: Array, excite: Excite | None) -> Array:
    """The modes are the start's own, if it has some."""
    if excite is None:
        return psi
    box: Header | Grid
    if isinstance(initial, ModesFrame):
        stored = read_frame(initial, model.grid)
        modes, box, names = stored.modes, stored.header, stored.header.components
    else:
        if not isinstance(initial, Excitations):
            initial = excitations(model.replace(absorber=None, loss=None), psi, excite.mode + 1)
        assert initial.grid
        modes, box, names = initial.extras(), initial.grid, initial.components
    if excite.mode >= len(modes["u"]):
        raise InputError(f"excite.mode counts from 0, and the start has only {len(modes['u'])} modes")
    layout = model.grid.layout.resized(box.points)
    change = resample(excite.change(modes["u"], modes["v"]), layout, box, model.grid)
    return np.asarray(psi + fitted(model, change, "the mode", names))


def _guess(model: Model, psi: Array | None, sphere: Sphere, changes: Changes | None) -> State:
    psi = guess(model, sphere) if psi is None else psi
    psi = changed(model, psi, changes) if changes else psi
    sphere.rescale(model.clear_walls(psi))  # an empty component is refused before anything is written
    return State(psi, np.broadcast_to(0.0, model.grid.local_shape))


def _scope(model: Model) -> Scope:
    return Scope({}, model.grid.dimension, (), model.components.names, model.grid.units)


def _read_keys(keys: Mapping[str, Any], model: Model, kind: type[ChangesSection]) -> tuple[Changes | None, Output]:
    changes, output = validate_keywords(keys, _scope(model), kind, OutputSection)
    refuse_net_charge(changes.build().vortices, model.grid.boundary, model.components.names)
    return changes.build() if changes.model_dump(exclude_none=True) else None, output.build()


@dataclass(frozen=True)
class _Destination:
    folder: Folder
    wall_time: float | None
    overwrite: bool

    @classmethod
    def of(
        cls, out: PathLike | None, wall_time: str | float | None, overwrite: bool, output: Output, initial: object
    ) -> "_Destination | None":
        if out is None:
            if wall_time is not None or output.snapshot_every or output.checkpoint_every:
                raise InputError("wall_time, snapshots and checkpoints need a folder: give out")
            return None
        if overwrite and isinstance(initial, Frame) and initial.path.resolve().is_relative_to(Path(out).resolve()):
            raise InputError(f"overwrite would discard {initial.path}, which the run starts from: choose a new out")
        return cls(Folder(Path(out)), wall_seconds(wall_time), overwrite)


def _run(
    grid: Grid,
    problem: Problem,
    output: Output,
    destination: _Destination | None,
    description: CallDescription | None,
) -> State:
    console = Console(grid.comm, in_a_program=True)
    if not (destination and description):
        return solve(problem, lambda stage: watchers(stage, output, console))
    folder = destination.folder
    with catching_stop_signals() as stop:
        on_root(grid.comm, folder.refuse_foreign_files)
        description.keep_earlier_stage(folder)
        options = Options(stop, destination.wall_time, destination.overwrite)
        damaged = [] if destination.overwrite else damaged_results(description, folder, grid.comm)
        if damaged and not repair(damaged, grid, lambda: problem, description, folder, output, options, console):
            raise Stopped
        state: State | None
        if not destination.overwrite and finished_summary(description, folder, grid.comm):
            path = on_root(grid.comm, lambda: description.result_in(folder))
            state = _finished_state(grid, problem, output, path, console) if path else None
        else:
            state = execute(grid, lambda: problem, description, folder, output, options, console)[1]
    # A signal that came too late to stop this call must still stop the program.
    if state is None or grid.maximum(stop.signal_number):
        raise Stopped
    return state


def _finished_state(grid: Grid, problem: Problem, output: Output, path: Path, console: Console) -> State:
    """Take up a result as a stage that has nothing left to do, and write nothing."""
    stored, model = read_state(path, grid), problem.excitations[0] if problem.excitations else None
    problem.state, problem.record = state_of(stored, grid), record_of(stored.header, path)
    if model:
        values: dict[str, Any] = vars(problem.state) | stored.modes
        problem.state, problem.excitations = Excitations(**values), None
        measure(model, problem.state)
    problem.memory.numbers = problem.record.solver
    if problem.dynamics:  # a last step that was a short one leaves the state off its clock
        problem.dynamics = replace(problem.dynamics, t_end=stored.header.time)
    console.say(f"nothing to do: {path} holds the result")
    for warning in problem.record.warnings.values():
        console.warn(warning)
    return solve(problem, lambda stage: watchers(stage, output, console))
