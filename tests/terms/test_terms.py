"""Each registered term's action against its energy, and its flow and its linearisation against that action."""

import numpy as np
import pytest
from own_terms import Drift, Saturable, SpinTwo, registered
from scipy.integrate import solve_ivp

import parnlse as pn
from parnlse import terms
from parnlse.hamiltonian.observables import measure
from parnlse.numerics.kernels import KERNELS
from parnlse.operators import Operator
from parnlse.solvers.dynamics.clock import Clock
from parnlse.solvers.dynamics.splitting import Splitting

KERNEL_ARGUMENTS = {"confined": (0.3,), "dipolar": ((1, 2, 3), 0.5), "yukawa": (0.7,)}
MIXTURE = {"components": ["a", "b"], "contact": [[1, 0.4], [0.4, 2]]}
RASHBA = [["0.3 * kx", "kx - 1j * ky"], ["kx + 1j * ky", "0.1 * k**2"]]
# What a term needs beside a strength, or in its place.
NEEDS = {
    "potential": {"potential": lambda x, y: x**2 + np.sin(y)},
    "beta": {"interaction": pn.Coulomb()},
    "rabi": MIXTURE | {"rabi": [[0.3, 1 + 2j], [1 - 2j, 0]]},
    "lhy_mixture": MIXTURE | {"interaction": pn.Dipolar(), "beta": 3, "charge": [1, -0.5]},
    "velocity": {"velocity": [0.7, -0.3]},
    "energy_density": MIXTURE | {"energy_density": "cos(x) * density_a * log1p(density) + density_b**2.5"},
    "kinetic": MIXTURE | {"kinetic": ["sqrt(k**2 + 1) + kx * ky / 5", "k**2 / 3 + kx"]},
    "spin_orbit": MIXTURE | {"spin_orbit": RASHBA},
    "spin_exchange": {"components": ["up", "zero", "down"]},
    "absorber": {"absorber": lambda x, y: x**2 / 9},
    "gain": MIXTURE | {"gain": ["exp(-r**2) / (1 + density) - 0.2", "-0.3 * density_a"]},
}
BEAM = [[lambda x, y: y, lambda x, y: np.exp(1j * x)], [lambda x, y: np.exp(-1j * x), 0.3]]
ALL_TERMS = {
    "none": {},
    **{name: {name: 0.7} | NEEDS.get(name, {}) for name in terms.TERMS},
    "a user's density": MIXTURE | {"saturable": 0.7},
    "a user's spinor": {"components": list("abcde"), "spin_two": 0.3},
    "a user's action": MIXTURE | {"drift": 0.7},
    "a beam": MIXTURE | {"rabi": BEAM},
    "two kernels": MIXTURE
    | {"interaction": [pn.Coulomb(), pn.Yukawa(1)], "beta": [3, -1], "charge": [[1, 2], [0.5, -1]]},
    **{name: {"interaction": kind(*KERNEL_ARGUMENTS.get(name, ())), "beta": 3} for name, kind in KERNELS.items()},
    "unlike particles": MIXTURE | {"particle_mass": [1, 3], "potential": [0, lambda x, y: x * y], "rotation": 0.7},
    "all matrices": NEEDS["rabi"] | NEEDS["kinetic"] | NEEDS["spin_orbit"] | NEEDS["velocity"] | {"rotation": 0.4},
}
TERMS = {name: each for name, each in ALL_TERMS.items() if name not in terms.TERMS or terms.TERMS[name].is_conservative}
# The power of the density to which each part of the energy is proportional.
DEGREES = dict.fromkeys(["kinetic", "potential", "rotation", "velocity", "rabi", "spin_orbit", "drift"], 1)
DEGREES |= {"contact": 2, "interaction": 2, "lhy": 2.5, "lhy_mixture": 2.5, "spin_exchange": 2, "spin_two": 2}


