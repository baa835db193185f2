import itertools
import pickle
from datetime import UTC, datetime

import gsw
import netCDF4
import numpy as np
import pytest

from oceanvar_mini.errors import InputError
from oceanvar_mini.grid import locate, preset, regular_grid
from oceanvar_mini.grid.continents import idealised_earth
from oceanvar_mini.grid.presets import tripolar
from oceanvar_mini.io.models import field_attributes, load_grid, write_coordinates
from oceanvar_mini.io.netcdf import create_dataset
from oceanvar_mini.state.kinds import CONSERVATIVE, IN_SITU, POTENTIAL, PRACTICAL
from tests.c_grids import opened

LON, LAT, DEPTH = np.arange(15.0, 360, 30), np.arange(-35.0, 40, 10), np.array([5.0, 20, 50, 100])
WET = np.arange(4)[:, None, None] < np.minimum(np.arange(12), 4 + 0 * np.arange(8)[:, None])
T = np.where(WET, 20 - DEPTH[:, None, None] / 10 + LAT[:, None] / 20 + LON / 100, np.nan)
S = 33 + T / 10
ZYX = "depth lat lon"
THETA = {"standard_name": "sea_water_potential_temperature"}
AXES = {"lon": ("lon", LON), "lat": ("lat", LAT), "depth": ("depth", DEPTH)}
GRID = regular_grid(LON, LAT, DEPTH, WET)


def volume(background, variable, grid):
    planes = [background.read(variable, k, grid) for k in range(grid.shape[0])]
    return np.where(mask(grid), planes, np.nan)


def mask(grid):
    return np.array([grid.wet(k) for k in range(grid.shape[0])])


def assert_reads(paths, atol=1e-12, **options):
    with opened(paths, **options) as background:
        grid = background.own_grid()
        assert np.array_equal(mask(grid), WET) and grid.cyclic
        np.testing.assert_allclose(grid.depth, DEPTH)
        for variable, values in {"temperature": T, "salinity": S}.items():
            if variable in background.variables:
                np.testing.assert_allclose(volume(background, variable, grid), values, 0, atol)
        return background


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_any_order_of_dimensions_known_by_their_units(write, order):
    path = write(
        a=("a", 100 * -DEPTH, {"units": "cm", "positive": "up"}),
        b=("b", LAT, {"units": "degrees_north"}),
        c=("c", LON, {"units": "degree_E"}),
        q=(" ".join("abc"[k] for k in order), T.transpose(order), THETA),
    )
    assert assert_reads([path]).variables == ("temperature",)


def packed(values, scale, offset, **notes):
    numbers = np.nan_to_num((values - offset) / scale, nan=-32767).round().astype("i2")
    packing = {"scale_factor": scale, "add_offset": offset, "_FillValue": np.int16(-32767)}
    return ZYX, numbers, packing | {"valid_range": [-3.0, 40.0]} | notes


@pytest.mark.parametrize(
    ("temperature", "salinity"),
    [
        ((ZYX, T + 273.15, {"units": "K"}), (ZYX, S / 1000, {"units": "kg kg-1"})),
        ((ZYX, T + 273.15), (ZYX, S / 1000)),
        ((ZYX, T, {"units": "K"}), (ZYX, S, {"units": "kg/kg"})),
        ((ZYX, T * 1.8 + 32, {"units": "degF"}), (ZYX, S, {"units": "1e-3"})),
        ((ZYX, np.nan_to_num(T + 273.15)), (ZYX, np.nan_to_num(S))),
        ((ZYX, np.nan_to_num(T, nan=-999)), (ZYX, np.nan_to_num(S, nan=1e20))),
        (packed(T, 7e-4, 21.0), packed(S, 15e-4, 20.0)),
        (packed(np.nan_to_num(T), 7e-4, 20.0), packed(np.nan_to_num(S), 15e-4, 20.0)),
    ],
)
def test_units_packing_and_fills(write, temperature, salinity):
    path = write(**AXES, THETAO=temperature, SO=salinity)
    assert assert_reads([path], 1e-3, temperature=POTENTIAL).variables[1] == "salinity"


