import contextlib
import json
import os
import pty
import re
import shlex
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest

from tests.basin import (
    RUN,
    contents,
    refusal,
    results,
    scattered,
    scratch,  # noqa: F401
)
from tests.support import command, mpirun, summary_of


@pytest.mark.parametrize(
    ("options", "start"),
    [
        ("--length-scale nan", "length_scale: must be a finite number"),
        ("--length-scale -inf", "length_scale: must be a finite number"),
        ("--length-scale 1e99", "length_scale: must be at most 100000"),
        ("--length-scale ''", "length_scale: cannot be empty"),
        ("--length-scale 300km", "length_scale: must be a valid number, not '300km'"),
        ("--lenght-scale 3", "unknown argument --lenght-scale; did you mean --length-scale?"),
        ("--tolerance -1e-3", "tolerance: must be at least 0"),
        ("--max-iterations 1.5", "max_iterations: must be a valid integer"),
        ("--obs-error 0 0", "obs_error: must be at least 1e-12"),
        ("--obs-error 1", "obs_error: needs two numbers"),
        ("--instrument-error ship 1 1", "instrument_error: 'ship' is not one of"),
        ("--huber 1e-320", "huber: must be at least 0.01"),
        ("--filter rf2", "filter: must be 'rf1' or 'rf3', not 'rf2'"),
        ("--variables a b c d e f g h i j", "variables: takes at most 9 names"),
        ("--variables absent", "background.nc: variable absent is missing"),
        ("--date 2020-02-30", "date: '2020-02-30' is not a date"),
        ("--date 0001-01-01T00:00+05:00", "date: '0001-01-01T00:00+05:00' is outside the years"),
        ("--window 3", "window: it needs the analysis time"),
        ("--format nemo", "format: nemo needs the analysis time"),
        ("--layout 2x2", "layout: 2x2 needs 4 ranks"),
        ("--layout 0x1", "layout: must be two positive numbers"),
        ("--memory-limit 1e-9", "memory: this case needs"),
        ("--grid tiny", "background.nc: variable thetao: has 10 × 12 points"),
        ("--statistics absent.nc", "absent.nc: cannot be read"),
        ("--obs absent", "absent: no such file or folder"),
        ("--verify background.nc", "background.nc: holds gridded fields"),
        ("--verify case.toml", "case.toml: is a case file"),
        ("--output obs.csv", "obs.csv: cannot write there"),
        ("--output obs.csv/below", "obs.csv/below: cannot write there"),
        ("--output a\udcff", r"a\udcff: cannot write there"),
    ],
)
def test_a_bad_setting_gets_one_line(options, start, capsys):
    scattered(1)
    assert refusal(capsys, *RUN, *shlex.split(options)).startswith(start)


@pytest.mark.parametrize(
    ("line", "start"),
    [
        ("run --obs obs.csv", "background: observations need one"),
        ("run --background background.nc", "obs: there is nothing to assimilate"),
        ("run background.nc", "background.nc: is NetCDF, not a case file"),
        ("rnu", "unknown command rnu; did you mean run?"),
        ("synth --grid tiny --output ''", "output: cannot be empty"),
        ("synth --grid tinny --output twin", "tinny: no such file, and not one of the presets"),
    ],
)
def test_a_bad_command_gets_one_line(line, start, capsys):
    scattered(1)
    assert refusal(capsys, *shlex.split(line)).startswith(start)


@pytest.mark.parametrize("options", ["--lenght-scale 3", "--length-scale nan"])
def test_three_ranks_say_it_once(options):
    done = mpirun(3, "run", *options.split())
    (line,) = done.stderr.splitlines()
    assert (done.returncode, done.stdout) == (2, "")
    assert re.match("oceanvar-mini: error: .*length.scale", line)


@pytest.mark.parametrize(("failure", "count"), [(MemoryError, 1), (ZeroDivisionError, 2)])
def test_a_failure_is_written_in_whole_lines(failure, count, monkeypatch):
    """Several ranks may fail at once, and a launcher merges their output write by write."""
    writes = []
    monkeypatch.setattr("sys.stderr", SimpleNamespace(write=writes.append, flush=lambda: None))
    monkeypatch.setattr("oceanvar_mini.cli.run.execute", Mock(side_effect=failure))
    assert command("run") == 1
    assert len(writes) == count
    assert re.fullmatch("oceanvar-mini: error: .*\n", writes[-1])


@pytest.mark.parametrize(
    "options",
    [
        "--length-scale 0",
        "--length-scale 1e5",
        "--vertical-scale 1e308",
        "--vertical-scale 1e-320",
        "--obs-error 1e-12 1e-12 --background-error 1e6 1e6",
        "--background-error 1e-12 1e-12",
        "--date 0001-01-01 --format nemo",
        "--tolerance 0",
        "--tolerance 0 --solver control",
    ],
)
@pytest.mark.slow
def test_extreme_settings_give_a_finite_analysis(options):
    scattered(3)
    status, run = command(*RUN, *options.split()), results()
    assert status == (0 if run.summary["converged"] else 3)
    fit = run.summary["observations"]["temperature"]
    assert fit["rms_analysis"] <= fit["rms_background"]
    assert np.nanmax(np.abs(run.temperature)) < 5


