"""Labelled values go to the columns of those labels, against the same values in plain arrays."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import prsm
from prsm import estimators

RNG = np.random.default_rng(0)
X = RNG.standard_normal((40, 4))
Y = X @ [2, -1, 0.5, 1] + RNG.standard_normal(40)
VALUES = np.array([0.4, 0.1, 0.3, 0.2])
ORDER = [2, 0, 3, 1]
LABELS = {
    "text": pd.Index(["gold", "corn", "zinc", "gas"]),
    "integers": pd.Index([701, 15, 230, 8]),
    "tuples": pd.MultiIndex.from_product([["open", "close"], ["mean", "last"]]),
}
TERMS = {
    "L1 centre": lambda v: prsm.L1(0.5, center=v),
    "L1 weights": lambda v: prsm.L1(2, v),
    "ridge centre": lambda v: prsm.Ridge(3, center=v),
    "lower bound": lambda v: prsm.Box(v, 1),
    "upper bound": lambda v: prsm.Box(None, v),
    "constraint": lambda v: prsm.LinearConstraint(v, 1, 1),
    "operator": lambda v: prsm.GeneralizedL1(2, rows(v)),
    "through": lambda v: prsm.Ridge(2).through(rows(v), [1, 0]),
    "mask": lambda v: prsm.L1(0.7).on(v > 0.25),
}


def rows(v):
    return pd.DataFrame([v, v**2]) if isinstance(v, pd.Series) else np.array([v, v**2])


def coef(table, penalty, **options):
    problem = pickle.loads(pickle.dumps(prsm.Problem(table, Y, penalty=penalty)))
    return prsm.solve(problem, tol=1e-12, **options).coef


@pytest.mark.parametrize("labels", LABELS)
@pytest.mark.parametrize("term", TERMS)
def test_a_shuffled_series_goes_by_label(term, labels):
    table, shuffled = pd.DataFrame(X, columns=LABELS[labels]), pd.Series(VALUES, LABELS[labels])
    expected = coef(X, TERMS[term](VALUES))
    assert_allclose(coef(table, TERMS[term](shuffled.iloc[ORDER])), expected, atol=1e-5)
    assert np.abs(coef(X, TERMS[term](VALUES[ORDER])) - expected).max() > 1e-2


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame])
def test_a_dict_names_some_columns_and_leaves_the_others_their_default(library):
    table = library(dict(zip(LABELS["text"], X.T)))
    named = prsm.L1(0.3, {"zinc": 0}, {"gas": 1}) + prsm.Box({"corn": 0}, {"gold": 1})
    plain = prsm.L1(0.3, [1, 1, 0, 1], [0, 0, 0, 1])
    plain += prsm.Box([-np.inf, 0, -np.inf, -np.inf], [1, np.inf, np.inf, np.inf])
    assert_allclose(coef(table, named), coef(X, plain), atol=1e-5)
    spread = prsm.LinearConstraint({"gas": 1, "gold": -1}, 0, 0)
    assert coef(table, spread) @ [1, 0, 0, -1] == pytest.approx(0, abs=1e-9)


def test_a_factors_label_stands_for_its_levels_unless_one_has_its_own():
    table = pd.DataFrame({"shift": np.array(["a", "b", "c", "d"])[np.arange(40) % 4], "x": X[:, 0]})
    found = coef(table, prsm.L1(1e3, center={"shift_c": 5, "shift": 2, "x": 1}))
    assert_array_equal(found, [1, 2, 2, 5, 2])


def test_labels_follow_a_term_onto_some_columns():
    table, held = pd.DataFrame(X, columns=LABELS["text"]), pd.Series({"gold": 3.0, "gas": 4.0})
    assert_array_equal(coef(table, prsm.L1(1e3, center=held).on(["gas", "gold"]))[[0, 3]], [3, 4])


def test_a_default_index_and_integers_in_on_stay_positions():
    table = pd.DataFrame(X, columns=[3, 2, 1, 0])
    assert_array_equal(coef(table, prsm.L1(1e3, center=pd.Series(VALUES))), VALUES)
    assert np.flatnonzero(coef(table, prsm.L1(1e3).on([0])) == 0).tolist() == [0]
    assert np.flatnonzero(coef(table, prsm.GroupL2(1e3, [[0, 1]])) == 0).tolist() == [0, 1]


@pytest.mark.parametrize(
    ("center", "message"),
    [
        ({"gols": 1}, "'gols'.*'gold'"),
        (pd.Series(VALUES[:3], ["gas", "gold", "corn"]), "lacks 'zinc'"),
        (pd.Series(VALUES, ["gas", "gas", "corn", "zinc"]), "'gas' 2 times"),
    ],
)
def test_labels_that_do_not_fit_are_named(center, message):
    with pytest.raises(ValueError, match=message):
        coef(pd.DataFrame(X, columns=LABELS["text"]), prsm.L1(1, center=center))


def test_a_dict_needs_a_table():
    with pytest.raises(ValueError, match="dict"):
        coef(X, prsm.L1(1, {"gold": 0}))


def test_group_weights_and_warm_starts_go_by_label():
    table, groups = pd.DataFrame(X, columns=LABELS["text"]), {"metal": [0, 2], "soft": [1, 3]}
    named = prsm.GroupL2(0.5, groups, pd.Series({"soft": 9.0, "metal": 1.0}))
    assert_allclose(coef(table, named), coef(X, prsm.GroupL2(0.5, groups, [1, 9])))
    with pytest.warns(prsm.ConvergenceWarning):
        start = pd.Series(VALUES, LABELS["text"]).iloc[ORDER]
        assert_allclose(coef(table, None, warm_start=start, max_iter=0), VALUES)


@pytest.mark.parametrize("labels", LABELS)
def test_predictions_find_reordered_columns(labels, tmp_path):
    table = pd.DataFrame(X, columns=LABELS[labels])
    prsm.solve(prsm.lasso(table, Y, 0.05)).save(tmp_path / "fit.npz")
    result = prsm.load(tmp_path / "fit.npz")
    assert (result.names is None) == (labels != "text")
    assert_allclose(result.predict(table.iloc[:, ORDER]), X @ result.coef + result.intercept)


def test_an_estimators_group_labels_go_by_name():
    table, kinds = pd.DataFrame(X, columns=LABELS["text"]), np.array(["a", "b", "a", "c"])
    labelled = estimators.GroupLasso(0.6, pd.Series(kinds, LABELS["text"]).iloc[ORDER])
    assert_allclose(labelled.fit(table, Y).coef_, estimators.GroupLasso(0.6, kinds).fit(X, Y).coef_)
