"""Criteria, against statsmodels, finite differences and really leaving each row out."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import statsmodels.api as sm
from scipy import integrate, optimize, stats

import prsm

RNG = np.random.default_rng(2)
N, P = 80, 9
X = RNG.standard_normal((N, P)) + 0.5 * RNG.standard_normal((N, 1)) + 1
T = (X - 1) @ np.repeat([0.5, 0, -0.3], 3)
Y = T + RNG.standard_normal(N)
COUNTS = RNG.negative_binomial(3, 3 / (3 + np.exp(T))).astype(float)
W, OFFSET = RNG.integers(1, 4, N).astype(float), RNG.normal(0, 0.2, N)
TIMES = np.column_stack([np.ceil(9 * RNG.exponential(np.exp(-T))), RNG.random(N) < 0.8])
TERMS = {
    "lasso": prsm.L1(1),
    "net": prsm.L1(1) + prsm.Ridge(3),
    "scad": prsm.SCAD(1, 6),
    "fused": prsm.Fused(2) + prsm.L1(0.3),
    "trend": prsm.Fused(1, order=2),
    "groups": prsm.GroupL2(1, np.arange(P).reshape(3, 3)),
    "overlaps": prsm.GroupL2(1, [range(4), range(3, 7), range(6, 9)]),
    "latent": prsm.LatentGroupL2(1, [range(4), range(3, 7), range(6, 9)]),
    "slope": prsm.SortedL1(1, np.linspace(2, 0.1, P)),
    "sum": prsm.L1(1) + prsm.LinearConstraint(np.ones(P), 0.3, 0.3) + prsm.Box(None, 0.35),
    "monotone": prsm.Ridge(1) + prsm.Monotone(increasing=False),
}
STRENGTHS = [0.1, 0.02]
pytestmark = pytest.mark.filterwarnings("ignore:the best strength")


def scored(problem, strengths=STRENGTHS):
    return prsm.criteria(problem, prsm.path(problem, strengths, tol=1e-11))


def assert_leaves_rows_out(problem, weights, strengths=STRENGTHS, rtol=0.05):
    """Here the training loss is 10% or more too low. Where leaving a row out changes the zeros or
    the fusions, the step along the face misses that."""
    rows = np.eye(len(weights), dtype=bool)
    folds = prsm.cross_validate(problem, strengths, folds=list(rows), tol=1e-8)
    expected, found = weights @ folds.losses / weights.sum(), scored(problem, strengths).loo
    np.testing.assert_allclose(found, expected, rtol=rtol)


@pytest.mark.parametrize("options", [{}, {"standardize": True, "intercept": False}], ids=str)
@pytest.mark.parametrize("name", TERMS)
def test_df_is_the_divergence_of_the_fitted_values(name, options):
    def path(y):
        problem = prsm.Problem(X[:30], y, penalty=TERMS[name], sample_weight=W[:30], **options)
        return problem, prsm.path(problem, STRENGTHS[:1], tol=1e-10)

    step, y = 1e-2, Y[:30]
    moved = [path(y + step * e)[1].predict(X[:30])[0] @ e for e in np.eye(30)]
    divergence = (sum(moved) - path(y)[1].predict(X[:30]).sum()) / step
    assert prsm.criteria(*path(y)).df[0] == pytest.approx(divergence, abs=0.03)


@pytest.mark.parametrize("name", TERMS)
def test_loo_is_near_leaving_each_row_out(name):
    problem = prsm.Problem(X, Y, penalty=TERMS[name], sample_weight=W, offset=OFFSET)
    assert_leaves_rows_out(problem, W)


@pytest.mark.parametrize(
    ("y", "options"),
    [
        (Y > 0, {"loss": "logistic"}),
        (COUNTS, {"loss": "poisson"}),
        (COUNTS, {"loss": "negative_binomial", "theta": 3}),
        (Y, {"loss": "huber"}),
        (TIMES, {"loss": "cox", "ties": "efron", "strata": np.arange(N) % 2}),
        (Y, {"A": np.diff(np.eye(P), axis=0), "X1": prsm.Box(None, 0.3)}),
    ],
    ids=["logistic", "poisson", "theta", "huber", "cox", "paper"],
)
def test_loo_under_other_losses_and_forms(y, options):
    penalty = prsm.Ridge(3) + prsm.L1(0.3)
    problem = prsm.Problem(sp.csr_matrix(X), y, penalty=penalty, sample_weight=W, **options)
    assert_leaves_rows_out(problem, W)


def test_loo_is_exact_under_a_quadratic_objective():
    penalty = prsm.Ridge(3).through(np.diff(np.eye(P), axis=0)) + prsm.LinearConstraint(
        np.ones(P), 1, 1
    )
    assert_leaves_rows_out(prsm.Problem(X, Y, penalty=penalty), np.ones(N), rtol=1e-4)


def test_a_wide_ridge_with_a_free_column():
    wide = np.column_stack([X[:25], np.random.default_rng(0).standard_normal((25, 200))])
    problem = prsm.Problem(wide, Y[:25], penalty=prsm.Ridge(1).on(slice(1, None)))
    assert_leaves_rows_out(problem, np.ones(25), [30, 0.3], 1e-3)
    Z, ridge = sm.add_constant(wide), np.diag([0, 0, *np.full(208, 25 * 30)])
    hat = np.trace(Z @ np.linalg.solve(Z.T @ Z + ridge, Z.T))
    assert scored(problem, [30]).df[0] == pytest.approx(hat)


def test_aliased_levels_count_once_and_a_lone_row_is_finite():
    frame = pd.DataFrame({"level": pd.Categorical([*np.arange(N - 1) % 4, 4])})
    y = np.append(Y[:-1] + np.arange(N - 1) % 4, 30)
    problem = prsm.Problem(frame, y, penalty=prsm.Fused(1))
    found = scored(problem, [100, 1e-4])
    assert found.df.tolist() == [1, 5] and found.loo[1] < 1.1 * found.loo[0]


FAMILIES = {
    "squared": (Y, {}, sm.families.Gaussian()),
    "logistic": (1.0 * (Y > 0), {"loss": "logistic"}, sm.families.Binomial()),
    "poisson": (COUNTS, {"loss": "poisson"}, sm.families.Poisson()),
    "gamma": (COUNTS + 0.5, {"loss": "gamma"}, sm.families.Gamma(sm.families.links.Log())),
    "tweedie": (COUNTS, {"loss": "tweedie", "power": 1.4}, sm.families.Tweedie(var_power=1.4)),
    "theta": (
        COUNTS,
        {"loss": "negative_binomial", "theta": 4},
        sm.families.NegativeBinomial(alpha=0.25),
    ),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_the_likelihood_is_that_of_statsmodels_on_repeated_rows(name):
    y, options, family = FAMILIES[name]
    rows = np.arange(N).repeat(W.astype(int))
    glm = sm.GLM(y[rows], sm.add_constant(X[rows]), family, offset=OFFSET[rows]).fit(tol=1e-12)
    problem = prsm.Problem(X, y, penalty=prsm.L1(1), sample_weight=W, offset=OFFSET, **options)
    found = scored(problem, [0])
    assert found.aic[0] == pytest.approx(-2 * glm.llf + 2 * (P + 1), 1e-6)
    assert found.bic[0] == pytest.approx(glm.bic_llf, 1e-6)


def test_the_likelihoods_of_shares_times_and_hubers_loss():
    def likelihood(y, **options):
        problem = prsm.Problem(X, y, penalty=prsm.L1(1), **options)
        found = scored(problem, [0])
        return found.df[0] - found.aic[0] / 2, prsm.solve(problem.with_penalty(None), tol=1e-12)

    successes = np.minimum(COUNTS, W)
    found, fit = likelihood(successes / W, loss="binomial", link="probit", sample_weight=W)
    assert found == pytest.approx(stats.binom.logpmf(successes, W, fit.predict(X)).sum())
    found, fit = likelihood(TIMES, loss="cox", ties="efron")
    cox = sm.PHReg(TIMES[:, 0], X, TIMES[:, 1], ties="efron")
    assert found == pytest.approx(cox.loglike(fit.coef))
    found, fit = likelihood(Y, loss="huber")

    def surprise(variance):
        half = integrate.quad(lambda r: np.exp(-min(r, 1) * (r - min(r, 1) / 2) / variance), 0, 60)
        return N * (fit.objective / variance + np.log(2 * half[0]))

    assert -found == pytest.approx(optimize.minimize_scalar(surprise, bounds=(0.1, 3)).fun)


def test_what_cannot_be_scored_is_named():
    problem = prsm.lasso(X, Y, 1)
    path = prsm.path(problem, 4)
    for other, message in [
        (prsm.lasso(X, Y + X[:, 0], 1), "another problem"),
        (problem.with_penalty(prsm.Ridge(1)), "another problem"),
        (prsm.lasso(da.from_array(X, (40, P)), Y, 1), "Dask"),
        (prsm.lasso(sp.linalg.aslinearoperator(X), Y, 1), "operator"),
        (prsm.Problem(X, Y, loss="quantile", penalty=prsm.L1(1)), "smooth"),
        (prsm.lasso(X, np.column_stack([Y, Y]), 1), "one output"),
    ]:
        with pytest.raises(ValueError, match=message):
            prsm.criteria(other, path)
    with pytest.raises(ValueError, match="refits"):
        prsm.criteria(problem, prsm.cross_validate(problem, 3, relax=True).path)
    with pytest.raises(TypeError, match="Path"):
        prsm.criteria(problem, path.results[0])
