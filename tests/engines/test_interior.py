"""The interior-point solve that the default method falls back on."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import prsm
from formulas import LOSSES
from oracle import tame_case
from prsm._engines.splitting import interior, quadratic_model
from prsm._engines.splitting.interior.cones import Cones, Scaling
from prsm._engines.splitting.newton import Newton
from term_table import TERMS as ALL_TERMS

TERMS = [name for name in ALL_TERMS if name != "SortedL1"]  # which has no conic form


@pytest.fixture
def from_the_start(monkeypatch):
    prepare = Newton.prepare

    def stalled(self):
        prepare(self)
        self.quadratic.policy.stable = True

    monkeypatch.setattr(Newton, "prepare", stalled)
    monkeypatch.setattr(quadratic_model.QuadraticModel, "wants_interior_solve", True)


def test_the_algebra_of_cones():
    rng = np.random.default_rng(0)
    cones = Cones(np.array([1, 0, 0, 1, 1, 0], bool))
    slack, dual = rng.uniform(-1, 1, (2, 6)) + 3 * cones.identity
    move = 10 * rng.standard_normal(6)
    W = Scaling(cones, slack, dual)
    assert_allclose(W.times(dual), W.inverse(slack))
    assert_allclose(W.times(W.inverse(move)), move)
    assert_allclose(cones.product(slack, cones.quotient(move, slack)), move)
    end = slack + cones.longest_step(slack, move) * move
    margins = end[0] - np.hypot(*end[1:3]), end[3], end[4] - abs(end[5])
    assert abs(min(margins)) < 1e-12


@pytest.mark.parametrize("names", [(), *((name,) for name in TERMS), *zip(TERMS, TERMS[2:])])
@pytest.mark.parametrize("loss", LOSSES)
def test_it_solves_every_model_by_itself(loss, names, from_the_start, monkeypatch):
    monkeypatch.delattr(Newton, "_minimize_model")
    case = tame_case(0, loss, names)
    case.check(prsm.solve(case.problem()))


def test_its_zeros_are_exact(from_the_start):
    case = replace(tame_case(0), terms=[("L1", 0.1)])
    zeros = np.abs(case.solution()[0]) < 1e-7
    assert zeros.any() and ((prsm.solve(case.problem()).coef == 0) == zeros).all()


def test_the_loop_takes_over_when_it_fails(from_the_start, monkeypatch):
    monkeypatch.setattr(interior, "minimize", lambda *_: None)
    case = tame_case(0, "logistic")
    case.check(prsm.solve(case.problem()))


@pytest.mark.parametrize("seed", range(4))
def test_constraints_across_columns_of_very_different_units(seed):
    """The smallest column's coefficient meets the constraint, at which size it does nothing."""
    case = tame_case(seed, "logistic", (), n=200, p=5)
    X = case.X * np.geomspace(1e-12, 1e12, 5)
    total = prsm.LinearConstraint(np.ones((1, 5)), 1, 1)
    result = prsm.solve(prsm.Problem(X, case.y, loss="logistic", penalty=total))
    assert result.converged and abs(result.coef.sum() - 1) < 1e-6
    assert_allclose(result.objective, replace(case, X=case.X[:, 1:]).optimum(), rtol=1e-5)
