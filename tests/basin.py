"""A small basin, and analyses of a few observations in it. The current folder holds the files."""

import logging
import signal
import warnings
from pathlib import Path
from types import SimpleNamespace

import netCDF4
import numpy as np
import pytest

from oceanvar_mini.observations.table import Status
from tests.support import command, summary_of, variables_of, write_background, write_csv

LONGITUDE, LATITUDE = np.arange(-40.0, -28), np.arange(20.0, 30)
DEPTH = np.array([5.0, 15, 30, 60, 100, 200, 500, 1000, 2000, 3000])
HEADING = "longitude,latitude,depth,potential_temperature"
RUN = ("run", "--background", "background.nc", "--obs", "obs.csv")


def wet():
    """Land from 30°W eastward, and at 31°W a shelf whose floor is at 80 m."""
    mask = np.ones((len(DEPTH), len(LATITUDE), len(LONGITUDE)), bool)
    mask[:, :, 10:] = mask[4:, :, 9] = False
    return mask


def basin(temperature=10.0, salinity=35.0, land=np.nan, path="background.nc"):
    fields = (None if f is None else np.where(wet(), f, land) for f in (temperature, salinity))
    return write_background(path, LONGITUDE, LATITUDE, DEPTH, *fields)


def write_statistics(**fields):
    """statistics.nc, with these fields on the basin's grid."""
    write_background("statistics.nc", LONGITUDE, LATITUDE, DEPTH, None)
    with netCDF4.Dataset("statistics.nc", "a") as dataset:
        for name, values in fields.items():
            field = dataset.createVariable(name, "f8", tuple(dataset.dimensions))
            field[:] = np.broadcast_to(values, field.shape)


def scattered(count=30):
    """A basin and observations that take some twenty iterations."""
    random = np.random.default_rng(0)
    places = random.uniform((-40, 20), (-32, 29), (count, 2))
    rows = [(x, y, z, random.normal(10, 0.5)) for x, y in places for z in DEPTH[:6]]
    basin()
    write_csv("obs.csv", HEADING, rows)


def analyse(rows, *options, heading=HEADING):
    if not Path("background.nc").exists():
        basin()
    write_csv("obs.csv", heading, rows)
    assert command(*RUN, "--precision", "double", *options) == 0
    return results()


def results(folder=Path("output")):
    obs, fields = (variables_of(folder / f"{n}.nc") for n in ("observations", "increments"))
    return SimpleNamespace(
        summary=summary_of(folder),
        obs=SimpleNamespace(**obs),
        reasons=[Status(code).name.lower() for code in obs["status"]],
        temperature=fields.get("temperature_increment"),
        salinity=fields.get("salinity_increment"),
        fields=fields,
    )


def stopped_at(iteration, *arguments):
    """A command in this process that gets SIGTERM at an iteration."""

    def stop(record):
        if record.getMessage().startswith(f"iteration {iteration:3d}"):
            signal.raise_signal(signal.SIGTERM)
        return True

    logger = logging.getLogger("oceanvar_mini.cli.progress")
    logger.addFilter(stop)
    try:
        return command(*arguments)
    finally:
        logger.removeFilter(stop)


def contents(folder="."):
    """Every file's bytes and every folder, hidden ones included."""
    return {p: p.is_file() and p.read_bytes() for p in Path(folder).rglob("*")}


def refusal(capsys, *arguments):
    """The one line that a command gives with exit status 2, having changed no file."""
    before = contents()
    capsys.readouterr()
    assert command(*arguments) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert contents() == before
    return line.removeprefix("oceanvar-mini: error: ")


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    """Importing this runs a module's tests in an empty folder, where RuntimeWarnings fail."""
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.filterwarnings("ignore", "numpy.* size changed")  # as numpy itself does
        yield
