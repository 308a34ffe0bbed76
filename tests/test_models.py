"""Every loss with every term, against CVXPY."""

import os
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_breast_cancer, load_diabetes

import prsm
from formulas import LOSSES, gradient, soft
from oracle import TERMS, Case, tame_case, wild_case

MIXTURES = [
    ("L1", "Ridge", "Box"),
    ("L1", "GroupL2"),
    ("L1", "GeneralizedL1", "LinearConstraint"),
    ("LatentGroupL2", "L1", "Box"),
    ("GroupL2", "GeneralizedL1", "Ridge"),
    (),
]
PENALTIES = [(name,) for name in TERMS] + MIXTURES
both_methods = pytest.mark.parametrize("method", ["auto", "ss-prsm"])


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("names", PENALTIES, ids="+".join)
@pytest.mark.parametrize("loss", LOSSES)
def test_every_loss_with_every_penalty(loss, names, sparse):
    case = tame_case([LOSSES.index(loss), PENALTIES.index(names), sparse], loss, names, sparse)
    problem, optimum = case.problem(), case.optimum()
    for method in ("auto", "ss-prsm", "svrg-prsm"):
        result = prsm.solve(problem, method)
        case.check(result, optimum)
        assert result.certificate == "gap"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", prsm.ConvergenceWarning)
        for method, rounds in (("auto", 0), ("auto", 1), ("ss-prsm", 4)):
            early = prsm.solve(problem, method, max_iter=rounds)
            assert early.gap >= case.score(early.coef, early.intercept)[0] - optimum - 1e-8


def test_wild_problems():
    """PRSM_CASES sets how many are drawn."""
    count, failures = int(os.environ.get("PRSM_CASES", "80")), []
    for seed in range(count):
        case = wild_case(seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", prsm.ConvergenceWarning)
            result = prsm.solve(case.problem(), max_iter=300)
        solution = case.solution()
        best, violation = (np.inf, 0) if solution is None else case.score(*solution)
        if violation > 1e-9 * min(1, np.abs(solution[0]).max() + 1e-3 if solution else 1):
            best = np.inf  # an infeasible point bounds nothing
        objective, violation = case.score(result.coef, result.intercept)
        error = objective - best - 2e-8 * abs(objective) - 1e-11 * np.mean(case.y**2)
        assert not error > result.gap, seed
        if result.converged:
            assert error <= 1e-6 * abs(objective) and violation <= 1e-6, seed
        elif result.status == "unbounded":
            assert not 1e-6 < best < np.inf, seed
        else:
            failures.append(seed)
    print(f"{count - len(failures)} of {count} ended well; the others: {failures}")
    assert len(failures) <= 0.005 * count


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


def shaped(n, p, density, loss, terms, intercept=True):
    case = tame_case([n, p], loss, (), n=n, p=p)
    if density < 1:
        case.X = sp.csr_matrix(case.X * (np.random.default_rng(0).random((n, p)) < density))
    return Case(case.X, case.y, loss, terms, intercept)


def denoising(D, loss="squared", intercept=False, more=()):
    rng, p = np.random.default_rng(0), D.shape[1]
    y = rng.poisson(np.repeat([2, 9, 4, 1], p // 4)).astype(float)
    terms = [("GeneralizedL1", 2 / p, D), *more]
    return Case(sp.identity(p, format="csr"), y, loss, terms, intercept)


EDGES = prsm.graph(np.random.default_rng(0).integers(300, size=(200, 2)), 300)
SUM_ZERO = ("LinearConstraint", np.ones((1, 400)), 0, 0)
SHAPES = {
    "sampled": lambda: shaped(6000, 12, 1, "squared", [("L1", 0.01)]),
    "working set": lambda: shaped(40, 900, 1, "logistic", [("L1", 0.02)]),
    "working set with groups": lambda: shaped(
        40, 400, 1, "huber", [("L1", 0.05), ("GroupL2", 0.3, np.arange(400).reshape(-1, 4))]
    ),
    "working set with a graph": lambda: shaped(
        60, 300, 1, "squared", [("L1", 0.3), ("GeneralizedL1", 0.1, EDGES)]
    ),
    "working set with bounds": lambda: shaped(50, 400, 1, "squared", [("Box", 0, 0.05)]),
    "woodbury": lambda: shaped(30, 300, 1, "poisson", [("GeneralizedL1", 0.1, prsm.chain(300))]),
    "woodbury with a long row": lambda: shaped(30, 400, 0.2, "squared", [("Ridge", 0.1), SUM_ZERO]),
    "secant": lambda: shaped(520, 1300, 0.02, "logistic", [("Ridge", 1e-3)]),
    "conjugate gradients": lambda: shaped(600, 20_000, 0.0008, "squared", [("L1", 0.012)]),
    "conjugate gradients on a grid": lambda: shaped(
        520, 680, 0.01, "logistic", [("GeneralizedL1", 1e-3, prsm.grid((17, 40)))]
    ),
    "chain": lambda: denoising(prsm.chain(400)),
    "chain with an intercept": lambda: denoising(prsm.chain(400), "poisson", True, [("L1", 1e-4)]),
    "band": lambda: denoising(prsm.differences(400, 3)),
    "sparse factor": lambda: denoising(prsm.grid((8, 40)), intercept=True),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_each_form_of_the_x1_step(shape):
    case = SHAPES[shape]()
    case.check(prsm.solve(case.problem()))


def test_svrg_prsm_falls_back_on_a_diagonal_metric():
    case = shaped(400, 2100, 0.01, "squared", [("L1", 0.03), ("Ridge", 0.01)])
    case.check(prsm.solve(case.problem(), "svrg-prsm"))
