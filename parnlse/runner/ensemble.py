"""Carry out an ensemble as a job in a folder. Everything here is collective unless it says otherwise.

The stationary stages are one run, and each trajectory is another, so they stop and resume as any does. A finished
trajectory is added to its team's tally, and its folder is removed.
"""

import filecmp
import hashlib
import json
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial, reduce
from operator import add
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..files import atomic
from ..files.results.authorship import is_ours, keep, make_way, set_aside
from ..files.results.folder import MEAN_OF, Folder
from ..files.results.ownership import discard_run, discard_snapshots_after, discard_views_after
from ..files.results.table import Table, read_table
from ..files.results.tally import KINDS, Tally, add_to_file, read_tally, summed_block
from ..files.results.view_files import StoredViews, write_views
from ..files.results.view_means import count_of_views, mean_views
from ..files.states.frames import Frame
from ..files.states.header import read_header
from ..files.states.opening import DamagedFile
from ..files.states.probe import objection_to_mpi_io
from ..files.states.state_file import write_state
from ..formulas.display import Display
from ..grid import Grid
from ..numerics.parallel.world import Comm, agreed, on_root
from . import legacy, repair
from .console import Console
from .hold import Summary
from .lifecycle import Job, Options
from .pieces import Pieces, teams_text
from .record import record_of
from .run import Run
from .stopping import Interrupted
from .teams import Teams, on_first_team

# The seeds of successive trajectories differ by this, so that ensembles with neighbouring seeds share none.
SEED_STRIDE = 10**6
# The ensemble's summary takes these entries from that of its stationary stages.
_STATIONARY_ENTRIES = ("ground_state", "minima", "excitations")
# This entry of a mean's record tells which ensemble wrote it. The means of earlier releases lack it.
_WRITER_ENTRY = "ensemble_digest"


class EnsembleDescription(ABC):
    """A front end describes its ensemble through this interface."""

    run: Run  # of the first trajectory, with the stages before it
    size: int
    text: str  # for case.toml, with its mark
    remedy: str  # for a folder that holds something else

    @abstractmethod
    def identity(self) -> dict[str, Any]:
        """Return what a later invocation compares, as JSON holds it."""

    @abstractmethod
    def identity_of(self, stored_text: str) -> dict[str, Any]:
        """Return the identity of the ensemble with this case.toml. That cannot tell what its input files held."""

    @abstractmethod
    def differences(self, identity: dict[str, Any]) -> list[str]: ...

    @abstractmethod
    def team_size(self) -> int: ...

    @abstractmethod
    def check(self, comm: Comm, *, with_the_start: bool) -> None:
        """Refuse all that a run would before it writes. Collective within a team."""

    @abstractmethod
    def solve(
        self, index: int | None, folder: Folder, comm: Comm, options: Options, console: Console
    ) -> dict[str, Any]:
        """Solve a trajectory, or without an index the stationary stages, and return the summary.

        Collective within a team.
        """


