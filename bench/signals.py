"""Races signals, images, maps and portfolios against each field's own solver."""

import argparse
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import prsm
import timing

MODULES = {"condat": "TVDCondat2013", "kolmogorov": "prox_tv", "piqp": "piqp"}


def interior_point(solver, tol):
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = tol / 1e3
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = tol / 1e5
    return solver


@dataclass
class Signal:
    y: np.ndarray
    strength: float
    peer: str
    order: int = 1
    l1: float = 0.0
    D: object = None  # in place of the differences along each axis

    def penalty(self):
        fused = prsm.Fused(self.strength, self.order)
        fused = fused if self.D is None else prsm.GeneralizedL1(self.strength, self.D)
        return fused + prsm.L1(self.l1) if self.l1 else fused

    def matrix(self):
        if self.D is not None:
            return self.D
        return (
            prsm.grid(self.y.shape)
            if self.order == 1
            else prsm.differences(len(self.y), self.order)
        )

    def score(self, w):
        w, y = w.ravel(), self.y.ravel()
        steps = np.abs(self.matrix() @ w).sum()
        return (y - w) @ (y - w) / 2 + self.strength * steps + self.l1 * np.abs(w).sum()

    def prsm(self, tol):
        return prsm.solve(prsm.denoise(self.y, self.penalty()), tol=tol).coef

    def condat(self, tol):
        from TVDCondat2013 import tvd_2017

        w = tvd_2017(self.y, self.strength)
        return np.sign(w) * np.maximum(np.abs(w) - self.l1, 0) if self.l1 else w

    def kolmogorov(self, tol):
        from prox_tv import tv1_2d

        count = round(5 / tol ** np.log10(2))  # doubles with each digit
        return tv1_2d(self.y, self.strength, n_threads=2, max_iters=count, method="kolmogorov")

    def piqp(self, tol):
        """On the dual, which is a quadratic in a box."""
        from piqp import SparseSolver

        D, solver = self.matrix(), interior_point(SparseSolver(), tol)
        box = np.full(D.shape[0], float(self.strength))
        solver.setup(sp.csc_matrix(D @ D.T), -(D @ self.y), x_l=-box, x_u=box)
        solver.solve()
        return self.y - D.T @ solver.result.x


@dataclass
class Portfolio:
    """Fully invested, at most 5% in one stock, and each sector within 2% of its equal share."""

    X: np.ndarray
    y: np.ndarray
    lower: float
    sectors: np.ndarray | None = None
    cost: float = 0.0  # of trading away from equal holdings
    peer = "piqp"

    def __post_init__(self):
        p = self.X.shape[1]
        self.held = np.full(p, 1 / p)
        masks = [] if self.sectors is None else [self.sectors == s for s in np.unique(self.sectors)]
        self.C = np.array([np.ones(p), *masks])
        self.play = np.append(0, np.full(len(masks), 0.02))

    def score(self, w):
        excess = np.abs(self.C @ (w - self.held)) - self.play
        if max(excess.max(), self.lower - w.min(), w.max() - 0.05) > 1e-6:
            return np.inf
        return np.mean((self.X @ w - self.y) ** 2) / 2 + self.cost * np.abs(w - self.held).sum()

    def prsm(self, tol):
        now = self.C @ self.held
        penalty = prsm.Box(self.lower, 0.05)
        penalty += prsm.LinearConstraint(self.C, now - self.play, now + self.play)
        penalty += prsm.L1(self.cost, center=self.held) if self.cost else prsm.Box()
        problem = prsm.Problem(self.X, self.y, penalty=penalty, intercept=False)
        return prsm.solve(problem, tol=tol).coef

    def piqp(self, tol):
        """In the trades, which a cost splits into purchases and sales."""
        from piqp import DenseSolver

        X, solver = self.X, interior_point(DenseSolver(), tol)
        H, slope, C = X.T @ X / len(X), (X @ self.held - self.y) @ X / len(X), self.C
        least, most = self.lower - self.held, 0.05 - self.held
        if self.cost:
            H, C = np.kron([[1, -1], [-1, 1]], H), np.hstack([C, -C])
            slope = np.append(slope, -slope) + self.cost
            least, most = np.zeros(len(H)), np.append(most, -least)
        H, budget, rest = map(np.asfortranarray, (H, C[:1], C[1:]))
        ranges = (rest, -self.play[1:], self.play[1:]) if len(rest) else (None,) * 3
        solver.setup(H, slope, budget, np.zeros(1), *ranges, least, most)
        solver.solve()
        trades = solver.result.x.reshape(-1, len(self.held))
        return self.held + trades[0] - trades[1:].sum(axis=0)


