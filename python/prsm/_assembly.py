"""Builds the canonical splitting from a sum of terms, and reads the user's variables off it."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce
from operator import add
from typing import Any

import numpy as np
import scipy.sparse as sp

from prsmcore._checks import Array

from ._functions import Function, Groups, Separable, stack
from ._penalties import Part, Penalty
from ._splitting import Splitting, State


@dataclass(frozen=True)
class Coupling:
    """The paper's constraint A x1 + B x2 = b, which moves the penalty onto x2, and its sets."""

    A: Any
    B: Any
    b: Array
    X1: Penalty | None
    X2: Penalty | None

    @cached_property
    def pivots(self) -> Array | None:
        """B's diagonal, if B is diagonal and invertible: x1 then determines x2."""
        (m, q), diagonal = self.B.shape, self.B.diagonal()
        return diagonal if m == q == self.B.nnz == np.count_nonzero(diagonal) else None


@lru_cache(2)  # SciPy takes as long to build one as a small fit takes to read X
def identity(rows: int, columns: int, start: int = 0) -> Any:
    """Selects `rows` consecutive variables out of `columns`. The result is shared."""
    steps = np.arange(rows + 1, dtype=np.int32)
    return sp.csr_matrix((np.ones(rows), steps[:-1] + start, steps), (rows, columns))


def widened(A: Any, columns: int) -> Any:
    return sp.csr_matrix((A.data, A.indices, A.indptr), (A.shape[0], columns))


def equality(size: int) -> Separable:
    return Separable.of(size, lower=0.0, upper=0.0)


