"""parnlse plot"""

from argparse import Namespace

from ..files.results.gathering import gather
from ..files.results.loading import load_run
from ..files.results.pictures import Pictures
from ..launcher import launched


def main(arguments: Namespace) -> int:
    if launched().rank == 0:
        options = {name: getattr(arguments, name) for name in ("log", "own_scales", "whole_box")}
        results = load_run(arguments.folder)
        is_a_scan = "scan" in results.summary
        for path in gather([results.path], results.path) if is_a_scan else Pictures(results, **options).write():
            print(f"wrote {path}")
    return 0
