"""The two ways in which the ranks' blocks get into a state file: parallel HDF5, or messages to rank 0."""

import ctypes
import os
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import chain
from math import ceil, prod
from pathlib import Path

import h5py
import numpy as np

from ...arrays import Array, shares
from ...errors import InputError
from ...grid import Grid
from ...launcher import abort
from ...numerics.parallel.layout import Layout
from ...numerics.parallel.world import Comm, agreed
from .. import atomic
from .header import LIBRARY_VERSIONS

# One call or message moves at most so many bytes. HDF5 1.10 fails above 2 GiB, and rank 0 has to buffer them.
PIECE_BYTES = 2**26
# The watchdog of a collective call looks at the file this often, or less for a large call.
PATIENCE_SECONDS = 15.0


def pieces(block: Array, layout: Layout, count: int | None = None) -> Iterator[tuple[Array, tuple[slice, ...]]]:
    """Cut each component of a block into `count` runs of planes: views of them, and their place in the whole field."""
    first = layout.slices[0].start
    for layer in np.ndindex(block.shape[: -len(layout.shape)]):
        part = block[layer]
        component = [slice(index, index + 1) for index in layer]
        for rows in shares(len(part), count or ceil(part.nbytes / PIECE_BYTES)):
            yield part[rows], (*component, slice(first + rows.start, first + rows.stop), *layout.slices[1:])


def write_collectively(path: Path, grid: Grid, fields: Mapping[str, Array]) -> None:
    comm = grid.comm.Split()  # HDF5 must not get a Cartesian communicator
    with _unless_aborted(comm.Free):
        with _collective_call(grid.comm, path):
            file = h5py.File(path, "r+", driver="mpio", comm=comm, libver=LIBRARY_VERSIONS)
        with _unless_aborted(lambda: _close(file, grid.comm, path)):
            for name, block in fields.items():
                _write_field(file, name, block, grid, path)


def _write_field(file: h5py.File, name: str, block: Array, grid: Grid, path: Path) -> None:
    collective = h5py.h5p.create(h5py.h5p.DATASET_XFER)
    collective.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
    with _collective_call(grid.comm, path):
        dataset = file[name].id
    largest = grid.maximum(grid.split(block)[0].nbytes)
    with _unless_aborted(dataset.close):
        for values, place in pieces(block, grid.layout, ceil(largest / PIECE_BYTES)):
            piece = np.ascontiguousarray(values).reshape([part.stop - part.start for part in place])
            memory = h5py.h5s.create_simple(piece.shape)
            space = dataset.get_space()
            if piece.size:
                space.select_hyperslab(tuple(part.start for part in place), piece.shape)
            else:  # the call is collective, so a rank with nothing left makes it all the same
                space.select_none()
            with _collective_call(grid.comm, path, min(largest, PIECE_BYTES) * grid.comm.size):
                dataset.write(memory, space, piece, dxpl=collective)


def _close(file: h5py.File, comm: Comm, path: Path) -> None:
    with suppress(OSError):  # this leaves little for the close to wait for; reading back finds a fault
        atomic.sync(path)
    comm.Barrier()
    with _collective_call(comm, path):
        # h5py's own close holds the interpreter's lock, so the watchdog could not run.
        if ctypes.CDLL(h5py.h5f.__file__).H5Fclose(ctypes.c_int64(file.id.id)) < 0:
            raise OSError("the file could not be closed")


@contextmanager
def _unless_aborted(finish: Callable[[], object]) -> Iterator[None]:
    """Finish as `finally` does, but not after an exception of this rank alone, where a collective call would hang."""
    try:
        yield
    except OSError:
        finish()
        raise
    finish()


@contextmanager
def _collective_call(comm: Comm, path: Path, size: float = 0) -> Iterator[None]:
    """Make a failure of parallel HDF5 every rank's OSError. The call writes about `size` bytes in all.

    When a write fails on one rank, HDF5 and MPI-IO can leave some ranks, or all, waiting for ever, and need not
    tell any of them. So a watchdog ends the job if the file no longer changes, although the storage answers.
    """
    done = threading.Event()
    patience = PATIENCE_SECONDS + comm.size / 20 + size / 5e7

    def watch() -> None:
        before = None
        while not done.wait(patience):
            now = 0
            with suppress(OSError):  # these wait while a file server does not answer
                atomic.sync(path)
                now = path.stat().st_mtime_ns
            if now == before and not done.is_set():
                reason = "parallel HDF5 is stuck, as it is after a write that failed"
                abort(InputError.status, f"cannot write into {path.parent}: {reason}. The earlier files are whole.")
            before = now

    threading.Thread(target=watch, daemon=True).start()
    try:
        with agreed(comm):
            try:
                yield
            except (OSError, RuntimeError, ValueError, KeyError) as error:
                raise OSError(f"parallel HDF5 failed ({' '.join(str(error).split())})") from error
    finally:
        done.set()


def write_through_root(path: Path, grid: Grid, fields: Mapping[str, Array], offsets: Mapping[str, int]) -> None:
    """Send the blocks to rank 0, which writes them.

    Datasets are contiguous, so plain writes at their offsets serve, and report their errors.
    """
    comm = grid.comm

    def own_pieces() -> Iterator[tuple[int, Array]]:
        for name, block in fields.items():
            shape = (*block.shape[: -grid.dimension], *grid.points)
            for values, place in pieces(block, grid.layout):
                corner = int(np.ravel_multi_index([part.start for part in place], shape, mode="clip"))
                yield offsets[name] + corner * block.itemsize, np.ascontiguousarray(values)

    def all_pieces() -> Iterator[tuple[int, Array]]:
        yield from own_pieces()
        for rank in range(1, comm.size):
            yield from iter(lambda rank=rank: private.recv(source=rank), None)  # type: ignore[misc]

    private = comm.Dup() if comm.size > 1 else comm
    if comm.rank > 0:
        for piece in chain(own_pieces(), [None]):
            private.ssend(piece, dest=0)  # synchronous, so that rank 0 holds one piece at a time
    arriving = all_pieces() if comm.rank == 0 else iter(())
    try:
        with agreed(comm):
            try:
                if comm.rank == 0:
                    with atomic.descriptor_of(path, os.O_WRONLY) as descriptor:
                        for offset, values in arriving:
                            _write_planes(descriptor, values, offset, prod(grid.points[1:]))
            finally:
                for _ in arriving:  # after a failure, the others are still waiting to send
                    pass
    finally:
        if comm.size > 1:
            private.Free()


def _write_planes(descriptor: int, values: Array, offset: int, plane: int) -> None:
    """Write whole planes as one run of bytes, and parts of planes as one each. A whole plane has `plane` points."""
    if not values.size:
        return
    has_whole_planes = values[0].size == plane
    runs = values.reshape(1 if has_whole_planes else len(values), -1)
    for index, run in enumerate(runs):
        atomic.write_at(descriptor, run.view(np.uint8).data, offset + index * plane * values.itemsize)
