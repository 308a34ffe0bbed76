"""The public kernel calls. Each checks every argument, then releases the GIL."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from prsmcore import _checks as check
from prsmcore import _loop, _losses, _passes, _prox, _threads
from prsmcore._checks import Array
from prsmcore._rows import Rows, readable
from prsmcore._svrg import Epoch


def _matrix(name: str, X: Any) -> Any:
    if sp.issparse(X):
        if not readable(X):
            raise TypeError(f"a sparse {name} must be CSR, with float32 or float64 values")
    elif not readable(X):
        X = np.require(check.real_array(name, X), float, ["C", "A", "E"])
    if X.ndim != 2 or 0 in X.shape:
        raise ValueError(f"{name} must be a matrix with rows and columns, but has shape {X.shape}")
    return X


def _loss(name: str, y: Array, threshold: float) -> _losses.Loss:
    kernel = _losses.named(name, check.number("threshold", threshold, positive=True))
    if name in ("logistic", "squared_hinge") and (np.abs(y) != 1).any():
        raise ValueError(f"y must hold the labels -1 and +1 for the {name} loss")
    if name == "poisson" and (y < 0).any():
        raise ValueError("y must not be negative for the poisson loss")
    return kernel


def _curvature(value: Any, p: int) -> float | Rows:
    if not sp.issparse(value):
        value = check.real_array("curvature", value)
        if value.ndim == 0:
            return check.number("curvature", value)
        if value.ndim == 1:
            diagonal = check.weights("curvature", value, p)
            value = sp.csr_matrix((diagonal, np.arange(p), np.arange(p + 1)))
    elif value.format != "csr" or not readable(value):
        value = sp.csr_matrix(value.tocoo(), dtype=float)
    if value.shape != (p, p):
        raise ValueError(f"a curvature matrix must have shape {(p, p)}, not {value.shape}")
    check.finite("curvature", value.data if sp.issparse(value) else value)
    return Rows(_matrix("curvature", value))


def svrg_inner(
    X: Any,
    y: Any,
    snapshot: Any,
    mu: Any,
    *,
    loss: str,
    step: float,
    curvature: Any,
    indices: Any = None,
    n_steps: int | None = None,
    seed: int | None = 0,
    threshold: float = 1.0,
) -> Array:
    """Algorithm 3 of the paper. From x = snapshot, for each row i:

        x -= step * (grad_i(x) - grad_i(snapshot) + curvature @ (x - snapshot) + mu)

    Returns the mean of all the iterates, the first included. The rows are `indices`, or `n_steps`
    (by default, n) rows drawn from `seed`. `curvature` is beta A'A + S: a scalar, a diagonal or a
    matrix. With a scalar, a sparse step costs only the row's nonzeros. `threshold` is Huber's.
    """
    rows = Rows(_matrix("X", X))
    y = check.vector("y", y, rows.n)
    epoch = Epoch(rows, _loss(loss, y, threshold), y)
    snapshot = check.vector("snapshot", snapshot, rows.p)
    mu = np.append(check.vector("mu", mu, rows.p), 0)  # with no intercept
    step = check.number("step", step, positive=True)
    if indices is None:
        n_steps = rows.n if n_steps is None else check.count("n_steps", n_steps)
        indices = np.random.default_rng(seed).integers(rows.n, size=n_steps)
    elif n_steps is not None:
        raise ValueError("give indices or n_steps, not both")
    indices = check.indices("indices", indices, rows.n)

    curvature = _curvature(curvature, rows.p)
    run = epoch.run_matrix if isinstance(curvature, Rows) else epoch.run_scalar
    with np.errstate(all="ignore"):
        mean = snapshot + run(mu, indices, step, curvature, snapshot=snapshot)[:-1]
    if not np.isfinite(mean).all():
        raise ValueError("the iterates overflowed: X contains NaN or infinity, or step is too long")
    return mean


def snapshot_pass(
    X: Any, y: Any, w: Any, *, loss: str, threshold: float = 1.0, threads: int | None = None
) -> tuple[Array, float, Array]:
    """The margins X @ w, the mean loss and its gradient, in one read of X on `threads` cores."""
    X = _matrix("X", X)
    n, p = X.shape
    y, x = check.vector("y", y, n), np.append(check.vector("w", w, p), 0)
    kernel = _loss(loss, y, threshold)
    threads = _threads.cores() if threads is None else check.count("threads", threads, 1)
    margins = np.empty(n)

    def sweep(rows: tuple[int, int]) -> Array:
        part = slice(*rows)
        return _passes.sweep(Rows(X, *rows), kernel, x, y[part], None, None, margins[part])

    entries = len(X.data) if sp.issparse(X) else X.size
    sums = _threads.total(sweep, _threads.row_ranges(n, entries), threads) / n
    if not np.isfinite(sums).all():
        raise ValueError("X contains NaN or infinity, or the loss overflows at w")
    return margins, float(sums[p + 1]), sums[:p]


def soft_threshold(v: Any, threshold: Any) -> Array:
    """sign(v) max(|v| - threshold, 0), for one threshold or one for each entry."""
    v = check.vector("v", v)
    thresholds = check.weights("threshold", threshold, len(v))
    free = np.full(len(v), np.inf)
    return _prox.Separable(thresholds, np.zeros(len(v)), -free, free)(v, np.ones(len(v)))


def group_soft_threshold(v: Any, threshold: Any, groups: Any) -> Array:
    """v_g max(1 - threshold_g / |v_g|, 0) on each of the disjoint groups; the rest is kept."""
    result = check.vector("v", v).copy()
    groups = [check.indices("groups", group, len(result)) for group in groups]
    if not groups:
        return result
    members = np.concatenate(groups)
    if len(np.unique(members)) < len(members):
        raise ValueError("groups must not overlap")
    starts = np.cumsum([0, *map(len, groups)], dtype=np.int64)
    prox = _prox.Groups(starts, check.weights("threshold", threshold, len(groups)))
    result[members] = prox(result[members], np.ones(len(members)))
    return result


def update_multiplier(multiplier: Any, residual: Any, *, factor: float, beta: Any) -> Array:
    """multiplier - factor * beta * residual, where factor is the paper's alpha or gamma."""
    result = check.vector("multiplier", multiplier).copy()
    residual = check.vector("residual", residual, len(result))
    rho = check.weights("beta", beta, len(result))
    _loop.update_multiplier(result, check.number("factor", factor), rho, residual)
    return result
