"""Run the ensemble of a case. Collective."""

from dataclasses import replace
from functools import cache
from typing import Any

from ..errors import NumericsError
from ..files.results.folder import CASE_MARK, Folder
from ..numerics.parallel.limits import least_share_of_memory
from ..numerics.parallel.world import Comm, on_root
from ..operators import Space
from ..runner import Console, Options, Run, RunJob
from ..runner.ensemble import SEED_STRIDE, EnsembleDescription, EnsembleJob
from ..runner.first_state import Start
from ..runner.identity import differences, plain
from ..runner.state_origins import Excited, StateFile
from ..runner.teams import team_size
from ..solvers import Calculation, DynamicsTask
from ..solvers.dynamics.evolution import FEWEST_ROWS
from .building import describe, make_space
from .description import CaseDescription, compared_tables
from .schema import Case
from .validation import stored_case

# These keys change neither a trajectory nor what is kept of it. Files count by their digests.
_FREE_KEYS = (
    "ensemble.",
    "grid.process_grid",
    "output.checkpoint_every",
    "output.keep_checkpoints",
    "output.ignore",
    "ground_state.max_iterations",
    "excitations.max_iterations",
    "initial.file",
    "fields.",
)


def run_ensemble(case: Case, folder: Folder, comm: Comm, options: Options, console: Console) -> dict[str, Any]:
    return EnsembleJob(_CaseEnsemble(case, folder, comm), folder, comm, options, console).perform()


def ranks_of_a_trajectory(case: Case, run: Run, ranks: int, memory: float) -> int:
    assert case.ensemble
    return team_size([run], ranks, case.ensemble.size, memory, case.ensemble.ranks)


class _CaseEnsemble(EnsembleDescription):
    remedy = "Choose another --out, or discard it with --overwrite."

    def __init__(self, case: Case, folder: Folder, comm: Comm) -> None:
        assert case.ensemble
        self._case = case
        self._folder = folder
        self._comm = comm
        self._description = CaseDescription(case, comm)
        self.run = describe(case, comm)
        self.size = case.ensemble.size
        self.text = CASE_MARK + self._description.text
        self._shared_calculation: Calculation | None = None

    def identity(self) -> dict[str, Any]:
        return dict(plain(compared_tables(self._case))) | {"files": on_root(self._comm, self._description.digests)}

    def identity_of(self, stored_text: str) -> dict[str, Any]:
        tables = compared_tables(stored_case(stored_text, self._folder.case))
        digests = on_root(self._comm, self._description.digests)
        # Only the tallies of 0.2.0 lack an identity, so the marks of later meanings are left out.
        files = {key: digest for key, digest in digests.items() if key.startswith(("initial.", "fields."))}
        return dict(plain(tables)) | {"files": files}

    def differences(self, identity: dict[str, Any]) -> list[str]:
        own = self.identity()
        # A file that has gone has an empty digest, and counts as unchanged.
        own["files"] = {key: digest or identity["files"].get(key) for key, digest in own["files"].items()}
        return differences(identity, own, _FREE_KEYS)

    def team_size(self) -> int:
        return ranks_of_a_trajectory(self._case, self.run, self._comm.size, least_share_of_memory(self._comm))

    def check(self, comm: Comm, *, with_the_start: bool) -> None:
        calculation = self.run.on(make_space(self._case, self.run, comm))
        if with_the_start:
            calculation.begin()

    def solve(
        self, index: int | None, folder: Folder, comm: Comm, options: Options, console: Console
    ) -> dict[str, Any]:
        case = self._case.model_copy(update={"ensemble": None})
        if index is None:
            run = replace(self.run, tasks=self.run.tasks[:-1])
            case = case.model_copy(update={"dynamics": None})
            space = cache(lambda: make_space(case, run, comm))
            return RunJob(run, CaseDescription(case, comm), folder, comm, space, options, console).perform()
        assert case.dynamics
        seed = (case.dynamics.seed or 0) + index * SEED_STRIDE
        case = case.model_copy(update={"dynamics": case.dynamics.model_copy(update={"seed": seed})})
        run = self._trajectory(index * SEED_STRIDE, comm)
        try:
            job = RunJob(
                run, CaseDescription(case, comm), folder, comm, lambda: self._shared_space(run, comm), options, console
            )
            return job.perform()
        except NumericsError as error:
            raise type(error)(f"in trajectory {index}, which has dynamics.seed = {seed}: {error}") from None

    def _shared_space(self, run: Run, comm: Comm) -> Space:
        """Return the space in which a team's trajectories share their fields and kernels."""
        if self._shared_calculation is None:
            self._shared_calculation = run.on(make_space(self._case, run, comm))
        return self._shared_calculation.tasks[0][1].space

    def _trajectory(self, offset: int, comm: Comm) -> Run:
        run = self.run
        task = run.tasks[-1]
        stationary = self._folder.stationary
        assert isinstance(task, DynamicsTask)
        stepping = replace(task.stepping, seed=task.stepping.seed + offset)
        changes = task.changes
        if not stepping.dt:  # all trajectories must have their rows at the same times
            rows = stepping.rows or (stepping.t_end - (run.start.time or 0.0)) / FEWEST_ROWS
            stepping = replace(stepping, intervals=[*stepping.intervals, rows], rows=None)
            run = replace(run, output=replace(run.output, diagnostics_every=rows))
        if len(run.tasks) > 1:
            path = stationary.excitations if run.tasks[-2].name == "excitations" else stationary.ground_state
            source = Excited(path, comm, changes.excite) if changes and changes.excite else StateFile(path, comm)
            run = replace(run, start=Start(source, time=task.t_start or 0.0))
        if changes:
            changes = replace(changes, seed=(changes.seed or 0) + offset, excite=None)
        return replace(run, tasks=[replace(task, stepping=stepping, changes=changes)])
