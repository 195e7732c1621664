"""pn.scan with a model on each group's communicator. Rank 0 prints the result."""

import json
import sys

from mpi4py import MPI

import parnlse as pn

sizes = set()


def model(frequency, comm):
    sizes.add(comm.size)
    return pn.Model(pn.Grid(8, (48, 40), comm), potential=lambda x, y: (frequency**2 * x**2 + y**2) / 2)


options = json.loads(sys.argv[1])
found = pn.scan(model, [0.8, 0.9, 1, 1.1, 1.2], **options)
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps([found.table["ground_state.energy"].tolist(), sorted(sizes)]))
