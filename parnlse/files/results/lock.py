"""One live job in a folder at a time.

The system releases an flock when its owner dies. But a cluster's file system may have no locks, may not share
them between nodes, or may keep a dead node's. So the owner also keeps touching the file, and a newcomer watches
for that. An owner that was only suspended finds its name gone when it wakes, and writes no more.
"""

import fcntl
import os
import re
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path

from ...errors import InputError

HEARTBEAT_SECONDS = 5.0
# The ranks of a job that was just killed can take a moment to go.
GRACE_SECONDS = 4.0


class Lock:
    """The lock on a job's folder, which only one rank holds. Creating the object takes the lock."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._descriptor, has_flock = self._open_and_lock()
        owner = self._owner()
        # Where the owner ran on this host, getting the flock proves that it is dead.
        is_known_dead = has_flock and _local_process(owner) is not None
        if owner and not is_known_dead and self._heart_beats(2.5):
            os.close(self._descriptor)
            raise self._in_use_error()
        os.ftruncate(self._descriptor, 0)
        with suppress(OSError):  # on a full disk the first real write gives the better message
            os.pwrite(self._descriptor, f"process {os.getpid()} on {socket.gethostname()}".encode(), 0)
            os.fsync(self._descriptor)
        self._name = self._owner()
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)
        self._heart.start()

    def is_held(self) -> bool:
        try:
            return self._owner() == self._name
        except OSError:  # a read error is no sign of another owner
            return True

    def confirm(self) -> None:
        if not self.is_held():
            raise InputError(
                f"this run has lost its lock on {self._path.parent}, so it writes no more: another run took the "
                f"folder over, or {self._path.name} was removed"
            )

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        with suppress(OSError):
            if self.is_held():
                self._path.unlink()
        with suppress(OSError):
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
                self._break_if_dead()
                deadline = time.monotonic() + GRACE_SECONDS
            time.sleep(0.1)

    def _break_if_dead(self) -> None:
        """Remove the locked file if its owner is dead, since only a new file can then be locked. Else raise."""
        owner = self._owner()
        process = _local_process(owner)
        if (process and os.path.exists(f"/proc/{process}")) or self._heart_beats(12) or self._owner() != owner:
            raise self._in_use_error()
        self._path.unlink(missing_ok=True)

    def _owner(self) -> str:
        try:
            return self._path.read_text(errors="replace")
        except FileNotFoundError:
            return ""

    def _heart_beats(self, beats: float) -> bool:
        """Tell whether the file is touched within so many beats.

        A file that looks old gets two beats, to rule out a wrong clock.
        """

        def modified() -> int | None:
            try:
                with open(self._path) as file:  # opening makes NFS ask the server
                    return os.fstat(file.fileno()).st_mtime_ns
            except FileNotFoundError:
                return None

        before = modified()
        if before is None:
            return False
        is_old = time.time() - before / 1e9 > 60 * HEARTBEAT_SECONDS
        for _ in range(round(10 * (2 if is_old else beats))):
            time.sleep(HEARTBEAT_SECONDS / 10)
            now = modified()
            if now != before:
                return now is not None
        return False

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            with suppress(OSError):
                os.utime(self._descriptor)

    def _in_use_error(self) -> InputError:
        return InputError(
            f"{self._path.parent} is in use by another run ({self._owner() or 'starting'}): "
            "wait for it, or choose another --out"
        )


def _local_process(owner: str) -> str | None:
    """Return the owner's process number, if it ran on this host."""
    match = re.fullmatch(rf"process (\d+) on {re.escape(socket.gethostname())}", owner)
    return match[1] if match else None
