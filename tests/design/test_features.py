"""Splines, bins and crosses, against the columns of scikit-learn and pandas."""

import json
import pickle
from dataclasses import replace

import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.preprocessing import SplineTransformer

import prsm
from formulas import response
from oracle import Case
from prsm import Bins, Cross, Spline

N = 400
rng = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "age": rng.integers(18, 90, N),
        "density": rng.lognormal(size=N).round(1),
        "power": rng.standard_normal(N),
        "fuel": rng.choice(["diesel", "petrol"], N),
        "area": pd.Categorical(rng.choice([*"CBA"], N), [*"CBA"], ordered=True),
        "brand": pd.Categorical(rng.choice([*"xyz"], N)),
        "bought": pd.Timestamp("2020-01-01"),  # which no feature reads
    }
)
GAPPED = TABLE.assign(density=TABLE["density"].mask(np.arange(N) % 9 == 0))
SIGNAL = (
    np.sin(TABLE["age"] / 25) + (TABLE["density"] > 1) * (TABLE["fuel"] == "diesel")
).to_numpy()
Y = SIGNAL + 0.3 * rng.standard_normal(N)
FEATURES = [
    Spline("age", 5),
    "power",
    Bins("density", 4),
    Cross(Spline("age", 3, 2), "fuel"),
    "area",
]


def splines(values, knots=10, degree=3, new=None):
    options = {"knots": np.c_[knots]} if np.ndim(knots) else {"n_knots": knots}
    fitted = SplineTransformer(degree=degree, **options).fit(np.c_[values])
    return fitted.transform(np.c_[values if new is None else new])


def dummies(values):
    return pd.get_dummies(values).to_numpy(float)


def products(A, B):
    return (A[:, :, None] * B[:, None, :]).reshape(len(A), -1)


COLUMNS = np.column_stack(
    [
        splines(TABLE["age"], 5),
        TABLE["power"],
        dummies(pd.qcut(TABLE["density"], 4)),
        products(splines(TABLE["age"], 3, 2), dummies(TABLE["fuel"])),
        dummies(TABLE["area"]),
    ]
)


def columns_of(features, table=TABLE, new=None, **options):
    """What a fit's predictions show of its columns."""
    result = prsm.solve(prsm.Problem(table, Y, features=features, penalty=prsm.Ridge(1)))
    units = (replace(result, coef=unit, intercept=0.0) for unit in np.eye(len(result.coef)))
    rows = table if new is None else new
    return np.column_stack([np.asarray(fit.predict(rows, **options)) for fit in units])


@pytest.mark.parametrize("degree", [0, 1, 2, 3, 7])
@pytest.mark.parametrize("knots", [2, 10, [-1.5, -1, 0.3, 0.31, 2]])
def test_a_spline_has_the_columns_of_scikit_learn(knots, degree):
    """Its own transformer fails beyond the knots at degree 0, so the values are clipped for it."""
    new = pd.DataFrame({"power": [-9, *TABLE["power"], 0.3, 9]})
    ends = (knots[0], knots[-1]) if np.ndim(knots) else (TABLE["power"].min(), TABLE["power"].max())
    expected = splines(TABLE["power"], knots, degree, new["power"].clip(*ends))
    assert_allclose(columns_of([Spline("power", knots, degree)], new=new), expected, atol=1e-12)


@pytest.mark.parametrize("count", [1, 3, 7, 10, 20, 57])
@pytest.mark.parametrize("name", ["age", "density", "power"])
def test_bins_are_those_of_qcut(name, count):
    if count in (7, 57):
        pytest.importorskip("pandas", "3.0", reason="older ones round these shares down")
    expected = dummies(pd.qcut(TABLE[name], count, duplicates="drop"))
    assert_array_equal(columns_of([Bins(name, count)]), expected)


@pytest.mark.parametrize("edges", [[30, 50], [0, 30, 50, 89], [-np.inf, 30, 50, np.inf]])
def test_the_outer_bins_are_open(edges):
    new = pd.DataFrame({"age": [-5, 30, 30.1, 50, 200]})
    assert_array_equal(columns_of([Bins("age", edges)], new=new), np.eye(3)[[0, 0, 1, 1, 2]])


