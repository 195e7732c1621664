"""parnlse doctor"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np
from threadpoolctl import threadpool_info

from ..api import evolve
from ..errors import InputError
from ..files.states.probe import has_parallel_hdf5, objection_to_mpi_io
from ..files.states.state_file import read_state, write_state
from ..grid import Grid
from ..launcher import launched
from ..model import Model
from ..numerics.convolution import Convolution
from ..numerics.kernels import Coulomb
from ..numerics.parallel import library, shared
from ..numerics.parallel.world import Comm, on_root, world
from ..paper.exact import round_gaussian_potential
from ..runner.console import Console
from ..runner.hold import versions
from . import THREAD_VARIABLES

TIMEOUT_SECONDS = 300
# scripts/run gives Open MPI these settings, too. The user's own settings come first.
LAUNCH_SETTINGS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def main(arguments: Namespace) -> int:
    if arguments.launcher:
        print(_slurm_launcher())
        return 0
    comm = world()
    console = Console(comm)
    if not arguments.self_test:
        console.say("\n".join(f"{name:10}{text}" for name, text in _libraries()))
    if comm.size > 1 or launched().variable or arguments.self_test:
        _self_test(comm, console)
        return 0
    mpirun = _mpirun()
    if mpirun:
        _launch_self_test(mpirun)
    else:
        console.warn("there is no mpirun on the PATH, so the self-test runs on one rank")
        _self_test(comm, console)
    return 0


def _mpirun() -> str | None:
    """Find mpirun. An MPI from conda or pip has it beside Python, which need not be on the PATH."""
    return shutil.which("mpirun", path=Path(sys.executable).parent) or shutil.which("mpirun")


def _slurm_launcher() -> str:
    """Return the command that starts ranks in a SLURM job. This loads MPI, and does not start it.

    srun must speak the start-up protocol of the MPI in use.
    """
    name = library.name().lower()
    if "open mpi" in name:
        wanted = ["pmix"]
    elif "cray" in name:
        wanted = ["cray_shasta", "pmi2"]
    else:
        wanted = ["pmi2"]
    try:
        listing = subprocess.run(["srun", "--mpi=list"], capture_output=True, text=True, timeout=60)
        offered = re.findall(r"\w+", listing.stdout + listing.stderr)
    except (OSError, subprocess.TimeoutExpired):
        offered = []
    for plugin in wanted:
        if plugin in offered:
            return f"srun --mpi={plugin}"
    return "mpirun" if _mpirun() else "srun"


def _libraries() -> Iterator[tuple[str, str]]:
    known = versions()
    yield "parnlse", f"{known['parnlse']} on Python {known['python']} ({sys.executable})"
    yield "MPI", f"{library.name()}, mpi4py {known['mpi4py']}, launcher {_mpirun()}"
    kind = "parallel" if has_parallel_hdf5() else "serial: files are written through rank 0"
    yield "HDF5", f"{h5py.version.hdf5_version}, h5py {known['h5py']}, {kind}"
    fft = ", ".join(f"{name} {known[name]}" for name in ("ducc0", "finufft", "mpi4py-fft"))
    yield "FFT", f"{fft} (FFTW, for the benchmark's yardstick)"
    yield "arrays", ", ".join(f"{name} {known[name]}" for name in ("numpy", "scipy", "numba"))
    pools = sorted({f"{pool['internal_api']} uses {pool['num_threads']}" for pool in threadpool_info()})
    yield "threads", ", ".join([*(f"{name}={os.environ.get(name)}" for name in THREAD_VARIABLES), *pools])


def _launch_self_test(mpirun: str) -> None:
    command = [mpirun, "-n", "2", sys.executable, "-m", "parnlse", "doctor", "--self-test"]
    # os.environ is from before MPI started, so the launcher does not take itself for a nested one.
    environment = LAUNCH_SETTINGS | dict(os.environ)
    if "SLURM_JOB_ID" not in environment:
        environment.setdefault("OMPI_MCA_btl", "self,vader")  # one machine needs no network
    try:
        result = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=TIMEOUT_SECONDS)
    except subprocess.TimeoutExpired:
        raise InputError(f"the self-test hung: {' '.join(command)}") from None
    print(result.stdout, end="")
    if result.returncode:
        raise InputError(f"the self-test failed: {' '.join(command)}\n{result.stderr.strip()}")


def _self_test(comm: Comm, console: Console) -> None:
    """Test a potential and a coherent state against their closed forms, and a state file in this folder."""
    side = max(48, comm.size)
    grid = Grid(8, (side, side), comm)
    r = np.hypot(*grid.coordinates)
    potential = Convolution(grid, Coulomb())(np.exp(-((r / 1.3) ** 2)))
    model = Model(grid, potential=r**2 / 2)
    state = evolve(model, lambda x, y: np.exp(-((x - 0.5) ** 2 + y**2) / 2), np.pi, np.pi / 100, scheme="blanes-moan6")
    x, y = grid.coordinates
    place = "." if os.access(".", os.W_OK) else None
    folder = Path(on_root(comm, lambda: tempfile.mkdtemp(prefix="parnlse-doctor-", dir=place)))
    try:
        objection = objection_to_mpi_io(folder, comm)
        write_state(folder / "state.h5", grid, state.psi, state.nonlocal_potential, collectively=objection is None)
        stored = read_state(folder / "state.h5", grid)
    finally:
        if comm.rank == 0:
            shutil.rmtree(folder)
    errors = {
        "potential": potential - round_gaussian_potential("coulomb", 2, r, 1.3),
        "dynamics": state.psi + np.exp(-((x + 0.5) ** 2 + y**2) / 2),
        "state file": stored.psi - state.psi,
    }
    largest = {name: grid.maximum(np.abs(error).max()) for name, error in errors.items()}
    details = ", ".join(f"{name} {error:.0e}" for name, error in largest.items())
    if max(largest.values()) > 1e-10:
        raise InputError(f"the self-test gave wrong answers on {comm.size} ranks; errors: {details}")
    if comm.size == 1:
        console.say(f"self-test passed on one rank; errors: {details}")
    elif shared.is_shared(grid.layout.empty(grid.local_shape, float)):
        console.say(f"self-test passed on {comm.size} ranks, exchanging by shared memory; errors: {details}")
    else:
        console.say(f"self-test passed on {comm.size} ranks, exchanging by messages; errors: {details}")
        console.say(f"it uses messages because {shared.why_not_shared(grid.layout.groups[0])}")
    route = f"through rank 0: {objection}" if objection else "by parallel HDF5"
    console.say(f"files here are written {route}")
