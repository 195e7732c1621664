"""One invocation's hold on its folder: the lock, the tables, state files and the summary."""

import platform
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib.metadata import version
from math import isfinite
from pathlib import Path
from typing import Any, TypeVar

from ..grid import Grid
from ..parallel import library
from ..parallel.world import on_root
from ..solvers import Observer, Record, Stage
from ..storage import atomic
from ..storage.folder import CASE_MARK, FROM_PYTHON, PYTHON_MARK, Folder
from ..storage.lock import Lock
from ..storage.state_file import write_state
from ..storage.table import Table
from ..version import VERSION
from .identity import Description
from .record import record_text
from .stopping import StopPolicy

LIBRARIES = ("numpy", "scipy", "mpi4py", "mpi4py-fft", "ducc0", "finufft", "numba", "h5py")
_OF_THE_GRID = ("half_width", "points", "estimated_error")
T = TypeVar("T")


class RunFiles(Observer):
    """It observes the stages for the summary's sake. All methods are collective."""

    def __init__(
        self, folder: Folder, grid: Grid, description: Description, policy: StopPolicy, started: float, *, mpi_io: bool
    ) -> None:
        self.folder = folder
        self.tables = {path.stem: Table(path) for path in (folder.diagnostics, folder.convergence)}
        self._grid, self._policy, self._started, self._mpi_io = grid, policy, started, mpi_io
        self._case, self._keeps_legs = description.text, description.shares_folder
        self._record = Record()
        self._lock: Lock | None = None
        self._stage: Stage | None = None  # the present one, if it has entries of its own in the summary
        self._beginnings = {"setup": started}
        self._writing_seconds = 0.0

    def open(self, record: Record) -> None:
        """Mark the folder as that of a run under way, whose record this is."""

        def write_case() -> None:
            if self.folder.case_is_ours() or not self.folder.case.exists():
                mark = PYTHON_MARK if self._case.startswith(FROM_PYTHON) else CASE_MARK
                atomic.write_text(self.folder.case, mark + self._case)

        self._record = record
        self.on_root(self.folder.discard_partial_files)
        self.on_root(write_case)
        self.write_summary()

    def begin(self, stage: Stage) -> None:
        self._beginnings.setdefault(stage.name, time.time())
        self._stage = stage if stage.summary() else None

    @contextmanager
    def holding_the_folder(self) -> Iterator[None]:
        def acquire() -> None:
            atomic.make_folder(self.folder.path)
            with atomic.writing(self.folder.path):
                self._lock = Lock(self.folder.lock)

        self.on_root(acquire)
        try:
            yield
        finally:
            if self._lock:
                self._lock.release()

    def on_root(self, action: Callable[[], T]) -> T:
        """Let rank 0 change the folder, if that is still this job's."""

        def guarded() -> T:
            if self._lock:
                self._lock.confirm()
            return action()

        return on_root(self._grid.comm, guarded)

    def write_state(self, path: Path, stage: Stage, *, is_checkpoint: bool = False) -> None:
        """The rows up to this state reach the disk first, so that a run can go on from it with none lost."""
        state, saved, started = stage.look(), stage.save(), time.perf_counter()
        for table in self.tables.values():
            self.on_root(table.sync)
        if self._keeps_legs and path == self.folder.final_state:
            self.on_root(self.folder.keep_as_leg)
        write_state(
            path,
            state.grid or self._grid,
            state.psi,
            state.nonlocal_potential,
            collectively=self._mpi_io,
            time=state.time,
            step=state.step,
            case=self._case,
            run=record_text(self._record, saved.numbers),
            solver=saved.fields if is_checkpoint else {},
            components=state.components,
            modes=state.extras() if path == self.folder.excitations else {},
        )
        self._writing_seconds += time.perf_counter() - started

    def write_summary(
        self,
        status: str = "interrupted",
        reason: str = "still running, or killed",
        exit_status: int | None = None,
        failure: str | None = None,
    ) -> dict[str, Any]:
        """By default, the summary that is true if the run dies now."""

        def write() -> dict[str, Any]:
            summary: dict[str, Any] = {"status": status, "reason": reason, "exit_status": exit_status}
            summary |= {"failure": failure} if failure else {}
            summary["warnings"] = list(self._record.warnings.values())
            own = self._stage.summary() if self._stage else {}
            for name, values in {"ground_state": self._record.ground_state, **own}.items():
                if values:  # a user's observable need not be finite, and JSON has no word for that
                    summary[name] = {key: value if isfinite(value) else None for key, value in values.items()}
            if self._record.kind and "ground_state" in summary:  # a user's observable may have that name
                summary["ground_state"].setdefault("kind", self._record.kind)
            summary |= {
                key: value for key in ("minima", "excitations", "units") if (value := getattr(self._record, key))
            }
            chosen = {key: value for key, value in self._record.grid.items() if key in _OF_THE_GRID}
            summary["grid"] = {"half_width": list(self._grid.half_width), "points": list(self._grid.points)} | chosen
            summary["ranks"] = self._grid.comm.size
            summary["process_grid"] = list(self._grid.process_grid)
            summary["timings"] = self._timings()
            summary["versions"] = versions()
            self.folder.write_summary(summary)
            return summary

        return self.on_root(write)

    def _timings(self) -> dict[str, float]:
        moments = [*self._beginnings.values(), time.time()]
        timings = {name: moments[index + 1] - moments[index] for index, name in enumerate(self._beginnings)}
        timings |= {"output": self._writing_seconds, "total": moments[-1] - self._started}
        return timings | ({"checkpoint": slowest} if (slowest := self._policy.longest_write) is not None else {})


@cache
def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in LIBRARIES}
    return {"parnlse": VERSION, "python": platform.python_version(), "mpi": library.name(), **libraries}
