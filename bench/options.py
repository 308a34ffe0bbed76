"""Looks for cliffs: times some usual fits as they are, and with one option that adds no real work.

It exits 1 if an option costs over 1.5 times its base, and a third more than its stored ratio in
options.json. With --store, it rewrites those ratios.
"""

import argparse
import contextlib
import io
import json
import statistics
import sys
import tempfile
import time
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import prsm
import timing

STORED = Path(__file__).with_name("options.json")
CLIFF = 1.5
NOISE = 4 / 3
SECONDS = 1.5  # for each ratio


@dataclass(frozen=True)
class Fit:
    X: object
    y: np.ndarray
    loss: str
    shares: np.ndarray  # of the largest useful strength
    top: float = 1.0
    penalty: prsm.Penalty = field(default_factory=lambda: prsm.L1(1))
    stated: dict = field(default_factory=dict)
    settings: dict = field(default_factory=dict)

    def problem(self):
        return prsm.Problem(self.X, self.y, loss=self.loss, penalty=self.penalty, **self.stated)

    def seconds(self):
        with contextlib.redirect_stdout(io.StringIO()):
            start = time.perf_counter()
            assert prsm.path(self.problem(), self.top * self.shares, **self.settings).converged
            return time.perf_counter() - start


def generated(n, p, loss, least, count, density=1.0):
    rng = np.random.default_rng(0)
    if density < 1:  # the later columns are rare, as words are
        rows = np.arange(n).repeat(round(density * p))
        columns = (p * rng.random(len(rows)) ** 3).astype(int)
        X = sp.csr_matrix((rng.random(len(rows)), (rows, columns)), (n, p))
    else:
        X = rng.standard_normal((n, p)) + rng.standard_normal((n, 1)) / 2
        X /= X.std(axis=0)
    t = X @ (rng.standard_normal(p) * (np.arange(p) < 60))
    t = 2 * (t - t.mean()) / t.std()
    y = {
        "squared": t + rng.standard_normal(n),
        "logistic": t > rng.logistic(size=n),
        "cox": np.column_stack([rng.exponential(np.exp(-t / 2)), rng.random(n) < 0.7]),
    }[loss]
    fit = Fit(X, y, loss, np.geomspace(least, 1, count))
    return replace(fit, top=prsm.path(fit.problem(), 1).strengths[0])


BASES = {
    "wide path": (100, 8000, "logistic", 0.01, 100),
    "small path": (2000, 120, "squared", 1e-3, 100),
    "tall path": (30_000, 120, "logistic", 3e-3, 50, 0.12),
    "tall fit": (100_000, 60, "logistic", 1e-3, 1),
    "text fit": (15_000, 60_000, "logistic", 0.02, 1, 0.0013),
    "Cox path": (250, 7000, "cox", 0.3, 30),
}


def on_disk(X):
    with tempfile.TemporaryFile() as file:
        mapped = np.memmap(file, X.dtype, "w+", shape=X.shape)
    mapped[:] = X
    return mapped


def with_options(fit):
    n, first = len(fit.y), np.arange(fit.X.shape[1]) == 0
    terms = {
        "a sign": prsm.Box(0, None).on([0]),
        "a small ridge": prsm.Ridge(1e-6),
        "a fused pair": prsm.Fused(1e-3).on([0, 1]),
        "a small group": prsm.GroupL2(1e-3, [[0, 1, 2]]),
    }
    options = {
        "verbose": {"settings": {"verbose": True}},
        "a callback": {"settings": {"callback": lambda progress: None}},
        "weights": {"stated": {"sample_weight": np.linspace(0.8, 1.2, n)}},
        "a free column": {"penalty": prsm.L1(1, ~first)},
        **{name: {"penalty": prsm.L1(1) + term} for name, term in terms.items()},
        "float32": {"X": fit.X.astype(np.float32)},
    }
    if not sp.issparse(fit.X):
        options["a column of years"] = {"X": fit.X + 2000 * first}
        options["a memory map"] = {"X": on_disk(fit.X)}
        options["standardize"] = {"stated": {"standardize": True}}
    options["the splitting engine"] = {"settings": {"engine": "splitting"}}
    return {name: replace(fit, **changes) for name, changes in options.items()}


def ratio(fit, base):
    """The median of pairs of runs, so that a busy moment costs both."""
    ratios, end = [], time.perf_counter() + SECONDS
    while len(ratios) < 3 or time.perf_counter() < end:
        ratios.append(fit.seconds() / base.seconds())
    return round(statistics.median(ratios), 2)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--store", action="store_true")
    store = parser.parse_args().store
    timing.describe_machine()
    found = {}
    for name, arguments in BASES.items():
        base = generated(*arguments)
        found[name] = {option: ratio(fit, base) for option, fit in with_options(base).items()}
    timing.header("option", *found)
    for option in next(iter(found.values())):
        timing.row(option, *(ratios.get(option, "") for ratios in found.values()))
    if store:
        STORED.write_text(json.dumps(found, indent=1) + "\n")
    stored = json.loads(STORED.read_text())
    cliffs = [
        f"{name} with {option}"
        for name, ratios in found.items()
        for option, value in ratios.items()
        if value > max(CLIFF, NOISE * stored[name].get(option, 0))
    ]
    print("\nnew cliffs:", "; ".join(cliffs) or "none")
    return bool(cliffs)


if __name__ == "__main__":
    sys.exit(main())
