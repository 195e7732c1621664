"""Finding a case's faults without allocating a large grid. For one rank only."""

from collections.abc import Sequence
from math import ceil, pi, prod
from pathlib import Path

import numpy as np

from ..arrays import Array, along
from ..convolution import boundary_for
from ..errors import InputError
from ..grid import axis_points, require_finite
from ..initial.shapes import thomas_fermi
from ..model.health import EDGE_DENSITY
from ..parallel.world import ALONE
from ..solvers import Dynamics
from ..solvers.splitting import has_short_range, instability
from ..storage.array_files import is_state_file, opened_array
from ..storage.header import read_header
from .building import make_grid, make_problem, profile_masses, trap_model
from .fields import Fields, state_arrays
from .reading import as_tables, as_values, override, validate
from .request import start_time
from .schema import Case

# Formulas are tried on about this many of the grid's points.
SAMPLE_POINTS = 2**18
# Up to so many points, the run is simply set up.
SMALL_GRID = 2**16


def check_case(case: Case) -> list[str]:
    """Raise what a run would raise before its first step. Returns warnings."""
    if prod(case.grid.points) <= SMALL_GRID:
        dynamics, samples = _set_up(case), _sample_formulas(case)
    else:
        _check_start_file(case)
        samples = _sample_formulas(case)
        dynamics = _set_up_in_miniature(case, samples.get("dynamics.absorber"))
    warnings = []
    if "initial.psi" in samples and not case.ground_state:
        moduli = [np.abs(part) for part in samples["initial.psi"] if part.any()] or [
            np.zeros([1] * case.scope.dimension)
        ]
        warnings += [text for modulus in moduli for text in _edge_warning(modulus, case)][:1]
    if dynamics and dynamics.dt and has_short_range(dynamics.model) and "stability" not in case.output.ignore:
        largest = sum((pi / h) ** 2 for h in case.grid.spacing) / 2 / min(dynamics.model.components.particle_masses)
        warnings += filter(None, [instability(dynamics.dt, largest)])
    return warnings


def _set_up(case: Case) -> Dynamics | None:
    if case.grid.process_grid:
        case = validate(override(as_tables(case), {"grid.process_grid": None}))
    problem = make_problem(case, make_grid(case, ALONE))
    problem.begin()
    state, dynamics = problem.state, problem.dynamics
    if state and dynamics and dynamics.start and not (problem.search or problem.excitations):
        dynamics.changed(state.psi, state.time, state.step)
    return dynamics


def _set_up_in_miniature(case: Case, absorber: Array | None) -> Dynamics | None:
    """For the faults that do not depend on the fields, such as a scheme that cannot take an absorber."""
    small: dict[str, float | None] = {"grid.points": 2, "grid.process_grid": None, "model.potential": 0}
    small |= {"fields": None, "output.observables": None}
    if case.initial and case.initial.psi is not None:
        small["initial.psi"] = 1
    if case.excitations:
        small |= {"excitations.modes": 1, "dynamics.start.excite": None}
    if case.dynamics:
        small["dynamics.potential"] = None
    if absorber is not None:
        small["dynamics.absorber"] = float(absorber.real.min() if absorber.real.min() < 0 else absorber.real.max())
    miniature = validate(override(as_tables(case), small))
    grid = make_grid(miniature, ALONE)
    dynamics = make_problem(miniature, grid).dynamics
    if case.initial and case.initial.profile:
        thomas_fermi(trap_model(miniature, grid, Fields({}, grid)), profile_masses(case))
    return dynamics


def _check_start_file(case: Case) -> None:
    if not (case.initial and case.initial.file):
        return
    if is_state_file(source := case.initial.file):
        header, count = read_header(Path(source)), len(case.scope.components) or 1
        header.require_dimension(len(case.grid.points), Path(source))
        if len(header.components) not in (0, 1, count):
            raise InputError(f"{source} has {len(header.components)} components, but the model has {count}")
    else:
        with opened_array(source, case.grid.axes, len(case.scope.components)) as array:
            array.require_unit(case.scope.units.length if case.scope.units else None)


def _sample_formulas(case: Case) -> dict[str, Array]:
    """The values of each field's formulas on a sample of the grid, by key. They must be finite."""
    count = round(SAMPLE_POINTS ** (1 / len(case.grid.points)))
    coordinates, chosen = [], []
    for axis, (width, n) in enumerate(zip(case.grid.half_width, case.grid.points, strict=True)):
        # The faces and the middle are where formulas most often fail.
        indices = np.union1d(np.arange(0, n, ceil(n / count)), [n // 2, n - 1])
        chosen.append(indices)
        coordinates.append(along(axis_points(width, n, indices), axis, len(case.grid.points)))

    scope, tables, start = case.scope, as_values(case), start_time(case) or 0.0
    arrays = {name: _sample_of(source, case, chosen) for name, source in case.fields.items()}
    for text in (case.output.observables or {}).values():
        formula, parts = scope.observable(text), [np.array(1j)] * (len(scope.components) or 1)
        formula.bind(coordinates, arrays | state_arrays(parts, scope.components, formula.variables))(0.0)

    times = {"dynamics.potential": start, "dynamics.absorber": start, "initial.psi": 0.0}
    if case.ground_state or case.excitations or (case.initial and case.initial.profile):
        times = {"model.potential": 0.0} | times
    elif "potential" not in tables["dynamics"]:
        times = {"model.potential": start} | times
    samples, shape = {}, [x.size for x in coordinates]
    for key, time in times.items():
        section, _, name = key.partition(".")
        if (value := tables.get(section, {}).get(name)) is None:
            continue
        entries = value if isinstance(value, list) else [value]
        formulas = [scope.formula(str(entry), space=True, time=True) for entry in entries]
        samples[key] = np.array([np.broadcast_to(each.bind(coordinates, arrays)(time), shape) for each in formulas])
        for formula, part in zip(formulas, samples[key], strict=True):
            moment = f" at t = {time:g}" if "t" in formula.variables and name != "psi" else ""
            require_finite(part, f"in [{section}]: {name}{moment}", coordinates, real=name != "psi")
    return samples


def _sample_of(source: str, case: Case, indices: Sequence[Array]) -> Array:
    with opened_array(source, case.grid.axes) as array:
        array.require_unit(case.scope.units.length if case.scope.units else None)
        if len(indices) == 1:
            return array.read((slice(None),))[indices[0]] * 1.0
        return np.stack([array.read((slice(i, i + 1),))[0][np.ix_(*indices[1:])] for i in indices[0]]) * 1.0


def _edge_warning(modulus: Array, case: Case) -> list[str]:
    kinds = boundary_for(case.grid.kinds, case.interaction.method if case.interaction else "")
    faces = max((np.take(modulus, [0, -1], axis).max() for axis, kind in enumerate(kinds) if kind == "free"), default=0)
    if modulus.max() == 0:
        return ["initial.psi is zero on every point that was tried"]
    if (share := (faces / modulus.max()) ** 2) > EDGE_DENSITY:
        return [f"initial.psi has {share:.1e} of its peak density at the edge of the box: increase grid.half_width"]
    return []
