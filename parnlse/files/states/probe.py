"""Finding out, before any work is done, whether and how a folder can be written. Collective."""

import errno
import fcntl
import os
import shutil
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np

from ...errors import InputError, size_text
from ...grid import Grid
from ...numerics.parallel import library
from ...numerics.parallel.world import Comm, on_node, on_root
from .. import atomic
from .state_file import write_state

# Open MPI 4 copies a file's name into 256 bytes, and the names within a folder take up to 90 of them.
LONGEST_MPI_IO_FOLDER = 160
ONE_RANK = "there is one rank"
_TRIAL = "trial"


def has_parallel_hdf5() -> bool:
    return bool(h5py.get_config().mpi)


def nearest_folder(path: Path) -> Path:
    """Return the folder itself if it exists, or else the one in which it would be made."""
    return next(place for place in (path, *path.parents, Path()) if os.path.lexists(place))


def bytes_on_disk(path: Path) -> int:
    try:
        return 512 * path.stat().st_blocks
    except FileNotFoundError:  # a live run has removed it
        return 0


def require_room(folder: Path, size: int, freed: int = 0) -> None:
    """Refuse a folder that could not take a file of `size` bytes, once `freed` bytes have gone. Not collective."""
    place = nearest_folder(folder)
    path = atomic.partial_name(place / _TRIAL)
    with atomic.writing(folder), atomic.descriptor_of(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL) as descriptor:
        path.unlink()
        try:
            # Some file systems report no size at all.
            if size > freed and not atomic.claim(descriptor, size - freed):
                disk = shutil.disk_usage(place)
                if disk.total and disk.free < size - freed:
                    raise OSError(errno.ENOSPC, "")
            os.ftruncate(descriptor, size)
        except OSError as error:
            raise OSError(f"{os.strerror(error.errno or 0)}, for a state file of {size_text(size)}") from error


def objection_to_mpi_io(folder: Path, comm: Comm) -> str | None:
    """Return why the ranks cannot write into `folder` together, if they cannot. Raise if rank 0 cannot either.

    As a trial, a small state file is written there in the way that the result stands for, and is removed.
    """
    place = on_root(comm, lambda: nearest_folder(folder))
    _try_to_write(folder, place, comm, collectively=False)
    if comm.size == 1:
        return ONE_RANK
    # Parallel HDF5 aborts or hangs on some of these faults, so they are not left to the trial.
    objection = _known_objection(folder)
    if on_node(comm)[0] == comm.rank and not objection and not _has_locks(place):
        objection = "the file system has no locks, which MPI-IO needs"
    objection = next(filter(None, comm.allgather(objection)), None)
    if objection:
        return objection
    try:
        _try_to_write(folder, place, comm, collectively=True)
    except InputError:
        return "MPI-IO does not work in this folder"
    return None


def _known_objection(folder: Path) -> str | None:
    if os.environ.get("PARNLSE_MPI_IO") == "0":
        return "PARNLSE_MPI_IO is 0"
    if not has_parallel_hdf5():
        return "this h5py is serial"
    if not library.collective_writes_are_sound():
        return f"{library.name()} needs MPI_THREAD_MULTIPLE for collective writes"
    if ":" in str(folder):
        return "MPI-IO can take a colon in the folder's name for the name of a file system"
    if len(os.fsencode(folder)) > LONGEST_MPI_IO_FOLDER:
        return "the folder's path is too long for MPI-IO"
    return None


def _has_locks(place: Path) -> bool:
    path = atomic.partial_name(place / _TRIAL)
    try:
        with atomic.descriptor_of(path, os.O_RDWR | os.O_CREAT) as descriptor:
            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    finally:
        with suppress(OSError):
            path.unlink()
    return True


def _try_to_write(folder: Path, place: Path, comm: Comm, *, collectively: bool) -> None:
    grid = Grid(1, [max(512, 4 * comm.size)], comm)
    path = comm.bcast(atomic.partial_name(place / _TRIAL))
    ones = np.ones(grid.local_shape)
    try:
        write_state(path, grid, ones + 1j, ones, collectively=collectively)
    except InputError as error:
        raise InputError(str(error).replace(str(path), str(folder))) from None
    with atomic.writing(folder):
        on_root(comm, path.unlink)
