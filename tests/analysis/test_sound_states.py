"""Broken states stop a run, and unusual seas do not."""

import numpy as np
import pytest
import xarray as xr

from oceanvar_mini import InputError, analyse, pose
from oceanvar_mini.config.settings import Settings
from oceanvar_mini.io.models.soundness import read_state
from oceanvar_mini.parallel.team import Team
from oceanvar_mini.run.background import open_background, reopen_background
from tests import c_grids as c
from tests.analysis.test_ensemble import members
from tests.analysis.test_fgat import at, exact
from tests.analysis.test_roms import history
from tests.api.small import EXACT, background, observations
from tests.support import mpirun

TILE, CORNER = np.s_[..., 1:3, 1:4], np.s_[..., 0, :2, :2]


def changed(state, where=..., **values):
    state = state.copy(deep=True)
    for name, value in values.items():
        field = state[name].values
        field[where] = np.where(np.isnan(field[where]), np.nan, value)
    return state


BREAKS = {
    "hot": ({"thetao": 85}, ..., "temperature is no sea water's .* reaches 85"),
    "cold spot": ({"thetao": -20}, TILE, "reaches -20"),
    "negative salt": ({"so": -9}, TILE, "reaches -9"),
    "tile": ({"thetao": 0, "so": 0}, TILE, "drops to zero in the sea at 6 wet points at 5 m"),
    "one point": ({"thetao": 0, "so": 0}, np.s_[..., 0, 0, 0], "drops to zero"),
    "tile of temperature": ({"thetao": 0}, TILE, "temperature drops to zero"),
    "tile of salinity": ({"so": 0}, TILE, "salinity drops to zero"),
    "salinity at a coast": ({"so": 0}, CORNER, "salinity drops to zero"),
    "level of salinity": ({"so": 0}, np.s_[..., 2, :, :], "zero all over the sea at 80 m"),
    "level of temperature": ({"thetao": 0}, np.s_[..., 2, :, :], "zero all over the sea at 80 m"),
    "all zeros": ({"thetao": 0, "so": 0}, ..., "zeros or anomalies"),
    "no salt": ({"so": 0}, ..., "zeros or anomalies"),
}


def forecast(folder, first, second, start="2024-03-01", date="2024-03-03", **settings):
    """Read the second state as a cycle would."""
    paths = c.saved(folder, first=first, second=second)
    own = Settings(background=paths[:1], date=start, window=1, **settings)
    with open_background(own, Team.alone()) as (domain, _):
        pass
    later = Settings(background=paths[1:], date=date, window=1, **settings)
    with reopen_background(later, domain, forecast=True) as (_, source):
        return read_state(source, domain.space)


@pytest.mark.parametrize("role", ["forecast", "record", "member", "first member"])
@pytest.mark.parametrize("fault", BREAKS)
def test_a_broken_state_is_refused(tmp_path, role, fault):
    values, where, cause = BREAKS[fault]
    broken = changed(at(2), where, **values)
    with pytest.raises(InputError, match=cause):
        if role == "forecast":
            forecast(tmp_path, at(0), broken)
        elif role == "record":
            pose([at(0), broken], exact(), date="2024-03-01")
        else:
            states = [at(1), broken] if role == "member" else [broken, at(3)]
            pose(background(), observations(), ensemble=states)


def test_a_hot_background_is_refused_on_all_ranks(tmp_path):
    (path,) = c.saved(tmp_path, hot=changed(background(), np.s_[2], thetao=85))
    observations().to_dataframe().to_csv(tmp_path / "obs.csv", index=False)
    inputs = "--background", path, "--obs", tmp_path / "obs.csv", "--output", tmp_path / "out"
    result = mpirun(2, "run", *inputs)
    assert result.returncode == 2
    assert result.stderr.count("hot.nc: its temperature is no sea water's") == 1


@pytest.mark.parametrize("values", [{"temp": 85}, {"temp": 0, "salt": 0}])
@pytest.mark.slow
def test_a_broken_state_on_a_model_s_own_levels(tmp_path, values):
    broken = changed(history(day=2), np.s_[..., 4:7, 4:7], **values)
    with pytest.raises(InputError, match=r"second\.nc: its temperature"):
        forecast(tmp_path, history(day=0), broken, "2020-01-01", "2020-01-03")
    table = exact().assign(time="2020-01-02", lon=float(broken.lon_rho[5, 5]))
    table = table.assign(lat=float(broken.lat_rho[5, 5]))
    with pytest.raises(InputError, match="the record of 2020-01-03T00:00: its temperature"):
        pose([history(day=0), broken], table, date="2020-01-01")


