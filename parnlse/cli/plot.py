"""parnlse plot"""

from argparse import Namespace

from ..launcher import launched
from ..storage.pictures import Pictures
from ..storage.results import load_run
from ..storage.sweep import gather


def main(arguments: Namespace) -> int:
    if launched().rank == 0:
        options = {name: getattr(arguments, name) for name in ("log", "own_scales", "whole_box")}
        results = load_run(arguments.folder)
        is_a_scan = "scan" in results.summary
        for path in gather([results.path], results.path) if is_a_scan else Pictures(results, **options).write():
            print(f"wrote {path}")
    return 0
