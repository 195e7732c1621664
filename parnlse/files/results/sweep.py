"""The results of several runs, against the keys in which their cases differ."""

import csv
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import InputError, require_choice
from ...formulas import Formula
from ...formulas.constants import SI
from ...plotting import as_png
from .. import atomic
from .authorship import keep, place_for, write_product
from .folder import Folder
from .loading import load_run
from .table import as_cell

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Keys that follow others, or that only identify a Python program's fields.
_NOT_PHYSICS = re.compile(r"output\.|grid\.process_grid|.*\.(sums|in_time|fingerprint|sampled)")


@dataclass(frozen=True)
class Sweep:
    """Runs in the order of the table. Those with the same entry in `series` are joined in the picture."""

    folders: Sequence[Path]
    summaries: Sequence[Mapping[str, Any]]
    keys: Sequence[Mapping[str, Any]]  # the values of those that differ
    label: str
    x: Sequence[Any]
    series: Sequence[str]
    thresholds: Sequence[Sequence[float]] = ()

    @classmethod
    def of_scan(cls, place: Path, scan: Mapping[str, Any]) -> "Sweep":
        """`scan` is that of its summary."""
        rows = sorted(zip(scan["legs"], scan["values"], scan["folders"], strict=True))
        key = scan["key"]
        unit = scan.get("unit")
        if not rows:
            raise InputError(f"{place} has no finished point yet")
        folders = [place / name for *_, name in rows]
        keys = [{key: f"{value:.12g} {unit}" if unit else value} for _, value, _ in rows]
        has_legs = rows[-1][0] > 0
        if has_legs:
            keys = [own | {"leg": row[0] + 1} for own, row in zip(keys, rows, strict=True)]
        series = [f"leg {leg + 1}" if has_legs else "" for leg, *_ in rows]
        summaries = [Folder(path).read_summary() for path in folders]
        x = [float(row[1]) for row in rows]
        return cls(folders, summaries, keys, f"{key} ({unit})" if unit else key, x, series, scan["thresholds"])

    @property
    def _kinds(self) -> list[str]:
        return [each.get("failure") or _kind_of_state(each) for each in self.summaries]

    def write(self, out: Path) -> list[Path]:
        folder = Folder(out)
        results = [dict(results_of(each)) for each in self.summaries]
        columns = list(dict.fromkeys(name for result in results for name in result))
        units = [each.get("units", {}) for each in self.summaries]
        unlike = [kind for kind in ("length", "time", "energy", "mass") if len({each.get(kind) for each in units}) > 1]
        text = io.StringIO()
        sizes = [f"unit_of_{kind}" for kind in unlike]
        headings = ["folder", *self.keys[0], "status", "warnings", *sizes, *columns, "kind"]
        writer = csv.DictWriter(text, headings, lineterminator="\n")
        writer.writerow({name: as_cell(name) for name in headings})
        for path, summary, keys, result, own, kind in zip(
            self.folders, self.summaries, self.keys, results, units, self._kinds, strict=True
        ):
            row = {"folder": str(path), "status": summary.get("status"), "warnings": len(summary.get("warnings", ()))}
            row |= {name: own.get(size) for name, size in zip(sizes, unlike, strict=True)} | {"kind": kind}
            row |= {**keys, **result}
            writer.writerow({name: as_cell(value) if isinstance(value, str) else value for name, value in row.items()})
        atomic.make_folder(out)
        _keep_other_columns(place_for(folder.sweep_table), headings)
        written = [write_product(folder.sweep_table, text.getvalue())]
        if columns or any(self._kinds):
            written.append(write_product(folder.sweep_picture, as_png(self.draw())))
        return written

    def draw(self) -> "Figure":
        from ...plotting.style import Style  # Matplotlib is slow to import
        from ...plotting.sweeps import Marks, draw_sweep

        results = [dict(results_of(each)) for each in self.summaries]
        units = [each.get("units", {}) for each in self.summaries]
        columns = dict.fromkeys(name for result in results for name in result)
        table = {name: np.array([result.get(name) for result in results], float) for name in columns}
        spelling = {name: value for name, value in units[0].items() if name.endswith("_unit")}
        styles = [Style(own and own | spelling) for own in units]
        return draw_sweep(self.label, np.array(self.x), self.series, table, styles, Marks(self._kinds, self.thresholds))


def _keep_other_columns(table: Path, headings: Sequence[str]) -> None:
    """Set the earlier table aside if it has a column that the new one lacks, since that may be the user's."""
    with atomic.reading(table):
        lines = table.read_text(encoding="utf-8", errors="replace").splitlines() if table.exists() else []
    if len(lines) > 1 and not set(next(csv.reader(lines))) <= set(map(as_cell, headings)):
        keep(table, "has other columns than the new table")


