"""Requests to stop. This module imports nothing slow, so its handlers can be in place from the start."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from types import FrameType


@dataclass
class StopRequest:
    """The signal that this rank has received, if any, since the time `since`."""

    since: float = field(default_factory=time.time)
    signal_number: int = 0


@contextmanager
def catching_stop_signals() -> Iterator[StopRequest]:
    """Turn USR1, TERM and INT into a flag that the ranks look at between steps."""
    request = StopRequest()

    def handle(number: int, frame: FrameType | None) -> None:
        request.signal_number = number

    numbers = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
    in_main_thread = threading.current_thread() is threading.main_thread()
    previous_handlers = {}
    if in_main_thread:
        previous_handlers = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield request
    finally:
        for number, handler in previous_handlers.items():
            signal.signal(number, handler or signal.SIG_DFL)
