"""Checks that a result belongs to a problem, and reads what its terms hold at that result."""

from typing import NoReturn

import numpy as np

from prsmcore._checks import Array

from .._base.budget import Budget, Limits
from .._driver.dispersion import at_theta
from .._driver.result import Result
from .._model import DataFit, Model
from .._terms import Piece

SAME = 1e-6  # relative: far above what another storage or order of the rows changes in a sum
ON_A_KINK = 1e-11  # of a row's terms: the rounding of the solve that made the row zero


def matched(model: Model, result: Result) -> Model:
    """The model under the result's theta, unless the result is of another loss or other rows."""
    if not isinstance(result, Result):
        raise TypeError(f"result must be a prsm.Result, not {type(result).__name__}")
    if result.loss != model.data.loss.name:
        refuse(f"its loss is {result.loss!r}, and not {model.data.loss.name!r}")
    if model.data.loss.lacks_theta and result.theta:
        model = at_theta(model, result.theta)
    labels = model.labels()
    if result.coef.shape != model.space.dimensions:
        refuse(f"its coefficients have shape {result.coef.shape}, not {model.space.dimensions}")
    if result._parameters not in (None, labels["_parameters"]):
        refuse(f"its loss has {result._parameters}, and not {labels['_parameters']}")
    if result._schema and labels["_schema"] not in (None, result._schema):
        refuse("its columns or their levels differ")
    if result._had_offset not in (None, labels["_had_offset"]):
        refuse("only one of them has an offset")
    rows = labels["_rows"] if result._rows is None else result._rows
    if (abs(rows - labels["_rows"]) > SAME * rows).any():
        refuse("it was fitted on other rows, targets or weights")
    if result.status in ("infeasible", "diverged"):
        raise ValueError(f"the result is no fit: its status is {result.status!r}")
    return model


def refuse(difference: str) -> NoReturn:
    raise ValueError(f"the result is from another problem: {difference}")


def paid_penalty(model: Model, result: Result, loss: float, expected: float | None = None) -> float:
    """The penalty in the result's objective, given its mean excess loss in this model. Refuses one
    that is negative, or not as expected."""
    linear = sum(p.image(argument(model, result))[0] for p in model.pieces if p.linear)
    least = model.data.least_loss
    rest = (result.objective - linear) / model.unit - least - loss
    size = (abs(result.objective) + abs(linear)) / model.unit + abs(least)
    allowed = max(SAME, result.tol) * size + np.nan_to_num(result.gap) / model.unit
    allowed += SAME**2 * model.data.curvature_scale * model.data.t_variance
    # A term's own copy of its argument, which may give its value, has only half the digits.
    loosely = allowed + max(SAME, result.tol) ** 0.5 * size
    if rest < -allowed or (expected is not None and abs(rest - expected) > loosely):
        refuse(f"its coefficients do not give its objective, {result.objective:.6g}, in this one")
    return rest if rest > allowed else 0.0


def data_fit(model: Model) -> DataFit:
    return model.data_fit(Budget(Limits()))


def with_rows(model: Model, what: str) -> Model:
    """The model, with its rows in this process, for the smooth losses of one output."""
    data = model.data
    if data.outputs > 1:
        raise ValueError(f"{what} needs a loss of one output, and this one has {data.outputs}")
    if not data.loss.smooth:
        raise ValueError(f"{what} needs a smooth loss, which the {data.loss.name} loss is not")
    if not data.store.in_process:
        raise ValueError(f"{what} needs the rows of X in this process, but they are on Dask")
    if not data.store.has_entries:
        raise ValueError(f"{what} needs the rows of X, which an operator does not give")
    if not data.store.has_whole:
        raise ValueError(f"{what} needs the rows of X, so a memory map must hold native numbers")
    return model.resident()


def argument(model: Model, result: Result) -> Array:
    """What the terms act on."""
    return result.x2 if model.paper_form else result.coef.ravel()


def term_argument(model: Model, result: Result, k: int) -> Array:
    """Term k's own argument, exactly on the kinks and bounds where the fit holds it."""
    piece, w = model.pieces[k], argument(model, result)
    if piece.entrywise:
        return w
    if [len(z) for z in result.splits] != [piece.function.size for piece in model.pieces]:
        refuse("its penalty has other terms")
    if piece.latent:
        return result.splits[k]
    # The term's own copy is exact where the coefficients are only near a kink. But they are what is
    # certified, so the copy counts only where the two agree.
    z, image, sizes = result.splits[k], piece.image(w), _term_sizes(piece, w)
    z = np.where(np.abs(z - image) <= max(SAME, result.tol) ** 0.5 * sizes, z, image)
    return piece.function.snapped(z, ON_A_KINK * sizes)


def _term_sizes(piece: Piece, w: Array) -> Array:
    sizes = np.abs(w)
    if piece.matrix is not None:  # a row of small coefficients still has the others' rounding
        sizes = abs(piece.operator) @ (sizes + np.median(sizes))
    return sizes if piece.center is None else sizes + np.abs(piece.center)