def problem(arguments):
    grid = pn.Grid((7, 6, 1), (32, 30, 2)) if "lhy_mixture" in arguments else pn.Grid((7.5, 7.5), (48, 45))
    x, y = grid.coordinates[:2]
    with registered(Saturable, SpinTwo, Drift):
        model = pn.Model(grid, **arguments)
    psi = (1.5 + x + 0.5j * y) * np.exp(-((x - 0.3) ** 2 + y**2) / 2 + 0.4j * x)
    change = (1 - 0.7j * x + y) * np.exp(-(x**2 + (y - 0.2) ** 2) / 2)
    count = len(arguments.get("components", ()))
    if count:
        parts = [psi, 2j * change, 0.4 * y * psi, change - psi, 0.5 * change]
        changes = [change, x * psi, 1j * psi, y * change, psi]
        return model, model.sample(parts[:count], "psi"), model.sample(changes[:count], "change")
    return model, model.sample(psi, "psi"), model.sample(change, "change")


def operators_of(model):
    return [model.hamiltonian.kinetic, *model.hamiltonian.operators.values()]


def slope_of(function, step):
    return (8 * (function(step) - function(-step)) - function(2 * step) + function(-2 * step)) / (12 * step)


def integrated(rate, psi, duration):
    def flat_rate(time, values):
        return rate(values.reshape(psi.shape).copy()).ravel()

    solution = solve_ivp(flat_rate, (0, duration), psi.ravel(), "DOP853", rtol=1e-12, atol=1e-13)
    return solution.y[:, -1].reshape(psi.shape)


@pytest.mark.parametrize("arguments", TERMS.values(), ids=TERMS)
def test_each_action_is_the_derivative_of_its_energy(arguments):
    model, psi, change = problem(arguments)
    grid = model.grid

    def energy(step):
        return measure(model.hamiltonian, model.state(psi + step * change)).observables["energy"]

    applied = model.hamiltonian(model.state(psi))
    assert slope_of(energy, 1e-3) == pytest.approx(2 * grid.integrate(change.conj() * applied).real, rel=1e-9)
    values = measure(model.hamiltonian, model.state(psi)).observables
    assert values["chemical_potential"] * values["mass"] == pytest.approx(grid.inner(psi, applied), rel=1e-12)
    parts = {name.removesuffix("_energy"): value for name, value in values.items() if name.endswith("_energy")}
    if parts.keys() <= DEGREES.keys():
        by_eulers_theorem = sum(DEGREES[name] * value for name, value in parts.items())
        assert by_eulers_theorem == pytest.approx(grid.inner(psi, applied), rel=1e-12)


@pytest.mark.parametrize("arguments", ALL_TERMS.values(), ids=ALL_TERMS)
def test_each_flow_follows_its_action(arguments):
    """An operator's own flow and the default one are both held against SciPy's integrator."""
    model, psi, _ = problem(arguments)
    duration = 0.01
    for operator in operators_of(model):
        exact = integrated(lambda values, own=operator: -1j * own.action(model.state(values)), psi, duration)
        assert np.abs(exact - psi).max() > 1e-4
        for flow in (type(operator).flow, Operator.flow):
            state = model.state(psi.copy())
            flow(operator, state, duration)
            assert np.abs(state.psi - exact).max() < 2e-10


@pytest.mark.parametrize("arguments", ALL_TERMS.values(), ids=ALL_TERMS)
def test_each_linearisation_is_the_derivative_of_its_action(arguments):
    model, psi, change = problem(arguments)
    for operator in operators_of(model):
        slope = slope_of(lambda step, own=operator: own.action(model.state(psi + step * change)), 1e-4)
        linear = np.zeros_like(change)
        operator.linearised(model.state(psi))(change, linear)
        assert np.abs(linear - slope).max() < 1e-8 * np.abs(slope).max()


@pytest.mark.parametrize("arguments", TERMS.values(), ids=TERMS)
def test_the_fused_action_and_linearisation_are_the_sums_of_the_operators_own(arguments):
    model, psi, change = problem(arguments)
    state = model.state(psi)
    operators = dict.fromkeys(operators_of(model))
    action = sum(operator.action(state) for operator in operators)
    assert np.abs(model.hamiltonian(state) - action).max() < 1e-12 * np.abs(action).max()
    summed = np.zeros_like(change)
    for operator in operators:
        operator.linearised(state)(change, summed)
    fused = np.empty_like(change)
    model.hamiltonian.linearised(state).apply(change, fused)
    assert np.abs(fused - summed).max() < 1e-12 * np.abs(summed).max()


