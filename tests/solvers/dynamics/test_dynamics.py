import numpy as np
import pytest
from scipy.integrate import solve_ivp

import parnlse as pn
import reference
from parnlse.numerics.kernels import KERNELS
from parnlse.solvers.dynamics.schemes import SCHEMES


def trap(*x):
    return sum(a**2 for a in x) / 2


def gaussian(*x):
    return np.exp(-trap(*x))


def displaced(x, y):
    return gaussian(x - 0.7, 1.2 * y) * np.exp(0.5j * y)


@pytest.mark.parametrize(("kernel", "beta", "origin"), reference.DYNAMICS)
def test_reference_values(kernel, beta, origin):
    model = pn.Model(pn.Grid(16, (256, 256)), potential=trap, interaction=KERNELS[kernel](), beta=beta)
    assert abs(pn.evolve(model, gaussian, 0.5, 0.005).psi[128, 128] - origin) < 1e-9


def measured_order(model, initial, t_end, steps, scheme):
    a, b, c = (pn.evolve(model, initial, t_end, t_end / (n * steps), scheme=scheme).psi for n in (1, 2, 4))
    return np.log2(np.abs(a - b).max() / np.abs(b - c).max())


MODELS = {
    "coulomb": {"potential": trap, "interaction": pn.Coulomb(), "beta": 5},
    "driven": {
        "potential": lambda x, y, t: trap(x, y) + x * np.sin(3 * t),
        "interaction": pn.Coulomb(),
        "beta": lambda t: 3 * np.cos(2 * t),
        "contact": lambda t: 1 + t**2,
    },
    "rotating": {"potential": lambda x, y: trap(x, 1.3 * y), "contact": 2, "rotation": lambda t: 0.6 + np.sin(2 * t)},
    "absorbing": {"potential": trap, "contact": 2, "absorber": lambda x, y: 1 - gaussian(x / 2, y / 2)},
}
STEPS = {"strang": 40, "yoshida4": 40, "blanes-moan4": 16, "blanes-moan6": 5}


@pytest.mark.parametrize(
    ("name", "scheme"),
    [(name, scheme) for name in MODELS for scheme in SCHEMES if name != "absorbing" or "blanes" not in scheme],
)
def test_order(name, scheme):
    model = pn.Model(pn.Grid(10, (128, 128)), **MODELS[name])
    order = measured_order(model, displaced, 0.5, STEPS[scheme], scheme)
    if scheme == "blanes-moan6":
        # Its dt⁶ term is so small here that the dt⁸ term leads all the way down to rounding.
        assert order > 5.8
    else:
        assert order == pytest.approx(SCHEMES[scheme].order, abs=0.2)


def test_sixth_order_on_wide_swings():
    def pendulum(x):
        return 600 * (1 - np.cos(x / 20))

    still = pn.Model(pn.Grid(64, 4096), potential=pendulum)
    driven = still.replace(
        potential=lambda x, t: pendulum(x) * (1 + 0.3 * np.sin(t)), interaction=pn.Confined(2), beta=np.cos
    )
    rotating = pn.Model(pn.Grid(14, (128, 128)), potential=lambda x, y: trap(x, 1.1 * y), rotation=0.3)
    for model, offset in [(still, 40), (driven, 40), (rotating, 5)]:
        start = gaussian(model.grid.coordinates[0] - offset, *model.grid.coordinates[1:])
        assert measured_order(model, start, 3, 12, "blanes-moan6") == pytest.approx(6, abs=0.2)


