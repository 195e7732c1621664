"""A run, a scan and an ensemble have the same safety. Each is held against a twin that met no trouble."""

import os
import random
import shutil
import time
from pathlib import Path

import numpy as np
import pytest

import parnlse as pn
from job_kinds import ENSEMBLE, KINDS, RUN, SCAN, assert_same_results, every_kind
from parnlse.files.results.lock import Lock
from support import (
    ROOT,
    command,
    contents,
    execute,
    final_psi,
    flip_a_bit,
    in_own_mounts,
    kill_all,
    parnlse,
    program,
    started,
    summary,
    wait_for,
    write_case,
)


@pytest.fixture(scope="module")
def straight(tmp_path_factory):
    """A function that gives the folder of a job that was never disturbed."""
    folders = {}

    def folder(kind, changes=None):
        key = (kind.name, repr(changes))
        if key not in folders:
            folders[key] = tmp_path_factory.mktemp("straight") / "out"
            kind.run(folders[key], changes)
        return folders[key]

    return folder


def cut_short(path):
    os.truncate(path, path.stat().st_size // 2)


def flip(path):
    flip_a_bit(path, "psi")


def overwrite(path):
    path.write_text("something else")


@every_kind
@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("final_state.h5", flip),
        ("final_state.h5", Path.unlink),
        ("final_state.h5", overwrite),
        ("ground_state.h5", cut_short),
        ("ground_state.h5", Path.unlink),
        ("diagnostics.csv", Path.unlink),
        ("diagnostics.csv", cut_short),
        ("convergence.csv", Path.unlink),
        ("summary.json", Path.unlink),
        ("summary.json", cut_short),
    ],
)
def test_a_lost_result_is_made_again(kind, name, damage, straight, capsys):
    shutil.copytree(straight(kind), "out")
    damage(kind.a_run_in() / name)
    capsys.readouterr()
    kind.run()
    assert "nothing to do" not in capsys.readouterr().out
    assert_same_results("out", straight(kind))
    before = contents("out")
    kind.run()
    assert "nothing to do" in capsys.readouterr().out
    assert contents("out") == before


@pytest.mark.parametrize("name", ["sweep.csv", "summary.json"])
@pytest.mark.parametrize("damage", [Path.unlink, cut_short])
def test_a_scans_own_files_are_made_again(name, damage, straight):
    shutil.copytree(straight(SCAN), "out")
    damage(Path("out", name))
    pn.run("out")
    assert_same_results("out", straight(SCAN))


@pytest.mark.parametrize("name", ["snapshots/step_000000000005.h5", "trajectories/tally_0000.h5"])
def test_an_ensembles_own_files_are_made_again(name, straight):
    shutil.copytree(straight(ENSEMBLE), "out")
    cut_short(Path("out", name))
    changes = ENSEMBLE.larger if "tally" in name else None
    ENSEMBLE.run("out", changes)
    assert_same_results("out", straight(ENSEMBLE, changes))


@pytest.mark.parametrize("kind", [RUN, SCAN], ids=["run", "scan"])
def test_a_table_that_was_cut_short_is_made_again_before_an_extension(kind, straight):
    shutil.copytree(straight(kind), "out")
    cut_short(kind.a_run_in() / "diagnostics.csv")
    kind.run("out", RUN.larger)
    assert_same_results("out", straight(kind, RUN.larger))


def test_rows_that_cannot_be_made_again_are_named():
    RUN.stopped()
    lines = Path("out/diagnostics.csv").read_text().splitlines(keepends=True)
    Path("out/diagnostics.csv").write_text("".join(lines[:2] + lines[4:]))
    assert any("has lost 2 rows" in warning for warning in RUN.run()["warnings"])


def test_the_files_of_another_job_are_not_taken_for_its_own(straight):
    other = {"ground_state.mass": 90}
    shutil.copytree(straight(RUN), "out")
    for name in ("summary.json", "diagnostics.csv"):
        shutil.copy(straight(RUN, other) / name, "out")
    with pytest.raises(pn.InputError, match="is not the summary of"):
        RUN.run()
    shutil.copy(straight(RUN) / "summary.json", "out")
    RUN.run()
    assert_same_results("out", straight(RUN))
    for name in ("final_state.h5", "snapshots/step_000000000015.h5"):
        shutil.copy(straight(RUN, other) / "final_state.h5", f"out/{name}")
    RUN.run("out", RUN.larger)
    assert_same_results("out", straight(RUN, RUN.larger))
    assert len(list(Path("out").rglob("*.kept"))) == 2


@pytest.mark.parametrize(("changes", "team"), [({"ground_state.mass": 90}, 0), (None, 1)])
def test_another_ensembles_tally_or_a_copy_does_not_count(changes, team, straight):
    shutil.copytree(straight(ENSEMBLE), "out")
    shutil.copy(straight(ENSEMBLE, changes) / "trajectories/tally_0000.h5", f"out/trajectories/tally_000{team}.h5")
    ENSEMBLE.run("out", ENSEMBLE.larger)
    assert_same_results("out", straight(ENSEMBLE, ENSEMBLE.larger))


