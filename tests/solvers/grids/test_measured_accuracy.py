"""The check of a chosen grid: it mends a poor prediction, counts what the motion magnifies, and resumes exactly."""

import os
import signal
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
import tomli_w
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import parnlse as pn
from chosen import error_of, free, trap
from parnlse.hamiltonian.tails import Tail, Tails
from parnlse.runner import Console
from support import assert_same_run, command, distance_between, execute, on_points, parnlse, summary, write_case

# A ripple grows by the modulational instability and comes back. That magnifies the errors of its first peak.
RECURRENCE = {
    "grid": {"half_width": [np.pi / 1.2], "boundary": "periodic"},
    "model": {"contact": -1},
    "initial": {"psi": "1 + 2e-3 * cos(1.2 * x)"},
    "dynamics": {"t_end": 17},
    "output": {"snapshot_every": 1},
}


def plain_motion(psi, half_width, t_end, steps, contact):
    """Strang's splitting, extrapolated from two steps."""
    k = 2 * np.pi * np.fft.fftfreq(psi.size, 2 * half_width / psi.size)

    def with_steps(count):
        dt = t_end / count
        drift = np.exp(-0.25j * dt * k**2)
        modes = np.fft.fft(psi)
        for _ in range(count):
            values = np.fft.ifft(drift * modes)
            modes = drift * np.fft.fft(values * np.exp(-1j * dt * contact * np.abs(values) ** 2))
        return np.fft.ifft(modes)

    return (4 * with_steps(2 * steps) - with_steps(steps)) / 3


def spoiled(kind):
    """The prediction sees a state that is half as wide, in space or in wavenumber."""

    class Shrunk(Tail):
        def __init__(self, tail):
            vars(self).update(vars(tail))

        def beyond(self, place):
            return super().beyond(2 * place)

        def reach(self, share):
            return super().reach(share) / 2

    right = Tails.of

    def wrong(*arguments):
        tails = right(*arguments)
        return replace(tails, **{kind: [tail and Shrunk(tail) for tail in getattr(tails, kind)]})

    return mock.patch.object(Tails, "of", wrong)


@pytest.mark.parametrize("kind", ["in_space", "in_waves"])
def test_a_spoiled_prediction_still_gives_the_state_and_its_modes(kind):
    with spoiled(kind):
        soliton = pn.ground_state(pn.Model(pn.AutoGrid(1), contact=-2))
        model = pn.Model(pn.AutoGrid(2), potential=lambda x, y: (x**2 + 4 * y**2) / 2)
        modes = pn.excitations(model, pn.ground_state(model), 4)
    assert error_of(soliton, lambda x: 0.5**0.5 / np.cosh(x), phase=True) < 3e-4
    assert modes.frequencies == pytest.approx([1, 2, 2, 3], rel=3e-4)
    assert soliton.warnings == modes.warnings == []


@pytest.mark.parametrize(("kind", "force"), [("in_space", 0), ("in_waves", 2)])
def test_a_spoiled_prediction_still_gives_the_motion(kind, force):
    """A packet spreads, and in a uniform field it gains speed."""

    def exact(x, t=2.0):
        spread = 1 + 1j * t
        phase = force * x * t - force**2 * t**3 / 6
        return spread**-0.5 * np.exp(-((x - force * t**2 / 2) ** 2) / 2 / spread + 1j * phase)

    model = pn.Model(pn.AutoGrid(1), potential=(lambda x: -force * x) if force else 0)
    with spoiled(kind):
        state = pn.evolve(model, lambda x: exact(x, 0.0), 2)
    assert error_of(state, exact) < 3e-4
    assert state.warnings == []


def counting_work(stop_at=None, words=""):
    """Notes what a run says between its steps. At that count of such words it gets a batch system's signal."""
    said = []

    def working(console, label):
        said.extend([label] * (words in label))
        if len(said) == stop_at:
            os.kill(os.getpid(), signal.SIGUSR1)

    return said, mock.patch.object(Console, "working", working)


