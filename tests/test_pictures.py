"""Analyses, pictures and sweeps."""

import csv
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import parnlse as pn
from support import parnlse, program


@pytest.mark.parametrize("ranks", [0, 3])
def test_analyses_against_closed_forms(ranks):
    program("analyses.py", ranks)


def decaying(half_width, points, **tables):
    """A Gaussian that is at rest in its trap, and whose density falls as exp(−t)."""
    case = {"grid": {"half_width": half_width, "points": points}, "model": {"potential": "r**2 / 2"}}
    case |= {"initial": {"psi": "exp(-r**2 / 2)"}, "dynamics": {"t_end": 1, "dt": 0.05, "absorber": 0.5}}
    pn.run(case | {"output": {"snapshot_every": 0.5, "observables": {"mine": "x * psi * 1j"}}}, "out", overrides=tables)
    return pn.load("out")


def images(figure):
    return [image for axes in figure.axes for image in axes.images]


@pytest.mark.parametrize(("points", "kinds"), [([40], ["spacetime"]), ([24, 20, 22], ["cuts"])])
def test_plot_writes_every_picture(points, kinds):
    decaying(6, points)
    parnlse("plot", "out", "--log")
    for name in ("density", "phase", "observables", "conservation", *kinds):
        assert np.asarray(Image.open(f"out/plots/{name}.png").convert("L")).std() > 10
    assert Image.open("out/plots/animation.gif").n_frames == 3


def test_frames_share_their_scale_and_the_view_fits_the_state():
    run = decaying(20, [120, 120])
    shared, own = images(run.plot()), images(run.plot(own_scales=True, whole_box=True))
    assert [image.norm.vmax for image in shared] == pytest.approx([1, 1, 1])
    assert [image.norm.vmax for image in own] == pytest.approx(np.exp([0, -0.5, -1]), rel=1e-3)
    assert 2.6 < shared[0].axes.get_xlim()[1] < 5 < 19 < own[0].axes.get_xlim()[1]
    assert "mine" in [axes.get_ylabel() for axes in run.plot("observables").axes]
    with pytest.raises(pn.InputError, match="choose from"):
        run.plot("spectrum")


def test_a_state_and_a_frame_draw_the_same_in_the_users_units():
    grid = pn.Grid(["4 um"] * 3, (24, 20, 16), units=pn.Units("Rb87", "500 nm"))
    model = pn.Atoms(1000, "100 a0").model(grid)
    state = model.state(model.sample(lambda x, y, z: np.exp(-(x**2 + y**2 + (z - 4) ** 2) / 2), "psi"))
    state.save("state.h5")
    for figure in (state.plot(), pn.load("state.h5").plot()):
        assert images(figure)[0].norm.vmax == pytest.approx(1000 / 500**3)  # the slice has followed the state
        assert (figure.axes[0].get_xlabel(), figure.axes[1].get_ylabel()) == ("x (nm)", "density\n(atoms/nm³)")
        assert figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize("half_width", [(60, 2), (2, 60), (3, 3, 40), (40, 2, 2)])
@pytest.mark.parametrize("options", [{}, {"own_scales": True, "log": True}])
def test_no_colour_bar_covers_a_title(half_width, options):
    run = decaying(list(half_width), 8, **{"initial.psi": "1e-5 * (2 + cos(x))", "grid.boundary": "periodic"})
    figure = run.plot(**options)
    figure.draw_without_rendering()
    bars = [axes.get_tightbbox() for axes in figure.axes if not axes.images]
    titles = [
        text.get_window_extent() for text in (*figure.texts, *(axes.title for axes in figure.axes)) if text.get_text()
    ]
    assert all(axes.get_ylabel() for axes in figure.axes if not axes.images)
    assert not any(a.overlaps(b) for a, b in combinations([*bars, *titles], 2))
    assert all(figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max) for box in (*bars, *titles))


def test_gather_lists_a_sweep_in_order():
    """The oscillator has the energy ω/2, and its first mode the frequency ω."""
    case = {
        "grid": {"half_width": [8], "points": [64]},
        "parameters": {"omega": 1},
        "model": {"potential": "(omega * x)**2 / 2"},
    }
    case |= {"ground_state": {}, "excitations": {"modes": 1}}
    for omega in (10, 0.9, 2):
        pn.run(case, f"sweep/{omega}", overrides={"parameters.omega": omega, "grid.half_width": ["8 / sqrt(omega)"]})
    pn.run(case, "sweep/stopped", overrides={"parameters.omega": 3}, wall_time=1e-9)
    parnlse("gather", "sweep")
    rows = list(csv.DictReader(Path("sweep/sweep.csv").read_text().splitlines()))
    assert [(float(row["parameters.omega"]), row["status"]) for row in rows] == [
        (0.9, "finished"),
        (2, "finished"),
        (3, "interrupted"),
        (10, "finished"),
    ]
    assert [float(row["ground_state.energy"] or 0) for row in rows] == pytest.approx([0.45, 1, 0, 5])
    assert float(rows[-1]["excitations.frequency_0"]) == pytest.approx(10)
    assert np.asarray(Image.open("sweep/sweep.png").convert("L")).std() > 10
    assert "at least two runs" in parnlse("gather", "sweep/2", status=2).stderr
    assert "neither a run's folder" in parnlse("gather", "sweep/2/checkpoints", status=2).stderr


def test_gather_reads_quantities_and_tells_unlike_units():
    case = {"units": {"particle": "Rb87", "length": "1 um"}, "grid": {"half_width": ["9 um"], "points": [64]}}
    case |= {"model": {"potential": "x**2 / 2"}, "ground_state": {}}
    for index, length in enumerate(["1 um", "900 nm", "3/2 * um", "1.1e-6 m"]):
        pn.run(case, f"sweep/{index}", overrides={"units.length": length})
    parnlse("gather", "sweep")
    rows = list(csv.DictReader(Path("sweep/sweep.csv").read_text().splitlines()))
    assert [float(row["unit_of_length"]) for row in rows] == pytest.approx([0.9e-6, 1e-6, 1.1e-6, 1.5e-6], rel=1e-9)


def test_gather_tells_scripts_apart_by_their_folders():
    for omega in (2, 10, 1.5):
        model = pn.Model(pn.Grid(6, 96), potential=lambda x, omega=omega: (omega * x) ** 2 / 2)
        pn.ground_state(model, out=f"sweep/{omega}")
    parnlse("gather", "sweep")
    rows = list(csv.DictReader(Path("sweep/sweep.csv").read_text().splitlines()))
    assert [float(row["ground_state.energy"]) for row in rows] == pytest.approx([0.75, 1, 5])
