"""Runs both cells of each row of docs/coming-from.md, wherever the other library is installed."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import prsm
from manual import ROOT

rng = np.random.default_rng(0)
n, p = 300, 6
X = rng.standard_normal((n, p)) * np.linspace(0.5, 2, p) + 0.3 * rng.standard_normal((n, 1))
SIGNAL = X @ [0.6, -0.4, 0, 0.2, 0, 0.1]
COUNTS = rng.poisson(np.exp(SIGNAL) * rng.gamma(3, 1 / 3, n))
EVENTS = 1.0 * (SIGNAL + rng.logistic(size=n) > 0)
LIVES = np.ceil(20 * rng.exponential(np.exp(-SIGNAL))) / 20  # with ties
Y = {
    **dict.fromkeys(("squared", "huber", "quantile"), 3 * SIGNAL + 2 * rng.standard_normal(n)),
    **dict.fromkeys(("logistic", "binomial", "hinge"), EVENTS),
    **dict.fromkeys(("poisson", "tweedie", "negative_binomial"), COUNTS),
    "gamma": rng.gamma(3, np.exp(SIGNAL)),
    "multinomial": np.digitize(SIGNAL + rng.standard_normal(n), [-0.5, 0.5]),
    "cox": np.column_stack([LIVES, rng.random(n) < 0.7]),
}
TASKS = np.outer(SIGNAL, [1, -2]) + rng.standard_normal((n, 2))
STARTS = LIVES * rng.uniform(0, 0.6, n)
FACTORS = np.array([0, 1, 3, 2, 0.5, 4])
SYMBOLS = {  # those that the page uses; each bound and constraint binds
    **{"np": np, "X": X, "n": n, "p": p, "s": 0.08, "a": 0.4, "C": 0.05, "q": 0.8, "theta": 2.0},
    **{"f": FACTORS, "v": FACTORS / FACTORS.mean(), "unwanted": np.arange(p) == 1},
    **{"u": rng.uniform(0.5, 2, n), "o": rng.uniform(-0.5, 0.5, n), "id": np.arange(n) % 5},
    **{"low": np.full(p, -0.5), "high": np.full(p, 1.0), "times": [0.2, 1, 2]},
    **{"D": np.diff(np.eye(p), axis=0), "d": np.full(p - 1, 0.1)},
}
KEYWORDS = r"[\w.]+ ?= ?[^=]"


def rows(title):
    section = (ROOT / "docs/coming-from.md").read_text("utf-8").split(f"\n## {title}\n")[1]
    cells = re.findall(r"^\| `(.*?)`.* \| `(.*?)`.*\|$", section.split("\n## ")[0], re.M)
    assert len(cells) == section.split("\n## ")[0].count("\n|") - 2
    return pytest.mark.parametrize(("theirs", "ours"), cells, ids=[left for left, _ in cells])


def evaluate(code, *modules, **names):
    scope = {key: item for module in modules for key, item in vars(module).items()}
    return eval(f"dict({code})" if re.match(KEYWORDS, code) else code, scope | SYMBOLS | names)


def response(theirs, ours):
    if re.search("mgaussian|MultiTask", theirs):
        return TASKS
    if "entry_col" in theirs:
        return np.column_stack([STARTS, Y["cox"]])
    if "survival" in theirs:
        return Y["cox"] - np.outer(np.arange(n) / 1e6, [1, 0])  # without ties
    return Y[[*re.findall(r'loss="(\w+)"', ours), "squared"][0]]


def answer(ours, y, stated=None, **always):
    """The coefficients of the model that the cell states, or its value for the `stated` one."""
    is_model = re.match(KEYWORDS, ours)
    problem = prsm.Problem(X, y, **(evaluate(ours, prsm, y=y) if is_model else stated), **always)
    result = prsm.solve(problem, tol=1e-10)
    return result.coef if is_model else evaluate(ours, prsm, problem=problem, result=result, y=y)


@rows("scikit-learn")
def test_scikit_learn(theirs, ours):
    pytest.importorskip("sklearn", "1.8" if "saga" in theirs else None)
    from sklearn import linear_model, svm

    y, model = response(theirs, ours), evaluate(theirs, linear_model, svm)
    if "tol" in model.get_params():
        model.set_params(tol=1e-9, max_iter=1_000_000)
    assert_allclose(answer(ours, y), np.squeeze(model.fit(X, y).coef_).T, atol=1e-4)


@rows("glum")
def test_glum(theirs, ours):
    glum, y = pytest.importorskip("glum"), response(theirs, ours)
    options = evaluate(theirs, glum) | {"gradient_tol": 1e-9, "max_iter": 1000}
    model = glum.GeneralizedLinearRegressor(**options).fit(X, y)
    assert_allclose(answer(ours, y), model.coef_, atol=1e-4)


@rows("statsmodels")
def test_statsmodels(theirs, ours):
    sm, y = pytest.importorskip("statsmodels.api"), response(theirs, ours)
    fit = evaluate(theirs, sm.families.links, sm.families, sm, y=y, Z=sm.add_constant(X),
                   Poisson=sm.families.Poisson)  # fmt: skip
    expected = fit.params[1 : p + 1] if hasattr(fit, "params") else fit
    assert_allclose(answer(ours, y, {}), expected, atol=1e-4)


@rows("lifelines")
def test_lifelines(theirs, ours):
    lifelines = pytest.importorskip("lifelines")
    y = response(theirs, ours + ' loss="cox"')
    given = evaluate(theirs) if re.match(KEYWORDS, theirs) else {}
    penalty = {key: given.pop(key) for key in ("penalizer", "l1_ratio") if key in given}
    columns = {"start": STARTS, "id": SYMBOLS["id"]}
    table = pd.DataFrame(X).assign(time=y[:, -2], event=y[:, -1])
    table = table.assign(**{name: columns[name] for name in given.values() if name in columns})
    given |= {"duration_col": "time", "event_col": "event"}
    cox = lifelines.CoxPHFitter(**penalty).fit(table, **given)
    expected = cox.params_ if re.match(KEYWORDS, theirs) else evaluate(theirs, cox=cox)
    assert_allclose(answer(ours, y, {"loss": "cox", "ties": "efron"}), expected, atol=1e-4)


@rows("CVXPY")
def test_cvxpy(theirs, ours):
    cp, y = pytest.importorskip("cvxpy"), response(theirs, ours)
    w, b = cp.Variable(p), cp.Variable()
    stated, squared = evaluate(theirs, cp, w=w, t=X @ w + b, y=y), cp.sum_squares(X @ w + b - y)
    if isinstance(stated, list):
        program = cp.Problem(cp.Minimize(squared), stated)
    else:
        program = cp.Problem(cp.Minimize(stated + ("penalty" in ours) * squared / (2 * n)))
    program.solve("CLARABEL")
    assert_allclose(answer(ours, y), w.value, atol=2e-4)


def glmnet(y, family="gaussian", weights=None, offset=None, **options):
    """R's call, on the same compiled core. It needs a path that leads down to the strength."""
    import glmnet as star
    from glmnet.paths.fastnet import FastNetControl

    if "lambda_" in options:
        options["lambda_values"] = options.pop("lambda_") * np.array([4.0, 2, 1])
    if "penalty_factor" in options:
        options["penalty_factor"] = options["penalty_factor"].copy()
    if weights is not None:
        y = pd.DataFrame({"y": y, "weights": weights, "offset": offset})
        options |= {"response_id": "y", "weight_id": "weights", "offset_id": "offset"}
    if not isinstance(family, str):
        control = star.glmnet.GLMNetControl(thresh=1e-14, epsnr=1e-12)
        return star.GLMNet(family=family, control=control, **options).fit(X, y)
    kind = {
        "gaussian": star.GaussNet,
        "binomial": star.LogNet,
        "poisson": star.FishNet,
        "multinomial": star.MultiClassNet,
        "mgaussian": star.MultiGaussNet,
        "cox": star.CoxNet,
    }[family]
    y = pd.DataFrame(y, columns=["event", "status"]) if family == "cox" else y
    return kind(control=FastNetControl(thresh=1e-14), **options).fit(X, y)


