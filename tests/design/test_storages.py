"""One contract for every storage of X. One is written here, to prove the interface."""

import pickle
from dataclasses import dataclass, replace

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import prsm
from formulas import dense, losses, slopes
from oracle import Case, tame_case
from prsm import _losses
from prsm._design import Cost, Design, GramRequest, base
from prsm._design.block import read_design
from prsm._design.coded import CodedDesign
from prsm._design.dense import DenseDesign
from prsm._design.operator import OperatorDesign
from prsmcore._rows import Coded


@dataclass
class Repeated:
    """X = distinct[index]"""

    distinct: np.ndarray
    index: np.ndarray

    def toarray(self):
        return self.distinct[self.index]


class RepeatedDesign(Design):
    def __init__(self, X):
        n, p = len(X.index), X.distinct.shape[1]
        super().__init__(Cost(n, p, X.distinct.size + n, per_entry=20))
        self.X, self.distinct = X, DenseDesign.read(X.distinct)

    @staticmethod
    def accepts(X):
        return isinstance(X, Repeated)

    @classmethod
    def read(cls, X):
        return cls(X)

    def source(self):
        return self.X

    def part(self, start, stop):
        return RepeatedDesign(replace(self.X, index=self.X.index[start:stop]))

    def by_distinct_row(self, values, rows=slice(None)):
        return np.bincount(self.X.index[rows], values, self.distinct.n).astype(float)

    def matvec(self, coef):
        return self.distinct.matvec(coef)[self.X.index]

    def rmatvec(self, values):
        return self.distinct.rmatvec(self.by_distinct_row(values))

    def column_moments(self, weights, total):
        return self.distinct.column_moments(self.by_distinct_row(weights), total)

    def column_squares(self, weights, center):
        return self.distinct.column_squares(self.by_distinct_row(weights), center)

    def row_norms(self, center, scale):
        return self.distinct.row_norms(center, scale)[self.X.index]

    def gram(self, rows, weights, request):
        return self.distinct.gram(
            np.arange(self.distinct.n), self.by_distinct_row(weights, rows), request
        )

    def take_columns(self, columns, center, scale, single):
        expanded = DenseDesign.read(self.X.toarray()[:, columns])
        return expanded.take_columns(np.arange(len(columns)), center, scale, single)


@pytest.fixture(autouse=True)
def registered():
    base.register(RepeatedDesign)
    yield
    base.STORAGES.remove(RepeatedDesign)


# A row here, which stores a dense X, puts a storage through the contract and against CVXPY.
STORAGES = {
    "dense": np.asarray,
    "fortran": np.asfortranarray,
    "sparse": sp.csr_matrix,
    "blocks": lambda X: (X[:, :1], np.asfortranarray(X[:, 1:2]), X[:, 2:]),
    "fortran blocks": lambda X: (X[:, :2].copy(), np.asfortranarray(X[:, 2:])),
    "repeated": lambda X: Repeated(X[::-1].copy(), np.arange(len(X))[::-1]),
}
every_storage = pytest.mark.parametrize("storage", STORAGES)


def test_every_storage_has_its_row():
    kinds = {type(read_design(store(np.eye(3)))) for store in STORAGES.values()}
    assert kinds | {CodedDesign, OperatorDesign} == {DenseDesign, *base.STORAGES}  # tested below


@pytest.mark.parametrize("shape", [(90, 40), (40, 90)])
def test_the_contract_on_an_operator(shape):
    X = np.random.default_rng(0).standard_normal(shape)
    check_contract(read_design(aslinearoperator(X)), X)
    check_contract(read_design(aslinearoperator(X)).part(10, 30), X[10:30])


@every_storage
@pytest.mark.parametrize("density", [0.05, 0.6])
def test_storage_contract(storage, density):
    rng, n, p = np.random.default_rng(0), 90, 40
    X = rng.standard_normal((n, p)) * (rng.random((n, p)) < density)
    design = read_design(STORAGES[storage](X))
    part = design.part(20, 50).source()
    assert_allclose(np.hstack(part) if isinstance(part, tuple) else dense(part), X[20:50])
    check_contract(design, X)


