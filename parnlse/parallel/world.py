"""Ranks that act, and fail, together."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from types import TracebackType
from typing import TypeVar

from mpi4py import MPI

from ..errors import InputError, ParnlseError
from ..launcher import launched

Comm = MPI.Intracomm
T = TypeVar("T")


def mpi_library() -> str:
    return " ".join(MPI.Get_library_version().splitlines()[0].split(",")[0].strip("\0").split())


def world() -> Comm:
    """The world communicator, unless the launcher belongs to another MPI."""
    launch = launched()
    if MPI.COMM_WORLD.size == 1 and launch.size > 1:
        raise InputError(
            f"the launcher started {launch.size} processes ({launch.variable}), but MPI sees only one. "
            f"Use the mpirun of the MPI that mpi4py loads ({mpi_library()}), or srun --mpi=pmix."
        )
    return MPI.COMM_WORLD


@contextmanager
def agreed(comm: Comm) -> Iterator[None]:
    """If any rank raises a ParnlseError or an OSError in the block, raise it on all. Collective.

    The block itself must make no collective call.
    """
    failure: Exception | None = None
    try:
        yield
    except (ParnlseError, OSError) as error:
        failure = error
    if comm.allreduce(failure is not None, MPI.LOR):
        first = next(error for error in comm.allgather(failure) if error is not None)
        raise failure if failure is not None and comm.size == 1 else first


def on_root(comm: Comm, action: Callable[[], T]) -> T:
    """Run `action` on rank 0, and give every rank its result or its failure. Collective."""
    result = None
    with agreed(comm):
        if comm.rank == 0:
            result = action()
    return comm.bcast(result)


def wait_without_spinning(comm: Comm) -> None:
    """A barrier that leaves the cores to the ranks that are still working."""
    request = comm.Ibarrier()
    while not request.Test():
        time.sleep(0.02)


def ranks_on_node(comm: Comm) -> int:
    """Collective."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    count = node.size
    node.Free()
    return count


@cache
def abort_on_uncaught_exception() -> None:
    """Make an exception that ends one rank end the others, which would wait for it for ever."""
    report = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        report(kind, error, trace)
        sys.stderr.flush()
        MPI.COMM_WORLD.Abort(1)

    sys.excepthook = hook
