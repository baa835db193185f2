import argparse
import json
import subprocess
import sys

import pytest

from oceanvar_mini.cli import inspect as command
from oceanvar_mini.errors import InputError
from oceanvar_mini.io.netcdf import create_dataset

TABLE = """longitude,latitude,time,depth,temperature,temperature_qc,salinity
{0},20,2013-10-01,5,21.5,1,35.1
{0},20,2013-10-01,50,18.5,3,35.2
"""


@pytest.fixture
def inspect(capsys):
    def run(*words):
        command.add_arguments(parser := argparse.ArgumentParser())
        assert command.execute(parser.parse_args(map(str, words))) == 0
        printed = capsys.readouterr().out
        return json.loads(printed) if "--json" in words else " ".join(printed.split())

    return run


@pytest.fixture
def casts(tmp_path):
    for longitude in (10, 11):
        (tmp_path / f"{longitude}.csv").write_text(TABLE.format(longitude))
    return tmp_path


def counts(summary):
    return [summary[key] for key in ("profiles", "temperature", "salinity")]


def test_observations(inspect, casts):
    assert counts(inspect(casts / "10.csv", "--json")) == [1, 1, 2]
    assert counts(inspect(casts / "10.csv", "--json", "--accept-flags", 0, 1, 3)) == [1, 2, 2]
    summary = inspect(casts, "--json")
    assert counts(summary) == [2, 2, 4] and len(summary["files"]) == 2
    assert "profiles 2 temperature 2 salinity 4" in inspect(casts)


def test_a_mixture(inspect, casts):
    summary = inspect("tiny", casts / "10.csv", "--json")
    assert counts(summary) == [1, 1, 2]
    assert [file["content"] for file in summary["files"]] == ["grid", "profiles"]
    assert "tiny: grid shape 50 × 24 × 36" in inspect("tiny", casts)


def test_a_mesh(inspect, samples):
    summary = inspect(samples / "nemo" / "mesh_mask_ORCA2.nc4", "--json")
    found = [summary[key] for key in ("shape", "wet_points", "cyclic", "fold")]
    assert found == [[31, 149, 182], 429_869, True, "T"]


def test_a_background_says_which_flags_it_needs(inspect, ferret):
    summary = inspect(ferret / "ocean_atlas_subset.nc", "--json")
    assert (summary["shape"], summary["records"]) == ([19, 90, 180], 12)
    assert summary["needs"] == ["--temperature", "--date"]
    assert "name TEMP, kind unknown" in inspect(ferret / "ocean_atlas_subset.nc")


def test_statistics_and_outputs(inspect, tmp_path):
    for content, name in {
        "increments": "salinity_increment",
        "statistics": "salinity_error",
    }.items():
        with create_dataset(tmp_path / f"{content}.nc", content, "A test") as dataset:
            dataset.createVariable(name, "f4")
    run = {"shape": [1, 2, 3], "ranks": 2, "iterations": 7, "converged": True}
    (tmp_path / "summary.json").write_text(json.dumps(run))
    files = inspect(tmp_path, "--json")["files"]
    assert [file["content"] for file in files] == ["increments", "statistics", "summary"]
    assert "iterations 7 converged yes" in inspect(tmp_path)


@pytest.mark.parametrize("content", [None, b"", b"CDF\x01\0\0", b"some words\n"])
def test_what_cannot_be_read_is_named(inspect, tmp_path, content):
    if content is not None:
        (tmp_path / "odd.nc").write_bytes(content)
    with pytest.raises(InputError, match=r"odd\.nc"):
        inspect(tmp_path / "odd.nc")


def test_neither_numba_nor_mpi_is_loaded(casts):
    code = (
        "import sys; from oceanvar_mini.cli import grid, inspect; "
        "inspect._summarise(['tiny', sys.argv[1]], None, None); "
        "print({'numba', 'mpi4py'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, casts], text=True) == "set()\n"
