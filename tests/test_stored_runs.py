"""Runs that the release 4b2b28d left unfinished still open, resume, and end at the right answer.

That release wrote the folders in fixtures/4b2b28d, each from the case file of the same name, and `legs` from
programs/driven_legs.py. Never regenerate or edit them: they stand for the runs that users have on their disks.
The right answers are closed forms, or come from SciPy's general minimiser and integrator.
"""

import runpy
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy import constants
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

import parnlse as pn
from support import PROGRAMS, ROOT, contents, difference

FIXTURES = ROOT / "tests/fixtures/4b2b28d"
CASES = ["survey", "held-shift", "mirror", "modes", "driven", "atoms", "gravity"]


class Mesh:
    """A periodic grid in plain NumPy. An equation on it is a function `potential(density, t)`: all of H but −Δ/2."""

    def __init__(self, half_widths, points):
        spacings = 2 * np.array(half_widths) / points
        self.cell = spacings.prod()
        self.x = np.meshgrid(*(h * (np.arange(points) - points / 2) for h in spacings), indexing="ij")
        waves = np.meshgrid(*(2 * np.pi * np.fft.fftfreq(points, h) for h in spacings), indexing="ij")
        self.k_squared = sum(k**2 for k in waves)

    def hamiltonian(self, potential, psi, t=0.0):
        return np.fft.ifftn(self.k_squared / 2 * np.fft.fftn(psi)) + potential(abs(psi) ** 2, t) * psi

    def normalised(self, psi, mass=1.0):
        return psi * np.sqrt(mass / self.cell) / np.linalg.norm(psi)

    def minimum(self, potential, guess, project=lambda psi: psi):
        """The energy and ψ of the nearest minimum at mass 1. The potential must be linear in the density."""

        def energy_and_gradient(unknowns):
            psi = self.normalised(project(unknowns.reshape(guess.shape)))
            applied = self.hamiltonian(potential, psi).real
            level = self.cell * np.vdot(psi, applied)
            mean_field = potential(psi**2, 0.0) - potential(0 * psi, 0.0)
            gradient = 2 * np.sqrt(self.cell) / np.linalg.norm(unknowns) * project(applied - level * psi)
            return level - self.cell * np.vdot(psi**2, mean_field) / 2, gradient.ravel()

        found = minimize(energy_and_gradient, guess.ravel(), jac=True, method="L-BFGS-B", tol=1e-16)
        return found.fun, self.normalised(project(found.x.reshape(guess.shape)))

    def evolved(self, potential, psi, times):
        """ψ at each of the times, from ψ at t = 0."""

        def rate(t, values):
            return -1j * self.hamiltonian(potential, values.reshape(psi.shape), t).ravel()

        solution = solve_ivp(rate, (0, times[-1]), psi.ravel() + 0j, "DOP853", times, rtol=1e-10, atol=1e-12)
        return solution.y.T.reshape(-1, *psi.shape)


LINE = Mesh([10], 96)
(X,) = LINE.x


def opened(name):
    """A copy of the fixture in `out`, all of whose state files agree with their checksums."""
    shutil.copytree(FIXTURES / name, "out")
    run = pn.load("out", verify=True)
    assert run.summary["status"] == "interrupted"
    return run


def assert_earlier_output_is_kept(name, before):
    """Each table begins with its stored rows and doubles none, and no earlier result has been written again."""
    for table, counter in (("convergence", "iteration"), ("diagnostics", "time")):
        if (path := FIXTURES / name / f"{table}.csv").exists():
            stored = np.genfromtxt(path, delimiter=",", names=True, ndmin=1)
            now = getattr(pn.load("out"), table)
            for column in stored.dtype.names:
                assert np.array_equal(now[column][: len(stored)], stored[column]), column
            assert (np.diff(now[counter]) > 0).all()
    after = contents("out")
    for path in before:
        if path.startswith(("out/ground_state.h5", "out/snapshots", "out/legs")):
            assert after[path] == before[path], path


@pytest.fixture(params=["by its folder", "by the user's case"])
def resumed(request):
    """A function that takes a copy of a fixture to its end, and returns the finished run."""

    def resume(name):
        opened(name)
        before = contents("out")
        summary = pn.run("out") if request.param == "by its folder" else pn.run(FIXTURES / f"{name}.toml", "out")
        assert (summary["status"], summary["warnings"]) == ("finished", [])
        assert_earlier_output_is_kept(name, before)
        return pn.load("out", verify=True)

    return resume


@pytest.mark.parametrize("name", CASES)
def test_a_stored_run_goes_on_from_where_it_stopped(name):
    """A run that began anew would also end at the right answer. So this one gets time for one step at most."""
    stored = opened(name).checkpoints[-1]
    time, density = stored.time, abs(stored.psi) ** 2
    count = int(max(Path("out/checkpoints").glob("*.h5")).stem.rpartition("_")[2])
    assert pn.run("out", wall_time=1e-9)["status"] == "interrupted"
    newest = max(Path("out/checkpoints").glob("*.h5"), key=lambda path: path.stat().st_mtime_ns)
    assert int(newest.stem.rpartition("_")[2]) in (count, count + 1)
    assert time <= pn.load(newest).time <= 1.1 * time
    assert difference(abs(pn.load(newest).psi) ** 2, density) < 0.05


