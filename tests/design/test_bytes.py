"""Columns of one byte, alone or beside other blocks, against the same columns as floats."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn.linear_model import Lasso

import prsm


def genotypes(n, p, order="F"):
    rng = np.random.default_rng(0)
    G = np.array(rng.integers(3, size=(n, p), dtype=np.int8), order=order)
    C = rng.standard_normal((n, 2)) + np.array([0, 2000])
    return C, G, C[:, 0] + G[:, 3] - G[:, 5] + rng.standard_normal(n)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", [(3000, 30), (60, 400)])
@pytest.mark.parametrize("method", ["auto", "svrg-prsm", "ss-prsm", "admm"])
def test_a_lasso_agrees_with_scikit_learn(method, shape, order):
    C, G, y = genotypes(*shape, order)
    for X, floats in [(G, G / 1), ((C, G), np.c_[C, G])]:
        expected = Lasso(0.2, tol=1e-12, max_iter=10**5).fit(floats, y)
        result = prsm.solve(prsm.lasso(X, y, 0.2), method, tol=1e-8)
        assert result.converged
        assert_allclose(result.predict(X), expected.predict(floats), atol=2e-3)


@pytest.mark.parametrize("loss", ["logistic", "multinomial", "cox", "quantile", "tasks"])
def test_folds_under_other_losses(loss):
    C, G, t = genotypes(80, 20)
    y = {
        "logistic": t > 0,
        "multinomial": np.digitize(t, [-1, 1]),
        "cox": np.c_[np.exp(-t), np.arange(80) % 3 > 0],
        "tasks": np.c_[t, G[:, 0] - t],
    }.get(loss, t)
    stated = {"loss": loss.replace("tasks", "squared"), "penalty": prsm.L1(1), "standardize": True}
    own, expected = (
        prsm.cross_validate(prsm.Problem(X, y, **stated), [1, 0.05, 0.001], folds=3, tol=1e-9)
        for X in [(C, G), np.c_[C, G]]
    )
    assert_allclose(own.path.coefs[:2], expected.path.coefs[:2], atol=1e-3)
    assert own.result.objective == pytest.approx(expected.result.objective)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("mapped", [False, True])
def test_a_path_never_widens_them(mapped, order, tmp_path):
    C, G, y = genotypes(2000, 4000, order)
    np.save(tmp_path / "G.npy", G)
    G = np.load(tmp_path / "G.npy", mmap_mode="r") if mapped else G
    for X in (G, (C, G)):
        tracemalloc.start()
        path = prsm.path(prsm.lasso(X, y, 1), [0.5, 0.2, 0.1])
        path.results[-1].predict(X)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert path.converged and peak < G.nbytes


def test_a_tuple_of_rows_is_one_matrix_and_a_sparse_block_makes_all_sparse():
    C, G, y = genotypes(50, 8)
    expected = prsm.solve(prsm.lasso(np.c_[C, G], y, 0.1), tol=1e-10).coef
    for X in (tuple(np.c_[C, G]), (C, sp.csr_matrix(G)), (C, G[:, :0], G), (np.c_[C, G],)):
        assert_allclose(prsm.solve(prsm.lasso(X, y, 0.1), tol=1e-10).coef, expected, atol=1e-4)


def test_bad_blocks_are_named():
    C, G, y = genotypes(50, 8)
    for X, message in [
        ((C, G[1:]), "same rows"),
        ((C, G[:, :, None]), r"X\[1\] must be two-dimensional"),
        ((C.astype(str), G), r"X\[0\] must hold real numbers"),
        ((np.ma.masked_less(C[:, 0], 0), G), "mask"),
        ((C * np.nan, G), "NaN"),
    ]:
        with pytest.raises(ValueError, match=message):
            prsm.lasso(X, y, 0.1)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("far", [[0], [7, 8, 59]])
def test_only_the_far_columns_of_a_large_array_are_copied(far, order):
    rng = np.random.default_rng(0)
    X = np.array(rng.integers(-50, 50, (10_000, 60)) / 16, order=order)
    y = X[:, 0] + X[:, 7] + rng.standard_normal(len(X))
    expected = Lasso(0.1, tol=1e-12).fit(X, y)
    X[:, far] += 1e9
    tracemalloc.start()
    problem = prsm.lasso(X, y, 0.1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    result = prsm.solve(problem, tol=1e-9)
    assert result.converged and peak < X.nbytes / 4
    assert_allclose(result.coef, expected.coef_, atol=1e-5)
