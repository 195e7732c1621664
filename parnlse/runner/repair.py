"""Computing the damaged result of an earlier stage again, in a folder that has gone on to a later one. Collective."""

import shutil
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from ..grid import Grid
from ..parallel.world import Comm, on_root
from ..solvers import Problem, Record
from ..solvers.ground import Memory
from ..storage import atomic
from ..storage.folder import Folder
from ..storage.opening import DamagedFile
from ..storage.state_file import verify_state
from .console import Console
from .driver import Options, execute
from .observers import Output
from .resuming import Description, record_of


def damaged_results(description: Description, folder: Folder, comm: Comm) -> list[Path]:
    """Those that the run would not write again by going on. It refuses the folder if that holds other physics."""
    if not (newest := on_root(comm, folder.newest_header)):
        return []
    path, header = newest
    passed = {"excitations": [folder.ground_state], "dynamics": [folder.ground_state, folder.excitations]}
    try:
        results = passed.get(record_of(header, path).stage, [])
    except DamagedFile:
        return []
    damaged = []
    for result in results:
        if result.stem in description.stages and on_root(comm, result.exists):
            try:
                verify_state(result, comm)
            except DamagedFile:
                damaged.append(result)
    if damaged:
        description.refuse_other_physics(header, path, folder)
    return damaged


def repair(
    damaged: list[Path],
    grid: Grid,
    build: Callable[[], Problem],
    description: Description,
    folder: Folder,
    output: Output,
    options: Options,
    console: Console,
) -> bool:
    """Run the stages up to the last damaged one, as a run of their own inside the folder. False if that stops early."""
    inner = folder.for_repairs()

    def prepare() -> None:
        if folder.ground_state.exists() and folder.ground_state not in damaged and not inner.holds_a_run():
            atomic.make_folder(inner.path)
            with atomic.writing(inner.path):
                shutil.copyfile(folder.ground_state, partial := atomic.partial_name(inner.ground_state))
                atomic.publish(partial, inner.ground_state)

    def earlier_stages() -> Problem:
        problem = replace(build(), dynamics=None, record=Record(), memory=Memory())
        return problem if folder.excitations in damaged else replace(problem, excitations=None)

    def publish() -> None:
        with atomic.writing(folder.path):
            for path in damaged:
                atomic.publish(inner.path / path.name, path)
            shutil.rmtree(inner.path)

    for path in damaged:
        console.warn(f"{path} is damaged, so it is computed again")
    on_root(grid.comm, prepare)
    if execute(grid, earlier_stages, description, inner, output, options, console)[1] is None:
        return False
    on_root(grid.comm, publish)
    return True
