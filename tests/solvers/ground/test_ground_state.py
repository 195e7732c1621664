from functools import cache

import numpy as np
import pytest

import parnlse as pn
import reference
from parnlse.numerics.kernels import KERNELS


def trap(*x):
    return sum(a**2 for a in x) / 2


def flat_trap(*x):
    return trap(*x[:-1], 2 * x[-1])


@cache
def papers_state(kernel, dimension, beta):
    grid = pn.Grid(8, (64,) * 3 if dimension == 3 else (128,) * 2)
    return pn.ground_state(pn.Model(grid, potential=flat_trap, interaction=KERNELS[kernel](), beta=beta))


@pytest.mark.parametrize(("kernel", "dimension", "beta", "energy", "chemical_potential"), reference.GROUND_STATES)
def test_reference_energies(kernel, dimension, beta, energy, chemical_potential):
    values = papers_state(kernel, dimension, beta).observables
    assert values["energy"] == pytest.approx(energy, abs=1e-10)
    assert values["chemical_potential"] == pytest.approx(chemical_potential, abs=1e-10)


@pytest.mark.parametrize("beta", [-10, -5, -1, 1, 5, 10])
@pytest.mark.parametrize(("kernel", "dimension"), [("coulomb", 3), ("coulomb", 2), ("laplace", 2)])
def test_the_papers_states_converge_quickly_and_keep_the_virial_identity(kernel, dimension, beta):
    state = papers_state(kernel, dimension, beta)
    values = state.observables
    last = values["interaction_energy"] if kernel == "coulomb" else beta / (4 * np.pi)
    assert state.iterations <= 60
    assert abs(2 * values["kinetic_energy"] - 2 * values["potential_energy"] + last) < 1e-9


@pytest.mark.parametrize("mass", [1, 50])
def test_pekars_constant_at_any_length_scale(mass):
    model = pn.Model(pn.Grid(32 / mass, (64,) * 3), interaction=pn.Coulomb(), beta=-4 * np.pi)
    state = pn.ground_state(model, mass=mass, tolerance=1e-10 * mass**4)
    assert 2 * state.observables["energy"] / mass**3 == pytest.approx(reference.PEKAR, abs=5e-7)
    assert state.iterations <= 60


@pytest.mark.parametrize(("contact", "chemical_potential"), reference.CONTACT_2D)
def test_contact_reference(contact, chemical_potential):
    state = pn.ground_state(pn.Model(pn.Grid(8, (64, 64)), potential=trap, contact=contact))
    assert state.observables["chemical_potential"] == pytest.approx(chemical_potential, abs=1e-8)


def test_bright_soliton_and_a_trap_far_off_centre():
    grid = pn.Grid(40, 501)
    (x,) = grid.coordinates
    assert np.abs(pn.ground_state(pn.Model(grid, contact=-2)).psi - 2**-0.5 / np.cosh(x)).max() < 1e-9
    state = pn.ground_state(pn.Model(grid, potential=lambda x: trap(x - 23.4) - 1000))
    assert np.abs(state.psi - np.pi**-0.25 * np.exp(-trap(x - 23.4))).max() < 1e-9


@pytest.mark.parametrize(
    "arguments",
    [
        {"interaction": pn.Coulomb(), "beta": -5},
        {"interaction": pn.Laplace(), "beta": 5},
        {"contact": 9, "rotation": 0.2},
    ],
)
def test_both_minimisers_find_the_same_state(arguments):
    model = pn.Model(pn.Grid(7, (48, 48)), potential=flat_trap, **arguments)
    flow = pn.ground_state(model, lambda *x: np.exp(-trap(*x)), method="gradient-flow", dt=0.1)
    assert np.abs(np.abs(flow.psi) - np.abs(pn.ground_state(model).psi)).max() < 1e-9


