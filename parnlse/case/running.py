"""Running a case."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from ..grid import Grid
from ..parallel.world import Comm, on_root, world
from ..runner import Console, Options, damaged_results, execute, finished_summary, repair
from ..signals import StopRequest, catching_stop_signals
from ..solvers import Problem
from ..solvers.clock import Steps
from .building import make_grid, make_problem
from .identity import CaseDescription
from .request import PathLike, Request
from .resources import require_memory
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
    """Collective."""
    request, console = on_root(comm, request.resolved), Console(comm)
    case = on_root(comm, request.read_case)
    folder, description = on_root(comm, lambda: request.folder(case)), CaseDescription(case, comm)
    options = Options(stop, request.wall_time, request.overwrite, request.ineffective_overrides(case))
    output = case.output.build()
    output = replace(output, diagnostics_every=output.diagnostics_every or Steps(10))

    def set_up() -> tuple[Grid, Callable[[], Problem]]:
        require_memory(case, comm)
        grid = make_grid(case, comm)
        return grid, partial(make_problem, case, grid)

    damaged = [] if request.overwrite else damaged_results(description, folder, comm)
    if damaged and not repair(damaged, *set_up(), description, folder, output, options, console):
        return on_root(comm, folder.for_repairs().read_summary)
    if not request.overwrite and (summary := finished_summary(description, folder, comm)):
        end = f" at t = {summary['dynamics']['time']:g}; a larger dynamics.t_end extends it" if case.dynamics else ""
        console.say(f"nothing to do: {folder.path} is already finished{end}")
        return summary
    return execute(*set_up(), description, folder, output, options, console)[0]
