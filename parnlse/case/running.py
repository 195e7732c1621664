"""Run a case."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from ..numerics.parallel.world import Comm, on_root, world
from ..runner import Console, Options, RunJob
from ..stop_requests import StopRequest, catching_stop_signals
from .building import describe, make_space
from .description import CaseDescription
from .ensembles import run_ensemble
from .request import PathLike, Request
from .scanning import run_scan
from .values import wall_seconds


def run(
    case: PathLike | Mapping[str, Any] | None = None,
    out: PathLike | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    wall_time: str | float | None = None,
    restart: PathLike | None = None,
    overwrite: bool = False,
    comm: Comm | None = None,
) -> dict[str, Any]:
    """Do what the command line does, and return the content of summary.json. Collective.

    `case` is a file, a built-in case, a run's folder, or the tables of a case as a dict. `overrides` maps dotted
    keys to values, and `wall_time` is seconds or a string such as "11:30:00". A run that stops early returns with
    the status "interrupted". One that fails raises InputError or NumericsError.
    """
    request = Request(case, out, overrides or {}, restart, overwrite, wall_seconds(wall_time))
    with catching_stop_signals() as stop:
        return carry_out(request, world() if comm is None else comm, stop)


def carry_out(request: Request, comm: Comm, stop: StopRequest) -> dict[str, Any]:
    """Run the case, the scan or the ensemble of a request, and return its summary. Collective."""
    request = on_root(comm, request.resolved)
    console = Console(comm)
    case = request.shared_case(comm)
    folder = on_root(comm, lambda: request.folder(case))
    options = Options(stop, request.wall_time, request.overwrite, request.ineffective_overrides(case))
    if case.scan:
        return run_scan(case, folder, comm, options, console)
    if case.ensemble:
        return run_ensemble(case, folder, comm, options, console)
    described = describe(case, comm)
    space = cache(lambda: make_space(case, described, comm))
    description = CaseDescription(case, comm, is_the_folders=request.names_a_folder)
    return RunJob(described, description, folder, comm, space, options, console).perform()
