"""Distances through water, between many pairs of cells.

Each pair is first sought among the few hundred cells nearest to one of its ends. Those that lie
further apart are sought again on a graph of half the resolution, and so on. A long way round thus
costs no more than a short one, and every distance is right to about a tenth.
"""

from typing import NamedTuple

import numpy as np

from oceanvar_mini.compiled.compiling import helper, kernel
from oceanvar_mini.filters.shore import EAST, NORTH, SOUTH, WEST, Mesh

_BUDGET = 250
"""The nodes that one search may visit."""
_SPAN = 10
"""Pairs that are more than this many nodes apart in a straight line go to a coarser graph."""


class _Graph(NamedTuple):
    """A node is a connected piece of water within one square block of cells."""

    starts: np.ndarray
    """Node n has the edges from starts[n] up to starts[n + 1]."""
    targets: np.ndarray
    lengths: np.ndarray
    places: np.ndarray
    """(nodes, 5): the mean column, row, dx and dy of each node's cells, and their number."""

    @classmethod
    def empty(cls, nodes: int, edges: int) -> "_Graph":
        room = np.empty(edges, np.int32), np.empty(edges, np.float32)
        return cls(np.zeros(nodes + 1, np.int64), *room, np.zeros((nodes, 5), np.float32))


class _Search(NamedTuple):
    """Work space: three arrays by node, and a heap."""

    best: np.ndarray
    reached_from: np.ndarray
    wanted_by: np.ndarray
    keys: np.ndarray
    queue: np.ndarray

    @classmethod
    def over(cls, nodes: int) -> "_Search":
        heap = np.empty(16 * _BUDGET, np.float32), np.empty(16 * _BUDGET, np.int32)
        reached_from, wanted_by = np.full((2, nodes), -1, np.int32)
        return cls(np.empty(nodes, np.float32), reached_from, wanted_by, *heap)


_COLUMN, _ROW, _DX, _DY, _CELLS = range(5)


def water_distances(
    mesh: Mesh, wet: np.ndarray, first: np.ndarray, second: np.ndarray, cells_apart: np.ndarray
) -> np.ndarray:
    """Metres from each wet cell of `first` to its cell of `second`; infinite if there is no way."""
    distance, least = np.full(len(first), np.nan), np.zeros(len(first))
    if not len(first):
        return distance
    node = np.cumsum(wet, dtype=np.int32) - np.int32(1)
    graph = _Graph.empty(int(node[-1]) + 1, 12 * (int(node[-1]) + 1))
    _join_cells(mesh, wet, node, graph)
    ends, block = node[np.stack([first, second])], 1
    while True:
        sought = np.flatnonzero(np.isnan(distance) & (cells_apart <= _SPAN * block))
        low, high = np.sort(ends[:, sought], axis=0).astype(np.int64)
        pairs, pair = np.unique(low * len(graph.places) + high, return_inverse=True)
        found, searched = np.full(len(pairs), np.nan), np.zeros(len(pairs))
        sources, goals = np.divmod(pairs, len(graph.places))
        _search(graph, sources, goals, _Search.over(len(graph.places)), found, searched)
        distance[sought] = np.maximum(found[pair], least[sought])
        least[sought] = np.maximum(searched[pair], least[sought])
        if not np.isnan(distance).any():
            return distance
        block *= 2
        node = np.full(len(graph.places), -1, np.int32)
        graph = _coarser(graph, block, mesh.columns, node)
        ends = node[ends]


@kernel
def _join_cells(mesh: Mesh, wet: np.ndarray, node: np.ndarray, graph: _Graph) -> None:
    """Fill in the graph of the wet cells. A diagonal edge needs water on at least one side."""
    starts, targets, lengths, places = graph
    edges = 0
    for cell in range(len(wet)):
        if not wet[cell]:
            continue
        here, dx, dy = node[cell], mesh.dx[cell], mesh.dy[cell]
        places[here, _ROW], places[here, _COLUMN] = divmod(cell, mesh.columns)
        places[here, _DX], places[here, _DY], places[here, _CELLS] = dx, dy, 1
        for direction in range(4):
            side = mesh.neighbours[cell, direction]
            if side < 0 or not wet[side]:
                continue
            along_x = direction in (EAST, WEST)
            targets[edges], lengths[edges] = node[side], dx if along_x else dy
            edges += 1
            for turn in (NORTH, SOUTH) if along_x else (EAST, WEST):
                corner = mesh.neighbours[side, turn]
                if (
                    corner >= 0
                    and wet[corner]
                    and _is_new(targets, starts[here], edges, node[corner])
                ):
                    targets[edges], lengths[edges] = node[corner], np.sqrt(dx * dx + dy * dy)
                    edges += 1
        starts[here + 1] = edges


@helper
def _is_new(targets: np.ndarray, start: int, stop: int, target: int) -> bool:
    for edge in range(start, stop):  # noqa: SIM110, since numba compiles no generator
        if targets[edge] == target:
            return False
    return True


