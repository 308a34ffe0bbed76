"""Problems stated without prsm: scored in NumPy and solved by CVXPY."""

import warnings
from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import prsm
from formulas import FORMULAS, KINKED, LOSSES, QUANTILE, THETA, dense, losses, response
from term_table import TERMS, random_term, term_expression


def minimize(expression, constraints):
    program = cp.Problem(cp.Minimize(expression), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for accuracy in (1e-11, 1e-8):
            try:
                tolerances = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], accuracy)
                program.solve(solver="CLARABEL", **tolerances)
            except cp.SolverError:
                continue
            if program.status == "optimal":
                break
    return program


def term_value(term, w):
    """The term's value at w, and how far w lies outside its constraints."""
    name, *arguments = term
    if name in ("Box", "LinearConstraint"):
        image = w if name == "Box" else dense(arguments[0]) @ w
        return 0.0, np.maximum(arguments[-2] - image, image - arguments[-1]).max(initial=0)
    if name == "Monotone":
        return 0.0, (np.diff(w) * (-1 if arguments[0] else 1)).max(initial=0)
    if name != "LatentGroupL2":
        return float(term_expression(term, cp.Constant(w))[0].value), 0.0
    inside = np.isin(np.arange(len(w)), np.concatenate(arguments[1]))
    size = np.abs(w[inside]).max() or 1
    unit = (name, 1.0, *arguments[1:])
    value = minimize(*term_expression(unit, cp.Constant(w * inside / size))).value
    return arguments[0] * size * value, np.abs(w[~inside]).max(initial=0)


def penalty(terms):
    return sum(getattr(prsm, name)(*arguments) for name, *arguments in terms) or None


@dataclass
class Case:
    X: object
    y: np.ndarray
    loss: str = "squared"
    terms: list = field(default_factory=list)
    intercept: bool = True
    weights: object = None
    offset: object = None
    threshold: float = 1.0

    def problem(self, **options):
        return prsm.Problem(
            self.X,
            self.y,
            loss=self.loss,
            penalty=penalty(self.terms),
            intercept=self.intercept,
            sample_weight=self.weights,
            offset=self.offset,
            threshold=self.threshold if self.loss == "huber" else 1.0,
            quantile=QUANTILE if self.loss == "quantile" else 0.5,
            theta=THETA if self.loss == "negative_binomial" else None,
            **options,
        )

    @property
    def shares(self):
        weights = np.ones(len(self.y)) if self.weights is None else np.asarray(self.weights)
        return weights / weights.sum()

    def mean_loss(self, coef, intercept):
        t = dense(self.X) @ coef + intercept + (0 if self.offset is None else self.offset)
        kept = self.shares > 0
        return self.shares[kept] @ losses(self.loss, t[kept], self.y[kept], self.threshold)

    @property
    def least_loss(self):
        """tol is relative to the objective less this."""
        kept = self.shares > 0
        return self.shares[kept] @ FORMULAS[self.loss].least(self.y[kept])

    def size(self, coef, objective):
        """What tol is relative to."""
        z = sum(term[1] @ coef for term in self.terms if term[0] == "Linear")
        return abs(objective - self.least_loss - z + abs(z))

    def score(self, coef, intercept):
        """The objective and the constraint violation."""
        values = np.array([term_value(term, coef) for term in self.terms] + [(0, 0)])
        return self.mean_loss(coef, intercept) + values[:, 0].sum(), values[:, 1].max()

    def loss_program(self):
        """The mean loss as an expression in standardised variables, with w and the intercept."""
        X, kept = dense(self.X), self.shares > 0
        center = self.shares @ X * self.intercept
        center[np.count_nonzero(X, axis=0) < len(X) / 20] = 0  # keeps sparse data sparse
        deviation = np.sqrt(self.shares @ (X - center) ** 2)
        deviation[deviation <= 1e-12 * np.abs(center)] = 1
        v, b = cp.Variable(X.shape[1]), cp.Variable()
        t = sp.csr_matrix((X - center) / deviation) @ v + b * self.intercept
        t = t if self.offset is None else t + self.offset
        rows = FORMULAS[self.loss].expression(cp, t[kept], self.y[kept], self.threshold)
        w = cp.multiply(1 / deviation, v)
        return self.shares[kept] @ rows, w, (b - center @ w) * self.intercept

    def solution(self):
        """CVXPY's coefficients and intercept, or None if it finds none."""
        total, w, intercept = self.loss_program()
        pieces = [term_expression(term, w) for term in self.terms]
        minimize(total + sum(e for e, _ in pieces), [c for _, cs in pieces for c in cs])
        return None if w.value is None else (w.value, float(intercept.value))

    def optimum(self):
        objective, violation = self.score(*self.solution())
        assert violation < 1e-7
        return objective

    def check(self, result, optimum=None):
        """Asserts that a result is converged, optimal, feasible and honest about its gap."""
        optimum = self.optimum() if optimum is None else optimum
        objective, violation = self.score(result.coef, result.intercept)
        slack = 2e-8 * abs(optimum) + 1e-13 * np.var(self.y)
        allowed = result.tol * self.size(result.coef, optimum)
        assert result.converged, result
        assert violation <= result.tol
        assert objective - optimum <= allowed + slack
        assert not objective - optimum > result.gap + slack
        assert abs(result.objective - objective) <= allowed + slack


