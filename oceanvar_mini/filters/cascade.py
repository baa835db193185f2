"""Filters made of first-order sections run one after another: rf1, and rf3 with truncated ends.

A section is `p = a p + g x`, with output `Re p`. One pass runs the forward sections and then the
backward ones. `a` is zero across a coast, so each run of wet cells starts afresh.
"""

from typing import Any

import numpy as np

from oceanvar_mini.compiled.compiling import helper
from oceanvar_mini.compiled.lanes import double, fma, keep, load, store
from oceanvar_mini.filters.design import M_COMPLEX
from oceanvar_mini.filters.exact import Triple, close_ring, poles
from oceanvar_mini.filters.tile import Extent, Tile

# The complex section's g is this times (1 - a), which makes it equal to the pair of poles.
_GAIN = 2 * M_COMPLEX.conjugate() / (M_COMPLEX.conjugate() - M_COMPLEX)


@helper
def _real_start(n: int, back: bool) -> int:
    """A real section's first row of coefficients. Each of the n steps has two rows: a and g."""
    return 2 * n if back else 0


@helper
def _complex_start(n: int, back: bool) -> int:
    """The complex sections follow the real ones. Each step has four rows: a and g in two parts."""
    return 8 * n if back else 4 * n


@helper
def _link_behind(tile: Tile, i: int, back: bool) -> Any:
    """Whether water joins step i to the step from which a section reaches it."""
    return tile.link[i + 1] if back else tile.link[i]


@helper
def expand_rf1(tile: Tile, n: int, q: np.ndarray) -> None:
    """Fill the tile's coefficients for rf1 with truncated ends."""
    out = tile.coefficients
    for i in range(n):
        here = load(q, tile.step[i])
        a = here / (here + 1)
        for back in (False, True):
            row = _real_start(n, back) + 2 * i
            store(out, row, keep(a, _link_behind(tile, i, back)))
            store(out, row + 1, keep(1 - a, tile.wet[i]))


@helper
def expand_rf1_closed(tile: Tile, extent: Extent, q: np.ndarray) -> None:
    """Fill the tile's coefficients for rf1 with no flux through a coast.

    If a pass let anything out at a coast, K passes would empty a narrow strait. With no flux, a
    pass is an implicit step of diffusion, and its two sections are the Thomas algorithm.
    The masses and conductances are those that give the paper's recursion in open water.
    """
    out, n = tile.coefficients, extent.steps
    edge = _edge(tile, n, q, n - extent.tail)
    # These starting values suit a ring. On any other line the first coast resets them.
    behind = edge / (edge + 1)
    inflow = edge / (2 * edge + 1)
    for j in range(-extent.tail, n):
        i = j + n if j < 0 else j
        here = load(q, tile.step[i])
        left = edge + (here - keep(here, tile.link[i]))  # a coast takes the cell's own q
        edge = _edge(tile, n, q, i + 1)
        right = edge + (here - keep(here, tile.link[i + 1]))
        mass = 0.5 / (2 * left + 1) + 0.5 / (2 * right + 1)
        passed = load(tile.transmission, tile.step[i + 1 if i + 1 < n else 0])
        conductance = edge * (edge + 1) / (2 * edge + 1) * passed
        held = mass + inflow
        scale = 1 / (held + conductance)
        ahead = conductance * scale
        store(out, 2 * i, behind)
        store(out, 2 * i + 1, keep(mass, tile.wet[i]))
        store(out, 2 * (n + i), ahead)
        store(out, 2 * (n + i) + 1, keep(scale, tile.wet[i]))
        behind, inflow = ahead, ahead * held


@helper
def _edge(tile: Tile, n: int, q: np.ndarray, i: int) -> Any:
    """q on the edge before step i; zero at a coast."""
    first, second = tile.step[i - 1 if i > 0 else n - 1], tile.step[i if i < n else 0]
    return keep((load(q, first) + load(q, second)) * 0.5, tile.link[i])


