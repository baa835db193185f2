import numpy as np
import pytest

from oceanvar_mini.errors import InputError
from oceanvar_mini.grid import regular_grid
from oceanvar_mini.io.models import Statistics
from oceanvar_mini.io.models.correlation import read_correlation

WET = np.arange(3)[:, None, None] < np.arange(6) + 0 * np.arange(4)[:, None]
GRID = regular_grid(np.arange(0, 361, 60), np.arange(4), [5, 15, 25], WET[:, :, np.r_[:6, 0]])
VALUES = np.random.default_rng(0).uniform(50, 300, (4, 3, 4, 6))
NAME = "temperature_length_x"


@pytest.mark.parametrize(
    ("variable", "expected", "by_level"),
    [
        (("", 120.0), 120, False),
        (("a", [1.0, 0, 3]), np.array([1, 0, 3])[:, None, None], True),
        (("season", [1.0, 2, 3, 4]), 3, False),
        (("a b", VALUES[0, 0]), VALUES[0, 0], False),
        (("x y", VALUES[0, 0].T), VALUES[0, 0], False),
        (("a b", VALUES[0, 0][:, np.r_[:6, 0]]), VALUES[0, 0], False),
        (("a b", VALUES[0, 0] * 1000, {"units": "m"}), VALUES[0, 0], False),
        (("season y x", VALUES[:, 0]), VALUES[2, 0], False),
        (("a b c", np.where(WET, VALUES[0], -np.inf)), VALUES[0], True),
        (("a b c d", VALUES), VALUES[2], True),
    ],
)
def test_shapes(write, variable, expected, by_level):
    with Statistics(write(**{NAME: variable}), GRID, 2) as statistics:
        planes = np.array([statistics.plane(NAME, k) for k in range(3)])
        np.testing.assert_allclose(planes[WET], np.broadcast_to(expected, WET.shape)[WET])
        assert (planes[:, :, 0] == 0).all() and statistics.by_level(NAME) == by_level
        assert statistics.plane("salinity_error", 0) is None


def test_labels_give_the_order_of_seasons(write):
    path = write(
        season=("season", ["DJF", "JJA", "MAM", "SON"]), **{NAME: ("season z y x", VALUES)}
    )
    with Statistics(path, GRID, 1) as statistics:
        assert np.array_equal(statistics.plane(NAME, 0)[WET[0]], VALUES[2, 0][WET[0]])


def test_labels_give_the_order_of_the_correlation_s_seasons(write):
    matrices = [np.where(np.eye(3), 1, between) for between in (0.1, 0.3, 0.2, 0.4)]
    path = write(
        season=("season", ["DJF", "JJA", "MAM", "SON"]),
        vertical_correlation=("season row column", matrices),
    )
    with Statistics(path, GRID, 1) as statistics:
        assert read_correlation(statistics, ["temperature"], np.eye(3))[0, 1] == 0.2


def test_a_correlation_of_unknown_variables_is_refused(write):
    path = write(vertical_correlation=("row column", np.eye(3), {"variables": "thetao"}))
    with Statistics(path, GRID, 0) as file, pytest.raises(InputError, match="names thetao"):
        read_correlation(file, ["temperature"], np.eye(3))


@pytest.mark.parametrize(("name", "units"), [("u_error", "cm s-1"), ("sea_level_error", "cm")])
def test_errors_in_centimetres(write, name, units):
    with Statistics(write(**{name: ("", 5.0, {"units": units})}), GRID, 0) as statistics:
        assert statistics.plane(name, 0).max() == pytest.approx(0.05)


def test_seasons_need_a_date_unless_they_are_equal(write):
    path = write(salinity_error=("s z y x", VALUES[[0] * 4]), **{NAME: ("s z y x", VALUES)})
    with Statistics(path, GRID, None) as statistics:
        assert np.array_equal(statistics.plane("salinity_error", 1), VALUES[0, 1] * WET[1])
        with pytest.raises(InputError, match=f"{NAME}: .*--date"):
            statistics.plane(NAME, 0)


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"length": ("", 1.0)}, "none of the variables"),
        ({NAME: ("", -1.0)}, "is -1 at the wet point 60.00°E"),
        ({NAME: ("", np.inf)}, "is inf"),
        ({NAME: ("", "far")}, "holds text"),
        ({NAME: ("z y x", VALUES[0] * np.nan)}, "is missing at the wet point .* 5 m"),
        ({NAME: ("", 1.0, {"units": "degrees"})}, "not a length"),
        ({NAME: ("y x", VALUES[0, 0, 1:])}, "has 3 × 6 points"),
        ({NAME: ("z y x", VALUES[0, 1:])}, "has 2 levels"),
        ({NAME: ("s z y x", VALUES[1:])}, "s=3 where the seasons"),
        ({NAME: ("lat", [1.0, 2, 3])}, "one horizontal axis"),
        ({NAME: ("depth", [1.0, 2, 3]), "depth": ("depth", [5, 15, 99])}, "level 3 is at 99 m"),
    ],
)
def test_bad_statistics(write, variables, cause):
    with pytest.raises(InputError, match=cause), Statistics(write(**variables), GRID, 0) as file:
        file.plane(NAME, 0)
