"""A call from Python is written into its run's folder, and read back to be compared.

A call is described by its numbers, and by fingerprints of its model and its start. The model of dynamics is sampled
over the time that the call covers, so a description does not grow with the number of legs before it.
"""

import tomllib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from ..arrays import Array
from ..box import Box, GridChoice
from ..case.values import AUTO
from ..files.results.folder import FROM_PYTHON, Folder
from ..files.states.frames import Frame
from ..files.states.header import Header, read_header
from ..files.states.opening import DamagedFile
from ..files.states.state_file import read_state
from ..grid import Grid
from ..hamiltonian import Hamiltonian
from ..initial.changes import Changes
from ..numerics.parallel.world import on_root
from ..operators.space import LazySpace
from ..runner import Description, legacy
from ..runner.fingerprints import Span, describe_terms, plain_sums
from ..runner.identity import Compare, agree, differences, plain
from ..runner.origins import Loaded
from ..solvers import DynamicsTask, GroundStateTask, ModesTask
from ..solvers.dynamics.stepping import DEFAULT_TOLERANCE
from ..solvers.ground.constraint import MassConstraint
from ..solvers.stage import MILESTONES

_AT_ZERO = Span()


class CallSite(NamedTuple):
    """A call site is where a call runs. With a `choice`, the Hamiltonian is on the first of its grids."""

    hamiltonian: Hamiltonian
    choice: GridChoice | None
    folder: Folder


def grid_table(box: Box) -> dict[str, Any]:
    """Describe a grid with the keys of a case."""
    choice = box.choice
    if not choice:
        return dict(plain({"half_width": box.half_width, "points": box.points, "boundary": box.boundary}))
    widths = [AUTO if width is None else width for width in choice.half_width]
    return dict(plain({"half_width": widths, "accuracy": choice.accuracy, "boundary": box.boundary}))


class CallDescription(Description):
    """The grid and one task, as tables. The tables of the earlier tasks in the folder stay with it."""

    shares_folder = True
    remedy = (
        "Choose another out, or discard it with overwrite=True. If only the start differs and the run is the same, "
        "give one of the folder's own frames as the start."
    )

    def __init__(self, place: CallSite, task: str, values: dict[str, Any], span: Span = _AT_ZERO) -> None:
        """Describe a task by its values, and by the model's fingerprints over the span. Collective."""
        hamiltonian, choice, folder = place
        grid = hamiltonian.grid
        self._hamiltonian = hamiltonian
        self._task = task
        self._folder = folder
        self._span = span
        self._sampled = cache(lambda span: plain(describe_terms(hamiltonian, span)))
        self._grid_table = grid_table(replace(grid.box, choice=choice))
        self._values = plain(values)
        sampled = {"start": span.start, "end": span.end, "count": span.count}
        own = self._values | {"sampled": sampled, "model": self._sampled(span)}
        if choice:
            own["sampled_on"] = grid_table(grid.box)
        earlier = on_root(grid.comm, lambda: _newest_tables(folder))
        kept = {}
        if FROM_PYTHON in earlier and earlier.get("grid") == self._grid_table:
            kept = {name: earlier[name] for name in MILESTONES[: MILESTONES.index(task)] if name in earlier}
        self.text = tomli_w.dumps({FROM_PYTHON: True, **kept, "grid": self._grid_table, task: own})
        self.kept_stages = list(kept)

    def stored_tables(self, header: Header, path: Path) -> dict[str, Any]:
        return tomllib.loads(header.case)

    def differences(self, header: Header, path: Path, compare: Compare) -> list[str]:
        earlier = self.stored_tables(header, path)
        task = self._task
        if FROM_PYTHON not in earlier:
            return ["it was started from a case file"]
        found = compare({"grid": earlier["grid"]}, {"grid": self._grid_table})
        if task not in earlier:
            return found
        for stored in on_root(self._hamiltonian.grid.comm, lambda: list(self._covering_descriptions(earlier[task]))):
            if "sampled_on" in stored and not found:
                model = self._sampled_on(stored["sampled_on"], Span(**stored["sampled"]))
            elif "sampled" in stored:
                model = self._sampled(Span(**stored["sampled"]))
            else:
                model = plain(legacy.describe_terms(self._hamiltonian, stored))
            own = _without_sampling_keys(self._values) | {"model": model}
            found += compare({task: _without_sampling_keys(stored)}, {task: own})
        return found + legacy.drained_vacuum(header, bool(self._hamiltonian.dissipations))

    def _sampled_on(self, table: dict[str, Any], span: Span) -> Any:
        """Describe the terms on the first grid of an earlier call, which may differ from this one's."""
        grid = self._hamiltonian.grid.resized(table["points"], table["half_width"])
        return plain(describe_terms(Hamiltonian(self._hamiltonian.equation, LazySpace(grid, 0.0)), span))

    def _covering_descriptions(self, stored: dict[str, Any]) -> Iterator[dict[str, Any]]:
        """Yield a stored description of the task, and those of the legs before it, back to this call's start."""
        yield stored
        if "sampled" not in stored or stored["sampled"]["start"] <= self._span.start:
            return
        for path, end in self._folder.ends_of_legs(self._span.start):
            if self._span.start < end <= stored["sampled"]["start"]:
                with suppress(DamagedFile):
                    yield tomllib.loads(read_header(path).case)[self._task]


