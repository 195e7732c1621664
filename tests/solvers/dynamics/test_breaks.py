"""Jumps and pulses in time. A force f(t) on an oscillator moves its middle by ∫ f(s) sin(t − s) ds."""

from random import Random

import numpy as np
import pytest

import parnlse as pn
from generator.motions import packet, trap
from support import parnlse, summary, write_case

FORCED = """
[grid]
half_width = [10]
points = [64]
[parameters]
force = 0
[model]
potential = "x**2 / 2 - force * x"
[initial]
psi = "exp(-x**2 / 2)"
[dynamics]
t_end = 10
"""
PI_PULSE = """
[units]
particle = "Rb87"
length = "1 um"
[parameters]
tau = "20 us"
pulse = "pi / (2 * tau) * (abs(t - 8.74 ms) < tau / 2)"
[grid]
half_width = ["10 um"]
points = [64]
[model]
components = ["a", "b"]
potential = "87 u * (2 * pi * 50 Hz * x)**2 / 2"
[initial]
psi = ["exp(-(x / 1.525 um)**2 / 2)", 0]
mass = 1
[dynamics]
t_end = "20 ms"
rabi = [[0, "pulse"], ["pulse", 0]]
"""


def forced(force):
    return pn.Model(pn.Grid(10, 64), potential=lambda x, t: trap(x) - force(t) * x)


def after_squares(starts, length, end=10):
    """For pulses of the height 1/length."""
    return (2 * np.sin(end - np.add(starts, length / 2)) * np.sin(length / 2)).sum() / length


MISSED = "not resolved.* a pulse or a jump"


def is_warned(warnings):
    return any("does not resolve a pulse or a jump" in text for text in warnings)


@pytest.mark.parametrize(
    ("formula", "centre"),
    [
        ("1e6 * (abs(t - 4.37) < 5e-7)", np.sin(10 - 4.37)),
        ("1e6 * (t > 4.37) * (t < 4.370001)", after_squares(4.37, 1e-6)),
        ("1e6 * (heaviside(t - 4.37) - heaviside(t - 4.370001))", after_squares(4.37, 1e-6)),
        ("1e6 / sqrt(pi) * exp(-((t - 4.37) / 1e-6)**2)", np.sin(10 - 4.37)),
        ("1e5 * max(1 - abs(t - 4.37) / 1e-5, 0)", np.sin(10 - 4.37)),
        ("1e5 / 2 * sech((t - 4.37) / 1e-5)**2", np.sin(10 - 4.37)),
        ("1e5 * (t % 3 < 1e-5)", after_squares([0, 3, 6, 9], 1e-5)),
        ("1e4 * (sin(t) > cos(5e-5))", after_squares(np.pi * np.array([0.5, 2.5]) - 5e-5, 1e-4)),
        ("where(t > 9.99999, 0, 1e5 * (t < 1e-5))", after_squares(0, 1e-5)),
    ],
)
def test_the_narrowest_pulse_of_a_formula_is_found(formula, centre):
    result = pn.run(write_case(FORCED), "out", overrides={"parameters.force": formula})
    assert result["dynamics"]["centre_x"] == pytest.approx(centre, abs=5e-6)
    assert result["dynamics"]["step"] < 300
    assert result["warnings"] == []


def test_a_pulse_that_is_mixed_with_space_is_found():
    """The flash prints the phase exp(−x²) on ψ."""
    flash = {"model.potential": "-1e5 / sqrt(pi) * exp(-x**2 - ((t - 0.437) / 1e-5)**2)", "dynamics.t_end": 1}
    result = pn.run(write_case(FORCED), "out", overrides=flash | {"model.particle_mass": 1e12})
    (x,) = pn.Grid(10, 64).coordinates
    assert pn.load("out").final_state.psi[...] == pytest.approx(np.exp(1j * np.exp(-(x**2)) - x**2 / 2), abs=3e-6)
    assert result["dynamics"]["step"] < 100


@pytest.mark.parametrize("seed", range(5))
def test_a_square_pulse_of_a_function_is_found(seed):
    start, length = Random(seed).uniform(0, 9.9), 3e-3
    final = pn.evolve(forced(lambda t: (start < t < start + length) / length), packet(1), 10)
    assert final.observables["centre_x"] == pytest.approx(after_squares(start, length), abs=5e-6)


def test_a_narrow_flash_beside_steep_walls_is_found():
    def potential(x, y, t):
        return 1e13 * (x > 7) + 100 * np.exp(-((x - 1) ** 2 + y**2) / 0.1) * (0.4 < t < 0.41)

    model = pn.Model(pn.Grid(8, (64, 64)), potential=potential, particle_mass=1e12)
    assert np.angle(pn.evolve(model, packet(0.8), 1).psi[36, 32]) == pytest.approx(-1, abs=1e-5)


