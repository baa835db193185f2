"""Twice ten days of real Argo floats against Levitus, scored on floats that are withheld."""

import pytest

from tests.analysis.argo_score import VARIABLES, Window
from tests.support import command, summary_of, variables_of

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "ours", "plain"),
    [("argo_file", 0.821, 0.861), ("next_argo_file", 0.858, 0.896)],
    ids=["the window that the defaults were chosen on", "the next window"],
)
def test_five_folds_beat_optimal_interpolation(request, ferret, tmp_path, name, ours, plain):
    floats, levitus = request.getfixturevalue(name), ferret / "levitus_climatology.cdf"
    window, chi2, iterations = Window(floats, levitus), [], []

    def analysis(withheld):
        options = "--temperature", "in-situ", "--obs", floats, "--output", tmp_path / "out"
        others = "--exclude-platforms", *set(window.profiles.platform[withheld])
        assert command("run", "--background", levitus, *options, *others) == 0
        chi2.append(summary_of(tmp_path / "out")["diagnostics"]["chi2"]["value"])
        iterations.append(summary_of(tmp_path / "out")["iterations"])
        fields = variables_of(tmp_path / "out" / "increments.nc")
        return window.sample({name: fields[f"{name}_increment"] for name in VARIABLES})

    scores = window.score(analysis), window.score(window.optimal_interpolation)
    print(f"3D-Var {scores[0]:.4f}, optimal interpolation {scores[1]:.4f}, χ² {chi2}, {iterations}")
    assert scores[0] <= 0.97 * scores[1]
    assert 0.5 < min(chi2) <= max(chi2) < 1.25 and max(iterations) <= 10
    assert scores[0] < ours + 0.005 and scores[1] == pytest.approx(plain, abs=0.002)
