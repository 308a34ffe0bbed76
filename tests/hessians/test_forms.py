"""A problem for each form that the Hessian can take, against CVXPY."""

import numpy as np
import pytest
import scipy.sparse as sp

import prsm
from oracle import Case, tame_case


def shaped(n, p, density, loss, terms, intercept=True):
    case = tame_case([n, p], loss, (), n=n, p=p)
    if density < 1:
        case.X = sp.csr_matrix(case.X * (np.random.default_rng(0).random((n, p)) < density))
    return Case(case.X, case.y, loss, terms, intercept)


def denoising(D, loss="squared", intercept=False, more=()):
    rng, p = np.random.default_rng(0), D.shape[1]
    y = rng.poisson(np.repeat([2, 9, 4, 1], p // 4)).astype(float)
    terms = [("GeneralizedL1", 2 / p, D), *more]
    return Case(sp.identity(p, format="csr"), y, loss, terms, intercept)


EDGES = prsm.graph(np.random.default_rng(0).integers(300, size=(200, 2)), 300)
SUM_ZERO = ("LinearConstraint", np.ones((1, 400)), 0, 0)
SHAPES = {
    "sampled": lambda: shaped(6000, 12, 1, "squared", [("L1", 0.01)]),
    "working set": lambda: shaped(40, 900, 1, "logistic", [("L1", 0.02)]),
    "working set with groups": lambda: shaped(
        40, 400, 1, "huber", [("L1", 0.05), ("GroupL2", 0.3, np.arange(400).reshape(-1, 4))]
    ),
    "working set with a graph": lambda: shaped(
        60, 300, 1, "squared", [("L1", 0.3), ("GeneralizedL1", 0.1, EDGES)]
    ),
    "working set with bounds": lambda: shaped(50, 400, 1, "squared", [("Box", 0, 0.05)]),
    "woodbury": lambda: shaped(30, 300, 1, "poisson", [("GeneralizedL1", 0.1, prsm.chain(300))]),
    "woodbury with a long row": lambda: shaped(30, 400, 0.2, "squared", [("Ridge", 0.1), SUM_ZERO]),
    "secant": lambda: shaped(520, 1300, 0.02, "logistic", [("Ridge", 1e-3)]),
    "conjugate gradients": lambda: shaped(600, 20_000, 0.0008, "squared", [("L1", 0.012)]),
    "conjugate gradients on a grid": lambda: shaped(
        520, 680, 0.01, "logistic", [("GeneralizedL1", 1e-3, prsm.grid((17, 40)))]
    ),
    "chain": lambda: denoising(prsm.chain(400)),
    "chain with an intercept": lambda: denoising(prsm.chain(400), "poisson", True, [("L1", 1e-4)]),
    "band": lambda: denoising(prsm.differences(400, 3)),
    "sparse factor": lambda: denoising(prsm.grid((8, 40)), intercept=True),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_each_form_of_the_x1_step(shape):
    case = SHAPES[shape]()
    case.check(prsm.solve(case.problem()))


def test_svrg_prsm_falls_back_on_a_diagonal_metric():
    case = shaped(400, 2100, 0.01, "squared", [("L1", 0.03), ("Ridge", 0.01)])
    case.check(prsm.solve(case.problem(), "svrg-prsm"))
