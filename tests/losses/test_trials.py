"""The binomial and negative binomial losses, against statsmodels and SciPy."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit, log_ndtr, xlogy

import prsm
from formulas import FORMULAS, THETA, TRIALS, losses, response, slopes
from prsm import _losses

LINKS = {
    "logit": sm.families.links.Logit(),
    "probit": sm.families.links.Probit(),
    "cloglog": sm.families.links.CLogLog(),
}
LOG_CHANCES = {  # of a hit and of a miss
    "logit": lambda t: (-np.logaddexp(0, -t), -np.logaddexp(0, t)),
    "probit": lambda t: (log_ndtr(t), log_ndtr(-t)),
    "cloglog": lambda t: (np.log(-np.expm1(-np.exp(t))), -np.exp(t)),
}


def rows(seed=0, n=300):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, 4))
    return rng, X, X @ [0.6, -0.4, 0, 0.2], 0.2 * rng.standard_normal(n)


def grouped():
    rng, X, t, offset = rows()
    trials = rng.integers(1, 30, len(t))
    return X, rng.binomial(trials, expit(t + offset - 0.5)) / trials, trials, offset


def overdispersed(theta=1.5, n=300):
    rng, X, t, offset = rows(1, n)
    return X, rng.poisson(np.exp(1 + t + offset) * rng.gamma(theta, 1 / theta, n)), offset


@pytest.mark.usefixtures("simd")
@pytest.mark.parametrize("name", TRIALS)
def test_the_kernel_has_its_formulas_and_their_conjugate(name):
    rng, loss = np.random.default_rng(0), _losses.named(name, theta=THETA)
    t = np.append(3 * rng.standard_normal(600), [0, 40, -40, 200, -200])
    y = response(rng, name, np.zeros(len(t)))
    value, (excess, slope, curvature) = loss.kernel.values(t, y), loss.kernel.evaluate(t, y)
    assert_allclose(value, losses(name, t, y), 1e-13, 1e-13)
    assert_allclose(excess, value - FORMULAS[name].least(y), 1e-13, 1e-13)
    assert_allclose(slope, slopes(name, t, y), 1e-12, 1e-14)
    secant = (slopes(name, t + 1e-6, y) - slopes(name, t - 1e-6, y)) / 2e-6
    assert_allclose([curvature, loss.curvatures(t, y, 0)], [secant, secant], 1e-6, 1e-7)
    assert (loss.curvatures(t, y, 1) >= curvature * (1 - 1e-14)).all()
    assert_allclose(value + loss.conjugates(slope, y), slope * t, 1e-11, 1e-11)
    for other in (0 * slope, slope / 2, -slope, 3 * slope):
        assert (value + loss.conjugates(other, y) >= other * t - 1e-9).all()


@pytest.mark.parametrize("link", LINKS)
def test_each_link_keeps_its_digits_in_the_tails(link):
    t = np.tile([-300, -60, -30.5, -29.5, -12, -11, -3, -0.1, 0, 0.4, 2, 6, 31, 60], 3)
    y, loss = np.repeat([0, 0.3, 1], len(t) // 3), _losses.named("binomial", link=link)
    hit, miss = LOG_CHANCES[link](t)
    excess, slope, curvature = loss.kernel.evaluate(t, y)
    assert_allclose(loss.kernel.values(t, y), -y * hit - (1 - y) * miss, 1e-12, 1e-16)
    assert_allclose(
        excess, xlogy(y, y) + xlogy(1 - y, 1 - y) - y * hit - (1 - y) * miss, 1e-12, 1e-15
    )
    for own, below in ((slope, loss.kernel.values), (curvature, loss.slopes)):
        assert_allclose(own, (below(t + 1e-5, y) - below(t - 1e-5, y)) / 2e-5, 1e-6, 1e-9)


@pytest.mark.parametrize("method", ["auto", "ss-prsm", "svrg-prsm", "admm"])
@pytest.mark.parametrize("link", LINKS)
def test_binomial_shares_fit_as_in_statsmodels(link, method, tmp_path):
    X, y, trials, offset = grouped()
    family = sm.families.Binomial(LINKS[link])
    theirs = sm.GLM(y, sm.add_constant(X), family, offset=offset, var_weights=trials).fit(tol=1e-13)
    problem = prsm.Problem(X, y, loss="binomial", link=link, sample_weight=trials, offset=offset)
    result = prsm.solve(
        pickle.loads(pickle.dumps(problem)), method, tol=1e-10 if link == "logit" else 1e-6
    )
    assert result.converged and result.certificate == ("gap" if link == "logit" else "kkt")
    assert_allclose([result.intercept, *result.coef], theirs.params, atol=2e-5)
    result.save(tmp_path / "fit.npz")
    for own in (result, prsm.load(tmp_path / "fit.npz"), pickle.loads(pickle.dumps(result))):
        assert_allclose(own.predict(X, offset), theirs.fittedvalues, atol=2e-5)


@pytest.mark.parametrize("link", ["probit", "cloglog"])
def test_a_path_under_a_link_meets_the_conditions_of_the_lasso(link):
    X, y, trials, _ = grouped()
    problem = prsm.Problem(
        X, y, loss="binomial", link=link, sample_weight=trials, penalty=prsm.L1(1)
    )
    validation = prsm.cross_validate(problem, 8, scoring="mse", min_ratio=1e-2, rule="1se")
    model = sm.GLM(y, sm.add_constant(X), sm.families.Binomial(LINKS[link]), var_weights=trials)
    assert not validation.path.coefs[0].any() and validation.path.coefs[1].any()
    for strength, fit in zip(validation.strengths, validation.path.results):
        pulls = model.score(np.append(fit.intercept, fit.coef), scale=1)[1:] / trials.sum()
        assert (np.abs(pulls) <= strength + 1e-6).all()
        assert_allclose(
            pulls[fit.coef != 0], strength * np.sign(fit.coef[fit.coef != 0]), atol=1e-6
        )


@pytest.mark.parametrize("link", LINKS)
def test_shares_that_a_column_separates_are_unbounded(link):
    _, X, t, _ = rows()
    with pytest.warns(prsm.ConvergenceWarning, match="no finite optimum"):
        assert prsm.solve(prsm.Problem(X, t > 0, loss="binomial", link=link)).status == "unbounded"


def test_theta_is_the_maximum_likelihood_estimate(tmp_path):
    X, y, offset = overdispersed()
    theirs = sm.NegativeBinomial(y, sm.add_constant(X), offset=offset)
    theirs = theirs.fit(theirs.fit(disp=0).params, method="newton", disp=0, tol=1e-12)
    result = prsm.solve(prsm.Problem(X, y, loss="negative_binomial", offset=offset), tol=1e-12)
    assert result.certificate == "gap" and result.theta == pytest.approx(
        1 / theirs.params[-1], 1e-6
    )
    assert_allclose([result.intercept, *result.coef], theirs.params[:-1], atol=1e-5)
    given = prsm.Problem(X, y, loss="negative_binomial", offset=offset, theta=result.theta)
    assert_array_equal(prsm.solve(given, tol=1e-12).coef, result.coef)
    result.save(tmp_path / "fit.npz")
    assert prsm.load(tmp_path / "fit.npz").theta == result.theta
    assert prsm.solve(prsm.Problem(X, y, loss="poisson")).theta is None


def test_weights_count_as_repeated_rows_in_theta():
    X, y, _ = overdispersed()
    weights = np.arange(len(y)) % 3
    weighted = prsm.Problem(X, y, loss="negative_binomial", sample_weight=weights)
    repeated = prsm.Problem(X.repeat(weights, 0), y.repeat(weights), loss="negative_binomial")
    assert prsm.solve(weighted).theta == pytest.approx(prsm.solve(repeated).theta, 1e-5)


@pytest.mark.parametrize("noise", [0, 600])
def test_a_path_and_its_folds_share_one_theta(noise):
    """With more columns than rows, the weakest fits would show no overdispersion."""
    X, y, offset = overdispersed()
    X = np.hstack([X, np.random.default_rng(2).standard_normal((len(y), noise))])
    problem = prsm.Problem(X, y, loss="negative_binomial", offset=offset, penalty=prsm.L1(1))
    (theta,) = {fit.theta for fit in prsm.path(problem, 12, min_ratio=0.01).results}
    validation = prsm.cross_validate(problem, 12, min_ratio=0.01, rule="1se")
    assert 1 < theta < 2.5 and {fit.theta for fit in validation.path.results} == {theta}
    given = prsm.Problem(
        X, y, loss="negative_binomial", offset=offset, penalty=prsm.L1(1), theta=theta
    )
    assert_allclose(
        prsm.cross_validate(given, validation.strengths).losses, validation.losses, 1e-3
    )


def test_counts_that_are_not_overdispersed_get_the_poisson_fit(tmp_path):
    rng, X, t, _ = rows()
    y = rng.binomial(8, expit(t))
    with pytest.warns(UserWarning, match="not overdispersed") as caught:
        result = prsm.solve(prsm.Problem(X, y, loss="negative_binomial"))
    assert len(caught) == 1 and caught[0].filename == __file__
    assert_allclose(result.coef, prsm.solve(prsm.Problem(X, y, loss="poisson")).coef)
    result.save(tmp_path / "fit.npz")
    assert prsm.load(tmp_path / "fit.npz").theta == np.inf


def test_the_estimators_take_the_link_and_theta():
    X, y, trials, _ = grouped()
    options = {"loss": "binomial", "link": "probit", "penalty": prsm.L1(0.01)}
    model = prsm.estimators.PRSMRegressor(**options).fit(pd.DataFrame(X), y, trials)
    expected = prsm.solve(prsm.Problem(X, y, sample_weight=trials, **options)).predict(X)
    assert_allclose(model.predict(pd.DataFrame(X)), expected)
    X, y, _ = overdispersed()
    assert (
        prsm.estimators.PRSMRegressor("negative_binomial", theta=3).fit(X, y).results_[0].theta == 3
    )
    validated = prsm.estimators.PRSMRegressorCV("negative_binomial", alphas=5, cv=3).fit(X, y)
    assert 1 < validated.results_[0].theta < 2.5


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([0, 1.5, 1], {"loss": "binomial"}, "share from 0 to 1 .* has 1.5"),
        ([0, -0.1, 1], {"loss": "binomial", "link": "probit"}, "share from 0 to 1"),
        ([1, 1, 1], {"loss": "binomial"}, "y is all 1"),
        ([0, 1, 1], {"loss": "binomial", "link": "log"}, "link must be"),
        ([0, -1, 1], {"loss": "negative_binomial"}, "negative for the negative_binomial"),
        ([0, 2, 1], {"loss": "negative_binomial", "theta": 0}, "theta"),
        ([0, 2, 1], {"loss": "negative_binomial", "theta": np.nan}, "theta"),
    ],
)
def test_bad_input_is_named(y, options, message):
    with pytest.raises(ValueError, match=message):
        prsm.Problem(np.eye(3), y, **options)


def test_a_link_or_theta_of_another_loss_is_not_ignored_in_silence():
    with pytest.warns(UserWarning, match='needs loss="binomial"'):
        prsm.Problem(np.eye(2), [0, 1], loss="logistic", link="probit")
    with pytest.warns(UserWarning, match='needs loss="negative_binomial"'):
        prsm.Problem(np.eye(2), [0, 1], loss="poisson", theta=2)
