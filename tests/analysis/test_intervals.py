"""Intervals, against statsmodels, and by their coverage."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit

import prsm

RNG = np.random.default_rng(3)
N = 200
X = RNG.standard_normal((N, 4)) * [1, 5, 0.1, 1] + [0, 20, 0, 1e4]
T = (X - X.mean(axis=0)) @ [0.5, 0.05, -2, 0]
Y = T + RNG.standard_normal(N) * (1 + np.abs(X[:, 0]))
COUNTS = RNG.negative_binomial(3, 3 / (3 + np.exp(T))).astype(float)
W, OFFSET, CLUSTERS = RNG.integers(0, 4, N), RNG.normal(0, 0.2, N), RNG.integers(0, 25, N)
LINKS, FAMILY = sm.families.links, sm.families
FAMILIES = {
    "squared": (Y, {}, FAMILY.Gaussian()),
    "logistic": (1.0 * (Y > 0), {"loss": "logistic"}, FAMILY.Binomial()),
    "probit": (
        1.0 * (Y > 0),
        {"loss": "binomial", "link": "probit"},
        FAMILY.Binomial(LINKS.Probit()),
    ),
    "cloglog": (
        1.0 * (Y > 0),
        {"loss": "binomial", "link": "cloglog"},
        FAMILY.Binomial(LINKS.CLogLog()),
    ),
    "poisson": (COUNTS, {"loss": "poisson"}, FAMILY.Poisson()),
    "gamma": (COUNTS + 0.5, {"loss": "gamma"}, FAMILY.Gamma(LINKS.Log())),
    "tweedie": (COUNTS, {"loss": "tweedie", "power": 1.4}, FAMILY.Tweedie(var_power=1.4)),
    "theta": (
        COUNTS,
        {"loss": "negative_binomial", "theta": 4},
        FAMILY.NegativeBinomial(alpha=0.25),
    ),
}
REPEATS = np.arange(N).repeat(W)
ERRORS = {
    "model": ({}, {}),
    "robust": ({"robust": True}, {"cov_type": "HC0"}),
    "clusters": (
        {"clusters": CLUSTERS},
        {"cov_type": "cluster", "cov_kwds": {"groups": CLUSTERS[REPEATS]}},
    ),
}


def inferred(problem, **options):
    return prsm.infer(problem, prsm.solve(problem), **options)


def assert_agrees(table, fit, kept=slice(None), alpha=0.05):
    expected = [fit.params, fit.bse, fit.tvalues, fit.pvalues, *np.array(fit.conf_int(alpha)).T]
    found = table.to_frame()[["coef", "se", "z", "p", "lower", "upper"]].to_numpy()[kept]
    np.testing.assert_allclose(found.T, expected, rtol=2e-5, atol=1e-7)


@pytest.mark.parametrize("errors", ERRORS)
@pytest.mark.parametrize("name", FAMILIES)
def test_a_glm_agrees_with_statsmodels_on_repeated_rows(name, errors):
    (y, options, family), (ours, theirs) = FAMILIES[name], ERRORS[errors]
    glm = sm.GLM(y[REPEATS], sm.add_constant(X[REPEATS]), family, offset=OFFSET[REPEATS])
    problem = prsm.Problem(X, y, sample_weight=W, offset=OFFSET, **options)
    fit = glm.fit(tol=1e-13, maxiter=300, **theirs)
    assert_agrees(inferred(problem, confidence=0.9, **ours), fit, alpha=0.1)


def test_robust_errors_of_shares_count_each_trial():
    successes = np.minimum(COUNTS, W + 1).astype(int)
    rows = np.arange(N).repeat(W + 1)
    outcomes = np.concatenate([np.arange(w + 1) < s for w, s in zip(W, successes)])
    fit = sm.GLM(1.0 * outcomes, sm.add_constant(X[rows]), FAMILY.Binomial()).fit(cov_type="HC0")
    problem = prsm.Problem(X, successes / (W + 1), loss="binomial", sample_weight=W + 1)
    assert_agrees(inferred(problem, robust=True), fit)


STOPS = np.ceil(8 * RNG.exponential(np.exp(-T)))
EVENTS, STARTS = RNG.random(N) < 0.7, np.floor(STOPS * RNG.random(N)) - 0.5


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("late", [False, True])
def test_cox(ties, late):
    y = np.column_stack([STARTS + 1, STOPS + 1, EVENTS])[:, (not late) :]
    options = {"ties": ties, "strata": np.arange(N) % 2}
    cox = sm.PHReg(STOPS + 1, X - X.mean(0), EVENTS, entry=STARTS + 1 if late else None, **options)
    fit, problem = cox.fit(), prsm.Problem(X, y, loss="cox", **options)
    assert_agrees(inferred(problem), fit)

    def moved(weights):
        weighted = prsm.Problem(X, y, loss="cox", sample_weight=weights, **options)
        return inferred(weighted).coef

    # The sandwich is the sum of the squared derivatives of the estimate in each cluster's weight.
    step, clusters = 1e-5, CLUSTERS % 8
    slopes = [(moved(1 + step * (clusters == k)) - fit.params) / step for k in range(8)]
    table = inferred(problem, clusters=clusters)
    np.testing.assert_allclose(table.se, np.linalg.norm(slopes, axis=0), 2e-3)
    assert "few clusters" in repr(table)
    alone = inferred(problem, clusters=np.arange(N))
    np.testing.assert_allclose(inferred(problem, robust=True).se, alone.se)


FRAME = pd.DataFrame(
    {"x": X[:, 0], "town": np.array([*"abc"])[CLUSTERS % 3], "fuel": np.array([*"de"])[W % 2]}
)


@pytest.mark.parametrize("intercept", [True, False])
def test_a_factors_first_level_is_the_baseline(intercept):
    features = ["town", "fuel", prsm.Cross("town", "fuel"), "x"]
    problem = prsm.Problem(FRAME, COUNTS, loss="poisson", features=features, intercept=intercept)
    table = inferred(problem)
    formula = f"y ~ {int(intercept)} + town * fuel + x"
    fit = smf.glm(formula, FRAME.assign(y=COUNTS), family=FAMILY.Poisson()).fit()
    baselines = np.array(table.notes) == "baseline"
    assert_agrees(table, fit, ~baselines)
    assert not table.coef[baselines].any() and np.isnan(table.se[baselines]).all()
    chosen = inferred(problem, columns=["x", "fuel"])
    assert chosen.names == ["intercept"] * intercept + ["x", "fuel_d", "fuel_e"]
    assert chosen.se[-3] == pytest.approx(table.se[-1]) and "baseline" in repr(chosen)


def test_aliased_columns_constraints_and_bounds_are_said():
    copied = inferred(prsm.Problem(np.column_stack([X, 2 * X[:, 0], np.ones(N)]), Y))
    assert copied.notes[-2:] == ["aliased", "constant"]
    glm = sm.GLM(Y, sm.add_constant(X))
    assert_agrees(copied, glm.fit(), slice(5))
    tied = inferred(prsm.Problem(X, Y, penalty=prsm.LinearConstraint([1, 2, 0, -1], 0.5, 0.5)))
    constrained = glm.fit_constrained(([0, 1, 2, 0, -1], 0.5))
    np.testing.assert_allclose([tied.coef, tied.se], [constrained.params, constrained.bse], 1e-4)
    assert "NOT valid" not in repr(tied) + repr(
        inferred(prsm.Problem(X, Y, penalty=prsm.Box(-50, 50)))
    )
    assert "NOT valid" in repr(inferred(prsm.Problem(X, Y, penalty=prsm.Box(0, None))))


@pytest.mark.filterwarnings("ignore::prsm.ConvergenceWarning")
def test_a_level_with_no_events_is_marked():
    problem = prsm.Problem(FRAME, COUNTS * (FRAME["town"] != "c"), loss="poisson")
    table = inferred(problem)
    assert [name for name, note in zip(table.names, table.notes) if "finite" in note] == ["town_c"]


def test_hubers_sandwich_where_few_rows_are_near_the_start():
    y = 30 * T + Y
    table = inferred(prsm.Problem(X, y, loss="huber"), robust=True)
    Z = sm.add_constant(X - X.mean(axis=0))
    residuals = y - sm.add_constant(X) @ table.coef
    inside, slopes = Z[np.abs(residuals) < 1], Z * residuals.clip(-1, 1)[:, None]
    expected = np.linalg.norm(np.linalg.solve(inside.T @ inside, slopes.T), axis=1)
    np.testing.assert_allclose(table.se[1:], expected[1:], 1e-5)


def test_debiasing_with_few_columns_is_the_fit_without_a_penalty():
    problem = prsm.Problem(X, Y > 0, loss="logistic", penalty=prsm.L1(0.1), standardize=True)
    assert_agrees(inferred(problem), sm.GLM(Y > 0, sm.add_constant(X), FAMILY.Binomial()).fit())


@pytest.mark.parametrize(
    ("loss", "n", "options"),
    [("squared", 100, {}), ("squared", 100, {"robust": True}), ("logistic", 200, {})],
)
def test_debiased_intervals_cover_with_more_columns_than_rows(loss, n, options):
    rng, p, covered, widths = np.random.default_rng(0), n + 50, [], []
    truth = np.zeros(p + 1)
    truth[[0, 1, 2, 6]] = 0.5, 1, 1, -1
    for _ in range(60):
        rows = rng.standard_normal((n, p))
        for j in range(1, p):
            rows[:, j] = 0.5 * rows[:, j - 1] + 0.75**0.5 * rows[:, j]
        t = truth[0] + rows @ truth[1:]
        y = t + rng.standard_normal(n) if loss == "squared" else rng.random(n) < expit(t)
        strength = (1 if loss == "squared" else 0.3) * np.sqrt(2 * np.log(p) / n)
        problem = prsm.Problem(rows, y, loss=loss, penalty=prsm.L1(strength))
        table = inferred(problem, columns=np.arange(7), **options)
        covered.append((table.lower < truth[:8]) & (truth[:8] < table.upper))
        widths.append(table.upper - table.lower)
    shares = np.mean(covered, axis=0)
    assert shares.min() > 0.83 and 0.91 < shares.mean() < 0.99 and np.median(widths) < 1


def test_debiasing_a_wide_table_with_weights_is_as_on_repeated_rows():
    frame = FRAME.join(pd.DataFrame(np.random.default_rng(0).random((N, 60))).add_prefix("n"))
    options = {"penalty": prsm.L1(0.03)}
    weighted = prsm.Problem(frame, Y, sample_weight=W, offset=OFFSET, **options)
    repeated = prsm.Problem(frame.iloc[REPEATS], Y[REPEATS], offset=OFFSET[REPEATS], **options)
    ours, theirs = (inferred(each, columns=["x", "town"]) for each in (weighted, repeated))
    assert ours.notes == ["", "", "baseline", "", ""]
    np.testing.assert_allclose([ours.coef, ours.se], [theirs.coef, theirs.se], atol=2e-3)


def test_what_has_no_valid_interval_is_refused(tmp_path):
    plain, lasso = prsm.Problem(X, Y), prsm.lasso(X, Y, 0.1)
    for penalty in prsm.Fused(0.1), prsm.Ridge(0.1), prsm.MCP(0.1), prsm.L1(0.1) + prsm.Box(0, 1):
        with pytest.raises(ValueError, match="no valid intervals"):
            inferred(plain.with_penalty(penalty))
    prsm.refit(lasso, prsm.solve(lasso)).save(tmp_path / "refit")
    with pytest.warns(prsm.ConvergenceWarning):
        early = prsm.solve(lasso, max_iter=0)
    for call, message in [
        (lambda: prsm.infer(lasso, prsm.load(tmp_path / "refit")), "same rows"),
        (lambda: prsm.infer(lasso, early), "converged"),
        (lambda: prsm.infer(plain, prsm.solve(lasso)), "another problem"),
        (lambda: prsm.infer(prsm.lasso(X, Y / 2, 0.1), prsm.solve(lasso)), "another problem"),
        (lambda: inferred(plain, clusters=np.zeros(N)), "one cluster"),
        (lambda: inferred(plain, clusters=np.append(np.nan, CLUSTERS[1:])), "missing"),
        (lambda: inferred(plain, clusters=CLUSTERS[1:]), "clusters"),
        (lambda: inferred(plain, confidence=95), "confidence"),
        (lambda: inferred(prsm.Problem(da.from_array(X, (50, 4)), Y)), "Dask"),
        (lambda: inferred(prsm.Problem(X, Y, loss="huber")), "robust=True"),
        (lambda: inferred(prsm.Problem(X, Y, sample_weight=np.full(N, 1 / N))), "rows weigh"),
        (
            lambda: inferred(prsm.Problem(X, COUNTS, loss="poisson", penalty=prsm.L1(0.1))),
            "poisson",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
