"""Name the kind of processor that the loops are compiled for. Numba's variables may name one other than the host's."""

import hashlib
import os
import platform
from functools import cache

from llvmlite import binding


@cache
def processor_features() -> str:
    """Return the features that Numba compiles for, as LLVM writes them."""
    if "NUMBA_CPU_FEATURES" in os.environ or os.environ.get("NUMBA_CPU_NAME", "").lower() == "generic":
        return os.environ.get("NUMBA_CPU_FEATURES", "")
    try:
        features = str(binding.get_host_cpu_features().flatten())
    except RuntimeError:
        return ""
    return features.replace("+avx", "-avx") if os.environ.get("NUMBA_ENABLE_AVX") == "0" else features


@cache
def processor_kind() -> str:
    """Return a short name that is the same wherever the same machine code runs."""
    name = os.environ.get("NUMBA_CPU_NAME") or binding.get_host_cpu_name()
    return hashlib.sha256(f"{platform.machine()} {name} {processor_features()}".encode()).hexdigest()[:16]
