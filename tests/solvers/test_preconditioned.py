"""The default solver and single-precision sweeps, against `dual` in double precision."""

import json

import numpy as np
import pandas as pd
import pytest

from oceanvar_mini import analyse, pose
from tests.analysis.test_ranks import same_bits
from tests.api.small import background, fields_of, observations
from tests.support import command, mpirun, summary_of, variables_of

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def twin(tmp_path_factory):
    folder = tmp_path_factory.mktemp("twin")
    systems = "--sea-levels", 4000, "--sst-pixels", 8000, "--drifter-currents", 10
    assert command("synth", "--grid", "tiny", *systems, "--output", folder) == 0
    return folder


def pixels(count=3200):
    random = np.random.default_rng(0)
    lon, lat = random.uniform((-20, 32), (-17, 36), (count, 2)).T
    sst = 15 + np.sin(lon) * np.cos(2 * lat) + random.normal(0, 0.5, count)
    return pd.DataFrame({"lon": lon, "lat": lat, "sst": sst})


@pytest.mark.parametrize("tolerance", [1e-2, 1e-9])
def test_the_tolerance_means_what_it_does_for_dual(tolerance):
    problem = pose(background(), pixels(), qc=False, length_scale=40, tolerance=tolerance)
    result = problem.solve()
    summary, increment = json.loads(result.attrs["summary"]), fields_of(problem, result)
    assert summary["diagnostics"]["condition_number"]["value"] is None
    assert (np.diff(summary["cost"]) <= 0).all()

    B, H = problem.B @ np.eye(len(increment)), problem.H @ np.eye(len(increment))
    weighted = H.T / (problem.R @ np.ones(len(H)))
    b = weighted @ problem.innovation
    # B times the gradient of J, whose norm in control space needs the inverse of B.
    pull = B @ (b - weighted @ H @ increment) - increment
    residual = (pull @ np.linalg.pinv(B, 1e-13, True) @ pull / (b @ B @ b)) ** 0.5
    assert residual <= max(tolerance, 1e-7)
    assert residual == pytest.approx(summary["residual"][-1], rel=0.01, abs=1e-7)


@pytest.mark.parametrize("files", ["sst*", "[as][ls]t*"])
def test_dense_values_take_under_half_the_iterations_on_any_layout(twin, tmp_path, files):
    common = (
        "run",
        twin / "case.toml",
        "--obs",
        *twin.glob(files),
        "--no-qc",
        "--length-scale",
        100,
        "--output",
    )
    assert command(*common, tmp_path / "one") == 0
    assert command(*common, tmp_path / "dual", "--solver", "dual") == 0
    ours, plain = summary_of(tmp_path / "one"), summary_of(tmp_path / "dual")
    assert ours["iterations"] <= plain["iterations"] / 2
    assert ours["cost"][-1] <= plain["cost"][-1] * (1 + 1e-5)
    ranks, layout = (3, "3x1") if files == "sst*" else (2, "1x2")
    result = mpirun(ranks, *common, tmp_path / "many", "--layout", layout)
    assert result.returncode == 0, result.stderr
    same_bits(tmp_path / "one", tmp_path / "many")


@pytest.mark.parametrize(("profiles", "length"), [([observations()], 40), ([], 500)])
def test_with_profiles_or_few_patches_it_is_dual(profiles, length):
    ours, plain = (
        analyse(background(), [*profiles, pixels()], qc=False, length_scale=length, **solver)
        for solver in ({}, {"solver": "dual"})
    )
    np.testing.assert_array_equal(ours.temperature_increment, plain.temperature_increment)


def test_a_stopped_search_resumes_to_the_same_bits(twin, tmp_path, monkeypatch):
    from oceanvar_mini.run.checkpoints import Checkpoints

    common = "run", twin / "case.toml", "--obs", *twin.glob("sst*"), "--no-qc", "--output"
    assert command(*common, tmp_path / "whole") == 0
    with monkeypatch.context() as patch:
        patch.setattr(Checkpoints, "report", lambda own, s: s.iterations < 3 or own._request.set())
        assert command(*common, tmp_path / "broken") == 1
    assert command(*common, tmp_path / "broken", "--resume") == 0
    same_bits(tmp_path / "whole", tmp_path / "broken")


@pytest.mark.parametrize("options", ["", "--length-scale 3000", "--obs-error-factor 0.1 0.1"])
def test_single_precision_sweeps_stay_within_1e_4_of_the_peak(twin, tmp_path, options):
    common = "run", twin / "case.toml", *options.split(), "--tolerance", 1e-4, "--output"
    assert command(*common, tmp_path / "single") == 0
    count = "--max-iterations", summary_of(tmp_path / "single")["iterations"]
    assert command(*common, tmp_path / "double", "--precision", "double", *count) in (0, 3)
    single, double = (variables_of(tmp_path / f"{n}/increments.nc") for n in ("single", "double"))
    for name in filter(lambda name: name.endswith("increment"), single):
        error = np.nanmax(np.abs(single[name] - double[name])) / np.nanmax(np.abs(double[name]))
        assert error < 1e-4
    assert summary_of(tmp_path / "single")["cost"] != summary_of(tmp_path / "double")["cost"]
