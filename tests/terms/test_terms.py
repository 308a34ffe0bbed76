"""One contract for every term."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import prsm
from oracle import minimize, penalty, term_value
from prsm._terms import Space
from term_table import TABLE, TERMS, random_term, term_expression


def test_every_term_has_its_row():
    classes = [item for item in vars(prsm).values() if isinstance(item, type)]
    terms = {item.__name__ for item in classes if issubclass(item, prsm.Penalty)}
    assert terms - {"Penalty", "MCP", "SCAD"} == set(TABLE)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", [*TERMS, "Monotone"])
def test_penalty_contract(name, seed):
    rng, p = np.random.default_rng(seed), 7
    term = random_term(rng, name, p, 0.6, rng.standard_normal(p))
    part = penalty([term])._as_piece(Space((p,)))
    g, operator = part.function, np.eye(p) if part.matrix is None else part.operator.toarray()

    # The function and its operator state the same term as CVXPY's.
    target, w = 2 * rng.standard_normal(p), cp.Variable(p)
    expression, constraints = term_expression(term, w)
    minimize(cp.sum_squares(w - target) / (2 * p) + expression, constraints)
    problem = prsm.Problem(np.eye(p), target, penalty=penalty([term]), intercept=False)
    assert_allclose(prsm.solve(problem, tol=1e-10).coef, w.value, atol=1e-4)
    if not part.latent:
        assert g.value(operator @ target) == pytest.approx(term_value(term, target)[0])

    # The prox minimises its objective, and its dual is a subgradient with the right conjugate.
    v, metric = 2 * rng.standard_normal(g.size), g.prox_metric(rng.uniform(0.2, 5, g.size))
    z = g.prox(v, metric)
    u = metric * (v - z)
    assert_array_equal(g.project(z), z)
    for other in (g.project(z + 0.1 * rng.standard_normal(g.size)) for _ in range(50)):
        assert g.value(other) >= g.value(z) + u @ (other - z) - 1e-12
    assert_allclose(g.subgradient(z, u), u, atol=1e-12)
    assert g.value(z) + g.conjugate(u) == pytest.approx(u @ z, abs=1e-12)
    shrunk = 5 * v * g.dual_scaling(5 * v, False)
    assert np.inf > g.value(z) + g.conjugate(shrunk) >= shrunk @ z - 1e-12
    assert g.scaled(3).value(z) == pytest.approx(3 * g.value(z))


def test_difference_matrices():
    w = np.random.default_rng(0).standard_normal(24)
    assert_allclose(prsm.chain(24) @ w, np.diff(w))
    assert_allclose(prsm.differences(24, 3) @ w, np.diff(w, 3))
    assert prsm.chain(1).shape == (0, 1)
    for shape in ((4, 6), (2, 3, 4), (1, 24)):
        steps = [np.diff(w.reshape(shape), axis=axis).ravel() for axis in range(len(shape))]
        assert_allclose(prsm.grid(shape) @ w, np.concatenate(steps))
    D = prsm.graph([(0, 5), (3, 2)], 24, weights=[2, -3])
    assert_allclose(D @ w, [2 * (w[0] - w[5]), 3 * (w[3] + w[2])])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: prsm.L1(-1), "strength"),
        (lambda: prsm.L1(np.nan), "strength"),
        (lambda: prsm.L1("1"), "strength"),
        (lambda: prsm.L1(1, [1, -1, 1]), "negative"),
        (lambda: prsm.L1(1, [1, 1]), "weights"),
        (lambda: prsm.GroupL2(1, [0, 0, 1]), "list of index arrays"),
        (lambda: prsm.GroupL2(1, [[0, 3]]), "out of range"),
        (lambda: prsm.GroupL2(1, [[0, 0]]), "repeats"),
        (lambda: prsm.GroupL2(1, [[0], []]), "empty"),
        (lambda: prsm.GroupL2(1, [[0], [1]], [1]), "weights"),
        (lambda: prsm.GeneralizedL1(1, np.ones((2, 4))), "D has 4 columns"),
        (lambda: prsm.GeneralizedL1(1, [[1, np.inf, 0]]), "D contains NaN"),
        (lambda: prsm.Box(1, 0), "must not exceed"),
        (lambda: prsm.Box(np.nan, 0), "lower"),
        (lambda: prsm.Box([0, 0], 1), "lower bound"),
        (lambda: prsm.LinearConstraint(np.ones((2, 3)), [0, 0, 0], 1), "lower bound"),
        (lambda: prsm.graph([(0, 3)], 3), "out of range"),
        (lambda: 0.1, "penalty must be"),
    ],
)
def test_bad_terms_are_refused(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        prsm.Problem(np.eye(3), np.ones(3), penalty=make())


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("name", TERMS)
def test_a_term_knows_its_value(name, seed):
    rng = np.random.default_rng(seed)
    inside = rng.standard_normal(7) * (rng.random(7) < 0.8)
    term = random_term(rng, name, 7, 0.3, inside)
    for w in (inside, 5 * rng.standard_normal(7), np.zeros(7)):
        value, violation = term_value(term, w)
        expected = np.inf if violation > 1e-12 else value
        assert_allclose(penalty([term]).value(w), expected, rtol=1e-7, atol=1e-9)
        total = penalty([term, ("Ridge", 2.0)]).value(w.tolist())
        assert_allclose(total, expected + w @ w, rtol=1e-7, atol=1e-9)


def test_latent_groups_that_are_free_or_absent():
    term = prsm.LatentGroupL2(2, [[0, 1], [1, 2]], [0, 1])
    assert_allclose([term.value([5, 6, 3, 0]), term.value([0, 0, 0, 1])], [6, np.inf])


def test_either_bound_is_enough():
    for term, expected in [
        (prsm.Box(lower=0), [0, 2]),
        (prsm.Box(upper=1), [-1, 1]),
        (prsm.LinearConstraint([1, 1], upper=0), [-1.5, 1.5]),
        (prsm.LinearConstraint([1, 1], lower=3), [0, 3]),
    ]:
        result = prsm.solve(prsm.Problem(np.eye(2), [-1, 2], penalty=term, intercept=False))
        assert_allclose(result.coef, expected, atol=2e-3)
        assert term.value(result.coef) == 0
