"""A cycle hands on nothing unsound, and loses nothing of the user's."""

import json
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.api.small import background
from tests.cycle.test_cycle import DATES, HEADING, PERIOD, assert_same, cycles_of, write_inputs
from tests.support import command, summary_of, variables_of, write_csv

COPY = "--forecast", """sh -c 'cp "$0" "$1"'"""
OUT = Path("output")


@pytest.fixture
def cycle(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    inputs = write_inputs(Path(), count=144)
    return lambda *options: command("cycle", *inputs, *PERIOD, *options)


def only_line(capsys):
    (line,) = capsys.readouterr().err.splitlines()
    return line


def as_release_1_1(**settings):
    record = json.loads((OUT / "cycle.json").read_text())
    del record["stated"], record["settings"]["sea_level_holds"]
    former = {"defaults": 2, "fgat": False, "sea_level_offset": "platform"}
    record["settings"] |= former | {"enforce_stability": False} | settings
    for entry in record["cycles"]:
        del entry["obs_files"]
    (OUT / "cycle.json").write_text(json.dumps(record))
    for receipt in OUT.glob("*/.*.json"):
        receipt.unlink()


@pytest.mark.parametrize("model", [(), COPY])
def test_an_unconverged_analysis_goes_nowhere(cycle, model, capsys):
    assert cycle(*model, "--end", DATES[0]) == 0
    capsys.readouterr()
    assert cycle(*model, "--max-iterations", 1) == 3
    line = only_line(capsys)
    assert f"{DATES[1]} has not converged" in line and "--max-iterations" in line
    assert not list((OUT / DATES[1]).glob("analysis*")) and not (OUT / DATES[2]).exists()
    assert cycle(*model) == cycle(*model, "--output", "whole") == 0
    assert_same(OUT, Path("whole"))


@pytest.mark.parametrize("model", [(), COPY])
@pytest.mark.parametrize("change", ["mask", "longitudes", "depths", "region"])
@pytest.mark.slow
def test_another_grid_is_refused(cycle, model, change, capsys):
    assert cycle(*model, "--end", DATES[0], "--region", -20.5, -14.5, 29, 37) == 0
    as_release_1_1()
    state, region = background(), (-20.5, -14.5, 29, 37)
    if change == "mask":
        state.thetao.values[2, 5, 0], state.so.values[2, 5, 0] = 15, 35
    elif change == "longitudes":
        state = state.assign_coords(lon=state.lon + 0.25)
    elif change == "depths":
        state = state.assign_coords(z=state.z.copy(data=[5.0, 30, 90]))
    else:
        region, change = (-19.5, -13.5, 29, 37), "longitudes"
    state.to_netcdf("state.nc")
    capsys.readouterr()
    assert cycle(*model, "--region", *region, "--resume") == 2
    assert f"{change} than" in only_line(capsys)
    assert not (OUT / DATES[1]).exists()


def test_the_user_s_files_outlast_extending_and_repeating(cycle):
    assert cycle(*COPY, "--end", DATES[0]) == 0
    own = [OUT / d / part / "mine.nc" for d in DATES for part in ("analysis", "background")]
    for path in own:
        path.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy("state.nc", path)
    assert cycle(*COPY) == 0
    for date in DATES:
        (OUT / date / "summary.json").unlink()
    assert cycle(*COPY, "--length-scale", 90) == 0
    assert all(path.read_bytes() == Path("state.nc").read_bytes() for path in own)
    analysis = (OUT / DATES[1] / "analysis/state.nc").read_bytes()
    assert (OUT / DATES[2] / "background/state.nc").read_bytes() == analysis


@pytest.mark.parametrize("part", ["analysis", "background"])
def test_a_file_in_the_way_is_kept(cycle, part, capsys):
    assert cycle(*COPY, "--end", DATES[0]) == 0
    (path := OUT / DATES[1] / part / "state.nc").parent.mkdir(parents=True)
    path.write_text("mine")
    assert cycle(*COPY) == 2
    assert f"{path}: " in capsys.readouterr().err and path.read_text() == "mine"


@pytest.mark.parametrize("name", ["analysis/state.nc", "background/state.nc", "analysis.nc"])
@pytest.mark.slow
def test_a_result_that_has_become_an_input_is_kept(cycle, name):
    model = COPY if "/" in name else ()
    assert cycle(*model, "--end", DATES[1]) == 0
    for date in DATES[:2]:
        (OUT / date / "summary.json").unlink()
    before = (path := OUT / DATES[1] / name).read_bytes()
    assert command("cycle", "--background", path, "--obs", "obs.csv", *PERIOD, *model) == 2
    assert path.read_bytes() == before


def test_a_second_cycle_is_refused_while_one_runs(cycle):
    second = sys.executable, "-m", "oceanvar_mini", "cycle", "--background", "state.nc"
    second = shlex.join(map(str, (*second, "--obs", "obs.csv", *PERIOD, *COPY)))
    Path("model.sh").write_text(f'cp "$1" "$2"\n{second} 2> said\necho $? > status')
    assert cycle("--forecast", "sh model.sh", "--end", DATES[1]) == 0
    (line,) = Path("said").read_text().splitlines()
    assert "another cycle is running" in line and Path("status").read_text() == "2\n"


@pytest.mark.parametrize("earlier_release", [False, True])
@pytest.mark.slow
def test_late_values_are_named_until_they_are_used(tmp_path, monkeypatch, earlier_release, capsys):
    monkeypatch.chdir(tmp_path)
    write_inputs(Path(), count=144)
    Path("obs").mkdir()
    Path("obs.csv").rename("obs/first.csv")
    options = "cycle", "--background", "state.nc", "--obs", "obs", "--no-qc", *PERIOD
    assert command(*options) == command(*options) == 0
    assert "came after" not in capsys.readouterr().err
    row = -18, 33, 10, 16, DATES[1]
    if earlier_release:
        as_release_1_1()
        late = write_csv("obs/late.csv", HEADING, [row])
    else:
        with Path(late := "obs/first.csv").open("a") as file:
            print(*row, sep=",", file=file)
    for _ in range(2):
        assert command(*options) == 0
        (line,) = [line for line in capsys.readouterr().err.splitlines() if "came after" in line]
        assert f"{late}: values for {DATES[1]}" in line
    for date in DATES[1:]:
        (OUT / date / "summary.json").unlink()
    assert command(*options) == 0 and "came after" not in capsys.readouterr().err
    assert sum(c["observations"]["temperature"]["used"] for c in cycles_of(OUT)) == 145


def test_defaults_may_change_but_not_what_was_stated(cycle, capsys):
    assert cycle(*COPY, "--end", DATES[1], "--length-scale", 90) == 0
    as_release_1_1()
    capsys.readouterr()
    assert cycle(*COPY) == 2 and "other settings (length_scale)" in only_line(capsys)
    assert cycle(*COPY, "--length-scale", 90) == 0
    assert "fgat false → automatic" in capsys.readouterr().err and len(cycles_of(OUT)) == 3


def test_an_endless_window_uses_each_observation_once(cycle):
    assert cycle("--window", "inf") == cycle("--output", "usual") == 0
    assert_same(OUT, Path("usual"))
    assert np.nanmax(variables_of(OUT / DATES[2] / "analysis.nc")["temperature"]) > 15.9


def test_ordinary_flags_are_one_line_of_news(cycle, capsys):
    files = [
        write_csv(f"{flag}.csv", f"{HEADING},qc", [(-18, 33, 10, 16, DATES[0], flag)])
        for flag in (3, 4, 8)
    ]
    assert cycle("--obs", *files, "--end", DATES[0]) == 0
    out, err = capsys.readouterr()
    assert out.count("3 of 4 files are rejected whole") == 1 and "flag" not in err
    assert not any("flag" in line for line in summary_of(OUT / DATES[0])["warnings"])
