"""The keys of a case file. docs/keys.md describes each."""

from collections.abc import Iterable
from dataclasses import MISSING, replace
from dataclasses import fields as dataclass_fields
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool, ValidationInfo, create_model, model_validator

from ..errors import InputError
from ..formulas import Units
from ..grid import BOUNDARIES, DEFAULT_ACCURACY, Box, GridChoice, checked_sizes
from ..hamiltonian.health import CHECKS
from ..hamiltonian.observables import check_name
from ..initial.changes import Changes, Copy, Excite
from ..initial.vortices import Vortex, refuse_net_charge
from ..numerics.convolution import DEFAULT_TOLERANCE, METHODS, RADIAL_ONLY, boundary_for, check_method
from ..numerics.kernels import KERNELS, Kernel, RadialKernel
from ..operators.reservoir import COEFFICIENTS, Reservoir
from ..runner import Output
from ..runner.scan.plan import require_few_enough
from ..solvers.dynamics.clock import STEPS_BETWEEN_ROWS
from ..solvers.dynamics.schemes import SCHEMES, default_scheme
from ..solvers.dynamics.stepping import DEFAULT_TOLERANCE as STEP_TOLERANCE
from ..solvers.dynamics.stepping import check_step
from ..solvers.excitations.stage import ModeSettings
from ..solvers.ground.settings import DEFAULT_FLOW_DT, DEFAULT_MAX_ITERATIONS, Settings
from ..terms import TERMS, Takes, Term
from ..terms.interaction import Interaction
from .values import (
    AUTO,
    AsList,
    ComplexMatrix,
    ComponentName,
    Count,
    FieldOfEach,
    Interval,
    Masses,
    MatrixOfWaves,
    Number,
    NumberOfEach,
    OfDensities,
    OfDensitiesOfEach,
    OfDistance,
    OfState,
    OfTime,
    OfTimeOfEach,
    OfWavesOfEach,
    OneOrMoreOfTime,
    PerAxis,
    Positive,
    PositiveEnergy,
    PositiveOfEach,
    PositiveOrAuto,
    RealMatrix,
    Scope,
    Section,
    ShareOfEach,
    Whole,
    duration,
    one_of,
    scope_of,
)

MAX_STEPS = 10**11
MOST_TRAJECTORIES = 10**6
DEFAULT_CHECKPOINTS = "15min"
RADIAL = "radial"
# A stored case shows these terms even where they are zero, and no others.
_SHOWN_AS_ZERO = ("potential", "contact", "lhy", "rotation")
_TYPES: dict[Takes, Any] = {
    Takes.NUMBER: OfTime,
    Takes.NUMBER_FOR_EACH: OfTimeOfEach,
    Takes.NUMBER_FOR_EACH_AXIS: OneOrMoreOfTime,
    Takes.FORMULA_OF_DENSITIES: OfDensities,
    Takes.FORMULA_OF_DENSITIES_FOR_EACH: OfDensitiesOfEach,
    Takes.SYMBOL_FOR_EACH: OfWavesOfEach,
    Takes.HERMITIAN_SYMBOL: MatrixOfWaves,
    Takes.SYMMETRIC_MATRIX: RealMatrix,
    Takes.HERMITIAN_MATRIX: ComplexMatrix,
    Takes.FIELD_FOR_EACH: FieldOfEach,
}


def _kernel_fields(kind: Any) -> dict[str, Any]:
    """A kernel's keys and their defaults."""
    return {field.name: field.default for field in dataclass_fields(kind)}


def _not_radial(method: Any) -> Any:
    if isinstance(method, str) and method.strip().lower() == "fdm":
        raise InputError(RADIAL_ONLY)
    return method


def _keys_from_registry(name: str, keys: dict[str, Any]) -> Any:
    return create_model(name, __base__=Section, **keys)


def _keys_of_model(terms: Iterable[type[Term]]) -> dict[str, Any]:
    """β stands with its kernel, and what conserves nothing belongs to the dynamics."""
    return {
        term.key: (_TYPES[term.takes], 0.0 if term.key in _SHOWN_AS_ZERO else None)
        for term in terms
        if term.is_conservative and term is not Interaction
    }


def _keys_of_dynamics(terms: Iterable[type[Term]]) -> dict[str, Any]:
    return {term.key: (_TYPES[term.takes], None) for term in terms}


_BUILT_IN_TERMS = tuple(TERMS.values())
if TYPE_CHECKING:
    _Terms = Section
    _ReplacedTerms = Section
    _KernelKeys = Section
