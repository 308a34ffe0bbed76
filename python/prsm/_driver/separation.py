"""Takes out the rows that free columns separate, as a level with no events does.

Their loss vanishes far along a ray, at every strength, and no other row's changes. So the other
rows have a finite optimum, which bounds the infimum from below: no row's loss is negative.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from prsmcore._checks import Array
from prsmcore._losses import descent_signs

from .._base.budget import Budget
from .._base.floats import ROUNDING, TINY
from .._certificate.rays import ALONG, NAMED
from .._design import Store
from .._engines.base import Answer
from .._engines.start import WarmStart
from .._model import Dataset, Model
from .._model.block_sums import sweep

DEPTH = 40  # of a separated row's predictor: the other columns can then undo half of it unseen
MOVED = 1e-7  # along a ray of unit length on standardised columns, from which a row lies on it
MOST_CUTS = 100  # passes for one ray, which takes a few


class Ray(NamedTuple):
    direction: Array
    rows: Array  # that it separates
    moves: Array  # of their predictors, each the way that its loss falls


class Cone:
    """The directions of some columns and the intercept along which none of the rows `left` has a
    loss that rises. The columns are standardised."""

    def __init__(self, data: Dataset, columns: Array, budget: Budget) -> None:
        self.data, self.block, self.budget = data, data.store.whole(), budget
        self.columns = columns[data.live[columns]]
        self.variables = data.layout.variables_of(self.columns)
        self.scale = data.layout.pack(data.scale, data.intercept)[self.variables]
        self.weights = self.block.sample_weights()
        self.signs = descent_signs(data.loss.kernel, self.block.y)
        self.left = self.weights > 0

    def next_ray(self) -> Ray | None:
        """Projects the sum of the rows' falling directions on the cone. That is zero only if no row
        can be separated. The rows that the projection breaks join it, a few at a time."""
        from scipy.optimize import nnls

        sums = self.block.design.transposed(self.signs * self.left)
        total = self.data.centering.centered_sums(sums)[self.variables] * self.scale
        cuts, d = np.empty((0, len(total))), total
        for _ in range(MOST_CUTS):
            self.budget.check()
            if not (length := np.linalg.norm(d)) > ALONG * np.linalg.norm(total):
                return None
            ray = np.zeros(self.data.layout.size)
            ray[self.variables] = np.where(np.abs(d) > ALONG * length, d, 0) * self.scale / length
            moves = self.block.design.predictor(self.data.centering.to_user(ray), None) * self.left
            rises = np.where(self.signs, -self.signs * moves, np.abs(moves))
            if not (broken := np.flatnonzero(rises > MOVED)).size:
                rows = np.flatnonzero(rises < -MOVED)
                self.left[rows] = False
                return Ray(ray, rows, -rises[rows]) if len(rows) else None
            broken = broken[np.unique(rises[broken], return_index=True)[1][-len(d) :]]
            Z = self.block.centered(broken, self.columns, self.data.center)
            Z = np.column_stack([Z, np.ones(len(Z))]) * self.scale * -np.sign(moves[broken, None])
            cuts = np.vstack([cuts, Z / np.linalg.norm(Z, axis=1)[:, None]])
            try:
                d = total + nnls(cuts.T, -total)[0] @ cuts
            except RuntimeError:  # its iterations ran out
                return None
        return None


@dataclass(frozen=True)
class Separation:
    model: Model  # of the other rows, whose mean loss counts 1 / share times
    start: WarmStart  # far along the ray
    share: float  # of the weight, that those rows have
    columns: list[int]
    data: Dataset  # of all the rows
    separated: Store

    @classmethod
    def at(cls, model: Model, x: Array, budget: Budget) -> "Separation | None":
        """None unless some rows can be separated, and others are left. The start is x on those."""
        model = model.resident()
        data, f = model.data, model.data_fit(budget)
        if data.loss.joint or not data.loss.can_separate or not model.outline.bare.any():
            return None
        cone = Cone(data, np.flatnonzero(model.outline.bare), budget)
        rays = []
        while ray := cone.next_ray():
            rays.append(ray)
        if not rays:
            return None
        separated = 1.0 * ~cone.left * (cone.weights > 0)
        try:
            others = data.reweighted(1 - separated, budget.threads)
        except ValueError:  # they are none, or all of one class
            return None
        for direction, rows, moves in reversed(rays):  # a later ray may undo an earlier one's rows
            lacking = DEPTH - (cone.signs * f.predictor(x))[rows]
            x = x + max((lacking / moves).max(), 0) * direction
        sizes = np.abs([data.layout.coef(ray.direction) / data.scale for ray in rays])
        columns = np.flatnonzero((sizes > NAMED * sizes.max(axis=1)[:, None]).any(axis=0)).tolist()
        start, share = WarmStart(*data.user_fit(x)), others.weight / data.weight
        store = data.store.subset(np.flatnonzero(separated)) or data.store.reweighted(separated)
        return cls(replace(model, data=others), start, share, columns, data, store)

    def completed(self, answer: Answer, tol: float) -> Answer:
        """The answer for all the rows. It is "unproved" if the separated ones have come back."""
        data = self.data
        x = data.layout.pack(answer.coef, answer.intercept + data.level(answer.coef))
        loss, _ = self.separated.total(1, sweep, data.loss, x)[-2:].tolist()
        added = loss / data.weight
        history = answer.history.copy()
        history["objective"] = self.share * history["objective"] + added
        objective = self.share * answer.objective + added
        # The second part covers the rounding of the shares, of their loss and of the least loss.
        history["gap"] = self.share * history["gap"] + 2 * added + ROUNDING * abs(objective)
        gap = self.share * answer.gap + 2 * added + ROUNDING * abs(objective)
        error = max(answer.error, gap / max(objective - data.least_loss, TINY))
        status = "unproved" if answer.status == "converged" and not error <= tol else answer.status
        runaways = sorted({*self.columns, *answer.runaways})
        numbers = {"objective": objective, "gap": gap, "error": error, "history": history}
        return answer._replace(status=status, runaways=runaways, **numbers)
