"""Small files as MOM6 and MITgcm write them, and a run on them."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from oceanvar_mini.io.models.background import Request
from oceanvar_mini.io.models.table import open_state
from tests.support import command, variables_of, write_csv

RADIUS = 6371.229
LENGTH, HEIGHT = 80.0, 100.0
PLAIN = "--background-error", 1, 1, "--obs-error", 1, 1, "--no-qc"
SCALES = "--length-scale", LENGTH, "--vertical-scale", HEIGHT
HEADING = "longitude,latitude,depth,potential_temperature"
NY, NX = 22, 26


def temperature_at(depth):
    return 20 - 0.01 * depth


def supergrid(turn=0.0):
    """Corners, faces and centres of cells about 20 km wide, turned about 10°E 40°N."""
    x, y = np.meshgrid(10.0 * np.arange(-NX, NX + 1), 10.0 * np.arange(-NY, NY + 1))
    east = x * np.cos(turn) - y * np.sin(turn)
    latitude = 40 + np.degrees((x * np.sin(turn) + y * np.cos(turn)) / RADIUS)
    return 10 + np.degrees(east / RADIUS) / np.cos(np.radians(40)), latitude


def kilometres(longitude, latitude, other_longitude, other_latitude):
    a, b, c, d = map(np.radians, (longitude, latitude, other_longitude, other_latitude))
    haversine = np.sin((d - b) / 2) ** 2 + np.cos(b) * np.cos(d) * np.sin((c - a) / 2) ** 2
    return 2 * RADIUS * np.arcsin(np.sqrt(haversine))


def thicknesses(ny=NY, nx=NX):
    """Tilted layers over a slope. The fourth vanishes in the west, and the last at the floor."""
    across, up = np.meshgrid(np.linspace(0, 1, nx), np.linspace(0, 1, ny))
    wanted = np.array([(12 + 2 * k) * (0.6 + 0.8 * across + 0.2 * up) for k in range(24)])
    wanted[3, :, : nx // 2 + 2] = 0
    bases = np.minimum(wanted.cumsum(axis=0), 320 + 500 * across)
    return np.maximum(np.diff(bases, axis=0, prepend=0), 1e-10)


def middles(h):
    return h.cumsum(axis=0) - h / 2


def restart(longitude, latitude, *, symmetric=True, units=("degrees_east", "degrees_north")):
    """Vanished layers hold stale values, and land in one corner holds zeros."""
    ny, nx, extra = len(latitude), len(longitude), 1 if symmetric else 0
    h = thicknesses(ny, nx)
    h[:, :2, :2] = 1e-3
    temperature, salinity = np.where(h > 0.01, temperature_at(middles(h)), 33.0), 35 + 0 * h
    temperature[:, :2, :2] = salinity[:, :2, :2] = 0
    u, v = np.zeros((len(h), ny, nx + extra)), np.zeros((len(h), ny + extra, nx))
    cells = "Time", "Layer", "lath", "lonh"
    return xr.Dataset(
        {
            "Temp": (cells, temperature[None], {"long_name": "Potential Temperature"}),
            "Salt": (cells, salinity[None], {"units": "PPT"}),
            "h": (cells, h[None], {"units": "m"}),
            "u": (("Time", "Layer", "lath", "lonq"), u[None]),
            "v": (("Time", "Layer", "latq", "lonh"), v[None]),
            "sfc": (("Time", "lath", "lonh"), np.zeros((1, ny, nx)), {"units": "m"}),
        },
        {
            "lonh": ("lonh", longitude, {"units": units[0]}),
            "lath": ("lath", latitude, {"units": units[1]}),
            "Layer": ("Layer", 1025 + 0.1 * np.arange(len(h)), {"units": "kg m-3"}),
            "Time": ("Time", [10.0], {"long_name": "Time", "cartesian_axis": "T"}),
        },
    )


def as_output(dataset):
    names = {"lonh": "xh", "lath": "yh", "lonq": "xq", "latq": "yq", "Layer": "zl"}
    return dataset.rename(names | {"Temp": "thetao", "Salt": "so", "sfc": "SSH"})


class Run(NamedTuple):
    innovation: np.ndarray
    residual: np.ndarray


def run(folder, background, rows, *options, heading=HEADING, output="output"):
    obs = write_csv(folder / "obs.csv", heading, rows)
    arguments = "--background", *background, "--obs", obs, "--output", folder / output
    assert command("run", *arguments, *options) == 0
    table = variables_of(folder / output / "observations.nc")
    return Run(table["value"] - table["background"], table["value"] - table["analysis"])


def opened(paths, names=None, temperature=None, salinity=None, **request):
    """One file or several, as a run opens them."""
    paths = paths if isinstance(paths, list | tuple) else [paths]
    kinds = {"temperature": temperature, "salinity": salinity}
    kinds = {name: kind for name, kind in kinds.items() if kind is not None}
    return open_state(Request(paths, names=names or (), kinds=kinds, **request))


def saved(folder, **datasets):
    for name, dataset in datasets.items():
        dataset.to_netcdf(folder / f"{name}.nc")
    return [folder / f"{name}.nc" for name in datasets]


def refusal(capsys, folder, *arguments):
    obs = write_csv(folder / "obs.csv", HEADING, [(10, 40, 10, 20)])
    capsys.readouterr()
    assert command("run", "--obs", obs, "--output", folder / "no", "--background", *arguments) != 0
    (line,) = capsys.readouterr().err.strip().splitlines()
    return line