class Assembly:
    """The variables are (coefficients, intercept, x2 unless x1 determines it, latent parts).

    The rows are: all entrywise terms merged into one block, each other term in turn, the ties of
    latent parts, the set X1, and A x1 + B x2 = b where x2 is a variable.
    """

    def __init__(self, penalty: Penalty, p: int, coupling: Coupling | None = None) -> None:
        self.p, self.coupling = p, coupling
        self.q = q = p if coupling is None else coupling.B.shape[1]
        self.lifted = coupling is not None and coupling.pivots is None
        terms = penalty._terms()
        sets = coupling.X2._terms() if coupling and coupling.X2 else []
        parts = [term._part(q) for term in (*terms, *sets)]
        self.parts = parts[: len(terms)]

        first_latent = p + 1 + self.lifted * q
        size = first_latent + sum(part.function.size for part in parts if part.latent)
        blocks, self.term_rows = self._arrange(parts)
        self.ties: list[tuple[Array, slice, Function]] = []
        functions = [part.function for part in blocks]
        if coupling is None and size == p + 1:
            pieces = [
                identity(q, size) if part.operator is None else widened(part.operator, size)
                for part in blocks
            ]
            A = pieces[0] if len(pieces) == 1 else sp.vstack(pieces, "csr")
            self.splitting = Splitting(A, np.zeros(A.shape[0]), stack(functions))
        else:
            self.splitting = self._general(blocks, first_latent, size)

    def scaled(self, factor: float) -> "Assembly":
        """With every strength multiplied by the factor."""
        assembly = copy.copy(self)
        assembly.splitting = self.splitting.scaled(factor)
        assembly.parts = [replace(p, function=p.function.scaled(factor)) for p in self.parts]
        return assembly

    def _arrange(self, parts: list[Part]) -> tuple[list[Part], list[slice]]:
        merged = [part.function for part in parts if _entrywise(part)]
        blocks = [Part(reduce(add, merged))] if merged else []
        rows, end = [], self.q * len(blocks)
        for part in parts:
            if _entrywise(part):
                rows.append(slice(self.q))
            else:
                blocks.append(part)
                rows.append(slice(end, end + part.function.size))
                end += part.function.size
        if not any(part.operator is None for part in blocks) and (self.coupling or not end):
            # The loop needs a row, and the paper's form needs one for every entry of x2.
            bare = np.ones(self.q, bool)
            for part in blocks:
                bare[part.operator.indices] = False
            blocks.append(Part(Separable.of(int(bare.sum())), identity(self.q, self.q)[bare]))
        return blocks, rows

    def _general(self, blocks: list[Part], next_latent: int, size: int) -> Splitting:
        """Each row is (its part on the penalty's argument v) @ v + (its part on the variables)."""
        p, q, coupling = self.p, self.q, self.coupling
        rows: list[tuple[Any, Any, Function]] = []
        ties = []
        for part in blocks:
            k = part.function.size
            if part.latent:
                own = identity(k, size, next_latent)
                rows.append((None, own, part.function))
                ties.append((identity(q, q), -part.operator.T @ own, equality(q)))
                self.ties.append(
                    (part.operator.indices, slice(next_latent, next_latent + k), part.function)
                )
                next_latent += k
            else:
                on_v = identity(q, q) if part.operator is None else part.operator
                rows.append((on_v, None, part.function))
        rows += ties
        self.penalty_rows = sum(function.size for *_, function in rows)

        self.to_v, self.v_shift = identity(q, size, (p + 1) * self.lifted), np.zeros(q)
        if coupling and coupling.X1:
            rows.append((None, identity(p, size), coupling.X1._part(p).function))
        if coupling and coupling.pivots is not None:  # v = (b - A x1) / pivots
            self.to_v = widened(sp.csr_matrix(sp.diags(-1 / coupling.pivots) @ coupling.A), size)
            self.v_shift = -coupling.b / coupling.pivots
        elif coupling:
            rows.append((coupling.B, widened(coupling.A, size), equality(len(coupling.b))))

        def column(index: int, width: int) -> Any:
            empty = sp.csr_matrix
            pieces = [empty((r[2].size, width)) if r[index] is None else r[index] for r in rows]
            return sp.vstack(pieces, "csr")

        self.on_v = column(0, q)
        A = sp.csr_matrix(self.on_v @ self.to_v + column(1, size))
        A.sum_duplicates()
        A.eliminate_zeros()
        b = self.on_v @ self.v_shift
        if coupling and self.lifted:
            b[-len(coupling.b) :] = coupling.b
        return Splitting(A, b, stack([function for *_, function in rows]))

    def candidate(self, state: State) -> Array:
        """The point to return from these iterates: exact zeros, and latent parts that add up."""
        x = self.splitting.sharpen(state.x1, state.x2)
        if self.coupling is None and self.ties:
            for members, own, _ in self.ties:
                x[: self.p][np.bincount(members, x[own] != 0, self.p) == 0] = 0
            self.splitting.clip(x)
            for members, own, groups in self.ties:
                assert isinstance(groups, Groups)
                # The groups in use share out what is missing, by their size.
                share = np.repeat(groups.norms(x[own]), groups.sizes) + 1e-300
                share /= np.bincount(members, share)[members]
                x[own] += share * (x[: self.p] - np.bincount(members, x[own], self.p))[members]
        return x

    def user_iterates(
        self, state: State, solution: Array | None = None
    ) -> tuple[Array, Array, Array]:
        """x1 without the intercept, and x2 and the multiplier of the user's own constraint.

        Given the certified point, x2 is the one that meets that constraint together with it.
        """
        if self.coupling is None:
            return state.x1[: self.p].copy(), state.x2.copy(), state.multiplier.copy()
        x, k = state.x1 if solution is None else solution, self.penalty_rows
        x2, z = self.to_v @ x - self.v_shift, state.x2[:k]
        if not self.ties:  # x2 takes its exact zeros and bounds from the penalty's own rows
            on_v = Splitting(self.on_v[:k], np.zeros(k), self.splitting.g.take(np.arange(k)))
            x2 = on_v.sharpen(x2, z) if solution is None else on_v.pin(x2, z)
        return x[: self.p].copy(), x2, self.user_multiplier(state).copy()

    def user_multiplier(self, state: State) -> Array:
        assert self.coupling is not None
        if self.coupling.pivots is None:
            return state.multiplier[-len(self.coupling.b) :]
        return -(self.on_v.T @ state.multiplier) / self.coupling.pivots

    def term_variables(self, state: State) -> tuple[list[Array], list[Array]]:
        """Each term's split variable and multiplier."""
        splits = [state.x2[rows].copy() for rows in self.term_rows[: len(self.parts)]]
        multipliers = [state.multiplier[rows].copy() for rows in self.term_rows[: len(self.parts)]]
        merged = [k for k, part in enumerate(self.parts) if _entrywise(part)]
        if len(merged) > 1:
            # Start from each term's least subgradient, then hand out the rest of the shared one.
            z, rest = splits[merged[0]], -multipliers[merged[0]]
            shares = {k: self.parts[k].function.subgradient(z, 0 * z) for k in merged}
            rest = rest - sum(shares.values())
            for k in merged:
                share = self.parts[k].function.subgradient(z, shares[k] + rest)
                rest -= share - shares[k]
                multipliers[k] = -share
        return splits, multipliers


def _entrywise(part: Part) -> bool:
    return part.operator is None and isinstance(part.function, Separable)
