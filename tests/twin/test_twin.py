import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from oceanvar_mini.config.settings import Settings
from oceanvar_mini.grid import preset
from oceanvar_mini.observations.table import INSTRUMENTS, Status
from oceanvar_mini.run.ingest import screen_observations
from oceanvar_mini.tools.twin.platforms import deploy
from tests.basin import (
    results,
    scratch,  # noqa: F401
)
from tests.support import command, mpirun, shallow_grid, summary_of, variables_of


def test_the_analysis_nears_the_truth_and_fits_its_statistics():
    assert command("run", "--grid", "tiny", "--profiles", 100) == 0
    run = results()
    used = run.reasons.count("used")
    assert used > 0.999 * len(run.reasons)
    assert abs(2 * run.summary["cost"][-1] - used) < 3 * (2 * used) ** 0.5
    background, truth = (variables_of(f"output/twin/{n}.nc") for n in ("background", "truth"))
    for name, score in run.summary["truth"].items():
        before = background[name] - truth[name].astype(float)
        rms = [np.nanmean(error**2) ** 0.5 for error in (before, before + getattr(run, name))]
        assert rms == pytest.approx([score["rms_background"], score["rms_analysis"]], rel=1e-5)
        assert rms[1] < 0.6 * rms[0]


@pytest.mark.slow
def test_the_built_in_twin_s_diagnostics_find_its_true_errors():
    """A truth with a wide scale has fewer independent samples: six seeds gave 0.973 to 1.031."""
    assert command("run") == 0
    diagnostics = summary_of("output")["diagnostics"]
    assert diagnostics["chi2"]["value"] == pytest.approx(1, abs=0.01)
    for variable in ("temperature", "salinity"):
        for name, limit in (("background_error", 0.04), ("observation_error", 0.03)):
            error = diagnostics["desroziers"][variable][name]
            assert error["estimated"] == pytest.approx(error["stated"], rel=limit)


def test_profiles_are_laid_out_like_their_platforms():
    observations = deploy(preset("global-1deg"), 1000, 0.0, np.random.default_rng(0))
    profiles, values = observations.profiles, observations.values
    for name, count, depths, salinity, longest in (
        ("argo", 750, (1800, 2100), True, 1),
        ("xbt", 120, (700, 850), False, 20),
        ("ctd", 70, (4000, 6000), True, 12),
        ("mooring", 60, (350, 520), True, 1),
    ):
        own = profiles.instrument == INSTRUMENTS.index(name)
        fleet, measured = profiles.take(own), values.take(own[values.profile])
        assert len(fleet) == count
        assert depths[0] < measured.depth.max() < depths[1]
        assert measured.of_quantity("salinity").any() == salinity
        assert np.unique(fleet.platform, return_counts=True)[1].max() == longest
        same_ship = fleet.platform[1:] == fleet.platform[:-1]
        steps = np.hypot(np.diff(fleet.longitude), np.diff(fleet.latitude))
        assert (steps[same_ship] < 3.5).all() and (np.diff(fleet.time)[same_ship] > 0).all()
        assert (np.mean(np.abs(fleet.latitude) < 11) > 0.9) == (name == "mooring")


def test_the_seed_alone_decides_the_files():
    synth = "synth", "--grid", shallow_grid(), "--profiles", 30, "--output"
    assert command(*synth, "one", "--seed", 7) == command(*synth, "other", "--seed", 8) == 0
    assert mpirun(3, *synth, "three", "--seed", 7, "--layout", "1x3").returncode == 0
    for name in ("background", "truth", "profiles", "statistics"):
        np.testing.assert_equal(variables_of(f"three/{name}.nc"), variables_of(f"one/{name}.nc"))
    first, other = (variables_of(f"{folder}/truth.nc") for folder in ("one", "other"))
    assert np.nanstd(first["temperature"] - other["temperature"]) > 0.5


def test_no_value_lies_below_a_floor_that_cuts_off_the_last_point():
    grid = preset("tiny")
    cut = replace(grid, floor=np.where(grid.ocean, 0.99 * grid.deepest, 0))
    observations = deploy(cut, 200, 0.0, np.random.default_rng(0))
    screened = screen_observations(observations, cut, ["temperature", "salinity"], Settings())
    assert not (screened.observations.values.status == Status.BELOW_SEA_FLOOR).any()


