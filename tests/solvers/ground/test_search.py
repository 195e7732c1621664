"""Whether a ground state is the lowest one, in any units, on problems unlike the paper's."""

from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import eigh
from scipy.optimize import minimize

import parnlse as pn
import reference
from support import checkpoints, dataset, parnlse, summary, write_case


def trap(*x):
    return sum(a**2 for a in x) / 2


def tweezers(x):
    return -50 * np.exp(-trap(x - 5)) - 49.5 * np.exp(-trap(x + 5))


def kinetic_matrix(grid):
    def along(axis):
        n, h = grid.points[axis], grid.spacing[axis]
        line = np.fft.ifft((2 * np.pi * np.fft.fftfreq(n, h))[:, None] ** 2 / 2 * np.fft.fft(np.eye(n), axis=0), axis=0)
        return reduce(np.kron, [line.real if i == axis else np.eye(m) for i, m in enumerate(grid.points)])

    return sum(map(along, range(grid.dimension)))


def assert_is_lowest_eigenstate(state, potential, contact=0.0):
    """Without attraction, the one minimiser is the state that is the lowest eigenvector of its own Hamiltonian."""
    grid, psi = state.grid, state.psi.real.ravel()
    matrix = kinetic_matrix(grid) + np.diag(grid.sample(potential, "V").ravel() + contact * psi**2)
    (lowest,) = eigh(matrix, eigvals_only=True, subset_by_index=[0, 0])
    rounding = 1e-14 * np.abs(matrix).max()
    assert state.observables["chemical_potential"] == pytest.approx(lowest, rel=1e-9, abs=1e-9 + rounding)
    assert np.abs(matrix @ psi - lowest * psi).max() < 1e-7
    assert psi.min() > -1e-3 * psi.max()


def random_wells(rng, dimension):
    count = rng.integers(2, 6)
    centres, depths = rng.uniform(-9, 9, (count, dimension)), rng.uniform(1, 40) * rng.uniform(0.7, 1, count)
    widths = np.exp(rng.uniform(np.log(0.15 if dimension == 1 else 0.9), np.log(2.5), count))

    def potential(*x):
        wells = zip(centres, depths, widths, strict=True)
        return -sum(depth * np.exp(-trap(*(a - b for a, b in zip(x, c, strict=True))) / w**2) for c, depth, w in wells)

    return potential


@pytest.mark.parametrize(("points", "seed"), [*(((384,), n) for n in range(40)), *(((44, 48), n) for n in range(8))])
def test_random_wells_agree_with_dense_diagonalisation(points, seed):
    rng = np.random.default_rng(seed)
    potential, contact = random_wells(rng, len(points)), seed % 2 * 10 ** rng.uniform(-1, 2)
    model = pn.Model(pn.Grid(14, points), potential=potential, contact=contact)
    state = pn.ground_state(model, ignore="edge")  # some overflow their wells
    assert_is_lowest_eigenstate(state, potential, contact)


def test_a_well_that_the_coarse_grids_miss_is_filled():
    grid = pn.Grid(40, 8192)
    spike = np.zeros(8192)
    spike[7001] = -3 / grid.spacing[0]
    state = pn.ground_state(pn.Model(grid, potential=spike - 2 * np.exp(-trap(grid.axes[0] + 20))))
    assert state.observables["energy"] == pytest.approx(-4.5, rel=0.02)  # that of a δ well


@pytest.mark.parametrize(
    ("half_width", "points", "potential", "contact"),
    [
        (12, 256, tweezers, 10),
        (20, 512, lambda x: -12 * np.exp(-((x - 10) ** 2) / 0.05) - 8 * np.exp(-((x + 10) ** 2) / 8), 0),
        (20, 512, lambda x: 1e5 * (abs(x) > 15), 0),
        (3, 700, lambda x: 1e8 * (abs(x - 0.4) > 2), 30),
        (20, (44, 44), lambda x, y: 1e4 * (np.hypot(x, y) > 15), 0),
        (16, 768, lambda x: trap(x) / 10 + 150 * np.sin(x) ** 2, 20),
    ],
)
def test_tweezers_walls_and_lattices(half_width, points, potential, contact):
    state = pn.ground_state(pn.Model(pn.Grid(half_width, points), potential=potential, contact=contact))
    assert_is_lowest_eigenstate(state, potential, contact)
    assert state.iterations <= 300