@helper
def expand_rf3(tile: Tile, n: int, q: np.ndarray) -> None:
    """Fill the tile's coefficients for rf3 with truncated ends."""
    out = tile.coefficients
    for back in (False, True):
        for i in range(n):
            a, re, im = poles(load(q, tile.step[i]))
            link, wet = _link_behind(tile, i, back), tile.wet[i]
            row = _real_start(n, back) + 2 * i
            store(out, row, keep(a, link))
            store(out, row + 1, keep(1 - a, wet))
            row = _complex_start(n, back) + 4 * i
            store(out, row, keep(re, link))
            store(out, row + 1, keep(im, link))
            store(out, row + 2, keep(_GAIN.real * (1 - re) + _GAIN.imag * im, wet))
            store(out, row + 3, keep(_GAIN.imag * (1 - re) - _GAIN.real * im, wet))


@helper
def run(tile: Tile, extent: Extent, passes: int, third_order: bool, adjoint: bool) -> None:
    """Filter the tile's values in place. The adjoint runs the sections' adjoints in reverse."""
    for _ in range(passes):
        for back in (adjoint, not adjoint):
            if third_order and adjoint:
                _complex_section(tile, extent, back, adjoint)
            _real_section(tile, extent, back, adjoint)
            if third_order and not adjoint:
                _complex_section(tile, extent, back, adjoint)


@helper
def _laps(extent: Extent, descending: bool) -> Any:
    """The steps that only find the state at the seam, and then the whole line."""
    n = extent.steps
    if descending:
        return range(extent.head - 1, -1, -1), range(n - 1, -1, -1)
    return range(n - extent.tail, n, 1), range(0, n, 1)


@helper
def _real_section(tile: Tile, extent: Extent, back: bool, adjoint: bool) -> None:
    values, rows, c = tile.values, tile.row, tile.coefficients
    start = _real_start(extent.steps, back)
    approach, line = _laps(extent, back != adjoint)
    p, loss = double(0), double(1)
    for i in approach:
        a, g, x = load(c, start + 2 * i), load(c, start + 2 * i + 1), load(values, rows[i])
        p = fma(a, p, (a if adjoint else g) * x)
        loss = loss * a
    if extent.ring:
        p = p / (1 - loss)
    for i in line:
        a, g, x = load(c, start + 2 * i), load(c, start + 2 * i + 1), load(values, rows[i])
        if adjoint:
            store(values, rows[i], g * (p + x))
            p = fma(a, p, a * x)
        else:
            p = fma(a, p, g * x)
            store(values, rows[i], p)


@helper
def _complex_section(tile: Tile, extent: Extent, back: bool, adjoint: bool) -> None:
    values, rows, c = tile.values, tile.row, tile.coefficients
    start = _complex_start(extent.steps, back)
    zero = re = im = loss_im = double(0)
    loss_re = double(1)
    for lap, steps in enumerate(_laps(extent, back != adjoint)):
        seam_is_known = lap == 1  # the first lap only finds the state at the seam
        if seam_is_known and extent.ring:
            _, re, im = close_ring(Triple(zero, re, im), Triple(zero, loss_re, loss_im))
        for i in steps:
            row, x = start + 4 * i, load(values, rows[i])
            a_re, a_im = load(c, row), load(c, row + 1)
            g_re, g_im = load(c, row + 2), load(c, row + 3)
            if adjoint:
                re = re + x
                y = g_re * re - g_im * im
                re, im = a_re * re - a_im * im, a_re * im + a_im * re
            else:
                re, im = a_re * re - a_im * im + g_re * x, a_re * im + a_im * re + g_im * x
                y = re
            if seam_is_known:
                store(values, rows[i], y)
            else:
                loss_re, loss_im = a_re * loss_re - a_im * loss_im, a_re * loss_im + a_im * loss_re
