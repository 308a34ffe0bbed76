"""The direct engine's claims, its results, and how it hands over to the splitting engine."""

import copy
import gc
import os
import pickle
import tracemalloc
import warnings
import weakref
from dataclasses import fields, replace
from itertools import count

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Lasso

import hunt
import hunt_families
import prsm
from formulas import LOSSES, response
from joint_oracle import joint_case
from oracle import Case, tame_case
from prsm._base import budget
from prsm._engines.direct import forms, gates, sources
from prsm._engines.splitting import SplittingEngine
from prsm._model import SharedGram


@pytest.fixture
def handovers(monkeypatch):
    """The starts of the splitting engine."""
    calls, start = [], SplittingEngine.solve
    monkeypatch.setattr(SplittingEngine, "solve", lambda *a: calls.append(1) or start(*a))
    return calls


@pytest.fixture(params=["columns", "working set", "rows"])
def form(request, monkeypatch):
    """Gives small problems the forms of large ones."""
    monkeypatch.setattr(forms, "FEW_COLUMNS", 0)
    monkeypatch.setattr(gates, "FEW_COLUMNS", 0)
    if request.param == "working set":
        monkeypatch.setattr(forms, "ALL_AT_ONCE", 0)
        monkeypatch.setattr(forms, "first_set_size", lambda data: 1)
    if request.param == "rows":
        monkeypatch.setattr(gates, "SMALL", 0)
        monkeypatch.setattr(gates, "TALL", 0)
        monkeypatch.setattr(sources, "SMALL_COPY", 0)
    return request.param


def compiled_case(loss, names):
    case = tame_case(1, loss, names)
    case.terms.append(("L1", 0.02, np.linspace(0.5, 2, 10)))
    return case


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("names", [(), ("Ridge", "Box"), ("LinearConstraint", "GeneralizedL1")])
def test_gaps_hold_at_every_tolerance(loss, names, form, handovers):
    case = compiled_case(loss, names)
    optimum = case.optimum()
    for tol in (0.3, 1e-2, 1e-4, 1e-7):
        case.check(prsm.solve(case.problem(), tol=tol), optimum)
    assert not handovers


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("l1", [[], [("L1", 0.02)]])
def test_gaps_of_groups_hold_at_every_tolerance(loss, l1, form, handovers):
    case = tame_case(1, loss, ())
    case.X[:, 7] += 3 * case.X[:, 0]
    groups = [[7, 0, 3], [5], [9, 1, 2, 4], [6, 8]]
    case.terms = [("GroupL2", 0.05, groups, [1, 2, 0.5, 4]), *l1]
    optimum = case.optimum()
    for tol in (0.3, 1e-2, 1e-4, 1e-7):
        case.check(prsm.solve(case.problem(), tol=tol), optimum)
    assert not handovers


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("dummies", [False, True])
@pytest.mark.parametrize(
    "more",
    [
        [],
        [("Box", np.r_[-np.inf, -np.inf, -np.inf, 0, np.full(6, -1)], np.full(10, np.inf))],
        [("GroupL2", 0.05, [[9, 5], [6, 7, 8]], [1, 2])],
        [("GeneralizedL1", 0.05, np.eye(10)[[4, 6]] - np.eye(10)[[5, 7]])],
    ],
)
def test_gaps_with_free_columns_hold_at_every_tolerance(loss, dummies, more, form, handovers):
    case = tame_case(1, loss, ())
    if dummies:
        case.X[:, :3] = np.arange(len(case.X))[:, None] % 3 == np.arange(3)
    case.terms = [("L1", 0.02, 1.0 * (np.arange(10) > 3)), *more]
    optimum = case.optimum()
    for tol in (0.3, 1e-2, 1e-4, 1e-7):
        case.check(prsm.solve(case.problem(), tol=tol), optimum)
    assert not handovers


@pytest.mark.parametrize("kind", ["multinomial", "breslow", "efron"])
@pytest.mark.parametrize("extras", [False, True])
@pytest.mark.parametrize(
    "term", [("L1", 0.02, [0, 0, 1, 1, 2, 1]), ("GroupL2", 0.03, [[1, 2], [5]])]
)
def test_free_columns_and_groups_under_a_joint_loss(kind, extras, term, handovers):
    case = joint_case(0, kind, (), extras, n=90)
    case.terms = [term]
    optimum = case.optimum()
    for tol in (1e-2, 1e-4, 1e-7):
        case.check(prsm.solve(case.problem(), tol=tol), optimum)
    assert not handovers


