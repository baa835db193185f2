"""One look for every figure, and small PNG files."""

from contextlib import AbstractContextManager
from io import BytesIO
from typing import Any

import cmocean
import matplotlib.style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image
from PIL.PngImagePlugin import PngInfo

INK, GREY, LAND = "#1f2933", "#7b8794", "#c9c5bc"
BLUE, ORANGE, GREEN = "#1d6a96", "#d1701f", "#3b8f6b"
SIGNED, POSITIVE = (
    colours.with_extremes(bad=LAND) for colours in (cmocean.cm.balance, cmocean.cm.tempo)
)

_STYLE: Any = {
    "font.size": 10,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "lines.linewidth": 1.6,
}


def styled() -> AbstractContextManager[None]:
    """Draw and save within this, and the user's matplotlibrc has no say."""
    return matplotlib.style.context(["default", _STYLE])


def new_figure(width: float, height: float) -> Figure:
    """The width and height are in inches."""
    return Figure((width, height), layout="compressed")


def png(figure: Figure, dpi: int = 150, content: str | None = None) -> bytes:
    """The figure as a PNG file with a palette, which takes a third of the bytes.

    `content` marks the file as ours, for `io.ownership`.
    """
    notes = PngInfo()
    if content is not None:
        notes.add_text("oceanvar_content", content)
    FigureCanvasAgg(figure)
    full, small = BytesIO(), BytesIO()
    options = {"compress_level": 0}
    figure.savefig(full, format="png", dpi=dpi, bbox_inches="tight", pil_kwargs=options)
    with Image.open(full) as image:
        # The k-means step restores the colours of large areas, such as land.
        reduced = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, 1)
    reduced.save(small, "png", pnginfo=notes)
    return small.getvalue()
