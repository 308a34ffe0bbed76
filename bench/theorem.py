"""Checks the paper's ergodic rates on a small lasso. bench/paper.py runs it."""

import csv
import warnings

import matplotlib.pyplot as plt
import numpy as np

import problems
import prsm
from problems import Model


def check(paper, seeds, longest, path):
    """f(mean x1) + g(mean x2) - optimum + rho |mean x1 - mean x2|, with rho = 2 |multiplier|.

    `paper` holds the paper's parameters, as keywords of `solve`.
    """
    warnings.simplefilter("ignore", prsm.ConvergenceWarning)
    model, counts = problems.tall(200, 20), np.geomspace(longest / 100, longest, 7).astype(int)
    model = Model(model.X, model.X @ np.linspace(-1, 1, 20) + model.y, "squared", False, 0.2)
    problem, loss = model.problem(), Model(model.X, model.y, "squared", False)
    exact = prsm.solve(problem, tol=1e-12)
    rho = 2 * np.linalg.norm(exact.multiplier)

    def criterion(method, **options):
        result = prsm.solve(problem, method, tol=1e-300, **paper, **options)
        x1, x2 = result.x1_mean, result.x2_mean
        value = loss.objective(x1, 0) + model.l1 * np.abs(x2).sum() - exact.objective
        return value + rho * np.linalg.norm(x1 - x2)

    variants = {
        "ss-prsm, constant step": lambda K: {"method": "ss-prsm", "max_iter": K},
        "ss-prsm, printed steps": lambda K: {
            "method": "ss-prsm",
            "max_iter": K,
            "schedule": "paper",
            "inner_steps": 200,
        },
        "sspb-scprsm": lambda K: {"method": "sspb-scprsm", "max_iter": 1, "inner_steps": K},
    }
    figure, ax = plt.subplots(figsize=(5.5, 3.6), layout="constrained")
    with open(path.with_suffix(".csv"), "w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["method", "slope", "first K", "last K", "first value", "last value"])
        for name, options in variants.items():
            Ks = counts * (200 if name == "sspb-scprsm" else 1)  # as many rows as an epoch reads
            values = [np.mean([criterion(seed=s, **options(K)) for s in range(seeds)]) for K in Ks]
            slope = np.polyfit(np.log(Ks), np.log(values), 1)[0]
            ax.loglog(Ks, values, marker=".", label=f"{name}: slope {slope:.2f}")
            ends = f"{values[0]:.2e}", f"{values[-1]:.2e}"
            table.writerow([name, f"{slope:.2f}", Ks[0], Ks[-1], *ends])
    ax.set(xlabel="iterations K", ylabel="ergodic criterion")
    ax.legend(loc="upper right", bbox_to_anchor=(1, 0.9))
    figure.savefig(path.with_suffix(".png"), dpi=100)
