"""The losses and the paper's algorithms, transcribed into plain NumPy."""

import numpy as np
import scipy.sparse as sp

LOSSES = ["squared", "logistic", "huber", "squared_hinge", "poisson"]


def dense(X):
    return np.asarray(X.toarray() if sp.issparse(X) else X, float)


def losses(name, t, y, threshold=1.0):
    r = np.abs(y - t)
    with np.errstate(over="ignore"):
        return {
            "squared": lambda: r**2 / 2,
            "logistic": lambda: np.logaddexp(0, -y * t),
            "huber": lambda: np.where(r <= threshold, r**2 / 2, threshold * (r - threshold / 2)),
            "squared_hinge": lambda: np.maximum(0, 1 - y * t) ** 2,
            "poisson": lambda: np.exp(t) - y * t,
        }[name]()


def slopes(name, t, y, threshold=1.0):
    return {
        "squared": lambda: t - y,
        "logistic": lambda: -y * np.exp(-np.logaddexp(0, y * t)),
        "huber": lambda: np.clip(t - y, -threshold, threshold),
        "squared_hinge": lambda: -2 * y * np.maximum(0, 1 - y * t),
        "poisson": lambda: np.exp(t) - y,
    }[name]()


def response(rng, loss, t):
    if loss in ("logistic", "squared_hinge"):
        y = np.where(t + rng.logistic(size=len(t)) > 0, 1.0, -1.0)
        y[:2] = 1, -1
        return y
    if loss == "poisson":
        y = rng.poisson(np.exp(np.clip(t, -3, 3))).astype(float)
        y[0] += 1
        return y
    return t + 1 + (rng.standard_t(2, len(t)) if loss == "huber" else rng.standard_normal(len(t)))


def gradient(X, y, loss, x, rows=slice(None)):
    return X[rows].T @ slopes(loss, X[rows] @ x, y[rows]) / len(y[rows])


def algorithm_3(X, y, loss, snapshot, mu, step, curvature, indices):
    iterates = [snapshot]
    for i in indices:
        x = iterates[-1]
        change = gradient(X, y, loss, x, [i]) - gradient(X, y, loss, snapshot, [i])
        iterates.append(x - step * (change + curvature @ (x - snapshot) + mu))
    return np.mean(iterates, axis=0)


def soft(v, threshold):
    return np.sign(v) * np.maximum(np.abs(v) - threshold, 0)


def prsm_iterates(x1_step, count, A, B, b, strength, alpha, gamma, beta, T):
    """Lines 4 to 6 of Algorithm 2 for an L1 penalty, around any x1 step, started from zero.

    x1_step(k, x1, force) gets the gradient at x1 of the multiplier's and the augmented terms.
    """
    x1, x2, multiplier = np.zeros(A.shape[1]), np.zeros(B.shape[1]), np.zeros(len(b))
    tau, states = np.diag(beta * B.T @ B + T), []
    for k in range(count):
        x1 = x1_step(k, x1, A.T @ (beta * (A @ x1 + B @ x2 - b) - multiplier))
        multiplier = multiplier - alpha * beta * (A @ x1 + B @ x2 - b)
        x2 = soft((T @ x2 + B.T @ (multiplier - beta * (A @ x1 - b))) / tau, strength / tau)
        multiplier = multiplier - gamma * beta * (A @ x1 + B @ x2 - b)
        states.append((x1, x2, multiplier))
    return states
