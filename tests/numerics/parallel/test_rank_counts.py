import numpy as np
import pytest

import parnlse as pn
from support import difference, final_psi, program, write_case


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ranks")

    def solve(ranks, shared_memory="1"):
        path = folder / f"{ranks}-{shared_memory}.npz"
        if not path.exists():
            program("solve_on_ranks.py", ranks, path, env={"PARNLSE_SHARED_MEMORY": shared_memory})
        return dict(np.load(path))

    return solve


@pytest.mark.parametrize("ranks", [3, *(pytest.param(ranks, marks=pytest.mark.long) for ranks in (2, 4, 7))])
def test_rank_counts_agree(solved, ranks):
    one, many = solved(1), solved(ranks)
    assert {name: d for name in one if not (d := difference(many[name], one[name])) < 1e-12} == {}


@pytest.mark.long
def test_messages_and_shared_memory_give_the_same_bits(solved):
    shared, sent = solved(4), solved(4, shared_memory="0")
    assert [name for name in shared if not np.array_equal(shared[name], sent[name])] == []


@pytest.mark.long
@pytest.mark.parametrize(("ranks", "methods"), [(3, ["nufft", "nufft-direct"]), (4, [])])
def test_exact_potentials(ranks, methods):
    assert program("potentials_on_ranks.py", ranks, *methods).stdout.count("all agree") == ranks


def test_a_failure_on_one_rank_ends_all():
    assert "only on rank 1" in program("failing_callback.py", 3, status=1, timeout=90).stderr


@pytest.mark.long
def test_runs_on_parts_of_the_world():
    write_case()
    program("split_world.py", 4)
    pn.run("small.toml", "alone", overrides={"interaction.beta": 4})
    assert difference(final_psi("group-1"), final_psi("alone")) < 1e-12
    assert difference(final_psi("group-0"), final_psi("alone")) > 1e-3


@pytest.mark.long
def test_more_ranks_than_the_coarse_grid_has_planes():
    assert program("empty_coarse_ranks.py", 29).stdout.count("all agree") == 29
