import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

import parnlse as pn
import reference
from support import (
    ROOT,
    SMALL_CASE,
    assert_same_run,
    contents,
    dataset,
    difference,
    final_psi,
    parnlse,
    summary,
    write_case,
)

# A wall time that is already over stops the run after one step or iteration.
AT_ONCE = 1e-9
WITH_GROUND_STATE = {"ground_state.tolerance": 1e-9, "dynamics.potential": "r**2 / 2 + x", "dynamics.t_end": 0.05}
TERMS = {"model.contact": "2 + sin(t)", "model.rotation": 0.3, "dynamics.absorber": "r**2 / 20", "dynamics.t_end": 0.1}


@pytest.fixture(autouse=True)
def case(in_temporary_folder):
    write_case()


def run(out="out", changes=None, **options):
    return pn.run("small.toml", out, overrides=changes, **options)


def run_in_single_steps(out, changes):
    stops = 0
    while run(out, changes, wall_time=AT_ONCE)["status"] == "interrupted":
        stops += 1
    return stops


@pytest.mark.parametrize(
    "changes",
    [
        {"dynamics.t_end": 0.125},
        {"dynamics.t_end": 0.12, "dynamics.scheme": "strang", "output.diagnostics_every": 0.033},
        TERMS,
        WITH_GROUND_STATE,
        WITH_GROUND_STATE
        | {"ground_state.method": "gradient-flow", "ground_state.dt": 5, "ground_state.tolerance": 1e-4},
    ],
)
def test_stopping_after_every_step_changes_no_bit(changes):
    straight = run("straight", changes)
    assert run_in_single_steps("stopped", changes) >= 9
    assert_same_run("stopped", "straight")
    assert summary("stopped")["dynamics"] == straight["dynamics"]
    if "ground_state" in straight:
        assert summary("stopped")["ground_state"] == straight["ground_state"]
        assert Path("stopped/convergence.csv").read_text() == Path("straight/convergence.csv").read_text()


def test_output_intervals_change_no_bit():
    run("often", TERMS | {"output.diagnostics_every": 0.01, "output.snapshot_every": 0.03})
    run("never", TERMS | {"output": {"diagnostics_every": 100}})
    assert np.array_equal(final_psi("often"), final_psi("never"))


def test_output_comes_on_time():
    run(changes={"dynamics.dt": 0.1 / 3, "dynamics.t_end": 2.01, "output.diagnostics_every": 0.1})
    results = pn.load("out")
    assert list(results.diagnostics["step"]) == [*range(0, 61, 3), 61]
    assert list(results.diagnostics["time"]) == [*(step * (0.1 / 3) for step in range(0, 61, 3)), 2.01]
    assert [frame.step for frame in results.snapshots] == list(range(0, 61, 3))
    assert len(results.checkpoints) == 2


@pytest.mark.parametrize("first_end", [0.2, 0.205])
def test_a_larger_t_end_extends_a_run(first_end):
    run("straight")
    run("extended", {"dynamics.t_end": first_end})
    run("extended")
    assert_same_run("extended", "straight")


def test_extending_after_the_checkpoints_were_removed():
    run("straight")
    run("extended", {"dynamics.t_end": 0.2})
    shutil.rmtree("extended/checkpoints")
    run("extended")
    assert_same_run("extended", "straight")


def test_resuming_on_other_rank_counts():
    run("straight")
    parnlse("small.toml", "--out", "moved", "--set", "dynamics.t_end=0.1", ranks=2)
    parnlse("small.toml", "--out", "moved", "--wall-time", "1ms", ranks=3, status=75)
    run("moved")
    assert difference(final_psi("moved"), final_psi("straight")) < 1e-12
    assert list(pn.load("moved").diagnostics["step"]) == list(range(0, 41, 5))


def test_a_finished_run_says_so_and_changes_nothing(capsys):
    first = run()
    before = contents("out")
    assert run() == first
    assert pn.run("out/case.toml", "out") == first
    assert contents("out") == before
    assert "already finished" in capsys.readouterr().out


@pytest.mark.parametrize("finished", [True, False])
def test_changed_physics_is_refused_by_key(finished):
    run(wall_time=None if finished else AT_ONCE)
    before = contents("out")
    with pytest.raises(pn.InputError, match=r"grid\.points.*parameters\.omega was 1\.5, is 2\.0.*dynamics\.dt"):
        run(changes={"parameters.omega": 2, "dynamics.dt": 0.02, "grid.points": 32})
    assert contents("out") == before
    write_case(SMALL_CASE.replace("x**2 + omega", "x^2+omega").replace("beta = 3", 'beta = "6/2"'))
    assert run()["status"] == "finished"


def test_dynamics_can_follow_a_finished_ground_state():
    run("straight", WITH_GROUND_STATE)
    run("later", {"ground_state.tolerance": 1e-9, "dynamics": None})
    run("later", WITH_GROUND_STATE)
    assert_same_run("later", "straight")


