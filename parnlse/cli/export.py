"""parnlse export"""

from argparse import Namespace

from ..launcher import launched
from ..storage.results import load
from ..storage.xdmf import export_xdmf


def main(arguments: Namespace) -> int:
    if launched().rank == 0:
        print(f"wrote {export_xdmf(load(arguments.folder))}: open it in ParaView with the XDMF Reader")
    return 0
