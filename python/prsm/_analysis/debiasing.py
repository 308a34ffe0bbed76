"""Intervals after a lasso, which also hold where there are more columns than rows.

Each coefficient takes one Newton step along its own score z: what is left of its column after a
lasso on the others, under the rows' curvatures c. With the rows' weights w and slopes s, the step
is -sum(w z s) / sum(w c z x). The columns that the fit uses are not penalised in that lasso, so
their shrinkage leaves no bias at all, and only that of the columns which the fit missed is left.
"""

from dataclasses import replace
from math import log, sqrt

import numpy as np

from prsmcore._checks import Array

from .. import _losses
from .._base.budget import Budget
from .._design import Inputs, open_store
from .._driver.convex import solve_convex
from .._driver.plan import Plan
from .._driver.result import Result
from .._model import DataFit, Dataset, Model
from .._model.assembly import assemble_pieces
from .._terms import Piece
from .._terms.functions import Separable
from .._terms.l1 import L1
from .face import Face
from .leaving_out import left_out
from .matching import data_fit
from .rows import Targets
from .spread import Errors, check_rows_are_left, squared_slopes
from .table import Estimates

# Of sqrt(2 log p / n), which bounds the correlation of a score with each missed column. At 1, the
# intervals are a quarter narrower, but cover only 90% after a lasso that cross-validation chose.
STRENGTH_SHARE = 0.25
MOST_STRETCH = 5.0  # of a shrunken predictor: more would follow a few separated rows
RESCALINGS = 3  # of the strength to the score's size, which correlated columns make small
ALIASED = 1e-10  # of a column's mean square, from which a score is more than rounding
SCORE_TOL = 1e-6


class Debiasing:
    def __init__(self, model: Model, result: Result, plan: Plan) -> None:
        self.data = data = model.data
        self.plan, self.targets, self.block = plan, Targets.of(data), data.store.whole()
        self.coef, self.intercept = result.coef.copy(), float(result.intercept)
        self.used = self.coef != 0
        self.df = int(self.used.sum()) + data.has_intercept
        check_rows_are_left(min(data.weight, len(self.targets.rows)), self.df)
        f = data_fit(model)
        if self.used.any() and not data.loss.quadratic:
            self._calibrate(f, model.from_user(self.coef, self.intercept))
        self.t = f.predictor(model.from_user(self.coef, self.intercept))[self.targets.rows]
        _, self.slopes, curvatures = data.loss.kernel.evaluate(self.t, self.targets.y)
        self.weights = np.zeros(data.n)
        self.weights[self.targets.rows] = self.targets.weights * curvatures
        self.notes = np.where(model.layout.coef(data.live), "", "constant").astype(object)
        self.notes[model.outline.entries.bounds()[1] == 0] = "held by a constraint"
        for levels in data.whole_factors(np.arange(data.p)):
            first = levels.min()
            level, self.notes[first] = self.coef[first], "baseline"
            self.coef[levels] -= level
            self.used[levels] |= level != 0
            self.intercept += level

    def _calibrate(self, f: DataFit, x: Array) -> None:
        """Stretches the fit by the factor that its left-out predictors ask for. At the shrunken fit
        the curvatures are too large, so that one step falls short; a refit would overshoot."""
        data, (rows, y, weights) = self.data, self.targets
        face = Face.of_columns(f.layout, np.flatnonzero(self.used))
        t = left_out(f, self.targets, f.evaluate(x), face).predictors
        offset = None if self.block.offset is None else self.block.offset[rows]
        linear = (t if offset is None else t - offset)[:, None]
        store = open_store(Inputs(linear, y, weights, offset), data.loss)
        bounds = Separable.of(1, lower=1.0, upper=MOST_STRETCH)
        fit = self._solved(Dataset(store, data.loss, data.has_intercept), bounds)
        self.coef *= fit.coef[0]
        self.intercept = fit.coef[0] * self.intercept + fit.intercept

    def _solved(self, data: Dataset, function: Separable, start: Array | None = None) -> Result:
        model = assemble_pieces(data, L1(1), [Piece(function)], None, None)
        return solve_convex(model, replace(self.plan, warm_start=start), Budget(self.plan.limits))

    def estimates(self, errors: Errors, chosen: Array) -> Estimates:
        coef, se = np.append(self.intercept, self.coef[chosen]), np.full(len(chosen) + 1, np.nan)
        notes = ["", *self.notes[chosen]]
        for k, j in enumerate([None, *chosen]):
            if notes[k] or (j is None and not self.data.has_intercept):
                continue
            column = np.ones(self.data.n) if j is None else self._column(j)
            score = self._score(column, j)
            gain = self.weights @ (score * column)
            spread = column - (j is not None) * self.data.center[j or 0]
            if gain <= ALIASED * self.weights @ spread**2:
                notes[k] = "not valid: it equals a mix of other columns"
                continue
            z = score[self.targets.rows] / gain
            coef[k] -= self.targets.weights @ (z * self.slopes)
            se[k] = sqrt(self._variance(z, errors))
        caveats = ["Valid only if few coefficients are not zero; each interval holds on its own."]
        return Estimates(coef, se, notes, f"debiased lasso, with {errors.name}", caveats)

    def _column(self, j: int) -> Array:
        return self.block.design.gather(np.arange(self.data.n), np.array([j]))[:, 0]

    def _score(self, column: Array, j: int | None) -> Array:
        """Column j less its lasso on the others. None stands for the intercept, whose column is
        explained by the user's own, uncentred ones."""
        intercept = self.data.has_intercept and j is not None
        X = self.block.design.source() if intercept else self.data.store.inputs().X
        loss = _losses.named("squared")
        data = Dataset(open_store(Inputs(X, column, self.weights), loss), loss, intercept)
        absent = self.notes != ""
        absent[[] if j is None else j] = True
        sizes = np.sqrt(data.layout.coef(data.mean_squares)) * (absent | ~self.used)
        bounds = np.where(absent, 0, np.inf)
        share = STRENGTH_SHARE * sqrt(2 * log(data.p + 1) / data.weight)
        score, start = column - intercept * data.y_mean, None
        for _ in range(RESCALINGS):
            strength = share * sqrt(self.weights @ score**2 / data.weight)
            lasso = Separable.of(data.p, strength * sizes, 0.0, -bounds, bounds)
            fit = self._solved(data, lasso, start)
            score, start = column - fit.decision_function(X), fit.coef
        return score

    def _variance(self, z: Array, errors: Errors) -> float:
        """Of sum(w z s). The residuals have lost the fit's degrees of freedom."""
        data, (rows, y, weights) = self.data, self.targets
        if errors.by_model:
            return data.loss.dispersion(self.t, y, weights, self.df) * self.weights[rows] @ z**2
        if errors.clusters is None:
            squares = squared_slopes(data.loss, self.t, self.targets)
            return squares @ z**2 * data.weight / (data.weight - self.df)
        sums = np.bincount(errors.clusters, weights * z * self.slopes)
        return float(sums @ sums) * errors.cluster_correction(data.weight, self.df)
