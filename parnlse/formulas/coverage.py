"""Check that the tables in a formula reach as far as a run needs them."""

from collections.abc import Sequence

import numpy as np

from ..arrays import AXES, Array
from .formula import Formula

# The check looks at so many times, and at so many points along each axis.
TIMES = 1025
LATTICE = 7


def require_coverage(formula: Formula, coordinates: Sequence[Array] = (), start: float = 0.0, end: float = 0.0) -> None:
    """Refuse a table that is too short at these points, between these times.

    An argument that depends on the state or on an array is not known yet, and is not checked.
    """
    known = {*AXES, "r", "t"}
    lookups = [(name, table, argument) for name, table, argument in formula.lookups() if argument.variables <= known]
    if not lookups:
        return
    points = [x[None] for x in coordinates]
    times = np.linspace(start, end, TIMES if end > start else 1).reshape(-1, *[1] * len(coordinates))
    for name, table, argument in lookups:
        values = np.real(argument.bind(points)(times))
        is_outside = table.is_outside(values)
        if is_outside.any() and formula.has_branches and formula.variables <= known:
            is_outside = is_outside & np.isnan(formula.without_extrapolation().bind(points)(times))
        if is_outside.any():
            needed = np.broadcast_to(values, is_outside.shape)[is_outside]
            first, last = table.arguments[[0, -1]]
            farthest = needed[np.argmax(np.abs(needed - (first + last) / 2))]
            raise formula.error(
                f"needs {name}({farthest:g}), but the table of {name} is too short: it runs from {first:g} to {last:g}"
            )
