"""Bounds on formulas in boxes, against their values there."""

import numpy as np
import pytest

from parnlse.formulas import Formula
from parnlse.formulas.bounds import Interval, bounds_of, degree_in
from parnlse.formulas.functions import FUNCTIONS

ARGUMENTS = {1: "(x * y - 0.3)", 2: "(x - y, x * y)", 3: "(x > y, x**2, 1j * y)"}
CALLS = [name + ARGUMENTS[count] for name, (_, count) in FUNCTIONS.items()]
OPERATIONS = [
    "x / y - x % (2 + y**2)",
    "(x - y)**3 + x**-2 + abs(y)**1.5 + 2**x + r**y",
    "(x < y) + 2 * (x >= 1) - -x",
    "(x + 1j * y)**2 * exp(-r**2 + 3j * x) / (1 + 1j * x)",
    "real(conj(x + 2j) * y) + imag(1j * x) * t",
    "min(x, y, 1) * max(x, -y)",
]


def formula(text):
    return Formula(text, {}, ("x", "y", "r", "t"))


@pytest.mark.parametrize("text", CALLS + OPERATIONS)
def test_every_value_lies_within_the_bounds(text):
    random = np.random.default_rng(0)
    lows = random.uniform(-4, 4, (2, 300))
    highs = lows + 10 ** random.uniform(-3, 1, lows.shape)
    bounds = bounds_of(formula(text), list(map(Interval, lows, highs)), 0.7)
    for _ in range(30):
        values = formula(text)(*random.uniform(lows, highs), time=0.7)
        is_finite = np.isfinite(values)
        for part, (low, high) in zip((values.real, values.imag), bounds, strict=True):
            slack = 1e-12 * np.abs(part)
            assert ((low <= part + slack) & (part - slack <= high))[is_finite].all()


def test_a_bound_shows_that_a_far_box_is_empty():
    sides = [Interval(10.0, 1e6), Interval(-1e6, 1e6)]
    bounds = bounds_of(formula("exp(-(x - 9)**2 / 0.01 + 40j * y) * cos(y)"), sides, 0.0)
    assert np.abs(bounds).max() == pytest.approx(np.exp(-100))


@pytest.mark.parametrize(
    ("text", "degree"),
    [("r**2 / 2 + sin(t) * x", 2), ("(x * y - 1)**2", 4), ("r", np.inf), ("r**3", np.inf), ("1 / x", np.inf), ("t", 0)],
)
def test_the_degree_of_a_polynomial(text, degree):
    assert degree_in(formula(text), "xyzr") == degree
