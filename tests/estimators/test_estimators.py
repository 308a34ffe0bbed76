"""The estimators, against scikit-learn's checks and its own answers."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import linear_model
from sklearn.datasets import load_diabetes, load_iris
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import prsm
from oracle import Case, tame_case
from prsm import estimators

X, y = load_diabetes(return_X_y=True)
WEIGHTS = np.random.default_rng(0).random(len(y))
EXACT = {"tol": 1e-12, "max_iter": 100_000}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", sorted(set(estimators.__all__) - {"CoxRegression"}))
def test_scikit_learns_checks(name):
    quick = {"alphas": 5, "cv": 3} if name.endswith("CV") else {}
    quick |= {"estimator": estimators.Lasso(0.01)} if name == "SelectFromModel" else {}
    check_estimator(getattr(estimators, name)(**quick))


@pytest.mark.parametrize("weights", [None, WEIGHTS])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("Lasso", {"alpha": 0.1}),
        ("Lasso", {"alpha": 0.1, "positive": True, "fit_intercept": False}),
        ("ElasticNet", {"alpha": 0.01, "l1_ratio": 0.7, "random_state": 1}),
    ],
)
def test_drop_ins_give_the_same_answers(name, options, weights):
    for data, target in ((X, y), (sp.csc_matrix(X), y), (X, np.column_stack([y, -2 * y]))):
        ours = getattr(estimators, name)(**options).fit(data, target, weights)
        theirs = getattr(linear_model, name)(**options, **EXACT).fit(data, target, weights)
        assert_allclose(ours.coef_, theirs.coef_, atol=0.02)
        assert_array_equal(ours.coef_ == 0, theirs.coef_ == 0)
        assert_allclose(ours.predict(X), theirs.predict(X), atol=0.01)


@pytest.mark.parametrize("weights", [None, WEIGHTS])
@pytest.mark.parametrize("options", [{}, {"alphas": [0.01, 1, 0.1], "cv": KFold(3)}])
def test_lasso_cv_is_a_drop_in(options, weights):
    ours = estimators.LassoCV(**options).fit(X, y, weights)
    theirs = linear_model.LassoCV(**options, **EXACT).fit(X, y, weights)
    assert_allclose(ours.alphas_, theirs.alphas_, rtol=1e-9)
    assert_allclose(ours.mse_path_, theirs.mse_path_, rtol=1e-4)
    assert ours.alpha_ == pytest.approx(theirs.alpha_)
    assert_allclose(ours.coef_, theirs.coef_, atol=0.1)


def test_warm_start_and_max_iter():
    case = tame_case(0, "logistic")
    with pytest.warns(ConvergenceWarning):
        estimators.SparseLogisticRegression(max_iter=1).fit(case.X, case.y)
    model = estimators.SparseLogisticRegression(warm_start=True)
    assert model.fit(case.X, case.y).n_iter_ > model.fit(case.X, case.y).n_iter_ == 0


def test_several_classes_are_fitted_one_against_the_rest():
    iris = load_iris()
    labels = iris.target_names[iris.target]
    model = estimators.SparseLogisticRegression(0.02).fit(iris.data, labels)
    for label, result in zip(iris.target_names, model.results_):
        Case(iris.data, 2.0 * (labels == label) - 1, "logistic", [("L1", 0.02)]).check(result)
    chances = 1 / (1 + np.exp(-model.decision_function(iris.data)))
    assert_allclose(model.predict_proba(iris.data), chances / chances.sum(axis=1, keepdims=True))
    assert model.score(iris.data, labels) > 0.85
    assert not hasattr(estimators.PRSMClassifier("squared_hinge"), "predict_proba")
    with pytest.raises(ValueError, match="PRSMRegressor"):
        estimators.PRSMClassifier("huber").fit(iris.data, labels)


@pytest.mark.parametrize(
    "groups",
    [
        [[0, 3], [1, 2]],
        [["a", "d"], ["b", "c"]],
        {"outer": ["a", "d"], "inner": ["b", "c"]},
        ["u", "v", "v", "u"],
        pd.Series([7, 2, 2, 7]),
    ],
)
def test_groups_by_index_name_or_label(groups):
    frame = pd.DataFrame(X[:, :4], columns=list("abcd"))
    model = estimators.GroupLasso(1.2, groups).fit(frame, y)
    Case(X[:, :4], y, terms=[("GroupL2", 1.2, [[0, 3], [1, 2]])]).check(model.results_[0])
    assert list(model.feature_names_in_) == list("abcd")
    with pytest.raises(ValueError, match="feature names"):
        model.predict(frame[list("badc")])
    with pytest.raises(ValueError, match="no column 'z'"):
        estimators.GroupLasso(1, [["a", "z"]]).fit(frame, y)


def test_the_general_estimators_take_any_loss_and_penalty():
    case = tame_case(0, "poisson", ("GroupL2", "Box"))
    model = estimators.PRSMRegressor("poisson", case.problem().penalty).fit(case.X, case.y)
    case.check(model.results_[0])
    assert_allclose(model.predict(case.X), np.exp(case.X @ model.coef_ + model.intercept_))
    fused = estimators.FusedLasso(0.1, l1=0.05).fit(X, y)
    Case(X, y, terms=[("GeneralizedL1", 0.1, prsm.chain(10)), ("L1", 0.05)]).check(
        fused.results_[0]
    )
    tuned = estimators.PRSMClassifierCV(alphas=8, rule="1se").fit(X, y > 140)
    Case(X, np.sign(y - 140.5), "logistic", [("L1", tuned.alpha_)]).check(tuned.results_[0])


def test_pipelines_parallel_searches_and_pickles():
    pipeline = make_pipeline(StandardScaler(), estimators.PRSMRegressor())
    grid = {"prsmregressor__penalty": [prsm.L1(500), prsm.L1(0.5) + prsm.Ridge(0.01)]}
    search = GridSearchCV(pipeline, grid, n_jobs=2, cv=3).fit(X, y)
    assert search.best_index_ == 1
    assert_array_equal(pickle.loads(pickle.dumps(search)).predict(X), search.predict(X))


@pytest.mark.parametrize(
    ("name", "options", "exact"),
    [
        ("MultiTaskLasso", {"alpha": 0.3}, EXACT),
        ("MultiTaskElasticNet", {"alpha": 0.02, "l1_ratio": 0.9}, EXACT),
        ("QuantileRegressor", {"alpha": 0.002, "quantile": 0.7, "solver": "highs-ds"}, {}),
    ],
)
def test_more_drop_ins(name, options, exact):
    target = y if name == "QuantileRegressor" else np.column_stack([y, y[::-1], np.sqrt(y)])
    ours = getattr(estimators, name)(**options, tol=1e-9).fit(X, target)
    theirs = getattr(linear_model, name)(**options, **exact).fit(X, target)
    assert_allclose(ours.coef_, theirs.coef_, atol=0.02)
    assert_allclose(ours.predict(X), theirs.predict(X), atol=0.01)


@pytest.mark.parametrize("classes", [2, 3])
def test_a_multinomial_classifier_is_one_joint_model(classes):
    flowers, kinds = (part[-50 * classes :] for part in load_iris(return_X_y=True))
    ours = estimators.PRSMClassifier("multinomial", prsm.Ridge(0.02), tol=1e-10).fit(flowers, kinds)
    C = (2 if classes == 2 else 1) / (0.02 * len(kinds))  # two classes each take half the log odds
    theirs = linear_model.LogisticRegression(C=C, tol=1e-12, solver="newton-cg").fit(flowers, kinds)
    assert len(ours.results_) == 1
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-4)
    assert_allclose(ours.predict_proba(flowers), theirs.predict_proba(flowers), atol=1e-4)
    assert_array_equal(ours.predict(flowers), theirs.predict(flowers))
