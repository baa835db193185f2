"""An idealised Earth: rough outlines of the continents, with shelves, basins and ridges."""

from itertools import pairwise

import numpy as np

from oceanvar_mini.grid.relief import Relief

STEP = 0.5
"""The raster's spacing in degrees."""

# Outlines and lines are longitude,latitude pairs.
LAND = {
    "North America": """-166,66 -157,71 -135,69 -110,68 -95,71 -83,68 -94,61 -92,57 -80,52 -77,62
        -65,60 -56,52 -66,45 -75,38 -81,31 -80,26 -84,30 -95,29 -98,25 -96,19 -92,18 -90,21 -87,21
        -88,16 -83,15 -83,11 -81,9.3 -79,10 -76,8.5 -77.5,7 -79,8.7 -81,7.5 -86,10 -88,13 -95,16
        -105,19 -112,25 -117,32 -124,40 -124,48 -135,58 -147,61 -160,56 -165,61""",
    "South America": """-77,8 -72,12 -62,10 -52,5 -49,0 -35,-5 -39,-14 -41,-22 -48,-26 -57,-37
        -65,-42 -68,-51 -66,-55 -74,-53 -73,-38 -70,-19 -76,-14 -81,-5 -80,0 -77.5,4""",
    "Africa": """-6,35 10,37 11,33 19,30 22,33 33,31 37,21 43,11 51,12 47,4 39,-5 41,-15 35,-22
        32,-29 26,-34 18,-34 12,-18 13,-10 9,-1 9,4 4,6 -8,4 -17,13 -17,21 -10,29""",
    "Eurasia": """-9,37.5 -9,43 -1,44 -4,48 8,54 11,58 5,59 6,63 17,70 28,71 44,67 60,69 70,73
        80,73 103,78 113,74 140,72 160,70 180,69 189,66 178,63 164,59 157,51 156,58 160,61 143,59
        137,54 141,52 137,45 128,40 129,35 126,35 124,40 118,39 122,30 117,23 106,20 109,13 105,9
        100,13 104,2 98,8 97,17 91,23 80,15 78,8 72,21 66,25 57,26 60,22 55,17 44,13 39,22 34,28
        32,30 36,36 27,37 23,38 19,42 16,39 9,44 3,43 -2,37.5""",
    "Australia": """114,-22 122,-18 130,-12 137,-12 136,-15 141,-17 142,-11 146,-19 153,-26
        150,-37 143,-39 131,-31.5 116,-35""",
    "Antarctica": """-180,-90 -180,-78 -155,-77 -135,-74 -100,-73 -75,-72 -60,-63 -61,-74 -45,-78
        -15,-72 30,-69 55,-66 72,-69 90,-66 135,-66 170,-71 165,-77 180,-78 180,-90""",
    "Greenland": "-44,60 -52,65 -56,74 -70,77 -60,82 -30,83 -18,80 -22,70 -39,65",
    "Baffin Island": "-65,62 -62,67 -78,73 -89,73 -86,70 -74,68 -77,65",
    "Arctic islands": "-120,76 -80,75 -66,82 -90,81",
    "Iceland": "-24,65 -19,63 -13,65 -16,67 -22,66.5",
    "Britain": "-5,50 1.5,51 -2,58 -6,58 -3.5,54",
    "Cuba": "-85,22 -77,19.7 -74,20.3 -81,23.5",
    "Madagascar": "44,-25 47,-25 50.5,-15 49,-12 44,-17",
    "Japan": "130,31 132,31.5 136,33.5 141,35 142,41 145.5,43.5 141.5,45.5 139,38.5 130,34",
    "Taiwan": "120,23 121,21.7 122.2,25 121,25.3",
    "Luzon": "120,14 124,12.5 122,16 122.3,18.5 120.5,18.5",
    "Mindanao": "122,7 126,5.7 126.5,9.5 124,10",
    "Borneo": "109,1 110,-3 116,-4 119,5 117,7",
    "Sumatra and Java": "95,5.5 101,-3.5 106,-7.5 115,-9 114,-6.8 106.5,-5.5 105,-1.5 98,4.5",
    "Sulawesi": "119,-5.5 123,-5 122,-1 124,1.3 120,1",
    "New Guinea": "131,-1 138,-5.5 138,-8 143,-9 145,-7.7 150,-10.5 146,-4.5 138,-1.5",
    "New Zealand": "166,-46 170,-46.7 178.5,-38 173,-35 174,-39.5",
}
RIDGES = {
    "Mid-Atlantic": "-18,68 -33,56 -28,43 -45,24 -44,12 -14,-1 -13,-25 -16,-42 0,-54",
    "Indian": "0,-54 30,-52 70,-26 66,-2 58,12",
    "Southern": "70,-26 85,-42 115,-50 145,-53 175,-64 215,-57 248,-35 250,-12 256,10",
    "Mariana": "140,34 142,24 145,17 143,12 135,7",
    "Emperor": "170,50 172,33 204,20",
}
ISTHMUS = """-98,19 -94.7,17.2 -91,15.5 -87,14.2 -85.2,12 -84.3,10.2 -83,9.1 -81.5,8.5 -80.5,8.6
    -79.7,9.15 -79,9.3 -78,8.8 -77.4,7.9 -76,6"""