def test_a_second_try_mends_what_an_instability_has_magnified():
    said, noting = counting_work(words="repeating")
    with noting:
        found = pn.run(RECURRENCE, "out")
    assert said
    assert found["warnings"] == []
    assert found["dynamics"]["reliable_until"] == 17
    run = pn.load("out")
    assert [frame.time for frame in run.snapshots] == pytest.approx(range(18))
    assert (np.diff(run.diagnostics["time"]) > 0).all()
    x = np.pi / 1.2 * np.linspace(-1, 1, 64, endpoint=False)
    exact = np.fft.fft(plain_motion(1 + 2e-3 * np.cos(1.2 * x), np.pi / 1.2, 17, 12_000, -1))[:12] / 64
    psi = run.final_state.psi[...]
    error = np.linalg.norm(np.fft.fft(psi)[:12] / psi.size - exact)
    assert error < min(3e-4, 3 * found["grid"]["estimated_error"] + 1e-6)


@pytest.mark.long
def test_a_run_that_is_stopped_in_a_second_try_or_after_it_resumes_exactly():
    case = RECURRENCE | {"output": {"snapshot_every": 1, "checkpoint_every": 3}}
    straight = pn.run(case, "straight")
    _, stopping = counting_work(stop_at=20, words="repeating")
    with stopping:
        assert pn.run(case, "stopped")["status"] == "interrupted"
    assert pn.run(case, "stopped")["grid"] == straight["grid"]
    assert_same_run("stopped", "straight")
    pn.load("straight").checkpoints[-1].path.unlink()
    pn.load("straight").final_state.path.unlink()
    assert pn.run(case, "straight")["grid"] == straight["grid"]
    assert_same_run("stopped", "straight")


KILLED_AT_WORK = """
import os, signal, sys
import parnlse as pn
from parnlse.runner import Console
said = []
def working(console, label):
    said.extend([label] * (sys.argv[2] in label))
    if len(said) == 2:
        os.kill(os.getpid(), signal.SIGKILL)
Console.working = working
pn.run(sys.argv[1], "killed")
"""


@pytest.mark.long
@pytest.mark.parametrize("words", ["checking the grid", "repeating"])
def test_a_run_that_is_killed_in_a_check_or_a_second_try_resumes_exactly(words):
    swing = trap(1, "x**2 / 2", contact=30) | {"dynamics": {"t_end": 4, "contact": 20}}
    case = (RECURRENCE if words == "repeating" else swing) | {"output": {"snapshot_every": 1, "checkpoint_every": 3}}
    path = write_case(tomli_w.dumps(case))
    straight = pn.run(path, "straight")
    execute(command(0, "-c", KILLED_AT_WORK, path, words), status=-signal.SIGKILL)
    assert pn.run(path, "killed")["grid"] == straight["grid"]
    assert_same_run("killed", "straight")


@pytest.mark.parametrize("words", ["choosing the grid", "checking the grid", "checking the modes"])
def test_the_choice_shows_its_work_and_obeys_a_stop(words):
    case = trap(2, "(x**2 + 3 * y**2) / 2", contact=30) | {"excitations": {"modes": 3}}
    straight = pn.run(case, "straight")
    said, stopping = counting_work(stop_at=1, words=words)
    with stopping:
        assert pn.run(case, "stopped")["status"] == "interrupted"
    assert len(said) == 1
    again = pn.run(case, "stopped")
    assert all(again[name] == straight[name] for name in ("grid", "ground_state", "excitations"))


@pytest.mark.long
@pytest.mark.parametrize(
    "case",
    [
        RECURRENCE,
        trap(2, "20 * (r > 2)", contact=5) | {"grid": {"dimension": 2, "accuracy": 1e-3}},
        free(2, "exp(-r**2 / 4)", 0.2, contact=9, potential="3 * t * (x > 1)")
        | {"grid": {"dimension": 2, "accuracy": 3e-3}, "initial": {"psi": "exp(-r**2 / 4)", "noise": 0.02}},
    ],
    ids=["second try", "round box", "noise and a rising step"],
)
def test_ranks_agree(case):
    alone = pn.run(case, "alone")
    parnlse(write_case(tomli_w.dumps(case)), "--out", "many", ranks=3)
    many = summary("many")
    assert many["grid"]["points"] == alone["grid"]["points"]
    assert many["grid"]["estimated_error"] == pytest.approx(alone["grid"]["estimated_error"], rel=0.01)
    name = "final_state.h5" if "dynamics" in case else "ground_state.h5"
    assert distance_between(f"many/{name}", f"alone/{name}") < 1e-7


