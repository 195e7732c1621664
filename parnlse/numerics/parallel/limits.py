"""Check whether arrays fit into the ranks' memory."""

from collections.abc import Sequence
from math import prod

from ... import memory_limits
from ...errors import InputError, size_text
from .process_grid import largest_block
from .world import Comm, agreed, on_node

# BLAS and new threads take this much address space later on. BLAS exits if it cannot have it.
LATER_BYTES = 60_000_000
# A program that is running already has room for this much.
SMALL_BYTES = 5_000_000


def block_points(points: Sequence[int], process_grid: Sequence[int]) -> int:
    """Count the points of the busiest rank. One rank transforms the whole of a 1D grid."""
    return points[0] if len(points) == 1 else prod(largest_block(points, process_grid))


def share_of_memory(comm: Comm) -> float:
    """Return the most memory that this rank can count on. Collective."""
    shares = [limit.size / len(used) for limit, used in _shared_limits(comm)]
    unused = [limit.size - used for limit, used in memory_limits.private_limits()]
    return min([*shares, *unused])


def least_share_of_memory(comm: Comm) -> float:
    """Return the least `share_of_memory` of any rank. Collective."""
    return float(min(comm.allgather(share_of_memory(comm))))


def _shared_limits(comm: Comm) -> list[tuple[memory_limits.Limit, list[int]]]:
    """Return each limit that this rank is under, with the memory that each rank under it holds now."""
    limits = memory_limits.shared_limits()
    everyone = comm.allgather(({limit.scope for limit in limits}, memory_limits.in_use("RssAnon")))
    neighbours = [everyone[rank] for rank in on_node(comm)]
    result = []
    for limit in sorted(limits):
        used_under_it = [used for scopes, used in neighbours if limit.scope in scopes]
        result.append((limit, used_under_it))
    return result


def require_memory(points: Sequence[int], size: float, comm: Comm, *, unless_small: bool = False) -> None:
    """Refuse `size` more bytes for each rank if they do not fit.

    Past a cgroup's limit, a rank would be killed without a message. All ranks must give the same size. Collective.
    """
    if unless_small and size < SMALL_BYTES:
        return
    limits = _shared_limits(comm)
    limits += [(limit, [held + LATER_BYTES]) for limit, held in memory_limits.private_limits()]
    with agreed(comm):
        for limit, used in limits:
            needed = size * len(used) + sum(used)
            if needed > limit.size:
                who = "one rank" if len(used) == 1 else f"the {len(used)} ranks of a node"
                raise InputError(
                    f"grid.points = {list(points)} needs about {size_text(needed)} of memory for {who}, but "
                    f"{limit.source} is {size_text(limit.size)}: ask for more, or use more nodes or fewer points"
                )
