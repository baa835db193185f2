"""Both solvers, with the real covariance and H, against a dense solve."""

import numpy as np
import pytest

from oceanvar_mini.analysis.increments import Increments
from oceanvar_mini.analysis.minimise import filtered, pose
from oceanvar_mini.analysis.model import build_covariance, open_model
from oceanvar_mini.analysis.network import Network
from oceanvar_mini.analysis.preparation import prepare
from oceanvar_mini.config.settings import Settings
from oceanvar_mini.parallel.columns import Columns
from oceanvar_mini.parallel.team import Team
from oceanvar_mini.solvers.cg import solve, start
from oceanvar_mini.twin.synth import synthesise
from tests.oceans import assert_transposes, dense


def test_both_solvers_match_a_dense_solve_and_each_others_cost(tmp_path):
    team = Team.alone()
    settings = synthesise(Settings(grid="tiny", profiles=6), tmp_path, team)
    with open_model(settings, team) as model:
        background = model.read(model.source)
        parts = build_covariance(model.slabs, model.variables, model.date, settings)
        network = Network(model, prepare(model, settings)[0], background, parts.errors, settings)
        d, random = network.innovation, np.random.default_rng(0)
        assert_transposes(network.H, random.normal(size=network.background.shape), d)

        everywhere = Columns(model.slabs, np.flatnonzero(model.slabs.grid.ocean))
        HV = network.H @ parts.V(network.columns)
        hbh = dense(HV @ HV.T, d.shape)
        weights = np.linalg.solve(hbh + np.diag(network.error**2), d)
        expected = parts.V(everywhere)(HV.T(weights))

        costs = []
        for solver in ("dual", "control"):
            problem = pose(parts, network, settings.model_copy(update={"solver": solver}))
            state = solve(problem, start(problem), 1e-11, 500)
            smooth = filtered(parts, network, solver, state.x)
            found = Increments(model, background, parts, smooth, settings).at(everywhere)
            assert np.abs(found.reshape(expected.shape) - expected).max() < 1e-8
            assert state.costs[-1] == pytest.approx(d @ weights / 2, rel=1e-10)
            assert (np.diff(state.costs) <= 0).all()
            costs.append(state.costs)
    assert len(costs[0]) > 20
    assert costs[0] == pytest.approx(costs[1], rel=1e-10)
