"""The observers that write into a run's folder. All their methods are collective."""

from collections.abc import Sequence
from functools import partial
from math import isclose
from pathlib import Path

from ..solvers import Evolution, Exploration, Observer, Problem, Relaxation, Scheduled, Spectrum, Stage
from ..storage.table import Table
from .console import Console
from .files import RunFiles
from .observers import DEFAULT_CHECKPOINT_SECONDS, Output
from .stopping import Watch


def writers(
    stage: Stage, problem: Problem, files: RunFiles, watch: Watch, output: Output, console: Console
) -> list[Observer]:
    """A checkpoint comes after the rows and the snapshot of its state, so that a run resumes with none lost."""
    folder = files.folder
    if isinstance(stage, Evolution):
        return [
            Rows(files, files.diagnostics, output.diagnostics_every),
            RedefinedColumns(files, problem.redefined, console),
            Snapshots(files, output.snapshot_every),
            Checkpoints(files, watch, output),
            Result(files, folder.final_state, console),
        ]
    checkpoints = Checkpoints(files, watch, output)
    if isinstance(stage, Exploration):
        return [checkpoints]
    if isinstance(stage, Spectrum):
        return [checkpoints, Result(files, folder.excitations, console)]
    ending = [GroundStateOnly(files, checkpoints)] if problem.dynamics is None else []
    return [Rows(files, files.convergence, None), checkpoints, Result(files, folder.ground_state, console), *ending]


class Rows(Scheduled):
    def __init__(self, files: RunFiles, table: Table, every: float | None) -> None:
        super().__init__(every)
        self._files, self._table = files, table

    def begin(self, stage: Stage) -> None:
        last_kept = stage.count if stage.resumed else -1
        self.done = self._files.on_root(lambda: self._table.rewind(last_kept))
        if not (stage.resumed and isinstance(stage, Evolution)):  # the dynamics may have stopped between two rows
            self.act_once(stage)

    def step(self, stage: Stage) -> None:
        if stage.is_finished or stage.is_due(self.every):
            self.act_once(stage)

    def act(self, stage: Stage) -> None:
        row = stage.row()
        self._files.on_root(lambda: self._table.append(row))


class RedefinedColumns(Observer):
    """No column mixes two definitions: when an observable changes on a resume, its earlier rows get another name."""

    def __init__(self, files: RunFiles, names: Sequence[str], console: Console) -> None:
        self._files, self._names, self._console = files, names, console

    def begin(self, stage: Stage) -> None:
        assert isinstance(stage, Evolution)
        if not stage.resumed:
            return
        for name in dict.fromkeys([*self._names, *stage.redefined_observables()]):
            set_aside = partial(self._files.diagnostics.set_aside, name, f"_until_step_{stage.count}")
            if column := self._files.on_root(set_aside):
                self._console.warn(f"the observable '{name}' has changed, so its earlier rows are now '{column}'")


class Snapshots(Observer):
    def __init__(self, files: RunFiles, every: float | None) -> None:
        self._files, self._every = files, every

    def begin(self, stage: Stage) -> None:
        folder, record = self._files.folder, stage.record
        self._files.on_root(lambda: folder.discard_snapshots_after(stage.count if stage.resumed else -1))
        if stage.resumed:
            return
        if self._every:
            self._files.write_state(folder.snapshot(stage.count), stage.look())
            return
        # Without a snapshot, pictures would begin with the ground state. That is false if it has been changed.
        names = [name for name in record.start if name.startswith(("mass", "kinetic_energy", "peak_density", "rms"))]
        is_same = all(isclose(record.start[name], record.ground_state.get(name, 0), rel_tol=1e-12) for name in names)
        if record.ground_state and (not is_same or stage.count or record.origin_time):
            self._files.write_state(folder.initial_state, stage.look())

    def step(self, stage: Stage) -> None:
        if stage.is_due(self._every):
            self._files.write_state(self._files.folder.snapshot(stage.count), stage.look())


class Checkpoints(Observer):
    """It also stops the run, when `watch` says so."""

    def __init__(self, files: RunFiles, watch: Watch, output: Output) -> None:
        self._files, self._watch, self._output = files, watch, output
        self._saved = -1

    def begin(self, stage: Stage) -> None:
        seconds = self._output.checkpoint_seconds
        if not isinstance(stage, Evolution):
            seconds = seconds or DEFAULT_CHECKPOINT_SECONDS
        if isinstance(stage, Evolution | Spectrum):
            if stage.resumed:
                self._saved = stage.count
            else:
                self.write(stage)
        self._watch.begin_steps(seconds)

    def step(self, stage: Stage) -> None:
        if isinstance(stage, Evolution) and stage.count >= stage.last_whole_step:
            # The last checkpoint stays on a whole step, so that extending the run equals never having ended it.
            if stage.count == stage.last_whole_step:
                self.write(stage)
        elif not stage.is_finished:
            is_due = isinstance(stage, Evolution) and stage.is_due(self._output.checkpoint_every)
            self._watch.attend(lambda: self.write(stage), is_due=is_due)

    def fail(self, stage: Stage) -> None:
        if isinstance(stage, Relaxation | Spectrum):  # a larger max_iterations goes on from the last iterate
            self.write(stage)

    def end(self, stage: Stage) -> None:
        if isinstance(stage, Spectrum):  # more modes, or dynamics, can follow from it
            self._saved = -1
            self.write(stage)

    def write(self, stage: Stage) -> None:
        if self._saved < stage.count:
            files, state = self._files, stage.look()
            kind = {Evolution: "step", Exploration: "exploration", Spectrum: "modes"}.get(type(stage), "ground_state")
            with self._watch.writing_checkpoint(
                is_small=isinstance(stage, Exploration) or (kind == "modes" and not stage.count)
            ):
                files.write_state(files.folder.checkpoint(stage.count, kind), state, stage.memory())
                files.on_root(lambda: files.folder.prune_checkpoints(self._output.keep_checkpoints))
                files.write_summary()
            self._saved = stage.count


class Result(Observer):
    def __init__(self, files: RunFiles, path: Path, console: Console) -> None:
        self._files, self._path, self._console = files, path, console

    def begin(self, stage: Stage) -> None:
        if isinstance(stage, Evolution) and stage.is_finished and not stage.resumed:
            self._console.warn(
                f"the state is already at t = {stage.look().time:g}, so no step is taken: raise dynamics.t_end"
            )

    def end(self, stage: Stage) -> None:
        self._files.write_state(self._path, stage.look())
        self._console.say(stage.outcome())


class GroundStateOnly(Observer):
    """A run with no dynamics ends with one row of diagnostics, and a checkpoint from which dynamics can follow."""

    def __init__(self, files: RunFiles, checkpoints: Checkpoints) -> None:
        self._files, self._checkpoints = files, checkpoints

    def end(self, stage: Stage) -> None:
        table, row = self._files.diagnostics, {"step": 0, "time": 0.0, **stage.look().observables}
        self._files.on_root(lambda: table.rewind(-1))
        self._files.on_root(lambda: table.append(row))
        self._checkpoints.write(stage)
