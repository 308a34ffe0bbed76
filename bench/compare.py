"""Races prsm against the fastest peers to a relative suboptimality of 1e-6."""

import argparse

import numpy as np

import peers
import problems
import prsm
import timing


def race(solver, model, optimum):
    def error(answer):
        return model.objective(*answer) / optimum - 1

    return timing.time_to_accuracy(lambda tol: getattr(peers, solver)(model, tol), error)


def at_default(model):
    return timing.best_time(lambda: prsm.solve(model.problem()))


def fastest_peer(names, model, optimum):
    times = {"none": np.inf}
    for name in names:
        stored = model.by_column() if name in peers.BY_COLUMN else model
        try:
            times[name] = timing.isolated(race, name, stored, optimum)
        except ImportError:
            print(f"({name} is not installed)")
    return min(times.items(), key=lambda item: item[1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "data", nargs="?", help="a folder of data sets; without it, generated cases"
    )
    parser.add_argument("--only", nargs="+", metavar="CASE")
    arguments = parser.parse_args()
    timing.describe_machine()
    timing.header("case", "shape", "prsm", "fastest peer", "speed-up", "prsm, default tol")
    for name in arguments.only or problems.names(arguments.data):
        try:
            model, rivals = problems.load(name, arguments.data)
        except FileNotFoundError as error:
            print(f"({name} is skipped: {error})")
            continue
        optimum = model.optimum()
        mine = timing.isolated(race, "ours", model, optimum)
        rival, theirs = fastest_peer(rivals, model, optimum)
        default = timing.isolated(at_default, model)
        against = (
            (f"{rival} {timing.seconds(theirs)}", f"{theirs / mine:.3g}")
            if theirs < np.inf
            else ("none", "")
        )
        shape = "{:,} x {:,}".format(*model.X.shape)
        timing.row(name, shape, timing.seconds(mine), *against, timing.seconds(default))


if __name__ == "__main__":
    main()
