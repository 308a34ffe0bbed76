"""Degrees of freedom, information criteria and the approximate leave-one-out score of a path."""

from dataclasses import dataclass
from math import log

import numpy as np

from prsmcore._checks import Array

from .._base.notices import warn
from .._driver.explained import penalty_value
from .._driver.path import Path
from .._driver.result import Result
from .._model import Model, Snapshot
from .face import Face, face_of
from .leaving_out import FITTED_ALONE, inverse_at, left_out
from .matching import data_fit, matched, paid_penalty
from .rows import Targets, cox_parts

MOST_COX_ROWS = 2000  # each left-out row rebuilds the risk sets, so the work is quadratic


@dataclass(frozen=True, eq=False, repr=False)
class Criteria:
    """See `prsm.criteria`."""

    strengths: Array
    df: Array
    aic: Array
    bic: Array
    loo: Array

    def __repr__(self) -> str:
        each = {name: getattr(self, name) for name in ("aic", "bic", "loo")}
        best = (
            f"{name} at {self.strengths[np.nanargmin(values)]:.4g}"
            for name, values in each.items()
            if not np.isnan(values).all()
        )
        return f"Criteria({len(self.strengths)} strengths; least {', '.join(best)})"


def criteria_of(unit: Model, path: Path) -> Criteria:
    """`unit` is the path's model at strength 1."""
    unit = matched(unit, path.results[0])
    tally = CoxTally(unit) if unit.data.loss.censored else Tally(unit)
    df, likelihood, loo = np.full((3, len(path.results)), np.nan)
    reached = [k for k, result in enumerate(path.results) if not np.isnan(result.objective)]
    for k in reached:
        df[k], likelihood[k] = tally.add(float(path.strengths[k]), path.results[k])
    loo[reached] = tally.left_out_losses()
    aic, bic = (price * df - 2 * likelihood for price in (2, log(unit.data.weight)))
    return Criteria(path.strengths, df, aic, bic, loo)


class Tally:
    """Takes the fits of a path, one at a time."""

    def __init__(self, unit: Model) -> None:
        self.unit, self.data, self.f = unit, unit.data, data_fit(unit)
        self.targets = Targets.of(self.data)
        self.losses: list[float] = []

    def add(self, strength: float, result: Result) -> tuple[float, float]:
        """Returns its degrees of freedom and its log likelihood."""
        model = self.unit.scaled(strength)
        at = self.f.evaluate(model.from_user(result.coef.ravel(), result.intercept))
        penalty = penalty_value(model.pieces, model.paper_form is not None, result)
        paid_penalty(model, result, at.loss, penalty)
        return self._measured(at, face_of(model, result, at.x))

    def left_out_losses(self) -> list[float]:
        return self.losses

    def _measured(self, at: Snapshot, face: Face) -> tuple[float, float]:
        loss, (_, y, weights) = self.data.loss, self.targets
        t, predictors, df = left_out(self.f, self.targets, at, face)
        self.losses.append(weights @ loss.kernel.evaluate(predictors, y)[0] / self.data.weight)
        return df, loss.log_likelihood(t, y, weights, df)


class CoxTally(Tally):
    """A row's score is what it adds to the loss of the others, as in folds with few events."""

    def __init__(self, unit: Model) -> None:
        super().__init__(unit)
        self.fits: list[tuple[Array, Array, Array]] = []  # coef, its columns, and each row's step
        self.leaves_out = len(self.targets.rows) <= MOST_COX_ROWS
        if not self.leaves_out:
            warn(f"under Cox's loss, loo is NaN beyond {MOST_COX_ROWS} rows; use cross_validate")

    def _measured(self, at: Snapshot, face: Face) -> tuple[float, float]:
        data, (rows, _, weights) = self.data, self.targets
        columns, M, pull, df = inverse_at(self.f, self.targets, at, face)
        self.losses.append(np.nan)
        if self.leaves_out:
            residuals, leverages = cox_parts(self.f, at.x, columns, M)
            rooms = np.maximum(data.weight - leverages[rows], FITTED_ALONE * data.weight)
            steps = (residuals[rows] - weights[:, None] * pull) / rooms[:, None]
            self.fits.append((data.layout.coef(at.x), columns, steps @ M[:-1].T))
        return df, -data.weight * (at.loss + data.least_loss)

    def left_out_losses(self) -> list[float]:
        if not self.fits:
            return self.losses
        total = np.zeros(len(self.fits))
        for k, (row, weight) in enumerate(zip(self.targets.rows, self.targets.weights)):
            test, coefs = np.zeros(self.data.n), [coef.copy() for coef, *_ in self.fits]
            test[row] = 1
            for coef, (_, columns, steps) in zip(coefs, self.fits):
                coef[columns] += steps[k]
            total += weight * np.array(self.f.added_losses(1 - test, test, [(c, 0) for c in coefs]))
        return (total / self.data.weight).tolist()
