"""One invocation of a run: its files, its warnings and its summary."""

import json
import platform
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ..arrays import Array
from ..case.reading import as_toml
from ..case.schema import Case
from ..grid import Grid
from ..model import State
from ..parallel.world import mpi_library, on_root
from ..storage import atomic
from ..storage.folder import CASE_MARK, Folder
from ..storage.header import DamagedFile
from ..storage.state_file import write_state
from ..storage.table import Table
from ..version import VERSION
from .console import Console
from .stopping import Watch

LIBRARIES = ("numpy", "scipy", "mpi4py", "mpi4py-fft", "ducc0", "finufft", "numba", "h5py")


class Interrupted(Exception):
    """The run stopped early, with a checkpoint written. The message is the reason."""


@dataclass
class Record:
    """What a run carries from one invocation to the next. Every state file holds it, as `run`."""

    stage: str = "search"  # then "ground_state" once it is found, then "dynamics"
    ground_state: dict[str, float] = field(default_factory=dict)  # as in the summary
    solver: dict[str, float] = field(default_factory=dict)  # the minimiser's numbers
    source: str = ""  # a digest of initial.file
    origin_step: int = 0
    origin_time: float = 0.0
    start: dict[str, float] = field(default_factory=dict)  # the observables where the dynamics began
    start_tail: float = 0.0
    warnings: dict[str, str] = field(default_factory=dict)  # by check

    @classmethod
    def from_json(cls, text: str, path: Path) -> "Record":
        try:
            return cls(**json.loads(text))
        except (ValueError, TypeError) as error:
            raise DamagedFile(f"{path} is damaged or was altered ({error})") from None


class Job:
    """All methods are collective."""

    def __init__(self, case: Case, grid: Grid, folder: Folder, console: Console, watch: Watch, started: float) -> None:
        self.case = case
        self.grid = grid
        self.folder = folder
        self.console = console
        self.watch = watch
        self.record = Record()
        self.dynamics: dict[str, float] = {}
        self.diagnostics = Table(folder.diagnostics)
        self.convergence = Table(folder.convergence)
        self._toml = as_toml(case)
        self._started = started
        self._timings: dict[str, float] = defaultdict(float, setup=time.time() - started)

    @contextmanager
    def timing(self, name: str) -> Iterator[None]:
        started = time.perf_counter()
        try:
            yield
        finally:
            self._timings[name] += time.perf_counter() - started

    def warn(self, warnings: Mapping[str, str], moment: str = "") -> None:
        """Print each check's warning the first time that it comes."""
        for check, message in warnings.items():
            if check not in self.record.warnings and check not in self.case.output.ignore:
                self.record.warnings[check] = moment + message
                self.console.warn(moment + message)

    def append(self, table: Table, row: Mapping[str, float]) -> None:
        on_root(self.grid.comm, lambda: table.append(row))

    def write_case(self) -> None:
        def write() -> None:
            if self.folder.case_is_ours() or not self.folder.case.exists():
                atomic.write_text(self.folder.case, CASE_MARK + self._toml)

        on_root(self.grid.comm, write)

    def write_state(self, path: Path, state: State, solver: Mapping[str, Array] = {}) -> None:
        """The rows up to this state reach the disk first, so that a run can go on from it with none lost."""
        with self.timing("output"):
            for table in (self.diagnostics, self.convergence):
                on_root(self.grid.comm, table.sync)
            write_state(path, self.grid, state, self._toml, asdict(self.record), solver)

    def write_checkpoint(self, path: Path, state: State, solver: Mapping[str, Array] = {}) -> None:
        def prune() -> None:
            with atomic.writing(path.parent):
                for old in self.folder.checkpoints()[: -self.case.output.keep_checkpoints]:
                    old.unlink()

        with self.watch.writing_checkpoint():
            self.write_state(path, state, solver)
            on_root(self.grid.comm, prune)
            self.write_summary()

    def write_summary(self, status: str = "interrupted", reason: str = "still running, or killed") -> dict[str, Any]:
        """By default, the summary that is true if the run dies now."""

        def write() -> dict[str, Any]:
            summary: dict[str, Any] = {"status": status, "reason": reason}
            summary["warnings"] = list(self.record.warnings.values())
            stages = {"ground_state": self.record.ground_state, "dynamics": self.dynamics}
            summary |= {name: values for name, values in stages.items() if values}
            summary["ranks"] = self.grid.comm.size
            summary["process_grid"] = list(self.grid.process_grid)
            summary["timings"] = {**self._timings, "total": time.time() - self._started}
            if self.watch.longest_write is not None:
                summary["timings"]["checkpoint"] = self.watch.longest_write
            summary["versions"] = versions()
            atomic.write_text(self.folder.summary, json.dumps(summary, indent=2, ensure_ascii=False) + "\n")
            return summary

        return on_root(self.grid.comm, write)


@cache
def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in LIBRARIES}
    return {"parnlse": VERSION, "python": platform.python_version(), "mpi": mpi_library(), **libraries}
