"""The statistics that hold where the user gives none. They suit a climatology as background."""

import numpy as np

LENGTH_SCALE = 300.0


def scaled_depth(depth: np.ndarray, scale: float | None) -> np.ndarray:
    """Depth in units of the vertical scale, which by default is 25 m plus 15% of the depth."""
    if scale is None:
        return np.log1p(0.15 * np.maximum(depth, 0) / 25) / 0.15
    return depth / max(scale, 1e-9)
