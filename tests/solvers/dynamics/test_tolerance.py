"""A run with a tolerance keeps its word. `--seeds 100:300` tries other generated motions, and more."""

from random import Random

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import parnlse as pn
from exact import second_order_soliton
from generator.motions import KINDS, motion_of, packet, trap
from parnlse.solvers.dynamics.schemes import SCHEMES
from parnlse.solvers.dynamics.splitting import Splitting
from support import assert_same_run, dataset, parnlse, summary, write_case

# The least tolerance for each scheme. Those of low order would need a hundred thousand steps below it.
TIGHTEST = {None: 1e-9, "strang": 3e-6, "yoshida4": 1e-8, "blanes-moan4": 1e-9, "blanes-moan6": 1e-9}


def pytest_generate_tests(metafunc):
    if "seed" in metafunc.fixturenames:
        chosen, kinds = metafunc.config.getoption("--seeds"), len(KINDS)
        usual = [*range(kinds), *(pytest.param(seed, marks=pytest.mark.long) for seed in range(kinds, 3 * kinds))]
        metafunc.parametrize("seed", range(*map(int, chosen.split(":"))) if chosen else usual)


def distance(psi, exact):
    return np.linalg.norm(psi - exact) / np.linalg.norm(exact)


def test_generated_motions(seed):
    motion, random = motion_of(seed), Random(seed)
    model = pn.Model(motion.grid, **motion.terms)
    exact = motion.reference(model)
    for scheme, tightest in TIGHTEST.items():
        if scheme == "blanes-moan6" and motion.terms.keys() & {"absorber", "rabi"}:
            continue
        tolerance = 10 ** random.uniform(np.log10(tightest), -3)
        final = pn.evolve(model, motion.start, motion.end, tolerance=tolerance, scheme=scheme)
        assert distance(final.psi, exact) < 3 * tolerance, (scheme, tolerance)


@pytest.mark.parametrize("tolerance", [1e-7, pytest.param(1e-9, marks=pytest.mark.long)])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_packet_that_meets_a_barrier(scheme, tolerance):
    """The equation is linear, so the exponential of its matrix solves it."""
    grid = pn.Grid(16, 128)
    (x,), k = grid.coordinates, np.fft.fftfreq(128, 0.25 / (2 * np.pi))
    barrier, start = 6 * np.exp(-(x**2)), np.exp(-((x + 8) ** 2) / 2 + 3j * x)
    levels, states = np.linalg.eigh(
        np.fft.ifft(k[:, None] ** 2 / 2 * np.fft.fft(np.eye(128), axis=0), axis=0) + np.diag(barrier)
    )
    final = pn.evolve(pn.Model(grid, potential=barrier), start, 2.6, tolerance=tolerance, scheme=scheme)
    assert distance(final.psi, states @ (np.exp(-2.6j * levels) * (states.conj().T @ start))) < 3 * tolerance
    assert final.warnings == []


RIPPLE = """
[grid]
half_width = ["pi / 2"]
points = [32]
boundary = "periodic"
[interaction]
kernel = "laplace"
beta = "-(1 + t / 100)"
[initial]
psi = "sqrt(1 + 1e-5 * cos(2 * x)) * exp(2j * carrier * x)"
[parameters]
carrier = 0
[dynamics]
t_end = 40
[output.observables]
delta = "density * cos(2 * (x - 2 * carrier * t)) / (1e-5 * pi / 2)"
"""


@pytest.mark.parametrize("carrier", [0, 1])
def test_a_small_ripple_is_controlled_for_itself(carrier):
    """Its linear equation is δ″ = (1 + t/100 − k⁴/4) δ, at rest or on a moving background."""
    linear = solve_ivp(lambda t, y: [y[1], (t / 100 - 3) * y[0]], (0, 40), [1, 0], "DOP853", rtol=1e-10, atol=1e-12)
    result = pn.run(write_case(RIPPLE), "out", overrides={"parameters.carrier": carrier})
    assert result["dynamics"]["delta"] == pytest.approx(linear.y[0, -1], abs=2e-5)
    assert result["warnings"] == []


def test_the_cost_follows_the_tolerance_and_not_the_mesh():
    coarse, fine = (
        pn.evolve(pn.Model(pn.Grid(10, points), potential=trap, contact=10), packet(1.6, 0.5), 2, tolerance=1e-5)
        for points in (128, 2048)
    )
    assert fine.step < 1.3 * coarse.step < 100
    assert distance(fine.psi[::16], coarse.psi) < 6e-5


