"""Conversions between the kinds of temperature and of salinity, by TEOS-10."""

from typing import NamedTuple

import gsw
import numpy as np

from oceanvar_mini.state.kinds import (
    ABSOLUTE,
    CONSERVATIVE,
    IN_SITU,
    Kind,
)


class SeaPoints(NamedTuple):
    pressure: np.ndarray
    """In dbar."""
    longitude: np.ndarray
    latitude: np.ndarray


REFERENCE = 35.16504 / 35
"""Reference Salinity over practical salinity."""


def pressure(depth: np.ndarray, latitude: np.ndarray | float) -> np.ndarray:
    return gsw.p_from_z(-np.maximum(depth, 0), latitude)


def convert_salinity(value: np.ndarray, kind: Kind, wanted: Kind, place: SeaPoints) -> np.ndarray:
    if kind == wanted:
        return value
    p, longitude, latitude = place
    convert = gsw.SA_from_SP if wanted == ABSOLUTE else gsw.SP_from_SA
    return convert(value, p, longitude % 360, np.maximum(latitude, -86))  # the atlas ends there


def convert_temperature(
    value: np.ndarray, kind: Kind, wanted: Kind, absolute: np.ndarray, p: np.ndarray
) -> np.ndarray:
    """`absolute` is the Absolute Salinity."""
    if kind == wanted:
        return value
    if kind == IN_SITU:
        value = gsw.pt0_from_t(absolute, value, p)
    elif kind == CONSERVATIVE:
        value = gsw.pt_from_CT(absolute, value)
    if wanted == IN_SITU:
        return gsw.pt_from_t(absolute, value, 0, p)
    return gsw.CT_from_pt(absolute, value) if wanted == CONSERVATIVE else value
