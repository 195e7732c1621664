"""Hand the loops to Numba through its public interface: `njit`, `types` and `extending`."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import extending, njit, types

from .registry import EMITTED, LOOPS, Compilable
from .vectors import Value


def jitted(loop: Compilable, signatures: list[str] | None = None, **options: Any) -> Any:
    """Return Numba's function for a loop. Without signatures, it is compiled for the types of each call."""
    return njit(signatures, **loop.options, **options)(loop.function)


def _declare_loop(loop: Compilable) -> None:
    """Let other loops call this loop."""

    @extending.overload(loop, jit_options=loop.options, strict=False)
    def implementation(*kinds: Any) -> Callable[..., Any]:
        return loop.function


def _declare_emitted(function: Callable[..., None]) -> None:
    """Let loops call a function of Values. Each argument becomes a double or an integer of 64 bits."""

    def signature_for(*kinds: Any) -> Any:
        return types.none(*(types.float64 if isinstance(kind, types.Float) else types.int64 for kind in kinds))

    signature_for.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
    extending.type_callable(function)(lambda context: signature_for)

    @extending.lower_builtin(function, types.VarArg(types.Any))
    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Sequence[ir.Value]) -> None:
        Value.builder = builder
        function(*map(Value, arguments))


for each_loop in LOOPS:
    _declare_loop(each_loop)
for each_function in EMITTED:
    _declare_emitted(each_function)
