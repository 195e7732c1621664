"""A grid, with what terms have sampled or tabulated on it."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import wraps
from math import inf
from typing import Any, TypeVar
from weakref import WeakValueDictionary

import numpy as np

from ..box import Box
from ..errors import InputError
from ..grid import Grid
from ..numerics.convolution import DEFAULT_TOLERANCE, Convolution
from ..numerics.convolution.methods import LazyConvolution
from ..numerics.kernels import Kernel, RadialKernel
from ..numerics.parallel.dealt import DealtLayout
from ..numerics.parallel.regridding import redistributed, thinned
from ..numerics.parallel.world import Comm
from .comoving import Comoving
from .inputs import Bindable, Field, Fields, FieldSource, Recipe
from .sampling import SampledField, Sampling

T = TypeVar("T")
# An absorber's means are above minus this, over the square of the spacing.
SHALLOW = 0.2


@dataclass(frozen=True, eq=False)
class KernelSource:
    """A source names a kernel, and how its potential is to be computed."""

    kernel: Kernel
    method: str = "nufft"
    given_tolerance: float | None = None

    @property
    def tolerance(self) -> float:
        return self.given_tolerance or DEFAULT_TOLERANCE


def new_convolution(grid: Grid, kernel: Kernel, method: str, tolerance: float) -> Convolution:
    """Only a user's kernel is tabulated at once, since it may be faulty. A run may never need these very tables."""
    kind = Convolution if isinstance(kernel, RadialKernel) else LazyConvolution
    return kind(grid, kernel, method, tolerance)


class KernelTables:
    """The tables keep one run's convolutions, which the next can use if it has the same kernel and grid. Collective."""

    def __init__(self) -> None:
        self._grid: Grid | None = None
        self._earlier: list[Convolution] = []
        self._used: list[Convolution] = []

    def has_served(self, box: Box) -> bool:
        old = self._grid
        shape = (box.half_width, box.points, box.boundary)
        return old is not None and (old.half_width, old.points, old.boundary) == shape

    def grid_for(self, box: Box, comm: Comm) -> Grid:
        """Begin the next run."""
        old = self._grid
        if old is None or not self.has_served(box):
            self._grid = Grid.of(box, comm)
            self._used = []
        elif box.units:
            self._grid = old.with_units(box.units)
        self._earlier = self._used
        self._used = []
        assert self._grid
        return self._grid

    def convolution(self, grid: Grid, kernel: Kernel, method: str, tolerance: float) -> Convolution:
        wanted = (grid.half_width, grid.points, kernel, method, tolerance)
        for each in (*self._used, *self._earlier):
            if (each.grid.half_width, each.grid.points, each.kernel, each.method, each.tolerance) == wanted:
                break
        else:
            # Make room for the new one.
            self._earlier = [each for each in self._earlier if each.grid.points != grid.points]
            each = new_convolution(grid, kernel, method, tolerance)
        if each not in self._used:
            self._used.append(each)
        return each


class Space:
    """Hamiltonians on one space share each field and convolution, for as long as one of them uses it. Collective."""

    sampling = Sampling()
    comoving: Comoving | None = None  # The grid moves in this way.
    tolerance = 0.0  # The nonlocal potentials may be this rough, even if their terms ask for better.

    def __init__(self, grid: Grid, tables: KernelTables | None = None) -> None:
        self.grid = grid
        self.tables = tables
        self._convolution = tables.convolution if tables else new_convolution
        self._made = WeakValueDictionary[Hashable, Any]()

    def shared(self, source: Hashable, make: Callable[[], T]) -> T:
        """Return what was made from `source`, if that is still in use, or else a new one."""
        thing: T | None = self._made.get(source)
        # A rank whose garbage collector has come by already must not make it alone.
        if self.grid.maximum(thing is None) or thing is None:
            thing = make()
            self._made[source] = thing
        return thing

    def fields(self, name: str, sources: Sequence[FieldSource]) -> Fields:
        return Fields([self.field(name, source) for source in sources])

    def field(self, name: str, source: FieldSource) -> Field:
        return self.shared(source, lambda: self._sample(name, source))

    def convolution(self, source: KernelSource) -> Convolution:
        return self.shared(source, lambda: self._tabulate(source))

    def awaits_tables(self, source: Hashable) -> bool:
        """Tell whether this is the source of a convolution that has not been used yet. This is not collective."""
        made = self._made.get(source)
        return isinstance(made, Convolution) and not made.has_tables

    def adopt(self, convolution: Convolution) -> KernelSource:
        """Return the source for a convolution that the user has made."""
        if convolution.grid is not self.grid:
            raise InputError("the interaction was made for another grid")
        source = KernelSource(convolution.kernel, convolution.method, convolution.tolerance)
        self._made[source] = convolution
        return source

    def _sample(self, name: str, source: FieldSource) -> Field:
        return Field(self.grid, name, source.value)

    def _tabulate(self, source: KernelSource) -> Convolution:
        return self._convolution(self.grid, source.kernel, source.method, source.tolerance)


