"""Tables of every library, against the same model on pandas' own dummy columns."""

import io
import pickle
from contextlib import nullcontext

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from distributed import Client
from numpy.testing import assert_allclose, assert_array_equal

import prsm
from formulas import KINKED, LOSSES
from oracle import Case, response

SIZES = ["small", "medium", "large", "huge"]


def policies(n=300, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "region": rng.choice(["north", "east", "_$outh$"], n),
            "income": 3 + 2 * rng.standard_normal(n),
            "age": pd.Categorical(rng.choice([2, 5, 10, 11, 30], n)),
            "urban": rng.random(n) < 0.4,
            "size": pd.Categorical(rng.choice(SIZES, n), SIZES, ordered=True),
        }
    )
    signal = 0.5 * (frame.age.astype(int) > 5) - 0.5 * (frame.region == "east") + frame.income / 9
    return frame, signal.to_numpy() - signal.mean()


def dummies(frame):
    return pd.get_dummies(frame, dtype=float).astype(float)


FRAME, SIGNAL = policies()
Y = SIGNAL + 0.3 * np.random.default_rng(1).standard_normal(len(FRAME))
X = dummies(FRAME).to_numpy()


def as_polars(frame):
    kinds = {"age": pl.Enum(["2", "5", "10", "11", "30"]), "size": pl.Enum(SIZES)}
    text = {name: frame[name].astype(str).tolist() for name in ("region", *kinds)}
    return pl.DataFrame({n: text.get(n, frame[n].tolist()) for n in frame}, schema_overrides=kinds)


LIBRARIES = {
    "pandas": lambda frame: frame,
    "objects": lambda frame: frame.astype({"region": object, "income": object}),
    "nullable": lambda frame: frame.convert_dtypes(),
    "sparse": lambda frame: frame.astype({"urban": float}).astype(
        {"urban": pd.SparseDtype(float, 0)}
    ),
    "polars": as_polars,
    "arrow": lambda frame: pa.concat_tables(map(pa.table, (frame[:100], frame[100:]))),
    "dask": lambda frame: dd.from_pandas(frame, 3),
}


@pytest.mark.parametrize("library", LIBRARIES)
def test_a_table_is_its_dummies(library, tmp_path):
    convert = LIBRARIES[library]
    problem = prsm.lasso(convert(FRAME), Y, 0.003)
    result = prsm.solve(pickle.loads(pickle.dumps(problem)))
    Case(X, Y, "squared", [("L1", 0.003)]).check(result)
    result.save(tmp_path / "fit")
    loaded = prsm.load(tmp_path / "fit")
    assert loaded.names == problem.names == list(dummies(FRAME)) == list(loaded.to_frame().index)
    shuffled = FRAME[FRAME.columns[::-1]].assign(other="ignored")
    for rows in (convert(shuffled), X):
        assert_allclose(np.asarray(loaded.predict(rows)), X @ result.coef + result.intercept)


@pytest.mark.parametrize(
    ("loss", "method"),
    [(loss, "auto") for loss in LOSSES + KINKED]
    + [("logistic", method) for method in ("ss-prsm", "svrg-prsm", "svrg-admm", "admm")],
)
def test_terms_take_names(loss, method):
    y = response(np.random.default_rng(0), loss, SIGNAL)
    terms = [("GeneralizedL1", 0.01, np.diff(np.eye(14)[5:10], axis=0)), ("Ridge", 0.01)]
    case = Case(
        X, y, loss, [*terms, ("GroupL2", 0.02, [[2, 3, 4], [0, 10, 11, 12, 13]], np.ones(2))]
    )
    groups = prsm.GroupL2(0.02, ["region", ["income", "size"]])
    penalty = prsm.Fused(0.01).on("age") + prsm.Ridge(0.01) + groups
    problem = Case(FRAME, y, loss, []).problem().with_penalty(penalty)
    case.check(prsm.solve(problem, method))


@pytest.mark.parametrize("loss", ["multinomial", "cox", "squared"])
def test_joint_losses(loss):
    times = np.column_stack([np.exp(-Y), np.arange(300) % 3 > 0])
    y = np.digitize(Y, [-0.2, 0.2]) if loss == "multinomial" else times
    ours, plain = (
        prsm.solve(prsm.Problem(rows, y, loss=loss, penalty=prsm.L1(0.01))) for rows in (FRAME, X)
    )
    assert ours.converged and ours.objective == pytest.approx(plain.objective, rel=2e-6)
    assert_allclose(ours.decision_function(FRAME), ours.decision_function(X), atol=1e-12)
    assert "region: east" in ours.summary()


def test_codes_beyond_sixteen_bits_and_a_column_far_from_zero():
    frame = FRAME.assign(income=FRAME.income + 1e9)
    frame["age"] = frame.age.cat.set_categories(range(70_000))
    result = prsm.solve(prsm.lasso(frame, Y, 0.003))
    assert result.objective == pytest.approx(Case(X, Y, "squared", [("L1", 0.003)]).optimum(), 1e-5)


