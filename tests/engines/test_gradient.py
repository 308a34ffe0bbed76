"""Gradient steps through a graph's prox, and their proof by flows, against CVXPY."""

import os
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import hunt
import prsm
from oracle import Case, tame_case
from prsm._base.budget import Budget, Limits
from prsm._certificate import flows, reach
from prsm._engines.splitting import gradient
from prsm._hessians import HessianSpec

GRID = prsm.grid((5, 6))
TV = ("GeneralizedL1", 0.02, GRID)
TERMS = {
    "grid": [TV],
    "chain": [("GeneralizedL1", 0.02, prsm.chain(30))],
    "pieces": [("GeneralizedL1", 0.02, prsm.chain(30)[np.arange(29) % 10 != 3])],
    "lasso": [TV, ("L1", 0.005)],
    "ridge": [TV, ("Ridge", 0.01)],
    "box": [TV, ("Box", -0.05, 0.1)],
    "positive": [TV, ("Box", 0, np.inf)],
}


@pytest.fixture
def by_flows_alone(monkeypatch):
    for name in ("FEWEST_COLUMNS", "MOST_FEW_ROWS", "FEWEST_LINKS", "CROWD"):
        monkeypatch.setattr(gradient, name, 0)
    for name in ("STEPS_PER_COLUMN", "DOMINANT"):
        monkeypatch.setattr(gradient, name, np.inf)
    monkeypatch.setattr(reach, "by_factor", lambda *_: (np.inf, False))


def solve(problem, **options):
    result = prsm.solve(problem, engine="splitting", **options)
    assert result.route[-1].minimizer == gradient.MINIMIZER
    return result


@pytest.mark.parametrize("loss", ["squared", "logistic", "poisson", "huber"])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("terms", TERMS)
def test_gaps_hold_at_every_tolerance(terms, intercept, loss, by_flows_alone):
    case = replace(tame_case(0, loss, (), p=30), terms=TERMS[terms], intercept=intercept)
    case.weights, case.offset = np.arange(120) % 3, np.arange(120) / 200
    case.X[:, 7] *= 1 + 9 * intercept
    optimum = case.optimum()
    for tol in (0.1, 1e-3, 1e-6):
        case.check(solve(case.problem(), tol=tol), optimum)


def test_a_path_and_a_warm_start(by_flows_alone):
    case = replace(tame_case(0, "logistic", (), p=30), terms=[TV])
    path = prsm.path(case.problem(), [1, 0.05, 0.02, 0.01], engine="splitting")
    for strength, result in zip(path.strengths, path.results):
        replace(case, terms=[("GeneralizedL1", strength, GRID)]).check(result)
        assert result.route[-1].minimizer in ("", gradient.MINIMIZER)
    case.check(solve(case.problem(), warm_start=path.results[-1]))


def test_a_path_down_to_no_penalty(monkeypatch):
    monkeypatch.setattr(gradient.GraphGradient, "suits", lambda *_: True)
    monkeypatch.setattr(gradient, "DOMINANT", np.inf)
    monkeypatch.setattr(gradient, "STEPS_PER_COLUMN", np.inf)
    case = replace(tame_case(0, "squared", (), p=30), terms=[TV])
    first, last = prsm.path(case.problem(), [0.02, 0], engine="splitting").results
    assert first.route[-1].minimizer == gradient.MINIMIZER
    replace(case, terms=[]).check(last)


def test_newtons_rounds_take_over(monkeypatch):
    monkeypatch.setattr(gradient.GraphGradient, "suits", lambda *_: True)
    case = replace(tame_case(0, "squared", (), p=30), terms=[TV])
    case.X += 5 * case.X[:, :1]
    result = prsm.solve(case.problem(), engine="splitting")
    case.check(result)
    assert result.route[-1].minimizer.startswith(f"{gradient.MINIMIZER}, then Peaceman")


def test_deblurring_in_any_units():
    """The intercept and a shift of the image are one direction."""
    rng, shape = np.random.default_rng(0), (32, 36)
    image = np.kron(rng.random((4, 4)), np.ones((8, 9))).ravel()
    noise, results = 0.01 * rng.standard_normal(image.size), []
    for unit in (1, 2.0**17):

        def blur(w, unit=unit):
            return unit * gaussian_filter(w.reshape(shape), 0.7, mode="wrap").ravel()

        X, y = LinearOperator((image.size,) * 2, blur, blur), blur(image) + unit * noise
        penalty = prsm.GeneralizedL1(1e-5 * unit**2, prsm.grid(shape))
        results.append(prsm.solve(prsm.Problem(X, y, penalty=penalty)))
        assert results[-1].route[-1].minimizer == gradient.MINIMIZER
    assert_array_equal(results[0].coef, results[1].coef)
    assert len(np.unique(results[0].coef)) < image.size / 5
    matrix = sp.csr_matrix(np.array([*map(blur, np.eye(image.size))]) / unit)
    Case(matrix, y / unit, terms=[("GeneralizedL1", 1e-5, prsm.grid(shape))]).check(results[0])


