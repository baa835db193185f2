"""Nothing that a score is taken on may depend on what is scored."""

from pathlib import Path

import numpy as np
import pytest

from tests.basin import (
    HEADING,
    analyse,
    basin,
    scratch,  # noqa: F401
)
from tests.support import command, finish, launch, write_csv


def floats(seed, count, offset=0.0):
    places = np.random.default_rng(seed).uniform((-40, 20), (-32, 29), (count, 2))
    return [(x, y, 5, 10 + np.sin(x / 2) + np.cos(y / 2) + offset) for x, y in places]


def test_scaling_both_errors_changes_neither_the_withheld_sample_nor_its_score():
    write_csv("withheld.csv", HEADING, [*floats(1, 20), (-35, 25, 5, 17)])
    scores = []
    for error in (2, 0.5):
        errors = "--background-error", error, 1, "--obs-error", error, 1, "--no-enforce-stability"
        run = analyse(floats(0, 20), *errors, "--no-fit", "--verify", "withheld.csv")
        scores.append(run.summary["verification"]["temperature"])
    assert scores[0]["used"] == scores[1]["used"] == 21
    assert scores[0]["rms_analysis"] == pytest.approx(scores[1]["rms_analysis"], rel=1e-9)


def test_tune_does_not_train_on_withheld_files_in_its_folder(capsys):
    basin()
    Path("all").mkdir()
    write_csv("all/train.csv", HEADING, floats(0, 15))
    write_csv("all/withheld.csv", HEADING, floats(1, 9, offset=1))
    files = "--background", "background.nc", "--obs", "all", "--verify", "all/withheld.csv"
    assert command("tune", *files) == 0
    assert "15 values from 15 profiles" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("window", "step"), [(5, "11T00:00"), (0.125, "01T06:00"), (1 / 3, "01T16:00")]
)
def test_consecutive_windows_use_each_value_once(window, step):
    start, day = np.datetime64("2020-01-01T00:00"), np.timedelta64(1440, "m")
    times = [start + np.timedelta64(round(n * window * day.astype(int)), "m") for n in (0, 1, 2, 3)]
    rows = [(time, -39 + i, 25, 5, 10.5) for i, time in enumerate(times)]
    used = [
        analyse(rows, "--date", date, "--window", window, heading=f"time,{HEADING}").obs.status == 0
        for date in (start, f"2020-01-{step}")
    ]
    assert np.array(used).tolist() == [[True, True, False, False], [False, False, True, True]]


def test_a_window_of_no_length_holds_its_instant():
    rows = [(f"2020-01-01T00:00:0{i}", -39 + i, 25, 5, 10.5) for i in range(3)]
    run = analyse(rows, "--date", "2020-01-01T00:00:01", "--window", 0, heading=f"time,{HEADING}")
    assert run.reasons == ["outside_window", "used", "outside_window"]


@pytest.mark.slow
def test_a_warning_from_python_is_shown_where_logging_is_not_set_up():
    basin()
    write_csv("obs.csv", HEADING, [(0, 0, 5, 10)])
    code = "import oceanvar_mini; oceanvar_mini.analyse('background.nc', 'obs.csv')"
    assert "no observation is usable" in finish(launch(None, "-c", code)).stderr
