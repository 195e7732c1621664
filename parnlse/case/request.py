"""Turn what the user asked for into a checked case and its output folder.

A function here is for one rank only, unless it says that it is collective.
"""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files.arrays.array_files import split_source
from ..files.results.folder import Folder
from ..files.results.ownership import is_output
from ..files.states.header import Header, read_header
from ..files.states.opening import DamagedFile
from ..numerics.parallel.world import Comm, agreed
from ..runner.record import record_of, refuse_a_mean
from .builtin import built_in_cases
from .reading import find_case, override, plain, read_tables
from .replaced_keys import refuse_replaced_keys, replacements
from .schema import Case
from .validation import is_a_case, stored_case, validate, with_mass_of_guess
from .writing import KEYS_OF_A_CHOICE, as_tables

PathLike = str | os.PathLike[str]
_TO_CHANGE = "to change a stored state, start a new run from it with initial.file"


@dataclass(frozen=True)
class Request:
    case: PathLike | Mapping[str, Any] | None = None
    out: PathLike | None = None
    overrides: Mapping[str, Any] = field(default_factory=dict)
    restart: PathLike | None = None
    overwrite: bool = False
    wall_time: float | None = None
    names_a_folder: bool = False  # whether the case is the one that a folder has stored

    def resolved(self) -> "Request":
        """Replace a run's folder by its case.

        The folder may be given as the case itself, by its case.toml, or as --out with no case.
        """
        if isinstance(self.case, Mapping):
            return self
        if self.case is None:
            is_bare = self.restart is None and not self.overwrite
            place = Path(self.out) if is_bare and self.out is not None else None
        elif os.path.isdir(self.case) and str(self.case).lower() not in built_in_cases():
            place = Path(self.case)
        else:
            place = Path(self.case).parent if Path(self.case).name == "case.toml" else None
        if place is None or not os.path.isdir(place):
            return self
        folder = Folder(place)
        if not folder.holds_a_run():
            return self
        out = place if self.out is None and self.restart is None else self.out
        if folder.case_is_ours():
            return replace(self, case=folder.case, out=out, names_a_folder=self.restart is None)
        if self.case is not None and not os.path.isdir(self.case):  # the user's own file, kept in the run's folder
            return replace(self, out=out)
        points = folder.resume_points()
        if not points:
            return self
        path, header = _first_readable(points)
        tables = as_tables(stored_case(header.case, path))
        return replace(self, case=tables, out=out, names_a_folder=self.restart is None)

    def _tables(self) -> dict[str, Any]:
        return dict(plain(self.case)) if isinstance(self.case, Mapping) else read_tables(find_case(self.case))

    def shared_case(self, comm: Comm) -> Case:
        """Read the case on rank 0, and send its tables to the other ranks. Collective."""
        case = None
        with agreed(comm):
            if comm.rank == 0:
                case = self.read_case()
        tables = comm.bcast(case.source if case else None)
        with agreed(comm):  # a rank may lack a term that the program registered on rank 0
            return case or validate(tables)

    def read_case(self) -> Case:
        if self.restart is None:
            return validate(override(self._tables(), self.overrides))
        case = self._restarted_case(self.restart)
        refuse_replaced_keys(case, self.overrides)
        return case

    def _restarted_case(self, restart: PathLike) -> Case:
        if any(key.lower().partition(".")[0] == "initial" for key in self.overrides):
            raise InputError(f"--restart replaces [initial]: {_TO_CHANGE}")
        source = Path(os.path.abspath(restart))
        # A checkpoint is soon pruned by its own run. Then the new folder tells what was decided.
        own = [] if os.path.exists(source) or self.overwrite else self._folder().resume_points()
        path, header = _first_readable([*own, source])
        refuse_a_mean(header, path)
        if self.case is None and not is_a_case(header.case):
            raise InputError(f"{path} is from a Python program, and holds no case: name one to go on with")
        earlier = stored_case(header.case, path) if is_a_case(header.case) else None
        if earlier and self.case is None:
            tables = override(as_tables(earlier), {"grid.process_grid": None})
            if self.overrides.get("grid.points"):
                tables = override(tables, dict.fromkeys(KEYS_OF_A_CHOICE))
        else:
            tables = self._tables()
        tables = with_mass_of_guess(override(tables, self.overrides))
        tables = override(tables, {"initial": {"file": str(source)}})
        case = validate(tables)
        stage = record_of(header, path).stage
        if path != source:
            is_guess = not (earlier and earlier.initial and earlier.initial.restart)
        else:
            is_guess = case.dynamics is None or (case.ground_state is not None and stage == "search")
        if is_guess:  # for a ground state
            return case
        start = case.dynamics.start if case.dynamics else None
        earlier_start = earlier.dynamics.start if earlier and earlier.dynamics else None
        if stage == "dynamics" and start and start != earlier_start:
            raise InputError(
                f"dynamics.start acts at t = 0 or t_start, and the dynamics in {source} have begun: {_TO_CHANGE}"
            )
        had_modes = earlier and earlier.excitations
        skips_modes = (stage == "dynamics") if path == source else not had_modes
        changes: dict[str, Any] = {"ground_state": None, "initial.restart": True}
        if skips_modes:
            changes |= {"excitations": None, "dynamics.start.excite": None}
        return validate(override(tables, changes))

    def ineffective_overrides(self, case: Case) -> list[str]:
        """Return warnings for keys that were set, but that [dynamics] replaces."""
        dotted_keys = list(self.overrides)
        if case.scan:
            dotted_keys.append(case.scan.key)
        replaced = replacements(case, dotted_keys)
        return [f"setting {key} has no effect, because {other} replaces it" for key, other in replaced.items()]

    def _folder(self) -> Folder:
        if self.out is not None:
            return Folder(Path(self.out))
        if isinstance(self.case, Mapping):
            return Folder(Path("runs", "case"))
        name = "restart" if self.case is None and self.restart else find_case(self.case).stem
        return Folder(Path("runs", name))

    def folder(self, case: Case) -> Folder:
        """Return the output folder. Refuse one in which the run would replace files that it needs."""
        folder = self._folder()
        for name in filter(None, [case.initial.file if case.initial else None, *case.fields.values()]):
            source = split_source(name)[0].resolve()
            if is_output(source, folder):
                raise InputError(f"the run would replace {source}, which it starts from: choose a new --out")
        return folder


def _first_readable(paths: Sequence[Path]) -> tuple[Path, Header]:
    for path in paths[:-1]:
        with suppress(DamagedFile):
            return path, read_header(path)
    return paths[-1], read_header(paths[-1])
