import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from oceanvar_mini.observations.duplicates import reject_duplicates
from oceanvar_mini.observations.table import Observations, Profiles, Status, Values


def duplicates(longitude, latitude, seconds, depth, value, source):
    """Each value is a profile of its own."""
    count, text = len(value), np.array([f"file {n}" for n in source], object)
    code = np.zeros(count, np.int8)
    profiles = Profiles(longitude, latitude, 27000 + seconds / 86400, text, code, text)
    values = Values(np.arange(count), code, depth, value, np.full(count, np.nan), code.copy())
    reject_duplicates(Observations(profiles, values))
    return values.status == Status.DUPLICATE


@pytest.mark.parametrize("files", [1, 2])
@pytest.mark.parametrize("cut", [np.floor, np.round, np.ceil])
def test_copies_are_found_however_they_were_rounded(cut, files):
    random = np.random.default_rng(0)
    x, y, t, z, value = random.uniform((-180, -60, 0, 0, 2), (180, 60, 9e5, 900, 25), (300, 5)).T
    x[:2] = 179.9999, -0.0001
    copies = (
        cut(x * 1e3) / 1e3 % 360,
        cut(y * 1e3) / 1e3,
        cut(t / 60) * 60,
        z.round(2),
        value.round(4),
    )
    columns = np.hstack([(x, y, t, z, value), copies])
    found = duplicates(*columns, np.repeat([0, files - 1], 300))
    assert found.tolist() == [False] * 300 + [True] * 300


def test_a_mooring_that_repeats_its_value_every_minute_has_no_copies():
    same = np.ones(500)
    assert not duplicates(
        same, same, 60.0 * np.arange(500), same, same, np.arange(500) // 100
    ).any()


@given(st.integers(0, 999))
def test_against_every_pair(seed):
    random = np.random.default_rng(seed)
    x, y, t = random.uniform((-0.02, 0, 0), (0.02, 0.03, 300), (80, 3)).T
    depth, source = random.choice([10.0, 13, 100], 80), np.sort(random.integers(0, 7, 80))

    def within(column, gap):
        return np.abs(np.subtract.outer(column, column)) < gap

    near = within(x, 0.008) & within(y, 0.008) & within(t, 59.99) & within(depth, 5)
    expected = (near & np.greater.outer(source, source)).any(axis=1)
    assert expected.any()
    assert np.array_equal(duplicates(x, y, t, depth, np.arange(80.0), source), expected)