def test_two_files_that_order_the_same_points_differently(write):
    flipped = write(
        lon=("lon", LON - 180),
        lat=("lat", LAT[::-1]),
        depth=("depth", DEPTH[::-1]),
        so=(ZYX, np.roll(S, 6, axis=2)[::-1, ::-1]),
    )
    assert_reads([flipped, write(**AXES, thetao=(ZYX, T, THETA))])
    with opened([flipped]) as background:
        np.testing.assert_array_equal(volume(background, "salinity", GRID), S)
        grid = background.own_grid()
        assert grid.frame.upward and grid.latitude[0, 0] == 35
        cells = locate(grid, [195], [5])
        value = background.read("salinity", 1, grid).ravel()[cells.corners] @ cells.weights[0]
        assert value == pytest.approx(S[1, 4, 6])


def test_pressure_levels_become_depths(write):
    axes = AXES | {"depth": ("depth", [5.0, 100, 1000, 2000], {"units": "dbar"})}
    with opened([write(**axes, so=(ZYX, S))]) as background:
        depth = background.own_grid().depth
    assert depth[-1] == pytest.approx(1975, abs=3)
    for latitude in (0, 30, 60, 90):
        assert depth == pytest.approx(-gsw.z_from_p([5, 100, 1000, 2000], latitude), rel=0.004)


def test_levels_can_be_spread_over_ranks(write):
    def backwards(function, count):
        return [pickle.loads(pickle.dumps(function(k))) for k in reversed(range(count))][::-1]

    with opened([write(**AXES, so=(ZYX, S))]) as background:
        assert np.array_equal(mask(background.own_grid(backwards)), WET)


@pytest.mark.parametrize("land", [0, np.nan])
def test_water_at_zero_degrees_is_not_land(write, land):
    cold = np.where(WET, T - (18 if np.isnan(land) else 17.99), land)
    cold[0, 3, 6] = cold[1:3, 5, 7] = 0
    with opened([write(**AXES, temp=(ZYX, cold, THETA))]) as background:
        assert np.array_equal(mask(background.own_grid()), WET)
    cold[:, 2, 8] = 0
    both = write(**AXES, temp=(ZYX, cold, THETA), salt=(ZYX, np.where(WET, S, land)))
    with opened([both]) as background:
        assert np.array_equal(mask(background.own_grid()), WET)


@pytest.mark.parametrize("slope", [0, 0.1])
def test_whole_columns_at_zero_degrees_are_not_land(write, slope):
    values = np.broadcast_to(slope * (LAT[:, None] - 5), WET.shape)
    with opened([write(**AXES, temp=(ZYX, values, THETA))]) as background:
        assert mask(background.own_grid()).all()


@pytest.mark.parametrize(
    ("name", "flags", "kinds"),
    [
        ("sea_water_temperature", {}, "in-situ practical"),
        ("sea_water_conservative_temperature", {}, "conservative absolute"),
        ("sea_water_temperature", {"temperature": CONSERVATIVE}, "conservative absolute"),
        (
            "sea_water_conservative_temperature",
            {"salinity": PRACTICAL},
            "conservative practical",
        ),
        ("sea_water_potential_temperature", {"temperature": IN_SITU}, "in-situ practical"),
    ],
)
def test_kinds(write, name, flags, kinds):
    path = write(**AXES, a=(ZYX, T, {"standard_name": name}), sn=(ZYX, S))
    with opened([path], **flags) as background:
        assert " ".join(kind.label for kind in background.kinds.values()) == kinds


@pytest.mark.parametrize(
    "variables",
    [
        {"t_mn": (ZYX, T + 1, THETA), "t_an": (ZYX, T, THETA)},
        {"tb": (ZYX, T + 1), "tn": (ZYX, T)},
        {"sst": ("lat lon", T[0], THETA), "votemper": (ZYX, T)},
        {"temp": (ZYX, T + 1), "q": (ZYX, T, THETA)},
        {
            "p": (ZYX, T + 1, {"long_name": "Temperature error", "units": "degC"}),
            "q": (ZYX, T, {"long_name": "Ocean Temperature", "units": "DEG C"}),
        },
    ],
)
def test_the_right_variable_is_found(write, variables):
    assert_reads([write(**AXES, **variables)], temperature=POTENTIAL)


def test_names_choose_between_rivals(write):
    path = write(**AXES, a=(ZYX, T + 1, THETA), b=(ZYX, T, THETA), salt=(ZYX, S))
    assert assert_reads([path], names=["B", "salt"]).variables == ("temperature", "salinity")
    assert assert_reads([path], names=["salt"]).variables == ("salinity",)


GOOD = {"temp": (ZYX, T, THETA)}


