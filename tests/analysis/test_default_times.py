"""With no options, observations meet the background of their own time, and only near the date."""

import json

import numpy as np
import pytest
import xarray as xr

from oceanvar_mini import InputError, pose
from tests.analysis.test_fgat import at, exact
from tests.api.small import background
from tests.support import command, summary_of


def compared(states, table, **settings):
    used = pose(states, table, qc=False, **settings).observations
    return used.background[(used.variable == "temperature") & np.isfinite(used.background)].values


def records(*days):
    return xr.concat(map(at, days), "time")


@pytest.mark.parametrize(
    ("days", "settings", "expected"),
    [
        ((0, 4), {"date": "2024-03-01"}, 15.2),
        ((0, 4), {"date": "2024-03-01", "record": 0}, 15.2),
        ((0, 4), {"date": "2024-03-01", "window": 2}, 15),
        ((0, 4), {"date": "2024-03-01", "fgat": False}, 15),
        ((0, 4), {"record": 0}, 15),
        ((0, 30), {"date": "2024-03-01"}, 15),
        ((0, 30), {"date": "2024-03-01", "window": np.inf}, 15.2),
        ((0, 1 / 128), {"date": "2024-03-01"}, 15),
    ],
)
def test_records_are_followed_where_several_lie_in_the_window(days, settings, expected, caplog):
    found = compared(records(*days), exact().assign(time="2024-03-02"), **settings)
    assert len(found) > 15
    np.testing.assert_allclose(found, expected)
    assert "WARNING" not in caplog.text


def test_with_no_date_the_observations_give_the_window():
    problem = pose(records(0, 1, 3, 4), exact(), record=1)
    np.testing.assert_allclose(problem.innovation, 0, atol=1e-9)
    with pytest.raises(InputError, match="choose one with --date or --record"):
        pose(records(0, 1, 3, 4), exact())


def test_a_chosen_member_is_not_exchanged_for_another():
    warm = records(0, 4)
    warm.thetao.values += 3
    both = xr.concat([records(0, 4), warm], "member")
    np.testing.assert_allclose(compared(both, exact(), date="2024-03-01", record=2), 18)


def test_a_monthly_climatology_gives_its_month():
    months = xr.concat([at(month).drop_vars("time") for month in range(12)], "time")
    months = months.rename(time="month").assign_coords(month=np.arange(1, 13))
    np.testing.assert_allclose(compared(months, exact(), date="2024-03-10"), 15.4)


def test_a_field_that_never_changes_serves_every_record():
    states = records(0, 4).assign(so=background().so)
    found = compared(states, exact().assign(time="2024-03-02"), date="2024-03-01")
    np.testing.assert_allclose(found, 15.2)


@pytest.mark.parametrize(
    ("states", "cause"),
    [
        (lambda: [at(0), at(4)[["thetao"]]], "2024-03-05T00:00 holds no salinity"),
        (lambda: [at(0)[["thetao"]], at(4)], "holds salinity, which the analysed record lacks"),
        (lambda: [records(0, 1, 4)[["thetao"]], records(0, 1)[["so"]]], "--no-fgat"),
    ],
)
def test_a_variable_that_one_record_lacks(states, cause):
    with pytest.raises(InputError, match=cause):
        pose(states(), exact(), date="2024-03-01")


def test_the_default_window(tmp_path):
    background().to_netcdf(tmp_path / "state.nc")
    times = ["2013-03-01", "2013-03-02", "2024-03-17", "2024-03-15", ""]
    table = exact()[:5].assign(time=times, lon=np.arange(-19.5, -15), lat=31.5, depth=10)
    table.to_csv(tmp_path / "obs.csv", index=False)
    (tmp_path / "case.toml").write_text("window = inf\n")
    inputs = "--background", tmp_path / "state.nc", "--obs", tmp_path / "obs.csv", "--no-qc"
    for flags, used, window in (
        ((), 2, None),
        (("--window", 15), 1, 15),
        (("--window", "inf"), 5, "inf"),
        ((tmp_path / "case.toml",), 5, "inf"),
    ):
        assert (
            command("run", *flags, *inputs, "--date", "2024-03-01", "--output", tmp_path / "o") == 0
        )
        summary = summary_of(tmp_path / "o")
        assert summary["observations"]["temperature"]["used"] == used
        assert summary["settings"].get("window") == window
        json.dumps(summary, allow_nan=False)