def test_the_gradient_flow_fills_both_tweezers_too():
    model = pn.Model(pn.Grid(12, 256), potential=tweezers, contact=10)
    assert_is_lowest_eigenstate(pn.ground_state(model, method="gradient-flow"), tweezers, 10)


@pytest.mark.parametrize("seed", range(9))
def test_the_unit_of_length_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    dimension, unit = 1 + seed % 2, 10.0 ** (seed - 4) * rng.uniform(0.5, 1)
    potential, contact, mass = random_wells(rng, dimension), rng.uniform(-1, 5), 10 ** rng.uniform(-3, 5)
    beta = seed % 3 * (dimension - 1)

    def solve(unit, mass):
        grid = pn.Grid(14 * unit, (96,) * 2 if dimension == 2 else 512)
        model = pn.Model(
            grid,
            potential=lambda *x: potential(*(a / unit for a in x)) / unit**2,
            contact=contact * unit ** (dimension - 2) / mass,
            **({"interaction": pn.Coulomb(), "beta": beta / unit / mass} if beta else {}),
        )
        state = pn.ground_state(model, mass=mass)
        return state.observables["energy"] * unit**2 / mass, state.psi * (unit**dimension / mass) ** 0.5

    (energy, psi), (scaled_energy, scaled_psi) = solve(1, 1), solve(unit, mass)
    assert scaled_energy == pytest.approx(energy, rel=1e-12)
    assert np.abs(scaled_psi - psi).max() < 1e-9


def test_a_given_tolerance_is_absolute_and_warns_if_it_means_nothing():
    model = pn.Model(pn.Grid(8e4, 64), potential=lambda x: trap(x) / 1e16, contact=1e-3)
    assert "too loose" in pn.ground_state(model, tolerance=1e-10).warnings[-1]
    state = pn.ground_state(model, tolerance=1e-16)
    assert 1e-19 < state.residual <= 1e-16
    assert not state.warnings


def test_attraction_finds_the_best_of_unlike_wells():
    """The deepest well is too narrow to hold the soliton."""
    grid, contact = pn.Grid(20, 400), -3

    def potential(x):
        return sum(-depth * np.exp(-trap(x - c) / w**2) for depth, c, w in ((5, -12, 0.15), (3, 1, 1), (3.2, 11, 1.5)))

    matrix, h = kinetic_matrix(grid) + np.diag(potential(grid.axes[0])), grid.spacing[0]

    def energy(u):
        v = u / np.linalg.norm(u)
        applied = matrix @ v + contact / h * v**3
        return v @ applied - contact / h / 2 * (v**4).sum(), 2 * (applied - v * (v @ applied)) / np.linalg.norm(u)

    options = {"jac": True, "method": "L-BFGS-B", "tol": 1e-14}
    expected = sorted(minimize(energy, np.exp(-2 * (grid.axes[0] - c) ** 2), **options).fun for c in (-12, 1, 11))
    state = pn.ground_state(pn.Model(grid, potential=potential, contact=contact))
    assert state.minima == pytest.approx(expected, abs=1e-7)
    assert state.observables["energy"] == pytest.approx(expected[0], abs=1e-7)
    assert energy(state.psi.real)[0] == pytest.approx(expected[0], abs=1e-7)


def test_attraction_breaks_the_symmetry_of_a_ring():
    model = pn.Model(pn.Grid(10, (96, 96)), potential=lambda x, y: trap(np.hypot(x - 0.7, y) - 4), contact=-2.5)
    state = pn.ground_state(model)
    assert np.hypot(state.observables["centre_x"] - 0.7, state.observables["centre_y"]) > 3
    assert len(state.minima) == 1


def rotating(contact, rotation, points, half_width):
    return pn.Model(pn.Grid(half_width, (points, points)), potential=trap, contact=contact, rotation=rotation)


