"""A run with a temperature notices a step that misses a pulse, or that is too long for its damping."""

import re
from math import exp, pi, sqrt

import numpy as np
import pytest

import parnlse as pn
from parnlse.solvers.dynamics.given_step import GivenStep
from support import final_psi, parnlse, summary, write_case

CLOUD = {
    "grid": {"half_width": [8], "points": [64]},
    "model": {"potential": "x**2 / 2"},
    "initial": {"psi": "100 * exp(-x**2 / 2)"},
    "dynamics": {"t_end": 0.03, "dt": 0.01, "damping": 1e-4, "chemical_potential": 0.4, "temperature": 1, "cutoff": 30},
}
# Free waves, of which only the uniform one is filled. The cutoff keeps 805 of them.
BOX = {
    "grid": {"half_width": [200], "points": [1024], "boundary": "periodic"},
    "initial": {"psi": "1"},
    "dynamics": {"t_end": 0.03, "dt": 0.01, "damping": 1e-4, "chemical_potential": -1, "temperature": 1, "cutoff": 20},
}
BETWEEN_STEPS = "(t > 0.016) * (t < 0.018)"
SMOOTH = "exp(-((t - 0.017) / 0.0005)**2)"
# The changes, an observable at t_end, and its value without the weak damping and noise that are always there.
MISSED = {
    "kick": (CLOUD, {"potential": f"x**2 / 2 - 100 * x * {BETWEEN_STEPS}"}, "centre_x", 0.2 * np.sin(0.013)),
    "smooth kick": (CLOUD, {"potential": f"x**2 / 2 - 500 * x * {SMOOTH}"}, "centre_x", sqrt(pi) / 4 * np.sin(0.013)),
    "drive": (
        CLOUD,
        {"potential": "x**2 / 2 - 1000 * x * sin(200 * pi * t)"},
        "centre_x",
        1000 * 200 * pi * np.sin(0.03) / ((200 * pi) ** 2 - 1),
    ),
    "damping": (BOX, {"damping": f"50 * {BETWEEN_STEPS}", "temperature": 1e-9}, "mass", 400 * exp(-0.2)),
    "chemical_potential": (
        BOX,
        {"damping": 0.01, "chemical_potential": f"-5000 * {BETWEEN_STEPS}", "temperature": 1e-9},
        "mass",
        400 * exp(-0.2),
    ),
    "temperature": (BOX, {"temperature": f"2e5 * {BETWEEN_STEPS}"}, "mass", 400 + 805 * 2e-4 * 2e5 * 0.002),
}


def with_dynamics(case, **changes):
    return case | {"dynamics": case["dynamics"] | changes}


def proposed_step(failure):
    assert "tolerance" not in str(failure.value)
    return float(re.search(r"reduce dynamics\.dt to ([\d.e-]+)\. ", str(failure.value))[1])


@pytest.mark.parametrize("name", MISSED)
def test_a_missed_pulse_is_not_resolved_and_the_proposed_step_mends_it(name):
    case, changes, observable, exact = MISSED[name]
    with pytest.raises(pn.NumericsError, match=r"not resolved.* a pulse or a jump") as failure:
        pn.run(with_dynamics(case, **changes), "out")
    found = pn.run(with_dynamics(case, **changes, dt=proposed_step(failure)), "again")
    assert found["dynamics"][observable] == pytest.approx(exact, rel=0.02)


def test_a_small_error_warns_and_does_not_hide_a_later_pulse():
    small = "x**2 / 2 - x * (t > 0.002)"
    (warning,) = pn.run(with_dynamics(CLOUD, potential=small), "small")["warnings"]
    # The force is on for 0.008 of the first step, which takes it for 0.005. The cloud has ⟨x²⟩ = 1/2.
    assert f"error of {0.003 * sqrt(0.5):.0e} from such steps" in warning
    assert warning.endswith("reduce dynamics.dt")
    with pytest.raises(pn.NumericsError, match=r"near t = 0\.01,"):
        pn.run(with_dynamics(CLOUD, potential=f"{small} - 100 * x * {BETWEEN_STEPS}"), "both")


def test_a_drive_with_few_steps_in_a_period_warns():
    found = pn.run(with_dynamics(CLOUD, potential="x**2 / 2 - 20 * x * cos(90 * t)", t_end=1), "out")
    assert any(warning.endswith("by t_end: reduce dynamics.dt") for warning in found["warnings"])


def test_a_pulse_in_a_python_function():
    model = pn.Model(pn.Grid(200, [1024], boundary="periodic"))
    keys = {"damping": 1e-4, "chemical_potential": -1, "cutoff": 20}
    with pytest.raises(pn.NumericsError, match="a pulse or a jump"):
        pn.evolve(model, 1.0, 0.03, 0.01, temperature=lambda t: 2e5 * (0.016 < t < 0.018), **keys)
    (warning,) = pn.evolve(model, 1.0, 0.03, 0.01, temperature=lambda t: 1 + 1e9 * (t == 0.0123), **keys).warnings
    assert "in temperature has had the same value" in warning


