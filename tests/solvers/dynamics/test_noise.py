"""Damping, temperature and vacuum noise, against closed forms and a plain solver."""

from itertools import pairwise
from math import pi

import numpy as np
import pytest
from scipy import constants
from scipy.integrate import solve_ivp

import parnlse as pn
from support import parnlse, write_case


def occupations(state, mass=1.0, component=None):
    """The energies and the numbers of particles of a periodic box's waves."""
    grid, psi = state.grid, state.psi if component is None else state.psi[component]
    waves = np.ix_(*(2 * pi * np.fft.fftfreq(n, h) for n, h in zip(grid.points, grid.spacing, strict=True)))
    return sum(k**2 for k in waves) / 2 / mass, np.abs(np.fft.fftn(psi)) ** 2 * grid.cell_volume / psi.size


def assert_mean(samples, expected):
    """So exactly that noise which is a tenth too strong would fail."""
    error = np.std(samples) / np.sqrt(np.size(samples))
    assert abs(np.mean(samples) - expected) < 4 * error < 0.05 * expected


@pytest.mark.parametrize("steps", [{"dt": 0.01}, {"tolerance": 1e-7}, {"dt": 0.002, "cutoff": 40}])
def test_an_eigenstates_amplitude_falls(steps):
    model = pn.Model(pn.Grid(9, [96]), potential=lambda x: x**2 / 2)
    state = pn.evolve(
        model, lambda x: x * np.exp(-(x**2) / 2), 2, damping=lambda t: 0.3 * t, chemical_potential=0.4, **steps
    )
    (x,) = model.grid.axes
    exact = x * np.exp(-(x**2) / 2 - 1.5j * 2 - 0.6 * (1.5 - 0.4))
    assert np.abs(state.psi - exact).max() < (3e-7 if "tolerance" in steps else 1e-5) * np.abs(exact).max()
    assert state.warnings == []


def test_each_wave_of_an_ideal_gas_holds_its_thermal_number():
    grid = pn.Grid([9, 7], [36, 30], boundary="periodic")
    model, ratios = pn.Model(grid, components=["a", "b"], particle_mass=[1, 1.7]), [[], []]

    def note(state):
        for j, mass in enumerate([1, 1.7]):
            energies, numbers = occupations(state, mass, j)
            assert numbers[energies > 6].max() < 1e-25
            ratios[j] += [*(numbers * (energies + 1.5) / 3)[energies <= 6]] if state.time > 3 else []

    keys = {"damping": 1, "chemical_potential": -1.5, "temperature": 3, "cutoff": 6}
    assert pn.evolve(model, 0.01, 80, 0.5, callback=note, every=2, **keys).warnings == []
    for each in ratios:
        assert_mean(each, 1)


def test_vacuum_adds_half_a_particle_to_each_wave():
    grid = pn.Grid([20, 20, 5], [48, 48, 16], boundary="periodic")
    state = pn.evolve(pn.Model(grid), 1.0, 0.1, 0.1, vacuum=6, out="out")
    energies, numbers = occupations(state)
    assert_mean(numbers[(energies > 0) & (energies <= 6)], 0.5)
    assert numbers[energies > 6].max() < 1e-22
    assert pn.load("out").summary["dynamics"]["vacuum_particles"] == (energies <= 6).sum() / 2
    assert state.warnings == []


def test_noise_between_walls_and_in_laboratory_units():
    """Standing waves of 5000 atoms, at 30 nK. Their sum of k_B T / (ε − μ) is worked out in SI."""
    case = {
        "units": {"particle": "87 u"},
        "atoms": {"number": 5000, "scattering_length": 0},
        "grid": {"half_width": "4 um", "points": [16, 16, 16], "boundary": "walls"},
        "initial": {"psi": "cos(pi * x / 8 um) * cos(pi * y / 8 um) * cos(pi * z / 8 um)"},
        "dynamics": {"t_end": "200 ms", "dt": "1 ms", "damping": 1, "chemical_potential": "-10 nK"},
        "output": {"diagnostics_every": "2 ms"},
    }
    case["dynamics"] |= {"temperature": "30 nK", "cutoff": "60 nK"}
    assert pn.run(case, "out")["warnings"] == []
    k = pi * np.arange(1, 16) / 8e-6
    levels = sum(each**2 for each in np.ix_(k, k, k)) * constants.hbar**2 / (2 * 87 * constants.u) / constants.k * 1e9
    assert_mean(5000 * pn.load("out").diagnostics["mass"][5:], (30 / (levels[levels <= 60] + 10)).sum())


