"""Budgets hold inside a round, in set-up and in a path's search, by counts and a fake clock."""

import threading
from itertools import count

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.linear_model import Lasso

import prsm
from oracle import tame_case
from prsm._base import budget
from prsm._design.stores import MemoryStore
from prsm._engines.splitting import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::prsm.ConvergenceWarning")
SIGNAL = np.sin(np.arange(3000) / 200) + np.random.default_rng(0).standard_normal(3000) / 5


def denoising(D):
    """With its rows reversed, X is not diagonal, so the loop takes it."""
    X = sp.identity(3000, format="csr")[::-1]
    return prsm.generalized_lasso(X, SIGNAL[::-1], 1e-2, D, intercept=False)


@pytest.fixture
def clock(monkeypatch):
    """Each look at it takes a second."""
    ticks = count()
    monkeypatch.setattr(budget.Budget, "seconds", property(lambda _: next(ticks)))
    return ticks


@pytest.fixture
def reads(monkeypatch):
    """The sums over the rows."""
    calls, total = [], MemoryStore.total
    monkeypatch.setattr(MemoryStore, "total", lambda *a: calls.append(a[2].__name__) or total(*a))
    return calls


def test_time_ends_a_round_of_the_loop(clock, monkeypatch):
    solves, solve = [], prsm._hessians.factors.lapack.dpbtrs
    counted = lambda *a, **k: solves.append(1) or solve(*a, **k)  # noqa: E731
    monkeypatch.setattr(prsm._hessians.factors.lapack, "dpbtrs", counted)
    result = prsm.solve(denoising(prsm.differences(3000, 3)), max_time=30)
    assert (result.status, result.n_iter) == ("max_time", 0) and 0 < len(solves) < 30
    assert result.gap >= result.objective - np.var(SIGNAL) / 2


@pytest.mark.parametrize("shape, order", [((3000,), 3), ((50, 60), 1)])
def test_time_ends_a_round_of_a_signal(clock, shape, order):
    result = prsm.solve(prsm.denoise(SIGNAL.reshape(shape), prsm.Fused(3, order)), max_time=8)
    assert (result.status, result.n_iter) == ("max_time", 0)


def test_time_does_not_wait_for_a_factorization(monkeypatch):
    release = threading.Event()
    monkeypatch.setattr("prsm._hessians.factors.symmetric_lu", lambda _: release.wait(60))
    try:
        assert prsm.solve(denoising(prsm.grid((50, 60))), max_time=0.2).status == "max_time"
    finally:
        release.set()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("limit", [0, 1, 4, 11])
def test_passes_are_counted_inside_set_up_and_rounds(method, limit):
    case = tame_case(0, "logistic", ("L1", "GeneralizedL1"))
    result = prsm.solve(case.problem(), method, max_passes=limit, tol=1e-12)
    assert result.status == "max_passes" or result.converged
    assert result.objective - case.optimum() <= result.gap + 1e-9
    assert np.isfinite(result.x1_mean).all()


def test_a_batch_step_stops_at_its_passes(reads):
    prsm.solve(tame_case(0, "logistic").problem(), "admm", max_passes=4)
    before_the_proof = reads[: reads.index("dual_sums") - 1]
    assert before_the_proof == ["moments", "sweep", "sweep", "gram", "sweep"]


@pytest.mark.parametrize("method", ["auto", "ss-prsm", "admm"])
def test_a_path_goes_on_after_a_cut_round(method):
    case = tame_case(0, "logistic")
    path = prsm.path(case.problem(), np.full(60, 0.03), method=method, max_passes=30, tol=1e-3)
    assert path.results[-1].converged


@pytest.mark.parametrize("limit", [{"max_time": 40}, {"max_iter": 0}, {"max_passes": 1}])
def test_the_search_for_the_first_strength_is_bounded(limit, clock, reads):
    path = prsm.path(denoising(prsm.differences(3000, 3)), 2, **limit)
    assert len(path.results) == 2 and next(clock) < 200 and len(reads) < 100


def small(loss, penalty):
    case = tame_case(0, "squared" if loss == "quantile" else loss, n=40, p=4)
    return prsm.Problem(case.X, case.y, loss=loss, penalty=penalty)


@pytest.mark.parametrize(
    "problem",
    [
        small("logistic", None),
        small("poisson", prsm.Fused(0.01)),
        small("quantile", prsm.L1(0.01)),
        small("huber", prsm.MCP(0.1)),
        prsm.denoise(np.arange(30) % 4, prsm.Fused(1, 2), loss="poisson"),
    ],
    ids=repr,
)
def test_time_may_end_at_any_look_at_the_clock(problem, clock):
    def run(limit):
        if not hasattr(problem.penalty, "strength"):
            return [prsm.solve(problem, max_time=limit)]
        return prsm.path(problem, [0.2, 0.1], max_time=limit).results

    before = next(clock)
    assert all(result.converged for result in run(1e9))
    for limit in np.linspace(1, next(clock) - before, 60):
        assert {result.status for result in run(limit)} <= {"converged", "max_time"}


def test_a_few_rows_of_tiny_loss_cost_no_search_for_runaways(reads):
    rng = np.random.default_rng(0)
    X, offset = rng.standard_normal((400, 3)), np.where(np.arange(400) < 5, -12, 0)
    problem = prsm.Problem(X, rng.poisson(np.exp(offset)), loss="poisson", offset=offset)
    assert prsm.solve(problem).converged and "triangle" not in reads


def test_folds_that_the_time_does_not_reach_are_left_out(clock):
    validation = prsm.cross_validate(small("squared", prsm.L1(1)), [1, 0.1], folds=40, max_time=5)
    assert np.isnan(validation.losses[-1]).all() and np.isfinite(validation.mean).all()


def test_an_interrupt_drops_the_folds_that_have_not_started():
    scored = []

    def interrupt(y, predictions):
        scored.append(y)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        problem = prsm.lasso(SIGNAL[:, None], SIGNAL, 1)
        prsm.cross_validate(problem, [1], folds=300, scoring=interrupt, threads=2)
    assert len(scored) < 100


def test_a_fit_that_is_cut_far_from_a_tiny_tol_keeps_a_useful_gap():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((60, 400))
    y = X[:, :5].sum(axis=1) + rng.standard_normal(60)
    strength = 0.1
    oracle = Lasso(strength, tol=1e-12, max_iter=100_000).fit(X, y)
    optimum = np.mean((y - oracle.predict(X)) ** 2) / 2 + strength * np.abs(oracle.coef_).sum()
    with pytest.warns(prsm.ConvergenceWarning):
        loose, tiny = (
            prsm.solve(prsm.lasso(X, y, strength), "ss-prsm", tol=tol, max_passes=200)
            for tol in (1e-6, 1e-14)
        )
    assert tiny.objective - optimum <= tiny.gap <= 2 * loose.gap < loose.objective
