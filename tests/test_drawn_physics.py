"""Drawn problems on chosen grids, against a plain solver. `python -m physics FIRST LAST` tries others, and more."""

import ast
import copy
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize, special

import parnlse as pn
import physics
from physics import answers
from physics.axes import Waves, elements
from physics.distance import plain_error, relative_error
from physics.kinds import DIMENSIONS, KINDS, problem_of
from physics.problem import Problem
from physics.scaling import scaled_case
from physics.verdict import PLAIN_ERROR, examine, judge

SEED = 0
# In 1D, these kinds take parnlse or the plain solver more than a second or so.
DEAR = {"long-swing", "moving-soliton", "narrow-barrier", "recurrence", "square-barrier"}
DEAR |= {"spin-one-state", "spin-orbit-state"}


def examples():
    for kind, draw in KINDS.items():
        for dimension in DIMENSIONS[draw]:
            marks = [pytest.mark.long] if dimension > 1 or kind in DEAR else []
            yield pytest.param(kind, dimension, marks=marks, id=f"{kind}-{dimension}d")


@pytest.mark.parametrize(("kind", "dimension"), list(examples()))
def test_a_chosen_grid_meets_its_accuracy(kind, dimension, tmp_path):
    verdict = examine(problem_of(SEED, kind, dimension), tmp_path / "run")
    assert verdict.name == "passed", verdict


@pytest.mark.parametrize("seed", [1180, 1364, 1591, 1721, pytest.param(1164, marks=pytest.mark.long)])
def test_hard_draws(seed, tmp_path):
    """These have a fast onset, a soliton that two meshes pin alike, or a coupling that underflows."""
    verdict = examine(problem_of(seed), tmp_path / "run")
    assert verdict.name == "passed", verdict


@pytest.mark.long
def test_a_far_well_that_needs_more_points_than_it_may_have_asks_for_them(tmp_path):
    problem = problem_of(SEED, "far-well", 2)  # It lies 600 of its widths from the centre of the box.
    problem.case["grid"]["max_points"] = 100_000
    verdict = examine(problem, tmp_path / "run")
    assert verdict.name == "refused"
    assert "grid.max_points" in verdict.remark


@pytest.mark.long
@pytest.mark.parametrize(("kind", "dimension"), list(examples()))
def test_a_plain_answer_agrees_with_a_finer_one(kind, dimension):
    problem = problem_of(SEED, kind, dimension)
    answer = answers.solve(problem, problem.t_end)
    finer = answers.solve(problem, problem.t_end, is_finer=True)
    assert plain_error(problem, answer, finer) < PLAIN_ERROR * problem.accuracy


def line_problem(axis, guess=None, **tables):
    return Problem({"grid": {"dimension": 1}} | tables, [[axis]], guess)


def test_the_plain_levels_of_a_square_well_are_the_closed_form():
    height = 1000
    top = np.sqrt(2 * height)
    roots = [optimize.brentq(lambda k, n=n: k - n * np.pi / 2 + np.arcsin(k / top), 0, top) for n in (1, 2, 3)]
    levels = np.array(roots) ** 2 / 2
    axis = elements(-1.6, 1.6, 1.0, [(-1, 3 / top), (1, 3 / top)])
    model = {"potential": f"{height} * (abs(x) > 1)"}
    problem = line_problem(axis, "exp(-x**2)", model=model, ground_state={}, excitations={"modes": 2})
    assert answers.solve(problem).frequencies == pytest.approx(levels[1:] - levels[0], rel=1e-9)


def test_the_plain_state_at_a_kink_is_an_airy_function():
    axis = elements(-15, 15, 1.5, [(0, 1.5)])
    problem = line_problem(axis, "exp(-x**2)", model={"potential": "abs(x) / 2"}, ground_state={})
    patch = answers.solve(problem).patches[0]
    airy = special.airy(np.abs(patch.axes[0].points) + special.ai_zeros(1)[1][0])[0]
    assert patch.psi[0] / patch.psi.max() == pytest.approx(airy / airy.max(), abs=1e-8)


