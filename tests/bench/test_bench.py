"""That the benchmark measures what it says. Its times are never judged here."""

import json

import pytest

from oceanvar_mini.io.ownership import content_of
from oceanvar_mini.tools.bench.suite import STANDARD
from tests.support import command, mpirun, summary_of


@pytest.mark.slow
def test_the_standard_work_is_as_stated(tmp_path):
    inputs = STANDARD.write(tmp_path / "input")
    assert command("run", *inputs, "--max-iterations", 1, "--output", tmp_path) == 3
    summary = summary_of(tmp_path)
    assert summary["shape"] == [50, 256, 360]
    assert summary["wet_points"] == pytest.approx(0.7 * 50 * 256 * 360, rel=1e-3)
    assert sum(fit["used"] for fit in summary["observations"].values()) == 100_000


@pytest.mark.slow
def test_a_quick_benchmark_gives_a_table_and_json(tmp_path):
    result = mpirun(None, "bench", "--quick", "--ranks", 2, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["bench.json"]
    assert content_of(tmp_path / "bench.json") == "benchmark"
    cases = {
        case["name"]: case for case in json.loads((tmp_path / "bench.json").read_text())["cases"]
    }
    assert {"rf3", "rf1, K = 10", "control solver", "layout 2x1", "2 threads"} <= set(cases)
    assert cases["layout 1x2"]["transpose_bytes"] > 0 == cases["layout 2x1"]["transpose_bytes"]
    assert cases["with SST"]["values"] > cases["rf3"]["values"] + 2000
    assert cases["SST alone"]["iterations"] <= cases["SST alone, dual"]["iterations"] / 2
    ours, plain = cases["default scales"], cases["default scales, dual"]
    assert ours["against_dual"]["iterations"] == plain["iterations"] > ours["iterations"]
    assert ours["learning_seconds"] == ours["phases"]["fit"] + ours["phases"]["factor"]
    assert "| against dual " in result.stdout
    for name, case in cases.items():
        assert f"| {name} " in result.stdout
        assert 0.5 < case["estimated_memory_mb"] / case["peak_memory_mb"] < 2
        assert 2 < case["iterations"] < 500
        assert {"read", "normalise", "sweeps", "reductions", "write"} <= set(case["phases"])


@pytest.mark.parametrize("launcher", ["nowhere", "'nowhere"])
def test_a_missing_launcher_is_named(tmp_path, capsys, launcher):
    assert command("bench", "--quick", "--launcher", launcher, "--output", tmp_path / "b.json") == 2
    assert "nowhere" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