def test_a_failed_search_goes_on_with_more_iterations():
    changes = {"dynamics": None, "ground_state.max_iterations": 5}
    with pytest.raises(pn.NumericsError, match="did not converge"):
        run(changes=changes)
    assert summary("out")["status"] == "failed"
    more = changes | {"ground_state.max_iterations": 100}
    assert run(changes=more)["ground_state"] == run("straight", more)["ground_state"]


def test_overwrite_discards_only_what_parnlse_wrote():
    run()
    mine = [Path("out", name) for name in ("notes.txt", "snapshots/mine.h5", "checkpoints/step_1.h5")]
    for path in mine:
        path.write_text("mine")
    run(changes={"dynamics.t_end": 0.1, "interaction.beta": 1}, overwrite=True)
    assert all(path.read_text() == "mine" for path in mine)
    assert [frame.step for frame in pn.load("out").snapshots] == [0, 10]
    before = contents("out")
    with pytest.raises(pn.InputError, match="not finite"):
        run(changes={"initial.psi": "1 / x"}, overwrite=True)
    with pytest.raises(pn.InputError, match="which it starts from"):
        run(restart="out/final_state.h5", overwrite=True)
    assert contents("out") == before


def test_someone_elses_files_are_not_replaced():
    write_case(name="case.toml")
    with pytest.raises(pn.InputError, match=r"did not write case\.toml"):
        pn.run("case.toml", ".", overwrite=True)
    assert Path("case.toml").read_text() == SMALL_CASE


@pytest.mark.parametrize("name", [None, "small.toml"])
def test_restart_goes_on_at_the_states_time(name):
    run("straight")
    options = {"restart": "straight/snapshots/step_000000000020.h5"}
    assert pn.run(name, "again", wall_time=AT_ONCE, **options)["dynamics"]["step"] == 21
    pn.run(name, "again", **options)
    assert np.array_equal(final_psi("again"), final_psi("straight"))
    assert pn.load("again").diagnostics["time"][0] == 0.2
    pn.run("again/case.toml", "from-case")
    assert_same_run("from-case", "again")


def test_restart_with_another_step_and_grid():
    changes = {"grid.points": [64, 64], "dynamics.t_end": 0.2}
    run("first", changes)
    result = run("second", {"dynamics.dt": 0.003, "grid.points": [128, 64]}, restart="first/final_state.h5")
    run("straight", {"grid.points": [128, 64]})
    assert result["dynamics"]["time"] == 0.4
    assert difference(final_psi("second"), final_psi("straight")) < 1e-8
    with pytest.raises(pn.InputError, match="before the time of the state"):
        run("third", {"dynamics.t_end": 0.1}, restart="first/final_state.h5")


def test_the_written_case_has_the_defaults_and_runs_as_it_is():
    run(changes=WITH_GROUND_STATE)
    case = tomllib.loads(Path("out/case.toml").read_text())
    assert (case["interaction"]["method"], case["dynamics"]["scheme"]) == ("nufft", "blanes-moan4")
    pn.run("out/case.toml", "copy")
    assert_same_run("copy", "out")
    assert np.array_equal(dataset("copy/ground_state.h5"), dataset("out/ground_state.h5"))


def test_results_without_state_files_are_not_replaced():
    run()
    for path in Path("out").rglob("*.h5"):
        path.unlink()
    before = contents("out")
    with pytest.raises(pn.InputError, match="--overwrite"):
        run(changes={"interaction.beta": 1})
    assert contents("out") == before


def test_a_users_own_case_in_the_folder_is_left_alone():
    run(changes={"dynamics.t_end": 0.1})
    write_case(name="out/case.toml")
    assert pn.run("out/case.toml", "out")["dynamics"]["time"] == 0.4
    assert Path("out/case.toml").read_text() == SMALL_CASE


def test_a_start_file_counts_by_its_content():
    Path("Ann’s").mkdir()
    np.save("Ann’s/psi.npy", np.ones((50, 45)))
    run(changes={"initial": {"file": "Ann’s/psi.npy"}}, wall_time=AT_ONCE)
    Path("Ann’s/psi.npy").rename("moved.npy")
    assert run(changes={"initial": {"file": "moved.npy"}})["status"] == "finished"
    np.save("moved.npy", np.full((50, 45), 2))
    with pytest.raises(pn.InputError, match="other content"):
        run(changes={"initial": {"file": "moved.npy"}})


@pytest.mark.parametrize("name", [None, "small.toml"])
def test_a_restart_resumes_after_its_source_has_gone(name):
    run("first", {"dynamics.t_end": 0.2, "dynamics.start.mass": 2})
    options = {"restart": "first/final_state.h5", "overrides": {"dynamics.t_end": 0.4, "dynamics.start.mass": 2}}
    pn.run(name, "second", wall_time=AT_ONCE, **options)
    shutil.rmtree("first")
    result = pn.run(name, "second", **options)["dynamics"]
    assert (result["time"], result["mass"]) == pytest.approx((0.4, 2))


