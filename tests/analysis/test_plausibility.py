"""Results that cannot be right are warned of, or refused."""

from pathlib import Path

import numpy as np
import pytest

from oceanvar_mini import analyse as analyse_in_memory
from oceanvar_mini import pose
from oceanvar_mini.errors import InputError
from oceanvar_mini.tools.report.summary import read_summary
from oceanvar_mini.tools.report.verdict import judge
from tests.basin import (
    DEPTH,
    HEADING,
    RUN,
    analyse,
    basin,
    contents,
    refusal,
    scattered,
    scratch,  # noqa: F401
    wet,
    write_statistics,
)
from tests.support import mpirun

BOTH = f"{HEADING},salinity"
STATISTICS = "--statistics", "statistics.nc"


def one_cell(value, usual=1.0):
    """At 33°W 25°N, 30 m."""
    errors = np.full(wet().shape, usual)
    errors[2, 5, 7] = value
    return errors


def assert_condemned(run, name, capsys):
    start = f"the {name} increments far exceed the innovations"
    assert start in capsys.readouterr().err
    assert any(warning.startswith(start) for warning in run.summary["warnings"])
    assert [n for n, size in run.summary["increments"].items() if size["excessive"]] == [name]
    verdict = judge(read_summary(Path("output")))
    assert (verdict.grade, verdict.headline) == ("bad", "The increments far exceed the innovations")


@pytest.mark.parametrize("options", [(), ("--no-enforce-stability",)])
@pytest.mark.parametrize(
    ("name", "second"), [("temperature", (10.5, 35)), ("salinity", (10, 35.1))]
)
@pytest.mark.slow
def test_two_precise_casts_that_disagree(name, second, options, capsys):
    rows = [(-35.5, 25, depth, 10, 35) for depth in DEPTH[:6]]
    rows += [(-35.49, 25, depth, *second) for depth in DEPTH[:6]]
    errors = "--obs-error", 0.002, 0.0004, "--tolerance", 1e-8
    checked = analyse(rows, *errors, *options, heading=BOTH)
    assert checked.reasons.count("background_check") == 6
    assert not any(size["excessive"] for size in checked.summary["increments"].values())
    capsys.readouterr()
    assert_condemned(analyse(rows, *errors, *options, "--no-qc", heading=BOTH), name, capsys)
    assert not analyse(rows, *options, heading=BOTH).summary["warnings"]


@pytest.mark.parametrize("name", ["temperature", "salinity"])
def test_a_fill_value_among_the_statistics(name, capsys):
    write_statistics(**{f"{name}_error": one_cell(9999)})
    run = analyse([(-35, 25, 30, 11, 35.1)], *STATISTICS, "--no-enforce-stability", heading=BOTH)
    assert_condemned(run, name, capsys)
    found = run.summary["increments"][name]
    assert (found["longitude"], found["latitude"], found["depth"]) == (-33, 25, 30)
    assert found["increment"] == np.nanmax(getattr(run, name)) > 100


@pytest.mark.parametrize(
    "options", [("--write-analysis",), ("--format", "nemo", "--date", "2020-01-01")]
)
def test_no_model_gets_excessive_increments(options, capsys):
    basin()
    Path("obs.csv").write_text(f"{HEADING}\n-35,25,30,11\n")
    write_statistics(temperature_error=one_cell(9999))
    line = refusal(capsys, *RUN, *STATISTICS, *options)
    assert line.startswith("the temperature increments far exceed the innovations")


def test_a_deep_value_may_cause_a_larger_increment_where_errors_are_larger():
    run = analyse([(-35, 25, 3000, 10.1)], "--vertical-scale", 5000, "--obs-error", 0.001, 1)
    assert np.nanmax(run.temperature) > 0.5
    assert not run.summary["warnings"]


@pytest.mark.parametrize("value", [1e300, 1e39])
@pytest.mark.parametrize("options", [(), ("--analysis-error", "--precision", "double")])
def test_statistics_that_would_overflow_are_refused(value, options, capsys):
    scattered()
    write_statistics(temperature_error=one_cell(value))
    line = refusal(capsys, *RUN, *STATISTICS, *options)
    assert line.startswith("statistics.nc: variable temperature_error")
    assert line.endswith("-33.00°E 25.00°N, 30 m; it would overflow")


def test_an_increment_beyond_single_precision_is_refused_on_all_ranks():
    basin()
    Path("obs.csv").write_text(f"{HEADING}\n-35,25,30,11\n")
    write_statistics(temperature_error=one_cell(1e29, usual=1e-11))
    before = contents()
    result = mpirun(2, *RUN, *STATISTICS, "--no-qc", "--obs-error", 1e-11, 1)
    assert result.returncode == 2
    (line,) = result.stderr.splitlines()
    assert "temperature: the increment overflows at -33.00°E 25.00°N, 30 m" in line
    assert contents() == before


def test_python_gets_no_infinite_value():
    scattered()
    problem = pose("background.nc", "obs.csv")
    with pytest.raises(InputError, match="the increment overflows"):
        problem.replace(innovation=1e45 * problem.innovation).solve()
    write_statistics(temperature_error=one_cell(1e300))
    with pytest.raises(InputError, match="would overflow"):
        analyse_in_memory("background.nc", "obs.csv", statistics="statistics.nc")
