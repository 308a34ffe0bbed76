"""Memory maps and Dask."""

import os
import signal
import tracemalloc
from dataclasses import replace

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal

import prsm
from formulas import LOSSES
from oracle import tame_case
from prsm import estimators
from prsm._design.cluster import DaskStore
from term_table import TERMS


def mapped(array, path):
    np.save(path, array)
    return np.load(path, mmap_mode="r")


def mapped_csr(X, folder):
    X = sp.csr_matrix(X)
    parts = [
        mapped(getattr(X, name), folder / f"{name}.npy") for name in ("data", "indices", "indptr")
    ]
    return sp.csr_matrix(tuple(parts), X.shape)


@pytest.mark.parametrize("kind", ["f4", ">f8", "i2", "fortran", "csr"])
@pytest.mark.parametrize("ample", [False, True])
def test_a_memory_map_is_never_copied(kind, ample, tmp_path, monkeypatch):
    """With ample memory, the direct engine keeps a few numbers for each row."""
    if not ample:
        monkeypatch.setattr("prsm._engines.direct.gates.memory", lambda: 1e7)
    case = tame_case(0, "logistic", n=100_000, p=40)
    X = np.round(8 * case.X)
    if kind == "csr":
        stored = mapped_csr(X, tmp_path)
    else:
        stored = mapped(
            np.asfortranarray(X) if kind == "fortran" else X.astype(kind), tmp_path / "X.npy"
        )
    y = mapped((case.y > 0).astype("i1"), tmp_path / "y.npy")
    tracemalloc.start()
    result = prsm.solve(prsm.sparse_logistic(stored, y, 0.01), threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.size * (1 + ample)  # in bytes
    assert (result.engine == "direct") == (ample and kind in ("f4", "fortran", "csr"))
    expected = prsm.solve(prsm.sparse_logistic(X, case.y, 0.01))
    assert result.converged and result.objective == pytest.approx(expected.objective, rel=1e-6)


@pytest.mark.parametrize("method", ["auto", "ss-prsm", "admm"])
def test_a_memory_map_with_weights_and_offsets(method, tmp_path):
    case = replace(tame_case(0, "huber"), weights=np.arange(120) % 3, offset=np.arange(120) / 100)
    for X in (mapped(case.X, tmp_path / "X.npy"), mapped_csr(case.X, tmp_path)):
        case.check(prsm.solve(replace(case, X=X).problem(), method))
    with pytest.raises(ValueError, match="NaN"):
        replace(case, X=mapped(case.X * np.nan, tmp_path / "bad.npy")).problem()


def chunked(X, sparse=False):
    X = da.from_array(X, ((50, 0, 1, 69), (4, 6)))
    return X.map_blocks(sp.csr_matrix) if sparse else X


@pytest.mark.parametrize(("k", "term"), list(enumerate(TERMS)))
@pytest.mark.parametrize("sparse", [False, True])
def test_every_loss_and_penalty_on_dask(k, term, sparse):
    weights = np.where(np.arange(120) == 50, 0, 1 + np.arange(120) % 3)
    case = replace(
        tame_case(k, LOSSES[k % len(LOSSES)], (term,)), weights=weights, offset=weights / 10
    )
    lazy = replace(case, X=chunked(case.X, sparse), y=da.from_array(case.y, 35))
    result = prsm.solve(replace(lazy, weights=da.from_array(weights, 7)).problem())
    case.check(result)
    assert result.certificate == "gap"
    assert_allclose(result.predict(lazy.X).compute(), result.predict(case.X))


def test_dataframes_unknown_chunks_and_estimators():
    case = tame_case(0, "logistic")
    frame = pd.DataFrame(case.X, columns=list("abcdefghij"))
    labels = np.array(["x", "y", "z"])[(case.y > 0) * (1 + (case.X[:, 0] > 0))]
    lazy = dd.from_pandas(frame.assign(label=labels, y=case.y), npartitions=11)
    X = lazy[list(frame)]
    case.check(prsm.solve(replace(case, X=X, y=lazy.y).problem()))
    case.check(prsm.solve(replace(case, X=X.to_dask_array(), y=case.y).problem()))
    for model, target, expected in [
        (estimators.GroupLasso(0.05, [list("abc"), list("de")]), lazy.y, case.y),
        (estimators.LassoCV(alphas=2, cv=2), lazy.y, case.y),
        (estimators.SparseLogisticRegression(), lazy.label, labels),
    ]:
        predicted, coef = model.fit(X, target).predict(X).compute(), model.coef_
        assert list(model.feature_names_in_) == list(frame)
        assert_allclose(coef, model.fit(frame, expected).coef_, atol=1e-4)
        assert predicted == pytest.approx(model.predict(frame), abs=1e-4)
    assert_allclose(model.predict_proba(X).compute(), model.predict_proba(frame))


def test_what_dask_data_cannot_do_is_refused():
    case = tame_case(0)
    with pytest.raises(ValueError, match="cannot run on Dask"):
        prsm.solve(replace(case, X=chunked(case.X)).problem(), "ss-prsm")
    with pytest.raises(ValueError, match="y must have shape"):
        prsm.Problem(chunked(case.X), case.y[1:])
    with pytest.raises(ValueError, match="NaN"):
        prsm.Problem(chunked(case.X * np.nan), case.y)


@pytest.mark.parametrize("penalty", [prsm.Ridge(0.01), prsm.GeneralizedL1(1e-5, prsm.chain(4500))])
def test_wide_data_moves_no_hessian(penalty, monkeypatch):
    X = sp.random(90, 4500, 0.01, "csr", random_state=0)
    y, sizes, total = np.random.default_rng(0).standard_normal(90), [], DaskStore.total

    def measured(*arguments):
        result = total(*arguments)
        sizes.append(np.size(result))
        return result

    monkeypatch.setattr(DaskStore, "total", measured)
    lazy = da.from_array(X, (45, -1), asarray=False)
    result = prsm.solve(prsm.Problem(lazy, y, penalty=penalty + prsm.Ridge(0.05)))
    expected = prsm.solve(prsm.Problem(X, y, penalty=penalty + prsm.Ridge(0.05)))
    assert result.converged and result.objective == pytest.approx(expected.objective, rel=1e-6)
    assert max(sizes) < 2 * 4500


def test_a_cluster_survives_a_killed_worker():
    case = tame_case(0, "logistic", ("L1", "GeneralizedL1"), n=600)
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        problem = replace(case, X=da.from_array(case.X, (60, -1))).problem()
        calm, killed = prsm.solve(problem), []

        def kill_a_worker(progress):
            if progress.n_iter == 2:
                holder = max(client.has_what().items(), key=lambda item: len(item[1]))[0]
                killed.append(client.run(os.getpid)[holder])
                os.kill(killed[0], signal.SIGKILL)

        shaken = prsm.solve(problem, callback=kill_a_worker)
    assert killed
    case.check(shaken)
    assert_allclose(shaken.coef, calm.coef, atol=1e-9)
    assert_array_equal(shaken.coef == 0, calm.coef == 0)


@pytest.mark.parametrize("step", ["shuffle", "set_index", "sort_values"])
def test_columns_of_one_shuffled_frame_stay_aligned(step):
    case = replace(tame_case(0), weights=1.0 + np.arange(120) % 5, offset=np.arange(120) / 50)
    table = pd.DataFrame(case.X, columns=list("abcdefghij"))
    table = table.assign(y=case.y, w=case.weights, o=case.offset, key=np.arange(120) % 7)
    frame = getattr(dd.from_pandas(table, npartitions=12), step)("key")
    lazy = replace(case, X=frame[list("abcdefghij")], y=frame.y, weights=frame.w, offset=frame.o)
    case.check(prsm.solve(lazy.problem()))


@pytest.mark.parametrize("lazy_X", [False, True])
@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("name", ["X", "y", "weights", "offset"])
def test_a_mask_is_never_dropped(name, lazy, lazy_X):
    case = replace(tame_case(0, "logistic"), weights=np.ones(120), offset=np.ones(120))
    masked = np.ma.array(getattr(case, name))
    masked[77] = np.ma.masked
    case.X = da.from_array(case.X, (50, 4)) if lazy_X else case.X
    setattr(case, name, da.from_array(masked, 4 if name == "X" else 50) if lazy else masked)
    with pytest.raises(ValueError, match="masked"):
        case.problem()


def test_a_small_sparse_array_is_kept_and_a_lazy_column_is_an_offset(monkeypatch):
    case, reads = tame_case(0, sparse=True), []
    monkeypatch.setattr("prsm._design.cluster.memory", lambda: 4 * 120 * 10_000)

    def widen(block):
        reads.append(block.shape)
        return sp.hstack([block, sp.csr_matrix((block.shape[0], 9990))], "csr")

    lazy = da.from_array(case.X, (60, 10), asarray=False)
    lazy = lazy.map_blocks(widen, chunks=(60, 10_000), meta=sp.csr_matrix((0, 0)))
    result = prsm.solve(replace(case, X=lazy, terms=[("L1", 0.03)]).problem())
    assert result.converged and len(reads) <= 4
    offset = da.ones((120, 1), chunks=50)
    expected = case.X @ result.coef[:10] + result.intercept + 1
    assert_allclose(result.predict(lazy, offset).compute(), expected)


@pytest.mark.parametrize("where", ["memory", "map", "dask"])
@pytest.mark.parametrize("loss", LOSSES)
def test_a_row_of_no_weight_may_lack_its_y(loss, where, tmp_path):
    case = tame_case(0, loss)
    dropped = np.arange(len(case.y)) < 20  # a whole block of Dask's
    case = replace(case, weights=1.0 - dropped)
    np.save(tmp_path / "X.npy", case.X)
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    X = {"memory": case.X, "map": mapped, "dask": da.from_array(case.X, (20, -1))}[where]
    for missing in (np.nan, None, pd.NA):
        y = case.y.astype(float if missing is np.nan else object)
        y[dropped] = missing
        case.check(prsm.solve(replace(case, X=X, y=y).problem()))
    y[-1] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        replace(case, X=X, y=y).problem()
