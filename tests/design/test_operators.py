"""X as an operator, against CVXPY on its matrix."""

import os
import pickle
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import hunt
import prsm
from oracle import Case, tame_case
from prsm._design import operator


@pytest.fixture(params=["measured", "estimated"])
def sizes(request, monkeypatch):
    if request.param == "estimated":
        monkeypatch.setattr(operator, "MEASURED", 0)


def problem_of(case):
    return replace(case, X=aslinearoperator(case.X)).problem()


@pytest.mark.parametrize("loss", ["squared", "logistic", "poisson", "quantile"])
@pytest.mark.parametrize("term", ["L1", "GeneralizedL1", "GroupL2", "Box"])
@pytest.mark.parametrize("intercept", [False, True])
def test_terms_get_a_gap(intercept, term, loss, sizes):
    case = replace(tame_case(0, loss, (term,)), intercept=intercept)
    case.X[:, 4], case.X[:, 7] = 0, 1 / 3
    case.weights = np.arange(len(case.y)) % 3
    result = prsm.solve(problem_of(case))
    case.check(result)
    assert result.gap < 1e-5


def test_a_wide_one_by_its_products(sizes):
    case = tame_case(0, "squared", ("L1",), n=60, p=400)
    result = prsm.solve(pickle.loads(pickle.dumps(problem_of(case))))
    case.check(result)
    assert_allclose(result.predict(aslinearoperator(case.X)), result.predict(case.X))


def test_folds_on_threads_may_share_one_buffer():
    case, buffer = tame_case(0, "squared", ("L1",)), np.empty(1000)

    def times(matrix):
        def product(v):
            out = np.dot(matrix, v, out=buffer[: len(matrix)])
            v[:] = np.nan
            return out

        return product

    X = SimpleNamespace(shape=case.X.shape, matvec=times(case.X), rmatvec=times(case.X.T))
    own, expected = (
        prsm.cross_validate(prsm.lasso(A, case.y, 1), [3, 0.05, 0.02, 1e-5], tol=1e-10, threads=2)
        for A in (X, case.X)
    )
    assert_allclose(own.path.coefs, expected.path.coefs, atol=1e-4)
    assert_allclose(own.result.coef, expected.result.coef, atol=1e-4)


def test_bad_operators_are_named():
    y, single = np.arange(50.0), np.tri(50, dtype=np.float32)

    def of(matvec, rmatvec):
        return SimpleNamespace(shape=(50, 50), matvec=matvec, rmatvec=rmatvec)

    for X, message in [
        (of(np.cumsum, np.cumsum), "not the adjoint"),
        (of(lambda v: v + 1, np.copy), "must be linear"),
        (of(lambda v: single @ np.float32(v), lambda v: np.float32(v) @ single), "float64"),
        (of(np.diff, np.copy), r"X.matvec\(v\) must have 50 entries"),
        (of(np.fft.fft, np.fft.ifft), "complex"),
        (of(np.copy, lambda v: v * np.nan), "NaN"),
        (LinearOperator((50, 50), np.copy), "rmatvec"),
        (SimpleNamespace(shape=(50, 50), matvec=np.copy), "rmatvec"),
    ]:
        with pytest.raises(ValueError, match=message):
            prsm.lasso(X, y, 0.1)


def test_what_needs_rows_says_so():
    X, y = aslinearoperator(np.eye(9)), np.arange(9.0)
    for stated in [
        {"y": y, "standardize": True},
        {"y": y % 3, "loss": "multinomial"},
        {"y": np.c_[y, y]},
        {"y": np.c_[y, y > 2], "loss": "cox"},
    ]:
        with pytest.raises(ValueError, match="needs the rows of X"):
            prsm.Problem(X, **stated)
    with pytest.raises(ValueError, match="cannot sample the rows"):
        prsm.solve(prsm.lasso(X, y, 0.1), "ss-prsm")


def test_the_hunt(sizes, monkeypatch):
    """PRSM_CASES sets how many are drawn."""
    problem = Case.problem

    def as_an_operator(case, **stated):
        return problem(replace(case, X=aslinearoperator(case.X.astype(float))), **stated)

    monkeypatch.setattr(Case, "problem", as_an_operator)
    monkeypatch.setattr(hunt, "METHODS", ["newton-prsm", "sc-prsm", "admm"])
    seeds = range(int(os.environ.get("PRSM_CASES", "10")))
    assert [(seed, claim) for seed in seeds for claim in hunt.hunt(seed).false_claims] == []
