"""A gas that expands, falls or flies off, in a grid that goes with it. All results are in the laboratory's terms."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import parnlse as pn
from chosen import frames_on_any_grid
from support import ROOT, assert_same_run, dataset, final_psi, parnlse, summary, write_case

KICKS = (3.0, -2.0, 0.0)
PULLS = (0.0, 0.8, 0.3)
WIDTHS = (1.0, 0.7, 1.4)


def packet(axes, t, mass=1.0):
    """A kicked Gaussian under a uniform force."""
    psi = 1
    for x, k, g, width in zip(np.ix_(*axes), KICKS, PULLS, WIDTHS, strict=False):
        spread = 1 + 1j * t / (mass * width**2)
        y = x + g * t**2 / (2 * mass)
        phase = k * y - k**2 * t / (2 * mass) - g * t * x - g**2 * t**3 / (6 * mass)
        psi = psi * np.exp(-((y - k * t / mass) ** 2) / (2 * width**2 * spread) + 1j * phase) / np.sqrt(spread)
    return psi


def start(x, y):
    return np.exp(-(x**2) / 2 - y**2 / (2 * WIDTHS[1] ** 2) + 3j * x - 2j * y)


def thrown(dimension, t_end, **tables):
    names = "xyz"[:dimension]
    exponent = " ".join(f"- {x}**2 / {2 * w**2} + {k}j * {x}" for x, w, k in zip(names, WIDTHS, KICKS, strict=False))
    potential = " + ".join(f"{g} * {x}" for x, g in zip(names, PULLS, strict=False))
    case = {"grid": {"dimension": dimension}, "model": {"potential": potential}}
    return case | {"initial": {"psi": f"exp({exponent})"}, "dynamics": {"t_end": t_end}} | tables


def falling_model(**terms):
    return pn.Model(pn.AutoGrid(2), potential=lambda x, y: PULLS[1] * y, **terms)


def error_at_its_points(state, exact):
    return np.linalg.norm(np.asarray(state.psi) - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize(("dimension", "t_end"), [(1, 300), (2, 40), (3, 12)])
def test_a_thrown_packet_has_its_phase_and_its_observables(dimension, t_end):
    found = pn.run(thrown(dimension, t_end, output={"snapshot_every": t_end / 4}), "out")
    run = pn.load("out", verify=True)
    assert found["warnings"] == []
    assert max(found["grid"]["points"]) < 100 or dimension == 1
    for frame in run.snapshots:
        assert error_at_its_points(frame, packet(frame.axes, frame.time)) < 1e-4
    k, g, width = (np.array(each[:dimension]) for each in (KICKS, PULLS, WIDTHS))
    mass = np.prod(np.sqrt(np.pi) * width)
    centre = k * t_end - g * t_end**2 / 2
    momentum = k - g * t_end
    last = found["dynamics"]
    assert last["mass"] == pytest.approx(mass, rel=1e-6)
    assert last["energy"] == pytest.approx(mass * np.sum(k**2 / 2 + 1 / (4 * width**2)), rel=1e-4)
    assert last["kinetic_energy"] == pytest.approx(mass * np.sum(momentum**2 / 2 + 1 / (4 * width**2)), rel=1e-5)
    for axis, name in enumerate("xyz"[:dimension]):
        assert last[f"centre_{name}"] == pytest.approx(centre[axis], abs=1e-4 * t_end)
        assert last[f"momentum_{name}"] == pytest.approx(mass * momentum[axis], abs=1e-4)
    if dimension > 1:
        turn = centre[0] * momentum[1] - centre[1] * momentum[0]
        assert last["angular_momentum_z"] == pytest.approx(mass * turn, rel=1e-5)


def test_a_flat_gas_with_contact_keeps_its_shape():
    """In 2D the flight from a round trap only scales the state, by √(1 + t²)."""
    model = pn.Model(pn.AutoGrid(2), potential=lambda x, y: (x**2 + y**2) / 2, contact=300)
    state = pn.evolve(model.replace(potential=0), pn.ground_state(model), 30)
    scale = np.hypot(1, 30)
    grid = pn.Grid([side / scale for side in state.grid.half_width], state.grid.points)
    trapped = pn.ground_state(model.on(grid))
    x, y = state.grid.coordinates
    phase = 30 * (x**2 + y**2) / (2 * scale**2) - trapped.observables["chemical_potential"] * np.arctan(30)
    assert error_at_its_points(state, trapped.psi * np.exp(1j * phase) / scale) < 3e-4


def test_components_of_unequal_mass_fall_alike_and_spread_apart():
    model = pn.Model(pn.AutoGrid(1), components=["a", "b"], particle_mass=[1, 2], potential=[lambda x: 2 * x] * 2)
    with frames_on_any_grid():
        state = pn.evolve(model, [lambda x: np.exp(-(x**2) / 2)] * 2, 6)
    (x,) = state.axes
    for psi, mass in zip(state.psi, (1, 2), strict=True):
        spread = 1 + 6j / mass
        exact = np.exp(-((x + 36 / mass) ** 2) / (2 * spread) - 12j * x - 144j / mass) / np.sqrt(spread)
        assert np.linalg.norm(psi - exact) < 1e-4 * np.linalg.norm(exact)


def test_legs_go_on_from_a_state_a_pickle_and_a_file():
    model = falling_model()
    first = pn.evolve(model, start, 15)
    assert first.carrier
    first.save("first.h5")
    for initial in (first, pickle.loads(pickle.dumps(first)), pn.load("first.h5", verify=True)):
        state = pn.evolve(model, initial, 30, t_start=15)
        assert error_at_its_points(state, packet(state.axes, 30)) < 1e-4


def test_a_restart_goes_on_in_flight_or_on_a_grid_that_holds_the_phase():
    with frames_on_any_grid():
        pn.run(thrown(2, 5), "first")
    assert pn.load("first").final_state.carrier
    pn.run(out="far", restart="first/final_state.h5", overrides={"dynamics.t_end": 30})
    given = {"grid.half_width": [50, 70], "grid.points": [300, 540], "grid.accuracy": None, "dynamics.t_end": 5.2}
    pn.run(out="given", restart="first/final_state.h5", overrides=given)
    for folder in ("far", "given"):
        frame = pn.load(folder).final_state
        assert error_at_its_points(frame, packet(frame.axes, frame.time)) < 1e-4
    with pytest.raises(pn.InputError, match="points"):
        pn.run(out="folded", restart="first/final_state.h5", overrides=given | {"grid.points": [96, 96]})


def test_callbacks_and_observables_see_the_laboratory():
    errors = []

    def compare(state):
        errors.append(error_at_its_points(state, packet(state.axes, state.time)))

    def height(state):
        return state.grid.integrate(state.grid.coordinates[1] * np.abs(state.psi) ** 2)

    def overlap(state):
        x, y = state.grid.coordinates
        return abs(state.grid.integrate(state.psi * np.exp(-3j * x + (2 + 0.8 * state.time) * 1j * y)))

    own = {"height": height, "overlap": overlap}
    state = pn.evolve(falling_model(), start, 9, callback=compare, every=3, observables=own)
    assert state.carrier
    assert len(errors) == 4
    assert max(errors) < 1e-4
    assert state.observables["height"] == pytest.approx(-0.7 * np.pi * (18 + 0.4 * 81), rel=1e-5)
    assert state.observables["overlap"] == pytest.approx(2 * np.pi * 0.7, rel=1e-3)


def test_the_analysis_of_a_flight():
    pn.run(thrown(2, 20), "out")
    frame = pn.load("out").final_state
    (kx, ky), density = frame.momentum_distribution()
    exact = 0.49 * np.exp(-((kx[:, None] - 3) ** 2) - 0.49 * (ky + 18) ** 2)
    assert np.abs(density - exact).max() < 1e-4
    assert np.abs(np.subtract(frame.peak(), (60, -200))).max() < max(x[1] - x[0] for x in frame.axes)


def test_a_vortex_falls_with_its_cloud():
    state = pn.evolve(falling_model(), lambda x, y: (x + 1j * y) * np.exp(-(x**2 + y**2) / 2), 20)
    positions, charges = state.vortices()
    assert list(charges) == [1]
    assert positions[0] == pytest.approx([0, -160], abs=state.grid.spacing[1] / 50)


def test_pictures_and_the_export_show_where_the_gas_is():
    pn.run(thrown(2, 20, output={"snapshot_every": 10}), "out")
    low, high = pn.load("out").final_state.plot("density").axes[0].get_ylim()
    assert -400 < low < -250 < -150 < high < 0
    images = [axes.images[0] for axes in pn.load("out").plot("density").axes if axes.images]
    assert [image.norm(image.get_array().max()) for image in images] == pytest.approx([1] * 3)
    parnlse("export", "out")
    frame = pn.load("out").final_state
    assert dataset(max(Path("out/xdmf").glob("*.h5")), "y") == pytest.approx(frame.axes[1])


GAS = thrown(2, 8, interaction={"kernel": "coulomb", "beta": 3}, output={"snapshot_every": 2, "checkpoint_every": 3})


def test_a_flight_resumes_exactly():
    straight = pn.run(GAS, "straight")
    pn.run(GAS, "again")
    run = pn.load("again")
    assert run.checkpoints[-2].carrier
    run.checkpoints[-1].path.unlink()
    run.final_state.path.unlink()
    assert pn.run(GAS, "again")["grid"] == straight["grid"]
    assert_same_run("again", "straight")


@pytest.mark.long
def test_ranks_agree_in_a_flight():
    alone = pn.run(GAS, "alone")
    parnlse(write_case(tomli_w.dumps(GAS)), "--out", "many", ranks=3)
    assert summary("many")["grid"]["points"] == alone["grid"]["points"]
    assert error_at_its_points(pn.load("many").final_state, final_psi("alone")) < 1e-7


def test_a_flash_of_a_python_function_hits_the_falling_gas():
    """It is so short that it only adds its phase, whose gradient gives the energy."""

    def flash(x):
        return 50 * np.exp(-(((x + 364.5) / 30) ** 2))

    def potential(x, t):
        return x + flash(x) * (26.99 < t < 27.01) / 4

    state = pn.evolve(pn.Model(pn.AutoGrid(1), potential=potential), lambda x: np.exp(-(x**2) / 2), 35)
    y = np.linspace(-200, 200, 8001)
    density = np.exp(-(y**2) / 730) / np.sqrt(730)
    kick = -0.005 * np.gradient(flash(y - 364.5), y)
    gain = np.trapezoid(density * kick * (27 * y / 730 - 27 + kick / 2), y)
    assert state.observables["energy"] == pytest.approx(np.sqrt(np.pi) / 4 + gain, abs=1e-3 * gain)
    assert state.warnings == []


def test_a_grating_that_is_far_finer_than_the_gas_is_not_folded():
    output = {"diagnostics_every": 4, "observables": {"grating": "density * cos(4 * x)"}}
    case = {"grid": {"dimension": 2}, "initial": {"psi": "exp(-r**2 / 2) / sqrt(pi)"}, "dynamics": {"t_end": 28}}
    pn.run(case | {"model": {"potential": "y"}, "output": output}, "out")
    table = pn.load("out").diagnostics
    assert table["grating"] == pytest.approx(np.exp(-4 * (1 + table["time"] ** 2)), abs=1e-4)


def test_a_stored_flight_opens_and_goes_on():
    """The folder holds `thrown(2, 12)` in format 4. Never regenerate it."""
    shutil.copytree(ROOT / "tests/fixtures/run-format-4", "out")
    stored = pn.load("out", verify=True).final_state
    assert stored.carrier
    assert error_at_its_points(stored, packet(stored.axes, 12)) < 1e-4
    pn.run("out", overrides={"dynamics.t_end": 20})
    final = pn.load("out").final_state
    assert error_at_its_points(final, packet(final.axes, 20)) < 2e-4


@pytest.mark.long
def test_the_rounding_of_a_large_potential_is_no_jump():
    """In an inverted trap, a Gaussian grows exponentially."""
    model = pn.Model(pn.AutoGrid(1), potential=lambda x: -(x**2) / 2)
    state = pn.evolve(model, lambda x: np.exp(-(x**2) / 2), 6.5)
    assert state.observables["rms_x"] == pytest.approx(np.sqrt(np.cosh(13) / 2), rel=1e-4)
    assert state.grid.points[0] < 1000


def tweezer(x, y):
    return 3 * np.exp(-((x - 2) ** 2 + (y + 50) ** 2) / 0.5)


@pytest.mark.long
def test_a_narrow_beam_in_the_way_is_no_spike():
    """The reference takes Strang steps in the frame that falls, from t = 7, when the cloud has not met the beam."""
    x = np.arange(-192, 192) * 45 / 192
    k = 2 * np.pi * np.fft.fftfreq(x.size, x[1] - x[0])
    line = np.exp(-(x**2) / (8 + 14j)) / np.sqrt(1 + 7j / 4)
    half_drift = np.exp(-0.005j * np.add.outer(k**2, k**2))
    waves = np.fft.fft2(np.outer(line, line))
    for t in 7.01 + 0.02 * np.arange(300):
        kick = np.exp(-0.02j * tweezer(x[:, None], x - t**2 / 2))
        waves = half_drift * np.fft.fft2(kick * np.fft.ifft2(half_drift * waves))
    model = pn.Model(pn.AutoGrid(2), potential=lambda x, y: y + tweezer(x, y))
    state = pn.evolve(model, lambda x, y: np.exp(-(x**2 + y**2) / 8), 13)
    across, down = (np.exp(1j * np.outer(axis + 45, k)) / x.size for axis in (state.axes[0], state.axes[1] + 84.5))
    assert error_at_its_points(state, across @ waves @ down.T * np.exp(-1j * (13 * state.axes[1] + 13**3 / 6))) < 1e-4
    assert state.warnings == []


def test_a_run_that_must_give_up_its_accuracy_tells_its_last_error():
    model = pn.Model(pn.AutoGrid(2), potential=lambda x, y: y + 0.5 * ((x - 2) ** 2 + (y + 50) ** 2 < 0.3))
    state = pn.evolve(model, lambda x, y: np.exp(-(x**2 + y**2) / 8), 11.5, out="out")
    assert state.warnings[-1].endswith(f"has grown to about {summary('out')['grid']['estimated_error']:.0e}")


@pytest.mark.long
def test_a_lens_pulse_that_has_acted_is_not_said_to_be_missed():
    model = pn.Model(pn.AutoGrid(1), potential=lambda x, t: (10 <= t < 10.2) * x**2 / 2, contact=20)
    assert pn.evolve(model, lambda x: np.exp(-(x**2) / 2) / np.pi**0.25, 30).warnings == []


def test_a_restart_from_a_chosen_grid_takes_points():
    pn.run(thrown(1, 0.5), "first")
    overrides = {"dynamics.t_end": 1, "grid.half_width": [16], "grid.points": [128]}
    pn.run(None, "second", overrides=overrides, restart="first/final_state.h5")
    final = pn.load("second").final_state
    assert error_at_its_points(final, packet(final.axes, 1)) < 1e-4
