"""The speeds of sound, and the bands that are nearly as soft as the rounding."""

import numpy as np
import pytest

import parnlse as pn

SOFT_CORE = pn.RadialKernel(lambda r: 1 + 0 * r, cutoff=1)


def test_a_crystal_has_two_sounds_whatever_the_mesh_pins():
    """The speeds and the bands near the centre must not depend on the mesh."""
    kernel = pn.RadialKernel(lambda r: np.exp(-(r**6)), cutoff=1.9)
    found = []
    for points in (12, 48):
        model = pn.Model(pn.Grid(0.72, points, boundary="periodic"), interaction=kernel, beta=28)
        state = pn.ground_state(model, lambda x: 1.5 + np.cos(np.pi * x / 0.72))
        found.append(pn.excitations(model, state, 3, wavevectors=[0, 1e-3, 0.1]).bands)
    coarse, fine = found
    assert fine.sound_speeds == pytest.approx(fine.frequencies[1, :2] / 1e-3, rel=1e-5)
    assert coarse.sound_speeds == pytest.approx(fine.sound_speeds, rel=1e-4)
    assert coarse.frequencies == pytest.approx(fine.frequencies, rel=1e-4)
    assert fine.frequencies[0, :2].tolist() == [0, 0]


@pytest.mark.parametrize(("depth", "points"), [(2, 6), (2, 7), (2, 8), (30, 16), (30, 18)])
def test_a_lattice_has_its_sound_on_an_even_mesh_as_on_an_odd_one(depth, points):
    """In a weak gas c² = n μ′ / m*, with the mass and the density of the lowest band from a dense matrix."""
    contact, waves = 1e-3, np.arange(-20, 21)
    lattice = depth / 2 * (np.eye(41, k=1) + np.eye(41, k=-1))
    levels, states = np.linalg.eigh(np.diag((np.pi * waves) ** 2 / 2) + lattice)
    momenta = states[:, 1:].T @ (np.pi * waves * states[:, 0])
    inverse_mass = 1 - 2 * np.sum(momenta**2 / (levels[1:] - levels[0]))
    speed = np.sqrt(contact * np.sum(np.convolve(states[:, 0], states[:, 0]) ** 2) / 2 * inverse_mass)
    grid = pn.Grid(1, points, boundary="periodic")
    model = pn.Model(grid, potential=lambda x: depth * np.cos(np.pi * x), contact=contact)
    bands = pn.excitations(model, pn.ground_state(model), 1, wavevectors=[1e-3]).bands
    assert bands.sound_speeds == pytest.approx([speed], rel=2e-3)
    assert bands.frequencies[0] / 1e-3 == pytest.approx([speed], rel=2e-3)


@pytest.mark.parametrize("beta", [1e-2, 1e-3, 1e-4, 1e-5])
def test_the_neutral_sound_beside_a_weak_plasmon(beta):
    """It tends to c² = (g₁₁ + g₂₂ − 2g₁₂) / 2, but the weakest charge matters only for waves that rounding hides."""
    grid = pn.Grid(1, [4, 4], boundary="periodic")
    model = pn.Model(grid, components=["a", "b"], contact=[[5, 2], [2, 3]], interaction=pn.Coulomb(), beta=beta)
    found = pn.excitations(model, [1, 1], 2, wavevectors=[[0.1, 0]])
    assert found.bands.sound_speeds == pytest.approx([2**0.5, np.nan], rel=1e-2 if beta < 1e-4 else 1e-4, nan_ok=True)
    assert ["still changes" in text for text in found.warnings] == [True] * (beta < 1e-3)


@pytest.mark.parametrize("beta", [0.01, 3])
def test_a_neutral_sound_in_a_charged_wire_is_said_not_to_have_reached_its_limit(beta):
    """Its distance from c² = (g₁₁ + g₂₂ − 2g₁₂) / 2 falls only as 1 / ln q."""
    grid = pn.Grid(1, 8, boundary="periodic")
    model = pn.Model(grid, components=["a", "b"], contact=[[20, 0], [0, 2]], interaction=pn.Confined(0.3), beta=beta)
    found = pn.excitations(model, [1, 1], 2, wavevectors=[1e-3])
    assert found.bands.frequencies[0, 0] / 1e-3 < found.bands.sound_speeds[0] < 11**0.5
    assert ["still changes" in text for text in found.warnings] == [True]


