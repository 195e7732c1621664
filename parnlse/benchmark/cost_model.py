"""A model of the time of one stage of a step, on any ranks and nodes. It is arithmetic on a few measured figures."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from ..box import Box
from ..numerics.convolution import DEFAULT_TOLERANCE
from ..numerics.convolution.plan import choose_levels
from ..numerics.convolution.table import doubled_bases
from ..numerics.parallel.bases import Basis
from ..numerics.parallel.dealt import divides_into_planes
from ..numerics.parallel.planes import MOST_SLABS_TO_TURN
from ..numerics.parallel.process_grid import largest_block

# A node of a cluster is taken to move so many bytes a second to and from its memory.
NODE_BANDWIDTH = 200e9
# A rank's share of the caches holds so many bytes.
CACHED_BYTES = 4e6
# A stage passes over so many times the size of ψ for each component, and for each kernel.
SWEEPS_OF_A_COMPONENT = 4.5
SWEEPS_OF_A_KERNEL = 5.0
# This share of a stage's work is done while blocks travel.
OVERLAP = 0.6
# Each exchange takes the first time however small it is, and the second for each partner.
SECONDS_OF_AN_EXCHANGE = 5e-5
SECONDS_OF_A_PARTNER = 1e-5


@dataclass(frozen=True)
class Work:
    """This is what a stage does, and what it costs on one core."""

    box: Box
    seconds_per_point: float
    components: int = 1
    tolerances: Sequence[float] = (DEFAULT_TOLERANCE,)  # of each kernel
    bytes_of_a_value: int = 16
    alternates: bool = True  # whether its equation lets a drift cross the network only once


@dataclass(frozen=True)
class Node:
    """A node's link and memory bandwidth are in bytes a second."""

    link: float
    memory_bandwidth: float = NODE_BANDWIDTH


@dataclass(frozen=True)
class StageCost:
    """These are the seconds that each resource would take by itself."""

    arithmetic: float
    memory: float
    network: float
    latency: float

    @property
    def seconds(self) -> float:
        work = max(self.arithmetic, self.memory)
        return max(self.network, OVERLAP * work) + (1 - OVERLAP) * work + self.latency

    @property
    def bound(self) -> str:
        names = ("arithmetic", "a node's memory bandwidth", "the network", "the latency of its exchanges")
        return names[int(np.argmax([self.arithmetic, self.memory, self.network, self.latency]))]


def stage_cost(work: Work, node: Node, ranks: int, nodes: int) -> StageCost:
    process_grid = work.box.split_among(ranks)
    block = prod(largest_block(work.box.points, process_grid))
    arithmetic = work.seconds_per_point * (block if work.box.dimension > 1 else prod(work.box.points))
    sweeps = SWEEPS_OF_A_COMPONENT * work.components + SWEEPS_OF_A_KERNEL * len(work.tolerances)
    size = block * work.bytes_of_a_value
    memory = sweeps * size * ranks / nodes / node.memory_bandwidth if 3 * size > CACHED_BYTES else 0.0
    exchanges = work.components + 5 * len(work.tolerances)
    latency = exchanges * sum(SECONDS_OF_AN_EXCHANGE + SECONDS_OF_A_PARTNER * n for n in process_grid if n > 1)
    return StageCost(arithmetic, memory, node_bytes(work, ranks, nodes) / node.link, latency)


def node_bytes(work: Work, ranks: int, nodes: int) -> float:
    """Return what leaves a node in a stage, on average."""
    points = work.box.points
    process_grid = (*work.box.split_among(ranks), 1)[:2]
    # The nodes take the blocks in turn, x first. These are the shares of the exchanges along x and y that leave one.
    node = (np.arange(ranks) * nodes // ranks).reshape(process_grid[::-1])
    shares = np.array([_share_between_nodes(node), _share_between_nodes(node.T)])
    is_dealt = work.alternates and divides_into_planes(points, process_grid, work.bytes_of_a_value)
    crossings = np.array([2, 1 if is_dealt else 2])
    values = work.components * prod(points) * crossings @ shares
    if len(points) == 3 and process_grid[1] == 1 and ranks <= MOST_SLABS_TO_TURN:
        shares = shares[::-1]  # Slabs are turned, so their spectra travel as those of pencils do along y.
    values += sum(_modes_of_a_convolution(work.box, tolerance) @ shares for tolerance in work.tolerances)
    return float(work.bytes_of_a_value * values / nodes)


def _share_between_nodes(groups: np.ndarray) -> float:
    """Return the share of the pairs of ranks within a group that lie on two nodes. Each row has a group's nodes."""
    pairs_on_one_node = sum(np.square(np.unique(group, return_counts=True)[1]).sum() for group in groups)
    return float(1 - pairs_on_one_node / (groups.size * groups.shape[1]))


def _modes_of_a_convolution(box: Box, tolerance: float) -> np.ndarray:
    """Return the modes that a convolution moves in the exchanges along x, and in those along y."""

    def spectra(sizes: Sequence[int], bases: Sequence[Basis]) -> np.ndarray:
        if len(sizes) < 3:
            return np.array([2 * sizes[0] * (bases[1].real_modes if len(sizes) == 2 else 1), 0])
        return 2 * sizes[0] * bases[2].real_modes * np.array([bases[1].length, sizes[1]])

    levels = choose_levels(box.points, box.spacing, tolerance, box.boundary) if "free" in box.boundary else None
    if not levels:
        return spectra(box.points, doubled_bases(box.points, box.spacing, box.boundary))
    small = [basis.length for basis in levels.coarse]
    modes = spectra(box.points, levels.fine) + spectra(small, levels.coarse)
    modes += spectra(small, doubled_bases(small, box.spacing, box.boundary))
    modes[0] += spectra([box.points[0], *small[1:]], levels.coarse)[0]
    return modes
