"""The names of a run's files, and which of a folder's files are parnlse's own."""

import json
import os
import re
import shutil
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..errors import InputError
from . import atomic
from .header import Header, read_header
from .opening import DamagedFile

CASE_MARK = "# Written by parnlse: the case of this run, with all defaults filled in.\n"
SCAN_MARK = "# Written by parnlse: the case of this scan.\n"
# A key in place of a case, where a Python program wrote the run.
FROM_PYTHON = "from_python"
PYTHON_MARK = "# Written by parnlse: what identifies this run. It is not a case: the Python program resumes it.\n"
# The entry of a state file's record that marks it as the mean of an ensemble.
MEAN_OF = "mean_of_trajectories"
_KINDS = "density phase cuts spacetime observables conservation convergence spectrum modes"
PICTURES = (*(f"{kind}.png" for kind in _KINDS.split()), "animation.gif")
_STATE_NAME = re.compile(r"(exploration|ground_state|modes|step)_(\d{12,})(?:_t(-?\d[\d.]*(?:e[-+]\d+)?))?\.h5")


class Folder:
    """Nothing here is collective."""

    def __init__(self, path: Path, *, is_temporary: bool = False) -> None:
        """A temporary one is removed once its run has ended, so that run needs no first and no last checkpoint."""
        self.path, self.is_temporary = path, is_temporary
        self.case = path / "case.toml"
        self.summary = path / "summary.json"
        self.diagnostics = path / "diagnostics.csv"
        self.convergence = path / "convergence.csv"
        self.ground_state = path / "ground_state.h5"
        self.excitations = path / "excitations.h5"
        self.initial_state = path / "initial_state.h5"
        self.final_state = path / "final_state.h5"
        self.lock = path / ".parnlse-lock"
        self.stop = path / "parnlse.stop"
        self.plots = path / "plots"
        self.export = path / "xdmf"
        # Of a scan.
        self.claims = path / ".parnlse-claims"
        self.sweep_table = path / "sweep.csv"
        self.sweep_picture = path / "sweep.png"
        # Of an ensemble.
        self.trajectories = path / "trajectories"

    @property
    def stationary(self) -> "Folder":
        """Of the stages that all trajectories of an ensemble share."""
        return Folder(self.trajectories / "stationary")

    def trajectory(self, index: int) -> "Folder":
        """It exists while that one is under way."""
        return Folder(self.trajectories / str(index), is_temporary=True)

    def begun_trajectories(self) -> list[int]:
        with atomic.reading(self.trajectories):
            return [int(name) for name in os.listdir(self.trajectories) if name.isdecimal()]

    def discard_trajectory(self, index: int) -> None:
        with atomic.writing(self.trajectories):
            shutil.rmtree(self.trajectory(index).path)

    def tally(self, team: int) -> Path:
        return self.trajectories / f"tally_{team:04d}.h5"

    def tallies(self) -> list[Path]:
        with atomic.reading(self.trajectories):
            names = sorted(os.listdir(self.trajectories))
        return [self.trajectories / name for name in names if re.fullmatch(r"tally_\d+\.h5", name)]

    def point(self, name: str) -> "Folder":
        """Of one value of a scan."""
        return Folder(self.path / name)

    def for_repairs(self) -> "Folder":
        """Where a damaged result is computed again. This folder's stop file stops that run too."""
        inner = Folder(self.path / "repair")
        inner.stop = self.stop
        return inner

    def result(self, stem: str) -> Path:
        return self.path / f"{stem}.h5"

    def snapshot(self, step: int) -> Path:
        return self.path / "snapshots" / f"step_{step:012d}.h5"

    def checkpoint(self, count: int, kind: str = "step") -> Path:
        """The kinds are "exploration", "ground_state", "modes" and "step", which sort in the order of a run."""
        return self.path / "checkpoints" / f"{kind}_{count:012d}.h5"

    def snapshots(self) -> list[Path]:
        return _state_files(self.path / "snapshots")

    def legs(self) -> list[Path]:
        """The final states of a Python program's earlier calls."""
        return _state_files(self.path / "legs")

    def keep_as_leg(self) -> None:
        """Move the final state aside, where the next one would replace it. Several legs may end within one step."""
        with atomic.writing(self.path / "legs"), suppress(DamagedFile):
            if self.final_state.exists():
                (self.path / "legs").mkdir(exist_ok=True)
                header = read_header(self.final_state)
                atomic.publish(self.final_state, self.path / "legs" / f"step_{header.step:012d}_t{header.time!r}.h5")

    def ends_of_legs(self, earliest: float) -> Iterator[tuple[Path, float]]:
        """The final state and the earlier ones, with their times. Those before `earliest` may be left out."""
        with suppress(DamagedFile):
            if self.final_state.exists():
                yield self.final_state, (last := read_header(self.final_state).time)
                if last < earliest:
                    return
        for path in self.legs():
            with suppress(DamagedFile):
                match = _STATE_NAME.fullmatch(path.name)
                yield path, float(match[3]) if match and match[3] else read_header(path).time

    def end_of_leg(self, time: float, slack: float = 0.0) -> Path | None:
        """The state with which a call ended at that time, if the folder has it."""
        return next((path for path, end in self.ends_of_legs(time - slack) if abs(end - time) <= slack), None)

    def checkpoints(self) -> list[Path]:
        """Oldest first."""
        return _state_files(self.path / "checkpoints")

    def results(self) -> list[Path]:
        return [path for path in (self.ground_state, self.excitations, self.final_state) if path.exists()]

    def resume_points(self) -> list[Path]:
        """Newest first. Snapshots and results serve where someone has removed the checkpoints."""
        return (self.checkpoints() or sorted([*self.results(), *self.snapshots()], key=self.step_of))[::-1]

    def newest_header(self) -> tuple[Path, Header] | None:
        """That of the newest resume point that has a readable one."""
        for path in self.resume_points():
            with suppress(DamagedFile):
                return path, read_header(path)
        return None

    def step_of(self, path: Path) -> int:
        """By the file's name where that tells, and −1 for the ground state and its modes."""
        if path == self.final_state:
            with suppress(DamagedFile):
                return read_header(path).step
        return int(match[2]) if (match := _STATE_NAME.fullmatch(path.name)) else -1

    def case_is_ours(self) -> bool:
        with atomic.reading(self.case):
            marks = tuple(mark.encode() for mark in (CASE_MARK, SCAN_MARK, PYTHON_MARK))
            return self.case.is_file() and self.case.read_bytes().startswith(marks)

    def read_summary(self) -> dict[str, Any]:
        """Empty unless there is a summary of parnlse's."""
        with atomic.reading(self.summary):
            try:
                summary = json.loads(self.summary.read_text(encoding="utf-8"))
                return dict(summary) if "parnlse" in summary["versions"] else {}
            except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError, KeyError, TypeError):
                return {}

    def write_summary(self, summary: dict[str, Any]) -> None:
        atomic.write_text(self.summary, json.dumps(summary, indent=2, ensure_ascii=False) + "\n")

    def says_finished(self) -> bool:
        return self.read_summary().get("status") == "finished"

    def holds_a_run(self) -> bool:
        return bool(self.read_summary() or self.resume_points())

    def own_files(self) -> list[Path]:
        """What earlier runs wrote here. The case and the summary, which mark the folder, come last."""
        damaged = _state_files(self.path / "checkpoints", ".damaged")
        export = [*_state_files(self.export), self.export / "run.xdmf"]
        files = [
            *self.checkpoints(),
            *self.results(),
            self.initial_state,
            *self.snapshots(),
            *self.legs(),
            *damaged,
            *export,
        ]
        files += [*(self.plots / name for name in PICTURES), self.diagnostics, self.convergence]
        return [path for path in (*files, self.summary, self.case) if path.exists()]

    def refuse_foreign_files(self) -> None:
        """Files under our names, in a folder that no run has marked, belong to someone else."""
        with atomic.writing(self.path):
            is_a_file = self.path.exists() and not self.path.is_dir()
        if is_a_file:
            raise InputError(f"the output folder {self.path} is a file: choose another --out")
        if not (self.case_is_ours() or self.read_summary() or self.checkpoints()) and (files := self.own_files()):
            raise InputError(f"parnlse did not write {files[-1]}, and will not replace it: choose another --out")

    def refuse_foreign_trajectories(self) -> None:
        if self.trajectories.exists() and "ensemble" not in self.read_summary():
            raise InputError(
                f"parnlse did not write {self.trajectories}, and will not replace it: choose another --out"
            )

    def discard_output(self, kept_stages: Sequence[str]) -> None:
        results = {"ground_state": [self.ground_state, self.convergence], "excitations": [self.excitations]}
        kept = [self.case, *(path for stage in kept_stages for path in results[stage])]
        with atomic.writing(self.path):
            if scan := self.read_summary().get("scan"):
                self._discard_points(scan["key"])
            if "ensemble" in self.read_summary() and self.trajectories.exists():
                shutil.rmtree(self.trajectories)
            for path in self.own_files():
                if path not in kept:
                    path.unlink()
            if (repairs := self.for_repairs()).holds_a_run():
                shutil.rmtree(repairs.path)

    def _discard_points(self, key: str) -> None:
        """A point's folder stays if it holds a file of someone else's."""
        prefix = point_name(key, "")
        for point in (Folder(path) for path in self.path.iterdir() if path.name.startswith(prefix) and path.is_dir()):
            if point.holds_a_run() or point.case_is_ours():
                point.discard_partial_files()
                point.discard_output(())
                for path in (point.case, point.lock):
                    path.unlink(missing_ok=True)
                for path in (*point.path.iterdir(), point.path):
                    with suppress(OSError):
                        path.rmdir()
        for path in (self.sweep_table, self.sweep_picture):
            path.unlink(missing_ok=True)

    def prune_checkpoints(self, keep: int) -> None:
        with atomic.writing(self.path / "checkpoints"):
            for old in self.checkpoints()[:-keep]:
                old.unlink()

    def state_folders(self) -> list[Path]:
        return [self.path, self.path / "checkpoints", self.path / "snapshots"]

    def partial_files(self) -> list[Path]:
        return [path for folder in self.state_folders() for path in folder.glob(atomic.PARTIAL_PATTERN)]

    def discard_partial_files(self) -> None:
        with atomic.writing(self.path):
            for path in self.partial_files():
                path.unlink(missing_ok=True)

    def discard_snapshots_after(self, step: int) -> None:
        """Before the first step, that includes the state that earlier dynamics began from."""
        with atomic.writing(self.path):
            if step < 0:
                self.initial_state.unlink(missing_ok=True)
            for path in self.snapshots():
                if path.name > self.snapshot(max(step, 0)).name or step < 0:
                    path.unlink()


def point_name(key: str, value: str) -> str:
    """Of the folder for one value of a scan."""
    return re.sub(r"[^\w.=+\[\]-]", "_", f"{key}={value}")


def _state_files(folder: Path, suffix: str = "") -> list[Path]:
    """A folder that cannot be listed must not pass for an empty one, as it does with glob."""
    with atomic.reading(folder):
        try:
            names = os.listdir(folder)
        except (FileNotFoundError, NotADirectoryError):
            return []
    ours = (name for name in names if name.endswith(suffix) and _STATE_NAME.fullmatch(name.removesuffix(suffix)))
    return [folder / name for name in sorted(ours)]
