"""Every loss with every term, against CVXPY."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_breast_cancer, load_diabetes

import prsm
from formulas import LOSSES, TRIALS, gradient, soft
from oracle import Case, tame_case
from term_table import TERMS

MIXTURES = [
    ("L1", "Ridge", "Box"),
    ("L1", "GroupL2"),
    ("L1", "GeneralizedL1", "LinearConstraint"),
    ("LatentGroupL2", "L1", "Box"),
    ("GroupL2", "GeneralizedL1", "Ridge"),
    (),
    ("Monotone",),
    ("Linear", "L1"),
    ("Linear", "Monotone", "Fused"),
]
PENALTIES = [(name,) for name in TERMS] + MIXTURES
SMOOTH = LOSSES + TRIALS
both_methods = pytest.mark.parametrize("method", ["auto", "ss-prsm"])


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("names", PENALTIES, ids="+".join)
@pytest.mark.parametrize("loss", SMOOTH)
def test_every_loss_with_every_penalty(loss, names, sparse):
    case = tame_case([SMOOTH.index(loss), PENALTIES.index(names), sparse], loss, names, sparse)
    problem, optimum = case.problem(), case.optimum()
    for method in ("auto", "ss-prsm", "svrg-prsm"):
        result = prsm.solve(problem, method)
        case.check(result, optimum)
        assert result.certificate == "gap"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", prsm.ConvergenceWarning)
        for method, rounds in (("auto", 0), ("auto", 1), ("ss-prsm", 4)):
            early = prsm.solve(problem, method, max_iter=rounds)
            excess = case.score(early.coef, early.intercept)[0] - optimum - 1e-8
            assert early.gap >= excess or ("Linear" in names and np.isnan(early.gap))


@both_methods
def test_real_data_in_raw_units(method):
    X, y = load_diabetes(return_X_y=True, scaled=False)
    Case(X, y, terms=[("L1", 2.0)]).check(prsm.solve(prsm.lasso(X, y, 2.0), method))
    X, y = load_breast_cancer(return_X_y=True)
    case = Case(X, 2.0 * y - 1, "logistic", [("L1", 0.02)])
    case.check(prsm.solve(prsm.sparse_logistic(X, y, 0.02), method))


def test_the_builders_state_their_models():
    case, groups, D = tame_case(0), [[0, 1, 2], [3, 4]], prsm.differences(10, 2)
    X, y = case.X, case.y
    for problem, case.terms in [
        (prsm.group_lasso(X, y, 0.1, groups, [1, 2]), [("GroupL2", 0.1, groups, [1, 2])]),
        (prsm.elastic_net(X, y, 0.1, 0.3), [("L1", 0.03), ("Ridge", 0.07)]),
        (prsm.fused_lasso(X, y, 0.1, 0.02), [("GeneralizedL1", 0.1, prsm.chain(10)), ("L1", 0.02)]),
        (prsm.generalized_lasso(X, y, 0.1, D), [("GeneralizedL1", 0.1, D)]),
    ]:
        case.check(prsm.solve(problem))


@both_methods
def test_zeros_and_bounds_are_exact_and_each_term_reports_its_part(method):
    case, D, groups = tame_case(1, p=12), prsm.chain(12), np.arange(12).reshape(4, 3)
    C = np.ones((1, 12))
    case.terms = [("L1", 0.03), ("GeneralizedL1", 0.08, D), ("Box", -0.2, 0.1), ("Ridge", 0.1)]
    case.terms += [("GroupL2", 0.15, groups), ("LinearConstraint", C, 0.1, 0.1)]
    result, (expected, _) = prsm.solve(case.problem(), method, tol=1e-8), case.solution()
    w = result.coef
    assert 0 < np.count_nonzero(w) < 12
    assert_array_equal(w == 0, np.abs(expected) < 1e-6)
    assert_array_equal(result.splits[1] == 0, np.abs(D @ expected) < 1e-6)
    assert w.max() == 0.1 and w.min() >= -0.2
    l1, fused, box, ridge, group, total = result.multipliers
    slope = gradient(case.X, case.y - result.intercept, "squared", w)
    assert_allclose(l1 + D.T @ fused + box + ridge + group + C.T @ total, slope, atol=1e-5)
    assert_allclose(ridge, -0.1 * w, atol=1e-6)
    assert np.abs(l1).max() <= 0.03 and not box[(w > -0.2) & (w < 0.1)].any()


@both_methods
def test_latent_support_is_a_union_of_groups(method):
    case, groups = tame_case(3, p=12), [np.arange(k, k + 3) for k in range(0, 9, 2)]
    result = prsm.solve(case.problem().with_penalty(prsm.LatentGroupL2(0.35, groups)), method)
    active = [g for g in groups if result.coef[g].all()]
    assert 0 < len(active) < len(groups)
    assert_array_equal(np.flatnonzero(result.coef), np.unique(active))


class OwnL1(prsm.Penalty):
    def value(self, w):
        return 0.05 * np.abs(w).sum()

    def prox(self, v, step):
        return soft(v, 0.05 * step)


class NonNegative(prsm.Penalty):
    def value(self, w):
        return 0 if (w >= 0).all() else np.inf

    def prox(self, v, step):
        return np.maximum(v, 0)


@pytest.mark.parametrize("method", ["auto", "ss-prsm", "svrg-prsm", "admm"])
@pytest.mark.parametrize(
    ("own", "terms"),
    [
        (OwnL1(), [("L1", 0.05)]),
        (NonNegative(), [("Box", 0, np.inf)]),
        (OwnL1() + prsm.Ridge(0.1), [("L1", 0.05), ("Ridge", 0.1)]),
        (NonNegative() + prsm.L1(0.01), [("Box", 0, np.inf), ("L1", 0.01)]),
    ],
)
def test_a_users_penalty_gets_a_kkt_certificate(method, own, terms):
    case = tame_case(2, "logistic")
    case.terms = terms
    result = prsm.solve(case.problem().with_penalty(own), method)
    case.check(result)
    assert result.certificate == "kkt" and np.isnan(result.gap) and (result.coef == 0).any()
