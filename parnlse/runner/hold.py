"""One invocation holds its folder, and writes case.toml and the summary there. All methods are collective."""

import json
import platform
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib.metadata import version
from typing import Any, TypeVar

from ..files import atomic
from ..files.results import ownership
from ..files.results.authorship import make_way
from ..files.results.folder import Folder
from ..files.results.lock import Lock
from ..numerics.parallel import library
from ..numerics.parallel.world import Comm, on_root
from ..version import VERSION

LIBRARIES = ("numpy", "scipy", "mpi4py", "mpi4py-fft", "ducc0", "finufft", "numba", "h5py")
Summary = dict[str, Any]
T = TypeVar("T")


class Hold:
    def __init__(self, folder: Folder, comm: Comm, started: float, entries: Callable[[], Summary]) -> None:
        """`entries` gives what the summary says of the job's results so far. Only rank 0 calls it."""
        self.folder = folder
        self.started = started
        self._comm = comm
        self._entries = entries
        self._lock: Lock | None = None

    @contextmanager
    def locked(self) -> Iterator[None]:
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
                self._lock = None

    def on_root(self, action: Callable[[], T]) -> T:
        """Let rank 0 change the folder, if that is still this job's."""

        def guarded() -> T:
            if self._lock:
                self._lock.confirm()
            return action()

        return on_root(self._comm, guarded)

    def write_case(self, text: str) -> None:
        self.on_root(lambda: ownership.write_case(self.folder, text))

    def write_summary(
        self,
        status: str = "interrupted",
        reason: str = "still running, or killed",
        exit_status: int | None = None,
        failure: str | None = None,
    ) -> Summary:
        """By default, write the summary that is true if the job dies now."""

        def write() -> Summary:
            summary: Summary = {"status": status, "reason": reason, "exit_status": exit_status}
            if failure:
                summary["failure"] = failure
            summary |= self._entries()
            summary["ranks"] = self._comm.size
            summary["timings"] = summary.pop("timings", {}) | {"total": time.time() - self.started}
            summary["versions"] = versions()
            make_way(self.folder.summary)
            self.folder.write_summary(summary)
            return dict(json.loads(json.dumps(summary)))

        return self.on_root(write)


@cache
def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in LIBRARIES}
    return {"parnlse": VERSION, "python": platform.python_version(), "mpi": library.name(), **libraries}