@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("storage", [np.asarray, sp.csr_matrix])
@pytest.mark.parametrize("terms", [[], [("L1", 1e-3)], [("Box", -0.02, 0.05)]])
def test_a_ridge_on_a_wide_x(loss, storage, terms, handovers):
    case = tame_case(0, loss, (), n=25, p=250)
    case.X, case.terms = storage(case.X + 3 * case.X[:, :1]), [("Ridge", 0.3), *terms]
    result = prsm.solve(case.problem())
    case.check(result)
    assert not handovers
    assert "space of the rows" in result.route[-1].minimizer


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("more", [[], [("L1", 0.01, np.arange(10) % 3)]])
@pytest.mark.parametrize("intercept", [False, True])
def test_gaps_of_a_sorted_norm_hold_at_every_tolerance(loss, more, intercept, form, handovers):
    terms = [("SortedL1", 0.03, np.linspace(2, 0.5, 10)), *more]
    case = replace(tame_case(1, loss, ()), terms=terms, intercept=intercept)
    optimum = case.optimum()
    for tol in (0.3, 1e-2, 1e-4, 1e-7):
        case.check(prsm.solve(case.problem(), tol=tol), optimum)
    assert not handovers


@pytest.mark.parametrize("extras", [False, True])
@pytest.mark.parametrize("more", [[], [("Ridge", 0.1)], [("L1", 0.02, [0, 1, 1, 2, 1, 1])]])
@pytest.mark.parametrize("first", [0, 2])
@pytest.mark.parametrize("in_place", [False, True])
def test_the_rows_of_several_tasks(first, more, extras, in_place, handovers, monkeypatch):
    if in_place:
        monkeypatch.setattr(gates, "SMALL", 0)
        monkeypatch.setattr(sources, "SMALL_COPY", 0)
    case = joint_case(0, "tasks", (), extras)
    case.terms = [("GroupL2", 0.2, np.arange(first, 6)[:, None]), *more]
    optimum = case.optimum()
    for tol in (1e-2, 1e-4, 1e-7):
        case.check(prsm.solve(case.problem(), tol=tol), optimum)
    assert bool(handovers) == bool(first and more)


def test_groups_with_a_ridge_follow_standardizing(form, handovers):
    case = tame_case(1, "logistic", ())
    case.terms = [("GroupL2", 0.03, [[0, 3], [1, 2, 4], [7, 8, 9]]), ("Ridge", 0.01)]
    units = np.geomspace(0.1, 10, 10) / case.X.std(axis=0)
    result = prsm.solve(replace(case, X=case.X * units).problem(standardize=True), tol=1e-9)
    case.X = case.X / case.X.std(axis=0)
    assert result.objective == pytest.approx(case.optimum(), rel=1e-7) and not handovers


def test_the_hunt_in_every_form(form, monkeypatch):
    """PRSM_CASES sets how many are drawn."""
    hard_case = hunt.hard_case

    def with_l1(seed):
        case, condition = hard_case(seed)
        rng = np.random.default_rng(seed)
        kept = [term for term in case.terms if "Group" not in term[0]]
        strength, other = case.threshold * 10 ** rng.uniform(-9, -1, 2)
        if seed % 3 == 0:
            groups = np.array_split(rng.permutation(case.X.shape[1]), 2)
            kept, strength = [("GroupL2", other, groups, [1, 2])], strength * (seed % 2)
        return replace(case, terms=[*kept, ("L1", strength)]), condition

    monkeypatch.setattr(hunt, "hard_case", with_l1)
    seeds = range(int(os.environ.get("PRSM_CASES", "20")))
    assert [(seed, claim) for seed in seeds for claim in hunt.hunt(seed).false_claims] == []
    seeds = [*seeds, 289]  # whose steps under a sorted norm overflow
    assert [s for s in seeds if hunt_families.hunt_in("everyday", s).false_claims] == []


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("noise", [1, 1e-3, 1e-7])
def test_gaps_from_a_gram_matrix_hold_near_an_exact_fit(noise, sparse):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((3000, 20)) + rng.standard_normal((3000, 1)) + 30
    y = X @ rng.standard_normal(20) + noise * rng.standard_normal(3000)
    problem = prsm.lasso(sp.csr_matrix(X) if sparse else X, y, 1)
    strengths = np.geomspace(1, noise / 1000, 15)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", prsm.ConvergenceWarning)
        results = prsm.path(problem, strengths).results
        others = prsm.path(problem, strengths, tol=1e-9, engine="splitting").results
    assert sum(result.converged for result in results) >= 12
    for strength, result, other in zip(strengths, results, others):
        case = Case(X, y, terms=[("L1", strength)])
        own, best = (hunt.score(case, fit.coef, fit.intercept) for fit in (result, other))
        assert max(own - best, result.objective - best, abs(own - result.objective)) <= result.gap


