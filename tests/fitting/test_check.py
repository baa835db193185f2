"""What its neighbours contradict goes, and what they confirm stays."""

import numpy as np
import pandas as pd

from tests.fitting.regimes import DEPTH, WATER, Regime, summary_of

REGIME = Regime(profiles=150, seed=7)
COLUMN = "potential_temperature"


def rejected(table):
    result = REGIME.analysed(table)
    return summary_of(result)["observations"]["temperature"]["rejected"], result


def test_good_values_stay():
    assert rejected(None)[0] == {}


def test_a_wrong_profile_goes_whole():
    table = REGIME.world[1].copy()
    table.loc[3 :: REGIME.profiles, COLUMN] += 4
    assert rejected(table)[0] == {"background_check": len(DEPTH)}


def test_a_platform_that_only_confirms_itself_goes():
    table = REGIME.world[1].assign(platform=lambda t: "float " + (t.index % 150).astype(str))
    casts = [
        {"longitude": -40.1 + 0.55 * n, "latitude": 33.1, "depth": DEPTH, "platform": "warm"}
        for n in range(6)
    ]
    wrong = pd.concat(pd.DataFrame({**cast, COLUMN: WATER["temperature"] + 3}) for cast in casts)
    assert rejected(pd.concat([table, wrong]))[0] == {"background_check": len(wrong)}


def test_a_strong_ring_that_many_profiles_see_stays():
    table = REGIME.world[1].copy()
    apart = np.hypot((table.longitude + 40) * 93, (table.latitude - 33) * 111)
    table[COLUMN] += 7 * np.exp(-0.5 * (apart / 170) ** 2 - 0.5 * (table.depth / 400) ** 2)
    gone, result = rejected(table)
    assert gone == {}
    ring = result.temperature_increment - REGIME.analysed().temperature_increment
    assert ring.sel(lon=-40, lat=33, depth=120) > 5
