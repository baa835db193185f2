"""Real files, against counts that were made independently."""

import csv
import shutil

import netCDF4
import numpy as np
import pytest

from oceanvar_mini.errors import InputError
from oceanvar_mini.io.observations import describe, list_files, read_file, recognise
from oceanvar_mini.observations.table import Observations

WOD = "wod/ocldb1570984477.6279_OSD.nc"


def counts(observations):
    summary = describe(observations)
    return summary["temperature"], summary["salinity"]


def test_every_argo_file(samples):
    with (samples / "files.csv").open() as file:
        listed = [row for row in csv.DictReader(file) if row["n_prof"]]
    read = {samples / row["file"]: read_file(samples / row["file"]) for row in listed}
    for row, observations in zip(listed, read.values(), strict=True):
        assert counts(observations) == (int(row["good_T_primary"]), int(row["good_S_primary"])), row
    window = list_files([samples / "argo/indian_ocean_2013"])
    assert len(window) == 790
    assert counts(Observations.concatenate([read[path] for path in window])) == (141_199, 140_263)


@pytest.mark.parametrize(
    ("pattern", "name", "expected", "instrument", "start"),
    [
        ("argo/floats/6902797*", "Argo", (208, 20_599, 6_886), "argo", "201"),
        ("argo/floats/3900296*", "Argo", (42, 0, 0), "argo", "2004"),
        ("en3/*", "EN4", (2581, 53_331, 0), "other", "1950-01-01"),
        ("copernicus/*_ML_*", "Copernicus in situ", (63, 7_553, 7_554), "other", "2010"),
        ("copernicus/*_PF_*", "Copernicus in situ", (70, 1_901, 1_697), "argo", "2003"),
        ("copernicus/*_MO_*", "Copernicus in situ", (674, 674, 674), "mooring", "2015-11-01"),
        ("moorings/GL_*", "Copernicus in situ", (582, 582, 0), "drifter", "2011-11-01"),
        ("moorings/sst*", "CF profiles", (701, 699, 0), "other", "2012-01-01"),
        ("wod/*", "World Ocean Database", (105, 658, 624), "bottle", "1934-08-07"),
        ("seadatanet/*", "SeaDataNet", (21, 29_387, 0), "xbt", "2015-01-02"),
    ],
)
def test_each_format_under_any_name(samples, tmp_path, pattern, name, expected, instrument, start):
    path = shutil.copyfile(next(samples.glob(pattern)), tmp_path / "download.csv")
    summary = describe(read_file(path))
    assert recognise(path) == name
    assert (summary["profiles"], summary["temperature"], summary["salinity"]) == expected
    assert list(summary["instruments"]) == [instrument]
    assert summary["time"][0].startswith(start)


def test_a_b_file_is_empty(samples):
    assert len(read_file(samples / "argo/cycles/BD3902131_010.nc").profiles) == 0


def test_estimated_times_can_be_accepted(samples):
    path = samples / "argo/floats/5900446_prof.nc"
    assert counts(read_file(path)) == (0, 0)
    assert min(counts(read_file(path, {1, 2, 8}))) > 10_000


def test_wod_profile_flags_reject_when_only_good_is_accepted(samples):
    assert counts(read_file(samples / WOD, {1})) == (658 - (6 + 9 + 8), 624)


def test_wod_salinity_meets_its_own_depths(samples):
    values = read_file(samples / WOD).values
    with netCDF4.Dataset(samples / WOD) as dataset:
        depths, salinities = (
            np.split(dataset[name][:], np.cumsum(dataset[f"{name}_row_size"][:].filled(0)))
            for name in ("z", "Salinity")
        )
    expected = [
        (z, s)
        for cast in zip(depths, salinities, strict=True)
        for z, s in zip(*cast, strict=False)
        if s is not np.ma.masked
    ]
    salinity = values.take(values.quantity == 1)
    assert list(zip(salinity.depth, salinity.value, strict=True)) == expected
    assert values.error[values.quantity == 0] == pytest.approx(0.02)


def test_model_files_are_not_observations(samples):
    assert {recognise(path) for path in list_files([samples / "nemo"])} == {None}
    with pytest.raises(InputError, match="gridded"):
        read_file(next(samples.glob("nemo/gyre_4.0/*grid_T.nc")))


def test_a_climatology_is_not_observations(ferret):
    with pytest.raises(InputError, match="gridded"):
        read_file(ferret / "levitus_climatology.cdf")
