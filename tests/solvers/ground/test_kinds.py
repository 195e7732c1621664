"""Minima, saddles, states that nothing binds, and Newton's method."""

import numpy as np
import pytest
from scipy.linalg import eigvalsh, null_space
from scipy.special import ellipe, ellipj, ellipk

import parnlse as pn
import reference
from support import parnlse, summary, write_case

GRAVITY = {"interaction": pn.Coulomb(), "beta": -4 * np.pi}
DROPLET = {"contact": -3, "lhy": 2.5}


def trap(*x):
    return sum(a**2 for a in x) / 2


def lowest_curvature(state, potential, contact):
    """Of a real state in 1D, for changes of its modulus and of its phase, from dense matrices."""
    grid, psi = state.grid, state.psi.real
    squares = (2 * np.pi * np.fft.fftfreq(psi.size, grid.spacing[0]))[:, None] ** 2
    matrix = np.fft.ifft(squares / 2 * np.fft.fft(np.eye(psi.size), axis=0), axis=0).real
    matrix += np.diag(potential(grid.axes[0]) - state.observables["chemical_potential"])
    tangent = null_space(psi[None])
    return min(eigvalsh(tangent.T @ (matrix + np.diag(n * contact * psi**2)) @ tangent)[0] for n in (1, 3))


def test_the_kind_agrees_with_dense_matrices():
    kinds = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        unit, barrier, contact = 10.0 ** rng.integers(-3, 4), rng.uniform(0, 7), -(10 ** rng.uniform(-2, 0.5))

        def potential(x, unit=unit, barrier=barrier):
            return (trap(x / unit) + barrier * np.exp(-((x / unit) ** 2))) / unit**2

        model = pn.Model(pn.Grid(9 * unit, 160), potential=potential, contact=contact / unit)
        state = pn.ground_state(model, lambda x, unit=unit: np.exp(-trap(x / unit) / 3))
        curvature = lowest_curvature(state, potential, contact / unit) * unit**2
        assert state.kind == ("minimum" if curvature > 0 else "saddle"), (seed, curvature)
        assert any("saddle" in text for text in state.warnings) == (curvature < 0)
        kinds.append(state.kind)
    assert 10 < kinds.count("saddle") < 50


@pytest.mark.parametrize(("points", "strength"), [(128, 46), (128, 46.9), (32, 46), (32, 46.9), (256, 46.9)])
def test_a_uniform_gas_is_a_saddle_once_its_roton_is_soft(points, strength):
    """Soft discs have the symbol 2 J₁(k)/k. With 32 points, the roton is beyond a coarser grid's waves."""
    grid = pn.Grid(4, (points, points), boundary="periodic")
    model = pn.Model(grid, interaction=pn.RadialKernel(np.ones_like, 1), beta=strength / np.pi)
    assert pn.ground_state(model, 1.0, mass=64).kind == ("minimum" if strength < 46.3 else "saddle")


def test_an_empty_well_that_is_lower_makes_a_saddle():
    model = pn.Model(pn.Grid(24, 512), potential=lambda x: -50 * np.exp(-trap(x - 12)) - 49 * np.exp(-trap(x + 12)))
    kinds = [pn.ground_state(model, lambda x, c=c: np.exp(-7 * trap(x - c)), method="newton").kind for c in (12, -12)]
    assert kinds == ["minimum", "saddle"]


@pytest.mark.parametrize(("rotation", "kind"), [(0.3, "saddle"), (0.38, "minimum")])
def test_a_vortex_is_a_minimum_once_rotation_outweighs_its_anomalous_mode(rotation, kind):
    contact, ((_, frequency), *_) = reference.VORTEX_MODES
    assert 0.3 < -frequency < 0.38
    model = pn.Model(pn.Grid(8, (64, 64)), potential=trap, contact=contact, rotation=rotation)
    state = pn.ground_state(model, vortices=[{}])
    assert (state.kind, state.warnings) == (kind, [])


