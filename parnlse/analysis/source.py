"""A wave function that can be read a slab at a time."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from math import isfinite, pi, prod
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import AXES, Array, in_double
from ..errors import InputError, require_choice
from ..operators.carrier import Carrier
from .momenta import PlainTransform
from .shells import Patch, Shells

# A place says where a block lies in the whole grid.
Place = tuple[slice, ...]


class Source(ABC):
    """A wave function that can be read a slab at a time.

    For a state on several ranks, everything that reads it is collective, and gives all ranks the same result.
    """

    if TYPE_CHECKING:

        @property
        def psi(self) -> Any: ...

        @property
        def time(self) -> float: ...

        @property
        def components(self) -> tuple[str, ...]: ...

        @property
        def carrier(self) -> Carrier | None: ...

    @property
    @abstractmethod
    def axes(self) -> tuple[Array, ...]: ...

    @property
    @abstractmethod
    def boundary(self) -> tuple[str, ...]: ...

    @property
    @abstractmethod
    def units(self) -> dict[str, Any]:
        """Return the sizes of the solver's units in SI, if there are any."""

    @property
    def has_phase(self) -> bool:
        """Return whether psi is a wave function, and not merely the root of a density."""
        return True

    @abstractmethod
    def _slabs(self) -> Iterator[tuple[Place, Place]]:
        """Yield the index of each slab in this process's fields, and its place."""

    @abstractmethod
    def _waves(self, transforms: Mapping[int, PlainTransform], component: int) -> Iterator[tuple[Place, Array]]:
        """Yield blocks of one component after these transforms along their axes, each with its place."""

    @abstractmethod
    def _densities_between(self, selection: slice, axis: int, cells: float) -> Iterator[tuple[Place, Array]]:
        """Yield blocks of the total density of some components, so many cells beyond the points along an axis."""

    def _densities(self, selection: slice) -> Iterator[tuple[Place, Array]]:
        """Yield slabs of the total density of some components, each with its place."""
        for place, psi in blocks(self):
            yield place, (np.abs(psi[selection]) ** 2).sum(axis=0)

    def _density_powers(self, selection: slice) -> Iterator[Patch]:
        """Yield blocks of |∫ density exp(−i k·x)|², for the total density of some components."""
        points = [x.size for x in self.axes]
        density = np.empty(points)
        for place, values in self._densities(selection):
            density[place] = values
        modes = np.fft.rfftn(density * prod(spacings(self)))
        wavenumbers = [2 * pi * np.fft.fftfreq(n, h) for n, h in zip(points, spacings(self), strict=True)]
        last = np.arange(modes.shape[-1])
        wavenumbers[-1] = wavenumbers[-1][last]
        yield Patch(np.abs(modes) ** 2, wavenumbers, weights_of_real_modes(last, points[-1]))

    def _add_to_shells(self, shells: Shells, block: Patch) -> None:
        shells.add(block)

    def _gather_from_all_ranks(self, values: Array) -> list[Array]:
        """Return the values of each rank."""
        return [values]

    def _total(self, values: Array) -> Array:
        """Return the sum of the values over the ranks."""
        return values


def blocks(source: Source, field: Any = None, lead: tuple[int, ...] = ()) -> Iterator[tuple[Place, Array]]:
    """Yield slabs of ψ, or of another field in its shape, each with a first axis for the components."""
    leading = (*lead, slice(None)) if source.components else lead
    for index, place in source._slabs():
        values = in_double((source.psi if field is None else field)[(*leading, *index)])
        if values.size:
            yield place, (values if source.components else values[None])


def weights_of_real_modes(indices: Array, length: int) -> Array:
    """Return how many modes each one of a real line's half spectrum stands for. An index of −1 is no mode."""
    return np.select([indices < 0, (indices == 0) | (2 * indices == length)], [0.0, 1.0], 2.0)


def require_phase(source: Source, use: str) -> None:
    if not source.has_phase:
        raise InputError(
            f"{use} needs a phase, and the mean density of an ensemble has none: use the states of single trajectories"
        )


def spacings(source: Source) -> list[float]:
    return [float(x[-1] - x[0]) / (x.size - 1) for x in source.axes]


def middle(source: Source) -> tuple[float, ...]:
    """Return the middle of the box."""
    return source.carrier.centre if source.carrier else (0.0,) * len(source.axes)


def chosen(source: Source, component: str | None) -> slice:
    """Return the slice that selects one component, or all."""
    if component is None:
        return slice(None)
    if not source.components:
        raise InputError(f"there is no component '{component}': this state has none")
    require_choice("component", component, source.components)
    index = source.components.index(component)
    return slice(index, index + 1)


def axis_index(source: Source, name: str) -> int:
    require_choice("axis", name, AXES[: len(source.axes)])
    return AXES.index(name)


def places(source: Source, name: str, values: Any, axes: Sequence[int], *, wrap: bool = True) -> list[float]:
    """Check and return a coordinate along each of these axes. It must lie in the box, or be on a periodic axis."""
    if np.shape(values) != (len(axes),) or not all(isinstance(each, Real) and isfinite(each) for each in values):
        plural = "s" if len(axes) > 1 else ""
        raise InputError(f"{name} needs {len(axes)} plain number{plural} in the solver's units")
    found = []
    for value, axis in zip(map(float, values), axes, strict=True):
        centre = middle(source)[axis]
        width = centre - float(source.axes[axis][0])
        is_periodic = source.boundary[axis] == "periodic"
        if abs(value - centre) > width * (1 + 1e-12) and not is_periodic:
            ends = f"{centre:g} ± {width:g}" if centre else f"±{width:g}"
            raise InputError(f"{name}: {value:g} is outside the box, which ends at {AXES[axis]} = {ends}")
        if wrap and abs(value - centre) > width:
            value = (value - centre + width) % (2 * width) - width + centre
        found.append(value)
    return found


def add_section(target: Array, place: Place, values: Array, fixed: dict[int, int]) -> None:
    """Add what a block has of the plane or line on which these axes have these indices. Both lead with components."""
    if all(place[axis].start <= index < place[axis].stop for axis, index in fixed.items()):
        in_block = [fixed[axis] - part.start if axis in fixed else slice(None) for axis, part in enumerate(place)]
        in_target = [part for axis, part in enumerate(place) if axis not in fixed]
        target[(slice(None), *in_target)] += values[(slice(None), *in_block)]
