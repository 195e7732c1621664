import os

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
)

import pytest
from hypothesis import HealthCheck, settings


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="also run the long tests")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--long"):
        config.hook.pytest_deselected(items=[item for item in items if "long" in item.keywords])
        items[:] = [item for item in items if "long" not in item.keywords]


@pytest.fixture(autouse=True)
def in_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


# The property tests repeat exactly. For a longer search: --hypothesis-profile=fuzz
_QUIET = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("seeded", max_examples=400, derandomize=True, **_QUIET)
settings.register_profile("fuzz", max_examples=30_000, derandomize=False, **_QUIET)
settings.load_profile("seeded")
