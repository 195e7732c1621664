"""Runs: a case, an output folder, checkpoints and stops."""

from collections.abc import Mapping
from typing import Any

from ..parallel.world import Comm, world
from ..signals import catching_stop_signals
from .console import Console
from .driver import execute
from .request import PathLike, Request, wall_seconds

__all__ = ["run"]


def run(
    case: PathLike | None = None,
    out: PathLike | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    wall_time: str | float | None = None,
    restart: PathLike | None = None,
    overwrite: bool = False,
    comm: Comm | None = None,
) -> dict[str, Any]:
    """Do what the command line does, and return the content of summary.json. Collective.

    `overrides` maps dotted keys to values, and `wall_time` is seconds or a string such as "11:30:00". A run
    that stops early returns with the status "interrupted". One that fails raises InputError or NumericsError.
    """
    request = Request(case, out, overrides or {}, restart, overwrite, wall_seconds(wall_time))
    comm = world() if comm is None else comm
    with catching_stop_signals() as stop:
        return execute(request, comm, stop, Console(comm))
