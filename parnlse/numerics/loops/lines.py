"""A fused pass reads, pads, transforms, multiplies, transforms back, crops and writes many lines.

This is the plain face of the vector code. `parallel.bases` is its only user, and does the same with ducc0 where
there is no plan for a length.
"""

from collections.abc import Sequence
from threading import local

import numpy as np

from ...arrays import Array, Scratch, aligned_empty, chunks
from . import blocks
from .butterflies import BACKWARD, COMPLEX, FORWARD, INCREMENT, PACK, REAL, SHARED, Plan, transform, work_packs
from .loop import address_of, compiled
from .phases import phase_factors
from .vectors import DOUBLES, LANES, SINGLES

# A piece is a part of each line. It is an array indexed [outer, along the line, column], or a count of rows that are
# not stored.
Piece = Array | int
_NOTHING = np.empty((0, 0))
_WORKSPACES = local()
# The workspace has room for this many tables of addresses.
_TABLES = 6
# Rows that lie a multiple of so many bytes apart compete for one set of the second cache. A tile of this size avoids
# that, and is worth its copies. For longer lines it was not.
_CACHE_PERIOD = 2**16
_TILE_ROWS = 128
_TILE_COLUMNS = 1024
# These are Numba's types of the arguments of the two passes, for a complex type and a real one.
_COMPLEX_PASS = "(i8, i8[:, ::1], {}[::1], i8[::1], i8[:, ::1], i8[:, ::1], i8, i8, {}[::1], i8, f8[:, ::1], i8[::1])"
_REAL_PASS = "(i8, i8[:, ::1], {}[::1], i8[::1], i8, i8, i8, i8, i8, i8, i8, i8[::1], i8[::1])"