def test_a_case_file_may_follow_a_list_of_files():
    scattered(1)
    Path("case.toml").write_text("length_scale = 123")
    assert command(*RUN, "case.toml") == 0
    assert results().summary["settings"]["length_scale"] == 123


def test_a_second_run_replaces_the_first(capsys):
    scattered(1)
    assert command(*RUN, "--format", "nemo", "--date", "2020-01-01") == 0
    first = contents("output")
    assert command(*RUN, "--length-scale", 100) == 0
    assert not any(first[path] == content for path, content in contents("output").items())
    assert "assim_background_increments.nc, which was from an earlier" in capsys.readouterr().out


def test_a_dry_run_writes_nothing(capsys):
    scattered(1)
    before = contents()
    assert command(*RUN, "--dry-run") == command("run", "--grid", "tiny", "--dry-run") == 0
    assert capsys.readouterr().out.count("layout: 1x1") == 2
    assert contents() == before


def test_a_batch_log_has_a_plain_line_for_each_iteration(capsys):
    scattered()
    assert command(*RUN) == 0
    out = capsys.readouterr().out
    costs = [float(cost) for cost in re.findall(r"^iteration +\d+  J (\S+)", out, re.M)]
    assert costs == pytest.approx(results().summary["cost"], rel=1e-7)
    assert "\x1b" not in out


def test_a_terminal_gets_a_bar_and_its_cursor_back(monkeypatch):
    scattered()
    screen, terminal = pty.openpty()
    with os.fdopen(terminal, "w", encoding="utf-8") as stream, monkeypatch.context() as patch:
        patch.setenv("TERM", "xterm")
        patch.setattr(sys, "stdout", stream)
        assert command(*RUN, "--max-iterations", 3) == 3
    shown = b""
    with contextlib.suppress(OSError), os.fdopen(screen, "rb", 0) as stream:
        while more := stream.read(4096):
            shown += more
    assert re.search(r"━.*iteration   3[^\n]*\n\x1b\[\?25h.*wrote output", shown.decode(), re.S)


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ("--passes 3", "--passes has no effect without --filter rf1"),
        ("--filter rf1 --width paper", "--width has no effect with --filter rf1"),
        ("--no-qc --background-check 3", "--background-check has no effect with --no-qc"),
        ("--error-samples 9", "--error-samples has no effect without --analysis-error"),
        ("--profiles 9 --sst-pixels 0", "--profiles and --sst-pixels have no effect with a back"),
        ("--localisation 300", "--localisation has no effect without --ensemble"),
        ("--mdt absent.nc", "--mdt has no effect where no sea level is analysed"),
        ("--velocity-error 1 1", "--velocity-error has no effect where no velocity is analysed"),
        ("--reference-depth 500", "--reference-depth has no effect where no sea level or velocity"),
    ],
)
def test_a_setting_with_no_effect_gets_a_warning(options, warning, capsys):
    scattered(1)
    assert command(*RUN, "--dry-run", *options.split()) == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert warning in line


def test_the_summary_holds_every_warning(capsys):
    scattered(1)
    assert command(*RUN, "--format", "nemo", "--date", "2024-03-01") == 0
    Path("output/checkpoint.nc").write_text("a user's file")
    capsys.readouterr()
    assert command(*RUN, "--localisation", 300) == 0
    printed = [line.partition("warning: ")[2] for line in capsys.readouterr().err.splitlines()]
    assert len(printed) == 2 and summary_of("output")["warnings"] == printed


def test_an_earlier_analysis_in_the_folder_of_observations_is_passed_over():
    scattered(1)
    for _ in range(2):
        assert command(*RUN[:-1], ".", "--write-analysis") == 0


def test_a_tuned_case_is_named_after_a_case_file_that_follows_a_list():
    scattered()
    Path("case.toml").write_text("length_scale = []")
    assert command("tune", *RUN[1:], "case.toml") == 0
    assert Path("case.tuned.toml").exists()


def test_a_benchmark_that_does_not_exist_is_refused(capsys):
    line = refusal(capsys, "bench", "--quick", "--only", "global-025")
    assert line.startswith("--only: 'global-025' is in none of the names: rf3; ")


def test_commands_that_need_no_ranks_speak_once():
    assert json.loads(mpirun(2, "inspect", "tiny", "--json").stdout)["content"] == "grid"
    assert len(mpirun(2, "grid", "tiny", "--output", "grid.nc").stdout.splitlines()) == 1
