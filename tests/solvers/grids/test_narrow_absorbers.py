"""Absorbers that lie between the points of a first mesh, or have a jump, against plain Strang steps."""

import numpy as np
import pytest

import parnlse as pn


@pytest.mark.parametrize(
    ("formula", "rate"),
    [
        ("0.5 * exp(-(x - 0.5)**2 / 0.0005)", lambda x: 0.5 * np.exp(-((x - 0.5) ** 2) / 0.0005)),
        ("where(abs(x - 0.5) < 0.02, 0.5, 0)", lambda x: 0.5 * (np.abs(x - 0.5) < 0.02)),
        ("where(abs(x) > 2.5, 3, 0)", lambda x: 3.0 * (np.abs(x) > 2.5)),
    ],
    ids=["beam", "slit", "step"],
)
@pytest.mark.long
def test_an_absorber_counts_where_it_is(formula, rate):
    x = np.linspace(-10, 10, 2000, endpoint=False) + 0.005  # the jumps lie half-way between points
    k = 2 * np.pi * np.fft.fftfreq(x.size, 0.01)
    dt = 1 / 12000
    half_drift = np.exp(-0.25j * dt * k**2)
    kick = np.exp(-dt * (0.5j * x**2 + rate(x)))
    waves = np.fft.fft(np.exp(-(x**2) / 2))
    for _ in range(12000):
        waves = half_drift * np.fft.fft(kick * np.fft.ifft(half_drift * waves))
    case = {"grid": {"half_width": [10]}, "model": {"potential": "x**2 / 2"}, "initial": {"psi": "exp(-x**2 / 2)"}}
    found = pn.run(case | {"dynamics": {"t_end": 1, "absorber": formula}}, "out")
    final = pn.load("out").final_state
    exact = np.exp(1j * np.outer(final.axes[0] - x[0], k)) @ waves / x.size
    assert np.linalg.norm(final.psi[:] - exact) < 1e-4 * np.linalg.norm(exact)
    assert found["warnings"] == []


def test_a_negative_absorber_with_a_jump_is_refused():
    case = {"grid": {"half_width": [10]}, "initial": {"psi": "exp(-x**2 / 2)"}}
    with pytest.raises(pn.InputError, match="must not be negative"):
        pn.run(case | {"dynamics": {"t_end": 1, "absorber": "where(x > 1, -0.01, 1)"}}, "out")
