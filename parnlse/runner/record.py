"""The attribute `run` of a state file holds the run's record, and the numbers that its stage has saved."""

import json
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files.results.folder import MEAN_OF
from ..files.states.header import Header
from ..files.states.opening import DamagedFile
from ..operators.noise_history import NoiseHistory
from ..solvers import Record
from ..solvers.grids.grid_state import GridState
from . import legacy

# These entries have the same names in the file as in a Record. A field that is renamed must keep its name here.
_NAMES = (
    "stage",
    "ground_state",
    "kind",
    "minima",
    "excitations",
    "units",
    "warnings",
    "digests",
    "definitions",
)


def record_text(record: Record, numbers: dict[str, Any], rows: int) -> str:
    """Return the attribute as JSON. `rows` is the number of rows that diagnostics.csv has so far."""
    grid = record.grid.to_json() if record.grid else {}
    named = {name: getattr(record, name) for name in _NAMES}
    return json.dumps({**named, "grid": grid, "rows": rows, "progress": numbers})


def rows_of(header: Header) -> int:
    return int(json.loads(header.run).get("rows", 0))


def refuse_a_mean(header: Header, path: Path) -> None:
    if f'"{MEAN_OF}": ' in header.run:
        raise InputError(f"{path} holds the mean density of an ensemble, and no state to start from")


def read_record(header: Header, path: Path) -> tuple[Record, dict[str, Any]]:
    refuse_a_mean(header, path)
    try:
        stored = legacy.upgraded_record(json.loads(header.run))
        stored.setdefault("kind", "")
        grid = GridState.from_json(stored.get("grid", {}))
        return Record(**{name: stored[name] for name in _NAMES}, grid=grid), dict(stored["progress"])
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise DamagedFile(f"{path} is damaged or was altered ({error})") from None


def noise_history_of(header: Header) -> NoiseHistory:
    """Return the noise history. A run keeps it among the numbers of its dynamics, and a saved state at the top."""
    run = json.loads(header.run or "{}")
    numbers = run.get("progress", run)
    if "noise_history" in numbers:
        return NoiseHistory.from_json(numbers["noise_history"])
    return legacy.noise_history(numbers)


def record_of(header: Header, path: Path) -> Record:
    return read_record(header, path)[0]
