"""The limits on this process's memory. This module imports nothing large, so it works when that has failed."""

import errno
import os
import re
import resource
from collections.abc import Iterator
from contextlib import suppress
from math import prod
from pathlib import Path
from typing import NamedTuple

from .errors import InputError, size_text

# Libraries report a failed allocation in many ways. Any failure with less than this left counts as one.
_NEARLY_FULL_BYTES = 200e6


class Limit(NamedTuple):
    size: int
    source: str
    scope: str = ""  # the ranks of a node that name the same scope share the limit


def shared_limits() -> list[Limit]:
    """Return the limits on resident memory: the node's own, those of this process's cgroups, and the SLURM job's."""
    limits = [Limit(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), "this machine's memory")]
    with suppress(OSError):
        limits += _cgroup_limits(Path("/proc/self"))
    for names in (["SLURM_MEM_PER_NODE"], ["SLURM_MEM_PER_CPU", "SLURM_CPUS_ON_NODE"]):
        values = [os.environ.get(name, "") for name in names]
        if all(value.isdecimal() and int(value) for value in values):  # 0 asks for the whole node
            size = 2**20 * prod(map(int, values))
            limits.append(Limit(size, f"the job's limit ({names[0]})"))
            break
    return limits


def _cgroup_limits(process: Path) -> Iterator[Limit]:
    """Yield the limit of each cgroup from the process's own up to the root, in version 1 or 2."""
    mounts = [line.split() for line in (process / "mountinfo").read_text().splitlines()]
    for line in (process / "cgroup").read_text().splitlines():
        _, controllers, own = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        kind = "cgroup" if controllers else "cgroup2"
        file = "memory.limit_in_bytes" if controllers else "memory.max"
        for mount in mounts:
            root = Path(mount[3])
            mount_point = Path(mount[4])
            mounted_kind, _, options = mount[-3:]
            if mounted_kind != kind or (controllers and "memory" not in options.split(",")):
                continue
            inner = Path(own).relative_to(root) if Path(own).is_relative_to(root) else Path()
            for part in (inner, *inner.parents):
                group = mount_point / part
                with suppress(OSError, ValueError):
                    size = int((group / file).read_text())
                    yield Limit(size, "the job's limit (its cgroup)", str(group.stat().st_ino))


def private_limits() -> list[tuple[Limit, int]]:
    """Return the limits that ulimit sets on this process alone, each with what the process already uses of it."""
    kinds = {resource.RLIMIT_AS: ("-v", "VmSize"), resource.RLIMIT_DATA: ("-d", "VmData")}
    limits = []
    for kind, (flag, field) in kinds.items():
        size = resource.getrlimit(kind)[0]
        if size != resource.RLIM_INFINITY:
            limits.append((Limit(size, f"the limit for a process (ulimit {flag})"), in_use(field)))
    return limits


def in_use(field: str) -> int:
    """Return the bytes in a line of /proc/self/status, or 0 where there is none."""
    with suppress(OSError):
        match = re.search(rf"^{field}:\s*(\d+) kB", Path("/proc/self/status").read_text(), re.MULTILINE)
        if match:
            return 1024 * int(match[1])
    return 0


def require_address_space(size: float) -> None:
    """Refuse too little address space, with which libraries crash or hang as they load and no message can be given."""
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit != resource.RLIM_INFINITY and limit < size:
        raise InputError(
            f"out of memory: the libraries alone take about {size_text(size)} of address space, but the limit for a "
            f"process (ulimit -v) is {size_text(limit)}"
        )


def is_exhaustion(error: BaseException | None) -> bool:
    """Return whether running out of memory explains an unforeseen exception."""
    while error is not None:
        if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
            return True
        error = error.__cause__ or error.__context__
    return any(limit.size - used < _NEARLY_FULL_BYTES for limit, used in private_limits())


def exhaustion_message() -> str:
    limit = min([*shared_limits(), *(limit for limit, _ in private_limits())])
    return (
        f"out of memory; {limit.source} is {size_text(limit.size)}. Ask for more, or use more ranks or fewer "
        "grid.points. A run resumes from its last checkpoint."
    )
