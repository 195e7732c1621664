"""The command line on the path for serial h5py, in many small pieces. The wheel's test uses a real one."""

import sys

from parnlse.files.states import probe, transfer

probe.has_parallel_hdf5 = lambda: False
transfer.PIECE_BYTES = 4000

from parnlse.cli import main  # noqa: E402

sys.exit(main())
