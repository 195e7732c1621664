"""What the launcher says that it started, whatever MPI makes of it."""

import os
from typing import NamedTuple

# The variables for the number of processes and for this one's rank. The innermost launcher comes first:
# mpirun may start its own daemons through srun.
_VARIABLES = {
    "OMPI_COMM_WORLD_SIZE": "OMPI_COMM_WORLD_RANK",
    "PMI_SIZE": "PMI_RANK",
    "SLURM_STEP_NUM_TASKS": "SLURM_PROCID",
}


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
