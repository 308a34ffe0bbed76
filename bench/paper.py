"""Reproduces the experiments of Na, Ma and Kolar: their two figures, and a check of the theorem."""

import argparse
import csv
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import problems
import prsm
import readers
import theorem
from problems import Model

METHODS = ["ss-prsm", "sspb-scprsm", "s-admm", "scas-admm", "svrg-admm", "sc-prsm", "admm"]
PASSES, FLOOR = 40, 1e-10

# The paper's beta, alpha, gamma, S and T. Its squared loss is twice ours, so strengths are halved
# here, and beta, S and T in `settings`.
SIMULATED = {
    "lasso, S = I": (problems.sim_lasso, (1, 0.9, 0.1, 1, 1)),
    "lasso, S = 5I": (problems.sim_lasso, (1, 0.9, 0.1, 5, 1)),
    "group lasso": (problems.sim_group, (1, 0.9, 0.1, 1, 1)),
    "sparse logistic": (problems.sim_logistic, (1, 0.5, 0.3, 3, 3)),
}
REAL = {  # news20 is not in the paper: it takes the row of SIDO0, at a strength that suits it
    "crime": (readers.crime, "squared", 0.02 / 2, (5, 0.8, 0.3, 2, 2.5)),
    "E2006": (readers.e2006, "squared", 1e-4 / 2, (0.8, 0.9, 0.1, 1, 1.8)),
    "SIDO0": (readers.sido, "logistic", 0.01, (1, 0.5, 0.3, 1, 1)),
    "NSL-KDD": (readers.nsl_kdd, "logistic", 0.01, (1, 0.9, 0.3, 1, 2)),
    "news20": (readers.news20, "logistic", 1e-4, (1, 0.5, 0.3, 1, 1)),
}


def settings(method, loss, row):
    if row is None:
        return {}
    beta, alpha, gamma, S, T = row
    half = 0.5 if loss == "squared" else 1
    if "prsm" not in method:
        return {"beta": half * beta}
    return {"beta": half * beta, "alpha": alpha, "gamma": gamma, "S": half * S, "T": half * T}


