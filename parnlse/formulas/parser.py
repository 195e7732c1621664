"""From the text of a formula to its program. The text is never passed to eval."""

import ast
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import accumulate
from typing import Any, Protocol

import numpy as np

from ..arrays import AXES
from ..errors import InputError, suggestion
from .constants import NUMBER, SI, Constant
from .functions import FUNCTIONS, OPERATORS, fold
from .program import Instruction, Program
from .summands import of_word
from .tables import FunctionTable, Lookup

MAX_LENGTH = 20_000
MAX_NESTING = 100
MAX_OPERATORS = 2_000
RESERVED = frozenset({*AXES, "r", "t", "pi"})
TYPOGRAPHY = str.maketrans(
    {"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "²": "**2", "³": "**3", "π": "pi"}
    | {"⁶": "**6", "₀": "0", "☉": "sun", "⊙": "sun", "\u00b5": "μ", "\u212b": "Å", "ℏ": "ħ"}
)
_MODULES = ("np", "numpy", "math")
_WORD = re.compile(r"(?<![\w.])[^\W\d]\w*")


# A quantity is a number with units after it, such as 5 km s**-1. It binds more tightly than any operator.
_POWER = r"(?:\s*\*\*\s*[-+]?\d+(?:\.\d+)?)?"
_UNIT = re.compile(rf"([^\W\d]\w*)({_POWER})")
_QUANTITY = re.compile(
    rf"(?<![\w.])(?<!\*\*)(?!0x)(?>((?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?{_POWER}))(?![jJ]\b)((?:\s*[^\W\d]\w*+{_POWER})+)"
)


class ParsedParameter(Protocol):
    """The parser needs these attributes of a parameter that is itself a formula."""

    variables: set[str]
    words: set[str]
    typed: Program


def formula_error(text: str, complaint: str) -> InputError:
    shown = text if len(text) <= 80 else text[:77] + "..."
    return InputError(f"the formula {shown!r} {complaint}")


class Parser:
    """A parser takes the arguments of a Formula. Its `program` has each number as a Constant, with its units."""

    def __init__(
        self,
        text: str,
        parameters: Mapping[str, float | ParsedParameter],
        variables: Sequence[str],
        units: Mapping[str, Constant],
        functions: Mapping[str, FunctionTable | Callable[[Any], Any]],
    ) -> None:
        self._text = text
        self._allowed = variables
        self._units = units
        self._functions = functions
        self._constants: dict[str, float | ParsedParameter] = {"pi": np.pi, **parameters}
        self._words: list[str] = []
        self.parameters: set[str] = set()  # those that it uses
        self.words: set[str] = set()  # the units that it uses, also through parameters
        self.program = self._compile(self._parse())

    def _parse(self) -> ast.expr:
        if len(self._text) > MAX_LENGTH:
            raise self._error(f"is longer than the limit of {MAX_LENGTH} characters")
        source = " ".join(self._text.translate(TYPOGRAPHY).split())
        depths = accumulate((c in "([{") - (c in ")]}") for c in source)
        if max(depths, default=0) > MAX_NESTING:
            raise self._error(f"is nested deeper than the limit of {MAX_NESTING} brackets")
        if len(re.findall(r"\*\*|[-+*/%<>]", source)) > MAX_OPERATORS:
            raise self._error(f"has more than the limit of {MAX_OPERATORS} operators")
        stray = re.search(r"[^\w\s.,()+\-*/%<>=]", source)
        if stray:
            raise self._error(f"has the character {stray[0]!r}, which has no meaning in a formula")

        source = _QUANTITY.sub(self._quantity_as_product, source)

        def number_word(word: re.Match[str]) -> str:
            self._words.append(word[0])
            return f"_{len(self._words) - 1}"

        try:
            with warnings.catch_warnings(action="ignore"):
                # Python's parser sees only numbered names, so that "lambda" is a name like any other.
                return ast.parse(_WORD.sub(number_word, source), mode="eval").body
        except (SyntaxError, ValueError):
            raise self._error("does not parse: check its brackets, and write products with *") from None
        except (RecursionError, MemoryError):
            raise self._error("is nested too deeply") from None

    def _quantity_as_product(self, quantity: re.Match[str]) -> str:
        units = _UNIT.findall(quantity[2])
        names = [name for name, _ in units]
        if any(name in (*self._constants, *self._allowed, *FUNCTIONS) for name in names):
            return quantity[0]
        if not self._units:
            if names[0] in SI:
                raise self._error(f"has the unit {names[0]}, which needs [units]")
            return quantity[0]
        for name in names:
            if name not in self._units:
                hint = suggestion(name, self._units)
                if "?" not in hint:
                    hint = "docs/units.md lists all"
                raise self._error(f"has the unknown unit '{name}': {hint}")
        factors = [quantity[1]]
        for name, power in units:
            factors.append(("metre" if name == "m" else name) + power)
        return f"({'*'.join(factors)})"

    def _compile(self, tree: ast.expr) -> Program:
        """Turn the tree into a program. This uses no recursion, since a long sum is a deep tree."""
        program = []
        pending = [tree]
        while pending:
            item, children = self._translate(pending.pop())
            program += item[::-1] if isinstance(item, list) else [item]
            if len(program) > 10 * MAX_OPERATORS:
                raise self._error("is too long, with the parameters that depend on t written out")
            pending.extend(children)
        return program[::-1]

    def _translate(self, node: ast.expr) -> tuple[Any, Sequence[ast.expr]]:
        match node:
            case ast.Constant(value=int() | float() | complex() as value):
                too_large = isinstance(value, int) and value.bit_length() > 1023
                return Constant(np.float64(np.inf) if too_large else np.array([value * 1.0])[0]), ()
            case ast.Name(id=name):
                return self._meaning_of(self._original_word(name)), ()
            case ast.BinOp(left, op, right) if type(op) in OPERATORS:
                return Instruction(*OPERATORS[type(op)], 2), (left, right)
            case ast.UnaryOp(op, operand) if type(op) in OPERATORS:
                return Instruction(*OPERATORS[type(op)], 1), (operand,)
            case ast.Compare(left, [op], [right]) if type(op) in OPERATORS:
                return Instruction(*OPERATORS[type(op)], 2), (left, right)
            case ast.Call(ast.Name(id=name), arguments, []):
                return self._function(self._original_word(name), len(arguments)), arguments
            case ast.Attribute(ast.Name(id=name)) | ast.Call(ast.Attribute(ast.Name(id=name))) if (
                self._original_word(name) in _MODULES
            ):
                raise self._error(f"needs no '{self._original_word(name)}.' before its names")
            case ast.Tuple():
                raise self._error("has a comma outside a function: write decimals with a point")
        raise self._error("may use only numbers, names, functions, + - * / ** % and single comparisons")

    def _original_word(self, name: str) -> str:
        index = name.removeprefix("_")
        return self._words[int(index)] if index.isdecimal() and int(index) < len(self._words) else name

    def _meaning_of(self, word: str) -> Any:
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
            raise self._error(f"uses {word}, but here it can depend only on {allowed}")
        usual = {"i": "write 1j for i", "e": "write exp(...) for a power of e"}
        hint = usual.get(word.lower()) or suggestion(word, [*self._allowed, *self._constants, *self._units])
        raise self._error(f"uses the unknown name '{word}': {hint}")

    def _parameter(self, name: str) -> Any:
        if name == "pi":
            return Constant(np.float64(np.pi), NUMBER, of_word(name))
        self.parameters.add(name)
        value = self._constants[name]
        if isinstance(value, int | float):
            return Constant(np.float64(value))
        if value.variables and "t" not in self._allowed:
            raise self._error(f"uses {name}, which depends on t, but here it must be constant")
        self.words |= value.words
        return value.typed

    def _function(self, word: str, count: int) -> Instruction:
        own = self._functions.get(word)
        if own:
            if count != 1:
                raise self._error(f"gives {word} {count} arguments, but it takes 1")
            return Instruction(Lookup(own) if isinstance(own, FunctionTable) else own, word, 1)
        if word.lower() not in FUNCTIONS:
            hint = suggestion(word, [*self._functions, *sorted(FUNCTIONS)])
            raise self._error(f"uses the unknown function '{word}': {hint}")
        function, wanted = FUNCTIONS[word.lower()]
        if function in (np.minimum, np.maximum) and count > 2:
            return Instruction(partial(fold, function), word.lower(), count)
        if count != wanted:
            raise self._error(f"gives {word} {count} arguments, but it takes {wanted}")
        return Instruction(function, word.lower(), count)

    def _error(self, complaint: str) -> InputError:
        return formula_error(self._text, complaint)
