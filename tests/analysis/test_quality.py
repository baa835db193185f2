from pathlib import Path

import numpy as np
import pytest

from oceanvar_mini.config import defaults
from oceanvar_mini.config.settings import Settings
from oceanvar_mini.observations.table import Status
from tests.basin import (
    DEPTH,
    HEADING,
    LATITUDE,
    LONGITUDE,
    RUN,
    analyse,
    basin,
    refusal,
    results,
    scratch,  # noqa: F401
)
from tests.support import command, mpirun, write_background, write_csv

USUAL = defaults.observation_errors(Settings()).size

UNIT_ERRORS = ("--background-error", 1, 1, "--obs-error", 1, 1)
FULL = f"platform,time,{HEADING},salinity,qc"
EVERY_REASON = [
    ("used", "a", "2020-01-10", -35, 25, 5, 10.5, "", 1),
    ("provider_flag", "a", "2020-01-10", -35, 25, 15, 10.5, "", 4),
    ("out_of_range", "a", "2020-01-10", -35, 25, 30, 42.1, "", 1),
    ("excluded_platform", "Bad", "2020-01-10", -36, 25, 5, 10.5, "", 1),
    ("outside_window", "b", "2020-01-12 00:01", -37, 25, 5, 10.5, "", 1),
    ("used", "b", "2020-01-12 00:00", -37, 22, 5, 10.5, "", 1),
    ("outside_grid", "c", "2020-01-10", -41, 25, 5, 10.5, "", 1),
    ("on_land", "d", "2020-01-10", -30.4, 25, 5, 10.5, "", 1),
    ("below_sea_floor", "e", "2020-01-10", -31, 25, 81, 10.5, "", 1),
    ("duplicate", "f", "2020-01-10", 325, 25, 5, 10.5, "", 1),
    ("thinned", "a", "2020-01-11", -35.1, 25, 6, 10.6, "", 1),
    ("background_check", "g", "2020-01-10", -39, 28, 1000, 17.1, "", 1),
    ("used", "h", "2020-01-10", -33, 20, 3000, 17.0, "", 1),  # With no neighbour, 5 √2 is 7.07.
    ("averaged", "a", "2020-01-10", -35, 25, 190, 10.2, "", 1),
    ("averaged", "a", "2020-01-10", -35, 25, 220, 10.6, "", 1),
    ("not_analysed", "a", "2020-01-10", -35, 25, 500, "", 35, 1),
]


def every_reason(*options):
    basin(salinity=None)
    period = "--date", "2020-01-10", "--window", 2
    options = *UNIT_ERRORS, *period, "--exclude-platforms", "bad", *options
    return analyse([row[1:] for row in EVERY_REASON], *options, heading=FULL)


def test_each_rejection_keeps_its_reason():
    run, expected = every_reason(), [row[0] for row in EVERY_REASON]
    of_satellites = {"no_mdt", "under_ice", "near_coast", "shallow_water", "daytime_warming"}
    of_satellites.add("no_correction")
    assert set(expected) | of_satellites == {reason.name.lower() for reason in Status}
    assert run.reasons == [*expected, "used"]
    mean = run.obs.depth[-1], run.obs.value[-1], run.obs.error[-1], run.obs.count[-1]
    assert mean == pytest.approx((205, 10.4, 1, 2))
    counts = run.summary["observations"]["temperature"]
    assert (counts["read"], counts["used"], counts["averaged"]) == (14, 4, 2)
    assert counts["rejected"] == dict.fromkeys(
        {*expected} - {"used", "averaged", "not_analysed"}, 1
    )
    assert counts["rms_background"] == pytest.approx(np.sqrt((0.25 + 0.25 + 49 + 0.16) / 4))


def test_no_qc_leaves_out_only_three_steps():
    spared = "thinned", "background_check", "averaged"
    expected = ["used" if row[0] in spared else row[0] for row in EVERY_REASON]
    assert every_reason("--no-qc").reasons == expected


def test_accepted_flags_and_the_check_s_threshold_are_settings():
    run = every_reason("--accept-flags", 1, 4, "--background-check", 4.9)
    assert (run.reasons[1], run.reasons[12]) == ("used", "background_check")


