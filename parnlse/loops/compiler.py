"""Compiling the loops once for each kind of processor, and keeping the machine code.

Numba's own cache does not suit a cluster. Every rank writes to it, a full folder is an error, and ranks on
unlike processors race for one index. Here one rank of each kind reads or writes a single file, and sends the
code to the others. Without a file that can be used, that rank compiles. Loading the code needs only llvmlite.
"""

import ctypes
import hashlib
import marshal
import os
import platform
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite
import numpy as np
from llvmlite import binding

from ..errors import InputError

# Where colorama is installed, Numba would otherwise write escape codes into the log of a run that compiles.
os.environ.setdefault("NUMBA_DISABLE_ERROR_MESSAGE_HIGHLIGHTING", "1")

# The symbol under which the machine code finds NumPy's class of arrays.
ARRAY_TYPE = "parnlse_array_type"
_HERE = Path(__file__).parent
_LOOPS: list["Loop"] = []
_METH_FASTCALL = 0x80
_machine_code = b""  # empty until the loops are ready in this process
_kept: list[object] = []  # what the loaded code lives in


class _Status(NamedTuple):
    """What a rank tells the others before the loops are compiled."""

    processor: str
    is_ready: bool
    is_jit_disabled: bool


class Loop:
    """A function for Numba. Once `compile_all` has run, a call that fits a signature goes straight to machine code."""

    def __init__(self, function: Callable[..., Any], signatures: Sequence[str], options: dict[str, Any]) -> None:
        self.function, self.signatures, self.symbol = function, signatures, f"parnlse_{function.__name__}"
        self.options = options | {"_nrt": False}  # a loop allocates nothing, so it needs none of Numba's runtime
        self.entry: Callable[..., Any] = self.call_through_numba

    def __call__(self, *arguments: Any) -> Any:
        return self.entry(*arguments)

    def call_through_numba(self, *arguments: Any) -> Any:
        return self._dispatcher(*arguments)

    @cached_property
    def _dispatcher(self) -> Any:
        import numba

        return numba.njit(**self.options)(self.function)

    @property
    def _numba_type_(self) -> Any:
        """What Numba takes it for, where another loop calls it."""
        return self._dispatcher._numba_type_


def compiled(*signatures: str, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Like numba.njit. The signatures are those that `compile_all` prepares."""

    def decorate(function: Callable[..., Any]) -> Any:
        loop = Loop(function, signatures, options)
        if signatures:
            _LOOPS.append(loop)
        return loop

    return decorate


@cache
def processor_features() -> str:
    """Those that Numba compiles for."""
    if "NUMBA_CPU_FEATURES" in os.environ or os.environ.get("NUMBA_CPU_NAME", "").lower() == "generic":
        return os.environ.get("NUMBA_CPU_FEATURES", "")
    try:
        features = str(binding.get_host_cpu_features().flatten())
    except RuntimeError:
        return ""
    return features.replace("+avx", "-avx") if os.environ.get("NUMBA_ENABLE_AVX") == "0" else features


def compile_all(comm: Any = None) -> None:
    """Make every loop ready to call. Collective over `comm`, if one is given."""
    mine = _Status(_processor(), bool(_machine_code), os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"))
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
    name = os.environ.get("NUMBA_CPU_NAME") or binding.get_host_cpu_name()
    return _digest(f"{platform.machine()} {name} {processor_features()}".encode()).hex()[:16]


def _digest(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


def _load_or_compile() -> None:
    """A file begins with a digest of its code and of all that went into it, so a stale or cut one is ignored."""
    origin = f"{sys.version} {llvmlite.__version__} {os.environ.get('NUMBA_OPT')}".encode()
    origin += b"".join(path.read_bytes() for path in sorted(_HERE.glob("*.py")))
    paths = _cache_files()
    for path in paths:
        with suppress(OSError):
            data = path.read_bytes()
            if data[:32] == _digest(origin + data[32:]):
                _install(data[32:])
                return
    from .entries import machine_code

    _install(marshal.dumps(machine_code(_LOOPS)))
    for path in paths:
        if _save(path, _digest(origin + _machine_code) + _machine_code):
            return


def _install(code: bytes) -> None:
    global _machine_code
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    binding.add_symbol(ARRAY_TYPE, id(np.ndarray))
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine()
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
    for data in marshal.loads(code):
        engine.add_object_file(binding.ObjectFileRef.from_data(data))
    engine.finalize_object()
    new_function = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)(
        ("PyCFunction_NewEx", ctypes.pythonapi)
    )
    for loop in _LOOPS:
        method = _Method(loop.symbol.encode(), engine.get_function_address(loop.symbol), _METH_FASTCALL)
        loop.entry = new_function(ctypes.addressof(method), loop.call_through_numba, None)
        _kept.append(method)
    _kept.append(engine)
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(_kept))  # a loop may still be called while Python shuts down
    _machine_code = code


class _Method(ctypes.Structure):
    """Python's PyMethodDef."""

    _fields_ = (("name", ctypes.c_char_p), ("code", ctypes.c_void_p), ("flags", ctypes.c_int), ("doc", ctypes.c_char_p))


def _cache_files() -> list[Path]:
    """Beside the source or else in the user's cache, unless NUMBA_CACHE_DIR names a folder."""
    users = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "parnlse")
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    installation = _digest(os.fsencode(f"{_HERE} {llvmlite.__file__}")).hex()[:8]
    name = f"parnlse-loops-{installation}-{_processor()}.bin"
    return [Path(folder, name) for folder in ([chosen] if chosen else [_HERE / "__pycache__", users])]


def _save(path: Path, data: bytes) -> bool:
    partial = path.with_suffix(f".{os.urandom(4).hex()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(data)
        partial.replace(path)
    except OSError:
        with suppress(OSError):
            partial.unlink()
        return False
    return True
