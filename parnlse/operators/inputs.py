"""Coefficients and fields that may depend on time."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property, partial
from math import isfinite
from numbers import Complex, Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import Array
from ..box import Box
from ..errors import InputError, NumericsError
from ..field_checks import parameters
from ..formulas.bounds import UNKNOWN, Bounds, Interval, bounds_of_number
from ..formulas.display import time_text
from ..grid import FieldLike, Grid
from ..numerics.convolution.quadrature import gauss_legendre
from .components import Components, one_each

CoefficientLike = float | Callable[[float], float]
# A matrix is also tried so long after the start, since a lack of symmetry often shows only then.
LATER = (1e-3, 0.37, 1.9, 11.3)


class Coefficient:
    """A coefficient is a real number, or a function of time that gives one.

    A function is not called before a solver needs it.
    """

    def __init__(self, name: str, value: Any) -> None:
        self._name = name
        self._value = copied(value)
        self.varies = bool(self.functions)
        if not self.varies:
            self._constant = self.checked(0.0)

    def __call__(self, time: float) -> Any:
        return self._evaluate(time) if self.varies else self._constant

    @property
    def functions(self) -> list[Callable[[float], Any]]:
        """Return the distinct functions of time that it is made of."""
        return list({id(function): function for function in _functions_in(self._value)}.values())

    def checked(self, time: float) -> Any:
        """Return the value at the start of a stage, where a fault is one of the input."""
        try:
            with np.errstate(all="ignore"):
                return self._evaluate(time)
        except NumericsError as error:
            raise InputError(str(error)) from None
        except ArithmeticError as error:
            raise InputError(f"{self._name} is not finite at t = {time_text(time)} ({error})") from None

    def _evaluate(self, time: float) -> Any:
        return float(self._checked_number(self._value, time, Real))

    def _checked_number(self, value: Any, time: float, kind: type) -> Any:
        if callable(value):
            value = value(time)
        if isinstance(value, np.ndarray):
            value = value[()]
        if not (isinstance(value, kind) and isfinite(abs(value))):  # type: ignore[arg-type]
            moment = f" at t = {time_text(time)}" if self.varies else ""
            if time < 0:
                moment += ", which a backward stage of the scheme reaches: use max(t, 0), or the scheme 'strang'"
            if isinstance(value, str):
                moment += ". In Python, give a function in place of a formula's text"
            wanted = "a finite real number" if kind is Real else "a finite number"
            raise NumericsError(f"{self._name} must be {wanted}, but is {value}{moment}")
        return value

    def integral(self, start: float, duration: float) -> float:
        """Return the integral over one stage of a step, to eighth order."""
        if not self.varies:
            return self(start) * duration
        nodes, weights = gauss_legendre(4)
        return float(weights @ [self(start + duration * (x + 1) / 2) for x in nodes]) * duration / 2


class Vector(Coefficient):
    """A vector has a real number for each component, or one for all."""

    def __init__(self, name: str, value: Any, names: Sequence[str]) -> None:
        super().__init__(name, one_each(name, value, names))

    def _evaluate(self, time: float) -> Array:
        return np.array([self._checked_number(each, time, Real) for each in self._value], float)


class AxisVector(Coefficient):
    """This vector has a real number for each axis.

    The whole, or each entry, may be a function of time. On a line it may be one number.
    """

    def __init__(self, name: str, value: Any, dimension: int) -> None:
        self._dimension = dimension
        super().__init__(name, value)

    def _evaluate(self, time: float) -> Array:
        value = self._value(time) if callable(self._value) else self._value
        entries = np.ravel(np.array(value, object))
        if entries.size != self._dimension:
            raise InputError(
                f"{self._name} needs one entry for each of the grid's {self._dimension} axes, but has {entries.size}"
            )
        return np.array([self._checked_number(entry, time, Real) for entry in entries], float)


class Matrix(Coefficient):
    """This is a Hermitian matrix between the components. The whole, or each entry, may be a function of time.

    One number stands for all entries of a real matrix.
    """

    def __init__(self, name: str, value: Any, names: Sequence[str], *, is_complex: bool) -> None:
        self._names = names
        self._count = max(len(names), 1)
        self._is_complex = is_complex
        super().__init__(name, value)
        entries = np.full((self._count,) * 2, value) if callable(value) else self._entries(value)
        # This marks the pairs of different components that it couples at some time. A function counts as nonzero.
        self.couples = (entries != 0) & ~np.eye(self._count, dtype=bool)

    def checked(self, time: float) -> Any:
        matrix = super().checked(time)
        if not self.varies or self._count == 1:
            return matrix
        for delay in LATER:
            try:
                with np.errstate(all="ignore"):
                    self._evaluate(time + delay)
            except InputError:
                raise
            except (ArithmeticError, LookupError, ValueError):  # a function need not be defined that late
                continue
        return matrix

    def _entries(self, value: Any) -> Array:
        count = self._count
        entries = np.array(value, object)
        if entries.shape != (count, count) and (entries.ndim or self._is_complex):
            need = f"a {count} × {count} matrix, with a row for each component" if self._names else "a number"
            raise InputError(f"{self._name} must be {need}, but is {value}")
        return entries

    def _evaluate(self, time: float) -> Array:
        entries = self._entries(self._value(time) if callable(self._value) else self._value)
        count = self._count
        numbers = [self._checked_number(entry, time, Complex if self._is_complex else Real) for entry in entries.flat]
        matrix = np.resize(np.array(numbers, complex if self._is_complex else float), (count, count))
        if count > 1 and np.abs(matrix - matrix.conj().T).max() > 1e-12 * np.abs(matrix).max():
            kind = "Hermitian" if self._is_complex else "symmetric"
            moment = f" at t = {time_text(time)}" if self.varies else ""
            raise InputError(f"{self._name} must be {kind}, but is {np.real_if_close(matrix).tolist()}{moment}")
        return (matrix + matrix.conj().T) / 2


def copied(value: Any) -> Any:
    """Return the value with lists and arrays of its own, which the caller can no longer change."""
    if isinstance(value, list | tuple):
        return list(map(copied, value))
    return value.copy() if isinstance(value, np.ndarray) else value


def _functions_in(value: Any) -> list[Callable[[float], Any]]:
    if isinstance(value, list | tuple):
        return [function for entry in value for function in _functions_in(entry)]
    return [value] if callable(value) else []


class Bindable(ABC):
    """A function of space and time that can evaluate its constant parts once. Any class with `bind` is one."""

    @abstractmethod
    def bind(self, coordinates: Sequence[Array]) -> Callable[[float], Any]: ...

    @classmethod
    def __subclasshook__(cls, other: type) -> bool:
        return hasattr(other, "bind")


# A footprint gives the bytes for each point of the grid, by what holds them. So what is shared counts once.
Footprint = dict[Hashable, float]


class ArrayHolder(NamedTuple):
    """In a footprint, this stands for one of the user's arrays."""

    arrays: Hashable
    name: str


