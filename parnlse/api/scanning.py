"""pn.scan: ground states, modes and dynamics for each value of a number."""

import tomllib
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import tomli_w

from ..analysis.methods import modulation_of
from ..arrays import Array
from ..case.request import PathLike
from ..case.scan_values import in_one_unit
from ..case.scope import Scope
from ..case.values import wall_seconds
from ..errors import DensityOutOfRange, InputError, NumericsError
from ..field_checks import parameters
from ..files.results.folder import FROM_PYTHON, PYTHON_MARK, Folder
from ..files.results.sweep import Sweep, results_of
from ..files.states.frames import Frame
from ..formulas import Units
from ..grid import Grid
from ..hamiltonian import Hamiltonian
from ..model import Model, State
from ..numerics.parallel.world import Comm, on_root, world
from ..runner import Console, Options
from ..runner.fingerprints import Span, describe_terms, plain_sums
from ..runner.identity import differences_of_points, plain
from ..runner.origins import Origin
from ..runner.scan import (
    PointResult,
    PointSolver,
    ScanDescription,
    ScanJob,
    ScanPlan,
    ScanSettings,
    UnansweredPoints,
    Visit,
    as_it_was_begun,
)
from ..runner.state_origins import InMemory, StateFile
from ..runner.stopping import Interrupted
from ..runner.teams import on_first_team
from ..solvers.grids.first_scale import gaussian_box
from ..stop_requests import StopRequest, catching_stop_signals
from ..tabulated import Tabulated
from . import functions
from .call import InScan, Stopped, refuse_to_discard
from .description import grid_table
from .initial_states import Initial, source_of

if TYPE_CHECKING:
    from xarray import Dataset

# A stage is given by its keywords, or by a function of the value that returns them.
Keywords = Mapping[str, Any] | Callable[[Any], Mapping[str, Any]]
# These keywords belong to a stage's output, as do all that end in "_every".
_OUTPUT_KEYS = ("observables", "ignore", "keep_checkpoints", "every")


@dataclass(frozen=True)
class Scan(Tabulated):
    """The results of a scan. The lists are in the order of the scan, with the bisections.

    `table` has a column for each result, as sweep.csv does. `states` has each point's ground state, or None.
    """

    values: list[float]
    kinds: list[str]
    thresholds: list[list[float]]
    folders: list[Path]
    warnings: list[str]
    table: dict[str, Array] = field(repr=False)
    states: list[State | Frame | None] = field(repr=False)
    _sweep: Sweep = field(repr=False)

    def __repr__(self) -> str:
        return f"<Scan: {', '.join(f'{name} {text}' for name, text in self._facts().items())}>"

    def _facts(self) -> dict[str, str]:
        kinds = ", ".join(f"{count} {kind or 'finished'}" for kind, count in Counter(self.kinds).items())
        facts = {self._sweep.label: f"{self.values[0]:g} to {self.values[-1]:g}", "points": kinds}
        return facts | ({"thresholds": str(self.thresholds)} if self.thresholds else {})

    def to_xarray(self) -> "Dataset":
        """Return the table against the scan's key, in the user's units."""
        return self._sweep.to_xarray()


