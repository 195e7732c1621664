"""The step that follows a tolerance, the checks on a given one, and three-body loss."""

import numpy as np
import pytest

import parnlse as pn
from parnlse.hamiltonian.drift import AxisDrift
from parnlse.solvers.dynamics import step_error
from parnlse.solvers.dynamics.clock import Clock
from parnlse.solvers.dynamics.splitting import Splitting
from support import assert_same_run, difference, final_psi, parnlse, write_case


def trap(*x):
    return sum(a**2 for a in x) / 2


def gaussian(*x):
    return np.exp(-trap(*x))


def colliding(x):
    return np.exp(2j * x) / np.cosh(x + 9) + np.exp(-2j * x) / np.cosh(x - 9)


# The grid, the terms, the start and t_end.
PROBLEMS = {
    "paper": ((8, (64, 64)), {"potential": trap, "interaction": pn.Coulomb(), "beta": 5}, gaussian, 0.5),
    "focusing": ((8, (64, 64)), {"potential": trap, "interaction": pn.Laplace(), "beta": -5}, gaussian, 2),
    "driven": (
        (12, 96),
        {"potential": lambda x, t: trap(x) * (1 + 0.3 * np.sin(2 * t)) + x * np.sin(1.3 * t) / 2},
        gaussian,
        10,
    ),
    "pulse": ((10, 64), {"potential": lambda x, t: trap(x) + 4 * x * np.exp(-20 * (t - 7) ** 2)}, gaussian, 10),
    "collision": ((32, 384), {"contact": -1}, colliding, 8),
    "self-gravitating": ((32, 320), {"interaction": pn.Yukawa(1), "beta": -3}, colliding, 8),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_error_follows_the_tolerance_at_little_cost(name, monkeypatch):
    box, terms, start, end = PROBLEMS[name]
    model, stages, drift = pn.Model(pn.Grid(*box), **terms), [], AxisDrift.__call__
    exact = pn.evolve(model, start, end, end / (60 * end + 60), scheme="blanes-moan6").psi
    monkeypatch.setattr(AxisDrift, "__call__", lambda *arguments: stages.append(drift(*arguments)))

    def error(**keys):
        return np.linalg.norm(pn.evolve(model, start, end, **keys).psi - exact) / np.linalg.norm(exact)

    for tolerance in (1e-4, 1e-6, 1e-9):
        stages.clear()
        assert error(tolerance=tolerance) < 3 * tolerance
        # A fixed step that costs half as much, probes included, misses the tolerance.
        steps = len(stages) / 6
        # Over a single pulse, the errors of some fixed steps cancel by luck.
        assert steps < 100 or name == "pulse" or error(dt=2 * end / steps) > tolerance


def test_a_sudden_quench_is_crossed():
    """A kicked oscillator, with the closed form for its middle."""
    model = pn.Model(pn.Grid(10, 64), potential=lambda x, t: trap(x) - x * (t > 3.3))
    final = pn.evolve(model, gaussian, 6)
    assert (final.time, final.step < 300) == (6, True)
    assert final.observables["centre_x"] == pytest.approx(1 - np.cos(2.7), abs=3e-6)


@pytest.mark.parametrize(
    ("scheme", "tolerance"), [("strang", 1e-4), ("yoshida4", 1e-6), ("blanes-moan4", 1e-9), ("blanes-moan6", 1e-6)]
)
def test_every_jump_of_a_square_wave_is_found(scheme, tolerance):
    """Each jump of the force adds a swing of the oscillator."""
    model = pn.Model(pn.Grid(10, 64), potential=lambda x, t: trap(x) - 0.3 * x * (t > 0) * (np.sin(2.3 * t) > 0))
    jumps = np.arange(0, 7, np.pi / 2.3)
    centre = 0.3 * ((-1) ** np.arange(jumps.size) * (1 - np.cos(7 - jumps))).sum()
    final = pn.evolve(model, gaussian, 7, scheme=scheme, tolerance=tolerance)
    assert final.observables["centre_x"] == pytest.approx(centre, abs=3 * tolerance)


@pytest.mark.parametrize("term", ["loss", "absorber", "contact"])
def test_a_term_that_is_switched_on_and_off(term):
    def window(t):
        return 0.4 * (1.13 < t < 2.71)

    value = (lambda x, t: window(t)) if term == "absorber" else window
    final = pn.evolve(pn.Model(pn.Grid(2, 4, boundary="periodic"), **{term: value}), 1, 4)
    area = 0.4 * (2.71 - 1.13)
    exact = {"loss": (1 + 4 * area) ** -0.25, "absorber": np.exp(-area), "contact": np.exp(-1j * area)}[term]
    assert final.psi == pytest.approx(exact, rel=3e-6)


def test_a_tolerance_beyond_the_mesh_does_not_stall_the_run():
    model = pn.Model(pn.Grid(7, (24, 24)), potential=trap, rotation=0.3)
    final = pn.evolve(model, lambda x, y: gaussian(x - 1, y), 0.1, tolerance=1e-13)
    assert final.step < 3000
    assert any("may miss dynamics.tolerance" in text for text in final.warnings)


UNSTABLE = """
[grid]
half_width = [16]
points = [256]
[model]
potential = "x**2/2"
contact = 500
[ground_state]
[dynamics]
t_end = 6
dt = 0.02
potential = "x**2/2 - 0.01*x*sin(2*t)"
"""


def test_an_unstable_step_is_named_first_and_a_chosen_one_is_stable():
    write_case(UNSTABLE)
    assert "reduce dynamics.dt" in parnlse("check", "small.toml").stdout
    with pytest.raises(pn.NumericsError, match=r"not resolved.* reduce dynamics\.dt to"):
        pn.run("small.toml", "given")
    assert "reduce dynamics.dt" in pn.load("given").summary["warnings"][0]
    result = pn.run("small.toml", "out", overrides={"dynamics.dt": None, "dynamics.tolerance": 1e-3})
    steps = pn.load("out").diagnostics["dt"][1:]
    assert result["warnings"] == []
    assert result["dynamics"]["energy"] == pytest.approx(result["ground_state"]["energy"], abs=0.01)
    assert steps.max() * (np.pi * 8) ** 2 / 2 < 2 * np.pi
    assert np.count_nonzero(np.diff(steps)) <= 3


@pytest.mark.long
def test_a_chosen_step_lands_on_the_snapshots_and_resumes_exactly():
    write_case()
    changes = {"dynamics.dt": None, "dynamics.tolerance": 1e-8, "output.diagnostics_every": None}
    changes["model.potential"] = "r**2 / 2 + 3 * x * exp(-200 * (t - 0.25)**2)"
    pn.run("small.toml", "straight", overrides=changes)
    assert [frame.time for frame in pn.load("straight").snapshots] == pytest.approx([0, 0.1, 0.2, 0.3, 0.4], abs=1e-15)
    while pn.run("small.toml", "out", overrides=changes, wall_time=1e-9)["status"] == "interrupted":
        pass
    assert_same_run("out", "straight")
    parnlse("out", "--set", "dynamics.t_end=0.55", ranks=3)
    pn.run(
        "small.toml",
        "fixed",
        overrides=changes | {"dynamics.t_end": 0.55, "dynamics.dt": 0.002, "dynamics.tolerance": None},
    )
    assert difference(final_psi("out"), final_psi("fixed")) < 3e-8
    with pytest.raises(pn.InputError, match="not both"):
        pn.run("small.toml", "both", overrides={"dynamics.tolerance": 1e-6})


def test_a_chosen_step_from_python_resumes_and_extends():
    model, times = pn.Model(pn.Grid(8, 48), potential=trap, contact=2), []
    pn.evolve(model, gaussian, 1, out="out", callback=lambda state: times.append(state.time), every=0.25)
    assert times == pytest.approx([0, 0.25, 0.5, 0.75, 1], abs=1e-15)
    for _ in range(2):
        assert difference(pn.evolve(model, gaussian, 2, out="out").psi, pn.evolve(model, gaussian, 2, 0.005).psi) < 3e-6


@pytest.mark.parametrize(("dt", "warns"), [(0.3, True), (0.01, False)])
def test_a_long_step_is_noticed_in_a_driven_run(dt, warns):
    box, terms, start, end = PROBLEMS["driven"]
    warnings = pn.evolve(pn.Model(pn.Grid(*box), **terms), start, end, dt, scheme="strang").warnings
    assert any("reduce dynamics.dt" in text for text in warnings) == warns


@pytest.mark.parametrize("scheme", ["strang", "blanes-moan4"])
def test_a_large_grid_is_probed_without_a_copy(scheme, monkeypatch):
    grid = pn.Grid((8, 6), (96, 80), boundary=["free", "periodic"])
    model = pn.Model(grid, potential=trap, interaction=pn.Coulomb(), beta=5, contact=3)

    def splitting():
        return Splitting(model.hamiltonian, model.state(model.sample(gaussian, "psi"), 0.04, 2), Clock(0.02), scheme)

    plain, probed = splitting(), splitting()
    plain.step()
    exact = pn.evolve(model, gaussian, 0.02, 0.001, scheme="blanes-moan6").psi
    error = np.linalg.norm(plain.state().psi - exact) / np.linalg.norm(exact)
    monkeypatch.setattr(step_error, "LARGE_GRID", 0)
    monkeypatch.setattr(step_error, "STRIDE", 3)
    monkeypatch.delattr(Splitting, "copy")
    assert step_error.probed_step(probed, None) == pytest.approx(error, rel=0.1)
    assert (probed.state().time, probed.state().step) == (0.06, 3)
    assert difference(probed.state().psi, plain.state().psi) < 1e-14


@pytest.mark.parametrize("keys", [{"dt": 0.05, "scheme": "strang"}, {"dt": 0.01}, {}])
def test_a_uniform_gas_with_loss(keys):
    model = pn.Model(pn.Grid(2, (4, 4), boundary="periodic"), components=["a", "b"], contact=1, loss=[0.3, 0])
    final = pn.evolve(model, 1.5**0.5, 2, **keys)
    assert np.abs(final.psi[:, 0, 0]) ** 2 == pytest.approx([1.5 / np.sqrt(1 + 4 * 0.3 * 1.5**2 * 2), 1.5], rel=1e-12)
    assert final.warnings == []


@pytest.mark.parametrize(("scheme", "order"), [("strang", 2), ("yoshida4", 4), ("blanes-moan4", 4)])
def test_loss_keeps_the_order(scheme, order):
    model = pn.Model(
        pn.Grid(8, 48), potential=trap, contact=2, loss=lambda t: 0.4 + t / 3, absorber=lambda x: x**2 / 20
    )
    steps = 50 if scheme == "blanes-moan4" else 100
    a, b, c = (pn.evolve(model, gaussian, 1, 1 / steps / n, scheme=scheme).psi for n in (1, 2, 4))
    assert np.log2(difference(a, b) / difference(b, c)) == pytest.approx(order, abs=0.2)
    with pytest.raises(pn.InputError, match="loses its order with loss"):
        pn.evolve(model.replace(absorber=None), gaussian, 1, 0.1, scheme="blanes-moan6")
