"""How long a run's dynamics will take, and which job suits them: a short measurement, and then the model."""

import os
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from math import ceil, prod

import numpy as np

from ..arrays import COMPLEX_TYPES, Array, squared_norm
from ..errors import size_text
from ..formulas.display import time_text
from ..grid import Grid
from ..hamiltonian import Hamiltonian
from ..hamiltonian.alternation import suits_alternation
from ..memory_limits import shared_limits
from ..numerics.convolution.methods import SINGLE_TOLERANCE
from ..numerics.parallel.bases import fast_length
from ..numerics.parallel.process_grid import most_ranks, options
from ..numerics.parallel.world import ALONE, Comm, agreed, on_node
from ..operators import Space
from ..operators.inputs import Field, FieldSource
from ..runner import Run
from ..runner.resources import INTERPRETER_BYTES, array_bytes, steps_between
from ..solvers import DynamicsTask
from ..solvers.dynamics.clock import Clock
from ..solvers.dynamics.precision import convert
from ..solvers.dynamics.schemes import GENERAL_SCHEME, SCHEMES
from ..solvers.dynamics.splitting import Splitting
from ..solvers.dynamics.stepping import splitting_for
from .cost_model import NODE_BANDWIDTH, Node, Work, stage_cost
from .timing import seconds

# The stage is timed on at most so many points, for about so many seconds.
MOST_POINTS = 2**21
SECONDS = 0.3
# A rank of another machine than this one is taken to have so much memory.
MEMORY_OF_A_RANK = 2e9
# The proposed job takes at most so many times the core hours of the most thrifty one.
WASTE = 2.0
MOST_NODES = 1024


class _MiniatureSpace(Space):
    """The user's arrays fit only their own grid. A field of zeros costs as much."""

    def _sample(self, name: str, source: FieldSource) -> Field:
        return Field(self.grid, name, 0.0) if source.reads_arrays(self.grid.box) else super()._sample(name, source)


def forecast(run: Run, ranks: int, nodes: int, gigabits: float | None, comm: Comm) -> Iterator[tuple[str, str]]:
    """Yield the lines of `parnlse check`. The ranks of `comm` measure at once, as they would work. Collective."""
    task = run.tasks[-1]
    assert isinstance(task, DynamicsTask)
    work, dt, is_given = _measured_work(run, task, comm)
    per_node = ceil(ranks / nodes)
    given = _job(ranks, nodes)
    if run.box.choice:  # its other ranks have no points
        ranks = most_ranks(run.box.points, ranks)
        nodes = ceil(ranks / per_node)
    is_like_this_one = comm.size > 1 or per_node <= _cores()
    bandwidth = comm.bcast(_memory_bandwidth(comm) if is_like_this_one else NODE_BANDWIDTH)
    measured_link = None if gigabits else _link(comm)
    node = Node(measured_link or (gigabits or 100.0) * 1e9 / 8, bandwidth)
    scheme = task.stepping.scheme or GENERAL_SCHEME
    stages = 1 if task.equation.reservoir and task.equation.reservoir.cutoff else SCHEMES[scheme].stages
    steps = steps_between(run.start.time or 0.0, task.end, dt)

    cost = stage_cost(work, node, ranks, nodes)
    grid = " on the first trial's grid" if run.box.choice else ""
    step = f"about {_duration(stages * cost.seconds)} for {scheme}{grid} on {given}"
    yield "time of a step", f"{step}, bound by {cost.bound}"
    if run.box.choice:
        yield "time of the run", "not known before the run has chosen its grid: give grid.points for an estimate"
    else:
        count = f"{steps:,} steps"
        if not is_given:
            count += f" of {time_text(dt, 2)}, if the mesh's stability sets them"
        yield "time of the run", f"about {_duration(steps * stages * cost.seconds)} for {count}, without the output"
    memory = min(shared_limits()).size if is_like_this_one else MEMORY_OF_A_RANK * per_node
    job = None if run.box.choice else _proposal(run, work, node, per_node, memory)
    if job:
        reason = "more would take over twice the core hours"
        if not _fits(run, ranks, nodes, memory):
            reason = f"{given} would need more memory than {size_text(memory)} on a node"
        whole = steps * stages * stage_cost(work, node, *job).seconds
        yield "proposed job", f"{_job(*job)}, for about {_duration(whole)}; {reason}"
    origins = ["measured" if each else "assumed" for each in (is_like_this_one, measured_link)]
    link = f"links of {node.link * 8e-9:.3g} Gbit/s ({'given' if gigabits else origins[1]})"
    figures = f"{1e9 * work.seconds_per_point:.3g} ns for each point of a stage (measured)"
    yield (
        "model",
        f"these times are a model, from {figures}, {size_text(bandwidth)}/s of memory ({origins[0]}) and {link}",
    )


