import json

import numpy as np
import pytest
import xarray as xr

from oceanvar_mini.io.observations import describe, read_file, recognise, write_profiles
from oceanvar_mini.observations.table import INSTRUMENTS, Observations, Profiles, Values
from oceanvar_mini.state.kinds import ANOMALY, DYNAMIC, EASTWARD, NORTHWARD, SST


def random_observations(seed, count, size):
    """Unsorted values of every kind, at depths that repeat, and some profiles without any."""
    random = np.random.default_rng(seed)
    profiles = Profiles(
        random.uniform(-180, 360, count),
        random.uniform(-90, 90, count),
        np.where(random.random(count) < 0.3, np.nan, random.uniform(0, 3e4, count)),
        random.choice(np.array(["", "6902797", "Hespérides"], object), count),
        random.integers(len(INSTRUMENTS), size=count, dtype=np.int8),
        np.full(count, "", object),
    )
    values = Values(
        random.integers(count, size=size),
        random.integers(5, size=size, dtype=np.int8),
        random.choice(random.uniform(0, 2000, 4), size),
        random.uniform(-2, 40, size),
        np.where(random.random(size) < 0.3, np.nan, random.random(size)),
        random.integers(2, size=size, dtype=np.int8),
    )
    return Observations(profiles, values)


@pytest.mark.parametrize(("count", "size"), [(1, 1), (1, 9), (5, 1), (2, 2), (30, 40), (7, 300)])
def test_a_file_reads_back_to_the_bit(tmp_path, count, size):
    written = random_observations(count + size, count, size)
    write_profiles(tmp_path / "a.nc", written)
    read = read_file(tmp_path / "a.nc")
    for name in ("longitude", "latitude", "time", "platform", "instrument"):
        np.testing.assert_array_equal(getattr(read.profiles, name), getattr(written.profiles, name))
    ours, theirs = (o.values.take(np.argsort(o.values.value)) for o in (read, written))
    np.testing.assert_equal(vars(ours), vars(theirs))


def test_sea_level_sst_and_currents_read_back(tmp_path):
    written = random_observations(3, 40, 200)
    values, profiles = written.values, written.profiles
    values.kind[:] = np.resize([SST, ANOMALY, DYNAMIC, EASTWARD, NORTHWARD], 200)
    values.depth[np.isin(values.kind, [SST, ANOMALY, DYNAMIC])] = 0
    profiles.mdt[::2] = np.linspace(-1, 1, 20)
    profiles.track[::4] = np.arange(10)
    write_profiles(tmp_path / "a.nc", written)
    read = read_file(tmp_path / "a.nc")
    for name in ("mdt", "track", "instrument"):
        np.testing.assert_array_equal(getattr(read.profiles, name), getattr(profiles, name))
    ours, theirs = (o.values.take(np.argsort(o.values.value)) for o in (read, written))
    np.testing.assert_equal(vars(ours), vars(theirs))


def test_xarray_sees_shared_rows_and_dates(tmp_path):
    observations = random_observations(0, 1, 4)
    observations.profiles.time[:] = 366.5
    observations.values.kind[:] = [0, 0, 3, 3]
    observations.values.depth[:] = [5, 10, 5, 10]
    write_profiles(tmp_path / "a.nc", observations)
    with xr.open_dataset(tmp_path / "a.nc") as dataset:
        assert dataset.featureType == "profile"
        assert dataset.time.values[0] == np.datetime64("1951-01-02T12")
        assert dataset.depth.values.tolist() == [5, 10]
        assert dataset.salinity.values.tolist() == observations.values.value[2:].tolist()


def test_nothing_is_written_and_described(tmp_path):
    write_profiles(tmp_path / "a.nc", Observations.empty())
    assert recognise(tmp_path / "a.nc") == "CF profiles"
    summary = json.loads(json.dumps(describe(read_file(tmp_path / "a.nc")), allow_nan=False))
    assert (summary["profiles"], summary["temperature"], summary["time"]) == (0, 0, None)
