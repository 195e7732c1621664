"""What an output folder already holds, and taking a run up from there."""

import json
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from ..errors import InputError
from ..grid import Grid
from ..model import State
from ..parallel.world import on_root
from ..solvers import Problem, Record
from ..solvers.ground import Memory
from ..storage import atomic
from ..storage.folder import Folder
from ..storage.header import Header, read_header
from ..storage.opening import DamagedFile
from ..storage.state_file import Stored, read_state
from ..storage.table import read_table


class Description(ABC):
    """What is being solved, in a form that can be stored and compared.

    What compares the physics is collective, and the other methods are for one rank only.
    """

    text: str  # TOML, for case.toml and every state file
    stages: Sequence[str]  # those that are asked for
    checkpoint_bytes: int  # the least that one checkpoint takes
    kept_stages: Sequence[str] = ()  # those whose results are other calls', and outlast an overwrite
    keeps_legs = False  # whether an earlier final state is still wanted when the run is extended

    @abstractmethod
    def differences(self, header: Header, path: Path, folder: Folder) -> list[str]:
        """How the run that wrote a state file differs from this one, other than in what a resume may change."""

    @abstractmethod
    def result_in(self, folder: Folder) -> Path | None:
        """The file with the result, if the folder holds all that is asked for, whatever its physics."""

    def obstacles(self, header: Header, path: Path) -> list[str]:
        """Why a run with the same physics cannot go on from a state file."""
        return []

    def redefined_observables(self, header: Header, path: Path) -> list[str]:
        """Those that are known to differ from the ones of the run that wrote a state file."""
        return []

    def new_record(self) -> Record:
        return Record()

    def refuse_other_physics(self, header: Header, path: Path, folder: Folder) -> None:
        self.refuse(self.differences(header, path, folder), folder)

    def refuse(self, differences: Sequence[str], folder: Folder) -> None:
        if differences:
            raise InputError(f"{folder.path} holds a run with other physics ({'; '.join(differences)}). {self.remedy}")

    remedy = "Choose another --out, with --restart to go on from one of its states, or discard it with --overwrite."


def record_of(header: Header, path: Path) -> Record:
    try:
        return Record(**json.loads(header.run))
    except (ValueError, TypeError) as error:
        raise DamagedFile(f"{path} is damaged or was altered ({error})") from None


def state_of(stored: Stored, grid: Grid) -> State:
    header = stored.header
    return State(
        stored.psi, stored.nonlocal_potential, header.time, header.step, grid=grid, components=header.components
    )


def resume(problem: Problem, description: Description, folder: Folder, grid: Grid) -> list[str]:
    """Put the folder's newest good state into the problem, if it has one. Returns what to tell the user."""
    stored, faults = _newest_good_state(description, folder, grid)
    if stored is None:
        problem.begin()
        problem.record = on_root(grid.comm, description.new_record)
        return []
    record = problem.record = record_of(stored.header, stored.path)
    record.fields = on_root(grid.comm, description.new_record).fields | record.fields
    problem.redefined = on_root(grid.comm, partial(description.redefined_observables, stored.header, stored.path))
    for name in problem.redefined:
        record.ground_state.pop(name, None)
        record.ground_state.pop(f"{name}_imag", None)
    record.warnings |= {str(fault): f"{fault}; went back to {stored.path.name}" for fault in faults}
    notes = [f"warning: {fault}" for fault in faults]
    # Else this is a call from Python, which follows an earlier call's stage from a start of its own.
    if problem.search or record.stage == "dynamics" or (problem.excitations and record.stage == "excitations"):
        problem.state, problem.memory = state_of(stored, grid), Memory(stored.solver, record.solver)
        moment = f" at t = {stored.header.time:g}" if record.stage == "dynamics" else ""
        notes.append(f"resuming from {stored.path}{moment}")
    problem.begin()
    on_root(grid.comm, partial(_set_aside_newer, folder, stored.path))
    return notes


def _newest_good_state(description: Description, folder: Folder, grid: Grid) -> tuple[Stored | None, list[DamagedFile]]:
    """The state to go on from, and the faults of the newer ones. It only reads."""
    faults: list[DamagedFile] = []
    for path in on_root(grid.comm, folder.resume_points):
        try:
            header = on_root(grid.comm, partial(read_header, path))
            if len(header.points) != grid.dimension:
                description.refuse_other_physics(header, path, folder)
            stored = read_state(path, grid)
        except DamagedFile as fault:
            faults.append(fault)
            continue
        description.refuse_other_physics(stored.header, path, folder)
        description.refuse(description.obstacles(stored.header, path), folder)
        return stored, faults
    if faults:
        raise InputError(
            f"no checkpoint in {folder.path} is good, and nothing was changed: {'; '.join(map(str, faults))}. "
            "Use --restart with another state file and a new --out, or --overwrite to start again."
        )
    if on_root(grid.comm, lambda: read_table(folder.diagnostics).get("step", [0])[-1] > 0 or folder.says_finished()):
        raise InputError(
            f"{folder.path} holds results, but no state file to go on from: choose another --out, or discard them "
            "with --overwrite"
        )
    return None, faults


def _set_aside_newer(folder: Folder, good: Path) -> None:
    """Rename the damaged checkpoints, so that they do not count among those that are kept."""
    with atomic.writing(folder.path):
        for path in folder.checkpoints():
            if path.name > good.name:
                path.rename(f"{path}.damaged")
