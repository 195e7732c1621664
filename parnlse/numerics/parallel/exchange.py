"""The exchange gives each rank of a group whole lines, a block at a time.

Where a field lies in memory that the group shares, nothing is copied: a rank works straight on the others' pieces,
and messages without content keep order. Otherwise the pieces travel, and do so while other blocks are worked on.
Neither needs a second copy of the field, and the results have the same bits.

MPI does not promise that a message orders the loads and stores on other memory, and processors such as ARM reorder
them. So a memory fence comes before each of the empty messages is sent, and after it has arrived.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from math import prod
from time import perf_counter
from typing import Any, NamedTuple, cast

from ...arrays import Array, Scratch, chunks
from .. import loops
from . import library
from .lines import Lines
from .world import Comm, on_node

# This many blocks are under way at once: one comes, one is worked on, and one goes back.
BLOCKS_UNDER_WAY = 3
# A message between nodes has at most this many bytes. Over TCP a longer one first waits for an answer, and then moves
# only during calls to MPI.
NETWORK_MESSAGE_BYTES = 64000
# These tags mark the messages to the rank that works on a block, and those back from it.
_OUTWARD_TAG = 1
_RETURN_TAG = 2
Hook = Callable[[int], None]


@dataclass
class Traffic:
    """Traffic counts what has changed rank in this rank's exchanges so far, and the time spent on it and in waiting."""

    bytes: int = 0
    network_bytes: int = 0  # the part that left the node
    messages: int = 0  # or pieces, where they are shared
    seconds: float = 0.0


class Side(NamedTuple):
    """A side is a field that an exchange reads or writes.

    Its arrays are indexed [outer, row, column], and lines run along rows.
    """

    own: Array  # this rank's rows of all columns
    rows: Sequence[int]  # how many each rank has
    all_blocks: Sequence[Array] | None  # each rank's `own`, if they are in shared memory


class Block(NamedTuple):
    outer: slice
    columns: Sequence[slice]  # those whose lines each rank gets
    rows: Sequence[int] | None = None  # how many of its rows each rank uses, if not all


class _Transfer(NamedTuple):
    requests: list[Any]
    arrivals: list[tuple[Array, Array]]  # what comes back, and where it belongs
    is_signal: bool = False  # the messages are empty, and hand over shared blocks


