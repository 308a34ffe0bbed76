"""Chains and graphs on the coefficients of an ordinary X."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

import prsm
from formulas import response
from oracle import Case
from prsm._driver.starts import segments

P = 60
TRUTH = np.repeat([0, 0.4, -0.3, 0], P // 4)
CHAIN = ("GeneralizedL1", 0.1, prsm.chain(P))
PENALTIES = {
    "chain": [CHAIN],
    "chain and L1": [CHAIN, ("L1", 0.02)],
    "chain and box": [CHAIN, ("Box", -0.1, np.linspace(0.1, 0.3, P))],
    "monotone": [("LinearConstraint", prsm.chain(P), -np.inf, 0), ("Ridge", 0.1)],
    "grid": [("GeneralizedL1", 0.03, prsm.grid((6, 10))), ("L1", 0.02)],
}


def fused_case(name, loss, sparse=False):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((150, P)) * (rng.random((150, P)) < (0.3 if sparse else 1))
    y = response(rng, loss, X @ TRUTH)
    return Case(sp.csr_matrix(X) if sparse else X, y, loss, PENALTIES[name])


@pytest.mark.parametrize("method", ["auto", "ss-prsm"])
@pytest.mark.parametrize("name", PENALTIES)
def test_fused_coefficients_are_exactly_equal(name, method):
    case = fused_case(name, "squared")
    result = prsm.solve(case.problem(), method)
    case.check(result)
    D = next(part for part in case.terms[0] if sp.issparse(part))
    fused = result.splits[0] == 0
    assert fused.sum() > P / 2 and not (D @ result.coef)[fused].any()


def test_so_they_are_in_the_direct_engine():
    case = fused_case("chain", "logistic")
    penalty = prsm.Fused(0.05).on(slice(30)) + prsm.L1(0.005)
    result = prsm.solve(case.problem().with_penalty(penalty))
    assert_array_equal(np.diff(result.coef[:30]) == 0, result.splits[0] == 0)
    assert np.count_nonzero((result.splits[0] == 0) & (result.coef[:29] != 0)) > 5


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("name", list(PENALTIES)[:-1])
def test_a_long_chain_is_solved_on_its_segments(name, loss, sparse, monkeypatch):
    monkeypatch.setattr(segments, "LONG_CHAIN", P)
    monkeypatch.setattr(segments, "LARGEST_SHARE", 0.99)
    case = fused_case(name, loss, sparse)
    result = prsm.solve(case.problem())
    case.check(result)
    assert result.history.objective[0] == pytest.approx(result.objective, rel=1e-6)
    assert prsm.path(case.problem(), [0.2, 0.1, 0.05]).converged
