"""Compiling the loops once for each kind of processor, and keeping the machine code.

Numba's own cache does not suit a cluster. Every rank writes to it, a full folder is an error, and ranks on
unlike processors race for one index. Here one rank of each kind reads or writes a single file, and sends the
code to the others. Without a file that can be used, that rank compiles.
"""

import hashlib
import os
import pickle
import secrets
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite
import numba
from numba.core import compiler, registry, serialize, sigutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from ..errors import InputError

_HERE = Path(__file__).parent
_LOOPS: list[tuple[Any, str]] = []
_machine_code = b""  # empty until the loops are ready in this process


class _Status(NamedTuple):
    """What a rank tells the others before the loops are compiled."""

    processor: str
    is_ready: bool
    is_jit_disabled: bool


def compiled(*signatures: str, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Like numba.njit. The signatures are those that `compile_all` prepares."""

    def decorate(function: Callable[..., Any]) -> Any:
        loop = numba.njit(**options)(function)
        _LOOPS.extend((loop, signature) for signature in signatures)
        return loop

    return decorate


def compile_all(comm: Any = None) -> None:
    """Make every loop ready to call. Collective over `comm`, if one is given."""
    mine = _Status(_processor(), bool(_machine_code), bool(numba.config.DISABLE_JIT))
    everyone, rank = ([mine], 0) if comm is None else (comm.allgather(mine), comm.rank)
    if any(status.is_jit_disabled for status in everyone):
        raise InputError("NUMBA_DISABLE_JIT is set, but parnlse's inner loops run only when compiled: unset it")
    kinds = [status.processor for status in everyone]
    leaders = sorted({kinds.index(status.processor) for status in everyone if not status.is_ready})
    if rank in leaders and not _machine_code:
        _load_or_compile()
    for leader in leaders if len(everyone) > 1 else ():
        code = comm.bcast(_machine_code if rank == leader else None, leader)
        if kinds[leader] == kinds[rank] and not _machine_code:
            _install(code)


@cache
def _processor() -> str:
    return _digest(repr(registry.cpu_target.target_context.codegen().magic_tuple()).encode()).hex()[:16]


def _digest(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


def _load_or_compile() -> None:
    """A file begins with a digest of its code and of all that went into it, so a stale or cut one is ignored."""
    global _machine_code
    origin = f"{sys.version} {numba.__version__} {llvmlite.__version__} {numba.config.OPT!r}".encode()
    origin += b"".join(path.read_bytes() for path in sorted(_HERE.glob("*.py")))
    paths = _cache_files()
    for path in paths:
        with suppress(OSError):
            data = path.read_bytes()
            if data[:32] == _digest(origin + data[32:]):
                _install(data[32:])
                return
    results = []
    for loop, signature in _LOOPS:
        arguments = sigutils.normalize_signature(signature)[0]
        loop.compile(arguments)
        results.append(loop.overloads[arguments]._reduce())
    _machine_code = serialize.dumps(results)
    for path in paths:
        if _save(path, _digest(origin + _machine_code) + _machine_code):
            return


def _install(code: bytes) -> None:
    """This is what Numba does with an entry of its own cache."""
    global _machine_code
    with global_compiler_lock:
        context = registry.cpu_target.target_context
        rtsys.initialize(context)  # Numba would also load all that it needs to compile, which takes half a second
        for (loop, signature), parts in zip(_LOOPS, pickle.loads(code), strict=True):
            if sigutils.normalize_signature(signature)[0] not in loop.overloads:
                result = compiler.CompileResult._rebuild(context, *parts)
                context.insert_user_function(result.entry_point, result.fndesc, [result.library])
                loop.add_overload(result)
    _machine_code = code


def _cache_files() -> list[Path]:
    """Beside the source or else in the user's cache, unless NUMBA_CACHE_DIR names a folder."""
    users = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "parnlse")
    chosen = numba.config.CACHE_DIR
    installation = _digest(os.fsencode(f"{_HERE} {numba.__file__}")).hex()[:8]
    name = f"parnlse-loops-{installation}-{_processor()}.bin"
    return [Path(folder, name) for folder in ([chosen] if chosen else [_HERE / "__pycache__", users])]


def _save(path: Path, data: bytes) -> bool:
    partial = path.with_suffix(f".{secrets.token_hex(4)}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(data)
        partial.replace(path)
    except OSError:
        with suppress(OSError):
            partial.unlink()
        return False
    return True
