"""Whether a call from Python may continue the run in a folder.

A call is described by its numbers, and by fingerprints of its model and its start. The model of dynamics is sampled
over the time that the call covers, so a description does not grow with the number of legs before it.
"""

import tomllib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from functools import cache
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from ..arrays import Array
from ..case.reading import flatten
from ..grid import Grid
from ..initial.changes import Changes
from ..model import Model
from ..parallel.world import on_root
from ..runner import Description
from ..runner.resuming import record_of
from ..solvers import Dynamics
from ..solvers.clock import SLACK
from ..solvers.excitations import ModeSettings
from ..solvers.ground import Settings, Sphere
from ..solvers.pace import DEFAULT_TOLERANCE
from ..storage.folder import FROM_PYTHON, Folder
from ..storage.frames import Frame
from ..storage.header import Header, read_header
from ..storage.opening import DamagedFile
from ..storage.state_file import read_state
from .fingerprints import Span, describe_model, describe_model_as_before, plain_sums

_STAGES = ("ground_state", "excitations", "dynamics")
# A start may itself have been computed, to a tolerance, on another rank count.
_MODEL_TOLERANCE, _START_TOLERANCE = 1e-9, 1e-6
_AT_ZERO = Span()


class CallDescription(Description):
    """The grid and one stage, as tables."""

    keeps_legs = True  # a script that is run again asks for each of its calls' results again
    remedy = (
        "Choose another out, or discard it with overwrite=True. If only the start differs and the run is the same, "
        "give one of the folder's own frames as the start."
    )

    def __init__(
        self, model: Model, stage: str, values: dict[str, Any], free: Sequence[str], span: Span = _AT_ZERO
    ) -> None:
        """Collective."""
        grid = model.grid
        self._model, self._stage, self._span, self.stages = model, stage, span, [stage]
        self._free = [*free, f"{stage}.sampled"]
        self._sampled = cache(lambda span: describe_model(model, span))
        box = {"half_width": grid.half_width, "points": grid.points, "boundary": grid.boundary}
        values = values | {"sampled": asdict(span), "model": self._sampled(span)}
        self._tables = _as_stored({FROM_PYTHON: True, "grid": box, stage: values})
        self.text, self.checkpoint_bytes = tomli_w.dumps(self._tables), 24 * prod(grid.points)

    def keep_earlier_stage(self, folder: Folder) -> None:
        """A call may share the folder of earlier stages, which then stay, with their descriptions. Collective."""
        earlier = on_root(self._model.grid.comm, lambda: _newest_tables(folder))
        if FROM_PYTHON in earlier and earlier.get("grid") == self._tables["grid"]:
            before = {name: earlier[name] for name in _STAGES[: _STAGES.index(self._stage)] if name in earlier}
            self.text, self.kept_stages = tomli_w.dumps({FROM_PYTHON: True, **before, **self._tables}), list(before)

    def result_in(self, folder: Folder) -> Path | None:
        summary, newest = folder.read_summary(), _newest_tables(folder)
        result: Path | None = folder.excitations if self._stage == "excitations" else folder.ground_state
        result = result if result and result.exists() else None
        is_done = folder.says_finished() or any(name in newest for name in _STAGES[_STAGES.index(self._stage) + 1 :])
        if result and self._stage == "excitations":
            stored, wanted = (tables[self._stage] for tables in (tomllib.loads(read_header(result).case), self._tables))
            is_done &= all(stored.get(key) == wanted.get(key) for key in ("modes", "tolerance"))
        if self._stage == "dynamics":
            wanted, reached = self._tables["dynamics"], newest.get("dynamics", {}).get("t_end", 0)
            result = _end_at(wanted["t_end"], SLACK * wanted.get("dt", SLACK * abs(wanted["t_end"])), folder)
            is_done = (folder.says_finished() and result == folder.final_state) or reached > wanted["t_end"]
        return result if summary and is_done else None

    def obstacles(self, header: Header, path: Path) -> list[str]:
        stage = record_of(header, path).stage
        if stage in _STAGES[_STAGES.index(self._stage) + 1 :]:
            return [f"it has gone on to {stage}, and does not hold the result of this call"]
        if self._stage != "ground_state" and stage == "search":
            return ["its search for a ground state has not ended"]
        return []

    def differences(self, header: Header, path: Path, folder: Folder) -> list[str]:
        comm, earlier, free = self._model.grid.comm, tomllib.loads(header.case), list(self._free)
        if FROM_PYTHON not in earlier:
            return ["it was started from a case file"]
        if not on_root(comm, folder.ground_state.exists):
            free.append("ground_state.tolerance")
        found = _compare({"grid": earlier["grid"]}, {"grid": self._tables["grid"]}, free)
        if self._stage not in earlier:
            return found
        for stored in on_root(comm, lambda: list(self._covering(earlier[self._stage], folder))):
            if "sampled" in stored:
                model = self._sampled(Span(**stored["sampled"]))
            else:
                model = describe_model_as_before(self._model, stored.get("sampled_at", [0.0]))
            own = self._tables[self._stage] | {"model": _as_stored(model)}
            found += _compare({self._stage: stored}, {self._stage: own}, free)
        return list(dict.fromkeys(found))

    def _covering(self, stored: dict[str, Any], folder: Folder) -> Iterator[dict[str, Any]]:
        """A stored description of the stage, and those of the legs before it, back to this call's start."""
        yield stored
        if "sampled" not in stored or stored["sampled"]["start"] <= self._span.start:
            return
        for path, end in folder.ends_of_legs(self._span.start):
            if self._span.start < end <= stored["sampled"]["start"]:
                with suppress(DamagedFile):
                    yield tomllib.loads(read_header(path).case)[self._stage]


