"""Several nodes, which talk through a network."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from hosts import running_hosts
from parnlse.benchmark.cost_model import Work, node_bytes
from parnlse.box import Box
from support import PROGRAMS, assert_same_run, dataset, execute, parnlse, program, write_case

pytestmark = pytest.mark.long
CASE = """
grid = { half_width = [7, 6, 5], points = [30, 27, 20] }
model = { potential = "(x**2 + 2 * y**2 + 3 * z**2) / 2", contact = 5 }
interaction = { kernel = "dipolar", beta = 2, direction = [1, 0, 2] }
ground_state = { tolerance = 1e-7 }
dynamics = { t_end = 0.06, dt = 0.02, potential = "r**2 / 2 + x" }
"""


@pytest.fixture(scope="module")
def hosts(tmp_path_factory):
    with running_hosts(tmp_path_factory.mktemp("hosts"), 4) as running:
        yield running


def assert_same_bits(folder):
    assert_same_run(folder, "one")
    assert np.array_equal(dataset(f"{folder}/ground_state.h5"), dataset("one/ground_state.h5"))
    assert Path(folder, "convergence.csv").read_text() == Path("one/convergence.csv").read_text()


@pytest.mark.parametrize(("ranks", "placements"), [(4, [(2, "slot"), (2, "node"), (4, "slot")]), (6, [(4, "node")])])
def test_the_placement_on_nodes_changes_no_bit(hosts, ranks, placements):
    parnlse(write_case(CASE), "--out", "one", ranks=ranks)
    for count, order in placements:
        before, out = hosts.sent(), f"{count}-{order}"
        execute(
            hosts.mpirun(count, ranks, "--map-by", order, sys.executable, "-m", "parnlse", "small.toml", "--out", out)
        )
        assert hosts.sent() - before > 10**7
        assert_same_bits(out)


@pytest.mark.parametrize(("ranks", "count"), [(2, 2), (3, 2)])
def test_slabs_that_turn_on_a_network_change_no_bit(hosts, ranks, count):
    """The grids include two levels, walls, primes and ranks with no modes."""
    program("solve_on_ranks.py", ranks, "one.npz", "large")
    execute(hosts.mpirun(count, ranks, sys.executable, PROGRAMS / "solve_on_ranks.py", "many.npz", "large"))
    one, many = np.load("one.npz"), np.load("many.npz")
    assert [name for name in one if not np.array_equal(one[name], many[name])] == []


@pytest.mark.parametrize(
    ("ranks", "order", "precision", "most"),
    [(2, "slot", "double", 3.9), (8, "slot", "double", 2.9), (8, "node", "double", 2.9), (8, "slot", "single", 1.4)],
)
def test_what_a_step_puts_on_the_network(hosts, ranks, order, precision, most):
    """The links' own counters, in exchanges of ψ, of which half changes node. The model must agree with them."""
    launch = hosts.mpirun(2, ranks, "--map-by", order, sys.executable, PROGRAMS / "bytes_on_links.py", 128, precision)
    on_links, counted = map(float, execute(launch).stdout.split())
    assert on_links / (8 * 128**3) < most
    assert counted == pytest.approx(on_links, rel=0.02)
    work = Work(Box((8,) * 3, (128,) * 3, ("free",) * 3), 0.0)
    if precision == "single":
        work = replace(work, tolerances=[1e-7], bytes_of_a_value=8)
    assert 2 * node_bytes(work, ranks, 2) == pytest.approx(on_links, rel=0.02)


def test_a_drift_that_crosses_the_network_once_changes_no_bit(hosts):
    write_case(CASE.replace("[30, 27, 20]", "[32, 32, 20]").replace("dt = 0.02", "dt = 0.012, scheme = 'strang'"))
    parnlse("small.toml", "--out", "one", ranks=4)
    execute(hosts.mpirun(2, 4, sys.executable, "-m", "parnlse", "small.toml", "--out", "two"))
    assert_same_bits("two")


def test_check_measures_the_link_between_its_nodes(hosts):
    report = execute(hosts.mpirun(2, 4, sys.executable, "-m", "parnlse", "check", write_case(CASE))).stdout
    assert "on 4 ranks on 2 nodes" in report
    assert report.count("Gbit/s (measured)") == 1


def test_the_placement_changes_no_bit_under_mpich(hosts, other_mpi):
    """Its own sums go within each node first."""
    python = other_mpi("mpich")
    for out, places in {"one": "node1:6", "dealt": "node1:1,node2:1", "uneven": "node1:3,node2:1,node3:2"}.items():
        launch = [python.parent / "mpiexec", "-launcher-exec", hosts.folder / "rsh", "-hosts", places, "-n", 6]
        run = [python, "-m", "parnlse", write_case(CASE), "--out", out, "--set", "ground_state.tolerance=0.03"]
        execute(hosts.on("node1", *launch, *run, "--set", "dynamics.t_end=0.02"))
        assert_same_bits(out)


def test_the_hosts_have_no_way_out(hosts):
    for host in ("login", "node2"):
        assert execute(hosts.on(host, "hostname")).stdout == f"{host}\n"
        (route,) = execute(hosts.on(host, "ip", "route")).stdout.splitlines()
        assert route.startswith("10.77.0.0/24 dev eth0")