class Group:
    """A group is the ranks that share the lines along one axis. Creating one and `exchange` are collective."""

    def __init__(self, comm: Comm, traffic: Traffic) -> None:
        self.comm = comm
        self.size = comm.size
        self.rank = comm.rank
        self._traffic = traffic
        self._neighbours = set(on_node(comm))
        self._peers = [(self.rank + shift) % self.size for shift in range(1, self.size)]
        self._buffers = [[Scratch() for _ in range(3)] for _ in range(BLOCKS_UNDER_WAY)]
        self.scratch = Scratch()

    @property
    def is_on_one_node(self) -> bool:
        return len(self._neighbours) == self.size

    def exchange(
        self,
        source: Side | None,
        target: Side | None,
        blocks: Sequence[Block],
        before: Hook | None = None,
        after: Hook | None = None,
    ) -> Iterator[tuple[int, Lines]]:
        """Lend this rank its lines of each block, with the block's index. Always run the iterator to its end.

        `before` is called with an index before that block of `source` is read, and `after` once that block of
        `target` is complete. At most BLOCKS_UNDER_WAY blocks lie between the two.
        """
        if self.size == 1:
            for index, block in enumerate(blocks):
                if before:
                    before(index)
                lines = self._in_place(source, target, block)
                if not _is_empty(lines):
                    yield index, lines
                if after:
                    after(index)
            return
        is_shared = all(side.all_blocks for side in (source, target) if side)
        is_hooked = bool(before or after)
        coming: dict[int, tuple[Lines, _Transfer]] = {}
        going: dict[int, _Transfer] = {}
        for step in range(len(blocks) + 2):
            # Shared blocks that nothing else touches in the meantime need no word between the first and the last.
            if step < len(blocks):
                if before:
                    before(step)
                if is_shared:
                    transfer = self._signal(_OUTWARD_TAG, is_hooked or step == 0)
                    coming[step] = self._in_place(source, target, blocks[step]), transfer
                else:
                    coming[step] = self._send(source, target, blocks[step], step % BLOCKS_UNDER_WAY)
            index = step - 1
            if index in coming:
                lines, transfer = coming.pop(index)
                self._finish(transfer)
                if not _is_empty(lines):
                    yield index, lines
                self._count_traffic(source, target, blocks[index])
                if is_shared:
                    going[index] = self._signal(_RETURN_TAG, is_hooked or step == len(blocks))
                else:
                    going[index] = self._send_back(lines, target, blocks[index], index % BLOCKS_UNDER_WAY)
            index = step - 2
            if index in going:
                self._finish(going.pop(index))
                if after:
                    after(index)

    def _in_place(self, source: Side | None, target: Side | None, block: Block) -> Lines:
        columns = block.columns[self.rank]
        place = (block.outer, slice(None), columns)
        sources = _pieces(source, place)
        targets = sources if target is source else _pieces(target, place)
        return Lines(sources, targets, self.scratch, block.outer, columns)

    def _signal(self, tag: int, is_needed: bool) -> _Transfer:
        if not is_needed:
            return _Transfer([], [])
        loops.memory_fence()  # release: this rank's work on the blocks is complete before the others hear of it
        requests = [self.comm.Irecv(bytearray(), peer, tag) for peer in self._peers]
        requests += [self.comm.Isend(b"", peer, tag) for peer in self._peers]
        return _Transfer(requests, [], is_signal=True)

    def _send(self, source: Side | None, target: Side | None, block: Block, turn: int) -> tuple[Lines, _Transfer]:
        started = perf_counter()
        requests = []
        buffers = self._buffers[turn]
        sources = self._lines_buffers(source, block, buffers[0]) if source else []
        if target is source:
            targets = sources
        elif target:
            targets = self._lines_buffers(target, block, buffers[1])
        else:
            targets = []
        if source:
            for peer in self._peers:
                requests += self._post(self.comm.Irecv, sources[peer], peer, _OUTWARD_TAG)
            for peer, outbox, part in self._parcels(source, block, buffers[2]):
                outbox[...] = part
                requests += self._post(self.comm.Isend, outbox, peer, _OUTWARD_TAG)
        self._traffic.seconds += perf_counter() - started
        return Lines(sources, targets, self.scratch, block.outer, block.columns[self.rank]), _Transfer(requests, [])

    def _send_back(self, lines: Lines, target: Side | None, block: Block, turn: int) -> _Transfer:
        started = perf_counter()
        transfer = _Transfer([], [])
        if target:
            for peer, inbox, part in self._parcels(target, block, self._buffers[turn][2]):
                transfer.requests.extend(self._post(self.comm.Irecv, inbox, peer, _RETURN_TAG))
                transfer.arrivals.append((inbox, part))
            for peer in self._peers:
                outbox = cast(Array, lines.targets[peer])
                transfer.requests.extend(self._post(self.comm.Isend, outbox, peer, _RETURN_TAG))
        self._traffic.seconds += perf_counter() - started
        return transfer

    def _post(self, call: Callable[[Array, int, int], Any], buffer: Array, peer: int, tag: int) -> list[Any]:
        flat = buffer.reshape(-1)
        size = flat.size if peer in self._neighbours else NETWORK_MESSAGE_BYTES // flat.itemsize
        return [call(flat[part], peer, tag) for part in chunks(flat.size, size)]

    def _finish(self, transfer: _Transfer) -> None:
        started = perf_counter()
        library.started().Request.Waitall(transfer.requests)
        if transfer.is_signal:
            loops.memory_fence()  # acquire: this rank touches the blocks only after it has heard from the others
        for inbox, part in transfer.arrivals:
            part[...] = inbox
        self._traffic.seconds += perf_counter() - started

    def _lines_buffers(self, side: Side, block: Block, scratch: Scratch) -> list[Array]:
        """Return a buffer for each rank's piece of this rank's lines. This rank's own piece stays where it is."""
        rows = _rows_in_use(side, block)
        mine = side.own[block.outer, : rows[self.rank], block.columns[self.rank]]
        shapes = [(len(mine), 0 if rank == self.rank else count, mine.shape[2]) for rank, count in enumerate(rows)]
        pieces = _split_scratch(scratch, shapes, mine)
        pieces[self.rank] = mine
        return pieces

    def _parcels(self, side: Side, block: Block, scratch: Scratch) -> Iterator[tuple[int, Array, Array]]:
        """Yield each other rank, a contiguous buffer for this rank's piece of that rank's lines, and that piece."""
        rows = _rows_in_use(side, block)[self.rank]
        parts = [side.own[block.outer, :rows, block.columns[peer]] for peer in self._peers]
        buffers = _split_scratch(scratch, [part.shape for part in parts], side.own)
        return (parcel for parcel in zip(self._peers, buffers, parts, strict=True) if parcel[1].size)

    def _count_traffic(self, source: Side | None, target: Side | None, block: Block) -> None:
        for side, is_outward in ((source, True), (target, False)):
            if side is None:
                continue
            rows = _rows_in_use(side, block)
            for peer in self._peers:
                owner = self.rank if is_outward else peer
                worker = peer if is_outward else self.rank
                size = _size(block.outer) * rows[owner] * _size(block.columns[worker]) * side.own.itemsize
                self._traffic.bytes += size
                if peer not in self._neighbours:
                    self._traffic.network_bytes += size
                if size > 0:
                    self._traffic.messages += 1


def _pieces(side: Side | None, place: tuple[slice, slice, slice]) -> list[Array]:
    """Return a view of this place in each block of a side that this rank can reach."""
    if side is None:
        return []
    if side.all_blocks is None:
        return [side.own[place]]
    return [field[place] for field in side.all_blocks]


def _rows_in_use(side: Side, block: Block) -> Sequence[int]:
    return block.rows if block.rows else side.rows


def _size(part: slice) -> int:
    return int(part.stop - part.start)


def _is_empty(lines: Lines) -> bool:
    return bool(lines.outer.start == lines.outer.stop or lines.columns.start == lines.columns.stop)


def _split_scratch(scratch: Scratch, shapes: Sequence[tuple[int, ...]], like: Array) -> list[Array]:
    ends = list(accumulate(map(prod, shapes)))
    buffer = scratch.array((ends[-1],), like.dtype)
    return [buffer[end - prod(shape) : end].reshape(shape) for shape, end in zip(shapes, ends, strict=True)]