@pytest.mark.long
@pytest.mark.parametrize(("contact", "rotation", "energy"), reference.ROTATING_2D)
def test_lattices_of_vortices_reach_the_lowest_known_energy(contact, rotation, energy):
    points, half_width = (128, 11) if rotation > 0.5 else (100, 9)
    state = pn.ground_state(rotating(contact, rotation, points, half_width))
    assert state.observables["energy"] < energy + 2e-5
    assert state.observables["energy"] > energy - 1e-2
    assert state.minima == sorted(state.minima)
    assert not state.warnings


def true_residual(model, state):
    applied = model.hamiltonian(model.state(state.psi))
    return np.abs(applied - state.observables["chemical_potential"] * state.psi).max()


@pytest.mark.long
@pytest.mark.parametrize("tolerance", [None, 1e-10])
def test_a_lattice_that_the_mesh_tilts_is_turned_to_its_place(tolerance):
    model = rotating(200, 0.6, points=56, half_width=8)
    state = pn.ground_state(model, tolerance=tolerance, starts=8)
    assert true_residual(model, state) < 1e-10
    assert state.iterations < 1500


@pytest.mark.parametrize("initial", [None, lambda *x: np.exp(-trap(*x))])
def test_a_soliton_in_a_tight_box_stays_in_the_middle(initial):
    model = pn.Model(pn.Grid(5, (32,) * 3), interaction=pn.Coulomb(), beta=-4 * np.pi)
    state = pn.ground_state(model, initial, mass=3.883)
    values = state.observables
    assert values["chemical_potential"] == pytest.approx(reference.SOLITON_CHEMICAL_POTENTIAL * 3.883**2, abs=1e-4)
    assert max(abs(values[f"centre_{axis}"]) for axis in "xyz") < 1e-4
    assert state.iterations < 100
    assert state.residual == pytest.approx(true_residual(model, state), rel=1e-3)
    assert state.residual > 1e-9, "the box no longer tilts this state"
    assert true_residual(model, pn.ground_state(model, initial, mass=3.883, tolerance=1e-10)) < 1.01e-10


@pytest.mark.parametrize(
    ("points", "contact", "guess", "expected"),
    [
        ((128,), 0, lambda x: x * np.exp(-(x**2)), 1.5),
        ((64, 64), 0, lambda x, y: x * y * np.exp(-(x**2) - y**2), 3),
        ((96, 96), 100, lambda x, y: (x + 1j * y) * np.exp(-trap(x, y) / 4), 6.051368384),
        ((96, 96), 20, lambda x, y: (x + 1j * y) ** 2 * np.exp(-trap(x, y) / 2), 4.014734392),
    ],
)
def test_a_guess_keeps_its_symmetry(points, contact, guess, expected):
    """The vortices' chemical potentials are from a separate radial solver."""
    state = pn.ground_state(pn.Model(pn.Grid(8, points), potential=trap, contact=contact), guess)
    assert state.observables["chemical_potential"] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(("charge", "contact"), [(1, 1000), (2, 500), (-1, 300)])
def test_rounding_does_not_drive_an_unstable_vortex_out(charge, contact):
    model = pn.Model(pn.Grid(10, (80, 80)), potential=trap, contact=contact)
    state = pn.ground_state(model, vortices=[{"charge": charge}])
    assert state.observables["angular_momentum_z"] == pytest.approx(charge, abs=1e-3)
    assert true_residual(model, state) < 1e-10


def test_a_symmetry_that_the_equation_lacks_is_not_kept():
    for tilt in (1e-8, 0.1):
        model = pn.Model(pn.Grid(8, 64), potential=lambda x: trap(x - tilt), contact=-1)  # noqa: B023
        state = pn.ground_state(model, lambda x: np.exp(-trap(x)))
        assert state.observables["centre_x"] == pytest.approx(tilt, abs=1e-10)


HEAVY = """
grid = { half_width = [16], points = [256] }
model = { potential = "x**2/2", contact = 0.05 }
initial = { profile = "thomas-fermi", mass = 10000 }
[ground_state]
"""