@pytest.mark.parametrize("column", ["region", "size"])
def test_parquet_whose_partitions_lack_levels(column, tmp_path):
    frame = FRAME.assign(y=Y).sort_values(column)
    for k, start in enumerate(range(0, 300, 100)):
        part = frame[start : start + 100]
        part.assign(size=part["size"].cat.remove_unused_categories()).to_parquet(
            tmp_path / f"{k}.parquet"
        )
    lazy = dd.read_parquet(tmp_path).astype({"age": "category"})
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with Client(n_workers=2, **options) if column == "region" else nullcontext():
        result = prsm.solve(prsm.lasso(lazy.drop(columns="y"), lazy.y, 0.003))
    assert result.names == list(dummies(FRAME))
    Case(X, Y, "squared", [("L1", 0.003)]).check(result)


PENALTIES = [
    prsm.L1(0.02) + prsm.Ridge(0.1),
    prsm.Fused(0.02).on(slice(5, 10)) + prsm.GroupL2(0.02, [[0, 1], [2, 3, 4]]) + prsm.Ridge(0.01),
    prsm.LatentGroupL2(0.02, [range(8), range(5, 14)]),
    prsm.SortedL1(0.02, np.linspace(2, 1, 14)),
    prsm.MCP(0.03, 20) + prsm.Ridge(0.1),
]


@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
@pytest.mark.parametrize("intercept", [True, False])
def test_standardize_equals_scaling_the_columns_of_each_fold(penalty, intercept):
    weights, held = np.random.default_rng(0).random(300), np.arange(300) < 100
    options = {"penalty": penalty, "intercept": intercept}

    def by_hand(weights):
        deviations = np.sqrt(np.cov(X.T, aweights=weights, ddof=0).diagonal())
        problem = prsm.Problem(X / deviations, Y, sample_weight=weights, **options)
        result = prsm.solve(problem, tol=1e-9)
        return result.objective, X @ (result.coef / deviations) + result.intercept

    problem = prsm.Problem(FRAME, Y, sample_weight=weights, standardize=True, **options)
    problem = pickle.loads(pickle.dumps(problem)).with_penalty(penalty)
    strength = penalty._terms()[0]._path_strength()
    validation = prsm.cross_validate(problem, [strength], folds=[held], tol=1e-9)
    objective, fitted = by_hand(weights)
    assert validation.result.objective == pytest.approx(objective, rel=1e-6)
    assert_allclose(validation.result.predict(FRAME), fitted, atol=1e-3)
    errors = (Y - by_hand(weights * ~held)[1]) ** 2 / 2
    assert validation.losses[0, 0] == pytest.approx(
        np.average(errors, weights=weights * held), 1e-4
    )


def test_standardize_leaves_constraints_in_the_users_units():
    penalty = prsm.L1(1e-4) + prsm.Box(upper=0.05).on("income")
    assert prsm.solve(prsm.Problem(FRAME, Y, penalty=penalty, standardize=True)).coef[0] == 0.05


