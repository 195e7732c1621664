"""Kernels and densities with exact potentials, shared by the serial and the parallel tests."""

import numpy as np

import exact
import parnlse as pn
from exact import Gaussian

TILT, TIME = (1, -2, 3), 0.7


def turning(dimension):
    """Dipoles that have the tilt at TIME."""
    epsilon = 0.3 if dimension < 3 else None
    kernel = pn.Dipolar([lambda t: t / TIME, lambda t: -2 * np.cos(t - TIME), 3], epsilon)
    return kernel, lambda density, x: exact.dipolar(density, x, TILT, epsilon)


def kernels(dimension):
    """Each kernel of a dimension, with the function for its exact potential."""
    found = [(pn.Laplace(), exact.laplace)] if dimension < 3 else []
    found += [(pn.Coulomb(), exact.coulomb)] if dimension > 1 else []
    epsilon = 0.3 if dimension < 3 else None
    for n in ((0, 0, 1), TILT):
        found.append((pn.Dipolar(n, epsilon), lambda density, x, n=n: exact.dipolar(density, x, n, epsilon)))
    found.append(turning(dimension))
    for value in (1e-3, 0.4, 10):
        found.append((pn.Yukawa(value), lambda density, x, value=value: exact.yukawa(density, x, value)))
        if dimension < 3:
            found.append((pn.Confined(value), lambda density, x, value=value: exact.confined(density, x, value)))
    return found


# Off centre and anisotropic, on odd and prime sizes: half-widths, points and density.
PROBLEMS = {
    1: ((10,), (97,), Gaussian((1.3,), (1.1,))),
    2: ((10, 7), (83, 75), Gaussian((1.3, -0.8), (1.3, 0.9))),
    3: ((8, 7, 6), (53, 55, 58), Gaussian((0.3, -0.5, 0.4), (1.25, 1.05, 0.9))),
}
# Large enough for two levels, with a narrow density in a corner.
TWO_LEVEL_PROBLEMS = {
    2: ((32, 24), (401, 330), Gaussian((27.5, -19.5), (0.7, 0.65))),
    3: ((8, 8, 7), (121, 128, 113), Gaussian((4.6, -4.8, 3.8), (0.55, 0.5, 0.5))),
}


def error(problem, kernel, potential, **options):
    half_width, points, density = problem
    grid = pn.Grid(half_width, points)
    computed = pn.Convolution(grid, kernel, **options)(density(*grid.coordinates), TIME)
    return exact.relative_error(grid, computed, potential(density, grid.coordinates))