def describe_search(model: Model, settings: Settings, guess: Array | None, changes: Changes | None) -> CallDescription:
    """Collective."""
    values = {
        **asdict(settings),
        "mass": Sphere(model, settings.mass).masses,
        "start": changes and asdict(changes),
        "initial": None if guess is None else {"sums": plain_sums(model.grid, guess)},
    }
    return CallDescription(model, "ground_state", values, ["ground_state.max_iterations"])


def describe_excitations(model: Model, settings: ModeSettings, psi: Array) -> CallDescription:
    """Collective."""
    values = {**asdict(settings), "initial": {"sums": plain_sums(model.grid, psi)}}
    return CallDescription(model, "excitations", values, [f"excitations.{key}" for key in asdict(settings)])


def describe_dynamics(
    dynamics: Dynamics,
    psi: Callable[[], Array],
    time: float,
    initial: object,
    folder: Folder,
    overwrite: bool,
    unexcited: dict[str, Any] | None,
) -> CallDescription:
    """Collective. Where `psi` has to solve for modes, `unexcited` describes what it starts from.

    It is not called if the folder was begun from that too.
    """
    model, grid = dynamics.model, dynamics.model.grid
    earlier = {} if overwrite else on_root(grid.comm, lambda: _newest_tables(folder)).get("dynamics", {})
    if unexcited and not _compare({"initial": earlier.get("unexcited", {})}, {"initial": unexcited}, []):
        sums = earlier["initial"]["sums"]
    else:
        sums = plain_sums(grid, psi())
    changes = dynamics.start and asdict(dynamics.start)
    start = {"initial": {"sums": sums}, "unexcited": unexcited, "t_start": time, "start": changes}
    if "initial" in earlier and not dynamics.start and _is_the_folders_own(initial, sums, time, folder, grid):
        start = {key: earlier.get(key) for key in start}
    values = {"t_end": dynamics.t_end, "dt": dynamics.dt, "scheme": dynamics.scheme, **start}
    values["tolerance"] = None if dynamics.dt else dynamics.tolerance or DEFAULT_TOLERANCE
    span = Span.of_dynamics(model, time, dynamics.t_end, dynamics.dt)
    return CallDescription(model, "dynamics", values, ["dynamics.t_end", "dynamics.unexcited"], span)


def _is_the_folders_own(initial: object, sums: list[float], time: float, folder: Folder, grid: Grid) -> bool:
    """Whether the start is a frame of these very dynamics, or a state that they returned."""

    def is_own_frame() -> bool:
        if not (isinstance(initial, Frame) and initial.time == time):
            return False
        own = (folder.initial_state, folder.final_state, *folder.legs(), *folder.snapshots(), *folder.checkpoints())
        return initial.path.resolve() in (path.resolve() for path in own if path.name == initial.path.resolve().name)

    if on_root(grid.comm, is_own_frame):
        return True
    if not (path := on_root(grid.comm, lambda: _end_at(time, 0, folder))):
        return False
    stored = read_state(path, grid)
    return stored.header.points == grid.points and _agree(plain_sums(grid, stored.psi), sums, "initial")


def _end_at(time: float, slack: float, folder: Folder) -> Path | None:
    """The state with which a call ended at that time, if the folder has it."""
    return next((path for path, end in folder.ends_of_legs(time - slack) if abs(end - time) <= slack), None)


def _newest_tables(folder: Folder) -> dict[str, Any]:
    newest = folder.newest_header()
    return tomllib.loads(newest[1].case) if newest else {}


def _as_stored(tables: dict[str, Any]) -> dict[str, Any]:
    return tomllib.loads(tomli_w.dumps(_without_none(tables)))


def _compare(stored: Mapping[str, Any], own: Mapping[str, Any], free: Sequence[str]) -> list[str]:
    old, new = dict(flatten(stored)), dict(flatten(own))
    keys = (key for key in old | new if not key.startswith(tuple(free)))
    return [_difference(key, old.get(key), new.get(key)) for key in keys if not _agree(old.get(key), new.get(key), key)]


def _without_none(value: Any) -> Any:
    """And with plain numbers, as TOML needs it."""
    if isinstance(value, Mapping):
        return {key: _without_none(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return list(map(_without_none, value))
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


def _agree(old: Any, new: Any, key: str) -> bool:
    if key.endswith(("seed", ".names")):
        return bool(old == new)
    try:
        a, b = np.nan_to_num(np.array([old, new], float))
    except (TypeError, ValueError):
        return bool(old == new)
    tolerance = _START_TOLERANCE if "initial" in key else _MODEL_TOLERANCE
    size = 1 if key.endswith(".fingerprint") else np.abs(a).max(initial=0)
    return (old is None) == (new is None) and bool(np.all(np.abs(a - b) <= tolerance * size))


def _difference(key: str, old: Any, new: Any) -> str:
    if key.endswith((".sums", ".in_time", ".fingerprint", ".function")):
        name = key if key.endswith(".function") else key.rpartition(".")[0]
        return f"{name.replace('.model.', '.')} has other values"
    return (
        f"{key.replace('.model.', '.')} was {'not set' if old is None else old}, is {'not set' if new is None else new}"
    )
