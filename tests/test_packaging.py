"""Installed into clean environments outside the checkout."""

import os
import re
import shutil
import sys
import tomllib
from pathlib import Path

import pytest

import reference
from support import ROOT, command, execute, summary

REQUIREMENTS = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
ENERGY = pytest.approx(reference.GROUND_STATES[1][3], abs=1e-10)
BRIEF = ["--set", "dynamics.t_end=0.08"]


def clone():
    """Makes the folder `source`, a git repository of what a user needs."""
    for name in ("parnlse", "scripts"):
        shutil.copytree(ROOT / name, f"source/{name}", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, "source")
    git = ["git", "-C", "source", "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for arguments in (["init"], ["add", "."], ["commit", "-m", "Test"]):
        execute([*git, *arguments])


def wheel():
    execute([sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", "dist", "./source"])
    return next(Path("dist").glob("*.whl"))


def bare_path():
    """This machine's programs, without those that install, compile or launch."""
    hidden = re.compile(r"apt.*|sudo|mpi.*|orte.*|prte.*|srun|h5.*|python.*|pip.*|.*(cc|c\+\+|g\+\+|clang)(-\d+)?")
    Path("bin").mkdir()
    for folder in filter(Path.is_dir, map(Path, os.get_exec_path())):
        for program in folder.iterdir():
            link = Path("bin", program.name)
            if not hidden.fullmatch(program.name) and not link.is_symlink():
                link.symlink_to(program)
    return str(Path("bin").absolute())


def test_the_conda_environment_asks_for_what_the_package_does():
    text = (ROOT / "scripts/environment.yml").read_text().replace("matplotlib-base", "matplotlib")
    assert set(REQUIREMENTS) <= set(re.findall(r"- ([\w-]+>=[\d.]+)", text))


@pytest.mark.long
@pytest.mark.timeout(1500)
def test_conda_alone_runs_the_default_case_from_a_clone_a_wheel_and_a_git_url(tmp_path):
    if not any(map(shutil.which, ("micromamba", "mamba", "conda"))):
        pytest.skip("this machine has no conda, mamba or micromamba")
    clone()
    env = {"PATH": bare_path(), "PYTHONPATH": "", "PARNLSE_RANKS": "2", "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    result = execute(["source/scripts/run"], env=env, timeout=1200)
    assert "from conda-forge" in result.stderr
    assert "through rank 0" not in result.stdout
    assert (summary("runs/default")["ranks"], summary("runs/default")["ground_state"]["energy"]) == (2, ENERGY)
    assert execute(["source/scripts/setup"], env=env).stderr == ""
    report = execute(["source/.venv/bin/parnlse", "doctor"], env=env).stdout
    assert "passed on 2 ranks, exchanging by shared memory" in report
    assert "written by parallel HDF5" in report

    prefix = tmp_path / "source/.venv/conda"
    env["PATH"] = f"{prefix}/bin:{env['PATH']}"
    python = prefix / "bin/python"
    for name, source in {"wheel": wheel(), "git": f"git+file://{tmp_path}/source"}.items():
        installed = execute([python, "-m", "pip", "install", source], env=env).stdout
        assert re.search(r"Successfully installed parnlse-\S+$", installed.strip())
        assert str(prefix) in execute([python, "-c", "import parnlse; print(parnlse.__file__)"], env=env).stdout
        execute(command(2, "-m", "parnlse", *BRIEF, "--out", name, python=python), env=env)
        assert (summary(name)["ranks"], summary(name)["ground_state"]["energy"]) == (2, ENERGY)
        execute([python, "-m", "pip", "uninstall", "--yes", "parnlse"], env=env)


@pytest.mark.long
@pytest.mark.timeout(900)
def test_a_wheel_with_pips_serial_h5py_and_the_oldest_versions_that_are_allowed(tmp_path):
    oldest = [requirement.replace(">=", "==") for requirement in REQUIREMENTS]
    assert all("==" in requirement for requirement in oldest)
    if sys.version_info[:2] > (3, 12):
        pytest.skip("the oldest NumPy and Numba do not exist for this Python")
    clone()
    execute([sys.executable, "-m", "venv", "old"])
    python, parnlse = tmp_path / "old/bin/python", tmp_path / "old/bin/parnlse"
    env = {"PYTHONPATH": "", "PYTHONDONTWRITEBYTECODE": ""}  # only the modules that it uses are compiled, and once
    execute([python, "-m", "pip", "install", "--no-compile", wheel(), *oldest], env={"CFLAGS": "-O0 -g0"}, timeout=800)
    output = execute(command(2, "-m", "parnlse", *BRIEF, "--out", "out", python=python), env=env).stdout
    assert output.count("through rank 0") == 1
    assert (summary("out")["versions"]["numpy"], summary("out")["ground_state"]["energy"]) == ("2.0.0", ENERGY)
    for arguments in (["plot", "out"], ["export", "out"], ["reproduce", "6"]):
        execute([parnlse, *arguments], env=env)
    assert execute([parnlse, "templates", "long-run"], env=env).stdout == (ROOT / "jobs/long-run.sbatch").read_text()
