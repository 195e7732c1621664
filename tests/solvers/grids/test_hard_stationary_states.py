"""Hard stationary states on a chosen grid, each against a closed form or dense matrices."""

from unittest import mock

import numpy as np
import pytest

import parnlse as pn
from chosen import error_of, trap
from parnlse.solvers.grids import stationary_check
from reference import DROPLET_LEAST_MASS, METASTABLE_DROPLET
from support import summary


def dense_hamiltonian(x, potential):
    k = 2 * np.pi * np.fft.fftfreq(x.size, x[1] - x[0])
    kinetic = np.fft.ifft(k[:, None] ** 2 / 2 * np.fft.fft(np.eye(x.size), axis=0), axis=0).real
    return kinetic + np.diag(potential + 0 * x)


def through(x, values):
    return lambda y: np.sinc((y[:, None] - x) / (x[1] - x[0])) @ values


def plain_state(x, guess, mass, potential=0.0, contact=0.0):
    """Newton's method with dense matrices on these evenly spaced points. Return the state as a function."""
    h = x[1] - x[0]
    linear = dense_hamiltonian(x, potential)
    psi = guess * np.sqrt(mass / h) / np.linalg.norm(guess)
    level = h * psi @ (linear @ psi + contact * psi**3) / mass
    for _ in range(60):
        residual = np.append(linear @ psi + contact * psi**3 - level * psi, (psi @ psi - mass / h) / 2)
        matrix = np.block([[linear + np.diag(3 * contact * psi**2 - level), -psi[:, None]], [psi[None], 0]])
        step = np.linalg.solve(matrix, residual)
        if np.abs(step).max() < 1e-7:
            return through(x, psi)
        psi -= step[:-1] / 2
        level -= step[-1] / 2
    raise AssertionError("the plain solver has not converged")


@pytest.mark.parametrize("contact", [0, 30])
def test_a_gas_rests_on_an_exponential_mirror(contact):
    x = np.linspace(-2, 18, 300, endpoint=False)
    guess = np.sqrt(np.logaddexp(0, 4 * (2.3 + contact / 5 - x))) * np.exp(-2 * np.exp(-2.5 * x) * 2)
    exact = plain_state(x, guess, 1, x + 50 * np.exp(-5 * x), contact)
    model = pn.Model(pn.AutoGrid(1), potential=lambda x: x + 50 * np.exp(-5 * x), contact=contact)
    assert error_of(pn.ground_state(model), exact, phase=True) < 3e-4


def test_a_morse_well_has_all_its_bound_levels():
    """They are 6 (n + ½) − (n + ½)²/2, and the highest reaches 20 widths of the wall away."""
    found = pn.run(trap(1, "18 * (1 - exp(-x))**2") | {"excitations": {"modes": 5}}, "out")
    assert found["excitations"]["frequencies"] == pytest.approx([5, 9, 12, 14, 15], rel=3e-4)


@pytest.mark.parametrize("shape", ["-3 * cos(2 * x)", "-3 * sin(2 * x)", "3 * cos(2 * x)"])
def test_a_periodic_nonlinearity_holds_a_soliton(shape):
    """Each is the same lattice, with the origin elsewhere. The search may take any of its equal sites."""
    x = np.linspace(-12, 12, 256, endpoint=False)
    contact = -3 * np.cos(2 * x)
    exact = plain_state(x, 1 / np.cosh(2 * x), 1, contact=contact)(x)
    found = pn.run(trap(1, 0, energy_density=f"{shape} * density**2 / 2"), "out")
    assert found["ground_state"]["peak_density"] == pytest.approx(exact.max() ** 2, rel=1e-3)
    assert found["grid"]["half_width"][0] < 100


def test_a_state_in_a_deep_lattice_has_its_share_in_the_next_sites():
    """Between the sites it falls below the accuracy."""
    x = np.linspace(-8, 8, 400, endpoint=False)
    exact = np.linalg.eigh(dense_hamiltonian(x, 0.02 * x**2 - 100 * np.cos(5 * x)))[1][:, 0] / np.sqrt(x[1] - x[0])
    state = pn.ground_state(pn.Model(pn.AutoGrid(1), potential=lambda x: 0.02 * x**2 - 100 * np.cos(5 * x)), out="out")
    error = error_of(state, through(x, exact), phase=True, wider=4)
    assert error < min(3 * summary("out")["grid"]["estimated_error"], 1e-4)


