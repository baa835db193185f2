"""Write a preset grid, with idealised continents or real relief."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name", metavar="NAME", help="tiny, global-1deg, west-pacific or global-025"
    )
    parser.add_argument(
        "--bathymetry",
        type=Path,
        metavar="FILE",
        help="relief on a longitude-latitude raster, such as ETOPO or GEBCO",
    )
    parser.add_argument(
        "--output", type=Path, metavar="FILE", required=True, help="the NetCDF file to write"
    )


def execute(arguments: argparse.Namespace) -> int:
    from oceanvar_mini.grid.presets import preset, spacing
    from oceanvar_mini.io.models import read_relief, write_grid
    from oceanvar_mini.io.staging import check_destination, staged_file, writing

    step, source, output = spacing(arguments.name), arguments.bathymetry, arguments.output
    check_destination(output, [source], "grid")
    with staged_file(output) as path:
        grid = preset(arguments.name, read_relief(source, step) if source else None)
        with writing(output):
            write_grid(path, grid)
    shape = " × ".join(map(str, grid.stored_shape))
    print(f"{output}: {arguments.name}, {shape}, {grid.wet_points.sum():,} wet points")
    return 0
