"""The memory and disk that a run needs, added up from what its parts say. Nothing is allocated."""

from __future__ import annotations

from math import ceil, prod
from typing import TYPE_CHECKING

from ..parallel import limits
from ..parallel.layout import BLOCK_POINTS
from ..parallel.world import Comm
from ..solvers import DynamicsTask
from ..solvers.task import Needs, state_bytes

if TYPE_CHECKING:
    from .run import Run

# Python with its libraries and the compiled loops, on each rank.
INTERPRETER_BYTES = 160e6
# For each point of a slab: the temporaries of formulas, and the buffers of transforms and files.
SLAB_BYTES = 100
# For each point of an axis: a whole line with its modes, wavenumbers and spectra, and the transform's own tables.
LINE_BYTES = 130
# Of a row of diagnostics.csv, for each component and for all together.
ROW_BYTES = 450


def _needs(run: Run) -> list[Needs]:
    return [task.needs(run.box, run.start.is_complex) for task in run.tasks]


def _block(run: Run, ranks: int) -> int:
    return limits.block_points(run.box.points, run.box.split_among(ranks))


def kept_bytes(run: Run, ranks: int) -> float:
    """What the terms keep on the busiest rank."""
    footprint = dict(run.footprint)
    for task in run.tasks:
        footprint |= task.equation.footprint(run.box)
    return _block(run, ranks) * sum(footprint.values())


def array_bytes(run: Run, ranks: int) -> float:
    """The peak size of the busiest rank's arrays."""
    block = _block(run, ranks)
    peaks = [block * needs.memory + needs.matrices for needs in _needs(run)]
    peaks.append(block * run.start.bytes_per_point(run.box, run.tasks[0].equation.components.count))
    buffers = SLAB_BYTES * min(block, BLOCK_POINTS) + LINE_BYTES * sum(run.box.points)
    return kept_bytes(run, ranks) + max(peaks) + buffers


def require_memory(run: Run, comm: Comm, held: float | None = None) -> None:
    """A program says how many of the bytes it holds already. Collective."""
    size = array_bytes(run, comm.size) - (held or 0.0)
    limits.require_memory(run.box.points, size, comm, unless_small=held is not None)


def checkpoint_bytes(run: Run) -> int:
    """The least that one checkpoint of each task takes."""
    return round(max(needs.least_checkpoint for needs in _needs(run)) * prod(run.box.points))


def disk_bytes(run: Run) -> dict[str, float]:
    """The size of each kind of output, at its largest."""
    points, output = prod(run.box.points), run.output
    sizes = {"results": points * sum(needs.result for needs in _needs(run))}
    # A new checkpoint is complete before the oldest goes.
    largest = max(needs.largest_checkpoint for needs in _needs(run))
    sizes["checkpoints"] = (output.keep_checkpoints + 1) * points * largest
    if isinstance(task := run.tasks[-1], DynamicsTask):
        stepping = task.stepping

        def count(interval: float) -> int:
            return ceil(stepping.t_end / max(interval, stepping.dt or 0) - 1e-9) + 1

        if output.snapshot_every:
            sizes["snapshots"] = state_bytes(task.equation) * points * count(output.snapshot_every)
        row = ROW_BYTES * (1 + len(task.equation.components.names))
        sizes["diagnostics"] = row * count(stepping.rows or stepping.t_end / 1000)
    return sizes
