"""Times a step of jaxion, which has periodic gravity, beside parnlse's free-space step and the yardstick.

    .venv/bin/python scripts/compare_jaxion.py [POINTS_AN_AXIS]

All three run in double precision on one core. jaxion is installed from PyPI into .venv-jaxion.
"""

import os
import subprocess
import sys
import time
from importlib.metadata import version
from pathlib import Path

ENVIRONMENT = Path(__file__).resolve().parent.parent / ".venv-jaxion"


def time_jaxion(points: int) -> float:
    """Seconds a step. Each run compiles anew, so this is the difference of a long run and a short one."""
    import jax

    jax.config.update("jax_enable_x64", True)
    import jaxion

    def simulation(end: float) -> "jaxion.Simulation":
        output = {"save": False, "num_checkpoints": 1}
        return jaxion.Simulation({"domain": {"resolution_base": points}, "time": {"end": end}, "output": output})

    def seconds(steps: int) -> float:
        run = simulation(steps * dt)
        run.state["psi"] = jax.numpy.exp(-sum((x - run.box_size / 2) ** 2 for x in run.grid)) + 0j
        assert (run.nt, run.state["psi"].dtype) == (steps, "complex128")
        started = time.perf_counter()
        run.run()
        return time.perf_counter() - started

    dt = 1e3 / simulation(1e3).nt
    return (min(seconds(12) for _ in range(3)) - min(seconds(2) for _ in range(3))) / 10


def main(points: int) -> None:
    python = ENVIRONMENT / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", ENVIRONMENT], check=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", "jaxion"], check=True)
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    inner = subprocess.run([python, __file__, str(points), "--inner"], check=True, stdout=subprocess.PIPE, text=True)
    name, _, theirs = inner.stdout.splitlines()[-1].rpartition(" ")

    from parnlse.benchmark.baselines import yardstick
    from parnlse.benchmark.problem import TimedProblem
    from parnlse.benchmark.timing import best_times
    from parnlse.numerics.parallel.world import ALONE

    shape = (points,) * 3
    actions = {"yardstick": yardstick(shape, in_place=False), "parnlse": TimedProblem(shape, ALONE).step}
    times = best_times(actions, {}, ALONE, rounds=20) | {name: float(theirs)}
    for name, seconds in times.items():
        print(f"{name:16}{1e3 * seconds:8.1f} ms{seconds / times['yardstick']:7.2f} yardsticks")


if __name__ == "__main__":
    size = int(sys.argv[1]) if len(sys.argv) > 1 else 128
    if "--inner" in sys.argv:
        print(f"jaxion {version('jaxion')} {time_jaxion(size)}")
    else:
        main(size)
