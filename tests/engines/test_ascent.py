"""Dual coordinate ascent, against CVXPY."""

import os
import signal
from dataclasses import replace

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression

import hunt_families
import prsm
from joint_oracle import joint_case
from oracle import tame_case
from prsm._engines import epochs
from prsm._engines.splitting import ascent

ROW_LOSSES = ["squared", "logistic", "huber", "squared_hinge", "hinge", "quantile"]
ROW_LOSSES += ["poisson", "gamma", "tweedie"]
WEIGHTS = np.arange(30) % 4
TERMS = {
    "ridge": [("Ridge", 0.05)],
    "weak ridge": [("Ridge", 0.002)],
    "lasso": [("L1", 0.02)],
    "net": [("L1", 0.02), ("Ridge", 0.01)],
    "free columns": [("L1", 0.02, WEIGHTS)],
    "box": [("L1", 0.02), ("Box", -0.1, 0.2)],
    "fused": [("L1", 0.02), ("GeneralizedL1", 0.02, np.diff(np.eye(30)[:9], axis=0))],
    "groups": [("L1", 0.01), ("GroupL2", 0.04, [[0, 1, 2], [2, 3, 4], [7, 8]])],
}


@pytest.fixture(autouse=True)
def on_small_problems(monkeypatch):
    monkeypatch.setattr(epochs, "FEWEST_ENTRIES", 0)
    monkeypatch.setattr(epochs, "FEWEST_WITHOUT_A_RIDGE", 0)
    monkeypatch.setattr(epochs, "SPLIT_ENTRIES", 1)
    monkeypatch.setattr(epochs, "has_a_factor", lambda data: False)
    monkeypatch.setattr(epochs, "BESIDE_A_WORKING_SET", epochs.BESIDE_ITERATIONS)


def sparse_case(loss, **stated):
    """It has an empty row, repeated rows, an empty column and a constant one."""
    case = tame_case(0, loss, (), n=90, p=30)
    X = case.X * (np.random.default_rng(0).random(case.X.shape) < 0.3)
    X[0], X[1:4], X[:, 5], X[:, 6] = 0, X[4], 0, stated.get("intercept", True)
    return replace(case, X=sp.csr_matrix(X), **{"terms": TERMS["ridge"], **stated})


def solve(problem, **options):
    result = prsm.solve(problem, engine="splitting", **options)
    assert result.route[-1].minimizer == ascent.MINIMIZER and result.method == "newton-prsm"
    return result


@pytest.mark.parametrize("loss", ROW_LOSSES)
@pytest.mark.parametrize(
    "stated",
    [{}, {"intercept": False}, {"weights": np.arange(90) % 3, "offset": np.arange(90) / 200}],
)
def test_gaps_hold_at_every_tolerance(loss, stated):
    case = sparse_case(loss, **stated)
    optimum = case.optimum()
    for tol in (0.1, 1e-3, 1e-6):
        case.check(solve(case.problem(), tol=tol), optimum)


@pytest.mark.parametrize("loss", ["squared", "logistic", "poisson", "hinge"])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("terms", TERMS)
def test_terms(terms, intercept, loss):
    case = sparse_case(loss, terms=TERMS[terms], intercept=intercept, weights=1 + np.arange(90) % 3)
    optimum = case.optimum()
    for tol in (1e-2, 1e-4):
        result = prsm.solve(case.problem(), tol=tol, engine="splitting")
        case.check(result, optimum)
        split_kink = loss == "hinge" and terms in ("fused", "groups")
        assert (ascent.MINIMIZER in str(result.route)) != split_kink


def test_a_memory_map(tmp_path, monkeypatch):
    monkeypatch.setattr(ascent, "COPIED_ROWS", 0)
    case = sparse_case("logistic", terms=TERMS["lasso"])
    expected = solve(case.problem())
    np.save(tmp_path / "values.npy", case.X.data)
    case.X.data = np.load(tmp_path / "values.npy", mmap_mode="r")
    assert_allclose(solve(case.problem()).coef, expected.coef, atol=1e-9)
    assert prsm.path(case.problem(), [0.05, 0.02, 1e-7, 1e-8], engine="splitting").converged


