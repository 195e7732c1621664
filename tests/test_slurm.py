"""The templates in jobs/, as they are, under a real SLURM."""

import json
import os
import platform
import re
import signal
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

import parnlse as pn
import reference
from hosts import running_hosts
from job_kinds import assert_same_results, every_kind
from manual import follow_tutorial
from support import (
    PROGRAMS,
    ROOT,
    assert_same_run,
    checkpoints,
    execute,
    parnlse,
    program,
    summary,
    wait_for,
    write_case,
)

pytestmark = pytest.mark.long
LAUNCHERS = ["srun --mpi=pmix", "mpirun"]
CLUSTER = ROOT / "scripts/slurm-cluster"
# It must last for some seconds, since SLURM can take two to pass a signal on.
LONG_RUN = ["--set", "dynamics.t_end=40", "--set", "output.snapshot_every=4", "--set", "output.checkpoint_every=2"]


class Cluster:
    def __init__(self, folder, hosts=None):
        self.env = {"SLURM_CONF": str(folder / "slurm.conf"), "PARNLSE_PYTHON": sys.executable}
        self.hosts = hosts

    def __call__(self, *arguments, **env):
        return execute(self.hosts.on("login", *arguments) if self.hosts else arguments, env=self.env | env).stdout

    def submit(self, template, *arguments, options=(), **env):
        sbatch = ["sbatch", "--parsable", "--ntasks=2", "--output=job.log", *options]
        return self(*sbatch, ROOT / "jobs" / f"{template}.sbatch", *arguments, **env).strip()

    def field(self, job, name):
        return re.findall(rf"\b{name}=(\S+)", self("scontrol", "show", "job", job))

    def has_ended(self, job):
        return set(self.field(job, "JobState")) <= {"COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "NODE_FAIL"}

    def wait_until(self, job, condition):
        wait_for(lambda: condition() or self.has_ended(job), 200, 0.1)
        assert condition(), Path("job.log").read_text()

    def wait(self, job, state="COMPLETED"):
        wait_for(lambda: self.has_ended(job), 300, 0.5)
        assert set(self.field(job, "JobState")) == {state}, Path("job.log").read_text()
        return Path("job.log").read_text()


@contextmanager
def running_slurm(folder, hosts=None):
    try:
        execute([CLUSTER, "start", folder], timeout=90)
        yield Cluster(folder, hosts)
    finally:
        execute([CLUSTER, "stop", folder], timeout=90)


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    """It has KillOnBadExit=1."""
    with running_slurm(tmp_path_factory.mktemp("slurm")) as cluster:
        yield cluster


@pytest.fixture
def two_nodes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nodes")
    with running_hosts(folder, 2) as hosts, running_slurm(folder, hosts) as cluster:
        yield cluster


@pytest.fixture(scope="module")
def never_stopped(tmp_path_factory):
    """The folder of the long run."""
    folder = tmp_path_factory.mktemp("straight")
    parnlse(write_case(name=folder / "small.toml"), "--out", folder / "out", *LONG_RUN, ranks=2)
    return folder / "out"


@pytest.mark.parametrize(
    ("mpi", "launcher"),
    [("system", "srun"), ("system", "mpirun"), ("mpich", "srun"), ("impi-rt", "srun"), ("impi-rt", "mpirun")],
)
def test_the_long_run_is_signalled_requeues_itself_and_finishes(slurm, other_mpi, never_stopped, mpi, launcher):
    if mpi == "impi-rt" and platform.machine() != "x86_64":
        pytest.skip("Intel MPI exists for x86-64 only")
    python = sys.executable if mpi == "system" else str(other_mpi(mpi))
    job = slurm.submit("long-run", write_case(), "out", *LONG_RUN, PARNLSE_LAUNCHER=launcher, PARNLSE_PYTHON=python)
    slurm.wait_until(job, checkpoints)
    slurm("scancel", "--batch", "--signal=USR1", job)
    log = slurm.wait(job)
    assert slurm.field(job, "Restarts") == ["1"]
    assert re.search("(?s)stopped early.*requeuing.*resuming from.*finished", log)
    assert {"system": "Open MPI", "mpich": "MPICH", "impi-rt": "Intel"}[mpi] in summary("out")["versions"]["mpi"]
    assert_same_run("out", never_stopped)


@pytest.mark.parametrize(("template", "state", "code"), [("long-run", "COMPLETED", 0), ("ground-state", "FAILED", 75)])
def test_a_rank_that_is_killed_for_being_late_does_not_hide_the_stop(slurm, tmp_path, template, state, code):
    # Without exec, SLURM may end the sleep first, and the shell then exits by itself.
    late = f'"{sys.executable}" "$@"; status=$?\n[ "$SLURM_PROCID:$status" != 1:75 ] || exec sleep 60\nexit $status\n'
    Path("late").write_text(f"#!/bin/sh\n{late}")
    Path("late").chmod(0o755)
    job = slurm.submit(template, write_case(), "out", *LONG_RUN, PARNLSE_PYTHON=str(tmp_path / "late"))
    slurm.wait_until(job, checkpoints)
    slurm("scancel", "--batch", "--signal=USR1", job)
    assert re.search("task 1: (Terminated|Killed)", slurm.wait(job, state))
    assert slurm.field(job, "ExitCode") == [f"{code}:0"]


def test_on_two_nodes_the_long_run_survives_a_time_limit_dead_ranks_and_a_dead_node(two_nodes, never_stopped):
    slurm, hosts = two_nodes, two_nodes.hosts

    def is_under_way(restarts):
        log = Path("job.log").read_text()
        return log.count("resuming from") == restarts and "remaining" in log.rpartition("resuming from")[2]

    # After a death, srun's PMIx plugin stalls for half a minute, so by default the test uses mpirun.
    launcher, options = os.environ.get("PARNLSE_LAUNCHER", "mpirun"), ["--nodes=2", "--signal=B:USR1@100"]
    job = slurm.submit("long-run", write_case(), "out", *LONG_RUN, options=options, PARNLSE_LAUNCHER=launcher)
    slurm.wait_until(job, checkpoints)
    # The ranks are held, so that the run cannot end before SLURM next looks at its time limit.
    ranks = hosts.ranks_on("node2")
    for pid in ranks:
        os.kill(pid, signal.SIGSTOP)
    slurm("scontrol", "update", f"JobId={job}", "TimeLimit=2")
    slurm.wait_until(job, Path("out/parnlse.stop").exists)
    slurm("scontrol", "update", f"JobId={job}", "TimeLimit=60")
    for pid in ranks:
        os.kill(pid, signal.SIGCONT)

    slurm.wait_until(job, lambda: is_under_way(1))
    for pid in hosts.ranks_on("node2"):
        os.kill(pid, signal.SIGKILL)
    slurm.wait_until(job, lambda: is_under_way(2))
    hosts.kill("node2")
    slurm.wait_until(job, lambda: slurm.field(job, "Restarts") == ["3"])
    execute([CLUSTER, "boot", hosts.folder, "node2"])

    log = slurm.wait(job)
    assert re.search("(?s)stopped early.*(resuming from.*){3}finished", log)
    assert slurm.field(job, "Restarts") == ["3"]
    assert_same_run("out", never_stopped)


def test_a_python_script_with_two_runs_is_stopped_and_requeued(slurm):
    job = slurm.submit("long-run", PROGRAMS / "own_kernel.py", "out", "10")
    slurm.wait_until(job, lambda: checkpoints("out/driven"))
    slurm("scancel", "--batch", "--signal=USR1", job)
    assert re.search("(?s)stopped early.*requeuing.*resuming from", slurm.wait(job))
    program("own_kernel.py", 2, "straight", 10)
    assert_same_run("out/driven", "straight/driven")


@every_kind
def test_every_kind_of_job_is_stopped_and_requeued(slurm, kind):
    changes = kind.lengthy | {"output.checkpoint_every": "1h"}
    job = slurm.submit("long-run", write_case(kind.text), "out", *kind.arguments(changes))
    slurm.wait_until(job, lambda: Path("out/ground_state.h5").exists() or list(Path("out").glob("*/final_state.h5")))
    slurm("scancel", "--batch", "--signal=USR1", job)
    assert re.search("(?s)stopped early.*requeuing.*(resuming|trajectories on).*finished", slurm.wait(job))
    assert slurm.field(job, "Restarts") == ["1"]
    kind.run("straight", changes)
    assert_same_results("out", "straight")


def test_the_tutorial_from_a_notebook_to_a_job(slurm):
    follow_tutorial("own-kernel", env=slurm.env)


def test_ranks_that_keep_dying_end_the_chain(slurm, tmp_path):
    Path("dying").write_text('#!/bin/sh\n[ "$3" != run ] || { mkdir -p out && echo began >>out/log; }\nexit 137\n')
    Path("dying").chmod(0o755)
    job = slurm.submit("long-run", "honeycomb", "out", PARNLSE_PYTHON=str(tmp_path / "dying"))
    assert "died three times" in slurm.wait(job, "FAILED")
    assert slurm.field(job, "Restarts") == ["2"]


def test_a_launch_that_cannot_start_does_not_requeue(slurm):
    job = slurm.submit("long-run", write_case(), "out", PARNLSE_LAUNCHER="srun --mpi=missing")
    assert "before the run began" in slurm.wait(job, "FAILED")
    assert slurm.field(job, "Restarts") == ["0"]


def test_the_requeues_are_limited(slurm):
    job = slurm.submit("long-run", write_case(), "out", "--set", "dynamics.t_end=1e5", PARNLSE_MAX_REQUEUES="0")
    slurm.wait_until(job, checkpoints)
    slurm("scancel", "--batch", "--signal=USR1", job)
    assert re.search("(?s)stopped early.*requeuing.*more than 0 times", slurm.wait(job, "FAILED"))


def test_a_failing_job_does_not_requeue(slurm):
    job = slurm.submit("long-run", write_case(), "out", "--set", "dynamics.dt=-1")
    assert slurm.wait(job, "FAILED").count("must be positive") == 1
    assert (slurm.field(job, "Restarts"), slurm.field(job, "ExitCode")) == (["0"], ["2:0"])


def test_a_job_without_progress_does_not_requeue(slurm, tmp_path):
    Path("stuck").write_text("#!/bin/sh\nexit 75\n")
    Path("stuck").chmod(0o755)
    job = slurm.submit("long-run", PARNLSE_PYTHON=str(tmp_path / "stuck"))
    assert "no progress" in slurm.wait(job, "FAILED")


def test_a_cancelled_job_stays_cancelled(slurm):
    job = slurm.submit("long-run", write_case(), "out", "--set", "dynamics.t_end=1e5")
    slurm.wait_until(job, checkpoints)
    slurm("scancel", job)
    slurm.wait(job, "CANCELLED")
    assert slurm.field(job, "Restarts") == ["0"]
    assert pn.load("out").checkpoints


@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_ground_state(slurm, launcher):
    slurm.wait(slurm.submit("ground-state", "ground-coulomb-2d", "out", PARNLSE_LAUNCHER=launcher))
    assert summary("out")["ranks"] == 2
    assert summary("out")["ground_state"]["energy"] == pytest.approx(reference.GROUND_STATES[3][3], abs=1e-10)


def test_a_job_that_gives_no_number_of_tasks(slurm):
    """It asks for a node, and SLURM then sets only SLURM_TASKS_PER_NODE."""
    template = (ROOT / "jobs/long-run.sbatch").read_text()
    Path("job.sbatch").write_text(re.sub("#SBATCH --ntasks=.*", "#SBATCH --nodes=1", template))
    Path("counting").write_text('#!/bin/sh\necho "ntasks=${SLURM_NTASKS:-unset} $SLURM_TASKS_PER_NODE $1 $2"\n')
    Path("counting").chmod(0o755)
    sbatch = ["sbatch", "--parsable", "--output=job.log", "--exclusive", "job.sbatch"]
    job = slurm(*sbatch, PARNLSE_LAUNCHER="./counting").strip()
    assert "ntasks=unset 4 -n 4" in slurm.wait(job)


def test_sweep(slurm):
    slurm.wait(
        slurm.submit("sweep", "ground-laplace-2d", "out", "interaction.beta", "-10", "5", options=["--array=0-1"])
    )
    for _, _, beta, energy, _ in reference.GROUND_STATES[4:]:
        assert summary(f"out/interaction.beta={beta}")["ground_state"]["energy"] == pytest.approx(energy, abs=1e-10)


def test_scaling(slurm):
    slurm.wait(slurm.submit("scaling", "32x32x32", "out"))
    assert [record["ranks"] for record in json.loads(Path("out/scaling.json").read_text())["measured"]] == [1, 2]
    assert Path("out/scaling.png").exists()


def test_reproduce(slurm):
    assert "Table 12" in slurm.wait(slurm.submit("reproduce", "out", "12"))
