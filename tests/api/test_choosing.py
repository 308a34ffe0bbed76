"""Scorings, folds and searches of `cross_validate`, against scikit-learn's metrics."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import metrics
from sklearn.model_selection import GroupKFold, KFold

import prsm

pytestmark = pytest.mark.filterwarnings("ignore:the best")

rng = np.random.default_rng(0)
X, WEIGHTS, OFFSET = rng.standard_normal((150, 6)), rng.random(150), rng.random(150)
Y = X[:, 0] + X[:, 1] + rng.standard_normal(150)
X[:, 5] += 1e5  # so that the store holds a shifted copy
HELD = np.arange(150) % 3 == 0
TARGETS = {
    "squared": Y,
    "poisson": rng.poisson(np.exp(Y / 2)),
    "logistic": np.where(Y > 0, "yes", "no"),
    "multinomial": np.digitize(Y, [-1, 1]),
}


def one_against_the_rest(y, chances, sample_weight):
    return metrics.roc_auc_score(y, chances, sample_weight=sample_weight, multi_class="ovr")


@pytest.mark.parametrize("storage", [np.asarray, lambda X: da.from_array(X, (80, 6))])
@pytest.mark.parametrize(
    ("loss", "scoring", "metric", "rises"),
    [
        ("squared", "mse", metrics.mean_squared_error, False),
        ("squared", None, metrics.r2_score, True),
        ("poisson", "mae", metrics.mean_absolute_error, False),
        ("poisson", None, metrics.mean_poisson_deviance, False),
        ("logistic", "auc", metrics.roc_auc_score, True),
        ("logistic", None, metrics.log_loss, False),
        ("logistic", "accuracy", metrics.accuracy_score, True),
        ("multinomial", "accuracy", metrics.accuracy_score, True),
        ("multinomial", "auc", one_against_the_rest, True),
    ],
)
def test_scorings(loss, scoring, metric, rises, storage):
    y, rows = TARGETS[loss], X if storage is np.asarray else X - X.mean(axis=0)

    def problem(rows, weights):
        options = {"loss": loss, "sample_weight": weights, "offset": OFFSET}
        return prsm.Problem(rows, y, penalty=prsm.L1(0.05), **options)

    given = problem(storage(rows), WEIGHTS)
    found = prsm.cross_validate(given, [9, 0.05], folds=[HELD], scoring=scoring or metric, tol=1e-9)
    fit = prsm.solve(problem(rows, WEIGHTS * ~HELD), tol=1e-9)
    chances = fit.classes is not None and scoring != "accuracy"
    predicted = (fit.predict_proba if chances else fit.predict)(rows, OFFSET)[HELD]
    predicted = predicted[:, 1] if chances and loss == "logistic" else predicted
    expected = metric(y[HELD], predicted, sample_weight=WEIGHTS[HELD])
    assert found.scores[0, 1] == pytest.approx(expected, rel=1e-4)
    assert found.higher_is_better == rises and found.strength == 0.05


def test_concordance():
    y = np.column_stack([np.exp(-Y), np.arange(150) % 4 > 0])
    problem = prsm.Problem(X, y, loss="cox", penalty=prsm.L1(1))
    found = prsm.cross_validate(problem, [9, 0.05], folds=[HELD], scoring="concordance")
    fit = prsm.solve(prsm.Problem(X[~HELD], y[~HELD], loss="cox", penalty=prsm.L1(0.05)))
    (time, event), risk = y[HELD].T, fit.predict(X[HELD])
    pairs = (time[:, None] < time) & (event[:, None] > 0)
    assert_allclose(found.scores[0], [0.5, (risk[:, None] > risk)[pairs].mean()], atol=2e-3)
    with pytest.raises(ValueError, match="deviance, concordance, not 'auc'"):
        prsm.cross_validate(problem, scoring="auc")


def test_splitters_masks_and_groups():
    problem, groups = prsm.lasso(X, Y, 1), np.arange(150) // 7

    def losses(folds, **options):
        return prsm.cross_validate(problem, [0.1], folds=folds, **options).losses

    assert_array_equal(losses(KFold(3)), losses(np.arange(150) // 50 == np.c_[:3]))
    listed = list(GroupKFold(4).split(X, Y, groups))
    assert_array_equal(losses(GroupKFold(4), groups=groups), losses(listed))

    held = []
    losses(4, groups=groups, scoring=lambda y, _: held.append(tuple(np.isin(Y, y))) or 1)
    masks = np.array(list(set(held)))
    assert (masks.sum(axis=0) == 1).all() and len(masks) == 4
    assert all(not set(groups[mask]) & set(groups[~mask]) for mask in masks)
    with pytest.raises(ValueError, match="groups="):
        losses(groups)


def test_a_second_strength(capsys):
    def problem(ratio):
        return prsm.Problem(X, Y, penalty=prsm.L1(2) + prsm.Box(-9, 9) + prsm.Fused(2 * ratio))

    found = prsm.cross_validate(problem(7), 6, ratios=[0, 1, 5], verbose=True)
    each = {ratio: prsm.cross_validate(problem(ratio), 6) for ratio in (0, 1, 5)}
    for ratio, alone in each.items():
        assert_allclose(found.by_ratio[ratio].losses, alone.losses)
    assert found.ratio == min(each, key=lambda ratio: each[ratio].mean.min())
    assert found.strength == each[found.ratio].strength
    printed = capsys.readouterr().out
    assert printed.count("\n") == 1 and "108/108" in printed


def test_the_edges_of_a_grid_warn(recwarn):
    problem = prsm.Problem(X, Y, penalty=prsm.L1(1) + prsm.Ridge(1))
    prsm.cross_validate(problem, [9, 0.02, 0])
    assert not recwarn.list
    with pytest.warns(UserWarning, match="edge.*add smaller"):
        prsm.cross_validate(problem, [0.9, 0.5])
    with pytest.warns(UserWarning, match="ratio, 100, lies at the grid's edge"):
        prsm.cross_validate(problem, [0.1], ratios=[100, 1000])


def test_alpha_is_not_the_strength():
    with pytest.raises(ValueError, match="not the penalty's strength"):
        prsm.solve(prsm.lasso(X, Y, 1), alpha=2)
