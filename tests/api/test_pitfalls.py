"""Inputs that have broken other solvers, each with its right answer."""

import copy
import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import prsm
from formulas import LOSSES, slopes
from oracle import Case, tame_case
from prsm.estimators import PRSMClassifier, PRSMRegressor

RNG = np.random.default_rng(0)
X = RNG.integers(-3, 4, (60, 6)) * (RNG.random((60, 6)) < 0.6) * 1.0
y = X @ [1, -1, 0, 0, 0.5, 0] + RNG.standard_normal(60) + 2
SIGNS = np.where(y > 2, 1.0, -1.0)
L1 = [("L1", 0.1)]


@pytest.fixture(params=["auto", "ss-prsm"])
def method(request):
    return request.param


@pytest.fixture(params=["solve", "estimator"])
def fit(request, method):
    """Returns the coefficients and the intercept of a fit with L1(0.1), through either door."""

    def run(X, y, loss="squared", sample_weight=None):
        options = {"loss": loss, "penalty": prsm.L1(0.1)}
        if request.param == "solve":
            problem = prsm.Problem(X, y, sample_weight=sample_weight, **options)
            result = prsm.solve(problem, method, tol=1e-10)
            return np.append(result.coef, result.intercept)
        kind = PRSMClassifier if loss == "logistic" else PRSMRegressor
        model = kind(method=method, tol=1e-10, **options).fit(X, y, sample_weight)
        return np.append(model.coef_, model.intercept_)

    return run


def answer(case):
    return np.append(*case.solution())


def untidy(X):
    """Each entry split in two, stored zeros, and the columns in falling order."""
    halves = np.repeat(X[:, ::-1], 2, axis=1) / 2
    columns = np.tile(np.repeat(np.arange(6)[::-1], 2), 60)
    return sp.csr_matrix((halves.ravel(), columns, np.arange(61) * 12), X.shape)


def long_indices(X):
    X = sp.csr_matrix(X)
    X.indices, X.indptr = X.indices.astype(np.int64), X.indptr.astype(np.int64)
    return X


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


FORMATS = ["csr", "csc", "coo", "lil", "dok", "bsr", "dia"]
STORAGES = {
    f"{f}_{kind}": getattr(sp, f"{f}_{kind}") for f in FORMATS for kind in ("matrix", "array")
}
STORAGES |= {
    "untidy": untidy,
    "untidy csc": lambda X: sp.csc_matrix(untidy(X)),
    "long indices": long_indices,
    "sparse integers": lambda X: sp.csr_matrix(X, dtype=np.int8),
    "fortran": np.asfortranarray,
    "strided": lambda X: np.repeat(np.repeat(X, 2, 0), 2, 1)[::2, ::2],
    "read-only": read_only,
    "big-endian": lambda X: X.astype(">f8"),
    "integers": lambda X: X.astype(int),
    "half": np.float16,
    "single": np.float32,
    "objects": lambda X: X.astype(object),
    "lists": np.ndarray.tolist,
    "pandas": pd.DataFrame,
    "nullable pandas": lambda X: pd.DataFrame(X).astype("Int64"),
    "sparse pandas": lambda X: pd.DataFrame(X).astype(pd.SparseDtype(float, 0)),
}


@pytest.mark.filterwarnings("ignore:Constructing a DIA", "ignore:.*sparse")
@pytest.mark.parametrize("storage", STORAGES)
def test_any_storage_gives_the_same_answer_and_stays_untouched(fit, storage):
    stored = STORAGES[storage](X)
    before = copy.deepcopy(stored)
    assert_allclose(fit(stored, y), answer(Case(X, y, terms=L1)), atol=1e-4)
    if getattr(stored, "format", None) in ("csr", "csc"):
        for part in ("data", "indices", "indptr"):
            assert_array_equal(getattr(stored, part), getattr(before, part))
    elif not sp.issparse(stored):
        assert_array_equal(stored, before)


@pytest.mark.parametrize("shape", [lambda y: y[:, None], list, pd.Series, read_only])
def test_booleans_and_any_form_of_y(fit, shape):
    assert_allclose(fit(X > 0, shape(y)), answer(Case(X > 0, y, terms=L1)), atol=1e-4)


