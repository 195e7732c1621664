"""Two groups of ranks run different cases at once, one of them on a Cartesian communicator."""

from mpi4py import MPI

import parnlse as pn

colour = MPI.COMM_WORLD.rank % 2
comm = MPI.COMM_WORLD.Split(colour)
if colour:
    comm = comm.Create_cart([comm.size])
pn.run("small.toml", f"group-{colour}", overrides={"interaction.beta": 3 + colour}, comm=comm)
