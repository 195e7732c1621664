"""From what the user asked for to a checked case and its output folder. For one rank only."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..case.reading import as_tables, find_case, override, read_tables, stored_case, validate
from ..case.schema import Case
from ..case.values import duration
from ..errors import InputError
from ..solvers.clock import Clock
from ..storage.folder import Folder
from ..storage.header import read_header
from .job import Record

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Request:
    case: PathLike | None = None
    out: PathLike | None = None
    overrides: Mapping[str, Any] = field(default_factory=dict)
    restart: PathLike | None = None
    overwrite: bool = False
    wall_time: float | None = None

    def read_case(self) -> Case:
        if self.restart is None:
            return validate(override(read_tables(find_case(self.case)), self.overrides))
        path = Path(self.restart).absolute()
        header = read_header(path)
        if self.case is None:
            tables = override(as_tables(stored_case(header.case, path)), {"grid.process_grid": None})
        else:
            tables = read_tables(find_case(self.case))
        tables = override(override(tables, self.overrides), {"initial": {"file": str(path)}})
        case = validate(tables)
        stage = Record.from_json(header.run, path).stage
        if case.dynamics is None or (case.ground_state and stage == "search"):
            return case  # the state is the guess for a ground state
        changes: dict[str, Any] = {"ground_state": None, "initial.restart": True}
        if stage == "dynamics":
            changes["dynamics.start"] = None  # it has been applied
        return validate(override(tables, changes))

    def folder(self, case: Case) -> Folder:
        """It refuses a folder in which the run would replace files that it needs, or someone else's."""
        name = "restart" if self.case is None and self.restart else find_case(self.case).stem
        folder = Folder(Path("runs", name) if self.out is None else Path(self.out))
        folder.refuse_foreign_files()
        if case.initial and case.initial.file:
            source = Path(case.initial.file).resolve()
            if source in (path.resolve() for path in folder.own_files()):
                raise InputError(f"the run would replace {source}, which it starts from: choose a new --out")
        return folder


def refuse_end_before(case: Case, time: float, step: int) -> None:
    if case.dynamics and Clock.through(case.dynamics.dt, step, time).last_whole_step(case.dynamics.t_end) < step:
        raise InputError(f"dynamics.t_end = {case.dynamics.t_end:g} is before the time of the state, {time:g}")


def wall_seconds(value: str | float | None) -> float | None:
    if value is None:
        return None
    seconds = duration(value) if isinstance(value, str) else value
    if seconds is None or not seconds > 0:
        raise InputError(f"the wall time must be like 11:30:00, 2-00:00:00 or 90min, not {value!r}")
    return seconds
