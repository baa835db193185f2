"""Our CF files, as other tools see them."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray

from oceanvar_mini.version import __version__
from tests.basin import DEPTH, LATITUDE, LONGITUDE, RUN, scattered
from tests.support import command, summary_of, variables_of

FILES = (
    *("output/increments", "output/observations", "empty/observations", "curved/increments"),
    *("twin/background", "twin/truth", "twin/profiles", "twin/statistics"),
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("files"))
        scattered(5)
        assert command(*RUN, "--date", "2020-01-01", "--analysis-error", "--error-samples", 2) == 0
        assert command("synth", "--grid", "tiny", "--profiles", 9, "--output", "twin") == 0
        with xarray.open_dataset("twin/profiles.nc") as profiles:
            names = "potential_temperature", "salinity"
            profiles.assign({name: profiles[name] * np.nan for name in names}).to_netcdf("none.nc")
        assert command(*RUN[:-1], "none.nc", "--output", "empty") == 0

        x, y = np.meshgrid(LONGITUDE, LATITUDE)
        field = ("depth", "y", "x"), variables_of("background.nc")["thetao"]
        places = {"lon": (("y", "x"), x + (y - 25) / 9), "lat": (("y", "x"), y - (x + 35) / 9)}
        xarray.Dataset({"thetao": field}, places | {"depth": DEPTH}).to_netcdf("curved.nc")
        options = "--temperature", "potential", "--output", "curved"
        assert command("run", "--background", "curved.nc", *RUN[3:], *options) == 0
    return folder


def tool(name, *arguments):
    if not shutil.which(name):
        pytest.skip(f"{name} is not installed")
    return subprocess.run([name, *arguments], capture_output=True, text=True, check=True).stdout


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("name", FILES)
@pytest.mark.slow
def test_the_cf_checker(folder, name):
    pytest.importorskip("compliance_checker", reason="compliance-checker is not installed")
    from compliance_checker.cf.cf_1_8 import CF1_8Check
    from compliance_checker.suite import CheckSuite

    suite = CheckSuite()
    suite.checkers = {"cf": CF1_8Check}
    with netCDF4.Dataset(folder / f"{name}.nc") as dataset:
        checks, crashes = suite.run_all(dataset, ["cf"])["cf"]
    faults = [check.name for check in checks if check.value[0] < check.value[1]]
    assert len(checks) > 10 and not crashes
    # The checker cannot tell that y and x are in order unless they are those of a map projection.
    assert faults == ["§2.4 Dimensions"] * name.startswith("curved")


@pytest.mark.parametrize("name", FILES)
def test_xarray_reads_the_same_numbers(folder, name):
    with xarray.open_dataset(folder / f"{name}.nc") as dataset:
        assert {"longitude", "latitude", "depth"} <= set(dataset.coords)
        assert dataset.oceanvar_version == __version__
        for key, values in variables_of(folder / f"{name}.nc").items():
            if dataset[key].dtype.kind == "f":
                np.testing.assert_array_equal(dataset[key], values)


@pytest.mark.parametrize("name", FILES)
def test_ncdump_and_cdo_open_them(folder, name):
    assert ':Conventions = "CF-1.8"' in tool("ncdump", folder / f"{name}.nc")
    assert tool("cdo", "-s", "showname", folder / f"{name}.nc").split()


@pytest.mark.parametrize(
    ("name", "variable"),
    [
        ("output/increments", "temperature_increment"),
        ("curved/increments", "temperature_increment"),
        ("output/observations", "value"),
    ],
)
def test_cdo_reads_values_at_their_places(folder, name, variable):
    path = folder / f"{name}.nc"
    table = tool("cdo", "-s", "outputtab,nohead,lon,value", f"-selname,{variable}", path)
    ours, theirs = variables_of(path), np.loadtxt(table.splitlines())
    wet = np.isfinite(ours[variable])
    expected = np.broadcast_to(ours["longitude"], wet.shape)[wet], ours[variable][wet]
    np.testing.assert_allclose(theirs[wet.ravel()].T, expected, rtol=1e-5, atol=1e-6)


def test_the_increments_hold_the_settings(folder):
    with netCDF4.Dataset(folder / "output/increments.nc") as dataset:
        settings = json.loads(dataset.settings)
        assert dataset["temperature_increment"].dimensions == ("depth", "latitude", "longitude")
    assert settings == summary_of(folder / "output")["settings"]
    assert (settings["date"], settings["solver"]) == ("2020-01-01T00:00:00", "preconditioned")


def test_the_manual_s_example_gives_the_summary_s_misfit(folder, monkeypatch, capsys):
    page = (Path(__file__).parents[2] / "docs/output.md").read_text(encoding="utf-8")
    monkeypatch.chdir(folder)
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], {})
    misfit = summary_of("output")["observations"]["temperature"]["rms_analysis"]
    assert float(capsys.readouterr().out.split()[0]) == pytest.approx(misfit)
