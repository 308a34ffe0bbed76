"""Which way a score points, scikit-learn's scorers, and the folds of Cox's loss."""

import warnings
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp
from sklearn import metrics
from sklearn.model_selection import KFold, cross_val_score

import prsm
from prsm import estimators

pytestmark = pytest.mark.filterwarnings("ignore:the best strength")
RNG = np.random.default_rng(1)
X = RNG.standard_normal((120, 4))
COUNTS = RNG.poisson(np.exp(X[:, 0]))
LABELS = np.where(2 * X[:, 0] + RNG.logistic(size=120) > 0, "yes", "no")
POISSON = prsm.Problem(X, COUNTS, loss="poisson", penalty=prsm.L1(1))
STRENGTHS = [5, 0.05]


@pytest.mark.parametrize(
    ("scoring", "higher"),
    [
        (partial(metrics.d2_tweedie_score, power=1.3), True),
        (metrics.mean_poisson_deviance, False),
        (lambda y, mean: np.mean(y * np.log(mean) - mean), True),
        (lambda y, mean: -np.log(np.mean((y - mean) ** 2)), True),
    ],
)
def test_a_score_that_fails_at_perfect_predictions_shows_its_direction(scoring, higher):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*higher_is_better")
        validation = prsm.cross_validate(POISSON, STRENGTHS, scoring=scoring)
    assert (validation.higher_is_better, validation.strength) == (higher, 0.05)


def test_a_score_that_shows_no_direction_warns_unless_it_is_given():
    def picky(y, mean):
        return np.nan if np.allclose(y, mean, atol=1e-3) else -np.mean((y - mean) ** 2)

    with pytest.warns(UserWarning, match="higher_is_better"):
        prsm.cross_validate(POISSON, STRENGTHS, scoring=picky)
    for higher, strength in (True, 0.05), (False, 5):
        with warnings.catch_warnings():
            warnings.filterwarnings("error", ".*higher_is_better")
            found = prsm.cross_validate(POISSON, STRENGTHS, scoring=picky, higher_is_better=higher)
        assert found.strength == strength
    with pytest.raises(ValueError, match="contradicts"):
        prsm.cross_validate(POISSON, STRENGTHS, scoring="mse", higher_is_better=True)


@pytest.mark.parametrize(
    "scoring",
    ["roc_auc", "neg_log_loss", metrics.make_scorer(metrics.f1_score, pos_label="yes"), "r2"],
)
def test_scorers_give_what_they_give_in_scikit_learn(scoring):
    y, loss, kind = LABELS, "logistic", estimators.PRSMClassifier
    if scoring == "r2":
        y, loss, kind = COUNTS, "poisson", estimators.PRSMRegressor
    expected = cross_val_score(
        kind(loss, prsm.L1(0.05), tol=1e-12), X, y, scoring=scoring, cv=KFold(3)
    )
    problem = prsm.Problem(X, y, loss=loss, penalty=prsm.L1(1))
    found = prsm.cross_validate(problem, [0.05], folds=KFold(3), scoring=scoring, tol=1e-12)
    assert found.higher_is_better
    assert_allclose(found.scores[:, 0], expected, rtol=1e-4)
    if loss == "logistic":
        model = estimators.PRSMClassifierCV(alphas=[0.05], cv=KFold(3), scoring=scoring).fit(X, y)
        assert_allclose(model.validations_[0].scores[:, 0], expected, rtol=1e-2)


def cox_total(t, y):
    return sum(logsumexp(t[y[:, 0] >= time]) - own for own, (time, event) in zip(t, y) if event)


@pytest.mark.parametrize(("held_out", "by_subtraction"), [(1, True), (3, True), (15, False)])
def test_cox_folds_with_few_events_are_scored_by_subtraction(held_out, by_subtraction):
    rows, y = X[:30], np.column_stack([np.exp(-X[:30, 0] + X[30:60, 0]), np.arange(30) % 5 > 0])
    folds = [np.arange(30) // held_out == k for k in range(2)]
    found = prsm.cross_validate(
        prsm.Problem(rows, y, loss="cox", penalty=prsm.L1(1)), [0.05], folds=folds, tol=1e-12
    )
    for fold, (loss,) in zip(folds, found.losses):
        rest = prsm.Problem(rows[~fold], y[~fold], loss="cox", penalty=prsm.L1(0.05))
        t = rows @ prsm.solve(rest, tol=1e-12).coef
        added = cox_total(t, y) - cox_total(t[~fold], y[~fold])
        expected = added if by_subtraction else cox_total(t[fold], y[fold])
        assert loss == pytest.approx(expected / held_out, rel=1e-4)


def test_cox_folds_share_out_the_events():
    y = np.column_stack([RNG.exponential(size=120), np.arange(120) < 12])
    events = []

    def count(y, risks):
        events.append(y[:, 1].sum())
        return 0.0

    problem = prsm.Problem(X, y, loss="cox", penalty=prsm.L1(1))
    prsm.cross_validate(problem, [1], folds=6, scoring=count, higher_is_better=True)
    assert events == [2] * 6


def test_a_numpy_integer_of_folds_keeps_groups_together():
    groups = np.arange(120) % 4
    found, expected = (
        estimators.LassoCV(cv=cv, alphas=[0.1]).fit(X, COUNTS, groups=groups).mse_path_
        for cv in (np.int32(4), [(groups != k, groups == k) for k in range(4)])
    )
    assert_allclose(np.sort(found), np.sort(expected))