def _coarser(graph: _Graph, block: int, columns: int, node: np.ndarray) -> _Graph:
    """Join the nodes that adjoin within blocks of this size. `node` gets each one's new number."""
    size = len(graph.places)
    row, column = (graph.places[:, field].astype(np.int32) // block for field in (_ROW, _COLUMN))
    members, firsts = np.empty(size, np.int32), np.zeros(size + 1, np.int64)
    new = _Graph.empty(size, int(graph.starts[size]))
    count = _flood(graph, row * columns + column, node, members, firsts, new.places)
    _join_nodes(graph, node, members, firsts, np.full(count, -1, np.int32), block, columns, new)
    return new._replace(places=new.places[:count])


@kernel
def _flood(
    graph: _Graph,
    square: np.ndarray,
    node: np.ndarray,
    members: np.ndarray,
    firsts: np.ndarray,
    places: np.ndarray,
) -> int:
    """A flood from each node in turn lists the members of every new node side by side."""
    count = listed = 0
    for seed in range(len(node)):
        if node[seed] >= 0:
            continue
        node[seed], members[listed], done = count, seed, listed
        listed += 1
        while done < listed:
            n = members[done]
            done += 1
            places[count, _CELLS] += graph.places[n, _CELLS]
            share = graph.places[n, _CELLS] / places[count, _CELLS]
            for field in range(_CELLS):
                places[count, field] += share * (graph.places[n, field] - places[count, field])
            for edge in range(graph.starts[n], graph.starts[n + 1]):
                other = graph.targets[edge]
                if node[other] < 0 and square[other] == square[seed]:
                    node[other], members[listed] = count, other
                    listed += 1
        count += 1
        firsts[count] = listed
    return count


@kernel
def _join_nodes(
    graph: _Graph,
    node: np.ndarray,
    members: np.ndarray,
    firsts: np.ndarray,
    last_seen_from: np.ndarray,
    block: int,
    columns: int,
    new: _Graph,
) -> None:
    starts, targets, lengths, places = new
    edges = 0
    for here in range(len(last_seen_from)):
        last_seen_from[here] = here
        for n in members[firsts[here] : firsts[here + 1]]:
            for edge in range(graph.starts[n], graph.starts[n + 1]):
                other = node[graph.targets[edge]]
                if last_seen_from[other] != here:
                    last_seen_from[other] = here
                    targets[edges] = other
                    lengths[edges] = _between(places[here], places[other], block, columns)
                    edges += 1
        starts[here + 1] = edges


@helper
def _between(first: np.ndarray, second: np.ndarray, block: int, columns: int) -> float:
    """Metres between the middles of two nodes that adjoin."""
    along_x, along_y = abs(first[_COLUMN] - second[_COLUMN]), abs(first[_ROW] - second[_ROW])
    if along_x > 2 * block:
        along_x = columns - along_x  # across a seam
    if along_x > 2 * block:
        along_x, along_y = 0.0, block  # across a fold or a pole
    dx, dy = (first[_DX] + second[_DX]) / 2, (first[_DY] + second[_DY]) / 2
    return np.sqrt((along_x * dx) ** 2 + (along_y * dy) ** 2)


@kernel
def _search(
    graph: _Graph,
    sources: np.ndarray,
    goals: np.ndarray,
    work: _Search,
    found: np.ndarray,
    searched: np.ndarray,
) -> None:
    """Dijkstra's search from each of the sorted sources.

    `found` gets each pair's distance unless the budget ran out, and `searched` how far it had got.
    """
    best, reached_from, wanted_by, keys, queue = work
    first = 0
    while first < len(sources):
        source, last = sources[first], first
        while last < len(sources) and sources[last] == source:
            wanted_by[goals[last]] = source
            last += 1
        best[source], reached_from[source] = 0, source
        waiting, missing, visits, radius = _push(keys, queue, 0, 0.0, source), last - first, 0, 0.0
        while waiting > 0 and missing > 0 and visits < _BUDGET:
            radius, n = keys[0], queue[0]
            if waiting + graph.starts[n + 1] - graph.starts[n] > len(keys):
                break
            waiting = _pop(keys, queue, waiting)
            if radius > best[n]:
                continue
            visits += 1
            if wanted_by[n] == source:
                wanted_by[n] = -1
                missing -= 1
            for edge in range(graph.starts[n], graph.starts[n + 1]):
                other, further = graph.targets[edge], best[n] + graph.lengths[edge]
                if reached_from[other] != source or further < best[other]:
                    best[other], reached_from[other] = further, source
                    waiting = _push(keys, queue, waiting, further, other)
        for pair in range(first, last):
            searched[pair] = radius
            if wanted_by[goals[pair]] != source:
                found[pair] = best[goals[pair]]
            elif waiting == 0:
                found[pair] = np.inf
        first = last


@helper
def _push(keys: np.ndarray, queue: np.ndarray, size: int, key: float, item: int) -> int:
    """Add to a binary heap, and give its new size."""
    at = size
    while at > 0 and keys[(at - 1) >> 1] > key:
        keys[at], queue[at] = keys[(at - 1) >> 1], queue[(at - 1) >> 1]
        at = (at - 1) >> 1
    keys[at], queue[at] = key, item
    return size + 1


@helper
def _pop(keys: np.ndarray, queue: np.ndarray, size: int) -> int:
    """Remove the least of a binary heap, and give its new size."""
    size -= 1
    at, child = 0, 1
    while child < size:
        if child + 1 < size and keys[child + 1] < keys[child]:
            child += 1
        if keys[child] >= keys[size]:
            break
        keys[at], queue[at] = keys[child], queue[child]
        at, child = child, 2 * child + 1
    keys[at], queue[at] = keys[size], queue[size]
    return size