def scan(
    model_of_value: Callable[..., Model],
    values: Iterable[float | str],
    initial: Initial | None = None,
    *,
    follow: bool | None = None,
    threshold: float | str | None = None,
    ranks: int | None = None,
    key: str = "value",
    mass: Any = None,
    ground_state: bool = True,
    excitations: Keywords | None = None,
    dynamics: Keywords | None = None,
    out: PathLike | None = None,
    wall_time: str | float | None = None,
    overwrite: bool = False,
    comm: Comm | None = None,
    **keys: Any,
) -> Scan:
    """Solve `model_of_value(value)` for each value, as a case's [scan] does. Collective.

    Without `follow`, the states follow each other if there is a guess, and are the lowest ones if there is none.
    `initial`, `mass` and `keys` are those of `ground_state`. `excitations` and `dynamics` are dicts with the keywords
    of `excitations` and `evolve`, which then follow it, and the second may have a `model` of its own. They and `mass`
    may be functions of the value. `key` names the value in folders and pictures.

    If `model_of_value` has a parameter `comm`, its grid must use that. Then independent points are shared among groups
    of so many `ranks`. With `out`, the same call resumes or extends the scan. It raises Stopped if it is stopped early.
    If some points have no answer, it raises NumericsError at the end, and the results are that error's `scan`.
    """
    comm = world() if comm is None else comm
    given = np.array(list(values), object).ravel().tolist()
    numbers, unit = in_one_unit([*given, *filter(None, [threshold])], Scope({}, units=Units("Rb87", "1 um")))
    if threshold is None:
        width = None
    elif threshold:
        width = numbers.pop()
    else:
        width = 0.0
    has_guess = initial is not None or any(keys.get(name) for name in ("copies", "vortices"))
    follows = has_guess if follow is None else follow
    settings = ScanSettings(
        key, numbers, follows, width, unit, moves_the_state=ground_state, follow_is_given=follow is not None
    )
    if out is None and wall_time is not None:
        raise InputError("wall_time needs a folder: give out")
    if not (ground_state or excitations is not None or dynamics is not None):
        raise InputError("there is nothing to do: without a ground state, give excitations or dynamics")
    if "kind" in keys.get("observables", ()):
        raise InputError("a scan reports each state's kind, so no observable can have that name")
    stages = {
        "ground_state": keys | {"mass": mass} if ground_state else None,
        "excitations": excitations,
        "dynamics": dynamics,
    }
    folder = None if out is None else Folder(Path(out))
    console = Console(comm, in_a_program=True)
    if folder and not overwrite:
        settings = as_it_was_begun(settings, folder, comm, console)
    description = _PythonScan(model_of_value, settings, initial, stages, folder, comm, ranks)
    if not folder:
        plan = ScanPlan(settings)
        PointSolver(plan, description, None, comm, Options(StopRequest()), console).solve_all()
        for warning in plan.warnings():
            console.warn(warning)
        return description.result(plan)
    if overwrite:
        refuse_to_discard(initial, folder.path)
    with catching_stop_signals() as stop:
        job = ScanJob(settings, description, folder, comm, Options(stop, wall_seconds(wall_time), overwrite), console)
        with suppress(UnansweredPoints):  # it comes again below, with the results
            if job.perform()["status"] != "finished":
                raise Stopped
    if max(comm.allgather(stop.signal_number)):
        raise Stopped
    return description.result(job.plan)


