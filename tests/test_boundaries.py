"""Periodic axes and walls."""

import numpy as np
import pytest

import exact
import parnlse as pn
from support import difference, program


@pytest.mark.long
@pytest.mark.parametrize("ranks", [0, 3])
def test_partly_periodic_potentials(ranks):
    program("partly_periodic.py", ranks)


@pytest.mark.parametrize(("boundary", "method"), [("periodic", "fft"), ("walls", "dst")])
def test_one_word_means_what_the_method_does(boundary, method):
    density = exact.Gaussian((0.5, 0, 0), (1, 1, 1))
    by_word, by_method = (
        pn.Convolution(pn.Grid(4, (16, 15, 12), boundary=b), pn.Coulomb(), m)
        for b, m in [(boundary, "nufft"), ("free", method)]
    )
    assert np.array_equal(by_word(density), by_method(density))


def test_a_radial_kernel_counts_its_images():
    grid = pn.Grid((1.5, 9), (16, 72), boundary=["periodic", "free"])
    potential = pn.Convolution(grid, pn.RadialKernel(lambda r: np.exp(-(r**2) / 3), 11))
    density, blurred = (exact.Repeated((1, 0), (s, s), (3, 0)) for s in (1, 2))
    assert difference(potential(density(*grid.coordinates)), 3 * np.pi / 4 * blurred(*grid.coordinates)) < 1e-13


@pytest.mark.parametrize(
    "boundary", [("walls", "periodic", "free"), ("periodic", "free", "walls"), ("free", "walls", "walls")]
)
def test_walls_beside_other_boundaries(boundary):
    """Along a closed axis the state is one wave, which screens the kernel along the free one."""
    free = boundary.index("free")
    grid = pn.Grid(
        [8 if kind == "free" else 1.5 for kind in boundary],
        [60 if kind == "free" else 12 for kind in boundary],
        boundary=boundary,
    )
    k = [0 if kind == "free" else np.pi / (3 if kind == "walls" else 1.5) for kind in boundary]
    waves = np.cos(k[0] * grid.coordinates[0]) * np.cos(k[1] * grid.coordinates[1]) * np.cos(k[2] * grid.coordinates[2])
    line, x = exact.Gaussian((0.2,), (1,)), grid.coordinates[free]
    expected = waves * exact.yukawa(line, [x], np.linalg.norm(k)).reshape(x.shape)
    assert difference(pn.Convolution(grid, pn.Coulomb())(waves * line(x)), expected) < 1e-13

    model = pn.Model(grid, potential=x**2 / 2)
    state, energy = pn.ground_state(model), 0.5 + boundary.count("walls") * (np.pi / 3) ** 2 / 2
    assert (state.observables["energy"], state.warnings) == (pytest.approx(energy, abs=1e-12), [])
    assert difference(pn.evolve(model, state, 0.3, 0.02).psi, np.exp(-0.3j * energy) * state.psi) < 1e-9


def test_a_uniform_gas_is_warned_of_only_in_a_free_box():
    case = {"grid": {"half_width": [7.5, 7.5], "points": 32}, "model": {"contact": 450}, "initial": {"psi": "1/15"}}
    case["dynamics"] = {"t_end": 0.1, "dt": 1e-2}
    assert "grid.boundary" in pn.run(case, "free")["warnings"][0]
    assert pn.run(case, "out", overrides={"grid.boundary": "Periodic"})["warnings"] == []
    assert np.allclose(pn.load("out").final_state.psi, np.exp(-0.2j) / 15, rtol=1e-13, atol=0)


@pytest.mark.parametrize(
    ("half_width", "boundary", "charges"),
    [
        ((16, 16), "periodic", (1, -1)),
        ((60, 6), "periodic", (1, -1)),
        ((8, 14), "periodic", (2, -1, -1)),
        ((8, 14), ["periodic", "free"], (1, 1, -1)),
        ((14, 8), ["free", "periodic"], (1, 1)),
    ],
)
def test_vortices_have_a_smooth_phase_across_a_periodic_edge(half_width, boundary, charges):
    grid = pn.Grid(half_width, [8 * side for side in half_width], boundary=boundary)
    places = [(0.4 * half_width[0] + 0.1, 3.1), (-0.8 * half_width[0] + 0.1, -4.1), (1.1, -1.1)]
    vortices = [
        {"position": place, "charge": charge, "core": 1} for place, charge in zip(places, charges, strict=False)
    ]
    envelope = sum(x**2 for x, kind in zip(grid.coordinates, grid.boundary, strict=True) if kind == "free")
    state = pn.evolve(pn.Model(grid), np.exp(-envelope / 14), 0, 0.01, vortices=vortices)
    assert state.warnings == []
    steps = [np.angle(np.roll(state.psi, -1, axis) / state.psi) for axis in (0, 1)]
    winding = np.round((steps[0] + np.roll(steps[1], -1, 0) - np.roll(steps[0], -1, 1) - steps[1]) / (2 * np.pi))
    for (x0, y0), charge in zip(places, charges, strict=False):
        assert winding[np.hypot(grid.coordinates[0] - x0, grid.coordinates[1] - y0) < 1].sum() == charge
    if boundary == "periodic":
        assert all(abs(step.mean()) * n <= np.pi * 1.01 for step, n in zip(steps, grid.points, strict=True))


