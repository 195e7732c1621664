"""Writing and reading the fields of a state file, on all ranks together."""

import json
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from math import ceil
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..arrays import Array, shares
from ..errors import InputError, NumericsError
from ..grid import Grid
from ..model import State
from ..parallel.layout import Layout
from ..parallel.world import agreed, on_root
from . import atomic
from .header import LIBRARY_VERSIONS, DamagedFile, Header, create, digest, field_sums, opened, read_header

# The most that one call or message moves. HDF5 1.10 fails above 2 GiB, and rank 0 has to buffer it.
PIECE_BYTES = 2**26


def has_parallel_hdf5() -> bool:
    return bool(h5py.get_config().mpi)


def write_state(
    path: Path, grid: Grid, state: State, case: str, run: Mapping[str, Any], solver: Mapping[str, Array] = {}
) -> None:
    """Write a state file atomically. `solver` holds further fields that a checkpoint needs. Collective."""
    comm = grid.comm
    if not np.isfinite(grid.inner(state.psi, state.psi)):
        raise NumericsError(f"the wave function is not finite at t = {state.time:g}")
    fields = {"psi": state.psi, "nonlocal_potential": state.nonlocal_potential}
    fields |= {f"solver/{name}": values for name, values in solver.items()}
    header = Header(
        half_width=grid.half_width,
        points=grid.points,
        time=float(state.time),
        step=state.step,
        case=case,
        run=json.dumps(run),
        fields={name: values.dtype.name for name, values in fields.items()},
        coordinates=digest(grid.axes),
    )
    header = replace(header, checksum=header.expected_checksum(field_sums(fields, grid.layout, comm)))
    partial = comm.bcast(atomic.partial_name(path))
    with atomic.writing(path):
        try:
            on_root(comm, lambda: _reserve(partial, header, grid))
            with agreed(comm):
                _require_visible(partial)
            if comm.size > 1 and has_parallel_hdf5():
                _write_collectively(partial, grid, fields)
            else:
                _write_through_root(partial, grid, fields)
            on_root(comm, lambda: atomic.publish(partial, path))
        except (OSError, InputError):
            if comm.rank == 0:
                with suppress(OSError):
                    partial.unlink()
            raise


def _reserve(path: Path, header: Header, grid: Grid) -> None:
    """Create the file and claim its space, so that a full disk shows here and not inside HDF5 or MPI-IO."""

    def claim(size: int) -> None:
        with open(path, "ab") as file:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)

    path.parent.mkdir(exist_ok=True)
    data = sum(np.dtype(dtype).itemsize for dtype in header.fields.values()) * int(np.prod(header.points))
    claim(data + 8 * sum(header.points) + 4 * len(header.case + header.run) + 2**15)
    create(path, header, grid)
    claim(path.stat().st_size)


def _require_visible(path: Path) -> None:
    """Else a collective open would hang, and the run could not be resumed."""
    for _ in range(50):
        if path.exists():
            return
        time.sleep(0.1)
        with suppress(OSError):
            os.listdir(path.parent)  # NFS may remember that the name was absent
    raise InputError(f"not every rank sees {path.parent}: put the output on a file system that all nodes share")


def _pieces(block: Array, layout: Layout, count: int | None = None) -> Iterator[tuple[slice, tuple[slice, ...]]]:
    """Cut a block into `count` runs of planes: their rows in the block, and their place in the whole field."""
    first = layout.slices[0].start
    for rows in shares(len(block), count or ceil(block.nbytes / PIECE_BYTES)):
        yield rows, (slice(first + rows.start, first + rows.stop), *layout.slices[1:])


def _write_collectively(path: Path, grid: Grid, fields: Mapping[str, Array]) -> None:
    collective = h5py.h5p.create(h5py.h5p.DATASET_XFER)
    collective.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
    comm = grid.comm.Split()  # HDF5 must not get a Cartesian communicator
    try:
        # No `with`: after a failure on one rank, a collective close would hang.
        file = h5py.File(path, "r+", driver="mpio", comm=comm, libver=LIBRARY_VERSIONS)
        for name, block in fields.items():
            dataset = file[name].id
            for rows, place in _pieces(block, grid.layout, ceil(grid.maximum(block.nbytes) / PIECE_BYTES)):
                piece = np.ascontiguousarray(block[rows])
                memory, space = h5py.h5s.create_simple(piece.shape), dataset.get_space()
                if piece.size:
                    space.select_hyperslab(tuple(part.start for part in place), piece.shape)
                else:  # the call is collective, so a rank with nothing left makes it all the same
                    space.select_none()
                dataset.write(memory, space, piece, dxpl=collective)
        file.flush()
        file.close()
    except OSError as error:
        # The other ranks may not know of it, so it must not pass for a failure that all have agreed on.
        raise RuntimeError(f"parallel HDF5 failed to write {path}; earlier files are whole") from error
    comm.Free()


def _write_through_root(path: Path, grid: Grid, fields: Mapping[str, Array]) -> None:
    comm = grid.comm

    def own_pieces() -> Iterator[tuple[str, tuple[slice, ...], Array]]:
        for name, block in fields.items():
            for rows, place in _pieces(block, grid.layout):
                yield name, place, np.ascontiguousarray(block[rows])

    def all_pieces() -> Iterator[tuple[str, tuple[slice, ...], Array]]:
        yield from own_pieces()
        for rank in range(1, comm.size):
            yield from iter(lambda rank=rank: private.recv(source=rank), None)  # type: ignore[misc]

    private = comm.Dup()
    if comm.rank > 0:
        for piece in chain(own_pieces(), [None]):
            private.ssend(piece, dest=0)  # synchronous, so that rank 0 holds one piece at a time
    pieces = all_pieces() if comm.rank == 0 else iter(())
    try:
        with agreed(comm):
            try:
                if comm.rank == 0:
                    with h5py.File(path, "r+", libver=LIBRARY_VERSIONS, locking=False) as file:
                        for name, place, values in pieces:
                            file[name][place] = values
            finally:
                for _ in pieces:  # after a failure, the others are still waiting to send
                    pass
    finally:
        private.Free()


@dataclass(frozen=True)
class Stored:
    """A state file's content. The fields are on `layout`, which is the grid's own if the points agree."""

    path: Path
    header: Header
    layout: Layout
    state: State
    solver: dict[str, Array]


def read_state(path: Path, grid: Grid) -> Stored:
    """Read a state file and verify its checksum. Collective.

    Each rank reads its block by itself: a collective read of a damaged file could hang.
    """
    header = on_root(grid.comm, lambda: read_header(path))
    header.require_dimension(grid.dimension, path)
    layout = grid.layout if header.points == grid.points else grid.layout.resized(header.points)
    with agreed(grid.comm), opened(path) as file:
        fields = {name: np.empty(layout.local_shape, dtype) for name, dtype in header.fields.items()}
        for name, block in fields.items():
            for rows, place in _pieces(block, layout):
                if rows.stop > rows.start:
                    file[name].read_direct(block, place, rows)
    if header.expected_checksum(field_sums(fields, layout, grid.comm)) != header.checksum:
        raise DamagedFile(f"{path} is damaged or was altered (its checksum does not match)")
    state = State(fields.pop("psi"), fields.pop("nonlocal_potential"), header.time, header.step)
    return Stored(path, header, layout, state, {name.removeprefix("solver/"): f for name, f in fields.items()})