def test_thinning_spares_other_and_unknown_platforms():
    rows = [
        (p, f"2020-01-0{i + 1}", -35, 25, 5, 10.5, "", 1) for i, p in enumerate([*"aab", "", ""])
    ]
    assert analyse(rows, heading=FULL).reasons == ["thinned", "used", "used", "used", "used"]


def test_a_cast_in_two_files_is_used_once():
    heading = f"time,{HEADING}"
    rows = [("2020-01-01", -35.001, 25, z, 10.3) for z in (8, 2000)]
    write_csv("copy.csv", heading, rows)
    rows = [("2020-01-01", -35, 25, z, 10.2) for z in (5, 30)]
    run = analyse(rows, "--obs", "copy.csv", heading=heading)
    assert run.reasons == ["used", "used", "duplicate", "used"]


@pytest.mark.parametrize("salinity", [35.0, None])
def test_land_that_is_zero_does_not_reach_an_innovation(salinity):
    basin(25.0, salinity, land=0)
    run = analyse([(-30.6, 25.3, 10, 25.5), (-31.6, 25, 150, 25.5)])
    assert run.reasons == ["used", "used"]
    assert run.obs.value - run.obs.background == pytest.approx([0.5, 0.5], abs=1e-12)


def test_a_value_below_the_sea_floor_moves_nothing():
    run = analyse([(-31, 25, 300, 11), (-35, 25, 3501, 11)], "--no-qc")
    assert run.reasons == ["below_sea_floor"] * 2
    assert np.isnan(run.obs.background).all()
    assert np.nanmax(np.abs(run.temperature)) == 0


@pytest.mark.parametrize("solver", ["dual", "control"])
@pytest.mark.parametrize("qc", ["--qc", "--no-qc"])
def test_a_thousand_levels_with_tiny_errors(solver, qc):
    rows = [(-35, 25, z, 10.2 + 0.1 * np.sin(z / 500)) for z in np.linspace(2, 2000, 1000)]
    errors = "--obs-error", 1e-4, 1e-4, *UNIT_ERRORS[:3], "--vertical-scale", 50
    run = analyse(rows, qc, "--solver", solver, *errors)
    assert run.summary["iterations"] <= len(DEPTH)  # the rank of H
    assert run.summary["observations"]["temperature"]["rms_analysis"] < 0.01
    assert 0.29 < np.nanmax(np.abs(run.temperature)) < 0.33


@pytest.mark.parametrize("solver", ["dual", "control"])
def test_huber_s_norm_bounds_an_outlier_s_pull(solver):
    """With unit errors, n good values of 0 and one of d give d / (n + 2), or Z / (n + 1)."""
    rows = [(f"2020-01-{i + 1:02}", -35, 25, 5, 10 + 25 * (i == 0)) for i in range(10)]
    options = *UNIT_ERRORS, "--no-qc", "--solver", solver, "--tolerance", 1e-8
    for norm, expected in (((), 25 / 11), (("--huber", 1.5), 1.5 / 10)):
        run = analyse(rows, *options, *norm, heading=f"time,{HEADING}")
        assert run.temperature[0, 5, 5] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ((), [USUAL, USUAL * 1.3, 0.2]),
        (("--length-scale", 300), [1.2, 1.2 * 1.3, 0.2]),
        (("--obs-error-factor", 2, 1), [2 * USUAL, 2 * USUAL * 1.3, 0.4]),
        (("--obs-error", 0.5, 0.1), [0.5, 0.5, 0.5]),
        (("--obs-error", 0.5, 0.1, "--instrument-error", "XBT", 0.3, 0.1), [0.5, 0.3, 0.5]),
    ],
)
def test_where_errors_come_from(options, expected):
    rows = [(-35, 22 + i, 100, 10, *notes) for i, notes in enumerate([("ctd", ""), ("xbt", "")])]
    heading = f"{HEADING},instrument,temperature_error"
    run = analyse([*rows, (-35, 25, 100, 10, "ctd", 0.2)], *options, heading=heading)
    assert run.obs.error == pytest.approx(expected)


def test_verification_is_compared_but_not_assimilated():
    alone = analyse([(-35, 25, 5, 11)], *UNIT_ERRORS)
    write_csv("withheld.csv", HEADING, [(-36, 25, 5, 12)])
    run = analyse([(-35, 25, 5, 11)], *UNIT_ERRORS, "--verify", "withheld.csv")
    np.testing.assert_array_equal(run.temperature, alone.temperature)
    fit = run.summary["verification"]["temperature"]
    assert (fit["used"], fit["rms_background"]) == (1, 2)
    assert fit["rms_analysis"] == pytest.approx(2 - run.temperature[0, 5, 4])
    assert run.obs.role.tolist() == [0, 1]


