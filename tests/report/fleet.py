"""A twin for cycles: floats and moorings in a changing ocean, with sensors that can be spoilt."""

from typing import NamedTuple

import numpy as np
import pytest

from tests.support import command, write_background, write_csv

DEPTHS = np.array([10.0, 100, 400])
ERRORS = np.array([0.1, 0.02])
"""Of the observations of temperature and salinity. The anomalies are four times these."""
HEADING = "platform,instrument,time,lon,lat,depth,potential_temperature,salinity"
START, DAY = np.datetime64("2024-01-01"), np.timedelta64(1, "D")
STEP, MEMORY = 5, 30
"""The step and the time in which the ocean forgets are in days."""


class Fault(NamedTuple):
    platform: str
    quantity: str
    drift: float = 0.0
    """What it reaches on the last date."""
    offset: float = 0.0
    onset: float = 0.0
    """The share of the dates that pass before the drift begins."""


@pytest.fixture
def undrawn(monkeypatch):
    """Figures are made but not painted, which takes most of a report's time."""
    monkeypatch.setattr("oceanvar_mini.tools.report.gallery.png", lambda *_: b"")


def write_fleet(folder, seed, dates, faults=(), bias=0.0, floats=30, moorings=6):
    """`bias` is the background's, in K. It varies with place and depth; salinity has a fifth."""
    random = np.random.default_rng(seed)
    write_background(folder / "state.nc", np.arange(21.0), np.arange(-8.0, 9), DEPTHS, 15.0, 35.0)
    names = [f"float {n}" for n in range(floats)] + [f"mooring {n}" for n in range(moorings)]
    low, high = np.array([0.5, -7.5]), np.array([19.5, 7.5])
    place = random.uniform(low, high, (len(names), 2))
    velocity = random.normal(0, 0.25, (floats, 2))
    # Random waves make a field whose correlation is a Gaussian of 200 km and 200 m.
    waves = random.normal(0, (1 / 1.8, 1 / 1.8, 1 / 200), (200, 3))
    amplitude, kept, rows = random.normal(size=(400, 2)), np.exp(-STEP / MEMORY), []
    for number in range(dates):
        for name, (x, y) in zip(names, place, strict=True):
            phase = np.array([[x, y, z] for z in DEPTHS]) @ waves.T
            anomaly = np.hstack([np.cos(phase), np.sin(phase)]) @ amplitude / 200**0.5
            values = (15, 35) + ERRORS * (4 * anomaly + random.normal(size=(3, 2)))
            values -= bias * np.outer([1.5, 1, 0.5], [1, 0.2]) * (1 + 0.5 * np.sin(x / 4))
            for fault in (fault for fault in faults if fault.platform == name):
                grown = max(number / (dates - 1) - fault.onset, 0) / (1 - fault.onset)
                column = ["temperature", "salinity"].index(fault.quantity)
                values[:, column] += fault.offset + fault.drift * grown
            head = name, "argo" if "float" in name else "mooring", START + DAY * STEP * number, x, y
            rows += [(*head, z, *pair) for z, pair in zip(DEPTHS, values, strict=True)]
        amplitude = kept * amplitude + (1 - kept**2) ** 0.5 * random.normal(size=(400, 2))
        velocity = 0.8 * velocity + random.normal(0, 0.15, velocity.shape)
        place[:floats] = np.clip(place[:floats] + velocity, low, high)
    write_csv(folder / "obs.csv", HEADING, rows)


def run_cycle(folder, dates, *options):
    inputs = "--background", folder / "state.nc", "--obs", folder / "obs.csv"
    period = "--start", START, "--end", START + DAY * STEP * (dates - 1), "--step", STEP
    errors = "--obs-error", *ERRORS, "--background-error", *3 * ERRORS
    scales = "--length-scale", 200, "--vertical-scale", 200
    output = folder / "out"
    assert command("cycle", *inputs, *period, *errors, *scales, *options, "--output", output) == 0
    return output
