"""Fill the template, and write the page."""

from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from oceanvar_mini.analysis.samples import FEW
from oceanvar_mini.config.settings import Settings
from oceanvar_mini.io.output.stamp import check_one_run
from oceanvar_mini.io.staging import staged_file, writing
from oceanvar_mini.plotting.increments import open_increments
from oceanvar_mini.report.gallery import gallery
from oceanvar_mini.report.names import analysed, heading_of, units_of
from oceanvar_mini.report.observations import read_outcomes
from oceanvar_mini.report.summary import Summary, read_summary
from oceanvar_mini.report.verdict import judge

REASONS = {
    "provider_flag": "flagged as bad by the provider",
    "out_of_range": "not a possible value or position",
    "excluded_platform": "named in --exclude-platforms",
    "outside_window": "further from --date than --window",
    "not_analysed": "this variable is not analysed",
    "outside_grid": "beyond the edge of the grid or of --region",
    "on_land": "no wet cell there",
    "below_sea_floor": "deeper than the grid's water column",
    "duplicate": "the same value was read twice",
    "thinned": "its platform has another profile in that cell",
    "background_check": "too far from the background",
    "no_mdt": "no mean dynamic topography there",
    "under_ice": "the background is at freezing there",
    "near_coast": "too near land for an altimeter",
    "shallow_water": "on the shelf, where density does not set sea level",
}


class _SettingsText(NamedTuple):
    """The run's settings as text, by name."""

    changed: dict[str, str]
    default: dict[str, str]


def write_report(folder: Path) -> Path:
    summary, outcomes = read_summary(folder), read_outcomes(folder / "observations.nc")
    check_one_run(folder)
    with open_increments(folder / "increments.nc") as increments:
        pictures = gallery(summary, increments, outcomes)
    page = (
        _environment()
        .get_template("page.html")
        .render(
            name=folder.resolve().name,
            run=summary,
            analysed=analysed(summary),
            few=FEW,
            verdict=judge(summary),
            pictures=pictures,
            units=units_of(summary),
            reasons=REASONS,
            losses={"Platform": outcomes.losses("platform"), "File": outcomes.losses("source")},
            settings=_settings(summary),
        )
    )
    path = folder / "report.html"
    with staged_file(path) as staged, writing(path):
        staged.write_text(page, encoding="utf-8", errors="replace")
    return path


def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": _number, "words": lambda name: name.replace("_", " ")}
    environment.filters["heading"] = heading_of
    return environment


def _number(value: float | None, form: str = ",") -> str:
    return "–" if value is None else format(value, form).replace("-", "−")


def _settings(summary: Summary) -> _SettingsText:
    defaults = Settings().model_dump(mode="json")
    values = summary.settings.model_dump(mode="json")
    text = _SettingsText(changed={}, default={})
    for name in defaults | values:
        if name in values:
            group = text.default if values[name] == defaults.get(name) else text.changed
            group[name] = _setting(values[name])
    return text


def _setting(value: Any, most: int = 12) -> str:
    if isinstance(value, dict):
        value = [f"{key}: {_setting(item)}" for key, item in value.items()]
    if isinstance(value, list):
        shown = [_setting(item) for item in value[:most]]
        if len(value) > most:
            shown.append(f"and {len(value) - most:,} more")
        return ", ".join(shown) or "–"
    if isinstance(value, bool):
        return str(value).lower()
    return "–" if value is None else str(value)
