import netCDF4
import numpy as np
import pytest

from oceanvar_mini.errors import InputError
from oceanvar_mini.io.netcdf import create_dataset
from oceanvar_mini.io.observations import read_file, recognise
from tests.io.observations.files import write
from tests.io.observations.test_cf import CONTIGUOUS
from tests.io.observations.test_csv import TABLE
from tests.io.observations.test_providers import argo


def test_our_own_output_is_refused(tmp_path):
    with create_dataset(tmp_path / "observations.nc", "observations", "") as dataset:
        dataset.featureType = "profile"
    assert recognise(tmp_path / "observations.nc") is None
    with pytest.raises(InputError, match="output of an earlier run"):
        read_file(tmp_path / "observations.nc")


def test_a_huge_file_is_refused_from_its_header(tmp_path):
    with netCDF4.Dataset(write(tmp_path / "a", CONTIGUOUS), "a") as dataset:
        dataset.createDimension("many", 10**11)
        dataset.createVariable("salinity", "f4", "many", chunksizes=[1000])
    with pytest.raises(InputError, match=r"variable salinity: .* above the limit"):
        read_file(tmp_path / "a")


@pytest.mark.parametrize("content", [b"Dear all,\nthe casts follow.\n", bytes(range(256)) * 9])
def test_other_files(tmp_path, content):
    (tmp_path / "a").write_bytes(content)
    assert recognise(tmp_path / "a") is None
    with pytest.raises(InputError, match="neither NetCDF nor a table"):
        read_file(tmp_path / "a")


@pytest.mark.parametrize("source", ["argo", "cf", "csv"])
def test_damage_gives_valid_observations_or_one_line(tmp_path, source):
    path = tmp_path / "a"
    if source == "csv":
        path.write_text(TABLE)
    else:
        write(path, argo() if source == "argo" else CONTIGUOUS, "NETCDF3_CLASSIC")
    whole, random, refused = path.read_bytes(), np.random.default_rng(1), 0
    alphabet = list(b'\0\1\xff\n\r\t ,;"#-.:/(019e')
    for _ in range(60):
        damaged = bytearray(whole)
        for at in random.integers(len(whole), size=random.integers(1, 4)):
            damaged[at : at + 1] = random.choice(alphabet, 1 + (source == "csv")).tolist()
        path.write_bytes(damaged)
        try:
            observations = read_file(path)
        except InputError as error:
            refused += 1
            assert str(error).startswith(f"{path}: ")
            assert "\n" not in str(error)
            assert source != "csv" or "malformed" not in str(error)
        else:
            values = observations.values.take(observations.values.used)
            latitude = observations.profiles.latitude[values.profile]
            assert np.isfinite([values.value, values.depth, latitude]).all()
    assert 0 < refused < 60
