"""The command line, in which the ranks named by the first argument make an impossible allocation in a step."""

import sys

import numpy as np

from parnlse.cli import main
from parnlse.launcher import launched
from parnlse.solvers.dynamics.splitting import Splitting

if str(launched().rank) in sys.argv[1]:
    Splitting.step = lambda *arguments: np.empty(2**58, np.uint8)
sys.exit(main(sys.argv[2:]))
