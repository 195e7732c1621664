"""The published tables, as lists of entries."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..errors import require_choice


@dataclass(frozen=True)
class Setup:
    """One computation. It may give several entries."""

    problem: str
    kernel: str
    dimension: int
    method: str
    L: float
    h: float
    sigma: float = 1.0
    gamma: float = 1.0
    beta: float = 0.0
    omega: float = 1.0  # the trap frequency along the last axis
    t: float = 0.0
    dt: float = 0.0
    # The rest describe what the paper's program did, where its text says otherwise.
    cubic_wavenumbers: bool = False  # solve as if the last axis were not squeezed by gamma
    margin: int = 0  # leave this many planes at each face out of the error, the first being the wall

    @property
    def points(self) -> int:
        return round(2 * self.L / self.h)

    def __str__(self) -> str:
        shown = {"method": self.method, "L": self.L, "h": self.h} | ({"beta": self.beta} if self.beta else {})
        return f"{self.dimension}D {self.kernel} {self.problem}, {_label(shown)}"


@dataclass(frozen=True)
class Slip:
    """A difference with a known cause: the paper used other `settings`, or should have printed `corrected`."""

    note: str
    settings: dict[str, Any] = field(default_factory=dict)
    corrected: str | None = None


@dataclass(frozen=True)
class Entry:
    setup: Setup
    quantity: str
    published: str
    row: str
    column: str
    slip: Slip | None

    @property
    def setup_of_slip(self) -> Setup:
        return replace(self.setup, **self.slip.settings) if self.slip else self.setup


@dataclass(frozen=True)
class PaperTable:
    number: int
    name: str
    title: str
    blocks: list[list[Entry]]
    notes: dict[str, str]


def load_tables(wanted: Sequence[str] = ()) -> list[PaperTable]:
    """The tables with these numbers or names, or all."""
    data = tomllib.loads(Path(__file__).with_name("published.toml").read_text(encoding="utf-8"))
    tables = [
        PaperTable(t["number"], t["name"], t["title"], [_entries(t, block) for block in t["block"]], t.get("notes", {}))
        for t in data["table"]
    ]
    known = {str(table.number): table for table in tables} | {table.name: table for table in tables}
    for name in wanted:
        require_choice("table", name, known)
    return [table for table in tables if not wanted or any(known[name] is table for name in wanted)]


def _entries(table: dict[str, Any], block: dict[str, Any]) -> list[Entry]:
    entries = []
    for row in block["rows"]:
        own = {key: value for key, value in row.items() if key != "published"}
        for value, published in zip(block["values"], row["published"].split(), strict=True):
            column = {block["column"]: value}
            settings = {"quantity": "potential"} | table["settings"] | block["settings"] | own | column
            slips = [slip for slip in table.get("slips", []) if slip["where"].items() <= settings.items()]
            slip = Slip(**{key: value for key, value in slips[0].items() if key != "where"}) if slips else None
            quantity = settings.pop("quantity")
            label = _label(block["settings"] | own)
            entries.append(Entry(Setup(**settings), quantity, published, label, _label(column), slip))
    return entries


def _label(settings: dict[str, Any]) -> str:
    def part(key: str, value: Any) -> str:
        if isinstance(value, str):
            return value.replace("_", " ")
        text = f"1/{round(1 / value)}" if 0 < value < 1 else f"{value:g}"
        return f"{ {'beta': 'β', 'gamma': 'γ'}.get(key, key) } = {text}"

    return ", ".join(part(key, value) for key, value in settings.items())
