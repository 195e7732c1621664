"""parnlse run"""

import sys
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

from ..case.request import Request
from ..case.running import carry_out
from ..case.text import parse_value
from ..case.values import wall_seconds
from ..errors import STOPPED_EARLY, InputError
from ..launcher import may_have_peers
from ..numerics.parallel.world import ALONE, world
from ..stop_requests import StopRequest


def main(arguments: Namespace, stop: StopRequest) -> int:
    # Starting MPI takes as long as a small run.
    comm = world() if may_have_peers() or "mpi4py.MPI" in sys.modules else ALONE
    request = Request(
        arguments.case,
        arguments.out,
        overrides(arguments.set),
        arguments.restart,
        arguments.overwrite,
        wall_seconds(arguments.wall_time),
    )
    summary = carry_out(request, comm, stop)
    return 0 if summary["status"] == "finished" else STOPPED_EARLY


def overrides(settings: Sequence[str]) -> dict[str, Any]:
    """Parse the --set flags. An empty value removes the key."""
    result = {}
    for setting in settings:
        key, equals, value = setting.partition("=")
        if not (equals and key.strip()):
            raise InputError(f"--set takes KEY=VALUE, such as dynamics.t_end=2, not {setting!r}")
        result[key] = parse_value(value) if value.strip() else None
    return result
