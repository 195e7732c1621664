"""A term that is defined only here works wherever a built-in one does."""

from itertools import product

import numpy as np
import pytest
import tomli_w
from own_terms import Drift, Quintic, Saturable, SpinTwo, registered, spin_matrices
from scipy import constants as si
from scipy.integrate import solve_ivp

import parnlse as pn
from generator.properties import counting_steps
from parnlse.terms import Term
from support import assert_same_run, dataset, difference, program, write_case

# In 1D the quintic term scales like the kinetic one. So a trapped gas breathes at exactly twice the trap's frequency.
TRAPPED = {
    "grid": {"half_width": [10], "points": [128]},
    "model": {"potential": "x^2 / 2", "quintic": 6},
    "ground_state": {},
    "excitations": {"modes": 2},
    "dynamics": {"t_end": 0.6, "dt": 0.004, "potential": "(1.5 * x)^2 / 2"},
}


@pytest.fixture(autouse=True)
def terms():
    with registered(Quintic, Saturable, SpinTwo, Drift):
        yield


def assert_breathing(ground, frequencies, final):
    assert frequencies == pytest.approx([1, 2], abs=1e-7)
    assert ground["potential_energy"] == pytest.approx(ground["kinetic_energy"] + ground["quintic_energy"], rel=1e-9)
    stretch = np.sqrt(np.cos(0.9) ** 2 + (np.sin(0.9) / 1.5) ** 2)
    assert final["rms_x"] == pytest.approx(stretch * ground["rms_x"], rel=1e-8)


def test_a_cubic_quintic_soliton():
    grid, level, quintic = pn.Grid(32, 512), 0.3, 0.4
    density = 4 * level / (1 + np.sqrt(1 - 16 * quintic * level / 3) * np.cosh(np.sqrt(8 * level) * grid.axes[0]))
    mass = grid.integrate(density)
    case = {"grid": {"half_width": [32], "points": [512]}, "model": {"contact": -1, "quintic": quintic}}
    pn.run(case | {"ground_state": {"mass": mass}}, "out")
    state = pn.ground_state(pn.Model(grid, contact=-1, quintic=quintic), mass=mass)
    for psi in (state.psi, dataset("out/ground_state.h5", "psi")):
        assert difference(np.abs(psi) ** 2, density) < 1e-8
    assert state.observables["chemical_potential"] == pytest.approx(-level, rel=1e-9)


