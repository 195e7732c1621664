"""Print a run's progress: as a bar on a terminal, and as plain flushed lines in a log."""

import logging
import os
import shutil
import sys
import time
from contextlib import suppress
from typing import TextIO

from ..numerics.parallel.world import Comm

# A call from a program shows its progress only once it has lasted this long.
QUIET_SECONDS = 10.0
_LOGGER = logging.getLogger("parnlse")


def is_terminal(stream: TextIO) -> bool:
    if "OMPI_COMM_WORLD_SIZE" not in os.environ:
        return stream.isatty()
    # Open MPI gives each rank a pseudo-terminal, wherever its own output goes.
    try:
        return os.readlink(f"/proc/{os.getppid()}/fd/{stream.fileno()}").startswith(("/dev/pts/", "/dev/tty"))
    except OSError:
        return False


def clock_text(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{seconds:02d}"


def ranks_text(count: int) -> str:
    return "1 rank" if count == 1 else f"{count} ranks"


class Console:
    """Only rank 0 prints. Nothing here is collective.

    If `in_a_program` is set, the console leaves the standard output to that program, and gives its warnings to the
    logger alone.
    """

    def __init__(self, comm: Comm, *, in_a_program: bool = False) -> None:
        self.speaks = comm.rank == 0
        self._in_a_program = in_a_program
        self._stream = sys.stderr if in_a_program else sys.stdout
        self._terminal = self._stream is not None and is_terminal(self._stream)
        self._bar_is_shown = False
        self.begin()

    def say(self, message: str) -> None:
        self._write(f"{message}\n")

    def warn(self, message: str) -> None:
        self._write("" if self._in_a_program else f"warning: {message}\n")
        if self.speaks and (self._in_a_program or _LOGGER.hasHandlers()):
            _LOGGER.warning("%s", message)

    def begin(self) -> None:
        """Start the clock of a new stage."""
        self._started = time.monotonic()
        self._first_progress: tuple[float, float] | None = None
        self._shown_at = -float("inf")

    def progress(self, label: str, fraction: float) -> None:
        now = time.monotonic()
        if self._first_progress is None or fraction < self._first_progress[1]:  # as when bands follow the modes
            self._first_progress = (now, fraction)
        first_time, first_fraction = self._first_progress
        gained = fraction - first_fraction
        if gained > 0 and self._is_due(now):
            remaining = clock_text((now - first_time) * (1 - fraction) / gained)
            bar = f"[{'#' * round(20 * fraction):.<20}] " if self._terminal else ""
            self._show(f"{bar}{label}  {fraction:4.0%}  {remaining} remaining", now)

    def working(self, label: str) -> None:
        """Show work whose length is not known, once the stage has lasted a second."""
        now = time.monotonic()
        if now - self._started > 1 and self._is_due(now):
            self._show(label, now)

    def _is_due(self, now: float) -> bool:
        """Return whether to show progress now. A log's lines get rarer with time, so that days of it stay readable."""
        elapsed = now - self._started
        if self._in_a_program and elapsed < QUIET_SECONDS:
            return False
        pause = 0.2 if self._terminal else min(max(5, elapsed / 10), 600)
        return now - self._shown_at >= pause

    def _show(self, line: str, now: float) -> None:
        self._shown_at = now
        if self._terminal:
            self._write(line[: shutil.get_terminal_size().columns - 1])
            self._bar_is_shown = True
        else:
            self.say(line)

    def clear(self) -> None:
        self._write("")

    def _write(self, text: str) -> None:
        if self.speaks:
            with suppress(OSError, UnicodeError):  # a closed pipe or a full log must not end the run
                erase = "\r\033[K" if self._bar_is_shown else ""
                print(erase + text, end="", file=self._stream, flush=True)
            self._bar_is_shown = False