def test_a_current_in_a_ring_is_a_minimum_only_with_enough_repulsion():
    """Landau's criterion for one winding on a circle of radius 1 is contact × density > 3/4."""
    grid = pn.Grid(np.pi, 32, boundary="periodic")
    states = [
        pn.ground_state(pn.Model(grid, contact=g), lambda x: np.exp(1j * x), mass=2 * np.pi) for g in (0.73, 0.77)
    ]
    assert [(state.kind, state.warnings) for state in states] == [("saddle", []), ("minimum", [])]


def test_a_search_leaves_a_saddle():
    model = pn.Model(pn.Grid(8, 128), potential=lambda x: trap(x) + 5 * np.exp(-(x**2)), contact=-1)
    state = pn.ground_state(model, starts=1)
    assert state.kind == "minimum"
    assert abs(state.observables["centre_x"]) > 1


@pytest.mark.parametrize(
    ("points", "guess", "is_lost"),
    [
        ((64,), lambda x: (x**2 - 1) * np.exp(-trap(x)), True),
        ((64,), lambda x: x * (x**2 - 2) * np.exp(-trap(x)), True),
        ((64,), lambda x: 1j * x * np.exp(-trap(x)), False),
        ((64,), lambda x: np.exp(-trap(x) + 2j * x), False),
        ((48, 40), lambda x, y: (x - 0.4 + 1j * (y - 0.2)) * np.exp(-trap(x, y)), True),
        ((48, 48), lambda x, y: (x - 1j * y) * np.exp(-trap(x, y)), False),
        ((48, 48), lambda x, y: np.random.default_rng(0).normal(size=(48, 48)) * np.exp(-trap(x, y)), False),
        ((32,) * 3, lambda x, y, z: (np.hypot(x, y) - 1.2 + 1j * z) * np.exp(-trap(x, y, z)), True),
    ],
)
def test_a_guess_that_loses_its_nodes_or_vortices_gets_a_warning(points, guess, is_lost):
    warnings = pn.ground_state(pn.Model(pn.Grid(6.5, points), potential=trap, contact=5), guess).warnings
    assert ['method = "newton"' in text for text in warnings] == [True] * is_lost


def case(half_width, points, mass=1, interaction=None, **model):
    tables = {"grid": {"half_width": half_width, "points": points}, "model": model, "ground_state": {"mass": mass}}
    return tables | ({"interaction": interaction} if interaction else {})


@pytest.mark.parametrize(
    "tables",
    [
        case(8e-3, [64], contact=5),
        case(8, [32, 32], contact=-3),
        case(8, [32, 32], contact=3, potential="x**2 / 2"),
        case(8, [128], contact=1, potential="cos(3 * x)"),
        case(8, [128], potential="x"),
        case(10, [128], contact=30, potential="-2 * exp(-x**2)"),
        pytest.param(
            case(6, [32, 32], contact=10, potential="r**2 / 2", rotation=1.1) | {"initial": {"psi": "exp(-r**2)"}},
            marks=pytest.mark.long,
        ),
        case(8, [24] * 3, interaction={"kernel": "yukawa", "beta": -1, "screening": 1}),
        pytest.param(case(14, [40] * 3, 18, **DROPLET), marks=pytest.mark.long),
    ],
)
def test_a_state_that_nothing_binds_is_a_failure(tables):
    with pytest.raises(pn.NumericsError, match="not bound") as failure:
        pn.run(tables, "out")
    assert failure.value.failure == summary("out")["failure"] == "not bound"
    assert summary("out")["exit_status"] == 3


@pytest.mark.parametrize(
    "tables",
    [
        case(0.2, [32, 32], contact=1000, potential="r**2 / 2"),
        case(1, [32], contact=-0.05),
        case(8, [64], potential="-0.05 * exp(-x**2)"),
        case(5, [128], contact=100, potential="x**2 / 20 + 5 * cos(4 * x)"),
        case(3, [64], potential="(x - 5)**2 / 2"),
        case(6, [48, 48], contact=-0.5, potential="x**2 / 2"),
        case(2, [24] * 3, interaction={"kernel": "coulomb", "beta": "-4 * pi"}),
        case(4, [24] * 3, 21, **DROPLET),
    ],
)
def test_a_box_that_is_merely_too_small_gets_a_warning(tables):
    assert "increase grid.half_width" in pn.run(tables, "out")["warnings"][0]


