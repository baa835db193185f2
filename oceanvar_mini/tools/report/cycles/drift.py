"""Which platforms drift, and which have a steady offset.

The background learns a drift from the platform itself, so its innovations may only lean to one
side. A healthy neighbour's then lean to the other. The main test is therefore of the restored bias,
against the background without the earlier increments. That also grows where the ocean has changed,
so it must grow more than at other platforms, and the innovations must grow or lean the same way.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from oceanvar_mini.tools.report.cycles.platforms import Sensor

FEWEST_DATES = 6
_RISK = 0.01
"""The probability that any healthy platform passes one test by chance."""
_ONSETS = (0.0, 0.25, 0.5, 0.7)
"""A drift may begin after these shares of a platform's dates."""
_CONFIRMED = 2.0
"""In standard errors. It is asked of evidence that only confirms the main tests."""
_LEAST_SHARE, _JOINT_SHARE = 0.5, 1.8
"""One piece of evidence may make up for another. Healthy platforms in twins seldom pass 1.6."""
_CROWD = 8
"""This many platforms show how much a healthy one changes."""
Condition = Literal["drifts", "steady offset", "no fault found", "not tested"]
FAULTS = ("drifts", "steady offset")
"""The conditions that the page marks, worst first."""


class Measured(NamedTuple):
    value: float
    error: float

    @property
    def score(self) -> float:
        return self.value / self.error


@dataclass(frozen=True, eq=False)
class Bias:
    sensor: Sensor
    visits: np.ndarray
    """Those that could be compared with other platforms; all, if the sensor was not tested."""
    condition: Condition = "not tested"
    change: float | None = None
    """How much `restored` changed from the first visit to the last."""

    @property
    def innovation(self) -> np.ndarray:
        """At each visit, less what the platforms share. Likewise `restored`."""
        return self._own("innovation")

    @property
    def restored(self) -> np.ndarray:
        return self._own("restored")

    def _own(self, name: str) -> np.ndarray:
        return self.visits[name].astype(float) - np.nan_to_num(self.visits[f"shared_{name}"])

    @property
    def mean(self) -> float:
        return float(self.innovation.mean())

    @property
    def error(self) -> float:
        """The usual error of its observations."""
        return float(np.median(self.visits["error"]))

    @property
    def rejected(self) -> float:
        """The share of its values that failed the background check."""
        return float(self.visits["rejected"].sum() / self.visits["values"].sum())


class _Evidence(NamedTuple):
    bias: Bias
    change: Measured
    innovations: float
    """The score of their growth or lean, positive if it has the change's sign."""
    unshared: float
    """Likewise of the change, without removing what the platforms share."""


class _Usual(NamedTuple):
    """The scatter of the restored bias among platforms, which holds the ocean's own changes."""

    change: float | None
    level: float | None


class _Limits(NamedTuple):
    """What chance seldom passes, in units of the scatter between dates, and among platforms."""

    dates: float
    platforms: float


def biases(visits: Mapping[Sensor, np.ndarray], modelled: bool) -> list[Bias]:
    """Drifts first, then offsets, then the others by how clear their bias is.

    `modelled` says that a forecast made the backgrounds.
    """
    found, by_quantity = [], dict[str, list[_Evidence]]()
    for sensor, rows in visits.items():
        compared = rows[np.isfinite(rows["shared_innovation"])]
        if len(compared) < FEWEST_DATES:
            found.append(Bias(sensor, rows))
        else:
            evidence = _evidence(Bias(sensor, compared), modelled)
            by_quantity.setdefault(sensor.quantity, []).append(evidence)
    tested = len(visits) - len(found)
    for crowd in by_quantity.values():
        usual = _Usual(
            change=_spread([own.change.value for own in crowd]),
            level=_spread([own.bias.restored.mean() for own in crowd]),
        )
        found += [_judged(evidence, usual, _RISK / (2 * tested)) for evidence in crowd]
    found.sort(key=lambda bias: -abs(bias.mean) / bias.error * len(bias.visits) ** 0.5)
    faulty = [bias for fault in FAULTS for bias in found if bias.condition == fault]
    return faulty + [bias for bias in found if bias.condition not in FAULTS]


