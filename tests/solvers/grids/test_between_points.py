"""Nothing on a chosen grid depends on where its points lie, and a given grid refuses what it would fold."""

import re
from math import erf, pi

import numpy as np
import pytest
import tomli_w
from scipy.optimize import brentq
from scipy.special import j0, j1, k0, k1

import parnlse as pn
from chosen import chosen, error_of, free, trap
from parnlse.operators.sampling import SampledField, Sampling
from support import distance_between, parnlse, summary, write_case


def test_the_peak_of_a_moving_soliton_is_constant():
    pn.run(free(1, "sech(x) * exp(0.7j * x)", 6, contact=-1), "out")
    assert pn.load("out").diagnostics["peak_density"] == pytest.approx(1, abs=3e-4)


def test_each_component_has_its_own_peak_between_walls_and_points():
    case = {"grid": {"half_width": [1, 2], "boundary": ["walls", "periodic"]}, "model": {"components": ["a", "b"]}}
    case["initial"] = {"psi": ["sin(pi * (x + 1) * 3 / 2) * (2 + cos(pi * y - 0.77))", "cos(pi * x / 2) / 2"]}
    pn.run(case | {"dynamics": {"t_end": 1e-9}}, "out")
    rows = pn.load("out").diagnostics
    assert [rows[f"peak_density{name}"][0] for name in ("", "_a", "_b")] == pytest.approx([9.25, 9, 0.25], rel=1e-5)


@pytest.mark.parametrize("dimension", [1, 2])
def test_observables_with_edges_and_powers(dimension):
    observables = {
        "beyond": "density * (x > 0.4321)",
        "squares": "density**2",
        "inside": "where(r < 1, 1, 0) * density",
    }
    found = pn.run(trap(dimension, "r**2 / 2") | {"output": {"observables": observables}}, "out")["ground_state"]
    assert found["beyond"] == pytest.approx((1 - erf(0.4321)) / 2, abs=1e-4)
    assert found["squares"] == pytest.approx((2 * pi) ** (-dimension / 2), rel=1e-4)
    assert found["inside"] == pytest.approx([erf(1), 1 - np.exp(-1)][dimension - 1], abs=1e-4)


@pytest.mark.parametrize("start", [{"noise": 0.05}, {"vortices": [{"position": [0.8, 0.2]}]}], ids=min)
def test_noise_and_cores_do_not_depend_on_the_mesh(start):
    case = trap(2, "r**2 / 2", contact=20) | {"dynamics": {"t_end": 0.05, "start": start}}
    points = [pn.run(case | chosen(accuracy, 2), str(accuracy))["grid"]["points"] for accuracy in (1e-3, 1e-5)]
    assert points[1][0] > 1.3 * points[0][0]
    assert distance_between("0.001/final_state.h5", "1e-05/final_state.h5") < 3e-3
    assert distance_between("0.001/final_state.h5", "0.001/ground_state.h5", phases=True) > 0.02


def test_noise_has_its_size_and_seeds_the_domains_of_a_quench():
    """The mixture is uniform at first, so only the waves that could grow ask for a mesh."""
    case = {
        "grid": {"half_width": [60], "boundary": "periodic", "accuracy": 1e-2},
        "model": {"components": ["a", "b"], "contact": [[1, 0.9], [0.9, 1]]},
        "ground_state": {"mass": [120, 120]},
        "dynamics": {"t_end": 25, "contact": [[1, 1.4], [1.4, 1]], "start": {"noise": 1e-3}},
        "output": {"snapshot_every": 25},
    }
    pn.run(case, "out")
    first, last = (frame.psi[...] for frame in pn.load("out").snapshots)
    assert np.std(first) == pytest.approx(1e-3, rel=0.2)
    a, b = np.abs(last) ** 2
    assert np.mean((a - b) ** 2 / (a + b)) / 2 > 0.1  # it begins at 1e-6


@pytest.mark.parametrize("height", [5, 1e4])
def test_a_square_well_converges(height):
    k = brentq(lambda k: k * np.tan(k) - np.sqrt(2 * height - k**2), 0.1, 1.5707)
    decay = np.sqrt(2 * height - k**2)

    def exact(x):
        outside = np.cos(k) * np.exp(decay * np.minimum(1 - abs(x), 0))
        return np.where(abs(x) < 1, np.cos(k * x), outside) / np.sqrt(1 + 1 / decay)

    state = pn.ground_state(pn.Model(pn.AutoGrid(1), potential=lambda x: height * (abs(x) > 1)), out="out")
    error = error_of(state, exact, phase=True)
    assert error < 3 * min(summary("out")["grid"]["estimated_error"], 1e-4)
    assert state.warnings == []