@pytest.mark.long
def test_chaos_goes_on_and_says_until_when_it_is_reliable():
    """An attracting gas in a lattice. Two plain solutions show how long its motion can be followed."""
    case = {
        "grid": {"half_width": [6], "boundary": "periodic", "accuracy": 1e-2},
        "model": {"contact": -1, "potential": "0.8 * cos(pi * x / 2)"},
        "initial": {"psi": "1 + 0.1 * sin(pi * x / 6 + 1)"},
        "dynamics": {"t_end": 150},
    }
    found = pn.run(case, "out")
    (warning,) = found["warnings"]
    assert 10 < found["dynamics"]["reliable_until"] < 150
    assert f"only until t = {found['dynamics']['reliable_until']:g}" in warning
    assert found["grid"]["estimated_error"] > 0.1
    assert found["dynamics"]["time"] == 150


def test_a_component_that_stays_faint_has_the_accuracy():
    """Both feel the same trap, so the fast and weak coupling is that of two levels."""
    rabi = [[0, 0.002], [0.002, 12]]
    model = pn.Model(pn.AutoGrid(1), potential=lambda x: x**2 / 2, components=["a", "b"], rabi=rabi)
    state = pn.evolve(model, [lambda x: np.exp(-(x**2) / 2), 0], 1.9)
    exact = expm(-1.9j * np.array(rabi))[1, 0] * np.exp(-0.95j - state.grid.coordinates[0] ** 2 / 2)
    assert np.linalg.norm(state.psi[1] - exact) < 3e-4 * np.linalg.norm(exact)


def test_what_an_absorber_leaves_has_the_accuracy():
    """A Gaussian in a complex oscillator keeps its shape, and its exponent follows Riccati's equation."""
    box = pn.AutoGrid(1, half_width=14)
    state = pn.evolve(pn.Model(box, absorber=lambda x: 0.1 * x**2), lambda x: np.exp(-(x**2) / 2 + 5j * x), 2)

    def rates(t, exponent):
        a, b, _ = exponent
        return [2j * a**2 - 0.1, 2j * a * b, 1j * a + 0.5j * b**2]

    a, b, c = solve_ivp(rates, (0, 2), [-0.5, 5j, 0], rtol=1e-11, atol=1e-12).y[:, -1]
    assert state.observables["mass"] < 1e-3
    assert error_of(state, lambda x: np.exp(a * x**2 + b * x + c)) < 3e-4


def test_the_faint_and_fast_edge_of_a_chirped_beam_stays_in_the_box():
    x = np.linspace(-150, 150, 2**13, endpoint=False)
    k = 2 * np.pi * np.fft.fftfreq(x.size, x[1] - x[0])
    exact = np.fft.ifft(np.exp(-1.5j * k**2) * np.fft.fft(np.exp(-(x**2) / 2 + 1j * x**3 / 3)))
    state = pn.evolve(pn.Model(pn.AutoGrid(1)), lambda x: np.exp(-(x**2) / 2 + 1j * x**3 / 3), 3, out="out")
    psi = on_points(state.psi, state.grid.half_width, state.grid.boundary, [x])
    assert np.linalg.norm(psi - exact) / np.linalg.norm(exact) < min(
        1e-4, 3 * summary("out")["grid"]["estimated_error"]
    )


def test_a_weak_bragg_pulse_feeds_a_wave_far_beyond_the_start():
    """By first-order perturbation, each wave k feeds k + 40 with the detuning 40 k."""
    found = pn.run(free(1, "exp(-x**2 / 2)", 0.05, potential="0.04 * cos(40 * x - 800 * t)"), "out")["dynamics"]
    k = np.linspace(-8, 8, 4001)
    exact = np.trapezoid(np.exp(-(k**2)) * (0.02 * 0.05 * np.sinc(k / np.pi)) ** 2 * 40, k)
    assert found["momentum_x"] == pytest.approx(exact, rel=0.1)


