"""Σ_k rabi_jk ψ_k."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, wraps
from inspect import Parameter, isfunction
from typing import Any

import numpy as np

from ..arrays import Array, has_entries
from ..box import Box
from ..errors import InputError
from ..field_checks import parameters
from ..formulas.bounds import ZERO, Bounds, Interval
from ..grid import Grid
from ..operators import Mixing, Operator, Space, Wave
from ..operators.components import Components
from ..operators.inputs import (
    LATER,
    Bindable,
    FieldSource,
    Footprint,
    Matrix,
    Recipe,
    bounds_of_input,
    depends_on_time,
    is_plain_input,
)
from ..operators.mixing import Entries, LocalMixing
from ..operators.transform import Spectra
from .base import LINEAR, Equation, Takes, Term, Traits


class Rabi(Term):
    key = "rabi"
    is_galilean = True
    mixes = True
    takes = Takes.HERMITIAN_MATRIX
    noun = "a Rabi coupling"
    is_stiff = False
    can_blow_up = False
    strength: Matrix

    def __init__(self, value: Any, components: Components) -> None:
        names = components.names
        masses = components.particle_masses
        if not names:
            raise InputError("rabi couples components, and the model has none")
        uniform, self._local = _split_by_space(value, len(names), components.dimension)
        super().__init__(uniform, components)
        for j, k in (*np.argwhere(self.strength.couples), *self._local):
            if masses[j] != masses[k]:
                raise InputError(f"rabi cannot couple {names[j]} and {names[k]}, because their particle masses differ")

    @property
    def sources(self) -> list[FieldSource]:
        return [source for (j, k), parts in self._local.items() for source in parts if j <= k]

    def traits(self, box: Box) -> Traits:
        if self._local:  # it may favour several wavenumbers, and several places
            return Traits(may_collapse=False)
        return replace(LINEAR, is_real=not self.strength(0.0).imag.any())

    def fields(self, space: Space, *, upper: bool) -> Entries:
        chosen = {(j, k): parts for (j, k), parts in self._local.items() if (j <= k) == upper}
        return {place: [space.field(self.key, part) for part in parts] for place, parts in chosen.items()}

    def operator(self, space: Space, equation: Equation) -> Operator:
        uniform = Mixing(space.grid, self.components, self.strength, equation.boundary(space.grid.boundary))
        return _RabiField(space, self, uniform) if self._local else uniform


class _RabiField(Operator):
    """This operator sums the entries that are the same everywhere, which go into a drift, and the others."""

    is_linear = True

    def __init__(self, space: Space, term: Rabi, uniform: Mixing) -> None:
        super().__init__(space.grid, term.components, term.strength)
        self._space = space
        self._term = term
        self._uniform = uniform
        self._local = LocalMixing(space.grid, term.components, term.fields(space, upper=True))
        self.fields = self._local.fields

    @property
    def parts(self) -> Sequence[Operator]:
        return [self._uniform, self._local]

    def add_to(self, state: Wave, out: Array) -> None:
        for part in self.parts:
            part.add_to(state, out)

    def expectations(self, state: Wave, spectra: Sequence[Spectra] = ()) -> Array:
        return np.asarray(self._uniform.expectations(state) + self._local.expectations(state))

    def check(self, time: float) -> None:
        super().check(time)
        lower = self._term.fields(self._space, upper=False)
        fields = [field for parts in lower.values() for field in parts]
        for field in fields:
            field.check(time)
        varies = self.varies or any(field.varies for field in fields)
        delays = (0.0, *LATER) if varies else (0.0,)
        for delay in delays:
            self._local.require_mirrored(lower, time + delay)


def _depends_on_space(dimension: int, entry: Any) -> bool:
    """What can be called with the time alone is a function of time, unless it is plainly one of the coordinates.

    So an interpolator, whose parameter is usually called x, is one of time.
    """
    if not callable(entry):
        return isinstance(entry, Recipe | Bindable) or (isinstance(entry, np.ndarray) and entry.ndim > 0)
    given = list(parameters(entry).values())
    is_required = [
        each.default is each.empty and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD) for each in given
    ]
    if sum(is_required) > 1 or any(each.name == "t" and each.kind is each.KEYWORD_ONLY for each in given):
        return True
    if not (given and isfunction(entry) and given[0].name == "x"):
        return False
    return dimension == 1 or given[0].kind is Parameter.VAR_POSITIONAL


def _split_by_space(value: Any, count: int, dimension: int) -> tuple[Any, dict[tuple[int, int], list[FieldSource]]]:
    """Return the matrix of the entries that are the same everywhere, and the sources of the others' parts."""
    is_of_space = partial(_depends_on_space, dimension)
    if callable(value) and is_of_space(value):
        value = [[_composed(value, lambda rows, j=j, k=k: rows[j][k]) for k in range(count)] for j in range(count)]
    if not (_has_count(value, count) and all(_has_count(row, count) for row in value)):
        return value, {}  # a function of time, or a fault that the matrix reports
    uniform = [list(row) for row in value]
    local = {}
    for j, k in np.ndindex(count, count):
        if not (is_of_space(value[j][k]) or is_of_space(value[k][j])):
            continue
        entry = value[j][k]
        uniform[j][k] = 0.0
        if callable(entry) and not is_of_space(entry):
            entry = _as_uniform_field(entry)
        parts = [entry] if j == k else [_Part(entry, np.real), _Part(entry, np.imag)]
        local[j, k] = [FieldSource(part.copy() if isinstance(part, np.ndarray) else part) for part in parts]
    return uniform, local


def _has_count(value: Any, count: int) -> bool:
    return has_entries(value) and len(value) == count


def _as_uniform_field(function: Callable[[float], Any]) -> Callable[..., Any]:
    return lambda *x, t: function(t)


def _composed(function: Callable[..., Any], last: Callable[..., Any]) -> Callable[..., Any]:
    """Apply `last` to the function's result. Keep the names of the parameters, which tell if it depends on time."""
    return wraps(function)(lambda *arguments, **keywords: last(function(*arguments, **keywords)))


class _Part(Recipe):
    """This recipe gives the real or the imaginary part of a field."""

    def __init__(self, value: Any, part: Callable[[Any], Any]) -> None:
        self._value = value
        self._part = part
        self.varies = depends_on_time(value)

    def on(self, grid: Grid) -> Any:
        value = self._value.on(grid) if isinstance(self._value, Recipe) else self._value
        if isinstance(value, Bindable):
            return _BoundPart(value, self._part)
        return _composed(value, self._part) if callable(value) else self._part(value)

    def bounds(self, sides: Sequence[Interval], time: float) -> Bounds:
        whole = bounds_of_input(self._value, sides, time)
        return Bounds(whole.real if self._part is np.real else whole.imag, ZERO)

    @property
    def is_plain(self) -> bool:
        return is_plain_input(self._value)

    def footprint(self, box: Box) -> Footprint:
        kept = self._value.footprint(box) if isinstance(self._value, Recipe) else {}
        return {self if holder is self._value else holder: size for holder, size in kept.items()}


class _BoundPart:
    def __init__(self, value: Bindable, part: Callable[[Any], Any]) -> None:
        self._value = value
        self._part = part

    def bind(self, coordinates: Sequence[Array]) -> Callable[[float], Any]:
        return _composed(self._value.bind(coordinates), self._part)
