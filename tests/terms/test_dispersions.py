"""`kinetic` and `spin_orbit`, against closed forms and dense matrices."""

import numpy as np
import pytest
from scipy import constants as si
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import minimize
from scipy.special import ai_zeros, gamma

import parnlse as pn
from support import parnlse, write_case

PAIR = ["a", "b"]
SIGMA_X, SIGMA_Y, SIGMA_Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
DISPERSIONS = {"k**4 / 4": lambda k: k**4 / 4, "sqrt(k**2 + 1) - 1": lambda k: np.sqrt(k**2 + 1) - 1}


def trap(x):
    return x**2 / 2


def dense(function, half_width, points):
    """Return the matrix of a function of k on an odd number of points, and those points."""
    x = half_width * (2 * np.arange(points) / points - 1)
    waves = np.exp(1j * np.outer(x, k := np.pi / half_width * np.arange(-(points // 2), points // 2 + 1)))
    return waves * function(k) @ waves.conj().T / points, x


def coupled_matrix(dispersion, half_width, points):
    """Return that of dispersion + 0.6 k σ_x + 0.3 σ_z + 0.2 σ_y + x²/2, and the points."""
    kinetic, x = dense(dispersion, half_width, points)
    own = np.kron(np.eye(2), kinetic + np.diag(trap(x)))
    coupling = np.kron(SIGMA_X, dense(lambda k: 0.6 * k, half_width, points)[0])
    return own + coupling + np.kron(0.3 * SIGMA_Z + 0.2 * SIGMA_Y, np.eye(points)), x


def coupled_model(grid, kinetic):
    terms = {"spin_orbit": [[0, "0.6 * kx"], ["0.6 * kx", 0]], "rabi": 0.2 * SIGMA_Y}
    potential = [lambda x: trap(x) + 0.3, lambda x: trap(x) - 0.3]
    return pn.Model(grid, components=PAIR, kinetic=kinetic, potential=potential, **terms)


@pytest.mark.parametrize("strength", [0.4, 2.5])
def test_a_spin_orbit_coupling_lowers_each_level_of_the_oscillator(strength):
    coupling = [[0, f"{strength} * kx"], [lambda kx: strength * kx, 0]]
    model = pn.Model(pn.Grid(10, 96), components=PAIR, potential=trap, spin_orbit=coupling)
    state = pn.ground_state(model)
    assert state.observables["energy"] == pytest.approx(0.5 - strength**2 / 2, abs=1e-11)
    assert state.observables["spin_orbit_energy"] == pytest.approx(-(strength**2), abs=1e-9)
    assert pn.excitations(model, state, 4).frequencies == pytest.approx([1, 1, 2, 2], abs=1e-9)


@pytest.mark.parametrize("kinetic", DISPERSIONS)
def test_states_modes_and_dynamics_against_dense_matrices(kinetic):
    matrix, x = coupled_matrix(DISPERSIONS[kinetic], 14, 161)
    levels = np.linalg.eigvalsh(matrix)
    model = coupled_model(pn.Grid(14, 161), kinetic)
    state = pn.ground_state(model)
    assert state.observables["energy"] == pytest.approx(levels[0], abs=1e-10)
    assert pn.excitations(model, state, 4).frequencies == pytest.approx(levels[1:5] - levels[0], abs=1e-8)
    start = np.array([np.exp(-((x - 0.5) ** 2) / 4), 0.5j * np.exp(-(x**2) / 4)])
    final = pn.evolve(model, start, 0.5, tolerance=1e-9, ignore=["edge"])
    assert final.psi.ravel() == pytest.approx(expm(-0.5j * matrix) @ start.ravel(), abs=1e-8)


@pytest.mark.parametrize("kinetic", DISPERSIONS)
def test_a_chosen_grid_has_its_accuracy(kinetic):
    levels = np.linalg.eigvalsh(coupled_matrix(DISPERSIONS[kinetic], 16, 241)[0])
    model = coupled_model(pn.AutoGrid(1), kinetic)
    state = pn.ground_state(model)
    assert (state.observables["energy"], state.warnings) == (pytest.approx(levels[0], abs=1e-5), [])
    assert pn.excitations(model, state, 3).frequencies == pytest.approx(levels[1:4] - levels[0], abs=1e-4)


@pytest.mark.parametrize("length", [1e-3, 1, 300])
def test_a_far_and_deep_valley_is_found_in_any_unit_of_length(length):
    """The dispersion has a local minimum at k = 0, and a lower one that is a parabola about k = 12."""
    kinetic = f"min(kx**2 / 2, (kx - {12 / length})**2 / 2 - {1 / length**2})"
    model = pn.Model(pn.AutoGrid(1), kinetic=kinetic, potential=lambda x: x**2 / 2 / length**4)
    assert pn.ground_state(model).observables["energy"] * length**2 == pytest.approx(-0.5, abs=1e-6)


def test_a_formula_of_the_usual_dispersion_changes_nothing_with_walls_and_a_kernel():
    grid = pn.Grid((3, 6), (20, 32), boundary=["walls", "free"])
    model = pn.Model(grid, potential=lambda x, y: y**2 + x, contact=3, interaction=pn.Yukawa(1), beta=2)
    results = []
    for each in (model, model.replace(kinetic=lambda kx, ky: (kx**2 + ky**2) / 2)):
        state = pn.ground_state(each)
        final = pn.evolve(each.replace(contact=5), np.abs(state.psi), 0.2, 0.005)
        results.append([*pn.excitations(each, state, 2).frequencies, *final.observables.values()])
    assert results[1] == pytest.approx(results[0], abs=1e-8)


def raman_gas(coupling, contact_between, length):
    grid = pn.Grid(length / 2, 2 * length, boundary="periodic")
    contact = [[1, contact_between], [contact_between, 1]]
    terms = {"spin_orbit": [["kx", 0], [0, "-kx"]], "rabi": coupling * SIGMA_X, "contact": contact}
    return pn.Model(grid, components=PAIR, **terms)


def test_the_plane_wave_phase_on_a_long_ring():
    """The interactions move its wave some windings away from the minimum of the band."""
    length = 150
    model = raman_gas(0.7, 0.5, length)

    def energy(k):
        def of_the_angle(angle):
            spin = np.cos(angle[0])
            return k**2 / 2 - k * spin - 0.7 * np.sin(angle[0]) + 0.75 * (1.5 + 0.5 * spin**2) / 4

        return minimize(of_the_angle, [0.8], tol=1e-12).fun

    state = pn.ground_state(model, mass=0.75 * length)
    lowest = min(map(energy, 2 * np.pi / length * np.arange(30)))
    assert state.observables["energy"] / (0.75 * length) == pytest.approx(lowest, abs=1e-9)
    assert np.ptp((np.abs(state.psi) ** 2).sum(axis=0)) < 1e-6


def test_the_stripe_phase():
    """The exact energy is the least of a sum of odd harmonics, which has none of the solver's grid or starts."""
    length = 2 * np.pi * 3
    grid = pn.Grid(length / 2, 96, boundary="periodic")
    terms = {"spin_orbit": [["kx", 0], [0, "-kx"]], "rabi": 0.1 * SIGMA_X, "contact": [[1, 0.5], [0.5, 1]]}
    state = pn.ground_state(pn.Model(grid, components=PAIR, **terms), mass=length)
    k = np.arange(-7, 8, 2)
    waves = np.exp(2j * np.pi * np.outer(k, np.arange(32)) / 32)

    def energy(numbers):
        a, b = numbers.reshape(2, -1) / np.linalg.norm(numbers)
        first, second = np.abs([a @ waves, b @ waves]) ** 2
        linear = (k**2 / 2 + k) @ a**2 + (k**2 / 2 - k) @ b**2 + 0.2 * a @ b
        return linear + np.mean(first**2 + second**2 + first * second) / 2

    lowest = minimize(energy, np.concatenate([k == -1, -1.0 * (k == 1)]), tol=1e-12).fun
    assert state.observables["energy"] / length == pytest.approx(lowest, abs=1e-9)
    assert np.ptp((np.abs(state.psi) ** 2).sum(axis=0)) > 0.1


@pytest.mark.parametrize(("scheme", "order"), [("strang", 2), ("yoshida4", 4), ("blanes-moan4", 4)])
def test_each_scheme_keeps_its_order_with_all_four_terms(scheme, order):
    """The matrices depend on time, and commute neither with each other nor with the rotation."""
    model = pn.Model(
        pn.Grid((7, 7), (36, 36)),
        components=["up", "zero", "down"],
        potential=[lambda x, y: (x**2 + y**2) / 2, 0.3, lambda x, y: x],
        kinetic="(1 + t) * (sqrt(k**2 + 1) + kx**2 / 9)",
        spin_orbit=[[0, "cos(3 * t) * kx", 0], ["cos(3 * t) * kx", 0, "1j * ky / 2"], [0, "-1j * ky / 2", 0]],
        rabi=np.diag([0.7, 0, -0.4]),
        spin_exchange=1.5,
        rotation=0.5,
        gain="exp(-r**2) * sin(t + 1) / (1 + density) - 0.2 * density_up",
    )
    start = [lambda x, y, a=a: a * np.exp(-((x - 0.3) ** 2 + y**2) / 3) for a in (0.7, 0.5j, 0.4)]
    keys = {"scheme": scheme, "ignore": ["edge", "resolution", "energy"]}
    coarse, fine, finer = (pn.evolve(model, start, 0.4, dt, **keys).psi for dt in (0.2, 0.1, 0.05))
    assert np.log2(np.linalg.norm(coarse - fine) / np.linalg.norm(fine - finer)) > order - 0.3


def test_matrices_that_depend_on_time_against_an_ordinary_equation():
    k = 2.0

    def rate(time, psi):
        return -1j * ((1 + np.sin(time)) * k**3 / 9 * np.eye(2) + np.cos(time) * k * SIGMA_X + SIGMA_Z) @ psi

    exact = solve_ivp(rate, (0, 3), [1 + 0j, 0], "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
    coupling = [[1, "cos(t) * kx"], [lambda kx, t: np.cos(t) * kx, -1]]
    grid = pn.Grid(np.pi, 12, boundary="periodic")
    model = pn.Model(grid, components=PAIR, kinetic="(1 + sin(t)) * kx**3 / 9", spin_orbit=coupling)
    final = pn.evolve(model, [lambda x: np.exp(1j * k * x), 0], 3, tolerance=1e-10)
    assert final.psi[:, 6] == pytest.approx(exact, abs=1e-9)


def test_a_kinetic_energy_of_zero_is_none():
    model = pn.Model(pn.Grid(6, 64), kinetic=0, contact=1)
    start = np.exp(-(model.grid.axes[0] ** 2))
    assert pn.evolve(model, start, 0.5).psi == pytest.approx(start * np.exp(-0.5j * start**2), abs=1e-12)


def test_each_wave_of_a_thermal_gas_gets_the_number_that_its_energy_gives():
    model = pn.Model(pn.Grid(8 * np.pi, 256, boundary="periodic"), kinetic="abs(kx) + kx / 2")
    masses = []
    reservoir = {"damping": 0.5, "chemical_potential": -1, "temperature": 3, "cutoff": 2.01}

    def note(state):
        masses.append(state.observables["mass"])

    pn.evolve(model, 0.1, 210, 0.1, callback=note, every=1, **reservoir)
    k = np.arange(-128, 128) / 8
    energies = np.abs(k) + k / 2
    assert np.mean(masses[10:]) == pytest.approx((3 / (energies + 1))[energies < 2.01].sum(), rel=0.04)


def test_the_wavenumbers_have_units():
    mass = 86.909180531 * si.atomic_mass
    case = {"units": {"particle": "Rb87", "length": "2 um"}, "grid": {"dimension": 1}, "ground_state": {}}
    case["model"] = {
        "components": PAIR,
        "kinetic": "hbar^2 * k**2 / (2 * 4 * 86.909180531 u)",
        "spin_orbit": [[0, "hbar * 0.1 mm/s * kx"], ["hbar * 0.1 mm/s * kx", 0]],
        "potential": "86.909180531 u * (2 * pi * 50 Hz)^2 * x**2 / 2",
    }
    result = pn.run(case, "out")
    exact = si.h * 50 / 4 - 4 * mass * 1e-4**2 / 2
    assert result["ground_state"]["energy"] * result["units"]["energy"] == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize(
    ("model", "other", "message"),
    [
        ({"kinetic": "1j * k**2"}, {}, "kinetic must be real, but is complex"),
        ({"kinetic": "-k**2 / 2"}, {}, "kinetic has no lower bound"),
        ({"kinetic": "k**2 / 2 + 1e-3 * kx**3"}, {}, "kinetic has no lower bound"),
        ({"kinetic": "-log(1 + k)"}, {}, "kinetic has no lower bound"),
        ({"kinetic": "sqrt(k**2 + 1)", "velocity": 1.1}, {}, "kinetic has no lower bound"),
        ({"kinetic": "1 / k"}, {}, "kinetic is not finite at kx = 0"),
        ({"kinetic": "x * k"}, {}, "uses x"),
        ({"kinetic": "k**2"}, {"parameters": {"k": 2}}, "wavenumber k, which is also a parameter"),
        ({"kinetic": "1 - cos(kx)"}, {"grid": {"dimension": 1}}, "repeats itself"),
        ({"kinetic": "hbar^2 * k**4 / 87 u"}, {"units": {"particle": "Rb87", "length": "1 um"}}, "must be an energy"),
        ({"kinetic": "kx + k**2"}, {"grid": {"half_width": [3], "points": [16], "boundary": "walls"}}, "even in kx"),
        ({"spin_orbit": "kx"}, {}, "the model has none"),
        ({"components": PAIR, "spin_orbit": "kx"}, {}, "2 × 2 matrix"),
        ({"components": PAIR, "spin_orbit": [[0, "kx"], [0, 0]]}, {}, "must be Hermitian"),
        ({"components": PAIR, "spin_orbit": [[0, "1j * kx"], ["1j * kx", 0]]}, {}, "must be Hermitian"),
        ({"components": PAIR, "spin_orbit": [[0, "t * kx"], ["2 * t * kx", 0]]}, {}, "must be Hermitian"),
        ({"components": PAIR, "spin_orbit": [[0, "k**2"], ["k**2", 0]]}, {}, "spin_orbit has no lower bound"),
        ({"kinetic": "k**4"}, {"dynamics": {"t_end": 1, "scheme": "blanes-moan6"}}, "loses its order"),
        ({"kinetic": "(1 + t) * k**2"}, {"dynamics": {"t_end": 1, "dt": 0.1, "cutoff": 2}}, "must not depend on time"),
    ],
)
def test_bad_input_is_refused(model, other, message):
    case = {"grid": {"half_width": [6], "points": [32]}, "model": model | {"potential": "x**2"}, "ground_state": {}}
    with pytest.raises(pn.InputError, match=message):
        pn.run(case | other, "out")


@pytest.mark.parametrize("command", [(), ("check",)])
def test_a_refusal_is_one_message_with_status_2(command):
    text = '[grid]\ndimension = 2\n[model]\npotential = "r**2"\nkinetic = "kx**2 - ky**2"\n[ground_state]\n'
    errors = parnlse(*command, write_case(text), status=2).stderr
    assert "kinetic has no lower bound" in errors
    assert len(errors.strip().splitlines()) == 1


def test_a_run_is_refused_once_a_function_has_changed():
    model = pn.Model(pn.Grid(8, 32), potential=trap)
    for name, function, other in (
        ("constant", lambda k: k**2, lambda k: 1.01 * k**2),
        ("changing", lambda k, t: (1 + t) * k**2, lambda k, t: (1 + 1.01 * t) * k**2),
    ):
        for _ in range(2):
            pn.evolve(model.replace(kinetic=function), lambda x: np.exp(-trap(x)), 0.1, 0.01, out=name)
        with pytest.raises(pn.InputError, match="kinetic"):
            pn.evolve(model.replace(kinetic=other), lambda x: np.exp(-trap(x)), 0.1, 0.01, out=name)


def test_a_kink_in_the_dispersion_gets_a_box_without_images():
    """In wavenumber, |k| + x²/2 is Airy's equation. Its levels are the zeros of Ai' and Ai, over 2^⅓."""
    odd, even = (-zeros[0] / 2 ** (1 / 3) for zeros in ai_zeros(1)[:2])
    model = pn.Model(pn.AutoGrid(1), kinetic="k", potential=trap)
    state = pn.ground_state(model)
    assert (state.observables["energy"], state.warnings) == (pytest.approx(even, rel=1e-4), [])
    assert pn.excitations(model, state, modes=1).frequencies == pytest.approx([odd - even], rel=1e-4)


@pytest.mark.parametrize(
    ("dimension", "kinetic", "energy"),
    [
        (1, "k**1.5", gamma(1.25) / gamma(0.5)),
        (2, "k", gamma(1.5)),
        (2, "abs(kx) + ky**2", 1 / gamma(0.5) + 0.5),
    ],
)
def test_the_energy_of_a_start_is_free_of_images(dimension, kinetic, energy):
    case = {"grid": {"dimension": dimension}, "model": {"kinetic": kinetic}, "dynamics": {"t_end": 1e-3}}
    summary = pn.run(case | {"initial": {"psi": "exp(-r**2 / 2)", "mass": 1}}, "out")
    assert (summary["dynamics"]["energy"], summary["warnings"]) == (pytest.approx(energy, rel=1e-4), [])


def test_a_given_box_is_warned_of_its_images():
    state = pn.ground_state(pn.Model(pn.Grid(10, 128), kinetic="k", potential=lambda x: x**4))
    assert any("the dispersion reaches across the box along x" in each for each in state.warnings)


def test_the_mesh_of_a_lattice_is_never_too_coarse():
    """A particle on one site spreads as J_n(2t), so its mean square distance is 2t²."""
    final = pn.evolve(pn.Model(pn.Grid(32, 64), kinetic="2 - 2 * cos(kx)"), lambda x: 1.0 * (x == 0), 3)
    assert (final.observables["rms_x"], final.warnings) == (pytest.approx(18**0.5), [])
    disorder = np.random.default_rng(1).uniform(-3, 3, 64)
    state = pn.ground_state(pn.Model(pn.Grid(32, 64, boundary="periodic"), kinetic="-2 * cos(kx)", potential=disorder))
    matrix = np.diag(disorder) - np.roll(np.eye(64), 1, 0) - np.roll(np.eye(64), -1, 0)
    assert (state.observables["energy"], state.warnings) == (pytest.approx(np.linalg.eigvalsh(matrix)[0]), [])


def discrete_soliton(shape, mass):
    """Descend from one site in real space. Return the energy, and the lowest modes of a dense Bogoliubov matrix."""
    sites = np.eye(np.prod(shape)).reshape(-1, *shape)
    hops = sum(2 * sites - np.roll(sites, 1, axis) - np.roll(sites, -1, axis) for axis in range(1, 1 + len(shape)))
    hops = hops.reshape(len(sites), -1)
    psi = np.sqrt(mass) * sites[0].ravel()
    for _ in range(3000):
        psi -= 0.1 * (hops @ psi - psi**3)
        psi *= np.sqrt(mass / (psi @ psi))
    phase = hops - np.diag(psi**2)
    phase -= psi @ phase @ psi / mass * np.eye(psi.size)
    squares = np.sort(np.linalg.eigvals(phase @ (phase - 2 * np.diag(psi**2))).real)
    return psi @ hops @ psi - (psi**4).sum() / 2, np.sqrt(squares[1:4])


@pytest.mark.parametrize(
    ("shape", "mass", "boundary"),
    [((31,), 4, "periodic"), ((48,), 2.6, "free"), ((12, 12), 9, "periodic"), ((13, 14), 9, "free")],
)
def test_the_sites_of_a_lattice_pin_its_soliton(shape, mass, boundary):
    kinetic = " + ".join(f"2 - 2 * cos(k{name})" for name in "xy"[: len(shape)])
    model = pn.Model(pn.Grid(np.divide(shape, 2), shape, boundary=boundary), kinetic=kinetic, contact=-1)
    energy, frequencies = discrete_soliton(shape, mass)
    state = pn.ground_state(model, mass=mass)
    assert state.observables["energy"] == pytest.approx(energy, rel=1e-9)
    assert pn.excitations(model, state, modes=3).frequencies == pytest.approx(frequencies, rel=1e-6)
