"""States the quadratic model plus g as a cone program, and reads iterates off its solution."""

import numpy as np

from prsmcore._checks import Array

from ...._base.floats import ROUNDING, TINY
from ...._hessians.orthogonal import Basis, with_rows
from ...._model import Splitting, State
from .cones import Cones

MOST_PRODUCTS = 2e9  # in one QR, which is then a fraction of a second
RELAXATION = 1e-12  # of a bound, in its row's least unit: leaves an interior between any two
FREE_MOVE = 1e5  # units, that a damped direction may move at once: it costs five digits at most
ACTIVE = 1e-2  # a step to the boundary that leaves less of a norm or of a slack shows it active


class ConeProgram:
    """min |R v|^2 / 2 + c.v, subject to G v + h in the cones and E v = target.

    v is the move from the anchor, and then one t for each norm. The cones are (t, strength z) for
    each norm, and then the slacks of the finite lower and upper bounds.
    """

    @staticmethod
    def suits(part: Splitting) -> bool:
        columns = part.size + part.m
        return (columns + part.m) * columns**2 <= MOST_PRODUCTS and part.g.conic() is not None

    def __init__(
        self, R: Array, gradient: Array, anchor: Array, part: Splitting, units: Array, scale: float
    ) -> None:
        """Moving a variable by its `unit` changes the loss by about the size of the data, and
        `scale` is the objective at the anchor."""
        form = part.g.conic()
        assert form is not None
        strengths, self.ridge, lower, upper = form.table
        self.part = part
        self.anchor = anchor
        self.scale = scale
        A = part.A.toarray()
        z = part.image(anchor)

        normed = np.flatnonzero((strengths > 0) & (lower < upper))
        firsts = np.flatnonzero(form.leads[normed])
        self.n_norms = len(firsts)
        self.n_norm_entries = len(normed) + len(firsts)
        ranged = (lower < upper) & (part.lengths > 0)
        low, high = (np.flatnonzero(ranged & np.isfinite(bound)) for bound in (lower, upper))
        # Each entry of the cones is factor * (z[row] - level), or a t, whose factor is zero.
        self.rows = np.concatenate([np.insert(normed, firsts, 0), low, high])
        self.levels = np.concatenate([np.zeros(self.n_norm_entries), lower[low], upper[high]])
        signs = np.repeat([1.0, -1.0], [len(low), len(high)])
        self.factors = np.append(np.insert(strengths[normed], firsts, 0), signs)
        self.is_bound = np.arange(len(self.rows)) >= self.n_norm_entries
        self.cones = Cones(self.is_bound | (self.factors == 0))
        self.G = self._widened(self.factors[:, None] * A[self.rows])
        self.G[self.factors == 0, part.size :] = np.eye(self.n_norms)

        spans = np.abs(A[self.rows]) * units
        self.widest_spans = spans.max(axis=1)
        least_spans = np.where(spans > 0, spans, 1).min(axis=1, initial=1)
        relaxation = RELAXATION * least_spans + ROUNDING * np.abs(self.levels)
        self.h = self.factors * (z[self.rows] - self.levels) + self.is_bound * relaxation

        self.fixed = _independent(A, np.flatnonzero(lower == upper))
        self.E = self._widened(A[self.fixed])
        self.target = (lower - z)[self.fixed]
        ridge_rows = (np.sqrt(self.ridge)[:, None] * A)[self.ridge > 0]
        self.R = self._widened(np.vstack([R, ridge_rows]))
        self.c = np.append(gradient + (self.ridge * z) @ A, np.ones(self.n_norms))
        self.units = np.append(units, np.full(self.n_norms, scale))

        # A direction that nothing charges is damped, or a one-sided bound would push it far away.
        charged = (strengths > 0) | (self.ridge > 0) | (lower == upper)
        weights = charged * part.row_scales(np.square(R * units).sum(axis=0).max() / units**2)
        uncharged = Basis(with_rows(R, part, weights)).dependent
        self.damping = np.diag(1 / (FREE_MOVE * self.units))[uncharged]

    def _widened(self, M: Array) -> Array:
        return np.hstack([M, np.zeros((len(M), self.n_norms))])

    def start(self) -> tuple[Array, Array, Array]:
        """v, and a slack and a dual whose product is about `scale` in each cone."""
        v = np.zeros(len(self.c))
        norms = np.sqrt(self.cones.sums(self.h**2))[self.factors == 0]
        v[self.part.size :] = self.scale + norms
        slack = self.G @ v + self.h
        dual = self.cones.identity.copy()
        slack[self.is_bound] = np.maximum(slack, self.widest_spans)[self.is_bound]
        dual[self.is_bound] = self.scale / slack[self.is_bound]
        return v, slack, dual

    def iterates(self, v: Array, last_move: Array, dual: Array, equality_dual: Array) -> State:
        """The multiplier stays inside the cones. x takes the last move, to their boundary."""
        part = self.part
        u = self.ridge * part.image(self.anchor + v[: part.size])
        u -= np.bincount(self.rows, self.factors * dual, part.m)
        u[self.fixed] += equality_dual

        def squared_lengths(v: Array) -> Array:
            return self.cones.sums(np.where(self.factors, self.G @ v + self.h, 0) ** 2)

        end = v + last_move
        active = (squared_lengths(end) < ACTIVE**2 * squared_lengths(v)) & (self.factors != 0)
        x = self.anchor + end[: part.size]
        z = part.image(x)
        z[self.rows[active]] = self.levels[active]
        return State.of(x, part.g.project(z), -u)


def _independent(A: Array, rows: Array) -> Array:
    """Picks independent rows among these, whatever the units of the columns."""
    if not len(rows):
        return rows
    balanced = A[rows] / (np.abs(A[rows]).max(axis=0) + TINY)
    return rows[Basis(balanced.T).independent]
