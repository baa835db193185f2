import pytest

from oceanvar_mini import InputError, analyse
from oceanvar_mini.grid.presets import spacing
from oceanvar_mini.suggestions import did_you_mean
from tests.basin import refusal, scratch  # noqa: F401

FLAGS = "--resume", "--obs", "--obs-error", "--length-scale", "--seed", "--date", "--filter"


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("--resum", "--resume"),
        ("--osb", "--obs"),
        ("--length", "--length-scale"),
        ("--Length_Scale", "--length-scale"),
        ("-date", "--date"),
        ("--obs-errors", "--obs-error"),
    ],
)
def test_a_near_name_is_suggested(given, meant):
    assert did_you_mean(given, FLAGS) == f"; did you mean {meant}?"


@pytest.mark.parametrize("given", ["--ensemble", "--debug", "--sst", "--time", "--", "", "-x"])
def test_a_far_name_is_not(given):
    assert did_you_mean(given, FLAGS) == ""


def test_nothing_far_is_suggested_anywhere(tmp_path, capsys):
    (tmp_path / "case.toml").write_text("colour = 3")
    line = refusal(capsys, "grid", "tiny", "--output", "grid.nc", "--input")
    assert line == "unknown argument --input; see oceanvar-mini grid --help"
    assert refusal(capsys, "plot").startswith("unknown command plot; the commands are run, ")
    assert refusal(capsys, "run", "case.toml").endswith("unknown setting 'colour'")
    with pytest.raises(InputError, match=r"unknown setting 'colour'$"):
        analyse("background.nc", "obs.csv", colour=3)
    with pytest.raises(InputError, match=r"^[^?]*$"):
        spacing("east-atlantic")