@pytest.mark.parametrize("arguments", ALL_TERMS.values(), ids=ALL_TERMS)
def test_the_fused_steps_follow_the_sum_of_all_actions(arguments):
    model, psi, _ = problem(arguments)

    def rate(values):
        state = model.state(values)
        return -1j * sum(operator.action(state) for operator in dict.fromkeys(operators_of(model)))

    splitting = Splitting(model.hamiltonian, model.state(psi.copy()), Clock(0.001), "blanes-moan4")
    for _ in range(3):
        splitting.step()
    assert np.abs(splitting.state().psi - integrated(rate, psi, 0.003)).max() < 1e-9


@pytest.mark.parametrize("name", ["contact", "spin_exchange", "spin_orbit", "a user's spinor"])
def test_the_default_energy_and_linearisation_agree_with_an_operators_own(name):
    model, psi, change = problem(ALL_TERMS[name])
    state = model.state(psi)
    operator = operators_of(model)[-1]
    expectation = operator.expectations(state).sum()
    assert Operator.energy(operator, state, expectation) == pytest.approx(operator.energy(state, expectation), 1e-12)
    own, default = np.zeros((2, *change.shape), complex)
    operator.linearised(state)(change, own)
    Operator.linearised(operator, state)(change, default)
    assert np.abs(own - default).max() < 1e-11 * np.abs(own).max()


def test_observables_of_a_moving_gaussian():
    grid = pn.Grid((9, 8, 7), (64, 57, 48))
    x, y, z = grid.coordinates
    model = pn.Model(grid, potential=lambda x, y, z: z**2, contact=2, lhy=3, rotation=0.5)
    psi = np.exp(-((x - 1) ** 2 + (y + 0.5) ** 2 + z**2) / 2 + 1j * (0.4 * x + 0.7 * y - 0.2 * z))
    mass = np.pi**1.5
    expected = {
        "mass": mass,
        "kinetic_energy": mass * (0.75 + (0.4**2 + 0.7**2 + 0.2**2) / 2),
        "potential_energy": mass / 2,
        "contact_energy": (np.pi / 2) ** 1.5,
        "lhy_energy": 3 * 0.4 * (np.pi / 2.5) ** 1.5,
        "angular_momentum_z": mass * (0.7 + 0.5 * 0.4),
        "rotation_energy": -0.5 * mass * (0.7 + 0.5 * 0.4),
        "rms_x": np.sqrt(1.5),
        "rms_z": np.sqrt(0.5),
        "centre_x": 1,
        "centre_y": -0.5,
        "momentum_y": 0.7 * mass,
        "momentum_z": -0.2 * mass,
        "peak_density": np.abs(psi).max() ** 2,
    }
    expected["energy"] = sum(value for name, value in expected.items() if name.endswith("_energy"))
    values = measure(model.hamiltonian, model.state(psi)).observables
    assert {name: values[name] for name in expected} == pytest.approx(expected, rel=1e-12)


def test_terms_that_are_zero_are_left_out():
    model = pn.Model(pn.Grid(4, (8, 8)), interaction=pn.Coulomb(), beta=0, contact=0, lhy=0.0, absorber=0)
    assert not model.terms
    assert not model.hamiltonian.dissipations


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"contcat": 1}, "did you mean 'contact'"),
        ({"beta": 1}, "both or neither"),
        ({"contact": np.nan}, "finite"),
        ({"potential": lambda x: 1j * x}, "must be real"),
        ({"potential": np.zeros(5)}, "shape"),
        ({"rotation": 1}, "2D or 3D"),
    ],
)
def test_bad_models_are_refused(arguments, reason):
    with pytest.raises(pn.InputError, match=reason):
        pn.Model(pn.Grid(4, 8), **arguments)
