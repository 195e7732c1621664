"""The error of a step, from its result in two halves. Everything here is collective."""

from collections.abc import Iterable
from math import inf, isfinite, prod, sqrt

import numpy as np

from .. import loops
from ..arrays import Array
from ..grid import Grid
from ..operators import Wave
from ..terms import Equation
from .splitting import Splitting

# Two results that differ by less than this differ by rounding.
ROUNDING = 1e-14
# On a larger grid, a copy of the state is worth avoiding.
LARGE_GRID = 2**22
# The distance between the points of a sample. It is a prime, so that they line up with no axis.
STRIDE = 29


def error_of(splitting: Splitting, whole: Wave, halves: Wave) -> float:
    """Relative, in the 2-norm."""
    grid = splitting.hamiltonian.grid
    parts = zip(grid.split(whole.psi), grid.split(halves.psi), strict=True)
    return _error(grid, ((a[rows], b[rows]) for a, b in parts for rows in grid.layout.slabs), splitting.scheme.order)


def probed_step(splitting: Splitting, end: float | None) -> float:
    """Take a step as `Splitting.step` does, and return its error."""
    hamiltonian, state = splitting.hamiltonian, splitting.state()
    if needs_a_copy(hamiltonian.grid.points, hamiltonian.equation):
        before = splitting.copy()
        splitting.step(end)
        return error_of(splitting, state, splitting.in_halves(before, state.time))
    # The halves come first, and leave only a sample. The schemes are symmetric, so going back restores ψ to rounding.
    start, count = state.time, state.step
    stop = splitting.clock.time(count + 1) if end is None else end
    for time in ((start + stop) / 2, stop):
        splitting.step(time)
    sample = splitting.state().psi.ravel()[::STRIDE].copy()
    for time in ((start + stop) / 2, start):
        splitting.step(time)
    state.step = count
    splitting.step(end)
    return _error(hamiltonian.grid, [(splitting.state().psi.ravel()[::STRIDE], sample)], splitting.scheme.order)


def needs_a_copy(points: Iterable[int], equation: Equation) -> bool:
    """Of the state, for `probed_step`."""
    can_retrace = equation.conserves_energy and not any(term.turns_the_frame for term in equation.terms)
    return prod(points) <= LARGE_GRID or not can_retrace


def _error(grid: Grid, pairs: Iterable[tuple[Array, Array]], order: int) -> float:
    squares = np.zeros(2)
    for whole, halves in pairs:
        squares += [loops.dot(values, values) for values in (x.ravel().view(float) for x in (whole - halves, halves))]
    change, size = map(float, grid.total(squares))
    error = sqrt(change / (size or 1.0))
    return (error / (1 - 2.0**-order) if error > ROUNDING else 0.0) if isfinite(error) else inf
