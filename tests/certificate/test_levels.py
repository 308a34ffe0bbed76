"""A constant that the model absorbs changes nothing, as long as doubles can hold the answer."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import prsm

RNG = np.random.default_rng(2)
X = np.round(64 * RNG.standard_normal((150, 5))) / 64  # so that adding a level is exact
Y = np.round(64 * (X[:, 0] - X[:, 1] + RNG.standard_normal(150))) / 64
TARGETS = {
    "squared": Y,
    "huber": Y,
    "quantile": Y,
    "tasks": np.column_stack([Y, Y[::-1]]),
    "logistic": Y > 0,
    "poisson": np.abs(Y).round(),
    "multinomial": np.digitize(Y, [-1, 1]),
    "cox": np.column_stack([np.exp(-Y), X[:, 4] > -1]),
}
PENALTIES = [prsm.L1(0.02), prsm.Fused(0.02), prsm.GroupL2(0.05, [[1, 2], [3, 4]])]


def fit(kind, rows, y, penalty, **options):
    loss = "squared" if kind == "tasks" else kind
    return prsm.solve(prsm.Problem(rows, y, loss=loss, penalty=penalty, **options))


def assert_alike(far, near):
    assert far.converged and far.gap <= 1e-6 * far.objective and far.engine == near.engine
    assert far.n_iter <= near.n_iter + 3
    assert far.objective == pytest.approx(near.objective, rel=2e-6)


@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
@pytest.mark.parametrize("kind", TARGETS)
def test_in_a_column(kind, penalty):
    y = TARGETS[kind]
    assert_alike(fit(kind, X + 2e9 * np.eye(5)[0], y, penalty), fit(kind, X, y, penalty))


@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
@pytest.mark.parametrize("kind", ["squared", "huber", "quantile", "tasks"])
def test_in_y_under_an_intercept(kind, penalty):
    far, near = (fit(kind, X, TARGETS[kind] + level, penalty) for level in (2e9, 0))
    assert_alike(far, near)
    assert_allclose(far.intercept - 2e9, near.intercept, atol=1e-3)


@pytest.mark.parametrize("kind", ["squared", "quantile"])
def test_in_y_under_a_column_of_ones(kind):
    rows, penalty = np.column_stack([X, np.ones(150)]), prsm.L1(0.02).on(slice(5))
    far, near = (fit(kind, rows, Y + level, penalty, intercept=False) for level in (2e9, 0))
    assert_alike(far, near)
    for found in far.coef, far.x1, far.x2, far.splits[0]:
        assert_allclose(found - 2e9 * np.eye(6)[5], near.coef, atol=1e-2)


def test_in_y_under_a_whole_factor():
    table = pd.DataFrame({"shift": pd.Categorical(np.digitize(X[:, 0], [-1, 0, 1]))})
    far, near = (fit("huber", table, Y + c, prsm.Fused(0.02), intercept=False) for c in (2e10, 0))
    assert_alike(far, near)


@pytest.mark.parametrize(("of_y", "of_offset"), [(0, 2e10), (2e10, 0), (2e10, 2e10), (-1e9, 2e10)])
def test_in_an_offset(of_y, of_offset):
    def fits(y, offset):
        signal = prsm.denoise(y, prsm.Fused(1), loss="huber", offset=offset)
        tasks = fit("tasks", X, np.column_stack([y, y[::-1]]), prsm.L1(0.02), offset=offset)
        return fit("squared", X, y, prsm.L1(0.02), offset=offset), tasks, prsm.solve(signal)

    for far, near in zip(fits(Y + of_y, X[:, 2] + of_offset), fits(Y, X[:, 2])):
        assert_alike(far, near)


@pytest.mark.parametrize("loss", ["squared", "huber", "quantile"])
@pytest.mark.parametrize(("order", "level"), [(1, 2e9), (2, 1e5)])
def test_in_a_signal(loss, order, level):
    far, near = (prsm.denoise(Y[:60] + c, prsm.Fused(2, order), loss=loss) for c in (level, 0))
    seen, result = [], prsm.solve(far)
    assert_alike(result, prsm.solve(near))
    assert prsm.solve(far, callback=seen.append).coef.tolist() == result.coef.tolist()
    assert_allclose(seen[-1].coef, result.coef)
    assert prsm.solve(far, warm_start=result).objective == pytest.approx(result.objective, rel=2e-6)


def test_a_penalty_that_feels_the_level_keeps_it():
    result = prsm.solve(prsm.denoise(Y + 1e6, prsm.Fused(1e3) + prsm.Ridge(1)))
    assert_allclose(result.coef, (Y.mean() + 1e6) / 2)


@pytest.mark.parametrize("loss", ["squared", "huber"])
def test_a_trend_that_doubles_cannot_hold_stalls_with_a_true_gap(loss):
    best = prsm.solve(prsm.denoise(Y, prsm.Fused(500, 3), loss=loss), tol=1e-9)
    with pytest.warns(prsm.ConvergenceWarning, match="rounding"):
        result = prsm.solve(prsm.denoise(Y + 2.0**40, prsm.Fused(500, 3), loss=loss))
    w = result.coef - 2.0**40
    r = np.abs(Y - w)
    each = np.where((r < 1) | (loss == "squared"), r * r / 2, r - 0.5)
    objective = each.sum() + 500 * np.abs(np.diff(w, 3)).sum()
    assert result.status == "stalled" and result.n_iter <= best.n_iter
    assert result.objective == pytest.approx(objective, rel=1e-12)
    assert 1e-6 * objective < objective - best.objective <= result.gap


def test_an_exact_fit_is_excused_its_gap():
    assert prsm.solve(prsm.Problem(X, 2e9 + X @ [0.1, 0.2, 0, 0, 0.7])).converged
    assert prsm.solve(prsm.denoise(1e6 + np.arange(50) / 10, prsm.Fused(1, 2))).converged
    returns = X[:3] - X[:3].mean(axis=0)
    penalty = prsm.Box(-9, 9) + prsm.LinearConstraint(np.ones(5), 1, 1)
    hedge = prsm.solve(prsm.Problem(returns, np.zeros(3), penalty=penalty, intercept=False))
    assert hedge.converged and np.abs(returns @ hedge.coef).max() < 1e-9