@pytest.mark.parametrize(
    ("variables", "names", "cause"),
    [
        ({"temp": (ZYX, T)}, None, "variable temp: .*--temperature"),
        ({"w": (ZYX, T)}, None, "no temperature or salinity"),
        (GOOD | {"b": (ZYX, T, THETA)}, None, "temp and b could each.*--variables"),
        (GOOD, ["temp", "salt"], "variable salt is missing"),
        (GOOD | {"salt": (ZYX, S)}, ["salt", "temp"], "temperature first"),
        (GOOD, ["lon"], "not a gridded field"),
        ({"temp": (ZYX, T * np.nan, THETA)}, None, "every value is missing"),
        ({"temp": (ZYX, T * 30, THETA)}, None, "not a sea water temperature"),
        ({"temp": ("k y x", T, THETA)}, None, "give --grid"),
        (GOOD | {"salt": ("k y x", S[:3])}, None, "variable salt: has the shape"),
        (GOOD | {"lat": ("lat", LAT * 10)}, None, "variable temp: the latitudes"),
        (GOOD | {"depth": ("depth", [5, 50, 20, 99])}, None, "variable depth: .*out of order"),
        (GOOD | {"depth": ("depth", DEPTH * np.inf)}, None, "variable depth: .*missing"),
        (GOOD | {"depth": ("depth", DEPTH, {"units": "kg/m3"})}, None, "not those of a depth"),
        (GOOD | {"depth": ("depth", DEPTH, {"units": "hPa"})}, None, "not those of a depth"),
        (
            GOOD | {"depth": ("depth", DEPTH / -100, {"standard_name": "ocean_s_coordinate_g2"})},
            None,
            "terrain-following",
        ),
    ],
)
def test_bad_backgrounds(write, variables, names, cause):
    path = write(**AXES | variables)
    with pytest.raises(InputError, match=cause) as error, opened([path], names) as background:
        background.own_grid()
    assert str(error.value).count(str(path)) == 1 and "\n" not in str(error.value)


@pytest.mark.parametrize(
    ("grid", "cause"),
    [
        (regular_grid(LON + 15, LAT, DEPTH, WET), "another grid"),
        (regular_grid(LON, LAT, DEPTH * 2, WET), "level 2 is at 20 m"),
        (regular_grid(LON, LAT, DEPTH[:3], WET[:3]), "has 4 levels"),
        (regular_grid(LON, LAT[1:], DEPTH, WET[:, 1:]), "has 8 × 12 points"),
    ],
)
def test_another_grid_is_refused(write, grid, cause):
    with opened([write(**AXES, **GOOD)]) as background, pytest.raises(InputError, match=cause):
        background.check(grid)


def test_a_scale_factor_that_is_no_number(write):
    with (
        opened([write(**AXES, so=packed(S, 0.01, 0, scale_factor="x"))]) as background,
        pytest.raises(InputError, match="variable so: its scale_factor is not a number"),
    ):
        background.read("salinity", 0, GRID)


def test_a_huge_file_is_refused_from_its_header(tmp_path):
    with netCDF4.Dataset(tmp_path / "huge.nc", "w") as dataset:
        for name in ("lat", "lon"):
            dataset.createDimension(name, 100_000)
        dataset.createVariable("salt", "f4", ("lat", "lon"), chunksizes=(100, 100))
    with pytest.raises(InputError, match="limit is 500,000,000"), opened([tmp_path / "huge.nc"]):
        pass


def test_chunks_that_span_levels_stay_in_the_cache(tmp_path):
    with netCDF4.Dataset(tmp_path / "deep.nc", "w") as dataset:
        for name, size in {"z": 50, "y": 1000, "x": 1000}.items():
            dataset.createDimension(name, size)
        dataset.createVariable("salt", "f4", ("z", "y", "x"), "zlib", chunksizes=(50, 100, 100))
    with opened([tmp_path / "deep.nc"]) as background:
        size, slots, _ = background.fields["salinity"].variable.get_var_chunk_cache()
        assert size >= 4 * 50 * 1000 * 1000 and slots > 100


def series(write, name, values, **notes):
    fields = np.array([S + record for record in range(len(values))])
    return write(**AXES, **{name: (name, values, notes)}, so=(f"{name} {ZYX}", fields))


MIDDLES = np.arange(24) + 0.5


