"""Write DIR/report.html, one page that says how good a finished run or a cycle is."""

import argparse
import logging
import os
from pathlib import Path

from oceanvar_mini.parallel.launch import launched_first

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", type=Path, metavar="DIR", help="The output folder of a run or a cycle."
    )


def execute(arguments: argparse.Namespace) -> int:
    if launched_first():
        from oceanvar_mini.io.output.cycles import CYCLES
        from oceanvar_mini.report.cycles.page import write_cycle_report
        from oceanvar_mini.report.page import write_report

        write = write_cycle_report if os.path.lexists(arguments.folder / CYCLES) else write_report
        log.info("wrote %s", write(arguments.folder))
    return 0
