"""Draw the manual's pictures: python docs/make_images.py ARGO_FOLDER [--only NAME...]."""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from oceanvar_mini.config.settings import Settings
from oceanvar_mini.grid import Grid, preset
from oceanvar_mini.grid.continents import idealised_earth
from oceanvar_mini.grid.presets import tripolar
from oceanvar_mini.io.models import field_attributes, write_coordinates
from oceanvar_mini.io.models.gridfile import write_grid
from oceanvar_mini.io.netcdf import create_dataset
from oceanvar_mini.paper import figures as paper
from oceanvar_mini.parallel.team import Team
from oceanvar_mini.plotting.geography import Geography, View, sample
from oceanvar_mini.plotting.increments import open_increments
from oceanvar_mini.plotting.maps import add_colour_bar, draw_map, pixel_index
from oceanvar_mini.plotting.style import GREY, INK, ORANGE, POSITIVE, new_figure, png, styled
from oceanvar_mini.report import figures as report
from oceanvar_mini.report.observations import read_outcomes
from oceanvar_mini.run.run import run

IMAGES = Path(__file__).parent / "images"
LEVITUS = Path("/usr/share/ferret-vis/data/levitus_climatology.cdf")
LENGTH = 500
"""Of the correlations, in km."""
JOIN: Any = {"color": ORANGE, "lw": 1.2, "ls": "--"}


def analyse_argo(argo: Path, folder: Path) -> Path:
    """Once, for all the pictures that need it."""
    if not (output := folder / "argo").exists():
        settings = Settings(
            background=(LEVITUS,), temperature="in-situ", obs=(argo,), output=output
        )
        run(settings, Team.alone(), lambda _: None, Event())
    return output


def increments(run: Path, depth: float) -> tuple[Geography, np.ndarray, float]:
    with open_increments(run / "increments.nc") as file:
        level = file.level_near(depth)
        plane = file.plane("temperature_increment", level)
        return file.geography(np.isfinite(plane)), plane, file.depth[level]


def argo_increments(run: Path) -> Figure:
    geography, plane, depth = increments(run, 100)
    x, y = read_outcomes(run / "observations.nc").positions()["assimilated"]
    figure, view = new_figure(8, 5.8), View.around(x, y, 8)
    axes = figure.add_subplot(
        title=f"Temperature increments at {depth:.0f} m, from {len(x)} profiles"
    )
    drawn = draw_map(axes, sample(plane, pixel_index(geography, view, 900)), view, 4)
    axes.scatter(view.wrap(x), y, 4, INK, linewidths=0)
    add_colour_bar(axes, drawn, "analysis − background (°C)")
    credit = (
        "Profiles (dots): the international Argo Program. Background: Levitus climatology, NOAA."
    )
    axes.set_xlabel(credit, color=GREY, size=8.5, loc="left")
    return figure


def argo_misfit(run: Path) -> Figure:
    bands = read_outcomes(run / "observations.nc").misfit("temperature", withheld=False)
    assert bands is not None
    figure = report.misfit(bands, "°C")
    figure.axes[0].set_title("Argo temperatures against the Levitus climatology")
    return figure


def correlate(
    grid: Grid, places: list[tuple[float, float]], folder: Path
) -> tuple[Geography, np.ndarray]:
    """Surface correlations with the grid points nearest some places that lie far apart.

    With unit background error, an exact observation one degree too warm has them as its increment.
    """
    files = {name: folder / f"{name}.nc" for name in ("grid", "background")}
    write_grid(files["grid"], grid)
    with create_dataset(files["background"], "background", "Uniform") as dataset:
        field = dataset.createVariable("thetao", "f4", write_coordinates(dataset, grid))
        field.setncatts(field_attributes(grid))
        field[:] = 10
    lines = ["longitude,latitude,depth,potential_temperature"]
    for x, y in places:
        nearest = np.hypot(grid.longitude - x, grid.latitude - y)[grid.wet(0)].argmin()
        position = (plane[grid.wet(0)][nearest] for plane in (grid.longitude, grid.latitude))
        lines.append("{},{},{},11".format(*position, grid.depth[0]))
    (folder / "obs.csv").write_text("\n".join(lines))
    settings = Settings(
        grid=str(files["grid"]),
        background=(files["background"],),
        temperature="potential",
        obs=(folder / "obs.csv",),
        length_scale=LENGTH,
        background_error=(1, 1),
        obs_error=(1e-3, 1e-3),
        output=folder,
    )
    run(settings, Team.alone(), lambda _: None, Event())
    return increments(folder, 0)[:2]


def correlations(folder: Path) -> Figure:
    coast, seam, fold = (-83.5, 7.0), (179.5, 25.5), (-150.0, 88.5)
    figure = new_figure(11.5, 4.2)
    left, middle, right = figure.subplots(1, 3, gridspec_kw={"wspace": 0.07})
    regular = correlate(preset("global-1deg"), [seam], folder)
    grid = tripolar(720, 510, idealised_earth())
    folded = correlate(grid, [coast, fold], folder)
    for axes, title, (geography, plane), (x, y) in (
        (left, "At a coast: nothing crosses Panama", folded, coast),
        (middle, "On the cyclic seam", regular, seam),
    ):
        half = 14 / np.cos(np.radians(y))
        view = View(x - half, x + half, y - 14, y + 14)
        image = sample(plane, pixel_index(geography, view, 500))
        draw_map(axes, image, view, 1, signed=False)
        axes.set_title(title)
    middle.axvline(180, **JOIN)
    add_colour_bar(right, from_above(right, *folded, grid), f"correlation, L = {LENGTH} km")
    return figure


def from_above(axes: Axes, geography: Geography, plane: np.ndarray, grid: Grid) -> Any:
    """Distances from the pole are true, in degrees. The fold runs from side to side."""
    turn, edge = grid.longitude[-1, 1], 18
    x, y = np.meshgrid(*[np.linspace(-edge, edge, 500)] * 2)
    longitude, latitude = turn + np.degrees(np.arctan2(y, x)), 90 - np.hypot(x, y)
    image = sample(plane, geography.locate(longitude, latitude))
    drawn = axes.imshow(image, POSITIVE, vmin=0, vmax=1, origin="lower", extent=(-edge, edge) * 2)
    circles = axes.contour(x, y, latitude, [70, 80], colors=GREY, linewidths=0.5)
    axes.clabel(circles, fmt="%d°N", fontsize=8, manual=[(7, -7), (14, -14)])
    axes.axhline(0, **JOIN)
    axes.set(title="Across the north fold, from above", xticks=[], yticks=[])
    axes.spines[:].set_visible(True)
    return drawn


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("argo", type=Path, help="A folder of Argo profiles.")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="Default: every picture.")
    arguments = parser.parse_args()
    with TemporaryDirectory() as name, styled():
        folder = Path(name)
        pictures = {
            "argo_increments": lambda: argo_increments(analyse_argo(arguments.argo, folder)),
            "argo_misfit": lambda: argo_misfit(analyse_argo(arguments.argo, folder)),
            "correlations": lambda: correlations(folder),
            "line_ends": paper.line_ends,
        }
        if not set(arguments.only or ()) <= set(pictures):
            parser.error(f"the pictures are {', '.join(pictures)}")
        for picture in arguments.only or pictures:
            (IMAGES / f"{picture}.png").write_bytes(png(pictures[picture](), 120))


if __name__ == "__main__":
    main()
