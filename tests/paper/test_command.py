import json

import pytest
from PIL import Image

from oceanvar_mini.errors import InputError
from oceanvar_mini.io.ownership import content_of
from oceanvar_mini.tools.paper import case_study, figures
from tests.support import command, finish, launch, shallow_grid

# The whole command, but with a small grid for its four analyses.
ON_A_SMALL_GRID = """
import sys
from oceanvar_mini.cli import main
from oceanvar_mini.tools.paper import case_study
case_study.TWIN = case_study.TWIN.model_copy(update={"grid": "tiny", "profiles": 10})
sys.exit(main(sys.argv[1:]))
"""
FIGURES = "cosine differences impulse increments line_ends operators table3 theorem"


@pytest.mark.slow
def test_two_ranks_write_everything_once(tmp_path):
    done = finish(launch(2, "-c", ON_A_SMALL_GRID, "paper", "--output", tmp_path))
    assert (done.returncode, done.stderr) == (0, "")
    for once in ("Table 1:", "Table 2:", "Table 3:", "Reproduces: 12 of 12", "The bound holds"):
        assert done.stdout.count(once) == 1
    assert done.stdout.count("Does not reproduce") == 2

    results = json.loads((tmp_path / "paper.json").read_text())
    assert results["format_version"] == 1
    for name, count in (("table1", 6), ("table2", 12), ("table3", 7)):
        assert len(results[name]) == count
        for row in results[name]:
            assert {"filter", "passes", "sigma", "printed", "computed"} <= set(row)
            assert row["filter"] == "rf1" or row["passes"] == 1
    one, five, ten, third = (row["rms_difference"] for row in results["case_study"])
    assert one > max(five, ten) > min(five, ten) > third == 0

    assert sorted(results["figures"]) == [f"{name}.png" for name in FIGURES.split()]
    assert {path.name for path in tmp_path.iterdir()} == {"paper.json", *results["figures"]}
    assert content_of(tmp_path / "paper.json") == "paper"
    for name in results["figures"]:
        assert content_of(tmp_path / name) == "figure"
        with Image.open(tmp_path / name) as image:
            assert image.width > 600
            assert len(image.getcolors()) > 50


@pytest.mark.slow
def test_the_western_pacific_gives_the_manual_s_figures(tmp_path):
    assert command("paper", "--output", tmp_path) == 0
    *first_order, third_order = json.loads((tmp_path / "paper.json").read_text())["case_study"]
    assert third_order["rms_increment"] == pytest.approx(0.46, abs=0.01)
    differences = [row["rms_difference"] for row in first_order]
    assert differences == pytest.approx([0.145, 0.035, 0.025], abs=0.001)


@pytest.mark.slow
def test_a_late_failure_leaves_nothing(tmp_path, monkeypatch, capsys):
    def fail():
        raise InputError("the disk is full")

    small = case_study.TWIN.model_copy(update={"grid": shallow_grid(), "profiles": 3})
    monkeypatch.setattr(case_study, "TWIN", small)
    monkeypatch.setattr(figures, "operators", fail)
    assert command("paper", "--output", tmp_path / "new") == 2
    assert "the disk is full" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("output", ["file", "file/below"])
def test_an_output_that_is_no_folder_is_refused(tmp_path, capsys, output):
    (tmp_path / "file").touch()
    assert command("paper", "--output", tmp_path / output) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert "cannot write there" in err
