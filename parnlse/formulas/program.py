"""A formula as a list of operations."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from ..arrays import AXES, Array
from .tables import Lookup


class Instruction(NamedTuple):
    function: Callable[..., Any]
    name: str
    arguments: int


# A program is in postfix order. Each item is a call, the name of a variable, or a value.
Program = list[Any]
# This is the type of a function of an array of times.
OfTimes = Callable[[Array], Array]


def is_of_time_alone(program: Program) -> bool:
    return {item for item in program if isinstance(item, str)} == {"t"}


def start_of(program: Program, end: int) -> int:
    """Return the start of the operand that ends before this place."""
    start = end
    missing = 1
    while missing:
        start -= 1
        missing -= 1
        if isinstance(program[start], Instruction):
            missing += program[start].arguments
    return start


def with_extrapolation(item: Any, extrapolates: bool) -> Any:
    if isinstance(item, Instruction) and isinstance(item.function, Lookup):
        return item._replace(function=replace(item.function, extrapolates=extrapolates))
    return item


def extrapolating_in_time(program: Program) -> Program:
    """Let the tables whose arguments depend on time extrapolate.

    A scheme may evaluate a term a little before or after the run, whose own times `coverage` has checked.
    """
    for end, item in enumerate(program):
        if isinstance(item, Instruction) and isinstance(item.function, Lookup):
            variables = {each for each in program[start_of(program, end) : end] if isinstance(each, str)}
            program[end] = with_extrapolation(item, "t" in variables and variables <= {*AXES, "r", "t"})
    return program