@pytest.mark.parametrize(
    ("inside", "exact", "error"),
    [
        (lambda x: abs(x - 0.1) < 1.2345, 2 * np.sin(1.2345) * np.cos(0.1), 1e-8),
        (lambda x, y: (abs(x) < 1.2345) * (abs(y) < 0.77), 4 * 0.77 * np.sin(1.2345), 1e-6),
        (lambda x, y: np.hypot(x, y) < 1.2345, 2 * pi * 1.2345 * j1(1.2345), 1e-4),
        (lambda x, y, z: (abs(x) < 1.2345) * (abs(y) < 0.77) * (abs(z) < 1), 8 * 0.77 * np.sin(1.2345), 1e-4),
    ],
    ids=["line", "rectangle", "disc", "block"],
)
def test_means_place_an_edge_far_more_exactly_than_the_mesh(inside, exact, error):
    """They have the region's long wave cos(x), on a mesh whose spacing is 0.25."""
    grid = pn.Grid([3] * inside.__code__.co_argcount, 24)
    means = SampledField(grid, "a region", lambda *x: 1.0 * inside(*x), Sampling(takes_means=True)).whole(0.0)
    assert grid.integrate(means * np.cos(grid.coordinates[0])) == pytest.approx(exact, abs=error)


def test_means_keep_a_smooth_input_and_drop_a_lattice_that_the_mesh_would_fold():
    grid = pn.Grid([3e4], 64)
    field = SampledField(grid, "a lattice", lambda x: np.cos(x / 9e3) + np.cos(9 * x), Sampling(takes_means=True))
    assert field.whole(0.0) == pytest.approx(np.cos(grid.coordinates[0] / 9e3), abs=0.02)


def test_a_well_far_narrower_than_the_mesh_has_the_error_that_it_states():
    """It acts as a delta function, at which the error falls only in proportion to the mesh."""
    side, depth = 0.002, 25
    k = brentq(lambda k: k * np.tan(k * side) - np.sqrt(2 * depth - k**2), 1, np.sqrt(2 * depth - 1e-9))
    decay = np.sqrt(2 * depth - k**2)
    case = trap(1, f"-{depth} * (abs(x) < {side})") | {"grid": {"half_width": [100], "accuracy": 1e-3}}
    stated = pn.run(case, "out")["grid"]["estimated_error"]
    state = pn.load("out").ground_state
    psi = state.psi[...].real
    exact = np.exp(-decay * np.maximum(np.abs(state.axes[0]), side))
    error = np.linalg.norm(psi / np.linalg.norm(psi) - exact / np.linalg.norm(exact))
    assert error < min(1.5e-3, 2 * stated)


@pytest.mark.long
def test_a_round_box_has_the_accuracy():
    """The state is J₀ inside and K₀ outside, with the same slope at the edge."""

    def mismatch(k):
        decay = np.sqrt(40 - k**2)
        return k * j1(k) / j0(k) - decay * k1(decay) / k0(decay)

    k = brentq(mismatch, 0.1, 2.4)
    decay = np.sqrt(40 - k**2)

    def exact(x, y):
        r = np.hypot(x, y)
        mass = pi * (j1(k) ** 2 + (j0(k) * k1(decay) / k0(decay)) ** 2)
        return np.where(r < 1, j0(k * r), j0(k) * k0(decay * np.maximum(r, 1)) / k0(decay)) / np.sqrt(mass)

    state = pn.ground_state(pn.Model(pn.AutoGrid(2, accuracy=2e-5), potential=lambda x, y: 20 * (x**2 + y**2 > 1)))
    assert error_of(state, exact, phase=True) < 6e-5
    assert state.warnings == []


def test_a_narrow_well_far_from_both_axes_is_found():
    """It is an oscillator of frequency 100 that is cut off far above its ground state."""
    well = "min(r**2 / 2, 5000 * ((x - 9.1)**2 + (y + 7.3)**2) - 3000)"
    found = pn.run(trap(2, well) | chosen(1e-2, 2), "out")["ground_state"]
    assert found["energy"] == pytest.approx(100 - 3000, abs=0.5)
    assert [found["centre_x"], found["centre_y"]] == pytest.approx([9.1, -7.3], abs=1e-2)


