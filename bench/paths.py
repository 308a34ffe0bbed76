"""Races a 50-point L1 path, every point within 1e-6 of its optimum."""

import argparse
from dataclasses import replace

import numpy as np

import peers
import problems
import prsm
import timing

CASES = {  # the ratio of the last strength to the first, and the peers
    "crime": (1e-3, ["sklearn", "celer", "adelie"]),
    "leukemia": (1e-2, ["sklearn", "celer", "adelie"]),
    "a9a": (1e-3, ["glum", "adelie"]),
}
GENERATED = {
    "sim_lasso": (0.1, ["sklearn", "celer", "adelie"]),
    "tall_sparse": (1e-3, ["glum", "adelie"]),
}


def fit_path(solver, model, strengths, tol):
    if solver == "prsm":
        path = prsm.path(model.problem(), strengths, tol=tol)
        return path.coefs, path.intercepts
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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "data", nargs="?", help="a folder of data sets; without it, generated cases"
    )
    folder = parser.parse_args().data
    timing.describe_machine()
    timing.header("case", "prsm", "peers", "speed-up over the best")
    for name, (ratio, rivals) in (CASES if folder else GENERATED).items():
        model, _ = problems.load(name, folder)
        exact = prsm.path(model.problem(), min_ratio=ratio, tol=1e-9)
        goal = exact.strengths, objectives(model, exact.strengths, (exact.coefs, exact.intercepts))
        mine = timing.isolated(race, "prsm", model, *goal)
        theirs = {rival: timing.isolated(race, rival, model.by_column(), *goal) for rival in rivals}
        listed = ", ".join(f"{rival} {timing.seconds(time)}" for rival, time in theirs.items())
        timing.row(name, timing.seconds(mine), listed, f"{min(theirs.values()) / mine:.2f}")


if __name__ == "__main__":
    main()
