"""What users of scikit-learn expect beyond a fit."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import feature_selection, linear_model
from sklearn.datasets import load_diabetes
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline

import prsm
from prsm import estimators

X, y = load_diabetes(return_X_y=True)
GROUPS = np.arange(len(y)) % 11


@pytest.mark.parametrize("options", [{"alphas": 8}, {"alphas": [1, 0.01, 1e-4]}])
@pytest.mark.parametrize("l1_ratio", [0.7, [0.3, 0.9, 1]])
def test_elastic_net_cv(l1_ratio, options):
    if options["alphas"] == 8:
        pytest.importorskip("sklearn", "1.7", reason="older ones take no count of alphas")
    ours = estimators.ElasticNetCV(l1_ratio=l1_ratio, **options).fit(X, y)
    theirs = linear_model.ElasticNetCV(l1_ratio=l1_ratio, tol=1e-12, max_iter=10**5, **options).fit(
        X, y
    )
    assert_allclose(ours.alphas_, theirs.alphas_)
    assert_allclose(ours.mse_path_, theirs.mse_path_, rtol=1e-4)
    assert (ours.alpha_, ours.l1_ratio_) == pytest.approx((theirs.alpha_, theirs.l1_ratio_))


def test_the_options_of_coordinate_descent_and_float32():
    options = {"precompute": True, "copy_X": False, "selection": "random"}
    single = np.asfortranarray(X, np.float32)
    ours = estimators.Lasso(0.1, **options).fit(single, y, check_input=False)
    assert ours.coef_.dtype == ours.intercept_.dtype == np.float32
    theirs = linear_model.Lasso(0.1, tol=1e-12).fit(X, y)
    assert_allclose(ours.sparse_coef_.toarray(), theirs.sparse_coef_.toarray(), atol=0.05)
    with pytest.raises(ValueError, match="selection"):
        estimators.Lasso(selection="best").fit(X, y)


@pytest.mark.parametrize("class_weight", ["balanced", {True: 5}])
def test_class_weight(class_weight):
    theirs = linear_model.LogisticRegression(C=10, class_weight=class_weight, tol=1e-10).fit(
        X, y > 200
    )
    total = sklearn.utils.compute_sample_weight(class_weight, y > 200).sum()
    ours = estimators.PRSMClassifier(penalty=prsm.Ridge(0.1 / total), class_weight=class_weight)
    assert_allclose(ours.fit(X, y > 200).predict_proba(X), theirs.predict_proba(X), atol=1e-3)


def test_an_offset_is_an_exposure():
    years = np.random.default_rng(0).uniform(0.5, 2, len(y))
    theirs = linear_model.PoissonRegressor(alpha=0, tol=1e-10, solver="newton-cholesky")
    ours = estimators.PRSMRegressor("poisson", prsm.L1(0), tol=1e-10).fit(
        X, y, offset=np.log(years)
    )
    expected = years * theirs.fit(X, y / years, years).predict(X)
    assert_allclose(ours.predict(X, offset=np.log(years)), expected, rtol=1e-3)


def test_groups_reach_the_splitter():
    listed = list(GroupKFold(3).split(X, y, GROUPS))
    expected = estimators.LassoCV(alphas=4, cv=listed).fit(X, y).mse_path_
    assert_array_equal(
        estimators.LassoCV(alphas=4, cv=3).fit(X, y, groups=GROUPS).mse_path_, expected
    )
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(estimators.LassoCV(alphas=4, cv=GroupKFold(3)))
        assert_array_equal(pipeline.fit(X, y, groups=GROUPS)[0].mse_path_, expected)


def test_nested_strengths():
    penalty = prsm.L1(2) + prsm.Box(0) + prsm.Fused(1).on([0, 1])
    model = estimators.PRSMRegressor(penalty=penalty)
    search = GridSearchCV(make_pipeline(model), {"prsmregressor__penalty__strength": [9, 0.1]})
    found = search.fit(X, y).best_estimator_[0].get_params()
    assert (found["penalty__0__strength"], found["penalty__2__strength"]) == (0.1, 0.05)
    assert model.set_params(penalty__2__strength=3).penalty.value([1, 0]) == 5
    assert penalty.value([1, 0]) == 3
    with pytest.raises(ValueError, match="penalty__1__strength"):
        model.set_params(penalty__1__strength=1)


def test_selection_keeps_the_support():
    for kind, model in [
        (feature_selection.SelectFromModel, estimators.SparseLogisticRegression(0.001)),
        (estimators.SelectFromModel, estimators.PRSMClassifier(penalty=prsm.L1(0.001))),
    ]:
        selector = kind(model).fit(X, y > 150)
        assert_array_equal(selector.get_support(), selector.estimator_.coef_[0] != 0)


def test_tables():
    frame = pd.DataFrame(
        {"noise": ["a", "b"] * 221, "band": pd.qcut(X[:, 2], 4), "bp": 20 * X[:, 3]}
    )
    dummies = pd.get_dummies(frame, dtype=float)
    ours = estimators.GroupLasso(5).fit(frame, y)
    plain = estimators.GroupLasso(5, [0, 1, 1, 2, 2, 2, 2]).fit(dummies.to_numpy(), y)
    assert_allclose(ours.predict(frame), plain.predict(dummies.to_numpy()), rtol=1e-3)
    assert ours.results_[0].names == list(dummies)
    selector = estimators.SelectFromModel(ours).fit(frame, y)
    assert list(selector.get_feature_names_out()) == ["band", "bp"]