@pytest.mark.long
def test_a_state_that_is_set_free_in_a_deep_lattice_tunnels_into_the_next_sites():
    x = np.linspace(-8, 8, 400, endpoint=False)
    lattice = -100 * np.cos(5 * x)
    start = np.linalg.eigh(dense_hamiltonian(x, 4.5 * x**2 + lattice))[1][:, 0] / np.sqrt(x[1] - x[0])
    levels, states = np.linalg.eigh(dense_hamiltonian(x, lattice))
    exact = states @ (np.exp(-20j * levels) * (states.T @ start))
    model = pn.Model(pn.AutoGrid(1), potential=lambda x: 4.5 * x**2 - 100 * np.cos(5 * x))
    state = pn.evolve(model.replace(potential=lambda x: -100 * np.cos(5 * x)), pn.ground_state(model), 20)
    assert error_of(state, through(x, exact), phase=True, wider=4) < 3e-4


@pytest.mark.parametrize("grid", [pn.AutoGrid(1), pn.Grid([30], 256)], ids=["chosen", "given"])
def test_newtons_method_drops_the_nodes_that_it_has_made_at_the_edge(grid):
    x = np.linspace(-30, 30, 300, endpoint=False)
    exact = plain_state(x, np.tanh(1.2 * x) * np.sqrt(np.logaddexp(0, 28.7 - 0.1 * x**2)), 30, 0.005 * x**2, 1)
    model = pn.Model(grid, potential=lambda x: 0.005 * x**2, contact=1)
    state = pn.ground_state(
        model, lambda x: np.tanh(x) * np.sqrt(np.maximum(1.1 - 0.005 * x**2, 0)), mass=30, method="newton"
    )
    x = state.grid.coordinates[0]
    assert np.linalg.norm(state.psi - exact(x)) < 3e-4 * np.linalg.norm(state.psi)


def test_a_thin_dark_soliton_has_the_error_that_it_states():
    """Its spectrum falls so slowly that the run is little better than its companion."""
    x = np.linspace(-40, 40, 1000, endpoint=False)
    exact = plain_state(x, np.tanh(2.2 * x) * np.sqrt(np.logaddexp(0, 98 - 0.1 * x**2)), 200, 0.005 * x**2, 1)
    model = pn.Model(pn.AutoGrid(1), potential=lambda x: 0.005 * x**2, contact=1)
    state = pn.ground_state(model, lambda x: np.tanh(x) * np.exp(-((x / 25) ** 4)), mass=200, out="out")
    assert error_of(state, exact, phase=True) < 3 * min(summary("out")["grid"]["estimated_error"], 1e-4)


def test_the_soft_mode_of_a_dark_soliton_between_walls_has_the_accuracy():
    """A mesh that suits the state pins the soliton. Mirrored at the walls, the state is a periodic train of them."""
    x = np.linspace(-8, 8, 320, endpoint=False)
    psi = plain_state(x, np.tanh(2 * np.sin(np.pi * x / 4)), 2, contact=20)(x)
    phase = dense_hamiltonian(x, 20 * psi**2)
    phase -= psi @ phase @ psi / (psi @ psi) * np.eye(x.size)
    sines = np.sin(np.outer(x + 4, np.arange(1, 120)) * np.pi / 8) / np.sqrt(x.size / 2)
    squares = np.linalg.eigvals(sines.T @ phase @ (phase + np.diag(40 * psi**2)) @ sines)
    _, soft, sound = np.sqrt(np.sort(np.abs(squares)))[:3]
    case = {"grid": {"half_width": [4], "boundary": "walls"}, "model": {"contact": 20}, "excitations": {"modes": 2}}
    case |= {"initial": {"psi": "tanh(2 * x) * cos(pi * x / 8)"}, "ground_state": {"method": "newton"}}
    found = pn.run(case, "out")
    assert found["excitations"]["frequencies"] == pytest.approx([-soft, sound], abs=3e-4 * sound)
    assert found["warnings"] == []