@pytest.mark.long
def test_modes_dynamics_and_resumes_of_a_case():
    with counting_steps() as steps:
        result = pn.run(TRAPPED, "whole")
    assert_breathing(result["ground_state"], result["excitations"]["frequencies"], result["dynamics"])
    stops = 0
    while True:
        with counting_steps(stop_at=len(steps) // 20):
            if pn.run(TRAPPED, "stopped")["status"] == "finished":
                break
        stops += 1
    assert stops > 15
    assert_same_run("stopped", "whole")
    with pytest.raises(pn.InputError, match=r"model\.quintic was 6\.0, is 7"):
        pn.run("whole", overrides={"model.quintic": 7})

    program("own_term.py", 3, write_case(tomli_w.dumps(TRAPPED)), "ranks")
    assert difference(dataset("ranks/final_state.h5", "psi"), dataset("whole/final_state.h5", "psi")) < 1e-9


def test_modes_dynamics_and_resumes_from_python():
    model = pn.Model(pn.Grid(10, 128), potential=lambda x: x**2 / 2, quintic=6)
    state, tighter = pn.ground_state(model), model.replace(potential=lambda x: (1.5 * x) ** 2 / 2)
    final = pn.evolve(tighter, state, 0.6, 0.004)
    assert_breathing(state.observables, pn.excitations(model, state, 2).frequencies, final.observables)
    with counting_steps(stop_at=40), pytest.raises(pn.Stopped):
        pn.evolve(tighter, state, 0.6, 0.004, out="out")
    with pytest.raises(pn.InputError, match=r"dynamics\.quintic was 6\.0, is 5"):
        pn.evolve(tighter.replace(quintic=5), state, 0.6, 0.004, out="out")
    assert np.array_equal(pn.evolve(tighter, state, 0.6, 0.004, out="out").psi, final.psi)


def test_a_run_is_refused_once_the_class_has_changed(monkeypatch):
    case = {key: TRAPPED[key] for key in ("grid", "model", "ground_state")}
    model = pn.Model(pn.Grid(10, 64), potential=lambda x: x**2 / 2, quintic=6)
    calls = [lambda: pn.run(case, "case"), lambda: pn.ground_state(model, out="script")]
    for call in calls * 2:
        call()
    monkeypatch.setattr(Quintic, "potential", lambda self, n: n**2.01)
    for call in calls:
        with pytest.raises(pn.InputError, match=r"quintic_term\.function has other values"):
            call()


def test_the_sound_of_a_mixture_with_a_term_that_is_not_homogeneous():
    """On a ring, the total density has Bogoliubov's dispersion, and the difference that of free particles."""
    model = pn.Model(pn.Grid(np.pi, 16, boundary="periodic"), components=["a", "b"], saturable=-3)
    frequencies = pn.excitations(model, [np.sqrt(0.5), np.sqrt(1.5)], 4).frequencies
    assert frequencies == pytest.approx([0.5] * 2 + [np.sqrt(0.5 * (0.5 + 2 * 2 * 3 / 3**2))] * 2, rel=1e-8)


def test_its_units_are_checked_and_follow_the_atoms():
    case = {"units": {"particle": "Rb87", "length": "1 um"}, "grid": {"half_width": [4] * 3, "points": [8] * 3}}
    case |= {"atoms": {"number": 300, "scattering_length": 0}, "initial": {"psi": 1}, "dynamics": {"t_end": 1e-3}}
    value = 1e-69 * 300**2 * 86.909180531 * si.atomic_mass * 1e-12 / si.hbar**2 / 1e-36
    result = pn.run(case | {"model": {"quintic": "1e-69 J m^6"}}, "out")
    assert result["dynamics"]["quintic_energy"] == pytest.approx(value / 3 / 512**2, rel=1e-7)
    with pytest.raises(pn.InputError, match=r"model\.quintic: .* an energy times m\^6 on a 3D grid"):
        pn.run(case | {"model": {"quintic": "1e-69 J m^3"}}, "other")


FIVE = ["p2", "p1", "z", "m1", "m2"]


@pytest.mark.parametrize(
    ("exchange", "pairing", "spin_energy"), [(-0.25, 0.5, -1.0), (0.25, -1.0, -0.2), (0.25, 1.0, 0.0)]
)
def test_the_three_phases_of_a_spin_two_gas(monkeypatch, exchange, pairing, spin_energy):
    """A ferromagnetic state has |F| = 2n, a nematic one |A|² = n²/5, and a cyclic one neither."""
    monkeypatch.setattr(SpinTwo, "exchange", exchange)
    monkeypatch.setattr(SpinTwo, "pairing", pairing)
    model = pn.Model(pn.Grid(1, 8, boundary="periodic"), components=FIVE, contact=3, spin_two=1)
    state = pn.ground_state(model, mass=2)
    assert state.kind == "minimum"
    assert state.observables["energy"] == pytest.approx(3 + spin_energy, abs=1e-10)


def test_the_modes_of_a_spin_two_gas():
    """A Zeeman energy q m² selects m = 0. The modes come from a dense Hessian of the energy density alone."""
    zeeman = 0.2 * np.arange(-2, 3) ** 2
    grid = pn.Grid(np.pi, 12, boundary="periodic")
    model = pn.Model(grid, components=FIVE, contact=3, spin_two=1, potential=zeeman.tolist())
    state = pn.ground_state(model, mass=2 * np.pi)
    assert state.observables["mass_z"] == pytest.approx(2 * np.pi)
    term = model.terms["spin_two"]

    def grand_energy(change):
        psi = (np.eye(5)[2] + change[:5] + 1j * change[5:])[:, None]
        densities = np.abs(psi[:, 0]) ** 2
        return 1.5 * densities.sum() ** 2 + (zeeman - 2.8) @ densities + term.energy_density(psi)[0]

    def curvatures(step):
        moves = step * np.eye(10)
        matrix = np.zeros((10, 10))
        for i, j, a, b in product(range(10), range(10), (1, -1), (1, -1)):
            matrix[i, j] += a * b * grand_energy(a * moves[i] + b * moves[j])
        return matrix / (8 * step**2)

    hessian = (4 * curvatures(0.1) - curvatures(0.2)) / 3  # exact for a quartic
    turn = np.kron([[0, 1], [-1, 0]], np.eye(5))
    exact = np.concatenate([np.linalg.eigvals(turn @ (hessian + k**2 / 2 * np.eye(10))).imag for k in range(-3, 4)])
    assert pn.excitations(model, state, 8).frequencies == pytest.approx(np.sort(exact[exact > 1e-4])[:8], abs=1e-9)


def test_the_dynamics_of_a_spin_two_gas():
    """A uniform state obeys an ordinary equation, which is written here in the matrices of the spin."""
    zeeman = 0.3 * np.arange(-2, 3) ** 2
    start = np.array([0.3, 0.5j, 0.7, -0.2, 0.4 + 0.1j])
    pairs = np.fliplr(np.diag([1, -1, 1, -1, 1])) / np.sqrt(5)

    def rate(time, psi):
        field = sum((psi.conj() @ f @ psi) * f for f in spin_matrices(2))
        own = 3 * np.vdot(psi, psi) + zeeman
        return -1j * (own * psi + 2 * (0.25 * field @ psi - (psi @ pairs @ psi) * pairs @ psi.conj()))

    exact = solve_ivp(rate, (0, 2), start, "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
    grid = pn.Grid(1, 4, boundary="periodic")
    model = pn.Model(grid, components=FIVE, contact=3, spin_two=2, potential=zeeman.tolist())
    assert pn.evolve(model, start.tolist(), 2, tolerance=1e-10).psi[:, 0] == pytest.approx(exact, abs=1e-9)


def test_an_operator_with_nothing_but_its_action_is_in_every_stage():
    """g p_x σ_x lowers each level of the oscillator by g²/2, and pulls a packet at rest apart at the speeds ±g."""
    model = pn.Model(pn.Grid(9, 48), components=["a", "b"], potential=lambda x: x**2 / 2, drift=0.6)
    state = pn.ground_state(model, mass=1, starts=2)
    assert state.observables["energy"] == pytest.approx(0.5 - 0.18, abs=1e-10)
    assert pn.excitations(model, state, 2).frequencies == pytest.approx([1, 1], abs=1e-9)
    final = pn.evolve(model, [lambda x: np.exp(-(x**2) / 2), 0], np.pi / 2, tolerance=1e-8)
    assert final.observables["rms_x"] ** 2 == pytest.approx(0.5 + 0.6**2, abs=1e-7)


def test_a_term_that_the_solvers_cannot_take_is_refused():
    class Odd(Term):
        key = "odd"

        def operator(self, space, equation):
            return self.strength

    with registered(Odd), pytest.raises(pn.InputError, match="the term 'odd' must give an Operator"):
        pn.Model(pn.Grid(4, 8), odd=1)
    for key in ("contact", "dt", "Two words"):
        with pytest.raises(pn.InputError, match=key), registered(type("Clash", (Odd,), {"key": key})):
            pass
