"""Storage that is full, loses writes, fails to read, or lacks a feature."""

import re
import resource
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import parnlse as pn
from support import (
    PROGRAMS,
    assert_same_run,
    checkpoints,
    command,
    contents,
    dataset,
    difference,
    execute,
    final_psi,
    flip_a_bit,
    in_own_mounts,
    parnlse,
    program,
    summary,
    write_case,
)

RUN = ["small.toml", "--out", "out"]
ROMIO = {"OMPI_MCA_io": "^ompio"}


@pytest.fixture(autouse=True)
def case(in_temporary_folder):
    write_case()


@pytest.fixture(scope="module")
def faulty(tmp_path_factory):
    """The environment in which the files under `folder` misbehave."""
    library = tmp_path_factory.mktemp("preload") / "faulty_storage.so"
    execute(["cc", "-shared", "-fPIC", "-o", library, PROGRAMS / "faulty_storage.c", "-ldl"])
    return lambda **fault: {"LD_PRELOAD": str(library), **{f"FAULT_{k.upper()}": str(v) for k, v in fault.items()}}


def run(out="out", **changes):
    return pn.run("small.toml", out, overrides={f"dynamics.{key}": value for key, value in changes.items()})


def assert_one_message(result, reason):
    assert result.stderr.count("parnlse: error:") == result.stderr.count(reason) == 1, result.stderr
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize(
    ("runs", "seed", "process_grid", "env"),
    [
        (4, 1, [2, 1], {}),
        pytest.param(12, 2, [3, 1], {}, marks=pytest.mark.long),
        pytest.param(8, 3, [2, 2], ROMIO, marks=pytest.mark.long),
        pytest.param(12, 4, [1, 2], {"PARNLSE_MPI_IO": "0"}, marks=pytest.mark.long),
        pytest.param(16, 5, [1, 1], {}, marks=pytest.mark.long),
    ],
)
def test_no_faulty_write_gives_a_bad_file_and_every_run_resumes(faulty, runs, seed, process_grid, env):
    arguments = ["runs_with_faults.py", np.prod(process_grid), runs, seed, *process_grid]
    for _ in range(runs):
        result = program(*arguments, env=faulty() | env, status=None)
        if "parallel HDF5 is stuck" not in result.stderr:
            break
        assert result.returncode == 2
    assert result.returncode == 0, result.stdout[-500:] + result.stderr
    outcomes = [path.read_text() for path in Path().glob("trial-*/checked")]
    # The others met a write that is harmless to lose, such as one that repeats what is there.
    assert len(outcomes) == runs
    assert outcomes.count("refused") >= runs // 3


@pytest.mark.long
@pytest.mark.parametrize(("kind", "io"), [("drop", {}), ("refuse", ROMIO)])
def test_a_write_that_one_rank_loses_ends_the_run_and_prunes_nothing(faulty, kind, io):
    """A refusal leaves the other ranks stuck in ROMIO."""
    parnlse("small.toml", "--out", "straight", ranks=2)
    parnlse(*RUN, "--set", "dynamics.t_end=0.2", ranks=2)
    before = contents("out/checkpoints")
    fault = faulty(kind=kind, folder="out/checkpoints", rank=1)
    assert_one_message(program("impatient.py", 2, *RUN, env=fault | io, status=2), "cannot write")
    assert contents("out/checkpoints").items() >= before.items()
    assert checkpoints() == sorted(map(Path, before))
    assert summary("out")["status"] != "finished"
    parnlse(*RUN, ranks=2)
    assert_same_run("out", "straight")


@pytest.mark.long
@pytest.mark.parametrize("ranks", [0, 2])
@pytest.mark.parametrize(("fault", "reason"), [("size=420k", "No space left"), ("ro", "Read-only")])
def test_a_full_disk_or_a_read_only_folder_loses_nothing(fault, reason, ranks):
    Path("disk").mkdir()
    run("straight")
    run(t_end=0.1)
    script = f"""
        mount -t tmpfs none disk && cp -r out disk/ && mount -o remount,{fault} disk || exit 99
        "$@"; status=$?
        cp -r disk/out after; exit $status"""
    launch = command(ranks, "-m", "parnlse", "small.toml", "--out", "disk/out")
    assert_one_message(in_own_mounts(script, *launch, status=2), reason)
    assert not list(Path("after").rglob("*partial"))
    run("after")
    assert not list(Path("after").rglob("*.damaged"))
    assert np.allclose(dataset("after/final_state.h5"), dataset("straight/final_state.h5"), atol=1e-12, rtol=0)


def test_a_disk_too_small_for_a_checkpoint_is_refused_before_the_solve():
    Path("disk").mkdir()
    script = 'mount -t tmpfs -o size=4m none disk || exit 99; "$@"; status=$?; ls -A disk; exit $status'
    result = in_own_mounts(script, *command(2, "-m", "parnlse", "--out", "disk/runs/a"), status=2)
    assert_one_message(result, "No space left on device, for a state file of 10.5 MB")
    assert result.stdout == ""