@pytest.mark.long
def test_damping_at_a_fixed_mass_ends_in_the_ground_state():
    terms = {"components": ["a", "b"], "contact": [[30, 10], [10, 20]], "interaction": pn.Yukawa(1), "beta": 4}
    model = pn.Model(pn.Grid(8, [64]), potential=lambda x: x**2 / 2, **terms)
    for steps in ({"dt": 0.01}, {"tolerance": 1e-2}):
        energies, start = [], [lambda x: np.exp(-((x - 1) ** 2)), lambda x: 0.6 * np.exp(-(x**2) / 3 + 0.5j * x)]
        note = {"callback": lambda now, energies=energies: energies.append(now.observables["energy"])}
        state = pn.evolve(model, start, 65, damping=1, **steps, **note)
        masses = [np.sqrt(pi / 2), 0.36 * np.sqrt(1.5 * pi)]
        assert [state.observables[f"mass_{name}"] for name in "ab"] == pytest.approx(masses, rel=1e-10)
        assert all(after <= before + 1e-12 for before, after in pairwise(energies))
        if "dt" in steps:
            assert np.abs(np.abs(state.psi) - np.abs(pn.ground_state(model, mass=masses).psi)).max() < 1e-8
        assert energies[-1] == pytest.approx(pn.ground_state(model, mass=masses).observables["energy"], abs=1e-8)
        assert state.warnings == []


@pytest.mark.parametrize("cutoff", [None, 9])
def test_all_kinds_of_terms_against_runge_kutta(cutoff):
    """The error must also fall with the square of the step."""
    grid = pn.Grid(6, [32, 32])
    x, y = grid.coordinates
    kx, ky = (2 * pi * np.fft.fftfreq(32, 12 / 32).reshape(each.shape) for each in (x, y))
    kinetic, trap, absorber = (kx**2 + ky**2) / 2, (x**2 + 1.5 * y**2) / 2, 0.02 * x**2
    kept, kernel = kinetic <= (cutoff or np.inf), pn.Convolution(grid, pn.Coulomb())
    kx, ky = (np.where(abs(k) < abs(k).max(), k, 0) for k in (kx, ky))

    def multiplied(symbol, psi):
        return np.fft.ifft2(symbol * np.fft.fft2(psi))

    def change(t, psi):
        psi = psi.reshape(2, 32, 32)
        density = (abs(psi) ** 2).sum(axis=0)
        h = multiplied(kinetic - 0.2 * kx, psi) + (trap + (3 + t) * density + 2 * kernel(density)) * psi
        h += 0.5 * psi[::-1] - 0.3 * (x * multiplied(ky, psi) - y * multiplied(kx, psi))
        return multiplied(kept, -1j * h - 0.2 * (h - (2 + t) * psi) - absorber * psi).ravel()

    start = multiplied(
        kept, np.array([np.exp(-((x - 0.5) ** 2) / 2 - y**2 / 2), 0.5 * np.exp(-(x**2 + y**2) / 2 + 1j * y)])
    )
    exact = solve_ivp(change, (0, 0.5), start.ravel(), "DOP853", rtol=1e-10, atol=1e-12).y[:, -1].reshape(start.shape)
    terms = {"components": ["a", "b"], "rabi": [[0, 0.5], [0.5, 0]], "rotation": 0.3, "velocity": [0.2, 0]}
    model = pn.Model(
        grid, potential=trap, absorber=absorber, contact=lambda t: 3 + t, interaction=kernel, beta=2, **terms
    )
    keys = {"damping": 0.2, "chemical_potential": lambda t: 2 + t, "cutoff": cutoff}
    errors = [np.abs(pn.evolve(model, start, 0.5, dt, **keys).psi - exact).max() for dt in (0.02, 0.005)]
    assert errors[1] < min(errors[0] / 12, 1e-4)


