"""Real altimetry, scored on a satellite that is withheld."""

import netCDF4
import numpy as np
import pytest

from tests.support import command, summary_of, write_background


@pytest.mark.slow
def test_two_mediterranean_series_foretell_the_third(samples, tmp_path):
    background = tmp_path / "flat.nc"
    write_background(background, np.arange(-6, 37, 0.125), np.arange(30, 46, 0.125), [0], None)
    with netCDF4.Dataset(background, "a") as dataset:
        height = dataset.createVariable("zos", "f4", ("latitude", "longitude"))
        height.standard_name, height[:] = "sea_surface_height_above_geoid", 0
    *used, withheld = (samples / f"sea_level/mediterranean_2014_{n}.csv" for n in (1, 2, 3))
    inputs = "--background", background, "--obs", *used, "--verify", withheld
    assert command("run", *inputs, "--output", tmp_path / "output") == 0
    score = summary_of(tmp_path / "output")["verification"]["sea_level"]
    assert score["read"] == 2312 and not score["rejected"]
    assert score["rms_analysis"] <= 0.73 * score["rms_background"]