def test_a_restarted_run_goes_on_after_its_parent_has(straight):
    RUN.run("parent")
    pn.run(out="out", restart="parent/final_state.h5", overrides={"dynamics.t_end": 0.15})
    RUN.run("parent", RUN.larger)
    pn.run("out", overrides=RUN.larger)
    assert final_psi("out") == pytest.approx(final_psi(straight(RUN, RUN.larger)), abs=1e-12)


def test_a_repair_from_a_start_that_has_changed_is_not_taken(capsys):
    x = np.linspace(-6, 6, 32, endpoint=False)
    case = {"grid": {"half_width": [6], "points": [32]}, "model": {"potential": "x**2 / 2"}}
    np.save("start.npy", np.exp(-(x**2) / 2))
    pn.run(case | {"initial": {"file": "start.npy"}, "dynamics": {"t_end": 0.1}}, "out")
    np.save("start.npy", np.exp(-((x - 1) ** 2) / 2))
    Path("out/diagnostics.csv").unlink()
    pn.run("out")
    assert "another energy" in capsys.readouterr().out
    assert not Path("out/diagnostics.csv").exists()


def test_a_script_in_legs_outlives_its_summary_and_names_a_lost_table(caplog):
    model = pn.Model(pn.Grid(7, 48), potential=lambda x: x * x / 2)

    def script():
        state = pn.ground_state(model, out="out")
        for t_end in (0.1, 0.2):
            state = pn.evolve(model, state, t_end, 0.01, out="out")
        assert state.psi == pytest.approx(np.pi**-0.25 * np.exp(-(state.axes[0] ** 2) / 2 - 0.1j), abs=1e-7)

    script()
    Path("out/summary.json").unlink()
    script()
    assert summary("out")["status"] == "finished"
    Path("out/diagnostics.csv").unlink()
    script()
    assert "diagnostics.csv is damaged or missing" in caplog.text


@every_kind
def test_a_damaged_checkpoint_loses_only_its_steps(kind, straight):
    kind.stopped()
    flip(max(Path("out").rglob("checkpoints/*.h5"), key=lambda path: path.stat().st_mtime_ns))
    kind.run()
    assert_same_results("out", straight(kind))


@every_kind
@pytest.mark.parametrize("has_summary", [True, False])
def test_other_work_is_refused_and_can_be_overwritten(kind, has_summary, straight):
    shutil.copytree(straight(kind), "out")
    if not has_summary:
        Path("out/summary.json").unlink()
    before = contents("out")
    with pytest.raises(pn.InputError, match=r"ground_state\.mass was 100"):
        kind.run("out", {"ground_state.mass": 90})
    for other in KINDS:
        if other is not kind:
            with pytest.raises(pn.InputError, match=f"holds an? (single )?{kind.name}, and not"):
                other.run()
    with pytest.raises(pn.InputError, match="not finite"):
        kind.run("out", {"initial.psi": "1 / x"}, overwrite=True)
    assert contents("out") == before
    kind.run("out", {"ground_state.mass": 90}, overwrite=True)
    assert pn.load(kind.a_run_in()).summary["ground_state"]["mass"] == pytest.approx(90)


@every_kind
def test_a_live_job_keeps_others_out(kind, monkeypatch):
    monkeypatch.setattr("parnlse.files.results.lock.GRACE_SECONDS", 0.1)
    Path("out").mkdir()
    lock = Lock(Path("out/.parnlse-lock"))
    with pytest.raises(pn.InputError, match="in use by another run"):
        kind.run(overwrite=True)
    lock.release()
    assert not contents("out")


@every_kind
def test_a_stop_file_stops_it_once(kind, straight):
    Path("out").mkdir()
    Path("out/parnlse.stop").touch()
    found = kind.run()
    assert (found["status"], found["exit_status"]) == ("interrupted", 75)
    assert found == summary("out")
    kind.run()
    assert_same_results("out", straight(kind))


@every_kind
def test_a_failure_is_in_the_summary_and_more_iterations_go_on(kind, straight):
    with pytest.raises(pn.NumericsError):
        kind.run("out", {"ground_state.max_iterations": 2})
    found = summary("out")
    assert (found["status"], found["exit_status"], found["failure"]) == ("failed", 3, "not converged")
    assert kind.run()["status"] == "finished"
    energies = [summary(kind.a_run_in(folder))["dynamics"]["energy"] for folder in ("out", straight(kind))]
    assert energies[0] == pytest.approx(energies[1], rel=1e-8)


@pytest.mark.long
@every_kind
def test_kills_at_random_moments_on_changing_ranks(kind, straight):
    dice = random.Random(1)
    arguments = [write_case(kind.text), "--out", "out", *kind.arguments(kind.lengthy)]

    def last_change():
        return Path("out/summary.json").exists() and Path("out/summary.json").stat().st_mtime_ns

    for ranks in (2, 3, 0, 2, 0):
        before = last_change()
        with started(command(ranks, "-m", "parnlse", *arguments)) as process:
            wait_for(lambda before=before: last_change() > before)
            time.sleep(dice.uniform(0.05, 0.4))
            kill_all(process)
        assert summary("out")["status"] == "interrupted"
    parnlse(*arguments, "--set=output.checkpoint_every=1h", ranks=2)
    assert_same_results("out", straight(kind, kind.lengthy))
    assert not [*Path("out").rglob("*partial"), *Path("out").rglob("*.damaged")]


