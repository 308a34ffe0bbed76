"""No status and no gap is ever false, on problems of any kind."""

import os
import warnings

import numpy as np
import pytest

import hunt
import hunt_families
import prsm
from formulas import TRIALS
from joint_oracle import wild_joint_case
from oracle import wild_case


def can_be_interpolated(case):
    """A count of zero or a share of one is then met only at infinity, which may stay unproved."""
    has_a_norm = any(
        name in ("L1", "Ridge", "SortedL1", "LatentGroupL2") for name, *_ in case.terms
    )
    return case.loss in TRIALS and case.X.shape[1] >= case.X.shape[0] and not has_a_norm


def stalls_at_zero(case, result):
    """Where the optimum is zero, the last digits of BLAS decide whether a fit counts as exact."""
    is_zero = max(abs(result.objective), result.gap) < 1e-12 * np.abs(case.y).mean()
    return result.status == "stalled" and is_zero


@pytest.mark.parametrize(
    "kinds", [(), (TRIALS,), ([*TRIALS, "squared", "huber"], ["Linear", "Monotone", "L1", "Ridge"])]
)
def test_wild_problems(kinds):
    """PRSM_CASES sets how many are drawn."""
    count, failures = int(os.environ.get("PRSM_CASES", "40" if kinds else "80")), []
    for seed in range(count):
        case = wild_case(seed, *kinds)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", prsm.ConvergenceWarning)
            result = prsm.solve(case.problem(), max_iter=300)
        solution = case.solution()
        best, violation = (np.inf, 0) if solution is None else case.score(*solution)
        if violation > 1e-9 * min(1, np.abs(solution[0]).max() + 1e-3 if solution else 1):
            best = np.inf  # an infeasible point bounds nothing
        objective, violation = case.score(result.coef, result.intercept)
        error = objective - best - 2e-8 * abs(objective) - 1e-11 * np.mean(case.y**2)
        assert not error > result.gap, seed
        if result.converged:
            assert error <= 1e-6 * case.size(result.coef, objective) and violation <= 1e-6, seed
        elif result.status == "unbounded":
            assert not 1e-6 < best - case.least_loss < np.inf, seed
        elif not ((kinds and can_be_interpolated(case)) or stalls_at_zero(case, result)):
            failures.append(seed)
    print(f"{count - len(failures)} of {count} ended well; the others: {failures}")
    assert len(failures) <= 0.005 * count


def test_wild_problems_of_several_classes_tasks_or_times():
    """Only a likelihood that rises for ever, for want of a norm, may leave a fit unproved."""
    for seed in range(int(os.environ.get("PRSM_CASES", "30"))):
        case = wild_joint_case(seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            result, best = prsm.solve(case.problem(), max_iter=100), case.optimum()
        if best is not None:
            assert result.status != "unbounded" or best < 1e-6, seed
            assert not result.objective - best - 3e-8 - 1e-7 * best > result.gap, seed
        names = {name for name, *_ in case.terms}
        assert result.converged or not names & {"L1", "Ridge", "SortedL1", "LatentGroupL2"}, seed


def test_ill_conditioned_and_badly_scaled_problems():
    """PRSM_CASES sets how many are drawn; docs/benchmarks.md has the figures of a long run."""
    outcomes = [hunt.hunt(seed) for seed in range(int(os.environ.get("PRSM_CASES", "60")))]
    assert {seed: o.false_claims for seed, o in enumerate(outcomes) if o.false_claims} == {}
    ended = [o.status in ("converged", "unbounded") for o in outcomes if o.condition < 1e7]
    print(f"{sum(ended)} of the {len(ended)} with a condition number under 1e7 ended well")
    assert np.mean(ended) > 0.95  # so that the claims above were not few


@pytest.mark.parametrize("family", [*hunt_families.FAMILIES, "path"])
def test_the_other_families_of_the_hunt(family):
    seeds = range(int(os.environ.get("PRSM_CASES", "30")))
    outcomes = [hunt_families.hunt_in(family, seed) for seed in seeds]
    assert {seed: o.false_claims for seed, o in enumerate(outcomes) if o.false_claims} == {}
    ended = [o.status in ("converged", "unbounded") for o in outcomes]
    print(f"{sum(ended)} of {len(ended)} in the family {family!r} ended well")
    assert np.mean(ended) > 0.7  # so that the claims above were not few


@pytest.mark.parametrize("family", [*hunt_families.FAMILIES, "path"])
def test_each_family_catches_a_gap_beyond_tol(family, monkeypatch):
    for module in "_certificate.schedule", "_engines.signal.proof":
        monkeypatch.setattr(f"prsm.{module}.tol_scale", lambda _, objective, *rest: 1e5 * objective)
    monkeypatch.setattr("prsm._driver.linear.EPSILON", 1e20)  # which checks those gaps again
    monkeypatch.setattr("prsm._driver.linear.TILT", 1e4)
    assert any(hunt_families.hunt_in(family, seed).false_claims for seed in range(10))


def test_the_hunt_catches_a_false_gap(monkeypatch):
    monkeypatch.setattr("prsm._certificate.schedule.gap_bound", lambda *_: 0.0)
    assert any(hunt.hunt(seed).false_claims for seed in range(5))


def test_a_bound_on_one_fused_coefficient_does_not_overflow_the_start():
    assert hunt.hunt(5019).false_claims == []


@pytest.mark.parametrize("seed", [7398, 17941, 18405, 19834])
def test_a_gap_covers_the_rounding_of_the_objective_itself(seed):
    """Huge coefficients: in an intercept, a hinge, a |D w| that rounds to zero, and a log link."""
    assert hunt.hunt(seed).false_claims == []
