"""Grids that parnlse chooses, against closed forms and against far better grids that are given."""

import tomllib
from math import pi
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import eval_genlaguerre

import parnlse as pn
import reference
from chosen import chosen, error_of, free, trap
from exact import second_order_soliton
from support import dataset, distance_between, on_points, summary


def packet(x, t, speed=0.0):
    spread = 1 + 1j * t
    return spread**-0.5 * np.exp(-((x - speed * t) ** 2) / 2 / spread + 1j * speed * x - 0.5j * speed**2 * t)


def better_than(grid, factor=1.25):
    points = [2 * round(n * factor**2 / 2) for n in grid["points"]]
    return {"grid": {"half_width": np.multiply(grid["half_width"], factor), "points": points}}


@pytest.mark.parametrize("accuracy", [1e-3, 1e-4, 1e-8])
@pytest.mark.parametrize(("frequencies", "length"), [((1,), 1e-4), ((30, 1), 1e4), ((1, 7, 30), 0.03)])
def test_a_harmonic_ground_state(frequencies, length, accuracy):
    widths = length / np.sqrt(frequencies)
    model = pn.Model(
        pn.AutoGrid(len(widths), accuracy),
        potential=lambda *x: sum((each / width**2) ** 2 / 2 for each, width in zip(x, widths, strict=True)),
    )

    def exact(*x):
        return (
            np.exp(-sum((each / w) ** 2 for each, w in zip(x, widths, strict=True)) / 2)
            / np.prod(pi * widths**2) ** 0.25
        )

    state = pn.ground_state(model)
    assert error_of(state, exact, phase=True) < 2 * accuracy
    # A Gaussian needs its box and its spectrum out to where it has fallen to the accuracy.
    assert max(state.grid.points) < 1.5 * (-4 / pi * np.log(accuracy))
    assert state.warnings == []


def test_the_choice_follows_the_unit_of_length():
    grids = [
        pn.ground_state(
            pn.Model(pn.AutoGrid(2), potential=lambda x, y, a=a: ((x - a) ** 2 + 9 * y**2) / 2 / a**4, contact=80)
        ).grid
        for a in (1, 3e-4, 7e3)
    ]
    assert grids[0].points == grids[1].points == grids[2].points
    assert np.divide(grids[1].half_width, 3e-4) == pytest.approx(grids[0].half_width)


def test_a_change_of_phase_keeps_the_grid_in_any_unit_of_length():
    def points(a):
        case = trap(1, f"x**2 / 2 / {a}**4", contact=20 / a) | chosen(1e-2, 1)
        case["dynamics"] = {"t_end": 1e-3 * a**2, "start": {"copies": [{"phase": 0.6}]}, "dt": 1e-3 * a**2}
        pn.run(case | {"output": {"snapshot_every": a**2}}, f"{a}")
        return pn.load(f"{a}").snapshots[0].header.points

    assert len({points(float(a)) for a in np.geomspace(0.1, 10, 6)}) == 1


def assert_accurate(case, dimension, accuracies, changes=None):
    for accuracy in accuracies:
        found = pn.run(case, str(accuracy), overrides=chosen(accuracy, dimension) | (changes or {}))
        assert found["warnings"] == []
    pn.run(case, "better", overrides=better_than(found["grid"], 1.2) | (changes or {}))
    for accuracy in accuracies:
        error = distance_between(f"{accuracy}/ground_state.h5", "better/ground_state.h5", phases=True)
        assert error < 2 * accuracy
        assert summary(str(accuracy))["grid"]["estimated_error"] > error / 10


@pytest.mark.parametrize(("kernel", "dimension"), [("coulomb", 3), ("coulomb", 2), ("laplace", 2)])
@pytest.mark.parametrize("beta", [-10, *(pytest.param(each, marks=pytest.mark.long) for each in (-5, -1, 1, 5, 10))])
def test_the_papers_ground_states(kernel, dimension, beta):
    case = trap(dimension, "(r**2 + 3 * {}**2) / 2".format("xyz"[dimension - 1]))
    assert_accurate(case | {"interaction": {"kernel": kernel, "beta": beta}}, dimension, [1e-3, 1e-4, 1e-8])


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "dimension", "changes"),
    [
        ("quantum-droplet", 2, {}),
        ("dipolar-droplet", 3, {}),
        ("soliton-merger", 3, {"dynamics": None}),
        ("supersolid-modes", 3, {"excitations": None}),
    ],
)
def test_built_in_states(name, dimension, changes):
    assert_accurate(name, dimension, [1e-3, 1e-4], changes)


