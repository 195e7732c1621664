"""pn.ground_state, pn.excitations and pn.evolve. They build the same description of a run as a case does."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..case.request import PathLike
from ..case.schema import ChangesSection, StartSection
from ..errors import InputError
from ..grid import Grid
from ..hamiltonian.observables import UsersObservables
from ..initial.changes import Excite
from ..initial.resample import resample
from ..initial.shapes import fitted, mass_of
from ..model import Excitations, GroundState, Model, State
from ..runner import Run
from ..runner.fingerprints import plain_sums
from ..runner.starts import Guess, Loaded, Origin, Start, StateFile
from ..solvers import DynamicsTask, GroundStateTask, ModesTask
from ..solvers.clock import Steps
from ..solvers.excitations import ModeSettings
from ..solvers.ground import Settings
from ..solvers.schemes import GENERAL_SCHEME, SCHEMES, default_scheme
from ..solvers.stepping import Stepping
from ..storage.frames import ModesFrame
from ..storage.header import Header
from .call import Call, Destination
from .description import describe_dynamics, describe_excitations, describe_search
from .starts import Initial, moment_of, source_of

# With no table to fill, the health checks come after this many stages. They then cost a few percent at most.
STAGES_BETWEEN_CHECKS = 60
STEPS_BETWEEN_ROWS = 10


def ground_state(
    model: Model,
    initial: Initial | None = None,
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
    call, hamiltonian = Call(model, keys), model.hamiltonian
    settings = Settings(call.mass(mass), method, tolerance, max_iterations, dt, starts)
    changes, output = call.changes_and_output(keys, ChangesSection)
    destination = Destination.of(out, wall_time, overwrite, output, initial)
    source = None if initial is None else _source(initial, model)
    if source is None and changes and changes.shape:
        source = Guess(settings.mass)
    seed = changes.key if changes else 0
    task = GroundStateTask(hamiltonian.equation, settings, seed, source is not None, "edge" in output.ignore)
    run = call.describe(Start(source, changes), task, replace(output, callback=callback), observables)
    guess = None
    if initial is not None:
        run = _from(run, guess := Loaded(partial(call.load, run)))
    if destination:
        description = describe_search(hamiltonian, task, guess.look() if guess else None, changes, destination.folder)
    result = call.perform(run, description, destination) if destination else call.solve(run)
    assert isinstance(result, GroundState)
    return result


def excitations(
    model: Model,
    state: Initial,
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
    call, hamiltonian = Call(model, keys), model.hamiltonian
    settings.require_room(model.grid.points, hamiltonian.components.count)
    task, output = ModesTask(hamiltonian.equation, settings), call.output(keys)
    destination = Destination.of(out, wall_time, overwrite, output, state)
    run = call.describe(Start(_source(state, model)), task, output)
    run = _from(run, start := Loaded(partial(call.load, run)))
    if destination:
        result = call.perform(
            run, describe_excitations(hamiltonian, task, start.look(), destination.folder), destination
        )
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
    breaks: Sequence[float] = (),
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

    Without `dt`, the step follows `tolerance`, the relative error of ψ at the end, which is 1e-6 by default. It
    lands on the `breaks`, which are needed only for pulses too short for a scan of the model's functions to find.
    `initial` is left as it is. `callback` gets the measured state on all ranks: at the start, after `every` units of
    time (by default after each step), and at the end. With `out` it writes a run's folder, and the same call resumes
    or extends it. `keys` are those of a case's [output] and [dynamics.start]. It raises Stopped if it is stopped
    early.
    """
    call, hamiltonian, number = Call(model, keys), model.hamiltonian, model.grid.number
    t_end, every = float(number(t_end, "t_end")), number(every, "every")
    dt = None if dt is None else float(number(dt, "dt"))
    time, step = moment_of(initial, number(t_start, "t_start"), model.grid)
    if every is not None and not every > 0:
        raise InputError(f"every must be positive, not {every}")
    changes, output = call.changes_and_output(keys, StartSection)
    destination = Destination.of(out, wall_time, overwrite, output, initial)

    landings = list(filter(None, (output.snapshot_every, every if callback else None)))
    if dt is not None:
        scheme = scheme or default_scheme(is_damped=not hamiltonian.equation.is_conservative)
    times = [float(number(time, "breaks")) for time in np.array(breaks, object).ravel()]
    stepping = Stepping(t_end, dt, scheme or None, tolerance, landings, output.diagnostics_every, times)
    excite = changes.excite if changes else None
    task = DynamicsTask(
        hamiltonian.equation, stepping, changes and replace(changes, excite=None), output.snapshot_every
    )
    if task.ends_before(time, step):
        raise InputError(f"t_end = {t_end} is not after the start, t = {time}")
    # An array with a later time may be the end of an earlier call, and a function is not.
    origin = Start(_source(initial, model), None, time, step, is_a_beginning=callable(initial))
    run = call.describe(origin, task, output, observables)
    steps = STEPS_BETWEEN_ROWS
    if not destination:
        steps = max(steps, STAGES_BETWEEN_CHECKS // SCHEMES[scheme or GENERAL_SCHEME].stages)
    checks = output.diagnostics_every or (float(f"{steps * dt:.15g}") if dt else Steps(steps))
    output = replace(output, diagnostics_every=checks, callback=callback, callback_every=every or dt or Steps(1))

    psi, unexcited = call.load(run), None
    mass_of(model.grid, psi)
    if destination and excite and not isinstance(initial, Excitations | ModesFrame):
        unexcited = {"sums": plain_sums(model.grid, psi), "mode": excite.mode, "amplitude": excite.amplitude}
    start = Loaded(partial(_excited, model, initial, psi, excite))
    del psi  # the run frees it when it can
    run = _from(replace(run, output=output), start)
    if not destination:
        return call.solve(run)
    folder = destination.folder
    description = describe_dynamics(hamiltonian, task, start, time, initial, unexcited, folder, overwrite=overwrite)
    return call.perform(run, description, destination)


def _source(initial: Initial, model: Model) -> Origin:
    return source_of(initial, model.grid, has_components=bool(model.hamiltonian.components.names))


def _from(run: Run, source: Origin) -> Run:
    return replace(run, start=replace(run.start, source=source))


def _excited(model: Model, initial: Initial, psi: Array, excite: Excite | None) -> Array:
    """The modes are the start's own, if it has some."""
    if excite is None:
        return psi
    box: Header | Grid
    if isinstance(initial, ModesFrame):
        stored = StateFile(initial.path, model.grid.comm, initial).read(model.grid)
        modes, box, names = stored.modes, stored.header, stored.header.components
    else:
        if not isinstance(initial, Excitations):
            undamped = {term.key: None for term in model.hamiltonian.equation.terms if not term.is_conservative}
            initial = excitations(model.replace(**undamped), psi, excite.mode + 1)
        assert initial.grid
        modes, box, names = initial.extras(), initial.grid, initial.components
    if excite.mode >= len(modes["u"]):
        raise InputError(f"excite.mode counts from 0, and the start has only {len(modes['u'])} modes")
    layout = model.grid.layout.resized(box.points)
    change = resample(excite.change(modes["u"], modes["v"]), layout, box, model.grid)
    return np.asarray(psi + fitted(model.hamiltonian, change, "the mode", names))
