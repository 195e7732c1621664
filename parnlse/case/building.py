"""From a case to the objects that a Python user would build. Every function here is collective."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..convolution import Convolution
from ..errors import InputError
from ..formulas.units import has_length
from ..grid import Grid
from ..initial import shapes
from ..initial.changes import changed
from ..initial.resample import require_same_units, resample
from ..model import Model, State
from ..model.observables import require_room_for
from ..model.terms import OPTIONAL_TERMS
from ..parallel.world import Comm, on_root
from ..runner.resuming import state_of
from ..solvers import Dynamics, Problem
from ..solvers.ground import Sphere, guess
from ..storage.array_files import is_state_file
from ..storage.state_file import Stored, read_state
from .fields import Fields, read_block
from .laboratory import make_atoms
from .reading import is_a_case, stored_case
from .request import restarts_dynamics, start_time
from .schema import Case
from .values import lower_keys


@dataclass
class Models:
    """The equation of each stage that the case has."""

    stationary: Model | None  # of the ground state and its modes
    dynamics: Model | None
    section_of_dynamics: str = "model"  # where the terms of the dynamics were last written

    @property
    def first(self) -> Model:
        model = self.stationary or self.dynamics
        assert model
        return model


def make_grid(case: Case, comm: Comm) -> Grid:
    return Grid(
        case.grid.half_width,
        case.grid.points,
        comm,
        case.grid.process_grid,
        boundary=case.grid.kinds,
        units=case.scope.units,
    )


def make_problem(case: Case, grid: Grid) -> Problem:
    """It refuses all faults of the case but those of its start."""
    fields = Fields(case.fields, grid)
    fields.check()
    models = make_models(case, grid, fields)
    problem = Problem(partial(initial_state, case, models.first, fields))
    if case.ground_state:
        problem.search = models.first, case.ground_state.settings()
        if not case.has_guess:
            problem.start, problem.seed = None, case.initial.build().key if case.initial else 0
    if case.excitations:
        problem.excitations = models.first, case.excitations.settings()
    if (section := case.dynamics) and models.dynamics:
        is_changed = section.start and not on_root(grid.comm, lambda: restarts_dynamics(case))
        start = section.start.build() if section.start and is_changed else None
        snapshots = case.output.snapshot_every
        landings = list(filter(None, [snapshots])), case.output.diagnostics_every, snapshots
        problem.dynamics = Dynamics(
            models.dynamics, section.t_end, section.dt, section.scheme, start, section.tolerance, *landings
        )
        if (time := on_root(grid.comm, lambda: start_time(case))) is not None:
            with _naming(models.section_of_dynamics):
                problem.dynamics.model.check(time)
            with _naming("dynamics"):
                problem.dynamics.check(time)
    formulas = {name: fields.of(case.scope.observable(text)) for name, text in (case.output.observables or {}).items()}
    problem.observables = {name: formula.integral for name, formula in formulas.items()}
    for name, formula in formulas.items():
        if f"{name}_imag" in formulas:
            ones = State(np.ones(models.first.shape, complex), np.empty(0), components=models.first.components.names)
            require_room_for(name, formula.integral(ones), formulas)
    return problem


def make_models(case: Case, grid: Grid, fields: Fields) -> Models:
    arguments = {key: getattr(case.model, key) for key in ("potential", *OPTIONAL_TERMS)}
    convolution = None
    if section := case.interaction:
        convolution = Convolution(grid, section.make_kernel(case.scope), section.method, section.tolerance)
        arguments["beta"] = section.beta

    def model(section: str, values: dict[str, Any]) -> Model:
        with _naming(section):
            return Model(grid, interaction=convolution, **_arguments(case, grid, fields, values))

    models = Models(model("model", arguments) if case.ground_state or case.excitations else None, None)
    if models.stationary:
        with _naming("model"):
            models.stationary.check(0.0)
    if case.ground_state:
        with _naming("ground_state"):
            Sphere(models.first, case.ground_state.mass)
    if dynamics := case.dynamics:
        keys = ("potential", "beta", "absorber", "loss", "scattering_length", "trap", *OPTIONAL_TERMS)
        changes = {key: value for key in keys if (value := getattr(dynamics, key)) is not None}
        models.section_of_dynamics = "dynamics" if changes else "model"
        models.dynamics = model(models.section_of_dynamics, arguments | changes)
    return models


def trap_model(case: Case, grid: Grid, fields: Fields) -> Model:
    """The potential and the contact term of [model], before [dynamics] replaces them."""
    arguments = _arguments(case, grid, fields, {key: getattr(case.model, key) for key in ("potential", "contact")})
    model = Model(grid, **arguments)
    model.check(0.0)
    return model


def _arguments(case: Case, grid: Grid, fields: Fields, values: dict[str, Any]) -> dict[str, Any]:
    """Those of Model, but for the convolution."""
    changes = {key: values.get(key) for key in ("scattering_length", "trap")}
    arguments = {key: _input(case, fields, key, value) for key, value in values.items() if key not in changes}
    if case.atoms:
        atoms = make_atoms(case.atoms, case.scope, **changes)
        derived = atoms.arguments(grid, arguments["potential"])
        arguments |= {key: value for key, value in derived.items() if key != "beta"}
        if (loss := arguments.get("loss")) and _counts_atoms(case):
            arguments["loss"] = atoms.loss_of_psi(loss)
    species = {"components": case.model.components, "particle_mass": case.model.particle_mass}
    species["charge"] = case.interaction and case.interaction.charge
    return arguments | {key: value for key, value in species.items() if value is not None}


def _counts_atoms(case: Case) -> bool:
    """Whether the loss is a quantity with a length in it, and so goes with the density of atoms."""
    text = lower_keys(lower_keys(case._source)["dynamics"])["loss"]
    return isinstance(text, str) and has_length(case.scope.formula(text, time=True))


@contextmanager
def _naming(section: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"in [{section}]: {error}") from None


def _input(case: Case, fields: Fields, key: str, value: Any) -> Any:
    """A key's value in the form that Model takes."""
    if isinstance(value, list):
        return [_input(case, fields, key, entry) for entry in value]
    if not isinstance(value, str):
        return value
    if key in ("potential", "absorber", "psi"):
        formula = fields.of(case.scope.formula(value, space=True, time=True))
        return formula if formula.varies and key != "psi" else formula.at_start
    of_time = case.scope.formula(value, time=True)
    return of_time.bind(()) if of_time.variables else of_time()


