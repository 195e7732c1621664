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
        shown = {"method": self.method, "L": self.L, "h": self.h}
        if self.beta:
            shown["beta"] = self.beta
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
    """Return the tables with these numbers or names, or all."""
    data = tomllib.loads(Path(__file__).with_name("published.toml").read_text(encoding="utf-8"))
    tables = []
    for raw in data["table"]:
        blocks = [_entries(raw, block) for block in raw["block"]]
        tables.append(PaperTable(raw["number"], raw["name"], raw["title"], blocks, raw.get("notes", {})))
    known = {str(table.number): table for table in tables} | {table.name: table for table in tables}
    for name in wanted:
        require_choice("table", name, known)
    if not wanted:
        return tables
    return [table for table in tables if any(known[name] is table for name in wanted)]


def _entries(table: dict[str, Any], block: dict[str, Any]) -> list[Entry]:
    entries = []
    for row in block["rows"]:
        row_settings = {key: value for key, value in row.items() if key != "published"}
        for value, published in zip(block["values"], row["published"].split(), strict=True):
            column = {block["column"]: value}
            settings = {"quantity": "potential"} | table["settings"] | block["settings"] | row_settings | column
            slip = _matching_slip(table, settings)
            quantity = settings.pop("quantity")
            label = _label(block["settings"] | row_settings)
            entries.append(Entry(Setup(**settings), quantity, published, label, _label(column), slip))
    return entries


def _matching_slip(table: dict[str, Any], settings: dict[str, Any]) -> Slip | None:
    for slip in table.get("slips", []):
        if slip["where"].items() <= settings.items():
            return Slip(**{key: value for key, value in slip.items() if key != "where"})
    return None


def _label(settings: dict[str, Any]) -> str:
    def part(key: str, value: Any) -> str:
        if isinstance(value, str):
            return value.replace("_", " ")
        text = f"1/{round(1 / value)}" if 0 < value < 1 else f"{value:g}"
        symbol = {"beta": "β", "gamma": "γ"}.get(key, key)
        return f"{symbol} = {text}"

    return ", ".join(part(key, value) for key, value in settings.items())
