"""An HDF5 file that one process writes, on a disk that may be full."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py

from .. import atomic


class _Disk(io.FileIO):
    """A file that hides a failed write from HDF5, which would crash when it closes the file."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        size = memoryview(data).nbytes
        with self._noting_failure():
            atomic.write_at(self.fileno(), data, self.tell())
        self.seek(size, io.SEEK_CUR)
        return size

    def truncate(self, size: int | None = None) -> int:
        with self._noting_failure():
            super().truncate(size)
        return size or 0

    @contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if self.failure is None:
                self.failure = error


@contextmanager
def new_hdf5_file(path: Path, is_whole: Callable[[Path], bool] | None = None, **options: Any) -> Iterator[Any]:
    """Open a new file for writing. The file gets its name once it is on the disk, and `is_whole` has read it back."""
    partial = atomic.partial_name(path)
    with atomic.writing(path):
        try:
            with _Disk(partial, "x+") as disk:
                try:
                    with h5py.File(disk, "w", **options) as file:
                        yield file
                finally:  # whatever else went wrong followed from this
                    if disk.failure:
                        raise disk.failure
            atomic.sync(partial)
            atomic.uncache(partial)
            if is_whole and not is_whole(partial):
                raise OSError(atomic.LOST)
            atomic.publish(partial, path)
        finally:
            with suppress(OSError):
                partial.unlink()
