"""The shell functions of the job scripts. `.ci/platforms/slurm` runs the scripts under SLURM."""

import os
import subprocess
from pathlib import Path

import pytest

COMMON = Path(__file__).parents[1] / "jobs" / "common.sh"


def shell(script, folder, **variables):
    return subprocess.run(
        ["bash", "-c", f'source "$0"; {script}', COMMON],
        cwd=folder,
        env={"PATH": os.environ["PATH"], "SLURM_JOB_ID": "7", **variables},
        capture_output=True,
        text=True,
    )


@pytest.mark.parametrize(
    ("variables", "job"),
    [({}, "7"), ({"SLURM_ARRAY_JOB_ID": "7", "SLURM_ARRAY_TASK_ID": "0"}, "7_0")],
)
def test_a_task_of_an_array_requeues_only_itself(variables, job, tmp_path):
    done = shell('scontrol() { echo "$@"; exit; }; requeue', tmp_path, **variables)
    assert done.stdout.splitlines()[-1] == f"requeue {job}"


@pytest.mark.parametrize(("text", "status"), [("run,layout,ranks,cost\n", 0), ("my,table\n", 2)])
def test_only_our_table_may_be_replaced(text, status, tmp_path):
    (tmp_path / "chain.csv").write_text(text)
    assert shell("check_table absent.csv; check_table chain.csv", tmp_path).returncode == status
