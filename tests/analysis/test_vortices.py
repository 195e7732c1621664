"""The vortices that a state reports, against the zeros of its formula."""

import numpy as np
import pytest

import parnlse as pn


def state_of(grid, psi):
    model = pn.Model(grid)
    return model.state(model.sample(psi, "psi"))


def assert_vortices(found, zeros, charges, tolerance, period=None):
    """One vortex at each of the zeros x + iy, and no other."""
    assert len(found.charges) == len(zeros)
    offsets = found.positions[:, None] - np.stack([np.real(zeros), np.imag(zeros)], axis=1)
    if period:
        offsets = (offsets + period / 2) % period - period / 2
    distances = np.linalg.norm(offsets, axis=2)
    assert distances.min(axis=0).max() < tolerance
    assert list(found.charges[distances.argmin(axis=0)]) == list(charges)


class RandomWaves:
    """Plane waves of period 2π with wavenumbers up to 5, and random amplitudes."""

    def __init__(self, seed):
        self.k = np.array([(a, b) for a in range(-5, 6) for b in range(-5, 6) if a**2 + b**2 <= 25])
        self.amplitudes = np.random.default_rng(seed).normal(size=(len(self.k), 2)) @ [1, 1j]

    def __call__(self, x, y):
        return sum(
            c * np.exp(1j * a * x) * np.exp(1j * b * y) for c, (a, b) in zip(self.amplitudes, self.k, strict=True)
        )

    def zeros(self):
        """By Newton's method from many starts. The charge is the sign of the Jacobian."""
        starts = np.linspace(-np.pi, np.pi, 50, endpoint=False)
        places = np.stack(np.meshgrid(starts, starts), axis=-1).reshape(-1, 2)
        for _ in range(25):
            waves = self.amplitudes * np.exp(1j * places @ self.k.T)
            psi, (dx, dy) = waves.sum(axis=1), (1j * waves @ self.k).T
            jacobian = (dx.conj() * dy).imag
            steps = np.stack([(psi.conj() * dy).imag, (dx.conj() * psi).imag], axis=1) / jacobian[:, None]
            places -= steps.clip(-0.1, 0.1)
        is_zero = np.abs(psi) < 1e-11
        places = (places[is_zero] + np.pi) % (2 * np.pi) - np.pi
        _, first = np.unique(places.round(6), axis=0, return_index=True)
        return places[first] @ [1, 1j], np.sign(jacobian[is_zero][first])


@pytest.mark.parametrize("seed", range(3))
def test_every_vortex_of_random_waves_is_found(seed):
    waves = RandomWaves(seed)
    zeros, charges = waves.zeros()
    assert len(zeros) > 30
    assert charges.sum() == 0
    found = state_of(pn.Grid(np.pi, (384, 360), boundary="periodic"), waves).vortices()
    assert_vortices(found, zeros, charges, 5e-3, period=2 * np.pi)


@pytest.mark.parametrize("shift", [0, 1.234])
def test_close_pairs_with_almost_no_density_between_them(shift):
    grid = pn.Grid(np.pi, (128, 128), boundary="periodic")
    found = state_of(grid, lambda x, y: 1 + 1.01 * np.cos(y) * np.exp(1j * (x - shift))).vortices()
    y = np.arccos(1 / 1.01)
    zeros = shift + np.array([np.pi - 1j * y, np.pi + 1j * y, -1j * (np.pi - y), 1j * (np.pi - y)])
    assert_vortices(found, zeros, [-1, 1, 1, -1], 5e-3, period=2 * np.pi)


def test_a_wall_is_no_vortex():
    model = pn.Model(pn.Grid(8, (64, 64), boundary="walls"), contact=300)
    state = pn.evolve(model, pn.ground_state(model), 1, vortices=[{"position": (1, 0.3)}])
    # Its images in the walls move it at a speed of about r/L², and the sound from its core shakes it a little.
    assert_vortices(state.vortices(), [1 + 0.3j], [1], 0.1)


