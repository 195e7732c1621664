"""A guess and the modes begin on coarse grids. That may change the work, and never the answer."""

import numpy as np
import pytest

import parnlse as pn
from generator.motions import trap
from support import summary

GRID = (9, (144, 128))


def wells(x, y):
    return (x**2 - 4) ** 2 / 8 + y**2 / 2


@pytest.mark.parametrize(
    ("terms", "guess", "is_quicker"),
    [
        ({"potential": trap, "contact": 150}, lambda x, y: np.exp(-((x - 1) ** 2 + y**2) / 4), True),
        # An even guess leads to a saddle, and one on the left to the well that is not the lowest.
        ({"potential": wells, "contact": -1}, lambda x, y: np.exp(-(x**2 + y**2) / 4), True),
        (
            {"potential": lambda x, y: wells(x, y) - 0.02 * x, "contact": -2},
            lambda x, y: np.exp(-((x + 2) ** 2 + y**2)),
            True,
        ),
        ({"potential": trap, "contact": 20}, lambda x, y: x * np.exp(-trap(x, y)), False),
        # Every other point misses this lattice.
        ({"potential": lambda x, y: trap(x, y) + 300 * np.sin(4 * np.pi * x) ** 2}, lambda x, y: 1 + 0 * x, False),
    ],
)
def test_a_guess_leads_to_the_same_state(terms, guess, is_quicker, monkeypatch):
    model = pn.Model(pn.Grid(*GRID), **terms)
    quick = pn.ground_state(model, guess)
    monkeypatch.setattr("parnlse.solvers.grids.given.coarse_start", lambda hamiltonian, psi, settings: psi)
    plain = pn.ground_state(model, guess)
    assert quick.psi == pytest.approx(plain.psi, abs=1e-8)
    assert quick.iterations < 0.8 * plain.iterations or not is_quicker


@pytest.mark.parametrize("depth", [0, 60])
def test_the_modes_are_the_same(depth, monkeypatch):
    """The narrow well lies between the points of a coarse mesh. The state is not in it, but the third mode is."""

    def potential(x, y):
        return trap(x, y) - depth * np.exp(-((x - 5.125) ** 2 + (y - 0.14) ** 2) / 0.02)

    def solve(out):
        return pn.excitations(model, state, 5, out=out), summary(out)["excitations"]["iterations"]

    model = pn.Model(pn.Grid(*GRID), potential=potential, contact=10)
    state = pn.ground_state(model)
    quick, few = solve("quick")
    monkeypatch.setattr("parnlse.solvers.excitations.stage.coarse_modes", lambda hessian, count: None)
    plain, many = solve("plain")
    assert quick.frequencies == pytest.approx(plain.frequencies, abs=1e-8)
    assert abs(quick.u[2, 113, 65]) > 1 if depth else few < 0.8 * many
