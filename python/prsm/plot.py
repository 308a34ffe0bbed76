"""Plots. Each draws on the given Matplotlib axes, or on new ones, and returns them."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from ._base.sides import Feature, Side, distinct_texts
from ._driver import report
from ._driver.folds import CrossValidation
from ._driver.path import Path
from ._driver.result import Result

try:
    import matplotlib.pyplot as plt
    from matplotlib.colors import TABLEAU_COLORS
except ImportError as error:
    raise ImportError(
        'prsm.plot needs Matplotlib: run `pip install matplotlib`, or add the extra "prsm[plot]"'
    ) from error

__all__ = ["coefficient_path", "coefficients", "convergence", "cross_validation"]

_AXES = {"passes": "passes over the data", "seconds": "seconds", "steps": "PRSM iterations"}
_MARKED_POINTS = 40  # more markers would hide the line
_COLOURS = [*(colour for name, colour in TABLEAU_COLORS.items() if "gray" not in name), "black"]
_FAINT = "0.75"  # of the lines that have no label
_MOST_TICKS = 30  # more names would overlap
_LEVEL_TICKS = 22  # the most labels across a panel, when they stand upright
_LETTERS_ACROSS = 36  # that fit there otherwise
_DIGITS = 3  # of a bin's edge on an axis
_MOST_LINES = 12  # in a legend, which would otherwise hide its panel
_CURVES_ACROSS = 5  # that stand for a second spline of a cross
_PANELS_ACROSS = 3
_PANEL_INCHES = 3.6, 2.8
_BAR_INCHES = 0.2  # the height of a name, with a little room
_AXIS_INCHES = 0.8  # that the axis below the bars takes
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
    lines = []
    for label, result in runs:
        error = result.history.error
        if optimum is not None:
            error = (result.history.objective - optimum) / (abs(optimum) or 1)
        marker = "." if len(error) < _MARKED_POINTS else None
        lines += ax.semilogy(
            result.history[x], np.maximum(error, _LEAST_ERROR), marker=marker, label=label
        )
    ax.set(xlabel=_AXES[x], ylabel="relative gap" if optimum is None else "relative suboptimality")
    _legend(ax, [line for line in ax.lines if line in lines or line.get_label()[:1] != "_"])
    return ax


def coefficient_path(path: Path, *, names: Sequence[str] | None = None, ax: Any = None) -> Any:
    """Plot each coefficient that is ever nonzero against the strength.

    Parameters
    ----------
    path : Path
        From `prsm.path`.
    names : sequence of str, optional
        Of the columns. They label the ten largest coefficients, and are by default the table's.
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
    names, lines = path.names if names is None else list(names), []
    for rank, j in enumerate(np.argsort(-sizes)[: np.count_nonzero(sizes)]):
        if names is None:
            ax.plot(path.strengths, coefs[:, j])
        elif rank < len(_COLOURS):
            label = f"{names[j // outputs]}{f', output {j % outputs}' * (outputs > 1)}"
            lines += ax.plot(path.strengths, coefs[:, j], color=_COLOURS[rank], label=label)
        else:
            ax.plot(path.strengths, coefs[:, j], color=_FAINT, linewidth=0.8, zorder=1)
    _legend(ax, lines)
    ax.set(xscale="log", xlabel="strength", ylabel="coefficient")
    ax.xaxis.set_inverted(True)
    return ax


def coefficients(result: Result, columns: Any = None, *, ax: Any = None) -> Any:
    """Plot the coefficients by name: splines as curves and levels as steps, all on one scale, and
    the plain numbers as bars.

    A cross has a line for each level of its other sides.

    Parameters
    ----------
    result : Result
        A fit, usually of a table.
    columns : str or sequence of str, optional
        The features to show; all by default. Of over 30 numeric ones, the largest are shown.
    ax : matplotlib.axes.Axes or sequence of them, optional
        One for each other feature, and one for all the numeric columns; on a new figure by default.

    Returns
    -------
    matplotlib.axes.Axes, or an array of them if there are several panels

    Examples
    --------
    >>> result = prsm.solve(prsm.lasso(np.eye(2), [4, 1], 0.1))
    >>> [tick.get_text() for tick in prsm.plot.coefficients(result).get_yticklabels()]
    ['x0', 'x1']
    """
    coef, names, headings = result._labelled()
    schema = result._shown_table()
    chosen = list(schema.spans) if columns is None else np.atleast_1d(columns).tolist()
    factors = [name for name in chosen if name in schema.levels]
    numeric = [int(schema.columns(name)[0]) for name in chosen if name not in schema.levels]
    axes = _panels(len(factors) + bool(numeric), min(len(numeric), _MOST_TICKS), ax)
    for panel, name in zip(axes, factors):
        _effect(panel, name, schema.features[name], coef[schema.columns(name)], headings)
    limits = [panel.get_ylim() for panel in axes[: len(factors)]]
    for panel in axes[: len(factors)]:
        panel.set_ylim(np.min(limits), np.max(limits))
    if numeric:
        largest = np.argsort(-np.abs(coef[numeric]).max(axis=1), kind="stable")[:_MOST_TICKS]
        rows = np.array(numeric)[np.sort(largest)]
        _bars(axes[-1], [names[j] for j in rows], coef[rows], headings)
    return axes if len(axes) > 1 else axes[0]


