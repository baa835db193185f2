"""The links between neighbouring cells of a line that transmit less than all."""

from typing import NamedTuple

import numpy as np

from oceanvar_mini.compiled.lanes import WIDTH


class Links(NamedTuple):
    """A link is known by the step that it leads to. That of step 0 is the seam."""

    barred: np.ndarray
    """uint16 (tiles, steps): a bit for each line whose link transmits nothing."""
    starts: np.ndarray
    """Tile t has the weak links from starts[t] up to starts[t + 1]."""
    places: np.ndarray
    """int32: the step of each weak link times WIDTH, plus its line."""
    factors: np.ndarray
    """float32: what each multiplies the filter's coefficients by."""

    @classmethod
    def of(cls, shape: tuple[int, ...], links: np.ndarray, factors: np.ndarray) -> "Links":
        """`links` are flat indices into (tiles, steps, WIDTH), and `shape` is (tiles, steps)."""
        order = np.argsort(links, kind="stable")
        links, factors = links[order], factors[order].astype(np.float32)
        barred, (step, line) = np.zeros(shape, np.uint16), np.divmod(links[factors == 0], WIDTH)
        np.bitwise_or.at(barred.reshape(-1), step, (1 << line).astype(np.uint16))
        tile, places = np.divmod(links[factors > 0], shape[1] * WIDTH)
        starts = np.searchsorted(tile, np.arange(shape[0] + 1))
        return cls(barred, starts, places.astype(np.int32), factors[factors > 0])

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "Links":
        return cls.of(shape, np.empty(0, np.int64), np.empty(0))

    def part(self, tiles: np.ndarray) -> "Links":
        """Those of the tiles in a mask."""
        counts = np.diff(self.starts)
        kept = np.repeat(tiles, counts)
        starts = np.append(0, np.cumsum(counts[tiles]))
        return Links(self.barred[tiles], starts, self.places[kept], self.factors[kept])
