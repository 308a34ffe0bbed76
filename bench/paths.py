"""Races L1 paths, every point within 1e-6 of its optimum, and times their cross-validation."""

import argparse
import warnings
from dataclasses import replace
from importlib.util import find_spec

import numpy as np

import peers
import problems
import prsm
import timing

CASES = {  # the strengths, the ratio of the last to the first, and the peers
    "crime": (100, 1e-3, ["glmnet", "sklearn", "adelie"]),
    "leukemia": (100, 1e-2, ["glmnet", "adelie"]),
    "leukemia, logistic": (100, 1e-2, ["glmnet", "adelie"]),
    "news20": (50, 1e-2, ["glmnet"]),
    "a9a": (100, 1e-3, ["glmnet", "adelie"]),
}
GENERATED = {
    "sim_lasso": (50, 0.1, ["glmnet", "sklearn", "celer", "adelie"]),
    "tall_sparse": (50, 1e-3, ["glmnet", "glum", "adelie"]),
}


def load(name, folder):
    """With an intercept, and with a wide X stored by columns."""
    data, _, loss = name.partition(", ")
    model = replace(problems.load(data, folder)[0], intercept=True)
    model = replace(model, loss=loss, y=np.sign(model.y)) if loss else model
    return model.by_column() if model.X.shape[1] > len(model.y) else model


def fit_path(solver, model, strengths, tol):
    if solver == "prsm":
        path = prsm.path(model.problem(), strengths, tol=tol)
        return path.coefs, path.intercepts
    if solver == "glmnet":
        return peers.glmnet_path(model.X, model.y, model.loss, strengths, tol)
    if solver == "adelie":
        return peers.adelie_path(model, strengths, tol)
    if solver == "glum":
        options = {
            "alpha": strengths.tolist(),
            "alpha_search": True,
            "fit_intercept": model.intercept,
        }
        fit = peers.glum_estimator(tol, **options).fit(model.X, 1.0 * (model.y > 0))
        return fit.coef_path_, fit.intercept_path_
    center, level = model.X.mean(axis=0) * model.intercept, model.y.mean() * model.intercept
    X = model.X - center if model.intercept else model.X
    if solver == "celer":
        from celer import celer_path

        coefs = celer_path(X, model.y - level, "lasso", alphas=strengths, tol=tol, max_iter=500)[1]
    else:
        from sklearn.linear_model import lasso_path

        coefs = lasso_path(X, model.y - level, alphas=strengths, tol=tol, max_iter=1_000_000)[1]
    return coefs.T, level - center @ coefs


def objectives(model, strengths, answer):
    return np.array([replace(model, l1=s).objective(w, b) for s, w, b in zip(strengths, *answer)])


def race(solver, model, strengths, optima):
    return timing.time_to_accuracy(
        lambda tol: fit_path(solver, model, strengths, tol),
        lambda answer: (objectives(model, strengths, answer) / optima - 1).max(),
    )


def at_defaults(model, strengths):
    """The times of a path and of its five-fold cross-validation."""
    warnings.simplefilter("ignore")
    jobs = prsm.path, prsm.cross_validate
    return [timing.best_time(lambda job=job: job(model.problem(), strengths)) for job in jobs]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "data", nargs="?", help="a folder of data sets; without it, generated cases"
    )
    folder = parser.parse_args().data
    timing.describe_machine()
    timing.header("case", "prsm", "peers", "speed-up", "prsm, default tol", "five folds, in paths")
    for name, (count, ratio, rivals) in (CASES if folder else GENERATED).items():
        model = load(name, folder)
        exact = prsm.path(model.problem(), count, min_ratio=ratio, tol=1e-9)
        goal = exact.strengths, objectives(model, exact.strengths, (exact.coefs, exact.intercepts))
        mine = timing.isolated(race, "prsm", model, *goal)
        proved, folds = timing.isolated(at_defaults, model, exact.strengths)
        theirs = {
            rival: timing.isolated(race, rival, model.by_column(), *goal)
            for rival in filter(find_spec, rivals)
        }
        own = timing.seconds(proved), f"{folds / proved:.1f}"
        timing.row(name, timing.seconds(mine), *timing.against(mine, theirs), *own)


if __name__ == "__main__":
    main()