@pytest.mark.parametrize("order", "CF")
def test_float32_is_not_copied_and_sums_in_float64(method, order):
    rng = np.random.default_rng(0)
    big = np.asarray(rng.standard_normal((20_000, 200)) + 100, "f4", order)
    target = big[:, 0] - big[:, 1] + rng.standard_normal(20_000)
    tracemalloc.start()
    result = prsm.solve(prsm.lasso(big, target, 0.1), method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.converged and peak < big.nbytes / 3
    objective, _ = Case(big, target, terms=L1).score(result.coef, result.intercept)
    assert result.objective == pytest.approx(objective, rel=1e-12)


def spoiled(array, value):
    array = array.astype(type(value) if not isinstance(value, str) else object)
    array.flat[7] = value
    return array


def bad_indices():
    bad = sp.csc_matrix(X)
    bad.indices[3] = 60
    return bad


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"X": spoiled(X, np.nan)}, "X contains NaN"),
        ({"X": sp.csr_matrix(spoiled(X, np.inf))}, "X contains NaN or infinity"),
        ({"X": spoiled(X, np.inf), "sample_weight": np.arange(60) != 1}, "X contains NaN"),
        ({"X": spoiled(X, "7")}, "X must hold real numbers, not text"),
        ({"X": spoiled(X, 1j)}, "X must hold real numbers, not complex"),
        ({"X": sp.csr_matrix(spoiled(X, 1j))}, "X must hold real numbers"),
        ({"X": np.ma.masked_less(X, 0)}, "X has masked"),
        ({"X": [[1, 2], [3]]}, "X must be a rectangular"),
        ({"X": X[:0], "y": y[:0]}, "X has no rows"),
        ({"X": X[:, :0]}, "X has no columns"),
        ({"X": X[:, 0]}, "X must be two-dimensional"),
        ({"X": bad_indices()}, "out of range"),
        ({"y": spoiled(y, np.nan)}, "y contains NaN"),
        ({"y": spoiled(SIGNS, np.nan), "loss": "logistic"}, "y contains NaN"),
        ({"y": y[1:]}, r"y must have shape \(60,\)"),
        ({"y": y.astype(str)}, "y must hold real numbers"),
        ({"y": np.ones(60), "loss": "logistic"}, "only one class"),
        ({"y": SIGNS, "loss": "logistic", "sample_weight": SIGNS > 0}, "only one class"),
        ({"y": np.arange(60) % 3, "loss": "squared_hinge"}, "more than two classes"),
        ({"y": SIGNS, "loss": "poisson"}, "y must not be negative"),
        ({"y": SIGNS + 1, "loss": "gamma"}, "y must be positive"),
        ({"y": 0 * y, "loss": "poisson"}, "no finite"),
        ({"sample_weight": -np.ones(60)}, "sample_weight must not be negative"),
        ({"sample_weight": np.zeros(60)}, "sample_weight is zero"),
        ({"sample_weight": spoiled(y**2, np.inf)}, "sample_weight contains NaN"),
        ({"offset": y[1:]}, "offset must have shape"),
        ({"loss": "absolute"}, "loss must be one of"),
        ({"loss": "huber", "threshold": 0}, "threshold"),
    ],
)
def test_bad_data_gets_an_error_that_names_it(change, message):
    with pytest.raises(ValueError, match=message):
        prsm.Problem(**{"X": X, "y": y} | change)


def test_estimators_refuse_bad_data_too(fit):
    with pytest.raises(ValueError, match="NaN"):
        fit(spoiled(X, np.nan), y)
    with pytest.raises(ValueError, match="one class"):
        fit(X, np.ones(60), "logistic")


def test_a_million_sparse_columns(method):
    used = np.arange(6) * 199_999
    small = sp.csr_matrix(X)
    wide = sp.csr_matrix((small.data, used[small.indices], small.indptr), (60, 10**6))
    result = prsm.solve(prsm.lasso(wide, y, 0.1), method)
    assert np.count_nonzero(result.coef) == np.count_nonzero(result.coef[used])
    Case(X, y, terms=L1).check(replace(result, coef=result.coef[used]))
    with pytest.raises(MemoryError, match=r"1,000,001 x 1,000,001.*GB.*auto"):
        prsm.solve(prsm.lasso(wide, y, 0.1), "admm")


