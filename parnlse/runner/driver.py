"""Carry out a single run as a job in a folder. Everything here is collective."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import prod
from pathlib import Path

from ..box import Box
from ..errors import InputError
from ..files import atomic
from ..files.results import ownership
from ..files.results.authorship import KEPT, set_aside
from ..files.results.folder import CASE_MARK, FROM_PYTHON, PYTHON_MARK, Folder
from ..files.states import probe
from ..files.states.opening import DamagedFile
from ..files.states.state_file import verify_state
from ..formulas.display import shown_in, time_text
from ..grid import Grid
from ..numerics.parallel.world import Comm, on_root
from ..operators import Space, Wave
from ..solvers import Observer, Stage
from ..version import VERSION
from . import repair
from .console import Console, ranks_text
from .hold import Summary
from .identity import Description, Identity
from .lifecycle import Job, Options
from .observers import watchers
from .resources import checkpoint_bytes
from .resuming import resume
from .run import Run
from .run_files import RunFiles
from .stopping import StopPolicy
from .writers import writers


class RunJob(Job):
    """The job of a single run.

    It calls `space` only if there is something to compute. A run is compared with the very state file that it takes
    its result from, or goes on from.
    """

    kind = "run"

    def __init__(
        self,
        run: Run,
        description: Description,
        folder: Folder,
        comm: Comm,
        space: Callable[[], Space],
        options: Options,
        console: Console,
    ) -> None:
        mark = PYTHON_MARK if description.text.startswith(FROM_PYTHON) else CASE_MARK
        super().__init__(folder, comm, options, console, mark + description.text, description.remedy)
        self._run = run
        self._description = description
        self._space = space
        self._identity = Identity(run, description, folder, comm)
        self.state: Wave | None = None  # the last one, if the run has just ended
        self.earlier_result: Path | None = None  # if the folder held it already

    def perform(self) -> Summary:
        with shown_in(self._run.box.units):
            return super().perform()

    def lost_files(self) -> list[Path]:
        lost = repair.lost_results(self._run, self._identity, self.folder, self.comm)
        self.earlier_result = self._finished_result()
        if self._description.shares_folder and not self.earlier_result:  # it may begin where the table ends
            return lost
        tables = on_root(self.comm, partial(repair.tables_to_make_again, self._run, self.folder))
        if tables:
            newest = on_root(self.comm, self.folder.newest_header)
            if newest:
                path, header = newest
                self._identity.refuse_other_physics(header, path)
        if self.earlier_result == self.folder.final_state:
            for path in on_root(self.comm, partial(repair.lost_tables, self.folder)):
                if path == self.folder.diagnostics and path not in tables:
                    self.console.warn(f"{path} is damaged or missing, and its rows come back only by an overwrite")
        return lost + tables

    def _finished_result(self) -> Path | None:
        """Return the result's file, if the folder holds all that is asked for and that file is whole."""
        result = None
        try:
            result = self._identity.result()
            if not result:
                return None
            header = verify_state(result, self.comm)
        except DamagedFile:
            if result and result.parent != self.folder.path:  # a run cannot go back to an earlier leg
                raise
            return None
        self._identity.refuse_other_physics(header, result)
        described = self.stored.get("last_result", {}) if self.stored.get("status") == "finished" else {}
        if described.get("file") == result.name and described["checksum"] != header.checksum:
            raise InputError(
                f"{self.folder.summary} is not the summary of {result}: move away the files that are of another run"
            )
        return result

    def nothing_to_do(self) -> str:
        if not self.earlier_result:
            return ""
        if self._description.shares_folder:
            return f"{self.earlier_result} holds the result"
        words = f"{self.folder.path} is already finished"
        if self._run.has_time:
            words += f" at t = {time_text(self.stored['dynamics']['time'])}; a larger dynamics.t_end extends it"
        return words

    def check(self) -> None:
        space = self._space()
        self._grid = space.grid
        size = checkpoint_bytes(self._run)
        self._objection_to_mpi_io = _try_the_folder(self.folder, size, self.comm, overwrite=self.options.overwrite)
        self._calculation = self._run.on(space)
        if self.options.overwrite or not on_root(self.comm, self.folder.resume_points):
            self._calculation.begin()

    def discard(self) -> None:
        self.hold.on_root(partial(ownership.discard_output, self.folder, self._description.kept_stages))

    def repair(self, lost: list[Path]) -> Summary | None:
        """Run the tasks up to the last one that has lost a file, as a run of their own inside the folder."""
        self.earlier_result = None
        self.hold.on_root(partial(repair.prepare, self.folder, lost, self.case))
        earlier = repair.run_that_makes(lost, self._run, self.folder, self.stored)
        options = replace(self.options, warnings=[])
        inner = self.folder.for_repairs()
        summary = RunJob(earlier, self._description, inner, self.comm, self._space, options, self.console).perform()
        if summary["status"] != "finished":
            return summary
        if repair.agrees_with(self.stored, summary):
            self.hold.on_root(partial(repair.publish, self.folder, lost))
        else:
            self.console.warn(f"the repair has come to another energy than the run, so its files stay in {inner.path}")
        self.earlier_result = self._finished_result()
        return self.stored if self.earlier_result else None

    def take_up(self) -> list[str]:
        notes, self._redefined = resume(self._calculation, self._identity, self._description, self.folder, self._grid)
        if self._run.start.source:
            self._run.start.source.release()
        if not self._description.shares_folder:  # there the final state becomes a leg
            self._keep_other_runs_states()
        record = self._calculation.position.record
        self._identity.stamp(record)
        self._policy = self._stop_policy()
        mpi_io = self._objection_to_mpi_io is None
        self._files = RunFiles(self.hold, record, self._grid, self._description, self._policy, mpi_io=mpi_io)
        return [_banner(self._run.box, self._grid, self.folder, self._objection_to_mpi_io), *notes]

    def _keep_other_runs_states(self) -> None:
        """Set aside the states of other runs, which a user may have put where this run is about to write."""
        state = self._calculation.position.state
        first = self.folder.snapshot(state.step + 1 if state else 0).name
        later = on_root(self.comm, lambda: [path for path in self.folder.snapshots() if path.name >= first])
        for path in [*later, self.folder.final_state]:
            if self._identity.is_of_another_run(path):
                name = self.hold.on_root(partial(set_aside, path, KEPT)).name
                self.console.warn(f"{path} is of another run, so it is kept as {name}")

    def _stop_policy(self) -> StopPolicy:
        has_same_ranks = self.stored.get("ranks") == self.comm.size
        last_write = self.stored.get("timings", {}).get("checkpoint") if has_same_ranks else None
        options = self.options
        stop_files = {*options.all_stop_files(), self.folder.stop}
        return StopPolicy(self.comm, prod(self._grid.points), options.stop, stop_files, options.wall_time, last_write)

    def warnings(self) -> list[str]:
        return [*self.options.warnings, *self._run.warnings().values()]

    def work(self) -> None:
        self._calculation.position.grids.attend = self._attend_between_steps
        self.state = self._calculation.solve(self._observers)

    def _attend_between_steps(self, words: str) -> None:
        """Show progress and heed a stop during work between two steps. A run that stops there does that work again."""
        self.console.working(words)
        self._policy.attend(self._policy.keep_the_state)

    def _observers(self, stage: Stage) -> list[Observer]:
        return [
            self._files,
            *watchers(stage, self._run.output, self.console),
            *writers(stage, self._run, self._redefined, self._files, self._policy, self.console),
        ]

    def entries(self) -> Summary:
        return self._files.entries()