def _panels(count: int, bars: int, given: Any) -> Any:
    if given is not None:
        if np.size(given) != count:
            raise ValueError(f"these columns need {count} axes; name fewer, or leave out ax")
        return np.ravel(given)
    across = min(count, _PANELS_ACROSS)
    down = -(-count // across)
    width, height = _PANEL_INCHES
    heights = [height] * (down - 1) + [max(height, _AXIS_INCHES + _BAR_INCHES * bars)]
    figure = plt.figure(figsize=(width * across, sum(heights)), layout="constrained")
    places = figure.add_gridspec(down, across, height_ratios=heights)
    return np.array([figure.add_subplot(places[k]) for k in range(count)])


def _effect(ax: Any, name: str, sides: Feature, coef: Any, headings: list[Any]) -> None:
    """Draws along the side that has the most to show, which is an ordered one if there is any."""
    points, effects = report.effect(sides, coef)
    points = list(points) if len(sides) > 1 else [points]
    across = max(range(len(sides)), key=lambda k: (sides[k].ordered, len(points[k])))
    side, values, effects = sides[across], points[across], np.moveaxis(effects, across, 0)
    others = [_some_points(own, points[k]) for k, own in enumerate(sides) if k != across]
    others.append({k: str(heading) * (len(headings) > 1) for k, heading in enumerate(headings)})
    lines = []
    for chosen in product(*(labels.items() for labels in others)):
        places, labels = zip(*chosen)
        heights, label = effects[(slice(None), *places)], ", ".join(filter(None, labels))
        if side.kind == "spline":
            lines += ax.plot(values, heights, label=label)
        else:
            lines += ax.step(*_stairs(heights, side.run), where="post", label=label)
    if side.kind != "spline":
        _name_levels(ax, side)
    ax.set_xlabel(side.column, parse_math=False)
    ax.set_title(name * (len(sides) > 1), parse_math=False, fontsize="medium")
    ax.set_ylabel("effect" if side.kind == "spline" else "coefficient")
    ax.axhline(0, color=_FAINT, linewidth=0.8, zorder=0)
    _legend(ax, lines if 1 < len(lines) <= _MOST_LINES else [])


def _some_points(side: Side, values: Any) -> dict[int, str]:
    """The places along a side at which to draw a line, with their labels."""
    if side.kind == "number":
        return {1: f"for each unit of {side.column}"}
    if side.kind != "spline":
        return dict(enumerate(side.levels))
    places = np.linspace(0, len(values) - 1, _CURVES_ACROSS, dtype=int)
    return {k: f"{side.column} = {values[k]:.3g}" for k in places}


def _stairs(heights: Any, run: int) -> tuple[Any, Any]:
    """A last bin, of missing values, stands apart."""
    edges, heights = np.arange(len(heights) + 1) - 0.5, np.append(heights, heights[-1])
    if run + 1 == len(edges):
        return edges, heights
    return np.insert(edges, run, [edges[run]] * 2), np.insert(
        heights, run, [heights[run - 1], np.nan]
    )


def _name_levels(ax: Any, side: Side) -> None:
    """Bins are marked at their edges, since the intervals' names would crowd out the panel."""
    labels: dict[float, str] = dict(enumerate(side.levels))
    if side.kind == "bins":
        edges = {k + 0.5: edge for k, edge in enumerate(distinct_texts(side.cuts[1:-1], _DIGITS))}
        labels = edges | {k: name for k, name in labels.items() if k >= side.run} or labels
    ticks = list(labels)[:: -(-len(labels) // _LEVEL_TICKS)]
    shown = [labels[k] for k in ticks]
    upright = sum(map(len, shown)) + len(shown) > _LETTERS_ACROSS
    ax.set_xticks(ticks, shown, rotation=90 * upright, parse_math=False)


def _bars(ax: Any, names: list[str], coef: Any, headings: list[Any]) -> None:
    places, height = np.arange(len(names)), 0.8 / len(headings)
    bars = [
        ax.barh(places - 0.4 + k * height, values, height, align="edge", label=str(heading))
        for k, (values, heading) in enumerate(zip(coef.T, headings))
    ]
    ax.set_yticks(places, names, parse_math=False)
    ax.yaxis.set_inverted(True)
    ax.set_xlabel("coefficient")
    ax.axvline(0, color=_FAINT, linewidth=0.8, zorder=0)
    _legend(ax, bars if len(bars) > 1 else [])


def _legend(ax: Any, artists: list[Any]) -> None:
    """Draws the labels as typed: Matplotlib would parse a $, and skip a leading underscore."""
    if artists:
        legend = ax.legend(artists, [" "] * len(artists), fontsize="small")
        for text, artist in zip(legend.get_texts(), artists):
            text.set(text=artist.get_label(), parse_math=False)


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
    strengths, error = validation.strengths, validation.standard_error
    mean = np.nanmean(validation.scores, axis=0)
    measure = "loss" if validation.scoring == "deviance" else validation.scoring
    ax.fill_between(strengths, mean - error, mean + error, alpha=0.25, linewidth=0)
    ax.plot(strengths, mean, marker=".", label="mean over folds")
    for rule, label, style in (
        ("min", "best" if validation.higher_is_better else "least loss", "--"),
        ("1se", "one standard error", ":"),
    ):
        chosen = CrossValidation(validation.losses, validation.path, rule).strength
        ax.axvline(chosen, color="0.3", linestyle=style, label=label)
    ax.set(xscale="log", xlabel="strength", ylabel=f"held-out {measure}")
    ax.xaxis.set_inverted(True)
    ax.legend()
    return ax