@pytest.mark.parametrize("strength", [0.1, 1])
def test_a_strong_penalty_leaves_few_regions(strength):
    rng, shape = np.random.default_rng(0), (50, 50)
    image = np.kron(rng.random((2, 2)), np.ones((25, 25))).ravel()
    smooth = sp.diags([0.25, 0.5, 0.25], [-1, 0, 1], shape)
    X = sp.kron(smooth, smooth, "csr")
    y = X @ image + 0.01 * rng.standard_normal(2500)
    case = Case(X, y, terms=[("GeneralizedL1", strength / 2500, prsm.grid(shape))], intercept=False)
    result = solve(replace(case, X=aslinearoperator(X)).problem())
    case.check(result)
    assert len(np.unique(result.coef)) < 100


def random_graph(rng, p):
    """Mostly a chain, with some more links, and factors that span digits."""
    links = [(j, j + 1) for j in range(p - 1) if rng.random() < 0.9] or [(0, 1)]
    links += [rng.choice(p, 2, replace=False) for _ in range(rng.integers(p))]
    factors = 10 ** (rng.choice([0, 1, 4]) * rng.uniform(-1, 0, len(links)))
    return np.array([f * (np.eye(p)[i] - np.eye(p)[j]) for f, (i, j) in zip(factors, links)])


@pytest.mark.parametrize("seed", range(12))
def test_the_moves_cancel_any_residual_of_that_size(seed):
    rng, p = np.random.default_rng(seed), 12
    terms = [("GeneralizedL1", 1, random_graph(rng, p)), ("L1", 1, rng.random(p) < seed % 3 / 4)]
    case = replace(tame_case(seed, "squared", (), n=20, p=p), terms=terms)
    model = case.problem()._assembled
    f, splitting = model.data_fit(Budget(Limits())), model.splitting
    weights = f.rooms(f.dual(f.evaluate(np.zeros(p + 1)), np.zeros(p + 1)), 1.0)
    spec = HessianSpec(f, weights, np.arange(p + 1))
    rooms = 10 ** rng.uniform(-3, 1, splitting.m) * splitting.g.dual_radius()
    Z = np.c_[case.X - case.X.mean(axis=0), np.ones(20)] / 20
    for size in np.geomspace(1, 1e-12, 25):  # the largest for which it finds any
        length, moves = flows.reach_by_flows(spec, splitting, rooms, *np.full((2, p + 1), size))
        if length < np.inf:
            break
    assert (moves <= rooms).all()
    for signs in [np.ones(p + 1), *rng.choice([-1, 1], (3, p + 1))]:
        xi, shares = cp.Variable(20), cp.Variable(splitting.m)
        moved = length / size * Z.T @ xi + splitting.A.T @ cp.multiply(moves / size, shares)
        limits = [moved == 2 * signs, cp.abs(shares) <= 1]
        assert cp.Problem(cp.Minimize(cp.norm(xi)), limits).solve() <= 1


@pytest.mark.parametrize("everywhere", [False, True])
def test_the_hunt(everywhere, by_flows_alone, monkeypatch):
    """With `everywhere`, the flows also measure the other methods' dual points."""
    draw, problem = hunt.hard_case, Case.problem

    def with_a_graph(seed):
        (case, condition), rng = draw(seed), np.random.default_rng([seed, 3])
        strength = case.threshold * 10 ** rng.uniform(rng.choice([-3, -12]), 0)
        kept = [term for term in case.terms if term[0] in ("L1", "Ridge", "Box")]
        graph = "GeneralizedL1", strength, random_graph(rng, case.X.shape[1])
        return replace(case, terms=[graph, *kept]), condition

    monkeypatch.setattr(hunt, "hard_case", with_a_graph)
    monkeypatch.setattr(hunt, "METHODS", ["newton-prsm", "admm"])
    monkeypatch.setattr(
        Case, "problem", lambda case: problem(replace(case, X=aslinearoperator(case.X)))
    )
    if everywhere:
        monkeypatch.setattr(reach, "PROBED_SIZE", 0)
        monkeypatch.setattr(gradient, "FEWEST_COLUMNS", np.inf)
    seeds = range(int(os.environ.get("PRSM_CASES", "10")))
    outcomes = [hunt.hunt(seed) for seed in seeds]
    print("converged:", sum(outcome.status == "converged" for outcome in outcomes))
    assert [(seed, claim) for seed in seeds for claim in outcomes[seed].false_claims] == []
