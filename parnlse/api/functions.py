"""pn.ground_state, pn.excitations and pn.evolve. They build the same description of a run as a case does."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..case.request import PathLike
from ..case.start_sections import ChangesSection, StartSection
from ..errors import InputError
from ..files.states.frames import ModesFrame
from ..files.states.header import Header
from ..formulas.display import Display
from ..grid import Grid
from ..hamiltonian import Hamiltonian
from ..hamiltonian.observables import UsersObservables
from ..initial.changes import Excite
from ..initial.resample import resample
from ..initial.shapes import fitted, mass_of
from ..model import Excitations, GroundState, Model, State
from ..model.keywords import with_the_atoms
from ..operators.inputs import CoefficientLike
from ..operators.reservoir import Reservoir
from ..runner import Run
from ..runner.fingerprints import plain_sums
from ..runner.first_state import Start, scaling_before
from ..runner.origins import Guess, Loaded
from ..runner.state_origins import StateFile
from ..solvers import DynamicsTask, GroundStateTask, ModesTask
from ..solvers.dynamics.clock import STEPS_BETWEEN_ROWS, Steps
from ..solvers.dynamics.schemes import GENERAL_SCHEME, SCHEMES, default_scheme
from ..solvers.dynamics.stepping import Stepping
from ..solvers.excitations.settings import ModeSettings
from ..solvers.ground.settings import Settings
from .call import Call, Destination, InScan
from .description import CallSite, describe_dynamics, describe_excitations, describe_search
from .initial_states import Initial, moment_of

# With no table to fill, the health checks come after this many stages. They then cost a few percent at most.
STAGES_BETWEEN_CHECKS = 60


def ground_state(
    model: Model,
    initial: Initial | None = None,
    *,
    mass: float | Sequence[float] | None = None,
    chemical_potential: float | str | None = None,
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
    _scan: InScan | None = None,  # only pn.scan gives this
    **keys: Any,
) -> GroundState:
    """Minimise the energy at a fixed mass, from `initial` or else by a search from several `starts`. Collective.

    `method` is "cg", "newton", or "gradient-flow" with the step `dt`. A `tolerance` is absolute, and the default one
    follows the units.

    `callback` gets every iterate on the model's grid, on all ranks. With `out` it writes a run's folder, and
    the same call resumes it. `keys` are those of a case's [output], and the changes `copies`, `vortices`, `noise` and
    `seed` to the guess. It raises NumericsError if the search does not converge or the state collapses, and Stopped
    if it is stopped early.

    `mass` is 1 by default. With components it has an entry for each, and where a Rabi matrix joins some, only their
    total is fixed. With a `chemical_potential` in its place, it finds the stationary state that has that.
    """
    call = Call(model, _scan)
    level = model.grid.number(chemical_potential, "chemical_potential")
    settings = Settings(call.mass(mass), method, tolerance, max_iterations, dt, starts, level)
    settings = with_the_atoms(settings, model.units)
    changes, output = call.changes_and_output(keys, ChangesSection)
    destination = Destination.of(out, wall_time, overwrite, output, initial)
    source = None if initial is None else call.source(initial)
    if source is None and changes and changes.shape:
        source = Guess(settings.mass)
    seed = changes.key if changes else 0
    task = GroundStateTask(model.equation, settings, seed, source is not None, "edge" in output.ignore)
    run = call.describe(Start(source, changes), task, replace(output, callback=callback), observables)
    guess = None
    if initial is not None:
        guess = Loaded(partial(call.load, run), call.grid)
        run = _starting_from(run, guess)
    if destination:
        place = CallSite(call.hamiltonian, run.box.choice, destination.folder)
        description = describe_search(place, task, guess.look() if guess else None, changes)
        result = call.perform(run, description, destination)
    else:
        result = call.solve(run)
    assert isinstance(result, GroundState)
    return result


def excitations(
    model: Model,
    state: Initial,
    modes: int = ModeSettings.modes,
    *,
    wavevectors: int | Sequence[Any] | Array | None = None,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    out: PathLike | None = None,
    wall_time: str | float | None = None,
    overwrite: bool = False,
    _scan: InScan | None = None,  # only pn.scan gives this
    **keys: Any,
) -> Excitations:
    """Find the lowest Bogoliubov modes of a stationary state of the model at t = 0, without zero modes. Collective.

    With `wavevectors`, which is a list or a count, it also finds as many bands.

    With `out` it writes a run's folder, and the same call resumes it. `keys` are those of a case's [output]. It raises
    InputError if the state is not stationary, NumericsError if the modes do not converge, and Stopped if it is stopped
    early.
    """
    if max_iterations is None:
        max_iterations = ModeSettings.max_iterations
    settings = ModeSettings(modes, tolerance, max_iterations, model.grid.number(wavevectors, "wavevectors"))
    call = Call(model, _scan)
    settings.require_room(model.grid.box, model.equation.components.count)
    task = ModesTask(model.equation, settings)
    output = call.output(keys)
    destination = Destination.of(out, wall_time, overwrite, output, state)
    run = call.describe(Start(call.source(state)), task, output)
    start = Loaded(partial(call.load, run), call.grid)
    run = _starting_from(run, start)
    if destination:
        place = CallSite(call.hamiltonian, run.box.choice, destination.folder)
        result = call.perform(run, describe_excitations(place, task, start.look()), destination)
    else:
        result = call.solve(run)
    assert isinstance(result, Excitations)
    return result


def evolve(
    model: Model,
    initial: Initial,
    t_end: float,
    dt: float | None = None,
    *,
    tolerance: float | None = None,
    scheme: str | None = None,
    precision: str = "double",
    breaks: Sequence[float] | None = None,
    damping: CoefficientLike | str | None = None,
    chemical_potential: CoefficientLike | str | None = None,
    temperature: CoefficientLike | str | None = None,
    cutoff: float | str | None = None,
    callback: Callable[[State], object] | None = None,
    every: float | None = None,
    t_start: float | None = None,
    out: PathLike | None = None,
    observables: UsersObservables | None = None,
    wall_time: str | float | None = None,
    overwrite: bool = False,
    _scan: InScan | None = None,  # only pn.scan gives this
    **keys: Any,
) -> State:
    """Advance to `t_end` from `t_start`, which is by default the time of a state or a frame, or else 0. Collective.

    Without `dt`, the step follows `tolerance`, the relative error of ψ at the end, which is by default an AutoGrid's
    accuracy. On a Grid it is 1e-6, or more where the mesh or the noise leaves fewer digits. The step lands on the
    `breaks`, which are needed only for pulses too short for a scan of the model's functions to find.
    `damping`, `chemical_potential`, `temperature` and `cutoff` are those of a case, and `seed` serves all noise.
    With `precision="single"`, a step takes about half the time and memory, and ψ has about five digits.

    `initial` is left as it is. `callback` gets the measured state on all ranks: at the start, after `every` units of
    time (by default after each step), and at the end. With `out` it writes a run's folder, and the same call resumes
    or extends it. `keys` are those of a case's [output] and [dynamics.start]. It raises Stopped if it is stopped
    early.
    """
    number = model.grid.number
    choice = model.grid.box.choice
    given = {
        "damping": number(damping, "damping"),
        "chemical_potential": number(chemical_potential, "chemical_potential"),
        "temperature": number(temperature, "temperature"),
        "cutoff": number(cutoff, "energy"),
    }
    model = model._with_reservoir(Reservoir.of(given | {"dt": dt, "scheme": scheme}))
    call = Call(model, _scan)
    if choice and dt is None and tolerance is None:
        tolerance = choice.accuracy
    t_end = float(number(t_end, "t_end"))
    every = number(every, "every")
    dt = None if dt is None else float(number(dt, "dt"))
    time, step = moment_of(initial, number(t_start, "t_start"), model.grid)
    if every is not None and not every > 0:
        raise InputError(f"every must be positive, not {every}")
    changes, output = call.changes_and_output(keys, StartSection)
    destination = Destination.of(out, wall_time, overwrite, output, initial)

    landings = list(output.file_intervals.values())
    if callback and every:
        landings.append(every)
    if dt is not None:
        scheme = scheme or default_scheme(is_damped=not model.equation.is_conservative, has_cutoff=bool(cutoff))
    times = [float(number(time, "breaks")) for time in np.array(() if breaks is None else breaks, object).ravel()]
    stepping = Stepping(t_end, dt, scheme or None, tolerance, landings, output.diagnostics_every, times)
    excite = None
    vacuum = None
    seed = 0
    if changes:
        excite = changes.excite
        vacuum = changes.vacuum
        seed = changes.seed or 0
    stepping = replace(stepping, seed=seed, precision=precision)
    other_changes = replace(changes, excite=None) if changes else None
    task = DynamicsTask(model.equation, stepping, other_changes, output.file_intervals, vacuum=vacuum)
    if task.ends_before(time, step):
        scale = Display(model.units.sizes() if model.units else {}).time
        raise InputError(f"t_end = {scale.text(t_end, 12)} is not after the start, t = {scale.text(time, 12)}")
    if choice and excite and not isinstance(initial, Excitations | ModesFrame):  # modes need a grid of their own
        initial = excitations(_undamped(model), initial, excite.mode + 1)
    source = call.source(initial)
    scaling = scaling_before(changes, source, model.grid.units)
    # An array with a later time may be the end of an earlier call, and a function is not.
    origin = Start(source, scaling, time, step, is_a_beginning=callable(initial))
    run = call.describe(origin, task, output, observables)
    steps = STEPS_BETWEEN_ROWS
    if not destination:
        steps = max(steps, STAGES_BETWEEN_CHECKS // SCHEMES[scheme or GENERAL_SCHEME].stages)
    checks = output.diagnostics_every
    if not checks:
        checks = float(f"{steps * dt:.15g}") if dt else Steps(steps)
    output = replace(output, diagnostics_every=checks, callback=callback, callback_every=every or dt or Steps(1))

    psi = call.load(run)
    mass_of(call.grid, psi)  # refuses a start that is zero or overflows
    unexcited = None
    if destination and excite and not isinstance(initial, Excitations | ModesFrame):
        unexcited = {"sums": plain_sums(call.grid, psi), "mode": excite.mode, "amplitude": excite.amplitude}
    start = Loaded(partial(_excited, model, call.hamiltonian, initial, psi, excite), call.grid, is_kept=bool(choice))
    start.noise_history = source.noise_history
    start.step = source.step
    if run.start.source and run.start.source.gives_its_envelope:
        start.carrier = source.carrier
        start.gives_its_envelope = True
    del psi  # the run frees it when it can
    run = _starting_from(replace(run, output=output), start)
    if not destination:
        return call.solve(run)
    place = CallSite(call.hamiltonian, choice, destination.folder)
    description = describe_dynamics(place, task, start, time, initial, unexcited, overwrite=overwrite)
    return call.perform(run, description, destination)


def _starting_from(run: Run, source: Loaded) -> Run:
    """Return the run with its start replaced by the loaded one, unless that start is a function on a chosen grid.

    A grid that is chosen samples a function again, until it resolves that.
    """
    if run.box.choice and run.start.source and run.start.source.own_grid() is None:
        return run
    return replace(run, start=replace(run.start, source=source))


def _undamped(model: Model) -> Model:
    return model.replace(**{term.key: None for term in model.equation.terms if not term.is_conservative})


def _excited(model: Model, hamiltonian: Hamiltonian, initial: Initial, psi: Array, excite: Excite | None) -> Array:
    """Return ψ with a mode added, if `excite` asks for one. The modes are the start's own, if it has some."""
    if excite is None:
        return psi
    grid = hamiltonian.grid
    box: Header | Grid
    if isinstance(initial, ModesFrame):
        stored = StateFile(initial.path, grid.comm, initial).read(grid)
        modes = stored.modes
        box = stored.header
        names = stored.header.components
    else:
        if not isinstance(initial, Excitations):
            initial = excitations(_undamped(model), psi, excite.mode + 1)
        assert initial.grid
        modes = initial.extras()
        box = initial.grid
        names = initial.components
    if excite.mode >= len(modes["u"]):
        raise InputError(f"excite.mode counts from 0, and the start has only {len(modes['u'])} modes")
    change = resample(excite.change(modes["u"], modes["v"]), grid.layout.resized(box.points), box, grid)
    return np.asarray(psi + fitted(hamiltonian, change, "the mode", names))
