"""What a grid, a background or another file of fields holds, in plain JSON types."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from oceanvar_mini.grid import Grid
from oceanvar_mini.io.models.axes import note
from oceanvar_mini.io.models.loading import is_grid, load_grid
from oceanvar_mini.io.models.state import StateReader
from oceanvar_mini.io.models.statistics import known_names
from oceanvar_mini.io.netcdf import find, open_dataset, text

log = logging.getLogger(__name__)

OUTPUTS = ("increments", "observations", "correlation")


def describe_grid(grid: Grid) -> dict[str, Any]:
    """The shape is that of the grid's files; the points that they repeat count once."""
    return {
        "shape": list(grid.stored_shape),
        "wet_points": int(grid.wet_points.sum()),
        "cyclic": grid.cyclic,
        "fold": grid.fold,
        "staggered": grid.staggered,
        "distinct_shape": list(grid.closed.shape),
        "regular": grid.frame.longitude.ndim == 1,
        "longitude": _range(grid.longitude[grid.ocean]),
        "latitude": _range(grid.latitude[grid.ocean]),
        "depth": _range(grid.depth),
    }


def describe_file(path: Path, names: Sequence[str] | None = None) -> dict[str, Any]:
    """A NetCDF file that holds no profiles. `names` are those of a background's variables."""
    with open_dataset(path) as dataset:
        if (content := note(dataset, "oceanvar_content")) in OUTPUTS:
            return {"content": content, **_outline(dataset, list(dataset.variables.values()))}
        if found := [v for name in known_names() if (v := find(dataset, name)) is not None]:
            return {"content": "statistics", **_outline(dataset, found)}
        if find(dataset, "bckint", "bckins") is not None:
            return {
                "content": "NEMO increments",
                **_outline(dataset, [*dataset.variables.values()]),
            }
        mesh = is_grid(dataset)
    if mesh:
        return {"content": "grid", **describe_grid(load_grid(path))}
    with StateReader([path], names, survey=True) as background:
        described = _describe_background(background)
        for doubt in background.doubts:
            log.warning("%s", doubt)
        return {"content": "background", **described}


def _outline(dataset: netCDF4.Dataset, variables: list[netCDF4.Variable]) -> dict[str, Any]:
    return {
        "written_by": text(dataset, "source") or None,
        "variables": {
            v.name: {"shape": list(v.shape), "units": text(v, "units") or None} for v in variables
        },
    }


def _describe_background(background: StateReader) -> dict[str, Any]:
    months = sorted(f"{month.year:04d}-{month.month:02d}" for month in background.records if month)
    needs = [f"--{name}" for name in background.variables if name not in background.kinds]
    if len(background.records) > 1:
        needs.append("--date")
    lead = background.lead
    if lead.positions() is None or (lead.dimension("z") and lead.levels.depth is None):
        grid: dict[str, Any] = {"shape": list(lead.shape), "needs": [*needs, "--grid"]}
    else:
        grid = describe_grid(background.own_grid())
    summary: dict[str, Any] = {
        "variables": {
            role: {
                "name": field.variable.name,
                "kind": background.kinds[role].label if role in background.kinds else None,
                "units": text(field.variable, "units") or None,
            }
            for role, field in background.fields.items()
        },
        "records": len(background.records),
        "months": [months[0], months[-1]] if months else None,
        "needs": needs,
    }
    return summary | grid


def _range(values: np.ndarray) -> list[float]:
    return [round(float(values.min()), 4), round(float(values.max()), 4)]
