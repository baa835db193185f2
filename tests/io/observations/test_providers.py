"""Each provider's rules, on files small enough to check by eye."""

import numpy as np
import pytest

from oceanvar_mini.errors import InputError
from oceanvar_mini.io.observations import describe, read_file, recognise
from tests.io.observations.files import characters, passed, rows, write

P, PL = "N_PROF", "N_PROF N_LEVELS"
NAN = np.nan


def argo(**changes):
    good = characters("11", "11", "11")
    return {
        "PLATFORM_NUMBER": (f"{P} S", characters("69001 ", "69001", "69002")),
        "VERTICAL_SAMPLING_SCHEME": (f"{P} W", characters("Primary sampling", "", "Near-surface")),
        "DATA_MODE": (P, characters("RDR")[0]),
        "JULD": (P, [1.0, 2.0, 3.0]),
        "JULD_QC": (P, characters("121")[0]),
        "LONGITUDE": (P, [10.0, 20.0, 30.0]),
        "LATITUDE": (P, [30.0, 30.0, 30.0]),
        "POSITION_QC": (P, characters("111")[0]),
        "PRES": (PL, [[-0.5, 2000.0], [7.0, 8.0], [1.0, 2.0]], {"valid_min": 0.0}),
        "PRES_QC": (PL, good),
        "PRES_ADJUSTED": (PL, [[NAN, NAN], [0.0, 1.0], [NAN, NAN]]),
        "PRES_ADJUSTED_QC": (PL, good),
        "TEMP": (PL, [[1.0, 2.0], [3.0, 4.0], [5.0, 6.0]]),
        "TEMP_QC": (PL, good),
        "TEMP_ADJUSTED": (PL, [[NAN, NAN], [3.5, NAN], [NAN, NAN]]),
        "TEMP_ADJUSTED_QC": (PL, good),
        "TEMP_ADJUSTED_ERROR": (PL, np.full((3, 2), 0.002)),
    } | changes


def test_argo_modes_and_depths(tmp_path):
    observations = read_file(write(tmp_path / "a", argo()))
    values = observations.values
    assert values.value.tolist() == [1, 2, 3.5, 4]
    assert values.used.tolist() == [True, True, True, False]
    # Saunders' formula gives 1977 m at 30°.
    assert values.depth[:3] == pytest.approx([-0.5, 1977, 0], rel=5e-4, abs=0.01)
    np.testing.assert_array_equal(values.error[:3], [NAN, NAN, 0.002])
    assert observations.profiles.platform.tolist() == ["69001", "69001"]
    assert observations.profiles.source.tolist() == [str(tmp_path / "a")] * 2


def test_2000_decibars_are_1979_metres_in_the_tropics(tmp_path):
    path = write(tmp_path / "a", argo(LATITUDE=(P, [15.0] * 3)))
    assert read_file(path).values.depth[1] == pytest.approx(1979, abs=1)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"POSITION_QC": (P, characters("411")[0])}, [3.5]),
        ({"LONGITUDE": (P, [NAN, 20.0, 30.0])}, [3.5]),
        ({"JULD_QC": (P, characters("181")[0])}, [1, 2]),
        ({"PRES_QC": (PL, characters("14", "44", "11"))}, [1, 3.5]),
        ({"TEMP_QC": (PL, characters(" 1", "44", "11"))}, [2, 3.5]),
    ],
)
def test_argo_flags(tmp_path, change, expected):
    assert passed(write(tmp_path / "a", argo(**change))) == expected


def test_a_broken_argo_file_names_the_variable(tmp_path):
    with pytest.raises(InputError, match="variable TEMP_QC: has the shape"):
        read_file(write(tmp_path / "a", argo(TEMP_QC=(P, characters("111")[0]))))
    with pytest.raises(InputError, match="variable PSAL_QC is missing"):
        read_file(write(tmp_path / "a", argo(PSAL=(PL, np.ones((3, 2))))))


@pytest.mark.parametrize("fill", [{"_fillvalue": 99999.0}, {}])
def test_en4(tmp_path, fill):
    variables = {
        "JULD": (P, [1.0, 2.0, 3.0]),
        "LONGITUDE": (P, [1.0, 2.0, 3.0]),
        "LATITUDE": (P, [1.0, 2.0, 3.0]),
        "WMO_INST_TYPE": (f"{P} S", characters(" 401", " 831", " 820")),
        "POSITION_QC": (P, characters("114")[0]),
        "PROFILE_POTM_QC": (P, characters("141")[0]),
        "DEPH_CORRECTED": (PL, [[5.0, 10.0]] * 3),
        "TEMP": (PL, np.zeros((3, 2))),
        "POTM_CORRECTED": (PL, [[1.0, 2.0], [3.0, 4.0], [5.0, 6.0]], fill),
        "POTM_CORRECTED_QC": (PL, characters("14", "11", "11")),
        "PSAL_CORRECTED": (PL, [[99999.0, 32.0], [33.0, 34.0], [35.0, 36.0]], fill),
    }
    path = write(tmp_path / "a", variables)
    assert passed(path) == [1, 32, 33, 34]
    summary = describe(read_file(path))
    assert summary["kinds"] == ["potential", "practical"]
    assert summary["instruments"] == {"argo": 1, "xbt": 1, "mooring": 1}
    rejected = summary["rejected_by_flags"]
    assert {name: n for name, n in rejected.items() if n} == {"temperature": 5, "salinity": 2}


