"""rf3 with exact ends.

The paper's forward and backward recursions together have the impulse response

    g(n) = A₀ a₀^|n| + Re(A₁ a₁^|n|)

with one real pole and one complex one. Each term is the sum of two first-order recursions that
read the same input, one running forward and one backward. Neither needs anything from beyond a
coast, so ends are exact and all coasts are treated alike. Where σ varies, a pole belongs to the
edge between two cells (zero at a coast, less at a weak link) and a residue A to the cell
that is read.

A step's six coefficients are a₀, Re a₁, Im a₁, A₀, Re A₁ and Im A₁.
"""

from typing import Any, NamedTuple

import numpy as np

from oceanvar_mini.compiled.compiling import helper
from oceanvar_mini.compiled.lanes import Planes, fma, keep, like, load, store
from oceanvar_mini.filters.design import M_COMPLEX, M_REAL
from oceanvar_mini.filters.tile import Extent, Tile


class Triple(NamedTuple):
    """A real number and a complex one, in lanes. Poles, residues and states all have this form."""

    real: Any
    """What belongs to the real pole."""
    re: Any
    """The real part of what belongs to the complex pole."""
    im: Any


def _residue(p: int) -> tuple[np.ndarray, np.ndarray]:
    """The residue at pole p, as two polynomials in q of which the divisor is real."""
    m = np.array([M_REAL, M_COMPLEX, M_COMPLEX.conjugate()])
    top = np.prod(m) ** 2 / np.prod(np.delete(m, p) - m[p]) * np.poly([-m[p], -m[p]])
    bottom = np.ones(1)
    for j in range(3):
        factor = np.array([m[p] + m[j], m[p] * m[j]])
        bottom = np.convolve(bottom, factor)
        # Multiplying by its conjugate makes a factor real. With the real pole, the two complex
        # factors are each other's conjugates already; with the complex pole, the last is real.
        if p > 0 and j < 2:
            top, bottom = np.convolve(top, factor.conj()), np.convolve(bottom, factor.conj())
    return top, bottom.real


_TOP0, _BOTTOM0 = _residue(0)
_TOP1, _BOTTOM1 = _residue(1)
_A0, _D0 = tuple(_TOP0.real), tuple(_BOTTOM0)
_A1_RE, _A1_IM, _D1 = tuple(2 * _TOP1.real), tuple(2 * _TOP1.imag), tuple(_BOTTOM1)


@helper
def _polynomial(terms: tuple[float, ...], q: Any) -> Any:
    total = fma(q, terms[0], terms[1])
    for i in range(2, len(terms)):
        total = fma(total, q, terms[i])
    return total


@helper
def poles(q: Any) -> Triple:
    shifted = q + M_COMPLEX.real
    scale = q / fma(shifted, shifted, M_COMPLEX.imag**2)
    return Triple(q / (q + M_REAL), scale * shifted, scale * -M_COMPLEX.imag)


@helper
def expand(tile: Tile, n: int, q: np.ndarray) -> None:
    """Fill the tile's coefficients."""
    out = tile.coefficients
    before = load(q, tile.step[n - 1])
    for i in range(n):
        here = load(q, tile.step[i])
        a0, re, im = poles(keep((before + here) * 0.5, tile.link[i]))
        passed = load(tile.transmission, tile.step[i])
        store(out, 6 * i, a0 * passed)
        store(out, 6 * i + 1, re * passed)
        store(out, 6 * i + 2, im * passed)
        store(out, 6 * i + 3, keep(_polynomial(_A0, here) / _polynomial(_D0, here), tile.wet[i]))
        scale = keep(1 / _polynomial(_D1, here), tile.wet[i])
        store(out, 6 * i + 4, scale * _polynomial(_A1_RE, here))
        store(out, 6 * i + 5, scale * _polynomial(_A1_IM, here))
        before = here


@helper
def _triple(coefficients: np.ndarray, row: int, values: np.ndarray | Planes) -> Triple:
    """Three rows of coefficients, in the precision of the values."""
    return Triple(
        like(values, load(coefficients, row)),
        like(values, load(coefficients, row + 1)),
        like(values, load(coefficients, row + 2)),
    )