def test_given_breaks_catch_what_a_scan_cannot():
    model = forced(lambda t: 1e7 * (4.37 < t < 4.3700001))
    final = pn.evolve(model, packet(1), 10, breaks=[4.37, 4.3700001, 99])
    assert final.observables["centre_x"] == pytest.approx(np.sin(10 - 4.37), abs=5e-6)
    with pytest.raises(pn.NumericsError, match=MISSED):
        pn.evolve(model, packet(1), 10, 0.1, breaks=[4.37, 4.3700001])
    with pytest.raises(pn.InputError, match="breaks"):
        pn.evolve(model, packet(1), 10, breaks=[np.nan])


def test_a_case_lands_on_its_breaks_and_may_be_given_more():
    changes = {"dynamics.breaks": ["1.234 ms"], "dynamics.t_end": "2 ms"}
    pn.run(write_case(PI_PULSE), "out", overrides=changes)
    pn.run("out", overrides={"dynamics.breaks": ["1.234 ms", "3.3 ms"], "dynamics.t_end": "4 ms"})
    times = 1e3 * pn.load("out").diagnostics["time"] * summary("out")["units"]["time"]
    assert np.abs(np.subtract.outer([1.234, 3.3], times)).min(axis=1).max() < 1e-12


@pytest.mark.parametrize("ranks", [0, pytest.param(3, marks=pytest.mark.long)])
def test_a_pi_pulse_in_laboratory_units(ranks):
    parnlse(write_case(PI_PULSE), "--out", "out", ranks=ranks)
    assert summary("out")["dynamics"]["mass_b"] == pytest.approx(1, abs=1e-9)
    assert summary("out")["warnings"] == []


@pytest.mark.parametrize(
    ("force", "dt", "warns"),
    [
        ("2 * (abs(t - 4.37) < 0.005)", 0.1, True),
        ("3 * (t > 4.37)", 0.1, True),
        ("3 * (t > 0)", 0.1, True),
        ("exp(-((t - 4.37) / 0.01)**2)", 0.1, True),
        ("exp(-((t - 4.37) / 0.5)**2)", 0.1, False),
        ("1e-3 * (t > 4.37)", 0.1, False),
        ("min(t / 4.37, 1)", 0.1, False),
        ("sin(3 * t)", 0.1, False),
    ],
)
def test_a_given_step_that_misses_something_sudden_is_told(force, dt, warns):
    result = pn.run(write_case(FORCED), "out", overrides={"parameters.force": force, "dynamics.dt": dt})
    assert is_warned(result["warnings"]) == warns


def test_a_strong_pulse_that_a_given_step_skips_stops_the_run():
    with pytest.raises(pn.NumericsError, match=MISSED):
        pn.run(write_case(PI_PULSE), "out", overrides={"dynamics.dt": "200 us"})
    with pytest.raises(pn.NumericsError, match=MISSED):
        pn.evolve(forced(lambda t: 100 * (4.372 < t < 4.382)), packet(1), 10, 0.1)


def test_a_callback_may_change_what_a_function_gives():
    force = [0.0]

    def switch(state):
        force[0] = float(state.time > 2.9)

    final = pn.evolve(forced(lambda t: force[0]), packet(1), 10, callback=switch, every=1)
    assert final.observables["centre_x"] == pytest.approx(1 - np.cos(7), abs=5e-6)


def test_a_table_with_a_kink_at_each_row_is_followed():
    times = np.linspace(0, 10, 41)
    forces = np.random.default_rng(0).normal(size=41) / 3
    final = pn.evolve(forced(lambda t: np.interp(t, times, forces)), packet(1), 10)
    fine = np.linspace(0, 10, 400_001)
    centre = np.trapezoid(np.interp(fine, times, forces) * np.sin(10 - fine), fine)
    assert final.observables["centre_x"] == pytest.approx(centre, abs=5e-6)


def test_a_function_that_is_random_is_refused():
    random = Random(0)
    with pytest.raises(pn.NumericsError, match="no step meets"):
        pn.evolve(pn.Model(pn.Grid(10, 64), contact=lambda t: random.random()), packet(1), 10)


def test_a_potential_that_a_callback_moves_is_not_searched_for_breaks_at_each_step():
    place = [0.0]
    calls = []

    def potential(x, t):
        calls.append(t)
        return (x - place[0]) ** 2 / 2 + 0.1 * np.sin(t) * x

    def count(callback):
        calls.clear()
        pn.evolve(pn.Model(pn.Grid(10, 64), potential=potential), lambda x: np.exp(-(x**2)), 2, 0.01, callback=callback)
        return len(calls)

    def move(state):
        place[0] = 0.5 * np.sin(3 * state.time)

    at_rest = count(lambda state: None)
    assert count(move) < 2 * at_rest
