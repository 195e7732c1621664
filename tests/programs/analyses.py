"""Checks the analyses of a state and of its file against closed forms, on the ranks at hand."""

from itertools import chain, product

import numpy as np
from scipy.special import ellipe

import parnlse as pn
from parnlse.files.states import frames

frames.SLAB_POINTS = 5000


def both(grid, psi, **terms):
    model = pn.Model(grid, **terms)
    state = model.state(model.sample(psi, "psi"))
    state.save("state.h5")
    yield state
    yield pn.load("state.h5")
    grid.comm.Barrier()


def close(values, expected, tolerance=1e-12):
    assert np.abs(np.subtract(values, expected)).max() < tolerance, (values, expected)


def packet(x, y, z):
    return np.exp(-((x - 0.5) ** 2 + (y + 1) ** 2 + z**2) / 2 + 1j * (x - 0.5 * z))


for source in both(pn.Grid((8, 9, 7.5), (64, 54, 50)), [packet, lambda *x: 2 * packet(*x)], components=["a", "b"]):
    x, y, z = source.axes
    close(source.column_density(component="a"), np.pi**0.5 * np.exp(-((x[:, None] - 0.5) ** 2) - (y + 1) ** 2))
    close(source.column_density("xy"), 5 * np.pi * np.exp(-(z**2)))
    close(source.peak(), [0.5, -1, 0])
    r, density = source.radial_profile(source.peak(), "b")
    close(density, 4 * np.exp(-(r**2)), 5e-3)
    assert 7 < r[-1] < 7.3
    (kx, ky), density = source.momentum_distribution()
    close(density, 5 * np.pi**0.5 * np.exp(-((kx[:, None] - 1) ** 2) - ky**2), 1e-9)
    (ky, kz), density = source.momentum_distribution("x", "a")
    close(density, np.pi**0.5 * np.exp(-(ky[:, None] ** 2) - (kz + 0.5) ** 2), 1e-9)
    assert source.vortices(component="a").charges.size == 0

for source in both(pn.Grid(9, 63), lambda x: np.exp(-(x**2) / 2 + 2j * x)):
    (k,), density = source.momentum_distribution()
    close(density, np.exp(-((k - 2) ** 2)))

# One lies on a point of the grid, one in the middle of a cell, and one where there is no density.
ZEROS = {-2.3 + 0.71j: -1, 0: 2, 1.0625 - 1.5625j: 2, 2.04 + 1j: 1, 7 + 7j: 1}


def vortices(x, y):
    factors = (
        (w := x + 1j * y - place, w.conj())[charge < 0] / np.hypot(np.abs(w), 0.5) for place, charge in ZEROS.items()
    )
    return np.exp(-(x**2 + y**2) / 12) * np.prod(
        [f ** abs(n) for f, n in zip(factors, ZEROS.values(), strict=True)], axis=0
    )


for source in chain(
    both(pn.Grid(8, (128, 128)), vortices), both(pn.Grid(8, (128, 4, 128)), lambda x, y, z: vortices(x, z))
):
    axis = "z" if len(source.axes) == 2 else "y"
    positions, charges = source.vortices(axis)
    close(positions @ [1, 1j], list(ZEROS)[:4], 0.07)
    close((positions @ [1, 1j])[[0, 3]], [-2.3 + 0.71j, 2.04 + 1j], 1e-2)
    assert list(charges) == [n * (1 if axis == "z" else -1) for n in list(ZEROS.values())[:4]]
for source in both(pn.Grid(5, (31, 30)), lambda x, y: (x - 0.3 * y) * (y - 1.1) * np.exp(-(x**2 + y**2) / 2 + 0.7j)):
    assert source.vortices().charges.size == 0  # nodal lines

for charge, points in product((2, 3, -4, 7), (96, 101)):  # their cores are wide holes
    shape = lambda x, y, q=charge: (x + 1j * np.sign(q) * y) ** abs(q) * np.exp(-(x**2 + y**2) / 2)  # noqa: E731
    for source in both(pn.Grid(7, (points, points)), shape):
        positions, charges = source.vortices()
        assert list(charges) == [charge]
        close(positions, 0, 0.01)

grid = pn.Grid(np.pi, (64, 48), boundary="periodic")
for source in both(grid, lambda x, y: np.sqrt((1 + 0.6 * np.cos(x)) * (2 + np.sin(y)))):
    close(source.superfluid_bounds(), [0.8, 0.8])
    close(source.superfluid_bounds("y"), [0.75**0.5] * 2)
    close(source.superfluid_bounds(span=(1.03, 1.03 + 2 * np.pi)), [0.8, 0.8])
for source in both(grid, lambda x, y: (np.sin(x) + 1j * np.sin(y)) ** 2):  # three of its four lie on the seams
    positions, charges = source.vortices()
    close(positions, np.pi * np.array([(-1, -1), (-1, 0), (0, -1), (0, 0)]), 0.02)
    assert list(charges) == [2, -2, -2, 2]
for source in both(pn.Grid(10, 200), lambda x: np.sqrt(1 + 0.6 * np.cos(3 * x))):
    for start in (-1, 0.03, 0.27):
        close(source.superfluid_bounds(span=(start, start + 2 * np.pi / 3)), [0.8, 0.8], 1e-3)
for source in both(grid, lambda x, y: np.sqrt(1 + 0.5 * np.cos(2 * x) * np.cos(y))):
    # Each line has √(1 − cos²y/4), whose mean is an elliptic integral.
    lower = 2 / np.pi * ellipe(0.25)
    close(source.superfluid_bounds(span=(-0.01, np.pi - 0.01)), [lower, 1])
