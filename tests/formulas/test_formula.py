import math
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from parnlse import InputError
from parnlse.formulas import Formula, functions

X, Y = np.array([[0.5], [1.5]]), np.array([[-1.0, 2.0]])


def evaluate(text, time=0.25):
    return Formula(text, {"omega": 2.0, "lambda": 3.0}, ["x", "y", "r", "t"])(X, Y, time=time)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2 + 2*y^2/4", -(X**2) + Y**2 / 2),
        ("2^3^2", 512),
        ("2**-1 + 1/2", 1),
        ("lambda * Omega * PI * X", 6 * np.pi * X),
        ("EXP(1j * r * t)", np.exp(0.25j * np.hypot(X, Y))),
        ("where(x > 1, min(x, y, 0), (y <= 0) * 1e3)", np.where(X > 1, np.minimum(Y, 0), (Y <= 0) * 1e3)),
        ("−2 × x² + π", np.pi - 2 * X**2),
        ("atan2(y, x) +\n sech(0)", np.arctan2(Y, X) + 1),
        ("+".join(["x"] * 1500), 1500 * X),
    ],
)
def test_values(text, expected):
    assert np.allclose(evaluate(text), expected, rtol=1e-14, atol=0)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("omgea * x", "did you mean 'omega'"),
        ("sinn(x)", "did you mean 'sin"),
        ("z", "only on x, y, r, t"),
        ("R * x", "unknown name 'R'"),
        ("exp(i * x)", "1j"),
        ("np.sin(x)", "needs no 'np.'"),
        ("2x", "does not parse"),
        ("", "does not parse"),
        ("1,5", "point"),
        ("sin(x, y)", "takes 1"),
        ("x # y", "'#'"),
        ("floor(1j)", "complex"),
        ("x.real", "may use only"),
        ("().__class__", "may use only"),
        ("__import__(x)", "unknown function"),
        ("open('file')", "no meaning"),
        ("[x for x in y]", "no meaning"),
        ("exp(x, out=y)", "may use only"),
        ("(" * 101 + "x" + ")" * 101, "limit of 100"),
        ("-" * 2001 + "x", "limit of 2000"),
        ("1" * 20_001, "limit of 20000"),
    ],
)
def test_refusals(text, reason):
    with pytest.raises(InputError, match=reason):
        evaluate(text)


def test_a_tower_of_powers_overflows_at_once():
    assert evaluate("9**9**9**9") == evaluate("9" * 400) == math.inf


def test_what_does_not_depend_on_time_is_evaluated_once(monkeypatch):
    calls = []
    monkeypatch.setitem(functions.FUNCTIONS, "cos", (lambda a: calls.append(a) or np.cos(a), 1))
    at = Formula("cos(x * y) * sin(t) + cos(x)", {}, ["x", "y", "t"]).bind((X, Y))
    for t in (0.1, 0.2, 0.3):
        assert np.array_equal(at(t), np.cos(X * Y) * np.sin(t) + np.cos(X))
    assert len(calls) == 2


def expressions():
    """Pairs of a formula and its value, computed by Python's own arithmetic."""
    leaves = st.sampled_from([("omega", 2.0), ("t", 0.25), ("pi", math.pi)]) | st.floats(0, 9).map(
        lambda v: (repr(v), v)
    )

    def combine(parts):
        pairs = st.tuples(parts, parts)
        return st.one_of(
            pairs.map(lambda p: (f"({p[0][0]} - {p[1][0]})", p[0][1] - p[1][1])),
            pairs.map(lambda p: (f"({p[0][0]} * {p[1][0]})", p[0][1] * p[1][1])),
            pairs.map(lambda p: (f"max({p[0][0]}, -{p[1][0]})", max(p[0][1], -p[1][1]))),
            parts.map(lambda p: (f"abs({p[0]})", abs(p[1]))),
        )

    return st.recursive(leaves, combine, max_leaves=12)


@given(expressions())
def test_any_expression_has_pythons_value(expression):
    assert evaluate(expression[0]) == expression[1]


PIECES = [*"xyrt()+-*/%^<>,.=_ 019ej\n", "**", "1j", "pi", "omega", "_0", "0x", "if", "not", "²", *functions.FUNCTIONS]


@given(st.text() | st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
def test_any_text_gives_numbers_or_a_message(text):
    with suppress(InputError):
        assert np.asarray(evaluate(text)).dtype.kind in "fc"
