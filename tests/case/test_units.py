"""Physical units, and parameters that depend on time."""

import numpy as np
import pytest
from scipy import constants as si
from scipy.integrate import quad

import parnlse as pn
import reference
from parnlse.case.request import Request
from parnlse.formulas import constants
from support import difference, final_psi, parnlse, summary, write_case

BOHR, SUN = si.physical_constants["Bohr radius"][0], 1.98841e30
DY = 163.9291819 * si.atomic_mass
LABORATORY = """
[units]
particle = "Dy164"
length = "0.8 um"
[parameters]
ramp = "min(t / 0.2 ms, 1)"
depth = "5 nK"
[atoms]
number = 4000
scattering_length = "92 a0"
trap = ["80 Hz", "90 Hz", "0.11 kHz"]
dipolar_length = "130.8 a0"
direction = [0, 1, 3]
[grid]
half_width = ["4 µm", "4μm", "6 um"]
points = [20, 20, 24]
[model]
potential = "depth * exp(-(x / (2*um))**2)"
[ground_state]
starts = 1
[dynamics]
t_end = "0.1 ms"
dt = "10 us"
scattering_length = "92 a0 - 10 a0 * ramp"
loss = "1.3e-39 m^6/s"
start = { copies = [{ velocity = ["0.2 mm/s", 0, 0] }] }
[output]
snapshot_every = "0.05 ms"
"""


@pytest.fixture(autouse=True)
def case(in_temporary_folder):
    write_case(LABORATORY)


def q5(ratio):
    edge = [((ratio - 1) / (3 * ratio)) ** 0.5] if ratio > 1 else []
    return quad(lambda u: max(1 - ratio + 3 * ratio * u**2, 0) ** 2.5, 0, 1, points=edge, epsabs=1e-14)[0]


def test_a_laboratory_case_is_its_dimensionless_form():
    length, atoms = 0.8e-6, 4000
    time = DY * length**2 / si.hbar
    a_dd, omegas = 130.8 * BOHR / length, 2 * np.pi * np.array([80, 90, 110]) * time

    def a(t):
        return (92 - 10 * min(t * time / 2e-4, 1)) * BOHR / length

    def potential(*x):
        barrier = 5e-9 * si.k * time / si.hbar * np.exp(-((x[0] * 0.4) ** 2))
        return barrier + sum((w * each) ** 2 for w, each in zip(omegas, x, strict=True)) / 2

    model = pn.Model(
        pn.Grid((5, 5, 7.5), (20, 20, 24)),
        potential=potential,
        interaction=pn.Dipolar((0, 1, 3)),
        beta=4 * np.pi * a_dd * atoms,
        contact=lambda t: 4 * np.pi * a(t) * atoms,
        lhy=lambda t: 128 / 3 * np.sqrt(np.pi) * a(t) ** 2.5 * atoms**1.5 * q5(a_dd / a(t)),
    )
    lossy, speed = model.replace(loss=1.3e-39 * atoms**2 * time / length**6), 2e-4 * time / length
    final = pn.evolve(
        lossy, pn.ground_state(model, starts=1), 1e-4 / time, 1e-5 / time, copies=[{"velocity": [speed, 0, 0]}]
    )

    result = pn.run("small.toml", "out")
    assert difference(final_psi("out"), final.psi) < 1e-7
    assert result["dynamics"]["absorbed_mass"] > 1e-3
    assert [result["units"][name] for name in ("length", "time", "mass")] == pytest.approx(
        [length, time, atoms * DY], rel=1e-12, abs=0
    )
    assert f"contact = {4 * np.pi * a(0) * atoms:.9g}" in parnlse("check", "small.toml").stdout
    parnlse("out", "--set", "dynamics.t_end=0.12ms", "--set", "units.particle=164Dy")
    assert summary("out")["dynamics"]["step"] == 12

    grid = pn.Grid(["4 um", "4 um", "6 um"], (20, 20, 24), units=pn.Units("Dy164", "0.8 um"))
    gas = pn.Atoms(atoms, "92 a0", ["80 Hz", "90 Hz", "110 Hz"], "130.8 a0", (0, 1, 3))
    depth = grid.units("5 nK")
    ramped = gas.model(
        grid,
        potential=lambda x, y, z: depth * np.exp(-((0.4 * x) ** 2)),
        scattering_length="92 a0 - 10 a0 * t / 0.2 ms",
        loss="1.3e-39 m^6/s",
    )
    again = pn.evolve(
        ramped,
        pn.ground_state(ramped.replace(loss=None), starts=1),
        "0.1 ms",
        "10 us",
        copies=[{"velocity": ["0.2 mm/s", 0, 0]}],
    )
    assert difference(again.psi, final.psi) < 1e-7


