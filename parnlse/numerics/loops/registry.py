"""The functions that Numba must be told of, once it is imported."""

from collections.abc import Callable
from typing import Any, Protocol


class Compilable(Protocol):
    function: Callable[..., Any]
    options: dict[str, Any]


LOOPS: list[Any] = []
EMITTED: list[Callable[..., None]] = []
# The machine code finds NumPy's class of arrays under this symbol.
ARRAY_TYPE = "parnlse_array_type"
