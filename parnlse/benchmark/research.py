"""Time the tasks of everyday research on one rank, with nothing set but what an experiment would tell."""

from collections.abc import Iterator
from math import pi
from pathlib import Path
from shutil import copy
from tempfile import TemporaryDirectory
from typing import Any

from .answers import CASES, timed_run

TASKS = ("trapped-gas", "breathing", "flight", "supersolid-flight", "soft-modes", "critical-number", "noisy-ramp")
# The quick benchmark has so many of them.
QUICK = 3


def measure_research(folder: Path, *, quick: bool) -> Iterator[dict[str, Any]]:
    """Time each task. A time includes the set-up and the files, and not the start of Python."""
    with TemporaryDirectory(dir=folder) as place:
        for name in TASKS[:QUICK] if quick else TASKS:
            seconds, summary = timed_run(Path(copy(CASES / f"{name}.toml", place)), {})
            yield {"task": name, "seconds": seconds, **_answer(summary)}


def _answer(summary: dict[str, Any]) -> dict[str, Any]:
    if "scan" in summary:
        (threshold,) = summary["scan"]["thresholds"]
        return {"quantity": "threshold", "values": threshold}
    units = summary["units"]
    if summary.get("excitations"):
        hertz = [value / (2 * pi * units["time"]) for value in summary["excitations"]["frequencies"]]
        return {"quantity": "frequencies in Hz", "values": hertz}
    last = summary.get("dynamics") or summary["ground_state"]
    return {"quantity": "radii in µm", "values": [last[f"rms_{axis}"] * units["length"] * 1e6 for axis in "xyz"]}
