"""Leggett's bounds where 1/density has peaks that are finer than the mesh, against closed forms."""

import numpy as np
import pytest

import parnlse as pn


@pytest.mark.parametrize("axis", ["x", "y"])
def test_bounds_of_a_deep_modulation_on_a_coarse_mesh(axis):
    """For ψ = 1 + a cos x, the mean of 1/ψ² is (1 − a²)^(−3/2)."""
    depth = 0.95
    fraction = (1 - depth**2) ** 1.5 / (1 + depth**2 / 2)
    model = pn.Model(pn.Grid(np.pi, [10, 12], boundary="periodic"))

    def psi(x, y):
        along, across = (x, y) if axis == "x" else (y, x)
        return (1 + depth * np.cos(along - 0.3)) * (2 + np.sin(across))

    state = model.state(model.sample(psi, "psi"))
    state.save("state.h5")
    for source in (state, pn.load("state.h5")):
        assert source.superfluid_bounds(axis) == pytest.approx((fraction, fraction), rel=1e-6)
        assert source.superfluid_bounds(axis, span=(1, 1 + 2 * np.pi)) == pytest.approx((fraction, fraction), rel=1e-6)