@pytest.mark.parametrize("kind", ["array", "lookup"])
def test_a_trap_that_is_known_only_in_the_box_is_not_doubted(kind):
    grid = pn.Grid(1, 64)
    values = trap(grid.axes[0])
    potential = values if kind == "array" else lambda x: values[np.round(32 * x + 32).astype(int)]
    assert "edge of the box" in pn.ground_state(pn.Model(grid, potential=potential, contact=50)).warnings[0]


def test_a_uniform_gas_stays_a_result_for_those_who_ignore_the_edge():
    state = pn.ground_state(pn.Model(pn.Grid(4, 32), contact=16), ignore="edge")
    assert state.observables["chemical_potential"] == pytest.approx(2)


@pytest.mark.parametrize("terms", [DROPLET, {"energy_density": "-1.5 * density**2 + density**2.5"}])
def test_a_metastable_droplet_needs_no_guess(terms):
    state = pn.ground_state(pn.Model(pn.Grid(16, (48,) * 3), **terms), mass=21)
    assert (state.kind, state.observables["energy"]) == (
        "minimum",
        pytest.approx(reference.METASTABLE_DROPLET, abs=1e-5),
    )


def test_a_droplet_just_above_its_least_mass_is_found():
    model = pn.Model(pn.Grid(16, (48,) * 3), **DROPLET)
    assert pn.ground_state(model, mass=1.003 * reference.DROPLET_LEAST_MASS).observables["rms_x"] < 2


@pytest.mark.long
def test_a_crystal_is_found_where_the_uniform_gas_is_a_minimum_too():
    """The uniform gas has the energy 1376. The crystal's is from 120 starts of version 0.1.0."""
    grid = pn.Grid(4, (80, 80), boundary="periodic")
    state = pn.ground_state(pn.Model(grid, interaction=pn.RadialKernel(np.ones_like, 1), beta=43 / np.pi), mass=64)
    assert state.observables["energy"] < 1364.745


def test_a_liquid_that_cannot_fill_its_box_leaves_a_hole():
    """The uniform liquid is a minimum here. At its own density 1, it has the energy −1/6 for each particle."""
    model = pn.Model(pn.Grid(150, 768, boundary="periodic"), energy_density="-density**2 / 3 + density**3 / 6")
    uniform, found = (pn.ground_state(model, guess, mass=240) for guess in (1.0, None))
    assert (uniform.kind, uniform.observables["energy"]) == ("minimum", pytest.approx(240 * (0.64 / 6 - 0.8 / 3)))
    surfaces = 1 / (2 * np.sqrt(3))  # two, each with ∫ √(2 (e − μ n)) dψ, doubled
    assert found.observables["energy"] == pytest.approx(-40 + surfaces, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "failure"),
    [
        ("model = { potential = 'r**2 / 2', contact = -9 }\n[ground_state]", "collapsed"),
        ("model = { potential = 'r**2 / 2', contact = 9 }\nground_state = { max_iterations = 2 }", "not converged"),
        ("initial = { psi = 'exp(-r**2)' }\ndynamics = { t_end = 2, dt = 0.1, contact = 'sqrt(1 - t)' }", "not finite"),
        ("[ground_state]", "not bound"),
    ],
)
def test_the_summary_names_the_failure(text, failure):
    parnlse(write_case(f"grid = {{ half_width = 6, points = [32, 32] }}\n{text}"), "--out", "out", status=3)
    assert summary("out")["failure"] == failure


@pytest.mark.parametrize("count", [2, 4, 6])
def test_newton_finds_a_train_of_dark_solitons(count):
    """On a ring, ψ = √m k sn(k x | m) has μ = k² (1 + m)/2. The guess has no symmetry."""
    m, grid = 0.95, pn.Grid(10, 256, boundary="periodic")
    k = count * ellipk(m) / 10
    mass = 20 * k**2 * (1 - ellipe(m) / ellipk(m))
    state = pn.ground_state(
        pn.Model(grid, contact=1), lambda x: np.sin(count * np.pi * (x - 0.3) / 20), mass=mass, method="newton"
    )
    assert state.observables["chemical_potential"] == pytest.approx(k**2 * (1 + m) / 2, rel=1e-12)
    assert np.abs(state.psi - np.sqrt(m) * k * ellipj(k * (grid.axes[0] - 0.3), m)[0]).max() < 1e-9
    assert (state.kind, state.warnings) == ("saddle", [])


