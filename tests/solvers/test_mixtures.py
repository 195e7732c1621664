"""The physics of several components."""

from itertools import product

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.linalg import eigh, expm
from scipy.optimize import minimize

import parnlse as pn
import reference
from parnlse.hamiltonian.observables import measure
from support import difference

TWO, THREE = ["a", "b"], ["a", "b", "c"]


def trap(*x):
    return sum(a**2 for a in x) / 2


def packet(*x):
    return np.exp(-trap(x[0] - 0.4, *x[1:]) + 0.3j * x[-1])


def kinetic_matrix(grid):
    k = 2 * np.pi * np.fft.fftfreq(grid.points[0], grid.spacing[0])
    return np.fft.ifft(k[:, None] ** 2 / 2 * np.fft.fft(np.eye(k.size), axis=0), axis=0).real


@pytest.mark.parametrize(("imbalance", "energy"), reference.MIXTURE_1D)
def test_miscible_reference(imbalance, energy):
    model = pn.Model(pn.Grid(16, 512), components=TWO, potential=trap, contact=[[248.5, 233.5], [233.5, 248.5]])
    state = pn.ground_state(model, mass=[(1 + imbalance) / 2, (1 - imbalance) / 2])
    assert state.observables["energy"] == pytest.approx(energy, abs=1e-8)
    assert state.observables["mass_b"] == pytest.approx((1 - imbalance) / 2)
    assert state.psi.real.min() > -1e-10


@pytest.mark.long
def test_two_field_soliton():
    values = pn.run("two-field-soliton", "out")["ground_state"]
    assert values["energy"] == pytest.approx(reference.TWO_FIELD_ENERGY, abs=1e-8)
    levels = [values["chemical_potential_light"], values["chemical_potential_heavy"]]
    assert levels == pytest.approx(reference.TWO_FIELD_CHEMICAL_POTENTIALS, abs=1e-8)


def lowest_from(starts, grid, potentials, contact, mass, rabi=None):
    """By SciPy's general minimiser, on dense matrices. With `rabi`, only the total mass is fixed."""
    kinetic, g, h = kinetic_matrix(grid), np.array(contact), grid.spacing[0]
    external, axis = np.array([v(grid.axes[0]) for v in potentials]), 1 if rabi is None else None
    mass, rabi = np.reshape(mass, (-1, 1)), np.zeros_like(g) if rabi is None else np.array(rabi)

    def energy(flat):
        u = flat.reshape(len(g), -1)
        scale = np.sqrt(mass / (u**2).sum(axis, keepdims=True))
        v = scale * u
        applied = v @ kinetic + (external + g @ v**2 / h) * v + rabi @ v
        slope = applied - v * (v * applied).sum(axis, keepdims=True) / mass
        return (v * applied).sum() - (v**2 * (g @ v**2)).sum() / h / 2, (2 * scale * slope).ravel()

    return min(minimize(energy, np.ravel(u), jac=True, method="L-BFGS-B", tol=1e-14).fun for u in starts)


@pytest.mark.parametrize(("contact", "mass"), [([[60, 80], [80, 60]], [0.6, 0.4]), ([[20, 45], [45, 70]], [0.8, 0.2])])
def test_separated_phases_are_as_low_as_a_general_minimiser_finds(contact, mass):
    grid = pn.Grid(9, 128)
    starts = (np.exp(-trap(grid.axes[0] - np.random.default_rng(n).uniform(-3, 3, (2, 1)))) for n in range(8))
    state = pn.ground_state(pn.Model(grid, components=TWO, potential=trap, contact=contact), mass=mass)
    assert state.observables["energy"] == pytest.approx(lowest_from(starts, grid, [trap] * 2, contact, mass), abs=1e-7)


