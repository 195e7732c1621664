"""The spin-1 exchange, against closed forms and against ordinary equations."""

import numpy as np
import pytest
from own_terms import spin_matrices
from scipy.integrate import solve_ivp

import parnlse as pn
from support import dataset, difference, parnlse, write_case

NAMES = ["up", "zero", "down"]
LENGTH = 4 * np.pi


def ring(points=24, **terms):
    return pn.Model(pn.Grid(LENGTH / 2, points, boundary="periodic"), components=NAMES, **terms)


def zeeman(linear, quadratic):
    return [quadratic - linear, 0, quadratic + linear]


def masses(state):
    return np.array([state.observables[f"mass_{name}"] for name in NAMES])


@pytest.mark.parametrize("exchange", [0.5, -0.1])
def test_the_modes_of_a_polar_gas(exchange):
    model = ring(contact=2, spin_exchange=exchange, potential=zeeman(0, 0.3))
    state = pn.ground_state(model, mass=LENGTH)
    assert masses(state) == pytest.approx([0, LENGTH, 0], abs=1e-9)
    e = (np.arange(-6, 7) / 2) ** 2 / 2
    magnons = np.sqrt((e + 0.3) * (e + 0.3 + 2 * exchange))
    exact = np.sort([*np.sqrt(e * (e + 4))[e > 0], *magnons, *magnons])
    assert pn.excitations(model, state, 10).frequencies == pytest.approx(exact[:10], abs=1e-9)


def test_a_ferromagnetic_gas_and_its_magnons():
    model = ring(contact=2, spin_exchange=-0.5)
    state = pn.ground_state(model, mass=1.5 * LENGTH)
    assert state.observables["energy"] / LENGTH == pytest.approx(1.5 * 1.5**2 / 2, abs=1e-11)
    assert state.observables["spin_exchange_energy"] / LENGTH == pytest.approx(-0.5 * 1.5**2 / 2, abs=1e-9)
    assert pn.excitations(model, state, 4).frequencies == pytest.approx([0.125, 0.125, 0.5, 0.5], abs=1e-9)


def test_the_phase_that_breaks_the_symmetry_of_the_axis():
    """For c₁ < 0, the share s of m = 0 minimises q (1 − s) + 2 c₁ n s (1 − s)."""
    state = pn.ground_state(ring(contact=2, spin_exchange=-0.5, potential=zeeman(0, 0.4)), mass=LENGTH)
    assert masses(state) / LENGTH == pytest.approx([0.15, 0.7, 0.15], abs=1e-8)


@pytest.mark.parametrize(
    ("given", "fields", "shares", "spin_energy"),
    [
        ([0.5, 0.4, 0.1], (0, -0.1), [0.7, 0, 0.3], 0.25 * 0.4**2 - 0.1),
        ([0.3, 0.4, 0.3], (0.9, 0.2), [0, 1, 0], 0),
        ([1, 0, 0], (-0.3, 0.2), [1, 0, 0], 0.25 + 0.5),
    ],
    ids=["antiferromagnetic", "polar in a strong field", "fully magnetised"],
)
def test_a_list_of_masses_fixes_the_magnetisation(given, fields, shares, spin_energy):
    """The ring is so short that the components cannot separate."""
    grid = pn.Grid(0.5, 8, boundary="periodic")
    model = pn.Model(grid, components=NAMES, contact=2, spin_exchange=0.5, potential=zeeman(*fields))
    state = pn.ground_state(model, mass=given)
    assert (state.kind, state.warnings) == ("minimum", [])
    assert masses(state) == pytest.approx(shares, abs=1e-9)
    assert state.observables["energy"] == pytest.approx(1 + spin_energy, abs=1e-10)


def test_one_mass_lets_a_linear_zeeman_energy_magnetise_the_gas():
    """The magnetisation of an antiferromagnet is p/c₁."""
    state = pn.ground_state(ring(contact=2, spin_exchange=0.5, potential=zeeman(0.2, -0.1)), mass=LENGTH)
    assert masses(state) / LENGTH == pytest.approx([0.7, 0, 0.3], abs=1e-8)


@pytest.mark.parametrize("method", ["cg", "newton", "gradient-flow"])
def test_each_method_keeps_the_magnetisation_of_a_trapped_ferromagnet(method):
    """Its density is that of one component with the contact c₀ + c₁, whatever the magnetisation."""
    grid = pn.Grid(8, 48)
    model = pn.Model(grid, components=NAMES, potential=lambda x: x**2 / 2, contact=6, spin_exchange=-2)
    plain = pn.ground_state(pn.Model(grid, potential=lambda x: x**2 / 2, contact=4))
    guess = [plain.psi * share for share in (0.7, 0.66, 0.3)]
    state = pn.ground_state(model, guess, mass=[0.6, 0.2, 0.2], method=method, tolerance=1e-8)
    assert masses(state) == pytest.approx([0.49, 0.42, 0.09], abs=1e-7)
    assert state.observables["energy"] == pytest.approx(plain.observables["energy"], abs=1e-10)