@pytest.mark.parametrize(
    ("scheme", "turn", "is_unstable"),
    [("strang", 1.2, True), ("blanes-moan4", 1.2, False), ("blanes-moan4", 2.2, True), ("blanes-moan6", 2.2, False)],
)
def test_the_warning_about_a_given_step_knows_each_scheme(scheme, turn, is_unstable):
    """A faint noise on a uniform gas. One wave resonates, below the highest one that has dt k²/2 = turn × π."""
    grid = pn.Grid(np.pi, 64, boundary="periodic")
    resonance, wave = int(turn), round(32 * (int(turn) / turn) ** 0.5)
    dt = resonance * np.pi / np.sqrt(wave**2 / 2 * (wave**2 / 2 + 2))
    final = pn.evolve(pn.Model(grid, contact=1), 1, 60, dt, scheme=scheme, noise=1e-9, seed=1, ignore=["energy"])
    assert (np.ptp(np.abs(final.psi)) > 1e-5) == is_unstable
    assert any("goes unstable" in text for text in final.warnings) == is_unstable


@pytest.mark.parametrize(
    ("keys", "terms", "scheme"),
    [
        ({"tolerance": 1e-6}, {}, "blanes-moan4"),
        ({"tolerance": 1e-10}, {}, "blanes-moan6"),
        ({"tolerance": 1e-10}, {"loss": 0.1}, "blanes-moan4"),
        ({"tolerance": 1e-3, "diagnostics_every": 0.02}, {"absorber": lambda x: (x / 8) ** 8}, "strang"),
    ],
)
def test_the_cheapest_scheme_is_taken(keys, terms, scheme, monkeypatch):
    taken, step = [], Splitting.step
    monkeypatch.setattr(Splitting, "step", lambda self, end=None: (taken.append(self.scheme), step(self, end)))
    pn.evolve(pn.Model(pn.Grid(10, 128), potential=trap, contact=2, **terms), packet(1.2, 0.5), 4, **keys)
    assert taken.count(SCHEMES[scheme]) > 0.7 * len(taken)


GRAVITY = """
[grid]
half_width = 9
points = [60, 60, 60]
[interaction]
kernel = "coulomb"
beta = -10
[initial]
psi = "exp(-(x**2 + 1.3 * y**2 + z**2) / 2)"
[dynamics]
t_end = 0.3
tolerance = 1e-3
"""


@pytest.mark.long
def test_the_potential_is_as_exact_as_the_run_needs():
    def errors(out):
        psi, stored = (dataset(f"{out}/final_state.h5", name) for name in ("psi", "nonlocal_potential"))
        return distance(psi, dataset("exact/final_state.h5", "psi")), distance(stored, convolve(np.abs(psi) ** 2))

    convolve = pn.Convolution(pn.Grid(9, (60, 60, 60)), pn.Coulomb())
    write_case(GRAVITY)
    pn.run("small.toml", "exact", overrides={"dynamics.tolerance": None, "dynamics.dt": 0.05})
    pn.run("small.toml", "loose")
    pn.run("small.toml", "given", overrides={"interaction.tolerance": 1e-14})
    assert max(errors("exact")[1], errors("given")[1]) < 1e-13 < errors("loose")[1] < 1e-3
    assert errors("loose")[0] < 3e-3
    while pn.run("small.toml", "again", wall_time=1e-9)["status"] == "interrupted":
        pass
    assert_same_run("again", "loose")
    parnlse("small.toml", "--out", "ranks", ranks=2)
    assert distance(dataset("ranks/final_state.h5", "psi"), dataset("loose/final_state.h5", "psi")) < 1e-9
    assert summary("ranks")["warnings"] == []


@pytest.mark.parametrize(("points", "saving"), [(512, 1), (180, 1.5)])
def test_the_default_step_is_no_more_exact_than_the_mesh(points, saving):
    """The steps add less to the error of a second-order soliton than its mesh has."""
    model = pn.Model(pn.Grid(16, points), contact=-1)
    (x,) = model.grid.axes
    default, tight = (pn.evolve(model, 2 / np.cosh(x), 1, tolerance=each) for each in (None, 1e-6))
    of_the_mesh = distance(tight.psi, second_order_soliton(x, 1))
    assert distance(default.psi, tight.psi) < max(of_the_mesh, 1e-6)
    assert default.step <= tight.step / saving
