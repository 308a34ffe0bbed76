"""Each solver as a function (model, tol) -> (coef, intercept), for a problems.Model."""

import numpy as np
import scipy.sparse as sp

import prsm

BY_COLUMN = {"sklearn", "celer", "skglm", "adelie", "glum"}  # given X in that order, off the clock


def ours(model, tol):
    result = prsm.solve(model.problem(), tol=tol)
    return result.coef, result.intercept


def _fit(estimator, model, y=None):
    estimator.set_params(fit_intercept=model.intercept).fit(model.X, model.y if y is None else y)
    return np.ravel(estimator.coef_), np.ravel(estimator.intercept_)[0] if model.intercept else 0


def sklearn(model, tol):
    from sklearn.linear_model import Lasso

    gram = model.X.shape[0] > model.X.shape[1]
    return _fit(Lasso(model.l1, precompute=gram, tol=tol, max_iter=1_000_000), model)


def liblinear(model, tol):
    from sklearn.linear_model import LogisticRegression

    options = {"solver": "liblinear", "l1_ratio": 1, "intercept_scaling": 100, "max_iter": 100_000}
    return _fit(LogisticRegression(C=1 / model.l1 / len(model.y), tol=tol, **options), model)


def celer(model, tol):
    from celer import Lasso

    return _fit(Lasso(model.l1, tol=tol, max_iter=500), model)


def skglm(model, tol):
    from skglm import Lasso, SparseLogisticRegression

    kind = Lasso if model.loss == "squared" else SparseLogisticRegression
    return _fit(kind(model.l1, tol=10 * model.l1 * tol, max_iter=500), model)


def glum_estimator(tol, **options):
    from glum import GeneralizedLinearRegressor

    return GeneralizedLinearRegressor(family="binomial", l1_ratio=1, gradient_tol=tol, **options)


def glum(model, tol):
    return _fit(glum_estimator(tol, alpha=model.l1), model, 1.0 * (model.y > 0))


def cyanure(model, tol):
    from cyanure.estimators import Classifier

    options = {"penalty": "l1", "max_iter": 10_000, "verbose": False, "n_threads": -1}
    return _fit(Classifier("logistic", lambda_1=model.l1, tol=tol, **options), model)


def glmnet_path(X, y, loss, strengths, tol):
    """By glmstar, which has R's compiled core. The path may not stop early."""
    import glmnet
    import pandas as pd
    from glmnet.paths.fastnet import FastNetControl

    kind = {
        "squared": glmnet.GaussNet,
        "logistic": glmnet.LogNet,
        "multinomial": glmnet.MultiClassNet,
        "cox": glmnet.CoxNet,
    }[loss]
    y = pd.DataFrame(y, columns=["event", "status"]) if loss == "cox" else y
    control = FastNetControl(thresh=tol / 1e4, maxit=10_000_000, fdev=0, devmax=1)
    fit = kind(lambda_values=np.array(strengths), standardize=False, control=control).fit(X, y)
    return fit.coefs_, fit.intercepts_


def adelie_path(model, strengths, tol):
    import adelie as ad

    starts = np.array([g[0] for g in model.groups] or range(model.X.shape[1]))
    family = (
        ad.glm.gaussian(model.y)
        if model.loss == "squared"
        else ad.glm.binomial(1.0 * (model.y > 0))
    )
    X = ad.matrix.sparse(model.X, n_threads=2) if sp.issparse(model.X) else model.X
    options = {"tol": tol / 1000, "irls_tol": tol / 1000, "intercept": model.intercept}
    options |= {"early_exit": False, "progress_bar": False, "n_threads": 2}
    fit = ad.grpnet(
        X, family, groups=starts, penalty=np.ones(len(starts)), lmda_path=strengths, **options
    )
    return fit.betas.toarray(), fit.intercepts


def adelie(model, tol):
    coefs, intercepts = adelie_path(model, np.array([model.l1 + model.group]), tol)
    return coefs[-1], intercepts[-1]


def clarabel(model, tol):
    import cvxpy as cp

    n, p = model.X.shape
    w, b = cp.Variable(p), cp.Variable() if model.intercept else cp.Constant(0)
    t = model.X @ w + b
    if model.loss == "squared":
        total = cp.sum_squares(t - model.y) / 2
    else:
        total = cp.sum(cp.logistic(cp.multiply(-model.y, t)))
    total += sum(n * model.group * cp.norm2(w[g]) for g in model.groups)
    total += n * model.l1 * cp.norm1(w) if model.l1 else 0
    total += n * model.fuse * cp.norm1(model.D @ w) if model.fuse else 0
    program = cp.Problem(cp.Minimize(total), [] if model.C is None else [model.C @ w == 0])
    program.solve("CLARABEL", tol_gap_rel=tol / 1000, tol_feas=max(tol / 1000, 1e-10))
    return w.value, b.value
