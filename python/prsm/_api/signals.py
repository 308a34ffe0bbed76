"""States the problem of a signal, an image or a map, which has no X."""

from typing import Any

import numpy as np

from prsmcore import _checks as check
from prsmcore._checks import Array

from .. import _losses
from .._base.matrices import identity
from .._design import warn_of_reordered_rows
from .._design.block import is_missing
from .._terms import Penalty
from .problem import Problem


def denoise(
    y: Any,
    penalty: Penalty | None,
    *,
    loss: str | _losses.Loss = "squared",
    sample_weight: Any = None,
    offset: Any = None,
    **parameters: Any,
) -> Problem:
    """State ``sum_i sample_weight_i loss(w_i + offset_i, y_i) + penalty(w)``, for a w like y.

    The loss is a sum over the samples, as in the literature, where `Problem` takes their mean.
    There is no intercept.

    Parameters
    ----------
    y : array_like of any shape
        NaN or a mask marks a sample that was not observed, which the fit fills in.
    penalty : Penalty
        `Fused` runs along every axis. Matrices and indices act on ``w.ravel()``.
    loss : str or Loss, default "squared"
        As in `Problem`, but not "multinomial" or "cox". Under "poisson", for one, w is the
        logarithm of the rate.
    sample_weight, offset : array_like of the shape of y, optional
        As in `Problem`, or anything that broadcasts to that shape.
    **parameters
        Those of the loss, such as `threshold`.

    Returns
    -------
    Problem
        Its results have `coef` in the shape of y.

    Examples
    --------
    >>> problem = prsm.denoise([[1, 1, 7], [1, np.nan, 7]], prsm.Fused(0.3))
    >>> prsm.solve(problem).coef.round(1)
    array([[1.2, 1.2, 6.7],
           [1.2, 1.2, 6.7]])
    """
    for name in parameters.keys() - {"threshold", "power", "quantile", "link", "theta"}:
        raise TypeError(f"denoise takes no argument {name!r}")
    if _losses.named(loss).joint:
        raise ValueError(f"the {loss} loss needs an X, so denoise cannot take it")
    warn_of_reordered_rows(y=y, sample_weight=sample_weight, offset=offset)
    values = np.asarray(y)
    if not values.ndim or not values.size:
        raise ValueError(f"y must be an array with samples, but has shape {values.shape}")
    missing = np.ma.getmask(y) | is_missing(values)
    weights = _like(values, "sample_weight", sample_weight)
    if missing.all():
        raise ValueError("y has no observed sample: all are NaN or masked")
    if missing.any():
        weights = np.where(missing.ravel(), 0, 1.0 if weights is None else weights)
        values = np.where(missing, values[~missing][0], values)
    problem = Problem(
        identity(values.size, values.size),
        values.ravel(),
        loss=loss,
        intercept=False,
        sample_weight=weights,
        offset=_like(values, "offset", offset),
        **parameters,
    )
    return problem._as_signal(values.shape, penalty)


def _like(y: Array, name: str, given: Any) -> Array | None:
    if given is None:
        return None
    array = check.real_array(name, given)
    try:
        return np.broadcast_to(array, y.shape).ravel()
    except ValueError:
        raise ValueError(f"{name} must have the shape of y, {y.shape}, not {array.shape}") from None
