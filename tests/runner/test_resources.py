"""Limits on memory, the cache of compiled loops, and how MPI is started."""

import os
import re
import resource
import sys
from pathlib import Path

import pytest

from parnlse import memory_limits
from parnlse.numerics.parallel import library
from support import command, execute, in_own_mounts, parnlse, program, write_case

LARGE = ["--set", "grid.points=256"]
EMPTY_CACHE = {"NUMBA_CACHE_DIR": "cache", "NUMBA_OPT": "0"}  # without optimising, it compiles in half the time


@pytest.mark.long
@pytest.mark.parametrize(
    ("env", "words"),
    [
        ({"SLURM_MEM_PER_NODE": "1500"}, "the 2 ranks of a node, but the job's limit (SLURM_MEM_PER_NODE) is 1.57 GB"),
        ({"SLURM_MEM_PER_CPU": "500", "SLURM_CPUS_ON_NODE": "2"}, "(SLURM_MEM_PER_CPU) is 1.05 GB"),
    ],
)
def test_the_memory_check_knows_the_slurm_jobs_limit(env, words):
    assert parnlse(*LARGE, ranks=2, env=env, status=2).stderr.count(words) == 1
    assert not os.listdir()


@pytest.mark.parametrize(
    ("mount", "line", "file", "unlimited"),
    [
        ("/ {} rw - cgroup2 cgroup2 rw", "0::/slurm/job_7/step_0", "memory.max", "max"),
        ("/ {} rw shared:9 - cgroup cgroup rw,memory", "4:memory:/slurm/job_7/step_0", "memory.limit_in_bytes", 2**63),
        ("/box {} rw - cgroup2 cgroup2 rw", "0::/box/slurm/job_7/step_0", "memory.max", "max"),
    ],
)
def test_a_limit_on_an_outer_cgroup_is_found(tmp_path, mount, line, file, unlimited):
    Path("mountinfo").write_text(f"1 0 8:1 / / rw - ext4 /dev/sda rw\n2 1 0:2 {mount.format(tmp_path / 'groups')}\n")
    Path("cgroup").write_text(f"1:cpu:/other\n{line}\n")
    for group, size in {"slurm/job_7/step_0": unlimited, "slurm/job_7": 3000, "slurm/job_8": 1, "other": 2}.items():
        Path("groups", group).mkdir(parents=True, exist_ok=True)
        Path("groups", group, file).write_text(f"{size}\n")
    assert min(memory_limits._cgroup_limits(tmp_path)).size == 3000


def test_the_memory_check_reads_the_runs_own_cgroup():
    """The files of this process's real cgroups are covered, in a mount namespace, by ones with a low limit."""
    script = """
        mount -t tmpfs none /sys/fs/cgroup || exit 99
        for place in $(awk '/ - cgroup2? / { print $5 }' /proc/self/mountinfo); do
            for own in $(cut -d: -f3 /proc/self/cgroup); do
                mkdir -p $place/$own && echo 900000000 | tee $place/$own/memory.max >$place/$own/memory.limit_in_bytes
            done
        done
        exec "$@" """
    if " - cgroup" not in Path("/proc/self/mountinfo").read_text():
        pytest.skip("this machine has no cgroups")
    assert "(its cgroup) is 900 MB" in in_own_mounts(script, *command(0, "-m", "parnlse", *LARGE), status=2).stderr


@pytest.mark.parametrize("megabytes", [150, 400, 650, 1500])
def test_a_low_ulimit_gives_one_message(megabytes):
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (megabytes * 10**6,) * 2)

    (line,) = parnlse(*LARGE, status=2, preexec_fn=limit).stderr.splitlines()
    assert "ulimit -v" in line


@pytest.mark.long
@pytest.mark.parametrize("failing", ["1", "012"])
def test_ranks_that_run_out_of_memory_end_all_with_one_message(failing):
    error = program("out_of_memory.py", 3, failing, write_case(), status=2).stderr
    assert error.count("parnlse: error:") == error.count("out of memory") == 1
    assert "Traceback" not in error


@pytest.mark.long
def test_a_full_cache_folder_only_costs_a_compilation():
    Path("cache").mkdir()
    script = 'mount -t tmpfs -o size=8k none cache || exit 99; "$@" && ls -A cache'
    launch = command(2, "-m", "parnlse", write_case())
    output = in_own_mounts(script, *launch, env=EMPTY_CACHE).stdout
    assert output.splitlines()[-1].startswith("finished")


@pytest.mark.long
def test_one_rank_of_each_kind_of_processor_uses_the_cache():
    def compiled_and_opened():
        return sorted(program("compile_on_ranks.py", 4, env=EMPTY_CACHE).stdout.splitlines())

    assert compiled_and_opened() == ["0 True True", "1 True True", "2 False False", "3 False False"]
    first, _ = Path("cache").iterdir()
    assert compiled_and_opened() == ["0 False True", "1 False True", "2 False False", "3 False False"]
    os.truncate(first, 5000)
    assert "".join(compiled_and_opened()).count("True True") == 1


@pytest.mark.parametrize(
    ("name", "needs"),
    [
        ("Open MPI v4.1.6", True),
        ("Open MPI v4.1.7", False),
        ("Open MPI v5.0.5", True),
        ("Open MPI v5.0.10rc1", False),
        ("MPICH Version: 4.1.2", False),
    ],
)
def test_full_thread_support_is_asked_for_by_version(name, needs):
    code = f"""
from parnlse.numerics.parallel import library
library.name = lambda: {name!r}
mpi = library.started()
print(mpi.Query_thread() == mpi.THREAD_MULTIPLE)"""
    assert execute([sys.executable, "-c", code]).stdout == f"{needs}\n"


@pytest.mark.long
def test_a_thread_level_that_could_corrupt_a_collective_write_avoids_them():
    output = parnlse(write_case(), ranks=2, env={"MPI4PY_RC_THREAD_LEVEL": "funneled"}).stdout
    assert ("needs MPI_THREAD_MULTIPLE" in output) == library._writes_need_threads()


@pytest.mark.parametrize(
    ("tables", "call"),
    [
        ("[ground_state]\n[excitations]\nmodes = 60", "pn.excitations(model, gaussian, 60)"),
        ("[initial]\npsi = 1\n[dynamics]\nt_end = 1", "pn.evolve(model, gaussian, 1)"),
    ],
)
def test_a_script_is_refused_for_its_memory_as_a_case_is(tables, call):
    points = 48 if "modes" in tables else 216
    script = f"""
import numpy as np, parnlse as pn
model = pn.Model(pn.Grid(8, [{points}] * 3), potential=lambda x, y, z: (x * x + y * y + z * z) / 2)
gaussian = lambda x, y, z: np.exp(-(x * x + y * y + z * z) / 2)
try:
    {call}
except pn.InputError as error:
    print(error)"""
    case = write_case(f'[grid]\nhalf_width = 8\npoints = {[points] * 3}\n[model]\npotential = "r^2 / 2"\n{tables}')
    env = {"SLURM_MEM_PER_NODE": "560"}
    messages = execute([sys.executable, "-c", script], env=env).stdout, parnlse(case, env=env, status=2).stderr
    sizes = [re.search(r"needs about ([\d.]+) ([MG]B) of memory .* is 587 MB", text).groups() for text in messages]
    assert sizes[0][1] == sizes[1][1] and float(sizes[0][0]) == pytest.approx(float(sizes[1][0]), rel=0.1)
