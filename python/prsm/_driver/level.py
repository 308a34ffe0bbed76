"""Takes a far level from y where the coefficients absorb it, as those of a fused signal do.

The engines then spend no digits on it. Adding it back rounds the coefficients, and what that costs
is measured and joins the gap. A `Dataset` does the like where an intercept absorbs the level.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from prsmcore._checks import Array

from .._base.floats import SUM_ROUNDING, TINY
from .._certificate.schedule import NEARLY_ZERO, least_zero_level, null_scale
from .._design import Block
from .._engines.base import Answer, Iterates
from .._engines.start import WarmStart
from .._model import Dataset, Model
from .._model.block_sums import exact_loss
from .._model.dataset import FAR_FROM_ZERO, far_origins
from .._terms import Piece

TOL_SHARE = 1 / 2  # for the lowered problem; the rest is for that rounding
KINKED_FAR = 10  # standard deviations: a fit that starts so far from its kinks is slow
EXACT_INTEGER = 2.0**40  # thousands of such entries add up without rounding


class Shift(NamedTuple):
    """What the level adds to each kind of variable. It is small, so a result may keep it."""

    coef: Array
    splits: list[Array | float]
    x2: Array | float

    def moved(self, iterates: Sequence[Array], sign: int) -> list[Array]:
        """x1, x2 and the multiplier with this added or taken away, if they fit."""
        if not iterates or np.shape(self.x2) not in ((), iterates[1].shape):
            return [*iterates]
        x1, x2, multiplier = iterates
        head = x1[: len(self.coef)]
        head = head + sign * self.coef[: len(head)]
        return [np.append(head, x1[len(head) :]), x2 + sign * self.x2, multiplier]

    def raised(self, find: Callable[[], Iterates]) -> Iterates:
        last, mean, splits, multipliers, saved = find()
        splits = [split + shift for split, shift in zip(splits, self.splits)]
        last, mean, saved = (self.moved(each, 1) for each in (last, mean, saved))
        return Iterates(last, mean, splits, multipliers, saved)


class Level(NamedTuple):
    model: Model  # on the lowered y
    shift: Shift

    @classmethod
    def of(cls, model: Model) -> "Level | None":
        data, store, loss = model.data, model.data.store, model.data.loss
        if data.has_intercept or loss.joint or not loss.of_residual or model.paper_form:
            return None
        far = FAR_FROM_ZERO if loss.smooth else KINKED_FAR
        origins = far_origins(store, data.weight, data.y_mean, data.y_variance, far)
        if origins is None:
            return None
        ignored = (d for d in _constant_fits(data) if all(_ignores(p, d) for p in model.pieces))
        if (ones := next(ignored, None)) is None:
            return None
        grid = 2 * np.spacing(np.abs(origins).max())  # on which their difference is exact
        of_y, of_offset = (grid * np.round(np.array(origins) / grid)).tolist()
        level = of_y - of_offset
        moves = [_moves(piece, ones) for piece in model.pieces]
        x2: Array | float = 0.0
        if not moves or any(map(np.any, moves)):
            x2 = level * model.splitting.rows.times(model.layout.pack(ones))
        lowered = replace(model, data=Dataset(store.lowered(of_y, of_offset), loss, False))
        return cls(lowered, Shift(level * ones, [level * move for move in moves], x2))

    def lowered(self, start: WarmStart) -> WarmStart:
        iterates = self.shift.moved(start.iterates, -1)
        return start._replace(coef=start.coef - self.shift.coef, iterates=iterates)

    def raised(self, answer: Answer, strength: float, tol: float) -> Answer:
        """The answer for the user's y. It has "stalled" if doubles cannot hold it."""
        coef = answer.coef + self.shift.coef
        objective = self._objective(coef - self.shift.coef, strength)
        gap = answer.gap + max(objective - answer.objective, 0) + SUM_ROUNDING * objective
        error = answer.error
        if gap < np.inf and not self._is_exact(answer, objective):
            error = max(gap / (objective + TINY), error)
        status = "stalled" if answer.status == "converged" and error > tol else answer.status
        iterates = partial(self.shift.raised, answer.iterates)
        return answer._replace(
            status=status, coef=coef, objective=objective, gap=gap, error=error, iterates=iterates
        )

    def _is_exact(self, lowered: Answer, objective: float) -> bool:
        """Whether the fit was excused its gap, and is still all but zero with this objective."""
        data, unit = self.model.data, self.model.unit
        zero, small = unit * least_zero_level(data), unit * NEARLY_ZERO * null_scale(data)
        excused = lowered.objective <= zero or lowered.gap > 2 * lowered.error * lowered.objective
        return excused and objective <= max(zero, small)

    def _objective(self, coef: Array, strength: float) -> float:
        model, data = self.model.scaled(strength), self.model.data
        total = data.store.total(1, exact_loss, data.loss, data.layout.pack(coef)) / data.weight
        for piece in model.pieces:
            total += piece.function.value(piece.function.project(piece.image(coef)))
        return model.unit * float(total)


def _constant_fits(data: Dataset) -> Iterator[Array]:
    """Coefficients of zeros and ones that predict 1 in every row: those of a signal, of a column
    of ones, or of a whole factor."""
    diagonal, schema, places = data.store.diagonal, data.store.schema, np.arange(data.p)
    if diagonal is not None:
        yield from [np.ones(data.p)] if (diagonal == 1).all() else []
        return
    for column in places[(data.deviations == 0) & (data.magnitudes == 1)]:
        if not data.store.total(1, _other_rows, 1.0 * (places == column)):
            yield 1.0 * (places == column)
    for name in schema.made_of("factor", "bins") if schema else ():
        yield 1.0 * np.isin(places, schema.columns(name))  # type: ignore[union-attr]


def _other_rows(block: Block, coef: Array) -> int:
    return int(np.count_nonzero(block.design.matvec(coef) != 1))


def _moves(piece: Piece, ones: Array) -> Array | float:
    moves = replace(piece, center=None).image(ones)
    return moves if moves.any() else 0.0


def _ignores(piece: Piece, ones: Array) -> bool:
    """Whether a move along them leaves the term exactly as it is."""
    g, matrix = piece.function, piece.matrix
    if piece.latent or not g.has_conjugate:
        return False
    if sp.issparse(matrix):  # a sum of three fractions may be zero by rounding alone
        used = sp.csr_matrix(matrix)[:, ones > 0]
        values = used.data[np.repeat(used.getnnz(axis=1) > 2, used.getnnz(axis=1))]
        if (values % 1).any() or (abs(values) > EXACT_INTEGER).any():
            return False
    moved = _moves(piece, ones) != 0
    if not np.any(moved):
        return True
    lower, upper = g.bounds()
    return not (moved & ((g.dual_radius() > 0) | (lower > -np.inf) | (upper < np.inf))).any()
