"""The user's own local nonlinearity."""

from random import Random

import numpy as np
import pytest

import parnlse as pn
from generator.expressions import NAMES, ROUGH, SMOOTH, draw
from generator.motions import packet, trap
from parnlse.formulas import Formula
from parnlse.formulas.of_densities import DensityFunction
from parnlse.solvers.dynamics.schemes import SCHEMES
from support import difference, final_psi, parnlse, summary, write_case

REAL = [text for text in SMOOTH if "1j" not in text] + [
    "abs(A - 0.7)",
    "(2 + A)**B",
    "(A + 3) % (1.1 + B)",
    *ROUGH[5:11],
]


@pytest.mark.parametrize("text", [*REAL, *(draw(Random(seed), ["A", "B"], 1) for seed in range(2))])
def test_the_derivatives_are_those_of_differences(text):
    text = text.replace("A", "(density_a * x)").replace("B", "(density**1.5 / 3)")
    function = DensityFunction(Formula(text, {}, ["x", "density", "density_a", "density_b"]), ["a", "b"])
    point, step = np.array([0.37, 0.52]), 1e-4

    def plain(shift):
        a, b = point + step * shift
        return eval(text, NAMES, {"x": 1.2, "density_a": a, "density_b": b, "density": a + b})

    leaves = dict(zip(function.densities, point, strict=True)) | {
        name: part(1.2) for name, part in function.coefficients.items()
    }
    slopes = [(plain(j) - plain(-j)) / (2 * step) for j in np.eye(2)]
    curvatures = [
        (plain(j + k) - plain(j - k) - plain(k - j) + plain(-j - k)) / (4 * step**2)
        for j in np.eye(2)
        for k in np.eye(2)
    ]
    assert function.value(leaves) == pytest.approx([plain(0)], abs=1e-14)
    assert function.slopes(leaves) == pytest.approx(slopes, abs=1e-6)
    assert function.curvatures(leaves) == pytest.approx(curvatures, abs=1e-5)


@pytest.mark.parametrize("mu", [-0.1, -0.2])
def test_a_droplet_on_a_line(mu):
    grid = pn.Grid(64, 512)
    (x,) = grid.coordinates
    psi = -3 * mu / (1 + np.sqrt(1 + 9 * mu / 2) * np.cosh(np.sqrt(-2 * mu) * x))
    state = pn.ground_state(
        pn.Model(grid, energy_density="density**2 / 2 - 2/3 * density**1.5"), mass=grid.integrate(psi**2)
    )
    assert state.psi == pytest.approx(psi, abs=1e-9)
    assert state.observables["chemical_potential"] == pytest.approx(mu, abs=1e-9)
    assert state.observables["own_energy"] == pytest.approx(grid.integrate(psi**4 / 2 - 2 / 3 * psi**3), abs=1e-9)
    assert state.warnings == []


@pytest.mark.parametrize(
    ("points", "mass"), [((96,), 1e-4), ((64, 60), 3), pytest.param((56, 54, 60), 40, marks=pytest.mark.long)]
)
def test_a_gausson(points, mass):
    grid, d = pn.Grid(6, points), len(points)
    model, square = pn.Model(grid, energy_density="density * (1 - log(density))"), mass / (np.pi / 2) ** (d / 2)
    state = pn.ground_state(model, mass=mass)
    assert state.psi / np.sqrt(square) == pytest.approx(np.exp(-sum(x**2 for x in grid.coordinates)), abs=1e-9)
    assert state.observables["chemical_potential"] == pytest.approx(d - np.log(square), abs=1e-9)
    if d == 1:  # a Gaussian keeps its shape, and its width swings at this frequency
        assert pn.excitations(model, state, 1).frequencies == pytest.approx([np.sqrt(8)], abs=1e-6)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_state_with_zeros_has_the_limits(scheme):
    model = pn.Model(pn.Grid(8, 128, boundary="walls"), energy_density="density * log(density) + density**1.5")
    final = pn.evolve(model, lambda x: np.where(abs(x) < 7, x * np.exp(-(x**2)), 0), 0.05, 0.005, scheme=scheme)
    assert final.observables["mass"] == pytest.approx(np.sqrt(np.pi / 2) / 4, abs=1e-12)


