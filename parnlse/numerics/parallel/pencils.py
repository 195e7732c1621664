"""Decompose a field into pencils by mpi4py-fft. Importing that starts MPI, so a single rank does without it."""

from collections.abc import Sequence
from functools import cache
from typing import Any

from . import library
from .world import Comm, on_node


def subcommunicators(comm: Comm, dims: tuple[int, ...]) -> Sequence[Comm]:
    """Return for each axis the ranks that share its lines. Collective.

    The ranks of a node get neighbouring blocks along x. So the exchange along x, whose spectrum is padded on two
    axes, stays within the node if it can, and the one along y crosses the network.
    """
    if comm.size == 1:
        return [comm] * len(dims)
    from mpi4py_fft.pencil import Subcomm

    if comm.Get_attr(_attribute_key()) is None:
        comm.Set_attr(_attribute_key(), {})
    known = comm.Get_attr(_attribute_key())
    assert isinstance(known, dict)
    if dims not in known:
        by_node = comm.Split(0, on_node(comm)[0])
        known[dims] = Subcomm(by_node, dims[::-1], reorder=False)
        by_node.Free()
    return list(known[dims])[::-1]


def own_block(shape: Sequence[int], comms: Sequence[Comm]) -> tuple[slice, ...]:
    """Return this rank's part of each axis."""
    if all(comm.size == 1 for comm in comms):
        return tuple(slice(0, n) for n in shape)
    from mpi4py_fft.pencil import Pencil

    # Pencil wants two axes and no empty rank: add an axis, and cut off what a small field lacks.
    roomy = [max(n, comm.size) for n, comm in zip(shape, comms, strict=True)]
    pencil = Pencil([*comms, library.started().COMM_SELF], [*roomy, 1])
    return tuple(
        slice(min(start, n), min(start + count, n))
        for n, start, count in zip(shape, pencil.substart, pencil.subshape, strict=False)
    )


@cache
def _attribute_key() -> int:
    """Return the key under which a communicator keeps its subcommunicators.

    MPI has a limited supply of communicators, so all grids on one communicator share theirs.
    """

    def free(comm: Comm, key: int, known: dict[tuple[int, ...], Any]) -> None:
        for subcomm in known.values():
            subcomm.destroy()

    return int(library.started().Comm.Create_keyval(delete_fn=free))
