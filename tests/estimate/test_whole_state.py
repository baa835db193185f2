"""Sea level and velocity, drawn with known errors and a length-scale of two cells."""

import netCDF4
import numpy as np
import pytest

from tests.estimate.states import KM_PER_DEGREE, gaussian_root, write_states
from tests.support import command, variables_of, write_csv

AXES = np.array([10.0, 100]), np.arange(30) / 2 + 10, np.arange(40) / 2
ERRORS = {"thetao": 1.0, "uo": 0.2, "vo": 0.1, "zos": 0.05}


def states(path, *names, count=60):
    def draw(name):
        noise = np.random.default_rng(list(ERRORS).index(name)).normal(size=(count, 2, 30, 40))
        along_y, along_x = (gaussian_root(np.full(size, 2.0)) for size in (30, 40))
        return ERRORS[name] * along_y @ noise @ along_x.T + (15 if name == "thetao" else 0)

    write_states(path, AXES, **{name: draw(name) for name in names if name != "zos"})
    if "zos" in names:
        with netCDF4.Dataset(path, "a") as dataset:
            level = dataset.createVariable("zos", "f4", ("member", "latitude", "longitude"))
            level.units = "m"
            level[:] = draw("zos")[:, 0]
    return path


@pytest.mark.parametrize("files", [[ERRORS], [["thetao", "zos"], ["uo"], ["vo"]]])
@pytest.mark.slow
def test_their_errors_and_lengths_are_found_and_can_be_used(tmp_path, files):
    paths = [states(tmp_path / f"{number}.nc", *names) for number, names in enumerate(files)]
    assert command("estimate", *paths, "--output", tmp_path / "statistics.nc") == 0
    found = variables_of(tmp_path / "statistics.nc")
    for name, error in (("sea_level", 0.05), ("u", 0.2), ("v", 0.1)):
        assert np.median(found[f"{name}_error"]) == pytest.approx(error, rel=0.05)
        assert np.median(found[f"{name}_length_y"]) == pytest.approx(KM_PER_DEGREE, rel=0.05)
    assert found["sea_level_error"].shape == (30, 40)
    assert found["vertical_correlation"].shape == (2, 2)

    obs = write_csv(tmp_path / "obs.csv", "longitude,latitude,adt", [(10, 17, 0.05)])
    inputs = "--background", states(tmp_path / "one.nc", *ERRORS, count=1), "--obs", obs
    options = "--statistics", tmp_path / "statistics.nc", "--analyse", "sea_level"
    assert (
        command("run", *inputs, *options, "--sea-level-offset", "none", "--output", tmp_path) == 0
    )
    seen = variables_of(tmp_path / "observations.nc")
    assert seen["background_error"] == pytest.approx(0.05, rel=0.1)


def test_a_sea_level_that_some_states_lack_is_left_out(tmp_path, capsys):
    paths = states(tmp_path / "a.nc", "thetao", "zos"), states(tmp_path / "b.nc", "thetao", count=5)
    assert command("estimate", *paths, "--output", tmp_path / "statistics.nc") == 0
    assert "no statistics of sea_level" in capsys.readouterr().err
    assert "sea_level_error" not in variables_of(tmp_path / "statistics.nc")


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ([["thetao", "uo"]], "no v was found beside it"),
        ([["thetao"], ["uo"]], "no v was found beside it"),
        ([["thetao"], ["uo"], ["vo"], ["vo"]], "no statistics of u and v"),
    ],
)
def test_a_velocity_is_not_left_out_in_silence(tmp_path, capsys, files, words):
    paths = [states(tmp_path / f"{k}.nc", *names, count=4) for k, names in enumerate(files)]
    assert command("estimate", *paths, "--output", tmp_path / "statistics.nc") == 0
    assert words in capsys.readouterr().err
    assert "u_error" not in variables_of(tmp_path / "statistics.nc")
