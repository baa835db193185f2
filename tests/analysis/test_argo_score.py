"""Ten days of real Argo floats against Levitus, scored on floats that are withheld."""

import netCDF4
import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator
from scipy.spatial.distance import cdist

from oceanvar_mini.io.observations import list_files, read_file
from oceanvar_mini.observations.table import Observations
from tests.support import command, summary_of, variables_of

DEPTHS = 10, 50, 100, 200, 400, 1000


def at_depth(observations, variable, depth):
    """Each profile's value there, or NaN."""
    values = observations.values
    values = values.take(values.used & (values.quantity == variable))
    values = values.take(np.lexsort((values.depth, values.profile)))
    found = np.full(len(observations.profiles), np.nan)
    starts = np.searchsorted(values.profile, np.arange(len(found) + 1))
    for profile in np.flatnonzero(np.diff(starts)):
        own = slice(*starts[profile : profile + 2])
        found[profile] = np.interp(depth, values.depth[own], values.value[own], np.nan, np.nan)
    return found


def test_enforcing_stability_costs_no_column_and_no_skill(samples, ferret, tmp_path):
    files = sorted((samples / "argo" / "indian_ocean_2013").glob("*.nc"))
    by_float = {file: file.name.split("_")[1][1:] for file in files}
    floats = sorted(set(by_float.values()))[::5]
    withheld = [file for file in files if by_float[file] in floats]
    case = "--background", ferret / "levitus_climatology.cdf", "--temperature", "in-situ"
    case += "--obs", files[0].parent, "--verify", *withheld
    free, held = tmp_path / "free", tmp_path / "held"
    assert command("run", *case, "--output", free) == 0
    assert command("run", *case, "--enforce-stability", "--output", held) == 0
    assert summary_of(held)["stability"]["unstable_interfaces"] > 1000
    assert summary_of(held)["stability"]["unrepaired"] == 0
    for name in ("temperature", "salinity"):
        scores = [summary_of(run)["verification"][name]["rms_analysis"] for run in (free, held)]
        assert scores[1] < 1.01 * scores[0]
        before, after = (
            np.nan_to_num(variables_of(run / "increments.nc")[f"{name}_increment"])
            for run in (free, held)
        )
        np.testing.assert_array_equal(after.any(axis=0), before.any(axis=0))
        for axis in (1, 2):
            roughness = [np.linalg.norm(np.diff(field, axis=axis)) for field in (before, after)]
            print(name, scores[1] / scores[0], roughness[1] / roughness[0])
            assert roughness[1] < 1.01 * roughness[0]


def test_five_folds_score_no_worse_than_optimal_interpolation(samples, ferret, tmp_path):
    window = samples / "argo" / "indian_ocean_2013"
    files = list_files([window])
    observations = Observations.concatenate([read_file(path) for path in files])
    profiles = observations.profiles
    names, platform = np.unique(profiles.platform, return_inverse=True)
    fold = (np.random.default_rng(0).permutation(len(names)) % 5)[platform]
    levitus, increments = ferret / "levitus_climatology.cdf", []
    for k in range(5):
        options = "--temperature", "in-situ", "--obs", window, "--output", tmp_path
        withheld = "--exclude-platforms", *set(profiles.platform[fold == k])
        assert command("run", "--background", levitus, *options, *withheld) == 0
        increments.append(variables_of(tmp_path / "increments.nc"))
        chi2 = summary_of(tmp_path)["diagnostics"]["chi2"]["value"]
        assert chi2 == pytest.approx(0.65, abs=0.05)

    with netCDF4.Dataset(levitus) as dataset:
        axes = [dataset[name][:].data for name in dataset["TEMP"].dimensions]
        climate = [dataset[name][:].filled(np.nan) for name in ("TEMP", "SALT")]
    east, north = np.radians(profiles.longitude), np.radians(profiles.latitude)
    xyz = np.column_stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    )
    gaussian = np.exp(-0.5 * (6371 * cdist(xyz, xyz) / 300) ** 2)
    ours, plain = [], []
    for variable, name in enumerate(("temperature", "salinity")):
        for depth in DEPTHS:
            where = depth, profiles.latitude, (profiles.longitude - 20.5) % 360 + 20.5

            def sample(field, where=where):
                return RegularGridInterpolator(axes, field.astype(float), bounds_error=False)(where)

            d = at_depth(observations, variable, depth) - sample(climate[variable])
            good, after = np.isfinite(d), np.tile(d, (2, 1))
            for k in range(5):
                out, used = good & (fold == k), good & (fold != k)
                after[0, out] -= sample(increments[k][f"{name}_increment"])[out]
                weights = np.linalg.solve(
                    gaussian[np.ix_(used, used)] + np.eye(used.sum()), d[used]
                )
                after[1, out] -= gaussian[np.ix_(out, used)] @ weights
            ratios = np.linalg.norm(after[:, good], axis=1) / np.linalg.norm(d[good])
            ours.append(ratios[0])
            plain.append(ratios[1])
    print(np.round([ours, plain], 2))
    print(f"3D-Var {np.mean(ours):.3f}, optimal interpolation {np.mean(plain):.3f}")
    assert np.mean(ours) <= np.mean(plain)
    assert [np.mean(ours), np.mean(plain)] == pytest.approx([0.845, 0.870], abs=0.002)
