import gsw
import numpy as np
import pytest
import xarray as xr
from scipy.optimize import minimize

from oceanvar_mini.analysis.levels import Levels
from oceanvar_mini.analysis.physics import INVERSION, TAndS
from oceanvar_mini.analysis.repair import faults_of, repair
from oceanvar_mini.grid import preset
from oceanvar_mini.state.kinds import CONSERVATIVE, IN_SITU, POTENTIAL, PRACTICAL
from tests.basin import (
    DEPTH,
    HEADING,
    analyse,
    basin,
    results,
    scratch,  # noqa: F401
    wet,
    write_statistics,
)
from tests.support import command, variables_of

PRESSURE = gsw.p_from_z(-DEPTH, 45)[:, None, None]
OPTIONS = "--no-qc", "--background-error", 1, 0.2, "--obs-error", 0.1, 0.02, "--vertical-scale", 0
FREE = "--no-enforce-stability"
LAYERED = 10 - DEPTH[:, None, None] / 500


def inversions(potential, practical):
    absolute = gsw.SR_from_SP(practical)
    heat, between = gsw.CT_from_pt(absolute, potential), (PRESSURE[1:] + PRESSURE[:-1]) / 2
    return gsw.rho(absolute[:-1], heat[:-1], between) - gsw.rho(absolute[1:], heat[1:], between)


def test_instability_is_counted_and_repaired():
    basin(LAYERED)
    rows, heading = [(-35, 25, 30, 12, 35), (-33, 23, 5, 10, 35.3)], f"{HEADING},salinity"
    free = analyse(rows, *OPTIONS, FREE, heading=heading)
    count = (inversions(LAYERED + free.temperature, 35 + free.salinity) > 1e-3).sum()
    assert free.summary["stability"]["unstable_interfaces"] == count > 100

    held = analyse(rows, *OPTIONS, heading=heading)
    assert np.nanmax(inversions(LAYERED + held.temperature, 35 + held.salinity)) <= 1e-6
    assert held.summary["stability"]["unrepaired"] == 0
    assert held.summary["diagnostics"] == free.summary["diagnostics"]
    changed = (held.temperature != free.temperature) | (held.salinity != free.salinity)
    assert held.summary["stability"]["altered_points"] == (changed & wet()).sum()
    assert held.obs.analysis[0] == pytest.approx(LAYERED[2, 0, 0] + held.temperature[2, 5, 5])


@pytest.mark.parametrize("surface", [10.0, -1.7])
def test_the_repair_is_the_nearest_increment_that_a_general_optimiser_finds(surface):
    """The cold background is inverted here and there, and its analysis would also freeze."""
    temperature = np.full((len(DEPTH), 1, 1), surface)
    salinity = 35 + np.array([0, 0.02, 0.01, 0.05, 0.1, 0.1, 0.2, 0.3, 0.3, 0.4])[:, None, None]
    basin(temperature, salinity)
    rows = [(-35, 25, 5, surface - 1, 35.3), (-35, 25, 100, surface + 2, 34.8)]
    rows.append((-35, 25, 500, surface + 1, 35.5))
    free, held = (
        analyse(rows, *OPTIONS, *more, heading=f"{HEADING},salinity") for more in ([FREE], [])
    )
    thickness = np.diff(held.fields["depth_bounds"]).ravel()
    unit = np.outer([1, 0.2], thickness**-0.5)
    start, found = (np.array([r.temperature, r.salinity])[:, :, 5, 5] for r in (free, held))
    allowed = np.maximum(inversions(temperature, salinity), 0)

    def room(change):
        warming, salting = (start + unit * change.reshape(2, -1))[..., None, None]
        potential, absolute = temperature + warming, gsw.SR_from_SP(salinity + salting)
        freezing = gsw.pt_from_CT(absolute, gsw.CT_freezing(absolute, PRESSURE, 0))
        return np.append(allowed - inversions(potential, salinity + salting), potential - freezing)

    constraint = {"type": "ineq", "fun": lambda change: 100 * room(change)}
    best = minimize(lambda x: x @ x, np.zeros(start.size), constraints=constraint, tol=1e-10)
    change = ((found - start) / unit).ravel()
    assert room(change).min() > -2e-6
    assert change @ change == pytest.approx(best.fun, rel=1e-3)
    np.testing.assert_allclose(found, start + unit * best.x.reshape(2, -1), atol=0.01)

    def steps(run):
        """The distance between neighbouring columns, which a projection cannot raise."""
        fields = np.array([run.temperature, run.salinity])[..., :9] / unit[..., None, None]
        return np.sqrt((np.diff(fields) ** 2).sum(axis=(0, 1)))

    assert (steps(held) <= 1.05 * steps(free) + 1e-3).all()


