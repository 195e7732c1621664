import numpy as np
import pytest

import parnlse as pn
from parnlse.paper.exact import round_gaussian_potential


def test_periodic_method_on_a_plane_wave_with_a_mean():
    grid = pn.Grid((np.pi, 2 * np.pi, np.pi), (12, 15, 9))
    x, y, z = grid.coordinates
    wave = np.cos(2 * x - 1.5 * y + z)
    assert np.allclose(pn.Convolution(grid, pn.Coulomb(), "fft")(3 + wave), wave / 7.25, atol=1e-14, rtol=0)
    assert np.allclose(pn.Convolution(grid, pn.Yukawa(2), "fft")(3 + wave), 3 / 4 + wave / 11.25, atol=1e-14, rtol=0)
    dipolar = pn.Convolution(grid, pn.Dipolar((1, 1, 0)), "fft")(3 + wave)
    assert np.allclose(dipolar, (3 * 0.125 / 7.25 - 1) * wave, atol=1e-14, rtol=0)


def test_sine_method_on_a_standing_wave():
    grid = pn.Grid((np.pi / 2, np.pi / 2), (13, 16))
    x, y = grid.coordinates
    wave = np.sin(3 * (x + np.pi / 2)) * np.sin(4 * (y + np.pi / 2))
    walls = pn.Convolution(grid, pn.Coulomb(), "dst")
    assert np.allclose(walls(wave), wave / 5, atol=1e-14, rtol=0)
    state = pn.evolve(pn.Model(grid, interaction=walls, beta=0), wave, 0.3, 0.1)
    assert np.allclose(state.psi, wave * np.exp(-12.5j * 0.3), atol=1e-13, rtol=0)
    assert state.observables["kinetic_energy"] == pytest.approx(12.5 * state.observables["mass"])


@pytest.mark.parametrize("initial", [None, 1])
def test_the_ground_state_between_walls(initial):
    grid = pn.Grid((6, 5), (32, 27))
    state = pn.ground_state(pn.Model(grid, interaction=pn.Convolution(grid, pn.Coulomb(), "dst"), beta=0), initial)
    assert state.observables["energy"] == pytest.approx(np.pi**2 / 2 * (1 / 12**2 + 1 / 10**2), abs=1e-13)


@pytest.mark.parametrize("dimension", [2, 3])
def test_radial_finite_differences_have_second_order(dimension):
    def error(cells):
        r, u = pn.radial_potential(lambda r: np.exp(-(r**2)), dimension, 8, cells)
        return np.abs(u - round_gaussian_potential("laplace", dimension, r, 1.0)).max()

    assert np.log2(error(128) / error(256)) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize(
    ("dimension", "kernel", "method", "reason"),
    [
        (2, pn.Laplace(), "dst", "grows with distance"),
        (2, pn.Confined(0.1), "dst", "no differential equation"),
        (1, pn.Coulomb(), "nufft", "2D and 3D"),
        (3, pn.Confined(0.1), "nufft", "1D and 2D"),
        (2, pn.Dipolar(), "nufft", "needs epsilon"),
        (2, pn.RadialKernel(np.exp), "fft", "default method"),
        (2, pn.Laplace(), "fdm", "exactly radial"),
        (2, pn.Coulomb(), "nuft", "did you mean 'nufft'"),
    ],
)
def test_meaningless_combinations_are_refused_with_the_reason(dimension, kernel, method, reason):
    with pytest.raises(pn.InputError, match=reason):
        pn.Convolution(pn.Grid(4, (8,) * dimension), kernel, method)