def test_a_callback_may_scale_the_state_but_not_kick_it():
    def changed_by(factor):
        def change(state):
            if state.time == 1:
                state.psi[...] *= factor(state.grid.coordinates[0])

        model = pn.Model(pn.AutoGrid(1), potential=lambda x: x**2 / 2)
        return pn.evolve(model, lambda x: np.exp(-(x**2) / 2), 2, callback=change, every=1)

    state = changed_by(lambda x: 3j)
    assert error_of(state, lambda x: 3j * np.exp(-(x**2) / 2 - 1j)) < 3e-4
    assert state.warnings == []
    with pytest.raises(pn.InputError, match="only scale or mix"):
        changed_by(lambda x: np.exp(10j * x))


def test_without_the_check_there_is_no_figure():
    found = pn.run(free(1, "exp(-x**2 / 2)", 3), "out", overrides={"grid.verify": False})
    assert "estimated_error" not in found["grid"]
    assert "reliable_until" not in found["dynamics"]
    assert found["dynamics"]["rms_x"] == pytest.approx(5**0.5, rel=1e-4)
    with pytest.raises(pn.InputError, match="verify"):
        pn.run(free(1, 1, 1), "given", overrides={"grid": {"half_width": 5, "points": [16], "verify": False}})
    with pytest.raises(pn.InputError, match="verify"):
        pn.AutoGrid(1, verify="no")


def test_half_of_the_memory_stays_free_outside_a_batch_job(monkeypatch):
    for name in ("SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID"):
        monkeypatch.delenv(name, raising=False)
    case = free(2, "exp(-r**2 / 2)", 21, kinetic="k**2 / 2")  # With a dispersion of its own, its grid stays at rest.
    monkeypatch.setattr("parnlse.numerics.parallel.limits.share_of_memory", lambda comm: 350e6)
    with pytest.raises(pn.NumericsError, match="the memory does not hold"):
        pn.run(case, "out")
    monkeypatch.setenv("SLURM_JOB_ID", "1")
    assert pn.run(case, "out")["dynamics"]["rms_x"] == pytest.approx(221**0.5, rel=1e-4)


def test_the_modes_of_a_deep_double_well_pass_their_check():
    """The lowest is so soft that the companion counts it as a zero mode."""
    case = {"grid": {"dimension": 1}, "model": {"potential": "(x**2 - 3.3**2)**2 / 8"}, "ground_state": {}}
    found = pn.run(case | {"excitations": {"modes": 3}}, "out")
    x = np.linspace(-8, 8, 128, endpoint=False)
    k = 2 * np.pi * np.fft.fftfreq(x.size, x[1] - x[0])
    kinetic = np.fft.ifft(k[:, None] ** 2 / 2 * np.fft.fft(np.eye(x.size), axis=0), axis=0).real
    levels = np.linalg.eigvalsh(kinetic + np.diag((x**2 - 3.3**2) ** 2 / 8))
    assert found["excitations"]["frequencies"] == pytest.approx(levels[1:4] - levels[0], abs=1e-4)
    assert found["grid"]["estimated_error"] < 1e-4
    assert not found["warnings"]


def test_a_tunnelling_mode_that_is_zero_to_rounding_is_not_dropped_in_silence():
    found = pn.run(trap(1, "(x**2 - 16)**2 / 8") | {"excitations": {"modes": 2}}, "out")
    (warning,) = found["warnings"]
    assert "the list lacks 1 of the modes" in warning


def test_the_centre_and_the_size_on_a_ring_do_not_depend_on_the_mesh():
    """The density 1 + 0.6 sin x + 0.2 cos x has ⟨x⟩ = 0.6 and ⟨x²⟩ = π²/3 − 0.4."""
    case = {"grid": {"half_width": [np.pi], "boundary": "periodic"}, "dynamics": {"t_end": 1e-6}}
    found = pn.run(case | {"initial": {"psi": "sqrt(1 + 0.6 * sin(x) + 0.2 * cos(x))"}}, "out")["dynamics"]
    assert [found["centre_x"], found["rms_x"] ** 2] == pytest.approx([0.6, np.pi**2 / 3 - 0.4], rel=1e-4)


