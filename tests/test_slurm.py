"""The templates in jobs/, as they are, under a real SLURM."""

import json
import re
import sys
from pathlib import Path

import pytest

import parnlse as pn
import reference
from support import ROOT, assert_same_run, execute, parnlse, summary, wait_for, write_case

pytestmark = pytest.mark.long
LAUNCHERS = ["srun --mpi=pmix", "mpirun"]


class Cluster:
    def __init__(self, folder):
        self.env = {"SLURM_CONF": str(folder / "slurm.conf"), "PARNLSE_PYTHON": sys.executable}

    def __call__(self, *arguments, **env):
        return execute(arguments, env=self.env | env, timeout=60).stdout

    def submit(self, template, *arguments, options=(), **env):
        sbatch = ["sbatch", "--parsable", "--ntasks=2", "--output=job.log", *options]
        return self(*sbatch, ROOT / "jobs" / f"{template}.sbatch", *arguments, **env).strip()

    def field(self, job, name):
        return re.findall(rf"\b{name}=(\S+)", self("scontrol", "show", "job", job))

    def wait(self, job, state="COMPLETED"):
        wait_for(lambda: set(self.field(job, "JobState")) <= {"COMPLETED", "FAILED", "CANCELLED", "TIMEOUT"}, 300, 0.5)
        assert set(self.field(job, "JobState")) == {state}, Path("job.log").read_text()
        return Path("job.log").read_text()


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slurm")
    try:
        execute([ROOT / "scripts/slurm-cluster", "start", folder], timeout=90)
        yield Cluster(folder)
    finally:
        execute([ROOT / "scripts/slurm-cluster", "stop", folder], timeout=90)


def has_started():
    return list(Path("out/checkpoints").glob("*.h5"))


@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_the_long_run_is_signalled_requeues_itself_and_finishes(slurm, launcher):
    arguments = [write_case(), "out", "--set", "dynamics.t_end=12", "--set", "output.snapshot_every=1"]
    job = slurm.submit("long-run", *arguments, PARNLSE_LAUNCHER=launcher)
    wait_for(has_started)
    slurm("scancel", "--batch", "--signal=USR1", job)
    log = slurm.wait(job)
    assert slurm.field(job, "Restarts") == ["1"]
    assert re.search("(?s)SIGUSR1.*requeuing.*resuming from.*finished", log)
    parnlse(arguments[0], "--out", "straight", *arguments[2:], ranks=2)
    assert_same_run("out", "straight")


def test_the_time_limit_stops_the_run_and_the_requeues_are_limited(slurm):
    arguments = [write_case(), "out", "--set", "dynamics.t_end=1e5", "--set", "output.snapshot_every="]
    options = ["--time=2", "--signal=B:USR1@80"]
    job = slurm.submit("long-run", *arguments, options=options, PARNLSE_MAX_REQUEUES="0")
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
    wait_for(has_started)
    slurm("scancel", job)
    slurm.wait(job, "CANCELLED")
    assert slurm.field(job, "Restarts") == ["0"]
    assert pn.load("out").checkpoints


@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_ground_state(slurm, launcher):
    slurm.wait(slurm.submit("ground-state", "ground-coulomb-2d", "out", PARNLSE_LAUNCHER=launcher))
    assert summary("out")["ranks"] == 2
    assert summary("out")["ground_state"]["energy"] == pytest.approx(reference.GROUND_STATES[3][3], abs=1e-10)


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
