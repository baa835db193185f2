"""Analyses that withhold each fold in turn, and how well they predict what they did not see."""

from dataclasses import replace

import numpy as np

from oceanvar_mini.analysis.minimise import pose
from oceanvar_mini.analysis.model import Model, build_covariance
from oceanvar_mini.solvers.cg import Problem, State, solve, start
from oceanvar_mini.tune.innovations import Innovations
from oceanvar_mini.tune.search import Trial


class Validation:
    """Every trial sees the same observations and folds, and is scored with the same weights."""

    def __init__(self, model: Model, data: Innovations, fold: np.ndarray, folds: int) -> None:
        self._model, self._data = model, data
        self._withheld = [fold == index for index in range(folds)]
        self._posed: dict[float | None, Problem] = {}
        self._misfits: dict[Trial, np.ndarray] = {}
        self.unconverged = False

    def misfit(self, trial: Trial) -> np.ndarray:
        """At each observation, that of the analysis which lacked its platform."""
        if trial not in self._misfits:
            problem = self._problem(trial)
            self._misfits[trial] = misfit = problem.innovation.copy()
            for withheld in self._withheld:
                state = self._solve(replace(problem, precision=problem.precision * ~withheld))
                misfit[withheld] -= state.fit[withheld]
        return self._misfits[trial]

    def score(self, trial: Trial) -> np.ndarray:
        """Each variable's RMS misfit over the background's, with every depth on one scale."""
        data = self._data
        after = data.mean((self.misfit(trial) / data.spread) ** 2)
        return np.sqrt(after / data.mean((data.network.innovation / data.spread) ** 2))

    def chi2(self, trial: Trial) -> np.ndarray:
        """dᵀ(H B Hᵀ + R)⁻¹d for each observation of each variable, with none withheld."""
        problem = self._problem(trial)
        state = self._solve(problem)
        return self._data.mean(state.weight * (problem.innovation - state.fit) * problem.innovation)

    def _problem(self, trial: Trial) -> Problem:
        model, data = self._model, self._data
        if trial.length not in self._posed:
            self._posed.clear()  # one covariance at a time
            settings = data.settings.model_copy(update={"length_scale": trial.length})
            covariance = build_covariance(model.slabs, model.variables, model.date, settings)
            self._posed[trial.length] = pose(covariance, data.network, settings)
        problem = self._posed[trial.length]
        return replace(problem, precision=problem.precision / data.each(trial.ratios) ** 2)

    def _solve(self, problem: Problem) -> State:
        settings = self._data.settings
        state = solve(problem, start(problem), settings.tolerance, settings.max_iterations)
        self.unconverged |= not state.converged(settings.tolerance)
        return state
