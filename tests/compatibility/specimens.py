"""One object of every public kind. Run at a release, with a new folder, to save that release's.

PYTHONPATH=tests:tests/compatibility python -c "import specimens; specimens.save('FOLDER')"
"""

import inspect
import json
import pickle
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import dask.array as da
import numpy as np
import scipy.sparse as sp

import prsm
import prsmcore
from formulas import soft
from oracle import Case, penalty

# No random numbers: their streams may change between versions of NumPy.
X = np.sin(np.arange(1, 161).reshape(40, 4) ** 2)
SIGNAL = X @ [1, -1, 0, 0.5] + np.cos(np.arange(40) ** 3)
SIGNS, COUNTS = np.sign(SIGNAL), np.round(np.exp(SIGNAL / 2))
WEIGHTS, OFFSET = 1.0 + np.arange(40) % 3, np.arange(40) / 100
STRENGTHS = [0.3, 0.1, 0.01]
GROUPS = [np.array([0, 1]), np.array([1, 2, 3])]
L1 = [("L1", 0.05)]
TERMS = {
    "L1": [("L1", 0.05, [1, 2, 0, 1])],
    "Ridge": [("Ridge", 0.1)],
    "GeneralizedL1": [("GeneralizedL1", 0.05, np.diff(np.eye(4), axis=0))],
    "GroupL2": [("GroupL2", 0.05, GROUPS, [1, 2])],
    "LatentGroupL2": [("LatentGroupL2", 0.05, GROUPS)],
    "Box": [("Box", -0.3, [0.2, 1, 1, np.inf])],
    "LinearConstraint": [("LinearConstraint", np.ones((1, 4)), 0, 0)],
    "sum": [*L1, ("Ridge", 0.1), ("GroupL2", 0.05, GROUPS)],
}
LASSO = Case(X, SIGNAL, terms=L1)
LOGISTIC = Case(X, SIGNS, "logistic", L1)
POISSON = Case(X, COUNTS, "poisson", L1, weights=WEIGHTS, offset=OFFSET)
CASES = {name: replace(LASSO, terms=terms) for name, terms in TERMS.items()} | {
    "no penalty": Case(X, SIGNAL),
    "logistic": LOGISTIC,
    "huber": Case(X, SIGNAL, "huber", L1, intercept=False, threshold=0.3),
    "squared_hinge": Case(X, SIGNS, "squared_hinge", L1),
    "poisson": POISSON,
    "sparse": replace(LASSO, X=sp.csc_matrix(X * (X > 0))),
    "single": replace(LASSO, X=np.asfortranarray(X, "f4")),
}
ESTIMATORS = {  # the arguments, and the model that they state
    "Lasso": ({"alpha": 0.05}, LASSO),
    "ElasticNet": ({"alpha": 0.1}, replace(LASSO, terms=[*L1, ("Ridge", 0.05)])),
    "FusedLasso": ({"alpha": 0.05}, CASES["GeneralizedL1"]),
    "GroupLasso": ({"alpha": 0.05, "groups": GROUPS, "weights": [1, 2]}, CASES["GroupL2"]),
    "PRSMRegressor": ({"penalty": penalty(TERMS["sum"])}, CASES["sum"]),
    "LassoCV": ({"alphas": [0.05], "cv": 2}, LASSO),
    "PRSMRegressorCV": ({"alphas": [0.05], "cv": 2}, LASSO),
    "SparseLogisticRegression": ({"alpha": 0.05}, LOGISTIC),
    "PRSMClassifier": ({"penalty": prsm.L1(0.05)}, LOGISTIC),
    "PRSMClassifierCV": ({"alphas": [0.05], "cv": 2}, LOGISTIC),
}


class OwnL1(prsm.Penalty):
    def value(self, w):
        return 0.05 * np.abs(w).sum()

    def prox(self, v, step):
        return soft(v, 0.05 * step)


class OwnProblem(prsm.Problem):
    def __init__(self):
        super().__init__(X, SIGNAL, penalty=prsm.L1(0.05))
        self.note = "kept"


def problems(folder):
    np.save(folder / "X.npy", X)
    mapped = np.load(folder / "X.npy", mmap_mode="r")
    text = np.where(SIGNS > 0, "yes", "no")
    coupling = {"A": 2 * np.eye(4), "B": -2 * np.eye(4), "b": np.zeros(4)}
    boxes = {"X1": prsm.Box(-0.3, None), "X2": prsm.Box(None, [0.2, 1, 1, np.inf])}
    return {name: case.problem() for name, case in CASES.items()} | {
        "text labels": replace(LOGISTIC, y=text).problem(),
        "mapped": replace(POISSON, X=mapped).problem(),
        "mapped text labels": replace(LOGISTIC, X=mapped, y=text).problem(),
        "own penalty": LASSO.problem().with_penalty(OwnL1()),
        "own class": OwnProblem(),
        "paper's form": LASSO.problem(**coupling, **boxes),
    }


def dask_problems():
    lazy = da.from_array(X, (25, 2))
    return {
        "dask": replace(POISSON, X=lazy).problem(),
        "dask text labels": replace(LOGISTIC, X=lazy, y=np.where(SIGNS > 0, "yes", "no")).problem(),
    }


def results():
    problem, seen = LOGISTIC.problem(), []
    return {
        "Result": prsm.solve(problem, callback=seen.append),
        "Progress": seen[-1],
        "Path": prsm.path(problem, STRENGTHS),
        "CrossValidation": prsm.cross_validate(problem, STRENGTHS, folds=2, rule="1se"),
    }


def estimators():
    return {
        name: getattr(prsm.estimators, name)(**options).fit(case.X, case.y)
        for name, (options, case) in ESTIMATORS.items()
    }


def public_objects():
    modules = (prsm, prsm.estimators, prsm.plot, prsmcore)
    return {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}


def parameters(function):
    """Each parameter as [name, kind, default]."""
    listed = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in listed
    ]


def signatures():
    """Of each public callable and of the methods that prsm gives it. A property has None."""
    found = {}
    for name, item in public_objects().items():
        is_warning = inspect.isclass(item) and issubclass(item, Warning)
        found[name] = None if is_warning else parameters(item)
        bases = [base for base in getattr(item, "__mro__", ()) if base.__module__[:4] == "prsm"]
        for member in sorted({key for base in bases for key in vars(base) if key[0] != "_"}):
            value = getattr(item, member)
            if not member.endswith("_request"):  # scikit-learn writes those
                found[f"{name}.{member}"] = parameters(value) if callable(value) else None
    return found


def save(folder):
    import additions

    folder = Path(folder)
    folder.mkdir()
    with tempfile.TemporaryDirectory() as scratch:
        kinds = {
            "penalties": {name: penalty(terms) for name, terms in TERMS.items()},
            "problems": problems(Path(scratch)),
            "dask_problems": dask_problems(),
            "results": results(),
            "estimators": estimators(),
            "names": public_objects(),
            "additions": additions.objects(folder),
        }
        kinds["penalties"]["own"] = OwnL1() + prsm.Ridge(0)
        for kind, objects in kinds.items():
            (folder / f"{kind}.pickle").write_bytes(pickle.dumps(objects, protocol=4))

        running = Path(scratch, "running.npz")

        def keep_the_first_checkpoint(progress):
            if progress.n_iter == 1:
                shutil.copy(running, folder / "checkpoint.npz")

        prsm.solve(LOGISTIC.problem(), checkpoint=running, callback=keep_the_first_checkpoint)
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in signatures().items())
    (folder / "signatures.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