def test_the_plain_solver_outgrows_a_poor_mesh_and_moves_a_soliton():
    tables = {"model": {"contact": -1}, "initial": {"psi": "exp(2j * x) / cosh(x)"}, "dynamics": {"t_end": 2}}
    patch = answers.solve(line_problem(Waves(-12, 12, 8), **tables), 2).patches[0]
    x = patch.axes[0].points
    assert patch.psi[0] == pytest.approx(np.exp(2j * x - 3j) / np.cosh(x - 4), abs=1e-6)


def test_the_plain_spin_orbit_state_is_a_moving_gaussian_in_the_lower_component():
    model = {
        "components": ["a", "b"],
        "potential": ["x**2 / 2", "x**2 / 2 + 0.5"],
        "spin_orbit": [["1.5 * kx", 0], [0, "-1.5 * kx"]],
    }
    problem = line_problem(Waves(-8, 8, 10), "exp(-x**2)", model=model, ground_state={})
    patch = answers.solve(problem).patches[0]
    x = patch.axes[0].points
    wanted = np.outer([1, 0], np.exp(-(x**2) / 2 - 1.5j * x)) / np.pi**0.25
    assert relative_error(problem, patch.psi, wanted) < 1e-7


def test_the_plain_ferromagnet_shares_its_mass_as_the_closed_form_does():
    exchange = -2
    quadratic = 1
    model = {"components": ["up", "zero", "down"], "potential": [quadratic, 0, quadratic]}
    model |= {"contact": 10, "spin_exchange": exchange}
    problem = line_problem(Waves(-0.5, 0.5, 20, "periodic"), ["1", "1 + 1j", "0.5"], model=model, ground_state={})
    zero = 1 / 2 - quadratic / (4 * exchange)
    density = np.abs(answers.solve(problem).patches[0].psi[:, 0]) ** 2
    assert density == pytest.approx([(1 - zero) / 2, zero, (1 - zero) / 2], abs=1e-8)


def test_the_plain_two_body_loss_is_the_closed_form():
    tables = {"model": {"contact": 1}, "initial": {"psi": "1"}, "dynamics": {"t_end": 2, "gain": "-0.5 * density"}}
    patch = answers.solve(line_problem(Waves(-2, 2, 4, "periodic"), **tables), 2).patches[0]
    assert patch.psi == pytest.approx(np.exp(-1j * np.log(3)) / np.sqrt(3), abs=1e-6)


def test_a_spin_one_state_may_turn_about_z_but_has_no_other_free_phase():
    problem = line_problem(Waves(-1, 1, 1), model={"spin_exchange": -1}, ground_state={})
    wanted = np.array([[0.5], [0.7], [0.4]])
    turned = wanted * np.exp(1j * np.array([[2.3], [0.3], [-1.7]]))
    assert relative_error(problem, turned, wanted) < 1e-9
    assert relative_error(problem, turned * [[1], [np.exp(1e-3j)], [1]], wanted) > 4e-4


def test_the_plain_solver_does_not_import_parnlse():
    for name in answers.SOURCES:
        tree = ast.parse((Path(physics.__file__).parent / name).read_text(encoding="utf-8"))
        imports = [ast.unparse(node) for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom)]
        assert not [line for line in imports if "parnlse" in line or "support" in line]


def test_the_cache_keeps_each_answer_apart(tmp_path, monkeypatch):
    monkeypatch.setenv("PARNLSE_PLAIN_CACHE", str(tmp_path / "cache"))
    problems = [problem_of(seed, "odd-state", 1) for seed in (0, 1)]
    solved = [answers.answer_of(problem) for problem in problems]
    monkeypatch.setattr(answers, "solve", None)
    for problem, answer in zip(problems, solved, strict=True):
        assert np.array_equal(answers.answer_of(problem).patches[0].psi, answer.patches[0].psi)


