"""Settings, budgets and what a result holds."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import prsm
from oracle import tame_case

both_methods = pytest.mark.parametrize("method", ["auto", "ss-prsm"])
CASE = tame_case(0, "logistic", ("L1", "GeneralizedL1"))


@both_methods
def test_a_result_describes_its_run(method):
    result = prsm.solve(CASE.problem(), method)
    history = result.history
    assert result.method == {"auto": "newton-prsm"}.get(method, method)
    assert len(history) == result.n_iter + 1 and history.objective[-1] == result.objective
    assert (np.diff(history.passes) > 0).all() and (np.diff(history.seconds) > 0).all()
    assert history.primal_residual[-1] < 1e-4 > history.dual_residual[-1]
    assert 0 < result.gap <= 1e-6 * result.objective
    assert "converged" in repr(result) and result.method in repr(result)
    assert "120 x 10" in repr(CASE.problem())


@pytest.mark.parametrize("loss", ["squared", "poisson", "logistic"])
def test_predictions(loss):
    case = tame_case(0, loss)
    y = np.where(case.y > 0, "yes", "no") if loss == "logistic" else case.y
    result = prsm.solve(prsm.Problem(case.X, y, loss=loss))
    t = case.X @ result.coef + result.intercept + 0.5
    predicted = result.predict(sp.coo_matrix(case.X), offset=np.full(120, 0.5))
    if loss == "logistic":
        assert_array_equal(predicted, np.where(t > 0, "yes", "no"))
    else:
        assert_allclose(predicted, np.exp(t) if loss == "poisson" else t)
    with pytest.raises(ValueError, match="9 columns"):
        result.predict(case.X[:, 1:])
    with pytest.raises(ValueError, match="NaN"):
        result.predict(case.X * np.nan)


@both_methods
@pytest.mark.parametrize("budget", [{"max_iter": 2}, {"max_passes": 3}, {"max_time": 0}])
def test_a_spent_budget_warns_and_returns_the_best_point(method, budget):
    with pytest.warns(prsm.ConvergenceWarning, match=next(iter(budget))):
        result = prsm.solve(CASE.problem(), method, **budget)
    assert result.status in budget and not result.converged
    assert result.objective == result.history.objective.min()
    assert result.objective == pytest.approx(CASE.score(result.coef, result.intercept)[0])


@both_methods
def test_a_callback_sees_each_round_and_can_stop_the_run(method):
    seen = []
    result = prsm.solve(CASE.problem(), method, callback=seen.append)
    assert [progress.n_iter for progress in seen] == list(range(1, result.n_iter + 1))
    assert_array_equal(seen[-1].coef, result.coef)
    with pytest.warns(prsm.ConvergenceWarning, match="callback"):
        result = prsm.solve(CASE.problem(), method, callback=lambda progress: progress.n_iter == 2)
    assert (result.status, result.n_iter) == ("stopped", 2)


@both_methods
def test_warm_starts(method):
    cold = prsm.solve(CASE.problem(), method, tol=1e-8)
    assert prsm.solve(CASE.problem(), method, warm_start=cold).n_iter == 0
    CASE.check(prsm.solve(CASE.problem(), method, warm_start=np.full(10, 5.0)))
    other = tame_case(0, "logistic", ("Box",))
    other.check(prsm.solve(other.problem(), method, warm_start=cold))
    for start in (cold, cold.coef):
        with pytest.raises(ValueError, match=r"warm.start must have shape \(9,\)"):
            prsm.solve(tame_case(0, p=9).problem(), method, warm_start=start)


def test_an_unreachable_tolerance_stalls():
    with pytest.warns(prsm.ConvergenceWarning, match="rounding"):
        assert prsm.solve(CASE.problem(), tol=1e-18).status == "stalled"


def test_a_step_that_is_too_long_diverges_honestly():
    with pytest.warns(prsm.ConvergenceWarning, match="overflow"):
        result = prsm.solve(tame_case(0).problem(), step=10)
    assert result.status == "diverged" and np.isfinite(result.coef).all()


def test_verbose_shows_progress_and_the_default_is_silent(capsys):
    prsm.solve(CASE.problem())
    assert capsys.readouterr() == ("", "")
    prsm.solve(CASE.problem(), verbose=True)
    assert f"[{'#' * 20}]\nResult(converged" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "newton"}, "method must be"),
        ({"tol": 0}, "tol"),
        ({"max_iter": -1}, "max_iter"),
        ({"max_time": -1}, "max_time"),
        ({"threads": 0}, "threads"),
        ({"beta": -1}, "beta"),
        ({"inner_steps": 1.5}, "inner_steps"),
        ({"schedule": "fast"}, "schedule"),
        ({"callback": 3}, "callback"),
        ({"method": "admm", "step": 1}, "no use for step"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        prsm.solve(CASE.problem(), **options)