def changed(name, value, row=7):
    frame = FRAME.astype({name: object if isinstance(value, str) else FRAME[name].dtype})
    frame.loc[row, name] = value
    return frame


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (changed("income", np.nan), "'income' has a missing value .* row 7"),
        (changed("income", np.inf), "'income' has infinity in row 7"),
        (changed("region", None), "'region' has a missing value in row 7"),
        (changed("region", " "), "'region' has a missing value in row 7"),
        (changed("size", None), "'size' has a missing value in row 7"),
        (changed("income", "n/a"), "'income' holds numbers that were read as text, such as 'n/a'"),
        (changed("region", "north "), "'north' and 'north '.*strip"),
        (changed("region", "Z\ufffdrich"), "'region'.*encoding"),
        (FRAME.assign(rate=["1,5", "2,5"] * 150), "'rate' holds numbers .*'1,5'.*decimal="),
        (FRAME.assign(day=pd.Timestamp("2020-01-01")), "'day' holds dates"),
        (FRAME.assign(day=["01/02/2020", "03/04/2021"] * 150), "'day' holds dates"),
        (FRAME.assign(key=[f"P{k}x" for k in range(300)]), "'key' looks like an identifier"),
        (FRAME.rename(columns={"urban": "income"}), "duplicate column names: 'income'"),
        (FRAME.rename(columns={"urban": "age_10"}), "duplicate names.*'age_10'"),
        (pd.read_csv(io.StringIO(FRAME.round().to_csv(sep=";", index=False))), "sep=';'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_table_is_refused_by_name(frame, message):
    with pytest.raises(ValueError, match=message):
        prsm.lasso(frame, Y, 0.1)


def test_predicting_on_other_tables():
    path = prsm.path(prsm.lasso(FRAME, Y, 1), 3)
    as_floats = FRAME.astype({"age": float, "size": str})[:2]
    assert_allclose(path.predict(as_floats), path.predict(X[:2]))
    for frame, message in [
        (changed("region", "west"), "'region' has the level 'west' in row 7"),
        (FRAME.rename(columns={"income": "Income"}), "lacks the column 'income'.*'Income'"),
        (FRAME.astype({"income": str}), "'income' must hold numbers"),
    ]:
        with pytest.raises(ValueError, match=message):
            path.predict(frame)


def test_fusing_follows_the_levels_own_order():
    result = prsm.solve(
        prsm.Problem(FRAME, Y, penalty=prsm.Fused(0.02).on("age") + prsm.Ridge(1e-3))
    )
    assert_array_equal(np.diff(result.coef[5:10]) != 0, [False, True, False, False])
    assert "age: 10 to 30" in result.summary() and "proved" in result.summary()
    with pytest.warns(UserWarning, match="alphabetical"):
        prsm.Problem(FRAME, Y, penalty=prsm.Fused(1).on("region"))
    for rows, name, message in [
        (FRAME, "income", "categorical"),
        (FRAME, "agee", "'age'"),
        (X, "age", "table"),
    ]:
        with pytest.raises(ValueError, match=message):
            prsm.Problem(rows, Y, penalty=prsm.Fused(1).on(name))


def test_plots_show_names_as_typed():
    frame = FRAME.rename(columns={"income": "_$\\bad$ <"})
    path = prsm.path(prsm.lasso(frame, Y, 1), 8)
    ax = prsm.plot.coefficient_path(path)
    assert "_$\\bad$ <" in [text.get_text() for text in ax.get_legend().get_texts()]
    colours = [line.get_color() for line in ax.lines]
    assert len(colours) > 10 and all(colours.count(colour) == 1 for colour in colours[:10])
    panels = prsm.plot.coefficients(path.results[-1])
    assert [tick.get_text() for tick in panels[2].get_xticklabels()] == SIZES
    assert_array_equal(panels[2].lines[0].get_ydata()[:4], path.coefs[-1, 10:])
    for drawn in (ax, panels[0]):
        drawn.figure.canvas.draw()  # fails if a name is parsed as mathematics


def test_whole_factors_are_proved_without_a_qr(monkeypatch):
    """Each factor's levels add up to the intercept's column, which a weak group alone resolves."""
    monkeypatch.delattr("prsm._model.DataFit.triangle")
    frame, signal = policies(30_000)
    frame = frame[["region", "age", "size"]]
    y = np.random.default_rng(0).poisson(0.1 * np.exp(signal)).astype(float)
    penalty = prsm.Fused(2e-5).on("age") + prsm.GroupL2(2e-5, ["region", "size"])
    result = prsm.solve(prsm.Problem(frame, y, loss="poisson", penalty=penalty))
    cells = frame.assign(y=y).groupby(list(frame), as_index=False).y.agg(["mean", "count"])
    groups = ("GroupL2", 2e-5, [[0, 1, 2], [8, 9, 10, 11]], np.ones(2))
    terms = [("GeneralizedL1", 2e-5, np.diff(np.eye(12)[3:8], axis=0)), groups]
    rows, means, counts = dummies(cells[list(frame)]), cells["mean"], cells["count"]
    pooled = Case(rows.to_numpy(), means.to_numpy(), "poisson", terms, True, counts.to_numpy())
    excess = pooled.score(result.coef, result.intercept)[0] - pooled.optimum()
    assert result.converged and excess <= result.gap + 1e-9


@pytest.mark.parametrize("other", ["Liège.", "LIÈGE", "Lie\u0300ge", "\uff2ciège"])
def test_levels_that_are_spelt_in_two_ways(other):
    frame, y = pd.DataFrame({"town": ["Liège", other, "Gent", "Gent"]}), [1, 2, 3, 4]
    with pytest.raises(ValueError, match=r"'town' has the levels .* spell them alike"):
        prsm.lasso(frame, y, 0.1)
    assert len(prsm.lasso(frame.astype("category"), y, 0.1).names) == 3


def test_a_missing_target_is_located():
    with pytest.raises(ValueError, match="y contains NaN or infinity, first at index 7"):
        prsm.lasso(FRAME, np.where(np.arange(300) == 7, np.nan, Y), 0.1)


def test_a_summary_gives_one_line_to_each_step_of_a_signal():
    lines = prsm.solve(prsm.denoise(np.repeat([7.0, 9.0], 60), prsm.Fused(6))).summary().split("\n")
    assert [line.split() for line in lines[-2:]] == [
        ["x0", "to", "x59", "7.1"],
        ["x60", "to", "x119", "8.9"],
    ]


def test_the_names_of_many_bars_stand_clear_of_each_other():
    table = pd.DataFrame(np.eye(28)).add_prefix("sensor ")
    ax = prsm.plot.coefficients(prsm.solve(prsm.Problem(table, np.arange(28), intercept=False)))
    ax.figure.canvas.draw()
    spans = sorted(tuple(name.get_window_extent().intervaly) for name in ax.get_yticklabels())
    assert len(spans) > 20 and (np.diff(np.ravel(spans)) >= 0).all()


def test_one_name_is_that_of_the_list():
    table = pd.DataFrame({"u": [*"xyzx"], "a": 1.0, "v": [*"ppqq"], "b": np.arange(4)})
    schema = prsm.Problem(table, np.arange(4.0))._assembled.data.store.schema
    assert [*map(schema.name, range(7))] == list(pd.get_dummies(table))
