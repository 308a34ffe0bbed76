"""The losses and the paper's algorithms, transcribed into plain NumPy."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, xlogy

QUANTILE = 0.8
THETA = 2.5


class Formulas(NamedTuple):
    """A loss of the predictor t, the target y and the threshold d."""

    value: Callable
    slope: Callable
    expression: Callable  # the value in CVXPY, which comes first
    draw: Callable  # (rng, t) -> y
    least: Callable = np.zeros_like  # y -> the least value over t
    rounding: float = 0  # of the value, where its terms cancel


def labels(rng, t):
    y = np.where(t + rng.logistic(size=len(t)) > 0, 1.0, -1.0)
    y[:2] = 1, -1
    return y


def counts(rng, t):
    y = rng.poisson(np.exp(np.clip(t, -3, 3))).astype(float)
    y[0] += 1
    return y


def shares(rng, t):
    trials = rng.choice([1, 1, 3, 20], len(t))
    y = rng.binomial(trials, expit(t)) / trials
    y[:2] = 1, 0
    return y


# A row here puts a loss through every contract, kernel, method and oracle test.
FORMULAS = {
    "squared": Formulas(
        lambda t, y, d: (y - t) ** 2 / 2,
        lambda t, y, d: t - y,
        lambda cp, t, y, d: cp.square(t - y) / 2,
        lambda rng, t: t + 1 + rng.standard_normal(len(t)),
    ),
    "logistic": Formulas(
        lambda t, y, d: np.logaddexp(0, -y * t),
        lambda t, y, d: -y * np.exp(-np.logaddexp(0, y * t)),
        lambda cp, t, y, d: cp.logistic(-cp.multiply(y, t)),
        labels,
    ),
    "huber": Formulas(
        lambda t, y, d: np.where(abs(y - t) <= d, (y - t) ** 2 / 2, d * (abs(y - t) - d / 2)),
        lambda t, y, d: np.clip(t - y, -d, d),
        lambda cp, t, y, d: cp.huber(t - y, d) / 2,
        lambda rng, t: t + 1 + rng.standard_t(2, len(t)),
    ),
    "squared_hinge": Formulas(
        lambda t, y, d: np.maximum(0, 1 - y * t) ** 2,
        lambda t, y, d: -2 * y * np.maximum(0, 1 - y * t),
        lambda cp, t, y, d: cp.square(cp.pos(1 - cp.multiply(y, t))),
        labels,
    ),
    "poisson": Formulas(
        lambda t, y, d: np.exp(t) - y * t,
        lambda t, y, d: np.exp(t) - y,
        lambda cp, t, y, d: cp.exp(t) - cp.multiply(y, t),
        counts,
        least=lambda y: y - xlogy(y, y),
    ),
    "gamma": Formulas(
        lambda t, y, d: y * np.exp(-t) + t,
        lambda t, y, d: 1 - y * np.exp(-t),
        lambda cp, t, y, d: cp.multiply(y, cp.exp(-t)) + t,
        lambda rng, t: rng.gamma(3, np.exp(np.clip(t, -3, 3)) / 3),
        least=lambda y: 1 + np.log(y),
        rounding=1e-15,
    ),
    "tweedie": Formulas(  # at the default power, 1.5
        lambda t, y, d: 2 * y * np.exp(-t / 2) + 2 * np.exp(t / 2),
        lambda t, y, d: np.exp(t / 2) - y * np.exp(-t / 2),
        lambda cp, t, y, d: 2 * cp.multiply(y, cp.exp(-t / 2)) + 2 * cp.exp(t / 2),
        lambda rng, t: counts(rng, t) * rng.gamma(3, 1 / 3, len(t)),
        least=lambda y: 4 * np.sqrt(y),
    ),
}
LOSSES = list(FORMULAS)  # the smooth ones, which every method and kernel takes
FORMULAS |= {
    "quantile": Formulas(
        lambda t, y, d: np.abs(y - t) / 2 + (QUANTILE - 0.5) * (y - t),
        lambda t, y, d: (t > y) - QUANTILE,
        lambda cp, t, y, d: cp.abs(y - t) / 2 + (QUANTILE - 0.5) * (y - t),
        FORMULAS["huber"].draw,
    ),
    "hinge": Formulas(
        lambda t, y, d: np.maximum(0, 1 - y * t),
        lambda t, y, d: -y * (y * t < 1),
        lambda cp, t, y, d: cp.pos(1 - cp.multiply(y, t)),
        labels,
    ),
}
KINKED = ["quantile", "hinge"]
FORMULAS |= {
    "binomial": Formulas(
        lambda t, y, d: y * np.logaddexp(0, -t) + (1 - y) * np.logaddexp(0, t),
        lambda t, y, d: (1 - y) * expit(t) - y * expit(-t),
        lambda cp, t, y, d: cp.logistic(t) - cp.multiply(y, t),
        shares,
        least=lambda y: -xlogy(y, y) - xlogy(1 - y, 1 - y),
    ),
    "negative_binomial": Formulas(
        lambda t, y, d: (y + THETA) * np.logaddexp(0, t - np.log(THETA)) - y * t,
        lambda t, y, d: THETA * expit(t - np.log(THETA)) - y * expit(np.log(THETA) - t),
        lambda cp, t, y, d: (
            cp.multiply(y + THETA, cp.logistic(t - np.log(THETA))) - cp.multiply(y, t)
        ),
        lambda rng, t: counts(rng, t + np.log(rng.gamma(THETA, 1 / THETA, len(t)))),
        least=lambda y: (y + THETA) * np.log1p(y / THETA) - xlogy(y, y),
    ),
}
TRIALS = ["binomial", "negative_binomial"]  # smooth too, but `prsmcore` has no name for them


def dense(X):
    return np.asarray(X.toarray() if hasattr(X, "toarray") else X, float)


def losses(name, t, y, threshold=1.0):
    with np.errstate(over="ignore"):
        return FORMULAS[name].value(t, y, threshold)


def slopes(name, t, y, threshold=1.0):
    return FORMULAS[name].slope(t, y, threshold)


def response(rng, loss, t):
    return FORMULAS[loss].draw(rng, t)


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
