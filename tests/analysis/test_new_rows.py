"""Scores on test rows, against scikit-learn's measures and the folds' own."""

import pickle
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

import prsm

RNG = np.random.default_rng(0)
N = 120
X = RNG.standard_normal((N, 4))
T = X @ [0.8, -0.5, 0, 0]
W, OFFSET = RNG.integers(0, 4, N) * 0.7, RNG.normal(0, 0.3, N)
COUNTS = RNG.negative_binomial(2, 2 / (2 + np.exp(T))).astype(float)
NOISY = T + RNG.standard_normal(N)
TIMES = np.column_stack([np.ceil(5 * RNG.exponential(np.exp(-T))), RNG.random(N) < 0.7])
STRATA = np.array(["a", "b"])[np.arange(N) % 2]
LABELS = np.where(NOISY > 0, "yes", "no")
CASES = {
    "squared": (NOISY, {}, ["mse", "mae", "r2", metrics.mean_absolute_error]),
    "tasks": (np.column_stack([NOISY, COUNTS]), {}, ["mse"]),
    "huber": (NOISY, {"loss": "huber", "threshold": 0.4}, []),
    "quantile": (NOISY, {"loss": "quantile", "quantile": 0.8}, []),
    "poisson": (COUNTS, {"loss": "poisson"}, ["mse"]),
    "gamma": (COUNTS + 1, {"loss": "gamma"}, []),
    "tweedie": (COUNTS, {"loss": "tweedie", "power": 1.2}, []),
    "theta": (COUNTS, {"loss": "negative_binomial"}, []),
    "probit": (COUNTS / (COUNTS + 1), {"loss": "binomial", "link": "probit"}, ["mae"]),
    "logistic": (LABELS, {"loss": "logistic"}, ["auc", "accuracy", "mse", "neg_log_loss"]),
    "hinge": (LABELS, {"loss": "hinge"}, ["auc"]),
    "classes": (np.digitize(NOISY, [-1, 1]), {"loss": "multinomial"}, ["auc", "accuracy"]),
    "cox": (TIMES, {"loss": "cox", "ties": "efron", "strata": STRATA}, ["concordance"]),
}
TRAIN, TEST = np.arange(80), np.arange(80, N)


def problem(name, rows):
    y, options, _ = CASES[name]
    options = options | ({"strata": STRATA[rows]} if "strata" in options else {})
    vectors = {"sample_weight": W[rows], "offset": OFFSET[rows]}
    return prsm.Problem(X[rows], y[rows], penalty=prsm.L1(0.02), **vectors, **options)


@pytest.mark.parametrize("name", CASES)
def test_a_saved_result_scores_as_a_fold_does(name, tmp_path):
    y, options, measures = CASES[name]
    every, training = problem(name, np.arange(N)), problem(name, TRAIN)
    if name == "theta":  # which the folds would estimate on all the rows
        theta = prsm.solve(training).theta
        every = prsm.Problem(
            X, y, penalty=prsm.L1(1), sample_weight=W, offset=OFFSET, theta=theta, **options
        )
    prsm.solve(training, tol=1e-10).save(tmp_path / "fit")
    strata = STRATA[TEST] if "strata" in options else None
    for scoring in ["deviance", *measures]:
        fold = prsm.cross_validate(every, [0.02], folds=[(TRAIN, TEST)], scoring=scoring, tol=1e-10)
        rows = X[TEST], y[TEST], scoring, W[TEST], OFFSET[TEST], strata
        assert prsm.load(tmp_path / "fit").score(*rows) == pytest.approx(fold.scores[0, 0], 1e-4)


def test_a_path_scores_and_predicts_at_each_strength():
    path = prsm.path(prsm.Problem(X[TRAIN], LABELS[TRAIN], loss="logistic", penalty=prsm.L1(1)), 6)
    chances = path.predict_proba(X[TEST])
    assert chances.shape == (6, len(TEST), 2)
    expected = [metrics.log_loss(LABELS[TEST], each) for each in chances]
    np.testing.assert_allclose(path.score(X[TEST], LABELS[TEST]), expected)
    lazy = da.from_array(X[TEST], (15, 4)), da.from_array(LABELS[TEST], 15)
    np.testing.assert_allclose(path.score(*lazy), expected)
    one_class = TEST[LABELS[TEST] == "yes"]
    assert path.score(X[one_class], LABELS[one_class])[-1] == pytest.approx(
        -np.log(path.predict_proba(X[one_class])[-1, :, 1]).mean()
    )


