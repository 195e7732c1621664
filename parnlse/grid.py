"""The points of a box, divided among ranks, and sums over them."""

from collections.abc import Callable, Sequence
from copy import copy
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike

from .arrays import Array, along, in_double, is_single, real_view
from .box import DEFAULT_ACCURACY, Box, GridChoice, boundaries, checked_sizes, mesh
from .errors import InputError
from .field_checks import require_finite, require_function_of_coordinates
from .formulas.display import Display, Scale
from .launcher import joined_world
from .numerics import loops
from .numerics.parallel.exchange import Traffic
from .numerics.parallel.layout import Layout
from .numerics.parallel.process_grid import choose
from .numerics.parallel.world import ALONE, Comm, abort_on_uncaught_exception, agreed, maximum, world
from .tabulated import Tabulated

if TYPE_CHECKING:
    from .formulas import Units

HIGHEST_SINGLE = 1e37
# These attributes of a grid hold a communicator, so a pickle leaves them out.
_MPI_ATTRIBUTES = ("comm", "layout", "traffic")

# A field may be given as a number, this rank's block, the whole array, or a function of the coordinates.
FieldLike = complex | Array | Callable[..., Any]


class AutoGrid(Tabulated):
    """A grid that parnlse chooses for each state, so that the relative error of ψ is about `accuracy`.

    `half_width` has a number or None for all axes, or for each. A periodic axis and one with walls need a number.
    With `verify=False`, no second computation measures the error of dynamics.
    """

    def __init__(
        self,
        dimension: int,
        accuracy: float = DEFAULT_ACCURACY,
        half_width: Sequence[float | str | None] | float | str | None = None,
        *,
        boundary: Sequence[str] | str = "free",
        units: "Units | None" = None,
        max_points: float | None = None,
        verify: bool = True,
        comm: Comm | None = None,
    ) -> None:
        if dimension not in (1, 2, 3):
            raise InputError(f"dimension must be 1, 2 or 3, not {dimension!r}")
        self.dimension = dimension
        self.units = units
        self.boundary = boundaries(boundary, dimension)
        given: Any = half_width if np.ndim(half_width) else [half_width] * dimension  # type: ignore[arg-type]
        widths = tuple(each if each is None else self.number(each, "half_width") for each in given)
        self.choice = GridChoice(widths, accuracy, max_points, verify)
        self.choice.check(self.boundary)
        self.comm = world() if comm is None else comm

    @property
    def box(self) -> Box:
        return self.choice.box(self.boundary, None, self.units)

    def number(self, value: Any, key: str) -> Any:
        """Convert the value to the solver's units, if it is a quantity."""
        return self.units(value, key) if self.units else value

    def with_units(self, units: "Units") -> "AutoGrid":
        other = copy(self)
        other.units = units
        return other

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            raise AttributeError(f"an AutoGrid has no '{name}': use the grid of a state, state.grid")

    def __repr__(self) -> str:
        return f"AutoGrid({self.dimension}, accuracy={self.choice.accuracy}, half_width={self.choice.half_width})"

    def _facts(self) -> dict[str, str]:
        return {
            "dimension": str(self.dimension),
            "accuracy": f"{self.choice.accuracy:g}",
            "boundary": ", ".join(self.boundary),
        }


