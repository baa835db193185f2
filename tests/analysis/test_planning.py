"""What a run says of its own needs and limits."""

import re

import numpy as np
import pytest

from oceanvar_mini.parallel import footprint
from tests.basin import HEADING, RUN, analyse, basin, refusal, results, scattered, scratch  # noqa: F401
from tests.support import command, write_csv


def needed(capsys, *options):
    assert command(*options, "--dry-run") == 0
    return float(re.search(r"about ([\d.]+) GB in all", capsys.readouterr().out)[1])


def test_a_dry_run_plans_for_more_ranks_than_it_has(capsys):
    scattered(3)
    one, half = needed(capsys, *RUN), needed(capsys, *RUN, "--layout", "4x8")
    whole = needed(capsys, *RUN, "--layout", "8x8", "--memory-limit", 1)
    assert whole > 20 * one  # Ranks share half of the program, and all of its loader.
    assert (whole - half) / 32 == pytest.approx((half - one) / 31, rel=0.02)


def test_a_dry_run_opens_the_statistics(capsys):
    scattered(3)
    assert "absent.nc" in refusal(capsys, *RUN, "--dry-run", "--statistics", "absent.nc")


def test_rejected_profiles_need_no_columns(capsys):
    basin()
    write_csv("obs.csv", HEADING, [(x, -50, 5, 10) for x in np.linspace(0, 90, 50_000)])
    assert needed(capsys, *RUN) < 0.26


def test_a_case_that_cannot_fit_is_told_what_would(capsys):
    line = refusal(
        capsys, "run", "--grid", "global-025", "--solver", "control", "--memory-limit", 2
    )
    assert re.search(r"use \d+ such nodes with 1 ranks on each, or use --solver dual", line)


def test_one_very_precise_value_brings_a_tolerance_that_fits_the_rest():
    rows = [(-39, 21, 5, 11, 0.0005), (-33, 28, 5, 11, 0.5)]
    options = "--length-scale", 50, "--background-error", 1, 1
    heading = f"{HEADING},temperature_error"
    (warning,) = analyse(rows, *options, heading=heading).summary["warnings"]
    run = analyse(rows, *options, "--tolerance", warning.split()[-1], heading=heading)
    assert run.obs.analysis == pytest.approx([11, 10.8], abs=1e-3)
    assert not run.summary["warnings"]


def test_unconverged_samples_of_the_analysis_error_are_reported():
    scattered()
    assert command(*RUN, "--analysis-error", "--error-samples", 2, "--max-iterations", 1) == 3
    assert "2 samples did not converge" in results().summary["warnings"][0]


def test_peak_memory_is_found_where_the_kernel_does_not_list_it(monkeypatch):
    monkeypatch.setattr(footprint.Path, "read_text", lambda _: "Name:\tpython\n")
    assert footprint.peak() > 1e6
