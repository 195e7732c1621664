"""parnlse export"""

from argparse import Namespace

from ..files.results.loading import load_run
from ..files.results.xdmf import export_xdmf
from ..launcher import launched


def main(arguments: Namespace) -> int:
    if launched().rank == 0:
        print(f"wrote {export_xdmf(load_run(arguments.folder))}: open it in ParaView with the XDMF Reader")
    return 0
