"""A x1 + B x2 = b with the penalty on x2, and the proximal terms S and T."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import prsm
from formulas import dense, gradient
from oracle import minimize, tame_case
from term_table import term_expression

RNG = np.random.default_rng(0)
A = RNG.standard_normal((6, 10)) / 3
b = RNG.standard_normal(6) / 10
BS = {
    "minus identity": -np.eye(6),
    "diagonal": sp.diags([1.0, -2, 0.5, 1, 1, 3]),
    "square": np.eye(6) + RNG.standard_normal((6, 6)) / 6,
    "wide": RNG.standard_normal((6, 9)) / 2,
    "tall": sp.csr_matrix(np.eye(6, 4) + RNG.standard_normal((6, 4)) / 5),
}
PENALTIES = {
    "l1": lambda q: [("L1", 0.05)],
    "groups": lambda q: [("GroupL2", 0.1, [[3, 0], [2, 1]])],
    "fused": lambda q: [("L1", 0.02), ("GeneralizedL1", 0.05, prsm.chain(q))],
    "latent": lambda q: [("LatentGroupL2", 0.1, [[0, 1, 2], np.arange(2, q)])],
}


def oracle(case, B, sets=()):
    total, w, _ = case.loss_program()
    x2 = cp.Variable(B.shape[1])
    pieces = [term_expression(term, x2) for term in case.terms]
    pieces += [term_expression(("Box", *box), v) for box, v in zip(sets, (w, x2))]
    constraints = [A @ w + dense(B) @ x2 == b, *(c for _, cs in pieces for c in cs)]
    return minimize(total + sum(e for e, _ in pieces), constraints).value, w.value


@pytest.mark.parametrize("method", ["auto", "ss-prsm", "sc-prsm"])
@pytest.mark.parametrize("terms", PENALTIES)
@pytest.mark.parametrize("kind", BS)
def test_any_constraint(kind, terms, method):
    case, B = tame_case(0, "logistic"), BS[kind]
    case.terms = PENALTIES[terms](B.shape[1])
    optimum, w = oracle(case, B)
    result = prsm.solve(case.problem(A=A, B=B, b=b), method)
    assert result.converged
    assert result.objective == pytest.approx(optimum, rel=1.1e-6)
    assert result.objective - optimum <= result.gap + 1e-9
    assert_allclose(result.coef, w, atol=3e-3)
    assert_allclose(A @ result.coef + B @ result.x2, b, atol=1e-4)
    design = np.column_stack([case.X, np.ones(120)])
    slope = gradient(design, case.y, "logistic", np.append(result.coef, result.intercept))
    assert_allclose(A.T @ result.multiplier, slope[:-1], atol=1e-3)


@pytest.mark.parametrize("method", ["auto", "ss-prsm"])
@pytest.mark.parametrize("kind", ["diagonal", "wide"])
def test_the_sets_hold_exactly(kind, method):
    case, B, sets = tame_case(1), BS[kind], [(-0.2, 0.15), (0.0, 0.05)]
    case.terms = [("L1", 0.05)]
    boxes = {"X1": prsm.Box(*sets[0]), "X2": prsm.Box(*sets[1])}
    result = prsm.solve(case.problem(A=sp.csr_matrix(A), B=B, b=b, **boxes), method)
    assert result.converged
    assert result.objective == pytest.approx(oracle(case, B, sets)[0], rel=1.1e-6)
    assert result.coef.min() >= -0.2 and result.coef.max() <= 0.15
    assert result.x2.min() == 0 and result.x2.max() <= 0.05


ROOT = RNG.standard_normal((10, 3)) / 3


@pytest.mark.parametrize("method", ["ss-prsm", "sc-prsm"])
@pytest.mark.parametrize("kind", ["square", "wide"])
def test_a_T_is_chosen_that_makes_the_x2_step_a_prox(kind, method):
    case, B = tame_case(0), BS[kind]
    case.terms = [("L1", 0.05)]
    result = prsm.solve(case.problem(A=A, B=B, b=b), method, beta=0.3)
    assert result.converged and result.objective == pytest.approx(oracle(case, B)[0], rel=1.1e-6)


@pytest.mark.parametrize("method", ["auto", "newton-prsm", "svrg-prsm", "sc-prsm", "svrg-admm"])
@pytest.mark.parametrize(
    "terms",
    [
        {"S": 0.5, "T": 0.5, "beta": 0.5},
        {"S": np.linspace(0, 1, 10), "T": np.linspace(0, 1, 10), "beta": 1},
        {"S": ROOT @ ROOT.T, "T": sp.identity(10) / 100},
    ],
)
def test_proximal_terms_keep_the_answer(method, terms):
    case = tame_case(2)
    case.check(prsm.solve(case.problem(), method, **terms))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"S": -1}, "S must be positive semidefinite"),
        ({"S": np.ones((10, 10)) - 0.5 * np.eye(10)}, "negative eigenvalue"),
        ({"S": np.triu(np.ones((10, 10)))}, "not symmetric"),
        ({"S": np.eye(9)}, "S must have shape"),
        ({"T": -np.ones(6)}, "T must be positive semidefinite"),
        ({"T": 1.0}, "not a prox"),
    ],
)
def test_unusable_proximal_terms_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        prsm.solve(prsm.lasso(np.eye(10), np.arange(10), 1, A=A, B=BS["square"]), **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"A": A[:, :9]}, "A must have"),
        ({"A": A, "B": np.eye(5)}, "B must have"),
        ({"A": A, "b": np.ones(5)}, "b must have"),
        ({"A": A * np.nan}, "A contains NaN"),
        ({"X1": (0, 1)}, "X1 must be"),
    ],
)
def test_a_bad_constraint_is_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        prsm.Problem(np.ones((3, 10)), np.ones(3), **options)
