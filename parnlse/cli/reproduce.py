"""parnlse reproduce"""

import json
import time
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import cast

from ..errors import NumericsError, size_text
from ..files import atomic
from ..files.results.authorship import write_product
from ..numerics.parallel.limits import share_of_memory
from ..numerics.parallel.process_grid import most_ranks
from ..numerics.parallel.world import Comm, on_root, wait_without_spinning, world
from ..paper import budget, report
from ..paper.examples import Examples, reference_of
from ..paper.tables import Entry, Setup, load_tables
from ..paper.verdicts import Verdict, judge
from ..runner.console import Console, clock_text
from ..runner.resources import INTERPRETER_BYTES
from ..version import VERSION


def main(arguments: Namespace) -> int:
    comm = world()
    folder = Path(arguments.out)
    progress = folder / ".parnlse-progress.json"
    console = Console(comm)
    tables = load_tables(arguments.tables)
    entries = [entry for table in tables for block in table.blocks for entry in block]
    chosen = _choose(entries, arguments, comm, console)
    on_root(comm, lambda: atomic.make_folder(folder))
    results = _compute(chosen, comm, console, progress)
    explanations = [entry.setup_of_slip for entry in entries if judge(entry, results) is Verdict.DISAGREES]
    results |= _compute(explanations, comm, console, progress)

    verdicts = Counter(judge(entry, results) for entry in entries)
    lines = [report.LEGEND, ""]
    for table in tables:
        lines.extend(report.table_lines(table, results))
    lines.append("Entries: " + ", ".join(f"{count} {verdict}" for verdict, count in verdicts.most_common()) + ".")
    on_root(comm, lambda: write_product(folder / "tables.md", "\n".join([*lines, ""])))
    console.say("\n".join(lines))
    if tables[0].number == 1:
        with _first_ranks(comm, most_ranks((16,) * 3, comm.size)) as few:
            if few:
                report.draw_errors_along_x(few, folder / "errors-along-x.png")
    on_root(comm, lambda: progress.unlink(missing_ok=True))
    console.say(f"the results are in {folder}")
    if verdicts[Verdict.DISAGREES]:
        raise NumericsError(f"{verdicts[Verdict.DISAGREES]} entries disagree with the paper")
    return 0


def _choose(entries: Sequence[Entry], arguments: Namespace, comm: Comm, console: Console) -> list[Setup]:
    setups = list(dict.fromkeys(entry.setup for entry in entries))
    room = comm.size * min(comm.allgather(share_of_memory(comm) - INTERPRETER_BYTES))
    fitting = [setup for setup in setups if budget.memory(setup) <= room]
    if arguments.minutes is not None:
        chosen = [setup for setup in fitting if budget.seconds([setup]) <= 60 * arguments.minutes]
    elif arguments.full:
        chosen = fitting
    else:
        chosen = budget.within_default_time(fitting)
    for setup in setups:
        if setup not in fitting:
            console.say(f"does not fit in memory (about {size_text(budget.memory(setup))}): {setup}")
        elif setup not in chosen:
            console.say(f"left out (about {clock_text(budget.seconds([setup]))} on one core; see --full): {setup}")
    console.say(f"{len(chosen)} computations, about {clock_text(budget.seconds(chosen))} on one core")
    return chosen


def _compute(setups: Sequence[Setup], comm: Comm, console: Console, progress: Path) -> dict[Setup, dict[str, float]]:
    """Compute the setups, and save results as they come, so that the same command goes on after an interruption."""
    saved: dict[str, dict[str, float]] = on_root(
        comm, lambda: json.loads(progress.read_text()) if progress.exists() else {}
    )
    keys = {setup: f"{VERSION} {setup!r}" for setup in setups}
    waiting = [setup for setup in keys if keys[setup] not in saved]
    waiting.sort(key=lambda setup: repr(reference_of(setup)))  # neighbours share their reference
    total = budget.seconds(waiting)
    examples = Examples(comm)
    saved_at = time.monotonic()
    for index, setup in enumerate(waiting):
        ranks = 1 if setup.method == "fdm" else most_ranks((setup.points,) * setup.dimension, comm.size)
        values = None
        if ranks == comm.size:
            values = examples.compute(setup)
        else:
            with _first_ranks(comm, ranks) as few:
                if few:
                    values = Examples(few).compute(setup)
        saved[keys[setup]] = comm.bcast(values)
        if comm.bcast(time.monotonic() - saved_at > 5 or setup == waiting[-1]):
            on_root(comm, lambda: atomic.write_text(progress, json.dumps(saved)))
            saved_at = time.monotonic()
        console.progress(f"{index + 1} of {len(waiting)}", budget.seconds(waiting[: index + 1]) / (total or 1))
    return {setup: saved[key] for setup, key in keys.items()}


@contextmanager
def _first_ranks(comm: Comm, count: int) -> Iterator[Comm | None]:
    """Yield a communicator for a grid too small for all ranks. The others get None, and wait."""
    few = cast(Comm, comm.Split(comm.rank < count))
    yield few if comm.rank < count else None
    few.Free()
    wait_without_spinning(comm)
