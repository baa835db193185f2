"""Samples of the errors that are far from Gaussian, or far from independent."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from oceanvar_mini import analyse
from tests.fitting.regimes import DEPTH, LATITUDE, LONGITUDE, WATER, Regime, summary_of

REGIME = Regime(profiles=40, seed=2)


@pytest.mark.parametrize("noise", [0, 0.01], ids=["exact open water", "noisy open water"])
def test_an_ice_edge_is_moved_though_nearly_all_innovations_are_nothing(noise):
    east, north = np.meshgrid(LONGITUDE, LATITUDE)
    before, truth = (((north - edge) / 0.3).clip(0, 1) for edge in (39, 39 + np.sin(east / 2)))
    seen = (truth + noise * np.random.default_rng(0).normal(size=east.shape)).clip(0, 1)
    axes = {"depth": [5.0], "lat": LATITUDE, "lon": LONGITUDE}
    fields = {"siconc": (("lat", "lon"), before), "thetao": (tuple(axes), 1 + 0 * before[None])}
    obs = pd.DataFrame({"lon": east.ravel(), "lat": north.ravel(), "sea_ice": seen.ravel()})
    result = analyse(xr.Dataset(fields, axes), obs, analyse=["sea_ice"])
    left = before + result.sea_ice_increment.values - truth
    assert np.linalg.norm(left) < 0.4 * np.linalg.norm(before - truth)


def test_a_background_that_equals_the_observations_teaches_nothing():
    table = REGIME.world[1].drop(columns="practical_salinity")
    table["potential_temperature"] = np.repeat(WATER["temperature"], REGIME.profiles)
    result = REGIME.analysed(table)
    assert summary_of(result)["fit"]["factors"] == {}
    assert abs(result.temperature_increment).max() < 1e-5


@pytest.mark.parametrize("name", ["", "cast {}"], ids=["no name", "a name for each"])
def test_a_mooring_s_many_casts_do_not_outvote_the_other_profiles(name):
    random, place = np.random.default_rng(0), {"longitude": -40.1, "latitude": 33.1, "depth": DEPTH}
    casts = [
        pd.DataFrame(place).assign(
            time=time,
            platform=name.format(number),
            potential_temperature=WATER["temperature"] + 0.03 * random.normal(size=len(DEPTH)),
        )
        for number, time in enumerate(pd.date_range("2020-01-01", periods=100, freq="h"))
    ]
    result = REGIME.analysed(pd.concat([REGIME.world[1], *casts]))
    assert summary_of(result)["observations"]["temperature"]["rejected"] == {}
    assert REGIME.error_over_the_best(result) < 1.1


def test_two_wrong_values_of_a_scarce_quantity_do_not_make_room_for_themselves():
    table = Regime(profiles=60, seed=2).world[1]
    table["practical_salinity"] = np.where(table.index < 2, 40, np.nan)
    salinity = summary_of(REGIME.analysed(table))["observations"]["salinity"]
    assert salinity["rejected"] == {"background_check": 2}


def test_casts_that_disagree_within_a_coarse_cell_do_not_lever_its_corners():
    random, depth = np.random.default_rng(0), np.array([5.0, 30, 70, 120])
    axes = {"depth": depth, "lat": np.arange(0.0, 45, 3), "lon": np.arange(0.0, 60, 3)}
    background = xr.Dataset({"thetao": (tuple(axes), np.full((4, 15, 20), 20.0))}, axes)
    crowd = np.tile([(30.2, 21.2), (30.7, 21.2)], (30, 1)) + random.uniform(0, 0.1, (60, 2))
    places = [*random.uniform((0, 0), (57, 42), (150, 2)), *crowd]
    offsets = [*random.normal(0, 3, 150), *[-5, 0] * 30]
    rows = [
        (*place, z, 20 + offset + random.normal(0, 0.05))
        for place, offset in zip(places, offsets, strict=True)
        for z in depth
    ]
    table = pd.DataFrame(rows, columns=["lon", "lat", "depth", "potential_temperature"])
    result = analyse(background, table, temperature="potential", enforce_stability=False)
    assert abs(result.temperature_increment.sel(lon=[30, 33], lat=[21, 24])).max() < 6
    assert summary_of(result)["observations"]["temperature"]["rejected"] == {}
