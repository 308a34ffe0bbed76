"""Dual coordinate ascent, against CVXPY."""

import os
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

import hunt_families
import prsm
from joint_oracle import joint_case
from oracle import tame_case
from prsm._engines.splitting import ascent

ROW_LOSSES = ["squared", "logistic", "huber", "squared_hinge", "hinge", "quantile"]


@pytest.fixture(autouse=True)
def on_small_problems(monkeypatch):
    monkeypatch.setattr(ascent, "FEWEST_ENTRIES", 0)
    monkeypatch.setattr(ascent, "FEW_COLUMNS", 0)
    monkeypatch.setattr(ascent, "TALL", np.inf)


def sparse_case(loss, **stated):
    """It has an empty row, repeated rows, an empty column and a constant one."""
    case = tame_case(0, loss, (), n=90, p=30)
    X = case.X * (np.random.default_rng(0).random(case.X.shape) < 0.3)
    X[0], X[1:4], X[:, 5], X[:, 6] = 0, X[4], 0, stated.get("intercept", True)
    return replace(case, X=sp.csr_matrix(X), terms=[("Ridge", 0.05)], **stated)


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
    monkeypatch.setattr(ascent, "BESIDE_ITERATIONS", ascent.Reach(np.inf, 30))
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
    outcomes = [hunt_families.hunt_in("ridge", seed) for seed in seeds]
    assert [seed for seed, outcome in zip(seeds, outcomes) if outcome.false_claims] == []
