"""Whole runs on a background that has a front and a mixed layer, but no currents."""

import gsw
import numpy as np
import pytest

from tests.support import command, mpirun, variables_of, write_background

DEPTH = np.array([5.0, 15, 25, 35, 45, 55, 65, 75])
ANALYSE = "--analyse", "temperature", "salinity", "velocity"


@pytest.fixture
def front(tmp_path):
    """The options of a run, and the current at 5 m in the middle."""
    longitude, latitude = np.arange(12) / 4, 39 + np.arange(9) / 4
    temperature = 15 - 4 * (latitude[:, None] - 40) + 0 * longitude
    temperature = temperature - np.array([0, 0, 0, 0.2, 1, 2, 3, 4])[:, None, None]
    write_background(
        tmp_path / "b.nc", longitude, latitude, DEPTH, temperature, 35 + 0 * temperature
    )
    alpha = gsw.alpha(35.165, temperature[:, 4, 0], DEPTH)
    current = 9.81 / gsw.f(40) * 4 / 111.195e3 * alpha @ [5, *[10] * 7]
    return (
        "run",
        "--background",
        tmp_path / "b.nc",
        "--obs",
        tmp_path / "o.csv",
        *ANALYSE,
    ), current


def test_a_current_that_the_density_holds_changes_nothing(front, tmp_path):
    options, current = front
    (tmp_path / "o.csv").write_text(f"longitude,latitude,depth,u,v\n1.5,40,5,{current},0\n")
    assert command(*options, "--output", tmp_path / "out") == 0
    seen = variables_of(tmp_path / "out" / "observations.nc")
    np.testing.assert_allclose(seen["background"], seen["value"], atol=0.01 * current)
    assert (
        np.abs(variables_of(tmp_path / "out" / "increments.nc")["temperature_increment"]).max()
        < 0.002
    )


def test_three_ranks_give_the_same_bits_and_a_uniform_mixed_layer(front, tmp_path):
    options, _ = front
    rows = "1.5,40,5,16,35.2,0.2,0.1\n1.5,40,25,15.5,35.1,,\n0.6,39.6,35,17,34.9,0,0\n"
    (tmp_path / "o.csv").write_text("longitude,latitude,depth,temperature,salinity,u,v\n" + rows)
    options = *options, "--no-enforce-stability"
    assert command(*options, "--output", tmp_path / "1") == 0
    assert mpirun(3, *options, "--output", tmp_path / "3").returncode == 0
    one, three = (variables_of(tmp_path / ranks / "increments.nc") for ranks in "13")
    for name in ("temperature", "salinity", "u", "v"):
        np.testing.assert_array_equal(one[f"{name}_increment"], three[f"{name}_increment"])
    for name in ("temperature", "salinity"):
        layer = one[f"{name}_increment"].squeeze()[:3]
        assert np.ptp(layer, axis=0).max() < 1e-6 < 0.01 < np.abs(layer).max()
