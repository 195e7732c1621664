"""Small cases with no grid, and the error of a state on the grid that it got."""

from unittest import mock

import numpy as np

from parnlse.solvers.grids import framing
from support import on_points


def error_of(state, exact, phase=False, wider=1.5):
    """On a wider and finer grid, so that what lies outside the box and between the points counts too."""
    grid = state.grid
    sizes = zip(grid.half_width, grid.points, strict=True)
    axes = [np.linspace(-wider * L, wider * L, round(4 / 3 * wider * n) + 1) for L, n in sizes]
    psi = on_points(state.envelope, grid.half_width, grid.boundary, axes)
    places = np.ix_(*(centre + y for centre, y in zip(grid.centre, axes, strict=True)))
    if carrier := state.carrier:
        (mass,) = carrier.particle_mass
        flows = zip(np.ix_(*axes), carrier.velocity, carrier.expansion_rate, strict=True)
        psi = psi * np.exp(1j * mass * sum(v * y + rate * y**2 / 2 for y, v, rate in flows))
    wanted = exact(*places)
    psi *= np.exp(1j * np.angle(np.vdot(psi, wanted))) if phase else 1
    return np.linalg.norm(psi - wanted) / np.linalg.norm(wanted)


def frames_on_any_grid():
    """In this context even a small grid goes with the gas, if that saves points."""
    return mock.patch.dict(framing.FEW_POINTS, {1: 0, 2: 0, 3: 0})


def trap(dimension, potential, **terms):
    return {"grid": {"dimension": dimension}, "model": {"potential": potential, **terms}, "ground_state": {}}


def free(dimension, psi, t_end, **terms):
    return {"grid": {"dimension": dimension}, "initial": {"psi": psi}, "dynamics": {"t_end": t_end, **terms}}


def chosen(accuracy, dimension):
    return {"grid": {"dimension": dimension, "accuracy": accuracy}}
