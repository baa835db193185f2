"""From the solver's result to increments in whole columns, and to their files."""

import json
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from oceanvar_mini.analysis.model import Model
from oceanvar_mini.analysis.physics import Physics
from oceanvar_mini.config.settings import Settings
from oceanvar_mini.covariance.background import Covariance
from oceanvar_mini.io.output.fields import FieldFile, NemoIncrements
from oceanvar_mini.parallel.chunks import chunks
from oceanvar_mini.parallel.columns import Columns
from oceanvar_mini.parallel.slabs import Field
from oceanvar_mini.state.variables import T_AND_S

INCREMENTS, NEMO_INCREMENTS = "increments.nc", "assim_background_increments.nc"


@dataclass(frozen=True, eq=False)
class Increments:
    model: Model
    background: Field
    covariance: Covariance
    filtered: np.ndarray
    """Gy Gx v on this rank's slabs."""
    settings: Settings

    def at(self, columns: Columns) -> np.ndarray:
        """(levels, variables, columns), as they are written."""
        increment = self._solved(columns)
        if not self.settings.enforce_stability:
            return increment
        return self._physics.enforce(self._gather(columns, self.background), increment, columns.wet)

    def write(self, folder: Path, error: Field | None, truth: Field | None) -> dict[str, Any]:
        """Write the files, and give the root the checks that need every column."""
        slabs, names, physics = self.model.slabs, self.model.variables, self._physics
        tallies: list[tuple[int, dict[str, Any]]] = []
        with ExitStack() as stack:
            files = self._files(folder, error is not None)
            writers = [stack.enter_context(file.open(slabs.team)) for file in files]
            for chunk in chunks(slabs):
                columns, wet, tally = chunk.columns, chunk.columns.wet, {}
                background = self._gather(columns, self.background)
                increment = self._solved(columns)
                counted = wet & chunk.distinct
                with slabs.team.clock("checks"):
                    tally["unstable"] = physics.unstable(background, increment, counted).sum()
                    tally["frozen"] = (physics.frozen(background, increment, counted) > 0).sum()
                    if self.settings.enforce_stability:
                        solved, increment = increment, physics.enforce(background, increment, wet)
                        tally["altered"] = ((solved != increment).any(axis=1) & counted).sum()
                if truth is not None:
                    misfit = (background - self._gather(columns, truth)) * counted[:, None]
                    tally["background"] = np.square(misfit).sum(axis=(0, 2))
                    misfit += increment * counted[:, None]
                    tally["analysis"] = np.square(misfit).sum(axis=(0, 2))
                tallies.append((chunk.first_row, tally))

                fields = dict(zip(names, increment.swapaxes(0, 1), strict=True))
                errors = [] if error is None else list(self._gather(columns, error).swapaxes(0, 1))
                writers[0](chunk, [*fields.values(), *errors])
                for write in writers[1:]:
                    write(chunk, [fields.get(name, np.zeros(wet.shape)) for name in T_AND_S])
        total: Counter[str] = Counter()
        for _, tally in sorted(chain(*slabs.team.gather(tallies)), key=itemgetter(0)):
            total.update(tally)
        return self._findings(total)

    def _findings(self, total: Any) -> dict[str, Any]:
        names, points = self.model.variables, self.model.slabs.grid.wet_points.sum()
        findings: dict[str, Any] = {
            "stability": {
                "unstable_interfaces": int(total["unstable"]) if len(names) == 2 else None,
                "below_freezing": int(total["frozen"]) if "temperature" in names else None,
                "enforced": self.settings.enforce_stability,
                "altered_points": int(total["altered"]),
            }
        }
        if "analysis" in total:
            findings["truth"] = {
                name: {
                    f"rms_{k}": (total[k][v] / points) ** 0.5 for k in ("background", "analysis")
                }
                for v, name in enumerate(names)
            }
        return findings

    def _files(self, folder: Path, with_error: bool) -> list[FieldFile]:
        model, settings, grid = self.model, self.settings, self.model.slabs.grid
        fields = {}
        for suffix, meaning in (
            ("increment", "analysis minus background"),
            ("analysis_error", "standard deviation of the analysis's error"),
        )[: 1 + with_error]:
            for name in model.variables:
                kind = model.kinds[name]
                fields[f"{name}_{suffix}"] = {
                    "long_name": f"{kind.label} {name}: {meaning}",
                    "units": "K" if name == "temperature" else kind.units,
                }
        dtype = "f8" if settings.precision == "double" else "f4"
        attributes = {"settings": json.dumps(settings.model_dump(mode="json"))}
        common = dtype, model.date, attributes
        files = [FieldFile(folder / INCREMENTS, grid, "increments", "Increments", fields, *common)]
        if settings.format == "nemo":
            fields = {f"bckin{name[0]}": {"long_name": f"{name} increment"} for name in T_AND_S}
            path = folder / NEMO_INCREMENTS
            files.append(NemoIncrements(path, grid, "increments", "Increments", fields, *common))
        return files

    @property
    def _physics(self) -> Physics:
        return Physics(self.model.slabs.grid, self.model.kinds)

    def _solved(self, columns: Columns) -> np.ndarray:
        return _by_level(
            columns, self.covariance.outer(columns)(self.filtered.take(columns.entries, 1))
        )

    def _gather(self, columns: Columns, field: Field) -> np.ndarray:
        return _by_level(columns, columns.gather(field))


def _by_level(columns: Columns, values: np.ndarray) -> np.ndarray:
    slabs = columns.slabs
    return values.reshape(len(slabs.grid.depth), slabs.variables, len(columns.points))
