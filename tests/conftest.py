import os
import site
import sys
from functools import cache

# Before NumPy and MPI load. The tests' own ranks talk through shared memory and loopback only.
os.environ.update(
    OMP_NUM_THREADS="1",
    OPENBLAS_NUM_THREADS="1",
    OMPI_ALLOW_RUN_AS_ROOT="1",
    OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1",
    OMPI_MCA_pml="ob1",
    OMPI_MCA_btl="^tcp,openib,ofi,uct",
    OMPI_MCA_oob_tcp_if_include="lo",
    PRTE_MCA_if_include="lo",
    OMPI_MCA_mpi_yield_when_idle="1",
    OMPI_MCA_hwloc_base_binding_policy="none",
    PRTE_MCA_hwloc_default_binding_policy="none",
    OMPI_MCA_odls_base_sigkill_timeout="0",
    FI_PROVIDER="tcp",
    FI_TCP_IFACE="lo",
    UCX_TLS="self,sm",
    MPIR_CVAR_CH4_PROGRESS_THROTTLE="1",
    MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT="8",
    I_MPI_FABRICS="shm",
    I_MPI_PIN="0",
    I_MPI_THREAD_YIELD="2",
    I_MPI_SPIN_COUNT="1",
)

# Each of pytest's workers keeps to its own cores. A rank that waits yields its core, and if another test took it for
# a whole time slice, each message would cost milliseconds.
if worker := os.environ.get("PYTEST_XDIST_WORKER"):
    cores, workers = sorted(os.sched_getaffinity(0)), int(os.environ["PYTEST_XDIST_WORKER_COUNT"])
    os.sched_setaffinity(0, cores[int(worker.removeprefix("gw")) :: workers] or cores)

import pytest
from hypothesis import HealthCheck, settings

from support import ROOT, execute


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="also run the long tests")
    parser.addoption("--seeds", metavar="FIRST:END", help="the generated cases to try, such as 1000:3000")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--long"):
        config.hook.pytest_deselected(items=[item for item in items if "long" in item.keywords])
        items[:] = [item for item in items if "long" not in item.keywords]


@pytest.fixture(autouse=True)
def in_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def other_mpi(tmp_path_factory):
    """The Python of an environment with an MPI from PyPI and a serial h5py. It borrows the other libraries."""

    @cache
    def python(package):
        folder = tmp_path_factory.mktemp(package)
        execute([sys.executable, "-m", "venv", "--without-pip", folder])
        pip = [sys.executable, "-m", "pip", "--python", folder / "bin/python"]
        execute([*pip, "install", "--no-deps", package, "mpi4py", "h5py"], timeout=500)
        (next(folder.glob("lib/*/site-packages")) / "borrowed.pth").write_text(f"{ROOT}\n{site.getsitepackages()[0]}\n")
        return folder / "bin/python"

    return python


# The property tests repeat exactly. For a longer search: --hypothesis-profile=fuzz
_QUIET = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("seeded", max_examples=400, derandomize=True, **_QUIET)
settings.register_profile("fuzz", max_examples=30_000, derandomize=False, **_QUIET)
settings.load_profile("seeded")
