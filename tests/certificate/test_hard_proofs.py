"""Fits that have stopped moving get their proof, also where the optimum lies at infinity."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp
from sklearn.linear_model import QuantileRegressor

import prsm
from joint_oracle import JointCase

RNG = np.random.default_rng(3)
X = RNG.standard_normal((90, 3))
TIMES = np.column_stack([RNG.exponential(np.exp(-X[:, 0])), RNG.random(90) < 0.7])


@pytest.mark.parametrize("strength", [2e-5, 1e-7, 1e-9, 1e-12])
def test_a_weak_lasso_on_whole_factors_and_a_large_column(strength):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({f"c{k}": pd.Categorical(rng.integers(k, size=8000)) for k in (2, 4, 9)})
    table["mileage"] = rng.lognormal(9, 1.5, 8000)
    cost = rng.gamma(rng.poisson(0.05, 8000), 4000)
    result = prsm.solve(prsm.Problem(table, cost, loss="tweedie", penalty=prsm.L1(strength)))
    assert result.converged and result.n_iter < 30


@pytest.mark.filterwarnings("ignore::prsm.ConvergenceWarning")
def test_a_bound_survives_the_hand_over(monkeypatch):
    """The signal engine proves a little less than tol, and the splitting engine nothing."""
    monkeypatch.setattr("prsm._certificate.schedule.gap_bound", lambda *_: np.inf)
    result = prsm.solve(prsm.denoise(X[:, 0], prsm.Fused(3, 2), loss="huber"), tol=1e-15)
    assert [leg.engine for leg in result.route if leg.rounds] == ["signal", "splitting"]
    assert result.gap <= 2 * np.nanmin(result.history.gap[: result.route[0].rounds]) < 1e-6


@pytest.mark.parametrize("kind", ["breslow", "efron"])
@pytest.mark.parametrize("column", ["no events", "the first events"])
def test_a_cox_column_that_runs_off_is_proved_and_named(kind, column):
    """The infimum is the optimum with that column as strata."""
    y = np.column_stack([np.ceil(8 * TIMES[:, 0]), TIMES[:, 1]])
    marked = (y[:, 1] == 0) & (X[:, 1] > 0) if column == "no events" else y[:, 0] == 1
    with pytest.warns(prsm.ConvergenceWarning, match="infinity in column 3 of"):
        result = prsm.solve(JointCase(kind, np.column_stack([X, marked]), y).problem())
    infimum = JointCase(kind, X, y, strata=marked).optimum()
    assert result.converged and -1e-8 <= result.objective - infimum <= result.gap + 1e-8


def test_events_in_the_order_of_a_column_are_unbounded():
    y = np.column_stack([np.exp(-X[:, 1]), TIMES[:, 1]])[:15]
    with pytest.warns(prsm.ConvergenceWarning, match="order the events"):
        assert prsm.solve(prsm.Problem(X[:15], y, loss="cox")).status == "unbounded"
    assert prsm.solve(prsm.Problem(X[:15], y, loss="cox", penalty=prsm.Ridge(1e-4))).converged


def test_a_multinomial_column_that_runs_off_is_proved_and_named():
    """The infimum is the optimum with that class all but ruled out on those rows."""
    y = (X + RNG.gumbel(size=(90, 3))).argmax(axis=1)
    marked = (y > 0) & (np.arange(90) % 3 == 0)
    case = JointCase("multinomial", np.column_stack([marked, X]), y, [("L1", 0.01, [0, 1, 1, 1])])
    with pytest.warns(prsm.ConvergenceWarning, match="infinity in column 0 of"):
        result = prsm.solve(case.problem())
    case.offset = -30.0 * np.outer(marked, [1, 0, 0])
    assert result.converged and abs(result.objective - case.optimum()) <= result.gap + 1e-7


@pytest.mark.parametrize("engine", ["direct", "splitting"])
def test_cox_with_one_far_value(engine):
    rows, y = X.copy(), TIMES.copy()
    first = y[:, 0].argmin()
    rows[first, 0], y[first, 1] = 5000, 1
    result = prsm.solve(prsm.Problem(rows, y, loss="cox", penalty=prsm.L1(0.01)), engine=engine)
    t = rows @ result.coef
    total = sum(logsumexp(t[y[:, 0] >= time]) - own for own, (time, event) in zip(t, y) if event)
    rest = JointCase("breslow", np.delete(X, first, 0), np.delete(y, first, 0), [("L1", 0.9 / 89)])
    assert result.converged and result.objective == pytest.approx(rest.optimum() * 89 / 90, 2e-6)
    assert result.objective == pytest.approx(total / 90 + 0.01 * np.abs(result.coef).sum())


@pytest.mark.parametrize("tol", [1e-6, 1e-9])
@pytest.mark.parametrize("seed", range(6))
def test_zeros_are_exact_where_rows_tie_at_the_kink(seed, tol):
    rng = np.random.default_rng(seed)
    rows = rng.standard_normal((150, 5))
    y = np.round(0.4 * rows[:, 0] + 0.5 * rng.standard_normal(150))
    result = prsm.solve(prsm.Problem(rows, y, loss="quantile", penalty=prsm.L1(0.015)), tol=tol)
    vertex = QuantileRegressor(alpha=0.015).fit(rows, y).coef_
    assert (result.coef != 0).tolist() == (np.abs(vertex) > 1e-12).tolist()


@pytest.mark.filterwarnings("ignore::prsm.ConvergenceWarning")
def test_a_concave_fit_that_is_cut_short_has_the_objective_of_its_point():
    penalty = prsm.MCP(0.1) + prsm.Fused(0.03)
    rows = np.column_stack([X, RNG.standard_normal((90, 120))])
    result = prsm.solve(
        prsm.Problem(rows, X[:, 0] > 0, loss="logistic", penalty=penalty), max_iter=1
    )
    margins = np.sign(X[:, 0]) * result.decision_function(rows)
    expected = np.logaddexp(0, -margins).mean() + penalty.value(result.coef)
    assert result.objective == pytest.approx(expected, rel=1e-10)
