"""Races each family of models against the solver that was written for it."""

import argparse
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.special import logsumexp, ndtri

import peers
import prsm
import readers
import timing

MODULES = {"liblinear": "sklearn", "coxnet": "sksurv"}


@dataclass
class Job:
    """Every solver returns a list of (coef, intercept), one for each strength."""

    X: object
    y: np.ndarray
    loss: str
    term: str  # "l1", "ridge", "rows" or "sorted"
    peers: str  # their names, with spaces between
    strengths: object = None
    options: dict = field(default_factory=dict)

    def __post_init__(self):
        self.n, self.p = self.X.shape
        self.ranks = -ndtri(0.05 * np.arange(1, self.p + 1) / self.p)  # Benjamini and Hochberg's
        self.by_column = np.asfortranarray(self.X) if isinstance(self.X, np.ndarray) else self.X
        self.X = self.by_column if self.p > self.n else self.X

    def problem(self, strength):
        penalty = {
            "l1": lambda: prsm.L1(strength),
            "ridge": lambda: prsm.Ridge(strength),
            "rows": lambda: prsm.GroupL2(strength, np.arange(self.p)[:, None]),
            "sorted": lambda: prsm.SortedL1(strength, self.ranks),
        }[self.term]()
        return prsm.Problem(self.X, self.y, loss=self.loss, penalty=penalty, **self.options)

    def down_to(self, ratio, count):
        """From the largest useful strength; with a count of 1, the last one alone."""
        top = prsm.path(self.problem(1), 1).strengths[0]
        self.strengths = top * np.geomspace(1, ratio, count + 1)[1:]
        return self

    def mean_loss(self, t):
        y, weights = self.y, self.options.get("sample_weight")
        if self.loss == "cox":
            order = np.argsort(-y[:, 0])
            last_tied = np.searchsorted(-y[order, 0], -y[:, 0], "right") - 1
            return y[:, 1] @ (np.logaddexp.accumulate(t[order])[last_tied] - t) / self.n
        level = self.options.get("quantile")
        rows = {
            "squared": lambda: ((t - y) ** 2).reshape(self.n, -1).sum(axis=1) / 2,
            "multinomial": lambda: logsumexp(t, axis=1) - t[np.arange(self.n), y],
            "quantile": lambda: (y - t) * (level - (y < t)),
            "hinge": lambda: np.maximum(1 - y * t, 0),
            "poisson": lambda: np.exp(t) - y * (1 + t - np.log(y + (y == 0))),
            "tweedie": lambda: 2 * (np.exp(t / 4) - np.sqrt(y) * np.exp(-t / 4)) ** 2,
        }[self.loss]()
        return np.average(rows, weights=weights)

    def scores(self, fits):
        X = self.X
        if isinstance(X, pd.DataFrame):
            X = pd.get_dummies(X, sparse=True, dtype=float).sparse.to_coo().tocsr()
        norm = {
            "l1": lambda w: np.abs(w).sum(),
            "ridge": lambda w: w @ w / 2,
            "rows": lambda w: np.linalg.norm(w, axis=1).sum(),
            "sorted": lambda w: -np.sort(-np.abs(w)) @ self.ranks,
        }[self.term]
        points = zip(self.strengths, fits, strict=True)
        return np.array([self.mean_loss(X @ w + b) + s * norm(w) for s, (w, b) in points])

    def prsm(self, tol):
        problem = self.problem(self.strengths[0])
        if len(self.strengths) > 1:
            path = prsm.path(problem, self.strengths, tol=tol)
            return list(zip(path.coefs, path.intercepts))
        result = prsm.solve(problem, tol=tol)
        return [(result.coef, result.intercept)]

    def _fit(self, estimator, **rows):
        estimator.fit(self.by_column, self.y, **rows)
        return [(np.squeeze(estimator.coef_).T, np.squeeze(estimator.intercept_))]

    def glmnet(self, tol):
        return list(zip(*peers.glmnet_path(self.by_column, self.y, self.loss, self.strengths, tol)))

    def coxnet(self, tol):
        from sksurv.linear_model import CoxnetSurvivalAnalysis

        records = np.rec.fromarrays([self.y[:, 1] > 0, self.y[:, 0]])
        options = {"l1_ratio": 1, "tol": tol / 1e4, "max_iter": 10_000_000}
        fit = CoxnetSurvivalAnalysis(alphas=self.strengths, **options).fit(self.by_column, records)
        return [(coef, 0) for coef in fit.coef_.T]

    def sklearn(self, tol):
        from sklearn.linear_model import MultiTaskLasso

        return self._fit(MultiTaskLasso(self.strengths[0], tol=tol, max_iter=100_000))

    def liblinear(self, tol):
        from sklearn.svm import LinearSVC

        options = {"loss": "hinge", "fit_intercept": False, "max_iter": 1_000_000}
        return self._fit(LinearSVC(C=1 / self.strengths[0] / self.n, tol=tol, **options))

    def sortedl1(self, tol):
        from sortedl1 import Slope

        options = {"centering": "none", "scaling": "none", "tol": tol}
        return self._fit(Slope(lam=self.ranks, alpha=self.strengths[0], **options))

    def glum(self, tol):
        from glum import GeneralizedLinearRegressor, TweedieDistribution

        family = "poisson" if self.loss == "poisson" else TweedieDistribution(1.5)
        options = {"link": "log", "l1_ratio": 1, "gradient_tol": tol}
        estimator = GeneralizedLinearRegressor(family=family, alpha=self.strengths[0], **options)
        return self._fit(estimator, **self.options)

    def pyfixest(self, tol):
        """Frisch-Newton's method. The L1 term is two more rows for each column, of either sign."""
        from pyfixest.estimation.quantreg.quantreg_ import Quantreg

        penalty = self.n * self.strengths[0] * np.eye(self.p + 1)[1:]
        X = np.vstack([np.column_stack([np.ones(self.n), self.X]), penalty, -penalty])
        y = np.append(self.y, np.zeros(2 * self.p))
        fit = Quantreg.fit_qreg_fn(None, X, y, self.options["quantile"], tol=tol)[0]
        return [(fit[1:], fit[0])]

    def piqp(self, tol):
        """The quantile fit is the multiplier of its dual, a linear program in a box."""
        from piqp import SparseSolver

        solver, ones, level = SparseSolver(), np.ones(self.n), self.options["quantile"]
        solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = tol
        radius = np.full(self.p, self.n * self.strengths[0])
        objective, balance = (sp.csc_matrix((self.n,) * 2), -self.y), (sp.csc_matrix(ones), [0.0])
        columns, box = (
            (sp.csc_matrix(self.X.T), -radius, radius),
            np.outer([level - 1, level], ones),
        )
        solver.setup(*objective, *balance, *columns, *box)
        solver.solve()
        return [(solver.result.z_u - solver.result.z_l, solver.result.y[0])]