def test_the_seeds_draw_every_kind_and_leave_the_grid_open():
    problems = [problem_of(seed) for seed in range(600)]
    assert {problem.kind for problem in problems} == set(KINDS)
    assert np.mean([problem.dimension == 2 for problem in problems]) == pytest.approx(0.25, abs=0.05)
    assert problems[:20] == [problem_of(seed) for seed in range(20)]
    for case in map(scaled_case, problems):
        assert "points" not in case["grid"]
        assert ("half_width" in case["grid"]) == ("boundary" in case["grid"] or "absorber" in case.get("dynamics", {}))


@pytest.fixture(scope="module")
def swing(tmp_path_factory):
    """Run a simple problem in odd units, on a generous given grid."""
    tables = {
        "model": {"potential": "x**2 / 2", "contact": 1},
        "initial": {"psi": "exp(-(x - 1)**2 / 2)"},
        "dynamics": {"t_end": 1},
        "output": {"snapshot_every": 0.25},
    }
    problem = replace(line_problem(Waves(-10, 10, 10), **tables), scale=100.0)
    case = copy.deepcopy(scaled_case(problem))
    case["grid"] = {"half_width": [30 * problem.scale], "points": [600]}
    folder = tmp_path_factory.mktemp("swing") / "run"
    pn.run(case, folder)
    return problem, pn.load(folder)


def verdict_after(swing, spoil, estimate=1e-4, warnings=(), until=None):
    """Judge the run after a function of ψ and x has changed its last state."""
    problem, run = swing
    frame = run.final_state
    psi = spoil(frame.psi[...], frame.axes[0] / problem.scale)
    spoiled = SimpleNamespace(final_state=SimpleNamespace(psi=psi, header=frame.header), snapshots=run.snapshots)
    summary = {"grid": {"estimated_error": estimate, "points": [600]}, "warnings": warnings, "dynamics": {}}
    if until is not None:
        summary["dynamics"]["reliable_until"] = until * problem.scale**2
    return judge(problem, spoiled, summary)


SPOILS = {
    "phase": lambda psi, x: psi * np.exp(1e-3j),
    "beyond the plain box": lambda psi, x: psi + 1e-3 * np.linalg.norm(psi) * (np.abs(x - 25) < 0.05),
    "between the plain points": lambda psi, x: psi + 1e-3 * np.linalg.norm(psi) * (np.abs(x - 0.1) < 0.05),
    "short ripple": lambda psi, x: psi * (1 + 1e-3 * np.exp(25j * x)),
}


@pytest.mark.parametrize("name", SPOILS)
def test_a_spoiled_state_is_wrong_by_as_much_as_it_was_spoiled(swing, name):
    verdict = verdict_after(swing, SPOILS[name])
    assert verdict.name == "wrong"
    assert verdict.error == pytest.approx(1e-3, rel=0.05)


def test_a_right_state_needs_an_honest_estimate_and_no_warning(swing):
    assert verdict_after(swing, lambda psi, x: psi).name == "passed"
    assert verdict_after(swing, lambda psi, x: psi, warnings=["edge"]).name == "warned"
    assert verdict_after(swing, lambda psi, x: psi * 1.0002).name == "passed"
    assert verdict_after(swing, lambda psi, x: psi * 1.0002, estimate=1e-5).name == "understated"
    assert verdict_after(swing, lambda psi, x: psi * np.nan).name == "wrong"


def test_an_unreliable_run_is_judged_by_its_last_reliable_snapshot(swing):
    verdict = verdict_after(swing, lambda psi, x: 2 * psi, until=0.6)
    assert verdict.name == "unreliable"
    assert 0 < verdict.error < 1e-5
    assert verdict_after(swing, lambda psi, x: 2 * psi, until=1).name == "wrong"
