"""Which observing systems a twin has, and their files."""

from dataclasses import dataclass
from typing import Self

from oceanvar_mini.config.settings import MOST_SST_PIXELS, Settings
from oceanvar_mini.grid import Grid
from oceanvar_mini.state.variables import T_AND_S
from oceanvar_mini.tools.twin import platforms

PROFILES, ALTIMETRY, DRIFTERS = "profiles.nc", "altimetry.nc", "drifters.nc"
PIXELS_IN_A_FILE = 500_000
SST_FILES = [f"sst-{n + 1:02d}.nc" for n in range(MOST_SST_PIXELS // PIXELS_IN_A_FILE)]
EVERYTHING = ("temperature", "salinity", "sea_level", "velocity")


def has_whole_state(settings: Settings) -> bool:
    """Whether the twin has a sea level and currents."""
    return _any_count(settings) or not {"sea_level", "velocity"}.isdisjoint(settings.analyse)


def _any_count(settings: Settings) -> bool:
    counts = settings.sea_levels, settings.sst_pixels, settings.drifter_currents
    return any(count is not None for count in counts)


@dataclass(frozen=True)
class Systems:
    """How many of each there are."""

    profiles: int
    sea_levels: int = 0
    sst_pixels: int = 0
    drifter_currents: int = 0
    profiled: tuple[str, ...] = T_AND_S
    """What the profiles measure."""

    @classmethod
    def of(cls, settings: Settings, grid: Grid) -> Self:
        """With no count stated, each variable that is named gets the system that measures it."""
        named, cells = settings.analyse or EVERYTHING, int(grid.ocean.sum())
        of_water = tuple(name for name in T_AND_S if name in named)
        profiles = settings.profiles or (platforms.usual_count(grid) if of_water else 0)
        profiled = of_water or T_AND_S
        if _any_count(settings) or not has_whole_state(settings):
            counts = settings.sea_levels, settings.sst_pixels, settings.drifter_currents
            sea_levels, sst_pixels, drifter_currents = (count or 0 for count in counts)
            return cls(profiles, sea_levels, sst_pixels, drifter_currents, profiled)
        return cls(
            profiles,
            min(cells, 500_000) if "sea_level" in named else 0,
            min(cells, 500_000) if "temperature" in named else 0,
            platforms.usual_count(grid) if "velocity" in named else 0,
            profiled,
        )

    @property
    def sst_files(self) -> dict[str, int]:
        """The pixels in each."""
        starts = range(0, self.sst_pixels, PIXELS_IN_A_FILE)
        sizes = (min(PIXELS_IN_A_FILE, self.sst_pixels - start) for start in starts)
        return dict(zip(SST_FILES, sizes, strict=False))

    @property
    def files(self) -> list[str]:
        counts = {PROFILES: self.profiles, ALTIMETRY: self.sea_levels, **self.sst_files}
        counts[DRIFTERS] = self.drifter_currents
        return [name for name, count in counts.items() if count > 0]

    @property
    def quantities(self) -> frozenset[str]:
        counts = dict.fromkeys(self.profiled, self.profiles)
        counts |= {"sea_level": self.sea_levels, "sst": self.sst_pixels}
        counts |= {"u": self.drifter_currents, "v": self.drifter_currents}
        return frozenset(name for name, count in counts.items() if count > 0)
