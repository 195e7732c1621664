"""From a case to the description of its run."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..files.arrays.array_files import is_state_file
from ..formulas.constants import ENERGY
from ..formulas.display import shown_in
from ..formulas.per_mass import for_particle_mass, has_part_per_unit_mass
from ..grid import Grid
from ..initial.changes import Changes
from ..initial.resample import require_same_units
from ..model.field_formulas import FieldFormula, UserArrays
from ..model.integrals import integral_between_points
from ..model.keywords import make_equation, mass_of_psi, with_masses_of_copies, with_the_atoms
from ..numerics.parallel.world import Comm, on_root
from ..operators import Space, Wave
from ..operators.inputs import Footprint
from ..operators.space import KernelTables, SingleSpace
from ..runner import Run, legacy
from ..runner.first_state import Start
from ..runner.origins import ArrayFile, Guess, Origin, Sampled, ThomasFermi
from ..runner.record import record_of
from ..runner.resources import require_memory
from ..runner.run import naming
from ..runner.state_origins import StateFile
from ..solvers import DynamicsTask, GroundStateTask, ModesTask, Task
from ..solvers.dynamics.clock import STEPS_BETWEEN_ROWS, Steps
from ..solvers.dynamics.stepping import Stepping
from ..solvers.ground.descent import GroundWave
from ..terms import TERMS, Equation, Takes
from ..terms.contact import Contact
from ..terms.interaction import Interaction
from ..terms.of_densities import DensityFormula
from ..terms.potential import ExternalPotential
from .kernel_tables import KernelKeywords, kernel_tables, scope_of_stage, stationary_time, without_beta
from .laboratory import components_of, counted_keys, gas_of, given_terms, require_a_root_of_a_density
from .schema import Case
from .scope import Scope
from .stage_formulas import formulas_of_terms, require_long_tables
from .start_sections import ChangesSection
from .validation import is_a_case, stored_case


def describe(case: Case, comm: Comm) -> Run:
    """Build the description of a case's run. Collective, since rank 0 looks at the file that the run starts from."""
    with shown_in(case.scope.units):
        return _Builder(case, comm).run()


def make_space(case: Case, run: Run, comm: Comm, tables: KernelTables | None = None) -> Space:
    """Make the run's space. Refuse a grid that is too large, and arrays that do not fit it. Collective."""
    if not (tables and tables.has_served(run.box)):  # else the memory that they keep would count twice
        require_memory(run, comm)
    grid = tables.grid_for(run.box, comm) if tables else Grid.of(run.box, comm)
    UserArrays(case.fields).check(run.box, comm)
    return SingleSpace(grid, tables) if run.is_all_single else Space(grid, tables)


