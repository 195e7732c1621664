"""One invocation of an ensemble. Everything here is collective unless it says otherwise.

The stationary stages are one run, and each trajectory is another, so they stop and resume as any does. A finished
trajectory is added to its team's tally, and its folder is removed.
"""

import json
import shutil
import time
from abc import ABC, abstractmethod
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial, reduce
from operator import add
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import STOPPED_EARLY, InputError, ParnlseError
from ..parallel.world import Comm, agreed, on_root
from ..storage import atomic
from ..storage.folder import MEAN_OF, Folder
from ..storage.frames import Frame
from ..storage.probe import objection_to_mpi_io
from ..storage.state_file import write_state
from ..storage.table import Table, read_table
from ..storage.tally import KINDS, Tally, add_to_file, read_tally, summed_block
from .console import Console
from .driver import Options
from .files import versions
from .pieces import Pieces, holding, ranks_text, write_case
from .record import record_of
from .run import Run
from .stopping import Interrupted
from .teams import Teams

# The seeds of successive trajectories differ by this, so that ensembles with neighbouring seeds share none.
SEED_STRIDE = 10**6
_OF_THE_START = ("ground_state", "minima", "excitations")


class EnsembleDescription(ABC):
    """What a front end tells about an ensemble."""

    run: Run  # of the first trajectory, with the stages before it
    size: int
    text: str  # for case.toml, with its mark
    remedy: str  # for a folder that holds something else

    @abstractmethod
    def identity(self) -> dict[str, Any]:
        """What a later invocation compares, as JSON holds it."""

    @abstractmethod
    def differences(self, identity: dict[str, Any]) -> list[str]: ...

    @abstractmethod
    def team_size(self) -> int: ...

    @abstractmethod
    def check(self, comm: Comm) -> None:
        """Refuse all that a run would before it writes. Collective within a team."""

    @abstractmethod
    def solve(
        self, index: int | None, folder: Folder, comm: Comm, options: Options, console: Console
    ) -> dict[str, Any]:
        """A trajectory, or without an index the stationary stages. It returns the summary. Collective within a team."""


