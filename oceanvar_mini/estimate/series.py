"""The records of many files as one series, with few files open at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from oceanvar_mini.errors import InputError
from oceanvar_mini.grid import Grid
from oceanvar_mini.io.models import StateReader
from oceanvar_mini.io.models.records import Records
from oceanvar_mini.io.netcdf import find, open_dataset
from oceanvar_mini.io.times import iso
from oceanvar_mini.parallel.team import Team
from oceanvar_mini.state.kinds import (
    Kind,
)
from oceanvar_mini.state.variables import T_AND_S


@dataclass(frozen=True)
class Record:
    """One variable's field at one time, or in one member."""

    path: Path
    names: tuple[str | None, ...]
    """The file's temperature and salinity."""
    variable: str
    kind: Kind | None
    index: int
    day: float
    """Since 1950, or NaN."""

    def open(self) -> StateReader:
        return StateReader(self.path, self.names, survey=True)


class Series:
    """Each variable's records, in order of date, then of file name."""

    def __init__(self, paths: Sequence[Path], names: Sequence[str], team: Team) -> None:
        files = sorted({path.resolve(): path for path in paths}.values())
        listed = team.map(lambda i: _records(files[i], names), len(files))
        found = sorted((r for some in listed for r in some), key=lambda r: np.nan_to_num(r.day))
        self.records = {
            name: own for name in T_AND_S if (own := [r for r in found if r.variable == name])
        }
        self.variables = tuple(self.records)
        self.days = np.array([record.day for record in self.records[self.variables[0]]])
        self._reader: StateReader | None = None
        self._open_path: Path | None = None
        if len(names) > len(self.variables) and not {"", "-", "none"} & set(names):
            raise InputError(f"variables: the files do not hold both {' and '.join(names)}")
        _check_alike(found)
        if len(self.variables) > 1:
            _check_paired(*self.records.values())

    def own_grid(self, team: Team) -> Grid:
        """From the files of the first state."""
        first = [records[0] for records in self.records.values()]
        lengths = {
            len([record for record in self.records[one.variable] if record.path == one.path])
            for one in first
        }
        if len(lengths) > 1:
            first = first[:1]  # `StateReader` takes two files only if they are equally long
        names = [
            next((r.names[i] for r in first if r.variable == name), None)
            for i, name in enumerate(T_AND_S)
        ]
        with team.together():
            source = StateReader([record.path for record in first], names, survey=True)
        with source:
            return source.own_grid(team.map)

    def read(self, variable: str, number: int, levels: range, grid: Grid) -> np.ndarray:
        """(levels, ny, nx) values of one record, with 0 on land."""
        record = self.records[variable][number]
        if self._reader is None or self._open_path != record.path:
            self.close()
            self._reader, self._open_path = record.open(), record.path
        return np.stack([self._reader.read_water(variable, k, grid, record.index) for k in levels])

    def close(self) -> None:
        if self._reader is not None:
            self._reader.close()
        self._reader, self._open_path = None, None


def _records(path: Path, names: Sequence[str]) -> list[Record]:
    wanted: Sequence[str | None] = names
    if len(names) > 1:  # a file may hold just one of the two
        with open_dataset(path) as dataset:
            held = [None if find(dataset, name) is None else name for name in names]
        wanted = held if any(held) else names
    with StateReader(path, wanted, survey=True) as source:
        fields = source.fields
        own = tuple(fields[v].variable.name if v in fields else None for v in T_AND_S)
        return [
            Record(path, own, variable, source.kinds.get(variable), index, day)
            for variable, field in fields.items()
            for index, day in enumerate(Records.of(field).days.tolist())
        ]


def _check_alike(records: Sequence[Record]) -> None:
    dated = [record.path for record in records if np.isfinite(record.day)]
    undated = [record.path for record in records if not np.isfinite(record.day)]
    if dated and undated:
        raise InputError(f"{undated[-1]}: has no date that can be read, but {dated[-1]} has")
    kinds = {r.kind: r.path for r in records if r.variable == "temperature" and r.kind is not None}
    if len(kinds) > 1:
        (kind, path), (other, elsewhere), *_ = kinds.items()
        raise InputError(f"{path}: has {kind.label} temperature, but {elsewhere} has {other.label}")


def _check_paired(temperature: Sequence[Record], salinity: Sequence[Record]) -> None:
    for t, s in zip(temperature, salinity, strict=False):
        if abs(t.day - s.day) > 0.5:
            lone, other = (t, s) if t.day < s.day else (s, t)
            raise InputError(
                f"{lone.path}: the {lone.variable} of {iso(lone.day)[:10]} "
                f"has no {other.variable} to go with it"
            )
    if len(temperature) != len(salinity):
        raise InputError(
            f"the files hold {len(temperature)} records of temperature but {len(salinity)} of "
            "salinity; give the same states of both, or of one alone"
        )
