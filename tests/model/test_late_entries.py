"""Cox's loss on (start, stop], against CVXPY and statsmodels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHReg

import prsm
from joint_oracle import joint_case, with_late_entries
from term_table import TERMS


def cohort(n=400, seed=0):
    rng = np.random.default_rng(seed)
    X, start = rng.standard_normal((n, 3)), rng.integers(0, 30, n) + 0.5
    death = start + np.ceil(rng.exponential(10 * np.exp(-X @ [0.7, -0.4, 0]))) - 0.5
    end = start + rng.integers(1, 25, n) - 0.5
    return X, np.column_stack([start, np.minimum(death, end), death <= end])


@pytest.mark.parametrize("engine", ["auto", "splitting"])
@pytest.mark.parametrize("name", [*TERMS, "Monotone"])
@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_every_term_with_weights_offsets_and_strata(ties, name, engine):
    case = with_late_entries(joint_case(1, ties, [name], extras=True), 0)
    case.check(prsm.solve(case.problem(), engine=engine), case.optimum())


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_it_agrees_with_statsmodels(ties):
    X, y = cohort()
    theirs = PHReg(y[:, 1], X, y[:, 2], entry=y[:, 0], ties=ties).fit()
    table = pd.DataFrame({"died": y[:, 2] > 0, "from": y[:, 0], "to": y[:, 1]})
    result = prsm.solve(prsm.Problem(X, table, loss="cox", ties=ties), tol=1e-12)
    assert_allclose(result.coef, theirs.params, atol=1e-5)
    assert result.objective == pytest.approx(-theirs.llf / len(y))


def test_rows_that_are_cut_in_two_give_the_same_fit_and_curves():
    """Many of the cuts fall on the time of an event, where only the earlier part is at risk."""
    X, y = cohort()
    y = y[:, 1:] + [2, 0]
    cuts = np.floor(y[:, 0] / 2)
    parts = np.vstack([np.c_[0 * cuts, cuts, 0 * cuts], np.c_[cuts, y]])
    whole = prsm.solve(prsm.Problem(X, y, loss="cox", ties="efron"), tol=1e-12)
    split = prsm.solve(prsm.Problem(np.vstack([X, X]), parts, loss="cox", ties="efron"), tol=1e-12)
    assert_allclose(split.coef, whole.coef, atol=1e-5)
    assert_allclose(split.survival(X[:3], [5, 20]), whole.survival(X[:3], [5, 20]), atol=1e-5)


def test_rows_that_have_left_cannot_swamp_those_at_risk():
    """A late cohort has 1e100 times the risk, which its own period's baseline absorbs."""
    X, y = cohort()
    both = np.vstack([X, X]), np.vstack([y, np.add(y, [100, 100, 0])])
    far = prsm.Problem(*both, loss="cox", offset=np.repeat([0, 230], len(y)))
    result, alone = (prsm.solve(each, tol=1e-10) for each in (far, prsm.Problem(X, y, loss="cox")))
    assert result.converged and result.objective == pytest.approx(alone.objective)


def test_a_level_with_no_events_is_named_and_a_perfect_order_is_unbounded():
    X, y = cohort(120)
    X[:, 2] = (y[:, 2] == 0) & (X[:, 2] > 0)
    with pytest.warns(prsm.ConvergenceWarning, match="infinity in column 2 "):
        assert prsm.solve(prsm.Problem(X, y, loss="cox")).converged
    with pytest.warns(prsm.ConvergenceWarning, match="no finite optimum"):
        result = prsm.solve(prsm.Problem(y[:, 2:] / 2 - y[:, 1:2], y, loss="cox"))
    assert result.status == "unbounded"


def test_folds_and_the_estimator_count_only_the_pairs_at_risk():
    X, y = cohort()
    model = prsm.estimators.CoxRegression(0.01).fit(X, y)
    (start, stop, event), risks = y.T, model.predict(X)
    later = (stop > stop[:, None]) | ((stop == stop[:, None]) & (event == 0))
    pairs = (event[:, None] > 0) & later & (start < stop[:, None])
    assert model.score(X, y) == pytest.approx((risks[:, None] > risks)[pairs].mean())
    problem = prsm.Problem(X, y, loss="cox", penalty=prsm.L1(1))
    for scoring in ("deviance", "concordance"):
        validation = prsm.cross_validate(problem, 6, scoring=scoring, rule="1se")
        assert validation.path.converged and validation.result.coef[0] > 0.2


@pytest.mark.parametrize(
    ("y", "message"),
    [
        ([[0, 2, 1], [5, 3, 0]], "a start, 5, that is not before its stop, 3"),
        ([[0, 2, 1], [3, 3, 0]], "not before its stop"),
        ([[0, 2, 2], [1, 3, 0]], "third column"),
        ([[0, 2, 0], [1, 3, 0]], "no events"),
    ],
)
def test_bad_times_are_named(y, message):
    with pytest.raises(ValueError, match=message):
        prsm.Problem(np.eye(2), y, loss="cox")
