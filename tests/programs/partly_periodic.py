"""Checks the potentials of tubes, sheets and strips against their exact values, on the ranks at hand."""

from functools import partial

import numpy as np

import exact
import parnlse as pn
from parnlse.numerics.convolution import methods
from parnlse.numerics.convolution.plan import candidates


def check(half_width, points, periodic, two_levels=False):
    boundary = ["periodic" if name in periodic else "free" for name in "xyz"[: len(points)]]
    grid = pn.Grid(half_width, points, boundary=boundary)
    # Two levels are chosen for large grids only.
    levels = next(candidates(points, grid.spacing, 1e-14, boundary)) if two_levels else None
    methods.choose_levels = lambda *arguments: levels
    periods = tuple(2 * side * (kind == "periodic") for side, kind in zip(half_width, boundary, strict=True))
    centre = tuple(0.9 * side if period else 0.3 for side, period in zip(half_width, periods, strict=True))
    density, x = exact.Repeated(centre, (1.0, 1.1, 0.9)[: len(points)], periods), grid.coordinates
    # The exact values are slow, so a large grid is judged on every few points.
    some = tuple(slice(None, None, 1 + n // 24) for n in points)
    few = [a[some] for a in x]
    cases = {pn.Yukawa(s): exact.yukawa(density, few, s) for s in (0.7, 1e-2)}
    cases[pn.Laplace()] = exact.partly_periodic(density, few, np.ones_like, exact.laplace)
    if len(points) == 3:
        cases[pn.Coulomb()] = cases.pop(pn.Laplace())
        cases |= {pn.Dipolar(n): exact.dipolar(density, few, n) for n in [(1, 2, 3), (1, 0, 0)]}
    else:
        cases[pn.Dipolar((1, 2, 3), 0.4)] = exact.dipolar(density, few, (1, 2, 3), 0.4)
        for kernel, epsilon in [(pn.Coulomb(), 0), (pn.Confined(0.3), 0.3)]:
            weight = partial(lambda epsilon, t: (np.pi * (t + epsilon**2 / 2)) ** -0.5, epsilon)
            cases[kernel] = exact.partly_periodic(density, few, weight, partial(exact.sheet_on_a_line, epsilon=epsilon))
    for kernel, expected in cases.items():
        error = exact.relative_error(grid, pn.Convolution(grid, kernel)(density(*x))[some], expected)
        assert error < 1e-13, (grid, kernel, error)


check((2.5, 7.5, 7), (23, 60, 63), "x")
check((7, 3, 2), (56, 25, 20), "yz")
check((30, 8), (250, 67), "x")
check((7, 1), (57, 10), "y")
check((7, 9), (200, 150), "y", two_levels=True)
check((2, 8, 8), (21, 72, 75), "x", two_levels=True)
check((1, 3, 12), (9, 30, 128), "xy", two_levels=True)