@pytest.mark.parametrize("name", CASES)
def test_a_stored_run_refuses_a_case_with_other_physics(name):
    opened(name)
    before = contents("out")
    with pytest.raises(pn.InputError, match="potential"):
        pn.run(FIXTURES / f"{name}.toml", "out", overrides={"model.potential": "x**2 / 7"})
    assert contents("out") == before


def test_a_search_that_was_stopped_in_its_survey(resumed):
    """An attractive gas in three wells, with no guess. Never regenerate it.

    It was stopped on a coarse grid, on its way down the third well. Only its checkpoint knows the two lower minima.
    """
    mesh = Mesh([20], 512)
    (x,) = mesh.x
    wells = -3 * np.exp(-((x + 10) ** 2) / 2) - 2.8 * np.exp(-(x**2) / 3) - 2.6 * np.exp(-((x - 10) ** 2) / 4)
    energies = [mesh.minimum(lambda n, t: wells - 2 * n, np.exp(-((x - c) ** 2)))[0] for c in (-10, 0, 10)]
    summary = resumed("survey").summary
    assert [minimum["energy"] for minimum in summary["minima"]] == pytest.approx(energies, abs=1e-9)
    assert summary["ground_state"]["energy"] == pytest.approx(energies[0], abs=1e-9)


def test_a_last_descent_that_holds_a_direction(resumed):
    """A free soliton with no guess, stopped after 4 iterations with its shift held. Never regenerate it.

    For contact = −4, ψ = sech 2x and the energy is −2/3.
    """
    run = resumed("held-shift")
    (x,) = run.ground_state.axes
    assert run.summary["ground_state"]["energy"] == pytest.approx(-2 / 3, abs=1e-8)
    assert difference(abs(run.ground_state.psi), 1 / np.cosh(2 * x)) < 1e-5


def test_a_last_descent_that_keeps_a_mirror_symmetry(resumed):
    """A dark soliton from an odd guess, stopped after 10 iterations. Never regenerate it."""

    def odd_part(psi):
        return (psi - np.roll(psi[::-1], 1)) / 2

    energy, psi = LINE.minimum(lambda n, t: X**2 / 2 + 50 * n, X * np.exp(-(X**2) / 4), odd_part)
    run = resumed("mirror")
    found = np.asarray(run.ground_state.psi)
    assert run.summary["ground_state"]["energy"] == pytest.approx(energy, abs=1e-10)
    assert difference(found, psi) < 1e-6
    assert difference(odd_part(found), found) < 1e-14


def test_an_eigensolve(resumed):
    """Three modes of a trapped gas, stopped after 8 of 15 iterations. Never regenerate it.

    The squares of the frequencies are the eigenvalues of K (K + 2 contact ψ²), where K = H − μ.
    """
    psi = LINE.minimum(lambda n, t: X**2 / 2 + 20 * n, np.exp(-(X**2) / 4))[1]
    matrix = np.array([LINE.hamiltonian(lambda n, t: X**2 / 2 + 20 * psi**2, unit).real for unit in np.eye(X.size)])
    matrix -= LINE.cell * (psi @ matrix @ psi) * np.eye(X.size)
    squares = np.sort(np.linalg.eigvals(matrix @ (matrix + np.diag(40 * psi**2))).real)
    run, anew = resumed("modes"), pn.run(FIXTURES / "modes.toml", "anew")
    assert run.excitations.frequencies == pytest.approx(np.sqrt(squares[1:4]), abs=1e-6)
    assert run.summary["excitations"]["iterations"] - 8 < anew["excitations"]["iterations"]  # the stored work counted


def test_driven_dynamics_whose_step_follows_a_tolerance(resumed):
    """A ground state that a force and a varying contact term shake, stopped at t = 1.04 of 2. Never regenerate it."""

    def potential(density, t):
        return X**2 / 2 - 0.5 * np.sin(2 * t) * X + (5 + np.sin(3 * t)) * density

    run = resumed("driven")
    times = run.diagnostics["time"]
    expected = LINE.evolved(potential, LINE.minimum(potential, np.exp(-(X**2) / 2))[1], times)
    assert times == pytest.approx(np.linspace(0, 2, 21))
    assert [frame.time for frame in run.snapshots] == pytest.approx([0, 0.5, 1, 1.5, 2])
    assert run.diagnostics["skew"] == pytest.approx(LINE.cell * abs(expected) ** 2 @ X**3, abs=1e-6)
    assert difference(np.asarray(run.final_state.psi), expected[-1]) < 1e-6


