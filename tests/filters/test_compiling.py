"""The kernel cache, tried in new processes on a copy of the package."""

import itertools
import os
import shutil
import tomllib
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from packaging.requirements import Requirement

import oceanvar_mini
from oceanvar_mini.filters import compiling
from oceanvar_mini.filters.compiling import cache_folder, kernel
from tests.support import finish, launch

USE_A_KERNEL = """
import os, sys, tempfile
import numpy as np
from oceanvar_mini.solvers.kernels import subtract
target = np.full(3, 7.0)
subtract(target, 2.0, np.arange(3.0))
assert target.tolist() == [7, 5, 3]
# A file for each rank: what they print can be merged in mid-line.
tempfile.mkstemp(".compiled" if "numba" in sys.modules else ".loaded", dir=os.curdir)
"""
BLOCKED = f"{os.devnull}/folder"  # not even root can make this


@pytest.fixture
def use(tmp_path):
    source = Path(oceanvar_mini.__file__).parent
    shutil.copytree(source, tmp_path / source.name, ignore=shutil.ignore_patterns("__pycache__"))
    uses = itertools.count()

    def use(ranks=None, **variables):
        env = {"OCEANVAR_CACHE": str(tmp_path / "cache"), "PYTHONPATH": str(tmp_path)} | variables
        answers = tmp_path / f"answers-{next(uses)}"
        answers.mkdir()
        result = finish(launch(ranks, "-B", "-c", USE_A_KERNEL, cwd=answers, env=env))
        assert result.returncode == 0, result.stderr
        return sorted(path.suffix[1:] for path in answers.iterdir())

    return use


def test_one_rank_compiles_and_none_writes_into_the_package(use, tmp_path):
    before = set((tmp_path / "oceanvar_mini").rglob("*"))
    assert use(4) == ["compiled", "loaded", "loaded", "loaded"]
    assert set((tmp_path / "oceanvar_mini").rglob("*")) == before


def test_a_damaged_file_is_replaced(use, tmp_path):
    use()
    (file,) = tmp_path.glob("cache/*/*.code")
    content = bytearray(file.read_bytes())
    content[len(content) // 3] ^= 1
    file.write_bytes(content)
    assert use(2) == ["compiled", "loaded"]


def test_other_source_or_another_processor_gets_other_code(use, tmp_path):
    use()
    with (tmp_path / "oceanvar_mini" / "filters" / "lanes.py").open("a") as helpers:
        helpers.write("# changed\n")
    assert use() == ["compiled"]
    assert use(NUMBA_CPU_NAME="generic") == ["compiled"]


def test_kernels_compile_even_if_numba_is_told_not_to(use):
    assert use(NUMBA_DISABLE_JIT="1") == ["compiled"]


class Pair(NamedTuple):
    values: np.ndarray
    factor: float


@kernel
def weighted_count(pair, nothing, flag, out):
    for i, value in enumerate(pair.values):
        out[i] = value * pair.factor if flag and nothing is None else -1
    return len(pair.values)


def test_each_kind_of_argument_arrives(monkeypatch):
    monkeypatch.setattr(compiling, "cache_folder", lambda: None)
    whole, out = np.arange(12.0), np.zeros(4)
    for values in (whole[:4], whole[::-3], whole[:4].astype(np.int16)):
        assert weighted_count(Pair(values, np.float32(0.5)), None, np.True_, out) == 4
        np.testing.assert_array_equal(out, values / 2)


def test_a_warm_run_imports_neither_numba_nor_scipy(tmp_path):
    program = """
import sys
from oceanvar_mini.cli import main
assert main(["run", "--grid", "tiny"]) == 0
print(sorted({"numba", "scipy", "pandas", "xarray", "matplotlib"} & set(sys.modules)))
"""
    for _ in range(2):
        result = finish(launch(None, "-c", program, cwd=tmp_path))
    assert result.stdout.splitlines()[-1] == "[]", result.stderr


@pytest.mark.parametrize("name", ["numba", "llvmlite"])
def test_the_compiler_has_an_upper_bound_that_admits_the_one_under_test(name):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    (wanted,) = (r for r in map(Requirement, project["dependencies"]) if r.name == name)
    assert version(name) in wanted.specifier
    assert "0.999" not in wanted.specifier


@pytest.fixture
def homeless(monkeypatch, tmp_path):
    for name in ("OCEANVAR_CACHE", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", BLOCKED)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))


def test_the_first_writable_place_is_taken(homeless, monkeypatch, tmp_path):
    monkeypatch.setenv("OCEANVAR_CACHE", BLOCKED)
    assert cache_folder.__wrapped__().parent == tmp_path / f"oceanvar_mini-{os.getuid()}"
    monkeypatch.setenv("HOME", str(tmp_path))
    assert cache_folder.__wrapped__().parent == tmp_path / ".cache" / "oceanvar_mini"
    monkeypatch.setenv("OCEANVAR_CACHE", str(tmp_path / "chosen"))
    assert cache_folder.__wrapped__().parent == tmp_path / "chosen"


def test_another_users_temporary_folder_is_not_trusted(homeless, monkeypatch):
    stranger = os.getuid() + 1
    monkeypatch.setattr(os, "getuid", lambda: stranger)
    assert cache_folder.__wrapped__() is None


def test_kernels_run_with_nowhere_to_write(use, tmp_path):
    (tmp_path / f"oceanvar_mini-{os.getuid()}").touch()
    assert use(OCEANVAR_CACHE=BLOCKED, XDG_CACHE_HOME=BLOCKED, TMPDIR=str(tmp_path)) == ["compiled"]