def in_polars(table):
    return pl.from_pandas(table).cast({"area": pl.Enum([*"CBA"])})


@pytest.mark.parametrize("library", [lambda t: t, in_polars, pa.Table.from_pandas])
def test_features_keep_their_order_in_every_library(library):
    assert_allclose(columns_of(FEATURES, library(TABLE)), COLUMNS, atol=1e-13)


def test_crosses_of_every_kind():
    age, power, brand = splines(TABLE["age"], 3), np.c_[TABLE["power"]], dummies(TABLE["brand"])
    for cross, expected in [
        (Cross("brand", "fuel"), products(brand, dummies(TABLE["fuel"]))),
        (Cross("power", "age"), power * np.c_[TABLE["age"]]),
        (Cross("power", "brand"), power * brand),
        (Cross(Spline("age", 3), Spline("power", 4, 2)), products(age, splines(power, 4, 2))),
        (Cross(Cross("brand", Spline("age", 3)), "power"), products(brand, age) * power),
    ]:
        assert_allclose(columns_of(["density", cross])[:, 1:], expected, atol=1e-12)


@pytest.mark.parametrize("method", ["auto", "ss-prsm"])
@pytest.mark.parametrize("loss", ["squared", "poisson", "binomial"])
def test_a_rising_curve_with_the_other_terms(loss, method):
    eye, y = np.eye(COLUMNS.shape[1]), response(np.random.default_rng(1), loss, SIGNAL)
    terms = [
        ("GeneralizedL1", 0.002, np.diff(eye[:7], 2, axis=0)),
        ("LinearConstraint", np.diff(eye[:7], axis=0), 0, np.inf),
        ("GeneralizedL1", 0.003, np.diff(eye[8:12], axis=0)),
        ("GeneralizedL1", 0.001, eye[14:20] - eye[12:18]),
        ("Ridge", 0.001),
    ]
    case = Case(COLUMNS, y, loss, terms, weights=np.arange(N) % 3, offset=np.cos(np.arange(N)) / 4)
    penalty = (prsm.Fused(0.002, order=2) + prsm.Monotone()).on("age") + prsm.Ridge(0.001)
    penalty += prsm.Fused(0.003).on("density") + prsm.Fused(0.001).on("age:fuel")
    problem = replace(case, X=TABLE, terms=[]).problem(features=FEATURES).with_penalty(penalty)
    result = prsm.solve(problem, method)
    case.check(result)
    assert (np.diff(result.effect("age")[1]) >= -1e-6).all()


def test_fusion_runs_along_each_ordered_side_and_leaves_the_missing_apart():
    features = [Bins("density", 3), Cross(Bins("density", 3), "area"), Cross("brand", "area")]
    problem = prsm.Problem(GAPPED, Y, features=[*features, Cross("brand", "fuel")])
    assert problem.names[3] == "density_missing"

    def fit(name, **options):
        penalty = prsm.Fused(10, **options).on(name) + prsm.Ridge(0.1)
        return prsm.solve(problem.with_penalty(penalty)).effect(name)[1]

    steps, cells, brands = fit("density"), fit("density:area"), fit("brand:area")
    assert len(set(steps[:3])) == 1 and len(set(steps)) == 2
    assert len(np.unique(cells[:3])) == 1 and len(np.unique(cells)) == 2
    assert not np.diff(brands).any() and len(np.unique(brands)) == 3
    assert not np.diff(fit("brand:fuel", axes=0), axis=0).any()
    with pytest.raises(ValueError, match="no side of the cross"):
        fit("brand:fuel")
    alone = prsm.solve(prsm.Problem(GAPPED, Y, features=features[:1], penalty=prsm.Fused(10)))
    assert len(set(alone.coef)) == 2


def test_standardizing_leaves_splines_and_bins_as_they_are():
    units = np.ones(COLUMNS.shape[1])
    units[[7, -3, -2, -1]] = COLUMNS.std(axis=0)[[7, -3, -2, -1]]
    problem = prsm.Problem(TABLE, Y, features=FEATURES, penalty=prsm.L1(0.01), standardize=True)
    Case(COLUMNS, Y, terms=[("L1", 0.01, units)]).check(prsm.solve(problem))


