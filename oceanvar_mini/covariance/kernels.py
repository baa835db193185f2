"""The compiled loops of the covariance, other than the filters."""

from typing import NamedTuple

import numpy as np

from oceanvar_mini.compiled.compiling import helper, kernel
from oceanvar_mini.compiled.lanes import WIDTH, double, fma, lane_sum, load, store

ROWS = 4
"""How many rows of a matrix `multiply_columns` works on at once."""


class Rows(NamedTuple):
    """A sparse matrix over flattened (slabs, columns), by rows."""

    starts: np.ndarray
    indices: np.ndarray
    weights: np.ndarray


class Places(NamedTuple):
    """Where some columns lie on the lattice."""

    row: np.ndarray
    column: np.ndarray
    at_pole: np.ndarray
    image_row: np.ndarray
    """Where the same point lies as seen across a fold; else `row`. Likewise `image_column`."""
    image_column: np.ndarray
    basin: np.ndarray
    period: int
    """The number of columns after which a row repeats, or 0 if it does not."""


class Roots(NamedTuple):
    """Vz in some columns."""

    matrices: np.ndarray
    spans: np.ndarray
    pattern: np.ndarray
    """Each column's matrix."""
    row: np.ndarray
    """Each slab's row in a matrix."""
    source: np.ndarray
    """The source slab of each of a matrix's inputs."""


@kernel
def scatter(plane: np.ndarray, entries: np.ndarray, samples: np.ndarray) -> None:
    """Fill the plane with zeros and add each sample at its entry, in order."""
    plane[:] = 0
    for i in range(len(entries)):
        plane[np.uintp(entries[i])] += samples[i]


@kernel
def pick(plane: np.ndarray, entries: np.ndarray, samples: np.ndarray) -> None:
    for i in range(len(entries)):
        samples[i] = plane[np.uintp(entries[i])]


@kernel
def add_weighted(
    plane: np.ndarray,
    entries: np.ndarray,
    places: np.ndarray,
    weights: np.ndarray,
    field: np.ndarray,
) -> None:
    for i in range(len(entries)):
        plane[entries[i]] += weights[i] * field[places[i]]


@kernel
def add_exactly(
    sums: np.ndarray,
    entries: np.ndarray,
    places: np.ndarray,
    weights: np.ndarray,
    plane: np.ndarray,
    unit: float,
) -> None:
    """The transpose of `add_weighted`, into pairs of numbers whose sums stay below `unit`.

    Each term is split into two parts on fixed scales, so that adding them rounds nothing.
    """
    coarse, fine = 1.5 * unit, 1.5 * unit * 2.0**-42
    for i in range(len(entries)):
        term = weights[i] * plane[entries[i]]
        high = (term + coarse) - coarse
        sums[places[i], 0] += high
        sums[places[i], 1] += ((term - high) + fine) - fine


def multiply_columns(
    values: np.ndarray,
    slab_in: np.ndarray,
    slab_out: np.ndarray,
    batches: np.ndarray,
    pattern: np.ndarray,
    matrices: np.ndarray,
    spans: np.ndarray,
    adjoint: bool,
) -> np.ndarray:
    """Multiply each column by its pattern's matrix, in batches of WIDTH that share one.

    Input k of a matrix is `slab_in[k]`, and likewise its outputs. `spans` bound the non-zeros of
    each group of outputs. BLAS would round a column differently according to its neighbours, and
    so to the rank count.
    """
    result = np.empty((len(slab_out), values.shape[1]))
    work = np.zeros((2, max(matrices.shape[1:]), WIDTH))
    _multiply(values, slab_in, slab_out, batches, pattern, matrices, spans, adjoint, work, result)
    return result


