"""The direct engine in each of its forms, against the optimality conditions in NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import prsm
from formulas import LOSSES, dense, response, slopes
from prsm._engines.direct import forms
from prsm._engines.splitting import SplittingEngine

STORAGES = {
    "rows": np.ascontiguousarray,
    "columns": np.asfortranarray,
    "float32": np.float32,
    "csr": sp.csr_matrix,
    "csc": sp.csc_matrix,
    "binary": lambda X: sp.csr_matrix(1.0 * (X > 0)),
}
SHAPES = {"tiny": (30, 5), "wide": (60, 400), "square": (500, 300), "tall": (4000, 45)}


@pytest.fixture(autouse=True)
def alone(monkeypatch):
    """The splitting engine must not be needed, and even a small pass has several parts."""
    monkeypatch.setattr(
        SplittingEngine, "solve", lambda *_: pytest.fail("the splitting engine ran")
    )
    monkeypatch.setattr(forms, "SMALLEST_PART", 1e4)


def data(shape, storage, loss, seed=0):
    rng = np.random.default_rng(seed)
    n, p = SHAPES[shape]
    X = (rng.standard_normal((n, p)) + 0.5) * (rng.random((n, p)) < 0.4)
    X[:, 1], X[:, -1] = X[:, 0], 0
    y = response(rng, loss, (X[:, :4] - X[:, :4].mean(axis=0)) @ [0.6, 0, -0.5, 0.4])
    rows = {"sample_weight": rng.random(n) * (rng.random(n) < 0.9), "offset": rng.random(n) / 4}
    return STORAGES[storage](X), y, rows if seed else {}


def gradient(X, y, loss, rows, result):
    weights = rows.get("sample_weight", np.ones(len(y)))
    t = dense(X) @ result.coef + result.intercept + rows.get("offset", 0)
    theta = weights / weights.sum() * slopes(loss, t, y, 1.0)
    return theta @ dense(X), theta.sum()


def check_lasso_path(X, y, loss, rows, intercept):
    problem = prsm.Problem(X, y, loss=loss, penalty=prsm.L1(1), intercept=intercept, **rows)
    path = prsm.path(problem, np.geomspace(0.3, 0.01, 8), tol=1e-8)
    assert path.converged and path.coefs[-1].any()
    for strength, result in zip(path.strengths, path.results):
        slope, level = gradient(X, y, loss, rows, result)
        used = result.coef != 0
        assert_allclose(-slope[used], strength * np.sign(result.coef[used]), rtol=1e-3)
        assert np.abs(slope).max() <= strength * (1 + 1e-6)
        assert abs(level) < 1e-6 if intercept else result.intercept == 0
        assert_allclose(result.multipliers[0], slope, atol=1e-3 * strength)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_and_storage(shape, storage, loss, seed):
    X, y, rows = data(shape, storage, loss, seed)
    check_lasso_path(X, y, loss, rows, intercept=storage != "float32")


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("shape", ["square", "tall"])
def test_every_loss(shape, loss, simd):
    X, y, rows = data(shape, "rows", loss, 1)
    check_lasso_path(X, y, loss, rows, intercept=True)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_zero_sum_path(shape):
    X, y, rows = data(shape, "csr", "squared")
    penalty = prsm.L1(1) + prsm.LinearConstraint(np.ones(X.shape[1]), 0, 0)
    path = prsm.path(prsm.Problem(X, y, penalty=penalty), np.geomspace(2, 0.01, 12))
    assert path.converged and not path.coefs[0].any()
    assert_allclose(path.coefs.sum(axis=1), 0, atol=1e-10)
    for strength, result in zip(path.strengths, path.results):
        pull = gradient(X, y, "squared", rows, result)[0] - result.multipliers[1]
        assert_allclose(np.abs(pull[result.coef != 0]), strength, rtol=1e-5)
        assert np.abs(pull).max() <= strength * (1 + 1e-5)


@pytest.mark.parametrize("l1", [0, 0.3])
@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("storage", ["rows", "csr", "csc"])
@pytest.mark.parametrize("shape", ["wide", "square"])
def test_a_path_of_groups(shape, storage, loss, l1):
    X, y, rows = data(shape, storage, loss, 1)
    p = X.shape[1]
    groups = np.array_split(np.random.default_rng(0).permutation(p), 1 + p // 4)
    penalty = sum([prsm.GroupL2(1, groups, np.ones(len(groups)))] + [prsm.L1(l1)] * (l1 > 0))
    problem = prsm.Problem(X, y, loss=loss, penalty=penalty, **rows)
    path = prsm.path(problem, np.geomspace(0.5, 0.02, 8), tol=1e-8)
    assert path.converged and path.coefs[-1].any()
    for strength, result in zip(path.strengths, path.results):
        u = -gradient(X, y, loss, rows, result)[0] / strength
        u -= np.clip(u, -l1, l1)
        for group in groups:
            w = result.coef[group]
            assert np.linalg.norm(u[group]) <= 1 + 1e-6
            assert_allclose(np.linalg.norm(w) * u[group], w, atol=1e-3 * np.linalg.norm(w))
        order = np.concatenate(groups)
        assert_array_equal(result.splits[0], result.coef[order])
        assert_allclose(result.multipliers[0], -strength * u[order], atol=1e-3 * strength)


@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("shape", ["wide", "tall"])
def test_any_number_of_threads_gives_the_same_bits(shape, loss):
    X, y, _ = data(shape, "rows", loss)
    problem = prsm.Problem(X, y, loss=loss, penalty=prsm.L1(1))
    strengths = np.geomspace(0.3, 0.01, 8)
    one, *others = (prsm.cross_validate(problem, strengths, threads=k) for k in (1, 2, 13))
    for other in others:
        assert_array_equal(other.losses, one.losses)
        assert_array_equal(other.path.coefs, one.path.coefs)
    assert_array_equal(*(prsm.path(problem, strengths, threads=k).coefs for k in (1, 3)))
