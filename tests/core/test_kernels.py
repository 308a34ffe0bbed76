"""The compiled kernels against NumPy. CI also runs this in the sanitized and plain C builds."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import prsm
import prsmcore
from formulas import LOSSES, algorithm_3, dense, gradient, losses, response, slopes, soft
from prsmcore import _base, _losses, _prox, _rows
from prsmcore._rows import Rows

pytestmark = pytest.mark.usefixtures("simd")


def frozen(array):
    array = np.array(array, order="K")
    array.flags.writeable = False
    return array


def csr(X, values, indices):
    X = sp.csr_matrix(X)
    X.data = frozen(X.data.astype(values))
    X.indices, X.indptr = frozen(X.indices.astype(indices)), frozen(X.indptr.astype(indices))
    return X


STORAGES = {
    "dense": frozen,
    "single": lambda X: frozen(X.astype("f4")),
    "fortran": lambda X: frozen(np.asfortranarray(X)),
    "fortran single": lambda X: np.asfortranarray(X, "f4"),
    "reversed rows": lambda X: X[::-1].copy()[::-1],
    "csr": lambda X: csr(X, "f8", "i4"),
    "csr long": lambda X: csr(X, "f8", "i8"),
    "csr single": lambda X: csr(X, "f4", "i4"),
    "csr single long": lambda X: csr(X, "f4", "i8"),
}
every_storage = pytest.mark.parametrize("storage", STORAGES)


def sample(loss="squared", storage="dense", n=37, p=19):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, p)) * (rng.random((n, p)) < 0.4)
    X[3] = 0
    w, mu = 0.2 * rng.standard_normal((2, p))
    return STORAGES[storage](X), frozen(response(rng, loss, X @ w)), frozen(w), frozen(mu), rng


@every_storage
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("kind", ["scalar", "diagonal", "matrix", "sparse"])
def test_svrg_inner_follows_algorithm_3_iterate_for_iterate(storage, loss, kind):
    X, y, w, mu, rng = sample(loss, storage)
    root = rng.standard_normal((19, 19)) / 4
    C = {"scalar": 0.7 * np.eye(19), "diagonal": np.diag(rng.random(19))}.get(kind, root @ root.T)
    given = {"scalar": 0.7, "diagonal": np.diag(C), "matrix": C, "sparse": sp.coo_array(C)}[kind]
    indices = rng.integers(37, size=40)
    for count in (0, 1, 2, 3, 40):
        options = {"loss": loss, "step": 0.02, "curvature": given, "indices": indices[:count]}
        expected = algorithm_3(dense(X), y, loss, w, mu, 0.02, C, indices[:count])
        assert_allclose(prsmcore.svrg_inner(X, y, w, mu, **options), expected, atol=1e-13)


@pytest.mark.parametrize("storage", ["dense", "csr"])
@pytest.mark.parametrize("contraction", [0, 1e-12, 0.5, 1, 1.5])
def test_the_lazy_form_survives_any_contraction(storage, contraction):
    X, y, w, mu, rng = sample("logistic", storage)
    indices, c = rng.integers(37, size=1500), contraction / 0.01
    mean = prsmcore.svrg_inner(
        X, y, w, mu, loss="logistic", step=0.01, curvature=c, indices=indices
    )
    expected = algorithm_3(dense(X), y, "logistic", w, mu, 0.01, c * np.eye(19), indices)
    assert_allclose(mean, expected, atol=1e-11)


def test_the_seed_decides_the_rows():
    X, y, w, mu, _ = sample()
    options = {"loss": "squared", "step": 0.02, "curvature": 1}
    rows = np.random.default_rng(5).integers(37, size=60)
    drawn = prsmcore.svrg_inner(X, y, w, mu, n_steps=60, seed=5, **options)
    assert_array_equal(drawn, prsmcore.svrg_inner(X, y, w, mu, indices=rows, **options))
    assert (drawn != prsmcore.svrg_inner(X, y, w, mu, n_steps=60, seed=6, **options)).any()


def test_unsorted_and_duplicate_entries_sum():
    X = sp.csr_matrix(([1.0, 2, 3, 4, 5, 6], [2, 0, 2, 1, 1, 1], [0, 3, 6]), (2, 3))
    y, w, rows = np.array([1.0, 2]), np.array([0.1, 0.2, 0.3]), [0, 1, 0]
    mean = prsmcore.svrg_inner(X, y, w, w, loss="squared", step=1e-3, curvature=1, indices=rows)
    assert_allclose(mean, algorithm_3(dense(X), y, "squared", w, w, 1e-3, np.eye(3), rows))


@every_storage
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("shape", [(4, 1), (301, 7), (37, 70), (4001, 230)])
def test_snapshot_pass(storage, loss, shape):
    X, y, w, _, _ = sample(loss, storage, *shape)
    margins, value, slope = prsmcore.snapshot_pass(X, y, w, loss=loss, threads=2)
    assert_allclose(margins, dense(X) @ w, atol=1e-13)
    assert value == pytest.approx(losses(loss, dense(X) @ w, y).mean(), rel=1e-13)
    assert_allclose(slope, gradient(dense(X), y, loss, w), atol=1e-12)


def test_thresholds_and_the_multiplier_update():
    v = frozen([3.0, -4, 0.5, -0.2, 7])
    assert_array_equal(prsmcore.soft_threshold(v, 1), soft(v, 1))
    assert_array_equal(prsmcore.soft_threshold(v, np.arange(5)), soft(v, np.arange(5)))
    assert_allclose(prsmcore.group_soft_threshold(v, 1, [[1, 0], [2, 3]]), [2.4, -3.2, 0, 0, 7])
    assert_allclose(prsmcore.update_multiplier(v, 2 * v, factor=0.9, beta=3), v - 5.4 * v)


def test_the_group_prox_is_stationary_in_an_uneven_metric():
    rng = np.random.default_rng(0)
    v, metric = rng.standard_normal(9), 10 ** rng.uniform(-5, 5, 9)
    z = _prox.Groups(np.array([0, 9]), np.array([2.0]))(v, metric)
    assert_allclose(metric * (v - z), 2 * z / np.linalg.norm(z), atol=1e-9)


@every_storage
@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize("p", [1, 21, 240])
def test_gram_matrices_and_column_statistics(storage, single, p):
    X, _, center, scale, rng = sample("squared", storage, 600, p)
    Z, weights, rows = (dense(X) - center) * scale, rng.random(550), np.arange(50, 600)
    assert_allclose(_rows.row_norms(Rows(X), center, scale), (Z**2).sum(axis=1), atol=1e-13)
    for columns in (np.arange(p), np.arange(0, p, 2)):
        gatherer = _rows.Gatherer(Rows(X), columns, center[columns], scale[columns])
        lines = np.column_stack([Z[rows][:, columns], np.ones(550)]) * weights[:, None]
        close = {"atol": 1e-3 if single else 1e-11}
        assert_allclose(gatherer.copy(rows, single), Z[rows][:, columns], **close)
        assert_allclose(
            np.triu(gatherer.gram(rows, weights, single)), np.triu(lines.T @ lines), **close
        )


@every_storage
@pytest.mark.parametrize("shape", [(5, 3), (2100, 2), (2100, 260)])
def test_passes_over_long_columns(storage, shape):
    X, y, w, scale, rng = sample("logistic", storage, *shape)
    Z, weights, offset = dense(X).astype(float), rng.random(len(y)), rng.random(len(y))
    x = np.append(w * (rng.random(len(w)) < 0.5), 0.3)  # zeros are skipped in column-major order
    t = np.empty(len(y))
    sums = _rows.sweep(Rows(X), _losses.named("logistic", 1, 1.5), x, y, weights, offset, t)
    assert_allclose(t, Z @ x[:-1] + 0.3 + offset, atol=1e-12)
    assert_array_equal(t, _rows.predictor(Rows(X), x, offset))
    assert_allclose(sums[: len(w)], (weights * slopes("logistic", t, y)) @ Z, atol=1e-10)
    norms = (((Z - w) * scale) ** 2).sum(axis=1)
    assert_allclose(_rows.row_norms(Rows(X), w, scale), norms, atol=1e-12)
    for given, used in ((None, np.ones(len(y))), (weights, weights)):
        mean, squares = _rows.mean_and_squares(Rows(X), given, used.sum(), 0)
        assert_allclose(mean, used @ Z / used.sum(), atol=1e-12)
        assert_allclose(squares, used @ (Z - mean) ** 2, atol=1e-9)


@pytest.mark.parametrize("n", [1, 4, 7, 66])
def test_cholesky_solves(n):
    root = np.random.default_rng(n).standard_normal((n, 2 * n))
    K, v = root @ root.T, root[:, 0]
    assert_allclose(K @ _base.Cholesky(np.triu(K), np.ones(n), 0).solve(v), v, atol=1e-10)


@pytest.mark.parametrize("storage", ["fortran single", "csr long"])
@pytest.mark.parametrize("method", ["auto", "ss-prsm", "svrg-prsm", "svrg-admm", "sc-prsm"])
@pytest.mark.parametrize("shape", [(150, 9), (40, 260)])
def test_the_loop_meets_the_lassos_optimality_conditions(storage, method, shape):
    X, y, *_ = sample("squared", storage, *shape)
    result = prsm.solve(prsm.lasso(X, y, 0.1), method, tol=1e-8)
    w = result.coef
    slope = gradient(dense(X), y - result.intercept, "squared", w)
    assert w.any()
    assert_allclose(soft(w - slope, 0.1), w, atol=1e-4)


def corrupt(part, position, value):
    X = sp.csr_matrix(np.ones((37, 19)))
    getattr(X, part)[position] = value
    return X


def truncated(part):
    X = sp.csr_matrix(np.ones((37, 19)))
    setattr(X, part, getattr(X, part)[:-1])
    return X


BAD_DATA = [
    ({"X": corrupt("indices", 5, 19)}, "out of range"),
    ({"X": corrupt("indices", 5, -1)}, "out of range"),
    ({"X": corrupt("indptr", 5, 0)}, "indptr"),
    ({"X": corrupt("indptr", 0, -4)}, "indptr"),
    ({"X": corrupt("indptr", -1, 10**6)}, "indptr"),
    ({"X": truncated("indptr")}, "indptr"),
    ({"X": truncated("indices")}, "indptr"),
    ({"X": truncated("data")}, "indptr"),
    ({"X": sp.csc_matrix(np.ones((37, 19)))}, "CSR"),
    ({"X": np.ones(37)}, "matrix"),
    ({"X": np.ones((0, 19))}, "rows"),
    ({"X": np.full((37, 19), np.nan)}, "NaN"),
    ({"X": np.ones((37, 19), complex)}, "complex"),
    ({"y": np.ones(36)}, "y must have shape"),
    ({"loss": "hinge"}, "loss must be"),
    ({"loss": "logistic"}, "labels"),
]
BAD_EPOCHS = [
    ({"indices": [37]}, "out of range"),
    ({"indices": [-1]}, "out of range"),
    ({"indices": [0.5]}, "integer"),
    ({"indices": [0], "n_steps": 1}, "not both"),
    ({"n_steps": -1}, "n_steps"),
    ({"mu": np.ones(18)}, "mu"),
    ({"snapshot": np.full(19, np.inf)}, "snapshot"),
    ({"step": 0}, "step"),
    ({"step": 1e9, "n_steps": 500}, "step is too long"),
    ({"curvature": -1}, "curvature"),
    ({"curvature": np.ones(18)}, "curvature"),
    ({"curvature": np.eye(20)}, "curvature"),
]


@pytest.mark.parametrize(("change", "message"), BAD_DATA + BAD_EPOCHS)
def test_svrg_inner_refuses(change, message):
    X, y, w, mu, _ = sample()
    good = {"X": X, "y": y, "snapshot": w, "mu": mu, "loss": "squared", "step": 0.1, "curvature": 1}
    with pytest.raises((ValueError, TypeError), match=message):
        prsmcore.svrg_inner(**good | change)


@pytest.mark.parametrize(("change", "message"), [*BAD_DATA, ({"threads": 0}, "threads")])
def test_snapshot_pass_refuses(change, message):
    X, y, w, _, _ = sample()
    with pytest.raises((ValueError, TypeError), match=message):
        prsmcore.snapshot_pass(**{"X": X, "y": y, "w": w, "loss": "squared"} | change)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: prsmcore.soft_threshold([1, 2], [1, 2, 3]), "threshold"),
        (lambda: prsmcore.soft_threshold([1, 2], -1), "negative"),
        (lambda: prsmcore.group_soft_threshold([1, 2], 1, [[0, 2]]), "out of range"),
        (lambda: prsmcore.group_soft_threshold([1, 2], 1, [[0, 1], [1]]), "overlap"),
        (lambda: prsmcore.update_multiplier([1, 2], [1], factor=1, beta=1), "residual"),
    ],
)
def test_the_small_calls_refuse(call, message):
    with pytest.raises(ValueError, match=message):
        call()
