"""Refits, against CVXPY under the constraints that a fit's own coefficients show."""

import cvxpy as cp
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import prsm

RNG = np.random.default_rng(1)
N, P = 90, 12
X = RNG.standard_normal((N, P)) * RNG.uniform(0.5, 2, P) + 1
TRUTH = np.repeat([1.0, 0, -0.7, 0], 3)
Y = X @ TRUTH + RNG.standard_normal(N)
W, OFFSET = RNG.uniform(0.5, 2, N), RNG.normal(0, 0.3, N)
EYE, CENTER = np.eye(P), np.linspace(0, 0.1, P)
D1, D2 = np.diff(EYE, axis=0), np.diff(EYE, 2, axis=0)
PAIRS = np.array([EYE[i] + s * EYE[j] for i in range(P) for j in range(i) for s in (1, -1)])
TRIPLES, OVERLAPS = np.arange(P).reshape(4, 3), [range(k, k + 3) for k in range(P - 2)]
# Each penalty, and the rows that are held wherever the fit has them at zero.
TERMS = {
    "lasso": (prsm.L1(0.2), EYE),
    "net": (prsm.L1(0.2) + prsm.Ridge(0.3), EYE),
    "ridge": (prsm.Ridge(0.3), EYE[:0]),
    "mcp": (prsm.MCP(0.2), EYE),
    "fused": (prsm.L1(0.05) + prsm.Fused(0.2), np.vstack([EYE, D1])),
    "trend": (prsm.Fused(0.3, order=2), D2),
    "groups": (prsm.GroupL2(0.5, TRIPLES), EYE),
    "overlaps": (prsm.GroupL2(0.3, OVERLAPS), EYE),
    "latent": (prsm.LatentGroupL2(0.5, OVERLAPS), EYE),
    "slope": (prsm.SortedL1(0.8, np.linspace(1, 0.05, P)), np.vstack([EYE, PAIRS])),
}


def least_squares(constraints, linear=0 * TRUTH):
    w, level = cp.Variable(P), cp.Variable()
    loss = W @ cp.square(X @ w + level + OFFSET - Y) / (2 * W.sum()) + linear @ w
    cp.Problem(cp.Minimize(loss), constraints(w)).solve(cp.CLARABEL)
    return w.value


def stated(penalty, **options):
    return prsm.Problem(X, Y, penalty=penalty, sample_weight=W, offset=OFFSET, **options)


@pytest.mark.parametrize("engine", ["auto", "splitting"])
@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("name", TERMS)
def test_a_refit_keeps_the_zeros_and_the_fusions(name, standardize, engine):
    penalty, rows = TERMS[name]
    problem = stated(penalty, standardize=standardize)
    result = prsm.solve(problem, tol=1e-10, engine=engine)
    rows = rows * np.sqrt(np.cov(X.T, aweights=W, bias=True).diagonal()) ** standardize
    held = rows[np.abs(rows @ result.coef) < 1e-6]
    assert len(held) or name == "ridge"
    refit = prsm.refit(problem, result)
    expected = least_squares(lambda w: [held @ w == 0] if len(held) else [])
    assert refit.converged and prsm.refit(problem, refit) is refit
    np.testing.assert_allclose(refit.coef, expected, atol=1e-5)
    assert not refit.coef[result.coef == 0].any()
    assert not np.diff(refit.coef)[np.diff(result.coef) == 0].any()


def test_constraints_centres_and_linear_terms_stay():
    c = np.linspace(-0.05, 0.05, P)
    others = prsm.Box(-0.6, None) + prsm.LinearConstraint(np.ones(P), 1, 1) + prsm.Linear(c)
    problem = stated(prsm.L1(0.3, center=CENTER) + others)
    result = prsm.solve(problem, tol=1e-10)
    at_center = result.coef == CENTER
    assert at_center.any()
    expected = least_squares(
        lambda w: [w >= -0.6, cp.sum(w) == 1, w[at_center] == CENTER[at_center]], c
    )
    np.testing.assert_allclose(prsm.refit(problem, result).coef, expected, atol=1e-5)


def test_the_papers_form():
    problem = stated(prsm.L1(0.3), A=D1, B=-2 * np.eye(P - 1))
    result = prsm.solve(problem, tol=1e-10)
    expected = least_squares(lambda w: [D1[result.x2 == 0] @ w == 0])
    np.testing.assert_allclose(prsm.refit(problem, result).coef, expected, atol=1e-5)


@pytest.mark.parametrize("store", [np.asarray, lambda X: da.from_array(X, (30, P))])
def test_a_point_of_a_path_is_statsmodels_fit_on_its_columns(store):
    counts = np.random.default_rng(0).poisson(np.exp(X @ TRUTH / 4))
    problem = prsm.Problem(store(X), counts, loss="poisson", penalty=prsm.L1(0), offset=OFFSET)
    result = prsm.path(problem, [0.3], tol=1e-10).results[0]
    used = result.coef != 0
    glm = sm.GLM(counts, sm.add_constant(X[:, used]), sm.families.Poisson(), offset=OFFSET).fit()
    assert 0 < used.sum() < P
    np.testing.assert_allclose(prsm.refit(problem, result).coef[used], glm.params[1:], atol=1e-4)


