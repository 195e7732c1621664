"""Cases in which two features meet."""

import csv
import os
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.fft import dstn

import parnlse as pn
from parnlse.formulas import Formula
from parnlse.formulas.functions import FUNCTIONS
from support import contents, dataset, difference, parnlse, summary, write_case

LINE = {"grid": {"half_width": [10], "points": [64]}, "model": {"potential": "x^2 / 2"}}
SWINGING = LINE | {"initial": {"psi": "exp(-(x - 1)^2 / 2) / pi^0.25"}, "dynamics": {"t_end": 0.2, "dt": 0.01}}


def test_every_formula_can_travel_to_other_ranks():
    calls = [f"{name}({', '.join(['0.5'] * count)})" for name, (_, count) in FUNCTIONS.items()]
    for text in (*calls, "min(1, 2, 3)", "-2^+3 % 3", "(1 < 2) * (1 <= 2) / (3 > 2) - (3 >= 2)"):
        formula = Formula(text, {})
        assert np.array_equal(pickle.loads(pickle.dumps(formula))(), formula(), equal_nan=True)


@pytest.mark.long
def test_parameters_with_powers_on_several_ranks():
    case = 'grid = {half_width = [8], points = [64]}\nmodel.potential = "k * x^2 / 2"\nground_state = {}\n'
    parnlse(write_case(case + 'parameters = {w = 3, k = "w^2 * sech(0) * (w > 1) * heaviside(w)"}'), ranks=3)
    assert summary("runs/small")["ground_state"]["energy"] == pytest.approx(1.5)


def test_a_long_case_fits_into_a_state_file():
    copies = [{"shift": [0], "velocity": [0], "phase": 2e-4 * index} for index in range(1500)]
    result = pn.run(LINE | {"ground_state": {}, "dynamics": {"t_end": 0.01, "dt": 0.01, "start": {"copies": copies}}})
    assert Path("runs/case/case.toml").stat().st_size > 2**16
    assert result["dynamics"]["mass"] == pytest.approx((np.sin(0.15) / np.sin(1e-4)) ** 2)
    pn.load("runs/case", verify=True)


@pytest.mark.parametrize("step", [{}, {"dt": 0.02}])
def test_a_ripple_that_grows_out_of_a_uniform_gas_is_no_drift(step):
    """Its amplitude follows δ″ = (−β − k⁴/4) δ."""
    case = {"grid": {"half_width": ["pi"], "points": [32], "boundary": "periodic"}, "dynamics": {"t_end": 6} | step}
    case |= {"interaction": {"kernel": "laplace", "beta": -1}, "initial": {"psi": "sqrt(1 + 1e-4 * cos(x))"}}
    result = pn.run(case | {"output": {"observables": {"ripple": "density * cos(x) / (1e-4 * pi)"}}})
    assert result["dynamics"]["ripple"] == pytest.approx(np.cosh(6 * np.sqrt(0.75)), rel=1e-3)
    assert result["warnings"] == []


@pytest.mark.parametrize("method", ["cg", "gradient-flow"])
@pytest.mark.parametrize("contact", [[[0, 0], [0, 9]], [[0, 5], [5, -1]]])
def test_an_empty_component_stays_empty_until_a_pulse_fills_it(method, contact):
    model = {"components": ["full", "empty"], "potential": ["x^2 / 2", "x^2 / 8"], "contact": contact}
    search = {"mass": [2, 0], "method": method} | ({"dt": 1} if method != "cg" else {})
    pulse = {"t_end": 0.1, "dt": 0.01, "potential": "x^2 / 2", "contact": 0, "rabi": [[0, 7], [7, 0]]}
    result = pn.run(LINE | {"model": model, "ground_state": search, "excitations": {"modes": 3}, "dynamics": pulse})
    assert (result["ground_state"]["energy"], result["ground_state"]["mass_empty"]) == (pytest.approx(1), 0)
    assert result["excitations"]["frequencies"] == pytest.approx([1, 2, 3])
    assert result["dynamics"]["mass_empty"] == pytest.approx(2 * np.sin(0.7) ** 2)
    assert result["warnings"] == []


@pytest.mark.parametrize("points", [(40,), (24, 30)])
def test_the_laplace_kernel_between_walls_solves_the_dirichlet_problem(points):
    grid = pn.Grid(3, points, boundary="walls")
    density = grid.sample(lambda *x: np.exp(-sum((a - 0.3) ** 2 for a in x)), "density")
    inside = (slice(1, None),) * len(points)
    squares = sum(k**2 for k in np.ix_(*(np.pi * np.arange(1, n) / 6 for n in points)))
    expected = dstn(dstn(density[inside], 1, norm="ortho") / squares, 1, norm="ortho")
    assert difference(pn.Convolution(grid, pn.Laplace())(density)[inside], expected) < 1e-13


