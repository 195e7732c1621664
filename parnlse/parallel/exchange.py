"""The exchange that turns pieces of lines into whole lines, and back.

It moves one cache-sized block at a time through contiguous buffers. That needs no second copy of the
field, and leaves the lines in cache for their transform.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from time import perf_counter

from mpi4py import MPI

from ..arrays import Array, Scratch
from .world import Comm


@dataclass
class Traffic:
    """What this rank has sent in exchanges so far, and the time they took, packing included."""

    bytes: int = 0
    messages: int = 0
    seconds: float = 0.0


class Group:
    """The ranks that share the lines along one axis.

    Arrays are indexed [outer, row, column], and a line runs along the rows. In `pieces`, a rank has its own
    rows of all columns. In `lines`, it has all rows of its own columns. `rows` and `columns` list each
    rank's part. Both methods are collective.
    """

    def __init__(self, comm: Comm, traffic: Traffic) -> None:
        self.comm = comm
        self.size = comm.size
        self.rank = comm.rank
        self._traffic = traffic
        self._outgoing = Scratch()
        self._incoming = Scratch()

    def gather(self, pieces: Array, lines: Array, rows: Sequence[slice], columns: Sequence[slice]) -> None:
        self._all_to_all([pieces[:, :, part] for part in columns], [lines[:, part] for part in rows])

    def scatter(self, lines: Array, pieces: Array, rows: Sequence[slice], columns: Sequence[slice]) -> None:
        self._all_to_all([lines[:, part] for part in rows], [pieces[:, :, part] for part in columns])

    def _all_to_all(self, sources: list[Array], targets: list[Array]) -> None:
        if self.size == 1:
            targets[0][...] = sources[0]
            return
        started = perf_counter()
        targets[self.rank][...] = sources[self.rank]
        peers = [(self.rank + shift) % self.size for shift in range(1, self.size)]
        receiving = [peer for peer in reversed(peers) if targets[peer].size]
        sending = [peer for peer in peers if sources[peer].size]
        inboxes = _contiguous([targets[peer] for peer in receiving], self._incoming)
        outboxes = _contiguous([sources[peer] for peer in sending], self._outgoing)

        requests = [self.comm.Irecv(inbox, peer) for peer, inbox in zip(receiving, inboxes, strict=True)]
        for peer, outbox in zip(sending, outboxes, strict=True):
            if outbox is not sources[peer]:
                outbox[...] = sources[peer]
            requests.append(self.comm.Isend(outbox, peer))
        MPI.Request.Waitall(requests)
        for peer, inbox in zip(receiving, inboxes, strict=True):
            if inbox is not targets[peer]:
                targets[peer][...] = inbox

        self._traffic.bytes += sum(outbox.nbytes for outbox in outboxes)
        self._traffic.messages += len(outboxes)
        self._traffic.seconds += perf_counter() - started


def _contiguous(parts: list[Array], scratch: Scratch) -> list[Array]:
    """Each part itself if MPI can use it as it is, or else a place in `scratch`."""
    if not parts:
        return []
    ends = list(accumulate(part.size for part in parts))
    buffer = scratch.array((ends[-1],), parts[0].dtype)
    return [
        part if part.flags.c_contiguous else buffer[end - part.size : end].reshape(part.shape)
        for part, end in zip(parts, ends, strict=True)
    ]
