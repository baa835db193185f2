"""Padding takes no memory, and a file that cannot fit is refused before it is read."""

import tracemalloc
from dataclasses import fields

import netCDF4
import numpy as np
import pytest

from oceanvar_mini.io import pieces
from oceanvar_mini.io.netcdf import stored
from oceanvar_mini.io.observations import read_file
from oceanvar_mini.io.observations.csv import reader as csv_reader
from oceanvar_mini.io.observations.padding import filled
from oceanvar_mini.io.observations.room import NoRoomError
from tests.support import write_csv

PROFILES, LEVELS, PADDED = 300, 4, 30_000
ARRAYS = {
    "argo": "PRES PRES_QC TEMP TEMP_QC TEMP_ADJUSTED TEMP_ADJUSTED_QC",
    "en4": "DEPH_CORRECTED POTM_CORRECTED POTM_CORRECTED_QC",
    "feedback": "DEPTH POTM_OBS POTM_LEVEL_QC",
    "cf": "depth temperature temperature_qc",
    "trajectories": "longitude latitude time depth temperature temperature_qc",
}


def rectangle(path, form, width):
    """The same values, whatever the width of the arrays."""
    random = np.random.default_rng(1)

    def add(name, dimensions, shape):
        is_flag, chunks = name.lower().endswith("_qc"), (100, min(width, 5000))[: len(shape)]
        kind = "S1" if is_flag else "f4"
        variable = dataset.createVariable(name, kind, dimensions, "zlib", chunksizes=chunks)
        values = random.choice([b"1", b"1", b"4"], shape) if is_flag else 9 + random.random(shape)
        variable[tuple(map(slice, shape))] = values
        if name in ("time", "JULD"):
            variable.units = "days since 1950-01-01"

    with netCDF4.Dataset(path, "w") as dataset:
        for name, size in (("N_PROF", PROFILES), ("N_LEVELS", width), ("STRING", 14)):
            dataset.createDimension(name, size)
        for name in ARRAYS[form].split():
            add(name, ("N_PROF", "N_LEVELS"), (PROFILES, LEVELS))
        if form == "trajectories":
            dataset.featureType = "trajectory"
        else:
            for name in ("LONGITUDE", "LATITUDE", "JULD", "JULD_QC", "POSITION_QC"):
                add(name, ("N_PROF",), (PROFILES,))
        if form == "feedback":
            reference = dataset.createVariable("JULD_REFERENCE", "S1", "STRING")
            reference[:] = np.array(list("19500101000000"), "S1")
    return path


@pytest.mark.parametrize("form", ARRAYS)
def test_padding_changes_nothing_and_is_never_held(tmp_path, form):
    expected = read_file(rectangle(tmp_path / "a", form, LEVELS))
    padded = rectangle(tmp_path / "a", form, PADDED)
    tracemalloc.start()
    try:
        found = read_file(padded, room=1e6)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 4 * PROFILES * PADDED, "less than one variable as it is stored"
    assert len(found.values) == PROFILES * LEVELS
    assert 0 < found.values.used.sum() < len(found.values)
    for ours, theirs in ((found.values, expected.values), (found.profiles, expected.profiles)):
        for column in fields(ours):
            np.testing.assert_array_equal(getattr(ours, column.name), getattr(theirs, column.name))


@pytest.mark.parametrize("chunks", [None, (1, 1, 1), (2, 3, 4), (7, 2, 11), (7, 9, 11)])
def test_pieces_of_any_shape_give_the_same_elements(tmp_path, monkeypatch, chunks):
    monkeypatch.setattr(pieces, "PIECE", 30)
    random = np.random.default_rng(2)
    data = np.where(random.random((7, 9, 11)) < 0.1, random.random((7, 9, 11)), np.nan)
    with netCDF4.Dataset(tmp_path / "a", "w") as dataset:
        for name, size in zip("abc", data.shape, strict=True):
            dataset.createDimension(name, size)
        variable = dataset.createVariable("v", "f8", tuple("abc"), chunksizes=chunks)
        variable[:] = data
        np.testing.assert_array_equal(filled([variable]), np.flatnonzero(np.isfinite(data)))
        for ndim in (2, 3):
            listed = data.reshape(-1, *data.shape[ndim:])
            flat = random.integers(len(listed), size=10)
            found = stored(variable, pieces.Elements(flat, ndim))
            np.testing.assert_array_equal(found, listed[flat])


@pytest.mark.parametrize("form", ARRAYS)
def test_too_many_values_are_refused(tmp_path, form):
    with pytest.raises(NoRoomError, match=r"a: reading it needs about .* split the file"):
        read_file(rectangle(tmp_path / "a", form, 100), room=1e5)


@pytest.mark.parametrize("digits", [1, 15])
def test_a_table_is_refused_unread_only_if_it_cannot_fit(tmp_path, monkeypatch, digits):
    rows = (10 * np.random.default_rng(3).random((20_000, 4))).round(digits).tolist()
    path = write_csv(tmp_path / "a.csv", "longitude,latitude,depth,temperature", rows)
    tracemalloc.start()
    try:
        read_file(path)
        taken = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert len(read_file(path, room=1.2 * taken).values) == len(rows)
    monkeypatch.delattr(csv_reader, "read_sheet")
    with pytest.raises(NoRoomError):
        read_file(path, room=taken / 2)
