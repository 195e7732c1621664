"""The keys of a case's sections, and the checks within each. docs/keys.md describes each key."""

from collections.abc import Iterable
from dataclasses import MISSING
from dataclasses import fields as dataclass_fields
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool, ValidationInfo, create_model, model_validator

from ..analysis.views import Views
from ..arrays import AXES, COMPLEX_TYPES
from ..box import BOUNDARIES, DEFAULT_ACCURACY, Box, GridChoice, checked_sizes
from ..errors import InputError
from ..formulas import Units
from ..hamiltonian.health import CHECKS
from ..hamiltonian.observables import check_name
from ..numerics.convolution import METHODS, RADIAL_ONLY
from ..numerics.kernels import KERNELS, Kernel, RadialKernel
from ..operators.reservoir import COEFFICIENTS, Reservoir
from ..runner import Output
from ..runner.scan.plan import require_few_enough
from ..solvers.dynamics.schemes import SCHEMES, default_scheme
from ..solvers.dynamics.stepping import check_step
from ..solvers.excitations.settings import ModeSettings
from ..solvers.ground.settings import DEFAULT_FLOW_DT, DEFAULT_MAX_ITERATIONS, Settings
from ..terms import TERMS, Takes, Term
from ..terms.interaction import Interaction
from .durations import duration
from .scope import Scope
from .start_sections import StartSection
from .values import (
    AUTO,
    AsList,
    ComplexMatrix,
    Count,
    CountOrVectors,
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
    Section,
    Trap,
    Whole,
    fill_defaults,
    one_of,
    scope_of,
    set_key,
)

