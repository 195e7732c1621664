"""Find a case's faults without allocating a large grid. This module is for one rank only."""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil, pi, prod
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array, along
from ..box import axis_points
from ..errors import InputError
from ..field_checks import require_finite
from ..files.arrays.array_files import is_state_file, opened_array
from ..files.states.header import read_header
from ..formulas.display import time_text
from ..grid import Grid
from ..hamiltonian.health import EDGE_DENSITY
from ..model.field_formulas import state_arrays
from ..numerics.convolution import boundary_for
from ..numerics.parallel.world import ALONE
from ..operators import Space
from ..runner import Run
from ..runner.origins import ThomasFermi
from ..runner.run import naming
from ..solvers import DynamicsTask
from ..solvers.dynamics.schemes import SCHEMES
from ..solvers.dynamics.stability import Cloud, instability
from ..terms import TERMS, Takes
from .building import describe, make_space
from .kernel_tables import kernel_tables
from .reading import override
from .schema import Case
from .validation import validate
from .writing import as_tables, as_values, on_the_grid

# Formulas are tried on about this many of the grid's points.
SAMPLE_POINTS = 2**18
# Up to so many points, the run is simply set up. The second is for the first of the grids that a run chooses.
SMALL_GRID = 2**16
FIRST_GRID = 2**19


def check_case(case: Case, run: Run) -> list[str]:
    """Raise what the case's run would raise before its first step, and return its warnings."""
    warnings = list(run.warnings().values())
    if prod(run.box.points) <= SMALL_GRID or (run.box.choice and prod(run.box.points) <= FIRST_GRID):
        _set_up(case, replace(run, box=replace(run.box, process_grid=None)))
        if run.box.choice:
            return warnings
        samples = _sample_formulas(case, run.start.time or 0.0)
    else:
        if run.box.choice:
            case = on_the_grid(case, run.box)
        _check_start_file(case)
        samples = _sample_formulas(case, run.start.time or 0.0)
        _set_up_in_miniature(case, samples)
    if "initial.psi" in samples and not case.ground_state:
        moduli = [np.abs(part) for part in samples["initial.psi"] if part.any()]
        found = [text for modulus in moduli for text in _edge_warning(modulus, case)]
        if not moduli:
            warnings.append("initial.psi is zero on every point that was tried")
        elif found:
            warnings.append(found[0])
    if "stability" not in case.output.ignore:
        warning = _instability_warning(case, run, samples)
        if warning:
            warnings.append(warning)
    return warnings


def _instability_warning(case: Case, run: Run, samples: dict[str, Array]) -> str:
    """Return the warning about a given step, if any, for the mass that the case is likely to have."""
    task = run.tasks[-1]
    start = run.start.time or 0.0
    if not (isinstance(task, DynamicsTask) and task.stepping.dt and task.stepping.scheme):
        return ""
    if any(term.is_kinetic for term in task.equation.terms):  # its largest energy is known only on the grid
        return ""
    mass = 1.0
    if run.masses:
        mass = float(np.sum([*run.masses.values()][-1]))
    elif "initial.psi" in samples and not (case.ground_state or case.atoms):
        mass = float(np.sum([np.mean(np.abs(part) ** 2) for part in samples["initial.psi"]]))
        mass *= prod(2 * width for width in run.box.half_width)
    largest = sum((pi / h) ** 2 for h in run.box.spacing) / 2 / min(task.equation.components.particle_masses)
    cloud = Cloud.of_mass(task.equation, run.box, start, mass or 1.0)
    stepping = task.stepping
    return instability(SCHEMES[task.stepping.scheme], task.stepping.dt, largest, cloud, stepping.t_end - start)


def _set_up(case: Case, run: Run) -> None:
    calculation = run.on(make_space(case, run, ALONE))
    calculation.begin()
    task, hamiltonian = calculation.tasks[0]
    if isinstance(task, DynamicsTask):
        task.first_state(
            calculation.position.grids, calculation.on_the_present_grid(hamiltonian), calculation.position.take_state()
        )


