"""Large structured problems, growth with the rows, and memory."""

import argparse
import re
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np

import compare
import problems
import prsm
import timing


def more_rows():
    small, large = (problems.tall(n) for n in (200_000, 2_000_000))
    a, b = (timing.best_time(lambda m=m: prsm.solve(m.problem()), budget=6) for m in (small, large))
    timing.row(
        "200,000 and 2,000,000 rows of 60",
        f"{timing.seconds(a)} and {timing.seconds(b)}: {b / a:.1f} times",
    )


def solve_with_peak(model):
    """The time to certify 1e-4, and the whole process's peak memory in MB, on Linux."""
    result = []
    elapsed = timing.best_time(lambda: result.append(prsm.solve(model.problem(), tol=1e-4)))
    assert result[0].converged
    return elapsed, int(
        re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    ) / 1000


def large_graph(folder):
    plain, _ = problems.load("news20", folder)
    p = plain.X.shape[1]
    _, theirs = compare.fastest_peer(["skglm"], plain, plain.optimum())
    D = prsm.graph(np.random.default_rng(0).integers(p, size=(100_000, 2)), p)
    for share in (0.1, 1):
        mine, peak = timing.isolated(solve_with_peak, replace(plain, fuse=share * plain.l1, D=D))
        outcome = f"{timing.seconds(mine)}, {peak:.0f} MB; {mine / theirs:.1f} times plain skglm"
        timing.row(
            f"news20, 100,000 random edges at {share:g} of the L1 strength, certifying 1e-4",
            outcome,
        )


def extra_memory(folder):
    for name in ("covtype", "fashion"):
        model, _ = problems.load(name, folder)
        for method in ("auto", "ss-prsm"):
            tracemalloc.start()
            prsm.solve(model.problem(), method, tol=1e-6 if method == "auto" else 0.5)
            share = tracemalloc.get_traced_memory()[1] / model.X.nbytes
            tracemalloc.stop()
            timing.row(f"peak allocations on {name}, {method}", f"{share:.0%} of X")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", help="a folder with news20, covtype and Fashion-MNIST")
    folder = parser.parse_args().data
    timing.describe_machine()
    timing.header("problem", "measured")
    more_rows()
    if folder:
        large_graph(folder)
        extra_memory(folder)


if __name__ == "__main__":
    main()
