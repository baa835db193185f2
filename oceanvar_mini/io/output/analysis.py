"""A copy of a background's file, with `Change`s added to it and nothing else altered."""

import logging
import shutil
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import netCDF4
import numpy as np

from oceanvar_mini.io.models.field import StoredField
from oceanvar_mini.io.models.model import Change
from oceanvar_mini.io.netcdf import library_name, stored
from oceanvar_mini.io.output.packing import Packing
from oceanvar_mini.io.staging import writing

log = logging.getLogger(__name__)


def write_analysis(backgrounds: Sequence[Path], changes: Iterable[Change], folder: Path) -> None:
    """Each background is copied into `folder` under its own name. The names must differ."""
    with writing(folder), ExitStack() as stack:
        folder.mkdir()
        for path in backgrounds:
            with writing(folder / path.name):
                shutil.copyfile(path, folder / path.name)
        copies: dict[str, netCDF4.Dataset] = {}
        targets: dict[StoredField, _Target] = {}
        for change in changes:
            field = change.field
            if not np.nan_to_num(change.values).any():
                continue
            name = Path(field.variable.group().filepath()).name
            with writing(folder / name):
                if name not in copies:
                    copy = netCDF4.Dataset(library_name(folder / name), "a")
                    copies[name] = stack.enter_context(copy)
                    copy.set_auto_maskandscale(False)
                if field not in targets:
                    copied = StoredField(copies[name][field.variable.name], field.roles)
                    targets[field] = _Target(copied, Packing.of(field.variable))
                targets[field].add(change)
        for field, target in targets.items():
            target.finish(field.variable.group().filepath())


@dataclass
class _Target:
    """A variable of a copy, and what has become of it so far."""

    field: StoredField
    packing: Packing
    changed: bool = False
    clipped: int = 0
    largest_loss: float = 0.0

    def add(self, change: Change) -> None:
        variable, index = self.field.variable, self.field.index(change.level, change.record)
        before = stored(variable, index)
        after = self.packing.add(before, change.values.T if self.field.x_first else change.values)
        self.clipped += int(np.count_nonzero(after.loss))
        self.largest_loss = max(self.largest_loss, float(after.loss.max()))
        if not np.array_equal(before, after.data, equal_nan=True):
            variable[index] = after.data
            self.changed = True

    def finish(self, background: str) -> None:
        variable = self.field.variable
        if self.changed and "checksum" in variable.ncattrs():  # MOM6 would refuse the restart.
            variable.delncattr("checksum")
        if self.clipped:
            log.warning(
                "%s: variable %s: its packing or valid range cannot hold the analysis at %s "
                "points, which are clipped by up to %.3g in the written copy; to avoid that, "
                "give a background that is unpacked and states no such range",
                background,
                variable.name,
                f"{self.clipped:,}",
                self.largest_loss,
            )