@pytest.mark.parametrize(
    ("terms", "text"),
    [
        ({"contact": 7, "lhy": 3}, "7 * density**2 / 2 + 3 * density**2.5 / 2.5"),
        (
            {"contact": [[7, 2], [2, 5]], "components": ["a", "b"]},
            "3.5 * density_a**2 + 2 * density_a * density_b + 2.5 * density_b**2",
        ),
    ],
)
def test_the_built_in_terms_written_out(terms, text):
    shared = {
        "potential": trap,
        "interaction": pn.Dipolar((1, 0, 1), 0.8),
        "beta": 3,
        "components": terms.get("components"),
    }
    results = []
    for own in (terms, {"energy_density": text}):
        model = pn.Model(pn.Grid(7, (48, 44)), **shared | own)
        state = pn.ground_state(model, tolerance=1e-12)
        finals = [pn.evolve(model, packet(1, 0.3), 0.1, 0.01, scheme=scheme).psi for scheme in SCHEMES]
        modes = pn.excitations(model, state, 4).frequencies
        results.append([state.psi, state.observables["energy"], modes, *finals])
    for built_in, written in zip(*results, strict=True):
        assert written == pytest.approx(built_in, abs=1e-10)


def test_the_search_finds_a_well_that_only_the_interaction_makes():
    wells = "1 + 0.8 * exp(-(x + 3)**2) + exp(-(x - 9)**2)"
    model = pn.Model(pn.Grid(20, 320), energy_density=f"-({wells}) * density**2 / 2")
    assert pn.ground_state(model, mass=2).observables["centre_x"] == pytest.approx(9, abs=1e-3)


def test_a_repulsion_that_grows_outward_binds_a_soliton():
    """With g = sinh² x, ψ = sech x solves the equation for μ = 1/2."""
    grid = pn.Grid(24, 384)
    state = pn.ground_state(pn.Model(grid, energy_density="sinh(x)**2 * density**2 / 2"), mass=2)
    assert state.psi == pytest.approx(1 / np.cosh(grid.coordinates[0]), abs=1e-8)


def test_a_saturable_medium_holds_a_soliton_in_a_plane():
    """Pohozaev's identity in 2D says that ∫e = μ × mass."""
    model = pn.Model(pn.Grid(24, (128, 128)), energy_density="log(1 + density) - density")
    values = pn.ground_state(model, mass=30).observables
    assert values["own_energy"] == pytest.approx(values["chemical_potential"] * 30, rel=1e-7)
    assert values["rms_x"] < 3


def test_a_trial_guess_may_be_too_dense_for_the_formula():
    """The state keeps the virial identity."""
    grid = pn.Grid(10, 160)
    state = pn.ground_state(pn.Model(grid, potential=trap, energy_density="-log(1 - density)"), mass=3)
    n, values = np.abs(state.psi) ** 2, state.observables
    pressure = grid.integrate(n / (1 - n) + np.log(1 - n))
    assert 2 * values["kinetic_energy"] + pressure == pytest.approx(2 * values["potential_energy"], abs=1e-8)


def test_a_convex_formula_needs_no_search_and_another_gets_one():
    def traits(text):
        return pn.Model(pn.Grid(5, (8, 8)), energy_density=text).hamiltonian.traits[0]

    assert traits("density**2 + density * log(density)").is_convex
    assert not traits("density**2 - 1e-3 * exp(-(density - 3)**2 / 1e-4)").is_convex
    assert not traits("density**2 * (1 - 2 * exp(-(x - 0.3)**2 / 1e-3))").is_convex
    assert [traits(f"-density**{power}").may_collapse for power in (1.9, 2)] == [False, True]


def test_a_pulse_in_the_formula_is_found_from_python():
    model = pn.Model(pn.Grid(10, 64), potential=trap, energy_density="-x * density * 1e6 * (abs(t - 4.37) < 5e-7)")
    assert pn.evolve(model, packet(1), 10).observables["centre_x"] == pytest.approx(np.sin(10 - 4.37), abs=5e-6)


def test_a_jump_in_space_is_told():
    model = pn.Model(pn.Grid(10, 128), potential=trap, energy_density="3 * density**2 * (x > 0.31)")
    assert any("a jump" in text for text in pn.ground_state(model).warnings)


def test_a_script_with_another_formula_is_refused():
    def run(text, **keys):
        model = pn.Model(
            pn.Grid(8, 48), energy_density=text, fields={"g": keys.get("g", np.cos)}, functions=keys.get("functions")
        )
        return pn.evolve(model, packet(1), 0.1, out="out")

    table = {"x": [0, 1, 2], "y": [1, 2, 5]}
    first = run("f(t) * g * density**2", functions={"f": table})
    assert np.array_equal(run("f(t)*g*density^2", functions={"f": table}).psi, first.psi)
    for text, keys in (
        ("f(t) * g * density**3", {"functions": {"f": table}}),
        ("f(t) * g * density**2", {"functions": {"f": table | {"y": [1, 2, 6]}}}),
        ("f(t) * g * density**2", {"functions": {"f": table}, "g": np.sin}),
    ):
        with pytest.raises(pn.InputError, match="other physics"):
            run(text, **keys)


