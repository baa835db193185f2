"""Fail unless the increments in some output folders are those of the first, to the bit."""

import argparse
import sys
from pathlib import Path

import netCDF4
import numpy as np


def increments(folder: Path) -> np.ndarray:
    with netCDF4.Dataset(folder / "increments.nc") as dataset:
        fields = [dataset[f"{name}_increment"][...] for name in ("temperature", "salinity")]
    return np.stack([field.filled(0) for field in fields])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reference", type=Path)
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--within", type=float, default=-1, help="Allow this difference.")
    arguments = parser.parse_args()
    reference = increments(arguments.reference)
    if reference.dtype != np.float64 or not reference.any():
        sys.exit("FAILED: the reference must be in double precision, and not all zero")
    for folder in arguments.folders:
        other = increments(folder)
        difference = abs(other - reference).max()
        if other.tobytes() == reference.tobytes():
            print(f"ok: {folder} is the same to the bit")
        elif difference <= arguments.within:
            print(f"ok: {folder} differs by up to {difference:.1e}")
        else:
            sys.exit(f"FAILED: {folder} differs by up to {difference:.1e}")