class SingleSpace(Space):
    """This space serves dynamics in single precision alone. Its potential and its absorber take half the memory."""

    def _sample(self, name: str, source: FieldSource) -> Field:
        return Field(self.grid, name, source.value, np.float32 if name in ("potential", "absorber") else float)


class LazySpace(Space):
    """This space serves a grid that may be only looked at. Its nonlocal potentials may be as rough as `tolerance`."""

    def __init__(self, grid: Grid, tolerance: float, sampling: Sampling = Space.sampling) -> None:
        super().__init__(grid)
        self.tolerance = tolerance
        self.sampling = sampling

    def _sample(self, name: str, source: FieldSource) -> Field:
        if self.sampling == Space.sampling:
            return super()._sample(name, source)
        sampling = self.sampling if name == "potential" else replace(self.sampling, height=inf, seams=())
        # An absorber's means dip below zero beside a jump. A dip that is deep for the mesh would hold a growing wave.
        floor = -SHALLOW / max(self.grid.spacing) ** 2 if name == "absorber" else -inf
        return SampledField(self.grid, name, source.value, sampling, floor)

    def _tabulate(self, source: KernelSource) -> Convolution:
        method = "nufft" if self.tolerance and source.method == "nufft-direct" else source.method
        return LazyConvolution(self.grid, source.kernel, method, max(source.tolerance, self.tolerance))


class WiderSpace(LazySpace):
    """The user has not asked for this box. A function may fail in any way outside the box that it was made for."""

    def _sample(self, name: str, source: FieldSource) -> Field:
        value = source.value
        if not callable(value) or isinstance(value, Recipe | Bindable):
            return super()._sample(name, source)

        @wraps(value)
        def guarded(*coordinates: Any, **time: float) -> Any:
            try:
                return value(*coordinates, **time)
            except Exception as error:
                raise InputError(f"{name} fails outside the box: {error}") from error

        return super()._sample(name, FieldSource(guarded))


class CoarseSpace(Space):
    """This space has a finer one's box with fewer points, and its fields at t = 0. Its potentials may be rough.

    A function is not sampled again, since it may have a pole between the points of the user's grid.
    """

    def __init__(self, finer: Space, points: Sequence[int], tolerance: float) -> None:
        super().__init__(finer.grid.resized(points), finer.tables)
        self._finer = finer
        self._tolerance = tolerance

    def _tabulate(self, source: KernelSource) -> Convolution:
        method = "nufft" if source.method == "nufft-direct" else source.method
        return self._convolution(self.grid, source.kernel, method, max(source.tolerance, self._tolerance))

    def _sample(self, name: str, source: FieldSource) -> Field:
        values = self._finer.field(name, source).whole(0.0)
        return Field(self.grid, name, thinned(values, self._finer.grid.layout, self.grid.points))


class TeamSpace(Space):
    """This space is another one's copy at t = 0, on a team of its ranks. All teams sample and tabulate together."""

    def __init__(self, whole: Space, comm: Comm) -> None:
        super().__init__(Grid.of(replace(whole.grid.box, process_grid=None), comm))
        self._whole = whole
        self.sampling = whole.sampling

    def _tabulate(self, source: KernelSource) -> Convolution:
        original = self._whole.convolution(source)
        return LazyConvolution(self.grid, original.kernel, original.method, original.tolerance)

    def _sample(self, name: str, source: FieldSource) -> Field:
        grid = self._whole.grid
        values = self._whole.field(name, source).whole(0.0)
        return Field(self.grid, name, redistributed(values, grid.local_slices, self.grid.local_slices, grid.comm))


class DealtSpace(Space):
    """This space has another one's fields in whole planes. It shares the convolutions, which take either layout."""

    def __init__(self, pencils: Space, layout: DealtLayout) -> None:
        super().__init__(pencils.grid.laid_out(layout))
        self._pencils = pencils
        self._layout = layout

    def _tabulate(self, source: KernelSource) -> Convolution:
        return self._pencils.convolution(source)

    def _sample(self, name: str, source: FieldSource) -> Field:
        field = self._pencils.field(name, source)
        if field.varies:
            return super()._sample(name, source)
        values = field.whole(0.0).copy()
        self._layout.deal(values)
        return Field(self.grid, name, self._layout.view(values), values.dtype)
