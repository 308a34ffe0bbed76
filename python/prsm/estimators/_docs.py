"""The parts of the estimators' docstrings that they share, which `documented` fills in."""

from collections.abc import Callable
from textwrap import indent
from typing import Any, TypeVar

Kind = TypeVar("Kind", bound=Callable[..., Any])

COMMON = """\
fit_intercept : bool, default True
    Whether to fit an intercept, which is never penalised.
positive : bool, default False
    Whether to keep the coefficients from being negative.
max_iter : int, optional
    The most rounds of `prsm.solve`.
tol : float, default 1e-6
    The relative gap to prove; 0 means 1e-12.
random_state : int or RandomState, optional
    Of the rows that the solver samples. None is the seed 0.
method : str, default "auto"
    As in `prsm.solve`.
standardize : bool, default False
    Whether to penalise as if every column had unit variance.
"""
DESCENT = """\
precompute, copy_X, selection
    Taken as in scikit-learn, with no effect: the solver chooses its own steps, and never changes X.
"""
CLASSES = """\
class_weight : dict or "balanced", optional
    A factor on the weights of each class's rows.
"""
FEATURES = """\
features : list of str, Spline, Bins or Cross, optional
    What to make of a table, as in `prsm.Problem`.
"""
LOSS_PARAMETERS = """\
threshold : float, default 1
    Where the Huber loss turns linear.
power : float, default 1.5
    Of the Tweedie loss.
quantile : float, default 0.5
    Of the quantile loss.
link : {"logit", "probit", "cloglog"}, default "logit"
    Of the binomial loss.
theta : float, optional
    Of the negative binomial loss. By default it is estimated, and each of `results_` keeps it.
"""
FITTED = """
Attributes
----------
coef_, intercept_ : ndarray
    The fit, in scikit-learn's shapes.
results_ : list of Result
    One for each target, with its certificate.
n_iter_ : int
    The most rounds that a target took.
"""
FIXED = """\
warm_start : bool, default False
    Whether `fit` starts from the last fit.
"""
VALIDATED = """\
alphas : int or array_like, default 100
    The strengths of the penalty's first term, or how many to try.
eps : float, default 1e-3
    The least of that many strengths, over the largest.
cv : int, splitter or iterable, optional
    The folds, as in scikit-learn; five by default.
rule : {"min", "1se"}, default "min"
    The least held-out loss, or the largest strength within a standard error of it.
n_jobs : int, optional
    The threads; by default, as in `prsm.solve`.
verbose : bool, default False
    Whether to show a progress bar.
"""
CHOSEN = """\
alpha_, alphas_ : float or ndarray
    The chosen strength, and those that were tried.
validations_ : list of CrossValidation
    One for each target.
"""
WEIGHTS_AND_OFFSET = """\
sample_weight : array_like of shape (n,), optional
    Not negative.
offset : array_like of shape (n,), optional
    Added to each row's linear predictor.
"""
SCORED = """\
X : array_like, table, sparse matrix or Dask collection of shape (n, p)
    The rows.
y : array_like
    As in `fit`.
"""
PARTS = {
    "{weights and offset}": WEIGHTS_AND_OFFSET,
    "{scored}": SCORED + WEIGHTS_AND_OFFSET,
    "{descent}": DESCENT,
    "{classes}": CLASSES,
    "{features}": FEATURES,
    "{loss parameters}": LOSS_PARAMETERS,
    "{fixed}": COMMON + FIXED + FITTED,
    "{validated}": COMMON + VALIDATED + FITTED + CHOSEN,
}


def documented(kind: Kind) -> Kind:
    """Replaces a line that names a part, at the indentation that this Python leaves it with."""
    lines = (kind.__doc__ or "").splitlines(keepends=True)
    kind.__doc__ = "".join(
        indent(PARTS[line.strip()], line[: line.index("{")]) if line.strip() in PARTS else line
        for line in lines
    )
    return kind