def test_a_well_far_from_the_middle_is_found():
    """The deeper well is Pöschl and Teller's, whose lowest level is −2."""
    found = pn.run(trap(1, "-exp(-x**2) - 3 * sech(x - 25)**2"), "out")
    assert found["ground_state"]["energy"] == pytest.approx(-2, abs=1e-6)


@pytest.mark.parametrize("potential", ["(x - 500)**2 / 2", "(y + 60)**2 / 2 + x**2 / 2"])
def test_a_trap_far_from_the_middle_is_found(potential):
    dimension = 1 + ("y" in potential)
    found = pn.run(trap(dimension, potential), "out")
    assert found["ground_state"]["energy"] == pytest.approx(dimension / 2, abs=1e-6)


def test_a_start_with_a_far_packet_or_short_waves_is_seen_whole():
    pn.run(free(1, "exp(-x**2 / 2) + exp(-(x - 150)**2 / 2)", 0.1), "pair")
    assert pn.load("pair").diagnostics["centre_x"][-1] == pytest.approx(75, rel=1e-6)
    # On 8, 10, 20 or 40 points, this wave looks like a constant.
    ring = {"grid": {"dimension": 1, "half_width": 20, "boundary": "periodic"}}
    found = pn.run(free(1, "1 + 0.3 * cos(2 * pi * x)", 0.1) | ring, "ring")["dynamics"]
    assert found["kinetic_energy"] / found["mass"] == pytest.approx(2 * pi**2 * 0.045 / 1.045, rel=1e-9)


@pytest.mark.parametrize(
    ("psi", "t_end", "potential"),
    [
        ("exp(-x**2 / 2)", 0.5, "x**2 / 2 + 40 * cos(24 * x) * exp(-(t - 0.3)**2 / 1e-4)"),
        ("exp(-x**2 / 200)", 2, "3 * min(t, 1) * cos(2 * x) + 0.2 * x"),
    ],
    ids=["Bragg pulse", "lattice"],
)
def test_waves_that_a_potential_would_fold_into_the_spectrum_are_not_missed(psi, t_end, potential):
    case = free(1, psi, t_end, potential=potential, tolerance=1e-6)
    found = pn.run(case | chosen(1e-4, 1), "out")
    pn.run(case, "better", overrides=better_than(found["grid"], 1.5))
    assert distance_between("out/final_state.h5", "better/final_state.h5") < 2e-4


@pytest.mark.long
@pytest.mark.parametrize(
    ("place", "width", "height", "speed"), [(20.84, 0.071, 2.18, 2.3), (8.48, 0.068, 24.52, 2.5)], ids=["low", "high"]
)
def test_the_errors_at_a_narrow_barrier_add_up_while_a_packet_passes(place, width, height, speed):
    potential = f"{height} * exp(-((x - {place}) / {width})**2)"
    case = free(1, f"exp(-x**2 / 8 + {speed}j * x)", 1.2 * place / speed, potential=potential, tolerance=2e-4)
    found = pn.run(case | chosen(1e-3, 1), "out")
    pn.run(case | {"grid": {"half_width": [60], "points": [2 * round(120 / width)]}}, "better")
    assert distance_between("out/final_state.h5", "better/final_state.h5") < 1e-3
    assert found["warnings"] == []


def test_the_first_row_has_the_energy_of_a_lattice_that_the_starts_own_mesh_misses():
    found = pn.run(free(1, "exp(-x**2 / 50)", 0.3, potential="3 * cos(2 * x)"), "out")
    assert pn.load("out").diagnostics["energy"][0] == pytest.approx(np.sqrt(pi) / 20, abs=1e-5)
    assert found["warnings"] == []


