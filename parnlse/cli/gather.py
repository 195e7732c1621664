"""parnlse gather"""

import os
from argparse import Namespace
from pathlib import Path

from ..files.results.gathering import gather
from ..launcher import launched


def main(arguments: Namespace) -> int:
    if launched().rank == 0:
        places = list(map(Path, arguments.folders))
        common = places[0]
        if len(places) > 1:
            common = Path(os.path.relpath(os.path.commonpath([place.absolute() for place in places])))
        for path in gather(places, Path(arguments.out or common), arguments.key):
            print(f"wrote {path}")
    return 0
