"""Wald's intervals for the optimum of the loss along a face, as of a fit without a penalty."""

from functools import reduce
from typing import Any

import numpy as np
from scipy.linalg import qr, solve_triangular

from prsmcore._checks import Array

from .._base.floats import EPSILON
from .._design import Block
from .._model import Model
from .face import Face, require_squares
from .matching import data_fit
from .rows import Targets, all_moves, cox_parts, summing
from .spread import Errors, check_rows_are_left, squared_slopes
from .table import Estimates

ALIASED = 1e-7  # of a standardised column, which is what R's `lm` takes for none
MOST_STEPS = 50
MOST_HALVINGS = 30
SETTLED = 1e-8  # of the predictor's scale: a Newton step of that size leaves its square
RUNS_OFF = 1e4  # times the standard error at zero, which no row that still counts allows
FEW_CLUSTERS = 20  # below which normal quantiles clearly cover too little


class Wald:
    """Its directions D have a row for each moving column, and one for the centred intercept."""

    def __init__(self, model: Model, face: Face) -> None:
        self.data, self.layout, self.f = model.data, model.layout, data_fit(model)
        self.targets, self.face = Targets.of(model.data), face
        self.columns = self.layout.columns_of(face.variables)
        self.variables = self.layout.variables_of(self.columns)
        self.spreads = np.sqrt(self.data.mean_squares[self.variables])
        require_squares(len(face.variables))

    def estimates(self, x: Array, errors: Errors, chosen: Array) -> Estimates:
        data = self.data
        D, x, dropped, first_errors = self._identified(x.copy())
        check_rows_are_left(data.weight, D.shape[1])
        x, M, runaways = self._optimum(x, D, first_errors)
        se = np.full(self.layout.size, np.nan)
        se[self.variables] = np.linalg.norm(self._for_the_user(self._root(x, M, errors)), axis=1)
        notes = np.full(self.layout.size, "held by a constraint", object)
        notes[self.variables[first_errors > 0]] = ""
        for j, note in dropped.items():
            notes[j] = note
        se[notes != ""] = np.nan
        notes[self.variables[runaways]] = "not valid: it has no finite and unique estimate"
        caveats = []
        if "aliased" in notes:
            caveats.append(
                "An aliased column is held at 0, and those that it equals take its part."
            )
        if 0 < errors.cluster_count < FEW_CLUSTERS:
            caveats.append("With so few clusters, these intervals are too narrow.")
        coef = self.layout.pack(*data.user_fit(x))
        shown = np.append(self.layout.intercept_index, chosen)
        return Estimates(coef[shown], se[shown], [*notes[shown]], errors.name, caveats)

    def _inverse_root(self, weights: Any, D: Array) -> Array:
        """M with M M' = D (D' G D)^-1 D', for the mean Gram matrix G under those weights."""
        if not D.shape[1]:
            return D
        R = qr(self.f.triangle(weights, self.columns) @ D, mode="r")[0][: D.shape[1]]
        flat = np.flatnonzero(R.diagonal() == 0)  # as where all of a level's rows are outliers
        R[flat, flat] = EPSILON * (np.abs(R).max() or 1)
        return solve_triangular(R, D.T, trans="T").T

    def _for_the_user(self, M: Array) -> Array:
        """Turns its last row into that of the intercept of the user's own columns."""
        data = self.data
        if not data.has_intercept:
            return np.vstack([M[:-1], 0 * M[-1]])
        center = data.center if data.store.origin is None else data.center + data.store.origin
        return np.vstack([M[:-1], M[-1] - center[self.columns] @ M[:-1]])

    def _identified(self, x: Array) -> tuple[Array, Array, dict[int, str], Array]:
        """The directions that the data tell apart; x without the others, and a note on each of
        those; and the size of each variable's error where all the coefficients are zero."""
        face, spreads = self.face, self.spreads
        basis = face.lifted(np.eye(len(face.leaders)))[: len(self.variables)]
        leaders = face.variables[face.leaders]
        order = self._in_order_of_keeping(leaders)
        basis, leaders = basis[:, order], leaders[order]
        R = self.f.triangle(self.f.curvatures(self.f.start(0.0), 1.0), self.columns)
        largest = (np.linalg.norm(R, axis=0) / np.where(spreads > 0, spreads, 1)).max()
        kept = _independent(R @ basis, ALIASED * largest * (spreads @ np.abs(basis)))
        D, aliased = basis[:, kept], basis[:, ~kept]
        Q, T = qr(R @ D, mode="economic")
        inverse = solve_triangular(T, D.T, trans="T").T if len(T) else D
        shift = aliased @ x[leaders[~kept]]
        x[self.variables] += inverse @ (Q.T @ (R @ shift)) - shift
        x[leaders[~kept]] = 0
        dropped = {j: self._why_dropped(j) for j in self.layout.columns_of(leaders[~kept])}
        return D, x, dropped, np.linalg.norm(self._for_the_user(inverse), axis=1)

    def _in_order_of_keeping(self, variables: Array) -> Array:
        """The intercept comes first, and a feature's levels from the last to the first. So it is a
        first level that turns out to equal the columns before it."""
        places, schema = np.arange(self.layout.size), self.data.store.schema
        places[self.layout.intercept_index] = -1
        for span in schema.spans.values() if schema else ():
            places[span.start : span.stop] = span[::-1]
        return np.argsort(places[variables])

    def _why_dropped(self, j: int) -> str:
        schema = self.data.store.schema
        if not self.data.live[j]:
            return "constant"
        return "baseline" if schema and schema._owner(j) in schema.levels else "aliased"

    def _optimum(self, x: Array, D: Array, first_errors: Array) -> tuple[Array, Array, Array]:
        """Newton's steps, since a gap proves only half the digits of a coefficient. Also returns
        the `_inverse_root` there, and which variables run off to infinity."""
        f, at = self.f, self.f.evaluate(x)
        least = SETTLED * (np.sqrt(self.data.t_variance) or 1)
        for _ in range(MOST_STEPS):
            M = self._inverse_root(f.curvatures(at.x), D)
            runaways = np.linalg.norm(self._for_the_user(M), axis=1) > RUNS_OFF * first_errors
            step = np.zeros(self.layout.size)
            step[self.variables] = -M @ (at.gradient[self.variables] @ M)
            if runaways.any() or np.abs(step[self.variables]) @ self.spreads < least:
                break
            for _ in range(MOST_HALVINGS):
                if (trial := f.evaluate(at.x + step)).loss <= at.loss + f.rounding(at):
                    break
                step /= 2
            else:
                break
            at = trial
            if self.data.loss.quadratic:
                break
        return at.x, M, runaways

    def _root(self, x: Array, M: Array, errors: Errors) -> Array:
        """A root of the variables' covariance."""
        data, loss, (rows, y, weights) = self.data, self.data.loss, self.targets
        if not errors.by_model:
            values, vectors = np.linalg.eigh(self._meat(x, M, errors))
            return M @ (vectors * np.sqrt(values.clip(0))) / data.weight
        if loss.censored:
            return M / np.sqrt(data.weight)
        user = data.centering.to_user(x)

        def information(block: Block) -> Array:
            return block.weighted(loss.information(block.predictor(user)))

        dispersion = loss.dispersion(self.f.predictor(x)[rows], y, weights, M.shape[1])
        return self._inverse_root(information, M) * np.sqrt(dispersion / data.weight)

    def _meat(self, x: Array, M: Array, errors: Errors) -> Array:
        """The covariance of the sum of the rows' gradients, along the directions M."""
        data, (rows, y, weights) = self.data, self.targets
        clusters = np.zeros(data.n, int)
        clusters[rows] = 0 if errors.clusters is None else errors.clusters
        if data.loss.censored:  # statsmodels has no correction here
            residuals = cox_parts(self.f, x, self.columns, M)[0]
            if errors.cluster_count:
                sums = summing(clusters, errors.cluster_count) @ residuals
                return sums.T @ sums
            return residuals[rows].T / weights @ residuals[rows]
        t, factors = self.f.predictor(x)[rows], np.zeros(data.n)
        parts = all_moves(data, self.columns, M)
        if not errors.cluster_count:
            factors[rows] = squared_slopes(data.loss, t, self.targets)
            return reduce(np.add, (Q.T * factors[own] @ Q for own, Q in parts))
        factors[rows] = weights * data.loss.slopes(t, y)
        sums = np.zeros((errors.cluster_count, M.shape[1]))
        for own, Q in parts:
            present, owners = np.unique(clusters[own], return_inverse=True)
            sums[present] += summing(owners, len(present)) @ (Q * factors[own, None])
        return sums.T @ sums * errors.cluster_correction(data.weight, M.shape[1])


def _independent(A: Array, floors: Array) -> Array:
    """Whether each column lies further than its floor from those that were kept before it."""
    Q, kept = np.empty((min(A.shape), len(A))), np.zeros(A.shape[1], bool)
    rank = 0
    for j, column in enumerate(A.T):
        for _ in range(2):  # the second time removes the rounding of the first
            column = column - Q[:rank] @ column @ Q[:rank]
        if (length := np.linalg.norm(column)) > floors[j] and rank < len(Q):
            Q[rank], kept[j] = column / length, True
            rank += 1
    return kept