def generated():
    rng = np.random.default_rng(0)
    walk = rng.standard_normal(100_000).cumsum() / 30 + 0.3 * rng.standard_normal(100_000)
    i, j = np.indices((512, 512))
    image = (np.hypot(i - 200, j - 280) < 120) / 2 + j / 1000 + 0.1 * rng.standard_normal(i.shape)
    returns = rng.standard_normal((1200, 1)) + 1.5 * rng.standard_normal((1200, 450))
    return {
        "steps": Signal(walk, 0.5, "condat"),
        "trend": Signal(walk, 5, "piqp", 2),
        "image": Signal(image, 0.1, "kolmogorov"),
        "turnover": Portfolio(returns, np.zeros(1200), -0.01, np.arange(450) % 10, 0.02),
    }


def real(folder):
    def read(name):
        return np.load(Path(folder) / f"{name}.npz")

    def percent(prices):
        return 100 * np.clip(np.diff(np.log(prices), axis=0), -0.35, 0.35)

    ecg, co2, counties = read("ecg")["y"], read("co2"), read("us_counties")
    index, stocks = read("indtrack6_sp500"), read("sp500_daily")
    noise = 0.1 * np.random.default_rng(0).standard_normal((512, 512))
    camera, returns = read("camera")["image"] / 255 + noise, percent(stocks["prices"])
    variance = returns - returns.mean(axis=0), np.zeros(len(returns)), -0.01, stocks["sector"]
    weeks = prsm.differences(len(co2["y"]), 3, co2["x"] / 7)
    borders = prsm.graph(counties["edges"], len(counties["y"]))
    return {
        "ECG, steps": Signal(ecg, 0.5, "condat"),
        "ECG, steps and L1": Signal(ecg, 0.5, "condat", l1=0.2),
        "ECG, order 2": Signal(ecg, 5, "piqp", 2),
        "waves, order 4": Signal(read("wave_height")["y"][:20_000], 500, "piqp", 4),
        "CO2, order 3, uneven": Signal(co2["y"], 100, "piqp", D=weeks),
        "camera, strength 0.1": Signal(camera, 0.1, "kolmogorov"),
        "camera, strength 1": Signal(camera, 1, "kolmogorov"),
        "counties": Signal(counties["y"], 0.05, "piqp", D=borders),
        "index tracking": Portfolio(percent(index["prices"]), percent(index["index"]), 0),
        "least variance": Portfolio(*variance),
        "turnover": Portfolio(*variance, 0.02),
    }


def race(job, solver, optimum):
    return timing.time_to_accuracy(getattr(job, solver), lambda w: job.score(w) / optimum - 1)


def at_defaults(job):
    return timing.best_time(lambda: job.prsm(1e-6))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", help="a folder of data sets; without it, generated jobs")
    folder = parser.parse_args().data
    timing.describe_machine()
    timing.header("job", "prsm", "peer", "speed-up", "prsm, default tol")
    for name, job in (real(folder) if folder else generated()).items():
        optimum = job.score(job.prsm(3e-8))
        mine, proved = (
            timing.isolated(race, job, "prsm", optimum),
            timing.isolated(at_defaults, job),
        )
        installed = find_spec(MODULES[job.peer])
        theirs = timing.isolated(race, job, job.peer, optimum) if installed else np.inf
        times = timing.seconds(mine), f"{job.peer} {timing.seconds(theirs)}"
        timing.row(name, *times, f"{theirs / mine:.2f}", timing.seconds(proved))


if __name__ == "__main__":
    main()
