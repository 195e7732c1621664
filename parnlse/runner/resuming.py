"""What an output folder already holds, and whether the case may continue it."""

from functools import partial
from pathlib import Path
from typing import Any

from ..case.reading import as_tables, flatten, stored_case
from ..case.schema import Case
from ..errors import InputError
from ..grid import Grid
from ..parallel.world import on_root
from ..storage import atomic
from ..storage.folder import Folder
from ..storage.header import DamagedFile, read_header
from ..storage.state_file import Stored, read_state

# Keys that say how far to go or what to record, and not what is being solved.
_FREE_KEYS = ("output.", "grid.process_grid", "dynamics.t_end", "ground_state.max_iterations")


def refuse_changed_physics(case: Case, earlier: Case, folder: Folder) -> None:
    free: tuple[str, ...] = _FREE_KEYS
    if earlier.dynamics is None:  # dynamics may follow a ground state that was computed by itself
        free += ("dynamics.",)
    if not folder.ground_state.exists():
        free += ("ground_state.tolerance",)
    old, new = (dict(flatten(as_tables(each))) for each in (earlier, case))
    changed = [key for key in old | new if not key.startswith(free) and _plain(old.get(key)) != _plain(new.get(key))]
    if changed:
        details = "; ".join(f"{key} was {old.get(key, 'not set')}, is {new.get(key, 'not set')}" for key in changed)
        raise InputError(
            f"{folder.path} holds a run with other physics ({details}). Choose another --out, with --restart to "
            "go on from one of its states, or discard it with --overwrite."
        )


def _plain(value: Any) -> Any:
    return "".join(value.split()).replace("^", "**") if isinstance(value, str) else value


def is_finished(case: Case, folder: Folder) -> bool:
    """Whether the folder holds all that the case asks for. It only reads, on one rank."""
    summary = folder.read_summary()
    result = folder.final_state if "dynamics" in summary else folder.ground_state
    if summary.get("status") != "finished" or not result.exists():
        return False
    try:
        header = read_header(result)
    except DamagedFile:
        return False
    earlier = stored_case(header.case, result)
    refuse_changed_physics(case, earlier, folder)
    return case.dynamics is None or (earlier.dynamics is not None and case.dynamics.t_end <= earlier.dynamics.t_end)


def newest_good_state(case: Case, folder: Folder, grid: Grid) -> tuple[Stored | None, list[DamagedFile]]:
    """The state to go on from, and the faults of the newer ones. It only reads. Collective."""
    faults: list[DamagedFile] = []
    for path in on_root(grid.comm, folder.resume_points):
        try:
            header = on_root(grid.comm, partial(read_header, path))
            if len(header.points) != grid.dimension:
                refuse_changed_physics(case, stored_case(header.case, path), folder)
            stored = read_state(path, grid)
        except DamagedFile as fault:
            faults.append(fault)
            continue
        earlier = stored_case(stored.header.case, path)
        on_root(grid.comm, partial(refuse_changed_physics, case, earlier, folder))
        return stored, faults
    if faults:
        raise InputError(
            f"no checkpoint in {folder.path} is good, and nothing was changed: {'; '.join(map(str, faults))}. "
            "Use --restart with another state file and a new --out, or --overwrite to start again."
        )
    return None, faults


def set_aside_newer(folder: Folder, good: Path) -> None:
    """Rename the damaged checkpoints, so that they do not count among those that are kept."""
    with atomic.writing(folder.path):
        for path in folder.checkpoints():
            if path.name > good.name:
                path.rename(f"{path}.damaged")