class _PythonScan(ScanDescription):
    remedy = "Choose another out, or discard it with overwrite=True."

    def __init__(
        self,
        model_of_value: Callable[..., Model],
        settings: ScanSettings,
        initial: Initial | None,
        stages: Mapping[str, Keywords | None],
        folder: Folder | None,
        comm: Comm,
        ranks: int | None,
    ) -> None:
        self._model_of_value = model_of_value
        self._settings = settings
        self._initial = initial
        self._stages = {name: keywords for name, keywords in stages.items() if keywords is not None}
        self._folder = folder
        self._comm = comm
        self._takes_comm = "comm" in parameters(model_of_value)
        if ranks is not None and not (self._takes_comm and isinstance(ranks, int) and ranks > 0):
            raise InputError("ranks must be a positive whole number, and model_of_value must then take comm")
        teams = 1 if settings.is_chained or not self._takes_comm else len(settings.values)
        self._team_size = min(ranks or max(comm.size // teams, 1), comm.size)
        # Where there is no folder, these keep each point's results under its name.
        self._states: dict[str, State] = {}
        self._summaries: dict[str, dict[str, Any]] = {}
        if folder:
            values = settings.values
            probes = self._probes(list(dict.fromkeys([values[0], values[len(values) // 2], values[-1]])))
            self.text = PYTHON_MARK + tomli_w.dumps({FROM_PYTHON: True, "probes": probes})
            extents = {name: _storable_keywords(keywords) for name, keywords in self._keywords(values[0]).items()}
            self.signature = sha256(repr(extents).encode()).hexdigest()[:16]

    def _value_for_user(self, value: float) -> float | str:
        return self._settings.text(value) if self._settings.unit else value

    def _model(self, value: float, comm: Comm) -> Model:
        keywords = {"comm": comm} if self._takes_comm else {}
        model = self._model_of_value(self._value_for_user(value), **keywords)
        if not isinstance(model, Model):
            raise InputError(f"model_of_value must give a Model, not {model!r}")
        if model.grid.comm.size != comm.size:
            raise InputError(
                f"the model's grid has {model.grid.comm.size} ranks, but a point of the scan has {comm.size}"
            )
        return model

    def _keywords(self, value: float) -> dict[str, dict[str, Any]]:
        """Return the keywords of each stage at this value."""
        given = self._value_for_user(value)
        stages = {name: dict(each(given) if callable(each) else each) for name, each in self._stages.items()}
        mass = stages.get("ground_state", {}).get("mass")
        if callable(mass):
            stages["ground_state"]["mass"] = mass(given)
        return stages

    def _probes(self, values: Sequence[float]) -> list[dict[str, Any]]:
        """Return the physics at these values, as one team samples it.

        A function cannot be compared, so the scan is known by its physics at a few values.
        """
        return on_first_team(self._comm, self._team_size, lambda comm: [self._physics(value, comm) for value in values])

    def _physics(self, value: float, comm: Comm) -> dict[str, Any]:
        model = self._model(value, comm)
        stages = self._keywords(value)
        hamiltonian = _sample_hamiltonian(model)
        grid = hamiltonian.grid
        found = {name: _storable_keywords(keywords) for name, keywords in stages.items()}
        found["grid"] = grid_table(model.grid.box)
        found["model"] = describe_terms(hamiltonian, Span())
        for term in hamiltonian.equation.terms:
            found["model"] |= term.definition(grid.box)
        if "dynamics" in stages:
            own = stages["dynamics"].get("model", model)
            found["dynamics"]["model"] = describe_terms(_sample_hamiltonian(own), Span(0.0, 1.0, 16))
            found["dynamics"]["t_end"] = own.grid.number(stages["dynamics"].get("t_end"), "t_end")
        if self._initial is not None:
            start = source_of(self._initial, grid, has_components=bool(hamiltonian.components.names))
            found["initial"] = {"sums": plain_sums(grid, start.psi(hamiltonian))}
        return dict(plain(found), value=value)

    def differences(self, stored_text: str, reached: float) -> list[str]:
        stored = tomllib.loads(stored_text).get("probes")
        if not stored:
            return ["it was started from a case file"]
        pairs = zip(stored, self._probes([each["value"] for each in stored]), strict=True)
        return [text for old, new in pairs for text in differences_of_points(old, new, reached)]

    def team_size(self) -> int:
        return self._team_size

    def solve(self, visit: Visit) -> PointResult:
        summary: dict[str, Any] = {"status": "finished", "warnings": []}
        self._states.pop(visit.name, None)
        try:
            self._run_stages(visit, summary)
        except NumericsError as error:
            summary |= {"status": "failed", "failure": error.failure, "reason": str(error)}
        except DensityOutOfRange as error:
            summary |= visit.past_the_range(error)
        except Stopped:
            summary["status"] = "interrupted"
        if visit.folder:
            stored = on_root(visit.comm, visit.folder.read_summary)
            if summary["status"] == "interrupted":
                raise Interrupted(stored.get("reason") or "asked to stop")
            if "dynamics" in summary:
                visit.require_end(stored, summary["dynamics"]["time"])
            return PointResult.of(stored)
        self._summaries[visit.name] = summary
        return PointResult.of(summary)

    def _run_stages(self, visit: Visit, summary: dict[str, Any]) -> None:
        """Run a point's stages, and enter the results in `summary` as a folder's summary would have them."""
        model = self._model(visit.value, visit.comm)
        state = self._initial

        def origin_of(name: str) -> Origin:
            if self._folder:
                return StateFile(self._folder.point(name).ground_state, visit.comm)
            return InMemory(self._states[name])

        out = visit.folder.path if visit.folder else None
        shared: dict[str, Any] = {"_scan": InScan(visit, origin_of), "out": out}
        for name, keywords in self._keywords(visit.value).items():
            if name == "ground_state":
                found = functions.ground_state(model, state, **keywords, **shared)
                state = found
                summary[name] = {"kind": found.kind, "iterations": found.iterations, "residual": found.residual}
                summary[name] |= modulation_of(found) | found.observables
                if not self._folder:
                    self._states[visit.name] = found
            elif name == "excitations":
                modes = functions.excitations(model, state, **keywords, **shared)  # type: ignore[arg-type]
                state = modes
                summary[name] = {"frequencies": modes.frequencies, "growth_rates": modes.growth_rates}
                if modes.bands:
                    summary[name]["bands"] = modes.bands.to_json()
            else:
                state = functions.evolve(keywords.pop("model", model), state, **keywords, **shared)  # type: ignore[arg-type]
                summary[name] = {"time": state.time, "step": state.step, **state.observables}
            summary["warnings"] += state.warnings
            summary |= {"units": state.units, "grid": {"points": [x.size for x in state.axes]}}

    def result(self, plan: ScanPlan) -> Scan:
        """Return the results. Those of a scan that fails go with its error, since they may be in no folder."""
        results = self._results(plan)
        try:
            plan.require_answers()
        except UnansweredPoints as error:
            error.scan = results
            raise
        return results

    def _results(self, plan: ScanPlan) -> Scan:
        found = plan.summary()
        folder = self._folder
        states: list[State | Frame | None]
        if folder:
            points = list(map(folder.point, found["folders"]))
            summaries = on_root(self._comm, lambda: [point.read_summary() for point in points])
            states = []
            for point, summary in zip(points, summaries, strict=True):
                has_ground_state = "kind" in summary.get("ground_state", ())
                states.append(Frame(point.ground_state) if has_ground_state else None)
        else:
            summaries_by_name = {}
            for of_one_rank in self._comm.allgather(self._summaries):
                summaries_by_name.update(of_one_rank)
            points = []
            summaries = [summaries_by_name[name] for name in found["folders"]]
            states = [self._states.get(name) for name in found["folders"]]
        rows = [dict(results_of(each)) for each in summaries]
        columns = dict.fromkeys(name for row in rows for name in row)
        table = {name: np.array([row.get(name) for row in rows], float) for name in columns}
        folders = [point.path for point in points]
        label = f"{found['key']} ({found['unit']})" if found.get("unit") else found["key"]
        sweep = Sweep(folders, summaries, [], label, found["values"], [])
        values, kinds, thresholds = (found[name] for name in ("values", "kinds", "thresholds"))
        return Scan(values, kinds, thresholds, folders, plan.warnings(), table, states, sweep)


def _sample_hamiltonian(model: Model) -> Hamiltonian:
    """Return the Hamiltonian on the model's grid or, if that is chosen, on one of about its size.

    Rounding keeps that size the same on any machine.
    """
    box = model.grid.box
    comm = model.grid.comm
    if not box.choice:
        return model.hamiltonian
    half_width = on_root(comm, lambda: gaussian_box(box, model.equation, None).half_width)
    rounded = tuple(float(f"{side:.2g}") for side in half_width)
    return model.on(Grid.of(replace(box, half_width=rounded), comm)).hamiltonian


def _storable_keywords(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of a stage's keywords that can be written down. Only the names of the observables are kept."""
    given = {key: value for key, value in keywords.items() if key != "model" and not callable(value)}
    output = {key: given.pop(key) for key in list(given) if key.endswith("_every") or key in _OUTPUT_KEYS}
    output["observables"] = sorted(output.get("observables") or ())
    return dict(plain(given | {"output": output}))