@pytest.mark.long
@pytest.mark.parametrize("dt", [0.04, 0.02])
def test_equipartition_with_interaction(dt):
    """⟨ψ, (H − μ) ψ⟩ is the temperature times the number of waves, whatever H is."""
    grid, values = pn.Grid(8, [48, 48], boundary="periodic"), []
    model = pn.Model(grid, potential=lambda x, y: 2 * np.sin(pi * x / 8), contact=0.3)

    def note(state):
        values.append(state.observables["mass"] * (state.observables["chemical_potential"] - 1))

    keys = {"damping": 0.1, "chemical_potential": 1, "temperature": 2, "cutoff": 10}
    state = pn.evolve(model, 1.0, 330, dt, callback=note, every=1, **keys)
    assert state.warnings == []
    assert np.mean(values[30:]) == pytest.approx(2 * (occupations(state)[0] <= 10).sum(), rel=0.02)


def warnings_of(half_width=9, points=96, mass=3000, dt=0.004, **keys):
    model = pn.Model(pn.Grid(half_width, [points]), potential=lambda x: x**2 / 2, contact=0.02)
    return " ".join(
        pn.evolve(model, pn.ground_state(model, mass=mass, ignore=["edge", "resolution"]), 4, dt, **keys).warnings
    )


@pytest.mark.long
def test_health_checks_know_the_noise():
    thermal = {"damping": 0.1, "chemical_potential": 10, "temperature": 20, "cutoff": 30}
    assert warnings_of(**thermal) == warnings_of(vacuum=30) == warnings_of(vacuum=130, dt=0.001) == ""
    assert "too coarse along x for cutoff = 30" in warnings_of(points=64, **thermal)
    assert "too coarse along x for vacuum" in warnings_of(vacuum=300, dt=0.001)
    for keys in (thermal, {"vacuum": 30}):
        with pytest.raises(pn.NumericsError, match=r"not resolved.* edge of the box"):
            warnings_of(half_width=4, **keys)
    assert "reduce dynamics.dt" in warnings_of(dt=0.1, **thermal)
    assert "removed" in warnings_of(cutoff=0.1, ignore=["edge"])


CASE = """
[grid]
half_width = [6]
points = [64]
[initial]
psi = "exp(-x**2)"
[dynamics]
t_end = 1
dt = 0.01
damping = 0.1
chemical_potential = 1
temperature = 1
cutoff = 10
"""


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dynamics.damping": -1}, "damping must not be negative"),
        ({"dynamics.temperature": "0.5 - t"}, "temperature must not be negative"),
        ({"dynamics.cutoff": None}, "temperature needs cutoff"),
        ({"dynamics.dt": None}, "temperature needs dt"),
        ({"dynamics.chemical_potential": None}, "temperature needs chemical_potential"),
        ({"dynamics.scheme": "yoshida4"}, "cutoff goes with the scheme 'strang'"),
        ({"grid.points": None}, "temperature acts on the waves of one grid"),
        ({"dynamics.temperature": None, "ensemble.size": 4}, "needs noise"),
        ({"ensemble.size": 4, "scan": {"key": "dynamics.damping", "values": [1, 2]}}, "cannot go with"),
    ],
)
def test_refusals(changes, message, tmp_path):
    with pytest.raises(pn.InputError, match=message):
        pn.run(write_case(CASE), "out", overrides=changes)
    assert not (tmp_path / "out").exists()


def test_a_refusal_is_one_message_on_many_ranks():
    result = parnlse(write_case(CASE), "--set", "dynamics.temperature=-1", ranks=2, status=2)
    assert result.stderr.count("temperature must not be negative") == 1


def test_legs_of_a_script_go_on_with_the_same_noise():
    model = pn.Model(pn.Grid(6, [64], boundary="periodic"), contact=1)
    keys = {"damping": 0.1, "chemical_potential": 1, "temperature": lambda t: 1 + t, "cutoff": 10, "seed": 3}
    whole, half = pn.evolve(model, 1.0, 1, 0.01, **keys), pn.evolve(model, 1.0, 0.5, 0.01, out="out", **keys)
    assert np.array_equal(pn.evolve(model, half, 1, 0.01, out="out", **keys).psi, whole.psi)
    assert np.abs(pn.evolve(model, 1.0, 1, 0.01, **keys | {"seed": 4}).psi - whole.psi).max() > 0.1
    for changes in ({"seed": 4}, {"cutoff": 11}, {"temperature": lambda t: 1 + 2 * t}):
        with pytest.raises(pn.InputError, match="other physics"):
            pn.evolve(model, 1.0, 1, 0.01, out="out", **keys | changes)