ATOMS = """
[units]
particle = "Rb87"
length = "1 um"
[atoms]
number = 2000
scattering_length = "100 a0"
trap = "100 Hz"
[parameters]
g = "4 * pi * hbar^2 * 100 a0 / 86.909180531 u"
[grid]
half_width = "6 um"
points = [24, 24, 24]
[initial]
psi = "exp(-r**2 / (2 um)**2)"
[dynamics]
t_end = "0.2 ms"
dt = "0.05 ms"
"""


def test_with_units_a_density_is_that_of_the_atoms():
    pn.run(write_case(ATOMS), "built-in")
    contact = 4 * np.pi * 2000 * 100 * 5.29177210544e-5
    for name, text in (("units", "g * density**2 / 2"), ("plain", f"{contact} * density**2 / 2")):
        pn.run("small.toml", name, overrides={"atoms.scattering_length": 0, "model.energy_density": text})
        assert difference(final_psi(name), final_psi("built-in")) < 1e-12
    for text, message in (
        ("g * density**3", r"energy per m\^3"),
        ("g * density**2 + density**3", "adds a plain number"),
        ("20 Hz * density", "angular"),
    ):
        with pytest.raises(pn.InputError, match=message):
            pn.run("small.toml", "bad", overrides={"model.energy_density": text})


FOCUSING = """
[grid]
half_width = [8]
points = [96]
[model]
potential = "8 * x**2"
[initial]
psi = "0.8 * exp(-x**2 / 2)"
[dynamics]
t_end = 1
"""


@pytest.mark.parametrize(
    ("text", "message", "ranks"),
    [
        ("1j * density**2", "is complex", 0),
        ("exp(1j * x) * density**2", "must be real", 0),
        ("log(0.5 - density)", "not finite at density = 0.64", 0),
        ("1e-3 * (1 - density)**2.5", "not finite at density = 1.", 0),
        pytest.param("1e-3 * (1 - density)**2.5", "not finite at density = 1.", 3, marks=pytest.mark.long),
        ("1 / density", "not finite at density = 0", 0),
        ("density**2 * (density > 0.3)", "jumps at the density 0.3", 0),
        ("psi**2", "unknown name 'psi'", 0),
    ],
)
def test_bad_formulas_get_one_message(text, message, ranks):
    errors = parnlse(write_case(FOCUSING), "--set", f"model.energy_density={text}", ranks=ranks, status=2).stderr
    assert errors.count(message) == 1
    assert "Traceback" not in errors


def test_an_observable_may_keep_the_name_where_there_is_no_such_term():
    own = {"output.observables.own_energy": "density", "dynamics.t_end": 0.01}
    pn.run(write_case(FOCUSING), "out", overrides=own)
    assert summary("out")["dynamics"]["own_energy"] == pytest.approx(summary("out")["dynamics"]["mass"])
    with pytest.raises(pn.InputError, match="own_energy"):
        pn.run("small.toml", "other", overrides=own | {"model.energy_density": "density**2"})


@pytest.mark.parametrize(
    ("text", "slope"),
    [
        ("density * log(density)", lambda n, x, t: np.log(n) + 1),
        ("cos(x) * density**2.5 + t * density**2", lambda n, x, t: 2.5 * np.cos(x) * n**1.5 + 2 * t * n),
        ("density**2 / (1 + density)", lambda n, x, t: 1 - 1 / (1 + n) ** 2),
        ("density**1.7 + tanh(density)", lambda n, x, t: 1.7 * n**0.7 + 1 / np.cosh(n) ** 2),
    ],
)
def test_a_formula_turns_the_phase_by_its_slope(text, slope):
    """The particle is too heavy to move. The last formula is beyond the compiled loop."""
    grid = pn.Grid(np.pi, (20, 18, 17), boundary="periodic")
    x, y, z = grid.coordinates
    psi = (1.5 + np.sin(x) * np.cos(y + z)) * np.exp(1j * y)
    state = pn.evolve(pn.Model(grid, energy_density=text, particle_mass=1e15), psi, 0.02, 0.01)
    assert np.abs(state.psi - psi * np.exp(-0.02j * slope(np.abs(psi) ** 2, x, 0.01))).max() < 1e-12
