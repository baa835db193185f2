"""Reproduce the tables and figures of the paper on which the filters are based."""

import argparse
import logging
from pathlib import Path

from oceanvar_mini.parallel.team import Team

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    text = "The folder for paper.json and the figures."
    parser.add_argument("--output", required=True, type=Path, metavar="DIR", help=text)


def execute(arguments: argparse.Namespace) -> int:
    team = Team.world()

    from oceanvar_mini.tools.paper.reproduce import reproduce

    reproduce(arguments.output, team)
    log.info("wrote paper.json and the figures in %s", arguments.output)
    return 0