@pytest.mark.parametrize(
    ("name", "values", "notes", "date", "record"),
    [
        ("time", MIDDLES, {"units": "days since 2013-10-01"}, datetime(2013, 10, 5), 4),
        ("time", MIDDLES, {"units": "days since 2013-10-01"}, datetime(2013, 10, 5, tzinfo=UTC), 4),
        ("time", MIDDLES * 30.44, {"units": "days since 2012-01-01"}, datetime(2013, 10, 1), 21),
        ("time", MIDDLES, {"units": "months since 2012-01-01"}, datetime(2012, 3, 31), 2),
        (
            "t",
            MIDDLES,
            {"units": "days since 2013-2-20", "calendar": "360"},
            datetime(2013, 3, 1),
            11,
        ),
        ("t", MIDDLES[:12], {"units": "months since 0000-01-01"}, datetime(2020, 12, 31), 11),
        (
            "time",
            [1.5, 4.5, 7.5, 10.5],
            {"units": "months since 1955-01-01", "climatology": "spans"},
            datetime(2020, 1, 5),
            0,
        ),
        ("month", np.arange(1, 13), {}, datetime(2020, 7, 1), 6),
        ("time", [20130101.5, 20130102.5], {"units": "day as %Y%m%d.%f"}, datetime(2013, 1, 2), 1),
        ("time", [3.0], {"units": "days since 1900-01-01"}, datetime(2020, 1, 1), 0),
        ("time", [3.0], {"units": "fortnights since tea"}, None, 0),
    ],
)
def test_the_date_picks_the_record(write, name, values, notes, date, record):
    with opened([series(write, name, values, **notes)], date=date) as background:
        np.testing.assert_array_equal(volume(background, "salinity", GRID), S + record)


@pytest.mark.parametrize(
    ("calendar", "date"),
    [
        ("365.25 days in every year", datetime(2008, 1, 1)),
        ("gregorian_proleptic", datetime(2008, 1, 1)),
        ("365_day", datetime(2008, 1, 3)),
        ("NO_LEAP", datetime(2008, 1, 3)),
        ("THIRTY_DAY_MONTHS", datetime(2008, 2, 13)),
    ],
)
def test_calendars_as_models_spell_them(write, calendar, date):
    path = series(write, "time", [2922.0], units="days since 2000-01-01", calendar=calendar)
    with opened([path]) as background:
        assert background.date == date


def test_records_that_cannot_be_chosen(write):
    path = series(write, "time", MIDDLES, units="days since 2013-10-01")
    with (
        pytest.raises(InputError, match="2013-10-01 to 2013-10-24; choose one with --date"),
        opened([path]),
    ):
        pass
    with (
        pytest.raises(InputError, match="none is near --date 2014-10-05"),
        opened([path], date=datetime(2014, 10, 5)),
    ):
        pass
    with (
        pytest.raises(InputError, match="3 records along member"),
        opened([series(write, "member", [1, 2, 3])], date=datetime(2014, 10, 5)),
    ):
        pass


def test_a_survey_reads_any_record(write):
    ends = {"units": "days since 2000-11-01", "calendar": "noleap", "bounds": "span"}
    path = write(
        **AXES,
        time=("time", [30.0, 61, 92], ends),
        span=("time two", [[0.0, 30], [30, 61], [61, 92]]),
        temp=(f"time {ZYX}", [T, T + 1, T + 2]),
    )
    with opened([path], survey=True) as background:
        assert background.records == [(2000, 11), (2000, 12), (2001, 1)] and not background.kinds
        np.testing.assert_array_equal(background.read("temperature", 1, GRID, record=2), T[1] + 2)
    with opened([series(write, "member", [1, 2, 3])], survey=True) as background:
        assert background.records == [None] * 3


@pytest.mark.parametrize(
    "make",
    [
        lambda: preset("tiny"),
        lambda: regular_grid(np.append(LON, 375), LAT, DEPTH[::-1], WET[::-1, :, np.r_[:12, 0]]),
        lambda: tripolar(90, 64, idealised_earth()),
    ],
)
def test_our_own_fields_are_read_with_their_grid_and_without(tmp_path, make):
    grid = make()
    truth = np.where(mask(grid), np.random.default_rng(0).uniform(30, 40, grid.shape), np.nan)
    with create_dataset(tmp_path / "b.nc", "background", "A test") as dataset:
        variable = dataset.createVariable("salinity", "f8", write_coordinates(dataset, grid))
        variable.setncatts(field_attributes(grid))
        stored = truth.reshape(len(truth), -1)[:, grid.frame.source]
        variable[:] = stored[::-1] if grid.frame.upward else stored
    with opened([tmp_path / "b.nc"]) as background:
        own = background.own_grid()
        assert (own.cyclic, own.fold) == (grid.cyclic, grid.fold)
        assert np.array_equal(own.frame.source, grid.frame.source)
        assert np.array_equal(own.edges, grid.edges)
        np.testing.assert_allclose(own.dx[own.ocean], grid.dx[grid.ocean], rtol=0.1)
        for either in (grid, own):
            np.testing.assert_array_equal(volume(background, "salinity", either), truth)