def jobs(folder):
    def arrays(name):
        return np.load(Path(folder, f"{name}.npz"))

    def table(name):
        with readers.opened(folder, f"{name}.csv") as file:
            return pd.read_csv(file)

    def columns(frame):
        return readers.standardize(pd.get_dummies(frame, drop_first=True))

    def classes(X, y):
        return readers.standardize(X[:, X.std(axis=0) > 0]), y.astype(int) - 1, "multinomial"

    policies = table("fremtpl2")
    factors = policies.loc[:, "VehPower":"Region"].drop(columns="Density").astype("category")
    exposure = {"sample_weight": policies.Exposure.to_numpy()}
    counts, costs = (
        (policies[name].clip(upper=1e5) / policies.Exposure).to_numpy()
        for name in ("ClaimNb", "ClaimAmount")
    )
    yield "motor, Poisson", Job(factors, counts, "poisson", "l1", "glum", [2e-5], exposure)
    yield "motor, Tweedie", Job(factors, costs, "tweedie", "l1", "glum", [1e-2], exposure)

    khan, forest = arrays("khan_srbct"), arrays("covtype")
    tumours, trees = classes(khan["X"], khan["y"]), classes(forest["X"][::25], forest["y"][::25])
    yield "khan, multinomial path", Job(*tumours, "l1", "glmnet").down_to(0.01, 100)
    yield "covtype / 25, multinomial path", Job(*trees, "l1", "glmnet").down_to(0.03, 20)

    yeast = arrays("yeast_cycle")
    tasks = Job(readers.standardize(yeast["X"]), yeast["Y"], "squared", "rows", "sklearn")
    yield "yeast, multi-task lasso", tasks.down_to(0.05, 1)

    genes, patients = arrays("dlbcl"), table("support2")
    X, y = readers.standardize(genes["X"]), np.column_stack([genes["time"], 1.0 * genes["event"]])
    yield "dlbcl, Cox path", Job(X, y, "cox", "l1", "coxnet glmnet").down_to(0.2, 50)
    y = np.column_stack([patients.pop(name) for name in ("time", "event")]).astype(float)
    patients = patients.drop(columns=["fac_sfdm2", "fac_num_co", "num_surv2m", "num_surv6m"])
    X = columns(patients.fillna(patients.median(numeric_only=True)))
    yield "support, Cox path", Job(X, y, "cox", "l1", "coxnet glmnet").down_to(0.01, 50)

    stones = table("diamonds")
    y, level = np.log(stones.pop("price").to_numpy(float)), {"quantile": 0.9}
    pinball = "quantile", "l1", "pyfixest piqp", [1e-3], level
    yield "diamonds, quantile", Job(columns(stones), y, *pinball)
    margins = "hinge", "ridge", "liblinear", [1e-4], {"intercept": False}
    yield "a9a, SVM", Job(*readers.a9a(folder), *margins)
    slope = Job(*readers.leukemia(folder), "squared", "sorted", "sortedl1")
    yield "leukemia, SLOPE", slope.down_to(0.02, 1)


def race(job, solver, optima):
    return timing.time_to_accuracy(
        getattr(job, solver), lambda fits: (job.scores(fits) / optima - 1).max()
    )


def at_defaults(job):
    return timing.best_time(lambda: job.prsm(1e-6))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", help="a folder of data sets")
    parser.add_argument("--only", nargs="+", metavar="DATA_SET")
    arguments = parser.parse_args()
    timing.describe_machine()
    timing.header("job", "shape", "prsm", "peers", "speed-up", "prsm, default tol")
    for name, job in jobs(arguments.data):
        if arguments.only and not name.startswith(tuple(arguments.only)):
            continue
        optima = job.scores(job.prsm(1e-8))
        mine = timing.isolated(race, job, "prsm", optima)
        installed = [peer for peer in job.peers.split() if find_spec(MODULES.get(peer, peer))]
        theirs = {peer: timing.isolated(race, job, peer, optima) for peer in installed}
        times = timing.seconds(mine), *timing.against(mine, theirs)
        proved = timing.seconds(timing.isolated(at_defaults, job))
        timing.row(name, f"{job.n:,} x {job.p:,}", *times, proved)


if __name__ == "__main__":
    main()
