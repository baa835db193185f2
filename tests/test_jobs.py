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


def stand_in(folder, name, script):
    (folder / name).write_text(f"#!/bin/bash\n{script}\n")
    (folder / name).chmod(0o755)
    return f"{folder}:{os.environ['PATH']}"


@pytest.mark.parametrize(
    ("site", "own", "chosen"),
    [
        ("none", "", "pmi2"),
        ("(null)", "", "pmi2"),
        ("cray_shasta", "", ""),
        ("none", "pmix", "pmix"),
    ],
)
def test_a_sites_default_for_mpi_is_kept(site, own, chosen, tmp_path):
    path = stand_in(tmp_path, "scontrol", f"echo 'MpiDefault     = {site}\nMpiParams = (null)'")
    variables = {"SLURM_MPI_TYPE": own} if own else {}
    assert (
        shell("printenv SLURM_MPI_TYPE", tmp_path, PATH=path, **variables).stdout.strip() == chosen
    )


@pytest.mark.parametrize("status", [0, 3])
def test_a_chain_starts_a_forecast_only_from_a_converged_analysis(status, tmp_path):
    for name in ("squeue", "python3"):
        stand_in(tmp_path, name, "")
    stand_in(tmp_path, "model", "touch started")
    path = stand_in(tmp_path, "srun", f'last=${{*: -1}}; mkdir -p "${{last#*=}}"; exit {status}')
    done = shell(
        'bash "$OCEANVAR_JOBS/chain.sbatch" out 2020-01-01 2020-01-02',
        tmp_path,
        PATH=path,
        OCEANVAR_JOBS=str(COMMON.parent),
        OCEANVAR_FORECAST="model",
        SLURM_JOB_NUM_NODES="1",
    )
    assert (done.returncode, (tmp_path / "started").exists()) == (status, status == 0)
