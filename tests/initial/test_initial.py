from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

import parnlse as pn
from parnlse.case.building import describe, make_space
from parnlse.case.validation import validate
from support import dataset, write_case


def start(initial, half_width=(12, 9), points=(96, 75), **model):
    tables = {"grid": {"half_width": half_width, "points": points}, "model": model, "initial": initial}
    case = validate(tables | {"dynamics": {"t_end": 1, "dt": 1}})
    run = describe(case, MPI.COMM_WORLD)
    calculation = run.on(space := make_space(case, run, MPI.COMM_WORLD))
    calculation.begin()
    return space.grid, calculation.position.state.psi


def test_psi_is_taken_as_written_unless_a_mass_is_given():
    grid, psi = start({"psi": "exp(-r^2 / 2)"})
    assert grid.inner(psi, psi) == pytest.approx(np.pi)
    grid, psi = start({"psi": "exp(-r^2 / 2)", "mass": 2})
    assert grid.inner(psi, psi) == pytest.approx(2)
    with pytest.raises(pn.InputError, match="zero on the whole grid"):
        start({"psi": "0 * x"})


def test_thomas_fermi():
    grid, psi = start({"profile": "thomas-fermi", "mass": 2}, potential="r^2 / 2 - 3", contact=500)
    x, y = grid.coordinates
    expected = np.maximum(np.sqrt(1000 / np.pi) - (x**2 + y**2) / 2, 0) / 500
    assert np.abs(np.abs(psi) ** 2 - expected).max() < 1e-4 * expected.max()
    with pytest.raises(pn.InputError, match="contact"):
        start({"profile": "thomas-fermi"})


def test_vortices_wind_by_their_charge_and_keep_the_mass():
    vortices = [{"position": [1.1, 0.1], "charge": 2}, {"position": [-2.1, 0.1], "charge": -1}]
    grid, psi = start({"psi": "exp(-r^2 / 8)", "vortices": vortices})

    def winding(left, right):
        ring = np.concatenate([psi[left:right, 30], psi[right, 30:45], psi[right:left:-1, 45], psi[left, 45:29:-1]])
        return np.angle(ring[1:] / ring[:-1]).sum() / (2 * np.pi)

    assert (winding(48, 60), winding(30, 48)) == pytest.approx((2, -1))
    assert grid.inner(psi, psi) == pytest.approx(4 * np.pi)


def test_noise_has_its_amplitude_and_follows_its_seed():
    first, again, other = (start({"psi": 1, "noise": 0.01, "seed": seed})[1] for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert first.std() == pytest.approx(0.01, rel=0.1)
    assert (first - other).std() == pytest.approx(0.01 * np.sqrt(2), rel=0.1)


def test_shifted_and_boosted_copies():
    copies = [{"shift": [-3.1, 0.3], "velocity": [1, 0]}, {"shift": [3, 0], "phase": "pi / 2"}]
    grid, psi = start({"psi": "exp(-r^2 / 2)", "copies": copies})
    x, y = grid.coordinates
    left = np.exp(-((x + 3.1) ** 2 + (y - 0.3) ** 2) / 2 + 1j * (x + 3.1))
    assert np.abs(psi - left - 1j * np.exp(-((x - 3) ** 2 + y**2) / 2)).max() < 1e-13


@pytest.mark.parametrize(("half_width", "points"), [((12, 9), (96, 75)), ((30, 5), (41, 128)), ((8, 7), (50, 64))])
def test_a_state_file_is_resampled(half_width, points):
    pn.run(
        write_case(), "out", overrides={"dynamics.t_end": 0.01, "grid.points": [50, 45], "grid.half_width": [8, 7.5]}
    )
    grid, psi = start({"file": "out/snapshots/step_000000000000.h5"}, half_width, points)
    x, y = grid.coordinates
    assert np.abs(psi - np.exp(-((x - 0.5) ** 2 + y**2) / 2 + 0.3j * y)).max() < 1e-11


def test_an_array_file():
    values = np.random.default_rng(0).normal(size=(96, 75)).astype(">f4")
    np.save("psi.npy", np.asfortranarray(values))
    assert np.array_equal(start({"file": "psi.npy"})[1], values)
    with pytest.raises(pn.InputError, match="shape"):
        start({"file": "psi.npy"}, points=(75, 96))
    np.save("objects.npy", np.array([{}]))
    Path("text.h5").write_text("not HDF5")
    for name in ("objects.npy", "absent.npy", "absent.h5", "text.h5"):
        with pytest.raises(pn.InputError, match=name):
            start({"file": name})


def test_copies_of_a_ground_state_collide_as_solitons():
    case = """
        grid = { half_width = [60], points = [1024] }
        model = { contact = -1 }
        ground_state = { mass = 2 }
        [dynamics]
        t_end = 8
        dt = 0.01
        start.copies = [{ shift = -15, velocity = 4 }, { shift = 15, velocity = -4 }]
    """
    pn.run(write_case(case), "out")
    x = dataset("out/final_state.h5", "x")
    # Two solitons of unit width pass through each other, and each jumps ahead by ln(1 + 1/v²).
    centre = 17 + np.log(1 + 1 / 16)
    expected = 1 / np.cosh(x - centre) + 1 / np.cosh(x + centre)
    assert np.abs(np.abs(dataset("out/final_state.h5")) - expected).max() < 1e-5


def test_thomas_fermi_is_that_of_the_trap_before_the_release():
    changes = {"initial": {"profile": "thomas-fermi"}, "model": {"potential": "r^2 / 2", "contact": 400}}
    pn.run(write_case(), "out", overrides=changes | {"dynamics.potential": 0, "dynamics.t_end": 0.01})
    radius = (4 * 400 / np.pi) ** 0.25
    assert pn.load("out").diagnostics["rms_x"][0] == pytest.approx(radius / np.sqrt(6), rel=1e-3)
