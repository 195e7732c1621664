"""A model of a 3D step on many nodes. Its only measured input is the time of a step on one rank."""

from collections.abc import Sequence
from math import log2, prod
from typing import Any

import numpy as np

from ..grid import mesh
from ..numerics.convolution import DEFAULT_TOLERANCE
from ..numerics.convolution.plan import choose_levels
from ..numerics.convolution.table import doubled_bases
from ..numerics.parallel.bases import Basis
from ..numerics.parallel.planes import MOST_SLABS_TO_TURN
from ..numerics.parallel.process_grid import choose, largest_block
from .problem import HALF_WIDTH

GRIDS = ((512,) * 3, (1024,) * 3)
RANKS = (64, 256, 1024, 4096)
RANKS_PER_NODE = 64
# This share of a step's arithmetic goes along y and z, and so can hide the exchange along y.
SHARE_OF_PLANES = 0.6


def predictions(records: Sequence[dict[str, Any]], gigabits: float) -> list[dict[str, Any]]:
    """Predict a step's cost, first for the measured runs on several nodes, as a check, and then for large machines."""
    timed = [r for r in records if "seconds" in r and len(r["points"]) == 3]
    serial = [r for r in timed if r["ranks"] == 1]
    if not serial:
        return []

    def predict(points: Sequence[int], ranks: int, nodes: int) -> dict[str, Any]:
        one = min(serial, key=lambda r: abs(log2(prod(r["points"]) / prod(points))))
        block = prod(largest_block(points, choose(points, ranks)))
        base = prod(one["points"])
        arithmetic = one["seconds"] * block / base * log2(prod(points)) / log2(base)
        sent = node_bytes(points, ranks, nodes)
        parts = zip(sent, (1 - SHARE_OF_PLANES, SHARE_OF_PLANES), strict=True)
        total = sum(max(size * 8e-9 / gigabits, share * arithmetic) for size, share in parts)
        figures = {"node_bytes": sum(sent), "in_memory": arithmetic, "on_network": total}
        return {"points": list(points), "ranks": ranks, "nodes": nodes, **figures}

    several = (r for r in timed if r.get("nodes", 1) > 1)
    checks = [predict(r["points"], r["ranks"], r["nodes"]) | {"measured": r["seconds"]} for r in several]
    return checks + [predict(points, ranks, ranks // RANKS_PER_NODE) for points in GRIDS for ranks in RANKS]


def node_bytes(points: Sequence[int], ranks: int, nodes: int) -> tuple[float, float]:
    """Return what leaves a node in a Strang step, on average: in the exchanges along x, and in those along y."""
    spacing = mesh([HALF_WIDTH] * 3, points)

    def spectra(sizes: Sequence[int], bases: Sequence[Basis]) -> np.ndarray:
        """Return the modes that one way of a transform moves."""
        return sizes[0] * bases[2].real_modes * np.array([bases[1].length, sizes[1]])

    moved = np.full(2, 2.0 * prod(points))
    levels = choose_levels(points, spacing, DEFAULT_TOLERANCE)
    if levels:
        small = [basis.length for basis in levels.coarse]
        moved += 2 * (spectra(points, levels.fine) + spectra(small, levels.coarse))
        moved += 2 * spectra(small, doubled_bases(small, spacing))
        moved[0] += 2 * spectra([points[0], *small[1:]], levels.coarse)[0]
    else:
        moved += 2 * spectra(points, doubled_bases(points, spacing))
    # The nodes take the blocks in turn, x first.
    node = (np.arange(ranks) * nodes // ranks).reshape(choose(points, ranks)[::-1])
    along_x, along_y = (float(np.mean(groups[:, None] != groups[:, :, None])) for groups in (node, node.T))
    if len(node) == 1 and ranks <= MOST_SLABS_TO_TURN:  # only ψ then goes in the pass along x
        moved = np.array([2.0 * prod(points), moved[1] - 2.0 * prod(points)])
        along_y = along_x
    return 16 * moved[0] * along_x / nodes, 16 * moved[1] * along_y / nodes
