import math
from itertools import combinations_with_replacement

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from oceanvar_mini.errors import InputError
from oceanvar_mini.parallel.layout import balance, choose_layout
from oceanvar_mini.parallel.sums import Dot
from oceanvar_mini.parallel.team import Team
from tests.support import finish, launch


@given(st.lists(st.integers(0, 50), max_size=7), st.integers(1, 4))
def test_no_other_cuts_give_a_lighter_heaviest_run(work, parts):
    owner = balance(np.array(work, int), parts)
    assert (np.diff(owner) >= 0).all()
    best = min(
        max(run.sum() for run in np.split(np.array(work), cuts))
        for cuts in combinations_with_replacement(range(len(work) + 1), parts - 1)
    )
    assert np.bincount(owner, work, parts).max() == best


@pytest.mark.parametrize("ranks", [1, 2, 7, 64, 101, 1024])
def test_the_default_layout_transposes_only_when_slabs_run_out(ranks):
    layout = choose_layout(ranks, 100, (1020, 1440), None)
    assert layout.groups * layout.bands == ranks
    if ranks in (1, 2, 7, 1024):
        assert (layout.bands > 1) == (ranks == 1024)


def test_a_layout_must_use_every_rank():
    with pytest.raises(InputError, match="8x8 needs 64 ranks, but the run has 2"):
        choose_layout(2, 100, (180, 360), "8x8")


@given(st.lists(st.floats(-1e280, 1e280), max_size=40))
def test_sums_between_blocks_are_exact(terms):
    dot = Dot(Team.alone(), np.arange(len(terms) + 1))
    assert dot(np.array(terms, float), np.ones(len(terms))) == math.fsum(terms)


def test_a_sum_with_an_infinity_is_not_a_number():
    assert math.isnan(Dot(Team.alone(), np.array([0, 1, 2]))(np.array([1, np.inf]), np.ones(2)))


@pytest.mark.parametrize("ranks", [2, 3, 4])
def test_on_real_ranks(ranks, request):
    """mpi4py's runner aborts all ranks when one fails, where plain pytest would hang."""
    tests = request.path.with_name("test_exchanges.py")
    options = "-x", "-q", "--with-mpi", "-p", "no:cacheprovider", "--noconftest", "-p", "pytest_mpi"
    lean = {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "OPENBLAS_NUM_THREADS": "1"}
    result = finish(launch(ranks, "-m", "mpi4py", "-m", "pytest", *options, tests, env=lean))
    assert result.returncode == 0, result.stdout + result.stderr
    assert "skipped" not in result.stdout
