"""Give each land cell to its nearest wet cell, and list the links between different owners."""

from typing import NamedTuple

import numpy as np

from oceanvar_mini.compiled.compiling import helper, kernel

EAST, NORTH, WEST, SOUTH = range(4)


class Mesh(NamedTuple):
    """The cells of a plane, by flat index, and how they adjoin."""

    neighbours: np.ndarray
    """int32 (cells, 4), to the east, north, west and south along the axes; -1 for none."""
    dx: np.ndarray
    """float32 widths in metres. Likewise `dy`."""
    dy: np.ndarray
    columns: int
    mirrored: bool
    """Whether the x axis is reversed beyond the first or last row: at a fold, but not at a pole."""


class Shore(NamedTuple):
    owner: np.ndarray
    """The nearest wet cell, which for a wet cell is itself. -1 if none was found."""
    east: np.ndarray
    """The way to it along the axes, in metres. Likewise `north`."""
    north: np.ndarray


class Divides(NamedTuple):
    """Links whose two cells have owners that do not adjoin. They run along the middle of land."""

    cell: np.ndarray
    direction: np.ndarray
    straight: np.ndarray
    """Metres between the owners, as a path from cell to cell would measure it with no land."""
    cells_apart: np.ndarray


def nearest_water(mesh: Mesh, wet: np.ndarray, sought: np.ndarray | None = None) -> Shore:
    """Only the land that is `sought` gets an owner. By default all land does."""
    owner = np.where(wet, np.arange(len(wet), dtype=np.int32), np.int32(-1))
    shore = Shore(owner, np.zeros(len(wet), np.float32), np.zeros(len(wet), np.float32))
    _scan(mesh, wet if sought is None else wet | ~sought, shore)
    return shore


def near_water(
    mesh: Mesh, shore: Shore, x: np.ndarray | float, y: np.ndarray | float
) -> np.ndarray:
    """The cells whose owner lies within an ellipse of x by y metres and 0.6 of a cell more."""
    reaches = (np.broadcast_to(np.float32(np.ravel(r)), len(shore.owner)) for r in (x, y))
    near = np.empty(len(shore.owner), bool)
    _mark_near(mesh, shore, *reaches, near)
    return near


@kernel
def _mark_near(mesh: Mesh, shore: Shore, x: np.ndarray, y: np.ndarray, near: np.ndarray) -> None:
    for cell, owner in enumerate(shore.owner):
        near[cell] = owner >= 0
        if owner >= 0 and owner != cell:
            east = shore.east[cell] / (x[cell] + np.float32(0.6) * mesh.dx[cell])
            north = shore.north[cell] / (y[cell] + np.float32(0.6) * mesh.dy[cell])
            near[cell] = east * east + north * north <= 1


def divides(mesh: Mesh, wet: np.ndarray, shore: Shore) -> Divides:
    room = 2 * len(wet) + mesh.columns
    found = Divides(*(np.empty(room, kind) for kind in (np.int32, np.int8, np.float32, np.float32)))
    count = _list_divides(mesh, wet, shore, found)
    return Divides(*(column[:count].copy() for column in found))


@helper
def _way_through(mesh: Mesh, shore: Shore, cell: int, direction: int) -> tuple[float, float]:
    """The way from a cell to the owner of its neighbour, east and north."""
    other = mesh.neighbours[cell, direction]
    east, north = float(shore.east[other]), float(shore.north[other])
    if direction in (EAST, WEST):
        step = (mesh.dx[cell] + mesh.dx[other]) / 2
        return east + (step if direction == EAST else -step), north
    if other != cell + (mesh.columns if direction == NORTH else -mesh.columns):
        east, north = -east if mesh.mirrored else east, -north  # across a fold or a pole
    step = (mesh.dy[cell] + mesh.dy[other]) / 2
    return east, north + (step if direction == NORTH else -step)


@helper
def _take_if_nearer(mesh: Mesh, shore: Shore, cell: int, direction: int) -> None:
    other = mesh.neighbours[cell, direction]
    if other < 0 or shore.owner[other] < 0 or shore.owner[other] == shore.owner[cell]:
        return
    east, north = _way_through(mesh, shore, cell, direction)
    known = float(shore.east[cell]) ** 2 + float(shore.north[cell]) ** 2
    if shore.owner[cell] < 0 or east**2 + north**2 < 0.9999 * known:
        shore.owner[cell], shore.east[cell], shore.north[cell] = shore.owner[other], east, north


@kernel
def _scan(mesh: Mesh, skipped: np.ndarray, shore: Shore) -> None:
    """Danielsson's scans. A second round carries owners across a seam, a fold or a pole."""
    rows = len(skipped) // mesh.columns
    for scan in range(4):
        for count in range(rows):
            start = mesh.columns * (count if scan % 2 == 0 else rows - 1 - count)
            for cell in range(start, start + mesh.columns):
                if not skipped[cell]:
                    for direction in range(NORTH, SOUTH + 1):
                        _take_if_nearer(mesh, shore, cell, direction)
            for cell in range(start + mesh.columns - 1, start - 1, -1):
                if not skipped[cell]:
                    _take_if_nearer(mesh, shore, cell, EAST)


@helper
def _adjoin(neighbours: np.ndarray, wet: np.ndarray, first: int, second: int) -> bool:
    """Whether two wet cells are at most two steps apart through water."""
    for direction in range(4):
        between = neighbours[first, direction]
        if between == second:
            return True
        if between >= 0 and wet[between]:
            for onward in range(4):
                if neighbours[between, onward] == second:
                    return True
    return False


@kernel
def _list_divides(mesh: Mesh, wet: np.ndarray, shore: Shore, found: Divides) -> int:
    cells, directions, straight, apart = found
    count = 0
    for cell in range(len(wet)):
        for direction in (EAST, NORTH, SOUTH):
            other = mesh.neighbours[cell, direction]
            # A link to the south is its other cell's link to the north, except across a pole.
            if other < 0 or (direction == SOUTH and cell >= mesh.columns):
                continue
            first, second = shore.owner[cell], shore.owner[other]
            if first == second or first < 0 or second < 0 or (wet[cell] and wet[other]):
                continue
            if _adjoin(mesh.neighbours, wet, first, second):
                continue
            east, north = _way_through(mesh, shore, cell, direction)
            dx, dy = (mesh.dx[first] + mesh.dx[second]) / 2, (mesh.dy[first] + mesh.dy[second]) / 2
            along_x, along_y = (
                abs(east - shore.east[cell]) / dx,
                abs(north - shore.north[cell]) / dy,
            )
            diagonal = min(along_x, along_y)
            cells[count], directions[count], apart[count] = cell, direction, max(along_x, along_y)
            straight[count] = (
                diagonal * np.hypot(dx, dy) + (along_x - diagonal) * dx + (along_y - diagonal) * dy
            )
            count += 1
    return count