def test_the_laplace_kernel_in_a_channel():
    """A sine mode of the walls has the potential of a line, screened by its wavenumber."""
    grid, line = pn.Grid((9, 2), (64, 12), boundary=("free", "walls")), pn.Grid(9, 64)
    potential = pn.Convolution(grid, pn.Laplace())(lambda x, y: np.exp(-(x**2)) * np.cos(np.pi * y / 4))
    expected = pn.Convolution(line, pn.Yukawa(np.pi / 4))(lambda x: np.exp(-(x**2)))
    assert difference(potential, np.outer(expected, np.cos(np.pi * grid.axes[1] / 4))) < 1e-13


@pytest.mark.long
def test_a_users_text_stays_text():
    names = [r"$\le$", "=1+1", "-a", "+b", "@c", "'=d", "'e", "_f", r"$\oops$_energy", "kinetic_energy_g"]
    for index, force in enumerate(["-cos(x)", "+sin(x)"]):
        changes = {"output.observables": dict.fromkeys(names, "density"), "dynamics.potential": force}
        pn.run(SWINGING, f"$a^$/$b^${index}", overrides=changes | {"dynamics.t_end": 0.1})
        pn.run(SWINGING, f"$a^$/$b^${index}", overrides=changes)
    run = pn.load("$a^$/$b^$0")
    assert all(run.diagnostics[name] == pytest.approx([1] * 3) for name in names)
    figure = run.plot("observables")
    figure.draw_without_rendering()
    assert r"\$\le\$" in [axes.get_ylabel() for axes in figure.axes]
    parnlse("gather", "$a^$")
    headings, *_ = csv.reader(Path(run.path, "diagnostics.csv").read_text().splitlines())
    rows = list(csv.DictReader(Path("$a^$/sweep.csv").read_text().splitlines()))
    assert not [cell for cell in headings if cell.startswith(tuple("=+-@"))]
    assert [row["dynamics.potential"] for row in rows] == ["'+sin(x)", "'-cos(x)"]


def test_folders_with_dollar_signs_tell_scripts_apart():
    for omega in (1, 2):
        pn.ground_state(pn.Model(pn.Grid(8, 64), potential=lambda x, w=omega: (w * x) ** 2 / 2), out=f"s/$_^${omega}")
    assert "sweep.png" in parnlse("gather", "s").stdout


def test_an_observable_that_changes_on_a_resume_gets_a_new_column():
    """The two formulas agree on the state from which the run resumes."""
    for t_end, formula in ((0.2, "density * (1 + 1j * t)"), (0.4, "density * (1 + 0.2j)")):
        result = pn.run(SWINGING, "out", overrides={"dynamics.t_end": t_end, "output.observables.q": formula})
    table = pn.load("out").diagnostics
    assert np.allclose(table["q_until_step_20_imag"], [0, 0.1, 0.2, np.nan, np.nan], equal_nan=True)
    assert np.allclose(table["q_imag"], [np.nan] * 3 + [0.2] * 2, equal_nan=True)
    result = pn.run("out", overrides={"output.observables.q": "x * density"})  # of a finished run
    assert result["dynamics"]["q"] == pytest.approx(np.cos(0.4))


@pytest.mark.parametrize("order", [1, -1])
def test_an_imaginary_part_overwrites_no_other_observable(order):
    with pytest.raises(pn.InputError, match="needs the name 'q_imag'"):
        pn.run(SWINGING | {"output": {"observables": dict([("q", "psi"), ("q_imag", "density")][::order])}}, "out")
    assert not Path("out").exists()
    result = pn.run(SWINGING | {"output": {"observables": {"q": "real(psi)", "q_imag": "density"}}})
    assert result["dynamics"]["q_imag"] == pytest.approx(1)


@pytest.mark.parametrize("names", [["ground_state"], ["excitations"], ["ground_state", "excitations", "final_state"]])
def test_every_damaged_result_is_computed_again(names):
    case = LINE | {"ground_state": {}, "excitations": {"modes": 2}, "dynamics": {"t_end": 0.1, "dt": 0.01}}
    pn.run(case, "out")
    before, rows = contents("out").keys(), Path("out/diagnostics.csv").read_text()
    for name in names:
        os.truncate(f"out/{name}.h5", 3000)
    assert pn.run(case, "out", wall_time=1e-9)["status"] == "interrupted"
    assert pn.run("out")["status"] == "finished"
    assert pn.load("out", verify=True).excitations.frequencies == pytest.approx([1, 2])
    assert abs(dataset("out/ground_state.h5")[32]) == pytest.approx(np.pi**-0.25)
    assert (contents("out").keys(), Path("out/diagnostics.csv").read_text()) == (before, rows)


def test_a_billion_snapshots_are_refused():
    with pytest.raises(pn.InputError, match=r"asks for 2e\+08 files"):
        pn.run(SWINGING, "out", overrides={"dynamics.dt": None, "output.snapshot_every": 1e-9})
    with pytest.raises(pn.InputError, match=r"asks for 1e\+09 files"):
        pn.evolve(pn.Model(pn.Grid(1, 8)), 1, 1, 1e-9, snapshot_every=1e-12, out="out")
    assert not Path("out").exists()
    pn.run(SWINGING, "out", overrides={"output.snapshot_every": 1e-9})
    assert len(pn.load("out").snapshots) == 21