def _workspace(length: int) -> Array:
    """Return the work buffer, one more pack for each mode, and some tables of addresses."""
    size = PACK * (work_packs(length) + length + 1) + 8 * (_TABLES * length + 64)
    if getattr(_WORKSPACES, "size", 0) < size:
        # Across some boundaries of the address space, a pass on an AMD core was a fifth slower.
        _WORKSPACES.size = size
        _WORKSPACES.bytes = aligned_empty((size // 8,), np.int64, 2**22)
        _WORKSPACES.bytes[...] = 0
    return _WORKSPACES.bytes


@compiled()
def _work_rows(table: Array, work: int, stages: Array) -> None:
    """Fill `table` with the places that the first stage writes. That stage can read its rows from the same places."""
    for q in range(stages[0, 0]):
        for j in range(stages[0, 1]):
            table[q * stages[0, 1] + j] = work + ((stages[0, 1] + 1) * q + j + 2) * PACK


def _describe(pieces: Sequence[Piece], plan: Plan) -> Array:
    """Return for each piece its address, its rows, and the strides of its outer index and its rows."""
    rows: list[tuple[int, ...]] = []
    for piece in pieces:
        if isinstance(piece, int):
            rows.append((0, piece, 0, 0))
        else:
            _, count, columns = piece.shape
            outer_stride, row_stride, column_stride = piece.strides
            assert piece.dtype == plan.twiddles.dtype
            assert column_stride == piece.itemsize or columns == 1 or count == 0
            rows.append((piece.ctypes.data, count, outer_stride, row_stride))
    return np.array(rows)


def packed(table: Array, is_single: bool = False) -> Array:
    """Return real factors indexed [mode, column], in the order in which a pass of the kind REAL reads them."""
    reals = SINGLES if is_single else DOUBLES
    lanes = reals.lanes
    padded = np.pad(table, ((0, 0), (0, -table.shape[1] % lanes)), "edge")
    result = aligned_empty((padded.shape[1] // lanes, len(table), lanes), f"f{reals.size}")
    result[...] = padded.reshape(len(table), -1, lanes)[..., reals.order].transpose(1, 0, 2)
    return result


def complex_pass(
    kind: int, plan: Plan, sources: Sequence[Piece], targets: Sequence[Piece], factors: Array = _NOTHING,
    levers: Array = _NOTHING,
) -> None:  # fmt: skip
    """Run a pass from `sources` to `targets`, which may be the same. Rows after the last piece count as zeros.

    The first source is an array. All arrays have the plan's precision, and COMPLEX needs double precision.
    BACKWARD and REAL divide by the length. `factors` depends on the kind:
    SHARED, INCREMENT  a complex number for each mode, already divided by the length
    REAL               a `packed` table; one with fewer modes is even, and holds those from 0 upward
    COMPLEX            two real numbers a and b for each mode, for exp(i (a × levers[outer, column] + b)) / length
    """
    first = sources[0]
    assert not isinstance(first, int)
    if kind in (SHARED, INCREMENT) and targets is sources and len(sources) == 1 and _crowds_the_cache(first):
        _pass_in_tiles(kind, plan, first, factors)
        return
    read = _describe(sources, plan)
    written = read if targets is sources else _describe(targets, plan)
    numbers = factors.reshape(-1).view(plan.twiddles.real.dtype)
    modes = factors.shape[1] if kind == REAL else 0
    space = _workspace(plan.order.size)
    _complex_pass(kind, *plan, read, written, first.shape[0], first.shape[2], numbers, modes, levers, space)


def _crowds_the_cache(lines: Array) -> bool:
    return len(lines) == 1 and lines.shape[1] <= _TILE_ROWS and lines.strides[1] % _CACHE_PERIOD == 0


def _pass_in_tiles(kind: int, plan: Plan, lines: Array, factors: Array) -> None:
    """Run a pass on copies whose rows fall into different sets of the cache. The bits are the same."""
    if not hasattr(_WORKSPACES, "tile"):
        _WORKSPACES.tile = Scratch()
    room = _WORKSPACES.tile.array((1, lines.shape[1], _TILE_COLUMNS + 2 * LANES), lines.dtype)
    for columns in chunks(lines.shape[2], _TILE_COLUMNS):
        tile = [room[:, :, : columns.stop - columns.start]]
        tile[0][...] = lines[:, :, columns]
        complex_pass(kind, plan, tile, tile, factors)
        lines[:, :, columns] = tile[0]


@compiled()
def _locate(table: Array, pieces: Array, outer: int) -> None:
    """Fill `table` with the address of each row."""
    row = 0
    for p in range(len(pieces)):
        for i in range(min(pieces[p, 1], table.size - row)):
            table[row + i] = pieces[p, 0] + outer * pieces[p, 2] + i * pieces[p, 3]
        row = min(row + pieces[p, 1], table.size)
    for i in range(row, table.size):
        table[i] = 0


@compiled()
def _copy_block(
    roots: Array, rows: int, pieces: Array, first: int, lanes: int, rest: int, start: int, n: int, is_load: bool
) -> None:
    """Copy lines into a block, or back. They are counted through `rest` columns from `start` of each outer index."""
    one = roots[0].real
    size = roots.itemsize
    done = 0
    for p in range(len(pieces)):
        address = pieces[p, 0]
        count = min(pieces[p, 1], n - done)
        stride = pieces[p, 2]
        if address and rest == 1 and pieces[p, 3] == size and count * size >= PACK:
            if is_load:
                blocks.load_complex(one, rows + 8 * done, address + first * stride, stride, lanes - 1, count)
            else:
                blocks.store_complex(one, rows + 8 * done, address + first * stride, stride, lanes - 1, count)
        elif address:
            width = 1 if rest % 4 else 4
            for lane in range(0, PACK // size if is_load else lanes, width):
                line = first + min(lane, lanes - width)
                there = address + line // rest * stride + size * (start + line % rest)
                blocks.copy_lines(one, rows + 8 * done, lane, width, there, pieces[p, 3], count, is_load)
        done += count


@compiled(_COMPLEX_PASS.format("c16", "f8"), single=[_COMPLEX_PASS.format("c8", "f4")])
def _complex_pass(
    kind: int, stages: Array, twiddles: Array, order: Array, sources: Array, targets: Array, outer: int, columns: int,
    factors: Array, modes: int, levers: Array, space: Array,
) -> None:  # fmt: skip
    """Run a pass. Whole packs of neighbouring columns are used where they lie, and other lines go through a block."""
    n = order.size
    size = twiddles.itemsize
    pack = PACK // size  # the lines in a pack
    whole = columns - columns % pack
    rest = columns % pack
    work = address_of(space)
    tables = space[space.size - _TABLES * n - 64 :]
    source = tables[:n]
    target = tables[n : 2 * n]
    places = tables[2 * n : 3 * n]
    ahead = tables[3 * n : 4 * n]
    block = tables[4 * n : 5 * n]
    lane_levers = tables[5 * n : 5 * n + LANES].view(np.float64)
    spare = address_of(tables) - PACK * n
    spare -= spare % 64
    for p in range(n):
        k = order[p]
        if kind == REAL:
            places[p] = address_of(factors) + (k if k < modes else n - k) * (PACK // 2)
        elif kind == COMPLEX:
            places[p] = spare + k * PACK
        else:
            places[p] = address_of(factors) + size * k
        block[p] = spare + p * PACK
    if kind in (SHARED, REAL, COMPLEX):  # these need no rows that outlast the first stage
        _work_rows(block, work, stages)

    for o in range(0 if whole else outer, outer + (rest > 0)):
        in_block = o == outer
        _locate(source, sources, 0 if in_block else o)
        _locate(target, targets, 0 if in_block else o)
        for i in range(n):
            if in_block:
                row = block[i]
                source[i] = row if source[i] else 0
                target[i] = row
                ahead[i] = sources[0, 0] + i * PACK if columns == 1 else work
            else:
                # Memory answers sooner in the scrambled order. A prefetch from the address 0 would be slow.
                wanted = target if kind == BACKWARD else source
                ahead[i] = wanted[order[i]] if wanted[order[i]] else wanted[0]
        if kind in (FORWARD, BACKWARD):
            for p in range(n):
                places[p] = target[order[p]] if kind == FORWARD else source[order[p]]

        count = outer * rest if in_block else whole
        for first in range(0, count, pack):
            lanes = min(pack, count - first)
            offset = 0 if in_block else size * first
            place_offset = offset
            step = 0 if in_block else PACK
            shift = offset + PACK
            if in_block:
                _copy_block(twiddles, address_of(block), sources, first, lanes, rest, whole, n, True)
                shift = (first + pack) * sources[0, 2] if columns == 1 and lanes == pack else 0
            elif first + pack == whole and o + 1 < outer:  # the next lines are the first of the next outer index
                shift = (targets if kind == BACKWARD else sources)[0, 2]
                step = (sources if kind == BACKWARD else targets)[0, 2] - offset
            if kind == REAL:
                place_offset = (whole if in_block else first) * (size // 2) * modes
                step = PACK // 2 * modes
            if kind == COMPLEX:
                for lane in range(LANES):
                    line = first + min(lane, lanes - 1)
                    lane_levers[lane] = levers[line // rest, whole + line % rest] if in_block else levers[o, line]
                phase_factors(spare, address_of(factors), n, address_of(lane_levers), 1 / n)
            transform(
                kind, stages, twiddles, work, address_of(source), address_of(target), offset,
                address_of(places), place_offset, step, address_of(ahead), shift,
            )  # fmt: skip
            if in_block:
                _copy_block(twiddles, address_of(block), targets, first, lanes, rest, whole, n, False)


def real_pass(kind: int, plan: Plan, values: Array, modes: Array, columns: Array) -> None:
    """Run a pass FORWARD from the rows of `values` to the rows of `modes`, or BACKWARD.

    FORWARD reads real rows, or the squared modulus of complex ones. `columns` has the mode in each column of `modes`,
    or −1 where a column only pads. The rows of both arrays are contiguous. Those of `values` have at least 64 bytes
    of real numbers, and those of `modes` at least 64 bytes.
    """
    assert values.strides[1] == values.itemsize and modes.shape == (len(values), len(columns))
    assert values.real.dtype == modes.real.dtype == plan.twiddles.real.dtype
    assert values.shape[1] * values.real.itemsize >= 64
    space = _workspace(max(plan.order.size, columns.size))
    _real_pass(
        kind, *plan, values.ctypes.data, values.strides[0], modes.ctypes.data, modes.strides[0],
        *values.shape, values.itemsize, columns, space,
    )  # fmt: skip


@compiled(_REAL_PASS.format("c16"), single=[_REAL_PASS.format("c8")])
def _real_pass(
    kind: int, stages: Array, twiddles: Array, order: Array, values: int, stride: int, modes: int, mode_stride: int,
    count: int, points: int, itemsize: int, columns: Array, space: Array,
) -> None:  # fmt: skip
    """Run a pass on real lines. The block is the work buffer itself, where the modes lie in their scrambled order."""
    n = order.size
    one = twiddles[0].real
    lines = 2 * PACK // twiddles.itemsize  # in a pack
    width = columns.size
    work = address_of(space)
    tables = space[space.size - 4 * n - 2 * width :]
    block = tables[:n]
    rows = tables[n:]
    of_mode = tables[2 * n :]
    ahead = tables[3 * n :]
    pairs = tables[4 * n :]
    _work_rows(block, work, stages)
    for i in range(n):
        row = block[i]
        rows[i] = row if i < points else 0
        of_mode[order[i]] = row
        ahead[i] = values + i * (lines * stride // n)
    for c in range(width):
        nowhere = work if kind == FORWARD else work + PACK
        k = columns[c]
        if k < 0:
            plus = nowhere
            minus = nowhere
        else:
            plus = of_mode[k]
            minus = of_mode[n - k if k else 0]
        pairs[2 * c] = plus
        pairs[2 * c + 1] = minus
    for first in range(0, count, lines):
        here = values + first * stride
        there = modes + first * mode_stride
        last = min(lines, count - first) - 1
        soon = there if kind == FORWARD else there + lines * mode_stride  # the modes to prefetch
        if kind == FORWARD:
            blocks.load_real(one, address_of(rows), here, stride, last, points, itemsize == twiddles.itemsize)
        else:
            blocks.load_modes(one, address_of(pairs), there, mode_stride, last, width)
        transform(
            kind, stages, twiddles, work, address_of(rows), address_of(rows), 0,
            address_of(block), 0, soon - block[0], address_of(ahead), (first + lines) * stride,
        )  # fmt: skip
        if kind == FORWARD:
            blocks.store_modes(one, address_of(pairs), there, mode_stride, last, width)
        else:
            blocks.store_real(one, address_of(rows), here, stride, last, points)