@pytest.mark.parametrize("boundary", ["free", "periodic", "walls"])
@pytest.mark.parametrize(("normal", "kick"), [((1, 0), (0, 0)), ((1, 0), (0.8, 0.5)), ((1, 0.37), (-0.4, 1))])
def test_the_node_of_an_odd_state_is_no_vortex(boundary, normal, kick):
    """In a round harmonic trap the node stays a straight line, and moves with the cloud."""

    def odd(x, y):
        return (normal[0] * x + normal[1] * y) * np.exp(-(x**2 + y**2) / 2 + 1j * (kick[0] * x + kick[1] * y))

    model = pn.Model(pn.Grid(8, (96, 96), boundary=boundary), potential=lambda x, y: (x**2 + y**2) / 2, contact=5)
    for t_end in (0, 0.7):
        assert pn.evolve(model, odd, t_end, dt=0.01).vortices().charges.size == 0


def test_a_vortex_beside_a_node_is_found():
    def psi(x, y):
        w = x - 1.2 + 1j * (y - 0.3)
        return np.tanh(3 * x) * w / np.hypot(np.abs(w), 0.4) * np.exp(-(x**2 + y**2) / 8)

    assert_vortices(state_of(pn.Grid(8, (128, 128)), psi).vortices(), [1.2 + 0.3j], [1], 0.01)


@pytest.mark.parametrize("centre", [0, 9.5 - 10j])
@pytest.mark.parametrize("noise", [0, 5e-3])
def test_the_hole_of_a_ring_counts_as_one_vortex_despite_waves_and_noise(centre, noise):
    def ring(x, y):
        w = (x - np.real(centre) + 10) % 20 - 10 + 1j * ((y - np.imag(centre) + 10) % 20 - 10)
        return np.exp(-((np.abs(w) - 5) ** 2) + 3j * np.angle(w))

    grid = pn.Grid(10, (128, 128), boundary="periodic")
    x, y = grid.coordinates
    psi = ring(x, y) + 1e-5 * RandomWaves(0)(np.pi * x / 10, np.pi * y / 10)
    psi += noise * np.random.default_rng(1).normal(size=(128, 128, 2)) @ [1, 1j]
    assert_vortices(state_of(grid, psi).vortices(), [centre], [3], 0.05, period=20)


def test_vortices_pinned_in_a_small_hole_count_as_one():
    def psi(x, y):
        w = x + 1j * y
        phase = np.angle((w - 0.4) * (w + 0.4))
        return np.exp(1j * phase - np.abs(w / 7) ** 8) / (1 + np.exp(-10 * (np.abs(w) - 1.2)))

    assert_vortices(state_of(pn.Grid(10, (256, 256)), psi).vortices(), [0], [2], 0.05)


def test_phase_defects_in_a_steep_wall_are_outside_the_cloud():
    """A ring of 12 lies where the density is 1e-4 of the peak. One vortex is as close to the wall, but inside."""

    def psi(x, y):
        w = x + 1j * y
        factors = [w - zero for zero in (6.6, *7.45 * np.exp(2j * np.pi * (np.arange(12) + 0.5) / 12))]
        cores = np.prod([each / np.hypot(np.abs(each), 0.1) for each in factors], axis=0)
        return cores / (1 + np.exp(10 * (np.abs(w) - 7)))

    assert_vortices(state_of(pn.Grid(10, (256, 256)), psi).vortices(), [6.6], [1], 0.01)


def test_positions_are_far_finer_than_a_mesh_that_just_holds_the_cloud():
    def psi(x, y):
        return (x - 0.7 + 1j * (y - 0.3)) * (x + 0.5 - 1j * (y + 0.2)) * np.exp(-(x**2 + y**2) / 2)

    assert_vortices(state_of(pn.Grid(5.5, [20, 20]), psi).vortices(), [0.7 + 0.3j, -0.5 - 0.2j], [1, -1], 3e-3)