def tame_case(seed, loss="squared", names=("L1",), sparse=False, n=120, p=10):
    """A well-conditioned problem."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p)) * (rng.random((n, p)) < (0.5 if sparse else 1))
    truth = rng.standard_normal(p) * (rng.random(p) < 0.5) / 2
    inside = 0.2 * rng.standard_normal(p)
    terms = [random_term(rng, name, p, 0.03, inside) for name in names]
    return Case(sp.csr_matrix(X) if sparse else X, response(rng, loss, X @ truth), loss, terms)


def wild_case(seed, losses=LOSSES + KINKED, names=TERMS):
    """A problem of any shape, storage, scale, weighting, loss and penalty."""
    rng = np.random.default_rng(seed)
    n, p = int(rng.choice([3, 10, 40, 150, 600])), int(rng.choice([1, 2, 5, 12, 30, 70]))
    if rng.random() < 0.06:
        n, p = int(rng.choice([25, 90, 300])), int(rng.choice([220, 320]))
    loss = rng.choice(losses)
    X = rng.standard_normal((n, p)) + rng.choice([0, 0, 1, 5]) * rng.standard_normal((n, 1))
    X *= rng.random((n, p)) < rng.choice([1, 1, 0.5, 0.1])
    if p > 3 and rng.random() < 0.3:
        X[:, 0], X[:, 1] = rng.choice([0, 1]), X[:, 2]
    truth = rng.standard_normal(p) * (rng.random(p) < 0.4)
    truth /= max(1, (X @ truth).std() / 2)
    y = response(rng, loss, X @ truth)

    units = 10.0 ** (rng.choice([0, 0, 1, 3]) * rng.uniform(-1, 1, p))
    units[1:2] = units[min(2, p - 1)]  # keeps a duplicate column exact in float32
    X, intercept = X * units, bool(rng.random() < 0.7)
    if intercept and rng.random() < 0.15:
        X[:, -1] += 1e3 * units[-1]
    y_unit = rng.choice([1, 1, 1e-3, 1e3]) if loss in ("squared", "huber") else 1
    weights = None
    if rng.random() < 0.3:
        weights = np.exp(2 * rng.standard_normal(n)) * (rng.random(n) > 0.1)
        weights[:2] = 1
    offset = 0.3 * y_unit * rng.standard_normal(n) if rng.random() < 0.2 else None

    inside = 0.2 * y_unit * rng.standard_normal(p) / np.maximum(units, 1) / np.sqrt(p)
    inside *= rng.random() < 0.6
    terms = [
        random_term(
            rng, str(name), p, 10 ** rng.uniform(-4, 0) * (1 if name == "Ridge" else y_unit), inside
        )
        for name in rng.choice(names, rng.choice([0, 1, 1, 1, 1, 1, 2, 2, 2, 3]), replace=False)
    ]
    storage = [np.asarray, np.asfortranarray, sp.csr_matrix, sp.csc_array, np.float32]
    X = storage[rng.integers(len(storage))](X)
    return Case(X, y * y_unit, str(loss), terms, intercept, weights, offset, float(y_unit))