@pytest.mark.parametrize(("ratio", "expected"), reference.Q5)
def test_the_full_q5(ratio, expected):
    grid = pn.Grid(1, (2, 2, 2), units=pn.Units("Rb87", "1 um"))
    lhy = pn.Atoms(1, 1, dipolar_length=ratio).model(grid).coefficient("lhy")
    assert lhy / (128 / 3 * np.sqrt(np.pi)) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "bohrs"), [("Dy164", 130.8), ("¹⁶²Dy", 129.2), ("er-166", 65.4), ("Cr", 15.1), ("87Rb", 0), ("39K", 0)]
)
def test_the_species_dipolar_lengths(name, bohrs):
    """The figures in common use, which round the masses."""
    model = pn.Atoms(1, "100 a0").model(pn.Grid(1, (2, 2, 2), units=pn.Units(name, "1 a0")))
    assert model.coefficient("interaction") / (4 * np.pi) == pytest.approx(bohrs, abs=0.1)
    assert ("lhy" in model.terms) == bool(bohrs)


def test_the_soliton_merger_in_kiloparsecs():
    plain = Request("soliton-merger").read_case()
    mass, length = 1e-22 * si.eV / si.c**2, 1e3 * si.parsec
    time, unit_mass = mass * length**2 / si.hbar, si.hbar**2 / (si.G * mass**2 * length)
    changes = {"units": {"particle": "1e-22 eV", "length": "1 kpc"}, "grid.half_width": ["10 kpc"] * 3}
    changes["ground_state.mass"] = f"{3 * unit_mass / SUN} Msun"
    changes["dynamics.t_end"] = f"{10.5 * time / si.Julian_year / 1e9} Gyr"
    changes["dynamics.start.copies"] = [
        {"shift": ["-2500 pc", 0, 0], "velocity": [0, f"{0.2e-3 * length / time} km s^-1", 0]}
    ]
    physical = Request("soliton-merger", overrides=changes).read_case()
    assert physical.ground_state.mass == pytest.approx(plain.ground_state.mass, rel=1e-5)
    assert physical.dynamics.t_end == pytest.approx(plain.dynamics.t_end)
    for key in ("shift", "velocity"):
        assert getattr(physical.dynamics.start.copies[0], key) == pytest.approx(
            getattr(plain.dynamics.start.copies[0], key)
        )
    with pytest.raises(pn.InputError, match="a physical mass needs"):
        Request("soliton-merger", overrides=changes | {"interaction.beta": -1}).read_case()


@pytest.mark.parametrize(
    "text", ["3 um", "3um", "3 µm", "3μm", "3e-6 m", "3 * 10^3 nm", "1 um + 2 * um", "3 micron", "6 um**2 / 2 um"]
)
def test_a_length_as_people_type_it(text):
    assert pn.Units("87 u", "500nm")(text, "half_width") == pytest.approx(6, rel=1e-14)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"dynamics.t_end": "3 um"}, "dynamics.t_end: '3 um' must be a time, not a length"),
        ({"dynamics.t_end": "3 mss"}, "dynamics.t_end: .* unknown unit 'mss'"),
        ({"dynamics.t_end": "3 ms + depth"}, "combines a time with an energy"),
        ({"dynamics.dt": "depth"}, "must be a time, not an energy"),
        ({"dynamics.dt": "ramp"}, "depends on t"),
        ({"grid.points": "20 um"}, "grid.points.* must be a plain number"),
        ({"model.potential": "2 um * exp(-x**2)"}, "model.potential: .* must be an energy"),
        ({"model.potential": "m * x**2"}, "which is a metre"),
        ({"model.potential": "50 Hz * cos(x)"}, "ordinary or an angular"),
        ({"model.rotation": "20 Hz"}, "ordinary or an angular"),
        ({"model.potential": "h * 5 Hz * x + 50 Hz * cos(pi * x)"}, "ordinary or an angular"),
        ({"model.potential": "-1e6 Msun / r"}, "-G "),
        ({"initial.psi": "1 kg * exp(-r**2)"}, "under the key mass"),
        ({"dynamics.loss": "1e-20 m^3/s"}, r"times m\^6 on a 3D grid"),
        ({"dynamics.loss": "3 / s"}, "times a power of length"),
        ({"model.lhy": 0}, "model.lhy follows from"),
        ({"units.particle": "erbium"}, "units.particle: .* Er166"),
        ({"atoms.trap": "2 * pi * 30 Hz"}, "atoms.trap.* ordinary frequencies"),
        ({"atoms.scattering_length": "92 Hz"}, "atoms.scattering_length"),
        ({"atoms.numbr": 1}, "did you mean 'number'"),
        ({"model.contact": 3}, "model.contact follows from"),
        ({"interaction.kernel": "coulomb"}, "interaction.kernel follows from"),
        ({"units.particle": "Dy"}, "units.particle: .* Dy160, Dy162, Dy164"),
        ({"units.particle": "3 um"}, "units.particle: must be a species"),
        ({"units.length": "2"}, "units.length: must be a positive length"),
        ({"output.checkpoint_every": "1 Gyr"}, "wall-clock"),
        ({"units": None}, r"needs \[units\]"),
    ],
)
def test_bad_quantities_are_refused_by_key(changes, reason):
    with pytest.raises(pn.InputError, match=reason):
        Request("small.toml", overrides=changes).read_case()


