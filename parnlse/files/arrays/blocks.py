"""Reading a user's array onto the ranks of a grid."""

from collections.abc import Sequence
from contextlib import ExitStack
from math import prod

from ...arrays import Array, chunks
from ...field_checks import require_finite
from ...grid import Grid
from ...numerics.parallel.world import agreed
from .array_files import StoredArray, opened_array

# Rank 0 deals out about this many points at a time, since one MPI message holds less than 2 GiB.
DEALT_POINTS = 2**22


def read_block(source: str, grid: Grid, components: int = 0) -> Array:
    """Return this rank's block. Collective.

    If the format cannot be read in parts, rank 0 reads it all and deals it out.
    """
    comm = grid.comm
    array = None
    facts = None
    with ExitStack() as stack:
        with agreed(comm):
            if comm.rank == 0:
                array = stack.enter_context(opened_array(source, grid.axes, components))
                array.require_fit(grid.units.length if grid.units else None)
                facts = (complex if array.is_complex else float, array.reads_in_parts, array.layers)
        dtype, reads_in_parts, layers = comm.bcast(facts)
        shape = (len(layers), *grid.local_shape) if layers[0] else grid.local_shape
        block = grid.layout.empty(shape, dtype, [])
        for layer, part in zip(layers, grid.split(block), strict=True):
            if not reads_in_parts and comm.size > 1:
                _deal(array, layer, grid, part)
            else:
                with agreed(comm):
                    if array is None:
                        array = stack.enter_context(opened_array(source, grid.axes, components))
                    first, *others = grid.local_slices
                    for rows in grid.layout.slabs:
                        global_rows = slice(first.start + rows.start, first.start + rows.stop)
                        part[rows] = array.read((*layer, global_rows, *others))
            with agreed(comm):
                require_finite(part, source, grid.coordinates, real=False)
    return block


def _deal(array: StoredArray | None, layer: tuple[int, ...], grid: Grid, block: Array) -> None:
    """Fill each rank's `block` from rank 0's `array`, a slab of the whole grid at a time. Collective."""
    places = grid.comm.gather(grid.local_slices)
    own = grid.local_slices[0]
    for slab in chunks(grid.points[0], DEALT_POINTS // prod(grid.points[1:])):
        pieces = None
        with agreed(grid.comm):
            if array and places:
                pieces = [array.read((*layer, _overlap(rows, slab), *others)) for rows, *others in places]
        rows = _overlap(own, slab)
        block[rows.start - own.start : rows.stop - own.start] = grid.comm.scatter(pieces)


def _overlap(rows: slice, slab: slice) -> slice:
    """Return the part of `rows` that is in `slab`, which may be empty."""
    start = min(max(rows.start, slab.start), rows.stop)
    return slice(start, max(start, min(rows.stop, slab.stop)))


def check_array(source: str, axes: Sequence[Array], components: int = 0) -> None:
    """Raise an InputError unless the source opens as an array for this grid. Call it on one rank only."""
    with opened_array(source, axes, components):
        pass