def test_attraction_gathers_a_rabi_group_in_its_best_component():
    """The first has the lower detuning, and the second attracts itself more.

    A start with both ends in the first, 0.36 too high. They do not repel each other, so the search tries no domains,
    some of which would also end in the second.
    """
    grid, contact, rabi = pn.Grid(7, 192), [[-1, 0], [0, -5]], [[-1.4, 0.05], [0.05, 0]]
    starts = (np.outer(shares, np.exp(-trap(grid.axes[0]))) for shares in ([1, -0.1], [0.1, -1]))
    state = pn.ground_state(pn.Model(grid, components=TWO, potential=trap, contact=contact, rabi=rabi), mass=1.2)
    lowest = lowest_from(starts, grid, [trap] * 2, contact, 1.2, rabi)
    assert state.observables["energy"] == pytest.approx(lowest, abs=1e-7)


def test_attractive_components_each_find_their_own_well():
    def wells(*depths):
        return lambda x: x**2 / 50 - sum(d * np.exp(-((x - c) ** 2)) for d, c in zip(depths, (-4, 0, 4), strict=True))

    grid, potentials, contact = pn.Grid(9, 160), [wells(0.5, 1, 1.6), wells(3.9, 0.6, 3.4)], [[-3.2, 1.4], [1.4, -2.3]]
    starts = (np.exp(-trap(grid.axes[0] - np.reshape(places, (2, 1)))) for places in product((-4, 0, 4), repeat=2))
    state = pn.ground_state(pn.Model(grid, components=TWO, potential=potentials, contact=contact))
    assert state.observables["energy"] == pytest.approx(
        lowest_from(starts, grid, potentials, contact, [1, 1]), abs=1e-7
    )


@pytest.mark.parametrize("guess", [None, lambda x: np.exp(-(x**2))])
@pytest.mark.parametrize("coupling", [1, 3000])
def test_a_positive_rabi_coupling_of_any_strength_gives_opposite_signs(coupling, guess):
    model = pn.Model(pn.Grid(9, 64), components=TWO, potential=trap, rabi=[[0, coupling], [coupling, 0]])
    state = pn.ground_state(model, guess)
    assert state.observables["energy"] == pytest.approx(0.5 - coupling, abs=1e-9)
    state = pn.ground_state(model.replace(contact=[[9, 3], [3, 5]]), guess)
    assert state.iterations < 80


def test_the_components_of_a_state_go_by_their_names():
    def model(*names):
        return pn.Model(pn.Grid(8, 48), components=names, potential=trap)

    state = pn.ground_state(model("a", "b"), mass=[1, 3])
    state.save("state.h5")
    for start in (state, pn.load("state.h5")):
        assert pn.evolve(model("b", "a"), start, 0.1, 0.1).observables["mass_b"] == pytest.approx(3)
        assert pn.evolve(model("up", "down"), start, 0.1, 0.1).observables["mass_down"] == pytest.approx(3)
        with pytest.raises(pn.InputError, match="do not match"):
            pn.evolve(model("b", "c"), start, 0.1, 0.1)


def test_an_immiscible_mixture_breaks_the_symmetry_of_a_round_trap():
    model = pn.Model(pn.Grid(7, (64, 64)), components=TWO, potential=trap, contact=[[100, 150], [150, 100]])
    state = pn.ground_state(model, mass=[0.5, 0.5])
    a, b = (np.array([state.observables[f"centre_{axis}_{name}"] for axis in "xy"]) for name in TWO)
    assert np.linalg.norm(a - b) > 2
    assert np.linalg.norm(a + b) < 1e-5
    ring = pn.ground_state(
        model, [lambda *x: np.exp(-trap(*x)), lambda *x: trap(*x) * np.exp(-trap(*x))], mass=[0.5, 0.5]
    )
    assert abs(ring.observables["centre_x_a"]) < 1e-6
    assert ring.observables["energy"] > state.observables["energy"] + 0.01


