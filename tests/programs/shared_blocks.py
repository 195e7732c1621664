"""Works on shared blocks where Python, and perhaps the C library, has no memfd_create. Checks the fences too."""

import ctypes
import os
import sys
from itertools import groupby
from types import SimpleNamespace

import numpy as np

import parnlse as pn
from parnlse.numerics import loops
from parnlse.numerics.parallel import exchange, shared

grid = pn.Grid(4, (12, 10))
if hasattr(os, "memfd_create"):
    del os.memfd_create
if "libc" in sys.argv[1]:
    old_libc = SimpleNamespace(syscall=ctypes.CDLL(None, use_errno=True).syscall)
    ctypes.CDLL = lambda *arguments, **options: old_libc
field = grid.layout.empty(grid.local_shape, float)
assert shared.is_shared(field)

events = []


def recorded(event, function):
    def call(*arguments):
        events.append(event)
        return function(*arguments)

    return call


def wait(requests):
    if requests:
        events.append("wait")
    wait_for_all(requests)


group, wait_for_all = grid.layout.groups[0], exchange.library.started().Request.Waitall
group.comm = SimpleNamespace(Irecv=group.comm.Irecv, Isend=recorded("signal", group.comm.Isend))
exchange.library = SimpleNamespace(started=lambda: SimpleNamespace(Request=SimpleNamespace(Waitall=wait)))
loops.memory_fence = recorded("fence", loops.memory_fence)

field[...] = grid.comm.rank + 1
for lines in grid.layout.lines(field, 0):
    events.append("work")
    first, second = lines.sources
    first[...], second[...] = first + second, first - second
assert np.all(field == [3, -1][grid.comm.rank])
handover = ["fence", "signal", "wait", "fence"]
assert [event for event, _ in groupby(events)] == [*handover, "work", *handover], events
print("shared and fenced")
