"""What the templates in jobs/ ask of their launcher. test_slurm.py runs them under a real SLURM."""

import pytest

from support import ROOT, execute

ARRAY = {"SLURM_ARRAY_TASK_ID": "0", "SLURM_ARRAY_TASK_COUNT": "6"}


@pytest.mark.parametrize("template", ["ground-state", "long-run", "reproduce", "scaling", "sweep"])
@pytest.mark.parametrize(
    ("total", "per_node", "ranks"), [(None, "2(x3),1", 7), (None, "12,8(x10)", 92), ("5", "4(x2)", 5)]
)
def test_the_number_of_ranks(monkeypatch, template, total, per_node, ranks):
    monkeypatch.delenv("SLURM_NTASKS", raising=False)
    env = ARRAY | {"SLURM_TASKS_PER_NODE": per_node, "PARNLSE_LAUNCHER": "echo launch"}
    if total:
        env["SLURM_NTASKS"] = total
    launches = execute(["bash", ROOT / "jobs" / f"{template}.sbatch"], env=env).stdout.splitlines()
    assert launches[-1].startswith(f"launch -n {ranks} ")