def test_a_copy_wraps_round_a_periodic_axis():
    model = pn.Model(pn.Grid(20, 256, boundary="periodic"), contact=-2)
    final = pn.evolve(model, lambda x: 0.5**0.5 / np.cosh(x), 1, 0.005, copies=[{"shift": 19, "velocity": 1.3}])
    offset = (model.grid.axes[0] - 20.3 + 20) % 40 - 20
    assert np.abs(np.abs(final.psi) - 0.5**0.5 / np.cosh(offset)).max() < 1e-7
    assert final.warnings == []


def test_resampling_repeats_a_period_and_keeps_walls():
    def wave(x, y):
        return np.exp(1j * np.pi * x) * np.cos(np.pi * y / 2)

    source = pn.Model(pn.Grid(1, (8, 8), boundary=["periodic", "walls"]))
    pn.evolve(source, wave, 0, 0.01).save("cell.h5")
    target = pn.Model(pn.Grid((3, 1), (30, 13), boundary=["periodic", "walls"]))
    assert (
        difference(pn.evolve(target, pn.load("cell.h5", verify=True), 0, 0.01).psi, wave(*target.grid.coordinates))
        < 1e-13
    )


def test_the_search_finds_a_well_on_the_seam_and_a_crystal():
    model = pn.Model(
        pn.Grid(10, 128, boundary="periodic"), potential=lambda x: 0.05 * np.cos(np.pi * x / 10), contact=-2
    )
    state = pn.ground_state(model)
    assert (np.abs(state.psi).argmax(), state.warnings) == (0, [])
    # The symbol 2 sin(k)/k is lowest at k = 4.49, and weighed by 1/k² near 4.1, which is 7 waves in this box.
    soft = pn.Model(pn.Grid(5.5, 128, boundary="periodic"), interaction=pn.RadialKernel(np.ones_like, 1), beta=11 * 20)
    assert np.abs(np.fft.rfft(np.abs(pn.ground_state(soft).psi) ** 2))[1:].argmax() + 1 == 7


def test_a_square_well_is_warned_of_and_a_smooth_one_is_not():
    grid = pn.Grid(8, 256)
    (warning,) = pn.ground_state(pn.Model(grid, potential=lambda x: 10 * (abs(x) > 1))).warnings
    assert "the potential has a jump" in warning
    assert pn.ground_state(pn.Model(grid, potential=lambda x: 5 * np.tanh((x**2 - 1) / 0.5))).warnings == []
    barrier = pn.Model(pn.Grid(30, 1024), potential=lambda x: 3 * (abs(x) < 0.5))
    first, second = (
        pn.evolve(barrier, lambda x: np.exp(-((x + 9) ** 2) / 4 + 3j * x), end, 1e-3) for end in (0.1, 2.5)
    )
    assert (first.warnings, "the potential has a jump" in " ".join(second.warnings)) == ([], True)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"grid.boundary": "cyclic"}, "grid.boundary"),
        ({"grid.boundary": ["free"]}, "one entry for each"),
        ({"initial.vortices": [{"charge": 2}, {"charge": -1}]}, "add up to 1"),
        ({"initial.copies": [{"velocity": [0.3, 0]}]}, "multiple of π/half_width"),
        ({"grid.boundary": "walls", "initial.copies": [{"shift": [1, 0]}]}, "through a wall"),
        ({"model.rotation": 0.1}, "free along x and y"),
        ({"interaction": {"kernel": "coulomb", "beta": 1, "method": "dst"}}, "conflicts with grid.boundary"),
        ({"interaction": {"kernel": "radial", "beta": 1, "profile": "1"}}, "needs a cutoff"),
        (
            {"grid.boundary": "walls", "interaction": {"kernel": "confined", "epsilon": 1, "beta": 1}},
            "the boundary 'walls'",
        ),
    ],
)
def test_what_has_no_meaning_is_refused(changes, reason):
    case = {"grid": {"half_width": [4, 4], "points": 16, "boundary": "periodic"}, "initial": {"psi": 1}}
    with pytest.raises(pn.InputError, match=reason):
        pn.run(case | {"dynamics": {"t_end": 0.1, "dt": 0.1}}, "out", overrides=changes)