@pytest.mark.parametrize("method", ["cg", "gradient-flow"])
@pytest.mark.parametrize(
    "rabi",
    [[[0.3, 1, 0], [1, 0, -0.5], [0, -0.5, 0.2]], [[0, 0.5j, 0], [-0.5j, 0, 1], [0, 1, 0]], 0.4 * (1 - np.eye(3))],
)
def test_a_linear_ground_state_with_rabi_coupling_is_the_lowest_eigenvector(rabi, method):
    grid, potentials = pn.Grid(8, 48), [trap, lambda x: trap(x - 1), lambda x: 2 * trap(x + 0.5)]
    diagonal = np.diag(np.concatenate([v(grid.axes[0]) for v in potentials]))
    values, vectors = eigh(np.kron(np.eye(3), kinetic_matrix(grid)) + diagonal + np.kron(rabi, np.eye(48)))
    model = pn.Model(grid, components=THREE, potential=potentials, rabi=rabi)
    state = pn.ground_state(model, mass=2, method=method, dt=0.3 if method != "cg" else None)
    assert state.observables["energy"] == pytest.approx(2 * values[0], abs=1e-10)
    assert np.abs(np.abs(state.psi.ravel()) - np.abs(vectors[:, 0]) * (2 / grid.spacing[0]) ** 0.5).max() < 1e-8


def test_each_group_that_rabi_joins_keeps_its_total():
    rabi = [[0, 0, 1], [0, 0, 0], [1, 0, 0]]
    model = pn.Model(pn.Grid(8, 64), components=THREE, particle_mass=[1, 4, 1], potential=trap, rabi=rabi)
    state = pn.ground_state(model, mass=[3, 1e-6, 0])
    assert [state.observables[f"mass_{name}"] for name in THREE] == pytest.approx([1.5, 1e-6, 1.5], rel=1e-9)
    assert [state.observables[f"chemical_potential_{name}"] for name in THREE] == pytest.approx([-0.5, 0.25, -0.5])
    assert state.observables["rms_x_b"] == pytest.approx(0.5, rel=1e-9)
    assert np.array_equal(np.sign(state.psi.real[:, 32]), [1, 1, -1])


def q5(ratio):
    edge = [((ratio - 1) / (3 * ratio)) ** 0.5] if ratio > 1 else []
    return quad(lambda u: max(1 - ratio + 3 * ratio * u**2, 0) ** 2.5, 0, 1, points=edge, epsabs=1e-14)[0]


@pytest.mark.parametrize("beta", [0, 4, 7.25])
def test_two_identical_components_are_one(beta):
    grid = pn.Grid(6, (24, 20, 18))
    terms = {"potential": trap, "interaction": pn.Dipolar((1, 0, 2)), "beta": beta, "contact": 5}
    one = pn.Model(grid, **terms, lhy=0.7 * 4 / (3 * np.pi**2) * 5**2.5 * q5(beta / 5))
    two = pn.Model(grid, **terms, components=TWO, lhy_mixture=0.7)
    shares = np.sqrt([0.3, 0.7])[:, None, None, None]
    alone, mixed = (
        pn.evolve(one, packet, 0.1, 0.02),
        pn.evolve(two, shares * grid.sample(packet, "", complex), 0.1, 0.02),
    )
    assert difference(mixed.psi, shares * alone.psi) < 1e-11
    assert mixed.observables["lhy_mixture_energy"] == pytest.approx(alone.observables["lhy_energy"], rel=1e-11)
    alone, mixed = pn.ground_state(one, starts=1), pn.ground_state(two, mass=[0.3, 0.7], starts=1)
    assert difference(mixed.psi, shares * alone.psi) < 1e-8


@pytest.mark.parametrize(("cross", "beta"), [(3, 0), (-6, 0), (0, 2), (4, 6)])
def test_the_mixtures_lhy_energy_follows_its_formula(cross, beta):
    grid, contact, charge = pn.Grid(0.5, (2, 2, 2)), np.array([[4, cross], [cross, 7]]), np.array([1, -0.6])
    convolution = pn.Convolution(grid, pn.Dipolar(), "fft")
    terms = {"contact": contact, "interaction": convolution, "beta": beta, "charge": charge, "lhy_mixture": 1}
    model = pn.Model(grid, components=TWO, **terms)
    for roots in np.sqrt([[1, 1], [2, 0.3], [1e-3, 1], [1.5, 0]]):

        def integrand(u):
            matrix = (contact + beta * np.outer(charge, charge) * (3 * u**2 - 1)) * np.outer(roots, roots)  # noqa: B023
            return (np.maximum(np.linalg.eigvalsh(matrix), 0) ** 2.5).sum()

        state = model.state(model.sample(list(roots), "psi"))
        expected = 8 / (15 * np.pi**2) * quad(integrand, 0, 1, epsabs=1e-13, epsrel=1e-13, limit=200)[0]
        assert measure(model.hamiltonian, state).observables["lhy_mixture_energy"] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("scheme", ["strang", "yoshida4", "blanes-moan4"])