@pytest.mark.parametrize(
    ("cells", "depth", "phase", "contact", "accuracy"),
    [(1, 1.3, 1 / 8, 0.3, 1e-3), (4, 0.2, 1 / 2, 1, 1e-3), (2, 1.56, 0.59, 0.6, 1.8e-4), (4, 0.99, 1.79, 12, 3.8e-5)],
)
@pytest.mark.parametrize(
    "stage", [{"ground_state": {}}, {"initial": {"psi": 1}, "dynamics": {"t_end": 1.5, "tolerance": 1e-6}}], ids=min
)
def test_the_harmonics_of_a_lattice_are_seen_wherever_it_lies(cells, depth, phase, contact, accuracy, stage):
    """At these phases, a harmonic is zero at all points of some mesh. The last has one just beyond a mesh's reach."""
    case = {"model": {"potential": f"{depth} * cos(pi * (x / 3.5 + {phase}))", "contact": contact}} | stage
    box, name = {"half_width": [3.5 * cells], "boundary": "periodic"}, "final" if "dynamics" in stage else "ground"
    pn.run(case | {"grid": box | {"accuracy": accuracy}}, "out")
    pn.run(case | {"grid": box | {"points": 32 * cells}}, "better")
    assert distance_between(f"out/{name}_state.h5", f"better/{name}_state.h5") < 2 * accuracy


def test_a_harmonic_that_is_small_by_chance_does_not_end_the_spectrum():
    """The kernel nearly cancels the third, and the fourth is zero on eight points."""
    wave = "sin(pi * x / 6.55 + pi / 8)"
    case = {"model": {"potential": f"0.51 * {wave} + 0.3 * sech(abs(1 + exp(1j * {wave}) / 2))"}, "ground_state": {}}
    case["interaction"] = {"kernel": "radial", "beta": 0.7, "profile": "exp(-(r / 1.2)**2)", "cutoff": 7.2}
    box = {"half_width": [6.55], "boundary": "periodic"}
    pn.run(case | {"grid": box | {"accuracy": 1e-3}}, "out")
    pn.run(case | {"grid": box | {"points": 32}}, "better")
    assert distance_between("out/ground_state.h5", "better/ground_state.h5") < 2e-3


@pytest.mark.long
def test_a_domain_wall_is_not_pinned_by_the_mesh():
    case = trap(1, "x**2 / 2", contact=[[300, 500], [500, 250]], components=["a", "b"])
    case["ground_state"] = {"mass": [0.5, 0.5]}
    assert_accurate(case, 1, [1e-5])


@pytest.mark.long
def test_newton_and_modes():
    case = {"interaction": {"kernel": "coulomb", "beta": "-4 * pi"}, "ground_state": {"method": "newton"}}
    found = pn.run(case | chosen(1e-3, 3) | {"initial": {"psi": "(1 - r / 8) * exp(-r**2 / 150)"}}, "node")
    assert found["ground_state"]["energy"] == pytest.approx(reference.ONE_NODE_SOLITON[0], rel=1e-4)
    # The higher levels of an oscillator reach far past the box of its ground state, also when they are added later.
    pn.run(trap(1, "x**2 / 2") | {"excitations": {"modes": 2}}, "modes")
    found = pn.run("modes", overrides={"excitations.modes": 14})
    assert found["excitations"]["frequencies"] == pytest.approx(range(1, 15), abs=1e-6)


def test_each_point_of_a_scan_has_its_own_grid():
    strengths = [-0.1, -1, -10]
    scan = pn.scan(lambda g: pn.Model(pn.AutoGrid(1), contact=g), strengths, out="scan")
    assert scan.table["ground_state.energy"] == pytest.approx([-(g**2) / 24 for g in strengths], rel=1e-5)
    assert scan.states[0].header.half_width[0] > 30 * scan.states[2].header.half_width[0]


@pytest.mark.parametrize("accuracy", [1e-3, 1e-4, 1e-8])
@pytest.mark.parametrize("dt", [None, 0.5])
def test_a_free_packet_grows_tenfold_and_moves_away(accuracy, dt):
    model = pn.Model(pn.AutoGrid(2, accuracy))
    state = pn.evolve(model, lambda x, y: packet(x, 0, 2) * packet(y, 0), 10, dt)
    assert error_of(state, lambda x, y: packet(x, 10, 2) * packet(y, 10)) < accuracy
    assert state.warnings == []


@pytest.mark.parametrize("accuracy", [1e-3, 1e-6])
def test_a_soliton_of_second_order_contracts(accuracy):
    state = pn.evolve(pn.Model(pn.AutoGrid(1, accuracy), contact=-1), lambda x: 2 / np.cosh(x), pi / 4)
    assert error_of(state, lambda x: second_order_soliton(x, pi / 4)) < 2 * accuracy