def test_the_modes_of_a_tilted_well_are_soon_found_to_be_unbound():
    case = trap(1, "1.5 * x - 10 * exp(-x**2 / 2)", contact=2) | {"initial": {"psi": "exp(-x**2)"}}
    found = pn.run(case | {"excitations": {"modes": 2}}, "out")
    assert "a mode is not bound" in found["warnings"][0]
    assert found["grid"]["half_width"][0] < 20


@pytest.mark.parametrize(("guess", "kind"), [("exp(-x**2)", "minimum"), ("x * exp(-x**2)", "saddle")])
def test_a_verdict_stands_once_the_companion_shares_it(guess, kind):
    """The first verdict is falsified here."""
    case = trap(1, "x**2 / 2", contact=-1) | {"initial": {"psi": guess}}
    straight = pn.run(case, "straight")
    right = stationary_check.way_down
    verdicts = []

    def wrong_at_first(minimiser, now, companion):
        verdicts.append(change := right(minimiser, now, companion))
        if len(verdicts) > 1:
            return change
        return minimiser.psi if change is None else None

    with mock.patch.object(stationary_check, "way_down", wrong_at_first):
        found = pn.run(case, "out")
    assert found["ground_state"]["kind"] == straight["ground_state"]["kind"] == kind
    assert found["grid"]["points"] > straight["grid"]["points"]


@pytest.mark.parametrize("frequency", [0.03, 0.01])
def test_a_soliton_swings_with_the_frequency_of_a_weak_trap(frequency):
    """That is Kohn's theorem. The mode is all but a free shift."""
    case = trap(1, f"{frequency}**2 * x**2 / 2", contact=-2) | {"excitations": {"modes": 1}}
    assert pn.run(case, "out")["excitations"]["frequencies"] == pytest.approx([frequency], rel=3e-4)


def test_stripes_slide_against_their_trap():
    x = np.linspace(-22, 22, 176, endpoint=False)
    k = 2 * np.pi * np.fft.fftfreq(x.size, x[1] - x[0])
    momentum = np.fft.ifft(k[:, None] * np.fft.fft(np.eye(x.size), axis=0), axis=0)
    single = np.kron(np.eye(2), dense_hamiltonian(x, x**2 / 50)) + np.kron(np.diag([2, -2]), momentum)
    single += np.kron([[0, 0.5], [0.5, 0]], np.eye(x.size))
    contact = [[20, 12], [12, 20]]
    terms = {"components": ["a", "b"], "potential": lambda x: x**2 / 50, "contact": contact}
    terms |= {"spin_orbit": [["2 * kx", 0], [0, "-2 * kx"]], "rabi": [[0, 0.5], [0.5, 0]]}
    psi = pn.ground_state(pn.Model(pn.Grid(22, 176), **terms), tolerance=1e-12).psi.ravel()
    pairs = np.kron(contact, np.eye(x.size))
    mean = single + np.diag(pairs @ np.abs(psi) ** 2)
    mean -= np.vdot(psi, mean @ psi) / np.vdot(psi, psi) * np.eye(psi.size)
    assert np.abs(mean @ psi).max() < 1e-9
    normal = mean + psi[:, None] * pairs * psi.conj()
    anomalous = psi[:, None] * pairs * psi
    levels = np.linalg.eigvals(np.block([[normal, anomalous], [-anomalous.conj(), -normal.conj()]])).real
    exact = np.sort(levels[levels > 1e-4])[:3]
    model = pn.Model(pn.AutoGrid(1), **terms)
    found = pn.excitations(model, pn.ground_state(model), modes=3)
    assert exact[0] < 0.01 * exact[1]
    assert found.frequencies == pytest.approx(exact, abs=3e-4 * exact[-1])


