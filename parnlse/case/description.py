"""A case is written into its run's folder, and read back to be compared."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..files.arrays.array_files import content_digest, is_state_file, split_source, stored_points
from ..files.states.header import Header, read_header
from ..files.states.opening import DamagedFile
from ..numerics.convolution import DEFAULT_TOLERANCE
from ..numerics.parallel.world import Comm, on_root
from ..runner import Description, legacy
from ..runner.identity import Compare, agree, flatten
from ..runner.record import record_of
from ..solvers.dynamics.stepping import DEFAULT_TOLERANCE as STEP_TOLERANCE
from .kernel_tables import stationary_time
from .laboratory import counted_keys
from .meanings import depends_on_t_start, reinterpreted_keys
from .schema import Case
from .validation import stored_case
from .writing import as_toml, as_values


class CaseDescription(Description):
    remedy = "Choose another --out, with --restart to go on from one of its states, or discard it with --overwrite."

    def __init__(self, case: Case, comm: Comm, *, is_the_folders: bool = False) -> None:
        """Describe a case.

        If it is the folder's own, the user means that run, whatever has become of the file of its start.
        """
        self._case = case
        self._comm = comm
        self._is_the_folders = is_the_folders
        self.text = as_toml(case)

    def stored_tables(self, header: Header, path: Path) -> dict[str, Any]:
        return compared_tables(stored_case(header.case, path))

    def digests(self) -> dict[str, str]:
        fields = {f"fields.{name}": self._digest(source) for name, source in self._case.fields.items()}
        return {
            "initial.file": self._start_digest(),
            **fields,
            **legacy.marks_of_meaning(reinterpreted_keys(self._case)),
        }

    def redefined_observables(self, header: Header, path: Path) -> list[str]:
        before = stored_case(header.case, path).output.observables or {}
        now = self._case.output.observables or {}
        return [name for name, text in now.items() if not agree(text, before.get(name))]

    def differences(self, header: Header, path: Path, compare: Compare) -> list[str]:
        return on_root(self._comm, lambda: self._differences(header, path, compare))

    def _differences(self, header: Header, path: Path, compare: Compare) -> list[str]:
        earlier = stored_case(header.case, path)
        old = compared_tables(earlier)
        new = compared_tables(self._case)
        if old.get("ground_state", {}).get("tolerance") == legacy.DEFAULT_TOLERANCE and "ground_state" in new:
            new["ground_state"].setdefault("tolerance", legacy.DEFAULT_TOLERANCE)
        if "mass" in old.get("ground_state", {}):  # it holds initial.mass, if there is one
            for tables in (old, new):
                tables.get("initial", {}).pop("mass", None)
        # A field that the run did not have can only matter through a formula that has changed.
        new["fields"] = {name: source for name, source in self._case.fields.items() if name in earlier.fields}
        record = record_of(header, path)
        for key, digest in record.digests.items():
            section, _, name = key.partition(".")
            if name in old.get(section, {}) and name in new.get(section, {}):
                same_grid = earlier.grid.points == self._case.grid.points
                new[section][name] = self._file_as_stored(
                    key, old[section][name], new[section][name], digest, same_grid
                )
        return (
            compare(old, new)
            or legacy.misread_keys(header, dict(flatten(old)), counted_keys(earlier))
            or legacy.reinterpreted(record.stage, record.digests, reinterpreted_keys(earlier))
        )

    def _file_as_stored(self, key: str, stored: str, own: str, stored_digest: str, same_grid: bool) -> str:
        """Return the name under which a file is compared. A file counts by its content: it may have moved, or gone."""
        is_start = key == "initial.file"
        digest = ""
        if is_start and self._is_the_folders and own == stored:
            return stored
        if same_grid:
            digest = self._start_digest() if is_start else self._digest(own)
        if stored_digest == digest or (is_start and stored_digest == legacy.digest_of_bytes(own)):
            return stored
        if digest:
            return f"{own} with other content"
        return stored if Path(stored).name == Path(own).name else own

    def _start_digest(self) -> str:
        source = self._case.initial.file if self._case.initial else None
        if not source:
            return ""
        file = source if is_state_file(source) else split_source(source)[0]
        if not os.access(file, os.R_OK):
            return ""
        if not is_state_file(source):
            return self._digest(source)
        try:
            return read_header(Path(source)).checksum
        except DamagedFile:
            return ""

    def _digest(self, source: str) -> str:
        """Return the digest of an array's content, which is empty if the file has gone."""
        if not split_source(source)[0].exists():
            return ""
        box = self._case.grid.box()
        if box.choice:
            box = replace(box, points=stored_points(source, box.dimension))
        return content_digest(source, box.axes, len(self._case.scope.components))


def compared_tables(case: Case) -> dict[str, Any]:
    """Return the tables by which cases are compared. The units count by their sizes, and not by their spelling."""
    tables = as_values(case)
    kernels = tables.get("interaction")
    if isinstance(kernels, list):
        tables["interaction"] = {str(index): table for index, table in enumerate(kernels)}
    elif kernels:  # 0.1.0 stored the default
        kernels.setdefault("tolerance", DEFAULT_TOLERANCE)
    if case.dynamics and not case.dynamics.dt:  # earlier releases stored the default
        tables["dynamics"].setdefault("tolerance", STEP_TOLERANCE)
    for name, rows in case.functions.items():
        tables["functions"][name] = {"arguments": {"sums": rows["x"]}, "values": {"sums": rows["y"]}}
    if depends_on_t_start(case):  # dynamics may be added to a ground state, but not if they make it another
        tables["model"]["t_start"] = stationary_time(case)
    units = case.scope.units
    if units:
        tables["units"] = {"particle": f"{units.particle_mass:.13g} kg", "length": f"{units.length:.13g} m"}
    return tables
