"""The statistics that hold where the user gives none. They suit a climatology as background."""

import numpy as np

from oceanvar_mini.state.variables import VARIABLES

LENGTH_SCALE = 300.0

# Mostly what a point measures and a grid cell cannot hold, so it follows the background's error.
# It is the larger because a profile's levels share it, which a diagonal R cannot say.
_OBS_SHARE = 1.2
_COARSER_INSTRUMENTS = {"xbt": 1.3, "animal": 1.3}


def background_error(variable: int, depth: np.ndarray) -> np.ndarray:
    """`variable` is a place in the table `VARIABLES`."""
    return list(VARIABLES.values())[variable].usual_error(depth)


def obs_error(variable: int, depth: np.ndarray) -> np.ndarray:
    return _OBS_SHARE * background_error(variable, depth)


def instrument_factor(instrument: str) -> float:
    return _COARSER_INSTRUMENTS.get(instrument, 1.0)


def scaled_depth(depth: np.ndarray, scale: float | None) -> np.ndarray:
    """Depth in units of the vertical scale, which by default is 25 m plus 15% of the depth."""
    if scale is None:
        return np.log1p(0.15 * np.maximum(depth, 0) / 25) / 0.15
    return depth / max(scale, 1e-9)