def test_nemo_feedback(tmp_path):
    levels = "N_OBS N_LEVELS"
    variables = {
        "STATION_IDENTIFIER": ("N_OBS STRINGWMO", characters("A", "B")),
        "JULD_REFERENCE": ("STRINGJULD", characters("19500102120000")[0]),
        "JULD": ("N_OBS", [1.0, 2.0], {"units": "days since JULD_REFERENCE"}),
        "LONGITUDE": ("N_OBS", [10.0, 20.0]),
        "LATITUDE": ("N_OBS", [30.0, 40.0]),
        "DEPTH": (levels, [[5.0, 10.0], [5.0, 99999.0]]),
        "OBSERVATION_QC": ("N_OBS", [1, 0]),
        "POTM_OBS": (levels, [[1.0, 2.0], [3.0, 99999.0]]),
        "POTM_Hx": (levels, np.zeros((2, 2))),
        "POTM_LEVEL_QC": (levels, [[1, 4], [2, 0]]),
        "PSAL_OBS": (levels, [[31.0, 32.0], [33.0, 99999.0]]),
        "PSAL_QC": ("N_OBS", [257, 1]),
    }
    path = write(tmp_path / "a", variables)
    assert recognise(path) == "NEMO feedback"
    assert rows(path) == [(10, 30, 2.5, 5, 1), (20, 40, 3.5, 5, 3), (20, 40, 3.5, 5, 33)]
    assert describe(read_file(path))["kinds"] == ["potential", "practical"]


def test_a_packed_copernicus_mooring_with_a_scalar_position(tmp_path):
    grid = "TIME DEPTH"
    packed = {"scale_factor": 0.001, "missing_value": -1, "standard_name": "sea_water_temperature"}
    variables = {
        "TIME": ("TIME", [1.0, 2.0], {"units": "days since 1950-01-01T00:00:00Z"}),
        "TIME_QC": ("TIME", np.int8([1, 1])),
        "LONGITUDE": ("", 10.0),
        "LATITUDE": ("", 20.0),
        "POSITION_QC": ("", np.int8(7)),
        "DEPH": ("DEPTH", [3.0, 50.0]),
        "DEPH_QC": ("DEPTH", np.int8([7, 7])),
        "TEMP": (grid, [[1500, 2500], [-1, 4500]], packed),
        "TEMP_QC": (grid, np.int8([[1, 0], [9, 1]])),
        "TEMP_ADJUSTED": (grid, [[-1, -1], [-1, 4750]], packed),
        "TEMP_ADJUSTED_QC": (grid, np.int8([[9, 9], [9, 2]])),
    }
    path = write(tmp_path / "a", variables, data_type="OceanSITES time-series", id="GL_TS_MO_1")
    assert rows(path) == [(10, 20, 1, 3, 1.5), (10, 20, 2, 50, 4.75)]
    assert passed(path, {0, 1}) == [1.5, 2.5]
    assert describe(read_file(path))["instruments"] == {"mooring": 2}


def test_wod_rows_and_flags(tmp_path):
    variables = {
        "wod_unique_cast": ("casts", [1, 2, 3]),
        "lon": ("casts", [1.0, 2.0, 3.0]),
        "lat": ("casts", [1.0, 2.0, 3.0]),
        "time": ("casts", [1.0, 2.0, 3.0], {"units": "days since 1950-01-01"}),
        "z": ("z_obs", [1.0, 2.0, 3.0, 4.0, 5.0]),
        "z_row_size": ("casts", [2, 2, 1]),
        "Salinity": ("s_obs", [33.0, 34.0, 35.0]),
        "Salinity_row_size": ("casts", [0, 2, 1]),
        "Salinity_WODflag": ("s_obs", np.int8([1, 0, 0])),
        "Salinity_WODprofileflag": ("casts", np.int8([0, 0, 3])),
    }
    assert rows(write(tmp_path / "a", variables)) == [(2, 2, 2, 4, 34)]