@kernel
def _multiply(
    values: np.ndarray,
    slab_in: np.ndarray,
    slab_out: np.ndarray,
    batches: np.ndarray,
    pattern: np.ndarray,
    matrices: np.ndarray,
    spans: np.ndarray,
    adjoint: bool,
    work: np.ndarray,
    result: np.ndarray,
) -> None:
    _, tall, wide = matrices.shape
    down, across, outputs = (1, wide, wide) if adjoint else (wide, 1, tall)
    x, y = work[0], work[1]
    for batch, columns in enumerate(batches):
        for k in range(len(slab_in)):
            source = values[slab_in[k]]
            for lane in range(WIDTH):
                x[k, lane] = source[columns[lane]]
        matrix = matrices[pattern[batch]].flat
        for k in range(0, outputs, ROWS):
            y0 = y1 = y2 = y3 = double(0)
            first, last = spans[pattern[batch], k // ROWS]
            for j in range(first, last):
                at, column = np.uintp(k * down + j * across), load(x, j)
                y0 = fma(column, matrix[at], y0)
                y1 = fma(column, matrix[at + np.uintp(down)], y1)
                y2 = fma(column, matrix[at + np.uintp(2 * down)], y2)
                y3 = fma(column, matrix[at + np.uintp(3 * down)], y3)
            for row, total in enumerate((y0, y1, y2, y3)):
                store(y, k + row, total)
        for k in range(len(slab_out)):
            target = result[slab_out[k]]
            for lane in range(WIDTH):
                target[columns[lane]] = y[k, lane]


class _RowWork(NamedTuple):
    """Work space for the longest row: by its entries, by its columns, and by their pairs."""

    slots: np.ndarray
    offsets: np.ndarray
    factors: np.ndarray
    columns: np.ndarray
    known: np.ndarray
    loads: np.ndarray
    between: np.ndarray


def row_variances(
    rows: Rows, errors: np.ndarray, roots: Roots, x: np.ndarray, y: np.ndarray, places: Places
) -> np.ndarray:
    """The diagonal of H Σ Vz C Vzᵀ Σ Hᵀ, where C correlates columns on each source slab.

    `errors` is (slabs, columns). `x` and `y` are (sources, columns), and hold the correlation with
    the next cell along each axis. Successive rows mostly share their columns, and so their C.
    """
    longest, blocks = np.diff(rows.starts).max(initial=1), roots.matrices.shape[2] // WIDTH
    slots, offsets, columns, known = np.full((4, longest), -1, np.int64)
    loads, between = np.empty((longest, WIDTH)), np.zeros((longest**2 * blocks, WIDTH))
    work = _RowWork(slots, offsets, np.empty(longest), columns, known, loads, between)
    variances = np.empty(len(rows.starts) - 1)
    _row_variances(rows, errors, roots, x, y, places, work, variances)
    return variances


@kernel
def _row_variances(
    rows: Rows,
    errors: np.ndarray,
    roots: Roots,
    x: np.ndarray,
    y: np.ndarray,
    places: Places,
    work: _RowWork,
    variances: np.ndarray,
) -> None:
    matrices, (_, tall, wide) = roots.matrices, roots.matrices.shape
    blocks, count, known_count = wide // WIDTH, len(variances), 0
    slots, offsets, factors, columns, known, loads, between = work
    per_column = 1 / errors.shape[1]
    for row in range(count):
        entries, used, first, last = rows.starts[row + 1] - rows.starts[row], 0, wide, 0
        changed = False
        for e in range(entries):
            index = rows.indices[rows.starts[row] + e]
            slab = int((index + 0.5) * per_column)  # much quicker than a division of integers
            column = index - slab * errors.shape[1]
            slot = 0
            while slot < used and columns[slot] != column:
                slot += 1
            if slot == used:
                columns[slot], used = column, used + 1
                changed |= known[slot] != column
            pattern, k = roots.pattern[column], roots.row[slab]
            slots[e], offsets[e] = slot, (pattern * tall + k) * blocks
            factors[e] = rows.weights[rows.starts[row] + e] * errors[slab, column]
            first = min(first, roots.spans[pattern, k // ROWS, 0])
            last = max(last, roots.spans[pattern, k // ROWS, 1])

        if changed or used > known_count:
            _correlate(between, blocks, columns, used, roots.source, x, y, places)
            known_count = used
            for slot in range(len(known)):
                known[slot] = columns[slot]

        variance = double(0)
        for block in range(first // WIDTH, (last + WIDTH - 1) // WIDTH):
            for slot in range(used):
                store(loads, slot, double(0))
            for e in range(entries):
                root = load(matrices, offsets[e] + block)
                store(loads, slots[e], fma(root, factors[e], load(loads, slots[e])))
            pair = 0
            for a in range(used):
                with_others = load(loads, a)
                for b in range(a):
                    twice = load(between, pair * blocks + block)
                    with_others = fma(load(loads, b), twice, with_others)
                    pair += 1
                variance = fma(load(loads, a), with_others, variance)
        variances[row] = max(lane_sum(variance), 0.0)


@helper
def _correlate(
    between: np.ndarray,
    blocks: int,
    columns: np.ndarray,
    used: int,
    source: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    places: Places,
) -> None:
    """Fill in twice the correlation on each source, for each column with each one before it."""
    pair = 0
    for later in range(used):
        for earlier in range(later):
            a, b = columns[later], columns[earlier]
            across = _across(places, a, b, places.column[b])
            along = abs(places.row[a] - places.row[b])
            folded_across = _across(places, a, b, places.image_column[b])
            folded_along = abs(places.row[a] - places.image_row[b])
            if folded_across + folded_along < across + along:
                across, along = folded_across, folded_along
            twice = 2.0 if places.basin[a] == places.basin[b] else 0.0
            for k in range(len(source)):
                s = source[k]
                in_x = _further((x[s, a] + x[s, b]) / 2, across)
                in_y = _further((y[s, a] + y[s, b]) / 2, along)
                between[pair * blocks + k // WIDTH, k % WIDTH] = twice * in_x * in_y
            pair += 1


@helper
def _across(places: Places, a: int, b: int, column_of_b: int) -> int:
    """How many cells lie from one column to another along x. A pole lies on every meridian."""
    if places.at_pole[a] or places.at_pole[b]:
        return 0
    cells = abs(places.column[a] - column_of_b)
    return min(cells, places.period - cells) if places.period else cells


@helper
def _further(correlation: float, cells: int) -> float:
    """From the correlation at one cell to that at several, as a Gaussian falls."""
    if cells == 0:
        return 1.0
    return correlation if cells == 1 else correlation ** (cells * cells)


@kernel
def combine_members(members: np.ndarray, weights: np.ndarray, values: np.ndarray) -> None:
    """Add to `values` the (members, slabs, columns) members times (members, columns) weights."""
    count, slabs, columns = members.shape
    for slab in range(slabs):
        row = values[slab]
        for number in range(count):
            member, weight = members[number, slab], weights[number]
            for i in range(columns):
                row[i] += member[i] * weight[i]


@kernel
def project_on_members(members: np.ndarray, values: np.ndarray, sums: np.ndarray) -> None:
    """The adjoint of `combine_members`."""
    count, slabs, columns = members.shape
    for slab in range(slabs):
        row = values[slab]
        for number in range(count):
            member, total = members[number, slab], sums[number]
            for i in range(columns):
                total[i] += member[i] * row[i]
