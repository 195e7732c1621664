"""Run the scan of a case. Collective."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import tomli_w

from ..errors import DensityOutOfRange, InputError, NumericsError
from ..files.results.folder import FROM_PYTHON, SCAN_MARK, Folder
from ..numerics.parallel.limits import least_share_of_memory
from ..numerics.parallel.world import Comm, on_root
from ..operators.space import KernelTables
from ..runner import Console, Options, Run, RunJob
from ..runner.identity import differences_of_points
from ..runner.scan import PointResult, ScanDescription, ScanJob, Visit, as_it_was_begun
from ..runner.state_origins import StateFile
from ..runner.stopping import Interrupted
from ..runner.teams import team_size
from . import text
from .building import describe, make_space
from .description import CaseDescription, compared_tables
from .scan import CaseScan
from .schema import Case
from .validation import validate


def run_scan(case: Case, folder: Folder, comm: Comm, options: Options, console: Console) -> dict[str, Any]:
    scan = CaseScan(case)
    if not options.overwrite:
        scan.settings = as_it_was_begun(scan.settings, folder, comm, console)
    options = replace(options, warnings=[*options.warnings, *scan.warnings()])
    return ScanJob(scan.settings, _CaseScanDescription(scan, folder, comm), folder, comm, options, console).perform()


def extreme_runs(scan: CaseScan, comm: Comm) -> list[Run]:
    """Return the runs at the least and the largest value. Refuse a scan with a value that its case cannot take."""
    cases = list(scan.checked_cases())
    return [describe(case, comm) for case in cases[:2]]


def ranks_of_a_point(scan: CaseScan, runs: Sequence[Run], ranks: int, memory: float) -> int:
    assert scan.case.scan
    pieces = 1 if scan.settings.is_chained else len(scan.settings.values)
    return team_size(runs, ranks, pieces, memory, scan.case.scan.ranks)


class _CaseScanDescription(ScanDescription):
    remedy = "Choose another --out, or discard it with --overwrite."

    def __init__(self, scan: CaseScan, folder: Folder, comm: Comm) -> None:
        self._scan = scan
        self._folder = folder
        self._comm = comm
        self._tables = KernelTables()
        self._runs = extreme_runs(scan, comm)
        self.text = SCAN_MARK + tomli_w.dumps(scan.case.source)
        base = CaseDescription(validate(scan.tables), comm)
        self.signature = hashlib.sha256(f"{base.text}{on_root(comm, base.digests)}".encode()).hexdigest()[:16]

    def differences(self, stored_text: str, reached: float) -> list[str]:
        tables = text.parse(stored_text, tidy=False)
        if FROM_PYTHON in tables:
            return ["it is the scan of a Python program"]
        try:
            stored = CaseScan(validate(tables)).at(self._scan.settings.values[0])
        except InputError as error:
            return [str(error)]
        own = self._scan.at(self._scan.settings.values[0])
        return differences_of_points(compared_tables(stored), compared_tables(own), reached)

    def check(self, comm: Comm) -> None:
        case = self._scan.at(self._scan.settings.values[0])
        run = describe(case, comm)
        run.on(make_space(case, run, comm, self._tables)).begin()

    def team_size(self) -> int:
        return ranks_of_a_point(self._scan, self._runs, self._comm.size, least_share_of_memory(self._comm))

    def solve(self, visit: Visit) -> PointResult:
        case = self._scan.at(visit.value)
        comm = visit.comm
        folder = visit.folder
        assert folder
        run = visit.followed(describe(case, comm), lambda name: StateFile(self._folder.point(name).ground_state, comm))
        description = CaseDescription(case, comm)
        if visit.sources:
            description.text = (
                f"# In its scan, it followed the ground state of {visit.started_from}.\n{description.text}"
            )
        space = cache(lambda: make_space(case, run, comm, self._tables))
        try:
            summary = RunJob(run, description, folder, comm, space, visit.options, visit.console).perform()
        except NumericsError as error:
            summary = on_root(comm, folder.read_summary)
            if summary.get("failure") != error.failure:  # it has failed before its first step
                raise InputError(f"at {visit.name}: {error}") from None
        except DensityOutOfRange as error:
            summary = visit.past_the_range(error)
        except InputError as error:
            raise InputError(f"at {visit.name}: {error}") from None
        if summary["status"] == "interrupted":
            raise Interrupted(summary["reason"])
        if case.dynamics:
            visit.require_end(summary, case.dynamics.t_end)
        return PointResult.of(summary)
