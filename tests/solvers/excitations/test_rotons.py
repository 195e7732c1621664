"""A soft roton leaves no trace in a state or in its phonons. Uniform gases have ω² = ε (ε + 2 n U) with ε = k²/2."""

import numpy as np
import pytest
from scipy.special import exp1

import parnlse as pn


def soft_core(beta):
    terms = {"beta": beta, "interaction": pn.RadialKernel(lambda r: 1 + 0 * r, cutoff=1)}
    return terms, lambda k: 2 * beta * np.sinc(k / np.pi)


def dipolar_wire(contact):
    def symbol(k):
        z = np.clip(k**2 / 2, 1e-300, 600)
        return contact - 10 / np.pi * (3 * z * np.exp(z) * exp1(z) - 1)

    return {"contact": contact, "beta": 40, "interaction": pn.Dipolar((0, 0, 1), epsilon=1)}, symbol


@pytest.mark.parametrize(
    ("gas", "side", "modes"),
    [
        (soft_core(10.53), 30, 1),
        (soft_core(10.5), 40, 3),
        (soft_core(10.538), 5.267, 2),
        (soft_core(10.561), 20.13, 2),
        (soft_core(10.546), 14.74, 2),
        (dipolar_wire(2.8253), 30, 1),
        (dipolar_wire(2.831), 25, 2),
    ],
)
@pytest.mark.parametrize("is_chosen", [True, False])
def test_the_kind_and_the_bands_know_a_roton_near_its_threshold(gas, side, modes, is_chosen):
    terms, symbol = gas
    grid = pn.Grid(side, 16 * round(side), boundary="periodic")
    model = pn.Model(pn.AutoGrid(1, half_width=side, boundary="periodic") if is_chosen else grid, **terms)
    state = pn.ground_state(model, lambda x: 1 + 0 * x, mass=2 * side)
    bands = pn.excitations(model, state, modes, wavevectors=5).bands
    k = bands.wavevectors + np.pi / side * np.arange(-300, 301)
    spectra = np.sqrt(k**2 / 2 * (k**2 / 2 + 2 * symbol(k)) + 0j)
    assert state.kind == ("saddle" if spectra[0].imag.any() else "minimum")
    for spectrum, frequencies, rates in zip(spectra, bands.frequencies, bands.growth_rates, strict=True):
        lowest = spectrum[np.lexsort((spectrum.real, -spectrum.imag))][:modes]
        assert frequencies == pytest.approx(np.sort(lowest.real), abs=1e-5)
        assert np.sort(rates) == pytest.approx(np.sort(lowest.imag), abs=1e-5)


def test_a_long_gas_that_has_almost_crystallised_relaxes_to_the_uniform_state():
    model = pn.Model(pn.Grid(40, 320, boundary="periodic"), **soft_core(10.4)[0])
    state = pn.ground_state(model, lambda x: 1 + 0.01 * np.exp(-(x**2)), mass=80)
    assert np.abs(state.psi) == pytest.approx(1, abs=1e-6)
    assert state.iterations < 1000


def test_the_search_ends_when_every_mode_of_a_small_grid_grows():
    model = pn.Model(pn.Grid(20, 18, boundary="periodic"), contact=-50)
    found = pn.excitations(model, np.ones(18), 2)
    energies = (np.pi / 20 * np.array([9, 8])) ** 2 / 2
    assert np.sort(found.growth_rates)[::-1] == pytest.approx(np.sqrt(energies * (100 - energies)))
