"""Plots. Each draws on the given Matplotlib axes, or on new ones, and returns them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ._driver.folds import CrossValidation
from ._driver.path import Path
from ._driver.result import Result

try:
    import matplotlib.pyplot as plt
except ImportError as error:
    raise ImportError(
        'prsm.plot needs Matplotlib: run `pip install matplotlib`, or add the extra "prsm[plot]"'
    ) from error

__all__ = ["coefficient_path", "convergence", "cross_validation"]

_AXES = {"passes": "passes over the data", "seconds": "seconds", "steps": "PRSM iterations"}
_MARKED_POINTS = 40  # more markers would hide the line
_LABELLED_LINES = 10  # as many as Matplotlib has colours
_LEAST_ERROR = 1e-16  # rounding; a log scale has no zero


def convergence(
    results: Result | Iterable[Result] | Mapping[str, Result],
    *,
    x: str = "passes",
    optimum: float | None = None,
    ax: Any = None,
) -> Any:
    """Plot each run's error against the work that it took.

    Parameters
    ----------
    results : Result, iterable of Result or mapping of str to Result
        The runs. A mapping's keys label the lines, and otherwise the methods' names do.
    x : {"passes", "seconds", "steps"}, default "passes"
        The measure of work.
    optimum : float, optional
        If given, the error is the relative suboptimality, and not the one compared with `tol`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; on a new figure by default.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> result = prsm.solve(prsm.lasso(np.eye(3), [4, 1, 1], 0.1))
    >>> prsm.plot.convergence(result).get_xlabel()
    'passes over the data'
    """
    if x not in _AXES:
        raise ValueError(f"x must be one of {', '.join(_AXES)}, not {x!r}")
    results = [results] if isinstance(results, Result) else results
    runs = results.items() if isinstance(results, Mapping) else [(r.method, r) for r in results]
    ax = ax or plt.subplots()[1]
    for label, result in runs:
        error = result.history.error
        if optimum is not None:
            error = (result.history.objective - optimum) / (abs(optimum) or 1)
        marker = "." if len(error) < _MARKED_POINTS else None
        ax.semilogy(result.history[x], np.maximum(error, _LEAST_ERROR), marker=marker, label=label)
    ax.set(xlabel=_AXES[x], ylabel="relative gap" if optimum is None else "relative suboptimality")
    ax.legend()
    return ax


def coefficient_path(path: Path, *, names: Sequence[str] | None = None, ax: Any = None) -> Any:
    """Plot each coefficient that is ever nonzero against the strength.

    Parameters
    ----------
    path : Path
        From `prsm.path`.
    names : sequence of str, optional
        Of the columns. They label the ten largest coefficients.
    ax : matplotlib.axes.Axes, optional
        Where to draw; on a new figure by default.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> path = prsm.path(prsm.lasso(np.eye(3), [4, 1, 0], 1, intercept=False), 5)
    >>> [line.get_label() for line in prsm.plot.coefficient_path(path, names="abc").lines]
    ['a', 'b']
    """
    ax = ax or plt.subplots()[1]
    coefs = path.coefs.reshape(len(path.strengths), -1)
    outputs = np.size(path.results[0].intercept)
    sizes = np.abs(coefs).max(axis=0)
    for rank, j in enumerate(np.argsort(-sizes)[: np.count_nonzero(sizes)]):
        label = names[j // outputs] if names is not None and rank < _LABELLED_LINES else None
        label = f"{label}, output {j % outputs}" if label is not None and outputs > 1 else label
        ax.plot(path.strengths, coefs[:, j], label=label)
    if names is not None and sizes.any():
        ax.legend(fontsize="small")
    ax.set(xscale="log", xlabel="strength", ylabel="coefficient")
    ax.xaxis.set_inverted(True)
    return ax


def cross_validation(validation: CrossValidation, *, ax: Any = None) -> Any:
    """Plot the held-out loss with its standard error, and the strength that each rule chooses.

    Parameters
    ----------
    validation : CrossValidation
        From `prsm.cross_validate`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; on a new figure by default.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> X = np.arange(12.0)[:, None]
    >>> prsm.plot.cross_validation(prsm.cross_validate(prsm.lasso(X, X, 1), 5)).get_ylabel()
    'held-out loss'
    """
    ax = ax or plt.subplots()[1]
    strengths, mean, error = validation.strengths, validation.mean, validation.standard_error
    ax.fill_between(strengths, mean - error, mean + error, alpha=0.25, linewidth=0)
    ax.plot(strengths, mean, marker=".", label="mean over folds")
    for rule, label, style in (("min", "least loss", "--"), ("1se", "one standard error", ":")):
        chosen = CrossValidation(validation.losses, validation.path, rule).strength
        ax.axvline(chosen, color="0.3", linestyle=style, label=label)
    ax.set(xscale="log", xlabel="strength", ylabel="held-out loss")
    ax.xaxis.set_inverted(True)
    ax.legend()
    return ax
