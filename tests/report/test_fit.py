"""What the log, the summary and the report say of the fit."""

import json
from pathlib import Path

import numpy as np
import pytest

from oceanvar_mini import pose
from oceanvar_mini.tools.report.summary import read_summary
from oceanvar_mini.tools.report.verdict import judge
from tests.api.small import background, dense
from tests.basin import RUN, results, scattered, scratch  # noqa: F401
from tests.report.test_report import Page
from tests.solvers.test_preconditioned import profiles
from tests.support import command


def numbers_of(fit):
    return {(entry["of"], entry["what"], entry["where"]): entry for entry in fit["numbers"]}


def test_the_numbers_are_those_of_the_operators():
    """The maps are near 1 in so small a sea, and the stated scale leaves no mixed layer."""
    fitted, prior = (
        pose(background(), profiles(), vertical_scale=40, fit=f) for f in (True, False)
    )
    numbers = numbers_of(json.loads(fitted.solve().attrs["summary"])["fit"])
    for key, problem, slack in (("prior", prior, 0.01), ("fitted", fitted, 0.06)):
        spread, table = problem.state(np.diag(dense(problem.B)) ** 0.5), problem.observations
        errors = np.diag(dense(problem.R)) ** 0.5
        for name in ("temperature", "salinity"):
            said = numbers[name, "background error", "at 80 m"][key]
            assert said == pytest.approx(float(spread[name].sel(z=80).median()), rel=slack)
            own = errors[((table.variable == name) & (table.depth == 5)).values]
            said = numbers[name, "observation error", "at 5 m"][key]
            assert said == pytest.approx(np.median(own), rel=slack)
    length = numbers["water", "length", "for scale 1"]
    assert length["units"] == "km" and 50 < length["prior"] < 110


def test_the_log_and_the_page_give_the_summary_s_numbers(capsys):
    scattered()
    assert command(*RUN) == 0
    log, fit, page = capsys.readouterr().out, results().summary["fit"], Page(Path("output"))
    entry = numbers_of(fit)["temperature", "background error", "at 100 m"]
    assert entry["prior"] == 1 and entry["fitted"] < 0.7  # The innovations are noise of 0.5 K.
    assert f"1 → {entry['fitted']:.3g} at 100 m" in log and "the fitted errors are" in log
    assert f"at 100 m{entry['fitted']:.3g} (1)" in page.text
    assert "Temperature background error near 100 m" in page.pictures
    assert "stated errors are" not in page.text and "--obs-error-factor" not in page.text
    assert command("inspect", "output/summary.json", "--json") == 0
    assert json.loads(capsys.readouterr().out.split("report.html")[1])["errors"] == "fitted"


def test_a_wrong_stated_error_beside_fitted_ones_gets_no_factor_that_would_undo_the_fit():
    scattered()
    assert command(*RUN, "--obs-error", 3, 1) == 0
    assert not any(
        entry["what"] == "observation error" for entry in results().summary["fit"]["numbers"]
    )
    assert [f.flags for f in judge(read_summary(Path("output"))).findings if f.flags] == ["--adapt"]
    assert command(*RUN, "--obs-error", 3, 1, "--adapt") == 0
    assert results().summary["diagnostics"]["chi2"]["verdict"] == "about right"


STATED = "--length-scale", 100, "--background-error", 1, 0.1, "--obs-error", 0.5, 0.1


@pytest.mark.parametrize(
    ("count", "options", "outcome"),
    [(3, (), "too few observations"), (30, STATED, "all stated"), (30, ("--no-fit",), None)],
)
def test_a_run_that_fits_nothing_says_why(count, options, outcome, capsys):
    scattered(count)
    assert command(*RUN, *options) == 0
    log, fit = capsys.readouterr().out, results().summary["fit"]
    assert (fit and fit["outcome"]) == outcome and not (fit and fit["numbers"])
    assert ("the errors stay as they were" in log) == (count == 3) and "fitted" not in log
