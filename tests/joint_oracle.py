"""Multinomial, multi-task and Cox problems, stated term by term in CVXPY."""

from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import prsm
from formulas import dense
from oracle import minimize, penalty
from term_table import TERMS, random_term, term_expression

KINDS = ["multinomial", "tasks", "breslow", "efron"]


def starts(y):
    return y[:, 0] if y.shape[1] == 3 else np.full(len(y), -np.inf)


def on_matrix(term, W):
    name, *arguments = term
    K = W.shape[1]
    if name in ("GroupL2", "LatentGroupL2"):
        groups = [(K * np.asarray(group)[:, None] + np.arange(K)).ravel() for group in arguments[1]]
        term = name, arguments[0], groups, *arguments[2:]
    if name in ("GroupL2", "LatentGroupL2", "SortedL1"):
        return term_expression(term, cp.vec(W, order="C"))
    parts = [term_expression(term, W[:, k]) for k in range(K)]
    return sum(value for value, _ in parts), [c for _, constraints in parts for c in constraints]


@dataclass
class JointCase:
    kind: str
    X: object
    y: np.ndarray
    terms: list = field(default_factory=list)
    intercept: bool = True
    weights: object = None
    offset: object = None
    strata: object = None

    @property
    def outputs(self):
        return 1 if self.kind in ("breslow", "efron") else 3

    def problem(self):
        options = {"loss": {"tasks": "squared"}.get(self.kind, self.kind)}
        if self.outputs == 1:
            options = {"loss": "cox", "ties": self.kind, "strata": self.strata}
        rows = {"sample_weight": self.weights, "offset": self.offset, "intercept": self.intercept}
        return prsm.Problem(self.X, self.y, penalty=penalty(self.terms), **rows, **options)

    def loss(self, W, intercepts):
        n = len(self.y)
        weights = np.ones(n) if self.weights is None else self.weights
        T = dense(self.X) @ W + (0 if self.offset is None else self.offset.reshape(n, -1))
        if self.outputs == 1:
            return self.partial_likelihood(T[:, 0], weights) / weights.sum()
        T = T + np.ones((n, 1)) @ intercepts * self.intercept
        if self.kind == "tasks":
            return weights @ cp.sum(cp.square(T - self.y), axis=1) / (2 * weights.sum())
        seen = self.y[:, None] == np.unique(self.y)
        rows = cp.log_sum_exp(T, axis=1) - cp.sum(cp.multiply(seen, T), axis=1)
        return weights @ rows / weights.sum()

    def partial_likelihood(self, t, weights):
        start, (time, event) = starts(self.y), self.y.T[-2:]
        strata = np.zeros(len(time)) if self.strata is None else self.strata
        total = -(weights * event) @ t
        for stratum, when in {(s, u) for s, u, e in zip(strata, time, event * weights) if e}:
            at_risk = weights * (strata == stratum) * (time >= when) * (start < when)
            tied = at_risk * (time == when) * event
            count = np.count_nonzero(tied) if self.kind == "efron" else 1
            for k in range(count):
                shares = at_risk - k / count * tied
                logs = t[shares > 0] + np.log(shares[shares > 0])
                total += tied.sum() / count * cp.log_sum_exp(logs)
        return total

    def optimum(self):
        W, b = cp.Variable((self.X.shape[1], self.outputs)), cp.Variable((1, self.outputs))
        parts = [on_matrix(term, W) for term in self.terms]
        total = self.loss(W, b) + sum(value for value, _ in parts)
        return minimize(total, [c for _, constraints in parts for c in constraints]).value

    def score(self, result):
        W = cp.Constant(result.coef.reshape(-1, self.outputs))
        loss = self.loss(W, np.reshape(result.intercept, (1, -1))).value
        return loss + sum(self.value(term, W, result.coef) for term in self.terms)

    @staticmethod
    def value(term, W, coef):
        if term[0] in ("Box", "LinearConstraint", "Monotone"):
            assert all(np.all(c.violation() < 1e-6) for c in on_matrix(term, W)[1])
            return 0
        value = (
            minimize(*on_matrix(term, W)).value
            if "Latent" in term[0]
            else on_matrix(term, W)[0].value
        )
        if term[0] != "Fused" or coef.ndim == 1:
            assert abs(penalty([term]).value(coef) - value) < 1e-7
        return value

    def check(self, result, optimum):
        score = self.score(result)
        assert result.converged and result.certificate == "gap", result
        assert abs(result.objective - score) <= 1e-6 * score
        assert score - optimum <= result.gap + 3e-8 and result.gap <= result.tol * score


def joint_case(seed, kind, names=("L1",), extras=False, n=60, p=6):
    rng = np.random.default_rng(seed)
    X = (rng.standard_normal((n, p)) + 1) * (rng.random((n, p)) < 0.7)
    T = X @ (rng.standard_normal((p, 3)) * (rng.random((p, 1)) < 0.6)) / 2
    T -= T.mean(axis=0)
    inside = 0.2 * rng.standard_normal(p)
    case = JointCase(kind, X, T + 2 + rng.standard_normal((n, 3)))
    if kind == "multinomial":
        case.y = np.array(["a", "b", "c"])[(T + rng.gumbel(size=(n, 3))).argmax(axis=1)]
    elif case.outputs == 1:
        times = np.minimum(rng.exponential(3 * np.exp(-T[:, 0])), 8).round()
        case.y = np.column_stack([times, rng.random(n) < 0.5])
    for name in names:
        size = p * case.outputs if name == "SortedL1" else p
        case.terms.append(random_term(rng, name, size, 0.02, inside))
    if extras:
        case.weights = rng.uniform(0.3, 2, n) * (rng.random(n) > 0.1)
        case.offset = 0.3 * rng.standard_normal((n, case.outputs)).squeeze()
        case.strata = np.array(["x", "y"])[rng.integers(2, size=n)]
        case.intercept = bool(rng.integers(2))
    return case


def wild_joint_case(seed):
    """Of any kind and shape, with columns of unequal units that may be collinear, rare or empty."""
    rng = np.random.default_rng([seed, 3])
    names = rng.choice(TERMS, rng.choice([0, 1, 1, 1, 2, 2]), replace=False).tolist()
    n, p = int(rng.choice([25, 60])), int(rng.choice([4, 8, 30]))
    case = joint_case(seed, str(rng.choice(KINDS)), [], rng.random() < 0.4, n, p)
    if rng.random() < 0.3:
        case.X[:, 1] = case.X[:, 0] + rng.choice([0, 1e-3]) * rng.standard_normal(n)
    if rng.random() < 0.3:
        case.X[:, -1] *= rng.random(n) < rng.choice([0, 0.1])
    units = 10.0 ** (rng.choice([0, 2]) * rng.uniform(-1, 1, p))
    case.X = [np.asarray, np.asfortranarray, sp.csr_matrix][rng.integers(3)](case.X * units)
    inside = 0.2 * rng.standard_normal(p) / np.maximum(units, 1) * (rng.random() < 0.6)
    for name in names:
        size = p * case.outputs if name == "SortedL1" else p
        case.terms.append(random_term(rng, name, size, 10 ** rng.uniform(-3.5, 0), inside))
    return case


def with_late_entries(case, seed):
    """Most rows then enter at a time of their own, at which others may have events."""
    rng = np.random.default_rng([seed, 11])
    lengths = rng.choice([0.5, 1, 2, 4, 20], len(case.y))
    case.y = np.column_stack([case.y[:, 0] - lengths, case.y])
    return case
