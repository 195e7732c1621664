"""A run in a folder, from its checks to its summary. Nothing is written until all input has passed them."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import STOPPED_EARLY, InputError, ParnlseError
from ..grid import Grid
from ..model import State
from ..parallel.world import Comm, on_root
from ..signals import StopRequest
from ..solvers import Observer, Problem, Stage, solve
from ..storage import atomic, probe
from ..storage.folder import Folder
from ..storage.opening import DamagedFile
from ..storage.state_file import verify_state
from ..version import VERSION
from .console import Console
from .files import RunFiles
from .observers import Output, watchers
from .resuming import Description, resume
from .stopping import Interrupted, Watch
from .writers import writers


@dataclass(frozen=True)
class Options:
    """What belongs to one invocation, and not to the run."""

    stop: StopRequest
    wall_time: float | None = None
    overwrite: bool = False
    warnings: list[str] = field(default_factory=list)


def finished_summary(description: Description, folder: Folder, comm: Comm) -> dict[str, Any] | None:
    """The summary, if the folder holds all that is asked for and its result is whole. It only reads. Collective."""
    result = None
    try:
        if not (result := on_root(comm, lambda: description.result_in(folder))):
            return None
        header = verify_state(result, comm)
    except DamagedFile:
        if result and result.parent != folder.path:  # a run cannot go back to an earlier leg
            raise
        return None
    description.refuse_other_physics(header, result, folder)
    return on_root(comm, folder.read_summary)


def execute(
    grid: Grid,
    build: Callable[[], Problem],
    description: Description,
    folder: Folder,
    output: Output,
    options: Options,
    console: Console,
) -> tuple[dict[str, Any], State | None]:
    """Start or resume a run. It returns the summary, and the last state unless it stopped early. Collective."""
    comm = grid.comm
    objection = _try_the_folder(folder, description.checkpoint_bytes, comm, overwrite=options.overwrite)
    problem = build()
    if options.overwrite or not on_root(comm, folder.resume_points):
        problem.begin()

    earlier = {} if options.overwrite else on_root(comm, folder.read_summary)
    last_write = earlier.get("timings", {}).get("checkpoint") if earlier.get("ranks") == comm.size else None
    stop_file = Path(os.environ.get("PARNLSE_STOP_FILE") or folder.stop)
    watch = Watch(grid, options.stop, {stop_file, folder.stop}, options.wall_time, last_write)
    files = RunFiles(folder, grid, description, watch, options.stop.since, mpi_io=objection is None)

    def observers(stage: Stage) -> list[Observer]:
        return [
            files,
            *watchers(stage, output, console),
            *writers(stage, problem, files, watch, output, console),
        ]

    with files.holding_the_folder():
        if options.overwrite:
            files.on_root(lambda: folder.discard_output(description.kept_stages))
        notes = resume(problem, description, folder, grid)
        files.open(problem.record)
        for line in (_banner(grid, folder, objection), *notes):
            console.say(line)
        for warning in options.warnings:
            console.warn(warning)
        try:
            state = solve(problem, observers)
        except Interrupted as reason:
            with suppress(OSError):
                files.on_root(folder.stop.unlink)
            console.say(f"stopped early ({reason}) with a checkpoint written: run the same command to go on")
            return files.write_summary("interrupted", str(reason), STOPPED_EARLY), None
        except ParnlseError as error:
            console.clear()
            with suppress(InputError):  # the disk may be full, and the first error is the one to report
                files.write_summary("failed", str(error), error.status)
            raise
        summary = files.write_summary("finished", "", 0)
    console.say(f"finished in {summary['timings']['total']:.1f} s: the results are in {folder.path}")
    return summary, state


def _try_the_folder(folder: Folder, size: int, comm: Comm, *, overwrite: bool) -> str | None:
    """Refuse a folder that cannot take a checkpoint. Returns why MPI-IO cannot be used there, if it cannot."""

    def require_room() -> list[Path]:
        with atomic.reading(folder.path):
            doomed = folder.partial_files() + (folder.own_files() if overwrite else [])
            freed = sum(map(probe.bytes_on_disk, doomed))
            places = [path for path in folder.state_folders() if path == folder.path or path.exists()]
        for place in places:
            probe.require_room(place, size, freed)
        return [place for place in places if place == folder.path or place.is_symlink()]

    objections = [probe.objection_to_mpi_io(place, comm) for place in on_root(comm, require_room)]
    return next(filter(None, objections), None)


def _banner(grid: Grid, folder: Folder, objection: str | None) -> str:
    ranks = "1 rank" if grid.comm.size == 1 else f"{grid.comm.size} ranks"
    if len(grid.process_grid) > 1 and grid.comm.size > 1:
        ranks += f" ({' × '.join(map(str, grid.process_grid))})"
    banner = f"parnlse {VERSION}: {' × '.join(map(str, grid.points))} points on {ranks}, into {folder.path}"
    if grid.comm.size > 1 and objection:
        banner += f"\nnote: {objection}, so files are written through rank 0, which is slower"
    return banner
