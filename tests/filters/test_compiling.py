"""The kernel cache, tried in new processes on a copy of the package."""

import itertools
import os
import shutil
import tomllib
from importlib.metadata import version
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import oceanvar_mini
from oceanvar_mini.filters.compiling import cache_folder
from tests.support import finish, launch, mpirun, variables_of

USE_A_KERNEL = """
import os, tempfile
import numpy as np
from oceanvar_mini.solvers.kernels import subtract
target = np.full(3, 7.0)
subtract(target, 2.0, np.arange(3.0))
assert target.tolist() == [7, 5, 3]
# A file for each rank: what they print can be merged in mid-line.
tempfile.mkstemp(".compiled" if subtract.stats.cache_misses else ".loaded", dir=os.curdir)
"""
BLOCKED = f"{os.devnull}/folder"  # not even root can make this


@pytest.fixture
def use(tmp_path):
    source = Path(oceanvar_mini.__file__).parent
    shutil.copytree(source, tmp_path / source.name, ignore=shutil.ignore_patterns("__pycache__"))
    uses = itertools.count()

    def use(ranks=None, change_to_numba="", **variables):
        env = {"OCEANVAR_CACHE": str(tmp_path / "cache"), "PYTHONPATH": str(tmp_path)} | variables
        answers = tmp_path / f"answers-{next(uses)}"
        answers.mkdir()
        program = f"import numba\n{change_to_numba}\n{USE_A_KERNEL}"
        result = finish(launch(ranks, "-B", "-c", program, cwd=answers, env=env))
        assert result.returncode == 0, result.stderr
        warnings = result.stderr.count("the kernel cache does not work with numba")
        assert warnings == (1 if change_to_numba else 0), result.stderr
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


@pytest.mark.parametrize(
    "change",
    [
        "numba.core.caching.NullCache.save_overload = lambda self, sig, data, more=None: None",
        "del numba.core.compiler.CompileResult._rebuild",
        "numba.core.compiler.CompileResult._rebuild = lambda context: None",
    ],
    ids=["at import", "on load, missing", "on load, other arguments"],
)
def test_a_numba_that_cannot_load_our_code_compiles_it(use, change):
    use()
    assert use(change_to_numba=change) == ["compiled"]
    assert use() == ["loaded"]


def test_a_numba_that_cannot_save_our_code_still_runs_it(use, tmp_path):
    assert use(change_to_numba="del numba.core.compiler.CompileResult._reduce") == ["compiled"]
    assert not list(tmp_path.glob("cache/*/*.code"))


def test_helpers_compile_in_a_numba_without_their_private_options(tmp_path):
    program = """
from numba.core.cpu import CPUTargetOptions
for base in CPUTargetOptions.__mro__:
    if "_nrt" in vars(base):
        del base._nrt
from oceanvar_mini.filters.compiling import helper, kernel
twice = helper(lambda x: 2 * x)
print(kernel(lambda x: twice(x) + 1)(3))
"""
    result = finish(launch(None, "-c", program, env={"OCEANVAR_CACHE": str(tmp_path)}))
    assert result.stdout == "7\n", result.stderr


def test_every_module_imports_with_compiling_disabled():
    program = """
import importlib, pkgutil, oceanvar_mini
for module in pkgutil.walk_packages(oceanvar_mini.__path__, "oceanvar_mini."):
    if module.name != "oceanvar_mini.__main__":
        print(importlib.import_module(module.name).__name__)
"""
    result = finish(launch(None, "-c", program, env={"NUMBA_DISABLE_JIT": "1"}))
    assert result.returncode == 0, result.stderr
    assert "oceanvar_mini.filters.sweep" in result.stdout.split()


@pytest.mark.parametrize("name", ["numba", "llvmlite"])
def test_the_compiler_has_an_upper_bound_that_admits_the_one_under_test(name):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    (wanted,) = (r for r in map(Requirement, project["dependencies"]) if r.name == name)
    assert version(name) in wanted.specifier
    assert "0.999" not in wanted.specifier


def test_the_process_that_compiles_rounds_like_those_that_load(tmp_path):
    """They run different builds of the helpers, so no fusing may be left to the compiler."""
    twin = "run", "--grid", "global-1deg", "--profiles", 50, "--max-iterations", 2
    found = []
    for _ in range(2):
        result = mpirun(None, *twin, cwd=tmp_path, env={"OCEANVAR_CACHE": str(tmp_path / "cache")})
        assert result.returncode == 3, result.stderr
        found.append(variables_of(tmp_path / "output" / "observations.nc")["analysis"].tobytes())
    assert found[0] == found[1]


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