def test_a_step_of_the_gradient_flow_is_backward_euler():
    grid = pn.Grid(6, 32)
    (x,) = grid.coordinates
    start = np.exp(-((x - 1) ** 2))
    k = 2 * np.pi * np.fft.fftfreq(32, 12 / 32)
    hamiltonian = np.fft.ifft(k[:, None] ** 2 / 2 * np.fft.fft(np.eye(32), axis=0), axis=0).real + np.diag(trap(x))
    expected = np.linalg.solve(np.eye(32) + 0.1 * hamiltonian, start)
    steps = []
    model = pn.Model(grid, potential=trap)
    pn.ground_state(model, start, method="gradient-flow", dt=0.1, tolerance=1e-10, callback=steps.append)
    assert np.abs(steps[0].psi - expected / np.sqrt(grid.integrate(expected**2))).max() < 1e-4
    assert (
        np.abs(steps[-1].psi - steps[-2].psi).max() / 0.1 <= 1e-10 < np.abs(steps[-2].psi - steps[-3].psi).max() / 0.1
    )


def test_a_metastable_dipolar_state_is_found_and_keeps_the_virial_identity():
    grid = pn.Grid((8, 8, 6), (56, 56, 56))
    model = pn.Model(grid, potential=flat_trap, interaction=pn.Dipolar(), beta=115, contact=100)
    values = pn.ground_state(model).observables
    short_range = values["contact_energy"] + values["interaction_energy"]
    assert abs(2 * values["kinetic_energy"] - 2 * values["potential_energy"] + 3 * short_range) < 1e-8
    assert values["rms_x"] > 0.8


def test_virial_identity_with_contact_and_lhy():
    values = pn.ground_state(pn.Model(pn.Grid(8, (96, 96)), potential=trap, contact=-4, lhy=30)).observables
    parts = values["kinetic_energy"] - values["potential_energy"] + values["contact_energy"]
    assert abs(2 * parts + 3 * values["lhy_energy"]) < 1e-9


@pytest.mark.parametrize(
    ("rotation", "vortices"), [(0.2, 0), (0.45, 1), pytest.param(-0.45, -1, marks=pytest.mark.long)]
)
def test_a_vortex_enters_above_the_critical_rotation(rotation, vortices):
    # The Thomas–Fermi estimate of the critical rotation, 2 ln(0.888 R²)/R² with R² = 2μ = 11.3, is 0.41.
    model = pn.Model(pn.Grid(8, (64, 64)), potential=trap, contact=100, rotation=rotation)
    assert pn.ground_state(model).observables["angular_momentum_z"] == pytest.approx(vortices, abs=1e-7)


@pytest.mark.parametrize(
    ("points", "arguments"),
    [
        ((96, 96), {"contact": -7}),  # beyond the Townes soliton's −5.85
        ((40, 40, 40), {"contact": -10}),
        ((40, 40, 40), {"interaction": pn.Dipolar(), "beta": 200, "contact": 50}),
    ],
)
def test_a_collapse_is_reported(points, arguments):
    with pytest.raises(pn.NumericsError, match="collapsed"):
        pn.ground_state(pn.Model(pn.Grid(6, points), potential=trap, **arguments))


def test_no_convergence_is_reported_with_its_remedy():
    model = pn.Model(pn.Grid(8, 64), potential=trap, contact=10)
    with pytest.raises(pn.NumericsError, match="max_iterations"):
        pn.ground_state(model, max_iterations=3)
    with pytest.raises(pn.NumericsError, match="rounding limits it"):
        pn.ground_state(model, tolerance=1e-30)


@pytest.mark.parametrize(("contact", "in_one_well"), [(-0.5, True), (0.5, False)])
def test_attraction_gathers_the_state_in_one_of_two_wells(contact, in_one_well):
    model = pn.Model(pn.Grid(8, 128), potential=lambda x: trap(x) + 4 * np.exp(-2 * x**2), contact=contact)
    assert (abs(pn.ground_state(model).observables["centre_x"]) > 0.5) == in_one_well