class Grid(Tabulated):
    """The box [−L, L) on each axis, with points x_j = −L + j·2L/N, divided among the ranks of `comm`.

    `boundary` is "free", "periodic" or "walls", for all axes or for each. `process_grid` gives the number of ranks
    along x, and in 3D along y. With `units`, lengths and times may be quantities, and pictures are labelled in them.
    Creating a grid is collective.
    """

    _centre: tuple[float, ...] = ()

    def __init__(
        self,
        half_width: Sequence[float | str] | float | str,
        points: Sequence[int] | int,
        comm: Comm | None = None,
        process_grid: Sequence[int] | None = None,
        *,
        boundary: Sequence[str] | str = "free",
        units: "Units | None" = None,
    ) -> None:
        self.units = units
        self.half_width, self.points = checked_sizes(self.number(half_width, "half_width"), points)
        self.dimension = len(self.points)
        self.boundary = boundaries(boundary, self.dimension)
        self.comm = world() if comm is None else comm
        self.process_grid = choose(self.points, self.comm.size, process_grid)
        if joined_world():
            abort_on_uncaught_exception()
        loops.compile_all(self.comm)

        self.traffic = Traffic()
        self._lay_out(Layout.create(self.points, self.comm, self.process_grid, self.traffic))

    @classmethod
    def of(cls, box: Box, comm: Comm) -> "Grid":
        """Create a box's grid on these ranks. Collective."""
        points = [max(n, comm.size) for n in box.points] if box.choice else box.points
        grid = cls(box.half_width, points, comm, box.split_among(comm.size), boundary=box.boundary, units=box.units)
        return grid.resized(box.points) if box.choice else grid

    def _lay_out(self, layout: Layout) -> None:
        self.layout = layout
        self.points = layout.shape
        self.spacing = mesh(self.half_width, self.points)
        self.cell_volume = prod(self.spacing)
        self.local_shape = self.layout.local_shape
        self.local_slices = self.layout.slices
        self.axes = tuple(centre + x for centre, x in zip(self.centre, self.box.axes, strict=True))
        self.coordinates = tuple(
            along(axis[part], i, self.dimension)
            for i, (axis, part) in enumerate(zip(self.axes, self.local_slices, strict=True))
        )
        for values in (*self.axes, *self.coordinates):
            values.flags.writeable = False

    @property
    def centre(self) -> tuple[float, ...]:
        """Return the middle of the box. It is 0, unless the grid is a chosen one that has gone with the gas."""
        return self._centre or (0.0,) * self.dimension

    def around(self, centre: Sequence[float]) -> "Grid":
        """Return the same grid with another middle."""
        other = self.resized(self.points)
        other._centre = tuple(centre)
        other._lay_out(self.layout)
        return other

    @property
    def box(self) -> Box:
        return Box(self.half_width, self.points, self.boundary, self.process_grid, self.units)

    def resized(self, points: Sequence[int], half_width: Sequence[float] | None = None) -> "Grid":
        """Return a grid on the same ranks with other points, and perhaps another box. Collective.

        Some ranks may have no points.
        """
        layout = self.layout.resized(points)
        other = object.__new__(Grid)
        vars(other).update(vars(self))
        other.half_width = tuple(half_width or self.half_width)
        other._lay_out(layout)
        return other

    def laid_out(self, layout: Layout) -> "Grid":
        """Return the same grid, with its points divided among the ranks in another way."""
        other = self.resized(self.points)
        other._lay_out(layout)
        return other

    def with_units(self, units: "Units") -> "Grid":
        other = copy(self)
        other.units = units
        return other

    def number(self, value: Any, key: str) -> Any:
        """Convert the value to the solver's units, if it is a quantity."""
        return self.units(value, key) if self.units else value

    def __repr__(self) -> str:
        closed = "" if set(self.boundary) == {"free"} else f", boundary={self.boundary}"
        moved = f", centre={self._length.setting(self.centre, 6)}" if any(self.centre) else ""
        split = f", process_grid={self.process_grid}" if prod(self.process_grid) > 1 else ""
        sizes = f"half_width={self._length.setting(self.half_width, 6)}, points={list(self.points)}"
        return f"Grid({sizes}{split}{closed}{moved})"

    @property
    def _length(self) -> Scale:
        return Display(self.units.sizes() if self.units else {}).length

    def _facts(self) -> dict[str, str]:
        return {
            "points": " × ".join(map(str, self.points)),
            "half-widths": self._length.listing(self.half_width, 4, " × "),
            "mesh": self._length.listing(self.spacing, 4, " × "),
            "boundary": ", ".join(self.boundary),
            "ranks": " × ".join(map(str, self.process_grid)),
        }

    def __deepcopy__(self, memo: object) -> "Grid":
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _MPI_ATTRIBUTES}

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """Find an unpickled grid's ranks in its first collective call, since a communicator cannot be pickled."""
            if name not in _MPI_ATTRIBUTES:
                raise AttributeError(f"'Grid' object has no attribute '{name}'")
            comm = ALONE if prod(self.process_grid) == 1 else world()
            enlarged = Grid(self.half_width, [max(n, comm.size) for n in self.points], comm, self.process_grid)
            vars(self).update(vars(enlarged.resized(self.points)) | vars(self))
            return vars(self)[name]

    def gather(self, field: Array) -> Array | None:
        """Return the whole field on rank 0, and None elsewhere. This is meant for small grids. Collective."""
        if np.ndim(field) > self.dimension:
            gathered = [self.gather(part) for part in field]
            wholes = [whole for whole in gathered if whole is not None]
            return np.stack(wholes) if wholes else None
        with agreed(self.comm):
            block = self.own_block(field, "the field")
        blocks = self.comm.gather((self.local_slices, block))
        if blocks is None:
            return None
        whole = np.empty(self.points, np.result_type(*(values.dtype for _, values in blocks)))
        for slices, values in blocks:
            whole[slices] = values
        return whole

    def integrate(self, field: Array) -> Any:
        """Return ∫ field dx over the box, summed over its components if it has some. Collective."""
        shape = (*np.shape(field)[: -self.dimension], *self.local_shape)
        values = np.broadcast_to(field, shape)
        kind = np.promote_types(values.dtype, float) if is_single(values) else None
        return self.total(values.sum(dtype=kind)) * self.cell_volume

    def split(self, field: Array) -> list[Array]:
        return self.layout.split(field)

    def inner(self, a: Array, b: Array) -> float:
        """Return Re ∫ conj(a) b dx, for two contiguous blocks that are both real or both complex. Collective."""
        if a.dtype != b.dtype:
            a = in_double(a)
            b = in_double(b)
        return float(self.total(loops.dot(real_view(a), real_view(b)))) * self.cell_volume

    def total(self, values: Any) -> Any:
        """Return the sum over ranks of a number or a small array, with the same bits on each. Collective."""
        return self.layout.total(values)

    def maximum(self, value: float) -> float:
        """Return the largest of the ranks' values, or infinity if one is not a number. Collective."""
        return maximum(self.comm, value)

    def minimum(self, value: float) -> float:
        """Return the least of the ranks' values. Collective."""
        return -self.maximum(-value)

    def highest(self, field: Array) -> float:
        """Return the largest value in a real field. Collective."""
        return self.maximum(field.max(initial=-np.inf))

    def lowest(self, field: Array) -> float:
        """Return the least value in a real field. Collective."""
        return self.minimum(field.min(initial=np.inf))

    def largest(self, field: Array) -> float:
        """Return the largest modulus in a field. Collective."""
        peaks = (np.abs(part[rows]).max(initial=0) for part in self.split(field) for rows in self.layout.slabs)
        return self.maximum(float(max(peaks, default=0)))

    def slab_coordinates(self, rows: slice) -> tuple[Array, ...]:
        return (self.coordinates[0][rows], *self.coordinates[1:])

    def slab_of(self, coordinates: Sequence[Array]) -> slice:
        """Return the rows of the slab with these coordinates. This is the inverse of `slab_coordinates`."""
        start = int(np.searchsorted(self.coordinates[0].ravel(), coordinates[0].flat[0]))
        return slice(start, start + len(coordinates[0]))

    def values_at(self, block: Array, coordinates: Sequence[Array]) -> Array:
        """Return a block's values at the coordinates of some of its lines along each axis. A slab's are a view."""
        lines = [np.searchsorted(own.ravel(), x.ravel()) for own, x in zip(self.coordinates, coordinates, strict=True)]
        has_whole_rows = tuple(map(len, lines[1:])) == block.shape[1:]
        if has_whole_rows and lines[0][-1] - lines[0][0] == len(lines[0]) - 1:
            return block[self.slab_of(coordinates)]
        return block[np.ix_(*lines)]

    def own_block(self, values: Any, name: str, shape: tuple[int, ...] | None = None) -> Array:
        """Return a view of this rank's part of the whole field, or of anything that broadcasts to its block."""
        values = np.asarray(values)
        shape = shape or self.local_shape
        if values.dtype.kind not in "biufc":
            raise InputError(f"{name} must be numbers, or a function that gives them, but has the type {values.dtype}")
        if values.shape == self.points and shape == self.local_shape:
            return values[self.local_slices]
        fits = all(n in (1, wanted) for n, wanted in zip(values.shape, shape, strict=False))
        if values.ndim and not (values.ndim == self.dimension and fits):
            raise InputError(f"{name} has the shape {values.shape}, but this rank's block has {shape}")
        return values if values.shape == shape else np.broadcast_to(values, shape)

    def sample(self, field: FieldLike, name: str, dtype: DTypeLike = float) -> Array:
        """Return a new block with the values of `field`, which must be finite and fit `dtype`. Collective.

        A function is evaluated slab by slab, so that its temporaries stay small.
        """
        if callable(field):
            require_function_of_coordinates(field, name, self.dimension)
        # A complex field is a wave function, which would otherwise be copied into shared memory to be evolved.
        block = self.layout.empty(self.local_shape, dtype, None if np.dtype(dtype) == complex else [])
        with agreed(self.comm), np.errstate(all="ignore"):
            for rows in self.layout.slabs:
                coordinates = self.slab_coordinates(rows)
                if callable(field):
                    values = self.own_block(field(*coordinates), name, block[rows].shape)
                else:
                    values = self.own_block(field, name)[rows]
                require_finite(values, name, coordinates, real=not np.iscomplexobj(block))
                if block.dtype == np.float32:  # a wall stays finite
                    values = np.clip(values.real, -HIGHEST_SINGLE, HIGHEST_SINGLE)
                block[rows] = values if np.iscomplexobj(block) else values.real
        return block