def test_a_wide_path_matches_scikit_learn(handovers):
    rng = np.random.default_rng(0)
    X = sp.random(600, 3000, 0.02, "csc", random_state=0)
    y = response(rng, "squared", X[:, :100] @ (3 * rng.standard_normal(100)))
    path = prsm.path(prsm.lasso(X, y, 1), 12, min_ratio=0.03)
    for strength, result in zip(path.strengths[1::5], path.results[1::5]):
        case, peer = Case(X, y, terms=[("L1", strength)]), Lasso(strength, tol=1e-11).fit(X, y)
        case.check(result, case.score(peer.coef_, peer.intercept_)[0])
    assert not handovers and np.count_nonzero(path.coefs[-1]) > 400


@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_a_fused_path(loss, handovers):
    case = tame_case(0, loss, (), n=150, p=45)
    D = prsm.chain(45).toarray()
    case.terms = [("L1", 1.0), ("GeneralizedL1", 2.0, D)]
    path = prsm.path(case.problem(), np.geomspace(0.3, 0.003, 12))
    for s, result in zip(path.strengths[::3], path.results[::3]):
        replace(case, terms=[("L1", s), ("GeneralizedL1", 2 * s, D)]).check(result)
        assert_allclose(result.splits[1], D @ result.coef, atol=1e-9)
    assert not handovers and not path.coefs[0].any()


@pytest.mark.parametrize("repeat", [1, 2])
def test_a_folds_gram_matrix(repeat):
    rng = np.random.default_rng(0)
    X, weights = rng.standard_normal((200, 4)) + 3, rng.random(200)
    model = prsm.lasso(X, X[:, 0], 1, sample_weight=weights)._assembled
    factors = repeat * (np.arange(200) % 5 > 0.0)
    shared, fold = SharedGram(model.data), model.data.reweighted(factors, 1)
    assert shared.serves(fold) == (repeat == 1)
    if repeat == 1:
        shares = weights * factors / (weights @ factors)
        Z = np.column_stack([X - shares @ X, np.ones(200)])
        gram = shared.of(fold, budget.Budget(budget.Limits()))
        assert_allclose(gram, Z.T * shares @ Z, atol=1e-13)


def test_a_fold_does_not_subtract_an_outlier():
    X = np.random.default_rng(0).standard_normal((200, 4))
    X[0, 2] = 1e6
    data = prsm.lasso(X, X[:, 0], 1)._assembled.data
    assert not SharedGram(data).serves(data.reweighted(1.0 * (np.arange(200) > 0), 1))


def test_a_result_is_whole_however_it_is_first_read(tmp_path):
    problem = compiled_case("logistic", ("Ridge", "LinearConstraint")).problem()

    def through_a_file(result):
        result.save(tmp_path / "fit")
        return prsm.load(tmp_path / "fit")

    def after_a_change(result):
        kept, result.coef[:] = result.coef.copy(), 7
        return replace(result, coef=kept)

    expected = prsm.solve(problem)
    assert_array_equal(expected.x1, expected.coef)
    pickled = lambda result: pickle.loads(pickle.dumps(result))  # noqa: E731
    for route in (pickled, copy.copy, copy.deepcopy, through_a_file, after_a_change):
        result = route(prsm.solve(problem))
        assert set(vars(result)) == {item.name for item in fields(result)}
        for name in set(vars(result)) - {"history"}:
            np.testing.assert_equal(getattr(result, name), getattr(expected, name))
        assert_array_equal(result.history.objective, expected.history.objective)
    assert not hasattr(expected, "coefficients")


