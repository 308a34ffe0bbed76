"""A column reads alike in every library, and an error names it."""

import enum
import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose

import prsm
from prsm import estimators

RNG = np.random.default_rng(0)
X, Y = RNG.standard_normal((36, 2)), RNG.standard_normal(36)
SEASONS = ["spring", "summer", "autumn"]
SEASON = pd.Categorical.from_codes(np.arange(36) % 3, SEASONS)


def from_parquet(frame):
    frame.to_parquet(file := io.BytesIO())
    return pq.read_table(file)


LIBRARIES = {
    "pandas": lambda frame: frame,
    "nullable": pd.DataFrame.convert_dtypes,
    "arrow": from_parquet,
    "batch": pa.RecordBatch.from_pandas,
    "arrow in pandas": lambda frame: from_parquet(frame).to_pandas(types_mapper=pd.ArrowDtype),
}


@pytest.mark.parametrize("library", LIBRARIES)
def test_a_declared_order_is_kept_and_stored_row_labels_are_no_column(library):
    frame = pd.DataFrame({"season": SEASON, "x": X[:, 0]}, RNG.permutation(36))
    names = prsm.Problem(LIBRARIES[library](frame), Y).names
    assert names == ["x", *(f"season_{name}" for name in SEASONS)]


@pytest.mark.parametrize("library", [*LIBRARIES, "polars", "list"])
def test_a_missing_label_is_no_class(library):
    frame = pd.DataFrame({"y": SEASON}).mask(np.arange(36)[:, None] == 7)
    convert = LIBRARIES | {"polars": pl.from_pandas, "list": lambda frame: frame.to_dict("list")}
    with pytest.raises(ValueError, match="missing"):
        prsm.Problem(X, convert[library](frame)["y"], loss="multinomial")


@pytest.mark.parametrize("library", [*LIBRARIES, "polars"])
def test_a_boolean_event_may_come_first(library):
    frame = pd.DataFrame({"relapsed": Y > -0.5, "weeks": np.exp(X[:, 0] + Y)})
    table = (LIBRARIES | {"polars": pl.from_pandas})[library](frame)
    plain = prsm.solve(prsm.Problem(X, frame.to_numpy(float)[:, ::-1], loss="cox"))
    assert_allclose(prsm.solve(prsm.Problem(X, table, loss="cox")).coef, plain.coef)


def test_durations_as_times_are_refused_by_name():
    frame = pd.DataFrame({"wait": pd.to_timedelta(np.arange(36), "h"), "served": Y > 0})
    with pytest.raises((TypeError, ValueError), match="'wait'"):
        prsm.Problem(X, frame, loss="cox")


def test_codes_are_levels_and_money_is_refused():
    def names(form):
        return prsm.Problem(pd.DataFrame({"c": [form % (k % 2) for k in range(36)]}), Y).names

    assert names("LOT-%d") == ["c_LOT-0", "c_LOT-1"] and names("ICD %d") == ["c_ICD 0", "c_ICD 1"]
    with pytest.raises(ValueError, match="'c'"):
        names("EUR %d")


@pytest.mark.parametrize("twin", ["Oslo\u200d", "Os\u00adlo", "\ufeffOslo"])
def test_levels_that_look_alike_are_refused(twin):
    with pytest.raises(ValueError, match=r"'town'.*invisible"):
        prsm.Problem(pd.DataFrame({"town": ["Oslo", "Bergen", twin] * 12}), Y)


@pytest.mark.parametrize("values", [[{"a": 1}] * 36, [(1, 2), (3,)] * 18, [object()] * 36])
def test_a_column_of_other_objects_is_named(values):
    with pytest.raises(ValueError, match="'extra'"):
        prsm.Problem(pd.DataFrame({"x": X[:, 0], "extra": values}), Y)


def test_members_of_a_text_enum_are_their_values():
    Side = enum.Enum("Side", {"LEFT": "port", "RIGHT": "starboard"}, type=str)
    assert prsm.Problem(X, [*Side] * 18, loss="logistic").classes.tolist() == ["port", "starboard"]


def test_a_polars_categorical_has_no_order_to_fuse_along():
    table = pl.DataFrame({"season": pl.Series(SEASON.tolist(), dtype=pl.Categorical)})
    with pytest.warns(UserWarning, match="alphabetical"):
        prsm.Problem(table, Y, penalty=prsm.Fused(1).on("season"))


def test_sparse_booleans_beside_sparse_floats():
    dense = pd.DataFrame({"flag": X[:, 0] > 1, "amount": np.maximum(X[:, 1], 0)})
    sparse = dense.astype({"flag": pd.SparseDtype(bool), "amount": pd.SparseDtype(float, 0)})
    assert_allclose(*(prsm.solve(prsm.Problem(t, Y)).coef for t in (sparse, dense)), atol=1e-4)


def test_estimators_refuse_masked_values():
    for given in (np.ma.masked_less(X, -1), Y), (X, np.ma.masked_less(Y, -1)):
        with pytest.raises(ValueError, match="masked"):
            estimators.ElasticNet().fit(*given)


def test_selection_keeps_the_order_of_a_table_without_names():
    table = pd.DataFrame({5: SEASON, 2: X[:, 0], 9: X[:, 1]})
    selector = estimators.SelectFromModel(estimators.Lasso(0.3)).fit(table, 3 * X[:, 1])
    assert selector.get_support().tolist() == [False, False, True]
