"""A grid, with what terms have sampled or tabulated on it."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar
from weakref import WeakValueDictionary

from ..convolution import DEFAULT_TOLERANCE, Convolution
from ..errors import InputError
from ..grid import Grid
from ..kernels import Kernel
from ..parallel.regridding import thinned
from .inputs import Field, Fields, FieldSource

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class KernelSource:
    """A kernel, and how its potential is to be computed."""

    kernel: Kernel
    method: str = "nufft"
    given_tolerance: float | None = None

    @property
    def tolerance(self) -> float:
        return self.given_tolerance or DEFAULT_TOLERANCE


class Space:
    """Hamiltonians on one space share each field and convolution, for as long as one of them uses it. Collective."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self._made = WeakValueDictionary[Hashable, Any]()

    def shared(self, source: Hashable, make: Callable[[], T]) -> T:
        """What was made from `source`, if that is still in use, or else a new one."""
        thing: T | None = self._made.get(source)
        # A rank whose garbage collector has come by already must not make it alone.
        if self.grid.maximum(thing is None) or thing is None:
            thing = self._made[source] = make()
        return thing

    def fields(self, name: str, sources: Sequence[FieldSource]) -> Fields:
        return Fields([self.field(name, source) for source in sources])

    def field(self, name: str, source: FieldSource) -> Field:
        return self.shared(source, lambda: self._sample(name, source))

    def convolution(self, source: KernelSource) -> Convolution:
        return self.shared(source, lambda: self._tabulate(source))

    def adopt(self, convolution: Convolution) -> KernelSource:
        """The source for a convolution that the user has made."""
        if convolution.grid is not self.grid:
            raise InputError("the interaction was made for another grid")
        source = KernelSource(convolution.kernel, convolution.method, convolution.tolerance)
        self._made[source] = convolution
        return source

    def _sample(self, name: str, source: FieldSource) -> Field:
        return Field(self.grid, name, source.value)

    def _tabulate(self, source: KernelSource) -> Convolution:
        return Convolution(self.grid, source.kernel, source.method, source.tolerance)


class CoarseSpace(Space):
    """The same box with fewer points. Its fields are the finer ones at t = 0, and its potentials may be rough.

    A function is not sampled again, since it may have a pole between the points of the user's grid.
    """

    def __init__(self, finer: Space, points: Sequence[int], tolerance: float) -> None:
        super().__init__(finer.grid.resized(points))
        self._finer, self._tolerance = finer, tolerance

    def _sample(self, name: str, source: FieldSource) -> Field:
        values = self._finer.field(name, source).whole(0.0)
        return Field(self.grid, name, thinned(values, self._finer.grid.layout, self.grid.points))

    def _tabulate(self, source: KernelSource) -> Convolution:
        method = "nufft" if source.method == "nufft-direct" else source.method
        return Convolution(self.grid, source.kernel, method, max(source.tolerance, self._tolerance))