def test_a_variable_without_error_is_not_changed_by_the_repair():
    basin(LAYERED)
    write_statistics(salinity_error=0.0)
    options = "--statistics", "statistics.nc", "--vertical-scale", 0
    run = analyse([(-35, 25, 30, 12)], *options)
    assert run.summary["stability"]["unstable_interfaces"] > 0
    assert np.nanmax(inversions(LAYERED + run.temperature, 35 + run.salinity)) <= 1e-6
    assert np.nanmax(np.abs(run.salinity)) == 0


def test_an_absurd_increment_is_not_written_as_it_was_solved():
    basin(LAYERED)
    errors = np.ones(wet().shape)
    errors[2, 5, 7] = 1e12
    write_statistics(temperature_error=errors)
    run = analyse([(-35, 25, 30, 12)], "--statistics", "statistics.nc")
    assert run.summary["stability"]["unrepaired"] == 0
    assert np.nanmax(inversions(LAYERED + run.temperature, 35 + run.salinity)) <= 1e-6
    assert np.isfinite(run.temperature[wet()]).all()


def test_the_background_s_own_faults_are_left_alone():
    basin(-2.5 + DEPTH[:, None, None] / 100)
    run = analyse([(-35, 25, 3000, 27.4)], *OPTIONS)
    assert run.summary["stability"] == {
        "unstable_interfaces": 0,
        "below_freezing": 0,
        "enforced": True,
        "altered_points": 0,
        "unrepaired": 0,
    }


@pytest.mark.parametrize("salinity", [35.0, None])
def test_freezing_is_counted_and_enforced(salinity):
    basin(-1.5, salinity and salinity + (DEPTH[:, None, None] > 5))
    absolute = gsw.SR_from_SP(35)
    freezing = gsw.pt_from_CT(absolute, gsw.CT_freezing(absolute, PRESSURE[0, 0, 0], 0))
    free = analyse([(-35, 25, 5, -2.9)], *OPTIONS, FREE)
    count = (free.temperature[0] - 1.5 < freezing - 1e-4).sum()
    assert free.summary["stability"]["below_freezing"] == count > 10
    held = analyse([(-35, 25, 5, -2.9)], *OPTIONS)
    expected = np.maximum(free.temperature[0] - 1.5, freezing)
    np.testing.assert_allclose(held.temperature[0] - 1.5, expected, atol=1e-4)


@pytest.mark.parametrize("kind", [POTENTIAL, CONSERVATIVE])
@pytest.mark.parametrize(("heat", "salt"), [(-1.5, 34), (3, 5), (12, 35), (30, 39)])
def test_no_unstable_interface_is_taken_for_surely_stable(kind, heat, salt):
    """Differences in temperature and salinity that nearly make up for each other."""
    grid, random = preset("global-1deg"), np.random.default_rng(0)
    shape = len(grid.depth), 4000
    size = 10 ** random.uniform(-3, -0.5, shape[1])
    change = TAndS(*(factor * size * random.normal(size=shape) for factor in (1, 0.25)))
    sea = sea_of(grid, np.full(shape, heat, float), np.full(shape, salt, float), kind)
    expected = sea.inversion(sea.background.plus(change), sea.interfaces) > INVERSION
    assert expected.mean() > 0.2
    np.testing.assert_array_equal(faults_of(sea, change).unstable, expected)


def sea_of(grid, temperature, salinity, kind):
    fields = {"temperature": temperature, "salinity": salinity}
    kinds = {"temperature": kind, "salinity": PRACTICAL}
    return Levels.of_grid(grid, np.ones(temperature.shape, bool), fields, kinds).sea