@helper
def _times(a: Triple, b: Triple) -> Triple:
    return Triple(a.real * b.real, fma(a.re, b.re, a.im * b.im * -1), fma(a.re, b.im, a.im * b.re))


@helper
def _take_in(state: Triple, residue: Triple, x: Any, adjoint: bool) -> Triple:
    """The state after reading x. The filter applies the residue here, and its adjoint does not."""
    if adjoint:
        return Triple(state.real + x, state.re + x, state.im)
    return Triple(
        fma(residue.real, x, state.real), fma(residue.re, x, state.re), fma(residue.im, x, state.im)
    )


@helper
def _give_out(state: Triple, residue: Triple, adjoint: bool) -> Any:
    """The output of a state. This is where the adjoint applies the residue."""
    if adjoint:
        return fma(residue.real, state.real, fma(residue.re, state.re, residue.im * state.im * -1))
    return state.real + state.re


@helper
def close_ring(state: Triple, loss: Triple) -> Triple:
    """Sum over all laps of a ring: state / (1 - loss), with `loss` the product of its poles."""
    re, im = 1 - loss.re, loss.im
    size = re * re + im * im
    return _times(state, Triple(1 / (1 - loss.real), re / size, im / size))


@helper
def _across_seam(tile: Tile, c: np.ndarray, extent: Extent, back: bool, adjoint: bool) -> Triple:
    """The state with which a recursion enters the line: zero, unless the line is cyclic."""
    values = tile.values
    zero, one = like(values, 0), like(values, 1)
    state, loss = Triple(zero, zero, zero), Triple(one, one, zero)
    count = extent.head if back else extent.tail
    for j in range(count):
        i = count - 1 - j if back else extent.steps - count + j
        pole = _triple(c, 6 * i, values)
        residue, x = _triple(c, 6 * i + 3, values), load(values, tile.row[i])
        # A step's pole lies on the edge before it, which a backward recursion crosses last.
        if back:
            state = _times(pole, _take_in(state, residue, x, adjoint))
        else:
            state = _take_in(_times(pole, state), residue, x, adjoint)
        if extent.ring:
            loss = _times(pole, loss)
    return close_ring(state, loss) if extent.ring else state


@helper
def run(tile: Tile, c: np.ndarray, extent: Extent, adjoint: bool) -> None:
    """Filter the tile's values in place with the coefficients `c`."""
    values, partial, rows = tile.values, tile.partial, tile.row
    state = _across_seam(tile, c, extent, False, adjoint)
    for i in range(extent.steps):
        residue = _triple(c, 6 * i + 3, values)
        state = _take_in(
            _times(_triple(c, 6 * i, values), state), residue, load(values, rows[i]), adjoint
        )
        store(partial, i, _give_out(state, residue, adjoint))
    state = _across_seam(tile, c, extent, True, adjoint)
    for i in range(extent.steps - 1, -1, -1):
        residue, x = _triple(c, 6 * i + 3, values), load(values, rows[i])
        store(values, rows[i], load(partial, i) + _give_out(state, residue, adjoint))
        state = _times(_triple(c, 6 * i, values), _take_in(state, residue, x, adjoint))


@helper
def square(c: np.ndarray, n: int, first: np.ndarray, second: np.ndarray) -> None:
    """The coefficients of two filters of the same form whose responses add up to g².

    With g = r + Re z, g² = (r² + Re 2rz) + (|z|² + Re z²) / 2.
    """
    for row in range(0, 6 * n, 3):
        r, re, im = _triple(c, row, first)
        is_residue = row % 6 == 3  # the factors 2 and 1/2 go with the residues, not the poles
        cross, half = (2.0, 0.5) if is_residue else (1.0, 1.0)
        store(first, row, r * r)
        store(first, row + 1, cross * r * re)
        store(first, row + 2, cross * r * im)
        store(second, row, half * (re * re + im * im))
        store(second, row + 1, half * (re * re - im * im))
        store(second, row + 2, half * 2 * re * im)