@pytest.mark.parametrize("nodes", [2, 3, 4])
def test_newton_keeps_the_nodes_that_a_descent_loses(nodes):
    def guess(x):
        return np.polynomial.hermite.hermval(0.9 * x - 0.1, [0] * nodes + [1]) * np.exp(-0.8 * trap(x))

    state = pn.ground_state(pn.Model(pn.Grid(9, 96), potential=trap), guess, method="newton")
    assert state.observables["energy"] == pytest.approx(nodes + 0.5, abs=1e-12)


@pytest.mark.long
def test_newton_finds_the_unstable_branch_and_its_mode_grows():
    model = pn.Model(pn.Grid(8, 128), potential=lambda x: trap(x) + 5 * np.exp(-(x**2)), contact=-1)
    state = pn.ground_state(model, lambda x: np.exp(-trap(x - 1.3)) + 0.9 * np.exp(-trap(x + 1.3)), method="newton")
    assert (state.kind, state.observables["centre_x"]) == ("saddle", pytest.approx(0, abs=1e-10))
    rate = pn.excitations(model, state, 2).growth_rates[0]
    start = state.psi * (1 + 1e-8 * model.grid.axes[0])
    first, second = (pn.evolve(model, start, t / rate, 0.005).observables["centre_x"] for t in (6, 7))
    assert second / first == pytest.approx(np.e, rel=1e-3)


def test_newton_says_when_there_is_no_state():
    model = pn.Model(pn.Grid(6, (48, 48)), potential=trap, contact=-7)
    with pytest.raises(pn.NumericsError) as failure:
        pn.ground_state(model, lambda x, y: np.exp(-2 * trap(x, y)), method="newton")
    assert failure.value.failure in ("collapsed", "not converged")


@pytest.mark.long
def test_newton_finds_the_soliton_with_one_node():
    def guess(x, y, z):
        return (1 - trap(x, y, z) / 40) * np.exp(-trap(x, y, z) / 100)

    state = pn.ground_state(pn.Model(pn.Grid(80, (96,) * 3), **GRAVITY), guess, method="newton")
    found = [state.observables[name] for name in ("energy", "chemical_potential")]
    assert found == pytest.approx(reference.ONE_NODE_SOLITON, rel=1e-6)
    assert (state.kind, state.warnings) == ("saddle", [])


@pytest.mark.long
@pytest.mark.parametrize("squeeze", [1, 1.5])
def test_newton_finds_a_vortex_ring(squeeze):
    def guess(x, y, z):
        return (
            (np.hypot(x, y) - 1.8 + 1j * z)
            / np.hypot(np.hypot(np.hypot(x, y) - 1.8, z), 0.5)
            * np.exp(-trap(x, y, z) / 4)
        )

    model = pn.Model(pn.Grid(7, (56,) * 3), potential=lambda x, y, z: trap(x, y, squeeze * z), contact=600)
    state = pn.ground_state(model, guess, method="newton")
    values = state.observables
    applied = model.hamiltonian(model.state(state.psi))
    assert np.abs(applied - values["chemical_potential"] * state.psi).max() < 1e-13
    assert 2 * values["kinetic_energy"] + 3 * values["contact_energy"] == pytest.approx(
        2 * values["potential_energy"], rel=1e-5
    )
    loop = np.concatenate(
        [state.psi[28, 28, 24:32], state.psi[28:40, 28, 32], state.psi[40, 28, 32:24:-1], state.psi[40:28:-1, 28, 24]]
    )
    assert abs(np.angle(np.roll(loop, 1) / loop).sum()) == pytest.approx(2 * np.pi)
    assert state.kind == "saddle"
