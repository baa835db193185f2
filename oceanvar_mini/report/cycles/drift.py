"""Which platforms drift, and which have a steady offset.

The background learns a drift from the platform itself, so its innovations may only lean to one
side. A healthy neighbour's then lean to the other. Two things must therefore hold, with one sign:
the innovations grow or lean, and the bias grows once the earlier increments there are taken out of
the background. The second alone is also true where the ocean has changed.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import stdtrit

from oceanvar_mini.grid.sphere import EARTH_RADIUS
from oceanvar_mini.report.cycles.platforms import FEWEST_PLATFORMS, Sensor
from oceanvar_mini.report.cycles.record import CycleOptions

FEWEST_DATES = 6
_RISK = 0.05
"""Of passing the threshold by chance, among all platforms, onsets and tests together."""
_ONSETS = (0.0, 0.25, 0.5, 0.7)
"""A drift may begin after these shares of a platform's dates."""
_REACH = 200e3
"""In metres. An increment is taken to spread as a Gaussian of this length-scale."""
_BLOCK = 256
State = Literal["drifts", "steady offset", "no fault found", "not tested"]


class Estimate(NamedTuple):
    value: float
    error: float

    @property
    def score(self) -> float:
        return self.value / self.error


class _Evidence(NamedTuple):
    """Scores, in standard errors. The first two are positive if they have the change's sign."""

    innovations: float
    unshared: float
    """Of the change, without removing what the platforms share."""
    change: float
    offset: float


@dataclass(frozen=True, eq=False)
class Bias:
    sensor: Sensor
    visits: np.ndarray
    """Those that could be compared with other platforms; all, if the sensor was not tested."""
    innovation: np.ndarray
    """At each visit, less what the platforms share. Likewise `restored`."""
    restored: np.ndarray
    """Against the background without the earlier increments there."""
    state: State = "not tested"
    change: float | None = None
    """Of `restored`, from the first visit to the last."""
    score: float = 0.0

    @property
    def mean(self) -> float:
        return float(self.innovation.mean())

    @property
    def rejected(self) -> float:
        """The share of its values that failed the background check."""
        return float(self.visits["rejected"].sum() / self.visits["values"].sum())


def biases(visits: Mapping[Sensor, np.ndarray], settings: CycleOptions) -> list[Bias]:
    """Drifts first, then offsets, then the others by their bias in units of their error."""
    found = []
    for quantity in dict.fromkeys(sensor.quantity for sensor in visits):
        own = {sensor: rows for sensor, rows in visits.items() if sensor.quantity == quantity}
        found += _biases(own, settings)
    testable = [bias for bias in found if _testable(bias.visits)]
    changes = {bias: _change(bias) for bias in testable}
    evidence = {bias: _evidence(bias, changes[bias], settings) for bias in testable}
    # The ocean and the model wander too, which shows as more scatter among platforms than chance.
    spread = {
        quantity: _spread([evidence[bias] for bias in testable if bias.sensor.quantity == quantity])
        for quantity in {bias.sensor.quantity for bias in testable}
    }
    judged = [
        _judged(bias, changes[bias], evidence[bias], spread[bias.sensor.quantity], len(testable))
        if bias in evidence
        else bias
        for bias in found
    ]
    order = ["drifts", "steady offset", "no fault found", "not tested"]
    return sorted(judged, key=lambda b: (order.index(b.state), -abs(b.mean) / _error(b)))


def _testable(visits: np.ndarray) -> bool:
    return np.count_nonzero(np.isfinite(visits["shared"])) >= FEWEST_DATES


def _biases(visits: Mapping[Sensor, np.ndarray], settings: CycleOptions) -> list[Bias]:
    """Of one quantity, and not yet judged."""
    pulls = {sensor: _pull(rows, settings.relax) for sensor, rows in visits.items()}
    days = np.concatenate([rows["day"] for rows in visits.values()])
    order = np.argsort(days)
    dates, starts = np.unique(days[order], return_index=True)
    by_date = np.split(np.concatenate(list(pulls.values()))[order], starts[1:])
    usual_pull = np.array([np.median(part) for part in by_date])
    found = []
    for sensor, rows in visits.items():
        kept = np.isfinite(rows["shared"]) if _testable(rows) else slice(None)
        innovation = rows["innovation"].astype(float) - np.nan_to_num(rows["shared"])
        pull = pulls[sensor] - usual_pull[np.searchsorted(dates, rows["day"])]
        found.append(Bias(sensor, rows[kept], innovation[kept], (innovation + pull)[kept]))
    return found