else:
    _Terms = _keys_from_registry("Terms", _keys_of_model(_BUILT_IN_TERMS))
    _ReplacedTerms = _keys_from_registry("ReplacedTerms", _keys_of_dynamics(_BUILT_IN_TERMS))
    _KernelKeys = _keys_from_registry(
        "KernelKeys",
        {
            key: ((list[OfTime] if isinstance(default, tuple) else Number) | None, None)
            for kind in KERNELS.values()
            for key, default in _kernel_fields(kind).items()
        },
    )


def _fill(section: Section, **defaults: Any) -> None:
    """Set defaults that depend on other keys, while the section is being validated."""
    for key, value in defaults.items():
        if getattr(section, key) is None:
            _set(section, key, value)


def _set(section: Section, key: str, value: Any) -> None:
    object.__setattr__(section, key, value)  # a section is frozen once it is valid


class GridSection(Section):
    half_width: Annotated[list[PositiveOrAuto], PerAxis] | None = None
    points: Annotated[list[Count], PerAxis] | None = None
    accuracy: Positive | None = None
    max_points: Positive | None = None
    verify: StrictBool | None = None
    boundary: Annotated[list[Annotated[str, one_of(BOUNDARIES)]], PerAxis] | None = None
    dimension: Count | None = None
    process_grid: Annotated[list[Count], AsList] | None = None

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        _set(self, "dimension", None if self.points else scope_of(info).dimension)
        if self.points is None:
            _fill(self, accuracy=DEFAULT_ACCURACY)
            self.choice.check(self.kinds)
        elif self.accuracy or self.max_points or self.verify is not None:
            raise InputError(
                "accuracy, max_points and verify are for a grid that parnlse chooses: remove them, or points"
            )
        elif self.half_width is None or AUTO in self.half_width:
            raise InputError("points needs half_width: give both, or leave points out for a grid that parnlse chooses")
        else:
            checked_sizes(self.half_width, self.points)
        if set(self.kinds) == {"free"}:  # so that saying it, or not, is the same case
            _set(self, "boundary", None)
        return self

    @property
    def kinds(self) -> list[str]:
        return self.boundary or ["free"] * (self.dimension or len(self.points or ()))

    @property
    def choice(self) -> GridChoice:
        widths = self.half_width or [AUTO] * len(self.kinds)
        chosen = tuple(None if each == AUTO else each for each in widths)
        return GridChoice(chosen, self.accuracy or 0, self.max_points, self.verify is not False)

    def box(self, units: Units | None = None) -> Box:
        if not (self.points and self.half_width):
            return self.choice.box(self.kinds, self.process_grid, units)
        return Box(tuple(self.half_width), tuple(self.points), tuple(self.kinds), self.process_grid, units)


class UnitsSection(Section):
    particle: str
    length: str


class AtomsSection(Section):
    number: Positive
    scattering_length: OfTime
    trap: Annotated[list[OfTime], PerAxis] | None = None
    dipolar_length: Number | None = None
    direction: list[OfTime] = Field([0.0, 0.0, 1.0], min_length=3, max_length=3)
    lhy: StrictBool | None = None


class ModelSection(_Terms):
    components: list[str] | None = None
    particle_mass: PositiveOfEach = None


class InteractionSection(_KernelKeys):
    kernel: Annotated[str, one_of([*KERNELS, RADIAL])]
    beta: OfTime
    charge: NumberOfEach = None
    method: Annotated[str, one_of(METHODS), BeforeValidator(_not_radial)] = "nufft"
    tolerance: Positive | None = None
    direction: list[OfTime] | None = None
    profile: OfDistance | None = None
    cutoff: Positive | None = None

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        own = {"profile": MISSING, "cutoff": None} if self.kernel == RADIAL else _kernel_fields(KERNELS[self.kernel])
        for key in (*_KernelKeys.model_fields, "profile", "cutoff"):
            if key not in own and getattr(self, key) is not None:
                raise InputError(f"the {self.kernel} kernel takes no {key}")
            if own.get(key) is MISSING and getattr(self, key) is None:
                raise InputError(f"the {self.kernel} kernel needs {key}")
        _fill(self, **{key: list(value) if isinstance(value, tuple) else value for key, value in own.items()})
        self.make_kernel(scope_of(info)).check(scope_of(info).dimension)
        return self

    def make_kernel(self, scope: Scope) -> Kernel:
        if self.profile is not None:
            formula = scope.profile(self.profile)
            return RadialKernel(lambda r: formula(r) + np.zeros_like(r), self.cutoff)
        kind = KERNELS[self.kernel]
        return kind(**{key: scope.value(getattr(self, key), key) for key in _kernel_fields(kind)})