@pytest.mark.long
def test_a_point_charge_has_the_error_that_it_states():
    found = pn.run(trap(3, "-1 / max(r, 1e-6)"), "out", overrides={"grid.max_points": 3e5})
    stated = found["grid"]["estimated_error"]
    state = pn.load("out").ground_state
    spacing = np.array([x[1] - x[0] for x in state.axes])
    waves = np.ix_(*(2 * pi * np.fft.fftfreq(x.size, h) for x, h in zip(state.axes, spacing, strict=True)))
    hydrogen = 8 * np.sqrt(pi) / (1 + sum(k**2 for k in waves)) ** 2
    spectrum = np.fft.fftn(np.fft.ifftshift(state.psi[...]))
    error = np.sqrt(2 - 2 * abs(np.vdot(hydrogen, spectrum)) / spectrum.size)  # with the waves that the mesh lacks
    assert error < 0.005
    assert error / 3 < stated < 3 * error
    assert found["ground_state"]["energy"] == pytest.approx(-0.5, rel=3 * error)
    assert "max_points" in found["warnings"][0]


@pytest.mark.parametrize(
    "start",
    [
        lambda x: np.exp(-(x**2) / 2 + 25j * x**2),
        lambda x: np.exp(-4j * x**2) / np.cosh(x),
        lambda x: np.exp(-(x**2) / 2) * (1 + 0.002 * np.exp(200j * x)),
        lambda x: np.exp(-(x**2) / 200) * np.tanh(x / 0.01),
    ],
    ids=["lens", "chirped pulse", "sideband", "notch"],
)
def test_a_smooth_start_with_short_waves_is_not_taken_for_a_jump(start):
    """A free flight is exact in Fourier space. It is compared there, at the wavenumbers of the run's own box."""
    state = pn.evolve(pn.Model(pn.AutoGrid(1)), start, 0.04)
    (side,), (points,) = state.grid.half_width, state.grid.points
    x = side * np.linspace(-1, 1, 4 * points, endpoint=False)
    k = 2 * pi * np.fft.fftfreq(x.size, x[1] - x[0])
    exact = np.exp(-0.02j * k**2) * np.fft.fft(start(x), norm="forward")
    found = np.insert(np.fft.fft(state.psi, norm="forward"), points // 2, np.zeros(3 * points))
    assert np.linalg.norm(found - exact) < 3e-4 * np.linalg.norm(exact)
    assert state.warnings == []


def test_a_thomas_fermi_profile_relaxes_on_a_sensible_mesh():
    terms = {"potential": "x**2 / 2", "contact": 0.1, "damping": 0.5, "chemical_potential": 25}
    found = pn.run(free(1, "sqrt(max(25 - x**2 / 2, 0) / 0.1)", 2, **terms), "out")
    # The kinetic energy lowers the density in the middle by 1/(4 μ contact).
    assert found["dynamics"]["peak_density"] == pytest.approx(250 - 0.1, abs=0.05)
    assert found["dynamics"]["step"] < 2000
    assert "kink" in found["warnings"][0]


@pytest.mark.parametrize(
    "initial",
    [{"psi": "exp(-x**2 / 2 + 24j * x)"}, {"psi": "exp(-x**2 / 2)", "copies": [{"velocity": [24]}]}],
    ids=["formula", "copy"],
)
def test_a_given_mesh_refuses_a_speed_that_it_would_fold(initial):
    case = {"grid": {"half_width": [8], "points": [64]}, "initial": initial, "dynamics": {"t_end": 0.1}}
    message = parnlse("check", write_case(tomli_w.dumps(case)), status=2).stderr
    points = int(re.search(r"increase grid.points to \[(\d+)\]", message)[1])
    found = pn.run(case, "out", overrides={"grid.points": [points]})
    assert found["dynamics"]["centre_x"] == pytest.approx(2.4, rel=1e-4)
    assert points < 220


def test_a_given_mesh_refuses_a_faint_ripple_that_it_would_fold():
    model = pn.Model(pn.Grid([pi, pi], 16, boundary="periodic"))
    with pytest.raises(pn.InputError, match=r"along y .* \[16, 3\d\]"):
        pn.evolve(model, lambda x, y: 1 + 1e-5 * np.cos(13 * y), 0.1)
    assert pn.evolve(model, lambda x, y: 1 + 1e-5 * np.cos(7 * y), 0.1).time == 0.1


@pytest.mark.parametrize(
    ("grid", "check"),
    [({"half_width": [12], "points": [12]}, "resolution"), ({"dimension": 2, "max_points": 256}, "resolution")],
    ids=["given", "chosen"],
)
def test_a_ground_state_that_is_far_off_is_not_finished(grid, check):
    case = trap(1, "r**2 / 2 + 30 * cos(5 * x)", contact=500) | {"grid": grid}
    with pytest.raises(pn.NumericsError, match=f'"{check}" to output.ignore'):
        pn.run(case, "out")
    assert summary("out")["failure"] == "not resolved"
    assert pn.run(case, "out", overrides={"output.ignore": [check]})["status"] == "finished"
