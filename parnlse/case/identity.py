"""Whether a case may continue the run in a folder."""

import hashlib
import os
from pathlib import Path
from typing import Any

from ..parallel.world import Comm, on_root
from ..runner import Description
from ..runner.resuming import record_of
from ..solvers import Record
from ..storage import atomic
from ..storage.array_files import content_digest, is_state_file, split_source
from ..storage.folder import Folder
from ..storage.header import Header, read_header
from ..storage.opening import DamagedFile
from .reading import as_toml, as_values, flatten, stored_case
from .resources import checkpoint_bytes
from .schema import Case

# Keys that say how far to go or what to record, and not what is being solved.
_FREE_KEYS: tuple[str, ...] = ("output.", "grid.process_grid", "dynamics.t_end", "ground_state.max_iterations")
_FREE_KEYS += ("excitations.max_iterations",)

# Earlier versions filled this in where a case had no tolerance.
_FORMER_TOLERANCE = 1e-10


class CaseDescription(Description):
    def __init__(self, case: Case, comm: Comm) -> None:
        self._case, self._comm = case, comm
        self.stages = [name for name in ("ground_state", "excitations", "dynamics") if getattr(case, name)]
        self.text, self.checkpoint_bytes = as_toml(case), checkpoint_bytes(case)

    def new_record(self) -> Record:
        fields = {name: self._digest(source) for name, source in self._case.fields.items()}
        return Record(source=self._start_digest(), fields=fields)

    def result_in(self, folder: Folder) -> Path | None:
        case = self._case
        result = folder.final_state if "dynamics" in folder.read_summary() else folder.ground_state
        if result == folder.ground_state and "excitations" in folder.read_summary():
            result = folder.excitations
        if not (folder.says_finished() and result.exists()):
            return None
        header = read_header(result)
        if self.redefined_observables(header, result):  # the summary must have their values
            return None
        earlier = stored_case(header.case, result)
        has_modes = case.excitations is None or (
            case.excitations == earlier.excitations and folder.excitations.exists()
        )
        is_far = case.dynamics is None or (earlier.dynamics and case.dynamics.t_end <= earlier.dynamics.t_end)
        return result if is_far and (has_modes or result == folder.final_state) else None

    def redefined_observables(self, header: Header, path: Path) -> list[str]:
        before, now = (case.output.observables or {} for case in (stored_case(header.case, path), self._case))
        return [name for name, text in now.items() if _plain(text) != _plain(before.get(name))]

    def differences(self, header: Header, path: Path, folder: Folder) -> list[str]:
        return on_root(self._comm, lambda: self._differences(header, path, folder))

    def _differences(self, header: Header, path: Path, folder: Folder) -> list[str]:
        earlier, record, free = stored_case(header.case, path), record_of(header, path), list(_FREE_KEYS)
        if earlier.dynamics is None:  # dynamics may follow a ground state that was computed by itself
            free.append("dynamics.")
        if record.stage != "dynamics" and (earlier.ground_state or self._case.excitations):
            free.append("excitations.")
        if not folder.ground_state.exists():
            free.append("ground_state.tolerance")
        old, new = (dict(flatten(as_values(each) | {"units": _sizes(each)})) for each in (earlier, self._case))
        if old.get("ground_state.tolerance") == _FORMER_TOLERANCE:
            new.setdefault("ground_state.tolerance", _FORMER_TOLERANCE)
        if "ground_state.mass" in old:  # it holds initial.mass, if there is one
            free.append("initial.mass")
        digests = {"initial.file": record.source} | {f"fields.{name}": value for name, value in record.fields.items()}
        for key in digests.keys() & old.keys() & new.keys():
            # A file counts by its content. It may have moved, or gone.
            same_grid = old["grid.points"] == new["grid.points"]
            digest = "" if not same_grid else self._start_digest() if key == "initial.file" else self._digest(new[key])
            is_same = digests[key] in (digest, key == "initial.file" and _bytes_digest(new[key]))
            if is_same or (not digest and Path(old[key]).name == Path(new[key]).name):
                new[key] = old[key]
            elif digest:
                new[key] += " with other content"
        # A field that the run did not have can only matter through a formula that has changed.
        free_keys = [key for key in new if key.startswith("fields.") and key not in old]
        changed = [k for k in old | new if not k.startswith(tuple(free)) and _plain(old.get(k)) != _plain(new.get(k))]
        return [
            f"{key} was {old.get(key, 'not set')}, is {new.get(key, 'not set')}"
            for key in changed
            if key not in free_keys
        ]

    def _start_digest(self) -> str:
        source = self._case.initial and self._case.initial.file
        if not (source and os.access(source if is_state_file(source) else split_source(source)[0], os.R_OK)):
            return ""
        if not is_state_file(source):
            return self._digest(source)
        try:
            return read_header(Path(source)).checksum
        except DamagedFile:
            return ""

    def _digest(self, source: str) -> str:
        """Empty if the file has gone."""
        return (
            content_digest(source, self._case.grid.axes, len(self._case.scope.components))
            if split_source(source)[0].exists()
            else ""
        )


def _sizes(case: Case) -> dict[str, str]:
    """The units count by their sizes, and not by their spelling."""
    units = case.scope.units
    return {"particle": f"{units.particle_mass:.13g} kg", "length": f"{units.length:.13g} m"} if units else {}


def _bytes_digest(source: str) -> str | None:
    """What earlier versions of parnlse recorded of a .npy file."""
    if not (source.lower().endswith(".npy") and os.access(source, os.R_OK)):
        return None
    with atomic.reading(Path(source)), open(source, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_plain, value))
    return "".join(value.split()).replace("^", "**") if isinstance(value, str) else value
