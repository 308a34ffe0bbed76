"""The benchmark problems, scored in NumPy so that one objective judges every solver."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

import prsm
import readers


@dataclass
class Model:
    """mean loss + l1 |w|_1 + group sum_g |w_g|_2 + fuse |D w|_1, subject to C w = 0"""

    X: object
    y: np.ndarray
    loss: str = "logistic"
    intercept: bool = True
    l1: float = 0.0
    group: float = 0.0
    groups: tuple = ()
    fuse: float = 0.0
    D: object = None
    C: object = None

    def problem(self):
        terms = [prsm.L1(self.l1)] if self.l1 else []
        terms += [prsm.GroupL2(self.group, self.groups)] if self.group else []
        terms += [prsm.GeneralizedL1(self.fuse, self.D)] if self.fuse else []
        terms += [] if self.C is None else [prsm.LinearConstraint(self.C, 0, 0)]
        options = {"loss": self.loss, "penalty": sum(terms), "intercept": self.intercept}
        return prsm.Problem(self.X, self.y, **options)

    def objective(self, w, b):
        """Infinite where the constraint is off by more than 1e-6 of the largest coefficient."""
        if self.C is not None and np.abs(self.C @ w).max() > 1e-6 * np.abs(w).max():
            return np.inf
        t = self.X @ w + b
        rows = (t - self.y) ** 2 / 2 if self.loss == "squared" else np.logaddexp(0, -t * self.y)
        norms = sum(np.sqrt(w[g] @ w[g]) for g in self.groups)
        fused = np.abs(self.D @ w).sum() if self.fuse else 0
        return rows.mean() + self.l1 * np.abs(w).sum() + self.group * norms + self.fuse * fused

    def optimum(self):
        result = prsm.solve(self.problem(), tol=1e-9)
        assert result.converged
        return self.objective(result.coef, result.intercept)

    def at_share(self, share):
        """With this share of the L1 or group strength at which, with no intercept, w becomes 0."""
        slope = self.X.T @ self.y / len(self.y) / (1 if self.loss == "squared" else 2)
        if self.groups:
            return replace(self, group=share * max(np.linalg.norm(slope[g]) for g in self.groups))
        return replace(self, l1=share * np.abs(slope).max())

    def by_column(self):
        return replace(self, X=self.X.tocsc() if sp.issparse(self.X) else np.asfortranarray(self.X))


def _sphere(rng, n, p):
    X = rng.standard_normal((n, p))
    X /= np.sqrt((X * X).sum(axis=1))[:, None]
    return X


def _sparse_truth(rng, p, size):
    truth = np.zeros(p)
    truth[rng.choice(p, size, replace=False)] = rng.standard_normal(size)
    return truth


def sim_lasso(seed=0, shrink=1):
    """The paper's simulated lasso, with every size divided by `shrink`."""
    rng = np.random.default_rng(seed)
    X = _sphere(rng, 2000 // shrink, 5000 // shrink)
    y = X @ _sparse_truth(rng, X.shape[1], 200 // shrink) + rng.standard_normal(len(X)) / 10
    return Model(X, y, "squared", False).at_share(0.1)


def sim_group(seed=0, shrink=1):
    rng = np.random.default_rng(seed)
    ends = rng.integers(1, 31, 300 // shrink).cumsum()
    groups, X = (
        tuple(np.split(np.arange(ends[-1]), ends[:-1])),
        _sphere(rng, 3000 // shrink, ends[-1]),
    )
    truth = np.concatenate([_sparse_truth(rng, len(g), int(0.15 * len(g))) for g in groups])
    y = X @ truth + rng.standard_normal(len(X)) / 10
    return Model(X, y, "squared", False, groups=groups).at_share(0.1)


def sim_logistic(seed=0, shrink=1):
    """The paper's is small already, so `shrink` is ignored."""
    rng = np.random.default_rng(seed)
    X = np.array([_sparse_truth(rng, 400, 20) for _ in range(100)])
    y = np.sign(X @ _sparse_truth(rng, 400, 100) + rng.standard_normal(100) / 10)
    return Model(
        sp.csr_matrix(X), y, "logistic", False, 0.1 * np.abs(X[y > 0].sum(axis=0)).max() / 100
    )


def tall(n=100_000, p=60, density=1.0, seed=0):
    """Correlated columns and a piecewise constant truth."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    X += rng.standard_normal((n, 1)) / 2
    if density < 1:
        X = sp.csr_matrix(X * (rng.random((n, p)) < density))
    truth = np.repeat([0, 0.3, 0, -0.3, 0], p // 5)
    return Model(X, readers.signs(X @ truth + rng.logistic(size=n) > 0), l1=1e-3)


def correlated_pairs(X, count):
    """D for the most correlated pairs of columns, each tied with its correlation's sign."""
    correlation = np.corrcoef(X.T.toarray() if sp.issparse(X) else X.T)
    pairs = np.transpose(np.triu_indices_from(correlation, 1))
    values = correlation[tuple(pairs.T)]
    best = np.sort(np.argsort(-np.abs(values).round(9), kind="stable")[:count])
    return prsm.graph(pairs[best], len(correlation), np.sign(values[best]))


def _with_graph(X, y, fuse, edges):
    return Model(X, y, l1=1e-4, fuse=fuse, D=correlated_pairs(X, edges))


def _zero_sum(X, y):
    blocks = np.repeat([-1, 0, 1, 2], [38, 3, 70, 11])  # numbers, protocol, service, flag
    return Model(X, y, l1=1e-4, C=1.0 * (blocks == np.arange(3)[:, None]))


WINDOWS = tuple(np.arange(10) + start for start in range(0, 295, 5))
REAL = {  # name: (its reader, its model from X and y, the peers to race)
    "crime": (readers.crime, lambda X, y: Model(X, y, "squared", l1=1e-4), "sklearn"),
    "leukemia": (
        readers.leukemia,
        lambda X, y: Model(X, y, "squared", False).at_share(0.01),
        "celer skglm",
    ),
    "news20": (readers.news20, lambda X, y: Model(X, y, intercept=False).at_share(0.01), "skglm"),
    "nsl_kdd": (
        readers.nsl_kdd,
        lambda X, y: Model(X, y, intercept=False, l1=0.01),
        "glum liblinear",
    ),
    "nsl_kdd_weak": (readers.nsl_kdd, lambda X, y: Model(X, y, l1=1e-4), "glum"),
    "a9a": (readers.a9a, lambda X, y: Model(X, y, intercept=False, l1=1e-4), "glum"),
    "covtype": (readers.covtype, lambda X, y: Model(X, y, l1=1e-4), "glum"),
    "fashion": (readers.fashion, lambda X, y: Model(X, y, l1=3e-4), "cyanure"),
    "a9a_graph": (readers.a9a, lambda X, y: _with_graph(X, y, 1e-4, 250), "clarabel"),
    "w8a_overlap": (readers.w8a, lambda X, y: Model(X, y, group=3e-4, groups=WINDOWS), "clarabel"),
    "nsl_kdd_zero_sum": (readers.nsl_kdd, _zero_sum, "clarabel"),
    "gasoline_fused": (
        readers.gasoline,
        lambda X, y: Model(X, y, "squared", l1=1e-3, fuse=1e-2, D=prsm.chain(401)),
        "clarabel",
    ),
    "covtype_graph": (readers.covtype, lambda X, y: _with_graph(X, y, 1e-3, 100), ""),
    "fashion_tv": (
        readers.fashion,
        lambda X, y: Model(X, y, l1=1e-4, fuse=3e-4, D=prsm.grid((28, 28))),
        "",
    ),
}
GENERATED = {
    "sim_lasso": (sim_lasso, "adelie sklearn"),
    "sim_group": (sim_group, "adelie"),
    "tall_dense": (tall, "glum skglm"),
    "tall_sparse": (lambda: tall(p=200, density=0.05), "glum liblinear"),
    "tall_fused": (lambda: replace(tall(5000), fuse=1e-2, D=prsm.chain(60)), "clarabel"),
}


def names(folder):
    return [*GENERATED] if folder is None else ["sim_lasso", "sim_group", *REAL]


def load(name, folder):
    """The model and the names of its peers."""
    if name in GENERATED:
        make, peers = GENERATED[name]
        return make(), peers.split()
    reader, make, peers = REAL[name]
    return make(*reader(folder)), peers.split()
