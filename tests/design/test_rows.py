"""Rows are paired by position: pandas gets a warning, and Dask's columns stay together."""

import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import accuracy_score, r2_score

import prsm
from prsm import estimators

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame({"x": RNG.standard_normal(150), "ward": RNG.integers(3, size=150)})
FRAME["y"] = FRAME.x + 0.3 * RNG.standard_normal(150)
FRAME["rare"], FRAME["w"], FRAME["died"] = FRAME.y > 1, RNG.uniform(0.5, 2, 150), True
FRAME["time"] = RNG.exponential(np.exp(-FRAME.x - 2 * FRAME.ward))
X, Y, TIMES, SORTED = FRAME[["x"]], FRAME.y, FRAME[["time", "died"]], FRAME.sort_values("y")
RUNS = iter(range(10**9))  # Dask pickles it, which itertools.count refuses from Python 3.14

CALLS = {
    "y": lambda rows: prsm.Problem(X, rows.y),
    "sample_weight": lambda rows: prsm.Problem(X.to_numpy(), Y, sample_weight=rows.w),
    "offset": lambda rows: prsm.solve(prsm.Problem(X, Y)).predict(X, rows.w),
    "strata": lambda rows: prsm.Problem(X, TIMES, loss="cox", strata=rows.ward),
    "groups": lambda rows: prsm.cross_validate(prsm.lasso(X, Y, 1), [1], folds=3, groups=rows.ward),
    "fold": lambda rows: prsm.cross_validate(prsm.lasso(X, Y, 1), [1], folds=[rows.ward == 0]),
    "y of fit": lambda rows: estimators.SparseLogisticRegression().fit(X, rows.rare),
    "y of score": lambda rows: estimators.Lasso().fit(X, Y).score(X, rows.y),
    "groups of fit": lambda rows: estimators.LassoCV(cv=3).fit(X, Y, groups=rows.ward),
    "sample_weight of a signal": lambda rows: prsm.denoise(Y, prsm.Fused(1), sample_weight=rows.w),
}


@pytest.mark.parametrize("name", CALLS)
def test_the_same_labels_in_another_order_warn_once(name):
    def said(rows):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            CALLS[name](rows)
        return [w for w in caught if "index" in str(w.message)]

    (warning,) = said(SORTED)
    assert f"index of {name.split()[0]} " in str(warning.message) and warning.filename == __file__
    assert not said(FRAME) and not said(FRAME.set_index(FRAME.index + 1000))


def test_rows_stay_paired_by_position():
    with pytest.warns(UserWarning, match="position"):
        slope = prsm.solve(prsm.Problem(X, SORTED.y)).coef[0]
    assert slope == pytest.approx(np.polyfit(FRAME.x, SORTED.y, 1)[0], abs=1e-3)


def shuffled():
    """Like Dask's own shuffle, it gives another order each time that it runs."""
    return dd.from_pandas(FRAME, 3).map_partitions(
        lambda part: part.sample(frac=1, random_state=next(RUNS)), meta=FRAME.iloc[:0]
    )


def stratified(rows):
    times = rows[["time", "died"]]
    return prsm.solve(prsm.Problem(rows[["x"]], times, loss="cox", strata=rows.ward)).coef


def grouped(rows):
    problem = prsm.lasso(rows[["x"]], rows.y, 1, sample_weight=rows.w)
    return np.sort(prsm.cross_validate(problem, [0.1], folds=3, groups=rows.ward).losses.ravel())


def balanced(rows):
    model = estimators.SparseLogisticRegression(class_weight="balanced")
    return model.fit(rows[["x"]], rows.rare).intercept_


def scored(rows):
    return estimators.Lasso(0.1).fit(X, Y).score(rows[["x"]], rows.y, rows.w)


def targets(rows):
    return estimators.Lasso(0.1).fit(rows[["x", "w"]], rows[["y", "ward"]]).coef_


@pytest.mark.filterwarnings("ignore:the best strength")
@pytest.mark.parametrize("find", [stratified, grouped, balanced, scored, targets])
def test_the_columns_of_a_shuffled_dask_frame_stay_together(find):
    assert_allclose(find(shuffled()), find(FRAME), rtol=3e-3, atol=1e-4)


def test_scores_take_offsets_and_weights():
    w = FRAME.w.to_numpy()
    model = estimators.Lasso(0.1).fit(X, Y + w, offset=w)
    expected = r2_score(Y + w, X.x * model.coef_[0] + model.intercept_ + w, sample_weight=w)
    assert model.score(X, Y + w, w, offset=w) == pytest.approx(expected)
    model = estimators.SparseLogisticRegression().fit(X, FRAME.rare)
    assert model.score(X, FRAME.rare, offset=np.full(150, 99)) == accuracy_score(
        FRAME.rare, FRAME.died
    )
    model, twice = estimators.CoxRegression().fit(X, TIMES), np.r_[:150, :40]
    weighted = model.score(X, TIMES, np.bincount(twice))
    assert weighted == pytest.approx(model.score(X.iloc[twice], TIMES.iloc[twice]))