def test_the_slopes_of_a_charged_crystal_in_a_wire_are_said_not_to_have_reached_their_limits():
    """The sum of their squares grows by β n ln 10 for each decade."""
    kernels = [pn.RadialKernel(lambda r: np.exp(-(r**4)), cutoff=2.5), pn.Confined(0.2)]
    model = pn.Model(pn.Grid(0.7, 20, boundary="periodic"), interaction=kernels, beta=[60, 5])
    state = pn.ground_state(model, lambda x: 1.2 + np.cos(np.pi * x / 0.7))
    found = pn.excitations(model, state, 2, wavevectors=[1e-3, 1e-4])
    squares = np.sum((found.bands.frequencies / [[1e-3], [1e-4]]) ** 2, axis=1)
    assert squares[1] - squares[0] == pytest.approx(5 / 1.4 * np.log(10), rel=1e-3)
    assert ["still changes" in text for text in found.warnings] == [True]


@pytest.mark.parametrize("masses", [[1], [1, 0.7]])
def test_a_plasmon_with_a_gap_does_not_hinder_the_sound_along_an_oblique_direction(masses):
    terms = {"components": ["a", "b"], "contact": [[5, 2], [2, 3]]} if masses[1:] else {}
    terms["potential"] = lambda x, y, z: np.cos(np.pi * x) + np.cos(np.pi * y) / 2
    model = pn.Model(pn.Grid(1, [8, 8, 8], boundary="periodic"), interaction=pn.Coulomb(), beta=30, **terms)
    state = pn.ground_state(model, 1.0, mass=masses if masses[1:] else 1)
    bands = pn.excitations(model, state, 2, wavevectors=[[3e-3, 4e-3, 0]]).bands
    assert bands.sound_speeds == pytest.approx(bands.frequencies[0, : len(masses) - 1] / 5e-3, rel=1e-4)


@pytest.mark.parametrize("direction", [(0, 0, 1), (0.2, 0, 1)])
def test_a_dipolar_crystal_on_a_coarse_mesh_has_the_sounds_of_its_own_bands(direction):
    units = pn.Units("Dy164", "1 um")
    grid = pn.Grid([1.38, 3, 7], [14, 24, 32], boundary=["periodic", "free", "free"], units=units)
    trap = ["0 Hz", "150 Hz", "150 Hz"]
    model = pn.Atoms(number=17250, scattering_length="90 a0", trap=trap, direction=direction).model(grid)
    state = pn.ground_state(model, lambda x, y, z: np.exp(-(y**2) - z**2 / 9) * (2 + np.cos(np.pi * x / 1.38)))
    bands = pn.excitations(model, state, 2, wavevectors=[[4e-3, 0, 0]]).bands
    assert bands.sound_speeds == pytest.approx(bands.frequencies[0] / 4e-3, rel=1e-3)


@pytest.mark.parametrize(
    ("side", "terms", "speeds"),
    [
        (0.1, {"contact": [[2, 1], [1, 2]], "rabi": [[0, -3e-3], [-3e-3, 0]]}, [1.5**0.5]),
        (1, {"contact": [[2, 1], [1, 2]], "rabi": [[0, -1e-6], [-1e-6, 0]]}, [1.5**0.5]),
        (0.1, {"contact": [[1, 1.001], [1.001, 1]]}, [np.nan, 1.0005**0.5]),
        (1, {"interaction": pn.Yukawa(0.003), "beta": 1e-4, "rabi": [[0, -1], [-1, 0]]}, [10 / 3]),
    ],
)
def test_the_sound_does_not_depend_on_a_length_that_is_far_longer_than_the_cell(side, terms, speeds):
    model = pn.Model(pn.Grid(side, 8, boundary="periodic"), components=["a", "b"], **terms)
    bands = pn.excitations(model, [0.5**0.5] * 2, 2, wavevectors=[0, 0.1]).bands
    assert bands.sound_speeds == pytest.approx(speeds, rel=1e-5, nan_ok=True)
    assert np.count_nonzero(bands.frequencies[0] == 0) == len(speeds)


def test_the_sound_of_a_supersonic_flow_lies_among_other_modes_and_does_not_feel_the_shortest_wave():
    grid = pn.Grid(2, 10, boundary="periodic")
    model = pn.Model(grid, potential=lambda x: 0.3 * np.cos(np.pi * x / 2), contact=1, velocity=[5])
    state = pn.ground_state(model, 1.0, mass=4, method="newton")
    bands = pn.excitations(model, state, 5, wavevectors=[1e-3]).bands
    assert bands.sound_speeds == pytest.approx([-4], rel=1e-3)


def test_a_deep_lattice_has_the_sound_of_its_effective_mass_and_each_band_once():
    model = pn.Model(pn.Grid(1, 64, boundary="periodic"), potential=lambda x: 100 * np.cos(np.pi * x), contact=5)
    bands = pn.excitations(model, pn.ground_state(model), 4, wavevectors=[0.01, np.pi / 2]).bands
    (speed,) = bands.sound_speeds
    assert bands.frequencies[:, 0] == pytest.approx(speed * np.sin([0.01, np.pi / 2]), rel=1e-3)
    assert bands.frequencies[0, 1:] == pytest.approx(bands.frequencies[1, 1:], rel=1e-3)


