"""The quantile and the hinge loss with every term, against CVXPY."""

import warnings
from dataclasses import replace

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import prsm
from formulas import KINKED
from oracle import tame_case
from prsm._design.stores import MemoryStore
from prsm._model import near_rows
from term_table import TERMS

PENALTIES = [(name,) for name in TERMS] + [(), ("L1", "Ridge", "Box"), ("GroupL2", "Fused")]
pytestmark = pytest.mark.parametrize("loss", KINKED)


@pytest.mark.parametrize("extras", [False, True])
@pytest.mark.parametrize("names", PENALTIES, ids="+".join)
def test_every_term(loss, names, extras):
    case = tame_case([KINKED.index(loss), PENALTIES.index(names)], loss, names, extras)
    if extras:
        rng = np.random.default_rng(0)
        case = replace(case, weights=rng.integers(3, size=120), offset=rng.random(120))
    problem, optimum = case.problem(), case.optimum()
    case.check(prsm.solve(problem), optimum)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", prsm.ConvergenceWarning)
        for options in ({"max_iter": 0}, {"max_iter": 3}, {"tol": 0.01}):
            early = prsm.solve(problem, **options)
            assert early.gap >= case.score(early.coef, early.intercept)[0] - optimum - 1e-8


def test_paths_folds_and_dask(loss):
    case = tame_case(0, loss)
    case.terms = [("L1", 0.02)]
    case.check(prsm.solve(replace(case, X=da.from_array(case.X, 70)).problem()))
    path = prsm.cross_validate(case.problem(), 5, folds=2, min_ratio=0.05).path
    assert path.converged and np.abs(path.coefs[0]).max() < 1e-6 < np.abs(path.coefs[1]).max()
    replace(case, terms=[("L1", path.strengths[-1])]).check(path.results[-1])


@pytest.mark.parametrize("storage", [np.asarray, sp.csr_matrix, pd.DataFrame])
@pytest.mark.parametrize("rows_per_column", [0.5, 15])
def test_stages_on_the_rows_near_the_kink(loss, storage, rows_per_column, monkeypatch):
    """With too few of them, far rows reach the kink, and the stage is taken again."""
    monkeypatch.setattr(near_rows, "FEWEST_ROWS", 0)
    monkeypatch.setattr(near_rows, "ROWS_PER_COLUMN", rows_per_column)
    monkeypatch.setattr(near_rows, "PER_ROW_INSIDE", 1)
    copies, subset = [], MemoryStore.subset
    monkeypatch.setattr(MemoryStore, "subset", lambda *a: copies.append(a) or subset(*a))
    case, rng = tame_case(0, loss, (), n=900), np.random.default_rng(0)
    case = replace(case, weights=rng.integers(3, size=900), offset=rng.random(900))
    frame = pd.DataFrame(case.X).assign(kind=rng.choice([*"abc"], 900, p=[0.6, 0.39, 0.01]))
    case.X, case.terms = pd.get_dummies(frame).to_numpy(float), [("L1", 1e-3)]
    stored = frame if storage is pd.DataFrame else storage(case.X)
    case.check(prsm.solve(replace(case, X=stored).problem()))
    assert copies


def test_an_exact_fit_without_a_penalty(loss):
    case = tame_case(0, loss, (), n=10, p=30)
    result = prsm.solve(case.problem())
    assert result.converged and case.score(result.coef, result.intercept)[0] <= result.gap < 1e-9


def test_a_signal(loss):
    case = tame_case(0, loss, n=300)
    result = prsm.solve(prsm.denoise(case.y, prsm.Fused(0.7), loss=loss, quantile=0.8))
    same = replace(case, X=np.eye(300), terms=[("Fused", 0.7 / 300, 1)], intercept=False)
    assert result.converged and result.objective == pytest.approx(300 * same.optimum(), rel=2e-6)


def test_the_papers_methods_name_one_that_can(loss):
    with pytest.raises(ValueError, match="newton-prsm"):
        prsm.solve(tame_case(0, loss).problem(), "ss-prsm")