@pytest.mark.slow
def test_the_truth_has_the_stated_scales():
    scales = "--length-scale", 100, 400, "--scale-weights", 3, 2
    assert command("synth", "--grid", "west-pacific", *scales, "--output", "twin") == 0
    statistics = variables_of("twin/statistics.nc")
    for name, value in (("length_x", 100), ("length_y_2", 400), ("share_2", 0.4)):
        assert statistics[f"salinity_{name}"] == pytest.approx(value)
    background, truth = (variables_of(f"twin/{n}.nc") for n in ("background", "truth"))
    error = (truth["salinity"] - background["salinity"]) / statistics["salinity_error"]
    step = np.median(preset("west-pacific").dy) / 1000
    for distance in (100, 300, 600):
        lag = round(distance / step)
        expected = np.exp(-0.5 * (lag * step / np.array([100, 400])) ** 2) @ [0.6, 0.4]
        assert np.nanmean(error[:, lag:] * error[:, :-lag]) == pytest.approx(expected, abs=0.05)


def test_the_truth_has_two_scales():
    assert command("synth", "--grid", "tiny", "--profiles", 5, "--output", ".") == 0
    assert variables_of("statistics.nc")["temperature_share_2"] == pytest.approx(0.3)


@pytest.mark.slow
def test_a_run_s_length_scale_leaves_the_truth_alone():
    run = "run", "--grid", shallow_grid(), "--profiles", 5, "--output"
    assert command(*run, "usual") == command(*run, "stated", "--length-scale", 900) == 0
    np.testing.assert_equal(*(variables_of(f"{n}/twin/truth.nc") for n in ("usual", "stated")))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--length-scale", 1, 2, 3, 4, 5], "at most 4 lengths, not 5"),
        (["--scale-weights", 1, 2, 3], "each of the 2 length-scales, not 3"),
    ],
)
def test_scales_that_a_twin_cannot_have(capsys, options, words):
    assert command("synth", "--grid", "tiny", *options, "--output", "twin") == 2
    assert words in capsys.readouterr().err
    assert not Path("twin").exists()


def moved_twin(grid):
    assert command("synth", "--grid", grid, "--profiles", 20, "--output", "twin") == 0
    Path("far/away").mkdir(parents=True)
    shutil.move("twin", "far/away")
    assert command("run", "far/away/twin/case.toml") == 0
    return results()


@pytest.mark.slow
def test_a_twin_s_folder_can_move():
    assert command("grid", "tiny", "--output", "mine.nc") == 0
    moved = moved_twin("mine.nc")
    assert command("run", "--grid", "tiny", "--profiles", 20, "--output", "direct") == 0
    assert moved.summary["cost"] == summary_of("direct")["cost"]


@pytest.mark.parametrize("mesh", ["gyre_5.0/domain_cfg_out.nc", "mesh_mask_ORCA2.nc4"])
@pytest.mark.slow
def test_twins_on_nemo_meshes(samples, mesh):
    run = moved_twin(samples / "nemo" / mesh)
    assert set(run.reasons) == {"used"}
    assert run.summary["diagnostics"]["chi2"]["verdict"] == "about right"
    if "ORCA2" in mesh:
        assert np.isfinite(run.temperature).sum() == 435_673
        np.testing.assert_array_equal(run.temperature[:, :, 0], run.temperature[:, :, -2])


def test_a_channel_s_case_file_repeats_its_run():
    assert (
        command("run", "--grid", shallow_grid(), "--cyclic", "--profiles", 20, "--output", "first")
        == 0
    )
    assert command("run", "first/twin/case.toml", "--output", "again") == 0
    assert summary_of("again")["cost"] == summary_of("first")["cost"]


@pytest.mark.parametrize("name", ["temperature", "salinity"])
def test_profiles_measure_only_what_is_analysed(name):
    assert command("run", "--grid", shallow_grid(), "--profiles", 20, "--analyse", name) == 0
    summary = summary_of("output")
    assert summary["warnings"] == []
    assert [key for key, fit in summary["observations"].items() if fit["read"]] == [name]