@pytest.mark.parametrize("version", ["gyre_4.0", "gyre_5.0"])
def test_gyre(samples, version):
    folder = samples / "nemo" / version
    mesh = load_grid(folder / "mesh_mask.nc")
    with opened(list(folder.glob("*grid_T.nc"))) as background:
        assert background.kinds == {"temperature": POTENTIAL, "salinity": PRACTICAL}
        assert background.date == datetime(1, 7, 1)
        assert np.array_equal(mask(background.own_grid()), mask(mesh))
        assert np.nanmin(volume(background, "salinity", mesh)) > 30
    with opened(list(folder.glob("*grid_T.nc")), ["toce"]) as background:
        assert np.array_equal(mask(background.own_grid()), mask(mesh))


def test_a_restart_fits_a_mesh_with_or_without_halos(samples, write, contents):
    source, names = samples / "nemo" / "mesh_mask_ORCA2.nc4", ["nav_lon", "nav_lat", "nav_lev"]
    inner = {"y": slice(-1), "x": slice(1, -1)}
    trimmed = write(**contents(source, [*names, "tmask"], **inner))
    meshes = load_grid(source), load_grid(trimmed)
    for cuts in ({}, inner):
        mesh = contents(source, [*names, "tmask"], **cuts)
        wet = mesh.pop("tmask")[1]
        salinity = wet * (35 + mesh["nav_lat"][1] / 100)
        path = write(**mesh, sn=("t z y x", salinity), ndastp=("", 20131005.0))
        with opened([path]) as background:
            assert background.date == datetime(2013, 10, 5)
            for grid in (*meshes, background.own_grid()):
                assert (grid.fold, grid.wet_points.sum()) == ("T", 429_869)
                error = background.read("salinity", 3, grid) - (35 + grid.latitude / 100)
                assert np.abs(error[grid.wet(3)]).max() < 1e-5


def test_levitus(ferret):
    with opened([ferret / "levitus_climatology.cdf"], temperature=IN_SITU) as background:
        grid = background.own_grid()
        assert (grid.shape, grid.cyclic, background.date) == ((20, 180, 360), True, None)
        values = volume(background, "temperature", grid)
    with netCDF4.Dataset(ferret / "levitus_climatology.cdf") as dataset:
        np.testing.assert_array_equal(values, dataset["TEMP"][:].filled(np.nan))


def test_the_atlas_counts_from_year_zero(ferret):
    path = ferret / "ocean_atlas_subset.nc"
    with opened([path], temperature=IN_SITU, date=datetime(2013, 10, 1)) as background:
        assert background.records == [(0, month) for month in range(1, 13)]
        values = volume(background, "temperature", background.own_grid())
    with netCDF4.Dataset(path) as dataset:
        np.testing.assert_array_equal(values, dataset["TEMP"][9].filled(np.nan))


@pytest.mark.parametrize(("name", "notes"), [("wet", {"dtype": "bool"}), ("sea_mask", {})])
def test_a_mask_that_kept_the_attributes_of_a_field_is_no_field(write, name, notes):
    salinity = {"standard_name": "sea_water_salinity", "long_name": "Salinity"}
    fields = {"thetao": (ZYX, T, THETA), name: (ZYX, WET.astype("i1"), salinity | notes)}
    both = assert_reads([write(**AXES, **fields, so=(ZYX, S, salinity))])
    assert both.variables == ("temperature", "salinity")
    alone = assert_reads([write(**AXES, **fields)])
    assert alone.variables == ("temperature",) and not alone.doubts


@pytest.mark.parametrize(("marks", "count"), [({}, 1), ({"oceanvar_content": "background"}, 0)])
def test_the_labels_of_our_own_file_on_a_nemo_mesh_are_not_doubted(write, marks, count):
    path = write(marks, **AXES, thetao=(ZYX, T, THETA))
    assert len(assert_reads([path], grid=write(tmask=(ZYX, 1.0 * WET))).doubts) == count
