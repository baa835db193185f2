"""The paper's figures, and those of our checks on it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from oceanvar_mini.tools.paper import ends, theory
from oceanvar_mini.tools.paper.case_study import CaseStudy, rms
from oceanvar_mini.tools.paper.matrices import RF3, Filter, Row, gaussian, rf1
from oceanvar_mini.tools.plotting.geography import sample
from oceanvar_mini.tools.plotting.maps import colour_limit, draw_map, pixel_index
from oceanvar_mini.tools.plotting.style import BLUE, GREY, INK, ORANGE, POSITIVE, new_figure


def operators() -> Figure:
    m, sigma = 601, 15
    matrices = {"V, exact": gaussian(m, sigma)}
    matrices |= {str(F): F.matrix(m, sigma) for F in (*rf1(1, 50), RF3)}
    top = max(matrix.max() for matrix in matrices.values())
    figure = _titled(f"The operators as matrices: m = {m}, σ = {sigma}", 11, 5.8)
    panels = figure.subplots(2, 4, sharex="row", sharey="row")
    for (whole, corner), (name, matrix) in zip(panels.T, matrices.items(), strict=True):
        whole.imshow(matrix, POSITIVE, vmin=0, vmax=top)
        drawn = corner.imshow(matrix[-80:, -80:], POSITIVE, vmin=0, vmax=top)
        drawn.set_extent((m - 80.5, m - 0.5, m - 0.5, m - 80.5))
        whole.set_title(name)
        corner.set_title("its last 80 rows and columns", color=GREY, size=9)
    figure.colorbar(drawn, ax=panels, shrink=0.7, label="weight")
    return figure


def cosine() -> Figure:
    x, sigma = np.linspace(-2 * np.pi, 2 * np.pi, 252), 15
    figure = _titled(f"A cosine of {len(x)} samples, filtered with σ = {sigma}", 9, 5.5)
    for axes in _compare(figure, x, np.cos(x), sigma, rf1(1, 5, 50)):
        axes.plot(x, np.cos(x), color=GREY, lw=0.8, ls=":", label="input")
        axes.set_xticks(np.pi * np.arange(-2, 3), ["−2π", "−π", "0", "π", "2π"])
    _legend(figure)
    return figure


def impulse() -> Figure:
    x, sigma = np.arange(-150, 151), 20
    figure = _titled(f"The response to an impulse: m = {len(x)}, σ = {sigma}", 9, 5.5)
    _, _, *lower_panels = _compare(figure, x, np.where(x == 0, 1.0, 0.0), sigma, rf1(1, 5, 10))
    for axes in lower_panels:
        axes.set_xlabel("cells from the impulse")
    _legend(figure)
    return figure


def convergence(table3: list[Row]) -> Figure:
    figure = _titled("Table 3: ‖F − V‖∞ away from the ends", 6, 4)
    axes = figure.subplots()
    *first, third = table3  # the rows of the first-order filter, then that of the third-order one
    passes = [row["passes"] for row in first]
    for key, colour in (("printed", ORANGE), ("computed", BLUE)):
        axes.loglog(passes, [row[key] for row in first], "o-", color=colour, label=f"rf1, {key}")
        axes.axhline(third[key], color=colour, ls="--", lw=1, label=f"rf3, {key}")
    axes.set_xticks(passes, map(str, passes))
    axes.set_xlabel("passes of rf1, K")
    axes.legend()
    return figure


def theorem(rows: list[Row]) -> Figure:
    figure = _titled("Theorem 4.1: the error in CG's product, ‖q − q̃‖∞, and its bounds", 11, 3.6)
    panels = figure.subplots(1, len(theory.THEOREM_FILTERS), sharey=True)
    for axes, F in zip(panels, theory.THEOREM_FILTERS, strict=True):
        own = [row for row in rows if (row["filter"], row["passes"]) == F]
        steps = [row["iteration"] for row in own]
        for key, label, line, colour in (
            ("error", "real error", "o-", BLUE),
            ("bound", "bound", "-", ORANGE),
            ("simple_bound", "bound that takes ‖V‖, ‖F‖ ≤ 1", "--", GREY),
        ):
            axes.semilogy(steps, [row[key] for row in own], line, color=colour, label=label, ms=4)
        axes.set(title=str(F), xlabel="iteration", xticks=steps)
    _legend(figure)
    return figure


def line_ends() -> Figure:
    sigma, cells = 10, np.arange(61)
    figure = _titled(f"rf3 beside the two ends of a line, σ = {sigma}", 10, 5.8)
    panels = figure.subplots(2, 3, sharex=True, sharey=True)
    for (spread, *shapes), end, step in zip(panels, ("first", "last"), (1, -1), strict=True):
        spread.set_title(f"Raw variance near the {end} cell")
        spread.axhline(1, color=INK, lw=1, ls="--", label="ideal")
        for ours, label, colour in ((False, "the paper's ends", ORANGE), (True, "ours", BLUE)):
            variance, correlation = ends.covariance(sigma, ours)
            width = 1.5 if ours else 3  # at the first end they coincide
            spread.plot(variance[::step][cells], color=colour, lw=width, label=label)
            for axes, point in zip(shapes, (0, sigma), strict=True):
                axes.plot(correlation[::step, ::step][point, cells], color=colour, lw=width)
        for axes, point in zip(shapes, (0, sigma), strict=True):
            axes.plot(ends.ideal_correlation(sigma)[point, cells], color=INK, lw=1, ls="--")
            partner = "it" if point == 0 else f"a point {point} cells in"
            axes.set_title(f"Correlation with {partner}")
    figure.supxlabel("cells from the end", size=10)
    panels[0, 0].legend(loc="lower right")
    return figure


def increments(study: CaseStudy) -> Figure:
    planes = {str(F): plane for F, plane in study.increments.items()}
    title = f"Temperature increments at {study.depth:.0f} m in a twin experiment"
    return _maps(_titled(title, 10, 8), study, planes, 2)


def differences(study: CaseStudy) -> Figure:
    third = study.increments[RF3]
    planes = {f"({F}) − rf3": plane - third for F, plane in study.increments.items() if F != RF3}
    title = f"Differences between the temperature increments at {study.depth:.0f} m"
    return _maps(_titled(title, 12, 3.6), study, planes, 1)


def _maps(figure: Figure, study: CaseStudy, planes: dict[str, np.ndarray], rows: int) -> Figure:
    view, limit = study.geography.domain, max(map(colour_limit, planes.values()))
    index = pixel_index(study.geography, view)
    panels = figure.subplots(rows, len(planes) // rows, sharex=True, sharey=True)
    for axes, (name, plane) in zip(panels.flat, planes.items(), strict=True):
        drawn = draw_map(axes, sample(plane, index), view, limit)
        axes.set_title(f"{name}: RMS {rms(plane):.3f} °C")
    figure.colorbar(drawn, ax=panels, shrink=0.8, aspect=15 * rows, pad=0.02, label="°C")
    return figure


def _compare(
    figure: Figure, x: np.ndarray, signal: np.ndarray, sigma: float, first_order: list[Filter]
) -> list[Axes]:
    panels = list(figure.subplots(2, 2, sharex=True, sharey=True).flat)
    for axes, F in zip(panels, [*first_order, RF3], strict=True):
        axes.plot(x, F.matrix(len(x), sigma) @ signal, color=BLUE, label="the filter, F")
        axes.plot(x, gaussian(len(x), sigma) @ signal, color=INK, lw=1, ls="--", label="exact, V")
        axes.set_title(str(F))
    return panels


def _titled(title: str, width: float, height: float) -> Figure:
    figure = new_figure(width, height)
    figure.suptitle(title)
    return figure


def _legend(figure: Figure) -> None:
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
