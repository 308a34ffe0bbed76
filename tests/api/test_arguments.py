"""An argument that does nothing warns, and one beyond memory is refused before it is tried."""

import pickle
import warnings

import numpy as np
import pytest
from sklearn.model_selection import LeaveOneOut

import prsm
from prsm import estimators
from prsm._base import limits

RNG = np.random.default_rng(0)
X, Y = RNG.standard_normal((500, 2)), RNG.exponential(size=500)
LASSO = prsm.lasso(X, Y, 0.1)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("quantile", lambda: prsm.Problem(X, Y, loss="huber", quantile=0.1)),
        ("threshold", lambda: prsm.lasso(X, Y, 1, threshold=2)),
        ("power", lambda: prsm.Problem(X, Y, loss="gamma", power=1.2)),
        ("ties", lambda: prsm.Problem(X, Y, ties="efron")),
        ("quantile", lambda: prsm.denoise(Y, prsm.Fused(1), quantile=0.9)),
        ("power", lambda: estimators.PRSMRegressor("poisson", power=1.1).fit(X, Y)),
        ("min_ratio", lambda: prsm.path(LASSO, [1, 0.1], min_ratio=0.5)),
        ("alpha", lambda: estimators.CoxRegression(alpha=3, penalty=prsm.L1(1)).fit(X, X * X > 1)),
    ],
)
def test_an_ignored_argument_is_named_at_the_users_line(name, call):
    with pytest.warns(UserWarning, match=f"{name}=.* is ignored") as caught:
        made = call()
    assert caught[0].filename == __file__
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        pickle.loads(pickle.dumps(made))


@pytest.mark.parametrize(
    ("words", "call"),
    [
        ("500 classes", lambda: prsm.Problem(X, Y, loss="multinomial")),
        ("500 folds", lambda: prsm.cross_validate(LASSO, [1], folds=500)),
        ("500 folds", lambda: prsm.cross_validate(LASSO, [1], folds=LeaveOneOut())),
        ("500 folds", lambda: estimators.LassoCV(cv=LeaveOneOut()).fit(X, Y)),
        ("100,000 strengths", lambda: prsm.path(LASSO, 100_000)),
    ],
)
def test_what_cannot_fit_in_memory_is_refused(words, call, monkeypatch):
    monkeypatch.setattr(limits, "memory", lambda: 1e6)
    with pytest.raises(ValueError, match=f"{words}.* GB"):
        call()


def test_a_class_for_each_row_warns_and_still_runs():
    with pytest.warns(UserWarning, match="30 classes in 30 rows"):
        problem = prsm.Problem(X[:30], Y[:30], loss="multinomial", penalty=prsm.L1(1))
    assert prsm.solve(problem).objective == pytest.approx(np.log(30))


def test_differences_that_overflow_are_refused():
    with pytest.raises(ValueError, match="order must not exceed 1029"):
        prsm.denoise(np.zeros(2000), prsm.Fused(1, 1030))
