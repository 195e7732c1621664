"""The files of a repair, which computes the damaged result of an earlier task again in a folder of its own."""

import shutil
from pathlib import Path

from ..parallel.world import Comm, on_root
from ..storage import atomic
from ..storage.folder import Folder
from ..storage.opening import DamagedFile
from ..storage.state_file import verify_state
from .identity import Identity
from .record import record_of
from .run import Run


def damaged_results(run: Run, identity: Identity, folder: Folder, comm: Comm) -> list[Path]:
    """Those that the run would not write again by going on. It refuses a folder with other physics. Collective."""
    if not (newest := on_root(comm, folder.newest_header)):
        return []
    path, header = newest
    try:
        record = record_of(header, path)
    except DamagedFile:
        return []
    damaged = []
    for result in (folder.result(task.name) for task in run.tasks if record.is_past(task.name)):
        if on_root(comm, result.exists):
            try:
                verify_state(result, comm)
            except DamagedFile:
                damaged.append(result)
    if damaged:
        identity.refuse_other_physics(header, path)
    return damaged


def prepare(folder: Folder, damaged: list[Path]) -> None:
    """A repair goes on from the ground state, if that is whole. For one rank only."""
    inner = folder.for_repairs()
    if folder.ground_state.exists() and folder.ground_state not in damaged and not inner.holds_a_run():
        atomic.make_folder(inner.path)
        with atomic.writing(inner.path):
            shutil.copyfile(folder.ground_state, partial := atomic.partial_name(inner.ground_state))
            atomic.publish(partial, inner.ground_state)


def publish(folder: Folder, damaged: list[Path]) -> None:
    """For one rank only."""
    inner = folder.for_repairs()
    with atomic.writing(folder.path):
        for path in damaged:
            atomic.publish(inner.path / path.name, path)
        shutil.rmtree(inner.path)