@pytest.mark.parametrize("profile", ["thomas-fermi", None])
def test_the_mass_of_the_guess_is_that_of_the_ground_state(profile):
    case, overrides = write_case(HEAVY), {"initial.profile": profile}
    expected = (3 * 500 / 2) ** (2 / 3) / 2  # Thomas–Fermi
    for out, restart in (("out", None), ("again", "out/ground_state.h5")):
        values = pn.run(case, out, overrides={} if restart else overrides, restart=restart)["ground_state"]
        assert values["chemical_potential"] == pytest.approx(expected, rel=3e-4)
    with pytest.raises(pn.InputError, match=r"initial.mass = 10000 and ground_state.mass = 1 conflict"):
        pn.run(case, "other", overrides={"ground_state.mass": 1})


LATTICE = """
grid = { half_width = [8, 8], points = [72, 72] }
model = { potential = "r**2 / 2", contact = 100, rotation = 0.7 }
ground_state = { starts = 6 }
"""


def run_in_pieces(case, out, monkeypatch, polls):
    """Stop after every so many iterations, and return the names of the checkpoints that it resumed from."""
    count, names = iter(range(1, 10**9)), []
    with monkeypatch.context() as patch:
        patch.setattr("parnlse.runner.stopping.StopPolicy._verdict", lambda self: 2 * (next(count) % polls == 0))
        while pn.run(case, out)["status"] == "interrupted":
            names.append(checkpoints(out)[-1].name)
    return names


@pytest.mark.long
@pytest.mark.parametrize(("text", "polls"), [(LATTICE, 47), (LATTICE.replace(", rotation = 0.7", ""), 4)])
def test_a_search_that_is_stopped_again_and_again_ends_with_the_same_bits(monkeypatch, text, polls):
    case = write_case(text)
    straight, names = pn.run(case, "straight"), run_in_pieces(case, "pieces", monkeypatch, polls)
    assert {name.rpartition("_")[0] for name in names} == {"exploration", "ground_state"}
    assert np.array_equal(dataset("pieces/ground_state.h5"), dataset("straight/ground_state.h5"))
    assert Path("pieces/convergence.csv").read_text() == Path("straight/convergence.csv").read_text()
    assert summary("pieces")["minima"] == straight["minima"]


@pytest.mark.long
def test_a_search_shows_progress_and_goes_on_with_other_ranks():
    wells = "-9 * exp(-(x - 4)**2 - y**2) - 8.8 * exp(-(x + 4)**2 - (y - 3)**2) - 8.6 * exp(-x**2 - (y + 4)**2)"
    case = write_case(
        f'grid = {{half_width=8, points=[96, 90]}}\nmodel = {{potential="{wells}", contact=-2}}\n[ground_state]'
    )
    straight = pn.run(case, "straight")
    parnlse(case, "--out", "out", "--wall-time", "0.001s", ranks=2, status=75)
    assert checkpoints()[-1].name.startswith("exploration")
    assert "search: start" in parnlse(case, "--out", "out", ranks=3).stdout
    energies = [[minimum["energy"] for minimum in each["minima"]] for each in (straight, summary("out"))]
    assert energies[1] == pytest.approx(energies[0], abs=1e-9)
    assert len(energies[0]) == 3


@pytest.mark.long
def test_the_supersolid_has_four_droplets():
    """40,000 atoms of dysprosium 164, as in the fourth example of UltraCold. The unit of length is 1 µm."""
    atoms, a, dipolar, unit = 40_000, 92 * 5.29177e-5, 132 * 5.29177e-5, 2 * np.pi * 164 / 63507.8
    model = pn.Model(
        pn.Grid((14, 5, 9), (120, 40, 40)),
        potential=lambda x, y, z: unit**2 * trap(30 * x, 90 * y, 110 * z),
        contact=4 * np.pi * a * atoms,
        lhy=128 / 3 * np.pi**0.5 * a**2.5 * (1 + 1.5 * (dipolar / a) ** 2) * atoms**1.5,
        interaction=pn.Dipolar(),
        beta=4 * np.pi * dipolar * atoms,
    )
    state = pn.ground_state(model, tolerance=1e-5)
    line = np.abs(state.psi[:, 20, 20]) ** 2
    assert ((line > np.roll(line, 1)) & (line > np.roll(line, -1)) & (line > line.max() / 3)).sum() == 4
    assert len(state.minima) > 1