def gather(places: Sequence[Path], out: Path, key: str | None = None) -> list[Path]:
    """Write a table and a picture into `out`. A place is a run's folder, or a folder of them, such as a scan's."""
    if len(places) == 1 and (scan := Folder(places[0]).read_summary().get("scan")) and key in (None, scan["key"]):
        return Sweep.of_scan(places[0], scan).write(out)
    folders = [each for place in places for each in _runs_in(place)]
    runs = [load_run(folder) for folder in dict.fromkeys(folders)]
    cases = [dict(_flattened(run.case)) for run in runs]
    names = dict.fromkeys(name for case in cases for name in case if not _NOT_PHYSICS.match(name))
    keys = [name for name in names if len({repr(case.get(name)) for case in cases}) > 1]
    if len(runs) < 2:
        raise InputError("a sweep needs at least two runs, and there is only one")
    if not keys:  # as scripts do that differ only in a function
        cases = [{"name": run.path.name} for run in runs]
        keys = ["name"]
    if key is None:
        key = max(
            keys, key=lambda name: (name.startswith("parameters."), len({repr(case.get(name)) for case in cases}))
        )
    require_choice("key that differs", key, keys)

    x, unit = _positions([case.get(key, "") for case in cases])
    # A key that only follows the swept one makes no series of its own.
    others = [name for name in keys if len({repr((case.get(key), case.get(name))) for case in cases}) > len(set(x))]
    series = [", ".join(f"{name.rpartition('.')[2]} = {case.get(name)}" for name in others) for case in cases]
    sorted_by = [*(_positions([case.get(name, "") for case in cases])[0] for name in others), x]
    order = sorted(range(len(runs)), key=lambda index: [each[index] for each in sorted_by])
    return Sweep(
        [runs[index].path for index in order],
        [runs[index].summary for index in order],
        [{name: cases[index].get(name) for name in keys} for index in order],
        f"{key} ({unit})" if unit else key,
        [x[index] for index in order],
        [series[index] for index in order],
    ).write(out)


def _runs_in(place: Path) -> list[Path]:
    if Folder(place).holds_a_run() and "scan" not in Folder(place).read_summary():
        return [place]
    with atomic.reading(place):
        found = sorted(path for path in place.iterdir() if path.is_dir() and Folder(path).holds_a_run())
    if not found:
        raise InputError(f"{place} is neither a run's folder nor a folder of runs")
    return found


def _flattened(value: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    """Each single value by its key, such as grid.points[0]."""
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _flattened(item, f"{name}.{key}".lstrip("."))
    elif isinstance(value, list):
        for index, item in enumerate(value):
            yield from _flattened(item, f"{name}[{index}]")
    else:
        yield name, value


def _positions(values: Sequence[Any]) -> tuple[list[Any], str]:
    """Numbers in the unit of the first that has a plain one, or else the values as text."""
    texts = list(map(str, values))
    words = (re.fullmatch(r"[-+]?[\d.]+(?:e[-+]?\d+)?\s*([^\W\d].*)", text.strip()) for text in texts)
    unit = next((match[1] for match in words if match and not re.fullmatch(r"e[-+]?\d+", match[1])), "")
    try:
        one, *formulas = (Formula(text, {}, units=SI) for text in (f"1 {unit}", *texts))
    except InputError:
        return texts, ""
    if len({formula.dimension for formula in formulas}) > 1 or any(np.imag(formula()) for formula in formulas):
        return texts, ""
    numbers = [float(f"{np.real(formula() / one()):.12g}") for formula in formulas]
    return numbers, unit or ("in SI units" if any(formula.words for formula in formulas) else "")


def _kind_of_state(summary: Mapping[str, Any]) -> str:
    kind = summary.get("ground_state", {}).get("kind")
    return kind if isinstance(kind, str) else ""


def results_of(summary: Mapping[str, Any]) -> Iterator[tuple[str, float | None]]:
    """Only a finished run has any, since the others' figures are of an unconverged state or another time."""
    if summary.get("status") == "finished":
        for stage in ("ground_state", "dynamics"):
            pairs = summary.get(stage, {}).items()
            yield from ((f"{stage}.{name}", value) for name, value in pairs if not isinstance(value, str))
        for name, column in {"frequencies": "frequency", "growth_rates": "growth_rate"}.items():
            values = summary.get("excitations", {}).get(name, ())
            yield from ((f"excitations.{column}_{index}", value) for index, value in enumerate(values))