class EnsembleJob:
    def __init__(
        self, description: EnsembleDescription, folder: Folder, comm: Comm, options: Options, console: Console
    ) -> None:
        self._description, self._folder, self._comm = description, folder, comm
        self._options, self._console, self._size = options, console, description.size
        self._entries: dict[str, Any] = {"warnings": []}  # of the summary

    def perform(self) -> dict[str, Any]:
        """It returns the summary."""
        folder, comm = self._folder, self._comm
        stored = {} if self._options.overwrite else on_root(comm, folder.read_summary)
        self._refuse_other_work(stored)
        on_root(comm, folder.refuse_foreign_trajectories)
        is_whole = on_root(comm, folder.final_state.exists)
        if stored.get("status") == "finished" and stored["ensemble"]["size"] == self._size and is_whole:
            self._console.say(f"nothing to do: {folder.path} is already finished; a larger ensemble.size extends it")
            return stored
        with closing(Teams(comm, self._description.team_size(), self._size, None)) as teams:
            teams.share(1, lambda _: self._description.check(teams.comm), lambda: None)
        with (
            closing(Teams(comm, teams.size, self._size, folder.claims)) as teams,
            holding(folder, comm, overwrite=self._options.overwrite),
        ):
            done = on_root(comm, self._trajectories_done)
            self._begin(teams, len(done), stored)
            try:
                self._solve_the_start(teams)
                self._solve([index for index in range(self._size) if index not in done], teams)
                return self._finish(teams)
            except Interrupted as reason:
                with suppress(OSError):
                    on_root(comm, folder.stop.unlink)
                self._console.say(f"stopped early ({reason}) with checkpoints written: run the same command to go on")
                return self._write_summary("interrupted", str(reason), STOPPED_EARLY)
            except ParnlseError as error:
                self._console.clear()
                self._entries |= {"failure": failure} if (failure := getattr(error, "failure", None)) else {}
                with suppress(InputError):  # the disk may be full, and the first error is the one to report
                    self._write_summary("failed", str(error), error.status)
                raise

    def _refuse_other_work(self, stored: dict[str, Any]) -> None:
        folder, remedy = self._folder, self._description.remedy
        if self._options.overwrite or not on_root(self._comm, folder.holds_a_run):
            return
        if "ensemble" not in stored:
            raise InputError(f"{folder.path} holds a run or a scan, and not an ensemble. {remedy}")
        if found := self._description.differences(stored["ensemble"]["identity"]):
            raise InputError(f"{folder.path} holds another ensemble ({'; '.join(found)}). {remedy}")

    def _tallies(self) -> dict[Path, Tally]:
        """The trajectories of a damaged one are computed again. For one rank only."""
        found = {path: read_tally(path) for path in self._folder.tallies()}
        for path in (path for path, tally in found.items() if tally is None):
            self._console.warn(f"{path} is damaged, so its trajectories are computed again")
            with atomic.writing(path):
                path.rename(f"{path}.damaged")
        return {path: tally for path, tally in found.items() if tally}

    def _trajectories_done(self) -> set[int]:
        """For one rank only."""
        if not self._folder.trajectories.exists():
            return set()
        done = {index for tally in self._tallies().values() for index in tally.trajectories}
        if max(done, default=0) >= self._size:
            raise InputError(
                f"{self._folder.path} holds trajectories up to number {max(done)}, so ensemble.size can be raised, but "
                f"not lowered. {self._description.remedy}"
            )
        for index in done.intersection(self._folder.begun_trajectories()):
            self._folder.discard_trajectory(index)
        Folder(self._folder.trajectories).discard_partial_files()
        return done

    def _begin(self, teams: Teams, done: int, stored: dict[str, Any]) -> None:
        folder, box = self._folder, self._description.run.box
        identity = stored["ensemble"]["identity"] if stored else self._description.identity()
        self._entries["ensemble"] = {"size": self._size, "seed_stride": SEED_STRIDE, "identity": identity}
        self._entries["grid"] = {"half_width": list(box.half_width), "points": list(box.points)}
        self._entries |= {"ranks": self._comm.size, "ranks_of_a_trajectory": teams.size}
        self._entries |= {"units": box.units.sizes()} if box.units else {}
        self._write_summary()  # it marks the folder as an ensemble's
        on_root(self._comm, lambda: atomic.make_folder(folder.trajectories))
        on_root(self._comm, lambda: write_case(folder, self._description.text))
        self._console.say(f"ensemble: {self._size} trajectories on {ranks_text(teams)}, into {folder.path}")
        if done:
            self._console.say(f"resuming with {done} of them done")
        for warning in self._options.warnings:
            self._console.warn(warning)

    def _solve_the_start(self, teams: Teams) -> None:
        if len(self._description.run.tasks) == 1:
            return
        options = replace(self._options, overwrite=False, stop_files={self._folder.stop})
        inner = self._folder.stationary

        def work(_: int) -> dict[str, Any]:
            summary = self._description.solve(None, inner, first.comm, options, self._console)
            if summary["status"] == "interrupted":
                raise Interrupted(summary["reason"])
            return summary

        def publish() -> None:
            for path in filter(Path.exists, (*inner.results(), inner.convergence)):
                with atomic.writing(target := self._folder.path / path.name):
                    shutil.copyfile(path, copy := atomic.partial_name(target))
                    atomic.sync(copy)
                    atomic.publish(copy, target)

        with closing(Teams(self._comm, teams.size, 1, None)) as first:
            summaries, reason = first.share(1, work, lambda: None)
        if reason:
            raise Interrupted(reason)
        self._entries |= {key: summaries[0][key] for key in (*_OF_THE_START, "warnings") if key in summaries[0]}
        on_root(self._comm, publish)

    def _solve(self, wanted: list[int], teams: Teams) -> None:
        label, path = "ensemble: {} of {} trajectories", self._folder.tally(teams.index)
        pieces = Pieces(self._console, teams, self._folder, self._options, label, self._size - len(wanted), self._size)
        tally = on_root(teams.comm, lambda: read_tally(path) if path.exists() else None)

        def count(index: int, summary: dict[str, Any]) -> Tally:
            folder = self._folder.trajectory(index)
            frames = [*map(Frame, folder.snapshots()), Frame(folder.final_state)]
            table, warnings = read_table(folder.diagnostics), record_of(frames[-1].header, folder.final_state).warnings
            own = Tally.of(index, table, frames, warnings)
            own.constants = {key: value for key, value in summary["dynamics"].items() if key not in table}
            add_to_file(path, total := tally + own if tally else own, frames)
            self._folder.discard_trajectory(index)
            return total

        def work(piece: int) -> None:
            nonlocal tally
            index = wanted[piece]
            folder = self._folder.trajectory(index)
            options = replace(pieces.options, overwrite=not on_root(teams.comm, folder.checkpoints))
            summary = self._description.solve(index, folder, teams.comm, options, pieces.console)
            if summary["status"] == "interrupted":
                raise Interrupted(summary["reason"])
            tally = on_root(teams.comm, partial(count, index, summary))

        self._console.begin()
        if reason := teams.share(len(wanted), work, pieces.between)[1]:
            raise Interrupted(reason)
        self._console.clear()

    def _finish(self, teams: Teams) -> dict[str, Any]:
        folder, paths = self._folder, on_root(self._comm, self._folder.tallies)
        total = on_root(self._comm, lambda: reduce(add, self._tallies().values()))
        if total.trajectories != list(range(self._size)):
            raise InputError(f"some trajectories have gone from {folder.trajectories}: run the same command again")
        rows = list(total.table())
        on_root(self._comm, lambda: Table(folder.diagnostics).replace(rows))
        with closing(Teams(self._comm, teams.size, 1, None)) as first:
            first.share(1, lambda _: self._write_means(total, paths, first.comm), lambda: None)
        self._entries["dynamics"] = total.constants | {
            key: each if np.isfinite(each) else None for key, each in rows[-1].items()
        }
        warnings = [f"in trajectory {index}, {text}" for index, text in sorted(total.warnings.values())]
        self._entries["warnings"] += warnings
        for warning in warnings:
            self._console.warn(warning)
        summary, last = self._write_summary("finished", "", 0), rows[-1]
        means = ", ".join(f"{name} {last[name]:.8g} ± {last[f'{name}_error']:.2g}" for name in ("energy", "mass"))
        self._console.say(f"ensemble: at t = {last['time']:.12g}, {means}")
        self._console.say(f"finished in {summary['timings']['total']:.1f} s: the results are in {folder.path}")
        return summary

    def _write_means(self, total: Tally, paths: list[Path], comm: Comm) -> None:
        """As state files whose ψ is the root of the mean density. Collective within a team."""
        run, folder = self._description.run, self._folder
        grid, names = run.box.grid(comm), run.tasks[-1].equation.components.names
        notes = json.dumps({"stage": "dynamics", "units": self._entries.get("units", {}), MEAN_OF: self._size})
        collectively = objection_to_mpi_io(folder.path, comm) is None
        on_root(comm, lambda: folder.discard_snapshots_after(-1))
        for index, (step, moment) in enumerate(total.frames):
            with agreed(comm):
                density, potential = (
                    summed_block(paths, kind, index, grid.local_slices) / self._size for kind in KINDS
                )
            path = folder.snapshot(step) if index < len(total.frames) - 1 else folder.final_state
            fields, moments = (np.sqrt(density).astype(complex), potential), {"time": moment, "step": step}
            write_state(path, grid, *fields, collectively=collectively, run=notes, components=names, **moments)  # type: ignore[arg-type]

    def _write_summary(
        self, status: str = "interrupted", reason: str = "still running, or killed", exit_status: int | None = None
    ) -> dict[str, Any]:
        summary = {"status": status, "reason": reason, "exit_status": exit_status, **self._entries}
        summary |= {"timings": {"total": time.time() - self._options.stop.since}, "versions": versions()}
        on_root(self._comm, lambda: self._folder.write_summary(summary))
        return dict(json.loads(json.dumps(self._comm.bcast(summary))))