def test_atoms_in_laboratory_units(resumed):
    """Rubidium whose scattering length is ramped from its ground state, stopped at 0.5 of 1 ms. Never regenerate it."""
    second = constants.hbar / (86.909180531 * constants.atomic_mass * 1e-6**2)  # in the solver's units
    bohr = constants.value("Bohr radius") / 1e-6
    mesh, t_end = Mesh([5.8, 5.5, 5.3], 18), 1e-3 * second
    trap = sum((2 * np.pi * hertz / second * x) ** 2 / 2 for hertz, x in zip((90, 100, 110), mesh.x, strict=True))

    def potential(density, t):
        return trap + 4 * np.pi * (100 - 60 * t / t_end) * bohr * 100 * density

    (expected,) = mesh.evolved(potential, mesh.minimum(potential, np.exp(-trap))[1], [t_end])
    final = resumed("atoms").final_state
    assert final.time == pytest.approx(t_end)
    assert difference(np.asarray(final.psi), expected) < 1e-6


def test_gravity_with_a_mass_in_suns(resumed):
    """A lump of 1.5e8 suns that contracts in a periodic box, stopped at 110 of 200 Myr. Never regenerate it."""
    particle, length = 1e-22 * constants.eV / constants.c**2, 2e3 * constants.parsec
    sun_times_g = 1.3271244e20  # the IAU's nominal value
    mass = 1.5e8 * sun_times_g * particle**2 * length / constants.hbar**2
    t_end = 200e6 * constants.Julian_year * constants.hbar / (particle * length**2)
    mesh = Mesh([3, 3, 3], 16)
    symbol = -4 * np.pi / np.where(mesh.k_squared > 0, mesh.k_squared, np.inf)
    start = mesh.normalised(np.exp(sum(np.cos(np.pi * x / 3) for x in mesh.x) / 2), mass)
    (expected,) = mesh.evolved(lambda n, t: np.fft.ifftn(symbol * np.fft.fftn(n)).real, start, [t_end])
    run = resumed("gravity")
    assert run.final_state.time == pytest.approx(t_end)
    assert run.summary["dynamics"]["mass"] == pytest.approx(mass)
    assert difference(np.asarray(run.final_state.psi), expected) < 1e-6


@pytest.fixture
def script():
    """The names in the user's script, with a copy of its folder in `out`. Never regenerate that.

    The folder has a ground state, two legs that ended at t = 0.5 and 1, and a third that was stopped at 1.25 of 1.5.
    """
    opened("legs")
    return runpy.run_path(str(PROGRAMS / "driven_legs.py"))


@cache
def expected_of_the_script():
    """ψ at t = 0, 0.5, 1, 1.5 and 2."""
    kernel = LINE.cell * np.exp(-((X - X[:, None]) ** 2))

    def potential(density, t):
        return X**2 / 2 - 0.5 * np.sin(2 * t) * X + 2 * density + (3 + 2 * t) * (kernel @ density)

    return LINE.evolved(potential, LINE.minimum(potential, np.exp(-(X**2) / 2))[1], [0, 0.5, 1, 1.5, 2])


def test_a_script_runs_again_from_its_top_and_gains_a_leg(script):
    """The stored folder of `script`. Never regenerate it."""
    before, seen = contents("out"), []
    earlier = ("ground_state.h5", "legs/step_000000000050.h5", "final_state.h5")
    stored = [np.asarray(pn.load(FIXTURES / "legs" / path).psi) for path in earlier]
    for ends in ([0.5, 1, 1.5], [0.5, 1, 1.5, 2]):
        states = script["main"](ends, callback=lambda state: seen.append(state.time))
        assert [state.time for state in states] == pytest.approx([0, *ends])
        assert np.array_equal([state.psi for state in states[:3]], stored)
        assert difference(np.array([state.psi for state in states]), expected_of_the_script()[: len(states)]) < 1e-6
    assert {round(time, 9) for time in seen if time < 1.255} <= {0.5, 1, 1.25}  # no stored step was taken again
    assert pn.load("out", verify=True).diagnostics["time"] == pytest.approx(np.linspace(0, 2, 21))
    assert_earlier_output_is_kept("legs", before)


def test_a_scripts_folder_goes_on_from_its_own_checkpoint(script):
    """The stored folder of `script`, with the last call alone. Never regenerate it."""
    before, driven = contents("out"), script["models"]()[1]
    final = pn.evolve(driven, pn.load("out").checkpoints[-1], 1.5, script["STEP"], out="out")
    assert difference(final.psi, expected_of_the_script()[3]) < 1e-6
    assert_earlier_output_is_kept("legs", before)


@pytest.mark.parametrize(
    ("change", "key"),
    [
        ({"force": 0.6}, "potential"),
        ({"late_force": 0.1}, "potential"),
        ({"ramp": 2.1}, "beta"),
        ({"reach": 1.1}, "kernel"),
    ],
)
def test_a_script_with_other_physics_is_refused(script, change, key):
    """The stored folder of `script`. Never regenerate it."""
    before = contents("out")
    with pytest.raises(pn.InputError, match=key):
        script["main"](**change)
    assert contents("out") == before
