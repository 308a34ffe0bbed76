"""MCP and SCAD end at a stationary point below the lasso's, and say that it is no more."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import prsm
from formulas import slopes
from oracle import tame_case

STRENGTH = 0.08
SLOPES = {
    "MCP": lambda size: np.maximum(STRENGTH - size / 3, 0),
    "SCAD": lambda size: np.clip((3.7 * STRENGTH - size) / 2.7, 0, STRENGTH),
}
pytestmark = pytest.mark.parametrize("name", SLOPES)


def integral(name, w):
    sizes = np.linspace(0, np.abs(w), 20_001)
    return (SLOPES[name](sizes[1:] / 2 + sizes[:-1] / 2) * np.diff(sizes, axis=0)).sum()


@pytest.mark.parametrize("loss", ["squared", "logistic", "poisson"])
def test_the_fit_is_stationary(name, loss, tmp_path):
    case, term = tame_case(0, loss, p=20), getattr(prsm, name)(STRENGTH)
    result = prsm.solve(case.problem().with_penalty(term))
    w = result.coef
    gradient = case.X.T @ slopes(loss, case.X @ w + result.intercept, case.y) / len(case.y)
    assert_allclose(-gradient[w != 0], (np.sign(w) * SLOPES[name](np.abs(w)))[w != 0], atol=2e-5)
    assert 0 < np.count_nonzero(w) < 20 and np.abs(gradient).max() <= STRENGTH + 2e-5
    assert term.value(w) == pytest.approx(integral(name, w))
    assert result.objective == pytest.approx(case.mean_loss(w, result.intercept) + term.value(w))
    lasso = prsm.solve(case.problem().with_penalty(prsm.L1(STRENGTH)))
    assert result.objective < case.mean_loss(lasso.coef, lasso.intercept) + term.value(lasso.coef)
    result.save(tmp_path / "fit.npz")
    for fit in result, prsm.load(tmp_path / "fit.npz"):
        assert fit.converged and fit.certificate == "stationary" and np.isnan(fit.gap)
        assert "stationary" in repr(fit) and np.isnan(fit.history.gap).all()


def test_a_path_reaches_the_same_points(name):
    problem = tame_case(0).problem().with_penalty(getattr(prsm, name)(STRENGTH))
    path = prsm.cross_validate(problem, [0.3, STRENGTH], folds=2).path
    assert_allclose(path.coefs[1], prsm.solve(problem).coef, atol=1e-4)
    assert not prsm.path(problem, 3).coefs[0].any()


def test_large_steps_of_a_signal_are_not_shrunk(name):
    y = np.repeat([0.0, 9, 1], 20) + 0.1 * np.sin(np.arange(60))
    penalty = getattr(prsm, name)(1).through(prsm.chain(60)) + prsm.Box(None, 20).on([0])
    result = prsm.solve(prsm.denoise(y, penalty))
    assert_allclose(result.coef, y.reshape(3, 20).mean(axis=1).repeat(20), atol=1e-6)
    assert result.objective == pytest.approx(
        np.sum((y - result.coef) ** 2) / 2 + penalty.value(result.coef)
    )


@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_both_engines_reweight_alike(name, loss):
    penalty = getattr(prsm, name)(1).on(slice(1, None)) + prsm.Box(-0.3, None)
    problem = tame_case(0, loss, p=20).problem().with_penalty(penalty)
    direct, splitting = (
        prsm.path(problem, [0.2, STRENGTH, 0.02], engine=engine).results
        for engine in ("direct", "splitting")
    )
    for one, other in zip(direct, splitting):
        assert len(one.route) == 1 and one.certificate == "stationary" and one.error <= one.tol
        assert one.objective == pytest.approx(other.objective, rel=1e-6)
        assert_allclose(one.coef, other.coef, atol=1e-3)
        assert_allclose(one.multipliers[0], other.multipliers[0], atol=1e-4)