def test_the_folds_share_the_knots_and_edges():
    ours = prsm.Problem(TABLE, Y, features=FEATURES, penalty=prsm.Ridge(1))
    theirs = prsm.Problem(COLUMNS, Y, penalty=prsm.Ridge(1))
    each = (
        prsm.cross_validate(own, [1, 1e-3, 1e-9], tol=1e-10, rule="1se") for own in (ours, theirs)
    )
    assert_allclose(*(validation.losses[:, :2] for validation in each), 1e-4)


@pytest.mark.parametrize("loss", ["multinomial", "cox"])
def test_joint_losses_take_them(loss):
    y = np.digitize(Y, [0.5, 1.2]) if loss == "multinomial" else np.c_[np.exp(-Y), np.arange(N) % 2]
    options = {"loss": loss, "penalty": prsm.L1(0.005)}
    result = prsm.solve(prsm.Problem(TABLE, y, features=FEATURES, **options))
    assert result.objective == pytest.approx(
        prsm.solve(prsm.Problem(COLUMNS, y, **options)).objective, 2e-6
    )
    assert result.effect("age:fuel")[1].shape == (200, 2, *result.coef.shape[1:])


def test_knots_and_edges_are_saved_as_data(tmp_path):
    problem = prsm.Problem(GAPPED, Y, features=FEATURES, penalty=prsm.Ridge(0.01))
    result, path = prsm.solve(problem), tmp_path / "fit.npz"
    result.save(path)
    assert b"Spline" not in pickle.dumps(problem) + pickle.dumps(result)
    for own in (prsm.load(path), prsm.solve(pickle.loads(pickle.dumps(problem)))):
        assert_array_equal(own.predict(GAPPED[::-1]), result.predict(GAPPED)[::-1])
        assert own.summary() == result.summary() and own.names == problem.names
    entries = dict(np.load(path))
    schema = json.loads(str(entries["_schema"]))
    schema["features"][0][0]["cuts"].reverse()
    np.savez(path, **entries | {"_schema": json.dumps(schema)})
    with pytest.raises(ValueError, match="damaged"):
        prsm.load(path)


def test_an_unseen_level_is_an_error_or_adds_nothing():
    new = TABLE[:3].assign(fuel=["diesel", "hydrogen", "petrol"], density=[1, 1, np.nan])
    features = ["fuel", Cross(Spline("age", 3), "fuel"), Bins("density", 2)]
    expected = columns_of(features, new=new.assign(fuel=["diesel", "petrol", "petrol"], density=1))
    expected[1, :-2] = expected[2, -2:] = 0
    for rows in (new, dd.from_pandas(new, 2)):
        assert_allclose(columns_of(features, new=rows, unseen="zero"), expected)
    with pytest.raises(ValueError, match=r"'hydrogen' in row 1.*unseen=\"zero\""):
        columns_of(features, new=new)
    with pytest.raises(ValueError, match="'density' has a missing value in row 2"):
        columns_of(features[2:], new=new)
    path = prsm.path(prsm.Problem(TABLE[["power", "fuel"]], Y, penalty=prsm.Ridge(1)), 2)
    own = path.intercepts + path.coefs[:, 0] * new["power"][1]
    assert_allclose(path.predict(new, unseen="zero")[:, 1], own)
    with pytest.raises(ValueError, match="unseen"):
        path.predict(new, unseen="skip")


def test_effects_add_up_to_the_predictor_and_are_drawn_on_one_scale():
    result = prsm.solve(prsm.Problem(GAPPED, Y, features=FEATURES, penalty=prsm.Ridge(0.01)))
    (ages, curve), ((_, fuels), surface) = result.effect("age"), result.effect("age:fuel")
    rows = GAPPED[:1].loc[[0] * len(ages)].assign(age=ages, fuel=fuels[1])
    assert_allclose(np.diff(result.predict(rows)), np.diff(curve + surface[:, 1]), atol=1e-12)
    assert_array_equal(result.effect("area")[0], [*"CBA"])
    assert_array_equal(result.effect("power"), [[0, 1], [0, result.coef[7]]])
    with pytest.raises(ValueError, match="no feature 'aeg'"):
        result.effect("aeg")
    *panels, _ = prsm.plot.coefficients(result)
    assert_allclose(panels[0].lines[0].get_xydata().T, [ages, curve])
    assert len(panels) == 4 and len({panel.get_ylim() for panel in panels}) == 1
    plt.close("all")


