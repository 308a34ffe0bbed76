"""The layout, the budget and the eigenvalue bounds."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

import prsm
from prsm._base import budget, linalg
from prsm._base.layout import Layout


def test_a_layout_takes_apart_what_it_packs():
    layout = Layout(3, n_auxiliary=2)
    x = layout.pack(np.array([1, 2, 3]), 4, np.array([5, 6]))
    assert_array_equal(x, [1, 2, 3, 4, 5, 6])  # the order of saved warm starts
    assert (list(layout.coef(x)), layout.intercept(x), list(layout.auxiliary(x))) == (
        [1, 2, 3],
        4,
        [5, 6],
    )
    assert_array_equal(layout.padded(layout.fitted(x)), [1, 2, 3, 4, 0, 0])
    variables = np.array([1, 3, 5])
    assert layout.restricted(variables) == Layout(1, n_auxiliary=1)
    assert_array_equal(layout.variables_of(layout.columns_of(variables)), [1, 3])


def test_a_budget_leaves_out_judging_and_pauses(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(budget.Budget, "seconds", property(lambda self: clock[0] - self.started))
    spent = budget.Budget(budget.Limits(max_iter=5, max_passes=3, max_time=10))
    spent.started = 0
    spent.spend(2)
    with spent.uncounted():
        spent.spend(100)
    clock[0] += 100
    spent.resume(0)
    assert (spent.passes, spent.seconds, spent.exhausted(4)) == (2, 0, None)
    clock[0] += 10
    assert spent.exhausted(4) == "max_time"
    with pytest.raises(budget.OutOfBudget):
        spent.spend(1)
    spent.passes += 1
    assert (spent.exhausted(4), spent.exhausted(5)) == ("max_passes", "max_iter")


@pytest.mark.parametrize(
    "A", [prsm.grid((5, 6)), sp.csr_matrix(np.random.default_rng(0).standard_normal((9, 30)))]
)
def test_the_largest_eigenvalue_is_bounded_closely(A):
    rng = np.random.default_rng(1)
    rho, units = rng.uniform(0.1, 10, A.shape[0]), rng.uniform(0.1, 10, 30)
    root = np.sqrt(rho)[:, None] * A.toarray() / np.sqrt(units)
    exact = np.linalg.norm(root, 2) ** 2
    assert exact <= linalg.largest_eigenvalue(A, rho, units) <= 1.2 * exact