def test_quantities_that_only_look_like_slips():
    changes = {"dynamics.trap": "80 Hz * (1 + sin(2 * pi * 160 Hz * t) / 10)"}
    changes["atoms.direction"] = ["sin(30 deg)", 0, "cos(30 deg)"]
    assert Request("small.toml", overrides=changes).read_case().atoms.direction == pytest.approx([0.5, 0, 0.75**0.5])
    units = pn.Units("1e-22 eV", "1 kpc")
    speed = units("sqrt(G * 1e6 Msun / 1 kpc)") * units.length / units.time
    assert speed == pytest.approx((si.G * 1e6 * SUN / (1e3 * si.parsec)) ** 0.5, rel=1e-5)


def test_the_particle_masses_of_a_mixture_may_be_species():
    case = {"units": {"particle": "Rb87", "length": "1 um"}, "grid": {"half_width": [8], "points": [8]}}
    case |= {"model": {"components": ["rb", "k"], "particle_mass": ["Rb87", "K41"]}, "ground_state": {}}
    assert Request(case).read_case().model.particle_mass == pytest.approx([1, 40.9618 / 86.9092], rel=1e-5)


def test_a_state_in_other_units_is_refused():
    def model(particle, length):
        return pn.Model(pn.Grid(6, 16, units=pn.Units(particle, length)), potential=lambda x: x**2 / 2)

    state = pn.evolve(model("Rb87", "1 um"), lambda x: np.exp(-(x**2) / 2), 0.1, 0.1)
    state.save("state.h5")
    for start in (state, pn.load("state.h5")):
        with pytest.raises(pn.InputError, match=r"same units\.length"):
            pn.ground_state(model("Rb87", "2 um"), start)
        with pytest.raises(pn.InputError, match=r"same units\.particle"):
            pn.evolve(model("K39", "1000 nm"), start, 0.2, 0.1)
        assert pn.ground_state(model("K39", "1000 nm"), start).observables["energy"] == pytest.approx(0.5, abs=1e-3)
    case = {"units": {"particle": "Rb87", "length": "2 um"}, "grid": {"half_width": [6], "points": [16]}}
    with pytest.raises(pn.InputError, match=r"same units\.length"):
        pn.run(case | {"initial": {"file": "state.h5"}, "dynamics": {"t_end": 0.1}}, "out")


def test_a_unit_on_checkpoint_every_is_wall_clock_time():
    output = Request("small.toml", overrides={"output.checkpoint_every": "20 ms"}).read_case().output.build()
    assert (output.checkpoint_every, output.checkpoint_seconds) == (None, 0.02)


def test_a_parameter_may_depend_on_time():
    """The middle of a packet follows the classical forced oscillator."""
    case = {
        "grid": {"half_width": [10], "points": [64]},
        "parameters": {"force": "f0 * phase", "phase": "sin(2 * t)", "f0": 0.3},
    }
    case |= {"model": {"potential": "x**2 / 2 - force * x"}, "ground_state": {}, "dynamics": {"t_end": 2, "dt": 0.02}}
    pn.run(case, "out", overrides={"dynamics.t_end": 1})
    assert pn.run("out", overrides={"dynamics.t_end": 2})["dynamics"]["centre_x"] == pytest.approx(
        0.1 * (2 * np.sin(2) - np.sin(4)), abs=1e-9
    )


def test_the_constants_are_those_of_codata():
    ours = [constants.HBAR, constants.G, constants.ATOMIC_MASS, constants.BOHR, constants.MU_0, constants.BOHR_MAGNETON]
    theirs = [si.hbar, si.G, si.atomic_mass, BOHR, si.mu_0, si.physical_constants["Bohr magneton"][0]]
    assert ours == pytest.approx(theirs, rel=2e-9, abs=0)  # an older SciPy has the values of 2018
