"""Potentials per unit mass, such as −GM/r, which act on a particle in proportion to its mass.

In the solver's units they look like energies, because the mass of `units.particle` is 1.
"""

import numpy as np

from .constants import SI, Constant, Summand
from .dimensions import LIKE_A_SUM
from .formula import Formula
from .program import Instruction, Program, is_of_time_alone, start_of

# These are the powers of mass and time in a squared speed. That of length tells nothing, since a plain number may be a
# length.
PER_UNIT_MASS = (0, -2)
_UNCLEAR = (
    "mixes an energy per unit mass with other summands in a way that cannot be told apart: give t its unit, as in "
    "'t / 1 ms', and write the potential as a plain sum"
)


def has_part_per_unit_mass(formula: Formula) -> bool:
    # Without a unit that holds a time, such as Hz or G, the powers of time are those of a bare t.
    has_unit_of_time = any(SI[word].dimension[2] for word in formula.words)  # type: ignore[index]
    return has_unit_of_time and any(_powers(summand) == PER_UNIT_MASS for summand in formula.summands)


def for_particle_mass(formula: Formula, mass: float) -> Formula:
    """Return the formula with each summand that is per unit mass multiplied by this mass."""
    if mass == 1 or not has_part_per_unit_mass(formula):
        return formula
    ends = _ends_of_parts_per_unit_mass(formula)
    program: Program = []
    for place, item in enumerate(formula.program):
        program.append(item)
        if place in ends:
            program += [np.float64(mass), Instruction(np.multiply, "*", 2)]
    return formula.part(program)


def _powers(summand: Summand) -> tuple[float, float]:
    return summand.mass, summand.time


def _ends_of_parts_per_unit_mass(formula: Formula) -> set[int]:
    """Return the places in the program at which the largest parts per unit mass end."""
    values = formula.values_with_units()
    ends = set()
    # Each entry is the end of a part, and the powers of the factors that multiply it.
    pending = [(len(values) - 1, np.zeros(2))]
    while pending:
        end, outer = pending.pop()
        kinds = {tuple(outer + _powers(summand)) for summand in values[end].summands}
        if kinds == {PER_UNIT_MASS}:
            ends.add(end)
        elif PER_UNIT_MASS in kinds:
            pending += [(place, outer + powers) for place, powers in _mixed_operands(formula, values, end)]
    return ends


def _mixed_operands(formula: Formula, values: list[Constant], end: int) -> list[tuple[int, tuple[float, float]]]:
    """Return the operands that hold a part's summands, each with the powers of the factor beside it."""
    program: Program = formula.program
    operation = program[end]
    operands = [end - 1]
    while len(operands) < operation.arguments:
        operands.insert(0, start_of(program, operands[0] + 1) - 1)
    if operation.name in LIKE_A_SUM:
        summed = operands[1:] if operation.name == "where" else operands
        return [(place, (0, 0)) for place in summed]
    orders = {"*": [operands, operands[::-1]], "/": [operands]}.get(operation.name, [])
    for own, other in orders:
        powers = {_powers(summand) for summand in values[other].summands}
        # A factor such as 1 + t only looks like a sum of different dimensions.
        if len(powers) == 1 and not is_of_time_alone(program[start_of(program, own + 1) : own + 1]):
            mass, time = powers.pop()
            return [(own, (mass, time) if operation.name == "*" else (-mass, -time))]
    raise formula.error(_UNCLEAR)
