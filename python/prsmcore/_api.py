"""The public kernel calls. Each checks every argument, then releases the GIL."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from prsmcore import _checks as check
from prsmcore import _loop, _losses, _prox, _rows, _threads
from prsmcore._base import Meter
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


def _loss(name: str, y: Array, threshold: float, power: float) -> _losses.ScalarLoss:
    threshold, power = check.number("threshold", threshold, positive=True), check.power(power)
    kernel = _losses.named(name, threshold, power)
    kernel.check_targets(y)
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
    power: float = 1.5,
) -> Array:
    """Run an epoch of SVRG, the paper's Algorithm 3.

    From ``x = snapshot``, for each row i::

        x -= step * (grad_i(x) - grad_i(snapshot) + curvature @ (x - snapshot) + mu)

    Parameters
    ----------
    X : array_like or CSR matrix of shape (n, p)
        Float32 and float64 are read in place.
    y : array_like of shape (n,)
        The targets; -1 and +1 under a classification loss.
    snapshot : array_like of shape (p,)
        The first iterate.
    mu : array_like of shape (p,)
        The full gradient of the augmented Lagrangian at the snapshot.
    loss : str
        Any smooth loss of `prsm.Problem` that takes one number from each row.
    step : float
        The step length.
    curvature : float, array_like or sparse matrix
        ``beta A'A + S``: a scalar, a diagonal or a matrix. With a scalar, a sparse step costs only
        the row's nonzeros.
    indices : array_like of int, optional
        The rows to visit, in order.
    n_steps : int, optional
        How many rows to draw instead; n by default.
    seed : int or None, default 0
        Of those draws.
    threshold : float, default 1
        Of the Huber loss.
    power : float, default 1.5
        Of the Tweedie loss.

    Returns
    -------
    ndarray of shape (p,)
        The mean of all the iterates, the first included.

    Examples
    --------
    >>> options = {"loss": "squared", "step": 0.5, "curvature": 0, "indices": [0, 0]}
    >>> prsmcore.svrg_inner([[1.0]], [6.0], [0.0], [-6.0], **options)  # of 0, 3 and 4.5
    array([2.5])
    """
    rows = Rows(_matrix("X", X))
    y = check.vector("y", y, rows.n)
    epoch = Epoch(rows, _loss(loss, y, threshold, power), y, Meter())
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
    X: Any,
    y: Any,
    w: Any,
    *,
    loss: str,
    threshold: float = 1.0,
    threads: int | None = None,
    power: float = 1.5,
) -> tuple[Array, float, Array]:
    """Compute ``X @ w``, the mean loss and its gradient, in one read of X.

    Parameters
    ----------
    X : array_like or CSR matrix of shape (n, p)
        Float32 and float64 are read in place.
    y : array_like of shape (n,)
        The targets; -1 and +1 under a classification loss.
    w : array_like of shape (p,)
        The coefficients.
    loss : str
        Any smooth loss of `prsm.Problem` that takes one number from each row.
    threshold : float, default 1
        Of the Huber loss.
    power : float, default 1.5
        Of the Tweedie loss.
    threads : int, optional
        By default, the cores that the process may use.

    Returns
    -------
    predictor : ndarray of shape (n,)
    loss : float
    gradient : ndarray of shape (p,)

    Examples
    --------
    >>> prsmcore.snapshot_pass(np.eye(2), [1, 0], [3, 0], loss="squared")
    (array([3., 0.]), 1.0, array([1., 0.]))
    """
    X = _matrix("X", X)
    n, p = X.shape
    y = check.vector("y", y, n)
    x = np.append(check.vector("w", w, p), 0)  # with no intercept
    kernel = _loss(loss, y, threshold, power)
    threads = _threads.default_threads() if threads is None else check.count("threads", threads, 1)
    predictor = np.empty(n)

    def sweep(rows: tuple[int, int]) -> Array:
        part = slice(*rows)
        return _rows.sweep(Rows(X, *rows), kernel, x, y[part], None, None, predictor[part])

    entries = len(X.data) if sp.issparse(X) else X.size
    sums = _threads.total(sweep, _threads.row_ranges(n, entries), threads) / n
    if not np.isfinite(sums).all():
        raise ValueError("X contains NaN or infinity, or the loss overflows at w")
    mean = kernel.values(predictor, y).mean() if kernel.has_floor else sums[-2]
    return predictor, float(mean), sums[:p]


def soft_threshold(v: Any, threshold: Any) -> Array:
    """Compute ``sign(v) max(|v| - threshold, 0)``, the prox of the L1 norm.

    Parameters
    ----------
    v : array_like of shape (p,)
        The point.
    threshold : float or array_like of shape (p,)
        Not negative.

    Returns
    -------
    ndarray of shape (p,)

    Examples
    --------
    >>> prsmcore.soft_threshold([3, 0.5, -2], 1)
    array([ 2.,  0., -1.])
    """
    v = check.vector("v", v)
    return _prox.soft_thresholds(v, check.weights("threshold", threshold, len(v)))


def group_soft_threshold(v: Any, threshold: Any, groups: Any) -> Array:
    """Compute ``v_g max(1 - threshold_g / |v_g|, 0)`` on each group, the prox of their norms.

    Parameters
    ----------
    v : array_like of shape (p,)
        The point.
    threshold : float or array_like of shape (len(groups),)
        Not negative.
    groups : sequence of array_like of int
        Disjoint. An entry in no group is kept as it is.

    Returns
    -------
    ndarray of shape (p,)

    Examples
    --------
    >>> prsmcore.group_soft_threshold([3, 4, 7], 2.5, [[0, 1]])
    array([1.5, 2. , 7. ])
    """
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
    """Compute ``multiplier - factor * beta * residual``, either multiplier step of PRSM.

    Parameters
    ----------
    multiplier : array_like of shape (m,)
        Not changed.
    residual : array_like of shape (m,)
        ``A x1 + B x2 - b``.
    factor : float
        The paper's alpha or gamma.
    beta : float or array_like of shape (m,)
        The weight of the augmented term.

    Returns
    -------
    ndarray of shape (m,)

    Examples
    --------
    >>> prsmcore.update_multiplier([1, 1], [2, 0], factor=0.5, beta=3)
    array([-2.,  1.])
    """
    result = check.vector("multiplier", multiplier).copy()
    residual = check.vector("residual", residual, len(result))
    rho = check.weights("beta", beta, len(result))
    _loop.update_multiplier(result, check.number("factor", factor), rho, residual)
    return result
