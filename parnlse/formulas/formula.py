"""Formulas. They are parsed into a list of NumPy operations, and never passed to eval."""

import ast
import operator
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import partial, reduce
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from ..arrays import AXES, Array, squared_norm
from ..errors import InputError, suggestion
from .constants import NUMBER, SI, Constant
from .dimensions import TERM_UNITS, dimension_of, require_kind
from .summands import of_variable, of_word, refuse_slips, require_energy_density, summands_of
from .tables import FunctionTable, Lookup

MAX_LENGTH = 20_000
MAX_NESTING = 100
MAX_OPERATORS = 2_000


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


def _fold(function: Callable[[Any, Any], Any], *arguments: Any) -> Any:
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
_OPERATORS: dict[type, tuple[Callable[..., Any], str]] = {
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
RESERVED = frozenset({*AXES, "r", "t", "pi"})
_TYPOGRAPHY = str.maketrans(
    {"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "²": "**2", "³": "**3", "π": "pi"}
    | {"⁶": "**6", "₀": "0", "☉": "sun", "⊙": "sun", "\u00b5": "μ", "\u212b": "Å", "ℏ": "ħ"}
)
_WORD = re.compile(r"(?<![\w.])[^\W\d]\w*")


# A number with units after it, such as 5 km s**-1. It binds more tightly than any operator.
_POWER = r"(?:\s*\*\*\s*[-+]?\d+(?:\.\d+)?)?"
_UNIT = re.compile(rf"([^\W\d]\w*)({_POWER})")
_QUANTITY = re.compile(
    rf"(?<![\w.])(?<!\*\*)(?!0x)(?>((?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?{_POWER}))(?![jJ]\b)((?:\s*[^\W\d]\w*+{_POWER})+)"
)


class Instruction(NamedTuple):
    function: Callable[..., Any]
    name: str
    arguments: int


# In postfix order: a call, the name of a variable, or a value.
Program = list[Any]
# A function of an array of times.
OfTimes = Callable[[Array], Array]


def _is_of_time_alone(program: Program) -> bool:
    return {item for item in program if isinstance(item, str)} == {"t"}


def _start_of(program: Program, end: int) -> int:
    """Of the operand that ends before this place."""
    start, missing = end, 1
    while missing:
        start -= 1
        missing += (program[start].arguments if isinstance(program[start], Instruction) else 0) - 1
    return start


def _with_extrapolation(item: Any, extrapolates: bool) -> Any:
    if isinstance(item, Instruction) and isinstance(item.function, Lookup):
        return item._replace(function=replace(item.function, extrapolates=extrapolates))
    return item


def _extrapolating_in_time(program: Program) -> Program:
    """A scheme may evaluate a term a little before or after the run, whose own times `coverage` has checked."""
    for end, item in enumerate(program):
        if isinstance(item, Instruction) and isinstance(item.function, Lookup):
            variables = {each for each in program[_start_of(program, end) : end] if isinstance(each, str)}
            program[end] = _with_extrapolation(item, "t" in variables and variables <= {*AXES, "r", "t"})
    return program


class Formula:
    """A function of `variables`, some of x, y, z, r and t, and the names of arrays.

    A parameter is a number or another formula. `units` are further constants, which may follow a number, and
    `functions` further ones of one argument.
    """

    def __init__(
        self,
        text: str,
        parameters: Mapping[str, "float | Formula"],
        variables: Sequence[str] = (),
        units: Mapping[str, Constant] = {},
        functions: Mapping[str, FunctionTable | Callable[[Any], Any]] = {},
    ) -> None:
        self.text = text
        self._constants: dict[str, float | Formula] = {"pi": np.pi, **parameters}
        self._units, self._functions = units, functions
        self._allowed = variables
        self._words: list[str] = []
        self.parameters: set[str] = set()  # those that it uses
        self.words: set[str] = set()  # the units that it uses, also through parameters
        self._typed = _extrapolating_in_time(self._compile(self._parse()))
        self.program = [item.value if isinstance(item, Constant) else item for item in self._typed]
        self.variables = {item for item in self.program if isinstance(item, str)}
        _, self.dimension, self.summands = self._with_units() if units else Constant(0)
        for name, table, _ in self.lookups() if units else ():
            self._require_unit_of(name, table)
        if "m" in self.words and self.variables & {*AXES, "r"}:
            raise self.error("uses m, which is a metre here: the particle's mass is 1, and a metre is written '1 m'")

    def part(self, program: Program) -> "Formula":
        """A piece of its program, as a formula that can be evaluated."""
        part = copy(self)
        part.program, part.variables = program, {item for item in program if isinstance(item, str)}
        return part

    def lookups(self) -> Iterator[tuple[str, FunctionTable, "Formula"]]:
        """The name, the table and the argument of each call of one."""
        for end, item in enumerate(self.program):
            if isinstance(item, Instruction) and isinstance(item.function, Lookup):
                yield item.name, item.function.table, self.part(self.program[_start_of(self.program, end) : end])

    @property
    def has_branches(self) -> bool:
        return any(isinstance(item, Instruction) and item.name == "where" for item in self.program)

    def without_extrapolation(self) -> "Formula":
        return self.part([_with_extrapolation(item, False) for item in self.program])

    def require_kind(self, key: str, axes: int = 0) -> None:
        """Its dimension must be one that this key of a case takes, on a grid with so many axes if that is known."""
        try:
            refuse_slips(key, self.summands, self.words, axes)
            if key in TERM_UNITS and TERM_UNITS[key].is_of_densities:
                require_energy_density(self.summands, axes, has_time="t" in self.variables)
            else:
                require_kind(key, self.dimension)
        except InputError as error:
            raise InputError(f"{self.text!r} {error}") from None

    def _require_unit_of(self, name: str, table: FunctionTable) -> None:
        """A table holds plain numbers, so where its heading names a unit, the formula must divide by one."""
        unit = self._units.get(table.unit.translate(_TYPOGRAPHY))
        if (
            unit
            and unit.dimension != NUMBER
            and unit.dimension not in [self._units[word].dimension for word in self.words]
        ):
            raise self.error(
                f"has no unit for {name}, whose table is in {table.unit}: divide its argument by '1 {table.unit}'"
            )

    def as_constant(self) -> None:
        """Evaluate it once, so that it is a single number in the formulas that use it."""
        self._typed = [Constant(np.real(self()), self.dimension, self.summands)]

    def _with_units(self) -> Constant:
        stack: list[Constant] = []
        for item in self._typed:
            if isinstance(item, Instruction):
                arguments = stack[-item.arguments :]
                del stack[-item.arguments :]
                value = self._reduce([*(each.value for each in arguments), item], {})[0]
                try:
                    item = Constant(value, dimension_of(item.name, arguments), summands_of(item.name, arguments))
                except InputError as error:
                    raise self.error(str(error)) from None
            elif isinstance(item, str):
                item = Constant(np.float64(np.nan), None, of_variable(item, self._allowed))
            stack.append(item)
        return stack[0]

    def __call__(self, *coordinates: Array, time: float = 0.0) -> Any:
        return self.bind(coordinates)(time)

    def bind(self, coordinates: Sequence[Array], arrays: Mapping[str, Array] = {}) -> Callable[[Any], Any]:
        """A function of time alone. All that does not depend on time is evaluated now, once."""
        known = {**arrays, **dict(zip(AXES, coordinates, strict=False))}
        if "r" in self.variables:
            known["r"] = np.sqrt(squared_norm(coordinates))
        rest = self._reduce(self.program, known)
        return lambda time: self._reduce(rest, {"t": np.float64(time)})[0]

    def kept_arrays(self, coordinates: Sequence[Array], arrays: Mapping[str, Array]) -> list[Array]:
        """The new ones that `bind` would keep."""
        known = {**arrays, **dict(zip(AXES, coordinates, strict=False)), "r": np.sqrt(squared_norm(coordinates))}
        kept = {id(item): item for item in self._reduce(self.program, known) if isinstance(item, np.ndarray)}
        return [item for item in kept.values() if not any(item is each for each in arrays.values())]

    def parts_in_time(self) -> tuple[list[OfTimes], list[OfTimes]]:
        """Its largest parts that depend on t alone, and those of them and within them on which it may depend sharply.

        The second are the arguments of functions, powers and divisions, and the differences that are compared with 0.
        """
        stack, largest, inner = list[Program](), list[Program](), list[Program]()
        for item in self._reduce(self.program, {}):
            if not isinstance(item, Instruction):
                stack.append([item])
                continue
            arguments = stack[-item.arguments :]
            del stack[-item.arguments :]
            stack.append(call := [*(part for argument in arguments for part in argument), item])
            if item.name == "comparison":
                inner.append([*call[:-1], Instruction(np.subtract, "-", 2)])
            elif item.name not in ("+", "-", "*"):
                inner += [*arguments, call] if isinstance(item.function, Lookup) else arguments
            if not _is_of_time_alone(call):
                largest += arguments
        return self._of_times([*largest, stack[0]]), self._of_times(inner)

    def _of_times(self, programs: list[Program]) -> list[OfTimes]:
        def values(program: Program, times: Array) -> Array:
            return np.asarray(self._reduce(program, {"t": times})[0])

        return [partial(values, program) for program in programs if _is_of_time_alone(program)]

    def _reduce(self, program: Program, known: Mapping[str, Any]) -> Program:
        """Carry out each call whose arguments are known, and return the program that is left."""
        stack: list[Program] = []
        for item in program:
            if not isinstance(item, Instruction):
                stack.append([known.get(item, item) if isinstance(item, str) else item])
                continue
            arguments = stack[-item.arguments :]
            del stack[-item.arguments :]
            if any(len(argument) > 1 or isinstance(argument[0], str) for argument in arguments):
                stack.append([*(part for argument in arguments for part in argument), item])
                continue
            try:
                with np.errstate(all="ignore"):
                    stack.append([np.asarray(item.function(*(argument[0] for argument in arguments)))[()]])
            except TypeError:
                raise self.error("gives a complex number to a function of real ones") from None
        return stack[0]

    def _parse(self) -> ast.expr:
        if len(self.text) > MAX_LENGTH:
            raise self.error(f"is longer than the limit of {MAX_LENGTH} characters")
        source = " ".join(self.text.translate(_TYPOGRAPHY).split())
        if max(accumulate((c in "([{") - (c in ")]}") for c in source), default=0) > MAX_NESTING:
            raise self.error(f"is nested deeper than the limit of {MAX_NESTING} brackets")
        if len(re.findall(r"\*\*|[-+*/%<>]", source)) > MAX_OPERATORS:
            raise self.error(f"has more than the limit of {MAX_OPERATORS} operators")
        if stray := re.search(r"[^\w\s.,()+\-*/%<>=]", source):
            raise self.error(f"has the character {stray[0]!r}, which has no meaning in a formula")

        source = _QUANTITY.sub(self._product, source)

        def number_word(word: re.Match[str]) -> str:
            self._words.append(word[0])
            return f"_{len(self._words) - 1}"

        try:
            with warnings.catch_warnings(action="ignore"):
                # Python's parser sees only numbered names, so that "lambda" is a name like any other.
                return ast.parse(_WORD.sub(number_word, source), mode="eval").body
        except (SyntaxError, ValueError):
            raise self.error("does not parse: check its brackets, and write products with *") from None
        except (RecursionError, MemoryError):
            raise self.error("is nested too deeply") from None

    def _product(self, quantity: re.Match[str]) -> str:
        units = _UNIT.findall(quantity[2])
        names = [name for name, _ in units]
        if any(name in (*self._constants, *self._allowed, *FUNCTIONS) for name in names):
            return quantity[0]
        if not self._units:
            if names[0] in SI:
                raise self.error(f"has the unit {names[0]}, which needs [units]")
            return quantity[0]
        for name in (name for name in names if name not in self._units):
            hint = suggestion(name, self._units)
            raise self.error(f"has the unknown unit '{name}': {hint if '?' in hint else 'docs/units.md lists all'}")
        return f"({'*'.join([quantity[1], *(('metre' if name == 'm' else name) + power for name, power in units)])})"

    def _compile(self, tree: ast.expr) -> Program:
        """Without recursion, since a long sum is a deep tree."""
        program, pending = [], [tree]
        while pending:
            item, children = self._translate(pending.pop())
            program += item[::-1] if isinstance(item, list) else [item]
            if len(program) > 10 * MAX_OPERATORS:
                raise self.error("is too long, with the parameters that depend on t written out")
            pending.extend(children)
        return program[::-1]

    def _translate(self, node: ast.expr) -> tuple[Any, Sequence[ast.expr]]:
        match node:
            case ast.Constant(value=int() | float() | complex() as value):
                too_large = isinstance(value, int) and value.bit_length() > 1023
                return Constant(np.float64(np.inf) if too_large else np.array([value * 1.0])[0]), ()
            case ast.Name(id=name):
                return self._name(self._word(name)), ()
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return Instruction(*_OPERATORS[type(op)], 2), (left, right)
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return Instruction(*_OPERATORS[type(op)], 1), (operand,)
            case ast.Compare(left, [op], [right]) if type(op) in _OPERATORS:
                return Instruction(*_OPERATORS[type(op)], 2), (left, right)
            case ast.Call(ast.Name(id=name), arguments, []):
                return self._function(self._word(name), len(arguments)), arguments
            case ast.Attribute(ast.Name(id=name)) | ast.Call(ast.Attribute(ast.Name(id=name))) if self._word(name) in (
                "np",
                "numpy",
                "math",
            ):
                raise self.error(f"needs no '{self._word(name)}.' before its names")
            case ast.Tuple():
                raise self.error("has a comma outside a function: write decimals with a point")
        raise self.error("may use only numbers, names, functions, + - * / ** % and single comparisons")

    def _word(self, name: str) -> str:
        index = name.removeprefix("_")
        return self._words[int(index)] if index.isdecimal() and int(index) < len(self._words) else name

    def _name(self, word: str) -> Any:
        if word in self._allowed:
            return word
        if word in self._units and word not in self._constants:
            self.words.add(word)
            value, dimension, _ = self._units[word]
            return Constant(np.float64(np.real(value)), dimension, of_word(word, dimension))
        # R and T are more likely forgotten parameters than r and t.
        known = [*self._constants, *(name for name in self._allowed if name in AXES)]
        matches = [word] if word in known else [name for name in known if name.lower() == word.lower()]
        if len(matches) == 1 and (word not in RESERVED or word == "pi"):
            if matches[0] not in self._constants:
                return matches[0]
            return self._parameter(matches[0])
        if word in RESERVED:
            allowed = ", ".join(self._allowed) or "the parameters"
            raise self.error(f"uses {word}, but here it can depend only on {allowed}")
        usual = {"i": "write 1j for i", "e": "write exp(...) for a power of e"}
        hint = usual.get(word.lower()) or suggestion(word, [*self._allowed, *self._constants, *self._units])
        raise self.error(f"uses the unknown name '{word}': {hint}")

    def _parameter(self, name: str) -> Any:
        if name == "pi":
            return Constant(np.float64(np.pi), NUMBER, of_word(name))
        self.parameters.add(name)
        if not isinstance(value := self._constants[name], Formula):
            return Constant(np.float64(value))
        if value.variables and "t" not in self._allowed:
            raise self.error(f"uses {name}, which depends on t, but here it must be constant")
        self.words |= value.words
        return value._typed

    def _function(self, word: str, count: int) -> Instruction:
        if own := self._functions.get(word):
            if count != 1:
                raise self.error(f"gives {word} {count} arguments, but it takes 1")
            return Instruction(Lookup(own) if isinstance(own, FunctionTable) else own, word, 1)
        if word.lower() not in FUNCTIONS:
            hint = suggestion(word, [*self._functions, *sorted(FUNCTIONS)])
            raise self.error(f"uses the unknown function '{word}': {hint}")
        function, wanted = FUNCTIONS[word.lower()]
        if function in (np.minimum, np.maximum) and count > 2:
            return Instruction(partial(_fold, function), word.lower(), count)
        if count != wanted:
            raise self.error(f"gives {word} {count} arguments, but it takes {wanted}")
        return Instruction(function, word.lower(), count)

    def error(self, complaint: str) -> InputError:
        shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        return InputError(f"the formula {shown!r} {complaint}")
