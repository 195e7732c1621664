"""A soliton in potentials that hold it less firmly than its first grid does, against closed forms."""

import numpy as np
import pytest

import parnlse as pn


@pytest.mark.parametrize("frequency", [2e-3, 1e-4])
def test_a_very_weak_trap_keeps_its_dipole_mode(frequency):
    model = pn.Model(pn.AutoGrid(1), potential=lambda x: (frequency * x) ** 2 / 2, contact=-1)
    found = pn.excitations(model, pn.ground_state(model, mass=2), 1)
    assert found.frequencies == pytest.approx([frequency], rel=1e-4)
    assert found.warnings == []


@pytest.mark.parametrize("height", [1e-4, 1e-5])
def test_the_top_of_a_very_low_hill_is_a_saddle(height):
    """The hill gives the soliton sech x the curvature −(16/15) height, and its mass is 2."""
    model = {"potential": f"{height} * sech(x)**2", "contact": -1}
    case = {"grid": {"dimension": 1}, "model": model, "initial": {"psi": "sech(x)"}, "ground_state": {"mass": 2}}
    found = pn.run(case | {"excitations": {"modes": 1}}, "out")
    assert found["ground_state"]["kind"] == "saddle"
    assert found["excitations"]["growth_rates"] == pytest.approx([np.sqrt(8 / 15 * height)], rel=1e-3)
