"""Take a run up from what its folder holds. Everything here is collective."""

from functools import partial
from pathlib import Path

from ..errors import InputError
from ..files.results.authorship import set_aside
from ..files.results.folder import Folder
from ..files.results.table import Table, read_table
from ..files.states.header import Header, read_header
from ..files.states.opening import DamagedFile
from ..files.states.state_file import Stored, read_state
from ..formulas.display import time_text
from ..grid import Grid
from ..numerics.parallel.world import on_root
from ..solvers import Calculation, Saved
from .identity import Description, Identity
from .record import read_record, rows_of
from .state_origins import wave_of


def resume(
    calculation: Calculation, identity: Identity, description: Description, folder: Folder, grid: Grid
) -> tuple[list[str], list[str]]:
    """Begin from the folder's newest good state, if it has one, and else from the start.

    Return what to tell the user, and the observables whose formulas are not those of the stored run.
    """
    stored, faults = _newest_good_state(identity, folder, grid)
    if stored is None:
        calculation.begin()
        return [], []
    record, numbers = read_record(stored.header, stored.path)
    position = calculation.position
    record.warnings = position.record.warnings | record.warnings
    if not calculation.has_begun_at(record):
        record.grid = position.record.grid
    position.record = record
    redefined = on_root(grid.comm, partial(description.redefined_observables, stored.header, stored.path))
    for name in redefined:
        record.ground_state.pop(name, None)
        record.ground_state.pop(f"{name}_imag", None)
    record.warnings |= {str(fault): f"{fault}; went back to {stored.path.name}" for fault in faults}
    notes = [f"warning: {fault}" for fault in faults]
    missing = on_root(grid.comm, partial(_missing_rows, folder, stored.header))
    if missing:
        record.warnings["lost rows"] = (
            f"{folder.diagnostics} has lost {missing} rows up to t = {time_text(stored.header.time)}"
        )
        notes.append(f"warning: {record.warnings['lost rows']}")
    # Else this is a call from Python, which follows an earlier call's stage from a start of its own.
    if calculation.has_begun_at(record):
        calculation.go_on_from(wave_of(stored, grid), Saved(numbers, stored.solver))
        moment = f" at t = {time_text(stored.header.time)}" if record.stage == "dynamics" else ""
        notes.append(f"resuming from {stored.path}{moment}")
    calculation.begin()
    on_root(grid.comm, partial(_set_aside_newer, folder, stored.path))
    return notes, redefined


def _missing_rows(folder: Folder, header: Header) -> int:
    """Count the rows that diagnostics.csv had when this state was written, and has lost since."""
    rows = rows_of(header)
    return max(rows - Table(folder.diagnostics).count_up_to(header.step), 0) if rows else 0


def _newest_good_state(identity: Identity, folder: Folder, grid: Grid) -> tuple[Stored | None, list[DamagedFile]]:
    """Return the state to go on from, and the faults of the newer ones. Nothing is written."""
    faults: list[DamagedFile] = []
    for path in on_root(grid.comm, folder.resume_points):
        try:
            header = on_root(grid.comm, partial(read_header, path))
            if len(header.points) != grid.dimension:
                identity.refuse_other_physics(header, path)
            stored = read_state(path, grid)
        except DamagedFile as fault:
            faults.append(fault)
            continue
        identity.refuse_to_go_on(stored.header, path)
        return stored, faults
    if faults:
        raise InputError(
            f"no checkpoint in {folder.path} is good, and nothing was changed: {'; '.join(map(str, faults))}. "
            "Use --restart with another state file and a new --out, or --overwrite to start again."
        )
    if on_root(grid.comm, partial(_holds_results, folder)):
        raise InputError(
            f"{folder.path} holds results, but no state file to go on from: choose another --out, or discard them "
            "with --overwrite"
        )
    return None, faults


def _holds_results(folder: Folder) -> bool:
    last_step = read_table(folder.diagnostics).get("step", [0])[-1]
    return bool(last_step > 0) or folder.says_finished()


def _set_aside_newer(folder: Folder, good: Path) -> None:
    """Rename the damaged checkpoints, so that they do not count among those that are kept."""
    for path in folder.checkpoints():
        if path.name > good.name:
            set_aside(path)
