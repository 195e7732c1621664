"""Several kernels, dipoles that turn, a Rabi matrix that depends on space, and a frame that moves."""

import shutil
from functools import partial

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.interpolate import CubicSpline

import parnlse as pn
from generator.motions import Motion, packet
from parnlse.solvers.dynamics.schemes import SCHEMES
from support import ROOT, assert_same_run, contents, dataset, final_psi, write_case


def round_trap(*x):
    return sum(a**2 for a in x) / 2


def distance(psi, exact):
    return np.linalg.norm(psi - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize("points", [(72, 72), pytest.param((60, 60, 56), marks=pytest.mark.long)])
def test_turning_dipoles_are_fixed_ones_in_a_turning_frame(points):
    """After a quarter of a turn, the points of the two frames coincide."""
    grid, rate, epsilon = pn.Grid(8.5, points), np.pi / 2, 0.7 if len(points) == 2 else None
    turning = pn.Dipolar([lambda t: np.cos(rate * t), lambda t: np.sin(rate * t), 0.6], epsilon)
    models = [{"interaction": turning}, {"interaction": pn.Dipolar((1, 0, 0.6), epsilon), "rotation": rate}]
    laboratory, frame = (
        pn.evolve(pn.Model(grid, potential=round_trap, beta=0.3, contact=0.5, **terms), packet(1, 0.3), 1, 0.02)
        for terms in models
    )
    turned = np.roll(np.rot90(frame.psi), 1, axis=0)
    assert distance(laboratory.psi, turned) < 1e-8


@pytest.mark.parametrize("boundary", ["periodic", ("free", "periodic", "free"), ("periodic", "free", "periodic")])
@pytest.mark.parametrize("points", [(20, 18, 16), (14, 11, 13), (24, 20), (37,)])
def test_a_turning_kernel_is_the_fixed_one_at_each_time(points, boundary):
    boundary = boundary if isinstance(boundary, str) else boundary[: len(points)]
    grid, epsilon = pn.Grid(4, points, boundary=boundary), 0.5 if len(points) < 3 else None
    density = np.random.default_rng(0).random(points)
    turning = pn.Convolution(grid, pn.Dipolar(lambda t: (np.cos(t), 2 * np.sin(t), t), epsilon))
    for t in (0, 1.3):
        fixed = pn.Convolution(grid, pn.Dipolar((np.cos(t), 2 * np.sin(t), t), epsilon))
        assert turning(density, t) == pytest.approx(fixed(density), abs=1e-13)


def test_the_symbol_on_a_line_is_the_average_of_that_in_space():
    n, k, epsilon = np.array([2, 1, 2]) / 3, 1.7, 0.6

    def ring(q):
        return (
            q
            * np.exp(-((epsilon * q) ** 2) / 2)
            * (3 * (n[0] ** 2 * k**2 + (1 - n[0] ** 2) * q**2 / 2) / (k**2 + q**2) - 1)
        )

    grid = pn.Grid(np.pi / k, 16, boundary="periodic")
    wave = np.cos(k * grid.coordinates[0])
    symbol = quad(ring, 0, 30, epsabs=1e-14)[0] / (2 * np.pi)
    assert pn.Convolution(grid, pn.Dipolar(n, epsilon))(wave) == pytest.approx(symbol * wave, abs=1e-13)


def test_a_sudden_turn_is_landed_on():
    grid, terms = pn.Grid(7, (40, 40)), {"potential": round_trap, "beta": 2, "contact": 3}
    before, after = (pn.Model(grid, interaction=pn.Dipolar(n, 0.7), **terms) for n in ((1, 0, 0), (0, 1, 1)))
    exact = pn.evolve(after, pn.evolve(before, packet(1), 0.37, tolerance=1e-10), 1, tolerance=1e-10).psi
    model = pn.Model(grid, interaction=pn.Dipolar(lambda t: (1, 0, 0) if t < 0.37 else (0, 1, 1), 0.7), **terms)
    final = pn.evolve(model, packet(1), 1, tolerance=1e-8)
    assert distance(final.psi, exact) < 3e-8
    assert final.step < 60


def test_a_direction_that_vanishes_is_refused():
    model = pn.Model(pn.Grid(6, 32), interaction=pn.Dipolar([0, 0, lambda t: max(0.2 - t, 0)], 1), beta=1)
    with pytest.raises(pn.InputError, match="direction must be three numbers, not all zero"):
        pn.evolve(model, packet(1), 1, 0.05)


def test_two_kernels_are_the_kernel_of_their_sum():
    """In 1D, Yukawa's kernel is exp(−λ|x|)/2λ."""
    grid = pn.Grid(12, 128)
    both = pn.Model(grid, potential=round_trap, interaction=[pn.Yukawa(1), pn.Yukawa(2)], beta=[6, -4])
    one = pn.Model(
        grid, potential=round_trap, interaction=pn.RadialKernel(lambda r: 3 * np.exp(-r) - np.exp(-2 * r)), beta=1
    )
    results = []
    for model in (both, one):
        state = pn.ground_state(model)
        final = pn.evolve(model, packet(1, 0.5), 0.5, 0.02)
        results.append(
            [state.psi, state.observables["interaction_energy"], pn.excitations(model, state, 3).frequencies, final.psi]
        )
    for own, expected in zip(*results, strict=True):
        assert own == pytest.approx(expected, abs=1e-9)
    assert [each.kernel for each in both.interaction] == [pn.Yukawa(1), pn.Yukawa(2)]


def test_each_kernel_has_its_own_charges():
    grid, kernels = pn.Grid(10, 80), [pn.Yukawa(1), pn.Dipolar((1, 0, 1), 0.7)]
    both = pn.Model(
        grid, components=["a", "b"], interaction=kernels, beta=[-2, lambda t: 1 + t], charge=[[1, 0], [0, 2]]
    )
    final = pn.evolve(both, [packet(1), packet(1.2)], 0.3, 0.01)
    for psi, kernel, beta, width in zip(final.psi, kernels, (-2, lambda t: 4 + 4 * t), (1, 1.2), strict=True):
        assert psi == pytest.approx(
            pn.evolve(pn.Model(grid, interaction=kernel, beta=beta), packet(width), 0.3, 0.01).psi, abs=1e-12
        )
    with pytest.raises(pn.InputError, match="each of the 2 kernels"):
        pn.Model(grid, interaction=kernels, beta=1)
    with pytest.raises(pn.InputError, match="different boundaries"):
        pn.Model(grid, interaction=[pn.Convolution(grid, kernels[0], "fft"), kernels[1]], beta=[1, 1])


TWO_KERNELS = """
[grid]
half_width = [8]
points = [48]
[model]
potential = "x**2 / 2"
[[interaction]]
kernel = "dipolar"
epsilon = 0.8
direction = ["cos(t)", "sin(t)", 1]
beta = 3
[[interaction]]
kernel = "yukawa"
screening = 1
beta = -2
[initial]
psi = "exp(-(x - 0.5)**2 / 2)"
[dynamics]
t_end = 0.5
dt = 0.01
"""


@pytest.mark.long
def test_a_file_with_several_kernels():
    pn.run(write_case(TWO_KERNELS), "out")
    while pn.run("small.toml", "again", wall_time=1e-9)["status"] == "interrupted":
        pass
    assert_same_run("again", "out")
    frame, grid = pn.load("out", verify=True).final_state, pn.Grid(8, 48)
    density = np.abs(frame.psi[...]) ** 2
    kernels = pn.Dipolar((np.cos(0.5), np.sin(0.5), 1), 0.8), pn.Yukawa(1)
    assert frame.nonlocal_potential[...] == pytest.approx(
        np.array([pn.Convolution(grid, each)(density) for each in kernels])
    )
    assert dataset("out/final_state.h5", "kernel").tolist() == [0, 1]
    with pytest.raises(pn.InputError, match=r"interaction\.1\.beta was -2"):
        pn.run("small.toml", "out", overrides={"interaction[1].beta": 1})
    with pytest.raises(pn.InputError, match="several tables"):
        pn.run("small.toml", "other", overrides={"interaction.beta": 1})


def test_a_stored_run_of_format_3_goes_on():
    """Never regenerate the fixture."""
    fixture = ROOT / "tests/fixtures/run-format-3"
    before = contents(fixture)
    pn.run(shutil.copytree(fixture, "out"), overrides={"dynamics.t_end": 1})
    grid = pn.Grid(8, 48)
    kernels = [pn.Dipolar(lambda t: (np.cos(t), np.sin(t), 1), 0.8), pn.Yukawa(1)]
    motion = Motion(grid, {"potential": round_trap, "interaction": kernels, "beta": [3, -2]}, packet(1, 0.5), 1)
    assert distance(final_psi("out"), motion.reference(pn.Model(grid, **motion.terms))) < 1e-9
    assert contents(fixture) == before


def test_the_dynamics_may_have_other_kernels_than_the_ground_state():
    stages = {"initial": None, "ground_state": {}, "dynamics.t_end": 0.1}
    grid = pn.Grid(8, 48)
    kernels = [pn.Dipolar((1, 0, 1), 0.8), pn.Yukawa(1)]
    start = pn.ground_state(pn.Model(grid, potential=round_trap, interaction=kernels, beta=[3, -2]))
    for name, changes, terms in (
        (
            "turned",
            {"dynamics.direction": [0, 1, 0], "dynamics.beta": [1, 2]},
            ([pn.Dipolar((0, 1, 0), 0.8), kernels[1]], [1, 2]),
        ),
        ("other", {"dynamics.interaction": {"kernel": "laplace", "beta": 1}}, (pn.Laplace(), 1)),
    ):
        pn.run(write_case(TWO_KERNELS), name, overrides=stages | changes)
        model = pn.Model(grid, potential=round_trap, interaction=terms[0], beta=terms[1])
        assert final_psi(name) == pytest.approx(pn.evolve(model, start, 0.1, 0.01).psi, abs=1e-9)


def raman(strength, detuning=0.0):
    return [[detuning, lambda x: strength * np.exp(2j * x)], [lambda x: strength * np.exp(-2j * x), -detuning]]


@pytest.mark.parametrize(
    ("strength", "detuning"), [(0.6, 0.05), (1.5, 0), pytest.param(40, 0.3, marks=pytest.mark.long)]
)
def test_the_lowest_band_of_a_raman_coupling(strength, detuning):
    """The waves k + 1 and k − 1 of the two components mix."""
    k = np.arange(-16, 17) / 4
    lowest = ((k**2 + 1) / 2 - np.hypot(k + detuning, strength)).min()
    model = pn.Model(pn.Grid(4 * np.pi, 64, boundary="periodic"), components=["a", "b"], rabi=raman(strength, detuning))
    assert pn.ground_state(model).observables["energy"] == pytest.approx(lowest, abs=1e-9)


DRIVES = {
    "raman": {
        "components": ["a", "b", "c"],
        "contact": [[3, 1, 0], [1, 2, 1], [0, 1, 4]],
        "rabi": [
            [lambda x: np.sin(x), lambda x, t: (1 + t) * np.exp(1j * x), 0],
            [lambda x, t: (1 + t) * np.exp(-1j * x), 0.3, lambda t: np.cos(t)],
            [0, lambda t: np.cos(t), 0],
        ],
        "absorber": lambda x: x**2 / 50,
    },
    "frame": {"velocity": lambda t: np.sin(3 * t), "contact": 2, "energy_density": "cos(x + t) * density**3"},
    "turning frame": {"velocity": [lambda t: np.cos(2 * t), 0.4], "rotation": lambda t: 0.5 + t, "contact": 1},
    "dipoles": {"interaction": pn.Dipolar(lambda t: (np.cos(3 * t), 1, t), 0.6), "beta": 3},
}


@pytest.mark.parametrize("name", DRIVES)
def test_each_scheme_keeps_its_order_or_is_refused(name):
    grid = pn.Grid(10, (96, 96) if name == "turning frame" else 96)
    motion = Motion(grid, DRIVES[name] | {"potential": round_trap}, packet(1, 0.3), 0.8)
    model = pn.Model(grid, **motion.terms)
    exact = motion.reference(model)
    for scheme, steps in {"strang": 40, "yoshida4": 24, "blanes-moan4": 8, "blanes-moan6": 4}.items():
        if (name, scheme) == ("raman", "blanes-moan6"):
            with pytest.raises(pn.InputError, match="loses its order with a Rabi coupling"):
                pn.evolve(model, motion.start, 0.8, 0.1, scheme=scheme)
            continue
        coarse, fine = (
            distance(pn.evolve(model, motion.start, 0.8, 0.8 / n, scheme=scheme).psi, exact) for n in (steps, 2 * steps)
        )
        assert np.log2(coarse / fine) > SCHEMES[scheme].order - 0.25, (scheme, coarse, fine)


@pytest.mark.parametrize("strength", [1, 300])
def test_heavy_atoms_flop_at_their_local_rate(strength):
    grid = pn.Grid(6, 64)
    (x,) = grid.coordinates
    beam = strength * np.exp(1j * x - x**2)
    model = pn.Model(grid, components=["a", "b"], particle_mass=1e16, rabi=[[0, beam], [beam.conj(), 0]])
    final = pn.evolve(model, [1, 0], 0.3, 0.1, scheme="strang")
    assert final.psi[0] == pytest.approx(np.cos(0.3 * np.abs(beam)), abs=1e-11)
    assert final.psi[1] == pytest.approx(-1j * np.exp(-1j * x) * np.sin(0.3 * np.abs(beam)), abs=1e-11)


@pytest.mark.parametrize(
    "pulse", [CubicSpline([0, 1], [0, 1]), partial(np.interp, xp=[0, 1], fp=[0, 1]), lambda s: s, np.abs]
)
def test_other_functions_of_one_argument_are_of_time(pulse):
    model = pn.Model(pn.Grid(8, 32), components=["a", "b"], rabi=[[0, pulse], [pulse, 0]])
    values = pn.evolve(model, [packet(1), 0], 1, 0.1).observables
    assert values["mass_b"] / values["mass"] == pytest.approx(np.sin(0.5) ** 2)


def test_a_matrix_that_is_not_hermitian_somewhere_is_refused():
    for other in (lambda x: np.exp(2j * x), 1, lambda x, t: np.exp(1j * (t - 2 * x))):
        model = pn.Model(pn.Grid(6, 32), components=["a", "b"], rabi=[[0, lambda x: np.exp(2j * x)], [other, 0]])
        with pytest.raises(pn.InputError, match="must be Hermitian"):
            pn.evolve(model, packet(1), 0.1)


@pytest.mark.parametrize("speed", [0.4, pytest.param(5, marks=pytest.mark.long)])
def test_in_free_space_a_moving_frame_only_turns_the_phase(speed):
    grid, terms = pn.Grid(7, (112, 56)), {"potential": round_trap, "contact": 8, "particle_mass": 1.5}
    resting, moving = pn.Model(grid, **terms), pn.Model(grid, velocity=[speed, -0.3], **terms)
    rest, state = pn.ground_state(resting), pn.ground_state(moving)
    assert np.abs(state.psi) == pytest.approx(rest.psi.real, abs=1e-8)
    assert state.observables["momentum_x"] == pytest.approx(1.5 * speed)
    assert state.observables["energy"] == pytest.approx(rest.observables["energy"] - 0.75 * (speed**2 + 0.09))
    assert pn.excitations(moving, state, 3).frequencies == pytest.approx(
        pn.excitations(resting, rest, 3).frequencies, abs=1e-6
    )


def test_a_ring_takes_the_nearest_winding_and_its_sound_is_shifted():
    model = pn.Model(pn.Grid(np.pi, 32, boundary="periodic"), contact=2 * np.pi, velocity=2.3)
    state = pn.ground_state(model)
    assert state.observables["momentum_x"] == pytest.approx(2)
    assert pn.excitations(model, state, 2).frequencies == pytest.approx(np.sqrt(1.25) + np.array([-0.3, 0.3]), abs=1e-7)


def test_a_packet_falls_behind_a_frame_that_speeds_up():
    final = pn.evolve(pn.Model(pn.Grid(20, 128), velocity=[lambda t: t**2]), packet(1), 2)
    assert final.observables["centre_x"] == pytest.approx(-8 / 3, abs=1e-8)


def test_a_velocity_needs_an_entry_for_each_axis_and_no_wall():
    with pytest.raises(pn.InputError, match="each of the grid's 2 axes"):
        pn.Model(pn.Grid(5, (16, 16)), velocity=0.3)
    with pytest.raises(pn.InputError, match="0 along y"):
        pn.Model(pn.Grid(5, (16, 16), boundary=("free", "walls")), velocity=[0, 0.3])