def chosen_by_folds(y):
    from sklearn.model_selection import PredefinedSplit

    scored = glmnet(y).cross_validation_path(X, y, cv=PredefinedSplit(SYMBOLS["id"]))[1]
    return scored.index_1se["Mean Squared Error"]


R_CALLS = {
    "glmnet(x, y)$lambda": lambda y: glmnet(y).lambda_values_,
    "glmnet(x, y)$dev.ratio": lambda y: glmnet(y).summary_["Fraction Deviance Explained"],
    "cv.glmnet(x, y, foldid = id)$lambda.1se": chosen_by_folds,
    "coef(glmnet(x, y, relax = TRUE), s, gamma = 0)": lambda y: glmnet(
        y, lambda_=SYMBOLS["s"], relax=True
    ).relaxed_coefs_[-1],
}


@rows("glmnet")
def test_glmnet(theirs, ours):
    pytest.importorskip("glmnet.paths", reason="needs glmstar")
    from statsmodels.api import families

    y = response(theirs, ours)
    found = answer(ours, y, {"penalty": prsm.L1(SYMBOLS["s"])}, standardize=True)
    if theirs in R_CALLS:
        expected = np.atleast_1d(R_CALLS[theirs](y))
        assert_allclose(np.atleast_1d(found)[: len(expected)], expected, atol=1e-4)
        return
    in_r = {
        "which": lambda mask: np.flatnonzero(mask).tolist(),
        "binomial": lambda link: families.Binomial(getattr(families.links, link.title())()),
        "negative_binomial": lambda theta: families.NegativeBinomial(alpha=1 / theta),
    }
    options = evaluate(theirs.replace(".", "_").replace("lambda", "lambda_"), **in_r)
    assert_allclose(found, glmnet(y, **options).coefs_[-1], atol=1e-4)