def test_waves_that_the_first_steps_make_are_not_missed():
    """A Gaussian fits a mesh on which its own fifth power does not."""
    case = free(1, "exp(-x**2 / 2)", 0.12, dt=0.02, scheme="strang", energy_density="density**3")
    found = pn.run(case | chosen(1e-7, 1), "out")
    pn.run(case, "better", overrides=better_than(found["grid"], 1.5))
    assert distance_between("out/final_state.h5", "better/final_state.h5") < 2e-7


@pytest.mark.long
def test_a_released_dipolar_gas():
    case = tomllib.loads((Path(pn.__file__).parent / "benchmark/cases/release.toml").read_text())
    case["dynamics"]["t_end"] = "4 ms"
    found = pn.run(case, "out", overrides={"grid.accuracy": 1e-3})
    sides = [1.15 * side for side in found["grid"]["half_width"]]
    at_rest = {"half_width": sides, "points": [96, 96, 128]}
    pn.run(case, "large", overrides={"grid": at_rest, "dynamics.tolerance": 1e-4})
    flown = pn.load("out").final_state
    wanted = on_points(dataset("large/final_state.h5"), sides, ["free"] * 3, flown.axes)
    assert flown.carrier
    assert np.linalg.norm(flown.psi[...] - wanted) < 1e-3 * np.linalg.norm(wanted)
    assert found["dynamics"]["rms_x"] > 2 * found["ground_state"]["rms_x"]


@pytest.mark.long
def test_a_jump_beyond_a_sensible_mesh_ends_with_a_warning_and_an_honest_estimate():
    """Two square wells of depth 5 and half-width 1, along x and along y."""
    k = brentq(lambda k: k * np.tan(k) - np.sqrt(10 - k**2), 0.1, 1.5)
    decay = np.sqrt(10 - k**2)

    def exact(x):
        return np.where(abs(x) < 1, np.cos(k * x), np.cos(k) * np.exp(decay * (1 - abs(x)))) / np.sqrt(1 + 1 / decay)

    model = pn.Model(pn.AutoGrid(2, 1e-7), potential=lambda x, y: 5.0 * (abs(x) > 1) + 5.0 * (abs(y) > 1))
    state = pn.ground_state(model, out="out")
    (warning,) = state.warnings
    assert "jump" in warning
    error = error_of(state, lambda x, y: exact(x) * exact(y), phase=True)
    assert 1e-3 > summary("out")["grid"]["estimated_error"] > error / 3


@pytest.mark.parametrize(("charge", "rings", "accuracy"), [(1, 1, 1e-4), (0, 2, 1e-3)])
def test_a_mesh_must_not_mix_states_of_nearly_the_same_energy(charge, rings, accuracy):
    """A square mesh couples charges that differ by 4, so the state would lose its round symmetry."""
    model = pn.Model(pn.AutoGrid(2, accuracy), potential=lambda x, y: (x**2 + y**2) / 2, contact=1)

    def guess(x, y):
        return (x + 1j * y) ** charge * eval_genlaguerre(rings, charge, x**2 + y**2) * np.exp(-(x**2 + y**2) / 2)

    state = pn.ground_state(model, guess, method="newton")
    x, y = state.grid.coordinates
    moments = [state.grid.integrate(np.abs(state.psi) ** 2 * each**4) for each in (x + 1j * y, np.hypot(x, y))]
    assert abs(moments[0]) < 3 * accuracy * moments[1]
    assert state.warnings == []


def test_a_weak_kink_is_not_taken_for_the_states_own_error():
    potential = "1.15**2 * (x + 0.0155)**2 / 2 + 0.3 * atanh(sin(abs(sin(0.4 * x) + 0.1237)) / 2)"
    case = {"model": {"potential": potential, "contact": 3.63, "energy_density": "0.79 * density**2.5"}}
    grids = {"chosen": {"dimension": 1, "accuracy": 1e-3}, "fine": {"half_width": 7, "points": [1024]}}
    for name, grid in grids.items():
        pn.run(case | {"grid": grid, "ground_state": {}}, name)
    assert distance_between("chosen/ground_state.h5", "fine/ground_state.h5", phases=True) < 2e-3