ODD = np.column_stack([X, np.zeros(60), np.full(60, 0.1), X[:, 0]])
DEGENERATE = {
    "one column": Case(X[:, :1], y, terms=L1),
    "one row": Case(X[:1], y[:1], terms=L1, intercept=False),
    "zero rows": Case(sp.csr_matrix(X * (np.arange(60) % 2)[:, None]), y, terms=L1),
    "zero X": Case(0 * X, y, terms=L1),
    "odd columns": Case(ODD, y, terms=L1),
    "odd columns without an intercept": Case(ODD, SIGNS, "logistic", L1, False),
    "odd columns without a penalty": Case(sp.csr_matrix(ODD), y, terms=[("L1", 0)]),
    "zero weights": Case(X, SIGNS, "logistic", [("L1", 0.1, [0, 1, 0, 1, 1, 1])]),
    "zero group weight": Case(X, y, terms=[("GroupL2", 0.5, [[0, 1], [2, 3]], [0, 1])]),
    "wild units": Case(X * [1e6, 1e-6, 1, 1, 1e3, 1e6], y, terms=L1),
    "wild sparse units": Case(sp.csr_matrix(X * [1e6, 1e-6, 1, 1, 1, 1]), SIGNS, "logistic", L1),
    "shifted column": Case(X + np.eye(6)[0] * 1e6, y, terms=L1),
    "shifted sparse column": Case(sp.csr_matrix(X + np.eye(6)[0] * 1e6), y, terms=L1),
    "shifted y": Case(X, y + 1e6, terms=L1),
    "uneven weights": Case(X, y, terms=L1, weights=10 ** RNG.uniform(-6, 3, 60)),
    "rank-deficient D": Case(
        X, y, terms=[("GeneralizedL1", 0.1, np.eye(6) - np.roll(np.eye(6), 1, 0))]
    ),
    "redundant constraints": Case(X, y, terms=[*L1, ("LinearConstraint", np.ones((3, 6)), 1, 1)]),
    "a box without zero": Case(X, y, terms=[*L1, ("Box", 0.2, 0.7)]),
    "a slack box": Case(X, y, terms=[*L1, ("Box", -1e4, 1e4)]),
}


@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_problems_reach_their_optimum(method, name):
    case = DEGENERATE[name]
    result = prsm.solve(case.problem(), method)
    case.check(result)
    assert result.certificate == "gap"


@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.parametrize("strength", [0.1, 1e-7])
def test_tol_is_relative(method, factor, strength):
    result = prsm.solve(prsm.lasso(X, factor * y, factor * strength), method)
    optimum = Case(X, y, terms=[("L1", strength)]).optimum()
    assert result.converged and result.objective / factor**2 == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("storage", [np.asarray, sp.csr_matrix])
def test_a_constant_column_gets_exactly_zero(fit, storage):
    assert not fit(storage(ODD), y)[6:8].any()


@pytest.mark.parametrize("level", [0, 0.1, 1e6])
@pytest.mark.parametrize("loss", ["squared", "huber"])
def test_a_constant_y_converges_at_once(method, loss, level):
    problem = prsm.lasso(X, np.full(60, level), 0.1, loss=loss, sample_weight=y**2)
    result = prsm.solve(problem, method)
    assert result.converged and result.n_iter == 0
    assert not result.coef.any() and result.intercept == level


def test_an_exact_fit_converges(method):
    result = prsm.solve(prsm.Problem(X, X @ np.arange(6) + 1), method)
    assert result.converged
    assert_allclose(result.coef, np.arange(6), atol=1e-8)


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("loss", LOSSES)
def test_zeros_begin_exactly_at_the_largest_useful_strength(method, loss, intercept):
    from scipy.optimize import brentq

    rng = np.random.default_rng(0)
    case = replace(tame_case(0, loss), weights=rng.random(120), offset=rng.random(120))

    def slope(b):
        return case.shares * slopes(loss, case.offset + b, case.y)

    best = brentq(lambda b: slope(b).sum(), -9, 9, xtol=1e-15) if intercept else 0
    top = np.abs(case.X.T @ slope(best)).max()
    for factor, nonzeros in ((10, 0), (1, 0), (0.9999, 1)):
        problem = replace(case, terms=[("L1", factor * top)], intercept=intercept).problem()
        result = prsm.solve(problem, method)
        assert result.converged and np.count_nonzero(result.coef) == nonzeros


def test_integer_weights_repeat_or_drop_rows(fit):
    counts = np.arange(60) % 4
    outlier = np.where(counts == 0, 1e9, 1)
    repeated = Case(np.repeat(X, counts, 0), np.repeat(y, counts), terms=L1)
    assert_allclose(
        fit(X * outlier[:, None], y * outlier, "squared", counts), answer(repeated), atol=1e-4
    )


def test_a_dropped_row_may_overflow(method):
    case = tame_case(0, "poisson")
    X_wild, weights = np.vstack([1e6 * case.X[:4], case.X]), np.arange(124) > 3
    wild = replace(case, X=X_wild, y=np.append(case.y[:4], case.y), weights=weights)
    case.check(prsm.solve(wild.problem(), method))


def test_margins_in_the_thousands(method):
    base = Case(X, SIGNS, "logistic", L1)
    coef, intercept = base.solution()
    far = np.outer([1, -1], 3000 * coef / (coef @ coef))  # two rows that add nothing to the loss
    problem = prsm.sparse_logistic(np.vstack([X, far]), np.append(SIGNS, [1, -1]), 0.1 * 60 / 62)
    result = prsm.solve(problem, method)
    assert result.converged and np.abs(result.decision_function(far)).min() > 2000
    assert result.objective * 62 / 60 == pytest.approx(base.score(coef, intercept)[0], rel=1e-6)


