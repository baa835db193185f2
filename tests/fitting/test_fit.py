"""The errors are learned from the innovations, in twins that owe nothing to our B."""

import numpy as np
import pytest

from tests.fitting.regimes import Regime, summary_of

REGIMES = {
    "a good forecast": Regime(size=0.25, seed=1),
    "like the table": Regime(seed=2),
    "a poor forecast": Regime(size=3, seed=3),
    "smooth": Regime(noise=0.2, scales=((250, 1.0),), seed=4),
}


@pytest.mark.slow
@pytest.mark.parametrize("regime", REGIMES.values(), ids=REGIMES)
def test_with_no_options_the_analysis_is_nearly_the_best(regime):
    print(ratio := regime.error_over_the_best(regime.analysed()))
    assert ratio < 1.06


def test_a_good_forecast_is_trusted_where_the_table_spoils_it():
    regime = Regime(size=0.25, profiles=60, seed=5)
    fitted, table = (regime.error_over_the_best(regime.analysed(fit=on)) for on in (True, False))
    assert fitted < 1.1 and table > 1.25


def test_a_few_profiles_leave_the_table_nearly_as_it_is():
    factors = summary_of(Regime(size=0.25, profiles=10).analysed())["fit"]["factors"]
    assert factors and np.abs(np.log(list(factors.values()))).max() < 0.35


def test_what_is_stated_is_not_fitted():
    stated = {"length_scale": 100, "background_error": (1, 0.1)}
    factors = summary_of(Regime(profiles=40).analysed(**stated))["fit"]["factors"]
    assert factors and all("observed" in name for name in factors)


def test_gross_errors_do_not_steer_it():
    regime = Regime(profiles=80, seed=6)
    table = regime.world[1].copy()
    wrong = np.random.default_rng(0).choice(len(table), 12, replace=False)
    table.loc[wrong, "potential_temperature"] += 12
    clean, spoiled = (summary_of(regime.analysed(own)) for own in (None, table))
    assert spoiled["observations"]["temperature"]["rejected"] == {"background_check": 12}
    for name in ("all", "temperature", "temperature observed"):
        expected = pytest.approx(clean["fit"]["factors"][name], rel=0.1)
        assert spoiled["fit"]["factors"][name] == expected
