"""Gain and loss as a formula, against closed forms."""

import numpy as np
import pytest

import parnlse as pn
from support import difference

RING = pn.Grid(2, 8, boundary="periodic")


@pytest.mark.parametrize("step", [{}, {"dt": 0.1}, {"dt": 0.1, "scheme": "strang"}])
def test_a_saturable_gain_settles_where_it_equals_the_loss(step):
    final = pn.evolve(pn.Model(RING, contact=1, gain="2 / (1 + density) - 0.5"), 0.01, 60, **step)
    assert np.abs(final.psi) ** 2 == pytest.approx(np.full(8, 2 / 0.5 - 1), abs=1e-9)
    assert (final.observables["absorbed_mass"], final.warnings) == (pytest.approx(4e-4 - 12), [])


def test_losses_in_collisions():
    """With n_a = 1/(1 + 0.4 t), the other component falls as n_a^(3/2) exp(2 sin t)."""
    model = pn.Model(RING, components=["a", "b"], gain=["-0.2 * density_a", "cos(t) - 0.3 * density_a"])
    densities = np.abs(pn.evolve(model, 1, 3, tolerance=1e-10).psi[:, 0]) ** 2
    assert densities == pytest.approx([1 / 2.2, 2.2**-1.5 * np.exp(2 * np.sin(3))], abs=1e-9)


def test_a_negative_gain_is_an_absorber():
    model = pn.Model(pn.Grid(8, 64), potential=lambda x: x**2 / 2, contact=2)
    runs = [
        pn.evolve(model.replace(**keys), lambda x: np.exp(-((x - 1) ** 2)), 1, 0.01).psi
        for keys in ({"gain": "-x**2 / 9"}, {"absorber": lambda x: x**2 / 9})
    ]
    assert difference(*runs) < 1e-12


def test_a_gain_along_x_pushes_a_packet_on_a_chosen_grid():
    """Under the gain a x, the free packet is ψ₀(x − i a t²/2, t) exp(a t x + i a² t³/6)."""
    final = pn.evolve(pn.Model(pn.AutoGrid(1), gain="0.4 * x"), lambda x: np.exp(-(x**2) / 2), 1.5)
    x = final.axes[0]
    spread = 1 + 1.5j
    exact = np.exp(-((x + 0.2j * 1.5**2) ** 2) / 2 / spread + 0.6 * x + 0.16j * 1.5**3 / 6) / np.sqrt(spread)
    assert np.linalg.norm(final.psi - exact) < 1e-4 * np.linalg.norm(exact)


def test_a_chosen_box_holds_a_pump_that_only_a_faint_tail_reaches():
    terms = {"gain": "6 * exp(-((x - 9) / 2)**2) / (1 + density) - 0.3"}
    chosen, given = (
        pn.evolve(pn.Model(grid, **terms), lambda x: np.exp(-(x**2) / 8), 3).observables["mass"]
        for grid in (pn.AutoGrid(1), pn.Grid(48, 768))
    )
    assert chosen == pytest.approx(given, rel=3e-4)


def pumped_by_splitting(start, pump, contact, end):
    """Return the mass, by Strang steps on a wide grid. The gain is pump / (1 + density)."""
    x = np.linspace(-70, 70, 2048, endpoint=False)
    step = end / 1500
    drift = np.exp(-0.25j * step * (2 * np.pi * np.fft.fftfreq(x.size, x[1] - x[0])) ** 2)
    psi = start(x) + 0j

    def slope(psi):
        return (pump(x) / (1 + np.abs(psi) ** 2) - 1j * contact * np.abs(psi) ** 2) * psi

    for _ in range(1500):
        psi = np.fft.ifft(drift * np.fft.fft(psi))
        first = slope(psi)
        second = slope(psi + step / 2 * first)
        third = slope(psi + step / 2 * second)
        psi = psi + step / 6 * (first + 2 * (second + third) + slope(psi + step * third))
        psi = np.fft.ifft(drift * np.fft.fft(psi))
    return (np.abs(psi) ** 2).sum() * (x[1] - x[0])


@pytest.mark.parametrize("start", [{"initial": {"psi": "1 / cosh(x)"}}, {"ground_state": {"mass": 2}}])
def test_a_far_pump_amplifies_a_tail_that_is_far_below_the_accuracy(start):
    case = {"grid": {"dimension": 1}, "model": {"contact": -1}, **start}
    case["dynamics"] = {"t_end": 2.5, "gain": "7 * exp(-(x + 16)**2 / 5) / (1 + density)"}
    summary = pn.run(case, "out")
    mass = pumped_by_splitting(lambda x: 1 / np.cosh(x), lambda x: 7 * np.exp(-((x + 16) ** 2) / 5), -1, 2.5)
    assert mass > 3
    assert (summary["dynamics"]["mass"], summary["warnings"]) == (pytest.approx(mass, rel=3e-4), [])


@pytest.mark.long
def test_a_gain_without_a_bound_does_not_let_the_box_run_away():
    with pytest.raises(pn.NumericsError, match="the gain has no bound"):
        pn.evolve(pn.Model(pn.AutoGrid(1), gain="0.8 * x"), lambda x: np.exp(-(x**2) / 32), 2)


def test_its_density_is_that_of_the_atoms_where_it_has_units():
    """1,000 atoms in 8 μm³ obey dn/dt = −K n², so that K n t = 1 halves them."""
    case = {"units": {"particle": "Rb87", "length": "0.5 um"}, "atoms": {"number": 1000, "scattering_length": 0}}
    case["grid"] = {"half_width": "1 um", "points": [4, 4, 4], "boundary": "periodic"}
    case["initial"] = {"psi": 1, "mass": 1}
    case["dynamics"] = {"t_end": "8 ms", "gain": "-1e-12 cm^3/s * density / 2"}
    assert pn.run(case, "out")["dynamics"]["mass"] == pytest.approx(0.5, rel=1e-6)
    case["dynamics"]["gain"] = "-1e-12 cm^2/s * density / 2"
    with pytest.raises(pn.InputError, match="must be a frequency"):
        pn.run(case, "other")


def test_bad_input_is_refused():
    model = pn.Model(RING, gain="1 - density")
    refusals = {
        "a model with gain has no ground state": lambda: pn.ground_state(model),
        "gain has no noise": lambda: pn.evolve(model, 1, 1, 0.1, vacuum=1),
        "loses its order with gain": lambda: pn.evolve(model, 1, 1, scheme="blanes-moan6"),
        "must be real": lambda: model.replace(gain="1j * density"),
        "a formula as text": lambda: model.replace(gain=lambda x: x),
    }
    for message, call in refusals.items():
        with pytest.raises(pn.InputError, match=message):
            call()
