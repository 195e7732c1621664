"""When to write a checkpoint by the wall clock, and when to stop."""

import os
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from math import inf, prod
from typing import NamedTuple

from ..grid import Grid
from ..signals import StopRequest

# Until a write has been timed, the disk is taken to be this slow, in bytes a second.
ASSUMED_DISK_SPEED = 1e8
_CHECKPOINT, _WALL_TIME, _JOB_END, _SIGNAL = 1, 2, 3, 100


class Verdict(NamedTuple):
    checkpoint: bool
    stop: str | None  # the reason


class Watch:
    """Clocks and signals differ between ranks, so the ranks agree on one verdict after each step."""

    def __init__(self, grid: Grid, request: StopRequest, wall_time: float | None, last_write: float | None) -> None:
        """`last_write` is the time that a checkpoint took in the previous invocation."""
        self._grid = grid
        self._request = request
        self._interval = inf
        self._deadlines = {}
        if wall_time is not None:
            self._deadlines[_WALL_TIME] = request.since + wall_time
        if (job_end := os.environ.get("SLURM_JOB_END_TIME", "")).isdecimal() and int(job_end) > 0:
            self._deadlines[_JOB_END] = float(job_end)
        self._longest_step = 0.0
        self.longest_write = last_write
        self._polled = self._saved = time.monotonic()

    def poll(self) -> Verdict:
        """Collective."""
        now = time.monotonic()
        self._longest_step, self._polled = max(self._longest_step, now - self._polled), now
        codes = [code for code, deadline in self._deadlines.items() if time.time() + self._room(deadline) > deadline]
        if self._request.signal_number:
            codes.append(_SIGNAL + self._request.signal_number)
        code = int(self._grid.maximum(max(codes, default=now - self._saved >= self._interval)))
        if code > _SIGNAL:
            return Verdict(True, f"asked to stop, by {signal.Signals(code - _SIGNAL).name}")
        reasons = {_WALL_TIME: "the wall time is nearly used", _JOB_END: "the SLURM job is about to end"}
        return Verdict(code >= _CHECKPOINT, reasons.get(code))

    def _room(self, deadline: float) -> float:
        """Time for one more step with a snapshot, then a checkpoint, with a margin."""
        assumed = 56 * prod(self._grid.points) / ASSUMED_DISK_SPEED
        write = assumed if self.longest_write is None else self.longest_write
        return 1.5 * self._longest_step + 3 * write + min(1 + 0.02 * (deadline - self._request.since), 60)

    def begin_steps(self, interval: float | None) -> None:
        """Start a stage with so many seconds between checkpoints. Set-up is no guide to a step's length."""
        self._interval = interval or inf
        self._polled = time.monotonic()

    @contextmanager
    def writing_checkpoint(self) -> Iterator[None]:
        started = time.monotonic()
        yield
        self._saved = self._polled = time.monotonic()
        self.longest_write = max(self.longest_write or 0.0, self._saved - started)