"""The spine of Central America, which is narrower than a cell of a coarse grid."""


def vertices(text: str) -> np.ndarray:
    return np.array([pair.split(",") for pair in text.split()], float)


def along(line: str, step: float) -> np.ndarray:
    """(n, 2) positions on a line, at most `step` degrees apart."""
    return np.concatenate(
        [np.linspace(a, b, int(np.hypot(*(b - a)) / step) + 2) for a, b in pairwise(vertices(line))]
    )


def idealised_earth() -> Relief:
    longitude = np.arange(-180 + STEP / 2, 180, STEP)
    latitude = np.arange(-90 + STEP / 2, 90, STEP)
    land = np.zeros((len(latitude), len(longitude)), bool)
    for outline in LAND.values():
        _fill(land, vertices(outline), latitude)
    crests = np.zeros(land.shape)
    for line in RIDGES.values():
        x, y = along(line, STEP / 2).T
        crests[((y + 90) / STEP).astype(int), ((x + 180) / STEP).astype(int) % len(longitude)] = 1

    lam, phi = np.radians(longitude), np.radians(latitude)[:, None]
    basins = 5300 - 1500 * np.sin(phi) ** 8 + 600 * np.cos(phi) * np.sin(5 * lam) * np.cos(7 * phi)
    deep = basins - 2400 * np.tanh(22 * _smooth(_smooth(crests, 7), 7))
    land_fraction = np.where(land, 1.0, 0.0)
    slope = (1 - 2 * _smooth(_smooth(land_fraction, 3), 3)).clip(0, 1) ** 2
    offshore = 1 - 2 * _smooth(land_fraction, 1)  # 0 on the coast, 1 at sea and -1 inland
    height = -offshore * (150 + (deep - 150) * slope * offshore.clip(0, 1))
    return Relief(longitude, latitude, height)


def _fill(land: np.ndarray, outline: np.ndarray, latitude: np.ndarray) -> None:
    """Mark a polygon: a point is inside if its row crosses an odd number of sides to its west."""
    (x0, y0), (x1, y1) = outline.T, np.roll(outline, 1, axis=0).T
    row, side = np.nonzero((y0 > latitude[:, None]) != (y1 > latitude[:, None]))
    x = x0[side] + (latitude[row] - y0[side]) * (x1 - x0)[side] / (y1 - y0)[side]
    nx, rows = land.shape[1], slice(row.min(), row.max() + 1)
    crossings = np.zeros((rows.stop - rows.start, 2 * nx), bool)  # an outline may pass 180°
    np.logical_xor.at(crossings, (row - rows.start, np.round((x + 180) / STEP).astype(int)), True)
    inside = np.logical_xor.accumulate(crossings, axis=1)
    land[rows] |= inside[:, :nx] | inside[:, nx:]


def _smooth(field: np.ndarray, reach: int) -> np.ndarray:
    """The mean over a square of 2 reach + 1 points."""
    width, margin = 2 * reach + 1, (reach + 1, reach)
    sums = np.pad(field, (margin, (0, 0)), "edge").cumsum(axis=0, dtype=float)
    sums = np.pad(sums[width:] - sums[:-width], ((0, 0), margin), "wrap").cumsum(axis=1)
    return (sums[:, width:] - sums[:, :-width]) / width**2
