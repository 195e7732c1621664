"""The processes of a job: what the launcher says that it started, and ending them all."""

import os
import sys
import time
from math import log2
from typing import Any, NamedTuple

# These variables hold the number of processes and this one's rank. The innermost launcher comes first:
# mpirun may start its own daemons through srun.
_SIZE_AND_RANK_VARIABLES = {
    "OMPI_COMM_WORLD_SIZE": "OMPI_COMM_WORLD_RANK",
    "PMI_SIZE": "PMI_RANK",
    "SLURM_STEP_NUM_TASKS": "SLURM_PROCID",
}
# MPI finds the other processes through variables that begin like these.
_LAUNCHER_PREFIXES = (
    *("OMPI_COMM_", "OMPI_MCA_ess", "OMPI_MCA_orte", "PMI", "HYDRA_", "MPI", "I_MPI_", "MV2_", "MP_", "PSI_"),
    *("SLURM_", "PALS_", "ALPS_", "FLUX_", "JSM_", "PBS_", "LSB_", "SGE_", "PJM_"),
)


class Launch(NamedTuple):
    size: int = 1
    rank: int = 0
    variable: str = ""


def launched() -> Launch:
    for size_variable, rank_variable in _SIZE_AND_RANK_VARIABLES.items():
        size_text = os.environ.get(size_variable, "")
        rank_text = os.environ.get(rank_variable, "0")
        if size_text.isdecimal() and rank_text.isdecimal():
            size = int(size_text)
            rank = int(rank_text) if size > 1 else 0
            return Launch(size, rank, size_variable)
    return Launch()


def may_have_peers() -> bool:
    """Return False only if nothing in the environment hints at a launcher or a batch system."""
    return any(name.startswith(_LAUNCHER_PREFIXES) for name in os.environ)


def joined_world() -> Any:
    """Return the world communicator if MPI is running with several ranks, without loading or starting MPI."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or not mpi.Is_initialized() or mpi.Is_finalized():
        return None
    return mpi.COMM_WORLD if mpi.COMM_WORLD.size > 1 else None


def abort(status: int, message: str = "") -> None:
    """End all ranks for a failure that the others may not know of. A process that is alone only prints.

    Several ranks may have the same message. The higher a rank, the longer it waits, so that the first to speak
    has usually ended the job by then.
    """
    world = joined_world()
    if message:
        rank = world.rank if world else launched().rank
        time.sleep(2 * log2(1 + rank))
        print(f"parnlse: error: {message}", file=sys.stderr)
    sys.stderr.flush()
    if world:
        world.Abort(status)