def _set_up_in_miniature(case: Case, samples: dict[str, Array]) -> None:
    """Find the faults that do not depend on the fields, such as a scheme that cannot take an absorber.

    Each field is replaced by its least value if that is negative, and else by its largest. In other formulas, an array
    is replaced by its value at one point.
    """
    points = case.grid.box().points
    small: dict[str, Any] = {"grid.points": [2 + n % 2 for n in points], "grid.process_grid": None}
    small |= {"fields": None, "output.observables": None}
    small |= {f"model.{key}": None for key in _field_keys()}
    for key, values in samples.items():
        small[key] = float(values.real.min() if values.real.min() < 0 else values.real.max())
    if case.excitations:
        small |= {"excitations.modes": 1, "excitations.wavevectors": None, "dynamics.start.excite": None}
    tables = override(as_tables(case), small)
    middle = [np.array([n // 2]) for n in points]
    for name, source in case.fields.items():
        value = _sample_of(source, case, middle).item()
        tables.setdefault("parameters", {})[name] = (
            f"{value.real!r} + {value.imag!r}j + 0 * t" if value.imag else value.real
        )
    miniature = validate(tables)
    run = describe(miniature, ALONE)
    calculation = run.on(Space(Grid.of(run.box, ALONE)))
    if isinstance(run.start.source, ThomasFermi):
        with naming("initial"):
            run.start.source.psi(calculation.tasks[0][1])


def _field_keys() -> list[str]:
    return [key for key, term in TERMS.items() if term.takes is Takes.FIELD_FOR_EACH]


def _check_start_file(case: Case) -> None:
    if not (case.initial and case.initial.file):
        return
    source = case.initial.file
    if is_state_file(source):
        header = read_header(Path(source))
        count = len(case.scope.components) or 1
        header.require_dimension(case.scope.dimension, Path(source))
        if len(header.components) not in (0, 1, count):
            raise InputError(f"{source} has {len(header.components)} components, but the model has {count}")
    else:
        with opened_array(source, case.grid.box().axes, len(case.scope.components)) as array:
            array.require_fit(case.scope.units.length if case.scope.units else None)


def _sample_formulas(case: Case, start: float) -> dict[str, Array]:
    """Return the values of each field's formulas on a sample of the grid, by key. They must be finite."""
    box = case.grid.box()
    count = round(SAMPLE_POINTS ** (1 / box.dimension))
    coordinates = []
    chosen = []
    for axis, (width, n) in enumerate(zip(box.half_width, box.points, strict=True)):
        # The faces and the middle are where formulas most often fail.
        indices = np.union1d(np.arange(0, n, ceil(n / count)), [n // 2, n - 1])
        chosen.append(indices)
        coordinates.append(along(axis_points(width, n, indices), axis, box.dimension))

    scope = case.scope
    tables = as_values(case)
    arrays = {name: _sample_of(source, case, chosen) for name, source in case.fields.items()}
    for text in (case.output.observables or {}).values():
        formula = scope.observable(text)
        parts = [np.array(1j)] * (len(scope.components) or 1)
        formula.bind(coordinates, arrays | state_arrays(parts, scope.components, formula.variables))(0.0)

    if case.ground_state or case.excitations or (case.initial and case.initial.profile):
        times = {f"model.{key}": 0.0 for key in _field_keys()}
    else:
        times = {f"model.{key}": start for key in _field_keys() if key not in tables["dynamics"]}
    times |= {f"dynamics.{key}": start for key in _field_keys()}
    times["initial.psi"] = 0.0 if case.ground_state or case.excitations else start
    samples = {}
    shape = [x.size for x in coordinates]
    for key, time in times.items():
        section, _, name = key.partition(".")
        value = tables.get(section, {}).get(name)
        if value is None:
            continue
        entries = value if isinstance(value, list) else [value]
        formulas = [scope.formula(str(entry), space=True, time=True) for entry in entries]
        if name == "psi":
            formulas = [scope.start(str(entry), 1.0) for entry in entries]
        samples[key] = np.array([np.broadcast_to(each.bind(coordinates, arrays)(time), shape) for each in formulas])
        for formula, part in zip(formulas, samples[key], strict=True):
            moment = f" at t = {time_text(time)}" if "t" in formula.variables and name != "psi" else ""
            require_finite(part, f"in [{section}]: {name}{moment}", coordinates, real=name != "psi")
    return samples


def _sample_of(source: str, case: Case, indices: Sequence[Array]) -> Array:
    with opened_array(source, case.grid.box().axes) as array:
        array.require_fit(case.scope.units.length if case.scope.units else None)
        if len(indices) == 1:
            return array.read((slice(None),))[indices[0]] * 1.0
        within_a_plane = np.ix_(*indices[1:])
        return np.stack([array.read((slice(i, i + 1),))[0][within_a_plane] for i in indices[0]]) * 1.0


def _edge_warning(modulus: Array, case: Case) -> list[str]:
    tables = kernel_tables(case, in_dynamics=True)
    kinds = boundary_for(case.grid.kinds, tables[0].method if tables else "")
    free_axes = [axis for axis, kind in enumerate(kinds) if kind == "free"]
    at_the_faces = max((np.take(modulus, [0, -1], axis).max() for axis in free_axes), default=0)
    share = (at_the_faces / modulus.max()) ** 2
    if share > EDGE_DENSITY:
        return [f"initial.psi has {share:.1e} of its peak density at the edge of the box: increase grid.half_width"]
    return []
