"""One object of every public kind that came after release 1.0, which `specimens.save` saves too."""

import numpy as np
import pandas as pd
from specimens import COUNTS, SIGNAL, SIGNS, WEIGHTS, X

import prsm

FRAME = pd.DataFrame(X[:, :2], columns=["height", "$cost"]).assign(
    town=np.array(["Gent", "Liège", "Namur"])[np.arange(40) % 3],
    age=pd.Categorical(np.arange(40) % 4 * 5),
)
CLASSES = np.array(["a", "b", "c"])[np.digitize(SIGNAL, [-0.5, 0.5])]
TASKS = np.column_stack([SIGNAL, X[:, 2] - SIGNS])
TIMES = np.column_stack([COUNTS, np.arange(40) % 4 > 0])
LATE = np.column_stack([COUNTS - WEIGHTS, TIMES])
STRATA = np.array(["x", "y"])[np.arange(40) % 2]
CENTER = np.array([0.5, 0, 0, 0.1])
L1 = prsm.L1(0.02)
BY_NAME = prsm.Fused(0.02).on("age") + prsm.GroupL2(0.02, ["town"])
THROUGH = prsm.GroupL2(0.05, [[0, 1], [2]]).through(prsm.chain(4), 0.1)
FEATURES = [prsm.Spline("height", 4), prsm.Cross(prsm.Bins("$cost", 3), "town"), "age"]
RISING = prsm.Monotone().on("height") + prsm.Fused(0.02, axes=0).on("$cost:town") + prsm.Ridge(0.1)
PRICED = prsm.Linear(CENTER) + prsm.Ridge(0.1, weights=[1, 2, 0, 1])
EXCLUDING = prsm.L1(0.02, [1, np.inf, 0, 1])
BLOCKS = X[:, :1], np.round(2 * X[:, 1:]).astype(np.int8)


class OwnLoss(prsm.Loss):
    def value(self, t, y):
        return np.cosh(t - y)

    def derivative(self, t, y):
        return np.sinh(t - y)

    def curvature(self, t, y):
        return np.cosh(t - y)


PROBLEMS = {  # X, y and the options
    "table": (FRAME, COUNTS, {"loss": "poisson", "penalty": BY_NAME, "sample_weight": WEIGHTS}),
    "standardized": (FRAME, SIGNAL, {"penalty": L1, "standardize": True}),
    "gamma": (X, COUNTS + 1, {"loss": "gamma", "penalty": prsm.L1(0.02, center=CENTER)}),
    "tweedie": (X, COUNTS, {"loss": "tweedie", "power": 1.3, "penalty": THROUGH}),
    "quantile": (X, SIGNAL, {"loss": "quantile", "quantile": 0.8, "penalty": prsm.Fused(0.01, 2)}),
    "hinge": (X, SIGNS, {"loss": "hinge", "penalty": prsm.Ridge(0.1, center=CENTER)}),
    "multinomial": (FRAME, CLASSES, {"loss": "multinomial", "penalty": L1}),
    "tasks": (X, TASKS, {"penalty": prsm.SortedL1(0.02, np.arange(8, 0, -1) / 8)}),
    "cox": (X, TIMES, {"loss": "cox", "ties": "efron", "strata": STRATA, "penalty": L1}),
    "mcp": (X, SIGNAL, {"penalty": prsm.MCP(0.1)}),
    "scad": (X, SIGNAL, {"penalty": prsm.SCAD(0.1)}),
    "features": (FRAME, COUNTS, {"loss": "poisson", "features": FEATURES, "penalty": RISING}),
    "probit": (X, COUNTS / 4, {"loss": "binomial", "link": "probit", "sample_weight": WEIGHTS}),
    "dispersed": (X, COUNTS**3 * (WEIGHTS - 1), {"loss": "negative_binomial", "penalty": L1}),
    "late entry": (X, LATE, {"loss": "cox", "penalty": EXCLUDING}),
    "own loss": (X, SIGNAL, {"loss": OwnLoss(), "penalty": L1}),
    "linear": (X, SIGNAL, {"penalty": PRICED}),
    "blocks": (BLOCKS, SIGNAL, {"penalty": L1}),
}
ESTIMATORS = {
    "ElasticNetCV": ({"alphas": [0.05], "cv": 2, "l1_ratio": [0.5, 1]}, FRAME, SIGNAL),
    "MultiTaskLasso": ({"alpha": 0.05}, X, TASKS),
    "MultiTaskElasticNet": ({"alpha": 0.05}, X, TASKS),
    "QuantileRegressor": ({"alpha": 0.01}, X, SIGNAL),
    "CoxRegression": ({"alpha": 0.02}, X, TIMES),
    "PRSMClassifier": ({"loss": "multinomial"}, FRAME, CLASSES),
    "PRSMRegressor": (
        {"loss": "negative_binomial", "theta": 2, "features": FEATURES},
        FRAME,
        COUNTS,
    ),
}


def problem(name):
    if name == "signal":
        return prsm.denoise(SIGNAL.reshape(5, 8), prsm.Fused(0.1))
    rows, y, options = PROBLEMS[name]
    return prsm.Problem(rows, y, **options)


def estimator(name):
    options, rows, y = ESTIMATORS[name]
    return getattr(prsm.estimators, name)(**options).fit(rows, y)


def validation():
    return prsm.cross_validate(problem("table"), [0.02], folds=2, scoring="mae", ratios=[0, 1])


def analyses():
    lasso = problem("standardized")
    path = prsm.path(lasso, [0.3, 0.02])
    return {
        "path": path,
        "criteria": prsm.criteria(lasso, path),
        "intervals": prsm.infer(lasso, path.results[1]),
        "relaxed": prsm.cross_validate(lasso, [0.02], folds=2, relax=True),
    }


def objects(folder):
    """Also saves each result there, as a file of its own."""
    problems = {name: problem(name) for name in [*PROBLEMS, "signal"]}
    results = {name: prsm.solve(each) for name, each in problems.items()}
    for name in ("table", "multinomial", "cox", "signal", "features", "probit", "own loss"):
        results[name].save(folder / f"{name}.npz")
    selector = prsm.estimators.SelectFromModel(prsm.estimators.Lasso(0.2)).fit(X, SIGNAL)
    fitted = {name: estimator(name) for name in ESTIMATORS} | {"SelectFromModel": selector}
    return {
        "problems": problems,
        "results": results,
        "estimators": fitted,
        "validation": validation(),
        "analyses": analyses(),
    }
