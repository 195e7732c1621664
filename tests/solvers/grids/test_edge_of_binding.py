"""States just inside and just outside of what can be bound, against radial boundary-value problems."""

import numpy as np
import pytest
from scipy.integrate import solve_bvp

import parnlse as pn

CUBIC_QUINTIC = "-density**2/2 + density**3/3"


def cubic_quintic_level(mass):
    """With ψ = k u(k r)/√2 and k² = −2μ, the equation is u″ + u′/r = u − u³ − μ u⁵."""
    r = np.linspace(0, 20, 400)
    guess = 2.2 / np.cosh(1.2 * r)
    solution = solve_bvp(
        lambda r, u, p: np.array([u[1], u[0] - u[0] ** 3 - p[0] * u[0] ** 5, np.pi * r * u[0] ** 2]),
        lambda a, b, p: np.array([a[1], b[0], a[2], b[2] - mass]),
        r,
        np.array([guess, np.gradient(guess, r), mass * np.tanh(r)]),
        p=[-0.005],
        S=np.diag([0, -1.0, 0]),
        tol=1e-8,
        max_nodes=30000,
    )
    assert solution.success
    return solution.p[0]


@pytest.mark.parametrize(("grid", "mass"), [(None, 6.1), (None, 5.87), (100, 6.0)])
def test_a_flat_soliton_is_found_although_no_gaussian_is_bound(grid, mass):
    grid = pn.Grid(grid, [128, 128]) if grid else pn.AutoGrid(2)
    state = pn.ground_state(pn.Model(grid, energy_density=CUBIC_QUINTIC), mass=mass)
    assert state.observables["chemical_potential"] == pytest.approx(cubic_quintic_level(mass), rel=3e-4)
    assert state.warnings == []


def test_a_flat_soliton_is_not_bound_just_below_its_least_mass():
    assert cubic_quintic_level(5.845) > 0
    with pytest.raises(pn.NumericsError, match="not bound"):
        pn.ground_state(pn.Model(pn.AutoGrid(2), energy_density=CUBIC_QUINTIC), mass=5.845)


def test_a_well_that_is_a_little_too_full_is_not_bound():
    """At μ = 0 the tail is 1/(x + x₀), so that ψ′ = −ψ², and its mass is ψ."""
    x = np.linspace(0, 14, 200)
    solution = solve_bvp(
        lambda x, u: np.array([u[1], 2 * (u[0] ** 2 - 3 / np.cosh(x) ** 2) * u[0], 2 * u[0] ** 2]),
        lambda a, b: np.array([a[1], a[2], b[1] + b[0] ** 2]),
        x,
        np.array([1.5 / (1 + x), -1.5 / (1 + x) ** 2, 0 * x]),
        tol=1e-8,
        max_nodes=20000,
    )
    capacity = solution.y[2, -1] + 2 * solution.y[0, -1]
    model = pn.Model(pn.AutoGrid(1, max_points=1e5), potential=lambda x: -3 / np.cosh(x) ** 2, contact=1)
    assert pn.ground_state(model, mass=0.98 * capacity).observables["chemical_potential"] < 0
    with pytest.raises(pn.NumericsError, match="not bound"):
        pn.ground_state(model, mass=1.03 * capacity)


@pytest.mark.parametrize(("contact", "place"), [(-2, 6), (-6, 12)])
def test_a_soliton_takes_a_wide_well_whose_floor_is_above_its_chemical_potential(contact, place):
    def potential(x):
        return -1.35 * np.exp(-4 * x**2) - 1.2 * np.exp(-((x - place) ** 2) / 3)

    state = pn.ground_state(pn.Model(pn.AutoGrid(1), potential=potential, contact=contact))
    # The free soliton, put into the wide well, gives a bound on the energy.
    x = np.linspace(-20, 30, 20001)
    density = -contact / 4 / np.cosh(contact * (x - place) / 2) ** 2
    assert state.observables["energy"] < -(contact**2) / 24 + np.trapezoid(density * potential(x), x)
    assert state.observables["centre_x"] == pytest.approx(place, abs=0.02)


@pytest.mark.long
def test_a_droplet_that_a_coarse_grid_has_found_is_kept_where_a_new_start_evaporates():
    """A self-bound state gains nothing by a dilation, which scales its energies with the powers 2, 3 and 4.5."""
    case = {"units": {"particle": "Dy164"}, "atoms": {"number": 3000, "scattering_length": "80 a0"}, "ground_state": {}}
    found = pn.run(case, "out")["ground_state"]
    pairs = found["contact_energy"] + found["interaction_energy"]
    assert found["energy"] < 0
    assert -3 * pairs - 4.5 * found["lhy_energy"] == pytest.approx(2 * found["kinetic_energy"], rel=1e-4)


@pytest.mark.long
@pytest.mark.parametrize("mass", [160, 785.79])
def test_a_liquid_whose_vapour_repels_is_bound(mass):
    """It attracts only in a narrow range of densities, and its surface is sharp. Its energies are about 0.25."""
    r = np.linspace(0, 30, 800)
    guess = 1.2 / (1 + np.exp(1.2 * (r - (mass / 5) ** (1 / 3))))
    solution = solve_bvp(
        lambda r, u, p: np.array(
            [u[1], 2 * (u[0] ** 2 - 3 * u[0] ** 4 + 1.5 * u[0] ** 6 - p[0]) * u[0], 4 * np.pi * (r * u[0]) ** 2]
        ),
        lambda a, b, p: np.array([a[1], b[0], a[2], b[2] - mass]),
        r,
        np.array([guess, np.gradient(guess, r), np.cumsum(4 * np.pi * (r * guess) ** 2) * r[1]]),
        p=[-0.1],
        S=np.diag([0, -2.0, 0]),
        tol=1e-6,
        max_nodes=30000,
    )
    assert solution.success
    model = pn.Model(pn.AutoGrid(3, accuracy=1e-2), energy_density="density**2/2 - density**3 + 0.375*density**4")
    state = pn.ground_state(model, mass=mass)
    assert state.observables["chemical_potential"] == pytest.approx(solution.p[0], abs=1e-2 * 0.25)


def test_the_rounding_of_a_formula_at_low_densities_sets_no_scale():
    """With ψ = k u(k r) and k² = −2μ, the equation is u″ + u′/r = u − u³/(1 − 2μ u²)."""
    r = np.linspace(0, 20, 400)
    guess = 2.2 / np.cosh(1.2 * r)
    solution = solve_bvp(
        lambda r, u, p: np.array([u[1], u[0] - u[0] ** 3 / (1 - 2 * p[0] * u[0] ** 2), 2 * np.pi * r * u[0] ** 2]),
        lambda a, b, p: np.array([a[1], b[0], a[2], b[2] - 11.9]),
        r,
        np.array([guess, np.gradient(guess, r), 11.9 * np.tanh(r)]),
        p=[-0.002],
        S=np.diag([0, -1.0, 0]),
        tol=1e-8,
        max_nodes=30000,
    )
    assert solution.success
    state = pn.ground_state(pn.Model(pn.AutoGrid(2), energy_density="(log1p(density) - density) / 2"), mass=11.9)
    assert state.observables["chemical_potential"] == pytest.approx(solution.p[0], rel=3e-4)