Kernels = Annotated[list[InteractionSection], AsList, Field(min_length=1)]


class VortexSection(Section):
    position: list[Number] = Field([0.0, 0.0], min_length=2, max_length=2)
    charge: Whole = 1
    core: Positive | None = None
    component: ComponentName | None = None


class CopySection(Section):
    shift: Annotated[list[Number], PerAxis] | None = None
    velocity: Annotated[list[Number], PerAxis] | None = None
    phase: Number = 0.0
    component: ComponentName | None = None


class ChangesSection(Section):
    """What is done to a wave function before it is used, in this order."""

    copies: Annotated[list[CopySection], AsList] | None = None
    vortices: Annotated[list[VortexSection], AsList] | None = None
    noise: ShareOfEach = None
    seed: Whole | None = None
    mass: Masses = None

    @model_validator(mode="after")
    def _check_changes(self, info: ValidationInfo) -> Self:
        if self.vortices and scope_of(info).dimension == 1:
            raise InputError("vortices need a 2D or 3D grid")
        if self.noise:
            _fill(self, seed=0)
        return self

    def build(self) -> Changes:
        copies = [Copy(**copy.model_dump()) for copy in self.copies or ()]
        vortices = [Vortex(**vortex.model_dump()) for vortex in self.vortices or ()]
        return Changes(copies, vortices, self.noise, self.seed, self.mass)


class ExciteSection(Section):
    mode: Whole = Field(ge=0)
    amplitude: Number


class StartSection(ChangesSection):
    excite: ExciteSection | None = None
    vacuum: Positive | None = None

    def build(self) -> Changes:
        excite = Excite(**self.excite.model_dump()) if self.excite else None
        return replace(super().build(), excite=excite, vacuum=self.vacuum)


class InitialSection(ChangesSection):
    psi: FieldOfEach = None
    file: str | None = None
    profile: Annotated[str, one_of(["thomas-fermi"])] | None = None
    restart: StrictBool | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        sources = [key for key in ("psi", "file", "profile") if getattr(self, key) is not None]
        if len(sources) > 1:
            raise InputError(f"give only one of {' and '.join(sources)}")
        if self.restart and set(self.model_dump(exclude_none=True)) != {"file", "restart"}:
            raise InputError("restart goes with file, and with no other key")
        return self

    @property
    def has_source(self) -> bool:
        return (self.psi, self.file, self.profile) != (None, None, None)


class GroundStateSection(Section):
    method: Annotated[str, one_of(DEFAULT_MAX_ITERATIONS)] = "cg"
    tolerance: Positive | None = None
    mass: Masses = None
    max_iterations: Count | None = None
    dt: Positive | None = None
    starts: Count | None = None

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        _fill(self, mass=None if scope_of(info).components else 1.0, max_iterations=DEFAULT_MAX_ITERATIONS[self.method])
        if self.method == "gradient-flow":
            _fill(self, dt=DEFAULT_FLOW_DT)
        self.settings()
        return self

    def settings(self) -> Settings:
        return Settings(self.mass, self.method, self.tolerance, self.max_iterations, self.dt, self.starts)


class ExcitationsSection(Section):
    modes: Count = ModeSettings.modes
    tolerance: Positive | None = None
    max_iterations: Count = ModeSettings.max_iterations

    def settings(self) -> ModeSettings:
        return ModeSettings(**self.model_dump())


class DynamicsSection(_ReplacedTerms):
    t_start: Number | None = None
    t_end: Number
    dt: Positive | None = None
    tolerance: Positive | None = None
    scheme: Annotated[str, one_of(SCHEMES)] | None = None
    breaks: Annotated[list[Number], AsList] | None = None
    interaction: Kernels | None = None
    beta: OneOrMoreOfTime = None
    direction: Annotated[list[OfTime], Field(min_length=3, max_length=3)] | None = None
    scattering_length: OfTime = None
    trap: Annotated[list[OfTime], PerAxis] | None = None
    damping: OfTime = None
    chemical_potential: OfTime = None
    temperature: OfTime = None
    cutoff: PositiveEnergy | None = None
    seed: Whole | None = None
    start: StartSection | None = None

    def reservoir(self, scope: Scope) -> Reservoir | None:
        others = {key: getattr(self, key) for key in ("cutoff", "dt", "scheme")}
        return Reservoir.of({key: scope.value(getattr(self, key), key) for key in COEFFICIENTS} | others)

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        self.reservoir(scope_of(info))
        is_damped = any(getattr(self, key, None) for key, term in TERMS.items() if not term.is_conservative)
        _fill(self, scheme=default_scheme(is_damped, has_cutoff=bool(self.cutoff)) if self.dt else None)
        check_step(self.dt, self.tolerance)
        if self.t_end <= (self.t_start or 0.0):
            least = "positive" if self.t_start is None else f"after t_start = {self.t_start:g}"
            raise InputError(f"t_end must be {least}, not {self.t_end:g}")
        if self.dt and self.span / self.dt > MAX_STEPS:
            raise InputError(f"t_end / dt is more than the limit of {MAX_STEPS:.0e} steps")
        return self

    @property
    def span(self) -> float:
        return self.t_end - (self.t_start or 0.0)