def trace(problem, optimum, method, options):
    """Rows of passes, seconds and relative suboptimality; None if it cannot be afforded."""
    warnings.simplefilter("ignore", prsm.ConvergenceWarning)
    budget = {"tol": 1e-12, "max_passes": PASSES, "threads": 1}
    n, p = problem.shape
    if method in ("sspb-scprsm", "s-admm") and p > 1000:  # a row costs O(p), however sparse it is
        budget["max_iter"] = max(1, 10**8 // (n * p))
    try:
        history = prsm.solve(problem, method, **budget, **options).history
    except MemoryError:
        return None
    return np.array(
        [history.passes, history.seconds, np.maximum(history.objective / optimum - 1, FLOOR)]
    )


def run(model, rows, seed):
    """Every method on one model, at each panel's row of parameters and at the defaults."""
    problem, optimum, traces, done = model.problem(), model.optimum(), {}, {}
    for panel, paper_row in rows.items():
        for label, row in (("paper's parameters", paper_row), ("defaults", None)):
            for method in METHODS:
                options = settings(method, model.loss, row) | {"seed": seed}
                key = method, *options.items()
                if key not in done:
                    done[key] = trace(problem, optimum, method, options)
                traces[panel, label, method] = done[key]
    return traces


def run_simulated(make, seed, shrink):
    rows = {panel: row for panel, (maker, row) in SIMULATED.items() if maker is make}
    return run(make(seed, shrink), rows, seed)


def run_real(panel, folder):
    reader, loss, strength, row = REAL[panel]
    try:
        X, y = reader(folder)
    except FileNotFoundError as error:
        print(f"{panel} is not run: {error}")
        return {}
    return run(Model(X, y, loss, False, strength), {panel: row}, 0)


def average(traces):
    """Mean seconds and the geometric mean of the suboptimality, at each number of passes."""
    cut_short = [t[0, -1] for t in traces if t[2, -1] > FLOOR]
    passes = np.arange(min([PASSES, *cut_short]) // 1 + 1)
    seconds = np.mean([np.interp(passes, t[0], t[1]) for t in traces], axis=0)
    errors = np.exp(np.mean([np.interp(passes, t[0], np.log(t[2])) for t in traces], axis=0))
    return passes, seconds, errors


def draw(runs, path):
    curves = {}
    for traces in runs:
        for key, value in traces.items():
            curves.setdefault(key, []).extend([] if value is None else [value])
    curves = {key: average(traces) for key, traces in curves.items() if traces}
    panels, labels = (list(dict.fromkeys(key[k] for key in curves)) for k in (0, 1))
    if not panels:
        return
    figure, axes = plt.subplots(
        4, len(panels), figsize=(3.3 * len(panels), 10.5), squeeze=False, layout="constrained"
    )
    for (panel, label, method), (passes, seconds, errors) in curves.items():
        top, bottom = axes[2 * labels.index(label) :, panels.index(panel)][:2]
        style = {
            "color": f"C{METHODS.index(method)}",
            "linestyle": "-" if "prsm" in method else "--",
        }
        top.semilogy(passes, errors, label=method, **style)
        bottom.loglog(seconds[1:], errors[1:], marker="." if len(passes) < 3 else None, **style)
        top.set(title=f"{panel}\n{label}", xlabel="passes over the data")
        bottom.set(xlabel="seconds")
        bottom.tick_params(axis="x", which="minor", labelbottom=False)
    figure.supylabel("(objective - optimum) / optimum")
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=4 if len(panels) < 4 else 7,
    )
    figure.savefig(path.with_suffix(".png"), dpi=80)
    with open(path.with_suffix(".csv"), "w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["problem", "setting", "method", "passes", "seconds", "suboptimality"])
        for key, curve in curves.items():
            table.writerows(
                [*key, k, f"{s:.3g}", f"{e:.2e}"]
                for k, s, e in zip(*curve)
                if k % 10 == 0 < k or k == curve[0][-1]
            )


def show_printed_strength(shrink):
    """zeta = 0.1 |X Z|_inf, with y standing in for X Z, against the largest useful strength."""
    model = problems.sim_lasso(0, shrink)
    printed, largest = 0.1 * np.abs(model.y).max() / 2, 10 * model.l1
    result = prsm.solve(prsm.lasso(model.X, model.y, printed, intercept=False))
    print(f"The printed strength is {printed / largest:.0f} times the largest useful one: {result}")


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", help="a folder of data sets, for the second figure")
    parser.add_argument("--quick", action="store_true", help="one seed, at a twentieth of the size")
    parser.add_argument("--seeds", type=int, default=20, help="for the simulated problems")
    parser.add_argument("--jobs", type=int, default=1, help="runs at a time, one thread each")
    parser.add_argument("--out", type=Path, default=Path(__file__).with_name("out"))
    arguments = parser.parse_args(argv)
    seeds, shrink = (1, 20) if arguments.quick else (arguments.seeds, 1)
    arguments.out.mkdir(parents=True, exist_ok=True)
    show_printed_strength(shrink)
    lasso = settings("ss-prsm", "squared", SIMULATED["lasso, S = I"][1])
    theorem.check(lasso, min(seeds, 3), 200 if arguments.quick else 1000, arguments.out / "theorem")
    makers = dict.fromkeys(make for make, _ in SIMULATED.values())
    with ProcessPoolExecutor(arguments.jobs) as pool:
        real = [pool.submit(run_real, panel, arguments.data) for panel in REAL if arguments.data]
        simulated = [pool.submit(run_simulated, m, s, shrink) for s in range(seeds) for m in makers]
        for name, jobs in (("real", real), ("simulated", simulated)):
            draw([job.result() for job in jobs], arguments.out / name)
    print(f"The figures and their numbers are in {arguments.out}")


if __name__ == "__main__":
    main()