class Recipe(ABC):
    """A recipe is a field that takes its form once the grid is known, such as a formula that uses arrays in files."""

    varies: bool  # whether it depends on time

    @abstractmethod
    def on(self, grid: Grid) -> FieldLike | Bindable:
        """Return the field for this grid. Collective."""

    @abstractmethod
    def footprint(self, box: Box) -> Footprint:
        """Return the footprint of what the recipe keeps, beside the values of a constant field."""

    def bounds(self, sides: Sequence[Interval], time: float) -> Bounds:
        """Bound its values in the boxes that have these sides."""
        return UNKNOWN

    @property
    def is_plain(self) -> bool:
        """Tell whether the field hides nothing between a mesh's points, like an array or a low-degree polynomial."""
        return False


def bounds_of_input(value: Any, sides: Sequence[Interval], time: float) -> Bounds:
    if isinstance(value, Recipe):
        return value.bounds(sides, time)
    return bounds_of_number(complex(value)) if isinstance(value, Complex) else UNKNOWN


def is_plain_input(value: Any) -> bool:
    """An array counts as plain, since it has no values between its points."""
    if isinstance(value, Recipe):
        return value.is_plain
    return not (callable(value) or isinstance(value, Bindable))


class Anywhere:
    """This is an input as a function of any place, also between the points of a grid and outside its box."""

    def __init__(self, value: Any, grid: Grid) -> None:
        self._given = value
        self.on_the_grid = value.on(grid) if isinstance(value, Recipe) else value
        self.is_plain = is_plain_input(value)
        self.is_a_formula = isinstance(value, Recipe)

    def bounds(self, sides: Sequence[Interval], time: float) -> Bounds:
        return bounds_of_input(self._given, sides, time)

    def bind(self, coordinates: Sequence[Array]) -> Callable[[float], Array]:
        """Return the values as a function of time.

        A function may fail outside the box it was made for: it then gives NaN.
        """
        shape = np.broadcast_shapes(*(x.shape for x in coordinates))
        bound = cache(partial(bind, self.on_the_grid, coordinates))

        def values(time: float) -> Array:
            with suppress(Exception), np.errstate(all="ignore"):
                return np.broadcast_to(bound()(time), shape)
            return np.full(shape, np.nan)

        return values


def depends_on_time(value: FieldLike | Bindable | Recipe) -> bool:
    if isinstance(value, Recipe):
        return value.varies
    return isinstance(value, Bindable) or (callable(value) and "t" in parameters(value))