def _evidence(bias: Bias, modelled: bool) -> _Evidence:
    visits, day, restored = bias.visits, bias.visits["day"], bias.restored
    onsets = [day[int(share * (len(day) - 1))] for share in _ONSETS]
    ramps = [np.maximum(day - onset, 0) / (day[-1] - onset) for onset in onsets]
    ramp = max(ramps, key=lambda r: abs((r - r.mean()) @ restored) / r.std())
    change = _slope(ramp, restored)
    sign = np.sign(change.value)
    innovations = sign * _slope(ramp, bias.innovation).score
    # A model that undoes each increment makes a steady offset lean too, so the values must move.
    if not modelled or sign * _slope(ramp, visits["value"]).score > 2 * _CONFIRMED:
        innovations = max(innovations, sign * mean_of(bias.innovation[ramp > 0]).score)
    return _Evidence(bias, change, innovations, sign * _slope(ramp, visits["restored"]).score)


def _spread(values: Sequence[float]) -> float | None:
    """A robust standard deviation about 0, if there are enough values."""
    return float(np.median(np.abs(values)) / ndtri(0.75)) if len(values) >= _CROWD else None


def _judged(evidence: _Evidence, usual: _Usual, chance: float) -> Bias:
    bias = evidence.bias
    condition: Condition = "no fault found"
    limits = _Limits(dates=-stdtrit(len(bias.visits) - 2, chance), platforms=-ndtri(chance))
    if _drifts(evidence, usual.change, limits):
        condition = "drifts"
    elif _is_offset(bias, usual.level, limits):
        condition = "steady offset"
    return replace(bias, condition=condition, change=evidence.change.value)


def _drifts(evidence: _Evidence, usual: float | None, limits: _Limits) -> bool:
    """Each piece of evidence is taken as a share of its limit."""
    size = abs(evidence.change.value)
    if size <= evidence.bias.error or evidence.unshared <= _CONFIRMED:
        return False
    own = abs(evidence.change.score) / limits.dates
    innovations = evidence.innovations / limits.dates
    if not usual:
        return min(own, innovations) > 1
    unusual = size / usual / limits.platforms
    return min(own, innovations, unusual) > _LEAST_SHARE and innovations + unusual > _JOINT_SHARE


def _is_offset(bias: Bias, usual: float | None, limits: _Limits) -> bool:
    """The background may have taken it up, and then only the restored bias shows it."""
    level = mean_of(bias.restored)
    side = np.sign(level.value)
    if abs(level.value) <= bias.error or side * mean_of(bias.visits["restored"]).score < _CONFIRMED:
        return False
    if usual is None:
        return bool(side * mean_of(bias.innovation).score > limits.dates)
    return abs(level.score) > limits.dates and abs(level.value) > limits.platforms * usual


def _slope(ramp: np.ndarray, series: np.ndarray) -> Measured:
    x, y = ramp - ramp.mean(), series - series.mean(dtype=float)
    slope = float(x @ y / (x @ x))
    return Measured(slope, _scatter(y - slope * x, 2) / float(x @ x) ** 0.5)


def mean_of(series: np.ndarray) -> Measured:
    mean = float(series.mean(dtype=float))
    if len(series) < FEWEST_DATES:
        return Measured(mean, np.inf)
    return Measured(mean, _scatter(series - mean, 1) / len(series) ** 0.5)


def _scatter(residual: np.ndarray, fitted: int) -> float:
    """The standard deviation between dates, widened where each resembles the one before."""
    square = max(float(residual @ residual), 1e-24)
    memory = min(max(float(residual[1:] @ residual[:-1]) / square, 0), 0.9)
    return (square / (len(residual) - fitted) * (1 + memory) / (1 - memory)) ** 0.5
