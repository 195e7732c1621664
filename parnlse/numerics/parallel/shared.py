"""Allocate fields whose blocks the ranks of one node can all reach.

They lie in anonymous memory files. Unlike MPI windows, those need no room in /dev/shm and no collective call to
free them, and they vanish with a killed job.
"""

import ctypes
import mmap
import os
import platform
import secrets
import sys
from collections.abc import Sequence
from contextlib import suppress
from math import prod

import numpy as np
from numpy.typing import DTypeLike

from ...arrays import Array, aligned_empty
from ...memory_limits import private_limits
from .exchange import Group

# This flag of Linux closes a memory file in a program that the process starts.
_MFD_CLOEXEC = 1
# This is the number of the system call memfd_create in a 64-bit process, by processor.
_MEMFD_CREATE = {"x86_64": 319, "aarch64": 279, "riscv64": 279, "ppc64le": 360, "ppc64": 360, "s390x": 350}


class _Memory(mmap.mmap):
    """This memory holds a rank's own block, and keeps the other ranks' blocks mapped for as long as it lives."""

    other_blocks: dict[Group, list[Array]]


def shared_empty(shape: tuple[int, ...], dtype: DTypeLike, groups: Sequence[Group]) -> Array:
    """Allocate this rank's block of a field. Each group that lies on one node shares it, if it can. Collective."""
    sharing = [group for group in groups if group.size > 1 and group.is_on_one_node]
    memory = None
    descriptor = None
    offer = None
    # A rank with no points could not tell the components apart by their addresses, so its groups send messages.
    if sharing and all(shape) and not _reason_not_to_share():
        with suppress(OSError):
            name = f"parnlse-{secrets.token_hex(8)}"
            descriptor = _memory_file(name)
            os.ftruncate(descriptor, prod(shape) * np.dtype(dtype).itemsize)
            memory = _Memory(descriptor, 0)
            memory.other_blocks = {}
            offer = (f"/proc/{os.getpid()}/fd/{descriptor}", name, shape)
    for group in sharing:
        offers = group.comm.allgather(offer)
        reached = []
        for rank, other in enumerate(offers):
            if other and rank != group.rank:
                block = _map_block(dtype, *other)
                if block is not None:
                    reached.append(block)
        has_failed = memory is None or len(reached) < group.size - 1
        any_has_failed = group.comm.allreduce(has_failed)
        if not any_has_failed and memory is not None:
            memory.other_blocks[group] = reached
    if descriptor is not None:
        os.close(descriptor)
    if memory is not None and memory.other_blocks:
        return np.ndarray(shape, dtype, memory)
    return aligned_empty(shape, dtype)


def why_not_shared(group: Group) -> str:
    """Say why a group of several ranks that all have points still exchanges by messages. Collective."""
    if not group.is_on_one_node:
        return "the ranks are on several nodes"
    objection = _reason_not_to_share()
    try:
        os.close(_memory_file("parnlse-trial"))
    except OSError as error:
        objection = f"no anonymous memory file can be made ({error})"
    for reason in group.comm.allgather(objection):
        if reason:
            return reason
    return "the ranks cannot open each other's memory through /proc, as when they are in separate containers"


def _reason_not_to_share() -> str | None:
    if os.environ.get("PARNLSE_SHARED_MEMORY") == "0":
        return "PARNLSE_SHARED_MEMORY is 0"
    limits = private_limits()
    if limits:
        return f"the other ranks' blocks would count against {limits[0][0].source}"
    return None


def _memory_file(name: str) -> int:
    """Return the descriptor of a new anonymous memory file. Raise OSError where there are none, as outside Linux.

    A Python that was built for a glibc before 2.27, as conda-forge's is, lacks os.memfd_create. The C library that
    it runs with usually has the function, and otherwise the kernel has the system call.
    """
    if hasattr(os, "memfd_create"):
        return os.memfd_create(name)
    libc = ctypes.CDLL(None, use_errno=True)
    if hasattr(libc, "memfd_create"):
        descriptor = libc.memfd_create(name.encode(), _MFD_CLOEXEC)
    elif sys.platform == "linux" and sys.maxsize > 2**32 and platform.machine() in _MEMFD_CREATE:
        number = _MEMFD_CREATE[platform.machine()]
        descriptor = libc.syscall(ctypes.c_long(number), name.encode(), ctypes.c_long(_MFD_CLOEXEC))
    else:
        raise OSError("this system has no anonymous memory files")
    if descriptor < 0:
        raise OSError(ctypes.get_errno(), "memfd_create failed")
    return int(descriptor)


def _map_block(dtype: DTypeLike, path: str, name: str, shape: tuple[int, ...]) -> Array | None:
    with suppress(OSError):
        if name in os.readlink(path):  # in another container, that process number is someone else's
            with open(path, "r+b") as file:
                return np.ndarray(shape, dtype, mmap.mmap(file.fileno(), 0))
    return None


def all_blocks(field: Array, group: Group) -> list[Array] | None:
    """Return each rank's block, or None if the group does not share `field`.

    `field` comes from `shared_empty`, or is a component of such a field.
    """
    memory = field.base
    if isinstance(memory, np.ndarray) and field.size and field.shape == memory.shape[1:]:
        stacks = all_blocks(memory, group)
        if stacks is None:
            return None
        index = (field.ctypes.data - memory.ctypes.data) // field.nbytes
        return [field if stack is memory else stack[index] for stack in stacks]
    if not (isinstance(memory, _Memory) and group in memory.other_blocks):
        return None
    others = memory.other_blocks[group]
    return [*others[: group.rank], field, *others[group.rank :]]


def is_shared(field: Array) -> bool:
    return isinstance(field.base, _Memory) and bool(field.base.other_blocks)


def private(field: Array) -> Array:
    """Return the field so that it no longer keeps the other ranks' blocks alive. Every rank must call it.

    A small one is copied, because a memory file takes a descriptor, and a user may keep thousands.
    """
    if not isinstance(field.base, _Memory):
        return field
    field.base.other_blocks.clear()
    return field.copy() if field.nbytes < 2**26 else field
