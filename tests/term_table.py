"""Each term, written as (class name, *arguments): in CVXPY, and drawn at random."""

from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from formulas import dense


class Term(NamedTuple):
    expression: Callable  # (w, *arguments) -> its value and its constraints
    draw: Callable  # (rng, p, strength, a point that any constraint must admit) -> arguments


def within(image, lower, upper):
    lower, upper = (np.broadcast_to(bound, image.shape) for bound in (lower, upper))
    equal = lower == upper
    low, high = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
    constraints = [image[equal] == lower[equal]] if equal.any() else []
    constraints += [image[low] >= lower[low]] if low.any() else []
    return 0, constraints + ([image[high] <= upper[high]] if high.any() else [])


def norms(parts, weights):
    weights = np.ones(len(parts)) if weights is None else weights
    return sum(c * cp.norm(v) for v, c in zip(parts, weights))


def latent(w, strength, groups, weights=None):
    parts, eye = [cp.Variable(len(g)) for g in groups], np.eye(w.shape[0])
    tie = sum(eye[:, g] @ v for g, v in zip(groups, parts)) == w
    return strength * norms(parts, weights), [tie]


def draw_l1(rng, p, strength, inside):
    weights = rng.uniform(0.2, 2, p) * (rng.random(p) > 0.15)
    return (strength, weights) if rng.random() < 0.4 else (strength,)


def draw_groups(rng, p, strength, inside, cover=False):
    groups = np.array_split(rng.permutation(p), rng.integers(1, p // 2 + 2))
    if rng.random() < 0.6:
        groups = [np.union1d(g, rng.choice(p, 2)) for g in groups]
    if not cover and len(groups) > 1 and rng.random() < 0.3:
        groups = groups[1:]
    return strength, groups, rng.uniform(0.5, 2, len(groups))


def draw_operator(rng, p, strength, inside):
    kind, eye = rng.integers(4), np.eye(p)
    if kind < 2 and p > kind + 1:
        return strength, sp.csr_matrix(np.diff(eye, kind + 1, axis=0))
    if kind == 2:
        return strength, eye[rng.choice(p, 2 * p)] - eye[rng.choice(p, 2 * p)]
    D = rng.standard_normal((rng.integers(1, p + 3), p))
    return strength, np.vstack([D, D[:1] - D[-1:]])


def draw_bounds(rng, C, inside):
    size = np.abs(C) @ np.abs(inside) + 0.1 * np.abs(inside).max()
    room = rng.choice([0, 0.1, 1, np.inf], (2, len(C)), p=[0.3, 0.2, 0.2, 0.3]) * (size + 1e-3)
    return C @ inside - room[0], C @ inside + room[1]


def draw_constraint(rng, p, strength, inside):
    C = rng.standard_normal((rng.integers(1, min(p, 4) + 1), p))
    if rng.random() < 0.3:
        C = np.vstack([C, 2 * C[:1]])
    return C, *draw_bounds(rng, C, inside)


# A row here puts a term through its contract, and through every loss and method against CVXPY.
TABLE = {
    "L1": Term(lambda w, s, weights=1: (s * cp.norm1(cp.multiply(weights, w)), []), draw_l1),
    "Ridge": Term(lambda w, s: (s * cp.sum_squares(w) / 2, []), lambda rng, p, s, _: (s,)),
    "GroupL2": Term(
        lambda w, s, groups, weights=None: (s * norms([w[g] for g in groups], weights), []),
        draw_groups,
    ),
    "LatentGroupL2": Term(latent, lambda *arguments: draw_groups(*arguments, cover=True)),
    "GeneralizedL1": Term(lambda w, s, D: (s * cp.norm1(dense(D) @ w), []), draw_operator),
    "Fused": Term(
        lambda w, s, order: (s * cp.norm1(cp.diff(w, order) if w.size > order else 0 * w), []),
        lambda rng, p, s, _: (s, int(rng.integers(1, 3))),
    ),
    "SortedL1": Term(
        lambda w, s, weights: (s * cp.dotsort(cp.abs(w), weights), []),
        lambda rng, p, s, _: (s, -np.sort(-rng.uniform(0.3, 2, p).round(1))),
    ),
    "Box": Term(within, lambda rng, p, _, inside: draw_bounds(rng, np.eye(p), inside)),
    "LinearConstraint": Term(lambda w, C, *bounds: within(dense(C) @ w, *bounds), draw_constraint),
}
TERMS = list(TABLE)  # these admit any given point, and are never negative
TABLE |= {
    "Monotone": Term(
        lambda w, rising: (0, [cp.diff(w) * (1 if rising else -1) >= 0] if w.size > 1 else []),
        lambda rng, p, s, _: (bool(rng.integers(2)),),
    ),
    "Linear": Term(lambda w, c: (c @ w, []), lambda rng, p, s, _: (s * rng.standard_normal(p),)),
}


def term_expression(term, w):
    name, *arguments = term
    return TABLE[name].expression(w, *arguments)


def random_term(rng, name, p, strength, inside):
    return name, *TABLE[name].draw(rng, p, strength, inside)