def _without_sampling_keys(table: dict[str, Any]) -> dict[str, Any]:
    """Return a task's table without the keys that say how it was described."""
    return {
        key: value for key, value in table.items() if key not in ("sampled", "sampled_at", "sampled_on", "unexcited")
    }


def describe_search(
    place: CallSite, task: GroundStateTask, guess: Array | None, changes: Changes | None
) -> CallDescription:
    """Describe a search for a ground state. Collective."""
    hamiltonian = place.hamiltonian
    settings = task.settings
    values = {
        "mass": MassConstraint(hamiltonian, settings.mass).fixed_sums,
        **{key: getattr(settings, key) for key in ("method", "tolerance", "max_iterations", "dt", "starts")},
        "start": _table_of(changes),
        "initial": None if guess is None else {"sums": plain_sums(hamiltonian.grid, guess)},
    }
    if settings.chemical_potential is not None:
        values["chemical_potential"] = settings.chemical_potential
    return CallDescription(place, task.name, values)


def describe_excitations(place: CallSite, task: ModesTask, psi: Array) -> CallDescription:
    """Describe a search for modes. Collective."""
    values = {key: getattr(task.settings, key) for key in ("modes", "tolerance", "max_iterations", "wavevectors")}
    values["initial"] = {"sums": plain_sums(place.hamiltonian.grid, psi)}
    return CallDescription(place, task.name, values)


def describe_dynamics(
    place: CallSite,
    task: DynamicsTask,
    start: Loaded,
    time: float,
    initial: object,
    unexcited: dict[str, Any] | None,
    *,
    overwrite: bool,
) -> CallDescription:
    """Describe a leg of dynamics. Collective.

    Where `start` has to solve for modes, `unexcited` describes what it starts from. Then `start` is not looked at if
    the folder was begun from that too.
    """
    hamiltonian, _, folder = place
    grid = hamiltonian.grid
    stepping = task.stepping
    earlier = {} if overwrite else on_root(grid.comm, lambda: _newest_tables(folder)).get(task.name, {})
    if unexcited and not differences({"initial": earlier.get("unexcited", {})}, {"initial": unexcited}):
        sums = earlier["initial"]["sums"]
    else:
        sums = plain_sums(grid, start.look())
    origin = {"initial": {"sums": sums}, "unexcited": unexcited, "t_start": time, "start": _table_of(task.changes)}
    is_unchanged = not task.changes or task.changes == Changes([], [], seed=task.changes.seed)
    if "initial" in earlier and is_unchanged and _is_the_folders_own(initial, sums, time, folder, grid):
        origin = {key: earlier.get(key) for key in origin}
    values = {"t_end": stepping.t_end, "dt": stepping.dt, "scheme": stepping.scheme, **origin}
    values["seed"] = stepping.seed if hamiltonian.is_noisy else None
    values["tolerance"] = None if stepping.dt else stepping.tolerance or DEFAULT_TOLERANCE
    span = Span.of_dynamics(hamiltonian, time, stepping.t_end, stepping.dt)
    return CallDescription(place, task.name, values, span)


def _table_of(changes: Changes | None) -> dict[str, Any] | None:
    """Describe the changes with the keys of a case."""
    if changes is None:
        return None
    copies = []
    for copy in changes.copies:
        table = {key: getattr(copy, key) for key in ("shift", "velocity", "phase", "component")}
        if copy.mass:
            table["mass"] = copy.mass
        copies.append(table)
    vortices = [
        {key: getattr(each, key) for key in ("position", "charge", "core", "component")} for each in changes.vortices
    ]
    numbers = {key: getattr(changes, key) for key in ("noise", "seed", "mass", "vacuum")}
    return {"copies": copies, "vortices": vortices, **numbers}


def _is_the_folders_own(initial: object, sums: list[float], time: float, folder: Folder, grid: Grid) -> bool:
    """Tell whether the start is a frame of these very dynamics, or a state that they returned."""

    def is_own_frame() -> bool:
        if not (isinstance(initial, Frame) and initial.time == time):
            return False
        own = (folder.initial_state, folder.final_state, *folder.legs(), *folder.snapshots(), *folder.checkpoints())
        return initial.path.resolve() in (path.resolve() for path in own if path.name == initial.path.resolve().name)

    if on_root(grid.comm, is_own_frame):
        return True
    path = on_root(grid.comm, lambda: folder.end_of_leg(time))
    if not path:
        return False
    stored = read_state(path, grid)
    return stored.header.points == grid.points and agree(plain_sums(grid, stored.envelope), sums, "initial.sums")


def _newest_tables(folder: Folder) -> dict[str, Any]:
    newest = folder.newest_header()
    return tomllib.loads(newest[1].case) if newest else {}
