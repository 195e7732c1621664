"""A formula and its exact derivatives, as one graph of NumPy operations in which nothing is computed twice."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial, reduce
from typing import Any, NamedTuple

import numpy as np

from .formula import Formula
from .functions import FUNCTIONS, special
from .program import Instruction, Program
from .tables import Lookup

# These are each function's derivatives by its arguments u and v. A function that is not listed is constant between its
# jumps.
_DERIVATIVES = {
    "abs": ["sign(u)"],
    "arccos": ["-(1 - u**2)**-0.5"],
    "arccosh": ["(u**2 - 1)**-0.5"],
    "arcsin": ["(1 - u**2)**-0.5"],
    "arcsinh": ["(1 + u**2)**-0.5"],
    "arctan": ["1 / (1 + u**2)"],
    "arctan2": ["v / (u**2 + v**2)", "-u / (u**2 + v**2)"],
    "arctanh": ["1 / (1 - u**2)"],
    "conj": ["1"],
    "cos": ["-sin(u)"],
    "cosh": ["sinh(u)"],
    "digamma": ["trigamma(u)"],
    "erf": ["2 / sqrt(pi) * exp(-u**2)"],
    "erfc": ["-2 / sqrt(pi) * exp(-u**2)"],
    "erfcx": ["2 * u * erfcx(u) - 2 / sqrt(pi)"],
    "exp": ["exp(u)"],
    "expm1": ["exp(u)"],
    "gamma": ["gamma(u) * digamma(u)"],
    "hypot": ["u / hypot(u, v)", "v / hypot(u, v)"],
    "i0": ["i1(u)"],
    "i1": ["where(u, i0(u) - i1(u) / u, 0.5)"],
    "j0": ["-j1(u)"],
    "j1": ["where(u, j0(u) - j1(u) / u, 0.5)"],
    "k0": ["-k1(u)"],
    "k1": ["-k0(u) - k1(u) / u"],
    "log": ["1 / u"],
    "log10": ["1 / (log(10) * u)"],
    "log1p": ["1 / (1 + u)"],
    "log2": ["1 / (log(2) * u)"],
    "real": ["1"],
    "sech": ["-sech(u) * tanh(u)"],
    "sin": ["cos(u)"],
    "sinc": ["where(abs(u) < 1e-3, pi**4 * u**3 / 30 - pi**2 * u / 3, (cos(pi * u) - sinc(u)) / u)"],
    "sinh": ["cosh(u)"],
    "tan": ["1 + tan(u)**2"],
    "tanh": ["sech(u)**2"],
    "%": ["1", "-floor(u / v)"],
    "**": ["v * u**(v - 1)", "u**v * log(u)"],
}
_SYNONYMS = {f"a{name}": f"arc{name}" for name in ("cos", "cosh", "sin", "sinh", "tan", "tanh", "tan2")} | {"ln": "log"}
_CHOICES = {"min": "<", "minimum": "<", "max": ">", "maximum": ">"}
_ONLY_IN_DERIVATIVES = {name: partial(special, name) for name in ("i1", "k1", "digamma")}
_ONLY_IN_DERIVATIVES["trigamma"] = partial(special, "polygamma", 1)
# Up to this size, whole and half powers are products and roots, which are many times faster than a general power.
_SMALL_POWER = 8


class Expression(NamedTuple):
    """An expression is a factor times a node of the graph, or the factor alone."""

    factor: float
    node: int | None = None


class _Node(NamedTuple):
    """A node is one operation of the graph. A leaf has no function, and a constant is a leaf with a `number`."""

    name: str
    function: Callable[..., Any] | None
    arguments: tuple[int, ...] = ()
    number: float | None = None  # also the exponent of a power, or the factor of a sum's second part


ZERO = Expression(0.0)
ONE = Expression(1.0)


def _power(base: Any, exponent: float) -> Any:
    if abs(exponent) > _SMALL_POWER or 2 * exponent != round(2 * exponent):
        return base**exponent
    factors = [base] * int(abs(exponent))
    if exponent % 1:
        factors.append(np.sqrt(base))
    result = reduce(np.multiply, factors)
    return result if exponent > 0 else 1 / result


def _sum(first: Any, second: Any, factor: float) -> Any:
    return first + second if factor == 1 else first + factor * second


@cache
def _rule(text: str) -> Program:
    return Formula(text, {}, ["u", "v"], functions=_ONLY_IN_DERIVATIVES).program


class Step(NamedTuple):
    """A step is a node for those who evaluate it by other means. Its arguments are the numbers of earlier steps.

    Its kind is "leaf", "sum", "product", "power", "logarithm" or "other". A constant is a leaf with no name.
    """

    kind: str
    name: str
    arguments: list[int]
    number: float  # a constant's value, the factor of a sum's second argument, or an exponent


class Graph:
    """A graph of operations on real values, in which each node comes after its arguments."""

    def __init__(self) -> None:
        self._nodes: list[_Node] = []
        self._places: dict[object, int] = {}
        self.has_jumps = False  # whether some operation might make one

    def _node(self, node: _Node) -> int:
        if node not in self._places:
            self._places[node] = len(self._nodes)
            self._nodes.append(node)
        return self._places[node]

    def leaf(self, name: str) -> Expression:
        return Expression(1.0, self._node(_Node(name, None)))

    def _node_with_factor(self, value: Expression) -> int:
        """Return the place of a node that includes the expression's factor."""
        if value.factor == 1 and value.node is not None:
            return value.node
        factor = self._node(_Node("", None, number=value.factor))
        return factor if value.node is None else self._node(_Node("*", np.multiply, (factor, value.node)))

    def _expression_at(self, place: int) -> Expression:
        node = self._nodes[place]
        if node.function is None and node.number is not None:
            return Expression(node.number)
        return Expression(1.0, place)

    def add(self, a: Expression, b: Expression) -> Expression:
        if not (a.factor and b.factor):
            return a if a.factor else b
        if a.node == b.node:
            return Expression(a.factor + b.factor, a.node) if a.factor + b.factor else ZERO
        if b.node is None:
            return self._plus(a, Expression(1.0, self._node_with_factor(b)))
        if a.node is None:
            return self._plus(Expression(1.0, self._node_with_factor(a)), b)
        if a.factor != 1 and b.factor == 1:
            return self._plus(b, a)
        return self._plus(a, b)

    def _plus(self, a: Expression, b: Expression) -> Expression:
        assert b.node is not None
        return Expression(1.0, self._node(_Node("+", _sum, (self._node_with_factor(a), b.node), b.factor)))

    def _base_and_exponent(self, place: int) -> tuple[int, float]:
        node = self._nodes[place]
        if node.function is _power:
            return node.arguments[0], node.number or 0.0
        return place, 1.0

    def multiply(self, a: Expression, b: Expression) -> Expression:
        factor = a.factor * b.factor
        if not factor:
            return ZERO
        if a.node is None:
            return Expression(factor, b.node)
        if b.node is None:
            return Expression(factor, a.node)
        base, first = self._base_and_exponent(a.node)
        other, second = self._base_and_exponent(b.node)
        if base == other and first % 1 == 0:  # √u √u is not u for a negative u
            return self.multiply(Expression(factor), self.power(Expression(1.0, base), first + second))
        return Expression(factor, self._node(_Node("*", np.multiply, (min(a.node, b.node), max(a.node, b.node)))))

    def power(self, base: Expression, exponent: float) -> Expression:
        if exponent == 0:
            return ONE
        if exponent == 1:
            return base
        if base.node is not None and base.factor < 0 and exponent % 1:
            base = Expression(1.0, self._node_with_factor(base))
        with np.errstate(all="ignore"):
            factor = float(np.float64(base.factor) ** exponent)
        if base.node is None:
            return Expression(factor)
        return Expression(factor, self._node(_Node("**", _power, (base.node,), exponent)))

    def call(self, instruction: Instruction, arguments: Sequence[Expression]) -> Expression:
        name = instruction.name
        first = arguments[0]
        last = arguments[-1]
        if name in ("+", "-"):
            signed = last if name == "+" else self.multiply(Expression(-1.0), last)
            return self.add(first, signed) if len(arguments) == 2 else signed
        if name in ("*", "/"):
            return self.multiply(first, last if name == "*" else self.power(last, -1))
        if name == "sqrt" or (name == "**" and last.node is None):
            return self.power(first, 0.5 if name == "sqrt" else last.factor)
        if name in _CHOICES:
            choice = _rule(f"where(v {_CHOICES[name]} u, v, u)")
            has_jumps = self.has_jumps
            result = reduce(lambda u, v: self.of(choice, {"u": u, "v": v}), arguments)
            self.has_jumps = has_jumps
            return result
        if all(each.node is None for each in arguments):
            with np.errstate(all="ignore"):
                return Expression(float(instruction.function(*(np.float64(each.factor) for each in arguments))))
        name = _SYNONYMS.get(name, name)
        is_differentiable = name in _DERIVATIVES or isinstance(instruction.function, Lookup)
        if name in ("%", "arctan2") or not is_differentiable:
            self.has_jumps = True
        places = tuple(map(self._node_with_factor, arguments))
        return Expression(1.0, self._node(_Node(name, instruction.function, places)))

    def of(self, program: Program, variables: Mapping[str, Expression]) -> Expression:
        stack: list[Expression] = []
        for item in program:
            if isinstance(item, Instruction):
                stack[-item.arguments :] = [self.call(item, stack[-item.arguments :])]
            else:
                stack.append(variables[item] if isinstance(item, str) else Expression(float(item)))
        return stack[0]

    def _needed(self, values: Sequence[Expression]) -> list[int]:
        needed = {value.node for value in values if value.node is not None}
        for place in reversed(range(len(self._nodes))):
            if place in needed:
                needed.update(self._nodes[place].arguments)
        return sorted(needed)

    def derivative(self, value: Expression, leaf: str) -> Expression:
        slopes: dict[int | None, Expression] = {None: ZERO}
        for place in self._needed([value]):
            node = self._nodes[place]
            inner = [slopes[argument] for argument in node.arguments]
            if node.function is None:
                slopes[place] = ONE if node.name == leaf else ZERO
            else:
                slopes[place] = self._chain_rule(node, inner) if any(slope.factor for slope in inner) else ZERO
        return self.multiply(Expression(value.factor), slopes[value.node])

    def _chain_rule(self, node: _Node, inner: Sequence[Expression]) -> Expression:
        """Return the node's derivative, from those of its arguments."""
        arguments = list(map(self._expression_at, node.arguments))
        if node.name == "where":  # the branch that is not taken may be NaN
            return self.call(Instruction(FUNCTIONS["where"][0], "where", 3), [arguments[0], *inner[1:]])
        return reduce(self.add, map(self.multiply, self._partials(node, arguments), inner), ZERO)

    def _partials(self, node: _Node, arguments: Sequence[Expression]) -> Sequence[Expression]:
        number = node.number or 0.0
        if node.function is _sum:
            return [ONE, Expression(number)]
        if node.function is np.multiply:
            return arguments[::-1]
        if node.function is _power:
            return [self.multiply(Expression(number), self.power(arguments[0], number - 1))]
        lookup = node.function
        if isinstance(lookup, Lookup):
            return [self.call(Instruction(replace(lookup, derivative=lookup.derivative + 1), node.name, 1), arguments)]
        variables = dict(zip("uv", arguments, strict=False))
        return [self.of(_rule(text), variables) for text in _DERIVATIVES.get(node.name, ())]

    def monomials(self, value: Expression, leaf: str, numbers: Mapping[str, float]) -> dict[float, float] | None:
        """Return the factor of each power of a positive leaf, where the other leaves are these numbers.

        Return None if the value is no such sum as it stands. Sums are not multiplied out, since that could lose digits.
        """
        sums: dict[int, dict[float, float]] = {}
        root = self._node_with_factor(value)
        for place in self._needed([Expression(1.0, root)]):
            name, function, arguments, number = self._nodes[place]
            first = sums[arguments[0]] if arguments else {}
            last = sums[arguments[-1]] if arguments else {}
            if function is None and name == leaf:
                sums[place] = {1.0: 1.0}
            elif function is None:
                sums[place] = {0.0: numbers[name] if number is None else number}
            elif function is _sum:
                sums[place] = {p: first.get(p, 0.0) + (number or 0.0) * last.get(p, 0.0) for p in first | last}
            elif function is np.multiply and min(len(first), len(last)) == 1:
                sums[place] = {p + q: a * b for p, a in first.items() for q, b in last.items()}
            elif function is _power and len(first) == 1 and number:
                with np.errstate(all="ignore"):
                    sums[place] = {p * number: float(np.float64(a) ** number) for p, a in first.items()}
            else:
                return None
        return sums[root]

    def steps(self, results: Sequence[Expression]) -> tuple[list[Step], list[int]]:
        """Return the steps that lead to the results, and the number of each result's step."""
        places = list(map(self._node_with_factor, results))
        needed = self._needed([Expression(1.0, place) for place in places])
        kinds = {None: "leaf", _sum: "sum", np.multiply: "product", _power: "power"}
        steps = []
        for name, function, arguments, number in (self._nodes[place] for place in needed):
            kind = "logarithm" if function and name == "log" else kinds.get(function, "other")
            steps.append(Step(kind, name, list(map(needed.index, arguments)), number or 0.0))
        return steps, list(map(needed.index, places))

    def evaluator(self, results: Sequence[Expression]) -> Callable[[Mapping[str, Any]], list[Any]]:
        """Return a function from the values of the leaves, which broadcast together, to those of the results."""
        places = list(map(self._node_with_factor, results))
        steps = [(place, self._nodes[place]) for place in self._needed([Expression(1.0, place) for place in places])]

        def evaluate(leaves: Mapping[str, Any]) -> list[Any]:
            values: dict[int, Any] = {}
            with np.errstate(all="ignore"):
                for place, (name, function, arguments, number) in steps:
                    if function is None:
                        values[place] = leaves[name] if number is None else np.float64(number)
                    else:
                        own = [] if number is None else [number]
                        values[place] = function(*(values[argument] for argument in arguments), *own)
            return [values[place] for place in places]

        return evaluate