def test_the_checks_leave_a_healthy_run_its_bits_and_give_no_warning(monkeypatch):
    case = CLOUD | {"model": {"potential": "x**2 / 2", "contact": 0.02}, "initial": {"psi": "3 * exp(-x**2 / 2)"}}
    case |= {
        "grid": {"half_width": [9], "points": [96]},
        "interaction": {"kernel": "yukawa", "screening": 1, "beta": 0.01},
    }
    changes = {"temperature": "where(t < 0.5, 10, 5)", "chemical_potential": "where(t < 1, 2, min(2 * t, 3))"}
    case = with_dynamics(case, **changes, damping=0.05, dt=0.005, t_end=2, potential="x**2 / 2 + x * sin(t) / 2")
    assert pn.run(case, "checked")["warnings"] == []
    monkeypatch.setattr(GivenStep, "_step", lambda self, start, stop, end: self.splitting.step(end))
    pn.run(case, "plain")
    assert np.array_equal(final_psi("checked"), final_psi("plain"))


def thermal_share(model, start, dt, steps, **keys):
    """Return ⟨ψ, (H − μ) ψ⟩ over its exact mean, which is the temperature times the number of waves."""
    values = []

    def note(state):
        values.append(state.observables["mass"] * (state.observables["chemical_potential"] - level))

    level = keys["chemical_potential"]
    state = pn.evolve(model, start, steps * dt, dt, callback=note, every=5 * dt, **keys)
    count = 1 + 2 * int(sqrt(2 * keys["cutoff"]) * model.grid.half_width[0] / pi)
    return np.mean(values[len(values) // 8 :]) / keys["temperature"] / count, state.warnings


@pytest.mark.parametrize(("dt", "damping"), [(0.005, 10), (0.04, 3), (0.01, 3)])
def test_strong_damping_is_not_resolved_and_the_proposed_step_mends_it(dt, damping):
    model = pn.Model(pn.Grid(10, [96]), potential=lambda x: x**2 / 2)
    keys = {"damping": damping, "chemical_potential": -1, "temperature": 5, "cutoff": 20}
    with pytest.raises(pn.NumericsError, match=r"not resolved.* spoils the temperature") as failure:
        thermal_share(model, 1e-3, dt, 2000, **keys)
    stated = int(re.search(r"error is (\d+)%", str(failure.value))[1]) / 100
    assert thermal_share(model, 1e-3, dt, 2000, ignore=["energy"], **keys)[0] == pytest.approx(1 - stated, abs=0.03)
    assert thermal_share(model, 1e-3, proposed_step(failure), 4000, **keys) == (pytest.approx(1, abs=0.02), [])


def test_a_small_error_of_the_temperature_warns():
    model = pn.Model(pn.Grid(10, [96]), potential=lambda x: x**2 / 2)
    keys = {"damping": 3, "chemical_potential": -1, "temperature": 5, "cutoff": 20}
    share, (warning,) = thermal_share(model, 1e-3, 0.005, 4000, **keys)
    assert share == pytest.approx(1 - int(re.search(r"error of (\d+)%", warning)[1]) / 100, abs=0.01)


def test_strong_damping_must_not_spoil_the_density_of_a_condensate():
    model = pn.Model(pn.Grid(10, [96], boundary="periodic"), contact=0.05)
    keys = {"damping": 3, "chemical_potential": 15, "temperature": 0.01, "cutoff": 20}
    density = 15 / 0.05
    with pytest.raises(pn.NumericsError, match=r"not resolved.* or the density") as failure:
        pn.evolve(model, sqrt(density), 0.7, 0.007, **keys)
    stated = int(re.search(r"error is (\d+)%", str(failure.value))[1]) / 100
    state = pn.evolve(model, sqrt(density), 0.7, 0.007, ignore=["energy"], **keys)
    assert state.observables["mass"] / 20 / density == pytest.approx(1 + stated, abs=0.015)
    state = pn.evolve(model, sqrt(density), 1, proposed_step(failure), **keys)
    assert state.observables["mass"] == pytest.approx(20 * density, rel=0.005)


def test_a_short_time_of_strong_damping_counts():
    with pytest.raises(pn.NumericsError, match="spoils the temperature"):
        pn.run(with_dynamics(CLOUD, damping="0.01 + 10 * exp(-((t - 0.45) / 0.06)**2)", t_end=1), "out")


@pytest.mark.long
@pytest.mark.parametrize("key", ['potential = "r**2 / 2 - 100 * x * (t > 0.016) * (t < 0.018)"', "damping = 10"])
def test_ranks_agree_on_the_verdict(key):
    text = '[grid]\nhalf_width = [6, 6]\npoints = [32, 30]\n[model]\npotential = "r**2 / 2"\n'
    text += '[initial]\npsi = "100 * exp(-r**2 / 2)"\n[dynamics]\nt_end = 0.03\ndt = 0.01\nchemical_potential = 0.4\n'
    text += f"temperature = 1\ncutoff = 12\n{key}\n" + ("" if "damping" in key else "damping = 0.01\n")
    for ranks in (1, 3):
        parnlse(write_case(text), "--out", f"on-{ranks}", ranks=ranks, status=3)
    assert summary("on-1")["reason"] == summary("on-3")["reason"]