def test_one_folder_may_hold_inputs_withheld_files_and_results():
    basin()
    write_csv("obs.csv", HEADING, [(-35, 25, 5, 11)])
    write_csv("withheld.csv", HEADING, [(-36, 25, 5, 12)])
    for _ in range(2):
        assert command(*RUN[:-1], ".", "--verify", "withheld.csv") == 0
        run = results()
        assert (run.obs.value.tolist(), run.obs.role.tolist()) == ([11, 12], [0, 1])
        assert run.summary["warnings"] == []


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        (("--verify", "obs.csv"), "also assimilated"),
        (("--exclude-platforms", "nobody"), "names none of the platforms"),
        (("--background-check", 0.01), "no observation is usable (1 background check)"),
    ],
)
def test_likely_mistakes_are_warned_of(options, warning, capsys):
    (stored,) = analyse([(-35, 25, 5, 11)], *options).summary["warnings"]
    assert warning in stored
    assert capsys.readouterr().err == f"oceanvar-mini: warning: {stored}\n"


def test_skipping_unreadable_files(capsys):
    Path("broken.nc").write_bytes(b"CDF\x01\0\0")
    run = analyse([(-35, 25, 5, 11)], "--obs", "broken.nc", "--skip-unreadable")
    assert run.reasons == ["used"]
    assert run.summary["warnings"][0].startswith("skipped broken.nc: is truncated")
    assert refusal(capsys, *RUN, "broken.nc").startswith("broken.nc: is truncated")
    assert "no observation file" in refusal(capsys, *RUN[:-1], "broken.nc", "--skip-unreadable")


def test_seams_and_rank_boundaries_use_each_value_once():
    """A value on every row; the last of three bands of rows is all land."""
    longitude, latitude = np.arange(0.0, 360, 10), np.arange(-55.0, 60, 10)
    temperature = np.where(latitude < 0, 10.0, np.nan)[:, None]
    write_background("background.nc", longitude, latitude, DEPTH[:2], temperature)
    on_points = (0, 360, -180, 180, -360, 350)
    places = [*zip(on_points, latitude, strict=False), (-185, -50), (355, -30)]
    write_csv("obs.csv", HEADING, [(x, y, 5, 11) for x, y in places])
    options = "--length-scale", 0, "--tolerance", 1e-10, "--layout", "1x3"
    done = mpirun(3, *RUN, *UNIT_ERRORS, *options)
    assert (done.returncode, done.stderr) == (0, "")

    expected = np.where(latitude < 0, 0, np.nan)[:, None].repeat(36, axis=1)
    expected[range(6), np.array(on_points) % 360 // 10] = 1 / 2
    # Amid four points H is a quarter on each, so H B Hᵀ is 1/4 and each moves by 1/5.
    expected[:2, 17:19] = expected[2:4, 35] = expected[2:4, 0] = 1 / 5
    run = results()
    assert run.reasons == ["used"] * 8
    np.testing.assert_allclose(run.temperature[0], expected, atol=1e-6)


def test_values_above_a_grid_that_starts_at_depth_are_outside_it():
    depth = np.array([100.0, 110, 120])
    write_background("background.nc", LONGITUDE, LATITUDE, depth, (22 - depth / 50)[:, None, None])
    run = analyse([(-35, 25, z, 22 - z / 50) for z in (0, 50, 100, 110)])
    assert run.reasons == ["outside_grid", "outside_grid", "used", "used"]
    assert np.abs(run.temperature).max() < 1e-12


def test_a_second_file_that_fills_a_casts_gaps_is_no_duplicate():
    heading = f"time,{HEADING}"
    write_csv("more.csv", heading, [("2020-01-01", -35, 25, z, 10.1) for z in (2, 60, 100)])
    rows = [("2020-01-01", -35, 25, z, 10.2) for z in (1, 200)]
    run = analyse(rows, "--obs", "more.csv", heading=heading)
    assert run.reasons == ["used", "used", "duplicate", "used", "used"]