class OutputSection(Section):
    diagnostics_every: Positive | None = None
    snapshot_every: Positive | None = None
    checkpoint_every: Interval = DEFAULT_CHECKPOINTS
    keep_checkpoints: Count = Field(2, ge=2)
    ignore: Annotated[list[Annotated[str, one_of(CHECKS)]], AsList] = Field(default_factory=list)
    observables: dict[str, OfState] | None = None

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        for name in self.observables or {}:
            check_name(name, scope_of(info).components)
        return self

    def build(self) -> Output:
        every = self.checkpoint_every
        time, seconds = (None, duration(every)) if isinstance(every, str) else (every, None)
        return Output(self.diagnostics_every, self.snapshot_every, time, seconds, self.keep_checkpoints, self.ignore)


class ScanSection(Section):
    """Its numbers may be quantities of any kind, so they are read when the key is known."""

    key: str
    values: Annotated[list[Any], AsList] | None = None
    first: Any = Field(None, alias="from")
    to: Any = None
    count: Count | None = None
    follow: StrictBool | None = None
    threshold: Any = None
    ranks: Count | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [each is not None for each in (self.first, self.to, self.count)]
        if any(given) if self.values is not None else not all(given):
            raise InputError("give either values, or from, to and count")
        require_few_enough(self.count or len(self.values or ()))
        if self.values == []:
            raise InputError("values must not be empty")
        return self


class EnsembleSection(Section):
    size: Count = Field(ge=2, le=MOST_TRAJECTORIES)
    ranks: Count | None = None


def _are_one_mass(first: Any, second: Any) -> bool:
    """A single number is the total."""
    pair = (first, second) if np.ndim(first) == np.ndim(second) else (np.sum(first), np.sum(second))
    return bool(np.allclose(*pair, rtol=1e-12, atol=0))


def _shown_mass(mass: Any) -> str:
    return str(mass) if isinstance(mass, list) else f"{mass:g}"


