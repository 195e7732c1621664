"""The processes of a job: what the launcher says that it started, and ending them all."""

import os
import sys
import time
from math import log2
from typing import Any, NamedTuple

# The variables for the number of processes and for this one's rank. The innermost launcher comes first:
# mpirun may start its own daemons through srun.
_VARIABLES = {
    "OMPI_COMM_WORLD_SIZE": "OMPI_COMM_WORLD_RANK",
    "PMI_SIZE": "PMI_RANK",
    "SLURM_STEP_NUM_TASKS": "SLURM_PROCID",
}
# MPI finds the other processes through variables that begin like these.
_HINTS = (
    *("OMPI_COMM_", "OMPI_MCA_ess", "OMPI_MCA_orte", "PMI", "HYDRA_", "MPI", "I_MPI_", "MV2_", "MP_", "PSI_"),
    *("SLURM_", "PALS_", "ALPS_", "FLUX_", "JSM_", "PBS_", "LSB_", "SGE_", "PJM_"),
)


class Launch(NamedTuple):
    size: int = 1
    rank: int = 0
    variable: str = ""


def launched() -> Launch:
    for size, rank in _VARIABLES.items():
        if os.environ.get(size, "").isdecimal() and os.environ.get(rank, "0").isdecimal():
            count = int(os.environ[size])
            return Launch(count, int(os.environ.get(rank, "0")) if count > 1 else 0, size)
    return Launch()


def may_have_peers() -> bool:
    """False only if nothing in the environment hints at a launcher or a batch system."""
    return any(name.startswith(_HINTS) for name in os.environ)


def joined_world() -> Any:
    """The world communicator, if MPI is running with several ranks. It neither loads nor starts MPI."""
    mpi = sys.modules.get("mpi4py.MPI")
    is_running = mpi is not None and mpi.Is_initialized() and not mpi.Is_finalized()
    return mpi.COMM_WORLD if mpi and is_running and mpi.COMM_WORLD.size > 1 else None


def abort(status: int, message: str = "") -> None:
    """End all ranks for a failure that the others may not know of. A process that is alone only prints.

    Several ranks may have the same message. The higher a rank, the longer it waits, so that the first to speak
    has usually ended the job by then.
    """
    world = joined_world()
    if message:
        time.sleep(2 * log2(1 + (world.rank if world else launched().rank)))
        print(f"parnlse: error: {message}", file=sys.stderr)
    sys.stderr.flush()
    if world:
        world.Abort(status)