@pytest.mark.parametrize("passes", [8, 20, 35, 50])
def test_a_gap_holds_if_theta_has_moved_on(passes, monkeypatch):
    monkeypatch.setattr(ascent, "COPIED_ROWS", 0)
    case = sparse_case("logistic", terms=TERMS["lasso"])
    with pytest.warns(prsm.ConvergenceWarning):
        result = prsm.solve(case.problem(), engine="splitting", max_passes=passes, tol=1e-12)
    assert 0 < result.objective - case.optimum() + 1e-8 <= result.gap + 1e-8


def on_dask(case, rows=20):
    blocks = da.from_array(case.X.toarray(), (rows, -1)).map_blocks(sp.csr_matrix)
    return replace(case, X=blocks)


@pytest.mark.parametrize("loss", ["squared", "logistic", "poisson", "hinge"])
@pytest.mark.parametrize("terms", ["ridge", "lasso", "free columns", "box"])
def test_shards(terms, loss):
    stated = {"weights": np.arange(90) % 3, "offset": np.arange(90) / 200}
    case = sparse_case(loss, terms=TERMS[terms], **stated)
    with dask.config.set(scheduler="sync"):
        result = prsm.solve(on_dask(case).problem(), tol=1e-3)
    case.check(result)
    assert result.route[-1].minimizer.startswith(ascent.MINIMIZER)


def test_a_cluster_that_loses_a_worker_and_then_all():
    case = sparse_case("logistic", terms=TERMS["net"])
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        problem, killed = on_dask(case).problem(), []

        def kill_a_worker(progress):
            if progress.n_iter == 1:
                holder = max(client.has_what().items(), key=lambda item: len(item[1]))[0]
                killed.append(client.run(os.getpid)[holder])
                os.kill(killed[0], signal.SIGKILL)

        calm, shaken = (solve(problem, tol=1e-6, callback=c) for c in (None, kill_a_worker))
        case.check(shaken)
        assert killed and shaken.n_iter > 1
        assert_array_equal(shaken.coef, calm.coef)
        assert prsm.cross_validate(problem, [1, 0.05], folds=2, tol=1e-2).result.converged
        client.wait_for_workers(2)
        client.restart()
        with pytest.raises(RuntimeError, match="restarted or closed"):
            prsm.solve(problem)
    with pytest.raises(RuntimeError, match="restarted or closed"):
        prsm.solve(problem)


def test_zeros_and_fusions_are_exact():
    problem = sparse_case("squared", terms=TERMS["fused"]).problem()
    coef, expected = solve(problem, tol=1e-8).coef, prsm.solve(problem, "admm", tol=1e-10).coef
    assert_array_equal(coef == 0, expected == 0)
    assert_array_equal(np.diff(coef[:9]) == 0, np.abs(np.diff(expected[:9])) < 1e-7)


@pytest.mark.parametrize("terms", ["lasso", "fused", "groups"])
def test_a_path_and_a_warm_start(terms):
    case = sparse_case("logistic", terms=TERMS[terms])
    path = prsm.path(case.problem(), [0.5, 0.05, 0.02, 0.01], engine="splitting")
    for strength, result in zip(path.strengths, path.results):
        scale = strength / case.terms[0][1]
        replace(case, terms=[(t[0], scale * t[1], *t[2:]) for t in case.terms]).check(result)
        assert result.route[-1].minimizer == ascent.MINIMIZER
    case.check(solve(case.problem(), warm_start=path.results[-1]))


def factors(n=400):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({k: pd.Categorical(rng.integers(k, size=n)) for k in (3, 20, 70, 150)})
    y = (table[3] == 0) ^ (rng.random(n) < 0.3)
    return table.rename(columns=str), sp.csr_matrix(pd.get_dummies(table, dtype=float)), y