class Case(Section):
    units: UnitsSection | None = None
    atoms: AtomsSection | None = None
    grid: GridSection
    parameters: dict[str, float | str] = Field(default_factory=dict)
    fields: dict[str, str] = Field(default_factory=dict)
    functions: dict[str, Any] = Field(default_factory=dict)  # with their rows, so that a run does not need their files
    model: ModelSection = Field(default_factory=ModelSection.model_construct)
    interaction: Kernels | None = None
    initial: InitialSection | None = None
    ground_state: GroundStateSection | None = None
    excitations: ExcitationsSection | None = None
    dynamics: DynamicsSection | None = None
    output: OutputSection = Field(default_factory=OutputSection.model_construct)
    ensemble: EnsembleSection | None = None
    scan: ScanSection | None = Field(None, exclude=True)
    # The tables as they were written, with formulas where the fields above have their values.
    _source: dict[str, Any]
    _scope: Scope

    @property
    def scope(self) -> Scope:
        return self._scope

    @property
    def source(self) -> dict[str, Any]:
        return self._source

    @property
    def has_guess(self) -> bool:
        """Whether the user says where a ground state is to be sought."""
        return bool(self.initial and (self.initial.has_source or self.initial.build().shape))

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        mass = self.initial and self.initial.mass
        wanted = self.ground_state and self.ground_state.mass
        if mass and wanted and not _are_one_mass(mass, wanted):
            raise InputError(
                f"initial.mass = {_shown_mass(mass)} and ground_state.mass = {_shown_mass(wanted)} conflict, "
                "since both are the mass of the ground state: remove one"
            )
        if not (self.ground_state or self.excitations or self.dynamics):
            raise InputError("there is nothing to do: add [ground_state], [dynamics] or both")
        if self.ground_state and self.initial and self.initial.restart:
            raise InputError("initial.restart continues dynamics, so it cannot go with [ground_state]")
        if not self.ground_state and not (self.initial and self.initial.has_source):
            stage = "excitations" if self.excitations else "dynamics"
            raise InputError(f"[{stage}] needs a start: add [ground_state], or psi or file under [initial]")
        for section in (*(self.interaction or ()), *((self.dynamics and self.dynamics.interaction) or ())):
            try:
                kernel = section.make_kernel(scope_of(info))
                check_method(kernel, self.grid.kinds, section.method, section.tolerance or DEFAULT_TOLERANCE)
            except InputError as error:
                raise InputError(f"interaction: {error}") from None
        for changes in filter(None, (self.initial, self.dynamics.start if self.dynamics else None)):
            refuse_net_charge(changes.build().vortices, self.grid.kinds, scope_of(info).components)
        if self.grid.points is None and self.fields:
            raise InputError("[fields] holds arrays on a given grid, so the case needs grid.half_width and grid.points")
        if self.excitations:
            self.excitations.settings().require_room(self.grid.box(), len(scope_of(info).components) or 1)
        excite = self.dynamics.start.excite if self.dynamics and self.dynamics.start else None
        if excite and excite.mode >= (self.excitations.modes if self.excitations else 0):
            raise InputError(
                f"dynamics.start.excite counts from 0, so it needs [excitations] with at least {excite.mode + 1} modes"
            )
        if self.ensemble:
            self._check_the_ensemble()
        if self.dynamics:
            for key in ("scattering_length", "trap"):
                if getattr(self.dynamics, key) is not None and not self.atoms:
                    raise InputError(f"dynamics.{key} needs [atoms]")
            self._check_replaced_kernels(self.dynamics)
            _fill(self.dynamics, tolerance=None if self.dynamics.dt else self.grid.accuracy or STEP_TOLERANCE)
            if self.dynamics.dt:
                _fill(self.output, diagnostics_every=float(f"{STEPS_BETWEEN_ROWS * self.dynamics.dt:.15g}"))
        return self

    def _check_the_ensemble(self) -> None:
        dynamics = self.dynamics
        if self.scan:
            raise InputError("[ensemble] cannot go with [scan]: run one ensemble for each value, with --set and --out")
        if not self.grid.points:
            raise InputError("[ensemble] takes means on one grid, so it needs grid.half_width and grid.points")
        start = dynamics.start if dynamics else None
        if not (dynamics and (dynamics.temperature or (start and (start.vacuum or np.any(start.noise))))):
            raise InputError(
                "[ensemble] needs noise: give dynamics.temperature, or vacuum or noise in [dynamics.start]"
            )
        for name in self.output.observables or ():
            if name.endswith("_error"):
                raise InputError(
                    f"in an ensemble, names like '{name}' are those of the standard errors: choose another"
                )

    def _check_replaced_kernels(self, dynamics: DynamicsSection) -> None:
        tables = dynamics.interaction or self.interaction or []
        beta = dynamics.beta
        if beta is not None and not tables:
            raise InputError("dynamics.beta needs an [interaction]")
        if beta not in (None, 0) and np.size(beta) != len(tables):
            raise InputError(
                f"dynamics.beta needs one entry for each of the {len(tables)} kernels, but has {np.size(beta)}"
            )
        if dynamics.direction and not any(each.direction for each in tables):
            raise InputError("dynamics.direction needs a dipolar kernel")
        before, after = (
            boundary_for(self.grid.kinds, each[0].method if each else "") for each in (self.interaction, tables)
        )
        if before != after and (self.ground_state or self.excitations):
            raise InputError("dynamics.interaction: its method must have the boundary that the state before it has")


@cache
def _case_with(terms: tuple[type[Term], ...]) -> type[Case]:
    model = create_model("ModelSection", __base__=ModelSection, **_keys_of_model(terms))
    dynamics: Any = create_model("DynamicsSection", __base__=DynamicsSection, **_keys_of_dynamics(terms))
    sections: dict[str, Any] = {"model": (model, Field(default_factory=model.model_construct))}
    return create_model("Case", __base__=Case, dynamics=(dynamics | None, None), **sections)


def case_class() -> type[Case]:
    """With the keys of the terms that a program has registered too."""
    later = tuple(term for term in TERMS.values() if term not in _BUILT_IN_TERMS)
    return _case_with(later) if later else Case
