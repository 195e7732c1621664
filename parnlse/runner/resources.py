"""Add up the memory and disk that a run needs, from what its parts say. Nothing is allocated."""

from collections.abc import Callable, Hashable, Sequence
from math import ceil, prod
from typing import Protocol

import numpy as np

from ..arrays import REAL_TYPES
from ..box import Box
from ..numerics.parallel import limits
from ..numerics.parallel.layout import BLOCK_POINTS
from ..numerics.parallel.world import Comm
from ..operators.inputs import Footprint
from ..operators.space import KernelSource
from ..solvers import DynamicsTask
from ..solvers.dynamics.clock import SLACK
from ..solvers.dynamics.landings import SAME_TIME
from ..solvers.dynamics.stepping import Stepping
from ..solvers.task import Needs, Task
from .first_state import Start
from .observers import Output

# Python, its libraries and the compiled loops take this much on each rank.
INTERPRETER_BYTES = 160e6
# Each point of a slab takes this much, for the temporaries of formulas and the buffers of transforms and files.
SLAB_BYTES = 100
# Each point of an axis takes this much, for a whole line with its modes, wavenumbers and spectra, and for the
# transform's own tables.
LINE_BYTES = 240
# A row of diagnostics.csv takes this much for each component, and again for all together.
ROW_BYTES = 450
# A file of views takes this much beside its numbers.
VIEW_FILE_BYTES = 4096
# Where rows come every few steps and the step follows a tolerance, their number is not known before the run.
LIKELY_ROWS = 1000


class PlannedRun(Protocol):
    """A planned run has the parts of a `Run` that take memory or disk."""

    @property
    def box(self) -> Box: ...

    @property
    def start(self) -> Start: ...

    @property
    def tasks(self) -> Sequence[Task]: ...

    @property
    def output(self) -> Output: ...

    @property
    def footprint(self) -> Footprint: ...


def _needs(run: PlannedRun) -> list[Needs]:
    return [task.needs(run.box, run.start.is_complex) for task in run.tasks]


def _block_points(run: PlannedRun, ranks: int) -> int:
    return limits.block_points(run.box.points, run.box.split_among(ranks))


def kept_bytes(run: PlannedRun, ranks: int, is_counted: Callable[[Hashable], bool] = lambda holder: True) -> float:
    """Return the bytes that the terms keep on the busiest rank."""
    footprint = dict(run.footprint)
    for task in run.tasks:
        footprint |= task.equation.footprint(run.box)
    if run.tasks[0].precision == "single":
        footprint |= {holder: size / 2 for holder, size in footprint.items() if isinstance(holder, KernelSource)}
    return _block_points(run, ranks) * sum(size for holder, size in footprint.items() if is_counted(holder))


def array_bytes(run: PlannedRun, ranks: int) -> float:
    """Return the peak size of the busiest rank's arrays."""
    block = _block_points(run, ranks)
    peaks = [block * needs.memory + needs.matrices for needs in _needs(run)]
    peaks.append(block * run.start.bytes_per_point(run.box, run.tasks[0].equation.components.count))
    last = run.tasks[-1]
    if run.output.views and run.output.views.spectrum and isinstance(last, DynamicsTask):
        fields = min(last.equation.components.count, 2)  # the density's spectrum, and the sum of several densities
        peaks.append(block * (_needs(run)[-1].memory + fields * REAL_TYPES[last.precision].itemsize))
    buffers = SLAB_BYTES * min(block, BLOCK_POINTS) + LINE_BYTES * sum(run.box.points)
    return kept_bytes(run, ranks) + max(peaks) + buffers


def require_memory(run: PlannedRun, comm: Comm, held: float | None = None) -> None:
    """Refuse a run that does not fit in memory. A program passes the bytes that it already holds. Collective."""
    size = array_bytes(run, comm.size) - (held or 0.0)
    limits.require_memory(run.box.points, size, comm, unless_small=held is not None)


def checkpoint_bytes(run: PlannedRun) -> int:
    """Return the least size of a checkpoint, for the task where that is largest."""
    return round(max(needs.least_checkpoint for needs in _needs(run)) * prod(run.box.points))


def disk_bytes(run: PlannedRun) -> dict[str, float]:
    """Return the size of each kind of output, at its largest."""
    points = prod(run.box.points)
    output = run.output
    sizes = {"results": points * sum(needs.result for needs in _needs(run))}
    # A new checkpoint is complete before the oldest goes.
    largest = max(needs.largest_checkpoint for needs in _needs(run))
    sizes["checkpoints"] = (output.keep_checkpoints + 1) * points * largest
    task = run.tasks[-1]
    if isinstance(task, DynamicsTask):
        stepping = task.stepping
        start = run.start.time or 0.0
        if output.snapshot_every:
            snapshots = _count_outputs(stepping, start, output.snapshot_every, with_the_end=False)
            sizes["snapshots"] = _needs(run)[-1].result * points * snapshots
        if output.views:
            numbers = output.views.numbers(run.box.points, task.equation.components.count)
            size = REAL_TYPES[task.precision].itemsize * numbers + VIEW_FILE_BYTES
            sizes["views"] = size * _count_outputs(stepping, start, output.views.every, with_the_end=True)
        rows = _count_outputs(stepping, start, stepping.rows, with_the_end=True) if stepping.rows else LIKELY_ROWS
        sizes["diagnostics"] = ROW_BYTES * (1 + len(task.equation.components.names)) * rows
    return sizes


def _count_outputs(stepping: Stepping, start: float, interval: float, *, with_the_end: bool) -> float:
    """Count the start, the later multiples of the interval, and perhaps the end. A step gives at most one output."""
    end = stepping.t_end / interval
    last = np.ceil(end - SAME_TIME) if with_the_end else np.floor(end + SAME_TIME)
    later = last - np.floor(start / interval + SAME_TIME)
    if stepping.dt:
        later = min(later, steps_between(start, stepping.t_end, stepping.dt))
    return 1 + float(later)


def steps_between(start: float, end: float, dt: float) -> int:
    """Count the steps of a given length, of which the last may be shorter."""
    return max(1, ceil((end - start) / dt - SLACK)) if end > start else 0