def test_a_result_does_not_keep_the_data():
    X = np.random.default_rng(0).standard_normal((3000, 20))
    result, alive = prsm.solve(prsm.sparse_logistic(X, X[:, 0] > X[:, 1] ** 2, 0.1)), weakref.ref(X)
    del X
    gc.collect()
    assert result.converged and alive() is None


def test_the_splitting_engine_finishes_a_path(handovers, monkeypatch):
    case = tame_case(0, n=200, p=60)
    case.terms = [("L1", 1.0)]
    strengths = [1, 0.3, 0.1, 0.003, 0]
    expected = prsm.path(case.problem(), strengths)
    assert expected.converged and len(handovers) == 1  # no L1 term is left to prove the last
    monkeypatch.setattr(forms, "ENTRY_MEMORY", forms.memory() / (200 * 20))
    path = prsm.path(case.problem(), strengths)
    for strength, result in zip(strengths, path.results):
        replace(case, terms=[("L1", strength)]).check(result)
        assert len(result.history) == result.n_iter + 1


def test_a_crowd_of_violators_is_left_to_the_splitting_engine(handovers, monkeypatch):
    monkeypatch.setattr(forms, "CACHED_ENTRIES", 0)
    case = tame_case(0, n=100, p=60)
    case.terms = [("L1", 1e-3)]
    case.check(prsm.solve(case.problem()))
    assert len(handovers) == 1


def test_a_large_factor_of_groups_is_left_to_the_splitting_engine(monkeypatch):
    monkeypatch.setattr(forms, "MOST_GROUPED", 5)
    case = joint_case(0, "multinomial", ())
    case.terms = [("GroupL2", 0.01, np.arange(6)[:, None])]
    result = prsm.solve(case.problem())
    case.check(result, case.optimum())
    assert "worth factoring" in str(result.route)


@pytest.mark.parametrize("engine", ["direct", "splitting"])
def test_time_ends_a_path(engine, monkeypatch):
    ticks = count()
    monkeypatch.setattr(budget.Budget, "seconds", property(lambda _: next(ticks)))
    problem = compiled_case("logistic", ()).problem()
    with pytest.warns(prsm.ConvergenceWarning, match="max_time"):
        path = prsm.path(problem, np.geomspace(0.1, 1e-3, 500), max_time=300, engine=engine)
    statuses = [result.status for result in path.results]
    finished = statuses.index("max_time")
    assert finished > 2 and statuses == ["converged"] * finished + ["max_time"] * (500 - finished)
    assert next(ticks) < 450 and np.isnan(path.results[-1].objective)


def test_ctrl_c_returns_the_finished_points(monkeypatch):
    problem = compiled_case("logistic", ()).problem()
    strengths = np.geomspace(0.1, 1e-3, 50)
    whole, calls = prsm.path(problem, strengths), count()

    def check(self):
        if next(calls) == 60:
            raise KeyboardInterrupt

    monkeypatch.setattr(budget.Budget, "check", check)
    with pytest.warns(prsm.ConvergenceWarning, match="interrupted"):
        path = prsm.path(problem, strengths, max_time=100)
    assert path.converged and 2 < len(path.results) == len(path.strengths) < 50
    assert_array_equal(path.coefs, whole.coefs[: len(path.results)])


@pytest.mark.parametrize("shape", [(60_000, 100), (600, 20_000)])
def test_a_path_needs_little_memory_beside_x(shape):
    rng = np.random.default_rng(0)
    X = rng.standard_normal(shape)
    problem = prsm.sparse_logistic(X, X[:, :5].sum(axis=1) > rng.logistic(size=len(X)), 1)
    tracemalloc.start()
    try:
        assert prsm.path(problem, 5, min_ratio=0.3, threads=2).converged
        assert tracemalloc.get_traced_memory()[1] < X.nbytes / 4
    finally:
        tracemalloc.stop()
