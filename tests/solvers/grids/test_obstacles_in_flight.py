"""Gratings, beams and mirrors in the way of a falling gas, against plain Strang steps."""

import numpy as np
import pytest

import parnlse as pn
from parnlse.solvers.grids.grid_state import Shape
from parnlse.solvers.grids.prediction import holding


def strang(x, psi, potential, times):
    """Return ψ as a function of any points, after steps between these times."""
    k = 2 * np.pi * np.fft.fftfreq(x.size, x[1] - x[0])
    waves = np.fft.fft(psi)
    for time, dt in zip(times, np.diff(times), strict=False):
        half_drift = np.exp(-0.25j * dt * k**2)
        kick = np.exp(-1j * dt * potential(x, time + dt / 2))
        waves = half_drift * np.fft.fft(kick * np.fft.ifft(half_drift * waves))
    return lambda places: np.array([np.exp(1j * k * (place - x[0])) @ waves for place in places]) / x.size


def falling(y, t):
    return np.exp(-((y + t**2 / 2) ** 2) / (2 + 2j * t) - 1j * (t * y + t**3 / 6)) / np.sqrt(1 + 1j * t)


def error_of(psi, exact):
    return np.linalg.norm(psi - exact) / np.linalg.norm(exact)


def test_a_bragg_pulse_refines_only_its_own_axis_of_a_fall():
    def pulse(x, t):
        return 2 * np.exp(-(((t - 20) / 0.05) ** 2)) * np.cos(4 * x)

    x = np.linspace(-160, 160, 2048, endpoint=False)
    across = strang(x, np.exp(-(x**2) / 2), pulse, np.array([0, *np.linspace(19.6, 20.4, 801), 23]))
    model = {"potential": "y + 2 * exp(-((t - 20) / 0.05)**2) * cos(4 * x)"}
    case = {"grid": {"dimension": 2}, "model": model, "initial": {"psi": "exp(-r**2 / 2)"}, "dynamics": {"t_end": 23}}
    found = pn.run(case, "out")
    final = pn.load("out").final_state
    assert error_of(final.psi, np.outer(across(final.axes[0]), falling(final.axes[1], 23))) < 2e-4
    assert found["grid"]["points"][1] < 100


@pytest.mark.long
def test_a_bounce_on_a_soft_mirror():
    def potential(x, t=0):
        return x + np.exp(np.minimum(-(x + 300) / 3, 200))

    final = pn.evolve(pn.Model(pn.AutoGrid(1), potential=lambda x: potential(x)), lambda x: np.exp(-(x**2) / 2), 27)
    x = np.linspace(-340, 60, 5120, endpoint=False)
    inside = (final.axes[0] > x[0]) & (final.axes[0] < x[-1])
    coarse, fine = (
        strang(x, falling(x, 15), lambda x, t: np.minimum(potential(x), 2000), np.linspace(15, 27, steps + 1))(
            final.axes[0][inside]
        )
        for steps in (6000, 12000)
    )
    assert error_of(final.psi[inside], (4 * fine - coarse) / 3) < 2e-4


@pytest.mark.long
def test_the_faint_order_of_a_chirped_pulse_builds_up_over_many_legs():
    def pulse(y, t):
        return 0.01 * np.exp(-(((t - 20) / 0.05) ** 2)) * np.cos(16 * y - 128 * t)

    y = np.linspace(-350, 350, 8192, endpoint=False)
    in_the_fall = strang(y, np.exp(-(y**2) / 2), pulse, np.array([0, *np.linspace(19.7, 20.3, 1201), 30]))
    model = {"potential": "-10 * x + 0.01 * exp(-((t - 20) / 0.05)**2) * cos(16 * (x - 5 * t**2) - 128 * t)"}
    pn.run(
        {"grid": {"dimension": 1}, "model": model, "initial": {"psi": "exp(-x**2 / 2)"}, "dynamics": {"t_end": 30}},
        "out",
    )
    final = pn.load("out").final_state
    (x,) = final.axes
    assert error_of(final.psi, in_the_fall(x - 4500) * np.exp(1j * (300 * x - 100 * 30**3 / 6))) < 1e-4


@pytest.mark.long
def test_a_mesh_that_a_coming_pulse_has_refined_is_not_trimmed_again():
    def pulse(x, t):
        return 11.8 * np.exp(-(((t - 40) / 0.15) ** 2)) * np.cos(16 * x - 128 * t)

    model = {"potential": "11.8 * exp(-((t - 40) / 0.15)**2) * cos(16 * x - 128 * t)"}
    case = {"grid": {"dimension": 1}, "model": model, "initial": {"psi": "exp(-x**2 / 2)"}, "dynamics": {"t_end": 60}}
    pn.run(case, "out")
    final = pn.load("out").final_state
    x = np.linspace(-1200, 1200, 49152, endpoint=False)
    seen = np.flatnonzero(np.abs(final.axes[0]) < x[-1])[::17]
    places = final.axes[0][seen]
    coarse, fine = (
        strang(x, np.exp(-(x**2) / 2), pulse, np.array([0, *np.linspace(39.2, 40.8, steps + 1), 60]))(places)
        for steps in (800, 1600)
    )
    assert error_of(final.psi[seen], (4 * fine - coarse) / 3) < 1e-4


def test_a_line_of_millions_of_points_can_grow():
    shape = holding(Shape((1.0,), (2**20,)), [False], np.array([[2.0], [2.0]]))
    assert 2**22 < shape.points[0] < 2**23