class _Builder:
    def __init__(self, case: Case, comm: Comm) -> None:
        self._case = case
        self._comm = comm
        self._scope = case.scope
        self._box = case.grid.box(case.scope.units)
        self._arrays = UserArrays(case.fields)
        self._kernels = KernelKeywords(case)
        self._particle_masses = components_of(case).particle_masses
        self._t_start = case.dynamics.t_start if case.dynamics else None
        self._has_stationary_tasks = bool(case.ground_state or case.excitations)
        self._footprint: Footprint = {}
        self._masses: dict[str, Any] = {}

    def run(self) -> Run:
        case = self._case
        output = case.output.build()
        with naming("initial"):
            start = self._start()
        tasks = self._stationary_tasks(start)
        sections = {"ground_state": "model", "excitations": "model"}
        if case.dynamics:
            others = ("scattering_length", "trap", "interaction", "direction")
            is_replaced = given_terms(case.dynamics) or any(getattr(case.dynamics, key) for key in others)
            sections["dynamics"] = "dynamics" if is_replaced else "model"
            with naming(sections["dynamics"]):
                tasks.append(self._dynamics(start))
        observables = {name: self._observable(text) for name, text in (case.output.observables or {}).items()}
        output = replace(output, diagnostics_every=output.diagnostics_every or Steps(STEPS_BETWEEN_ROWS))
        run = Run(self._box, start, tasks, output, observables, self._masses, sections, self._footprint)
        run = run.sized(self._comm)
        require_long_tables(case, run.box, start.time)
        return run

    def _observable(self, text: str) -> Callable[[Wave], complex]:
        formula = self._scope.observable(text)
        stationary = formula.with_time_from(stationary_time(self._case))
        if self._box.choice:
            return lambda state: integral_between_points(
                stationary if isinstance(state, GroundWave) else formula, state
            )
        in_dynamics = self._count_footprint(FieldFormula(formula, self._arrays, time=0.0))
        at_rest = FieldFormula(stationary, self._arrays, time=0.0)
        return lambda state: (at_rest if isinstance(state, GroundWave) else in_dynamics).integral(state)

    def _stationary_tasks(self, start: Start) -> list[Task]:
        case = self._case
        tasks = list[Task]()
        if not self._has_stationary_tasks:
            return tasks
        with naming("model"):
            equation = self._equation(in_dynamics=False)
            section = case.ground_state
            if section:
                mass = self._mass("ground_state.mass", section.mass)
                settings = with_the_atoms(replace(section.settings(), mass=mass), self._scope.units)
                seed = case.initial.build().key if case.initial else 0
                has_guess = start.source is not None
                ignores_the_edge = "edge" in case.output.ignore
                tasks.append(GroundStateTask(equation, settings, seed, has_guess, ignores_the_edge))
            if case.excitations:
                tasks.append(ModesTask(equation, case.excitations.settings()))
        return tasks

    def _dynamics(self, start: Start) -> DynamicsTask:
        case = self._case
        section = case.dynamics
        assert section
        equation = replace(self._equation(in_dynamics=True), reservoir=section.reservoir(self._scope))
        seed = section.seed or 0
        file_intervals = case.output.build().file_intervals
        rows = case.output.diagnostics_every
        landings = list(file_intervals.values())
        stepping = Stepping(section.t_end, section.dt, section.scheme, section.tolerance, landings, rows)
        formulas = [each for each in formulas_of_terms(case, in_dynamics=True) if "t" in each.variables]
        stepping = replace(stepping, breaks=section.breaks or (), formulas=formulas, seed=seed)
        stepping = replace(stepping, precision=section.precision or "double")
        changes = None if self._has_begun(start) else self._changes("dynamics.start", section.start)
        if changes:
            changes = replace(changes, seed=(changes.seed or 0) + seed)
        vacuum = section.start.vacuum if section.start else None
        task = DynamicsTask(equation, stepping, changes, file_intervals, vacuum=vacuum)
        if not self._has_stationary_tasks:
            return task
        is_same = _inputs_of_potential(case, in_dynamics=False) == _inputs_of_potential(case, in_dynamics=True)
        return replace(task, t_start=self._t_start, keeps_potential=is_same)

    def _has_begun(self, start: Start) -> bool:
        """Tell whether the run goes on from a state to which [dynamics.start] has been applied already."""
        if not (self._case.initial and self._case.initial.restart and isinstance(start.source, StateFile)):
            return False
        header = start.source.header
        path = start.source.path
        if header is None:  # the file has gone, and only a run that has begun no longer needs it
            return True
        return record_of(header, path).stage == "dynamics"

    def _equation(self, *, in_dynamics: bool) -> Equation:
        case = self._case
        scope = scope_of_stage(case, in_dynamics=in_dynamics)
        section = case.dynamics if in_dynamics else None
        terms = given_terms(case.model) | given_terms(section)
        keywords = {
            key: self._keyword_value(key, value, scope) for key, value in terms.items() if key != Interaction.key
        }
        keywords |= self._kernels(in_dynamics=in_dynamics)
        if case.atoms:
            keywords |= gas_of(case, in_dynamics=in_dynamics).keywords(keywords["potential"], has_rabi="rabi" in terms)
        return make_equation(keywords, self._box.dimension, scope.units)

    def _keyword_value(self, key: str, value: Any, scope: Scope, masses: Sequence[float] = ()) -> Any:
        """Return a term's value as `Model` would take it.

        `masses` are those of the particles that it acts on, by default of all.
        """
        term = TERMS[key]
        masses = masses or self._particle_masses
        if isinstance(value, list):
            # A list of energies has an entry or a row for each component.
            is_for_each = term.dimension == ENERGY and len(value) == len(masses)
            masses_by_entry = [[mass] for mass in masses] if is_for_each else [masses] * len(value)
            return [
                self._keyword_value(key, entry, scope, own) for entry, own in zip(value, masses_by_entry, strict=True)
            ]
        if term.takes.is_of_densities and value:
            return DensityFormula(scope.of_densities(str(value)), partial(FieldFormula, arrays=self._arrays))
        if not isinstance(value, str):
            return value
        if term.takes.is_of_waves:
            return scope.of_waves(value)
        formula = scope.formula(value, space=True, time=True)
        if term.takes is not Takes.FIELD_FOR_EACH and formula.variables <= {"t"}:
            return scope.value(value, key)
        if term.dimension != ENERGY or term.density_power or not has_part_per_unit_mass(formula):
            return FieldFormula(formula, self._arrays)
        fields = {mass: FieldFormula(for_particle_mass(formula, mass), self._arrays) for mass in masses}
        return [fields[mass] for mass in masses] if len(fields) > 1 else fields[masses[0]]

    @property
    def _psi_gives_the_mass(self) -> bool:
        case = self._case
        is_scaled = any(each and each.mass for each in (case.initial, case.dynamics and case.dynamics.start))
        return not (is_scaled or case.ground_state or case.atoms)

    def _psi(self, value: Any) -> Any:
        """Return the start's formulas. One serves several components, unless it depends on their particle masses."""

        def field(entry: Any, mass: float) -> Any:
            if not isinstance(entry, str):
                return entry
            if self._psi_gives_the_mass:
                require_a_root_of_a_density(self._scope.formula(entry, space=True, time=True), self._scope.dimension)
            return FieldFormula(self._scope.start(entry, mass), self._arrays, time=self._t_start or 0.0)

        masses = self._particle_masses
        if isinstance(value, list):
            return list(map(field, value, masses))
        texts = {self._scope.start(value, mass).text for mass in masses} if isinstance(value, str) else ()
        return [field(value, mass) for mass in masses] if len(texts) > 1 else field(value, masses[0])

    def _count_footprint(self, formula: FieldFormula) -> FieldFormula:
        """Add the arrays of a formula that belongs to no term to the run's memory, and return the formula."""
        self._footprint |= formula.footprint(self._box)
        return formula

    def _mass(self, key: str, mass: Any) -> Any:
        """Convert a mass to that of ψ. A plain number is noted, since with atoms it may be a slip."""
        converted = mass_of_psi(mass, components_of(self._case), self._scope.units)
        if mass is not None and converted is mass:
            self._masses[key] = mass
        return converted

    def _changes(self, name: str, section: ChangesSection | None) -> Changes | None:
        if not section:
            return None
        changes = with_masses_of_copies(section.build(), components_of(self._case), self._scope.units)
        return replace(changes, mass=self._mass(f"{name}.mass", section.mass))

    def _start(self) -> Start:
        case = self._case
        initial = case.initial
        time = self._t_start or 0.0
        if initial is None or (case.ground_state and not case.has_guess):
            return Start(time=time)
        if not initial.restart:
            return Start(self._source(), self._changes("initial", initial), time, is_a_beginning=True)
        source = StateFile(Path(initial.file or ""), self._comm)
        header = source.header
        if not header:
            return Start(source, time=None)
        require_same_units(header.units, self._scope.units, source.path, header.time)
        has_a_time = record_of(header, source.path).stage == "dynamics"
        if time and not has_a_time:
            return Start(source, time=time, is_a_beginning=True)
        keeps_potential = False
        if is_a_case(header.case):
            earlier = stored_case(header.case, source.path)
            stored_inputs = _inputs_of_potential(earlier, in_dynamics=has_a_time)
            is_same = stored_inputs == _inputs_of_potential(case, in_dynamics=True)
            keeps_potential = is_same and not (legacy.wrote(header) and counted_keys(earlier))
        return Start(source, None, header.time, header.step, keeps_potential=keeps_potential)

    def _source(self) -> Origin:
        case = self._case
        initial = case.initial
        count = len(self._scope.components)
        assert initial
        file = initial.file
        if file is not None:
            if on_root(self._comm, lambda: is_state_file(file)):
                return StateFile(Path(file), self._comm)
            return ArrayFile(file, self._box, count, self._comm)
        if initial.psi is not None:
            psi = self._psi(initial.psi)
            entries = psi if isinstance(psi, list) else [psi]
            formulas = [self._count_footprint(each) for each in entries if isinstance(each, FieldFormula)]
            return Sampled(psi, "psi", is_complex=any(each.is_complex(self._box.dimension) for each in formulas))
        mass = case.ground_state.mass if case.ground_state else None
        shares = self._scope.units.shares if self._scope.units else None
        if not initial.profile:
            return Guess(mass_of_psi(mass, components_of(case), self._scope.units) or shares)
        count = count or 1
        mass = mass_of_psi(mass or initial.mass, components_of(case), self._scope.units)
        if not mass:
            mass = list(shares or [1.0] * count)
        equation = self._equation(in_dynamics=False)
        terms = tuple(term for term in equation.terms if isinstance(term, ExternalPotential | Contact))
        trap = Equation(equation.components, terms)
        masses = list(mass) if isinstance(mass, list) else [mass / count] * count
        return ThomasFermi(trap, masses)


def _inputs_of_potential(case: Case, *, in_dynamics: bool) -> object:
    """Return all that a state's nonlocal potential depends on."""
    tables = kernel_tables(case, in_dynamics=in_dynamics)
    has_formulas = any(each.profile or str in map(type, each.direction or ()) for each in tables)
    names = (case.parameters, case.functions) if has_formulas else None
    time = 0.0 if in_dynamics else stationary_time(case)
    kernels = [without_beta(table) for table in tables]
    charges = components_of(case).charges if tables else None
    return kernels, names, time, charges