def test_on_dask_the_edges_come_from_a_seeded_sample(monkeypatch):
    options = {"features": FEATURES, "penalty": prsm.Ridge(0.01)}
    lazy, local = (
        dd.from_pandas(GAPPED, 3),
        prsm.solve(prsm.Problem(GAPPED, Y, **options), tol=1e-10),
    )
    result = prsm.solve(prsm.Problem(lazy, Y, **options), tol=1e-10)
    assert result.names == local.names
    assert_allclose(result.predict(lazy).compute(), local.predict(GAPPED), atol=1e-4)
    monkeypatch.setattr("prsm._design.table.SAMPLED_ROWS", 100)
    first, second = (prsm.Problem(lazy, Y, features=[Bins("power", 4)]).names for _ in range(2))
    assert first == second != prsm.Problem(GAPPED, Y, features=[Bins("power", 4)]).names


def test_the_estimators_take_features():
    model = clone(prsm.estimators.PRSMRegressor(penalty=prsm.Ridge(0.01), features=FEATURES))
    plain = prsm.estimators.PRSMRegressor(penalty=prsm.Ridge(0.01)).fit(COLUMNS, Y)
    assert_allclose(model.fit(TABLE, Y).predict(TABLE), plain.predict(COLUMNS), atol=1e-3)
    assert np.isfinite(model.predict(TABLE.assign(fuel="coal"), unseen="zero")).all()
    chosen = prsm.estimators.SelectFromModel(model, prefit=True).get_support()
    assert TABLE.columns[chosen].tolist() == ["age", "density", "power", "fuel", "area"]
    validated = prsm.estimators.PRSMClassifierCV(features=FEATURES, alphas=4, cv=2, rule="1se")
    assert validated.fit(TABLE, Y > 1).score(TABLE, Y > 1) > 0.7


@pytest.mark.parametrize(
    ("features", "message"),
    [
        (lambda: [Spline("fuel")], "needs numbers, which column 'fuel' does not hold"),
        (lambda: [Bins("area")], "column 'area' does not hold"),
        (lambda: [Spline("density")], "'density' has a missing value .* in row 0"),
        (lambda: [Cross("density", "fuel")], "'density' has a missing value"),
        (lambda: [Spline("aeg")], "lacks the column 'aeg'.*nearest is 'age'"),
        (lambda: [Spline("one")], "'one' is constant"),
        (lambda: [Bins("none")], "'none' has only missing values"),
        (lambda: ["bought"], "'bought' holds dates"),
        (lambda: ["age", Spline("age")], "duplicate features: 'age'"),
        (lambda: [], "must not be empty"),
        (lambda: [Spline("age", 1)], "knots of 'age'"),
        (lambda: [Spline("age", [3, 3, 5])], "rise strictly"),
        (lambda: [Spline("age", degree=-1)], "degree"),
        (lambda: [Spline("age", degree=300)], "lower the degree"),
        (lambda: [Bins("age", 0)], "bins of 'age'"),
        (lambda: [Bins("age", 10**12)], "ask for fewer"),
        (lambda: [["age", "fuel"]], "name of a column"),
    ],
)
def test_bad_features_are_named(features, message):
    with pytest.raises((ValueError, TypeError), match=message):
        prsm.Problem(GAPPED.assign(one=1, none=np.nan), Y, features=features())


def test_features_need_a_table():
    with pytest.raises(ValueError, match="needs a table"):
        prsm.Problem(COLUMNS, Y, features=[Spline("age")])


def test_bins_are_drawn_by_their_edges():
    table = pd.DataFrame({"x": [*np.linspace(0, 1, 20), np.nan]})
    features = [Bins("x", [1 / 3, 2 / 3])]
    fit = prsm.solve(prsm.Problem(table, np.arange(21), features=features, penalty=prsm.Ridge(1)))
    ticks = prsm.plot.coefficients(fit).get_xticklabels()
    shown = {tick.get_position()[0]: tick.get_text() for tick in ticks}
    assert shown == {0.5: "0.333", 1.5: "0.667", 3: "missing"}
