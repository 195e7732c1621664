import numpy as np
import pytest

import parnlse as pn
from parnlse.numerics.parallel.process_grid import choose


def test_points_and_integrals():
    grid = pn.Grid(half_width=(8, 6, 7), points=(41, 32, 37))
    x, y, z = grid.coordinates
    assert np.allclose(x.ravel(), -8 + np.arange(41) * 16 / 41, atol=1e-14, rtol=0)
    assert (x.shape, y.shape, z.shape) == ((41, 1, 1), (1, 32, 1), (1, 1, 37))
    assert grid.integrate(np.exp(-(x**2 + y**2 + z**2))) == pytest.approx(np.pi**1.5, rel=1e-14)


@pytest.mark.parametrize(
    ("half_width", "points"), [((8, 8), (8,)), ((8,) * 4, (8,) * 4), (0, 8), (np.nan, 8), (8, 1), (8, 8.5), (8, "8")]
)
def test_bad_boxes_are_refused(half_width, points):
    with pytest.raises(pn.InputError):
        pn.Grid(half_width, points)


@pytest.mark.parametrize(
    ("points", "ranks", "expected"),
    [((64,) * 3, 64, (8, 8)), ((64,) * 3, 7, (7, 1)), ((4, 64, 64), 7, (1, 7)), ((64, 8), 12, (12,)), ((9,), 4, (4,))],
)
def test_process_grid(points, ranks, expected):
    assert choose(points, ranks) == expected


def test_too_many_ranks_names_a_count_that_fits():
    with pytest.raises(pn.InputError, match="Use 16 ranks"):
        choose((4, 4, 64), 17)
    with pytest.raises(pn.InputError, match="process_grid"):
        choose((64,) * 3, 4, (3, 1))


def test_a_field_that_is_not_finite_is_refused_with_its_place():
    grid = pn.Grid((4, 4), (8, 8))
    with pytest.raises(pn.InputError, match="V is not finite at x = 0, y = 1"):
        grid.sample(lambda x, y: 1 / (x**2 + (y - 1) ** 2), "V")


@pytest.mark.parametrize("function", [lambda r: r, lambda y, x: x, lambda x, y, time: x])
def test_a_function_of_the_wrong_arguments_is_refused(function):
    with pytest.raises(pn.InputError, match=r"function of \(x, y\)"):
        pn.Grid(4, (8, 8)).sample(function, "V")
