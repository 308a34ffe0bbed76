"""A term with a function of its own, written by the recipe in docs/development.md."""

import cvxpy as cp
import numpy as np
import pytest

import prsm
from formulas import soft
from oracle import minimize, tame_case
from prsm._terms import Piece
from prsm._terms.functions import Function
from prsm._terms.weighted import Weighted
from prsmcore import _prox


class AbsoluteValues(Function):
    """strength |z|_1, from the required methods alone."""

    has_conjugate = True

    def __init__(self, size, strength):
        self.size, self.strength = size, strength
        self.prox = _prox.Callback(lambda v, metric: soft(v, strength / metric), size)

    def value(self, z):
        return self.strength * np.abs(z).sum()

    def scaled(self, factor):
        return AbsoluteValues(self.size, factor * self.strength)

    def conjugate(self, u):
        return 0.0

    def dual_scaling(self, u, strict):
        return self.strength / max(np.abs(u).max(), self.strength)

    def subgradient(self, z, u):
        return np.where(
            z == 0, np.clip(u, -self.strength, self.strength), self.strength * np.sign(z)
        )

    def dual_radius(self):
        return np.full(self.size, self.strength)

    def take(self, rows):
        return AbsoluteValues(len(rows), self.strength)


class EvenColumns(Weighted):
    def _as_piece(self, space):
        selection = prsm._base.matrices.identity(space.size, space.size)[::2]
        return Piece(AbsoluteValues(selection.shape[0], self.strength), selection)


def optimum(case, strength):
    loss, w, _ = case.loss_program()
    return minimize(loss + strength * cp.norm1(w[::2]), []).value


@pytest.mark.parametrize("method", ["auto", "ss-prsm", "svrg-prsm", "admm"])
def test_it_is_solved_with_a_gap(method):
    case = tame_case(0, "logistic")
    result = prsm.solve(case.problem().with_penalty(EvenColumns(0.05)), method)
    assert result.converged and result.certificate == "gap"
    assert -1e-9 <= result.objective - optimum(case, 0.05) <= result.gap + 1e-9
    assert (result.coef[::2] == 0).any()


def test_it_has_a_path():
    case = tame_case(0)
    path = prsm.path(case.problem().with_penalty(EvenColumns(1)), 3, min_ratio=0.1)
    assert np.abs(path.coefs[0, ::2]).max() < 1e-6 < np.abs(path.coefs[1, ::2]).max()
    for strength, result in zip(path.strengths, path.results):
        assert result.converged and result.objective == pytest.approx(optimum(case, strength), 1e-6)
