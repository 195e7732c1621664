"""Measure what a step costs on the ranks at hand."""

import os
from collections.abc import Sequence
from typing import Any
from unittest.mock import patch

from ..numerics.parallel.world import ALONE, Comm, on_node
from .problem import TimedProblem
from .timing import peak_memory, reset_peak_memory, seconds

STEPS = 4


def measure_scaling(points: Sequence[int], comm: Comm) -> dict[str, Any]:
    """Return the busiest rank's figures for a step. Times are left out where ranks share cores. Collective."""
    memory, memory_with_libraries = _peak_memory_of_a_step(points, comm)
    problem = TimedProblem(points, comm)
    traffic = problem.grid.traffic
    problem.step()
    traffic.bytes = 0
    traffic.network_bytes = 0
    traffic.messages = 0
    times = []
    exchanges = []
    for _ in range(STEPS):
        traffic.seconds = 0.0
        times.append(seconds(problem.step, comm))
        exchanges.append(problem.grid.maximum(traffic.seconds))
    most = problem.grid.maximum
    neighbours = on_node(comm)
    sent = comm.allgather(traffic.network_bytes)
    result = {
        "points": list(points),
        "ranks": comm.size,
        "nodes": comm.allreduce(int(neighbours[0] == comm.rank)),
        "process_grid": list(problem.grid.process_grid),
        "bytes": most(traffic.bytes / STEPS),
        "node_bytes": most(sum(sent[rank] for rank in neighbours) / STEPS),
        "messages": most(traffic.messages / STEPS),
        "memory": most(memory),
        "memory_with_libraries": most(memory_with_libraries),
    }
    shares_cores = most(len(neighbours) > (os.cpu_count() or 1))
    if not shares_cores:
        result |= {"seconds": min(times), "exchange_seconds": min(exchanges)}
    return result


def _peak_memory_of_a_step(points: Sequence[int], comm: Comm) -> tuple[int, int]:
    """Return this rank's peak, without and with the libraries.

    Shared blocks are off: each would count on all its ranks.
    """
    TimedProblem((8,) * len(points), ALONE).step()
    reset_peak_memory()
    before = peak_memory()
    with patch.dict(os.environ, PARNLSE_SHARED_MEMORY="0"):
        TimedProblem(points, comm).step()
    return peak_memory() - before, peak_memory()
