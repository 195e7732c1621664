"""Runs under faulty_storage.c, at a seeded choice of kinds, moments and ranks. Each is then resumed in peace.

The arguments are the number of runs, the seed and the process grid. If the watchdog ends it with status 2, it
goes on from there when it is started again.
"""

import ctypes
import json
import os
import random
import sys
from pathlib import Path

import h5py
import numpy as np
from mpi4py import MPI

import parnlse as pn
from parnlse.files.states import transfer
from support import assert_same_run, dataset

comm, library = MPI.COMM_WORLD, ctypes.CDLL(os.environ["LD_PRELOAD"])
calls, is_full = (ctypes.c_long.in_dll(library, name) for name in ("calls", "is_full"))
CHANGES = {"ground_state.tolerance": 1e-3, "dynamics.potential": "r**2 / 2 + x", "dynamics.t_end": 0.2}
CHANGES |= {"dynamics.scheme": "strang", "grid.half_width": [6, 5, 4], "grid.points": [12, 10, 9]}
CHANGES |= {"model.potential": "(r**2 + y**2) / 2"}
CHANGES |= {"initial.psi": "exp(-r**2)", "grid.process_grid": [int(n) for n in sys.argv[3:]]}


def run(out, **fault):
    os.makedirs(out, exist_ok=True)  # so that the trial at the start is under the fault too
    calls.value = is_full.value = 0
    os.environ.update({f"FAULT_{key.upper()}": str(value) for key, value in {**fault, "folder": out}.items()})
    try:
        return pn.run("small.toml", out, overrides=CHANGES)["status"]
    except pn.InputError as error:
        assert "cannot write" in str(error), error
        return "refused"
    finally:
        del os.environ["FAULT_KIND"]


def assert_files_are_whole(out):
    """Whatever has a state file's name has the content of the undisturbed run's, and all its metadata."""
    for path in Path(out).rglob("*.h5"):
        twin = Path("straight", path.relative_to(out))
        with h5py.File(path) as file:
            assert [dimension[0].name for dimension in file["psi"].dims] == ["/x", "/y", "/z"]
        for name in ("psi", "nonlocal_potential") if twin.exists() else ():
            assert (dataset(path, name) == dataset(twin, name)).all(), path


transfer.PATIENCE_SECONDS = 1.5
if comm.bcast(not Path("writes").exists()):
    run("straight", kind="drop", count=0)
    counts = comm.gather(calls.value)
    if comm.rank == 0:
        Path("writes").write_text(json.dumps(counts))
writes = comm.bcast(comm.rank or json.loads(Path("writes").read_text()))
dice = random.Random(int(sys.argv[2]))
for trial in range(int(sys.argv[1])):
    out, rank = f"trial-{trial}", dice.choices(range(comm.size), np.sqrt(writes))[0]
    fault = {"kind": ("drop", "cut", "short", "refuse")[trial % 4], "rank": rank, "first": dice.randrange(writes[rank])}
    fault["count"] = dice.choice([1, 3, 10**6, 10**6])
    if comm.bcast(Path(out, "checked").exists()):
        continue
    status = run(out, **fault) if comm.bcast(not Path(out).exists()) else "refused"
    if comm.rank == 0:
        print(fault, status, flush=True)
        assert_files_are_whole(out)
    comm.Barrier()
    if status != "finished":
        assert run(out, kind="none") == "finished"
    if comm.rank == 0:
        assert_same_run(out, "straight")
        assert Path(out, "convergence.csv").read_text() == Path("straight/convergence.csv").read_text()
        assert not [*Path(out).rglob("*partial"), *Path(out).rglob("*.damaged")]
        pn.load(out, verify=True)
        Path(out, "checked").write_text(status)