@pytest.mark.parametrize("strengths", [5, [0.1, 0.01]])
@pytest.mark.parametrize(
    "penalty",
    [
        prsm.L1(1),
        prsm.MCP(1),
        prsm.Fused(1) + prsm.Ridge(1) + prsm.Linear([0.01, 0, 0, 0]),
        prsm.LatentGroupL2(1, [[0, 1, 2], [2, 3]]),
    ],
    ids=repr,
)
def test_the_share_of_the_deviance_is_scikit_learns(penalty, strengths):
    options = {"loss": "tweedie", "power": 1.2, "sample_weight": W, "standardize": True}
    path = prsm.path(prsm.Problem(X, COUNTS, penalty=penalty, **options), strengths, tol=1e-9)
    expected = [
        metrics.d2_tweedie_score(COUNTS, means, sample_weight=W, power=1.2)
        for means in path.predict(X)
    ]
    for frame in path.to_frame(), pickle.loads(pickle.dumps(path)).to_frame():
        np.testing.assert_allclose(frame["deviance_explained"], expected, atol=1e-5)
        np.testing.assert_array_equal(frame["nonzeros"], np.count_nonzero(path.coefs, axis=1))
        np.testing.assert_array_equal(frame["strength"], path.strengths)


def test_a_path_without_its_null_deviance_says_so():
    path = prsm.path(prsm.lasso(X, NOISY, 1), 3)
    with pytest.warns(UserWarning, match="null deviance"):
        assert prsm.Path(path.strengths, path.results).to_frame().iloc[:, 2].isna().all()


@pytest.mark.filterwarnings("error")
def test_a_missing_offset_warns_once(tmp_path):
    path = prsm.path(problem("logistic", TRAIN), 3)
    path.results[0].save(tmp_path / "fit")
    estimator = prsm.estimators.PRSMRegressor(loss="poisson").fit(X, COUNTS, offset=OFFSET)
    result = prsm.load(tmp_path / "fit")
    for predict in result.predict, result.predict_proba, path.predict, estimator.predict:
        with pytest.warns(UserWarning, match="had an offset") as caught:
            without = predict(X)
        assert [warning.filename for warning in caught] == [__file__]
        np.testing.assert_array_equal(without, predict(X, offset=0))
    prsm.solve(prsm.lasso(X, NOISY, 0.1)).predict(X)


def test_an_older_file_scores_unless_it_lacks_a_parameter():
    folder = Path(__file__).parent.parent / "compatibility" / "release_1.1.0"
    cox = prsm.load(next(folder.rglob("cox.npz")))
    with pytest.raises(ValueError, match="saved without the ties"):
        cox.score(X, TIMES)
    assert 0 < cox.score(X, TIMES, "concordance") < 1


def test_bad_rows_are_named():
    class Own(prsm.Loss):
        def value(self, t, y):
            return (t - y) ** 2

        def derivative(self, t, y):
            return 2 * (t - y)

        def curvature(self, t, y):
            return 2.0

    own = prsm.solve(prsm.Problem(X, NOISY, loss=Own()))
    assert own.score(X, NOISY, "mse") == pytest.approx(own.objective)
    labelled = prsm.solve(prsm.Problem(X, LABELS, loss="logistic"))
    cox = prsm.solve(prsm.Problem(X, TIMES, loss="cox", strata=STRATA))
    for call, message in [
        (lambda: own.score(X, NOISY), "loss of your own"),
        (lambda: labelled.score(X, np.full(N, "maybe")), "label 'maybe'"),
        (lambda: labelled.score(X, pd.Series([None, *LABELS[1:]])), "missing"),
        (lambda: labelled.score(X, LABELS[1:]), "y"),
        (lambda: labelled.score(X, LABELS, "concordance"), "scoring must be"),
        (lambda: labelled.score(X, LABELS, strata=STRATA), "strata belong"),
        (lambda: labelled.score(X, LABELS, sample_weight=0 * W), "sample_weight"),
        (lambda: cox.score(X, TIMES), "had strata"),
        (lambda: cox.score(X, TIMES * [1, 0], strata=STRATA), "no events"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
