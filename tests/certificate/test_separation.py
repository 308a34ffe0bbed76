"""Free columns that separate some rows: the gap bounds the distance to the infimum."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import prsm
from oracle import tame_case
from prsm._driver.separation import Ray

FREE = 1.0 * (np.arange(10) > 2)


def separated_case(loss, storage=np.asarray):
    """Column 0 separates some rows alone, and columns 1 and 2 others by their difference."""
    case = tame_case(0, loss, (), n=200)
    low = np.flatnonzero(case.y == case.y.min())
    case.X[:, 0] = np.isin(np.arange(200), low[:6])
    case.X[:, 1] = case.X[:, 2] + 0.3 * np.isin(np.arange(200), low[4:10])
    case.weights = 1 + np.arange(200) % 2
    others = replace(case, weights=case.weights * ~np.isin(np.arange(200), low[:10]))
    return replace(case, X=storage(case.X), terms=[("L1", 1.0, FREE)]), others


@pytest.mark.parametrize("loss", ["logistic", "poisson"])
@pytest.mark.parametrize("storage", [np.asarray, sp.csr_matrix])
def test_a_path_stays_in_the_direct_engine(loss, storage):
    case, others = separated_case(loss, storage)
    share = others.weights.sum() / case.weights.sum()
    with pytest.warns(prsm.ConvergenceWarning, match="infinity in columns 0, 1, 2"):
        path = prsm.path(case.problem(), [0.3, 0.03, 0.003])
    for strength, result in zip(path.strengths, path.results):
        infimum = share * replace(others, terms=[("L1", strength / share, FREE)]).optimum()
        replace(case, terms=[("L1", strength, FREE)]).check(result, infimum)
        assert result.engine == "direct" and "separated by column 0" in str(result.route)
        used = (result.coef != 0) & (FREE > 0)
        assert_allclose(result.multipliers[0][used], -strength * np.sign(result.coef[used]))


@pytest.mark.filterwarnings("ignore::prsm.ConvergenceWarning")
def test_the_rows_are_put_back_if_their_loss_returns(monkeypatch):
    monkeypatch.setattr("prsm._driver.separation.DEPTH", 0)
    monkeypatch.setattr("prsm._driver.separation.Cone.next_ray", one_wrong_ray())
    case = replace(separated_case("logistic")[0], terms=[("L1", 0.03, FREE)])
    result = prsm.solve(case.problem())
    assert result.converged and result.route[-1].engine == "splitting"
    assert result.objective == pytest.approx(case.score(result.coef, result.intercept)[0])


def one_wrong_ray():
    def next_ray(cone):
        if not cone.left.all():
            return None
        cone.left[:50] = False
        return Ray(np.eye(11)[0], np.arange(50), np.ones(50))

    return next_ray


@pytest.mark.filterwarnings("ignore::prsm.ConvergenceWarning")
def test_a_callback_sees_the_whole_objective_and_can_stop_the_fit():
    problem, seen = separated_case("logistic")[0].problem().with_penalty(prsm.L1(0.01, FREE)), []
    result = prsm.solve(problem, callback=seen.append)
    assert len(seen) == sum(leg.rounds for leg in result.route)
    assert seen[-1].objective == pytest.approx(result.objective, rel=1e-12)
    calls = iter(range(len(seen), 0, -1))
    assert prsm.solve(problem, callback=lambda _: next(calls) == 2).status == "stopped"