def test_every_term_at_once_against_a_runge_kutta_solution():
    grid = pn.Grid(8, (64, 64))
    x, y = grid.coordinates
    k = 2 * np.pi * np.fft.fftfreq(64, 0.25)
    kx, ky = k[:, None], k[None]
    absorber = 1 - gaussian(x / 2, y / 2)

    def slope(t, psi):
        psi = psi.reshape(64, 64)
        modes, density = np.fft.fft2(psi), np.abs(psi) ** 2
        screened = np.fft.ifft2(np.fft.fft2(density) / (kx**2 + ky**2 + 9)).real  # it cannot reach an image
        local = trap(x, y) + x * t + (1 + t) * screened + 0.5 * density + 0.3 * density**1.5 - 1j * absorber
        angular = x * np.fft.ifft2(ky * modes) - y * np.fft.ifft2(kx * modes)
        return -1j * (np.fft.ifft2((kx**2 + ky**2) / 2 * modes) + local * psi - np.cos(t) * angular).ravel()

    expected = solve_ivp(slope, (0, 0.3), displaced(x, y).ravel(), "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]
    model = pn.Model(
        grid,
        potential=lambda x, y, t: trap(x, y) + x * t,
        interaction=pn.Yukawa(3),
        beta=lambda t: 1 + t,
        contact=0.5,
        lhy=0.3,
        rotation=np.cos,
        absorber=absorber,
    )
    state = pn.evolve(model, displaced, 0.3, 0.002)
    assert np.abs(state.psi.ravel() - expected).max() < 1e-8
    lost = grid.integrate(np.abs(displaced(x, y)) ** 2) - grid.integrate(np.abs(expected.reshape(64, 64)) ** 2)
    assert state.observables["absorbed_mass"] == pytest.approx(lost, rel=1e-8)


@pytest.mark.parametrize("points", [(61, 53), pytest.param((23, 25, 29), marks=pytest.mark.long)])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_mass_over_a_thousand_steps(scheme, points):
    model = pn.Model(pn.Grid(6, points), potential=trap, contact=1)
    masses = []
    pn.evolve(model, gaussian, 1, 1e-3, scheme=scheme, every=1, callback=lambda s: masses.append(s.observables["mass"]))
    assert abs(masses[1] / masses[0] - 1) < 1e-11


def test_a_moving_bright_soliton():
    grid = pn.Grid(40, 640)

    def soliton(x, t=0):
        return np.exp(1j * (1.5 * x + (1 - 1.5**2) * t / 2)) / np.cosh(x - 1.5 * t)

    state = pn.evolve(pn.Model(grid, contact=-1), soliton, 3, 0.01, scheme="blanes-moan6")
    assert np.abs(state.psi - soliton(*grid.coordinates, 3)).max() < 1e-11


def test_the_breathing_mode_has_twice_the_trap_frequency():
    model = pn.Model(pn.Grid(10, (96, 96)), potential=trap, contact=20)
    start = pn.ground_state(model.replace(potential=lambda x, y: 1.5 * trap(x, y)))
    rows = []
    pn.evolve(model, start, 3, 0.01, every=0.25, callback=lambda state: rows.append((state.time, state.observables)))
    energy, size = rows[0][1]["energy"], 2 * rows[0][1]["potential_energy"]
    assert len(rows) == 13
    for t, values in rows:
        assert values["rms_x"] ** 2 + values["rms_y"] ** 2 == pytest.approx(
            energy + (size - energy) * np.cos(2 * t), abs=1e-8
        )


def test_angular_momentum_is_conserved_in_a_round_trap():
    model = pn.Model(pn.Grid(10, (96, 96)), potential=trap, interaction=pn.Coulomb(), beta=3, contact=2, rotation=0.7)
    values = []
    pn.evolve(
        model, displaced, 1, 0.01, every=0.5, callback=lambda s: values.append(s.observables["angular_momentum_z"])
    )
    assert values == pytest.approx([0.7 * 0.5 * np.pi / 1.2] * 3, abs=1e-9)


def test_a_coherent_state_seen_from_a_rotating_frame_in_3d():
    model = pn.Model(pn.Grid(8, (48, 45, 40)), potential=trap, rotation=0.8)
    values = pn.evolve(model, lambda x, y, z: gaussian(x - 1, y, z), 1, 0.05).observables
    assert (values["centre_x"], values["centre_y"]) == pytest.approx(np.cos(1) * np.array([np.cos(0.8), -np.sin(0.8)]))


@pytest.mark.parametrize("contact", [0, 1])
def test_looking_at_a_run_does_not_change_it(contact):
    model = pn.Model(pn.Grid(8, (33, 32)), **MODELS["coulomb"], contact=contact)
    watched = pn.evolve(model, displaced, 0.2, 0.01, callback=lambda state: None)
    assert np.array_equal(watched.psi, pn.evolve(model, displaced, 0.2, 0.01).psi)


def test_the_last_step_is_shortened_to_end_on_time():
    grid = pn.Grid(10, 64)
    state = pn.evolve(pn.Model(grid, potential=trap), gaussian, np.pi, 0.03)
    assert (state.time, state.step) == (np.pi, 105)
    assert np.abs(state.psi + 1j * gaussian(*grid.coordinates)).max() < 1e-9


def test_a_scheme_that_would_lose_its_order_is_refused():
    model = pn.Model(pn.Grid(8, (16, 16)), **MODELS["absorbing"])
    with pytest.raises(pn.InputError, match="use 'blanes-moan4'"):
        pn.evolve(model, gaussian, 1, 0.1, scheme="blanes-moan6")


def test_blow_up_is_reported():
    with pytest.raises(pn.NumericsError, match="collapsed"):
        pn.evolve(
            pn.Model(pn.Grid(6, (96, 96)), contact=-6), gaussian, 1, 1e-3, every=0.01, callback=lambda state: None
        )


def test_an_absorber_that_turns_into_a_source_is_reported():
    with pytest.raises(pn.NumericsError, match="mass has grown"):
        pn.evolve(pn.Model(pn.Grid(8, 32), absorber=lambda x, t: -t), gaussian, 0.1, 0.01)


def test_a_step_far_longer_than_the_run_is_shortened():
    assert pn.evolve(pn.Model(pn.Grid(8, 32)), gaussian, 0.1, 1e6).time == 0.1


def test_a_state_from_another_box_is_resampled():
    state = pn.ground_state(pn.Model(pn.Grid(8, (64, 64)), potential=trap))
    values = pn.evolve(pn.Model(pn.Grid(16, (64, 96))), state, 1, 0.5).observables
    assert (values["mass"], values["rms_x"]) == pytest.approx((1, 1), abs=1e-9)


def test_the_transforms_rounding_does_not_add_up_over_many_small_steps():
    state = pn.evolve(pn.Model(pn.Grid(10, 128)), gaussian, 0.5, 1e-4, scheme="yoshida4")
    (x,), spread = state.grid.coordinates, 1 + 0.5j
    assert np.abs(state.psi - np.exp(-(x**2) / (2 * spread)) / np.sqrt(spread)).max() < 1e-13