def initial_state(case: Case, model: Model, fields: Fields) -> State:
    """What [initial] describes. Before a ground state it is the guess."""
    grid, initial = model.grid, case.initial
    sphere = Sphere(model, case.ground_state.mass) if case.ground_state else None
    with _naming("initial"):
        if initial and initial.restart:
            return _restart(case, model, read_state(Path(initial.file or ""), grid))
        if initial is None or not initial.has_source:
            assert sphere
            psi = guess(model, sphere)
        elif initial.file is not None:
            psi = _read(initial.file, model)
        elif initial.psi is not None:
            psi = model.sample(_input(case, fields, "psi", initial.psi), "psi")
        else:
            psi = shapes.thomas_fermi(trap_model(case, grid, fields), profile_masses(case))
        psi = changed(model, psi, initial.build()) if initial else psi
        if sphere:  # an empty component is refused before anything is written
            sphere.rescale(model.clear_walls(psi))
    return model.state(psi)


def profile_masses(case: Case) -> list[float]:
    """For each component. They share a single number equally."""
    count = len(case.scope.components) or 1
    mass = (case.ground_state and case.ground_state.mass) or (case.initial and case.initial.mass) or [1.0] * count
    return list(mass) if isinstance(mass, list) else [mass / count] * count


def _read(source: str, model: Model) -> Array:
    grid = model.grid
    if not on_root(grid.comm, lambda: is_state_file(source)):
        return model.sample(read_block(source, grid, len(model.components.names)), source)
    stored = read_state(Path(source), grid)
    require_same_units(stored.header.units, grid, source)
    return shapes.fitted(
        model, resample(stored.psi, stored.layout, stored.header, grid), source, stored.header.components
    )


def _restart(case: Case, model: Model, stored: Stored) -> State:
    """The stored state at its own time, with its stored potential if that is still the right one."""
    grid, header = model.grid, stored.header
    require_same_units(header.units, grid, stored.path, header.time)
    same_kernel = is_a_case(header.case) and _kernel(stored_case(header.case, stored.path)) == _kernel(case)
    own = (grid.half_width, grid.points, grid.boundary, model.components.names)
    if same_kernel and (header.half_width, header.points, header.boundary, header.components) == own:
        return state_of(stored, grid)
    psi = shapes.fitted(model, resample(stored.psi, stored.layout, header, grid), stored.path, header.components)
    shapes.mass_of(grid, psi)
    return model.state(psi, header.time, header.step)


def _kernel(case: Case) -> object:
    section = case.interaction
    return section and (section.model_dump(exclude={"beta"}), section.profile and case.parameters)
