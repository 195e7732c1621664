"""The grid, models and initial state that a case describes. Every function here is collective."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from math import sqrt
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..convolution import Convolution
from ..errors import InputError
from ..grid import Grid
from ..initial import shapes
from ..initial.resample import resample
from ..model import Model, State
from ..model.terms import OPTIONAL_TERMS
from ..parallel.world import Comm, agreed
from ..solvers.guess import guess
from ..solvers.minimiser import largest
from ..solvers.splitting import check_scheme
from ..storage.state_file import Stored, read_state
from .reading import stored_case
from .schema import Case, Changes
from .values import Scope


@dataclass
class Models:
    """The equation of each stage that the case has."""

    ground_state: Model | None
    dynamics: Model | None

    @property
    def first(self) -> Model:
        model = self.ground_state or self.dynamics
        assert model
        return model


def make_grid(case: Case, comm: Comm) -> Grid:
    return Grid(case.grid.half_width, case.grid.points, comm, case.grid.process_grid)


def make_models(case: Case, grid: Grid) -> Models:
    scope = Scope(case.parameters, grid.dimension)
    arguments = {key: getattr(case.model, key) for key in ("potential", *OPTIONAL_TERMS)}
    convolution = None
    if section := case.interaction:
        convolution = Convolution(grid, section.make_kernel(), section.method, section.tolerance)
        arguments["beta"] = section.beta

    def model(section: str, values: dict[str, Any]) -> Model:
        with _naming(section):
            return Model(grid, interaction=convolution, **{k: _input(scope, k, v) for k, v in values.items()})

    models = Models(model("model", arguments) if case.ground_state else None, None)
    if dynamics := case.dynamics:
        keys = ("potential", "beta", "absorber", *OPTIONAL_TERMS)
        changes = {key: value for key in keys if (value := getattr(dynamics, key)) is not None}
        models.dynamics = model("dynamics" if changes else "model", arguments | changes)
        with _naming("dynamics"):
            check_scheme(models.dynamics, dynamics.scheme, dynamics.dt)
    return models


def trap_model(case: Case, grid: Grid) -> Model:
    """The potential and the contact term of [model], before [dynamics] replaces them."""
    scope = Scope(case.parameters, grid.dimension)
    return Model(grid, **{key: _input(scope, key, getattr(case.model, key)) for key in ("potential", "contact")})


@contextmanager
def _naming(section: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"in [{section}]: {error}") from None


def _input(scope: Scope, key: str, value: float | str) -> Any:
    """A key's value in the form that Model takes."""
    if not isinstance(value, str):
        return value
    if key in ("potential", "absorber"):
        formula = scope.formula(value, space=True, time=True)
        return formula if "t" in formula.variables else _of_space(formula)
    return scope.formula(value, time=True).bind(())


def _of_space(formula: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *coordinates: formula(*coordinates)


def initial_state(case: Case, model: Model) -> State:
    """What [initial] describes. Before a ground state it is the guess."""
    grid, initial = model.grid, case.initial
    mass = case.ground_state.mass if case.ground_state else None
    with _naming("initial"):
        if initial and initial.restart:
            return _restart(case, model, read_state(Path(initial.file or ""), grid))
        if initial is None or not initial.has_source:
            psi = guess(model, mass or 1.0)
        elif initial.file is not None:
            psi = _read(Path(initial.file), grid)
        elif initial.psi is not None:
            scope = Scope(case.parameters, grid.dimension)
            formula = scope.formula(str(initial.psi), space=True, time=True)
            psi = grid.sample(formula, "psi", complex)
        else:
            psi = shapes.thomas_fermi(trap_model(case, grid), mass or initial.mass or 1.0)
        psi = changed(model, psi, initial) if initial else psi
        shapes.mass_of(grid, psi)
    return model.state(psi)


def changed(model: Model, psi: Array, changes: Changes) -> Array:
    """Copies are summed as they are. Vortices and noise keep the mass. It may reuse `psi`."""
    grid, zero = model.grid, [0.0] * model.grid.dimension
    psi = psi.astype(complex, copy=False)
    if changes.copies:
        original, psi = psi, np.zeros_like(psi)
        for copy in changes.copies:
            psi += shapes.moved_copy(grid, original, copy.shift or zero, copy.velocity or zero, copy.phase)
    mass = changes.mass or shapes.mass_of(grid, psi)
    if changes.vortices:
        contact = model.coefficient("contact")
        healing_length = 1 / (sqrt(contact) * largest(grid, psi)) if contact > 0 else 0.0
        for vortex in changes.vortices:
            core = vortex.core or max(healing_length, 3 * max(grid.spacing[:2]))
            shapes.imprint_vortex(grid, psi, vortex.position, vortex.charge, core)
    if changes.noise:
        shapes.add_noise(grid, psi, changes.noise, (changes.seed or 0) % 2**64)
    return shapes.normalise(grid, psi, mass) if changes.mass or changes.vortices or changes.noise else psi


def _read(path: Path, grid: Grid) -> Array:
    if path.suffix.lower() != ".npy":
        stored = read_state(path, grid)
        return resample(stored.state.psi, stored.layout, stored.header.half_width, grid)
    with agreed(grid.comm):
        whole = open_array(path, grid.points)
    return grid.sample(whole, str(path), complex)


def open_array(path: Path, points: Sequence[int]) -> Array:
    """A .npy file, mapped and not read. Not collective."""
    try:
        whole = np.load(path, mmap_mode="r", allow_pickle=False)
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"cannot read {path} as an array: {getattr(error, 'strerror', None) or error}") from None
    if not isinstance(whole, np.ndarray) or whole.shape != tuple(points):
        raise InputError(f"{path} has the shape {getattr(whole, 'shape', None)}, but the grid has {tuple(points)}")
    return whole


def _restart(case: Case, model: Model, stored: Stored) -> State:
    """The stored state at its own time, with its stored potential if that is still the right one."""
    grid, header = model.grid, stored.header
    earlier = stored_case(header.case, stored.path).interaction
    same_kernel = (earlier and earlier.model_dump(exclude={"beta"})) == (
        case.interaction and case.interaction.model_dump(exclude={"beta"})
    )
    if same_kernel and (header.half_width, header.points) == (grid.half_width, grid.points):
        return stored.state
    psi = resample(stored.state.psi, stored.layout, header.half_width, grid)
    shapes.mass_of(grid, psi)
    return model.state(psi, header.time, header.step)
