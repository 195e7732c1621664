import tracemalloc

import numpy as np
import pytest
from scipy.special import erf, k0

import exact
import parnlse as pn
from exact import Gaussian
from parnlse.numerics.convolution.plan import choose_levels
from potentials import PROBLEMS, TWO_LEVEL_PROBLEMS, error, kernels

EVERY_KERNEL = [
    pytest.param(d, *pair, id=f"{d}D-{'turning' if pair[0].varies else pair[0]}")
    for d in PROBLEMS
    for pair in kernels(d)
]


def test_the_exact_potential_agrees_with_the_papers_closed_form():
    x = np.ix_(*[np.linspace(0.1, 9, 7)] * 3)
    r = np.sqrt(sum(a**2 for a in x))
    closed = 1.1**3 * np.sqrt(np.pi) / (4 * r) * erf(r / 1.1)
    assert np.abs(exact.coulomb(Gaussian((0,) * 3, (1.1,) * 3), x) / closed - 1).max() < 1e-14


@pytest.mark.parametrize("method", ["nufft", "nufft-direct"])
@pytest.mark.parametrize(("dimension", "kernel", "potential"), EVERY_KERNEL)
def test_every_kernel(dimension, kernel, potential, method):
    assert error(PROBLEMS[dimension], kernel, potential, method=method) < 1e-13


@pytest.mark.long
@pytest.mark.parametrize(("dimension", "kernel", "potential"), [p for p in EVERY_KERNEL if p.values[0] > 1])
def test_two_levels_with_a_density_in_a_corner(dimension, kernel, potential):
    half_width, points, _ = TWO_LEVEL_PROBLEMS[dimension]
    assert choose_levels(points, 2 * np.divide(half_width, points), 1e-14)
    assert error(TWO_LEVEL_PROBLEMS[dimension], kernel, potential) < 1e-13


@pytest.mark.parametrize("method", ["nufft", "nufft-direct"])
@pytest.mark.parametrize("scales", [(1, 1, 1 / 16), (16, 1, 1), (1, 1 / 16), (16, 1), (1e-4, 1e-4), (1e5, 1e5)])
def test_flat_long_and_rescaled_boxes(scales, method):
    half_width, points, density = PROBLEMS[len(scales)]
    scaled = Gaussian(np.multiply(density.centre, scales), np.multiply(density.width, scales))
    problem = (np.multiply(half_width, scales), points, scaled)
    assert error(problem, pn.Coulomb(), exact.coulomb, method=method) < 1e-13


def test_a_long_box_with_equal_spacing():
    problem = ((96, 6, 6), (768, 48, 48), Gaussian((20, 0, 0), (12, 1, 1)))
    assert error(problem, pn.Coulomb(), exact.coulomb) < 1e-13


@pytest.mark.parametrize(
    ("points", "boundary", "kernel", "method", "bytes_per_point"),
    [
        ((8192,), "free", pn.Laplace(), "nufft", 300),
        ((8192,), "free", pn.Yukawa(0.4), "nufft", 300),
        ((8192,), "free", pn.Confined(0.4), "nufft", 300),
        ((8192,), "free", pn.Laplace(), "nufft-direct", 700),
        ((8192, 8), "free", pn.Coulomb(), "nufft", 300),
        ((8, 8192), "free", pn.Coulomb(), "nufft", 300),
        ((4096, 8), ("free", "periodic"), pn.Coulomb(), "nufft", 150),
        ((4, 4, 4096), ("periodic", "free", "periodic"), pn.Coulomb(), "nufft", 150),
    ],
)
def test_the_set_up_of_a_line_or_a_thin_box_needs_little_memory(points, boundary, kernel, method, bytes_per_point):
    grid = pn.Grid(np.divide(points, 16), points, boundary=boundary)
    tracemalloc.start()
    try:
        pn.Convolution(grid, kernel, method)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < bytes_per_point * np.prod(points)


@pytest.mark.parametrize("method", ["nufft", "nufft-direct"])
def test_a_line_that_is_interpolated_in_pieces(method):
    problem = ((100,), (2501,), Gaussian((61,), (1.1,)))
    assert error(problem, pn.Laplace(), exact.laplace, method=method) < 1e-13


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-7, 1e-10])
@pytest.mark.parametrize("problem", [PROBLEMS[3], *TWO_LEVEL_PROBLEMS.values()])
def test_a_looser_tolerance_is_kept(problem, tolerance):
    assert error(problem, pn.Coulomb(), exact.coulomb, tolerance=tolerance) < 3 * tolerance


def test_a_wide_padding_does_not_spoil_a_wavy_density():
    """The next fast length pads x far more than the tolerance needs. This wave then met a zero of the window."""
    grid = pn.Grid((11.55, 4.83, 6.65), (90, 36, 32))
    x, y, z = grid.coordinates
    density = np.exp(-(x**2) / 20 - 2 * y**2 - z**2 / 4) * (1 + np.cos(2 * x))
    assert choose_levels(grid.points, grid.spacing, 2.2183e-5)
    rough = pn.Convolution(grid, pn.Coulomb(), tolerance=2.2183e-5)(density)
    direct = pn.Convolution(grid, pn.Coulomb(), "nufft-direct", 1e-8)(density)
    assert np.abs(rough - direct).max() < 1e-4 * direct.max()


def test_a_looser_tolerance_needs_smaller_transforms():
    def size(tolerance):
        levels = choose_levels((256,) * 3, (1 / 16,) * 3, tolerance)
        return levels.fine[0].length + levels.coarse[0].length

    assert size(1e-6) < size(1e-14)


@pytest.mark.parametrize(
    ("dimension", "function", "potential"),
    [
        (1, lambda r: -r / 2, exact.laplace),
        (2, lambda r: k0(0.7 * r) / (2 * np.pi), lambda density, x: exact.yukawa(density, x, 0.7)),
        (2, lambda r: 1 / (2 * np.pi * r), exact.coulomb),
        (3, lambda r: np.exp(-0.5 * r) / (4 * np.pi * r), lambda density, x: exact.yukawa(density, x, 0.5)),
    ],
)
def test_a_users_radial_kernel(dimension, function, potential):
    assert error(PROBLEMS[dimension], pn.RadialKernel(function), potential) < 1e-12


def test_a_users_kernel_with_a_jump_at_its_cutoff():
    def top_hat(density, x):
        offset, (width,) = x[0] - density.centre[0], density.width
        return density.mass / 2 * (erf((offset + 1.5) / width) - erf((offset - 1.5) / width))

    assert error(PROBLEMS[1], pn.RadialKernel(np.ones_like, cutoff=1.5), top_hat) < 1e-13


@pytest.mark.parametrize("points", [(24, 21), (401, 330)])
def test_the_operator_is_symmetric_even_on_noise(points):
    grid = pn.Grid((8, 7), points)
    convolve = pn.Convolution(grid, pn.Dipolar((1, 2, 3), epsilon=0.5))
    a, b = np.random.default_rng(0).uniform(size=(2, *points))
    assert (a * convolve(b)).sum() == pytest.approx((b * convolve(a)).sum(), rel=1e-12)


def test_each_call_returns_a_new_array_and_leaves_its_input():
    grid = pn.Grid((8, 8), (32, 32))
    convolve, density = pn.Convolution(grid, pn.Coulomb()), np.exp(-sum(x**2 for x in grid.coordinates))
    kept = density.copy()
    first, second = convolve(density), convolve(2 * density)
    assert np.array_equal(density, kept)
    assert np.array_equal(second, 2 * first)
