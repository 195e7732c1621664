"""A run in a folder, from its checks to its summary. Nothing is written until all input has passed them."""

import os
from collections.abc import Callable, Set
from contextlib import suppress
from dataclasses import dataclass, field, replace
from math import prod
from pathlib import Path
from typing import Any

from ..errors import STOPPED_EARLY, InputError, ParnlseError
from ..grid import Box, Grid
from ..operators import Space, Wave
from ..parallel.world import Comm, on_root
from ..signals import StopRequest
from ..solvers import Observer, Stage
from ..storage import atomic, probe
from ..storage.folder import Folder
from ..storage.opening import DamagedFile
from ..storage.state_file import verify_state
from ..version import VERSION
from . import repair
from .console import Console
from .files import RunFiles
from .identity import Description, Identity
from .observers import watchers
from .resources import checkpoint_bytes
from .resuming import resume
from .run import Run
from .stopping import Interrupted, StopPolicy
from .writers import writers


@dataclass(frozen=True)
class Options:
    """What belongs to one invocation, and not to the run."""

    stop: StopRequest
    wall_time: float | None = None
    overwrite: bool = False
    warnings: list[str] = field(default_factory=list)
    stop_files: Set[Path] = frozenset()  # beside the folder's own

    def all_stop_files(self) -> set[Path]:
        return {*self.stop_files, *map(Path, filter(None, [os.environ.get("PARNLSE_STOP_FILE")]))}


@dataclass(frozen=True)
class Outcome:
    summary: dict[str, Any]
    state: Wave | None = None  # the last one, if the run has just ended
    earlier_result: Path | None = None  # if there was nothing to do


@dataclass(frozen=True)
class Job:
    """One invocation of a run. It calls `space` only if there is something to compute. Methods are collective."""

    run: Run
    description: Description
    folder: Folder
    comm: Comm
    space: Callable[[], Space]
    options: Options
    console: Console

    @property
    def _identity(self) -> Identity:
        return Identity(self.run, self.description, self.folder, self.comm)

    def perform(self) -> Outcome:
        """Repair the folder if it needs that, and then start, resume or leave the run."""
        if self.options.overwrite:
            return self._execute()
        for kind in {"scan", "ensemble"} & on_root(self.comm, self.folder.read_summary).keys():
            what = "a scan" if kind == "scan" else "an ensemble"
            raise InputError(f"{self.folder.path} holds {what}, and not a single run. {self.description.remedy}")
        if damaged := repair.damaged_results(self.run, self._identity, self.folder, self.comm):
            outcome = self._repair(damaged)
            if outcome.state is None:
                return outcome
            del outcome
        if result := self._finished_result():
            return Outcome(on_root(self.comm, self.folder.read_summary), earlier_result=result)
        return self._execute()

    def _repair(self, damaged: list[Path]) -> Outcome:
        """Run the tasks up to the last damaged one, as a run of their own inside the folder."""
        for path in damaged:
            self.console.warn(f"{path} is damaged, so it is computed again")
        on_root(self.comm, lambda: repair.prepare(self.folder, damaged))
        count = 1 + [task.name for task in self.run.tasks].index(damaged[-1].stem)
        earlier = replace(self.run, tasks=self.run.tasks[:count])
        outcome = replace(self, run=earlier, folder=self.folder.for_repairs())._execute()
        if outcome.state:
            on_root(self.comm, lambda: repair.publish(self.folder, damaged))
        return outcome

    def _finished_result(self) -> Path | None:
        """The result's file, if the folder holds all that is asked for and that file is whole. It only reads."""
        result = None
        try:
            if not (result := self._identity.result()):
                return None
            header = verify_state(result, self.comm)
        except DamagedFile:
            if result and result.parent != self.folder.path:  # a run cannot go back to an earlier leg
                raise
            return None
        self._identity.refuse_other_physics(header, result)
        return result

    def _execute(self) -> Outcome:
        run, folder, comm, options, console = self.run, self.folder, self.comm, self.options, self.console
        space = self.space()
        objection = _try_the_folder(folder, checkpoint_bytes(run), comm, overwrite=options.overwrite)
        calculation, grid = run.on(space), space.grid
        if options.overwrite or not on_root(comm, folder.resume_points):
            calculation.begin()
        policy = self._stop_policy(grid)
        files = RunFiles(folder, grid, self.description, policy, options.stop.since, mpi_io=objection is None)

        def observers(stage: Stage) -> list[Observer]:
            return [
                files,
                *watchers(stage, run.output, console),
                *writers(stage, run, redefined, files, policy, console),
            ]

        with files.holding_the_folder():
            if options.overwrite:
                files.on_root(lambda: folder.discard_output(self.description.kept_stages))
            notes, redefined = resume(calculation, self._identity, self.description, folder, grid)
            if run.start.source:
                run.start.source.release()
            self._identity.stamp(calculation.position.record)
            files.open(calculation.position.record)
            for line in (_banner(run.box, grid, folder, objection), *notes):
                console.say(line)
            for warning in (*options.warnings, *run.warnings().values()):
                console.warn(warning)
            try:
                state = calculation.solve(observers)
            except Interrupted as reason:
                with suppress(OSError):
                    files.on_root(folder.stop.unlink)
                console.say(f"stopped early ({reason}) with a checkpoint written: run the same command to go on")
                return Outcome(files.write_summary("interrupted", str(reason), STOPPED_EARLY))
            except ParnlseError as error:
                console.clear()
                with suppress(InputError):  # the disk may be full, and the first error is the one to report
                    files.write_summary("failed", str(error), error.status, getattr(error, "failure", None))
                raise
            summary = files.write_summary("finished", "", 0)
        console.say(f"finished in {summary['timings']['total']:.1f} s: the results are in {folder.path}")
        return Outcome(summary, state)

    def _stop_policy(self, grid: Grid) -> StopPolicy:
        folder, options = self.folder, self.options
        earlier = {} if options.overwrite else on_root(self.comm, folder.read_summary)
        last_write = earlier.get("timings", {}).get("checkpoint") if earlier.get("ranks") == self.comm.size else None
        stop_files = {*options.all_stop_files(), folder.stop}
        return StopPolicy(self.comm, prod(grid.points), options.stop, stop_files, options.wall_time, last_write)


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

    places = on_root(comm, require_room)
    if folder.is_temporary and comm.size == 1:  # the job that it belongs to has already written beside it
        return probe.ONE_RANK
    return next(filter(None, [probe.objection_to_mpi_io(place, comm) for place in places]), None)


def _banner(box: Box, grid: Grid, folder: Folder, objection: str | None) -> str:
    ranks = "1 rank" if grid.comm.size == 1 else f"{grid.comm.size} ranks"
    if len(grid.process_grid) > 1 and grid.comm.size > 1:
        ranks += f" ({' × '.join(map(str, grid.process_grid))})"
    size = (
        f"a grid of accuracy {box.choice.accuracy:g}" if box.choice else f"{' × '.join(map(str, grid.points))} points"
    )
    banner = f"parnlse {VERSION}: {size} on {ranks}, into {folder.path}"
    if grid.comm.size > 1 and objection:
        banner += f"\nnote: {objection}, so files are written through rank 0, which is slower"
    return banner