@dataclass(frozen=True, eq=False)
class FieldSource:
    """A field is sampled from a source.

    A space samples each source once, so a later change of `value` has no effect.
    """

    value: FieldLike | Bindable | Recipe

    def footprint(self, box: Box) -> Footprint:
        own: Footprint = {} if depends_on_time(self.value) else {self: 8}
        if isinstance(self.value, Recipe):
            return own | self.value.footprint(box)
        return own

    def reads_arrays(self, box: Box) -> bool:
        """Tell whether it is a formula that uses some of the user's arrays."""
        return any(isinstance(holder, ArrayHolder) for holder in self.footprint(box))


def field_sources(name: str, value: Any, components: Components) -> list[FieldSource]:
    """Return a source for each component. A value that serves several has one source."""
    is_a_list = isinstance(value, list) and len(value) > 0
    if is_a_list and all(isinstance(each, FieldSource) and each is value[0] for each in value):
        value = value[0]
    values = one_each(name, value, components.names, components.dimension)
    sources = {id(each): each if isinstance(each, FieldSource) else FieldSource(each) for each in values}
    return [sources[id(each)] for each in values]


class Field:
    """A real field depends on time if its value is `Bindable`, or a function with a parameter called t."""

    passes = False  # The grid moves through it.

    def __init__(self, grid: Grid, name: str, value: FieldLike | Bindable | Recipe, dtype: DTypeLike = float) -> None:
        """A constant field keeps its values in that type."""
        self.anywhere = Anywhere(value, grid)
        value = self.anywhere.on_the_grid
        self._grid = grid
        self._name = name
        self._shape = grid.local_shape
        self._slabs = grid.layout.slabs
        self.varies = depends_on_time(value)
        if self.varies:
            self._function = value
        else:
            assert not isinstance(value, Bindable)
            self._values = grid.sample(value, name, dtype)

    @property
    def changes(self) -> bool:
        """Tell whether its values at the grid's points depend on time."""
        return self.varies or self.passes

    @property
    def in_the_laboratory(self) -> Anywhere:
        return self.anywhere

    @cached_property
    def _functions_by_slab(self) -> dict[int, Callable[[float], Any]]:
        with np.errstate(all="ignore"):
            return {rows.start: bind(self._function, self._grid.slab_coordinates(rows)) for rows in self._slabs}

    def __call__(self, rows: slice, time: float) -> Array:
        """Return the contiguous values on one of the layout's slabs."""
        if not self.changes:
            return self._values[rows]
        with np.errstate(all="ignore"):  # the run stops at the next check for values that are not finite
            values = np.asarray(self._functions_by_slab[rows.start](time))
        if np.iscomplexobj(values):
            values = np.where(values.imag == 0, values.real, np.nan)
        slab = np.empty((rows.stop - rows.start, *self._shape[1:]))
        slab[...] = values
        return slab

    def at_the_points(self, rows: slice, time: float) -> Array:
        """Return the input's own values on a slab, even if the grid takes means of it."""
        return self(rows, time)

    def check(self, time: float) -> None:
        """Refuse a field that is not real and finite at the start of a stage. Collective."""

        def values(*coordinates: Array) -> Any:
            try:
                return self._functions_by_slab[self._grid.slab_of(coordinates).start](time)
            except ArithmeticError:
                return np.nan

        if self.changes:
            self._grid.sample(values, f"{self._name} at t = {time_text(time)}")

    def at(self, coordinates: Sequence[Array]) -> Callable[[float], Any]:
        """Return the values as a function of time, at some of this rank's points."""
        if self.varies:
            return bind(self._function, coordinates)
        values = self._grid.values_at(self._values, coordinates)
        return lambda time: values

    def whole(self, time: float) -> Array:
        """Return this rank's block, which must not be changed."""
        if not self.changes:
            return self._values
        if not self._slabs:
            return np.empty(self._shape)
        return np.concatenate([self(rows, time) for rows in self._slabs])


class Fields:
    """Each component has a real field. A field that serves several is held and evaluated once."""

    def __init__(self, fields: Sequence[Field]) -> None:
        self.distinct = list(dict.fromkeys(fields))
        self.indices = list(map(self.distinct.index, fields))
        self.varies = any(field.varies for field in self.distinct)

    def owners(self, field: Field) -> list[int]:
        """Return the components that feel this field."""
        return [j for j, index in enumerate(self.indices) if self.distinct[index] is field]

    def __call__(self, rows: slice, time: float) -> list[Array]:
        slabs = [field(rows, time) for field in self.distinct]
        return [slabs[index] for index in self.indices]


def bind(value: Any, coordinates: Sequence[Array]) -> Callable[[float], Any]:
    """Return a number or a function at these places, as a function of time."""
    if isinstance(value, Bindable):
        return value.bind(coordinates)
    if depends_on_time(value):
        return lambda time: value(*coordinates, t=time)
    values = value(*coordinates) if callable(value) else value
    return lambda time: values
