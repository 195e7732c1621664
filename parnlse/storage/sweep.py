"""The results of several runs, against the keys in which their cases differ."""

import csv
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, require_choice
from ..formulas import Formula
from ..formulas.constants import SI
from ..plotting.style import Style
from ..plotting.sweeps import draw_sweep
from . import atomic
from .folder import Folder
from .results import Results, load_run
from .table import as_cell

# Keys that follow others, or that only identify a Python program's fields.
_NOT_PHYSICS = re.compile(r"output\.|grid\.process_grid|.*\.(sums|in_time|fingerprint|sampled)")


def gather(places: Sequence[Path], out: Path, key: str | None = None) -> list[Path]:
    """Write a table and a picture into `out`. A place is a run's folder, or a folder of them."""
    folders = [each for place in places for each in ([place] if Folder(place).holds_a_run() else _runs_in(place))]
    runs = [load_run(folder) for folder in dict.fromkeys(folders)]
    cases = [dict(_zero_modes(run.case)) for run in runs]
    names = dict.fromkeys(name for case in cases for name in case if not _NOT_PHYSICS.match(name))
    keys = [name for name in names if len({repr(case.get(name)) for case in cases}) > 1]
    if len(runs) < 2:
        raise InputError("a sweep needs at least two runs, and there is only one")
    if not keys:  # as scripts do that differ only in a function
        cases, keys = [{"name": run.path.name} for run in runs], ["name"]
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
    results = [dict(_results(runs[index])) for index in order]
    columns = list(dict.fromkeys(name for result in results for name in result))

    units = [runs[index].summary.get("units", {}) for index in order]
    unlike = [kind for kind in ("length", "time", "energy", "mass") if len({each.get(kind) for each in units}) > 1]

    text, sizes = io.StringIO(), [f"unit_of_{kind}" for kind in unlike]
    writer = csv.DictWriter(text, ["folder", *keys, "status", "warnings", *sizes, *columns], lineterminator="\n")
    writer.writerow({name: as_cell(name) for name in writer.fieldnames})
    for index, result, own in zip(order, results, units, strict=True):
        summary = runs[index].summary
        facts = {
            "folder": str(runs[index].path),
            "status": summary.get("status"),
            "warnings": len(summary.get("warnings", ())),
            **{name: own.get(kind) for name, kind in zip(sizes, unlike, strict=True)},
        }
        row = {**facts, **{name: cases[index].get(name) for name in keys}, **result}
        writer.writerow({name: as_cell(value) if isinstance(value, str) else value for name, value in row.items()})
    atomic.make_folder(out)
    atomic.write_text(out / "sweep.csv", text.getvalue())
    if not columns:
        return [out / "sweep.csv"]

    table = {name: np.array([result.get(name) for result in results], float) for name in columns}
    spelling = {name: value for name, value in units[0].items() if name.endswith("_unit")}
    styles = [Style(own and own | spelling) for own in units]
    label = f"{key} ({unit})" if unit else key
    figure = draw_sweep(label, np.array(x)[order], [series[index] for index in order], table, styles)
    with atomic.writing(out):
        figure.savefig(out / "sweep.png")
    return [out / "sweep.csv", out / "sweep.png"]


def _runs_in(place: Path) -> list[Path]:
    with atomic.reading(place):
        found = sorted(path for path in place.iterdir() if path.is_dir() and Folder(path).holds_a_run())
    if not found:
        raise InputError(f"{place} is neither a run's folder nor a folder of runs")
    return found


def _zero_modes(value: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _zero_modes(item, f"{name}.{key}".lstrip("."))
    elif isinstance(value, list):
        for index, item in enumerate(value):
            yield from _zero_modes(item, f"{name}[{index}]")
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


def _results(run: Results) -> Iterator[tuple[str, float | None]]:
    """Only a finished run has any, since the others' figures are of an unconverged state or another time."""
    summary = run.summary
    if summary.get("status") == "finished":
        for stage in ("ground_state", "dynamics"):
            yield from ((f"{stage}.{name}", value) for name, value in summary.get(stage, {}).items())
        for name, column in {"frequencies": "frequency", "growth_rates": "growth_rate"}.items():
            values = summary.get("excitations", {}).get(name, ())
            yield from ((f"excitations.{column}_{index}", value) for index, value in enumerate(values))
