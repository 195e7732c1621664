"""Measure what a step costs on the ranks at hand."""

import os
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from math import prod
from typing import Any
from unittest.mock import patch

from ..box import Box
from ..numerics.parallel.world import ALONE, Comm, on_node
from .cost_model import Node, Work, node_bytes, stage_cost
from .problem import HALF_WIDTH, TimedProblem
from .timing import peak_memory, reset_peak_memory, seconds

STEPS = 4
# The model predicts these grids on these ranks.
GRIDS = ((512,) * 3, (1024,) * 3)
RANKS = (64, 256, 1024, 4096)
RANKS_PER_NODE = 64


def measure_scaling(points: Sequence[int], comm: Comm) -> dict[str, Any]:
    """Return the busiest rank's figures for a step. Times are left out where ranks share cores. Collective."""
    memory, memory_with_libraries = _peak_memory_of_a_step(points, comm)
    problem = TimedProblem(points, comm)
    traffic = problem.grid.traffic
    problem.step()
    problem.step()  # Where the passes alternate, only a second step has been through both kinds.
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
        result |= {"seconds": _best_pair(times), "exchange_seconds": _best_pair(exchanges)}
    return result


def _best_pair(times: Sequence[float]) -> float:
    """Return the least mean of two steps in a row, which may be of two kinds."""
    return min(map(sum, pairwise(times))) / 2


def predictions(records: Sequence[dict[str, Any]], gigabits: float) -> list[dict[str, Any]]:
    """Predict a step's cost, first for the measured runs on several nodes, as a check, and then for large machines."""
    timed = [r for r in records if "seconds" in r and len(r["points"]) == 3]
    serial = [r for r in timed if r["ranks"] == 1]
    if not serial:
        return []
    largest = max(serial, key=lambda r: prod(r["points"]))

    def predict(points: Sequence[int], ranks: int, nodes: int) -> dict[str, Any]:
        work = Work(Box((HALF_WIDTH,) * 3, tuple(points), ("free",) * 3), largest["seconds"] / prod(largest["points"]))
        cost = stage_cost(work, Node(gigabits * 1e9 / 8), ranks, nodes)
        figures = {"in_memory": replace(cost, network=0.0).seconds, "on_network": cost.seconds}
        return {
            "points": list(points),
            "ranks": ranks,
            "nodes": nodes,
            "node_bytes": node_bytes(work, ranks, nodes),
        } | figures

    several = (r for r in timed if r.get("nodes", 1) > 1)
    checks = [predict(r["points"], r["ranks"], r["nodes"]) | {"measured": r["seconds"]} for r in several]
    return checks + [predict(points, ranks, ranks // RANKS_PER_NODE) for points in GRIDS for ranks in RANKS]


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
