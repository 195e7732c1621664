import numpy as np
import pytest
from own_terms import Saturable, registered

import parnlse as pn
from parnlse import terms
from parnlse.hamiltonian.observables import measure
from parnlse.numerics.kernels import KERNELS

KERNEL_ARGUMENTS = {"confined": (0.3,), "dipolar": ((1, 2, 3), 0.5), "yukawa": (0.7,)}
MIXTURE = {"components": ["a", "b"], "contact": [[1, 0.4], [0.4, 2]]}
# What a term needs beside its strength, if anything.
NEEDS = {
    "rabi": MIXTURE | {"rabi": [[0.3, 1 + 2j], [1 - 2j, 0]]},
    "lhy_mixture": MIXTURE | {"interaction": pn.Dipolar(), "beta": 3, "charge": [1, -0.5]},
    "velocity": {"velocity": [0.7, -0.3]},
    "energy_density": MIXTURE | {"energy_density": "cos(x) * density_a * log1p(density) + density_b**2.5"},
}
NUMERIC = [key for key, term in terms.TERMS.items() if term.is_conservative and key not in ("potential", "beta")]
TERMS = {
    "kinetic": {},
    "potential": {"potential": lambda x, y: x**2 + np.sin(y)},
    **{name: {name: 0.7} | NEEDS.get(name, {}) for name in NUMERIC},
    "a user's own": MIXTURE | {"saturable": 0.7},
    "a beam": MIXTURE | {"rabi": [[lambda x, y: y, lambda x, y: np.exp(1j * x)], [lambda x, y: np.exp(-1j * x), 0.3]]},
    "two kernels": MIXTURE
    | {"interaction": [pn.Coulomb(), pn.Yukawa(1)], "beta": [3, -1], "charge": [[1, 2], [0.5, -1]]},
    **{name: {"interaction": kind(*KERNEL_ARGUMENTS.get(name, ())), "beta": 3} for name, kind in KERNELS.items()},
    "unlike particles": MIXTURE | {"particle_mass": [1, 3], "potential": [0, lambda x, y: x * y], "rotation": 0.7},
}
# The power of the density to which each part of the energy is proportional.
DEGREES = dict.fromkeys(["kinetic", "potential", "rotation", "velocity", "rabi"], 1)
DEGREES |= {"contact": 2, "interaction": 2, "lhy": 2.5, "lhy_mixture": 2.5}


def problem(arguments):
    grid = pn.Grid((7, 6, 1), (32, 30, 2)) if "lhy_mixture" in arguments else pn.Grid((7, 6), (48, 45))
    x, y = grid.coordinates[:2]
    with registered(Saturable):
        model = pn.Model(grid, **arguments)
    psi = (1.5 + x + 0.5j * y) * np.exp(-((x - 0.3) ** 2 + y**2) / 2 + 0.4j * x)
    change = (1 - 0.7j * x + y) * np.exp(-(x**2 + (y - 0.2) ** 2) / 2)
    if "components" in arguments:
        psi, change = model.sample([psi, 2j * change], "psi"), model.sample([change, x * psi], "change")
    return model, psi, change


@pytest.mark.parametrize("arguments", TERMS.values(), ids=TERMS)
def test_each_operator_is_the_derivative_of_its_energy(arguments):
    model, psi, change = problem(arguments)
    grid = model.grid

    def energy(step):
        return measure(model.hamiltonian, model.state(psi + step * change)).observables["energy"]

    step = 1e-3
    slope = (8 * (energy(step) - energy(-step)) - energy(2 * step) + energy(-2 * step)) / (12 * step)
    applied = model.hamiltonian(model.state(psi))
    assert slope == pytest.approx(2 * grid.integrate(change.conj() * applied).real, rel=1e-9)
    values = measure(model.hamiltonian, model.state(psi)).observables
    assert values["chemical_potential"] * values["mass"] == pytest.approx(grid.inner(psi, applied), rel=1e-12)
    parts = {name.removesuffix("_energy"): value for name, value in values.items() if name.endswith("_energy")}
    if parts.keys() <= DEGREES.keys():
        assert_eulers_theorem(parts, grid.integrate(psi.conj() * applied).real)


def assert_eulers_theorem(parts, expectation):
    by_eulers_theorem = sum(DEGREES[name] * value for name, value in parts.items())
    assert by_eulers_theorem == pytest.approx(expectation, rel=1e-12)


@pytest.mark.parametrize("arguments", TERMS.values(), ids=TERMS)
def test_each_response_is_the_derivative_of_its_operator(arguments):
    model, psi, change = problem(arguments)

    def applied(step):
        return model.hamiltonian(model.state(psi + step * change))

    step, state = 1e-4, model.state(psi)
    slope = (8 * (applied(step) - applied(-step)) - applied(2 * step) + applied(-2 * step)) / (12 * step)
    hamiltonian, linear = model.hamiltonian, np.empty_like(change)
    hamiltonian.apply_frozen(hamiltonian.total_potential(state), change, linear)
    for respond in hamiltonian.responses(state):
        linear += respond(2 * (psi.conj() * change).real) * psi
    assert np.abs(linear - slope).max() < 1e-8 * np.abs(slope).max()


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
