"""Checks the arguments of refits, criteria and intervals."""

from typing import Any

import numpy as np

from prsmcore import _checks as check
from prsmcore._checks import Array

from .._analysis.criteria import Criteria, criteria_of
from .._analysis.debiasing import SCORE_TOL
from .._analysis.intervals import inference
from .._analysis.matching import data_fit, matched, paid_penalty, with_rows
from .._analysis.refits import check_kinks_are_known, marked, refit_model
from .._analysis.rows import Targets
from .._analysis.spread import Errors
from .._analysis.table import Inference
from .._design import row_labels, warn_of_reordered_labels
from .._design.block import is_missing
from .._driver.path import Path
from .._driver.plan import solving
from .._driver.result import Result
from .._driver.strengths import unit_model
from .._model import Model
from .._terms import Space
from .problem import Problem
from .solve import fit_stated, model_of, read_plan, warn_unless_converged


def refit(problem: Problem, result: Result) -> Result:
    """Fit again without the penalties, but with their zeros and fusions, to undo the shrinkage.

    Constraints and `Linear` terms stay as they are.

    Parameters
    ----------
    problem : Problem
        What the result was fitted to, at any strength.
    result : Result
        From `solve`, or from a path or a cross-validation. The refit has its `tol`.

    Returns
    -------
    Result
        Its `splits` and `multipliers` are those of the constraints, the zeros and any fusions.

    Warns
    -----
    ConvergenceWarning
        If no finite optimum exists, as when the chosen columns separate the classes.

    Examples
    --------
    >>> problem = prsm.denoise([1, 2, 8, 9], prsm.Fused(2))
    >>> result = prsm.solve(problem)
    >>> result.coef.round(2), prsm.refit(problem, result).coef.round(2)
    (array([2.5, 2.5, 7.5, 7.5]), array([1.5, 1.5, 8.5, 8.5]))
    """
    stated = model_of(problem)
    check_kinks_are_known(stated, "refit")
    model = matched(stated, result)
    with solving():
        x = model.from_user(result.coef.ravel(), result.intercept)
        paid_penalty(model, result, data_fit(model).evaluate(x).loss)
    if result._is_refit:
        return result
    if any(term._path_strength() is not None for term in stated.penalty._terms()):
        stated = unit_model(stated)
    options = {"tol": result.tol, "warm_start": result.coef}
    found = marked(fit_stated(refit_model(stated, result), options))
    warn_unless_converged(found)
    return found


def criteria(problem: Problem, path: Path) -> Criteria:
    """Score each strength of a path without folds, under a smooth loss of one output.

    Parameters
    ----------
    problem : Problem
        What the path was fitted to. Its rows must be in this process.
    path : Path
        From `path`, or from a cross-validation without `relax`.

    Returns
    -------
    object
        With these arrays, each of shape (k,). Lower is better.

        - ``strengths``: those of the path
        - ``df``: the degrees of freedom, which count the intercept but not a variance
        - ``aic``: ``-2 log likelihood + 2 df``
        - ``bic``: the same with ``log(n)`` for the 2, where a weight counts as that many rows
        - ``loo``: the approximate leave-one-out loss, in the units of `cross_validate`

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((100, 8))
    >>> problem = prsm.lasso(X, X[:, 0] - X[:, 1] + rng.standard_normal(100), 1)
    >>> scores = prsm.criteria(problem, prsm.path(problem, [2, 0.25, 0.001]))
    >>> scores.df
    array([1., 3., 9.])
    >>> bool(scores.loo[1] < scores.loo[0])
    True
    """
    model = with_rows(model_of(problem), "criteria")
    check_kinks_are_known(model, "criteria")
    if not isinstance(path, Path):
        raise TypeError(f"path must be a prsm.Path, not {type(path).__name__}")
    if any(result._is_refit for result in path.results):
        raise ValueError("criteria needs a penalised path, and these are its refits")
    with solving():
        return criteria_of(unit_model(model), path)


def infer(
    problem: Problem,
    result: Result,
    robust: bool = False,
    clusters: Any = None,
    confidence: float = 0.95,
    *,
    columns: Any = None,
) -> Inference:
    """Give standard errors, tests and intervals, for a fit without a penalty or under `L1`.

    Without a penalty, they are Wald's, with normal quantiles. Under `L1`, for the squared and the
    logistic loss, the coefficients are debiased first. A weight counts as that many rows.

    Parameters
    ----------
    problem : Problem
        What the result was fitted to. Its rows must be in this process.
    result : Result
        A fit that converged, and not a refit.
    robust : bool, default False
        Whether the errors come from the rows' own residuals (HC0), and not from the model.
    clusters : array_like of shape (n,), optional
        Labels of rows that may depend on each other. The errors are then robust to that.
    confidence : float, default 0.95
        Of each interval on its own.
    columns : str, array_like of int or str, slice or mask, optional
        The columns to report, as in `Penalty.on`. Debiasing solves a few lassos for each.

    Returns
    -------
    object
        With the arrays ``coef``, ``se``, ``z``, ``p``, ``lower`` and ``upper``, the lists ``names``
        and ``notes``, and ``to_frame()``. It prints as a table. The intercept comes first, if the
        model has one. A factor's baseline has the coefficient 0, and NaN for the rest.

    Raises
    ------
    ValueError
        If no valid intervals are known for the fit, as under fusion or after a refit.

    Examples
    --------
    >>> problem = prsm.Problem([[0], [1], [2], [3]], [1, 2, 2, 4])
    >>> table = prsm.infer(problem, prsm.solve(problem))
    >>> table.coef.round(2), table.se.round(2)
    (array([0.9, 0.9]), array([0.49, 0.26]))
    """
    model = with_rows(model_of(problem), "infer")
    if not isinstance(robust, bool | np.bool_):
        raise TypeError(f"robust must be True or False, not {robust!r}")
    if not 0 < check.number("confidence", confidence) < 1:
        raise ValueError(f"confidence must lie strictly between 0 and 1, not {confidence!r}")
    space = Space((model.data.p,), 1, model.data.store.schema)
    chosen = space.select("columns", slice(None) if columns is None else columns)
    errors = Errors(bool(robust), None if clusters is None else _cluster_codes(model, clusters))
    with solving():
        plan = read_plan({"tol": SCORE_TOL})
        return inference(model, result, errors, chosen, float(confidence), plan)


def _cluster_codes(model: Model, clusters: Any) -> Array:
    data = model.data
    warn_of_reordered_labels({"X": data.row_labels, "clusters": row_labels(clusters)})
    labels = check.flat("clusters", check.unmasked("clusters", clusters), data.n)
    rows = Targets.of(data).rows
    for i in rows[is_missing(labels[rows])][:1]:
        raise ValueError(f"clusters has a missing value in row {i}")
    try:
        codes = np.unique(labels[rows], return_inverse=True)[1]
    except TypeError:
        raise ValueError("clusters mixes text and numbers") from None
    if not codes.any():
        raise ValueError("clusters has only one cluster, and its errors need at least two")
    return codes