@pytest.mark.parametrize(("power", "speed"), [(1.99, np.nan), (2.02, 0), (2.5, 0)])
def test_a_band_that_is_not_quite_linear_has_no_finite_speed_or_none(power, speed):
    model = pn.Model(pn.Grid(2, 32, boundary="periodic"), contact=1, kinetic=f"k**{power} / 2")
    assert pn.excitations(model, np.ones(32), 1, wavevectors=2).bands.sound_speeds == pytest.approx(
        [speed], nan_ok=True
    )


@pytest.mark.parametrize(("depth", "error"), [(1e-4, 2e-5), (1e-6, 1e-4), (1e-7, 1e-3), (3e-9, 1e-3)])
def test_a_weakly_pinned_crystal_has_the_sound_of_its_superfluid(depth, error):
    """That is c² = f n μ′, with Leggett's fraction f. Rounding hides the limit of the weakest pinning."""
    grid = pn.Grid(0.75, 32, boundary="periodic")
    model = pn.Model(grid, interaction=SOFT_CORE, beta=25, potential=lambda x: -depth * np.cos(np.pi * x / 0.75))
    less, state, more = (
        pn.ground_state(model, lambda x: 1.2 + np.cos(np.pi * x / 0.75), mass=mass) for mass in (0.999, 1, 1.001)
    )
    slope = (more.observables["chemical_potential"] - less.observables["chemical_potential"]) / 0.002
    density = np.abs(state.psi) ** 2
    speed = np.sqrt(slope / density.mean() / (1 / density).mean())
    found = pn.excitations(model, state, 3, wavevectors=[0.004])
    assert found.bands.sound_speeds == pytest.approx([speed], rel=error)
    assert ["still changes" in text for text in found.warnings] == [True] * (depth < 1e-8)


@pytest.mark.parametrize("beta", [1000, 2000])
def test_droplets_with_no_tunnelling_have_a_flat_band_that_neither_grows_nor_lowers_the_energy(beta):
    model = pn.Model(pn.Grid(0.75, 96, boundary="periodic"), interaction=SOFT_CORE, beta=beta)
    state = pn.ground_state(model, lambda x: np.exp(-20 * x**2))
    bands = pn.excitations(model, state, 3, wavevectors=np.pi / 0.75 * np.array([1e-3, 1e-2, 0.1, 0.5])).bands
    assert not bands.growth_rates.any()
    assert bands.frequencies.min() >= 0
    assert bands.frequencies[:, 0].max() < 1e-6 * state.observables["chemical_potential"]


@pytest.mark.parametrize("depth", [30, 50])
def test_the_slow_sound_of_a_deep_lattice_has_the_accuracy_on_a_chosen_grid(depth):
    """That is c² = f n μ′, from a self-consistent dense matrix."""
    x = np.linspace(-np.pi / 2, np.pi / 2, 96, endpoint=False)
    kinetic = np.fft.ifft(2 * np.fft.fftfreq(96, 1 / 96)[:, None] ** 2 * np.fft.fft(np.eye(96), axis=0), axis=0).real

    def solved(mass):
        density = np.zeros(96)
        for _ in range(120):
            levels, states = np.linalg.eigh(kinetic + np.diag(depth * np.sin(x) ** 2 + 2 * density))
            density = (density + states[:, 0] ** 2 * mass * 96 / np.pi) / 2
        return levels[0], density

    density = solved(3)[1]
    speed = np.sqrt(3 * (solved(3.001)[0] - solved(2.999)[0]) / 0.002 / density.mean() / (1 / density).mean())
    grid = pn.AutoGrid(1, half_width=np.pi / 2, boundary="periodic")
    model = pn.Model(grid, potential=lambda x: depth * np.sin(x) ** 2, contact=2)
    bands = pn.excitations(model, pn.ground_state(model, mass=3), 2, wavevectors=3).bands
    assert bands.sound_speeds == pytest.approx([speed], rel=1e-4)


def test_a_band_that_is_still_bending_toward_its_slope_says_so():
    """A screened charge has the speed √(n (g + 1/screening²)), but only below the wavenumber of the screening."""
    model = pn.Model(pn.Grid(1, 8, boundary="periodic"), contact=2, interaction=pn.Yukawa(1e-5), beta=1)
    found = pn.excitations(model, pn.ground_state(model), 2, wavevectors=[0.5])
    assert found.bands.sound_speeds == pytest.approx([np.sqrt((2 + 1e10) / 2)], rel=1e-2)
    assert ["still changes" in text for text in found.warnings] == [True]
