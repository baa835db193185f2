"""Analyses that withhold each fold in turn, and how well they predict what they did not see."""

from dataclasses import replace

import numpy as np

from oceanvar_mini.analysis.solve import System
from oceanvar_mini.config.settings import Settings
from oceanvar_mini.run.case import method_of
from oceanvar_mini.run.domain import Domain
from oceanvar_mini.run.errors import build_covariance
from oceanvar_mini.solvers.cg import Cost, Minimisation, solve, start
from oceanvar_mini.state.variables import by_name
from oceanvar_mini.tools.tune.dials import Dials
from oceanvar_mini.tools.tune.folds import Folds
from oceanvar_mini.tools.tune.innovations import Innovations
from oceanvar_mini.tools.tune.search import Trial, Turns


class Validation:
    """Every trial sees the same observations and folds, and is scored with the same weights."""

    def __init__(self, domain: Domain, data: Innovations, dials: Dials, folds: Folds) -> None:
        self._domain, self._data, self._dials = domain, data, dials
        self._withheld = folds.withheld
        self._posed: dict[Turns, Cost] = {}
        self._misfits: dict[Trial, np.ndarray] = {}
        self.unconverged = False

    def misfit(self, trial: Trial) -> np.ndarray:
        """At each observation, that of the analysis which lacked its platform."""
        if trial not in self._misfits:
            self._misfits[trial] = self._withholding(self._cost(trial))
        return self._misfits[trial]

    def misfit_before_scaling(self, given: Settings) -> np.ndarray:
        """The same for the user's settings, whose errors the trials may have had scaled."""
        data = self._data
        self._posed.clear()
        cost = self._pose(given)
        before, after = by_name(given.obs_error_factor), by_name(data.settings.obs_error_factor)
        undoing = np.array([before[name] / after[name] for name in data.tuned])
        return self._withholding(replace(cost, R=cost.R.scaled(data.each(undoing))))

    def _withholding(self, cost: Cost) -> np.ndarray:
        misfit = cost.innovation.copy()
        for withheld in self._withheld:
            R = replace(cost.R, precision=np.where(withheld, 0, cost.R.precision))
            state = self._solve(replace(cost, R=R))
            misfit[withheld] -= state.fit[withheld]
        return misfit

    def score(self, trial: Trial) -> np.ndarray:
        return self.score_of(self.misfit(trial))

    def score_of(self, misfit: np.ndarray) -> np.ndarray:
        """Each variable's RMS misfit over the background's, with every depth on one scale."""
        data = self._data
        after = data.mean((misfit / data.spread) ** 2)
        return np.sqrt(after / data.mean((data.comparison.innovation / data.spread) ** 2))

    def chi2(self, trial: Trial) -> np.ndarray:
        """dᵀ(H B Hᵀ + R)⁻¹d for each observation of each variable, with none withheld."""
        cost = self._cost(trial)
        state = self._solve(cost)
        return self._data.mean(
            cost.R.weigh(state.weight, cost.innovation - state.fit) * cost.innovation
        )

    def _cost(self, trial: Trial) -> Cost:
        data = self._data
        if trial.turns not in self._posed:
            self._posed.clear()  # one covariance at a time
            settings = data.settings.model_copy(update=self._dials.changes(trial.turns))
            self._posed[trial.turns] = self._pose(settings)
        cost = self._posed[trial.turns]
        return replace(cost, R=cost.R.scaled(data.each(trial.ratios)))

    def _pose(self, settings: Settings) -> Cost:
        system = System.of(build_covariance(self._domain, settings), self._data.comparison)
        return system.cost(method_of(settings))

    def _solve(self, cost: Cost) -> Minimisation:
        settings = self._data.settings
        state = solve(cost, start(cost), settings.tolerance, settings.max_iterations)
        self.unconverged |= not state.converged(settings.tolerance)
        return state
