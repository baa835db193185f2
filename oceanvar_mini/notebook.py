"""An analysis from xarray objects to an xarray Dataset, in this process."""

import json
import os
import tempfile
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from oceanvar_mini.analysis.increments import INCREMENTS
from oceanvar_mini.analysis.model import open_state
from oceanvar_mini.analysis.preparation import OBSERVATIONS
from oceanvar_mini.config.case import load_settings
from oceanvar_mini.config.settings import Settings
from oceanvar_mini.errors import InputError
from oceanvar_mini.io.models.field import StoredField
from oceanvar_mini.io.observations import recognise
from oceanvar_mini.parallel.team import Team
from oceanvar_mini.twin.experiment import run_case

_INPUTS = ("background", "obs", "verify", "statistics", "grid", "truth")


def analyse(background: Any, obs: Any, **settings: Any) -> xr.Dataset:
    """Analyse `obs` against `background`, as the `run` command would.

    Each may be an xarray object, a path, or a list of them; observations may also be a pandas
    DataFrame. `settings` are the keys of a case file. No files remain unless `output` is given.

    The result holds `temperature_increment` and `salinity_increment` on the background's own
    coordinates, the observations as variables named `obs_*`, and the summary as JSON in the
    attribute `summary`.
    """
    with tempfile.TemporaryDirectory(prefix="oceanvar-") as scratch:
        folder = Path(scratch)
        given: dict[str, Any] = {"output": folder / "output", "precision": "double"}
        for name, value in {"background": background, "obs": obs, **settings}.items():
            if value is not None:
                given[name] = value if name in _INPUTS else _as_python(value)
        try:
            for name in _INPUTS:
                if name in given:
                    given[name] = _as_files(given[name], folder / name)
            chosen = load_settings(**given)
            if not chosen.background or chosen.dry_run:
                raise InputError("analyse needs a background, and makes no dry run")
            summary = run_case(chosen, Team.alone())
        except InputError as error:
            raise InputError(str(error).replace(scratch + os.sep, "")) from None
        result = _on_background(xr.load_dataset(chosen.output / INCREMENTS), background, chosen)
        result = result.assign(_table(xr.load_dataset(chosen.output / OBSERVATIONS), scratch))
    return result.assign_attrs(summary=json.dumps(summary))


def _as_python(value: Any) -> Any:
    """numpy's and xarray's numbers, dates and short arrays, as settings take them."""
    if isinstance(value, list | tuple):
        return [_as_python(item) for item in value]
    if isinstance(value, xr.DataArray | np.ndarray | np.generic):
        array = np.asarray(value)
        return (array.astype("M8[s]") if array.dtype.kind == "M" else array).tolist()
    return value


def _as_files(source: Any, stem: Path) -> Any:
    """The readers know every convention, so objects take the same way in as files do."""
    if isinstance(source, str | os.PathLike):
        return os.fspath(source)
    if isinstance(source, list | tuple):
        return [_as_files(item, Path(f"{stem}-{i}")) for i, item in enumerate(source)]
    if isinstance(source, xr.DataArray):
        if source.name is None:
            raise InputError(f"{stem.name}: give the DataArray a name, such as temperature")
        source = source.to_dataset()
    if isinstance(source, xr.Dataset):
        path = stem.with_suffix(".nc")
        _plain(source).to_netcdf(path)
        if not stem.name.startswith(("obs", "verify")) or recognise(path):
            return str(path)
        source = source.to_dataframe()
    if not hasattr(source, "to_csv"):
        raise InputError(f"{stem.name}: must be an xarray object or a path, not {type(source)}")
    source.to_csv(stem.with_suffix(".csv"), index=any(source.index.names))
    return str(stem.with_suffix(".csv"))


def _plain(dataset: xr.Dataset) -> xr.Dataset:
    """Values are written as they are now, not packed or padded as they once were."""
    dataset = dataset.copy()
    for variable in dataset.variables.values():
        if variable.dtype.kind == "O" and variable.encoding.get("dtype") == "S1":
            # Characters, among which xarray has made blanks NaN and cannot write them back.
            texts = [_as_bytes(item) for item in variable.values.ravel()]
            variable.values = np.array(texts, "S").reshape(variable.shape)
        if variable.dtype.kind in "fS":
            variable.encoding = {}
    return dataset


def _as_bytes(item: Any) -> bytes:
    if isinstance(item, bytes):
        return item
    return item.encode() if isinstance(item, str) else b" "


def _on_background(increments: xr.Dataset, background: Any, settings: Settings) -> xr.Dataset:
    """Take the background's dimensions and coordinates, so that the two can be added."""
    sources = background if isinstance(background, list | tuple) else [background]
    with open_state(settings.background, settings) as state:
        field = state.fields[state.variables[0]]
        name, dimensions = field.variable.name, [field.dimension(axis) for axis in "zyx"]
        if settings.grid and not _same_order(increments, field):
            return increments
    held = [s.to_dataset() if isinstance(s, xr.DataArray) else s for s in sources]
    like = next((s[name] for s in held if isinstance(s, xr.Dataset) and name in s), None)
    fields = {key: array for key, array in increments.items() if array.ndim == 3}
    shape = next(iter(fields.values())).shape
    if like is None or tuple(like.sizes.get(d, 1) for d in dimensions) != shape:
        return increments
    kept = [d for d in dimensions if d is not None]
    return xr.Dataset(
        {k: (kept, a.values.reshape(shape[-len(kept) :]), a.attrs) for k, a in fields.items()},
        {key: axis for key, axis in like.coords.items() if axis.dims and set(axis.dims) <= {*kept}},
        increments.attrs,
    )


def _same_order(increments: xr.Dataset, field: StoredField) -> bool:
    """Increments follow the grid, whose axes may be reversed or rotated against the field's."""
    depth = increments["depth"].values
    if field.upward != (depth[0] > depth[-1]):
        return False
    for name, own in zip(("longitude", "latitude"), field.positions() or (), strict=False):
        written = increments[name].values
        if own.ndim == 1 and (
            written.shape != own.shape or np.abs((written - own + 180) % 360 - 180).max() > 1e-3
        ):
            return False
    return True


def _table(observations: xr.Dataset, scratch: str) -> dict[Hashable, Any]:
    """Codes and indices become words."""
    table: dict[Hashable, Any] = {}
    for name, column in observations.variables.items():
        if column.dims == ("obs",):
            values, notes = column.values, dict(column.attrs)
            if meanings := notes.pop("flag_meanings", None):
                values, notes = np.array(meanings.split())[values], {}
            elif f"{name}_name" in observations:
                labels = observations[f"{name}_name"].values
                labels = np.array([str(s).removeprefix(scratch + os.sep) for s in labels])
                values, notes = labels[values], {}
            table[f"obs_{name}"] = "obs", values, notes
    return table