def test_rabi_oscillations(scheme):
    grid, rabi = pn.Grid(8, 48), np.array([[0.4, 1 - 0.5j], [1 + 0.5j, -0.4]])
    model = pn.Model(grid, components=TWO, potential=trap, contact=3, rabi=rabi)
    seen, frequency = [], np.hypot(0.4, abs(rabi[0, 1]))
    pn.evolve(
        model, [packet, 0], 3, 0.02, scheme=scheme, callback=lambda s: seen.append((s.time, s.observables)), every=0.1
    )
    for time, values in seen:
        expected = (abs(rabi[0, 1]) / frequency * np.sin(frequency * time)) ** 2
        assert values["mass_b"] / values["mass"] == pytest.approx(expected, abs=1e-12)


def test_a_chirped_pulse_follows_the_two_level_problem():
    def rabi(t):
        return np.array([[t - 1, np.exp(-((t - 1) ** 2) + 1j * t)], [np.exp(-((t - 1) ** 2) - 1j * t), 1 - t]])

    spin = solve_ivp(lambda t, c: -1j * rabi(t) @ c, (0, 2), [1 + 0j, 0], "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
    model = pn.Model(pn.Grid(1, 4), components=TWO, rabi=rabi)
    assert np.abs(pn.evolve(model, [1, 0], 2, 0.02, scheme="strang").psi[:, 0] - spin).max() < 1e-11
    assert (
        np.abs(pn.evolve(model.replace(rabi=rabi(2)), [1, 0], 2, 1).psi[:, 0] - expm(-2j * rabi(2))[:, 0]).max() < 1e-13
    )


def test_three_unlike_components_with_every_term_against_runge_kutta():
    grid = pn.Grid((7, 6), (40, 36))
    x, y = grid.coordinates
    kx, ky = np.meshgrid(
        *(2 * np.pi * np.fft.fftfreq(n, h) for n, h in zip(grid.points, grid.spacing, strict=True)), indexing="ij"
    )
    dx, dy = (np.where(np.isclose(k, k.min()), 0, k) for k in (kx, ky))
    masses, charges = np.array([1, 1.7, 1])[:, None, None], np.array([1, -0.5, 2])[:, None, None]
    potentials = [trap, lambda x, y, t: trap(x, 1.3 * y) + x * np.sin(2 * t), lambda x, y: trap(x - 0.3, y)]
    absorbers = [0, lambda x, y: 0.02 * trap(x, y), 0.1]
    convolution = pn.Convolution(grid, pn.Yukawa(0.8))

    def contact(t):
        return np.array([[2, 1 + t, -0.5], [1 + t, 3, 0.7], [-0.5, 0.7, 1]])

    def pulse(t):
        return np.cos(3 * t) + 0.5j

    rabi = [[0.2, 0, pulse], [0, -0.3, 0], [lambda t: np.conj(pulse(t)), 0, 0]]
    start = np.array([packet(x, y), 0.7 * packet(y, x), 0.5j * packet(-x, y)])

    def slope(t, flat):
        psi = flat.reshape(start.shape)
        modes, density = np.fft.fft2(psi), np.abs(psi) ** 2
        out = np.fft.ifft2((kx**2 + ky**2) / 2 * modes) / masses
        out -= (0.3 + t) * (x * np.fft.ifft2(dy * modes) - y * np.fft.ifft2(dx * modes))
        local = np.array([trap(x, y), potentials[1](x, y, t) - 0.02j * trap(x, y), trap(x - 0.3, y) - 0.1j])
        local += 2 * charges * convolution((charges * density).sum(axis=0)) + np.tensordot(contact(t), density, 1)
        matrix = [[entry(t) if callable(entry) else entry for entry in row] for row in rabi]
        return -1j * (out + local * psi + np.tensordot(matrix, psi, 1)).ravel()

    expected = solve_ivp(slope, (0, 0.2), start.ravel(), "DOP853", rtol=1e-11, atol=1e-12).y[:, -1].reshape(start.shape)
    species = {"components": THREE, "particle_mass": masses.ravel(), "charge": charges.ravel()}
    terms = {
        "potential": potentials,
        "absorber": absorbers,
        "contact": contact,
        "rabi": rabi,
        "rotation": lambda t: 0.3 + t,
    }
    model = pn.Model(grid, **species, **terms, interaction=convolution, beta=2)
    assert difference(pn.evolve(model, start, 0.2, 0.002).psi, expected) < 1e-8


@pytest.mark.parametrize(
    "coupling", [0, 1.5, lambda t: 3 * np.exp(-8 * (t - 0.5) ** 2)], ids=["none", "constant", "pulsed"]
)
@pytest.mark.parametrize(
    ("scheme", "order", "steps"), [("strang", 2, 100), ("yoshida4", 4, 100), ("blanes-moan4", 4, 40)]
)
def test_order(scheme, order, steps, coupling):
    potentials, rabi = [trap, lambda x: 2 * trap(x - 0.5)], [[0.3, coupling], [coupling, 0]]
    model = pn.Model(pn.Grid(8, 48), components=TWO, potential=potentials, contact=[[2, 1], [1, 3]], rabi=rabi)
    coarse, middle, fine = (
        pn.evolve(model, [packet, 0.5 * packet(-model.grid.axes[0])], 1, 1 / n, scheme=scheme).psi
        for n in (steps, 2 * steps, 4 * steps)
    )
    assert np.log2(difference(coarse, middle) / difference(middle, fine)) == pytest.approx(order, abs=0.2)


def test_the_sixth_order_scheme_takes_a_mixture_but_no_rabi_coupling():
    potentials = [lambda x: 600 * (1 - np.cos(x / 20)), lambda x: 700 * (1 - np.cos(x / 20))]
    terms = {"particle_mass": [1, 0.8], "potential": potentials, "rabi": [[1, 0], [0, 0]]}
    smooth = pn.RadialKernel(lambda r: np.exp(-((r / 20) ** 2)))
    model = pn.Model(pn.Grid(64, 4096), components=TWO, interaction=smooth, beta=3, **terms)
    ends = (pn.evolve(model, lambda x: packet(x - 40), 3, 3 / n, scheme="blanes-moan6") for n in (12, 24, 48))
    coarse, middle, fine = (end.psi for end in ends)
    assert np.log2(difference(coarse, middle) / difference(middle, fine)) == pytest.approx(6, abs=0.2)
    with pytest.raises(pn.InputError, match="loses its order with a Rabi coupling"):
        pn.evolve(
            model.replace(particle_mass=1, rabi=[[0, np.sin], [np.sin, 0]]), packet, 1, 0.1, scheme="blanes-moan6"
        )


@pytest.mark.parametrize(("half_width", "points"), [(5, 1000), (5.5, 1250), (7, 3000)])
def test_rounding_on_a_fine_mesh_does_not_drive_the_phase_of_a_complex_state(points, half_width):
    def energy(points):
        model = pn.Model(
            pn.Grid(half_width, points, boundary="periodic"),
            components=["a", "b"],
            potential=lambda x: np.sin(np.pi * x / half_width + 0.4),
            contact=[[2, 0.4], [0.4, 3]],
            velocity=[0.0132],
            rabi=[[0, 0.7 * np.exp(0.7j)], [0.7 * np.exp(-0.7j), 0.2]],
        )
        return pn.ground_state(model, starts=1, max_iterations=100).observables["energy"]

    assert energy(points) == pytest.approx(energy(64), abs=1e-11)


def test_a_rabi_matrix_of_one_entry_is_a_potential():
    case = {"grid": {"half_width": [9], "points": [48]}, "ground_state": {}}
    case["model"] = {"components": ["up"], "potential": "x**2 / 2", "rabi": [["0.5 * x"]]}
    assert pn.run(case, "out")["ground_state"]["energy"] == pytest.approx(0.5 - 0.5**2 / 2, abs=1e-10)
