"""Write a twin experiment: a background, a truth, observations, statistics and a case file."""

import argparse
import logging

from oceanvar_mini.cli.options import add_settings, settings_of
from oceanvar_mini.config.settings import TWIN_ONLY
from oceanvar_mini.parallel.team import Team

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    text = "A preset, a file from the grid command, or a NEMO mesh."
    parser.add_argument("--grid", required=True, metavar="NAME|FILE", help=text)
    parser.add_argument("--output", required=True, metavar="DIR", help="Their folder.")
    text = "The truth's length-scales, up to four. Default: two that suit the grid."
    parser.add_argument("--length-scale", nargs="+", default=(), metavar="KM", help=text)
    add_settings(parser, ("scale_weights", "analyse", *TWIN_ONLY, "seed", "date"))
    add_settings(parser, ("layout", "threads", "memory_limit"))


def execute(arguments: argparse.Namespace) -> int:
    team = Team.world()
    with team.together():
        settings = settings_of(arguments)

    from oceanvar_mini.tools.twin.ocean import StatedScales
    from oceanvar_mini.tools.twin.synth import synthesise

    stated = StatedScales(settings.length_scale, settings.scale_weights)
    synthesise(settings, settings.output, team, stated)
    log.info("wrote %s", settings.output / "case.toml")
    return 0
