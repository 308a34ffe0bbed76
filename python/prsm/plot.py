"""Plots. Each draws on the given Matplotlib axes, or on new ones, and returns them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ._cross_validation import CrossValidation
from ._path import Path
from ._result import Result

try:
    import matplotlib.pyplot as plt
except ImportError as error:
    raise ImportError(
        'prsm.plot needs Matplotlib: run `pip install matplotlib`, or add the extra "prsm[plot]"'
    ) from error

__all__ = ["coefficient_path", "convergence", "cross_validation"]

_AXES = {"passes": "passes over the data", "seconds": "seconds", "steps": "PRSM iterations"}


def convergence(
    results: Result | Iterable[Result] | Mapping[str, Result],
    *,
    x: str = "passes",
    optimum: float | None = None,
    ax: Any = None,
) -> Any:
    """Each run's error against "passes", "seconds" or "steps". A mapping's keys label the lines.

    The error is the one compared with tol, or given the `optimum`, the relative suboptimality.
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
        marker = "." if len(error) < 40 else None
        ax.semilogy(result.history[x], np.maximum(error, 1e-16), marker=marker, label=label)
    ax.set(xlabel=_AXES[x], ylabel="relative gap" if optimum is None else "relative suboptimality")
    ax.legend()
    return ax


def coefficient_path(path: Path, *, names: Sequence[str] | None = None, ax: Any = None) -> Any:
    """Each coefficient that is ever nonzero, against the strength. `names` label the top ten."""
    coefs, ax = path.coefs, ax or plt.subplots()[1]
    sizes = np.abs(coefs).max(axis=0)
    for rank, j in enumerate(np.argsort(-sizes)[: np.count_nonzero(sizes)]):
        ax.plot(path.strengths, coefs[:, j], label=None if names is None or rank > 9 else names[j])
    if names is not None and sizes.any():
        ax.legend(fontsize="small")
    ax.set(xscale="log", xlabel="strength", ylabel="coefficient")
    ax.xaxis.set_inverted(True)
    return ax


def cross_validation(validation: CrossValidation, *, ax: Any = None) -> Any:
    """The held-out loss with its standard error, and the strength that each rule chooses."""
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