def _measured_work(run: Run, task: DynamicsTask, comm: Comm) -> tuple[Work, float, bool]:
    """Time the run's own equation in its own box, perhaps on fewer points. Also return its step, and if it is given."""
    box = run.box
    thinning = max(prod(box.points) * min(comm.size, 8) / MOST_POINTS, 1) ** (1 / box.dimension)
    points = tuple(min(fast_length(ceil(n / thinning)), n) for n in box.points)
    stepping = task.stepping
    with agreed(comm):
        grid = Grid.of(replace(box, points=points, process_grid=None, choice=None), ALONE)
        hamiltonian = Hamiltonian(task.equation, _MiniatureSpace(grid))

        def cloud(*x: Array) -> Array:
            return np.exp(-8 * squared_norm(each / side for each, side in zip(x, box.half_width, strict=True)))

        psi = np.broadcast_to(grid.sample(cloud, "psi", complex) / 10, hamiltonian.shape).copy()
        state = hamiltonian.unevaluated(psi, run.start.time or 0.0, 0)
        convert(hamiltonian, state, task.precision)
        hamiltonian.update_potential(state)
        largest = hamiltonian.dispersion.largest * (box.points[0] / points[0]) ** 2
        dt = stepping.dt or min(np.pi / largest, *stepping.all_intervals, task.end - state.time)
        clock = Clock(dt / 100, 0, state.time)
        splitting = splitting_for(hamiltonian, state, clock, stepping.scheme or GENERAL_SCHEME, 0)
        splitting.step()
    count = ceil(min(SECONDS / seconds(splitting.step, comm), 50))
    # Where ranks share a core, the slowest of a single step would often have had it to itself.
    elapsed = seconds(partial(_take_steps, splitting, count), comm) / count
    channels = hamiltonian.nonlocal_operator.channels if hamiltonian.nonlocal_operator else ()
    least = SINGLE_TOLERANCE if task.precision == "single" else 0.0
    work = Work(
        replace(box, choice=None),
        elapsed / splitting.scheme.stages / prod(points),
        hamiltonian.components.count,
        [max(channel.convolution.tolerance, least) for channel in channels],
        COMPLEX_TYPES[task.precision].itemsize,
        not (box.choice or hamiltonian.reservoir) and suits_alternation(hamiltonian, splitting.flows),
    )
    return work, dt, bool(stepping.dt)


def _take_steps(splitting: Splitting, count: int) -> None:
    for _ in range(count):
        splitting.step()


def _cores() -> int:
    return os.cpu_count() or 1


def _memory_bandwidth(comm: Comm) -> float:
    """Return the bytes a second that a node moves, when all its ranks copy at once, or else a thread on each core."""
    threads = min(_cores(), 64) if comm.size == 1 else 1
    copiers = threads * len(on_node(comm))
    size = max(2**24 // copiers, 2**19)
    pairs = np.ones((threads, 2, size))
    with ThreadPoolExecutor(threads) as pool:
        fastest = min(seconds(lambda: list(pool.map(lambda pair: np.copyto(*pair), pairs)), comm) for _ in range(5))
    return 16 * size * copiers / fastest


def _link(comm: Comm) -> float | None:
    """Return the bytes a second that the slowest node sends to the next, if the ranks are on several."""
    leaders = sorted(set(comm.allgather(on_node(comm)[0])))
    if len(leaders) == 1:
        return None
    data = np.zeros((2, 2**24), np.uint8)

    def pass_on() -> None:
        if comm.rank in leaders:
            place = leaders.index(comm.rank)
            requests = [
                comm.Irecv(data[1], leaders[place - 1]),
                comm.Isend(data[0], leaders[(place + 1) % len(leaders)]),
            ]
            for request in requests:
                request.Wait()
        else:
            time.sleep(0.01)

    return data[0].nbytes / min(seconds(pass_on, comm) for _ in range(3))


def _proposal(run: Run, work: Work, node: Node, per_node: int, memory: float) -> tuple[int, int] | None:
    """Return the ranks and the nodes of the fastest job that fits the memory and wastes little."""
    run = replace(run, box=replace(work.box, process_grid=None))
    work = replace(work, box=run.box)
    jobs = [(2**n, 1) for n in range(per_node.bit_length()) if 2**n < per_node]
    jobs += [(per_node * 2**n, 2**n) for n in range(MOST_NODES.bit_length())]
    times = {}
    for ranks, nodes in jobs:
        if options(run.box.points, ranks) and _fits(run, ranks, nodes, memory):
            times[ranks, nodes] = stage_cost(work, node, ranks, nodes).seconds
    least = min((ranks * each for (ranks, _), each in times.items()), default=0.0)
    thrifty = (job for job, each in times.items() if job[0] * each <= WASTE * least)
    return min(thrifty, key=times.__getitem__, default=None)


def _fits(run: Run, ranks: int, nodes: int, memory: float) -> bool:
    return (array_bytes(run, ranks) + INTERPRETER_BYTES) * ranks / nodes < memory


def _job(ranks: int, nodes: int) -> str:
    return f"{ranks} rank{'s' * (ranks > 1)}" + (f" on {nodes} nodes" if nodes > 1 else "")


def _duration(length: float) -> str:
    units = {"days": 86400, "h": 3600, "min": 60, "s": 1}
    unit = next((name for name, size in units.items() if length >= size), "ms")
    return f"{float(f'{length / units.get(unit, 1e-3):.2g}'):g} {unit}"