MAX_STEPS = 10**11
MOST_TRAJECTORIES = 10**6
DEFAULT_CHECKPOINTS = "15min"
RADIAL = "radial"
# A stored case shows these terms even where they are zero, and no others.
_SHOWN_AS_ZERO = ("potential", "contact", "lhy", "rotation")
_TYPES_OF_TERMS: dict[Takes, Any] = {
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
    """Return a kernel's keys and their defaults."""
    return {field.name: field.default for field in dataclass_fields(kind)}


def _refuse_radial_method(method: Any) -> Any:
    if isinstance(method, str) and method.strip().lower() == "fdm":
        raise InputError(RADIAL_ONLY)
    return method


def _section_with_keys(name: str, keys: dict[str, Any]) -> Any:
    return create_model(name, __base__=Section, **keys)


def keys_of_model(terms: Iterable[type[Term]]) -> dict[str, Any]:
    """Return the terms' keys in [model].

    β stands with its kernel, and what conserves nothing belongs to the dynamics.
    """
    return {
        term.key: (_TYPES_OF_TERMS[term.takes], 0.0 if term.key in _SHOWN_AS_ZERO else None)
        for term in terms
        if term.is_conservative and term is not Interaction
    }


def keys_of_dynamics(terms: Iterable[type[Term]]) -> dict[str, Any]:
    return {term.key: (_TYPES_OF_TERMS[term.takes], None) for term in terms}


def _keys_of_kernels() -> dict[str, Any]:
    keys = {}
    for kind in KERNELS.values():
        for key, default in _kernel_fields(kind).items():
            annotation: Any = list[OfTime] if isinstance(default, tuple) else Number
            keys[key] = (annotation | None, None)
    return keys


BUILT_IN_TERMS = tuple(TERMS.values())
if TYPE_CHECKING:
    _Terms = Section
    _ReplacedTerms = Section
    _KernelKeys = Section
else:
    _Terms = _section_with_keys("Terms", keys_of_model(BUILT_IN_TERMS))
    _ReplacedTerms = _section_with_keys("ReplacedTerms", keys_of_dynamics(BUILT_IN_TERMS))
    _KernelKeys = _section_with_keys("KernelKeys", _keys_of_kernels())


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
        set_key(self, "dimension", None if self.points else scope_of(info).dimension)
        if self.points is None:
            fill_defaults(self, accuracy=DEFAULT_ACCURACY)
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
            set_key(self, "boundary", None)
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
    number: Masses
    scattering_length: RealMatrix
    trap: Trap = None
    dipolar_length: NumberOfEach = None
    direction: list[OfTime] = Field([0.0, 0.0, 1.0], min_length=3, max_length=3)
    lhy: StrictBool | None = None


class ModelSection(_Terms):
    components: list[str] | None = None
    particle_mass: PositiveOfEach = None


class InteractionSection(_KernelKeys):
    kernel: Annotated[str, one_of([*KERNELS, RADIAL])]
    beta: OfTime
    charge: NumberOfEach = None
    method: Annotated[str, one_of(METHODS), BeforeValidator(_refuse_radial_method)] = "nufft"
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
        fill_defaults(self, **{key: list(value) if isinstance(value, tuple) else value for key, value in own.items()})
        self.make_kernel(scope_of(info)).check(scope_of(info).dimension)
        return self

    def make_kernel(self, scope: Scope) -> Kernel:
        if self.profile is not None:
            formula = scope.profile(self.profile)
            return RadialKernel(lambda r: formula(r) + np.zeros_like(r), self.cutoff)
        kind = KERNELS[self.kernel]
        return kind(**{key: scope.value(getattr(self, key), key) for key in _kernel_fields(kind)})


Kernels = Annotated[list[InteractionSection], AsList, Field(min_length=1)]


class GroundStateSection(Section):
    method: Annotated[str, one_of(DEFAULT_MAX_ITERATIONS)] = "cg"
    tolerance: Positive | None = None
    mass: Masses = None
    chemical_potential: Number | None = None
    max_iterations: Count | None = None
    dt: Positive | None = None
    starts: Count | None = None

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        if not scope_of(info).components and self.chemical_potential is None:
            fill_defaults(self, mass=1.0)
        fill_defaults(self, max_iterations=DEFAULT_MAX_ITERATIONS[self.method])
        if self.method == "gradient-flow":
            fill_defaults(self, dt=DEFAULT_FLOW_DT)
        self.settings()
        return self

    def settings(self) -> Settings:
        return Settings(
            self.mass, self.method, self.tolerance, self.max_iterations, self.dt, self.starts, self.chemical_potential
        )


class ExcitationsSection(Section):
    modes: Count = ModeSettings.modes
    tolerance: Positive | None = None
    max_iterations: Count = ModeSettings.max_iterations
    wavevectors: CountOrVectors = None

    def settings(self) -> ModeSettings:
        return ModeSettings(**self.model_dump())


class DynamicsSection(_ReplacedTerms):
    t_start: Number | None = None
    t_end: Number
    dt: Positive | None = None
    tolerance: Positive | None = None
    scheme: Annotated[str, one_of(SCHEMES)] | None = None
    precision: Annotated[str, one_of(COMPLEX_TYPES)] | None = None
    breaks: Annotated[list[Number], AsList] | None = None
    interaction: Kernels | None = None
    beta: OneOrMoreOfTime = None
    direction: Annotated[list[OfTime], Field(min_length=3, max_length=3)] | None = None
    scattering_length: RealMatrix = None
    trap: Trap = None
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
        if self.dt:
            fill_defaults(self, scheme=default_scheme(is_damped, has_cutoff=bool(self.cutoff)))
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


AxisNames = Annotated[list[Annotated[str, one_of(tuple(AXES))]], AsList]


class ViewsSection(Section):
    every: Positive
    slices: AxisNames = Field(default_factory=list)
    columns: AxisNames = Field(default_factory=list)
    momenta: AxisNames = Field(default_factory=list)
    profile: StrictBool = False
    spectrum: StrictBool = False

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        axes = [*self.slices, *self.columns, *self.momenta]
        if not (axes or self.profile or self.spectrum):
            raise InputError("asks for no view: add slices, columns, momenta, profile or spectrum")
        if "x" in axes and scope_of(info).dimension == 1:
            raise InputError('in 1D, "x" would leave one number: "z" gives the whole line')
        return self

    def build(self) -> Views:
        slices, columns, momenta = (tuple(dict.fromkeys(each)) for each in (self.slices, self.columns, self.momenta))
        return Views(self.every, slices, columns, momenta, self.profile, self.spectrum)


class OutputSection(Section):
    diagnostics_every: Positive | None = None
    snapshot_every: Positive | None = None
    checkpoint_every: Interval = DEFAULT_CHECKPOINTS
    keep_checkpoints: Count = Field(2, ge=2)
    ignore: Annotated[list[Annotated[str, one_of(CHECKS)]], AsList] = Field(default_factory=list)
    observables: dict[str, OfState] | None = None
    views: ViewsSection | None = None

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        for name in self.observables or {}:
            check_name(name, scope_of(info).components)
        return self

    def build(self) -> Output:
        every = self.checkpoint_every
        time = None if isinstance(every, str) else every
        seconds = duration(every) if isinstance(every, str) else None
        views = self.views.build() if self.views else None
        intervals = (self.diagnostics_every, self.snapshot_every, time, seconds)
        return Output(*intervals, self.keep_checkpoints, self.ignore, views=views)


class ScanSection(Section):
    """The keys of [scan]. Its numbers may be quantities of any kind, so they are read when the key is known."""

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
        is_valid = all(given) if self.values is None else not any(given)
        if not is_valid:
            raise InputError("give either values, or from, to and count")
        require_few_enough(self.count or len(self.values or ()))
        if self.values == []:
            raise InputError("values must not be empty")
        return self


class EnsembleSection(Section):
    size: Count = Field(ge=2, le=MOST_TRAJECTORIES)
    ranks: Count | None = None