def test_a_ferromagnetic_soliton_on_a_chosen_grid():
    model = pn.Model(pn.AutoGrid(1), components=NAMES, contact=0.5, spin_exchange=-2.5)
    assert pn.ground_state(model, mass=3).observables["energy"] == pytest.approx(-(2**2) * 3**3 / 24, rel=1e-5)


def test_spin_mixing_with_a_transverse_field():
    start = np.array([0.3, 0.9j, -0.2 + 0.1j])
    f = spin_matrices(1)

    def rate(time, psi):
        field = sum((psi.conj() @ each @ psi) * each for each in f)
        matrix = (1 + time) * field + 0.4 * np.cos(time) * f[0] + np.diag(zeeman(0.1, 0.3))
        return -1j * (2 * np.vdot(psi, psi) * psi + matrix @ psi)

    exact = solve_ivp(rate, (0, 3), start, "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
    terms = {"spin_exchange": lambda t: 1 + t, "rabi": lambda t: 0.4 * np.cos(t) * f[0]}
    model = ring(4, contact=2, potential=zeeman(0.1, 0.3), **terms)
    assert pn.evolve(model, start.tolist(), 3, tolerance=1e-10).psi[:, 1] == pytest.approx(exact, abs=1e-9)


def test_damping_keeps_the_magnetisation():
    model = ring(4, contact=2, spin_exchange=0.5, potential=zeeman(0.7, -0.2))
    final = pn.evolve(model, [0.7, 0.6, 0.3j], 100, 0.1, damping=0.5)
    assert masses(final) / LENGTH == pytest.approx([0.67, 0, 0.27], abs=1e-4)
    assert masses(final) @ [1, 0, -1] / LENGTH == pytest.approx(0.4, abs=1e-11)


def test_the_vacuum_seeds_pairs_at_the_rate_of_bogoliubovs_theory():
    """With q = −c₁ n, only the uniform wave is unstable. Its two half particles grow as cosh(2 |c₁| n t)."""
    grid = pn.Grid(0.5, 4, boundary="periodic")
    model = pn.Model(grid, components=NAMES, contact=1e-6, spin_exchange=-1e-6, potential=zeeman(0, 1))
    runs = [pn.evolve(model, [0, 1e3, 0], 2, 0.1, vacuum=1, seed=seed) for seed in range(100)]
    assert np.mean([masses(run) @ [1, 0, 1] for run in runs]) == pytest.approx(np.cosh(4), rel=0.3)


@pytest.mark.parametrize(
    "terms",
    [{}, {"components": ["a", "b"]}, {"components": NAMES, "particle_mass": [1, 1, 2]}],
    ids=["one", "two", "unlike"],
)
def test_it_needs_three_components_of_one_mass(terms):
    case = {"grid": {"dimension": 1}, "model": terms | {"potential": "x**2", "spin_exchange": 1}, "ground_state": {}}
    with pytest.raises(pn.InputError, match="spin_exchange needs three components of one particle mass"):
        pn.run(case, "out")


def test_a_run_with_another_magnetisation_is_not_the_same_run():
    model = ring(8, contact=2, spin_exchange=-0.5)
    pn.ground_state(model, mass=[2, 1, 0], out="out", starts=2)
    pn.ground_state(model, mass=[2.25, 0.5, 0.25], out="out", starts=2)
    with pytest.raises(pn.InputError, match="mass"):
        pn.ground_state(model, mass=[1, 2, 0], out="out", starts=2)


ALL_FOUR = """
[grid]
half_width = [7, 6.5]
points = [40, 35]

[model]
components = ["up", "zero", "down"]
potential = ["r**2 / 2 + x * y / 5 - 0.5", "r**2 / 2 + x * y / 5", "r**2 / 2 + x * y / 5 + 0.6"]
kinetic = "k**2 / 2 + kx**4 / 50"
spin_orbit = [["0.3 * kx", "0.2 * ky", 0], ["0.2 * ky", 0, "0.2 * ky"], [0, "0.2 * ky", "-0.3 * kx"]]
contact = 4
spin_exchange = -0.5

[interaction]
kernel = "coulomb"
beta = 1

[ground_state]
starts = 3

[dynamics]
t_end = 0.2
dt = 0.02
rotation = 0.3
spin_orbit = [[0, "t * kx", 0], ["t * kx", 0, "ky"], [0, "ky", 0]]
gain = "exp(-r**2) / (1 + density) - 0.1"
"""


@pytest.mark.long
def test_all_four_terms_agree_on_one_and_three_ranks():
    parnlse(write_case(ALL_FOUR), "--out", "one")
    parnlse("small.toml", "--out", "three", ranks=3)
    assert difference(dataset("three/final_state.h5"), dataset("one/final_state.h5")) < 1e-8
