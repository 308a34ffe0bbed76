"""Looks for cliffs: denoises at every strength, order and size, and measures the largest jobs."""

import argparse
import time
import tracemalloc
import warnings

import numpy as np

import prsm
import timing

DECADES = 2  # between strengths
NOISE = 0.1


def fit(y, penalty):
    start = time.perf_counter()
    result = prsm.solve(prsm.denoise(y, penalty))
    return time.perf_counter() - start, result


def sweep(n, order, uneven):
    """The times, and the least strength that is not proved. It ends once all is fused."""
    rng = np.random.default_rng(0)
    x = rng.uniform(0.2, 1.8, n).cumsum() if uneven else np.arange(n, dtype=float)
    y = np.sin(8 * x / n) + (x > n / 3) + NOISE * rng.standard_normal(n)
    D = prsm.differences(n, order, x) if uneven else None
    times, unproved = [], np.inf
    for strength in 10.0 ** np.arange(-3, order * np.log10(n) + DECADES - 1, DECADES):
        penalty = prsm.GeneralizedL1(strength, D) if uneven else prsm.Fused(strength, order)
        seconds, result = fit(y, penalty)
        times.append(seconds)
        unproved = min(unproved, np.inf if result.converged else strength)
        assert np.std(result.coef - y) <= np.std(y) * 1.001, "the fit is worse than a constant"
    return times, unproved


def cliffs(largest):
    timing.header("samples", "order", "median", "growth", "slowest / median", "unproved from")
    for order in range(1, 5):
        before = None
        for n in 10 ** np.arange(3, largest + 1):
            (even, a), (uneven, b) = (sweep(int(n), order, kind) for kind in (False, True))
            times = even + uneven
            median = np.median(times)
            growth = f"{median / before:.1f}" if before else ""
            limits = ", ".join("never" if s == np.inf else f"{s:.0e}" for s in (a, b))
            spread = f"{max(times) / median:.1f}"
            timing.row(f"{n:,}", order, timing.seconds(median), growth, spread, limits)
            before = median


def memory():
    timing.header("job", "time", "peak allocations, in y")
    rng = np.random.default_rng(0)
    i, j = np.ogrid[:2048, :2048]
    image = (np.hypot(i - 800, j - 1100) < 500) / 2 + j / 4000
    chain = np.repeat(rng.standard_normal(10_000), 1000)
    for name, clean, strength in (
        ("a chain of 10 million", chain, 1),
        ("2,048 x 2,048", image, 0.1),
    ):
        y = clean + NOISE * rng.standard_normal(clean.shape)
        tracemalloc.start()
        seconds, result = fit(y, prsm.Fused(strength))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert result.converged
        timing.row(name, timing.seconds(seconds), f"{peak / y.nbytes:.1f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--digits", type=int, default=6, help="of the largest number of samples")
    warnings.simplefilter("ignore", prsm.ConvergenceWarning)
    timing.describe_machine()
    cliffs(parser.parse_args().digits)
    print()
    memory()


if __name__ == "__main__":
    main()