def _pull(visits: np.ndarray, relax: float | None) -> np.ndarray:
    """What is left, at each visit, of the increments at the platform's earlier places."""
    place, day = visits["place"].astype(float), visits["day"]
    pull = np.zeros(len(visits))
    for start in range(0, len(visits), _BLOCK):
        block = slice(start, start + _BLOCK)
        age = day[block, None] - day
        square = ((place[block, None] - place) ** 2).sum(axis=-1) * (EARTH_RADIUS / _REACH) ** 2
        left = np.exp(-square / 2 - np.abs(age) / (relax or np.inf))
        pull[block] = np.where(age > 0, left, 0) @ visits["increment"]
    return pull


def _error(bias: Bias) -> float:
    return float(np.median(bias.visits["error"]))


class _Change(NamedTuple):
    ramp: np.ndarray
    """At each visit: 0 until the onset, and rising evenly to 1 at the last."""
    size: Estimate


def _change(bias: Bias) -> _Change:
    """The ramp that follows the restored bias best."""
    day = bias.visits["day"]
    onsets = [day[int(share * (len(day) - 1))] for share in _ONSETS]
    ramps = [np.maximum(day - onset, 0) / (day[-1] - onset) for onset in onsets]
    ramp = max(ramps, key=lambda r: abs((r - r.mean()) @ bias.restored) / r.std())
    return _Change(ramp, _slope(ramp, bias.restored))


def _evidence(bias: Bias, change: _Change, settings: CycleOptions) -> _Evidence:
    ramp, sign, visits = change.ramp, np.sign(change.size.value), bias.visits
    growth, lean = _slope(ramp, bias.innovation), mean_of(bias.innovation[ramp > 0])
    innovations = sign * growth.score
    # A model that undoes each increment makes a steady offset lean too, so the values must move.
    if settings.forecast is None or sign * _slope(ramp, visits["value"]).score > 3:
        innovations = max(innovations, sign * lean.score)
    unshared = _slope(ramp, visits["innovation"] + _pull(visits, settings.relax))
    offsets = mean_of(bias.innovation).score, mean_of(visits["innovation"]).score
    offset = min(offsets, key=abs) if offsets[0] * offsets[1] > 0 else 0.0
    return _Evidence(innovations, sign * unshared.score, change.size.score, offset)


def _spread(evidence: list[_Evidence]) -> float:
    """A robust standard deviation of the scores of change, which the choice of onset raises."""
    if len(evidence) < 2 * FEWEST_PLATFORMS:
        return 1.0
    return max(1.0, float(np.median([abs(own.change) for own in evidence])))


def _judged(bias: Bias, change: _Change, evidence: _Evidence, spread: float, tested: int) -> Bias:
    chance = _RISK / (2 * tested * len(_ONSETS))
    threshold = -stdtrit(len(bias.visits) - 2, chance)
    score = min(evidence.innovations, evidence.unshared, abs(evidence.change) / spread)
    state: State = "no fault found"
    if score > threshold and abs(change.size.value) > _error(bias):
        state = "drifts"
    elif abs(evidence.offset) > threshold and abs(bias.mean) > _error(bias) / 2:
        state = "steady offset"
    return replace(bias, state=state, change=change.size.value, score=score)


def _slope(ramp: np.ndarray, series: np.ndarray) -> Estimate:
    x, y = ramp - ramp.mean(), series - series.mean(dtype=float)
    slope = float(x @ y / (x @ x))
    return Estimate(slope, _scatter(y - slope * x, 2) / float(x @ x) ** 0.5)


def mean_of(series: np.ndarray) -> Estimate:
    mean = float(series.mean(dtype=float))
    if len(series) < FEWEST_DATES:
        return Estimate(mean, np.inf)
    return Estimate(mean, _scatter(series - mean, 1) / len(series) ** 0.5)


def _scatter(residual: np.ndarray, fitted: int) -> float:
    """Between dates, and widened where each date resembles the one before."""
    square = max(float(residual @ residual), 1e-24)
    memory = min(max(float(residual[1:] @ residual[:-1]) / square, 0), 0.9)
    return (square / (len(residual) - fitted) * (1 + memory) / (1 - memory)) ** 0.5