def test_a_limit_on_the_size_of_files_is_found_before_the_solve():
    result = parnlse(status=2, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (9_000_000,) * 2))
    assert_one_message(result, "File too large")
    assert result.stdout == ""


def test_storage_that_loses_every_write_is_found_before_the_solve(faulty):
    Path("out").mkdir()
    result = parnlse("--out", "out", ranks=2, env=faulty(kind="drop", folder="/out/", count=10**6), status=2)
    assert_one_message(result, "cannot write out: what was read back")
    assert (result.stdout, list(Path("out").iterdir())) == ("", [])


@pytest.mark.long
def test_a_file_system_without_fallocate():
    Path("disk").mkdir()
    script = 'mount -t ramfs none disk || exit 99; "$@" && cp -r disk/out out'
    output = in_own_mounts(script, *command(2, "-m", "parnlse", "small.toml", "--out", "disk/out")).stdout
    assert "through rank 0" not in output
    run("straight")
    assert difference(final_psi("out"), final_psi("straight")) < 1e-12


@pytest.mark.parametrize(
    ("out", "env", "reason"),
    [
        pytest.param("12:30", ROMIO, "colon", marks=pytest.mark.long),
        pytest.param("o" * 240, {}, "too long", marks=pytest.mark.long),
        pytest.param("unlocked", ROMIO, "no locks", marks=pytest.mark.long),
        ("out", {"OMPI_MCA_io": "^ompio,romio321,romio341"}, "MPI-IO does not work"),
        pytest.param("out", {"PARNLSE_MPI_IO": "0"}, "PARNLSE_MPI_IO", marks=pytest.mark.long),
    ],
    ids=["colon", "long path", "no locks", "no MPI-IO", "switch"],
)
def test_where_mpi_io_cannot_serve_rank_0_writes(faulty, out, env, reason):
    Path("unlocked").mkdir()
    output = parnlse("small.toml", "--out", out, ranks=2, env=env | faulty(kind="nolocks", folder="/unlocked")).stdout
    assert re.search(f"{reason}.*through rank 0", output)
    run("straight")
    assert difference(final_psi(out), final_psi("straight")) < 1e-12


@pytest.mark.long
@pytest.mark.parametrize(("kind", "rank", "first"), [("unreadable", 1, 0), ("unreadable", 0, 9), ("zeros", 1, 3)])
def test_a_read_that_fails_once_is_not_damage(faulty, kind, rank, first):
    run(t_end=0.3)
    newest = checkpoints()[-1]
    output = parnlse(*RUN, ranks=2, env=faulty(kind=kind, folder=newest, rank=rank, first=first)).stdout
    assert f"resuming from {newest}" in output
    assert not list(Path("out").rglob("*.damaged"))


@pytest.mark.long
def test_a_read_that_keeps_failing_changes_nothing(faulty):
    run(t_end=0.3)
    before = contents("out")
    fault = faulty(kind="unreadable", folder=checkpoints()[-1], rank=1, first=2, count=10**6)
    assert_one_message(parnlse(*RUN, ranks=2, env=fault, status=2), "Input/output error")
    assert contents("out") == before


def test_a_damaged_result_is_made_again():
    run("straight")
    run()
    flip_a_bit("out/final_state.h5")
    run()
    assert_same_run("out", "straight")


@pytest.mark.long
def test_readers_name_damaged_files_and_leave_them_out():
    run()
    pn.load("out", verify=True)
    parnlse("export", "out")
    damaged = pn.load("out").snapshots[2].path
    flip_a_bit(damaged)
    pn.load("out").snapshots[1].verify()
    for verify in (pn.load("out").snapshots[2].verify, lambda: pn.load("out", verify=True)):
        with pytest.raises(pn.InputError, match=f"{damaged} is damaged"):
            verify()
    for name in ("plot", "export"):
        assert_one_message(parnlse(name, "out", status=2), f"{damaged} is damaged")
    assert Image.open("out/plots/animation.gif").n_frames == 4
    assert re.findall(r'"step (\d+)"', Path("out/xdmf/run.xdmf").read_text()) == ["0", "10", "30", "40"]


@pytest.mark.long
def test_reading_and_checking_need_no_mpi():
    run()
    code = """
import sys
import parnlse as pn
from parnlse.cli import main
pn.load("out", verify=True).final_state.psi[0]
assert main(["plot", "out"]) == main(["export", "out"]) == 0
assert not {"mpi4py.MPI", "numba", "parnlse.model"} & set(sys.modules)
assert main(["check", "small.toml", "--ranks", "4", "--convergence"]) == 0
assert "mpi4py.MPI" not in sys.modules
"""
    assert "the case is valid" in execute([sys.executable, "-c", code]).stdout
