"""Calls pn.run for each entry of a JSON file, and writes what each raised beside it. A release can run this too."""

import json
import sys
from pathlib import Path

from mpi4py import MPI

import parnlse as pn

errors = []
for job in json.loads(Path(sys.argv[1]).read_text()):
    try:
        pn.run(**job)
        errors.append(None)
    except Exception as error:
        if MPI.COMM_WORLD.size > 1 and not isinstance(error, pn.InputError | pn.NumericsError):
            raise
        errors.append(f"{type(error).__name__}: {error}")
if MPI.COMM_WORLD.rank == 0:
    Path(sys.argv[1]).with_suffix(".errors").write_text(json.dumps(errors))
