"""Runs a case that has a term of the program's own."""

import sys
from pathlib import Path

import parnlse as pn

sys.path.insert(0, str(Path(__file__).parents[1]))
from own_terms import Quintic, registered

with registered(Quintic):
    pn.run(sys.argv[1], sys.argv[2])
