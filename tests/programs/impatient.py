"""The command line, with a watchdog that soon ends a collective write that is stuck."""

import sys

from parnlse.cli import main
from parnlse.files.states import transfer

transfer.PATIENCE_SECONDS = 3.0
sys.exit(main())
