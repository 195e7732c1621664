"""The user's arrays on the grid, and formulas that use them. Collective."""

from collections.abc import Callable, Mapping, Sequence, Set
from contextlib import ExitStack
from functools import partial
from math import prod
from typing import Any

import numpy as np

from ..arrays import Array, chunks
from ..formulas import Formula
from ..grid import Grid, require_finite
from ..model import State
from ..parallel.world import agreed, on_root
from ..storage.array_files import StoredArray, opened_array

# Rank 0 deals out about this many points at a time, since one MPI message holds less than 2 GiB.
DEALT_POINTS = 2**22


def read_block(source: str, grid: Grid, components: int = 0) -> Array:
    """This rank's block. Where a format cannot be read in parts, rank 0 reads the array and deals it out."""
    comm, array, facts = grid.comm, None, None
    with ExitStack() as stack:
        with agreed(comm):
            if comm.rank == 0:
                array = stack.enter_context(opened_array(source, grid.axes, components))
                array.require_unit(grid.units.length if grid.units else None)
                facts = complex if array.is_complex else float, array.reads_in_parts, array.layers
        dtype, reads_in_parts, layers = comm.bcast(facts)
        shape = (len(layers), *grid.local_shape) if layers[0] else grid.local_shape
        block = grid.layout.empty(shape, dtype, [])
        for layer, part in zip(layers, grid.split(block), strict=True):
            if not reads_in_parts and comm.size > 1:
                _deal(array, layer, grid, part)
            else:
                with agreed(comm):
                    array = array or stack.enter_context(opened_array(source, grid.axes, components))
                    first, *others = grid.local_slices
                    for rows in grid.layout.slabs:
                        part[rows] = array.read(
                            (*layer, slice(first.start + rows.start, first.start + rows.stop), *others)
                        )
            with agreed(comm):
                require_finite(part, source, grid.coordinates, real=False)
    return block


def _deal(array: StoredArray | None, layer: tuple[int, ...], grid: Grid, block: Array) -> None:
    """Fill each rank's `block` from rank 0's `array`, a slab of the whole grid at a time. Collective."""
    places, own = grid.comm.gather(grid.local_slices), grid.local_slices[0]
    for slab in chunks(grid.points[0], DEALT_POINTS // prod(grid.points[1:])):
        pieces = None
        with agreed(grid.comm):
            if array and places:
                pieces = [array.read((*layer, _overlap(rows, slab), *others)) for rows, *others in places]
        rows = _overlap(own, slab)
        block[rows.start - own.start : rows.stop - own.start] = grid.comm.scatter(pieces)


def _overlap(rows: slice, slab: slice) -> slice:
    """The part of `rows` that is in `slab`, which may be empty."""
    start = min(max(rows.start, slab.start), rows.stop)
    return slice(start, max(start, min(rows.stop, slab.stop)))


def check_array(source: str, axes: Sequence[Array], components: int = 0) -> None:
    """For one rank only."""
    with opened_array(source, axes, components):
        pass


def state_arrays(parts: Sequence[Array], names: Sequence[str], wanted: Set[str]) -> dict[str, Array]:
    """What an observable's formula can use of a state's components."""
    arrays = dict(zip([f"psi_{name}" for name in names] or ["psi"], parts, strict=True))
    if any(name.startswith("density") for name in wanted):
        densities = [part.real**2 + part.imag**2 for part in parts]
        arrays |= {f"density_{name}": density for name, density in zip(names, densities, strict=False)}
        arrays["density"] = np.asarray(sum(densities[1:], densities[0]))
    return {name: values for name, values in arrays.items() if name in wanted}


class Fields:
    """The arrays of [fields]. Each is read when a formula first needs it."""

    def __init__(self, sources: Mapping[str, str], grid: Grid) -> None:
        self._sources, self._grid = sources, grid
        self._blocks: dict[str, Array] = {}

    def check(self) -> None:
        for source in self._sources.values():
            on_root(self._grid.comm, partial(check_array, source, self._grid.axes))

    def of(self, formula: Formula) -> "GridFormula":
        names = sorted(formula.variables & self._sources.keys())
        self._blocks |= {
            name: read_block(self._sources[name], self._grid) for name in names if name not in self._blocks
        }
        return GridFormula(formula, {name: self._blocks[name] for name in names}, self._grid)


class GridFormula:
    """A formula with this rank's blocks of its fields. It is evaluated a slab at a time."""

    def __init__(self, formula: Formula, blocks: Mapping[str, Array], grid: Grid) -> None:
        self._formula, self._blocks, self._grid = formula, blocks, grid
        self.varies = "t" in formula.variables

    def bind(self, coordinates: Sequence[Array], **arrays: Array) -> Callable[[float], Any]:
        """`coordinates` are those of a slab."""
        slabs = {name: block[self._grid.slab_of(coordinates)] for name, block in self._blocks.items()}
        return self._formula.bind(coordinates, slabs | arrays)

    def at_start(self, *coordinates: Array) -> Any:
        return self.bind(coordinates)(0.0)

    def integral(self, state: State) -> complex:
        """Over the box, for a formula that may use `psi` and `density`."""
        grid, total = self._grid, 0.0
        with agreed(grid.comm):
            for rows in grid.layout.slabs:
                parts = [part[rows] for part in grid.split(state.psi)]
                arrays = state_arrays(parts, state.components, self._formula.variables)
                values = self.bind(grid.slab_coordinates(rows), **arrays)(state.time)
                total += np.broadcast_to(values, parts[0].shape).sum()
        return grid.total(total) * grid.cell_volume
