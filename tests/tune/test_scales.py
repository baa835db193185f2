"""Tuning keeps several scales, wherever they come from."""

import netCDF4
import numpy as np
import pytest

from oceanvar_mini.config.case import load_settings
from tests.support import command, summary_of
from tests.tune.test_tune import write_twin

pytestmark = pytest.mark.slow

ERRORS = {"background_error": [1, 0.2], "obs_error": [0.5, 0.05]}


def tuned(case, *options):
    """The tuned case's χ² is 1 only if it poses the trial that set the errors."""
    assert command("tune", case, "--folds", 2, *options) == 0
    path = case.with_suffix(".tuned.toml")
    assert command("run", path, "--output", case.parent / "out") == 0
    chi2 = summary_of(case.parent / "out")["diagnostics"]["chi2"]["value"]
    assert chi2 == pytest.approx(1, abs=0.02)
    return load_settings(path)


def assert_as_good_as_the_true_scales(case):
    """A wide length and its share can stand in for each other, so judge the analysis too."""

    def errors(path, *options):
        output, truth = case.parent / "out", case.parent / "truth.nc"
        assert command("run", path, *options, "--truth", truth, "--output", output) == 0
        return np.array([score["rms_analysis"] for score in summary_of(output)["truth"].values()])

    least = errors(case, "--length-scale", 100, 400, "--scale-weights", 1, 1)
    before, after = errors(case) / least, errors(case.with_suffix(".tuned.toml")) / least
    print(f"error over that with the true scales: {before} before, {after} after")
    assert (before > 1.1).all()
    assert (after < 1.02).all()


def write_statistics(path, **values):
    with netCDF4.Dataset(path, "w") as dataset:
        for variable in ("temperature", "salinity"):
            for name, value in values.items():
                dataset.createVariable(f"{variable}_{name}", "f4")[...] = value


def test_stated_lengths_and_shares_move_towards_the_true_ones(tmp_path):
    wrong = {"length_scale": [50, 800], "scale_weights": [4, 1]}
    case = write_twin(tmp_path, 700, lengths=(100, 400), **wrong, **ERRORS)
    settings = tuned(case)
    print(settings.length_scale, settings.scale_weights)
    assert settings.length_scale[0] == 100
    assert 283 <= settings.length_scale[1] <= 566  # one step of the search either way
    assert settings.scale_weights == pytest.approx((0.5, 0.5), abs=0.17)
    assert_as_good_as_the_true_scales(case)


def test_a_file_s_scales_keep_their_fields(tmp_path):
    fields = {"length_x": 200, "length_y": 200, "length_x_2": 800, "length_y_2": 800}
    write_statistics(tmp_path / "wrong.nc", **fields, share_2=0.2)
    case = write_twin(tmp_path, 700, lengths=(100, 400), statistics="'wrong.nc'", **ERRORS)
    settings = tuned(case)
    print(settings.length_scale_factor, settings.scale_weights)
    assert settings.length_scale == ()
    assert settings.length_scale_factor == pytest.approx(0.5, rel=0.01)
    assert settings.scale_weights == pytest.approx((0.5, 0.5), abs=0.17)
    assert_as_good_as_the_true_scales(case)


def test_the_default_scales_stay_several(tmp_path):
    settings = tuned(write_twin(tmp_path, 80, lengths=(400,), **ERRORS))
    assert settings.length_scale == ()
    assert settings.length_scale_factor == 0.707  # which brings the wide one from 600 km to 424
    eddies, wide = settings.scale_weights
    assert wide > 2 * eddies > 0