def test_a_droplet_is_found_just_above_its_least_mass_and_not_below():
    model = pn.Model(pn.AutoGrid(3), contact=-3, lhy=2.5)
    assert pn.ground_state(model, mass=21).observables["energy"] == pytest.approx(METASTABLE_DROPLET, abs=1e-5)
    assert pn.ground_state(model, mass=1.02 * DROPLET_LEAST_MASS).kind == "minimum"
    with pytest.raises(pn.NumericsError, match="not bound"):
        pn.ground_state(model, mass=0.98 * DROPLET_LEAST_MASS)


POLARITON = "k**2 / 4 - sqrt(k**4 / 16 + 1) + 1 + 0.01 * k**2"


@pytest.mark.parametrize(
    ("kinetic", "contact", "grid"),
    [
        (POLARITON, -0.6, pn.AutoGrid(1)),
        (POLARITON, -0.6, pn.Grid(16, 2048)),
        (POLARITON, -1, pn.AutoGrid(1)),
        ("k**1.3 / 2", -3, pn.AutoGrid(1)),
    ],
)
def test_a_dispersion_that_levels_off_gives_its_narrow_soliton(kinetic, contact, grid):
    """The first has a wide one too, which is higher. The plain solver is a gradient flow from a narrow start."""
    x = np.linspace(-40, 40, 8192, endpoint=False)
    cell = x[1] - x[0]
    energies = eval(kinetic, {"k": 2 * np.pi * np.fft.rfftfreq(x.size, cell), "sqrt": np.sqrt})
    psi = np.exp(-100 * x**2)
    for _ in range(1000):
        psi /= np.sqrt(cell * psi @ psi)
        gradient = np.fft.irfft(energies * np.fft.rfft(psi)) + contact * psi**3
        level = cell * psi @ gradient
        energy = level - contact / 2 * cell * np.sum(psi**4)
        psi -= np.fft.irfft(np.fft.rfft(gradient - level * psi) / (energies + 2 * abs(level) + 1))
    state = pn.ground_state(pn.Model(grid, contact=contact, kinetic=kinetic))
    assert state.observables["energy"] == pytest.approx(energy, rel=1e-4)


def test_stripes_that_slide_all_but_freely_have_modes():
    terms = {"components": ["a", "b"], "potential": lambda x: x**2 / 2, "contact": [[10, 8], [8, 10]]}
    terms |= {"spin_orbit": [["7 * kx", 0], [0, "-7 * kx"]], "rabi": [[0, 2], [2, 0]]}
    model = pn.Model(pn.AutoGrid(1), **terms)
    frequencies = pn.excitations(model, pn.ground_state(model), modes=3).frequencies
    assert np.abs(frequencies - 1).min() < 2e-3  # The weak coupling hardly shifts the dipole mode.


def test_a_band_with_far_valleys_is_bound_in_a_shallow_well():
    """With a contact term, the energy lies between that without it and its value in first order."""
    x = np.linspace(-20, 20, 240, endpoint=False)
    k = 2 * np.pi * np.fft.fftfreq(x.size, x[1] - x[0])
    kinetic = np.fft.ifft((k[:, None] ** 2 - 16) ** 2 / 128 * np.fft.fft(np.eye(x.size), axis=0), axis=0).real
    levels, states = np.linalg.eigh(kinetic - np.diag(np.exp(-(x**2))))
    terms = {"kinetic": "(k**2 - 16)**2 / 128", "potential": lambda x: -np.exp(-(x**2))}
    energies = [pn.ground_state(pn.Model(pn.AutoGrid(1), contact=g, **terms)).observables["energy"] for g in (0, 1)]
    assert energies[0] == pytest.approx(levels[0], abs=1e-6)
    assert levels[0] < energies[1] < levels[0] + np.sum(states[:, 0] ** 4) / (x[1] - x[0]) / 2


@pytest.mark.parametrize("constant", [-30, 1e4])
def test_a_constant_in_the_dispersion_neither_hides_a_far_well_nor_widens_the_box(constant):
    wells = "min(x**2 / 2, 2 * (x - 40)**2 - 2)"
    found = pn.run(trap(1, wells, kinetic=f"k**2 / 2 + {constant}") | {"excitations": {"modes": 1}}, "out")
    assert found["ground_state"]["energy"] == pytest.approx(constant - 1, abs=1e-5)
    assert found["grid"]["half_width"][0] < 70
