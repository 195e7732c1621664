"""Random formulas. They are also Python, so `evaluate` needs nothing of parnlse's reader."""

from functools import cache, reduce

import numpy as np
from scipy import special

# Each is real and of about size 1, for any real argument of about that size.
SMOOTH = [
    *(f"{name}(A)" for name in ("sin", "cos", "tanh", "sech", "atan", "arctan", "asinh", "arcsinh")),
    *(f"{name}(A)" for name in ("erf", "erfc", "j0", "j1")),
    *(f"{name}(1 + sin(A) / 2)" for name in ("erfcx", "gamma", "i0", "k0")),
    *(f"{name}(sin(A) / 2)" for name in ("exp", "expm1", "log1p", "tan", "sinh", "cosh", "sinc")),
    *(f"{name}(sin(A) / 2)" for name in ("asin", "arcsin", "acos", "arccos", "atanh", "arctanh")),
    *(f"{name}(2.5 + cos(A))" for name in ("log", "ln", "log10", "log2", "sqrt", "acosh", "arccosh")),
    *(f"{name}(conj(2 + exp(1j * A)) / 2)" for name in ("real", "imag", "angle", "abs")),
    *(f"{name}(A, 2)" for name in ("atan2", "arctan2")),
    "hypot(sin(A), 1)",
    "1 / (2 + A**2)",
    "2**(-A**2)",
    "+sin(A)**3",
    "-sin(A - B)",
    "sin(A) * cos(B)",
]
# Their thresholds are odd numbers, so that no rounding decides on which side a point lies.
ROUGH = [
    *(f"{name}(sin(A) + 0.1237)" for name in ("sign", "floor", "ceil", "heaviside", "abs")),
    *(f"{name}(sin(A), cos(B) / 2)" for name in ("min", "max", "minimum", "maximum")),
    *(f"{name}(sin(A), 0.3, cos(B))" for name in ("min", "max")),
    *(f"0.8 * (A {comparison} 0.3171)" for comparison in ("<", "<=", ">", ">=")),
    "where(A > 0.2113, 0.7, cos(B))",
    "(A + 0.0713) % 0.9319",
]


def draw(random, leaves, depth=2, rough=0.0):
    """A bounded formula of some of the leaves. Each operation has a jump or a kink with the chance `rough`."""
    if depth == 0:
        return random.choice(leaves)
    text = random.choice(ROUGH if random.random() < rough else SMOOTH)
    first, second = (f"({draw(random, leaves, depth - 1, rough)})" for _ in range(2))
    return text.replace("A", first).replace("B", second)


NAMES = {
    **{name: getattr(np, name) for name in dir(np) if isinstance(getattr(np, name), np.ufunc)},
    **{name: getattr(special, name) for name in ("erf", "erfc", "erfcx", "gamma", "i0", "j0", "j1", "k0")},
    **{name: getattr(np, name) for name in ("pi", "sinc", "real", "imag", "angle", "where")},
    "ln": np.log,
    "sech": lambda a: 2 / (np.exp(a) + np.exp(-a)),
    "heaviside": lambda a: (1 + np.sign(a)) / 2,
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
}


@cache
def _compiled(text):
    return compile(text, "formula", "eval")


def evaluate(value, names):
    """Of a number, a formula, or lists of them."""
    if isinstance(value, list):
        return [evaluate(each, names) for each in value]
    return eval(_compiled(value), NAMES, names) if isinstance(value, str) else value
