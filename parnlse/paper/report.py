"""The recomputed tables as Markdown, and the paper's figure of errors along the x axis."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..arrays import Array
from ..files.results.authorship import write_product
from ..numerics.parallel.world import Comm, on_root
from ..plotting import as_png
from .examples import potentials
from .tables import Entry, PaperTable, Setup
from .verdicts import Results, Verdict, judge

LEGEND = "Each cell is parnlse's figure, the published one in brackets, and the verdict."


def table_lines(table: PaperTable, results: Results) -> Iterator[str]:
    yield f"### Table {table.number} (`{table.name}`). {table.title}"
    for block in table.blocks:
        rows = [(label, list(entries)) for label, entries in groupby(block, lambda entry: entry.row)]
        cells = [["", *(entry.column for entry in rows[0][1])]]
        cells += [[label, *(_cell(entry, results) for entry in entries)] for label, entries in rows]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        cells.insert(1, ["-" * width for width in widths])
        yield ""
        for row in cells:
            yield "| " + " | ".join(map(str.ljust, row, widths)) + " |"
    for name, note in table.notes.items():
        yield f"\nNote {name}: {' '.join(note.split())}"
    yield ""


def _cell(entry: Entry, results: Results) -> str:
    verdict = judge(entry, results)
    if verdict is Verdict.NOT_RUN:
        return f"({entry.published}) {verdict}"
    value = results[entry.setup][entry.quantity]
    is_energy = entry.setup.problem == "energies" and entry.quantity != "virial"
    number_format = "#.7g" if is_energy else ".3e"
    text = f"{value:{number_format}} ({entry.published}) {verdict}"
    if verdict is Verdict.EXPLAINED and entry.slip:
        text += f", note {entry.slip.note}"
        if entry.slip.settings:
            text += f": {results[entry.setup_of_slip][entry.quantity]:.3e}"
    return text


def draw_errors_along_x(comm: Comm, path: Path) -> None:
    """Draw the error of the 3D Coulomb potential on the x axis. Collective."""
    base = Setup("potential", "coulomb", 3, "nufft", L=8, h=1 / 4, sigma=1.1)
    panels = {
        "NUFFT, L = 8": {f"h = {h:g}": replace(base, h=h) for h in (1, 1 / 2, 1 / 4, 1 / 8)},
        "DST, h = 1/4": {f"L = {side}": replace(base, method="dst", L=side) for side in (4, 8, 16, 32)},
    }
    figure = Figure(figsize=(10, 4), layout="constrained")
    for axes, (title, setups) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        for label, setup in setups.items():
            x, error = _error_along_x(setup, comm)
            axes.semilogy(x, np.maximum(error, 1e-18), ".-", label=label)
        axes.set(title=title, xlabel="x", ylabel="|u − exact| at (x, 0, 0)")
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=4, frameon=False)
    on_root(comm, lambda: write_product(path, as_png(figure, 100)))


def _error_along_x(setup: Setup, comm: Comm) -> tuple[Array, Array]:
    grid, computed, exact = potentials(setup, comm)
    _, y, z = grid.coordinates
    line = np.zeros(setup.points)
    line[grid.local_slices[0]] = (np.abs(computed - exact) * ((y == 0) & (z == 0))).sum(axis=(1, 2))
    return grid.axes[0], grid.total(line)