def test_a_restart_does_not_repeat_the_changes_of_the_start():
    changes = {"dynamics.start.copies": [{}, {}]}
    run("straight", changes)
    run("again", changes, restart="straight/snapshots/step_000000000020.h5")
    assert np.array_equal(final_psi("again"), final_psi("straight"))
    run("and-again", changes, restart="again/snapshots/step_000000000030.h5")
    assert np.array_equal(final_psi("and-again"), final_psi("straight"))
    with pytest.raises(pn.InputError, match="acts at t = 0"):
        run("third", {"dynamics.start.mass": 5}, restart="straight/final_state.h5")
    with pytest.raises(pn.InputError, match=r"replaces \[initial\]"):
        run("third", {"initial.noise": 0.1}, restart="straight/final_state.h5")


def test_an_old_final_state_does_not_outrank_newer_snapshots(capsys):
    run(changes={"dynamics.t_end": 0.09, "output.snapshot_every": 0.01})
    run(changes={"output.snapshot_every": 0.01}, wall_time=AT_ONCE)
    shutil.rmtree("out/checkpoints")
    run()
    assert "resuming from out/snapshots/step_000000000010.h5" in capsys.readouterr().out


def test_a_restart_from_a_ground_state_makes_the_changes_of_the_start():
    changes = WITH_GROUND_STATE | {"dynamics.start.mass": 2}
    run("straight", changes)
    run("again", changes, restart="straight/ground_state.h5")
    assert_same_run("again", "straight")


def test_setting_a_key_that_the_dynamics_replace_is_pointed_out(capsys):
    run(changes={"dynamics.beta": 1, "interaction.beta": 4, "dynamics.t_end": 0.01})
    assert "interaction.beta has no effect" in capsys.readouterr().out


def test_a_resumed_run_leaves_room_for_a_write_as_slow_as_the_last():
    earlier = run(wall_time=AT_ONCE)
    assert earlier["timings"]["checkpoint"] > 0
    Path("out/summary.json").write_text(json.dumps(earlier | {"timings": {"checkpoint": 2000}}))
    assert run(wall_time="1h")["dynamics"]["step"] == 2
    assert run(wall_time="1h")["status"] == "finished"  # that write was fast again


@pytest.mark.long
@pytest.mark.parametrize("arguments", [["out"], ["--out", "out"], ["out/case.toml"]])
def test_a_folder_stands_for_its_run(arguments):
    run("straight")
    run(changes={"dynamics.t_end": 0.2}, wall_time=AT_ONCE)
    Path("small.toml").unlink()
    assert "resuming from out" in parnlse(*arguments).stdout
    parnlse(*arguments, "--set", "dynamics.t_end=0.4")
    assert_same_run("out", "straight")
    assert not Path("runs").exists()


def test_a_folder_without_its_case_file_resumes_from_the_case_in_its_states():
    run("straight")
    run(wall_time=AT_ONCE)
    Path("out/case.toml").unlink()
    pn.run("out")
    assert_same_run("out", "straight")


@pytest.mark.parametrize("by", ["its folder", "the user's case"])
def test_a_half_done_search_from_format_version_1_resumes(by):
    """The trap and the kernel of the paper's example 3.2, stopped after 6 iterations. Never regenerate it."""
    shutil.copytree(ROOT / "tests/fixtures/search-format-1", "out")
    rows = Path("out/convergence.csv").read_text()
    case = {"grid": {"half_width": [6, 5], "points": [40, 48]}, "model": {"potential": "(x**2 + 4 * y**2) / 2"}}
    case |= {"interaction": {"kernel": "coulomb", "beta": 5}, "ground_state": {}}
    result = pn.run("out") if by == "its folder" else pn.run(case, "out")
    assert result["ground_state"]["energy"] == pytest.approx(reference.GROUND_STATES[3][3], abs=1e-7)
    assert Path("out/convergence.csv").read_text().startswith(rows)
    assert list(pn.load("out").convergence["iteration"]) == list(range(result["ground_state"]["iterations"] + 1))


def test_a_run_from_format_version_1_whose_initial_mass_was_ignored_still_opens():
    """A finished ground state with initial.mass = 4, which that version gave the mass 1. Never regenerate it."""
    shutil.copytree(ROOT / "tests/fixtures/mass-format-1", "out")
    before = dataset("out/ground_state.h5")
    result = pn.run("out", overrides={"dynamics.t_end": 0.1, "dynamics.dt": 0.01})
    assert result["dynamics"]["mass"] == pytest.approx(1)
    assert np.array_equal(dataset("out/ground_state.h5"), before)