def test_rare_positive_labels(method):
    case = tame_case(0, n=1500)
    labels = np.where(case.y > np.quantile(case.y, 0.99), 1.0, -1.0)
    case = Case(case.X, labels, "logistic", [("L1", 1e-3)])
    case.check(prsm.solve(case.problem(), method))


@pytest.mark.parametrize("labels", [(0, 1), (1, 2), (False, True), ("ham", "spam"), (-5.0, -1.0)])
def test_the_larger_label_is_positive(fit, labels):
    named = pd.Series(np.where(SIGNS > 0, labels[1], labels[0]))
    assert_allclose(fit(X, named, "logistic"), answer(Case(X, SIGNS, "logistic", L1)), atol=1e-4)


@pytest.mark.parametrize("penalty", [None, prsm.L1(0), prsm.L1(0.1, [0, 1, 1, 1, 1, 1])])
def test_separable_classes_have_no_finite_optimum(method, penalty):
    problem = prsm.Problem(X, X[:, 0] > 0.5, loss="logistic", penalty=penalty)
    with pytest.warns(prsm.ConvergenceWarning, match="no finite optimum"):
        assert prsm.solve(problem, method).status == "unbounded"


def test_a_box_bounds_separable_classes(method):
    case = Case(X, np.where(X[:, 0] > 0.5, 1.0, -1), "logistic", [("Box", -2, 2)])
    case.check(prsm.solve(case.problem(), method))


ONES = np.ones((1, 6))


@pytest.mark.parametrize(
    "options",
    [
        {"penalty": prsm.Box(0, 1) + prsm.Box(2, 3)},
        {"penalty": prsm.Box(0, None) + prsm.LinearConstraint(ONES, None, -1e-3)},
        {"penalty": prsm.LinearConstraint([ONES[0], 2 * ONES[0]], [1e-9, 0], [1e-9, 0])},
        {"penalty": prsm.LinearConstraint(0 * ONES, 1, 2)},
        {"penalty": prsm.LatentGroupL2(1, [[0, 1]]) + prsm.Box(1, 2)},
        {"A": np.ones((2, 6)), "B": np.ones((2, 1)), "b": [0, 1]},
    ],
)
def test_contradictory_constraints(method, options):
    with pytest.warns(prsm.ConvergenceWarning, match="contradict"):
        result = prsm.solve(prsm.Problem(X, y, **options), method)
    assert (result.status, result.n_iter) == ("infeasible", 0)


def test_standing_still_is_not_convergence():
    with pytest.warns(prsm.ConvergenceWarning):
        result = prsm.solve(prsm.lasso(X, y, 0.1), "ss-prsm", step=1e-300, max_iter=20)
    assert not result.converged and result.gap > 0.1


def test_a_problem_survives_pickling():
    case = tame_case(0, "huber", ("L1", "GroupL2", "GeneralizedL1"), sparse=True)
    case.check(prsm.solve(pickle.loads(pickle.dumps(case.problem()))))


@pytest.mark.parametrize("name", ["format", "data", "sparse", "to_delayed"])
def test_a_columns_name_changes_nothing(name):
    frame = pd.DataFrame(X, columns=[name, *"bcdef"])
    Case(X, y, terms=L1).check(prsm.solve(prsm.lasso(frame, y, 0.1)))


@pytest.mark.parametrize("kind", ["coo", "csr"])
def test_a_boolean_entry_that_is_listed_twice_is_true(kind):
    rows, columns = np.repeat(np.nonzero(X), 2, axis=1)
    starts = np.searchsorted(rows, np.arange(61))
    where = ((rows, columns),) if kind == "coo" else (columns, starts)
    flags = getattr(sp, f"{kind}_matrix")((np.ones(len(rows), bool), *where), X.shape)
    Case(X != 0, y, terms=L1).check(prsm.solve(prsm.lasso(flags, y, 0.1)))


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("storage", [np.asarray, np.asfortranarray, sp.csr_matrix])
@pytest.mark.parametrize("unit", [1e-155, 1e-170, 1e-320])
def test_values_whose_squares_underflow_are_refused(unit, storage, intercept):
    balanced = np.column_stack([X, unit * (-1.0) ** np.arange(60)])
    with pytest.raises(ValueError, match="column 6 of X has tiny values"):
        prsm.Problem(storage(balanced), y, intercept=intercept)
    with pytest.raises(ValueError, match="y has tiny values"):
        prsm.Problem(X, unit * y, intercept=intercept)
