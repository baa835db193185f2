"""What was removed from an altimeter's sea level, under the names that providers give it."""

from collections.abc import Callable

import numpy as np

NAMES = {
    "tides": (
        "ocean_tide",
        "ocean_tide_height",
        "ocean_tide_fes",
        "ocean_tide_sol2",
        "ocean_tide_sol2_01",
        "ocean_tide_sol1",
        "tide_ocean",
        "tide",
    ),
    "pressure": (
        "dac",
        "dynamic_atmospheric_correction",
        "inv_bar_mog2d",
        "inv_bar",
        "inv_bar_cor",
        "inv_bar_cor_01",
        "inv_bar_corr",
        "inverse_barometer",
    ),
}
"""The best comes first. The inverse barometer is the larger part of the atmosphere's effect."""
_LARGEST = 15.0
"""Metres. Anything larger is a fill value that the file does not declare."""


def removed(metres: Callable[[str], np.ndarray | None], of_nasa: bool) -> dict[str, np.ndarray]:
    """The heights to add back, for the columns of `Profiles`. `metres` reads one of `NAMES`."""
    heights = {}
    for name in NAMES:
        if (height := metres(name)) is not None:
            if of_nasa and name == "pressure":
                # NASA gives what it added, and zero where it has no value.
                height = np.where(height == 0, np.nan, -height)
            heights[name] = np.where(np.abs(height) < _LARGEST, height, np.nan)
    return heights
