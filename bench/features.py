"""Races a Poisson ridge on three splines and two crosses against glum, and measures its memory.

prsm starts from the motor table. glum gets the same columns ready-made, off the clock.
"""

import argparse
import tracemalloc

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.special import xlogy
from sklearn.preprocessing import SplineTransformer

import prsm
import readers
import timing

CURVES = ["DrivAge", "VehAge", "BonusMalus"]
CROSSES = [("VehBrand", "VehGas"), ("Area", "Region")]
STRENGTH = 1e-4


class Motor:
    def __init__(self, folder):
        with readers.opened(folder, "fremtpl2.csv") as file:
            policies = pd.read_csv(file)
        self.weights = policies["Exposure"].to_numpy()
        self.y = policies["ClaimNb"].to_numpy() / self.weights
        factors = policies[[name for pair in CROSSES for name in pair]].astype("category")
        self.table = policies[CURVES].join(factors)
        self.curves = SplineTransformer(10, sparse_output=True).fit_transform(policies[CURVES])
        self.cells = [self.crossed(*(factors[name].cat for name in pair)) for pair in CROSSES]

    @staticmethod
    def crossed(first, second):
        width = len(second.categories)
        codes = first.codes.astype(int) * width + second.codes
        return pd.Categorical.from_codes(codes, range(len(first.categories) * width))

    def prsm(self, tol):
        features = [*map(prsm.Spline, CURVES), *(prsm.Cross(*pair) for pair in CROSSES)]
        options = {"loss": "poisson", "sample_weight": self.weights, "features": features}
        problem = prsm.Problem(self.table, self.y, penalty=prsm.Ridge(STRENGTH), **options)
        result = prsm.solve(problem, tol=tol)
        return result.coef, result.intercept

    def columns(self, dense):
        """In glum's own storage, which keeps each cross as codes."""
        import tabmat

        curves = self.curves.toarray() if dense else sp.csc_matrix(self.curves)
        first = (tabmat.DenseMatrix if dense else tabmat.SparseMatrix)(curves)
        return tabmat.SplitMatrix([first, *map(tabmat.CategoricalMatrix, self.cells)])

    def glum(self, X, tol):
        from glum import GeneralizedLinearRegressor

        model = GeneralizedLinearRegressor(family="poisson", alpha=STRENGTH, gradient_tol=tol)
        model.fit(X, self.y, sample_weight=self.weights)
        return model.coef_, model.intercept_

    def score(self, coef, intercept):
        """Half the deviance, plus the penalty."""
        sizes = np.cumsum([self.curves.shape[1], len(self.cells[0].categories)])
        of_curves, *of_cells = np.split(coef, sizes)
        t = self.curves @ of_curves + sum(w[c.codes] for w, c in zip(of_cells, self.cells))
        y, t = self.y, t + intercept
        rows = np.exp(t) - y * t - y + xlogy(y, y)
        return np.average(rows, weights=self.weights) + STRENGTH * coef @ coef / 2


def race(motor, optimum, dense=None):
    X = None if dense is None else motor.columns(dense)
    fit = motor.prsm if X is None else lambda tol: motor.glum(X, tol)
    return timing.time_to_accuracy(fit, lambda answer: motor.score(*answer) / optimum - 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", help="a folder of data sets")
    motor = Motor(parser.parse_args().data)
    optimum = motor.score(*motor.prsm(1e-10))
    tracemalloc.start()
    motor.prsm(1e-6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    size = motor.table.memory_usage(deep=True).sum() + motor.y.nbytes + motor.weights.nbytes
    mine = timing.isolated(race, motor, optimum)
    theirs = min(timing.isolated(race, motor, optimum, dense) for dense in (True, False))
    timing.describe_machine()
    timing.header("prsm", "glum", "speed-up", "peak allocations", "table, y and weights")
    times = timing.seconds(mine), timing.seconds(theirs), f"{theirs / mine:.2f}"
    timing.row(*times, f"{peak / 1e6:.0f} MB", f"{size / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