@pytest.mark.parametrize("kind", [IN_SITU, POTENTIAL, CONSERVATIVE])
@pytest.mark.parametrize(("heat", "salt"), [(-1.5, 34), (0.5, 0.3), (4, 5), (25, 36)])
def test_any_random_increment_comes_out_sound_and_mostly_kept(kind, heat, salt):
    """In cold brackish water the thermal expansion changes sign."""
    grid, random = preset("tiny"), np.random.default_rng(0)
    shape = len(grid.depth), 300
    salinity = salt + np.cumsum(random.exponential(0.1, shape), axis=0)
    sea = sea_of(grid, heat + random.normal(0, 0.05, shape), salinity, kind)
    change = TAndS(*(size * random.normal(size=shape) for size in (0.7, 0.3)))
    faulty = faults_of(sea, change).columns
    mended = repair(sea, change, faulty, lambda c: TAndS(*np.ones((2, shape[0], len(c)))))
    assert faulty.mean() > 0.5 and not faults_of(sea, mended).columns.any()
    assert (salinity + mended.salinity).min() >= 0
    assert np.mean(np.abs(mended.temperature).max(axis=0) > 0.1) > 0.99


@pytest.mark.parametrize("variables", [(), ("--variables", "-", "so")])
def test_a_river_plume_keeps_its_salinity_above_zero(variables):
    salinity = np.full(wet().shape, 35.0)
    salinity[:2, 4:7, 7:9] = 0.05
    basin(LAYERED, salinity)
    rows, heading = [(-34, 25, 5, 34.4), (-35, 25, 5, 34.4)], "longitude,latitude,depth,salinity"
    free = analyse(rows, *variables, FREE, heading=heading)
    assert np.nanmin(salinity + free.salinity) < -0.1
    held = analyse(rows, *variables, "--write-analysis", heading=heading)
    assert np.nanmin(salinity + held.salinity) == 0
    assert np.nanmin(variables_of("output/analysis/background.nc")["so"]) == 0
    assert held.salinity[0, 5, 5] == pytest.approx(free.salinity[0, 5, 5])


def test_a_salinity_that_is_not_analysed_still_counts():
    salinity = 20 + DEPTH[:, None, None] / 1000
    basin(np.minimum(LAYERED - 10, -0.5).clip(-0.8), salinity)
    run = analyse([(-35, 25, 5, -2.5)], *OPTIONS, "--analyse", "temperature")
    freezing = gsw.t_freezing(gsw.SR_from_SP(salinity[0]), PRESSURE[0], 0).item()
    assert np.nanmin(run.temperature[0] - 0.5) == pytest.approx(freezing, abs=1e-3)

    basin(LAYERED)
    run = analyse([(-35, 25, 30, 12)], *OPTIONS, "--analyse", "temperature")
    assert run.summary["stability"]["unstable_interfaces"] > 0
    assert np.nanmax(inversions(LAYERED + run.temperature, 35 + 0 * run.temperature)) <= 1e-6


@pytest.mark.slow
def test_levitus_and_a_real_sst_make_an_ocean_that_could_exist(samples, ferret):
    with xr.open_dataset(ferret / "levitus_climatology.cdf", decode_times=False) as whole:
        state = whole.isel(XAXLEVITR=slice(0, None, 3), YAXLEVITR=slice(0, None, 3)).load()
    state.to_netcdf("levitus.nc")
    sst = next((samples / "sst").glob("*AVHRR_OI*"))
    assert (
        command("run", "--background", "levitus.nc", "--temperature", "in-situ", "--obs", sst) == 0
    )
    run = results()
    assert run.summary["stability"]["below_freezing"] > 100
    assert run.summary["stability"]["unstable_interfaces"] > 100

    def faults(t, practical):
        longitude, latitude = state.XAXLEVITR.values % 360, state.YAXLEVITR.values[:, None]
        p = gsw.p_from_z(-state.ZAXLEVITR.values[:, None, None], latitude)
        absolute = gsw.SA_from_SP(practical, p, longitude, latitude)
        heat, between = gsw.CT_from_t(absolute, t, p), (p[1:] + p[:-1]) / 2
        above, below = (gsw.rho(absolute[k], heat[k], between) for k in (np.s_[:-1], np.s_[1:]))
        return above - below, gsw.t_freezing(absolute, p, 0) - t

    t, practical = state.TEMP.values.astype(float), state.SALT.values.astype(float)
    after = faults(t + run.temperature, practical + run.salinity)
    for before, now, limit in zip(faults(t, practical), after, (INVERSION, 1e-5), strict=True):
        assert np.nanmax(now - np.maximum(before, 0)) < limit
