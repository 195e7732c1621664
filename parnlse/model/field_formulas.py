"""Formulas of space, and the user's arrays that they may use."""

from collections.abc import Callable, Mapping, Sequence, Set
from functools import partial
from math import prod
from typing import Any

import numpy as np

from ..arrays import Array, along, in_double
from ..box import Box
from ..files.arrays.blocks import check_array, read_block
from ..formulas import Formula
from ..formulas.bounds import Bounds, Interval, bounds_of, degree_in
from ..grid import FieldLike, Grid
from ..numerics.parallel.layout import BLOCK_POINTS
from ..numerics.parallel.world import Comm, agreed, on_root
from ..operators import Wave
from ..operators.inputs import ArrayHolder, Bindable, Footprint, Recipe


def state_arrays(parts: Sequence[Array], names: Sequence[str], wanted: Set[str]) -> dict[str, Array]:
    """Return the arrays of a state's components that an observable's formula uses."""
    arrays = dict(zip([f"psi_{name}" for name in names] or ["psi"], parts, strict=True))
    if any(name.startswith("density") for name in wanted):
        densities = [part.real**2 + part.imag**2 for part in parts]
        arrays |= {f"density_{name}": density for name, density in zip(names, densities, strict=False)}
        arrays["density"] = np.asarray(sum(densities[1:], densities[0]))
    return {name: values for name, values in arrays.items() if name in wanted}


class UserArrays:
    """The arrays of [fields], or a program's fields. Each is read when a formula first needs it. Collective."""

    def __init__(self, sources: Mapping[str, Any]) -> None:
        self.sources = sources
        self._blocks: dict[tuple[str, Grid], Array] = {}

    def check(self, box: Box, comm: Comm) -> None:
        for source in self.sources.values():
            on_root(comm, partial(check_array, source, box.axes))

    def block(self, name: str, grid: Grid) -> Array:
        if (name, grid) not in self._blocks:
            source = self.sources[name]
            if isinstance(source, str):
                self._blocks[name, grid] = read_block(source, grid)
            else:
                self._blocks[name, grid] = grid.sample(source, name)
        return self._blocks[name, grid]


class FieldFormula(Recipe):
    """A formula of space and time as the recipe of a field. With a `time`, t has that value."""

    def __init__(self, formula: Formula, arrays: UserArrays, *, time: float | None = None) -> None:
        self._formula = formula
        self._arrays = arrays
        self._time = time or 0.0
        self._names = sorted(formula.variables & arrays.sources.keys())
        self.varies = "t" in formula.variables and time is None

    def on(self, grid: Grid) -> FieldLike | Bindable:
        bound = self._grid_formula(grid)
        return bound if self.varies else lambda *coordinates: bound.bind(coordinates)(self._time)

    def bounds(self, sides: Sequence[Interval], time: float) -> Bounds:
        return bounds_of(self._formula, sides, time if self.varies else self._time)

    @property
    def is_plain(self) -> bool:
        return bool(self._names) or degree_in(self._formula, "xyzr") <= 4

    def _grid_formula(self, grid: Grid) -> "GridFormula":
        return GridFormula(self._formula, {name: self._arrays.block(name, grid) for name in self._names}, grid)

    def integral(self, state: Wave) -> complex:
        """Integrate over the box a formula that may use `psi` and `density`. Collective."""
        assert state.grid
        return self._grid_formula(state.grid).integral(state)

    def _small_grid(self, dimension: int) -> tuple[list[Array], dict[str, Array]]:
        coordinates = [along(np.array([0.3, 0.7]), axis, dimension) for axis in range(dimension)]
        return coordinates, {name: np.ones([2] * dimension) for name in self._names}

    def is_complex(self, dimension: int) -> bool:
        """Tell whether the formula is complex. The user's arrays count as real."""
        return bool(np.iscomplexobj(self._formula.bind(*self._small_grid(dimension))(0.0)))

    def footprint(self, box: Box) -> Footprint:
        """Return the bytes that the formula keeps for each point.

        Each slab keeps the parts of the formula that do not depend on time, even those that x does not enter.
        """
        planes = max(BLOCK_POINTS // prod(box.points[1:]), 1)
        slab = (min(planes, box.points[0]), *box.points[1:])
        kept = 0.0
        if self.varies:
            for array in self._formula.kept_arrays(*self._small_grid(box.dimension)):
                kept += array.itemsize / prod(n for n, own in zip(slab, array.shape, strict=True) if own == 1)
        return {self: kept, **{ArrayHolder(self._arrays, name): 8 for name in self._names}}


class GridFormula(Bindable):
    """A formula with this rank's blocks of its fields. It is evaluated a slab at a time."""

    def __init__(self, formula: Formula, blocks: Mapping[str, Array], grid: Grid) -> None:
        self._formula = formula
        self._blocks = blocks
        self._grid = grid

    def bind(self, coordinates: Sequence[Array], **arrays: Array) -> Callable[[float], Any]:
        """Return a function of time alone. `coordinates` are those of some of this rank's lines along each axis."""
        own = {name: self._grid.values_at(block, coordinates) for name, block in self._blocks.items()}
        return self._formula.bind(coordinates, own | arrays)

    def integral(self, state: Wave) -> complex:
        grid = self._grid
        total = 0.0
        with agreed(grid.comm):
            for rows in grid.layout.slabs:
                parts = [in_double(part[rows]) for part in grid.split(state.psi)]
                arrays = state_arrays(parts, state.components, self._formula.variables)
                values = self.bind(grid.slab_coordinates(rows), **arrays)(state.time)
                total += np.broadcast_to(values, parts[0].shape).sum()
        return grid.total(total) * grid.cell_volume
