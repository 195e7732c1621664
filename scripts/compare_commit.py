"""Times this checkout against an earlier commit. The two take turns, so that a busy spell falls on both.

    .venv/bin/python scripts/compare_commit.py COMMIT [--launcher "mpirun -n 2"] [PROBLEM:GRID]...

A problem is coulomb (a Strang step), dipolar or rotating (a stage of blanes-moan4), or ground (the default case's
ground state, with its guess, to a residual of 1e-10). A grid is like 128x128x128.

    .venv/bin/python scripts/compare_commit.py COMMIT --cases [--turns 3] ["CASE --set KEY=VALUE"]...

This times whole processes. A case is a built-in one or one of parnlse/benchmark/cases, where modes and quench need
supersolid before them.
"""

import argparse
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from statistics import median
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
STANDARD = ["coulomb:256x256x256", "coulomb:128x128x128", "coulomb:1024x1024", "dipolar:192x64x64", "rotating:384x384"]
STANDARD += ["ground:128x128x128"]
SECONDS = 8.0
STANDARD_CASES = ["line", "cloud", "cloud --set grid.points=128 --set dynamics.tolerance=1e-4"]
STANDARD_CASES += ["merger", "supersolid", "modes", "quench", "quench --set dynamics.tolerance=1e-3"]
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def serve() -> None:
    """Answer each problem's name with the seconds that it takes. It uses only what every commit has had."""
    import numpy as np
    from mpi4py import MPI

    import parnlse as pn

    def found(name: str, *modules: str) -> Any:
        """Return a name from the first of these modules that the commit has."""
        package = Path(pn.__file__).parent
        module = next(each for each in modules if package.joinpath(*each.split(".")).with_suffix(".py").exists())
        return getattr(import_module(f"parnlse.{module}"), name)

    wait_without_spinning = found("wait_without_spinning", "numerics.parallel.world", "parallel.world")
    Clock = found("Clock", "solvers.dynamics.clock", "solvers.clock")
    Splitting = found("Splitting", "solvers.dynamics.splitting", "solvers.splitting")

    terms = {
        "coulomb": {"interaction": pn.Coulomb(), "beta": 5},
        "dipolar": {"interaction": pn.Dipolar(), "beta": 5, "contact": 4, "lhy": 1},
        "rotating": {"contact": 100, "rotation": 0.5},
    }

    def prepare(problem: str, points: list[int]) -> tuple[Callable[[], object], int]:
        """What is timed, and how many stages that is."""
        grid = pn.Grid([8 * n / max(points) for n in points], points)
        if problem == "ground":
            model = pn.Model(grid, potential=lambda x, y, z: (x**2 + y**2 + 4 * z**2) / 2, **terms["coulomb"])
            return lambda: pn.ground_state(model, tolerance=1e-10), 1
        kinds = terms[problem] | ({"interaction": pn.Laplace()} if len(points) == 1 else {})
        model = pn.Model(grid, potential=lambda *x: sum(a**2 for a in x) / 2, **kinds)
        state = model.state(grid.sample(lambda *x: np.exp(-sum(a**2 for a in x) / 2), "psi", complex))
        scheme, stages = ("strang", 1) if problem == "coulomb" else ("blanes-moan4", 6)
        equation: Any = model.hamiltonian if hasattr(model.hamiltonian, "grid") else model  # as in 0.1.0
        return Splitting(equation, state, Clock(1e-3), scheme).step, stages

    comm, current = MPI.COMM_WORLD, None
    while True:
        name = sys.stdin.readline().strip() if comm.rank == 0 else None
        wait_without_spinning(comm)
        if not (name := comm.bcast(name)):
            return
        if name != current:
            problem, _, size = name.partition(":")
            (action, stages), current = prepare(problem, [int(n) for n in size.split("x")]), name
        times: list[float] = []
        while not times or comm.bcast(sum(times) < 0.1):  # a small grid needs a few steps to warm the caches
            comm.Barrier()
            started = time.perf_counter()
            action()
            times.append(comm.allreduce(time.perf_counter() - started, MPI.MAX))
        if comm.rank == 0:
            print(min(times) / stages, flush=True)


def report(name: str, turns: list[list[float]]) -> None:
    old, new = map(min, zip(*turns, strict=True))
    typical = median(a / b for a, b in turns)
    print(f"{1e3 * old:12.3f}{1e3 * new:12.3f}{old / new:10.2f}{typical:8.2f}   {name}", flush=True)


def compare_stages(sources: list[Path], launcher: list[str], names: list[str]) -> None:
    workers = [
        subprocess.Popen(
            [*launcher, "env", f"PYTHONPATH={source}", sys.executable, __file__, "--serve"],
            env=os.environ | ONE_THREAD,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        for source in sources
    ]

    def ask(worker: "subprocess.Popen[str]", name: str) -> float:
        assert worker.stdin and worker.stdout
        print(name, file=worker.stdin, flush=True)
        return float(worker.stdout.readline())

    for name in names:
        turns = [[ask(worker, name) for worker in workers]]
        started = time.monotonic()
        while len(turns) < 5 or time.monotonic() - started < SECONDS:
            turns.append([ask(worker, name) for worker in workers])
        report(name, turns)
    for worker in workers:
        worker.communicate("\n")


def compare_cases(sources: list[Path], launcher: list[str], cases: list[str], turns: int, work: Path) -> None:
    shutil.copytree(ROOT / "parnlse/benchmark/cases", work)

    def seconds(source: Path, case: str) -> float:
        name, *flags = shlex.split(case)
        file = f"{name}.toml" if (work / f"{name}.toml").exists() else name
        shutil.rmtree(work / name, ignore_errors=True)
        command = [*launcher, "env", f"PYTHONPATH={source}", sys.executable, "-m", "parnlse", file, "--out", name]
        started = time.perf_counter()
        subprocess.run([*command, *flags], cwd=work, env=os.environ | ONE_THREAD, capture_output=True, check=True)
        return time.perf_counter() - started

    for source in sources:  # the first run compiles
        subprocess.run([sys.executable, "-m", "compileall", "-q", source / "parnlse"], check=True)
        seconds(source, "line")
    for case in cases:
        report(case, [[seconds(source, case) for source in sources] for _ in range(turns)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("commit")
    parser.add_argument("problems", nargs="*")
    parser.add_argument("--launcher", default="")
    parser.add_argument("--cases", action="store_true")
    parser.add_argument("--turns", type=int, default=3)
    arguments = parser.parse_intermixed_args()
    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", arguments.commit, "parnlse"])
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        sources, launcher = [Path(earlier), ROOT], shlex.split(arguments.launcher)
        print(f"the best time in ms, and the speed-up\n{arguments.commit:>12}{'now':>12}{'best':>10}{'median':>8}")
        if arguments.cases:
            compare_cases(
                sources, launcher, arguments.problems or STANDARD_CASES, arguments.turns, Path(earlier, "work")
            )
        else:
            compare_stages(sources, launcher, arguments.problems or STANDARD)


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["--serve"] else main()
