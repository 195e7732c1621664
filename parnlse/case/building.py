"""From a case to the description of its run."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from ..convolution import DEFAULT_TOLERANCE
from ..formulas import Formula
from ..initial.changes import Changes
from ..initial.resample import require_same_units
from ..model.keywords import make_equation, mass_of_psi
from ..operators import Space
from ..operators.inputs import Footprint
from ..parallel.world import Comm, on_root
from ..runner import Run, legacy
from ..runner.record import record_of
from ..runner.resources import require_memory
from ..runner.run import naming
from ..runner.starts import ArrayFile, Guess, Origin, Sampled, Start, StateFile, ThomasFermi
from ..solvers import DynamicsTask, GroundStateTask, ModesTask, Task
from ..solvers.clock import Steps
from ..solvers.stepping import Stepping
from ..storage.array_files import is_state_file
from ..terms import TERMS, Equation, Takes
from ..terms.contact import Contact
from ..terms.interaction import Interaction
from ..terms.potential import ExternalPotential
from .fields import FieldFormula, UserArrays
from .laboratory import components_of, counted_keys, given_terms, make_atoms, species_and_kernel
from .reading import is_a_case, stored_case
from .schema import Case, ChangesSection

# Without a given step, diagnostics.csv has a row after so many steps.
STEPS_BETWEEN_ROWS = 10


def describe(case: Case, comm: Comm) -> Run:
    """Collective, since rank 0 looks at the file that the run starts from."""
    return _Builder(case, comm).run()


def make_space(case: Case, run: Run, comm: Comm) -> Space:
    """It refuses a grid that is too large, and arrays that do not fit it. Collective."""
    require_memory(run, comm)
    grid = run.box.grid(comm)
    UserArrays(case.fields).check(run.box, comm)
    return Space(grid)


class _Builder:
    def __init__(self, case: Case, comm: Comm) -> None:
        self._case, self._comm, self._scope = case, comm, case.scope
        self._box = case.grid.box(case.scope.units)
        self._arrays = UserArrays(case.fields)
        self._species_and_kernel = species_and_kernel(case)  # all its equations share one convolution
        self._footprint: Footprint = {}
        self._masses: dict[str, Any] = {}

    def run(self) -> Run:
        case, output = self._case, self._case.output.build()
        with naming("initial"):
            start = self._start()
        tasks, sections = self._stationary_tasks(start), {"ground_state": "model", "excitations": "model"}
        if case.dynamics:
            is_replaced = given_terms(case.dynamics) or case.dynamics.scattering_length or case.dynamics.trap
            sections["dynamics"] = "dynamics" if is_replaced else "model"
            with naming(sections["dynamics"]):
                tasks.append(self._dynamics(start))
        observables = {
            name: self._formula(FieldFormula(self._scope.observable(text), self._arrays, at_start=True)).integral
            for name, text in (case.output.observables or {}).items()
        }
        output = replace(output, diagnostics_every=output.diagnostics_every or Steps(STEPS_BETWEEN_ROWS))
        return Run(self._box, start, tasks, output, observables, self._masses, sections, self._footprint)

    def _stationary_tasks(self, start: Start) -> list[Task]:
        case, tasks = self._case, list[Task]()
        if not (case.ground_state or case.excitations):
            return tasks
        with naming("model"):
            equation = self._equation(given_terms(case.model))
            if section := case.ground_state:
                settings = replace(section.settings(), mass=self._mass("ground_state.mass", section.mass))
                seed = case.initial.build().key if case.initial else 0
                tasks.append(GroundStateTask(equation, settings, seed, has_guess=start.source is not None))
            if case.excitations:
                tasks.append(ModesTask(equation, case.excitations.settings()))
        return tasks

    def _dynamics(self, start: Start) -> DynamicsTask:
        case, section = self._case, self._case.dynamics
        assert section
        atoms = {"scattering_length": section.scattering_length, "trap": section.trap}
        equation = self._equation(given_terms(case.model) | given_terms(section), atoms)
        snapshots, rows = case.output.snapshot_every, case.output.diagnostics_every
        landings = [snapshots] if snapshots else []
        stepping = Stepping(section.t_end, section.dt, section.scheme, section.tolerance, landings, rows)
        stepping = replace(stepping, breaks=section.breaks or (), formulas=self._formulas_of_time())
        changes = None if self._has_begun(start) else self._changes("dynamics.start", section.start)
        return DynamicsTask(equation, stepping, changes, snapshots)

    def _formulas_of_time(self) -> list[Formula]:
        """Those of the terms that the dynamics have."""
        case, section = self._case, self._case.dynamics
        assert section
        values = [*(given_terms(case.model) | given_terms(section)).values()]
        if case.interaction and Interaction.key not in given_terms(section):
            values.append(case.interaction.beta)
        for key in ("scattering_length", "trap") if case.atoms else ():
            values.append(getattr(section, key) or getattr(case.atoms, key))
        formulas = (self._scope.formula(text, space=True, time=True) for text in dict.fromkeys(_texts_in(values)))
        return [formula for formula in formulas if "t" in formula.variables]

    def _has_begun(self, start: Start) -> bool:
        """Whether it goes on from a state to which [dynamics.start] has been applied already."""
        if not (self._case.initial and self._case.initial.restart and isinstance(start.source, StateFile)):
            return False
        header, path = start.source.header, start.source.path
        return header is None or record_of(header, path).stage == "dynamics"  # a run that has begun no longer needs it

    def _equation(self, terms: dict[str, Any], atoms: dict[str, Any] | None = None) -> Equation:
        return make_equation(self._keywords(terms, atoms or {}), self._box.dimension, self._scope.units)

    def _keywords(self, terms: dict[str, Any], changes_to_atoms: dict[str, Any]) -> dict[str, Any]:
        case, scope = self._case, self._scope
        keywords = {
            key: self._fields(value) if TERMS[key].takes is Takes.FIELD_FOR_EACH else scope.value(value, key)
            for key, value in terms.items()
        }
        if case.atoms and scope.units:
            atoms = make_atoms(case.atoms, scope, **changes_to_atoms)
            keywords |= atoms.keywords(scope.units, keywords.get("potential", 0.0), keywords.get("beta"))
        return self._species_and_kernel | keywords

    def _fields(self, value: Any, *, at_start: bool = False) -> Any:
        if isinstance(value, list):
            return [self._fields(entry, at_start=at_start) for entry in value]
        if not isinstance(value, str):
            return value
        return FieldFormula(self._scope.formula(value, space=True, time=True), self._arrays, at_start=at_start)

    def _formula(self, formula: FieldFormula) -> FieldFormula:
        """One that is no term's. Its arrays count for the memory."""
        self._footprint |= formula.footprint(self._box)
        return formula

    def _mass(self, key: str, mass: Any) -> Any:
        """A plain number is noted, since with atoms it may be a slip."""
        converted = mass_of_psi(mass, components_of(self._case), self._scope.units)
        if mass is not None and converted is mass:
            self._masses[key] = mass
        return converted

    def _changes(self, name: str, section: ChangesSection | None) -> Changes | None:
        return replace(section.build(), mass=self._mass(f"{name}.mass", section.mass)) if section else None

    def _start(self) -> Start:
        case, initial = self._case, self._case.initial
        if initial is None or (case.ground_state and not case.has_guess):
            return Start()
        if not initial.restart:
            return Start(self._source(), self._changes("initial", initial))
        source = StateFile(Path(initial.file or ""), self._comm)
        if not (header := source.header):
            return Start(source, time=None)
        require_same_units(header.units, self._scope.units, source.path, header.time)
        earlier = stored_case(header.case, source.path) if is_a_case(header.case) else None
        is_same = earlier and _kernel(earlier) == _kernel(case) and not (legacy.wrote(header) and counted_keys(earlier))
        return Start(source, None, header.time, header.step, keeps_potential=bool(is_same))

    def _source(self) -> Origin:
        case, initial, count = self._case, self._case.initial, len(self._scope.components)
        assert initial
        if (file := initial.file) is not None:
            if on_root(self._comm, lambda: is_state_file(file)):
                return StateFile(Path(file), self._comm)
            return ArrayFile(file, self._box, count, self._comm)
        if initial.psi is not None:
            psi = self._fields(initial.psi, at_start=True)
            entries = psi if isinstance(psi, list) else [psi]
            formulas = [self._formula(each) for each in entries if isinstance(each, FieldFormula)]
            return Sampled(psi, "psi", is_complex=any(each.is_complex(self._box.dimension) for each in formulas))
        mass = case.ground_state.mass if case.ground_state else None
        if not initial.profile:
            return Guess(mass_of_psi(mass, components_of(case), self._scope.units))
        mass = mass_of_psi(mass or initial.mass, components_of(case), self._scope.units) or [1.0] * (count or 1)
        whole = self._equation(given_terms(case.model))
        trap = Equation(whole.components, tuple(t for t in whole.terms if isinstance(t, ExternalPotential | Contact)))
        return ThomasFermi(trap, list(mass) if isinstance(mass, list) else [mass / (count or 1)] * (count or 1))


def _texts_in(value: Any) -> list[str]:
    if isinstance(value, list):
        return [text for entry in value for text in _texts_in(entry)]
    return [value] if isinstance(value, str) else []


def _kernel(case: Case) -> object:
    """All that its nonlocal potential depends on."""
    section = case.interaction
    if section is None:
        return None
    values = section.model_dump(exclude={"beta"}) | {"tolerance": section.tolerance or DEFAULT_TOLERANCE}
    return values, section.profile and case.parameters, components_of(case).charges
