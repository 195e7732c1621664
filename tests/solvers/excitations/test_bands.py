"""Bands of excitations, against the modes of several cells, closed forms and dense matrices."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from own_terms import Drift, registered
from scipy import optimize, special

import parnlse as pn
from generator.properties import counting_steps
from parnlse.numerics.convolution.shifted import ShiftedConvolutions
from parnlse.solvers.excitations import band_search, band_walk
from supercells import MODELS, differences
from support import parnlse, program, summary, write_case

NAMED = ["dipolar_tube", "coulomb_sheet", "mixture_in_a_lattice"]
LATTICE = """
[grid]
half_width = [1]
points = [24]
boundary = "periodic"

[model]
potential = "4 * cos(pi * x)"
contact = 5

[ground_state]

[excitations]
modes = 3
wavevectors = 5
"""


@pytest.mark.parametrize("name", [pytest.param(NAMED[0], marks=pytest.mark.long), *list(MODELS)[1:]])
def test_the_bands_of_one_cell_are_the_modes_of_several(name):
    assert max(differences(name, [2, 3, 4] if name in NAMED else [3])) < 1e-8


@pytest.mark.long
@pytest.mark.parametrize(("size", "counts", "names"), [(1, [2, 3, 4], NAMED), (3, [3], list(MODELS))])
def test_so_they_are_on_three_ranks_in_teams_or_together(size, counts, names):
    found = json.loads(program("bands_of_cells.py", 3, size, counts, *names).stdout.splitlines()[-1])
    assert max(max(each) for each in found.values()) < 1e-8


def uniform(dimension, side, **terms):
    model = pn.Model(pn.Grid([side] * dimension, {1: 32, 2: 8, 3: 6}[dimension], boundary="periodic"), **terms)
    return model, np.ones(model.grid.points)


def wire(k):
    z = 0.4**2 * k**2 / 2
    return np.exp(z) * special.exp1(z) / 2


@pytest.mark.parametrize(
    ("direction", "terms", "symbol", "speeds"),
    [
        ([1], {"contact": 20}, lambda k: 20, [20**0.5]),
        ([1], {}, lambda k: 0, [0]),
        ([1], {"contact": 1, "interaction": pn.Confined(0.4), "beta": 2}, lambda k: 1 + 2 * wire(k), [np.nan]),
        ([0.6, 0.8], {"contact": 1, "interaction": pn.Coulomb(), "beta": 2}, lambda k: 1 + 2 / k, [np.nan]),
        ([0.6, 0, 0.8], {"interaction": pn.Coulomb(), "beta": 0.01}, lambda k: 0.01 / k**2, []),
        ([0.6, 0, 0.8], {"interaction": pn.Yukawa(2), "beta": 1}, lambda k: 1 / (4 + k**2), [0.5]),
        ([0.6, 0, 0.8], {"contact": 0.3, "interaction": pn.Dipolar(), "beta": 0.2}, lambda k: 0.484, [0.484**0.5]),
    ],
)
def test_a_uniform_gas_has_bogoliubovs_spectrum_and_weights(direction, terms, symbol, speeds):
    model, psi = uniform(len(direction), 3, **terms)
    k = np.pi / 6 * np.array([1e-5, 1e-3, 0.1, 0.5])
    bands = pn.excitations(model, psi, 2, wavevectors=np.outer(k, direction)).bands
    free = k**2 / 2
    frequencies = np.sqrt(free * (free + 2 * symbol(k)))
    assert bands.frequencies[:, 0] == pytest.approx(frequencies, rel=1e-9, abs=0)
    assert bands.weights[1:, 0] == pytest.approx((free / frequencies)[1:], rel=1e-9, abs=0)
    assert bands.weights[:, 1].max() < 1e-12
    assert bands.sound_speeds == pytest.approx(speeds, rel=1e-6, nan_ok=True)
    assert bands.sound_direction == pytest.approx(direction)


def test_a_polar_gas_has_its_phonon_and_two_magnons():
    grid = pn.Grid(2, 16, boundary="periodic")
    model = pn.Model(grid, components=["p", "z", "m"], contact=3, spin_exchange=0.4, potential=[0.1, 0, 0.1])
    k = np.pi / 4 * np.array([1e-3, 0.4])
    state = pn.ground_state(model, mass=4)
    bands = pn.excitations(model, state, 3, wavevectors=k).bands
    free = k**2 / 2
    magnon = np.sqrt((free + 0.1) * (free + 0.1 + 0.8))
    assert bands.frequencies == pytest.approx(np.sort([np.sqrt(free * (free + 6)), magnon, magnon], 0).T, rel=1e-9)


def test_a_ferromagnet_has_a_free_magnon_with_no_speed():
    grid = pn.Grid(2, 16, boundary="periodic")
    model = pn.Model(grid, components=["p", "z", "m"], contact=3, spin_exchange=-0.5)
    bands = pn.excitations(model, [1, 0, 0], 2, wavevectors=[1e-7, 0.3]).bands
    assert bands.frequencies[1, 0] == pytest.approx(0.3**2 / 2, rel=1e-9)
    assert bands.sound_speeds == pytest.approx([0, 2.5**0.5], rel=1e-6)


def test_a_moving_gas_has_a_doppler_shift_and_a_fast_one_negative_frequencies():
    model, psi = uniform(1, 2, contact=1, velocity=[1.3])
    q = np.array([0.2, -0.2, 0.7])
    bands = pn.excitations(model, psi, 3, wavevectors=q).bands
    k = q[:, None] + np.pi / 2 * np.arange(-5, 6)
    assert bands.frequencies == pytest.approx(np.sort(np.sqrt(k**2 / 2 * (k**2 / 2 + 2)) - 1.3 * k)[:, :3], rel=1e-9)
    assert bands.sound_speeds == pytest.approx([-0.3], rel=1e-6)


def test_attraction_lets_long_waves_grow_that_one_cell_cannot_hold():
    model, psi = uniform(1, 1, contact=-0.2)
    k = np.pi / 2 * np.array([1e-3, 0.3, 0.9])
    found = pn.excitations(model, psi, 2, wavevectors=k)
    assert not found.growth_rates.any()
    expected = np.sqrt(k**2 / 2 * (k**2 / 2 - 0.4) + 0j)
    assert (found.bands.frequencies + 1j * found.bands.growth_rates)[:, 0] == pytest.approx(expected, rel=1e-9)
    assert np.isnan(found.bands.sound_speeds).all()


def test_a_flowing_state_in_a_lattice_has_the_spectrum_of_the_dense_matrix():
    grid = pn.Grid(np.pi, 25, boundary="periodic")
    (x,) = grid.axes
    model = pn.Model(grid, potential=lambda x: 0.3 * np.cos(x), contact=0.3, velocity=[0.4])
    state = pn.ground_state(model, lambda x: 1 + 0 * x)
    psi = state.psi
    waves = np.fft.fft(np.eye(25)) / 5
    k = np.fft.fftfreq(25, 1 / 25)

    def single(q):
        energies = (k + q) ** 2 / 2 - 0.4 * (k + q)
        level = 0.3 * np.cos(x) + 0.6 * np.abs(psi) ** 2 - state.observables["chemical_potential"]
        return waves.conj().T * energies @ waves + np.diag(level)

    wavevectors = [0.05, 0.3, -0.3, 0.48]
    bands = pn.excitations(model, state, 3, wavevectors=wavevectors).bands
    assert bands.growth_rates.any()
    for q, frequencies, rates in zip(wavevectors, bands.frequencies, bands.growth_rates, strict=True):
        pairing = np.diag(0.3 * psi**2)
        values, vectors = np.linalg.eig(np.block([[single(q), pairing], [-pairing.conj(), -single(-q).conj()]]))
        norms = np.repeat([1, -1], 25) @ np.abs(vectors) ** 2
        modes = values[(values.imag > 1e-9) | ((np.abs(values.imag) <= 1e-9) & (norms > 0))]
        expected = np.sort_complex(modes[np.lexsort((modes.real, -modes.imag.round(8)))][:3])
        assert frequencies + 1j * rates == pytest.approx(expected, abs=1e-8)


def test_the_weights_obey_the_sum_rule_also_beyond_the_first_zone():
    model = pn.Model(pn.Grid(1, 48, boundary="periodic"), potential=lambda x: 4 * np.cos(np.pi * x), contact=5)
    q = np.pi / 2 * np.array([1e-3, 0.4, 1, 2, 2.7])
    bands = pn.excitations(model, pn.ground_state(model), 18, wavevectors=q).bands
    assert (bands.frequencies * bands.weights).sum(axis=1) == pytest.approx(q**2 / 2, rel=1e-8)


def test_a_band_of_another_symmetry_is_found_as_it_comes_down():
    """With no interaction the bands are (q + G)²/2 + n/2. At the centre, those with G ≠ 0 are far above the rest."""
    grid = pn.Grid([np.pi / 4, 12], [8, 64], boundary=["periodic", "free"])
    model = pn.Model(grid, potential=lambda x, y: y**2 / 8)
    q = np.linspace(0.2, 2, 10)
    bands = pn.excitations(model, pn.ground_state(model), 4, wavevectors=np.outer(q, [1, 0])).bands
    levels = np.add.outer((q[:, None] - [0, 4]) ** 2 / 2, np.arange(4) / 2).reshape(10, -1)
    assert bands.frequencies == pytest.approx(np.sort(levels)[:, :4], rel=1e-8)


def test_a_chosen_grid_holds_short_waves_that_the_modes_at_the_centre_do_not_need():
    grid = pn.AutoGrid(2, half_width=[0.3, None], boundary=["periodic", "free"])
    model = pn.Model(grid, potential=lambda x, y: y**2 / 2, contact=0)
    found = pn.excitations(model, pn.ground_state(model), 6, wavevectors=3)
    levels = np.add.outer((found.bands.wavevectors[:, :1] - [0, np.pi / 0.3]) ** 2 / 2, np.arange(6)).reshape(3, -1)
    assert found.bands.frequencies == pytest.approx(np.sort(levels)[:, :6], abs=1e-4 * levels.min(axis=1).max())
    assert not found.warnings


@pytest.mark.parametrize("boundary", [["periodic", "free", "free"], ["periodic", "periodic", "free"]])
@pytest.mark.parametrize("kernel", [pn.Dipolar(), pn.Yukawa(0.5)])
def test_the_kernel_reaches_the_centre_of_the_zone_smoothly_even_for_the_shortest_waves(kernel, boundary):
    convolutions = ShiftedConvolutions(pn.Convolution(pn.Grid([1, 2, 3], [8, 10, 12], boundary=boundary), kernel))
    potentials = [np.random.default_rng(1).normal(size=(8, 10, 12)).astype(complex) for _ in range(3)]
    for shift, potential in zip((1e-200, 1e-14, 3e-15), potentials, strict=True):
        convolutions.at([shift, 0, 0])(potential)
    assert np.abs(np.subtract(potentials[1:], potentials[0])).max() < 1e-12


def test_a_plasmon_that_rounding_would_spoil_is_refused():
    grid = pn.Grid(1, 24, boundary="periodic")
    model = pn.Model(grid, potential=lambda x: np.cos(np.pi * x), interaction=pn.Laplace(), beta=3)
    with pytest.raises(pn.NumericsError, match="rounding spoils"):
        pn.excitations(model, pn.ground_state(model), 2, wavevectors=[1e-8])


def test_the_first_of_two_degenerate_modes_has_the_weight_also_at_the_centre_of_the_next_zone():
    model, psi = uniform(1, 1, contact=2)
    bands = pn.excitations(model, psi, 2, wavevectors=[np.pi / 2, np.pi]).bands
    free = np.array([np.pi / 2, np.pi]) ** 2 / 2
    assert bands.weights == pytest.approx(np.diag(np.sqrt(free / (free + 4))), abs=1e-8)


@pytest.mark.parametrize("shift", [0.7, 1e-3, 1e-9])
def test_the_shifted_potentials_of_a_line_and_a_sheet_are_exact(shift):
    tube = pn.Grid([1, 8, 8], [4, 64, 64], boundary=["periodic", "free", "free"])
    field = tube.sample(lambda x, y, z: np.exp(-(y**2 + z**2) / 2), "n", complex)
    ShiftedConvolutions(pn.Convolution(tube, pn.Coulomb())).at([shift, 0, 0])(field)
    assert field[:, 32, 32] == pytest.approx(np.exp(shift**2 / 2) * special.exp1(shift**2 / 2) / 2, rel=1e-13)

    sheet = pn.Grid([1, 1, 8], [4, 4, 64], boundary=["periodic", "periodic", "free"])
    z = sheet.axes[2]
    sides = np.exp(-(z**2) / 2) * (special.erfcx((shift - z) / 2**0.5) + special.erfcx((shift + z) / 2**0.5))
    coulomb = np.sqrt(np.pi / 8) * sides / shift
    for kernel, expected in ((pn.Coulomb(), coulomb), (pn.Dipolar(), 2 * np.exp(-(z**2) / 2) - 3 * shift**2 * coulomb)):
        field = sheet.sample(lambda x, y, z: np.exp(-(z**2) / 2), "n", complex)
        ShiftedConvolutions(pn.Convolution(sheet, kernel)).at([0, shift, 0])(field)
        assert np.abs(field - expected).max() < 1e-12 * np.abs(expected).max()


def test_a_run_stops_between_wavevectors_and_computes_none_twice(monkeypatch):
    case = write_case(LATTICE)
    whole = pn.run(case, "whole")["excitations"]["bands"]
    monkeypatch.setattr(band_search, "SECONDS_APART", 0.0)
    begun = []
    modes_at = band_walk.Walk.modes_at
    monkeypatch.setattr(
        band_walk.Walk, "modes_at", lambda self, q, *rest: begun.append(q[0]) or modes_at(self, q, *rest)
    )
    with counting_steps() as steps:
        pn.run(case, "counted")
    stop = next(index for index, step in enumerate(steps, 1) if "3 of 5 wavevectors" in step[1])
    begun.clear()
    with counting_steps(stop_at=stop):
        assert pn.run(case, "out")["status"] != "finished"
    assert len(begun) == 2
    resumed = pn.run("out")["excitations"]["bands"]
    assert len(begun) == 4
    assert np.array(resumed["frequencies"]) == pytest.approx(np.array(whole["frequencies"]), abs=1e-9)
    more = pn.run("out", overrides={"excitations.wavevectors": 9})["excitations"]["bands"]
    assert len(begun) == 8
    assert more["frequencies"][::2] == resumed["frequencies"]


def test_bands_can_be_added_to_finished_modes_and_come_back_in_every_way():
    pn.run(write_case(LATTICE), "out", overrides={"excitations.wavevectors": None})
    assert pn.load("out").excitations.bands is None
    assert "speeds of sound" in parnlse("out", "--set", "excitations.wavevectors=[0.1, 0.2]").stdout
    parnlse("plot", "out")
    assert Path("out/plots/bands.png").exists()
    stored = summary("out")["excitations"]["bands"]
    assert stored["wavevectors"] == [[0.1], [0.2]]

    model = pn.Model(pn.Grid(1, 24, boundary="periodic"), potential=lambda x: 4 * np.cos(np.pi * x), contact=5)
    state = pn.ground_state(model)
    first, again = (pn.excitations(model, state, 3, wavevectors=[0.1, 0.2], out="call") for _ in range(2))
    first.save("saved.h5")
    for found in (first, again, pickle.loads(pickle.dumps(first)), pn.load("saved.h5"), pn.load("out").excitations):
        assert found.bands["frequencies"] == pytest.approx(np.array(stored["frequencies"]), rel=1e-8)
    assert first.to_xarray().band_weights.shape == (2, 3)


def test_wavevectors_and_speeds_have_units():
    units = pn.Units("Rb87", "2 um")
    model = pn.Model(pn.Grid("5 um", 8, boundary="periodic", units=units), contact=4)
    found = pn.excitations(model, np.ones(8), 1, wavevectors=["0.1 / um"]).to_xarray()
    assert found.qx.values == pytest.approx([0.1])
    assert found.sound_speeds.values == pytest.approx([2 * 2 / units.time / 1e3], rel=1e-6)


@pytest.mark.parametrize(
    ("wavevectors", "boundary", "message"),
    [
        ([[0.1, 0.1]], ["periodic", "free"], "must be 0 along y"),
        ([[0, 0.1]], ["periodic", "walls"], "must be 0 along y"),
        (5, "free", "need an axis"),
        (5, "periodic", "exactly one periodic axis"),
        ([0.1, 0.2], "periodic", "one entry for each of the grid's 2 axes"),
        (10_001, ["periodic", "free"], "to 10,000 wavevectors"),
        ([[0.1, 0]] * 10_001, "periodic", "to 10,000 wavevectors"),
        ([], "periodic", "from 1 to"),
        (0.5, "periodic", "a list, or a whole number"),
    ],
)
def test_bad_wavevectors_are_refused_before_any_work(wavevectors, boundary, message):
    grid = {"half_width": [4, 4], "points": [8, 8], "boundary": boundary}
    with pytest.raises(pn.InputError, match=message):
        pn.run({"grid": grid, "ground_state": {}, "excitations": {"wavevectors": wavevectors}}, "out")
    assert not Path("out").exists()
    with pytest.raises(pn.InputError, match=message):
        pn.excitations(pn.Model(pn.Grid(4, [8, 8], boundary=boundary)), np.ones((8, 8)), wavevectors=wavevectors)


def test_an_operator_that_is_known_only_on_periodic_fields_is_refused_by_name():
    with registered(Drift):
        model = pn.Model(pn.Grid(2, 8, boundary="periodic"), components=["a", "b"], **{Drift.key: 0.1})
        with pytest.raises(pn.InputError, match=f"cannot go with the term '{Drift.key}'"):
            pn.excitations(model, [1, 1], 2, wavevectors=3)


@pytest.mark.parametrize(("height", "width"), [(2000, 0.02), pytest.param(20000, 0.004, marks=pytest.mark.long)])
def test_a_lattice_of_thin_barriers_has_the_bands_of_kronig_and_penney(height, width):
    def cosine_of_the_phase(energy):
        k, decay = np.sqrt(2 * energy), np.sqrt(2 * (height - energy))
        mixed = (decay / k - k / decay) / 2 * np.sin(k * (2 - width)) * np.sinh(decay * width)
        return np.cos(k * (2 - width)) * np.cosh(decay * width) + mixed

    centre, edge = (optimize.brentq(lambda e, c=c: cosine_of_the_phase(e) - c, 0.5, 1.5) for c in (1, -1))
    grid = pn.AutoGrid(1, half_width=1, boundary="periodic")
    model = pn.Model(grid, potential=lambda x: height * (abs(x) < width / 2))
    (row,) = pn.excitations(model, pn.ground_state(model), 3, wavevectors=[np.pi / 2]).bands.frequencies
    assert row[0] == pytest.approx(edge - centre, abs=1e-4 * row[-1] / 100)
