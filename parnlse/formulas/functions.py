"""The functions and operators of formulas."""

import ast
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np


def _where(condition: Any, a: Any, b: Any) -> Any:
    return np.where(condition != 0, a, b)


def special(name: str, *arguments: Any) -> Any:
    import scipy.special  # it would double the time that pictures take to start

    return getattr(scipy.special, name)(*arguments)


def _compare(comparison: Callable[[Any, Any], Any], a: Any, b: Any) -> Any:
    return comparison(a, b) * 1.0


def _sech(argument: Any) -> Any:
    return 1 / np.cosh(argument)


def _heaviside(argument: Any) -> Any:
    return np.heaviside(argument, 0.5)


def fold(function: Callable[[Any, Any], Any], *arguments: Any) -> Any:
    return reduce(function, arguments)


# A case's formulas are pickled on their way to the other ranks, so no function here may be a lambda.
_ONE_ARGUMENT = (
    "abs angle arccos arccosh arcsin arcsinh arctan arctanh ceil conj cos cosh exp expm1 floor imag log log10 "
    "log1p log2 real sign sin sinc sinh sqrt tan tanh"
)
FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in _ONE_ARGUMENT.split()},
    **{f"a{name}": (getattr(np, f"arc{name}"), 1) for name in ("cos", "cosh", "sin", "sinh", "tan", "tanh")},
    **{name: (partial(special, name), 1) for name in ("erf", "erfc", "erfcx", "gamma", "i0", "j0", "j1", "k0")},
    **dict.fromkeys(("arctan2", "atan2"), (np.arctan2, 2)),
    **dict.fromkeys(("min", "minimum"), (np.minimum, 2)),
    **dict.fromkeys(("max", "maximum"), (np.maximum, 2)),
    "ln": (np.log, 1),
    "sech": (_sech, 1),
    "heaviside": (_heaviside, 1),
    "hypot": (np.hypot, 2),
    "where": (_where, 3),
}
OPERATORS: dict[type, tuple[Callable[..., Any], str]] = {
    ast.Add: (np.add, "+"),
    ast.Sub: (np.subtract, "-"),
    ast.Mult: (np.multiply, "*"),
    ast.Div: (np.divide, "/"),
    ast.Mod: (np.mod, "%"),
    ast.Pow: (operator.pow, "**"),
    ast.USub: (np.negative, "-"),
    ast.UAdd: (np.positive, "+"),
    ast.Lt: (partial(_compare, np.less), "comparison"),
    ast.LtE: (partial(_compare, np.less_equal), "comparison"),
    ast.Gt: (partial(_compare, np.greater), "comparison"),
    ast.GtE: (partial(_compare, np.greater_equal), "comparison"),
}