@pytest.mark.parametrize("width", [np.uint16, np.int32])
@pytest.mark.parametrize("storage", ["dense", "fortran", "sparse", None])
def test_the_contract_on_codes(storage, width):
    rng, p = np.random.default_rng(0), 5 * bool(storage)
    numbers = rng.standard_normal((90, p)) * (rng.random((90, p)) < 0.5)
    codes = (p + rng.integers(9, size=(90, 3)) + [0, 9, 18]).astype(width)
    X = np.pad(numbers, [(0, 0), (0, 27)])
    np.put_along_axis(X, codes, 1, axis=1)
    coded = Coded(STORAGES[storage or "dense"](numbers), codes, p + 27)
    design = pickle.loads(pickle.dumps(read_design(coded)))
    assert_allclose(read_design(design.part(20, 50).source()).to_dense(), X[20:50])
    check_contract(design, X)
    with pytest.raises(ValueError, match="codes"):
        read_design(coded._replace(p=p + 20))


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("kind", [np.int8, np.uint8, bool])
def test_the_contract_on_bytes(kind, order):
    rng = np.random.default_rng(0)
    X = rng.integers(-128, 128, (90, 43))
    X = np.array(X > 50 if kind is bool else X.astype(np.int8).view(kind), order=order)
    floats = rng.standard_normal((90, 3)).astype(np.float32)
    assert np.shares_memory(read_design(X).source(), X)
    assert np.shares_memory(read_design((floats, X)).source()[1], X)
    check_contract(read_design(X), X / 1)
    check_contract(read_design(X[::2, ::2]), X[::2, ::2] / 1)
    check_contract(read_design((floats, X, floats[:, 0])), np.c_[floats, X / 1, floats[:, 0]])


def check_contract(design, X):
    rng, (n, p) = np.random.default_rng(1), X.shape
    Z = np.column_stack([X, np.ones(n)])
    x, center, scale = rng.standard_normal(p + 1), rng.random(p), 1 + rng.random(p)
    weights, y, offset = rng.random(n) * (rng.random(n) < 0.9), rng.random(n), rng.random(n)
    close = {"atol": 1e-11, "rtol": 1e-11}

    assert (design.n, design.p) == X.shape and design.cost.of_pass > 0
    assert_allclose(design.matvec(x[:p]), X @ x[:p], **close)
    assert_allclose(design.rmatvec(y), y @ X, **close)
    assert_allclose(design.predictor(x, offset), Z @ x + offset, **close)
    assert_allclose(design.gram_times(weights, x), Z.T @ (weights * (Z @ x)), **close)
    t, sums = design.sweep(_losses.named("huber").kernel, x, y, weights, offset)
    assert_allclose(t, Z @ x + offset, **close)
    totals = weights @ losses("huber", t, y), weights @ (np.abs(t - y) <= 1)
    assert_allclose(sums, [*(weights * slopes("huber", t, y)) @ Z, *totals], **close)

    mean, squares = design.column_moments(weights, weights.sum())
    assert_allclose(mean, weights @ X / weights.sum(), **close)
    assert_allclose(squares, weights @ (X - mean) ** 2, **close)
    assert_allclose(design.column_squares(weights, center), weights @ (X - center) ** 2, **close)
    standardized = (X - center) * scale
    assert_allclose(design.row_norms(center, scale), (standardized**2).sum(axis=1), **close)
    assert (design.entries_by_column() >= np.count_nonzero(X, axis=0)).all()

    rows, columns = np.arange(5, n, 2), np.arange(0, p, 3)
    lines = np.column_stack([standardized[rows][:, columns], np.ones(len(rows))])
    G = design.gram(rows, weights[rows], GramRequest(columns, center, scale))
    assert_allclose(np.triu(G), np.triu(lines.T * weights[rows] @ lines), **close)
    copy = design.take_columns(columns, center[columns], scale[columns], single=False)
    assert_allclose(copy.centered(), (X - center)[:, columns], **close)
    assert_allclose(copy.to_csr().toarray() - copy.center / copy.scale, copy.centered(), **close)


@every_storage
@pytest.mark.parametrize("shape", [(120, 10), (40, 300)])
def test_a_storage_is_solved_predicted_from_and_pickled(storage, shape):
    case = tame_case(0, "logistic", ("L1", "GeneralizedL1"), n=shape[0], p=shape[1])
    X = STORAGES[storage](case.X)
    result = prsm.solve(pickle.loads(pickle.dumps(replace(case, X=X).problem())))
    case.check(result)
    assert_allclose(result.decision_function(X), case.X @ result.coef + result.intercept)


@every_storage
def test_prediction_finds_a_nan_under_a_zero_coefficient(storage):
    X = tame_case(0).X
    result = prsm.solve(prsm.lasso(X, X[:, 0], 0.1))
    assert result.coef[5] == 0
    X[7, 5] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        result.predict(STORAGES[storage](X))


def test_a_storage_without_a_row_kernel_refuses_the_sampling_methods():
    case = tame_case(0)
    with pytest.raises(ValueError, match='use method="auto"'):
        prsm.solve(replace(case, X=STORAGES["repeated"](case.X)).problem(), "ss-prsm")


@every_storage
def test_a_long_chain_on_every_storage(storage):
    """From 600 columns, a storage is asked for sums of its columns, which it need not have."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((60, 600))
    y = X[:, :200].sum(axis=1) / 10 + rng.standard_normal(60)
    result = prsm.solve(prsm.Problem(STORAGES[storage](X), y, penalty=prsm.Fused(1)))
    Case(X, y, terms=[("GeneralizedL1", 1, prsm.chain(600))]).check(result)
