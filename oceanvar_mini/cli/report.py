"""Write DIR/report.html, one page that says how good a finished run is."""

import argparse
import logging
from pathlib import Path

from oceanvar_mini.parallel.launch import launched_first

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="The output folder of a run.")


def execute(arguments: argparse.Namespace) -> int:
    if launched_first():
        from oceanvar_mini.report.page import write_report

        log.info("wrote %s", write_report(arguments.folder))
    return 0
