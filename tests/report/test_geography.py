"""Maps show each value where it lies, on any grid."""

import numpy as np
import pytest

from oceanvar_mini.grid.continents import idealised_earth
from oceanvar_mini.grid.presets import tripolar
from oceanvar_mini.grid.sphere import distance, unit_vectors
from oceanvar_mini.tools.plotting.geography import Geography, View
from oceanvar_mini.tools.plotting.maps import degrees, pixel_index

NORTHWARD = np.arange(-19.5, 20)
AXES = {
    "regional": (np.arange(-29.5, 0), NORTHWARD, (-30, 0)),
    "cyclic from 20°E": (np.arange(20.5, 380), NORTHWARD, (-180, 180)),
    "across the date line": ((np.arange(160.5, 200) + 180) % 360 - 180, NORTHWARD, (160, 200)),
    "across Greenwich": (np.arange(350.5, 370) % 360, NORTHWARD, (-10, 10)),
    "descending": (np.arange(40.5, 60)[::-1], NORTHWARD[::-1], (40, 60)),
}


def gaps(geography, view):
    """Degrees from each pixel to the point that it shows; NaN where it shows none."""
    index = pixel_index(geography, view, 240)
    shown = unit_vectors(geography.longitude.ravel()[index], geography.latitude.ravel()[index])
    metres = distance(unit_vectors(*np.meshgrid(*view.pixels(240))), shown)
    return np.where(index < 0, np.nan, metres / 111_200)


@pytest.mark.parametrize("curvilinear", [False, True])
@pytest.mark.parametrize("name", AXES)
def test_every_pixel_shows_its_own_cell(name, curvilinear):
    x, y, (west, east) = AXES[name]
    ocean = np.ones((len(y), len(x)), bool)
    geography = Geography(*(np.meshgrid(x, y) if curvilinear else (x, y)), ocean)
    view = geography.domain
    assert (view.west, view.east, view.south, view.north) == pytest.approx(
        (west, east, -20, 20), abs=0.01
    )
    assert gaps(geography, view).max() < 0.71
    assert geography.locate(np.array([x[3]]), np.array([21.0])) == -1


@pytest.mark.parametrize("junk", [0.0, -1.0, np.nan, 1e20])
def test_coordinates_on_land_do_not_matter(junk):
    grid = tripolar(120, 86, idealised_earth())
    ocean = grid.ocean.ravel()[grid.frame.source]
    stored = grid.frame.longitude, grid.frame.latitude
    clean = Geography(*stored, ocean)
    spoilt = Geography(*(np.where(ocean, plane, junk) for plane in stored), ocean)
    assert spoilt.domain == clean.domain
    assert np.array_equal(*(pixel_index(g, clean.domain, 240) for g in (clean, spoilt)))
    assert np.nanmax(gaps(spoilt, clean.domain)) < 3
    assert np.isfinite(gaps(spoilt, View(-180, 180, 86, 90))).all()  # across the fold
    assert np.isnan(gaps(spoilt, View(70, 110, 40, 55))).all()  # Asia


@pytest.mark.parametrize("centre", [0.5, 20.5, 179.5])
def test_the_zoom_follows_increments_across_seams(centre):
    geography = Geography(np.arange(20.5, 380), NORTHWARD, np.ones((40, 360), bool))
    near = np.abs((geography.longitude - centre + 180) % 360 - 180) <= 5
    view = geography.zoom(near & (geography.latitude > 10))
    assert 10 < view.width < 20
    assert view.wrap(np.array(centre)) == pytest.approx(view.west + view.width / 2)
    assert 5 < view.south < 10 < view.north == pytest.approx(20, abs=0.01)
    assert geography.zoom(near & False) == geography.domain


def test_the_zoom_holds_both_ends_of_a_wide_region():
    """The short way from Africa to Peru is across the Atlantic, which this grid lacks."""
    geography = Geography(np.arange(30.5, 290), NORTHWARD, np.ones((40, 260), bool))
    view = geography.zoom((geography.longitude < 40) | (geography.longitude > 280))
    assert (view.west, view.east) == pytest.approx((30, 290))


def test_degrees_are_named_by_hemisphere():
    assert [degrees(x, "WE") for x in (190, 180, 0, 20.5)] == ["170°W", "180°", "0°", "20.5°E"]


def test_a_gap_in_an_axis_is_left_blank():
    longitude = np.array([0.0, 1, 2, 3, 20, 21, 22, 23])
    geography = Geography(longitude, np.arange(3.0), np.ones((3, 8), bool))
    found = geography.locate(np.array([3.4, 4, 12, 19, 19.6]), np.zeros(5))
    assert found.tolist() == [3, -1, -1, -1, 4]
