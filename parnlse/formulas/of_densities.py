"""A formula of the densities, with its first and second derivatives by them."""

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from .calculus import Expression, Graph
from .formula import Formula
from .program import Instruction, Program


def density_names(components: Sequence[str]) -> list[str]:
    """Return what a formula calls the total density, and that of each component."""
    return ["density", *(f"density_{name}" for name in components)]


class DensityFunction:
    """The function e(particles × n)/particles, for the formula e.

    Each of the formula's largest parts without a density is a coefficient.

    `value`, `slopes` and `curvatures` take the leaves: the densities under `densities`, and the `coefficients` by name.
    The last gives the matrix row by row.
    """

    def __init__(self, formula: Formula, components: Sequence[str], particles: float = 1.0) -> None:
        self._formula = formula
        self._graph = Graph()
        graph = self._graph
        total, *own = density_names(components)
        self.densities = own or [total]
        self.coefficients: dict[str, Formula] = {}
        variables = {name: graph.multiply(Expression(particles), graph.leaf(name)) for name in self.densities}
        variables[total] = reduce(graph.add, variables.values())

        energy = graph.multiply(Expression(1 / particles), self._expression(variables))
        self.may_jump = graph.has_jumps
        slopes = [graph.derivative(energy, name) for name in self.densities]
        curvatures = [graph.derivative(slope, name) for slope in slopes for name in self.densities]
        self.value = graph.evaluator([energy])
        self.slopes = graph.evaluator(slopes)
        self.curvatures = graph.evaluator(curvatures)
        self.steps_of_slopes = graph.steps(slopes)
        self._first_slope = slopes[0]

    def monomials(self, numbers: Mapping[str, float]) -> dict[float, float] | None:
        """Return the factor of each power of the density in the slope, or None if the slope is no such sum.

        This is for one density, and for coefficients that are these numbers.
        """
        return self._graph.monomials(self._first_slope, self.densities[0], numbers)

    def _expression(self, variables: dict[str, Expression]) -> Expression:
        stack: list[Expression | Program] = []
        for item in self._formula.program:
            if not isinstance(item, Instruction):
                stack.append(variables[item] if isinstance(item, str) and item in variables else [item])
                continue
            arguments = stack[-item.arguments :]
            del stack[-item.arguments :]
            if any(isinstance(each, Expression) for each in arguments):
                stack.append(self._graph.call(item, list(map(self._as_expression, arguments))))
            else:
                stack.append([*(part for argument in arguments for part in argument), item])
        return self._as_expression(stack[0])

    def _as_expression(self, part: Expression | Program) -> Expression:
        if isinstance(part, Expression):
            return part
        coefficient = self._formula.part(part)
        if not coefficient.variables:
            value = coefficient()
            if np.imag(value) != 0:
                raise self._formula.error("is complex, but must be real")
            return Expression(float(np.real(value)))
        name = next((name for name, other in self.coefficients.items() if other.program == part), None)
        name = name or f"coefficient {len(self.coefficients)}"
        self.coefficients[name] = coefficient
        return self._graph.leaf(name)