@pytest.mark.long
@every_kind
@pytest.mark.parametrize("ranks", [0, 3])
def test_a_disk_that_fills_up_at_any_moment_loses_nothing(kind, ranks, straight):
    """The disk grows by a little after each failure, so that every kind of file meets its end."""
    Path("disk").mkdir()
    write_case(kind.text)
    launch = command(
        ranks, ROOT / "tests/programs/on_a_growing_disk.py", 60 if ranks else {"scan": 48}.get(kind.name, 12)
    )
    script = 'mount -t tmpfs -o size=40k none disk || exit 99; "$@" && cp -r disk/out out'
    failures = in_own_mounts(script, *launch).stdout.count("No space left")
    assert failures >= 3
    assert not [*Path("out").rglob("*partial"), *Path("out").rglob("*.damaged")]
    assert_same_results("out", straight(kind))


@pytest.mark.long
@every_kind
def test_the_long_run_template_sees_progress_in_every_stop(kind, straight):
    """Each launch has time for the least that a job does. Here `scontrol` does nothing, and the test requeues."""
    Path("bin").mkdir()
    for name in ("scontrol", "squeue"):
        Path("bin", name).symlink_to(shutil.which("true"))
    Path("bin/launch").write_text('#!/bin/sh\nshift 2\nexec "$@"\n')
    Path("bin/launch").chmod(0o755)
    env = {"PATH": f"{Path('bin').absolute()}:{os.environ['PATH']}", "SLURM_NTASKS": "1", "SLURM_JOB_ID": "1"}
    env |= {"PARNLSE_LAUNCHER": "launch", "PARNLSE_PYTHON": command(0)[0]}
    # A piece of one step writes no checkpoint, so a scan and an ensemble stop between their pieces.
    changes = {"dynamics.t_end": 0.04 if kind.name == "run" else 0.01, "ground_state.tolerance": 1e3}
    template = ["bash", ROOT / "jobs/long-run.sbatch", write_case(kind.text), "out", *kind.arguments(changes)]
    launches = 1
    while "requeuing job" in execute([*template, "--wall-time=0.001s"], env=env).stdout:
        launches += 1
    assert launches >= {"run": 2, "scan": 2, "ensemble": 3}[kind.name]
    assert_same_results("out", straight(kind, changes))


@pytest.mark.parametrize("values", [[0.01, 0.02], [0.01, 0.02, 0.03]])
def test_all_points_of_a_scan_end_at_the_same_time(values, straight):
    shutil.copytree(straight(SCAN), "out")
    before = contents("out")
    with pytest.raises(pn.InputError, match=r"t_end is 0\.05, but a point has reached t = 0\.1"):
        SCAN.run("out", {"dynamics.t_end": 0.05, "scan.values": values})
    assert contents("out") == before
    SCAN.run("out", {"dynamics.t_end": 0.15, "scan.values": values})
    assert [point.final_state.time for point in pn.load("out").points] == pytest.approx([0.15] * len(values))


def test_a_point_that_was_extended_by_itself_is_refused(straight):
    shutil.copytree(straight(SCAN), "out")
    pn.run(SCAN.a_run_in(), overrides=RUN.larger)
    with pytest.raises(pn.InputError, match=r"model\.contact=0\.02 has gone on to t = 0\.2"):
        SCAN.run()
    SCAN.run("out", RUN.larger)
    assert_same_results("out", straight(SCAN, RUN.larger))


def test_a_scripts_scan_can_be_shortened_only_to_where_it_has_come():
    model = pn.Model(pn.Grid(6, 32), potential=lambda x: x * x / 2)

    def scan(values, t_end, **options):
        dynamics = {"t_end": t_end, "dt": 0.01}
        return pn.scan(lambda g: model.replace(contact=g), values, dynamics=dynamics, out="out", **options)

    with pytest.raises(pn.Stopped):
        scan([0, 1], 1000, wall_time=1e-9)
    assert scan([0, 1], 0.1).table["dynamics.time"] == pytest.approx([0.1, 0.1])
    with pytest.raises(pn.InputError, match="a point has reached"):
        scan([0, 1, 2], 0.05)


def test_each_point_has_timings_of_its_own():
    whole = SCAN.run("out", SCAN.larger)["timings"]["total"]
    timings = [point.summary["timings"] for point in pn.load("out").points]
    assert sum(each["total"] for each in timings) < whole
    assert all(each["setup"] < each["total"] for each in timings)


@pytest.mark.long
def test_the_states_of_a_scan_in_groups_can_be_saved():
    program("saved_scan.py", 3)
    for omega in (1, 2, 3):
        frame = pn.load(f"{omega}.h5", verify=True)
        assert abs(frame.psi[...]).max() == pytest.approx((omega / np.pi) ** 0.25, abs=1e-8)