def test_the_unused_corners_of_a_rim_may_be_zero(tmp_path):
    second = changed(history(day=2), np.s_[..., -1, 0], temp=0, salt=0)
    field = forecast(tmp_path, history(day=0), second, "2020-01-01", "2020-01-03")
    assert field[1].max() > 30


SEAS = {
    "lake": lambda s: changed(s, so=0),
    "river": lambda s: changed(s, CORNER, so=0),
    "polar": lambda s: changed(changed(s, thetao=-1.8), TILE, thetao=0),
    "front through 0 °C": lambda s: changed(s, thetao=4.0 * np.arange(-1, 8)),
    "all at 0 °C": lambda s: changed(s, thetao=0),
    "zeros": lambda s: changed(s, thetao=0, so=0),
    "anomalies": lambda s: changed(changed(s, thetao=0.1, so=0), TILE, thetao=-7, so=-4),
}


@pytest.mark.parametrize("sea", SEAS)
def test_an_unusual_sea_is_read_as_it_is(tmp_path, sea):
    first, second = (SEAS[sea](at(day)) for day in (0, 2))
    top = forecast(tmp_path, first, second)[0]
    assert top.max() == max(np.nanmax(second.thetao[0, 0]), 0)
    assert len(pose(first, observations(), qc=False).innovation) > 30


def dated(day, since="2024-03-01", calendar="standard"):
    notes = {"units": f"days since {since}", "calendar": calendar}
    return background().expand_dims("time").assign_coords(time=("time", [float(day)], notes))


@pytest.mark.parametrize(
    ("since", "calendar", "start", "date", "right", "wrong"),
    [
        ("2024-03-01", "standard", "2024-03-01", "2024-03-03", [2], [0, 1.5, 3, 368]),
        ("0001-01-01", "noleap", "2024-03-01", "2024-03-03", [2], [0, 4]),
        ("0001-01-01", "standard", "2024-03-01", "2024-03-06", [5], [3]),
        ("2024-02-27", "noleap", "2024-02-27", "2024-03-02", [3, 4], [2, 5]),
        ("2024-01-28", "360_day", "2024-01-28", "2024-02-02", [4, 5], [3, 6]),
    ],
)
def test_a_forecast_s_date(tmp_path, since, calendar, start, date, right, wrong):
    first = dated(0, since, calendar)
    for day in right:
        assert forecast(tmp_path, first, dated(day, since, calendar), start, date)[0].max() == 15
    for day in wrong:
        with pytest.raises(InputError, match=f"the forecast is dated .*, not {date}"):
            forecast(tmp_path, first, dated(day, since, calendar), start, date)


def test_a_forecast_must_keep_its_sea_level(tmp_path):
    first = background().assign(zos=background().so.isel(z=0, drop=True).drop_attrs() * 0)
    with pytest.raises(InputError, match="holds no sea_level"):
        forecast(tmp_path, first, background(), analyse=["temperature", "sea-level"])


def test_files_of_different_seasons(caplog):
    for date in (None, "2024-03-01"):
        with pytest.raises(InputError, match=r"so: is of 2024-08-28, but thetao .* of 2024-03-01"):
            pose([dated(0)[["thetao"]], dated(180)[["so"]]], observations(), date=date)
    pose([dated(0)[["thetao"]], dated(15)[["so"]]], observations(), date="2024-03-10")
    assert "WARNING" not in caplog.text
    pose(dated(0), observations(), date="2024-08-28")
    assert "its only record is of 2024-03-01, 180 days from --date" in caplog.text


def test_members_that_are_all_alike():
    state = members(background())[0]
    with pytest.raises(InputError, match="3 members are all alike"):
        pose(background(), observations(), ensemble=[state, state.copy(), state.astype("f4")])


def test_an_anomaly_near_0_033_is_not_a_mass_fraction():
    steps = (0.033, -0.02, 0.1)
    whole = [changed(background(), thetao=15 + step, so=35 + step) for step in steps]
    anomalies = [changed(background(), thetao=step, so=step) for step in steps]
    one, other = (
        analyse(background(), observations(), ensemble=states, **EXACT).salinity_increment
        for states in (whole, anomalies)
    )
    xr.testing.assert_allclose(one, other, atol=1e-7)
