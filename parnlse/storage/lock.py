"""One live job in a folder at a time.

The system releases an flock when its owner dies. But a cluster's file system may not share locks between
nodes, or may have none, so the owner also keeps touching the file, and a newcomer watches for that.
"""

import fcntl
import os
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path

from ..errors import InputError

HEARTBEAT_SECONDS = 5.0
# The ranks of a job that was just killed can take a moment to go.
GRACE_SECONDS = 4.0


class Lock:
    """For one rank only. Creating it takes the lock."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._descriptor, has_flock = self._open_and_lock()
        owner = self._owner()
        on_this_host = owner.endswith(f" on {socket.gethostname()}")
        if owner and not (has_flock and on_this_host) and self._heart_beats():
            os.close(self._descriptor)
            raise self._taken()
        os.ftruncate(self._descriptor, 0)
        with suppress(OSError):  # on a full disk the first real write gives the better message
            os.pwrite(self._descriptor, f"process {os.getpid()} on {socket.gethostname()}".encode(), 0)
            os.fsync(self._descriptor)
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)
        self._heart.start()

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        with suppress(OSError):
            self._path.unlink()
        os.close(self._descriptor)

    def _open_and_lock(self) -> tuple[int, bool]:
        deadline = time.monotonic() + GRACE_SECONDS
        while True:
            descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                # The last owner may have removed the file since it was opened.
                if os.path.samestat(os.fstat(descriptor), os.stat(self._path)):
                    return descriptor, True
            except (BlockingIOError, FileNotFoundError):
                pass
            except OSError:
                return descriptor, False
            os.close(descriptor)
            if time.monotonic() > deadline:
                raise self._taken()
            time.sleep(0.1)

    def _owner(self) -> str:
        try:
            return self._path.read_text(errors="replace")
        except FileNotFoundError:
            return ""

    def _heart_beats(self) -> bool:
        def modified() -> int | None:
            try:
                with open(self._path) as file:  # opening makes NFS ask the server
                    return os.fstat(file.fileno()).st_mtime_ns
            except FileNotFoundError:
                return None

        before = modified()
        if before is None or time.time() - before / 1e9 > 60 * HEARTBEAT_SECONDS:
            return False
        for _ in range(25):
            time.sleep(HEARTBEAT_SECONDS / 10)
            if modified() != before:
                return True
        return False

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            with suppress(OSError):
                os.utime(self._descriptor)

    def _taken(self) -> InputError:
        return InputError(
            f"{self._path.parent} is in use by another run ({self._owner() or 'starting'}): "
            "wait for it, or choose another --out"
        )