@pytest.mark.parametrize("seed", [1e-7, 1e-4])
def test_a_faint_seed_keeps_the_waves_that_can_grow(seed):
    """In a polar gas with q = −20, the spin wave k = 6 grows at the rate 2. Bogoliubov's equations give its mass."""

    def side(x):
        return seed * np.exp(np.cos(x) - 1)

    grid = pn.AutoGrid(1, half_width=np.pi, boundary="periodic")
    model = pn.Model(grid, components=["up", "zero", "down"], potential=[-20, 0, -20], contact=3, spin_exchange=2)
    state = pn.evolve(model, [side, 1, side], t_end=7)
    k = np.fft.fftfreq(64, 1 / 64)
    waves = np.fft.fft(side(np.arange(64) * np.pi / 32)).real / 64
    growth = [expm(-7j * np.array([[energy, 2], [-2, -energy]]))[0].sum() for energy in k**2 / 2 - 18]
    assert state.observables["mass_up"] == pytest.approx(2 * np.pi * np.sum(np.abs(waves * growth) ** 2), rel=1e-2)


def test_a_faint_component_is_no_kink():
    model = pn.Model(pn.AutoGrid(1), components=["a", "b"], potential=lambda x: x**2 / 2)
    starts = [lambda x: np.exp(-(x**2) / 2), lambda x: 1e-6 * np.exp(-((x - 2) ** 2) / 2)]
    state = pn.evolve(model, starts, t_end=2)
    assert not state.warnings
    assert state.observables["centre_x_b"] == pytest.approx(2 * np.cos(2), abs=1e-3)


@pytest.mark.long
def test_a_barrier_magnifies_the_waves_that_a_ground_state_lacks():
    x = np.linspace(-20, 20, 512, endpoint=False)
    k = 2 * np.pi * np.fft.fftfreq(x.size, x[1] - x[0])
    psi = np.exp(-(x**2) / 8)
    for _ in range(4000):
        psi /= np.sqrt(psi @ psi * (x[1] - x[0]))
        force = np.fft.ifft(k**2 / 2 * np.fft.fft(psi)).real + (x**2 / 2 + 30 * psi**2) * psi
        psi -= np.fft.ifft(np.fft.fft(force - psi @ force / (psi @ psi) * psi) / (200 + k**2)).real

    def moved(psi, steps):
        dt = 2 / steps
        drift = np.exp(-0.25j * dt * k**2)
        for time in dt * (np.arange(5 * steps) + 0.5):
            psi = np.fft.ifft(drift * np.fft.fft(psi))
            potential = x**2 / 2 + 8 * np.exp(-((x - 3 * np.sin(time)) ** 2) / 0.18)
            psi = psi * np.exp(-1j * dt * (potential + (5 if time < 2 else 30) * np.abs(psi) ** 2))
            psi = np.fft.ifft(drift * np.fft.fft(psi))
        return np.fft.fft(psi) / x.size

    waves = (4 * moved(psi, 8000) - moved(psi, 4000)) / 3
    barrier = "x**2 / 2 + 8 * exp(-(x - 3 * sin(t))**2 / 0.18)"
    dynamics = {"t_end": 10, "contact": "where(t < 2, 5, 30)", "potential": barrier}
    model = {"potential": "x**2 / 2", "contact": 30}
    found = pn.run({"grid": {"dimension": 1}, "model": model, "ground_state": {}, "dynamics": dynamics}, "out")
    final = pn.load("out").final_state
    exact = np.exp(1j * np.outer(final.axes[0] - x[0], k)) @ waves * (np.abs(final.axes[0]) < 20)
    assert np.linalg.norm(final.psi[:] - exact) < 1e-4 * np.linalg.norm(exact)
    assert found["warnings"] == []


def test_a_breather_magnifies_the_error_in_the_core_of_its_ground_state():
    """Four times the attraction turns a soliton into the breather of Satsuma and Yajima."""
    dynamics = {"t_end": 12.5, "contact": -8}
    found = pn.run(
        {"grid": {"dimension": 1}, "model": {"contact": -2}, "ground_state": {}, "dynamics": dynamics}, "out"
    )
    final = pn.load("out").final_state
    x, t = final.axes[0], final.time
    exact = np.sqrt(2) * np.exp(0.5j * t) * (np.cosh(3 * x) + 3 * np.exp(4j * t) * np.cosh(x))
    exact /= np.cosh(4 * x) + 4 * np.cosh(2 * x) + 3 * np.cos(4 * t)
    assert np.linalg.norm(final.psi[:] - exact) < 1e-4 * np.linalg.norm(exact)
    assert found["warnings"] == []
