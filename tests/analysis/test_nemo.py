import netCDF4
import numpy as np
import pytest

from tests.basin import (
    HEADING,
    RUN,
    analyse,
    basin,
    results,
    scratch,  # noqa: F401
)
from tests.support import command, variables_of, write_csv

FILE = "output/assim_background_increments.nc"


@pytest.mark.parametrize("version", ["4.0", "5.0"])
@pytest.mark.parametrize("mesh", ["mesh_mask.nc", "domain_cfg_out.nc"])
def test_gyre_to_nemo_s_increments(samples, version, mesh):
    folder = samples / "nemo" / f"gyre_{version}"
    (state,), grid = folder.glob("*grid_T.nc"), variables_of(folder / "mesh_mask.nc")
    at, model = (0, 1, 10, 15), variables_of(state)
    place = grid["glamt"][0, 10, 15], grid["gphit"][0, 10, 15], grid["gdept_1d"][0, 1]
    row = *place, float(model["toce"][at]) + 1, float(model["soce"][at]) - 0.1
    write_csv("obs.csv", f"{HEADING},salinity", [row])
    files = "--background", state, "--grid", folder / mesh, *RUN[3:]
    kinds = "--temperature", "potential", "--salinity", "practical"
    errors = "--background-error", 1, 0.1, "--obs-error", 1, 0.1
    when = "--date", "0001-07-02T06:30:15"
    assert command("run", *files, *kinds, *errors, *when, "--format", "nemo") == 0

    with netCDF4.Dataset(FILE) as dataset:
        assert dataset.dimensions["t"].isunlimited()
        assert dataset["bckint"].dimensions == dataset["bckins"].dimensions == tuple("tzyx")
    nemo, run = variables_of(FILE), results()
    for name in ("time", "z_inc_dateb", "z_inc_datef"):
        assert (nemo[name].shape, nemo[name].dtype, nemo[name]) == ((), "f8", 10702.063015)
    for name, field, peak in (("bckint", run.temperature, 0.5), ("bckins", run.salinity, -0.05)):
        np.testing.assert_array_equal(np.isfinite(field), grid["tmask"][0] == 1)
        np.testing.assert_array_equal(nemo[name], np.nan_to_num(field)[None], strict=True)
        assert nemo[name][at] == pytest.approx(peak, rel=0.02)


def test_a_variable_that_is_not_analysed_is_zero():
    basin(salinity=None)
    run = analyse([(-35, 25, 5, 11)], "--format", "nemo", "--date", "2020-01-01")
    nemo = variables_of(FILE)
    np.testing.assert_array_equal(nemo["bckint"][0], np.nan_to_num(run.temperature))
    np.testing.assert_array_equal(nemo["bckins"], np.zeros_like(nemo["bckint"]), strict=True)