def test_several_tasks():
    tasks = np.column_stack([Y, Y + X[:, 0]])
    problem = prsm.Problem(X, tasks, penalty=prsm.GroupL2(0.5, np.arange(P)[:, None]))
    result = prsm.solve(problem, tol=1e-10)
    used = result.coef.any(axis=1)
    expected = np.linalg.lstsq(sm.add_constant(X[:, used]), tasks, rcond=None)[0][1:]
    np.testing.assert_allclose(prsm.refit(problem, result).coef[used], expected, atol=1e-4)


@pytest.mark.filterwarnings("ignore:the best strength")
def test_relaxed_folds_score_the_refits():
    frame = pd.DataFrame({"x": X[:, 0], "age": pd.Categorical(np.arange(N) % 9)})
    y = 2 * (np.arange(N) % 9 // 3) + X[:, 0] + 0.3 * np.random.default_rng(0).standard_normal(N)

    def on(rows):
        penalty = prsm.Fused(1).on("age")
        return prsm.Problem(frame.iloc[rows], y[rows], penalty=penalty, sample_weight=W[rows])

    folds = [np.arange(N) // 30 == k for k in range(3)]
    validation = prsm.cross_validate(
        on(slice(None)), 8, folds=folds, relax=True, rule="1se", tol=1e-10
    )
    for test, losses in zip(folds, validation.losses):
        path = prsm.path(on(~test), validation.strengths, tol=1e-10)
        refits = [prsm.refit(on(~test), result) for result in path.results]
        expected = [fit.score(frame[test], y[test], sample_weight=W[test]) for fit in refits]
        np.testing.assert_allclose(losses, expected, 1e-4)
    assert 3 <= len(np.unique(validation.result.coef[1:])) <= 4
    explained = validation.path.to_frame()["deviance_explained"]
    np.testing.assert_allclose(explained, validation.path.score(frame, y, "r2", W), atol=1e-7)


@pytest.mark.filterwarnings("ignore:the best strength")
def test_a_refit_with_no_optimum_says_so_and_the_folds_go_on():
    problem = prsm.Problem(X, X @ TRUTH > 1, loss="logistic", penalty=prsm.L1(1e-3))
    with pytest.warns(prsm.ConvergenceWarning, match="no finite optimum"):
        assert prsm.refit(problem, prsm.solve(problem)).status == "unbounded"
    with pytest.warns(prsm.ConvergenceWarning, match="no finite optimum"):
        validation = prsm.cross_validate(problem, 12, relax=True, scoring="auc")
    assert validation.result.converged and not np.isnan(validation.losses).any()


@pytest.mark.filterwarnings("ignore:the best strength")
@pytest.mark.parametrize("scoring", ["deviance", "neg_mean_squared_error"])
def test_a_refit_whose_prediction_overflows_loses(scoring):
    x = np.append(np.linspace(0, 2, 40), 5000)
    counts = np.append(np.round(np.exp(x[:-1])), 3)
    problem = prsm.Problem(x[:, None], counts, loss="poisson", penalty=prsm.L1(1))
    options = {"folds": [x > 100, x < 0.5], "scoring": scoring, "rule": "1se"}
    assert prsm.cross_validate(problem, [1e3, 0.1], relax=True, **options).strength == 1e3


def test_a_result_from_another_problem_is_refused():
    problem = stated(prsm.L1(0.2))
    result = prsm.solve(problem)
    rows = {"sample_weight": W, "offset": OFFSET, "penalty": prsm.L1(0.2)}
    for other in [
        prsm.Problem(X[:, 1:], Y, **rows),
        prsm.Problem(X, Y[::-1], **rows),
        prsm.Problem(X[::-1], Y, **rows),
        prsm.Problem(X, Y, loss="huber", **rows),
        prsm.Problem(X, Y, penalty=prsm.L1(0.2), sample_weight=W),
        stated(prsm.Fused(0.2)),
    ]:
        with pytest.raises(ValueError, match="from another problem"):
            prsm.refit(other, result)


def test_a_penalty_of_ones_own_is_refused():
    class Own(prsm.Penalty):
        def value(self, w):
            return w @ w / 2

        def prox(self, v, step):
            return v / (1 + step)

    with pytest.raises(ValueError, match="your own, Own"):
        prsm.refit(stated(Own()), prsm.solve(stated(Own())))
    with pytest.raises(ValueError, match="relax=True"):
        prsm.cross_validate(stated(Own()), relax=True)