def test_auto_gives_factors_to_the_epochs():
    pytest.importorskip("sklearn", "1.8", reason="older ones ignore l1_ratio")
    table, X, y = factors()
    rival = LogisticRegression(l1_ratio=1, C=1 / 0.4, solver="liblinear", fit_intercept=False)
    w = rival.set_params(tol=1e-9, max_iter=10**4).fit(X, y).coef_[0]
    optimum = np.logaddexp(0, (1 - 2 * y) * (X @ w)).mean() + 1e-3 * np.abs(w).sum()
    for data in (table, X):
        result = prsm.solve(prsm.sparse_logistic(data, y, 1e-3, intercept=False))
        assert result.converged and result.route[-1].minimizer == ascent.MINIMIZER
        assert -1e-9 < result.objective - optimum <= result.gap


def test_slow_sweeps_hand_a_path_to_the_epochs(monkeypatch):
    monkeypatch.setattr(epochs, "PASSES_PER_STIFFNESS", 1e-3)
    _, X, y = factors(2000)
    problem = prsm.sparse_logistic(X, y, 1)
    path = prsm.path(problem, [1e-3, 5e-4])
    assert path.converged and "slower than epochs" in str(path.results[-1].route)
    expected = prsm.path(problem, path.strengths, method="admm", tol=1e-9).results
    assert all(-1e-9 < r.objective - e.objective <= r.gap for r, e in zip(path.results, expected))


def test_epochs_prove_the_papers_method(monkeypatch):
    case = sparse_case("logistic", terms=TERMS["lasso"])
    proved = prsm.solve(case.problem(), "ss-prsm", tol=1e-3)
    case.check(proved)
    monkeypatch.setattr(epochs, "FEWEST_ENTRIES", np.inf)
    alone = prsm.solve(case.problem(), "ss-prsm", tol=1e-3)
    assert proved.n_iter < alone.n_iter and proved.route[-1].minimizer == alone.route[-1].minimizer
    assert_array_equal(proved.history.objective, alone.history.objective[: proved.n_iter + 1])


@pytest.mark.parametrize("extras", [False, True])
def test_several_classes(extras):
    case = joint_case(0, "multinomial", (), extras)
    case.X, case.terms = sp.csr_matrix(case.X), [("Ridge", 0.05)]
    case.check(solve(case.problem()), case.optimum())


def test_free_columns():
    problem = sparse_case("logistic").problem().with_penalty(prsm.Ridge(0.05).on(slice(2, None)))
    expected = prsm.solve(problem, engine="direct", tol=1e-10)
    result = solve(problem)
    assert result.converged and 0 <= result.objective - expected.objective <= result.gap


@pytest.mark.parametrize("loss", ["logistic", "hinge"])
def test_newtons_rounds_finish_a_path(loss):
    case = sparse_case(loss)
    path = prsm.path(case.problem(), [1, 0.1, 0.03, 1e-5], engine="splitting")
    for strength, result in zip(path.strengths, path.results):
        replace(case, terms=[("Ridge", strength)]).check(result)
    assert [ascent.MINIMIZER in str(r.route) for r in path.results] == [True, True, True, False]


def test_newtons_rounds_take_over_from_slow_epochs(monkeypatch):
    monkeypatch.setattr(epochs, "BESIDE_ITERATIONS", epochs.Reach(np.inf, 30))
    case = replace(sparse_case("hinge"), terms=[("Ridge", 1e-4)])
    result = prsm.solve(case.problem())
    case.check(result)
    assert result.route[-1].minimizer.startswith(f"{ascent.MINIMIZER}, then Peaceman")


def test_the_seed_alone_sets_the_bits():
    problem = sparse_case("logistic").problem()
    one, same, other = (solve(problem, seed=s, threads=k).coef for s, k in [(0, 1), (0, 3), (1, 1)])
    assert_array_equal(one, same)
    assert (one != other).any()


def test_the_hunt():
    seeds = range(int(os.environ.get("PRSM_CASES", "20")))
    outcomes = [hunt_families.hunt_in("epochs", seed) for seed in seeds]
    assert [seed for seed, outcome in zip(seeds, outcomes) if outcome.false_claims] == []
