"""How many particles a mass of 1 is, and all that follows from it. Each case in units has a twin in plain numbers."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import constants as si

import parnlse as pn
from support import parnlse, write_case

SUN = 1.3271244e20 / si.G
GRID = {"half_width": [6] * 3, "points": [14] * 3}
GRAVITY = {"kernel": "coulomb", "beta": "-4*pi", "tolerance": 1e-8}
SHORT = {"initial": {"psi": "exp(-r^2 / 2)"}, "dynamics": {"t_end": 0.02, "dt": 0.02}}
ATOMS = {
    "units": {"particle": "Dy164", "length": "1 um"},
    "atoms": {"number": 200, "scattering_length": "150 a0", "trap": "50 Hz", "dipolar_length": 0},
    "grid": GRID,
}
ENERGIES = ("mass", "kinetic_energy", "interaction_energy", "contact_energy", "lhy_energy", "absorbed_mass")


def final(case, out="out"):
    values = pn.run(case, out, overwrite=True)["dynamics"]
    return {name: values.get(name, 0) for name in ENERGIES}


def gaussian(*x):
    return np.exp(-sum(each**2 for each in x) / 2)


def evolved(model, start=gaussian, **keys):
    values = pn.evolve(model, start, 0.02, 0.02, **keys).observables
    return {name: values.get(name, 0) for name in ENERGIES}


def grid_in(particle, length):
    return pn.Grid(GRID["half_width"], GRID["points"], units=pn.Units(particle, length))


def gravity_on(grid, **keywords):
    return pn.Model(grid, interaction=pn.Convolution(grid, pn.Coulomb(), tolerance=1e-8), beta=-4 * np.pi, **keywords)


@pytest.mark.parametrize(("electronvolts", "metres"), [(1e-22, 1e3 * si.parsec), (1e-5, 2e5)])
@pytest.mark.parametrize("growth", ["", " * (1 + t / T)"])
def test_a_self_interaction_follows_the_particles_of_gravity(electronvolts, metres, growth):
    particle = electronvolts * si.eV / si.c**2
    number = si.hbar**2 / (si.G * particle**3 * metres)
    length, time = -0.8 * metres / (4 * np.pi * number), particle * metres**2 / si.hbar
    plain = {"grid": GRID, "interaction": GRAVITY, "model": {"contact": "-0.8" + growth}, "parameters": {"T": 1}}
    expected = final(plain | SHORT | {"initial": SHORT["initial"] | {"mass": 2}})

    contact, mass = f"4 * pi * hbar^2 * ({length!r} m) / ({particle!r} kg)" + growth, f"{2 * number * particle!r} kg"
    units = {"particle": f"{electronvolts} eV", "length": f"{metres!r} m"}
    case = plain | SHORT | {"units": units, "model": {"contact": contact}, "parameters": {"T": f"{time!r} s"}}
    assert final(case | {"initial": SHORT["initial"] | {"mass": mass}}) == pytest.approx(expected, rel=1e-9)
    grid, text = grid_in(*units.values()), contact.replace("T", f"({time!r} s)")
    for value in (text, grid.units(text)):
        assert evolved(gravity_on(grid, contact=value), mass=mass) == pytest.approx(expected, rel=1e-9)
    later = gravity_on(grid).replace(beta=0).replace(contact=text, beta=-4 * np.pi)
    assert evolved(later, mass=grid.units(mass, "mass") if metres > 1e6 else mass) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("height", [0.5, 20])
def test_the_core_of_a_vortex_under_gravity_is_the_healing_length_at_the_given_mass(height):
    core = (0.3 * 2 / np.pi**1.5) ** -0.5
    plain = {"grid": GRID, "interaction": GRAVITY, "model": {"contact": 0.3}} | SHORT
    expected = final(
        plain | {"initial": {"psi": f"(x + 1j * y) / sqrt(x^2 + y^2 + {core**2}) * exp(-r^2 / 2)", "mass": 2}}
    )

    changes = {"vortices": [{"position": [0, 0]}], "mass": 2}
    case = plain | {"units": {"particle": "1e-22 eV", "length": "1 kpc"}}
    found = final(case | {"initial": {"psi": f"{height} * exp(-r^2 / 2)"} | changes})
    assert found == pytest.approx(expected, rel=1e-5)  # the mesh sums the Gaussian to that
    model = gravity_on(grid_in("1e-22 eV", "1 kpc"), contact=0.3)
    assert evolved(model, lambda *x: height * gaussian(*x), **changes) == pytest.approx(found, rel=1e-9)


def test_a_coefficient_of_gravity_is_counted_once():
    grid, number = grid_in("1e-22 eV", "1 kpc"), 9.536e95
    text = "4 * pi * hbar^2 * (-2e-78 m) / (1e-22 eV / c^2)"
    expected = gravity_on(grid, contact=text).coefficient("contact")
    assert gravity_on(grid, contact=f"{text} * {number}").coefficient("contact") == pytest.approx(expected, rel=1e-3)
    with pytest.raises(pn.InputError, match="that of a single particle"):
        gravity_on(grid, contact=2 * grid.units(text))
    with pytest.raises(pn.InputError, match="adds a plain number to a quantity"):
        gravity_on(grid, contact=f"{text} + 0.1")
    assert callable(gravity_on(grid, contact=f"where(t > 1, {text}, 0)").terms["contact"].value)


def test_gravity_goes_with_each_particle_mass():
    unit = si.hbar**2 / (si.G * (1e-22 * si.eV / si.c**2) ** 2 * 1e3 * si.parsec) / SUN
    plain = {"grid": GRID, "model": {"components": ["a", "b"], "particle_mass": [1, 2]}} | SHORT
    plain |= {
        "interaction": GRAVITY | {"charge": [1, 2]},
        "initial": SHORT["initial"] | {"mass": [3e7 / unit, 5e7 / unit]},
    }
    expected, masses = final(plain), ["3e7 Msun", "1e8 Msun"]

    case = plain | {
        "units": {"particle": "1e-22 eV", "length": "1 kpc"},
        "initial": SHORT["initial"] | {"mass": masses},
    }
    case["model"] = {"components": ["a", "b"], "particle_mass": ["1e-22 eV / c^2", "2e-22 eV"]}
    grid = grid_in("1e-22 eV", "1 kpc")
    for charge in ({}, {"charge": [1, 2]}):
        assert final(case | {"interaction": GRAVITY | charge}) == pytest.approx(expected, rel=1e-9)
        for particles in ([1, 2], ["1e-22 eV", "2e-22 eV"]):
            model = gravity_on(grid, components=["a", "b"], particle_mass=particles, **charge)
            assert evolved(model, mass=masses) == pytest.approx(expected, rel=1e-9)
    with pytest.raises(pn.InputError, match=r"initial\.mass: .* each charge equal to its particle_mass"):
        final(case | {"interaction": GRAVITY | {"charge": 1}})
    with pytest.raises(pn.InputError, match="each charge equal to its particle_mass"):
        evolved(model.replace(charge=1), mass=masses)
    with pytest.raises(pn.InputError, match="one entry for each component"):
        evolved(model, mass="1e8 Msun")
    with pytest.raises(pn.InputError, match="a physical mass needs"):
        evolved(pn.Model(grid), mass="1e8 Msun")


def test_gravity_on_a_small_scale_takes_nothing_that_a_restart_would_lose():
    case = {"units": {"particle": "1 u", "length": "1 km"}, "grid": GRID, "interaction": GRAVITY} | SHORT
    case["initial"] = SHORT["initial"] | {"mass": "1e-7 kg"}
    assert final(case)["mass"] == pytest.approx(1e-7 * si.G * si.atomic_mass**2 * 1e3 / si.hbar**2, rel=1e-9)
    with pytest.raises(pn.InputError, match=r"model\.contact: give a plain number"):
        final(case | {"model": {"contact": "1e-60 J m^3"}})
    with pytest.raises(pn.InputError, match=r"interaction\.charge"):
        final(case | {"model": {"particle_mass": 2}})


def test_atoms_are_so_many_whatever_the_start():
    shape = gaussian(*np.ix_(*[np.linspace(-6, 6, 14, endpoint=False)] * 3))
    expected = final(ATOMS | SHORT | {"initial": SHORT["initial"] | {"mass": 1}})
    assert expected["mass"] == pytest.approx(1)
    np.save("shape.npy", 7 * shape)
    pn.State(3 * shape, 0 * shape, grid=pn.Grid(6, [14] * 3)).save("shape.h5")
    for initial in (
        SHORT["initial"],
        {"file": "shape.npy"},
        {"file": "shape.h5"},
        {"psi": "exp(-r^2/2)", "copies": [{}, {}]},
    ):
        assert final(ATOMS | SHORT | {"initial": initial}) == pytest.approx(expected, rel=1e-12)
    model = pn.Atoms(**ATOMS["atoms"]).model(grid_in("Dy164", "1 um"))
    for start in (gaussian, shape, pn.load("shape.h5")):
        assert evolved(model, start) == pytest.approx(expected, rel=1e-12)


def test_atoms_that_were_lost_stay_lost():
    model = pn.Atoms(**ATOMS["atoms"]).model(grid_in("Dy164", "1 um"))
    fewer = pn.evolve(model.replace(absorber=1), gaussian, 0.1, 0.1)
    fewer.save("fewer.h5")
    masses = [
        pn.evolve(model, start, 0.02, 0.02, t_start=0).observables["mass"] for start in (fewer, pn.load("fewer.h5"))
    ]
    masses.append(final(ATOMS | SHORT | {"initial": {"file": "fewer.h5"}})["mass"])
    assert masses == pytest.approx([np.exp(-0.2)] * 3)


def test_a_mass_beside_atoms():
    model, kilograms = pn.Atoms(**ATOMS["atoms"]).model(grid_in("Dy164", "1 um")), 50 * 163.9291819 * si.atomic_mass
    assert evolved(model, mass=f"{kilograms} kg")["mass"] == pytest.approx(0.25)
    assert final(ATOMS | SHORT | {"initial": SHORT["initial"] | {"mass": f"{kilograms} kg"}})["mass"] == pytest.approx(
        0.25
    )
    assert "atoms" not in Path("out/summary.json").read_text()
    with pytest.raises(pn.InputError, match="count them twice"):
        evolved(model, mass=200)
    with pytest.raises(pn.InputError, match=r"ground_state\.mass: .* count them twice"):
        pn.run(ATOMS | {"ground_state": {"mass": 200}}, "other")
    final(ATOMS | SHORT | {"initial": SHORT["initial"] | {"mass": 3}})
    assert "initial.mass = 3 stands for 600 atoms" in json.loads(Path("out/summary.json").read_text())["warnings"][0]
    assert "stands for 600 atoms" in pn.evolve(model, gaussian, 0.02, 0.02, mass=3).warnings[0]


def test_the_lee_huang_yang_term_follows_the_dipoles():
    dipolar = ATOMS["atoms"] | {"dipolar_length": "100 a0"}
    expected = final(ATOMS | SHORT | {"atoms": ATOMS["atoms"] | {"lhy": True}})
    case = ATOMS | SHORT | {"atoms": dipolar, "interaction": {"tolerance": 1e-4}}
    assert final(case)["lhy_energy"] > 1.5 * expected["lhy_energy"]
    for beta in (0, "0 * t"):
        assert final(case | {"dynamics": SHORT["dynamics"] | {"beta": beta}}) == pytest.approx(expected, rel=1e-9)
    model = pn.Atoms(**dipolar).model(grid_in("Dy164", "1 um"))
    assert evolved(model.replace(beta=0)) == pytest.approx(expected, rel=1e-9)
    assert model.replace(lhy=2).replace(beta=0).coefficient("lhy") == 2


def test_check_says_how_many_particles_there_are():
    case = """
    units = {particle = "1e-22 eV", length = "1 kpc"}
    grid = {half_width = [7, 7, 7], points = 8}
    model.contact = "4 * pi * hbar^2 * (-2.152e-78 m) / (1e-22 eV / c^2)"
    interaction = {kernel = "coulomb", beta = "-4*pi"}
    ground_state.mass = "3e8 Msun"
    """
    assert "e+95 particles, so model.contact = -0.835" in parnlse("check", write_case(case)).stdout