def _try_the_folder(folder: Folder, size: int, comm: Comm, *, overwrite: bool) -> str | None:
    """Refuse a folder that cannot take a checkpoint. Return why MPI-IO cannot be used there, if it cannot."""

    def require_room() -> list[Path]:
        with atomic.reading(folder.path):
            to_remove = ownership.partial_files(folder)
            if overwrite:
                to_remove = to_remove + ownership.output_files(folder)
            freed = sum(map(probe.bytes_on_disk, to_remove))
            places = [path for path in folder.state_folders() if path == folder.path or path.exists()]
        for place in places:
            probe.require_room(place, size, freed)
        return [place for place in places if place == folder.path or place.is_symlink()]

    places = on_root(comm, require_room)
    if folder.is_temporary and comm.size == 1:  # the job that it belongs to has already written beside it
        return probe.ONE_RANK
    objections = [probe.objection_to_mpi_io(place, comm) for place in places]
    return next(filter(None, objections), None)


def _banner(box: Box, grid: Grid, folder: Folder, objection: str | None) -> str:
    ranks = ranks_text(grid.comm.size)
    if len(grid.process_grid) > 1 and grid.comm.size > 1:
        ranks += f" ({' × '.join(map(str, grid.process_grid))})"
    if box.choice:
        size = f"a grid of accuracy {box.choice.accuracy:g}"
    else:
        size = f"{' × '.join(map(str, grid.points))} points"
    banner = f"parnlse {VERSION}: {size} on {ranks}, into {folder.path}"
    if grid.comm.size > 1 and objection:
        banner += f"\nnote: {objection}, so files are written through rank 0, which is slower"
    return banner
