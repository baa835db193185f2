"""Several length-scales and basins, as a user gives them."""

import numpy as np
import pytest
import xarray as xr

from oceanvar_mini import InputError, analyse, pose
from tests.api.small import background, dense, observations
from tests.basin import RUN, scattered, scratch  # noqa: F401
from tests.support import command, summary_of, write_csv

ERRORS = {"background_error": (2, 0.5)}


def B(**settings):
    return dense(pose(background(), observations(3), **ERRORS | settings).B)


def statistics(**fields):
    like = background().thetao.isel(z=0, drop=True).drop_attrs(deep=False)
    return xr.Dataset({name: like * 0 + value for name, value in fields.items()})


def two_scales(share):
    lengths = {
        "length_x": 80,
        "length_y": 80,
        "length_x_2": 300,
        "length_y_2": 300,
        "share_2": share,
    }
    return statistics(
        **{f"{v}_{n}": x for v in ("temperature", "salinity") for n, x in lengths.items()}
    )


@pytest.mark.slow
def test_each_length_is_a_term_with_its_share():
    narrow, wide = B(length_scale=80), B(length_scale=300)
    np.testing.assert_allclose(B(length_scale=[80, 300]), (narrow + wide) / 2, atol=1e-12)
    for given in (
        {"length_scale": [80, 300], "scale_weights": [3, 1]},
        {"length_scale": [40, 150], "scale_weights": [0.75, 0.25], "length_scale_factor": 2},
        {"statistics": two_scales(0.25)},
        {"statistics": two_scales(0.9), "scale_weights": [3, 1]},
    ):
        np.testing.assert_allclose(B(**given), 0.75 * narrow + 0.25 * wide, atol=1e-6)
    np.testing.assert_array_equal(B(statistics=two_scales(0.5), length_scale=80), narrow)


@pytest.mark.parametrize("scales", [{}, {"statistics": two_scales(np.linspace(0, 1, 9))}])
def test_the_stated_error_is_the_whole_variance(scales):
    variance = np.diag(B(**scales)).reshape(2, -1)
    np.testing.assert_allclose(variance, np.broadcast_to([[4], [0.25]], variance.shape), rtol=1e-5)


def test_no_increment_crosses_into_another_basin():
    one = observations(1).assign(lon=("n", [-17.0]), lat=("n", [32.0]))
    basins = statistics(basin=np.where(np.arange(9) < 4, 1, 7))
    apart, joined = (
        analyse(background(), one, statistics=s).temperature_increment for s in (basins, None)
    )
    assert abs(joined.sel(lon=-16, lat=32)).max() > 0.1 * abs(joined).max() > 0
    assert abs(apart.sel(lon=slice(-16, None))).max() == 0 < abs(apart).max()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"length_scale": [1, 2], "scale_weights": [1]}, "one number for each of the 2"),
        ({"scale_weights": [0, 0]}, "scale_weights: cannot all be zero"),
        ({"statistics": two_scales(1.5)}, "temperature_share_2: the shares add up to more than 1"),
        ({"statistics": two_scales(0.5).drop_vars("salinity_share_2")}, "needs salinity_share_2"),
        ({"statistics": statistics(basin=1, temperature_share_5=0.1)}, "end in _2 to _4"),
        ({"statistics": statistics(basin=1.5)}, "basin: must be a whole number"),
    ],
)
def test_bad_scales_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        B(**settings)


def test_one_length_on_the_command_line_is_taken_as_it_always_was(tmp_path):
    scattered(2)
    (tmp_path / "case").write_text("length_scale = 90\n")
    assert command(*RUN, "--length-scale", 50, "--length-scale", 70, "case") == 0
    assert summary_of("output")["settings"]["length_scale"] == 70


def test_files_that_flags_reject_whole_are_a_warning_only_if_none_is_left(capsys):
    scattered(2)
    heading = "lon,lat,depth,potential_temperature,qc"
    files = [
        write_csv(f"{i}.csv", heading, [(-39 + i, 25, 5, 10, 4 if i < 2 else 1)]) for i in range(12)
    ]
    for count, warned in ((3, False), (2, True)):
        assert command(*RUN[:-1], *files[:count]) == 0
        said = "likewise in 1 more" if warned else "2 of 3 files are rejected whole"
        assert said in "".join(capsys.readouterr())
        assert any("rejected" in line for line in summary_of("output")["warnings"]) == warned