class EnsembleJob(Job):
    kind = "ensemble"

    def __init__(
        self, description: EnsembleDescription, folder: Folder, comm: Comm, options: Options, console: Console
    ) -> None:
        super().__init__(folder, comm, options, console, description.text, description.remedy)
        self._description = description
        self._size = description.size
        self._identity: dict[str, Any] = {}
        self._entries: Summary = {"warnings": []}

    def differences(self) -> list[str]:
        self._identity = self.stored["ensemble"]["identity"] if self.stored else self._identity_without_summary()
        return self._description.differences(self._identity) if self._identity else []

    def _identity_without_summary(self) -> dict[str, Any]:
        """Find the stored identity from the tallies. It is empty if no trajectory is done.

        The runs that are under way compare themselves.
        """
        tallies = on_root(self.comm, lambda: list(filter(None, map(read_tally, self.folder.tallies()))))
        for tally in tallies:
            if tally.identity:
                return tally.identity
        if not tallies:
            return {}
        case = on_root(self.comm, self.folder.stored_case)
        if case:
            return self._description.identity_of(case)
        raise InputError(f"{self.folder.path} holds an ensemble that has lost its case and summary. {self.remedy}")

    def lost_files(self) -> list[Path]:
        """Return the results that are damaged or missing.

        The work makes them again: the means from the tallies, and the others from the stationary run.
        """
        if self.stored.get("status") != "finished":
            return []
        folder = self.folder
        states = on_root(self.comm, lambda: [*repair.stored_results(folder), *filter(is_ours, folder.snapshots())])
        lost = [path for path in states if repair.is_lost(path, self.comm)]
        lost += on_root(self.comm, partial(_damaged_views, folder))
        return lost + on_root(self.comm, partial(repair.lost_tables, folder))

    def nothing_to_do(self) -> str:
        if self.stored.get("status") == "finished" and self.stored["ensemble"]["size"] == self._size:
            return f"{self.folder.path} is already finished; a larger ensemble.size extends it"
        return ""

    def check(self) -> None:
        self._teams = Teams(self.comm, self._description.team_size(), self._size, self.folder.claims)
        on_first_team(self.comm, self._teams.size, partial(self._description.check, with_the_start=self.is_new))

    def repair(self, lost: list[Path]) -> None:
        self.hold.on_root(partial(repair.set_tables_aside, lost))

    def take_up(self) -> list[str]:
        self._identity = self._identity or self._description.identity()
        self._done = self.hold.on_root(self._trajectories_done)
        self.hold.on_root(partial(legacy.copy_trajectories_under_way, self.folder, self.stored, self._done))
        box = self._description.run.box
        self._entries["ensemble"] = {"size": self._size, "seed_stride": SEED_STRIDE, "identity": self._identity}
        self._entries["grid"] = {"half_width": list(box.half_width), "points": list(box.points)}
        self._entries["ranks_of_a_trajectory"] = self._teams.size
        if box.units:
            self._entries["units"] = box.units.sizes()
        lines = [f"ensemble: {self._size} trajectories on {teams_text(self._teams)}, into {self.folder.path}"]
        if self._done:
            lines.append(f"resuming with {len(self._done)} of them done")
        return lines

    def _read_tallies(self) -> dict[Path, Tally]:
        """Read the tallies, and set aside any that is damaged, of another ensemble, or a copy. For one rank only."""
        found: dict[Path, Tally] = {}
        counted: set[int] = set()
        identity = json.loads(json.dumps(self._identity))
        for path in self.folder.tallies():
            tally = read_tally(path)
            if tally and tally.identity in (identity, {}) and counted.isdisjoint(tally.trajectories):
                found[path] = tally
                counted.update(tally.trajectories)
            else:
                self.console.warn(f"{path} is damaged or does not belong here, so it is kept as {set_aside(path).name}")
        return found

    def _trajectories_done(self) -> set[int]:
        """Return the trajectories that the tallies hold, and remove their folders. For one rank only."""
        done = {index for tally in self._read_tallies().values() for index in tally.trajectories}
        if max(done, default=0) >= self._size:
            raise InputError(
                f"{self.folder.path} holds trajectories up to number {max(done)}, so ensemble.size can be raised, but "
                f"not lowered. {self.remedy}"
            )
        for index in done.intersection(self.folder.begun_trajectories()):
            discard_run(self.folder.trajectory(index))
        return done

    def work(self) -> None:
        self.hold.on_root(partial(atomic.make_folder, self.folder.trajectories))
        if len(self._description.run.tasks) > 1:
            self._solve_stationary_stages()
        self._solve_trajectories([index for index in range(self._size) if index not in self._done])
        self._finish()

    def entries(self) -> Summary:
        return self._entries

    def _solve_stationary_stages(self) -> None:
        options = replace(self.options, overwrite=False, warnings=[], stop_files={self.folder.stop}, is_a_piece=True)
        inner = self.folder.stationary

        def solve(comm: Comm) -> Summary:
            return self._description.solve(None, inner, comm, options, self.console)

        def publish() -> None:
            for path in filter(Path.exists, (*inner.results(), inner.convergence)):
                place = self.folder.path / path.name
                make_way(place)
                if _is_another_result(place, path):
                    keep(place, "is not that of this ensemble")
                atomic.copy(path, place)

        summary = on_first_team(self.comm, self._teams.size, solve)
        if summary["status"] == "interrupted":
            raise Interrupted(summary["reason"])
        self._entries |= {key: summary[key] for key in (*_STATIONARY_ENTRIES, "warnings") if key in summary}
        self.hold.on_root(publish)

    def _solve_trajectories(self, wanted: list[int]) -> None:
        teams = self._teams
        path = self.folder.tally(teams.index)
        label = "ensemble: {} of {} trajectories"
        pieces = Pieces(self.console, teams, self.folder, self.options, label, self._size - len(wanted), self._size)
        tally = on_root(teams.comm, lambda: read_tally(path) if path.exists() else None)

        def add_to_tally(index: int, summary: Summary) -> Tally:
            folder = self.folder.trajectory(index)
            frames = [*map(Frame, folder.snapshots()), Frame(folder.final_state)]
            table = read_table(folder.diagnostics)
            own = Tally.of(index, table, frames, record_of(frames[-1].header, folder.final_state).warnings)
            own.constants = {key: value for key, value in summary["dynamics"].items() if key not in table}
            own.identity = self._identity
            total = tally + own if tally else own
            add_to_file(path, total, frames, list(map(StoredViews, folder.views())))
            discard_run(folder)
            return total

        def is_resumable(folder: Folder) -> bool:
            """Return whether a trajectory has a good checkpoint, its table, and whole snapshots and views.

            The tally takes its snapshots and rows as they are, so it is begun again if it has lost some.
            """
            if not (any(map(repair.is_intact, folder.checkpoints())) and folder.diagnostics.exists()):
                return False
            return all(map(repair.is_intact, folder.snapshots())) and not _damaged_views(folder)

        def work(piece: int) -> None:
            nonlocal tally
            index = wanted[piece]
            folder = self.folder.trajectory(index)
            can_resume = on_root(teams.comm, partial(is_resumable, folder))
            options = replace(pieces.options, overwrite=not can_resume)
            summary = self._description.solve(index, folder, teams.comm, options, pieces.console)
            if summary["status"] == "interrupted":
                raise Interrupted(summary["reason"])
            tally = on_root(teams.comm, partial(add_to_tally, index, summary))

        self.console.begin()
        _, reason = teams.share(len(wanted), work, pieces.between)
        if reason:
            raise Interrupted(reason)
        self.console.clear()

    def _finish(self) -> None:
        folder = self.folder
        tallies = self.hold.on_root(self._read_tallies)
        counted = sorted(index for tally in tallies.values() for index in tally.trajectories)
        if counted != list(range(self._size)):
            raise InputError(f"some trajectories have gone from {folder.trajectories}: run the same command again")
        total = reduce(add, tallies.values())
        rows = list(total.table())
        self.hold.on_root(lambda: Table(folder.diagnostics).replace(rows))
        self.hold.on_root(self._keep_other_jobs_states)
        on_first_team(self.comm, self._teams.size, partial(self._write_means, total, list(tallies)))
        self.hold.on_root(partial(self._write_mean_views, list(tallies)))
        last = rows[-1]
        finite = {key: value if np.isfinite(value) else None for key, value in last.items()}
        self._entries["dynamics"] = total.constants | finite
        for index, text in sorted(total.warnings.values()):
            warning = f"in trajectory {index}, {text}"
            self._entries["warnings"].append(warning)
            self.console.warn(warning)
        display = Display(self._entries.get("units", {}))
        means = []
        for name in ("energy", "mass"):
            scale = display.of_observable(name)
            means.append(f"{name} {scale.factor * last[name]:.8g} ± {scale.text(last[f'{name}_error'], 2)}")
        self.console.say(f"ensemble: at t = {display.time.text(last['time'], 12)}, {', '.join(means)}")

    def _digest(self) -> str:
        return hashlib.sha256(json.dumps(self._identity, sort_keys=True).encode()).hexdigest()

    def _keep_other_jobs_states(self) -> None:
        """Set aside other jobs' states, which a user may have put where the means will go. For one rank only."""
        folder = self.folder
        for path in filter(is_ours, [folder.initial_state, *folder.snapshots(), folder.final_state]):
            try:
                notes = json.loads(read_header(path).run)
            except DamagedFile:
                continue
            is_own_mean = MEAN_OF in notes and notes.get(_WRITER_ENTRY, self._digest()) == self._digest()
            if not is_own_mean or notes[MEAN_OF] > self._size:
                keep(path, "is of another job")

    def _write_means(self, total: Tally, paths: list[Path], comm: Comm) -> None:
        """Write the means as state files whose ψ is the root of the mean density. Collective within a team."""
        run = self._description.run
        folder = self.folder
        grid = Grid.of(run.box, comm)
        units = self._entries.get("units", {})
        notes = json.dumps({"stage": "dynamics", "units": units, MEAN_OF: self._size, _WRITER_ENTRY: self._digest()})
        collectively = objection_to_mpi_io(folder.path, comm) is None
        on_root(comm, lambda: discard_snapshots_after(folder, -1))
        for index, (step, moment) in enumerate(total.frames):
            with agreed(comm):
                density, potential = (
                    summed_block(paths, kind, index, grid.local_slices) / self._size for kind in KINDS
                )
            path = folder.snapshot(step) if index < len(total.frames) - 1 else folder.final_state
            on_root(comm, partial(make_way, path))
            write_state(
                path,
                grid,
                np.sqrt(density).astype(complex),
                potential,
                collectively=collectively,
                time=moment,
                step=step,
                run=notes,
                components=run.tasks[-1].equation.components.names,
            )

    def _write_mean_views(self, tallies: list[Path]) -> None:
        """Write the means of the views over all these tallies. For one rank only."""
        run = self._description.run
        names = run.tasks[-1].equation.components.names
        discard_views_after(self.folder, -1)
        for index in range(count_of_views(tallies[0])):
            views, step, time = mean_views(tallies, index)
            path = self.folder.view(step)
            atomic.make_folder(path.parent)
            make_way(path)
            write_views(path, views, time=time, step=step, components=names, dimension=len(run.box.points))


def _damaged_views(folder: Folder) -> list[Path]:
    return [path for path in folder.views() if is_ours(path) and not StoredViews(path).is_intact()]


def _is_another_result(place: Path, own: Path) -> bool:
    """Return whether a file is in this place that is no copy of `own`, and no damaged state. For one rank only."""
    with atomic.reading(place):
        differs = place.exists() and not filecmp.cmp(place, own, shallow=False)
    return differs and (place.suffix == ".csv" or repair.is_intact(place))
